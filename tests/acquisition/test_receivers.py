"""The receivers as they really are: their presets, firmware, stale traces and trigger inputs."""

import dataclasses
import itertools

import numpy as np
import pytest

from nfrange.errors import InstrumentError
from tests import instruments
from tests.acquisition.machines import Machine, at
from tests.acquisition.test_unattended import STEERED, rehearsal, values
from tests.jobs import Rehearsal, error_db, write_job

NOISY = {"noise": "-145 dBm"}
AMPLIFIED = {"receiver": {"max_power": "-20 dBm", "power": "-25 dBm"}}


@pytest.mark.parametrize("preference", ["ON", "AUTO"])
def test_a_pna_is_preset_with_rf_off_and_keeps_its_preference(tmp_path, preference):
    faults = [at("dropped-link", time_s, "receiver") for time_s in (0.0025, 60)]
    run = rehearsal(tmp_path, *faults, range_=AMPLIFIED)
    pna = run.bench.devices["receiver"]
    pna.preset_power = preference
    run.measure()
    assert len(pna.faults.struck) == 2
    assert set(pna.presets[1:]) == {None}
    assert pna.preset_power == preference


@pytest.mark.parametrize("driver", [*instruments.TRIGGERED, "copper-mountain"])
def test_a_run_presets_once(tmp_path, driver):
    run = rehearsal(tmp_path, range_=instruments.receiver(driver)).measure()
    assert np.isfinite(run.stored("reference/compression_db")).all()  # which changed the power
    assert len(run.bench.devices["receiver"].presets[1:]) == 1


@pytest.mark.parametrize("driver", ["keysight-ena", "rohde-schwarz", "copper-mountain", "librevna"])
def test_a_preset_that_would_pass_max_power_is_refused_unless_allowed(tmp_path, driver):
    machine = Machine(tmp_path, "galil", instruments.receiver(driver), AMPLIFIED)
    assert "above max_power" in machine.check()["failures"][-1]
    assert len(getattr(machine.bench.devices["receiver"], "presets", [0])) == 1
    allowed = {"receiver": {"options": {"fifo": None, "allow_preset_power": True}}}
    machine = Machine(tmp_path, "galil", instruments.receiver(driver), AMPLIFIED, allowed)
    assert machine.check()["signal"]


@pytest.mark.parametrize("motion", ["stepped", "continuous"])
def test_older_pna_firmware_gives_the_same_scan(tmp_path, motion):
    tables = {"scan": {"frequencies": ["2.9 GHz", "3 GHz"], "motion": motion}}
    tables["range_"] = {"dual_port": {"parameters": ["S21", "S31"]}}
    tables["antenna"] = {"aperture": ["20 mm", "20 mm"]}
    new, old = (Rehearsal(write_job(tmp_path / name, **tables)) for name in ("new", "old"))
    old.bench.devices["receiver"].identity = "Agilent Technologies,E8363C,MY1,A.09.80.20"
    assert error_db(values(old.measure()), values(new.measure())) < -100


@pytest.mark.parametrize(
    ("identity", "said"),
    [
        ("Keysight Technologies,N5264B,MY1,A.13.95.09", 'setup = "keep"'),
        ("Agilent Technologies,E8362B,MY1,A.07.50.67", "firmware A.09.00 or later"),
    ],
)
def test_a_pna_that_cannot_work_is_refused_by_name(tmp_path, identity, said):
    machine = Machine(tmp_path, "galil")
    pna = machine.bench.devices["receiver"]
    pna.identity = identity
    assert said in machine.check()["failures"][-1]
    assert len(pna.presets) == 1


def test_an_unknown_query_is_explained_by_the_error_queue(tmp_path):
    machine = Machine(tmp_path, "galil", {"receiver": {"power": "-25 dBm"}})
    pna = machine.bench.devices["receiver"]
    pna.knows = lambda notation: "SDATA" not in notation and "PREF" not in notation
    assert "-113" in (failure := machine.check()["failures"][-1])
    assert "SDATA" in failure
    assert "firmware" in failure


def test_a_pna_with_no_preference_for_its_preset_counts_as_turning_rf_on(tmp_path):
    machine = Machine(tmp_path, "galil", AMPLIFIED)
    machine.bench.devices["receiver"].knows = lambda notation: "PREF" not in notation
    assert "above max_power" in machine.check()["failures"][-1]


