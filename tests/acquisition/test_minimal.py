"""Minimal scans: the rule against closed forms, and whole runs against the simulator's field."""

import threading
from itertools import pairwise

import h5py
import numpy as np
import pytest

import nfrange
from nfrange.acquisition.control import Control
from nfrange.errors import InputError, StopRequested
from nfrange.planning import minimal
from nfrange.runs import check_points
from nfrange.runs.prepare import prepare
from nfrange.storage.scan_h5 import read_record, read_scan_h5
from nfrange.storage.stages import CHECK, FIT
from tests import instruments
from tests.acquisition.machines import at
from tests.benchmarks.minimal import JOBS, pattern_error_db
from tests.jobs import Rehearsal, error_db, merged, write_job

WAVELENGTH_M = 299_792_458 / 3e9
SMALL = {
    "antenna": {"size": ["80 mm", "60 mm", "0 mm"]},
    "scan": {"sampling": "minimal", "valid_angle": "60 deg"},
    "simulation": {"antenna": "array", "steer": {"theta": "20 deg", "phi": "30 deg"}},
}
ECHO = {"simulation": {"echo": {"level": "-10 dB", "distance": "700 mm"}}}
FLOWN = {"scan": {"motion": "continuous"}}
COARSE = {"theta_deg": np.arange(0, 181, 5), "phi_deg": np.arange(0, 360, 15)}
TOO_SMALL = {
    "antenna": {"radius": "200 mm", "aperture": ["300 mm", "240 mm"]},
    "scan": {"distance": "300 mm", "valid_angle": "55 deg"},
}


def job(folder, *changes, geometry="planar", range_=None):
    return write_job(folder, geometry, range_, **merged(SMALL, *changes))


def plan(folder, *changes, **how):
    return prepare(job(folder, *changes, **how)).plan


def codes(holder):
    return {notice.code for notice in holder.warnings}


def wrong_db(run, state=None):
    """Compares each corrected sample with the simulator's coupling at that point of the grid."""
    scan, record = read_scan_h5(run.folder.scan, state=state), read_record(run.folder.scan)
    chi, first, second = np.meshgrid([0, 90], *record.axes.values(), indexing="ij")
    done = run.stored("done") == 1
    place = (axis.ravel()[done].astype(float) for axis in (first, second, chi))
    return error_db(scan.samples[-1], run.bench._chamber.s21(np.full(done.sum(), 3e9), *place))


def test_a_line_gets_the_samples_that_its_path_differences_call_for(tmp_path):
    """A line source's bandwidth integrates to the change in the difference of its ends' paths."""
    wire = {"radius": "600 mm", "aperture": ["1 m", "50 mm"], "size": ["1 m", "0 m", "0 m"]}
    scan = {"distance": "2 m", "valid_angle": None, "span": "6 m", "fast_axis": "x"}
    travel = {"axes": {name: {"min": "-4 m", "max": "4 m"} for name in "xy"}}
    role = plan(tmp_path, {"antenna": wire, "scan": scan}, range_=travel).stages[0].role
    least = 2 * (np.hypot(3.5, 2) - np.hypot(2.5, 2)) / WAVELENGTH_M
    padding = 4 * minimal.PADDING_WAVELENGTHS * (np.arctan(2.5 / 2) + np.arctan(3.5 / 2)) / 2
    wanted = minimal.OVERSAMPLING * (least + padding) + minimal.EXTRA_ON_A_LINE + 1
    assert (role == FIT).sum(axis=0).max() == pytest.approx(wanted, abs=1)


def test_rings_thin_towards_the_poles_as_the_sine_of_theta(tmp_path):
    """A ring about a ball of radius a has the modes up to ka sin θ, and needs twice as many."""
    ball = {"antenna": {"radius": "500 mm", "size": None}}
    found = plan(tmp_path, ball, {"scan": {"distance": "5 m"}}, geometry="spherical")
    counts = (found.stages[0].role == FIT).sum(axis=1)
    ka = 2 * np.pi * (0.5 / WAVELENGTH_M + minimal.PADDING_WAVELENGTHS)
    sine = np.sin(np.radians(found.itinerary.lines[0].values()))
    wanted = 2 * minimal.OVERSAMPLING_WITH_POLES * ka * sine + minimal.EXTRA_WITH_POLES
    assert counts[counts > 0] == pytest.approx(wanted[counts > 0], abs=1.01)


