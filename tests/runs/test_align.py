"""Flip tests and the boresight test. Every error is put in by the simulator."""

import math

import numpy as np
import pytest

import nfrange
from nfrange.analysis import boresight
from nfrange.analysis.peak import find_peak
from nfrange.config.processing import NO_OPTIONS
from nfrange.formats.scans.source import LoadedScan
from nfrange.geometry.directions import unit_vectors
from nfrange.processing.stream import Processor
from nfrange.runs.prepare import prepare
from nfrange_simulators.chamber.grid import simulate_scan
from tests.jobs import write_job
from tests.runs.test_cuts import (  # noqa: F401
    DUAL_PORT,
    MANUAL_CHI,
    dipoles,
    follow,
    rows_of,
    unplotted,
)

TILT = {"x": "4 deg", "y": "-6 deg", "z": "15 deg"}
ERRORS = {"theta_zero": "-1.5 deg", "axis_intersection": "3 mm", "chi_zero": "-1.2 deg"}
PATCHES = np.array([[x, y, 0] for x in (-0.014, 0, 0.014) for y in (-0.007, 0.007)])


def job_for(folder, range_=None, watch=None, **simulation):
    simulation = {"noise": "-125 dBm", "misalignment": TILT, "position_error": ERRORS} | simulation
    scan = {"frequencies": ["10 GHz"], "distance": "400 mm"}
    return write_job(
        folder,
        "spherical",
        range_,
        probe="WR-90",
        antenna={"radius": "40 mm"},
        scan=scan,
        simulation=simulation,
        watch=watch,
    )


def check_finds_the_axes(found):
    assert abs(found.theta_zero_deg + 1.5) < min(1.5 * found.theta_zero_expanded_deg, 0.02)
    assert abs(found.axis_intersection_m - 3e-3) < min(
        1.5 * found.axis_intersection_expanded_m, 5e-5
    )


def test_the_page(tmp_path, monkeypatch):
    monkeypatch.setattr("nfrange.report.page._sections", lambda *arguments: {})  # plots are slow
    found = follow("alignment.md", tmp_path, monkeypatch, "horn.toml", "panel.toml")
    flips, (beam,) = found["alignment"], found["boresight"]["results"]
    assert flips["offsets_deg"] == pytest.approx({"theta": 1.5, "chi": 0.8}, abs=0.1)
    assert flips["theta_zero_deg"] == pytest.approx(1.5, abs=0.02)
    assert flips["axis_intersection_m"] == pytest.approx(3e-3, abs=5e-5)
    assert "3.00 mm towards the probe" in flips["adjustments"][0]

    assert found["runs/horn"]["results"][0]["error_db"] > -25
    assert found["reprocess"]["results"][0]["error_db"] < -50
    before, after = (found[key]["budget"]["results"][0] for key in ("runs/horn", "reprocess"))
    assert set(before["example_tolerances"]) - set(after["example_tolerances"]) == {
        "theta_zero",
        "axis_intersection",
    }
    assert "misaligned" not in [notice["code"] for notice in found["reprocess"]["notices"]]

    bench = prepare(tmp_path / "panel.toml").simulate()
    theta_deg = np.linspace(1, 3, 2001)
    true_deg = theta_deg[np.linalg.norm(bench.true_far_field(3e9, theta_deg, 90), axis=0).argmax()]
    assert beam["boresight_deg"] == pytest.approx([0, true_deg], abs=0.05)
    # A turn about +y takes z towards +x, and one about +x takes it towards −y.
    assert beam["scanner_tilt_deg"] == pytest.approx([0.7, -0.4], abs=0.05)
    assert 0.05 < beam["boresight_expanded_deg"] < 1


def test_the_advice_on_the_slide_is_the_right_way_round(tmp_path):
    """A positive miss puts the probe too far from the φ axis at θ = +90°."""
    from nfrange_simulators.chamber.poses import Mechanics

    job = prepare(
        job_for(tmp_path, misalignment=None, position_error={"axis_intersection": "3 mm"})
    )
    ((origin_m, _),) = Mechanics(job.setup.job).poses(*np.array([[90.0], [30.0], [0.0]]))
    assert np.hypot(*origin_m[0, :2]) == pytest.approx(0.403)


@pytest.mark.parametrize("range_", [MANUAL_CHI, DUAL_PORT], ids=["by hand", "dual port"])
def test_a_tilted_antenna_off_the_centre(tmp_path, range_):
    table = dipoles(
        tmp_path / "a.csv", PATCHES + np.array([0.008, 0.015, 0.01]), [1, 0, 0], [0, 0.5, 0]
    )
    more = (
        {"channel_imbalance": {"amplitude": "1 dB", "phase": "20 deg"}}
        if range_ is DUAL_PORT
        else {}
    )
    found = nfrange.align(
        job_for(tmp_path, range_, antenna=table, **more), tmp_path / "out", dry_run=True
    )
    check_finds_the_axes(found)
    assert abs(found.chi_zero_deg + 1.2) < found.chi_zero_expanded_deg < 0.5
    assert ("anticlockwise" in found.adjustments[-1]) == (range_ is MANUAL_CHI)


def test_a_circularly_polarised_antenna_a_squinting_probe_and_drift(tmp_path):
    table = dipoles(tmp_path / "a.csv", PATCHES - 0.01, [1, 1j, 0], [-1j, 1, 0])
    flaws = {"probe_error": {"pointing": {"x": "2 deg"}}, "drift": {"phase": "10 deg"}}
    found = nfrange.align(job_for(tmp_path, antenna=table, **flaws), tmp_path / "out", dry_run=True)
    check_finds_the_axes(found)
    assert found.chi_zero_deg is None
    assert [notice.code for notice in found.notices] == ["roll_undetermined"]