def test_a_librevna_averages_distinct_raw_sweeps_that_all_follow_the_call(tmp_path):
    machine = Machine(tmp_path, "galil", instruments.receiver("librevna"))
    device, starts_s = machine.bench.devices["receiver"], []

    def signal(time_s, frequency_hz, parameter, *settings):
        starts_s.extend([time_s[0]] * (parameter == "S21"))
        return time_s + 0j

    device.signal, device.default_calibration = signal, 0.5
    slow = {"frequency_hz": tuple(np.linspace(2e9, 3e9, 11)), "if_bandwidth_hz": 100.0}
    with machine.station() as station:
        station.connect_one("receiver")
        station.configure(dataclasses.replace(machine.sweep, **slow, averages=4, power_dbm=-10.0))
        called_s = machine.timeline.now
        starts_s.clear()
        first = station.receiver.measure()[0, 0]
        assert machine.timeline.now - called_s < 0.5
    assert len(starts_s) == 4
    assert min(starts_s) > called_s
    assert first == pytest.approx(np.mean(starts_s), rel=1e-5)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return values(rehearsal(tmp_path_factory.mktemp("clean")).measure())


@pytest.mark.parametrize(
    ("driver", "times", "averages"),
    [(driver, 7, 1) for driver in instruments.RECEIVERS]
    + [("keysight-pna", 3, 1), ("keysight-pna", 20, 3)],
)
def test_a_receiver_that_stays_one_sweep_behind_stores_nothing_wrong(
    tmp_path, clean, driver, times, averages
):
    run = rehearsal(
        tmp_path,
        at("stale-data", 60, times=times),
        simulation=NOISY,
        range_=instruments.receiver(driver),
        receiver={"averages": averages},
    ).measure()
    assert len(run.bench.faults["receiver"].struck) == times
    assert error_db(values(run), clean) < -70


@pytest.mark.parametrize("frequencies", [["3 GHz"], ["2.9 GHz", "3 GHz"]])
@pytest.mark.parametrize("driver", instruments.TRIGGERED)
def test_nor_does_one_that_stays_a_row_behind(tmp_path, driver, frequencies):
    def scan(name, *faults):
        tables = {"scan": {"motion": "continuous", "frequencies": frequencies}}
        tables["simulation"] = STEERED | NOISY | {"faults": list(faults)}
        job = write_job(tmp_path / name, range_=instruments.receiver(driver), **tables)
        return values(Rehearsal(job).measure())

    assert error_db(scan("stale", at("stale-data", 40, times=5)), scan("clean")) < -70


@pytest.mark.parametrize("driver", instruments.TRIGGERED)
def test_no_pulse_is_told_from_missed_ones(tmp_path, driver):
    range_ = instruments.receiver(driver)
    deaf = rehearsal(tmp_path / "deaf", motion="continuous", range_=range_)
    deaf.bench.devices["galil"].compare_output = None
    with pytest.raises(InstrumentError, match=r"no trigger pulse.*pulse stretcher") as caught:
        deaf.measure()
    assert "tried" not in str(caught.value)

    slow = rehearsal(tmp_path / "slow", motion="continuous", range_=range_, watch={"retries": 1})
    galil, count = slow.bench.devices["galil"], itertools.count()
    trigger = galil.compare_output
    galil.compare_output = lambda: next(count) % 3 and trigger()
    with pytest.raises(InstrumentError, match=r"missed some.*raise sweep_overhead"):
        slow.measure()


@pytest.mark.parametrize(
    ("driver", "query"),
    [
        ("keysight-pna", "TRIG:SLOP?"),
        ("keysight-ena", "TRIG:EXT:SLOP?"),
        ("rohde-schwarz", "TRIG1:SLOP?"),
    ],
)
def test_the_trigger_slope_is_an_option(tmp_path, driver, query):
    falling = {"receiver": {"options": {"fifo": None, "trigger_slope": "falling"}}}
    machine = Machine(tmp_path, "galil", instruments.receiver(driver), falling)
    with machine.station() as station:
        station.connect_one("receiver")
        station.configure(machine.sweep)
        station.receiver.arm_row(5)
        station.receiver.link.write(f"{query}\n".encode())
        assert station.receiver.link.read_until(b"\n").startswith(b"NEG")


def test_a_servo_that_overshoots_does_not_fire_the_last_pulse(tmp_path, caplog):
    run = rehearsal(tmp_path, motion="continuous").measure()
    assert "trigger" not in caplog.text
    fly = run.plan.fly
    course = fly.traverse(forward=True)
    machine = Machine(tmp_path, "galil")
    machine.jog("x", by=course.stop)
    overshoot = machine.bench.axes["x"].extremes[1] - course.stop
    assert 2 * fly.clearance < overshoot == pytest.approx(1e-4, rel=0.03)
