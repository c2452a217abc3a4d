"""On the fly, when each frequency is sampled is measured, and not taken from the range file."""

import numpy as np
import pytest

import nfrange
from nfrange.acquisition.control import Control
from nfrange.acquisition.lag import find_shift
from nfrange.errors import InputError, InstrumentError
from nfrange.runs.connection import Connection
from nfrange.runs.prepare import prepare
from nfrange.storage.scan_h5 import read_record, read_scan_h5
from tests import instruments
from tests.acquisition.machines import at
from tests.acquisition.test_lab_setup import WIDE, state, with_defaults_set
from tests.acquisition.test_scanning import STEERED, scan_error_db
from tests.jobs import Rehearsal, write_job

PLANES = {"planar": {"span": ["900 mm", "150 mm"], "valid_angle": None, "fast_axis": "x"}}
NOISY = STEERED | {"noise": "-135 dBm"}


def flown(folder, geometry, driver, guess_ms, true_ms, points=5, faults=(), **tables):
    hardware = {"receiver": {"point_overhead": f"{guess_ms} ms"}}
    band = {"start": "2.8 GHz", "stop": "3 GHz", "points": points} if points > 1 else ["3 GHz"]
    simulation = NOISY | {"point_overhead": f"{true_ms} ms", "faults": list(faults)}
    tables = {
        "range_": instruments.combine(instruments.receiver(driver), hardware),
        "scan": {"motion": "continuous", "frequencies": band} | PLANES.get(geometry, {}),
        "watch": {"phase_limit": "90 deg"},
        "simulation": simulation,
    } | tables
    return Rehearsal(write_job(folder, geometry, **tables))


def codes(run):
    return [notice.code for notice in read_scan_h5(run.folder.scan).warnings]


@pytest.mark.parametrize(("guess_ms", "true_ms"), [(1, 5), (5, 1)])
@pytest.mark.parametrize(
    ("geometry", "driver", "points"),
    [
        ("planar", "keysight-pna", 5),
        ("spherical", "keysight-ena", 3),
        ("planar", "rohde-schwarz", 1),
        ("spherical", "rohde-schwarz", 5),
    ],
)
def test_a_wrong_guess_of_the_delay_leaves_no_comb(
    tmp_path, geometry, driver, points, guess_ms, true_ms
):
    run = flown(tmp_path, geometry, driver, guess_ms, true_ms, points).measure()
    assert scan_error_db(run) < -55
    assert "position_doubt" not in codes(run)


def test_a_sweep_that_outlasts_its_pulses_slows_the_rows_down(tmp_path, caplog):
    run = flown(tmp_path, "spherical", "keysight-pna", 20, 100, 9)
    run.measure()
    assert scan_error_db(run) < -55
    assert "in place of the planned" in caplog.text
    row_s = np.ptp(run.stored("time_s")[0], axis=run.plan.itinerary.fast).max()
    assert row_s < 1.1 * run.plan.fly.line.count * 9 * 0.101


def test_a_delay_that_differs_from_one_frequency_to_the_next_is_found(tmp_path):
    run = flown(tmp_path, "planar", "keysight-pna", 5, 5, watch={"enabled": False})
    pna = run.bench.devices["receiver"]
    signal = pna.signal
    pna.signal = lambda time_s, hz, *more: signal(time_s - 4e-3 * (hz == 2.9e9), hz, *more)
    assert scan_error_db(run.measure()) < -55


@pytest.mark.parametrize("fault", ["phase-jump", "lost-signal", "missed-trigger"])
def test_a_fault_while_it_is_measured_spoils_nothing(tmp_path, fault):
    clean = flown(tmp_path / "clean", "spherical", "keysight-pna", 1, 5, 2).measure()
    found_s, rows_s = clean.stored("reference/time_s")[0], clean.stored("time_s").min()
    for share in (0.3, 0.6):
        more = {"for": "60 s"} if fault == "lost-signal" else {}
        faults = [at(fault, found_s + share * (rows_s - found_s), **more)]
        run = flown(tmp_path / str(share), "spherical", "keysight-pna", 1, 5, 2, faults).measure()
        assert any(each.struck for each in run.bench.faults.values())
        assert scan_error_db(run) < -55
        assert "position_doubt" not in codes(run)


def test_a_delay_that_cannot_be_measured_is_said_to_be_a_guess(tmp_path):
    simulation = {"terminated": True, "noise": "-135 dBm"}
    tables = {"simulation": simulation, "watch": {"enabled": False}}
    run = flown(tmp_path, "planar", "keysight-pna", 1, 5, **tables).measure()
    assert "position_doubt" in codes(run)
    assert np.abs(run.stored("fast_axis_offset")).max() == pytest.approx(0.25 * 2 * 2e-3)
    assert read_record(run.folder.scan).position_doubt > 1e-3


