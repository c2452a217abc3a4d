"""Axes beyond those of the scan: one that sets the distance, and others that stay put."""

import json
import tomllib

import numpy as np
import pytest

import nfrange
from nfrange.acquisition.control import Control
from nfrange.errors import InputError, MotionError
from nfrange.runs import connection
from nfrange.runs.prepare import prepare
from nfrange.storage.scan_h5 import read_record
from tests.acquisition.machines import Machine, at
from tests.acquisition.test_scanning import STEERED, scan_error_db
from tests.jobs import Rehearsal, write_job

STAGE = {
    "controller": "galil",
    "channel": "D",
    "scale": "500 counts/mm",
    "sign": -1,
    "offset": "600 mm",
    "min": "100 mm",
    "max": "600 mm",
    "speed": "50 mm/s",
    "acceleration": "500 mm/s^2",
    "settling_time": "100 ms",
    "tolerance": "0.02 mm",
}
SLIDE = STAGE | {"channel": "E", "sign": 1, "offset": "0 mm", "min": "-100 mm", "backlash": "1 mm"}
TINY = {"antenna": {"aperture": ["20 mm", "20 mm"]}, "simulation": STEERED}


def jog(run, **to):
    prepared = run.prepared
    with connection.Connection(prepared.setup.range, run.plan.sweep, Control(), run.bench) as rig:
        rig.move(**to)


def track(run, *names):
    """A list that fills with the true positions of these axes."""
    places, timeline = [], run.bench.timeline

    def note():
        now = np.array([timeline.now])
        places.append([run.bench.axes[name].true_position(now)[0] for name in names])
        if len(places) < 300:
            timeline.call_later(0.05, note)

    note()
    return places


@pytest.mark.parametrize(
    ("geometry", "name", "scanned", "start", "motion"),
    [
        ("planar", "z", "x", "120 mm", "stepped"),
        ("planar", "z", "x", "400 mm", "continuous"),
        ("cylindrical", "r", "z", "120 mm", "continuous"),
        ("spherical", "z", "phi", "500 mm", "continuous"),
    ],
)
def test_an_axis_sets_the_distance_with_the_others_at_rest(
    tmp_path, geometry, name, scanned, start, motion
):
    tables = TINY | ({"simulation": {}} if geometry == "cylindrical" else {})
    range_ = {"axes": {name: STAGE}}
    run = Rehearsal(write_job(tmp_path, geometry, range_, scan={"motion": motion}, **tables))
    jog(run, **{name: start})
    places = track(run, name, scanned)
    assert scan_error_db(run.measure()) < -70
    distance_m, along = np.transpose(places)
    wanted_m = run.prepared.setup.job.scan.distance_m
    assert np.ptp(along[(distance_m < wanted_m - 1e-4) | (np.gradient(distance_m) < -1e-3)]) < 1e-4
    assert np.ptp(along) > 0.01


def test_the_simulated_signal_follows_the_stage(tmp_path):
    job = write_job(tmp_path, range_={"axes": {"z": STAGE}}, **TINY)
    with nfrange.connect(job, dry_run=True) as rig:
        rig.move(z="400 mm")
        near = rig.read().values[0, 0]
        rig.move_by(z="25 mm")
        assert np.angle(rig.read().values[0, 0] / near, deg=True) == pytest.approx(-90, abs=2)


def test_a_distance_beyond_the_stage_is_refused(tmp_path):
    job = write_job(tmp_path, range_={"axes": {"z": STAGE}}, scan={"distance": "610 mm"})
    with pytest.raises(InputError, match=r"scan\.distance: .* beyond the travel of z"):
        prepare(job)


def test_the_stage_is_homed_first_and_must_be_homed(tmp_path, caplog):
    machine = Machine(tmp_path, "galil", {"axes": {"z": STAGE}})
    machine.home("x", "y", "chi")
    with pytest.raises(MotionError, match="z must be homed"):
        machine.begin_scan()
    caplog.set_level("INFO", "nfrange")
    caplog.clear()
    with nfrange.connect(tmp_path / "job.toml", dry_run=True) as rig:
        assert rig.home()["z_m"] == pytest.approx(0.6)
    assert caplog.messages[0].startswith("homing z")


def test_a_parked_axis_stays_where_it_is_and_a_resume_needs_it_there(tmp_path):
    simulation = STEERED | {"faults": [at("panel-stop", 25, "galil")]}
    tables = TINY | {"simulation": simulation, "scan": {"motion": "continuous"}}
    run = Rehearsal(write_job(tmp_path, "spherical", {"axes": {"x": SLIDE}}, **tables))
    jog(run, x="30 mm")
    with pytest.raises(MotionError):
        run.measure()
    assert run.bench.axes["x"].extremes == pytest.approx((0, 0.03), abs=1e-4)
    assert json.loads(read_record(run.folder.scan).attributes["parked_axes"]) == {"x": 0.03}
    jog(run, x="31 mm")
    with pytest.raises(InputError, match="x is at 31 mm, and was at 30 mm"):
        run.measure()
    jog(run, x="30 mm")
    places = track(run, "x")
    assert scan_error_db(run.measure()) < -70
    assert np.ptp(places) == 0


def test_a_keep_out_zone_counts_where_the_parked_axis_stands(tmp_path):
    zone = {"name": "mast", "x": ["-10 mm", "10 mm"], "theta": ["170 deg", "190 deg"]}
    range_ = {"axes": {"x": SLIDE}, "keep_out": [zone]}
    run = Rehearsal(write_job(tmp_path, "spherical", range_, scan={"motion": "continuous"}, **TINY))
    with pytest.raises(InputError, match=r'"mast".*or jog x clear of it'):
        run.measure()
    assert run.bench.axes["theta"].extremes == (0, 0)
    jog(run, x="30 mm")
    assert scan_error_db(run.measure()) < -70


def test_the_tests_that_change_the_distance_need_no_operator(tmp_path, monkeypatch):
    job = write_job(tmp_path, range_={"axes": {"z": STAGE | {"backlash": "1 mm"}}})
    queue = nfrange.selfcheck(job, tmp_path / "tests")
    prompted = ["prompt" in tomllib.loads(path.read_text(encoding="utf-8")) for path in queue]
    assert prompted == [False] * 5 + [True]
    assert prepare(queue[-2]).plan.itinerary.fixed["z"] == pytest.approx(0.235, abs=1e-4)

    bench, real = prepare(job).simulate(), connection.wiring_for
    monkeypatch.setattr(
        connection, "wiring_for", lambda range_, control, _: real(range_, control, bench)
    )
    connection.distance_setter(job)(0.2)
    assert bench.axes["z"].true_position([bench.timeline.now]) == pytest.approx(0.2)
    assert bench.axes["z"].extremes[0] == pytest.approx(0.198, abs=1e-4)
    assert connection.distance_setter(write_job(tmp_path / "plain")) is None