def test_an_antenna_off_the_centre_needs_hardly_more_points(tmp_path):
    """It is nearer to one side of the sphere, which costs a little."""
    box = {"radius": "700 mm", "size": ["300 mm", "200 mm", "50 mm"]}
    points = [
        plan(
            tmp_path,
            {"antenna": box | {"centre": centre}, "scan": {"distance": "3 m"}},
            geometry="spherical",
        ).points
        for centre in (["0 mm"] * 3, ["300 mm", "200 mm", "300 mm"])
    ]
    assert points[1] == pytest.approx(points[0], rel=0.1)


@pytest.mark.parametrize(
    ("name", "points", "stepped", "flown"),
    [("planar", 0.35, 0.45, 0.65), ("cylindrical", 0.45, 0.55, 0.65), ("array", 0.5, 0.6, 0.85)],
)
def test_the_plan_shows_what_is_saved(name, points, stepped, flown):
    full = nfrange.plan(JOBS[name])
    thin = nfrange.plan(JOBS[name].with_settings({"scan.sampling": "minimal"}))
    assert (thin.nyquist_points, thin.nyquist_duration_s) == (full.points, full.duration_s)
    assert thin.check_points < thin.points <= points * full.points
    assert thin.duration_s <= stepped * full.duration_s
    assert f"of the grid's {full.points} points" in dict(thin.facts())["Sampling"]
    assert not thin.warnings
    settings = {"scan.sampling": "minimal", "scan.motion": "continuous"}
    thin = nfrange.plan(JOBS[name].with_settings(settings))
    assert thin.duration_s <= flown * thin.nyquist_duration_s


