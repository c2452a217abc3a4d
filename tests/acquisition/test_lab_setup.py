"""An analyser that the lab has set up: kept, recalled, behind extenders, or merely checked."""

import json
import re

import numpy as np
import pytest

import nfrange
from nfrange.errors import InputError, InstrumentError
from nfrange.runs import commission
from nfrange.runs.prepare import prepare
from nfrange.storage.scan_h5 import read_record
from tests import instruments
from tests.acquisition.machines import Machine, at
from tests.acquisition.test_scanning import STEERED, scan_error_db
from tests.jobs import Rehearsal, error_db, write_job

ANALYSERS = (*instruments.TRIGGERED, "copper-mountain")
TINY = {"antenna": {"aperture": ["20 mm", "20 mm"]}, "simulation": STEERED}
BAND = ["2.8 GHz", "2.9 GHz", "3 GHz"]
UNEVEN = ["2.5 GHz", "2.9 GHz", "3 GHz"]
CORRECTION = 2j
LAB = (
    "SENS1:FREQ:STAR {};STOP {};:SENS1:SWE:POIN {};:SENS1:BWID 300;:SOUR1:POW -7;"
    ":SENS1:AVER:COUN 8;:SENS1:AVER ON;:SENS1:CORR:STAT ON"
)
WIDE = LAB.format(2e9, 4e9, 11)
SECOND_CHANNEL = {
    "keysight-pna": "CALC2:PAR:DEF:EXT 'match','S22';:SENS2:SWE:MODE CONT",
    "rohde-schwarz": "CALC2:PAR:SDEF 'match','S22';:INIT2:CONT ON",
}
OFFSET = "SENS1:FOM ON;:SENS1:FOM:RANG2:COUP OFF"


def lab_run(folder, driver, commands="", setup="keep", hardware=None, scan=None, **tables):
    range_ = instruments.combine(instruments.receiver(driver), {"receiver": hardware or {}})
    tables = (
        TINY | {"receiver": {"setup": setup}, "scan": {"frequencies": BAND} | (scan or {})} | tables
    )
    run = Rehearsal(write_job(folder, range_=range_, **tables))
    analyser = run.bench.devices["receiver"]
    analyser.correction = CORRECTION
    if commands:
        analyser.perform(commands)
    return run, analyser


def settings(run):
    return json.loads(read_record(run.folder.scan).attributes["receiver_settings"])


def plain(value):
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return plain(list(vars(value).values())) if hasattr(value, "__dict__") else value


def state(analyser):
    """Every setting that the simulator holds, and not only those that the driver knows of."""
    found = {
        name: value
        for name, value in vars(analyser).items()
        if isinstance(value, str | int | float | complex) and not name.startswith("_")
    }
    found |= analyser.kept
    channels = getattr(analyser, "channels", None) or {1: analyser.channel}
    for number, channel in channels.items():
        channel.sweeper.setup  # noqa: B018  (which derives some of them)
        own = vars(channel).keys() - {"sweeper", "hardware", "_receiver"}
        found |= {(number, name): plain(getattr(channel, name)) for name in own}
        found[number] = channel.sweeper.remaining, channel.sweeper.source
    return found


def with_defaults_set(analyser):
    """A setting that is put back to its default is then no new entry of `kept`."""
    for notation in list(analyser._commands):
        handler = analyser._commands[notation].handler
        if "keep.<locals>.<lambda>" in getattr(handler, "__qualname__", ""):
            suffixes = (1,) * notation.count("#")
            default = handler(type("Call", (), {"suffixes": suffixes}))
            analyser.kept.setdefault((notation[:-1], suffixes), default)
    return analyser


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    run, _ = lab_run(tmp_path_factory.mktemp("raw"), "keysight-pna", WIDE, "preset")
    assert "calibrated" not in settings(run.measure())
    return run.stored("values")