@pytest.mark.parametrize("period", [None, 40])
def test_the_shift_and_its_doubt_agree_with_the_scatter_of_many_trials(period):
    random, x = np.random.default_rng(1), np.arange(40.0)

    def row(shift):
        angle = 2 * np.pi * (x + shift) / 40
        field = np.exp(3 * (np.cos(angle - 3) - 1) + 9j * angle)
        return (field + 0.003 * random.normal(size=(1, 300, 40, 2)) @ [1, 1j]).transpose(2, 0, 1)

    shift, doubt = find_shift([row(0.31), row(-0.31), row(0.31)], np.full(300, 0.1), period)
    assert shift.mean() == pytest.approx(0.21, abs=3e-4)
    assert 0.5 < doubt.mean() / shift.std() < 3


def connect(run):
    return Connection(run.prepared.setup.range, run.plan.sweep, Control(), run.bench)


@pytest.mark.parametrize("driver", instruments.TRIGGERED)
def test_check_flies_a_few_pulses_and_puts_everything_back(tmp_path, driver):
    run = flown(tmp_path, "planar", driver, 0.1, 0.1)
    analyser = run.bench.devices["receiver"]
    analyser.perform(WIDE)
    before = state(with_defaults_set(analyser))
    with connect(run) as rig:
        here = rig.move(y="995 mm")
        assert list(rig.check_triggers()) == ["x", "y"]
        assert rig.positions() == here
    assert state(analyser) == before
    assert np.ptp(run.bench.axes["x"].extremes) < 0.1
    assert run.bench.axes["y"].extremes[1] < 1

    galil, pulses = run.bench.devices["galil"], iter(range(100))
    for output, said in (
        (lambda: next(pulses) != 2 and analyser.trigger(), "missed some"),
        (None, "no trigger pulse"),
    ):
        galil.compare_output = output
        with connect(run) as rig, pytest.raises(InstrumentError, match=f"along x.*{said}"):
            rig.check_triggers()
        assert state(analyser) == before | {"rf_on": False}


def test_rf_that_a_reading_turned_on_does_not_outlast_a_check_of_the_triggers(tmp_path):
    run = flown(tmp_path, "planar", "keysight-pna", 0.1, 0.1)
    with connect(run) as rig:
        rig.read()
        rig.check_triggers()
    assert not run.bench.devices["receiver"].rf_on


@pytest.mark.parametrize(
    ("range_", "said"),
    [
        ({"receiver": {"trigger_from": None}}, "trigger_from"),
        (instruments.receiver("librevna"), "takes no hardware trigger"),
        (
            {"keep_out": [{"name": "mast", "y": ["20 mm", "30 mm"], "chi": ["-1 deg", "1 deg"]}]},
            "mast",
        ),
    ],
)
def test_pulses_that_cannot_be_flown_are_refused_before_anything_moves(tmp_path, range_, said):
    job = write_job(tmp_path, range_=range_, scan={"centre": ["0 mm", "500 mm"]})
    with nfrange.connect(job, dry_run=True) as rig:
        moves = []
        rig._station.rig.start = lambda *leg: moves.append(leg)
        with pytest.raises(InputError, match=said):
            rig.check_triggers()
    assert not moves


@pytest.mark.parametrize("motion", ["continuous", "timed"])
def test_rows_that_all_go_one_way_say_that_their_lag_is_a_guess(tmp_path, motion):
    def said(**x):
        job = write_job(
            tmp_path, range_={"axes": {"x": x}}, scan={"motion": motion, "fast_axis": "x"}
        )
        return "lag_not_measured" in {notice.code for notice in prepare(job).plan.warnings}

    assert said(backlash="0.1 mm")
    assert not said()


def test_the_budget_holds_the_shift_of_rows_that_are_flown_one_way(tmp_path):
    def dry_run(name, motion):
        job = write_job(
            tmp_path / name,
            "spherical",
            {
                "tolerances": None,
                "axes": {"theta": {"backlash": "0.01 deg"}},
                "receiver": {"point_overhead": "15 ms"},
            },
            scan={"motion": motion, "fast_axis": "theta"},
            simulation={"antenna": "aperture", "point_overhead": "1 ms"},
        )
        return nfrange.run(job, tmp_path / name / "run", dry_run=True)

    flown, stepped = dry_run("flown", "continuous"), dry_run("stepped", "stepped")
    assert "position_doubt" not in [notice.code for notice in flown.scan.warnings]
    (found,), (true,) = flown.assess().results, stepped.assess().results
    assert "flown one way" in next(t.note for t in found.terms if t.name == "position_along")
    # The true delay is a tenth of the guess, so the error is nearly as large as the band allows.
    for name, cut in found.cuts.items():
        level, lower, upper = (np.array(cut[f"{x}_db"], float) for x in ("level", "lower", "upper"))
        error = np.abs(np.array(true.cuts[name]["level_db"], float) - level)
        flanks = (level > -15) & (level < -3)
        share = 2 * error[flanks] / (upper - lower)[flanks]
        assert 0.8 < np.median(share) < 1
