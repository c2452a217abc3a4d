"""The trades' how-to pages, and their intervals and limits in whole runs."""

import numpy as np
import pytest

import nfrange
from nfrange import InputError
from nfrange.analysis.gain_mask import mask_levels
from nfrange.report.quantities import limit_rows
from tests import jobs
from tests.how_to import followed, without_plots
from tests.transforms.sources import PROBES, K, array, measure

SPHERE = np.arange(0, 181, 9.0), np.arange(0, 360, 9.0)


@pytest.fixture(scope="module", autouse=True)
def quick_reports():
    with without_plots():
        yield


def test_the_page_of_trades(tmp_path, monkeypatch):
    names = followed("trades.md", tmp_path, monkeypatch)
    patch, panel, dish = names["patch"], names["panel"], names["dish"]
    assert patch.gain_dbic == pytest.approx(10 * np.log10(1.5 * 1.7**2 / 1.49), abs=0.01)
    assert patch.coverage_phase_centre_m == pytest.approx([0, 0, 0.02], abs=1e-5)
    assert panel.downtilt_deg == pytest.approx(6, abs=0.15)
    assert dish.aperture_efficiency == pytest.approx(dish.illumination_efficiency, abs=0.01)
    for result, count in ((patch, 4), (panel, 4), (dish, 3)):
        assert [check.verdict for check in result.checks] == ["pass"] * count
        assert all(check.get("uncertainty", check.uncertainty_db) > 0 for check in result.checks)
    page = (tmp_path / "runs/gnss/report.html").read_text(encoding="utf-8")
    for text in ("Phase centre variation", "Total efficiency", "≥ 3.00 dBic", "≤ 2.00 mm"):
        assert text in page


def test_the_page_of_arrays(tmp_path, monkeypatch):
    names = followed("arrays.md", tmp_path, monkeypatch)
    before, after = (names[name].results[0] for name in ("before", "after"))
    assert before.elements.dead == after.elements.dead == [6]
    assert before.elements.phase_rms_deg > 10
    assert after.elements.phase_rms_deg < 1
    assert before.highest_sidelobe["xz"].level_db > -15
    assert after.highest_sidelobe["xz"].level_db < -23


def test_pointing_error_and_scan_loss_over_beam_states(tmp_path):
    (tmp_path / "hook.py").write_text("def set_state(state): ...\n", encoding="utf-8")
    states = [{"name": "far", "theta_deg": 40, "phi_deg": 90}, {"name": "ahead", "theta_deg": 0}]
    rows = "".join(f"0,{y},0,1,0,0,0,0,0,0,0,1,0,0,0\n" for y in (-0.06, -0.02, 0.02, 0.06))
    parts = ",".join(f"{m}{a}_{p}" for m in "pm" for a in "xyz" for p in ("re", "im"))
    (tmp_path / "line.csv").write_text(f"x_m,y_m,z_m,{parts}\n{rows}", encoding="utf-8")
    job = jobs.write_job(
        tmp_path,
        "spherical",
        range_={"tolerances": None},
        antenna={"radius": "62 mm"},
        scan={"frequencies": ["2.9 GHz", "2.95 GHz", "3 GHz", "3.05 GHz"]},
        beams={"hook": "hook.py", "states": states},
        simulation={"antenna": "line.csv"},
        limits={"max_pointing_error": "1.5 deg", "max_scan_loss": "3 dB", "min_eirp": "0 dBm"},
    )
    job = nfrange.Job.load(job).with_settings({"range.tolerances.reflection": 0.01})
    assert "Set gain and input_power" in " ".join(nfrange.plan(job).warnings)
    run = nfrange.run(job, tmp_path / "run", dry_run=True)
    assert {result.uncertainty.interpolated for result in run.results} == {False, True}
    theta = np.linspace(-90, 90, 18001)
    for far, ahead in zip(run.results[:4], run.results[4:], strict=True):
        # The simulator keeps each beam lossless, so its gain is its directivity.
        phases = K * far.frequency_hz / 299_792_458 * np.array([-0.06, -0.02, 0.02, 0.06])
        offsets = np.sin(np.radians(theta)) - np.sin(np.radians(40))
        level = abs(np.exp(1j * np.outer(offsets, phases)).sum(1)) * (1 + np.cos(np.radians(theta)))
        assert far.pointing_error_deg == pytest.approx(40 - theta[level.argmax()], abs=0.02)
        loss_db = ahead.true_directivity_dbi - far.true_directivity_dbi
        assert (far.scan_loss_db, ahead.scan_loss_db) == pytest.approx((loss_db, 0), abs=0.01)
        bounds = far.uncertainty.trade["scan_loss_db"]
        assert 0.005 < bounds.upper - bounds.value < 0.5
        verdicts = {check.key: check.verdict for check in far.checks}
        assert verdicts == {
            "min_eirp": "inconclusive",
            "max_pointing_error": "fail",
            "max_scan_loss": "pass",
        }
    said = jobs.nfrange("transform", run.path, "--out", tmp_path / "far.h5").stderr
    assert "Scan loss, dB" in said