@pytest.mark.parametrize("driver", ANALYSERS)
def test_a_kept_calibration_is_in_the_readings_and_outlasts_a_lost_link(tmp_path, raw, driver):
    faulty = STEERED | {"faults": [at("dropped-link", 30, "receiver")]}
    lab = ";:".join([WIDE, SECOND_CHANNEL.get(driver, "DISP:WIND2:ACT")])
    run, analyser = lab_run(tmp_path, driver, lab, simulation=faulty)
    run.measure()
    assert analyser.faults.struck
    assert len(analyser.presets) == 1
    assert error_db(run.stored("values"), CORRECTION * raw) < -100
    assert settings(run)["calibrated"] is True
    assert not analyser.rf_on
    assert driver not in SECOND_CHANNEL or not analyser.channels[2].sweeper.remaining


@pytest.mark.parametrize(
    ("driver", "columns"), [("keysight-pna", 1), ("keysight-ena", 1), ("rohde-schwarz", 3)]
)
def test_so_it_is_on_the_fly_where_a_row_needs_no_segment_table(tmp_path, driver, columns):
    scan = {"motion": "continuous", "frequencies": BAND[-columns:]}
    kept, preset = (
        lab_run(tmp_path / setup, driver, WIDE, setup, scan=scan)[0].measure().stored("values")
        for setup in ("keep", "preset")
    )
    assert error_db(kept, CORRECTION * preset) < -100


@pytest.mark.parametrize("driver", ANALYSERS)
def test_frequencies_beyond_the_calibration_are_refused_and_it_stays_on(tmp_path, driver):
    run, analyser = lab_run(tmp_path, driver, LAB.format(1e9, 2e9, 11))
    before = state(with_defaults_set(analyser))
    with pytest.raises(InstrumentError, match=r"calibration off\. It sweeps 1 GHz to 2 GHz in 11"):
        run.measure()
    assert state(analyser) == before | {"rf_on": False}
    assert run.bench.axes["x"].extremes == (0, 0)


def test_an_analyser_that_loses_its_set_up_in_mid_scan_stops_it_and_its_resumption(tmp_path):
    run, pna = lab_run(tmp_path, "keysight-pna", WIDE)
    run.bench.timeline.call_at(30, pna.reset)
    with pytest.raises(InstrumentError, match="other settings"):
        run.measure()
    with pytest.raises(InstrumentError, match="calibrated is False, and was True"):
        run.measure()


@pytest.mark.parametrize("motion", ["stepped", "continuous"])
def test_an_n5264b_is_used_with_its_frequency_offset_and_its_source(tmp_path, raw, motion):
    lab = f"SENS1:FREQ:STAR 2.8e9;STOP 3e9;:SENS1:SWE:POIN 3;:SOUR1:POW -7;:{OFFSET}"
    scan = {"motion": motion}
    run, pna = lab_run(tmp_path, "keysight-pna", lab, hardware={"parameter": "A/R,1"}, scan=scan)
    pna.identity = "Keysight Technologies,N5264B,MY1,A.13.95.09"
    assert scan_error_db(run.measure()) < -55
    assert pna.perform("SENS1:FOM?;:SOUR1:POW?") == ["1", pna.spell(-7.0)]
    assert settings(run)["frequency_offset"] is True
    assert settings(run)["power_dbm"] is None


@pytest.mark.parametrize(
    ("driver", "lab", "hardware", "scan", "said"),
    [
        ("keysight-pna", OFFSET, {}, {}, "not coupled to the primary"),
        ("keysight-pna", "", {"parameter": "A/R,5"}, {}, "external source is set to 13 dBm"),
        ("keysight-pna", "SENS1:SEGM:POW:CONT ON", {}, {}, "a power for each segment"),
        ("keysight-ena", "SOUR1:POW:PORT:COUP OFF", {}, {}, "a power for each port"),
        ("rohde-schwarz", "SOUR1:POW:SLOP 2", {}, {}, "a power slope"),
        ("keysight-pna", WIDE, {}, {"motion": "continuous"}, "ahead of the calibration"),
        ("keysight-ena", WIDE, {}, {"motion": "continuous"}, "another segment table"),
        ("keysight-ena", "CALC1:PAR1:DEF S22", {}, {"motion": "continuous"}, "one source port"),
        ("keysight-pna", "CALC1:PAR:EXT 'a','S11'", {}, {"motion": "continuous"}, "other traces"),
    ],
)
def test_a_set_up_that_would_spoil_the_scan_is_refused(tmp_path, driver, lab, hardware, scan, said):
    run, analyser = lab_run(tmp_path, driver, lab, hardware=hardware, scan=scan)
    analyser.channels[1].power_dbm = 13.0 if hardware else 0.0
    with pytest.raises(InstrumentError, match=said):
        run.measure()
    assert not analyser.rf_on
    assert not run.folder.scan.exists() or not run.stored("done").any()


