"""What a scan shows, against the aperture that made it; and the forecast of a job."""

import json
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from nfrange import Run, Scan, design, transform, write_scan
from nfrange.budget.bounds.of_scan import bounds_of_scan
from nfrange.cli.bounds_table import show_inputs
from nfrange.config.budget import Tolerances
from nfrange.data.corrections import Drift
from nfrange.errors import InputError
from nfrange.physics import SPEED_OF_LIGHT_M_S
from nfrange.runs.prepare import prepare
from nfrange.storage.scan_h5 import Record
from tests.budget.bounds.nbs import X_BAND
from tests.jobs import Rehearsal, write_job

# The wavelength is 1 m.
K, RADIUS, DISTANCE, STEP = 2 * np.pi, 8.0, 5.0, 0.4
WHOLE = STEP * np.arange(-256, 256)
X, Y = np.meshgrid(WHOLE, WHOLE, indexing="ij")
TAPERED = np.where(np.hypot(X, Y) <= RADIUS, 1 - 0.7 * (X**2 + Y**2) / RADIUS**2, 0)
DECLARED = Tolerances.model_validate(X_BAND["tolerances"])


def scan_of(aperture, half_width=16):
    """A scalar aperture's field, by its plane-wave spectrum."""
    k = 2 * np.pi * np.fft.fftfreq(len(WHOLE), STEP)
    kz = np.sqrt(K**2 - np.add.outer(k**2, k**2) + 0j).conj()
    field = np.fft.ifft2(np.fft.fft2(aperture) * np.exp(-1j * kz * DISTANCE))
    kept = np.abs(WHOLE) <= half_width
    field = field[kept][:, kept]
    return Scan.from_arrays(
        "planar",
        frequency_hz=[SPEED_OF_LIGHT_M_S],
        x_m=WHOLE[kept],
        y_m=WHOLE[kept],
        values=[[field, 0.5j * field]],
        distance_m=DISTANCE,
        aut_radius_m=RADIUS,
    )


def bounds(scan, pattern=None, tolerances=DECLARED, record=None):
    lobe = pattern.results[0].worst_sidelobe if pattern else None
    found = bounds_of_scan(scan, lobe, tolerances, *record.noise_and_drift(0) if record else ())
    result = json.loads(json.dumps(found, allow_nan=False))
    return result, {name: own["value"] for name, own in result["inputs"].items()}


def test_a_sum_pattern():
    scan = scan_of(TAPERED)
    result, seen = bounds(scan, transform(scan, theta_deg=[0], phi_deg=[0], figures="all"))
    level = np.abs(scan.values[0, 0])
    assert seen["pattern"] == "sum"
    assert seen["taper_factor"] == pytest.approx(level.max() / 0.65, rel=0.01)
    assert seen["edge_level_db"] == pytest.approx(20 * np.log10(level[0].max() / level.max()))
    assert seen["valid_angle_deg"] == pytest.approx(np.degrees(np.arctan(8 / 5)))
    assert seen["steering_deg"] < 0.02
    assert seen["polarisation_ratio"] == pytest.approx(0.5)
    assert seen["sidelobe_db"] == pytest.approx(-22.4, abs=0.5)
    assert result["total"]["sidelobe_db"] > result["total"]["gain_db"] > 0.1
    assert result["total"]["null_shift_deg"] is None
    assert result["not_assessed"] == ["noise", "drift"]
    sources = {name: own["source"] for name, own in result["inputs"].items()}
    assert (sources["taper_factor"], sources["xy_m"]) == ("measured", "declared")
    assert sources["drift"] == "not assessed"


@pytest.mark.parametrize("half_width", [12, 14, 16, 20])
@pytest.mark.parametrize("steering_deg", [0, 8])
def test_the_finite_scan_terms_against_the_true_loss(half_width, steering_deg):
    tilt = np.exp(-1j * K * np.sin(np.radians(steering_deg)) * X)
    scan, kept = scan_of(TAPERED * tilt, half_width), np.abs(WHOLE) <= half_width
    found = np.vdot(tilt[kept][:, kept], scan.values[0, 0])
    true = TAPERED.sum() * np.exp(-1j * K * DISTANCE * np.cos(np.radians(steering_deg)))
    error_db = 8.686 * abs(found / true - 1)
    term = bounds(scan)[0]["terms"]["finite_scan"]
    assert error_db < term["gain_db"]
    assert 0.5 < term["edge_integral_gain_db"] / error_db < 2


