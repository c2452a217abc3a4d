"""Faults, drift and resumes, on the virtual clock."""

import errno
import itertools
import os
import random
import shutil
from importlib.metadata import entry_points

import numpy as np
import pytest

import nfrange
from nfrange.acquisition.control import Control
from nfrange.acquisition.position import PositionLostError, Recovery
from nfrange.acquisition.rig import Rig
from nfrange.errors import InputError, InstrumentError, MotionError, StopRequested
from nfrange.runs.prepare import prepare
from nfrange.runs.start import resume_run, start_run
from nfrange.storage.folder import Folder
from nfrange.storage.scan_h5 import read_record, read_scan_h5
from tests import campaign, instruments
from tests.acquisition.machines import at
from tests.jobs import Rehearsal, error_db, write_job

STEERED = {"antenna": "array", "steer": {"theta": "20 deg", "phi": "30 deg"}}
MOTIONS = ["stepped", "continuous"]


def rehearsal(folder, *faults, motion="stepped", simulation=None, **tables):
    simulation = STEERED | {"faults": list(faults)} | (simulation or {})
    return Rehearsal(write_job(folder, scan={"motion": motion}, simulation=simulation, **tables))


def values(run):
    return read_scan_h5(run.folder.scan).values


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return values(rehearsal(tmp_path_factory.mktemp("clean")).measure())


@pytest.fixture(scope="module")
def clean_on_the_fly(tmp_path_factory):
    return values(rehearsal(tmp_path_factory.mktemp("fly"), motion="continuous").measure())


@pytest.fixture(scope="module")
def by_hand(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hand")
    return rehearsal(folder, motion="continuous", range_=instruments.MANUAL_CHI).measure()


@pytest.mark.parametrize(
    "fault",
    [at(name, 60, "galil") for name in ("timeout", "late-reply", "dropped-link")]
    + [
        at(name, 60, "receiver")
        for name in ("timeout", "late-reply", "torn-block", "stale-data", "absurd-value")
    ],
    ids=lambda fault: f"{fault['device']} {fault['name']}",
)
def test_a_passing_fault_changes_nothing(tmp_path, clean, fault):
    run = rehearsal(tmp_path, fault).measure()
    assert run.bench.faults[fault["device"]].struck
    assert np.array_equal(values(run), clean)


@pytest.mark.parametrize("name", ["missed-trigger", "extra-trigger"])
def test_a_row_with_a_wrong_count_is_measured_again(tmp_path, clean_on_the_fly, caplog, name):
    run = rehearsal(tmp_path, at(name, 40), motion="continuous").measure()
    assert "trigger" in caplog.text
    assert error_db(values(run), clean_on_the_fly) < -100


@pytest.mark.parametrize("driver", ["keysight-pna", "rohde-schwarz"])
@pytest.mark.parametrize("time_s", [40, 41, 42])
def test_a_stale_row_or_sweep_on_the_fly_is_measured_again(
    tmp_path, clean_on_the_fly, driver, time_s
):
    run = rehearsal(
        tmp_path,
        at("stale-data", time_s),
        motion="continuous",
        simulation={"noise": "-140 dBm"},
        range_=instruments.receiver(driver),
    ).measure()
    assert run.bench.faults["receiver"].struck
    assert error_db(values(run), clean_on_the_fly) < -70


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("blind", [("torn-block", "receiver"), ("panel-stop", "galil")], ids=str)
def test_a_receiver_that_falls_behind_unseen_is_found_out(tmp_path, request, motion, blind):
    """Its one telltale repeat is lost with a torn reply, or is the first reading of a resume."""
    clean = request.getfixturevalue("clean" if motion == "stepped" else "clean_on_the_fly")
    run = rehearsal(
        tmp_path,
        at(blind[0], 40, blind[1]),
        at("stale-data", 40 if blind[1] == "receiver" else 50, times=9),
        motion=motion,
        simulation={"noise": "-140 dBm"},
        range_=instruments.receiver("rohde-schwarz"),
    )
    if blind[1] == "galil":
        with pytest.raises(MotionError):
            run.measure()
        run.bench.timeline.run_until(120)
    run.measure()
    assert len(run.bench.faults["receiver"].struck) >= 9
    assert error_db(values(run), clean) < -70


def test_retries_are_bounded_and_back_off(tmp_path, caplog):
    run = rehearsal(tmp_path, at("timeout", 60, "receiver", times=100), watch={"retries": 3})
    with pytest.raises(InstrumentError, match="tried 4 times"):
        run.measure()
    assert [m.rpartition(" in ")[2] for m in caplog.messages if "again in" in m] == [
        "0.5 s",
        "1 s",
        "2 s",
    ]
    assert run.is_safe()


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("limit", "limit switch"),
        ("stall", "galil"),
        ("following-error", "following error"),
        ("emergency-stop", "emergency stop"),
    ],
)
def test_a_motion_fault_stops_everything_and_can_be_resumed(tmp_path, request, motion, name, said):
    run = rehearsal(tmp_path, at(name, 50), motion=motion)
    with pytest.raises(MotionError, match=said):
        run.measure()
    assert run.is_safe()
    assert not run.bench.devices["receiver"].rf_on
    assert 0 < read_record(run.folder.scan).points_done < run.plan.points
    with pytest.raises(InputError, match="nfrange resume"):
        values(run)
    run.bench.devices["galil"].release()
    run.measure()
    true = request.getfixturevalue("clean" if motion == "stepped" else "clean_on_the_fly")
    assert error_db(values(run), true) < -100