def test_an_ideal_range_with_backlash_and_short_travels(tmp_path):
    """With no noise, a symmetric antenna has peaks that are exactly equal."""
    half = {"min": "-180 deg", "max": "180 deg"}
    axes = {"theta": {"backlash": "0.1 deg"}, "phi": half, "chi": {"min": "0 deg", "max": "95 deg"}}
    job = job_for(
        tmp_path, {"axes": axes}, noise=None, misalignment=None, backlash={"theta": "0.1 deg"}
    )
    found = nfrange.align(job, tmp_path / "out", theta_max="45 deg", dry_run=True)
    # The load trails the motor by half the play, as it will in a scan.
    assert found.theta_zero_deg == pytest.approx(-1.55, abs=0.005)


def test_a_true_range_needs_no_adjusting_and_an_echo_widens_the_intervals(tmp_path):
    job = job_for(tmp_path, position_error={}, echo={"level": "-12 dB", "distance": "0.6 m"})
    found = nfrange.align(job, tmp_path / "out", dry_run=True)
    assert "flips_differ" in [notice.code for notice in found.notices]
    assert found.axis_intersection_expanded_m > 5e-5
    assert not found.adjustments


def test_a_cross_polar_cut_that_is_only_noise_is_no_fault_of_the_cables(tmp_path):
    """With this seed, one such stroke's repeats scatter far less than the noise."""
    errors = {"theta_zero": "1.5 deg"}
    job = job_for(tmp_path, noise="-120 dBm", misalignment=None, position_error=errors)
    found = nfrange.align(job, tmp_path / "out", dry_run=True)
    assert found.theta_zero_deg == pytest.approx(1.5, abs=0.02)
    assert not found.warnings


@pytest.mark.parametrize("limit", ["option", "job", "travel"])
def test_no_pose_passes_a_limit_of_theta(tmp_path, limit):
    short = {"axes": {"theta": {"min": "-12 deg", "max": "12 deg"}}}
    job = nfrange.Job.load(job_for(tmp_path, short if limit == "travel" else None))
    job = job.with_settings({"scan.theta_max": "12 deg" if limit == "job" else None})
    option = "12 deg" if limit == "option" else None
    found = nfrange.align(job, tmp_path / "a", theta_max=option, dry_run=True)
    assert found.theta_zero_deg == pytest.approx(-1.5, abs=0.05)
    assert max(abs(float(r["theta_deg"])) for r in rows_of(tmp_path / "a", "readings.csv")) == 12
    assert "go further" in found.warnings[-1]
    if not option:
        cut = nfrange.cut(job, tmp_path / "c", "phi", chi="0", step="30", dry_run=True)
        assert cut.results[0].at == {"theta_deg": 12}


def test_noise_alone_gives_no_figures(tmp_path):
    job = job_for(tmp_path, DUAL_PORT, terminated=True)
    with pytest.raises(nfrange.InstrumentError, match="min_snr"):
        nfrange.align(job, tmp_path / "a", theta_max="9 deg", dry_run=True)
    job = job_for(tmp_path, watch={"enabled": False}, terminated=True)
    (cut,) = nfrange.cut(job, tmp_path / "c", "chi", step="30", dry_run=True).results
    assert cut.axial_ratio_db is None
    found = nfrange.align(job, tmp_path / "b", theta_max="9 deg", dry_run=True)
    assert (found.theta_zero_deg, found.axis_intersection_m, found.adjustments) == (None, None, [])


@pytest.mark.parametrize(
    ("geometry", "range_", "words"),
    [
        ("cylindrical", {}, "need a spherical range"),
        ("spherical", {"axes": {"theta": {"min": "0 deg"}}}, "either side of zero"),
        ("spherical", {"keep_out": [{"name": "mast", "theta": ["-80 deg", "-70 deg"]}]}, "mast"),
    ],
)
def test_refusals(tmp_path, geometry, range_, words):
    with pytest.raises(nfrange.InputError, match=words):
        nfrange.align(write_job(tmp_path, geometry, range_), tmp_path / "out", dry_run=True)
    assert not (tmp_path / "out").exists()


def test_a_difference_beam_s_null_and_an_antenna_that_was_not_turned(tmp_path):
    places_m = np.array([[x, y, 0] for x in np.arange(-3.5, 4) * 0.05 for y in (-0.05, 0, 0.05)])
    squint = np.exp(-1j * 2 * math.pi / 0.09993 * places_m[:, :1] * math.sin(math.radians(3)))
    table = dipoles(tmp_path / "a.csv", places_m, np.sign(places_m[:, :1]) * squint * [0, 1, 0])
    line = np.arange(-24, 25) * 0.045

    def view(roll):
        simulation = {"antenna": table, "misalignment": {"z": f"{roll} deg"}}
        job = write_job(
            tmp_path, antenna={"radius": "200 mm", "aperture": None}, simulation=simulation
        )
        scan = simulate_scan(prepare(job).setup.job, "dipole", line, line)[0]
        return Processor(LoadedScan(scan), NO_OPTIONS, "dipole").view(3e9)

    upright, peak = view(0), find_peak(view(0))
    null = boresight.null_beside(upright, peak.theta_deg, peak.phi_deg, 12)
    assert math.degrees(math.asin(null[0])) == pytest.approx(3, abs=0.05)
    towards = unit_vectors(peak.theta_deg, peak.phi_deg)[0]
    assert boresight.is_unturned(upright, view(0), towards)