@pytest.fixture(scope="module")
def steered(tmp_path_factory):
    """A right-hand beam at θ = 10°, which has a budget."""
    source = array(4, 10, 0, polarisation=(1, -1j))
    scan = measure("spherical", source, PROBES["dipole"], *SPHERE, 5)
    how = {"gain": "direct", "calibrated": True, "probe": "dipole"}
    out = tmp_path_factory.mktemp("steered") / "run"
    return source, nfrange.Run.from_scan(scan, out, tolerances={"probe_and_input": "0.2 dB"}, **how)


def judged(run, folder, text):
    (folder / "limits.toml").write_text(text, encoding="utf-8")
    return nfrange.write_report(run, folder / "a.html", limits=folder / "limits.toml").limits


def test_a_mask_in_dbi_holds_at_true_angles(steered, tmp_path):
    source, run = steered
    angle = np.linspace(30, 60, 3001)
    level_dbi = 10 * np.log10(np.sum(np.abs(source.far(angle, 0)) ** 2, axis=0))
    slope_db = -25 * np.log10(angle / 30)
    excess_db = (level_dbi - slope_db).max()
    masks = "".join(
        f'[[limits.gain_mask]]\nphi = "0 deg"\nscale = "log"\npoints = [["30 deg", "{top} dBi"], '
        f'["60 deg", "{top + slope_db[-1]} dBi"]]\n'
        for top in excess_db + np.array([1, 0.05, -1])
    )
    verdict = judged(run, tmp_path, masks + "[limits]\nmin_downtilt = '1 deg'")
    tilt, *checks = verdict.checks
    assert [check.verdict for check in checks] == ["pass", "inconclusive", "fail"]
    assert [check.margin_db for check in checks] == pytest.approx([1, 0.05, -1], abs=0.01)
    assert checks[0].angle_deg == pytest.approx(angle[(level_dbi - slope_db).argmax()], abs=0.1)
    assert "dBi" in limit_rows(verdict)[2][3]
    assert (tilt.verdict, tilt.value) == ("inconclusive", None)
    assert 'trade = "base-station"' in tilt.reason
    assert mask_levels([[1, 29], [10, 4]], np.array([-3.0]), True) == pytest.approx(17.072, 1e-4)


def test_a_limit_asks_for_its_figure_and_an_antenna_of_the_wrong_hand_fails(steered):
    run = steered[1]
    limits = {"min_gain": "3 dBic", "max_axial_ratio": "1 dB"}
    (result,) = run.reprocess(limits=limits).results
    assert [check.verdict for check in result.checks] == ["pass", "pass"]
    bounds = result.uncertainty.trade["gain_dbic"]
    assert bounds.upper - bounds.value == pytest.approx(0.19, abs=0.02)
    assert [check.verdict for check in run.reprocess(hand="left").limits.checks] == ["fail"] * 2


def test_a_figure_outside_the_valid_region_or_without_an_interval_cannot_pass(tmp_path):
    line = np.arange(-14, 15) * 0.45
    scan = measure("planar", array(6, polarisation=(1, -1j)), PROBES["dipole"], line, line, 3)
    limits = {"min_sector_xpd": "0 dB", "max_phase_centre_variation": "1 m", "min_gain": "0 dBic"}
    limits["gain_mask"] = [{"points": [["10 deg", "50 dBi"], ["85 deg", "50 dBi"]], "phi": "0 deg"}]
    how = {"probe": "dipole", "gain": "direct", "coverage": "20 deg", "sector": "170 deg"}
    run = nfrange.Run.from_scan(scan, tmp_path / "run", limits=limits, **how)
    assert {check.verdict for check in run.limits.checks} == {"inconclusive"}
    causes = "no through", "on a sphere only", "outside the valid region", "outside the valid"
    for check, cause in zip(run.limits.checks, causes, strict=True):
        assert cause in check.reason


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"limits.min_efficiency": "160 %"}, "up to 100 %"),
        ({"limits.min_efficiency": 0.6}, "60 %"),
        ({"limits.min_coverage_gain": "3 dBi"}, "-3 dBic"),
        ({"limits": {"min_downtilt": "7 deg", "max_downtilt": "5 deg"}}, "Swap them"),
        ({"limits.mask": [{"points": [["1 deg", "9 dBi"], ["2 deg", "8 dBi"]]}]}, "gain_mask"),
        ({"processing.input_power": "3 dBm"}, "used only with gain"),
        ({"processing.element_target": "uniform"}, "used only with elements"),
        ({"processing": {"up": "+z", "facing": "-z"}}, "along one axis"),
        ({"processing.trade": "gnss"}, "circular"),
    ],
)
def test_bad_keys_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        nfrange.Job.example().with_settings(changes)
