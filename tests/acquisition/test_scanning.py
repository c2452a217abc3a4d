"""Whole scans through the real drivers, compared with the chamber's coupling at each pose."""

from itertools import pairwise

import numpy as np
import pytest

from nfrange.storage.scan_h5 import read_record, read_scan_h5
from nfrange_simulators.chamber.chamber import Chamber
from tests import instruments
from tests.jobs import Rehearsal, error_db, write_job

STEERED = {"antenna": "array", "steer": {"theta": "20 deg", "phi": "30 deg"}}
BAND = {"start": "2.6 GHz", "stop": "3 GHz", "points": 3}
UNWATCHED = {"enabled": False}


def scan_error_db(run, state=None):
    """Of the scan as it is read, against the coupling at its nominal grid."""
    scan = read_scan_h5(run.folder.scan, state=state and state["name"])
    chamber = Chamber(run.prepared.setup.job, "dipole")
    if state:
        chamber.select_state(state)
    grid = np.meshgrid(scan.frequency_hz, scan.chi_deg, *scan.axes.values(), indexing="ij")
    frequency_hz, chi, first, second = (axis.ravel() for axis in grid)
    return error_db(scan.values.ravel(), chamber.s21(frequency_hz, first, second, chi))


def rehearse(tmp_path, geometry="planar", **tables):
    return Rehearsal(write_job(tmp_path, geometry, **({"simulation": STEERED} | tables))).measure()


def assert_predicted(run):
    assert read_record(run.folder.scan).range_time_s == pytest.approx(run.plan.duration_s, rel=0.05)


@pytest.mark.parametrize("geometry", instruments.AXES)
@pytest.mark.parametrize("motion", ["stepped", "continuous"])
def test_every_point_is_measured_where_it_should_be(tmp_path, geometry, motion):
    simulation = {"antenna": "column"} if geometry == "cylindrical" else STEERED
    scan = {"motion": motion, "frequencies": BAND}
    run = rehearse(tmp_path, geometry, scan=scan, simulation=simulation)
    assert scan_error_db(run) < (-70 if motion == "stepped" or geometry == "spherical" else -55)
    assert run.is_safe()
    assert not run.bench.devices["receiver"].rf_on
    for line in run.plan.itinerary.lines:
        axis, key = run.prepared.setup.range.axes.present()[line.axis.name], line.axis.key
        miss = run.stored(f"measured_{key}") - run.stored(f"commanded_{key}")
        assert np.abs(miss).max() <= axis.tolerance
    assert_predicted(run)


def test_points_are_taken_in_serpentine_order(tmp_path):
    times = rehearse(tmp_path).stored("time_s")
    order = np.transpose(np.unravel_index(np.argsort(times, axis=None), times.shape))
    assert all(np.abs(a - b).sum() == 1 for a, b in pairwise(order))


def test_scale_sign_and_offset_are_applied(tmp_path):
    axes = {
        "x": {"sign": -1, "offset": "130 mm", "scale": "25400 counts/in"},
        "chi": {"sign": -1, "offset": "-30 deg"},
    }
    for motion in ("stepped", "continuous"):
        scan = {"motion": motion, "fast_axis": "x"}
        assert scan_error_db(rehearse(tmp_path / motion, scan=scan, range_={"axes": axes})) < -70


@pytest.mark.parametrize("driver", instruments.POSITIONERS[1:])
def test_each_positioner(tmp_path, driver):
    scan = {"step": ["40 mm", "12 deg"], "span": "240 mm", "valid_angle": None}
    range_ = instruments.positioner(driver, "cylindrical")
    run = rehearse(tmp_path, "cylindrical", range_=range_, scan=scan, simulation={})
    assert scan_error_db(run) < -70
    assert_predicted(run)


@pytest.mark.parametrize(
    ("driver", "motion"),
    [(driver, "stepped") for driver in instruments.RECEIVERS[1:]]
    + [(driver, "continuous") for driver in instruments.TRIGGERED],
)
def test_each_receiver(tmp_path, driver, motion):
    range_ = instruments.combine(instruments.receiver(driver), {"receiver": {"options": None}})
    scan = {"motion": motion, "frequencies": BAND}
    run = rehearse(tmp_path, "spherical", range_=range_, scan=scan)
    assert scan_error_db(run) < -70
    assert_predicted(run)


@pytest.mark.parametrize("motion", ["stepped", "continuous"])
@pytest.mark.parametrize("phi_limits", [("-400 deg", "400 deg"), ("-100 deg", "100 deg")])
def test_half_a_turn_of_phi_gives_the_same_sphere(tmp_path, motion, phi_limits):
    limits = {"axes": {"phi": dict(zip(("min", "max"), phi_limits, strict=True))}}
    scan = {"layout": "half-phi", "motion": motion, "frequencies": BAND}
    run = rehearse(tmp_path, "spherical", scan=scan, range_=limits)
    assert run.stored("theta_deg")[0] == -180
    assert scan_error_db(run) < -70


def test_the_delay_between_frequencies_leaves_no_comb(tmp_path):
    scan = {"motion": "continuous", "frequencies": BAND | {"points": 21}}
    run = rehearse(tmp_path, "spherical", scan=scan, receiver={"if_bandwidth": "100 Hz"})
    offsets = run.stored("fast_axis_offset") / run.plan.fly.line.step
    assert offsets[0, 0, 0] == -offsets[0, 1, 0] < -0.25
    assert scan_error_db(run) < -70