def test_a_controller_that_restarted_must_be_homed(tmp_path, clean):
    run = rehearsal(tmp_path, at("controller-reset", 70))
    with pytest.raises(MotionError, match="restarted"):
        run.measure()
    with pytest.raises(PositionLostError):
        run.measure()
    assert error_db(values(run.measure(home=True)), clean) < -70


def test_a_restart_while_nothing_ran_is_noticed_too(tmp_path):
    run = rehearsal(tmp_path, at("stall", 50), at("controller-reset", 5000))
    with pytest.raises(MotionError):
        run.measure()
    run.bench.timeline.run_until(6000)
    with pytest.raises(PositionLostError, match="restarted since"):
        run.measure()


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"receiver": {"if_bandwidth": "10 kHz"}}, InstrumentError, "if_bandwidth_hz is 10000"),
        ({"range_": {"axes": {"x": {"sign": -1}}}}, InputError, "mapping of the axes"),
        ({"antenna": {"aperture": ["70 mm", "60 mm"]}}, InputError, "grid"),
    ],
)
def test_a_scan_is_not_resumed_with_other_settings(tmp_path, change, error, message):
    job = write_job(tmp_path, simulation={"faults": [at("limit", 50)]})
    with pytest.raises(MotionError):
        start_run(job, tmp_path / "run", dry_run=True)
    before = (tmp_path / "run" / "scan.h5").read_bytes()
    write_job(tmp_path / "run" / "inputs", **change)
    with pytest.raises(error, match=message):
        resume_run(tmp_path / "run", Recovery())
    assert (tmp_path / "run" / "scan.h5").read_bytes() == before


def test_a_resume_ties_the_parts_in_amplitude_and_phase(tmp_path, clean):
    first = rehearsal(tmp_path / "first", at("limit", 70))
    with pytest.raises(MotionError):
        first.measure()
    kept = first.stored("values")
    second = rehearsal(tmp_path, simulation={"cable": {"gain": "0.2 dB", "phase": "12 deg"}})
    second.folder = first.folder
    second.bench = second.prepared.simulate(start_s=500)
    second.measure(trust=True)
    assert error_db(np.moveaxis(second.stored("values"), -1, 0), clean) > -25
    assert error_db(values(second), clean) < -100
    assert np.mean(second.stored("values") == kept) > 0.2


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("geometry", ["planar", "cylindrical", "spherical"])
def test_drift_is_corrected_and_the_raw_samples_keep_it(tmp_path, geometry, motion):
    drift = {"drift": {"amplitude": "0.5 dB", "phase": "20 deg"}}
    runs = [
        rehearsal(
            tmp_path / name, motion=motion, simulation=simulation, geometry=geometry
        ).measure()
        for name, simulation in (("steady", {}), ("drifting", drift))
    ]
    fields = []
    for run in runs:
        pattern = nfrange.transform(read_scan_h5(run.folder.scan))
        fields.append(np.array([pattern.e_theta, pattern.e_phi]) * pattern.valid)
    # The drift before the first reading of the reference point is a constant, as a cable is.
    fields[1] *= np.vdot(fields[1], fields[0]) / np.vdot(fields[1], fields[1])
    print(f"{geometry}, {motion}: {error_db(fields[1], fields[0]):.0f} dB")
    assert error_db(fields[1], fields[0]) < -50
    assert error_db(runs[1].stored("values"), runs[0].stored("values")) > -25
    assert not runs[1].alerts