@pytest.mark.parametrize("driver", ANALYSERS)
def test_a_recalled_state_is_in_the_readings(tmp_path, raw, driver):
    hardware = {"options": {"fifo": None, "allow_preset_power": driver != "keysight-pna"}}
    run, analyser = lab_run(tmp_path, driver, setup={"recall": r"D:\a b.sta"}, hardware=hardware)
    analyser.saved_states = {"other.sta": ""}
    with pytest.raises(InstrumentError, match=r"could not recall.*not found"):
        run.measure()
    analyser.saved_states = {r"D:\a b.sta": WIDE}
    assert error_db(run.measure().stored("values"), CORRECTION * raw) < -100
    assert analyser.presets[1:] == (None if driver == "keysight-pna" else -7,)


@pytest.mark.parametrize(
    ("driver", "setup", "said"),
    [
        ("rohde-schwarz", {"recall": "a.znx"}, "may turn RF on as it recalls"),
        ("librevna", "keep", 'cannot keep a set-up. Use "preset"'),
        ("nanovna", {"recall": "1"}, "cannot recall"),
        ("keysight-pna", {"recall": "a';:OUTP ON"}, "no quote or semicolon"),
        ("keysight-pna", "kept", 'Write "preset", "keep"'),
        ("keysight-pna", {"recall": ""}, "is not a set-up"),
        ("keysight-pna", ["keep"], "is not a set-up"),
    ],
)
def test_a_set_up_that_cannot_be_had_is_refused_in_planning(tmp_path, driver, setup, said):
    range_ = instruments.combine(instruments.receiver(driver), {"receiver": {"setup": setup}})
    job = write_job(tmp_path, range_=range_)
    with pytest.raises(InputError, match=said):
        prepare(job)
    with pytest.raises(InputError, match=said):
        commission.load_bench(job.with_name("range.toml"))


@pytest.mark.parametrize("frequencies", [BAND[:1], BAND, UNEVEN], ids=["one", "even", "uneven"])
@pytest.mark.parametrize("setup", ["preset", "keep"])
@pytest.mark.parametrize("driver", ANALYSERS)
def test_check_leaves_an_analyser_as_it_found_it(tmp_path, driver, setup, frequencies):
    machine = Machine(
        tmp_path, "galil", instruments.receiver(driver), {"receiver": {"setup": setup}}
    )
    machine.sweep = prepare(
        write_job(
            tmp_path,
            range_=instruments.combine(
                instruments.receiver(driver), {"receiver": {"setup": setup}}
            ),
            scan={"frequencies": frequencies},
        )
    ).plan.sweep
    analyser = machine.bench.devices["receiver"]
    analyser.signal = lambda time_s, frequency_hz, *_: frequency_hz / 1e10 + 0j
    analyser.correction = CORRECTION
    analyser.perform(";:".join([WIDE, SECOND_CHANNEL.get(driver, "DISP:WIND2:ACT")]))
    before = state(with_defaults_set(analyser))
    found = machine.check()
    assert [failure for failure in found["failures"] if "homed" not in failure] == []
    assert state(analyser) == before
    gain = abs(CORRECTION) if setup == "keep" else 1
    levels_db = 20 * np.log10(gain * np.array(machine.sweep.frequency_hz) / 1e10)
    assert [entry["level_db"] for entry in found["signal"]] == pytest.approx(levels_db, abs=1e-4)


def test_check_leaves_the_small_analysers_as_it_found_them(tmp_path):
    machine = Machine(tmp_path, "galil", instruments.receiver("librevna"))
    libre = machine.bench.devices["receiver"]
    libre.perform("VNA:SWEEPTYPE LOG;:VNA:ACQ:AVG 4;:VNA:STIM:LVL -22;:VNA:FREQ:START 4e9")
    libre._correction = CORRECTION
    before = state(with_defaults_set(libre))
    assert machine.check()["signal"]
    assert (state(libre), libre._correction) == (before, CORRECTION)

    machine = Machine(tmp_path, "galil", instruments.receiver("nanovna"))
    nano = machine.bench.devices["receiver"]
    nano._count, nano._power, nano._stop_hz = 132, 1, 4 * 10**9
    before = nano._describe().frequency_hz.tolist(), nano._count, nano._power
    assert machine.check()["signal"]
    assert (nano._describe().frequency_hz.tolist(), nano._count, nano._power) == before
    assert nano._sweeper.remaining == np.inf