def test_a_steered_beam_keeps_only_the_terms_that_hold():
    result, seen = bounds(scan_of(TAPERED * np.exp(-1j * K * 0.2 * (0.6 * X - 0.8 * Y))))
    assert seen["steering_deg"] == pytest.approx(np.degrees(np.arcsin(0.2)), abs=0.03)
    assert seen["taper_factor"] == pytest.approx(1.6, abs=0.2)
    held = {term for term, row in result["terms"].items() if row["gain_db"]}
    assert held == {"finite_scan", "reflection", "probe_and_input"}
    assert "steered" in result["total"]["reasons"]["gain"]


@pytest.mark.parametrize("across", [X, Y, X + Y])
def test_a_difference_pattern(across):
    scan = scan_of(TAPERED * (np.sign(across.round(6)) + 0.03), 24)
    result, seen = bounds(scan)
    assert seen["pattern"] == "difference"
    assert seen["steering_deg"] < 0.02
    lobe = np.abs(np.fft.fft2(scan.values[0, 0], (1024, 1024))).max()
    depth_db = 20 * np.log10(0.03 * TAPERED.sum() / lobe)
    assert seen["null_depth_db"] == pytest.approx(depth_db, abs=0.2)
    assert seen["taper_factor"] == pytest.approx(1.9, abs=0.4)
    assert result["total"]["null_depth_db"] > result["total"]["gain_db"]
    assert result["total"]["null_shift_deg"] > 0


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (np.exp(4j * np.pi * (X**2 + Y**2) / RADIUS**2), "uniform phase"),
        (np.cos(K * 0.3 * X), "steered by 17"),
    ],
    ids=["defocused", "two beams"],
)
def test_other_beams_get_no_total(factor, words):
    result, seen = bounds(scan_of(TAPERED * factor))
    assert seen["pattern"] == "sum"
    assert words in result["total"]["reasons"]["gain"]


@pytest.mark.parametrize(
    ("key", "value", "shown"),
    [
        ("drift", 2.35e-17, "drift 0"),
        ("drift", 2.35e-5, "drift 2.35e-05"),
        ("signal_to_noise_db", 300.0, "signal_to_noise over 100 dB"),
        ("signal_to_noise_db", 85.0, "signal_to_noise 85 dB"),
        ("null_depth_db", -200.0, "null_depth under -100 dB"),
    ],
)
def test_round_off_is_not_shown_as_a_measurement(capsys, key, value, shown):
    show_inputs({key: {"value": value, "source": "measured"}})
    assert f"{shown} measured" in " ".join("".join(capsys.readouterr()).split())


def test_undeclared_tolerances_are_not_zero():
    result, _ = bounds(scan_of(TAPERED), tolerances=Tolerances(reflection=0.0))
    assert result["terms"]["reflection"]["gain_db"] == 0
    assert result["terms"]["xy"]["gain_db"] is None
    assert result["terms"]["xy"]["reasons"]["gain"] == "not assessed"
    assert len(result["not_assessed"]) == 8


def test_read_back_adds_to_the_declared_error_but_a_rigid_shift_does_not():
    scan = scan_of(TAPERED)
    shift = np.full(scan.values.shape[1:], 0.05)
    comb = 0.0002 * np.array([1, -1])[:, None, None] * np.ones_like(shift)
    plain = bounds(scan)[0]["terms"]["xy"]["eta"]["gain"]
    result, seen = bounds(replace(scan, position_error={"x_m": shift + comb, "y_m": shift}))
    assert seen["position_read_back_m"] == pytest.approx(0.0002)
    assert result["terms"]["xy"]["eta"]["gain"] == pytest.approx(2 * plain)


def watched(scan, logs, noise):
    count = len(logs)
    drift = Drift(
        np.arange(count) ** 1.5,
        np.zeros(count, int),
        np.zeros((count, 3), int),
        np.exp(logs)[:, None],
        np.full((count, 1), noise),
    )
    return SimpleNamespace(
        noise_and_drift=partial(Record.noise_and_drift, SimpleNamespace(drift=drift))
    )