def test_a_noisy_reference_does_not_spoil_a_steady_scan(tmp_path):
    run = rehearsal(tmp_path, simulation={"noise": "-85 dBm"}).measure()
    drift = read_record(run.folder.scan).drift
    assert 0.01 < drift.noise.max() / np.abs(drift.values).min() < 0.1
    assert np.abs(drift.log_gain()).max() < 0.005


def test_drift_past_the_limit_pauses_alerts_and_then_stops(tmp_path):
    drift = {"drift": {"amplitude": "1.5 dB"}}
    run = rehearsal(tmp_path, simulation=drift, watch={"max_pause": "5 min", "interval": "15 s"})
    with pytest.raises(InstrumentError, match="past the limits of 1 dB"):
        run.measure()
    assert run.alerts[0].startswith("paused")
    assert run.bench.timeline.now > 300


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize(
    "fault",
    [at("lost-signal", 50, **{"for": f"{n} s"}) for n in (1, 8, 200)] + [at("phase-jump", 50)],
    ids=["1 s", "8 s", "200 s", "jump"],
)
def test_points_taken_while_a_cable_was_at_fault_are_taken_again(tmp_path, request, motion, fault):
    run = rehearsal(tmp_path, fault, motion=motion, watch={"phase_limit": "90 deg"}).measure()
    true = request.getfixturevalue("clean" if motion == "stepped" else "clean_on_the_fly")
    assert error_db(values(run), true) < -80


def test_a_dropout_from_one_null_row_to_the_next_is_found(tmp_path):
    def scan(name, *faults):
        tables = {"scan": {"motion": "continuous"}, "watch": {"interval": "1 h"}}
        tables["simulation"] = {"noise": "-145 dBm", "faults": list(faults)}
        return Rehearsal(write_job(tmp_path / name, "cylindrical", **tables)).measure()

    steady = scan("steady")
    levels, times_s = np.abs(steady.stored("values")[..., 0]), steady.stored("time_s")
    # Rows lie along the first axis. The cross-polar field vanishes in the first and the middle one.
    nulls = np.flatnonzero(levels[0].max(axis=0) < 1e-3 * levels.max())
    begin_s, end_s = (times_s[0, :, row].mean() for row in nulls)
    faulty = scan("faulty", at("lost-signal", begin_s, **{"for": f"{end_s - begin_s} s"}))
    assert error_db(values(faulty), values(steady)) < -70


def test_a_signal_that_stays_lost_leaves_its_points_flagged(tmp_path, clean):
    run = rehearsal(tmp_path, at("lost-signal", 70), watch={"max_pause": "1 min"})
    with pytest.raises(InstrumentError, match="Check the cables"):
        run.measure()
    good = (run.stored("done") == 1) & (run.stored("flags") == 0)
    assert run.stored("flags").any()
    assert np.array_equal(run.stored("values")[good], np.moveaxis(clean, 0, -1)[good])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"simulation": {"terminated": True, "noise": "-120 dBm"}}, "Check the cables"),
        ({"simulation": {"terminated": True}}, "no signal"),
        ({"range_": {"receiver": {"compression": "-40 dBm"}}}, "Lower the power by"),
        ({"simulation": {"compression": "-45 dBm"}}, "a tenth of the power"),
    ],
)
def test_a_useless_signal_costs_a_minute(tmp_path, tables, message):
    run = rehearsal(tmp_path, **tables)
    with pytest.raises(InstrumentError, match=message):
        run.measure()
    assert run.bench.timeline.now < 60