@pytest.mark.parametrize("motion", ["stepped", "continuous"])
def test_backlash_is_taken_up_from_one_side(tmp_path, motion):
    play = {"x": "2 mm", "y": "2 mm", "chi": "1 deg"}
    tables = {"scan": {"motion": motion}, "simulation": STEERED | {"backlash": play}}
    declared = {"axes": {name: {"backlash": amount} for name, amount in play.items()}}
    run = rehearse(tmp_path / "declared", range_=declared, **tables)
    # One-sided approach leaves a constant offset, so the reference is a scan that never reverses.
    values = read_scan_h5(run.folder.scan).values
    scan = read_scan_h5(run.folder.scan)
    grid = np.meshgrid(scan.frequency_hz, scan.chi_deg, *scan.axes.values(), indexing="ij")
    frequency_hz, chi, x, y = (axis.ravel() for axis in grid)
    chamber = Chamber(run.prepared.setup.job, "dipole")
    lags = (0, 0.5, 1)
    true = [chamber.s21(frequency_hz, x - 2e-3 * n, y - 2e-3 * n, chi - n) for n in lags]
    assert min(error_db(values.ravel(), each) for each in true) < -70
    combed = read_scan_h5(rehearse(tmp_path / "ignored", **tables).folder.scan).values
    assert min(error_db(combed.ravel(), each) for each in true) > -40
    assert_predicted(run)


@pytest.mark.parametrize("motion", ["stepped", "continuous"])
def test_a_slip_ring_saves_the_rewind(tmp_path, motion):
    phi = {"backlash": "0.1 deg", "min": "-36000 deg", "max": "36000 deg"}
    runs = [
        rehearse(
            tmp_path / str(ring),
            "spherical",
            range_={"axes": {"phi": phi | {"slip_ring": ring}}},
            scan={"motion": motion, "fast_axis": "phi"},
        )
        for ring in (False, True)
    ]
    assert runs[0].bench.axes["phi"].extremes[1] < 400 < runs[1].bench.axes["phi"].extremes[1]
    assert runs[1].bench.timeline.now < 0.9 * runs[0].bench.timeline.now
    assert scan_error_db(runs[1]) < -70
    assert_predicted(runs[1])


def test_the_way_between_points_avoids_a_keep_out_zone(tmp_path):
    zone = {"name": "strut", "x": ["-500 mm", "500 mm"], "chi": ["30 deg", "60 deg"]}
    run = Rehearsal(write_job(tmp_path, range_={"keep_out": [zone]}, simulation=STEERED))
    track, timeline = [], run.bench.timeline

    def note():
        now = np.array([timeline.now])
        track.append([run.bench.axes[name].true_position(now)[0] for name in ("x", "chi")])
        timeline.call_later(0.05, note)

    note()
    run.measure()
    x, chi = np.transpose(track)
    turning = (chi > 30) & (chi < 60)
    assert turning.any()
    assert np.all(np.abs(x[turning]) > 0.5)
    assert scan_error_db(run) < -70


@pytest.mark.parametrize("motion", ["stepped", "continuous"])
def test_an_operator_is_needed_once_and_turns_the_probe_back_and_forth(tmp_path, motion, caplog):
    caplog.set_level("DEBUG", "nfrange.wire")
    run = rehearse(tmp_path, range_=instruments.MANUAL_CHI, scan={"motion": motion})
    prompts = [message for message in caplog.messages if "Turn chi" in message]
    assert [prompt.split(" to ")[-1].split()[0] for prompt in prompts] == ["0", "90", "0", "90"]
    assert run.stored("time_s")[0].max() < run.stored("time_s")[1].min()
    assert scan_error_db(run) < -70


@pytest.mark.parametrize("motion", ["stepped", "continuous"])
@pytest.mark.parametrize("declared", [False, True])
def test_a_dual_port_probe_is_balanced(tmp_path, motion, declared):
    imbalance = {"amplitude": "1 dB", "phase": "25 deg"}
    range_ = {"dual_port": {"parameters": ["B/R1,1", "A/R1,1"]}}
    if declared:
        range_["dual_port"]["balance"] = [imbalance | {"frequency": f} for f in ("2 GHz", "4 GHz")]
        range_["axes"] = {"chi": None}
    simulation = STEERED | {"channel_imbalance": imbalance}
    run = rehearse(tmp_path, range_=range_, scan={"motion": motion}, simulation=simulation)
    assert run.stored("channel_balance") == pytest.approx(10 ** (1 / 20) * np.exp(0.436332j), 1e-5)
    assert np.array_equal(*run.stored("time_s"))
    assert scan_error_db(run) < -70


@pytest.mark.parametrize("motion", ["stepped", "continuous"])
def test_beam_states_are_one_more_dimension(tmp_path, motion):
    states = [{"name": f"at {theta}", "theta_deg": theta} for theta in (0, 15, 30)]
    (tmp_path / "hook.py").write_text("raise SystemExit\ndef set_state(state): ...")
    beams = {"hook": "hook.py", "states": states}
    run = rehearse(tmp_path, "spherical", beams=beams, scan={"motion": motion, "frequencies": BAND})
    assert run.stored("values").shape == (*run.plan.shape, 3, 3)
    assert all(scan_error_db(run, state) < -70 for state in states)
    assert_predicted(run)


def test_a_rounded_bandwidth_is_recorded(tmp_path):
    run = rehearse(tmp_path, receiver={"if_bandwidth": "1.1 kHz"}, watch=UNWATCHED)
    assert '"if_bandwidth_hz": 1500' in read_record(run.folder.scan).attributes["receiver_settings"]
    assert "1500 Hz in place of 1100 Hz" in read_scan_h5(run.folder.scan).warnings[0]
