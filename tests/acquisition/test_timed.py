"""Timed rows: sweeps while the axis moves, placed by time-stamped readings of its position."""

import h5py
import numpy as np
import pytest

import nfrange
from nfrange.errors import InputError, InstrumentError, MotionError
from nfrange.runs.prepare import prepare
from nfrange.storage.scan_h5 import read_record
from tests import instruments
from tests.acquisition.machines import at
from tests.acquisition.test_lag import codes
from tests.acquisition.test_scanning import STEERED, assert_predicted, scan_error_db
from tests.jobs import Rehearsal, merged, write_job

STRIP = {
    "scan": {
        "motion": "timed",
        "frequencies": ["2.9 GHz", "3 GHz"],
        "span": ["450 mm", "45 mm"],
        "valid_angle": None,
        "fast_axis": "x",
        "max_smear": 0.2,
    },
    "simulation": STEERED | {"noise": "-145 dBm"},
}
SLOW = {"receiver": {"if_bandwidth": "100 Hz"}}


def job(folder, positioner="grbl", receiver="nanovna-v2", *changes, geometry="planar", **tables):
    range_ = instruments.combine(
        instruments.positioner(positioner, geometry), instruments.receiver(receiver), SLOW, *changes
    )
    return write_job(folder, geometry, range_, **merged(STRIP, tables))


def timed(*arguments, **tables):
    return Rehearsal(job(*arguments, **tables))


@pytest.mark.parametrize(
    ("positioner", "receiver"),
    [
        ("grbl", "nanovna-v2"),
        ("grblhal", "nanovna"),
        ("newport-esp", "librevna"),
        ("galil", "copper-mountain"),
    ],
)
def test_every_value_is_that_of_its_grid_position(tmp_path, positioner, receiver):
    run = timed(tmp_path, positioner, receiver, {"axes": {"x": {"sign": -1}}}).measure()
    assert scan_error_db(run) < -55
    assert "position_doubt" not in codes(run)
    assert run.is_safe()
    assert np.all(np.diff(run.stored("time_s")[0, :, 0]) > 0)
    assert_predicted(run)


def test_a_turntable_with_one_speed_and_coarse_readings(tmp_path):
    scan = {"span": "40 mm", "fast_axis": "phi"}
    tables = {
        "geometry": "cylindrical",
        "scan": scan,
        "simulation": {"antenna": "aperture", "steer": None},
    }
    assert scan_error_db(timed(tmp_path, "ets-2090", **tables).measure()) < -55
    with pytest.raises(InputError, match="cannot be told a speed"):
        prepare(job(tmp_path, "ets-2090", **tables | {"scan": scan | {"max_smear": 0.001}}))


def test_a_late_sweep_and_a_receiver_far_slower_than_the_guess_are_found_out(tmp_path, caplog):
    run = timed(tmp_path, "galil", "nanovna", simulation={"point_overhead": "60 ms"})
    receiver = run.bench.devices["receiver"]
    signal = receiver.signal
    receiver.signal = lambda time_s, *more: signal(time_s - 0.08, *more)
    assert scan_error_db(run.measure()) < -55
    assert "in place of the planned" in caplog.text


@pytest.mark.parametrize(("share", "most_s", "said"), [(0.03, 0.04, False), (1.0, 0.012, True)])
def test_a_busy_computer_costs_sweeps_or_is_owned_up_to(tmp_path, share, most_s, said):
    run, random = timed(tmp_path, "grbl", "copper-mountain"), np.random.default_rng(0)
    for device in run.bench.devices.values():

        def connect(connect=device.connect):
            connection = connect()
            send = connection.send

            def late(data, delay_s=2e-4):
                send(data, delay_s + (random.random() < share) * random.uniform(0, most_s))

            connection.send = late
            return connection

        device.connect = connect
    error_db = scan_error_db(run.measure())
    stray_db = 20 * np.log10(np.pi * read_record(run.folder.scan).position_doubt / 0.045)
    assert error_db < stray_db
    assert ("position_doubt" in codes(run)) == said


def test_a_feed_hold_in_mid_row_is_final_and_a_lost_link_is_not(tmp_path):
    middle_s = float(timed(tmp_path / "clean").measure().stored("time_s")[0, 5, 1])
    faults = [at("dropped-link", middle_s, "receiver")]
    run = timed(tmp_path / "link", simulation={"faults": faults}).measure()
    assert run.bench.faults["receiver"].struck
    assert scan_error_db(run) < -55

    run = timed(tmp_path / "hold")
    run.bench.timeline.call_at(middle_s, lambda: run.bench.devices["main"].press("feed-hold"))
    with pytest.raises(MotionError, match="feed hold"):
        run.measure()
    assert run.bench.timeline.now < middle_s + 2
    assert not run.stored("done")[0, :, 1].any()


def test_an_axis_that_is_still_gathering_speed_in_the_row_is_refused(tmp_path):
    run = timed(tmp_path, "galil")
    axis = run.bench.axes["x"]
    move_to = axis.move_to
    axis.move_to = lambda target, speed, *_, **more: move_to(target, speed, 8e4, **more)
    with pytest.raises(InstrumentError, match="strays from a steady speed"):
        run.measure()
    assert not run.stored("done").any()


def test_averaging_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be timed: a moving probe cannot average"):
        prepare(write_job(tmp_path, scan={"motion": "timed"}, receiver={"averages": 2}))


def test_marlin_is_refused_since_it_reports_where_it_was_sent(tmp_path):
    with pytest.raises(InputError, match="does not say where a moving axis is"):
        prepare(job(tmp_path, "marlin"))


def test_the_doubt_of_the_positions_is_in_the_budget(tmp_path):
    scan = {"frequencies": ["3 GHz"], "span": ["450 mm", "270 mm"]}
    run = nfrange.run(
        job(tmp_path, "grbl", "nanovna-v2", {"tolerances": None}, scan=scan),
        tmp_path / "run",
        dry_run=True,
    )

    def term():
        (found,) = (one for one in run.assess().results[0].terms if one.name == "position_along")
        return found

    assert read_record(run.path / "scan.h5").position_doubt > 0
    assert "on the fly" in term().note
    sizes = []
    for doubt_m in (2e-4, 4e-4):
        with h5py.File(run.path / "scan.h5", "r+") as file:
            file["fast_axis_doubt"][...] = doubt_m
        sizes.append(term().sidelobe_db)
    assert sizes[0] > 0.001
    assert sizes[1] == pytest.approx(2 * sizes[0], rel=0.1)