def test_a_dish_close_to_the_plane_is_told_that_it_saves_little(tmp_path):
    dish = {"radius": "1.1 m", "aperture": ["1.5 m", "1.5 m"], "size": None}
    found = plan(tmp_path, {"antenna": dish, "scan": {"valid_angle": "45 deg"}})
    assert codes(found) == {"box_assumed", "little_saved"}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"scan": {"step": "40 mm"}}, "scan.step: is for sampling"),
        ({"antenna": {"size": ["80 mm", "60 mm", "440 mm"]}}, "touch.*more than 220 mm"),
        ({"antenna": {"size": ["80 mm", "60 mm", "400 mm"]}}, "too near.*nyquist"),
        ({"antenna": {"size": ["80 mm", "60 mm"]}}, "along x, y and z"),
        ({"antenna": {"size": ["0 mm"] * 3}}, "zero along all three"),
        ({"antenna": {"size": None, "centre": ["0 mm"] * 3}}, "has no size"),
        ({"antenna": {"centre": ["1 m", "0 m", "0 m"]}}, "beyond radius"),
    ],
)
def test_refusals(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        plan(tmp_path, change)


def test_every_stage_keeps_the_points_before_it_and_has_fresh_check_points(tmp_path):
    stages = plan(tmp_path, TOO_SMALL).stages
    assert len(stages) > 2
    assert (stages[-1].role == FIT).all()
    for before, stage in pairwise(stages[:-1]):
        assert (stage.role[before.role != 0] == FIT).all()
        assert (stage.role == CHECK).any()


@pytest.mark.parametrize(
    ("geometry", "changes"),
    [
        ("planar", FLOWN),
        ("cylindrical", {"simulation": {"antenna": "column", "steer": None}}),
        ("spherical", {"scan": {"layout": "half-phi"}}),
    ],
)
def test_a_run_measures_its_plan_and_gives_the_true_pattern(tmp_path, geometry, changes):
    box = {"antenna": {"size": ["50 mm", "50 mm", "120 mm"]}} if geometry == "cylindrical" else {}
    drift = {"simulation": {"drift": {"amplitude": "0.2 dB", "phase": "10 deg"}}}
    path = job(tmp_path, changes, box, drift, geometry=geometry)
    scan, planned = read_scan_h5(Rehearsal(path).measure().folder.scan), nfrange.plan(path)
    assert len(scan.points) == planned.points < planned.nyquist_points
    assert scan.points.is_check.sum() == planned.check_points
    assert pattern_error_db(nfrange.transform(scan, **COARSE), path) < -50


def test_a_box_of_a_third_of_the_true_size_ends_right_and_says_so(tmp_path):
    path = job(tmp_path, TOO_SMALL, FLOWN, {"antenna": {"size": ["100 mm", "80 mm", "0 mm"]}})
    pattern = nfrange.transform(read_scan_h5(Rehearsal(path).measure().folder.scan), **COARSE)
    assert {"filled_in", "box_too_small"} <= codes(pattern)
    assert pattern_error_db(pattern, path) < -50


def test_an_echo_fills_the_scan_in_to_a_grid_and_a_stop_in_any_stage_loses_nothing(tmp_path):
    whole = Rehearsal(job(tmp_path / "whole", ECHO, FLOWN)).measure()
    scan = read_scan_h5(whole.folder.scan)
    assert scan.is_grid
    assert scan.antenna.box is None
    assert codes(scan) == {"filled_in"}
    assert wrong_db(whole) < -55

    run, stops = Rehearsal(job(tmp_path / "stopped", ECHO, FLOWN)), 0
    while not stops or not read_record(run.folder.scan).is_complete:
        control, stops = Control(), stops + 1
        run.bench.timeline.call_at(run.bench.timeline.now + 70, control.request_stop)
        try:
            run.measure(control, trust=True)
        except StopRequested:
            run.bench.timeline.run_until(run.bench.timeline.now + 10)
    assert stops > 2
    assert wrong_db(run) < -55


def test_a_stop_does_not_wait_for_the_fit_and_an_unchecked_scan_is_not_complete(
    tmp_path, monkeypatch
):
    run, control, ended = Rehearsal(job(tmp_path)), Control(), threading.Event()

    def endless(*_):
        control.request_stop()
        ended.wait(60)

    with monkeypatch.context() as patch, pytest.raises(StopRequested):  # noqa: PT012
        patch.setattr(check_points, "_error", endless)
        run.measure(control)
    ended.set()
    with pytest.raises(InputError, match="still to be checked"):
        read_scan_h5(run.folder.scan)
    times = run.stored("time_s")
    assert read_record(run.measure(trust=True).folder.scan).is_complete
    assert np.array_equal(run.stored("time_s"), times, equal_nan=True)


@pytest.mark.parametrize("enabled", [True, False])
def test_noise_alone_adds_no_points(tmp_path, enabled):
    noisy = {"simulation": {"noise": "-90 dBm"}, "watch": {"enabled": enabled}}
    stages = read_record(Rehearsal(job(tmp_path, noisy)).measure().folder.scan).stages
    assert stages.number == 0
    assert -50 < stages.error_db[0] < stages.limit_db[0] < -20


def test_a_dropout_in_thinned_rows_is_measured_again(tmp_path):
    fault = at("lost-signal", 0.3 * plan(tmp_path).duration_s) | {"for": "3 s"}
    run = Rehearsal(job(tmp_path, {"simulation": {"faults": [fault]}})).measure()
    assert run.bench.faults["chamber"].struck
    assert read_record(run.folder.scan).stages.number == 0
    assert wrong_db(run) < -85


def test_a_probe_turned_by_hand_is_turned_once_to_fill_in_and_stays_in_phase(tmp_path):
    drift = {"simulation": {"drift": {"phase": "40 deg"}}, "watch": {"phase_limit": "80 deg"}}
    run = Rehearsal(job(tmp_path, ECHO, FLOWN, drift, range_=instruments.MANUAL_CHI)).measure()
    in_order = np.argsort(run.stored("time_s"))
    assert np.count_nonzero(np.diff(run.stored("commanded_chi_deg")[in_order])) == 2
    scan = read_scan_h5(run.folder.scan)
    steady = Rehearsal(job(tmp_path / "steady", ECHO, FLOWN, range_=instruments.MANUAL_CHI))
    true = read_scan_h5(steady.measure().folder.scan).values
    assert error_db(scan.values * np.exp(1j * np.angle(np.vdot(scan.values, true))), true) < -45


def test_a_dual_port_probe_with_beam_states_is_balanced_and_stored_as_a_table(tmp_path):
    (tmp_path / "hook.py").write_text("def set_state(state): pass\n", encoding="utf-8")
    states = [{"name": "left", "theta_deg": -20}, {"name": "right", "theta_deg": 20}]
    changes = {
        "beams": {"hook": "hook.py", "states": states},
        "simulation": {"channel_imbalance": {"amplitude": "1 dB", "phase": "30 deg"}},
    }
    ports = {"dual_port": {"parameters": ["S21", "S31"]}}
    run = Rehearsal(job(tmp_path, changes, range_=ports)).measure()
    run.bench.select_state(states[1])
    assert wrong_db(run, "right") < -85
    with h5py.File(run.folder.scan) as file:
        assert file["values"].shape == (run.plan.nyquist.points, 2, 1)
        assert np.array_equal(file["done"][()] == 1, file["role"][()] != 0)
        assert np.count_nonzero(file["role"]) == run.plan.points