def test_slight_compression_is_found_without_being_declared(tmp_path, clean):
    onset_dbm = 20 * np.log10(np.abs(clean).max()) - 7
    run = rehearsal(tmp_path, simulation={"compression": f"{onset_dbm} dBm"}).measure()
    assert "compresses" in read_scan_h5(run.folder.scan).warnings[-1]


def test_a_jump_is_told_with_the_result(tmp_path):
    run = rehearsal(tmp_path, at("phase-jump", 70), watch={"phase_limit": "90 deg"}).measure()
    assert "0.00 dB and 60.0 deg" in read_scan_h5(run.folder.scan).warnings[-1]


def test_a_jump_on_steppers_is_taken_for_a_stall_and_mended_by_homing(tmp_path, clean):
    grbl = instruments.positioner("grbl", "planar")
    run = rehearsal(tmp_path, at("stall", 100, times=3), range_=grbl)
    for _ in range(2):
        with pytest.raises(PositionLostError, match="may have lost steps"):
            run.measure()
    assert error_db(values(run.measure(home=True)), clean) < -70
    assert "counts steps" in read_scan_h5(run.folder.scan).warnings[0]


def test_compressed_points_are_flagged(tmp_path, clean):
    level_db = 20 * np.log10(np.abs(clean).max()) - 1
    range_ = {"receiver": {"compression": f"{level_db} dBm"}}
    run = rehearsal(tmp_path, range_=range_, watch={"enabled": False}).measure()
    assert np.array_equal(run.stored("flags") == 2, 20 * np.log10(np.abs(clean[0])) > level_db)
    assert "compression" in read_scan_h5(run.folder.scan).warnings[-1]


@pytest.mark.parametrize("motion", MOTIONS)
def test_pause_continue_and_abort(tmp_path, motion):
    run = rehearsal(tmp_path, motion=motion)
    operator, timeline = Control(run.folder.path), run.bench.timeline
    timeline.call_at(40, lambda: setattr(operator, "paused", True))
    timeline.call_at(50, lambda: setattr(operator, "paused", False))
    timeline.call_at(65, operator.request_stop)
    with pytest.raises(StopRequested):
        run.measure(operator)
    times = run.stored("time_s")
    assert (times > 50).any()
    assert not ((times > 45) & (times < 50)).any()
    assert timeline.now < 66
    assert run.is_safe()
    assert not run.bench.devices["receiver"].rf_on


def test_a_command_reaches_the_run_through_its_folder(tmp_path):
    Folder(tmp_path).leave_command("abort")
    with pytest.raises(StopRequested):
        Control(tmp_path).check()
    Control(tmp_path).check()


def test_a_full_disk_stops_the_range_and_keeps_what_was_done(tmp_path, clean, monkeypatch):
    monkeypatch.setattr("nfrange.storage.recorder.COMMIT_INTERVAL_S", 0)
    run, fsync = rehearsal(tmp_path), os.fsync

    def failing(descriptor):
        if run.bench.timeline.now > 70:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing)
        with pytest.raises(InstrumentError, match="No space left"):
            run.measure()
    assert run.is_safe()
    done = run.stored("done") == 1
    assert np.array_equal(done, run.stored("time_s") < 70)
    assert np.array_equal(values(run.measure()), clean)