def test_noise_is_three_standard_deviations_and_steady_drift_is_corrected():
    scan, sigma = scan_of(TAPERED), 1e-3
    steady = (0.01 + 0.02j) * np.arange(5) ** 1.5
    result, seen = bounds(scan, record=watched(scan, steady, sigma))
    assert seen["drift"] < 1e-12
    draws = np.random.default_rng(1).normal(0, sigma / 2**0.5, (2, 300, scan.values[0, 0].size))
    rms = np.sqrt(np.mean(np.sum(draws.sum(axis=2) ** 2, axis=0)))
    peak = np.linalg.norm(scan.values[0].sum(axis=(1, 2)))
    assert result["terms"]["noise"]["eta"]["gain"] == pytest.approx(3 * rms / peak, rel=0.1)
    jolted = steady + np.array([0, 0, 0.004j, 0, 0])
    assert bounds(scan, record=watched(scan, jolted, sigma))[1]["drift"] == pytest.approx(0.004)


def test_scans_that_have_no_budget_are_refused(tmp_path):
    scan = scan_of(TAPERED)
    write_scan(replace(scan, values=0 * scan.values), tmp_path / "zero.h5")
    with pytest.raises(InputError, match="zero everywhere"):
        Run(tmp_path / "zero.h5").assess()
    with pytest.raises(InputError, match=r"has no scan\.h5"):
        Run(tmp_path).assess()


def test_a_run_keeps_the_tolerances_that_its_range_had(tmp_path):
    job = write_job(tmp_path, simulation={"noise": "-120 dBm"})
    run = Rehearsal(job).measure()
    write_job(tmp_path, range_={"tolerances": None})
    result = Run(run.folder.path).assess()["worst_case"]["results"][0]
    assert result["not_assessed"] == []
    assert result["inputs"]["xy_m"] == {"value": 0.0001, "source": "declared"}
    signal_dbm = 20 * np.log10(np.abs(run.stored("values")[..., 0]).max())
    snr_db = result["inputs"]["signal_to_noise_db"]["value"]
    assert snr_db == pytest.approx(signal_dbm + 120 - 30, abs=4)
    assert "aperture is small" in result["total"]["reasons"]["gain"]


LARGE = {
    "antenna": {"radius": "230 mm", "aperture": ["340 mm", "300 mm"]},
    "scan": {"frequencies": ["10 GHz"], "distance": "120 mm", "valid_angle": "60 deg"},
}


@pytest.mark.parametrize(
    ("tables", "summary", "warning"),
    [
        (LARGE, "gain +0.23/-0.24 dB at worst; largest term: probe_and_input", None),
        (LARGE | {"target": {"gain": "0.3 dB"}}, "gain +0.23", None),
        (LARGE | {"target": {"gain": "0.2 dB"}}, "gain +0.23", "target.gain cannot be met"),
        (
            LARGE | {"target": {"sidelobe": "-50 dB", "sidelobe_error": "3 dB"}},
            "gain +0.23",
            "target.sidelobe cannot be met",
        ),
        (
            LARGE | {"target": {"gain": "0.3 dB"}, "range_": {"tolerances": {"xy": None}}},
            "not assessed: xy",
            "cannot be judged at 10 GHz: xy not assessed",
        ),
        ({}, "the aperture is small", None),
        ({"target": {"gain": "1 dB"}}, "the aperture is small", "cannot be judged"),
        ({"geometry": "spherical"}, "for planar scans", None),
        ({"geometry": "spherical", "target": {"gain": "1 dB"}}, "planar", "cannot be judged"),
    ],
)
def test_the_plan_forecasts(tmp_path, tables, summary, warning):
    facts = prepare(write_job(tmp_path, **tables)).describe()
    assert summary in json.loads(json.dumps(facts, allow_nan=False))["forecast"]["summary"]
    assert [warning in text for text in facts["warnings"]] == ([True] if warning else [])


def test_a_job_is_designed_for(tmp_path):
    (found,) = design(write_job(tmp_path, **LARGE, target={"gain": "0.2 dB"}))["results"]
    assert found["needed"]["probe_and_input_db"] < found["present"]["probe_and_input_db"] == 0.15
    assert found["smallest_scan"]["scan_width_m"] > found["present"]["scan_width_m"]