@pytest.mark.parametrize("driver", ["anritsu", "hp-8753"])
def test_check_does_not_preset_an_analyser_that_it_could_not_put_back(tmp_path, driver):
    machine, sent = Machine(tmp_path, "galil", instruments.receiver(driver)), []
    machine.home()
    analyser = machine.bench.devices["receiver"]
    receive = analyser.receive
    analyser.receive = lambda link, data: (sent.append(data), receive(link, data))
    found = machine.check()
    assert not re.search(rb"RST|PRES|HOLD|SOUP|POW", b"".join(sent))
    assert (found["failures"], found["signal"]) == ([], [])
    assert "receiver" in found["instruments"]
    assert "signal was not read" in found["warnings"][-1]


@pytest.mark.parametrize("trouble", ["a lost link", "too much power"])
def test_check_puts_all_back_but_rf_after(tmp_path, trouble):
    faults = [at("torn-block", 0, "receiver", times=6)] * (trouble == "a lost link")
    limit = {"receiver": {"max_power": "-10 dBm", "power": "-10 dBm"}} if not faults else {}
    machine = Machine(tmp_path, "galil", limit, faults=faults)
    pna = machine.bench.devices["receiver"]
    pna.perform(WIDE)
    before = state(with_defaults_set(pna))
    assert bool(machine.check()["signal"]) != bool(faults)
    assert state(pna) == before | {"rf_on": False}


def test_a_setting_that_is_not_taken_back_is_named_and_holds_up_no_other(tmp_path):
    machine = Machine(tmp_path, "galil")
    pna = machine.bench.devices["receiver"]
    pna.perform(WIDE)
    pna.channels[1].power_dbm = -99.0
    before = state(with_defaults_set(pna))
    assert "would not take back 'SOUR1:POW1 -9.9" in machine.check()["failures"][-1]
    assert state(pna) == before | {"rf_on": False, (1, "power_dbm"): 0, "event_status": 16}


def test_check_of_a_range_file_reads_the_sweep_that_is_there_and_recalls_nothing(tmp_path):
    machine = Machine(tmp_path, "galil", {"receiver": {"setup": {"recall": "a.csa"}}})
    machine.sweep = commission.load_bench(tmp_path / "range.toml")[1]
    pna = machine.bench.devices["receiver"]
    pna.perform(f"{LAB.format(2.9e9, 3e9, 2)};:{OFFSET}")
    found = machine.check()
    assert [entry["frequency_hz"] for entry in found["signal"]] == [2.9e9, 3e9]
    assert "a run recalls a.csa" in found["warnings"][-1]
    assert len(pna.presets) == 1


@pytest.mark.parametrize(
    ("driver", "motion"), [("keysight-pna", "continuous"), ("nanovna-v2", "stepped")]
)
def test_extenders_multiply_the_frequency(tmp_path, driver, motion):
    scan = {"motion": motion}
    run, analyser = lab_run(tmp_path, driver, "", "preset", {"multiplier": 6}, scan)
    signal, seen = analyser.signal, set()
    analyser.signal = lambda t, f, *more: seen.update(f.tolist()) or signal(t, f, *more)
    assert scan_error_db(run.measure()) < -55
    assert run.stored("frequency_hz") == pytest.approx([2.8e9, 2.9e9, 3e9], abs=12)
    assert max(seen) == pytest.approx(5e8)
    assert np.isnan(run.stored("reference/compression_db")).all()


def test_linearity_is_refused_behind_extenders(tmp_path):
    job = write_job(tmp_path, range_={"receiver": {"multiplier": 6}})
    with pytest.raises(InputError, match="does not follow the source's power"):
        nfrange.linearity(job, tmp_path / "linearity.csv", dry_run=True)
    assert not (tmp_path / "linearity.csv").exists()