def test_disk_space_is_checked_before_anything_is_made(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(InputError, match="1 MB free"):
        start_run(write_job(tmp_path), tmp_path / "run", dry_run=True)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("seed", range(24))
def test_campaign(tmp_path, seed):
    assert campaign.run_one(seed, tmp_path).violations == []


def test_a_signal_that_returns_amid_the_first_reference_readings_does_not_spoil_them(tmp_path):
    """While it is lost the peak seems noisy, and is read for seconds."""
    noisy = {"simulation": {"noise": "-140 dBm"}}
    steady = rehearsal(tmp_path / "steady", **noisy).measure()
    run = rehearsal(tmp_path / "run", **noisy)
    receiver, places, count = run.bench.devices["receiver"], [], itertools.count()
    signal = receiver.signal

    def flickering(time_s, frequency_hz, parameter, power_dbm, bandwidth_hz):
        places.append([axis.true_position(time_s)[0] for axis in run.bench.axes.values()])
        is_lost = places[-4:] == places[-1:] * 4 and next(count) < 100
        return signal(time_s, frequency_hz, parameter, None if is_lost else power_dbm, bandwidth_hz)

    receiver.signal = flickering
    run.measure()
    assert next(count) > 100
    first, true = (each.stored("reference/values")[0] for each in (run, steady))
    assert first == pytest.approx(true, rel=1e-3)


def test_a_restart_on_the_way_to_zero_is_not_taken_for_arrival(tmp_path, monkeypatch):
    """An ESP shows a restart only by reading zero, which is where these axes were sent."""
    range_ = instruments.positioner("newport-esp", "spherical")
    job = {"scan": {"theta_max": "40 deg"}, "simulation": {"antenna": "aperture"}}
    run = Rehearsal(write_job(tmp_path, "spherical", range_, **job))
    timeline, axes = run.bench.timeline, run.bench.axes.values()
    start = Rig.start

    def restarting(rig, leg, *more):
        is_far = max(map(abs, rig.pose.values())) > 10
        start(rig, leg, *more)
        if is_far and not any(leg.values()):
            assert any(axis.moving for axis in axes)
            timeline.call_later(0.05, run.bench.devices["main"]._power_cycle)

    monkeypatch.setattr(Rig, "start", restarting)
    with pytest.raises(MotionError, match="on the way to 0 deg: the controller restarted"):
        run.measure()
    with pytest.raises(PositionLostError, match="reads zero on every axis"):
        run.measure()


def test_the_campaign_draws_every_driver_and_only_jobs_that_can_be_planned(tmp_path):
    drawn = {
        setup: tables for tables, setup in map(campaign.choose, map(random.Random, range(3000)))
    }
    words = {word for setup in drawn for word in setup.replace("+", " ").split()}
    for group in ("nfrange.positioners", "nfrange.receivers"):
        assert entry_points(group=group).names <= words
    timed = {setup.split()[2]: tables for setup, tables in drawn.items() if "timed" in setup}
    for tables in timed.values():
        assert prepare(write_job(tmp_path, **tables)).plan.fly


@pytest.mark.parametrize("after_s", [-1, 5, 13, 20, 30, 40])
def test_a_jump_around_a_turn_by_hand_leaves_the_polarisations_in_phase(tmp_path, by_hand, after_s):
    turn_s = by_hand.stored("time_s")[0].max()
    jump = at("phase-jump", turn_s + after_s)
    tables = {"range_": instruments.MANUAL_CHI, "watch": {"phase_limit": "90 deg"}}
    run = rehearsal(tmp_path, jump, motion="continuous", **tables).measure()
    assert run.bench.faults["chamber"].struck
    assert error_db(values(run), values(by_hand)) < -80


def test_a_hand_that_misses_the_angle_within_its_tolerance_is_no_jump(tmp_path, caplog):
    run = rehearsal(
        tmp_path,
        motion="continuous",
        simulation={"backlash": {"chi": "0.9 deg"}},
        range_=instruments.combine(
            instruments.MANUAL_CHI, {"axes": {"chi": {"tolerance": "1 deg"}}}
        ),
    ).measure()
    assert "changed by" not in caplog.text
    assert not read_record(run.folder.scan).drift.part.any()


def test_a_galil_that_ignores_its_moves_again_and_again_says_how_to_go_on(tmp_path, clean):
    run = rehearsal(tmp_path, at("moves-ignored", 60, times=6))
    for home in (False, *[True] * 5):
        with pytest.raises(MotionError, match="Restart it, after which it needs homing"):
            run.measure(home=home)
    assert error_db(values(run.measure(home=True)), clean) < -70
