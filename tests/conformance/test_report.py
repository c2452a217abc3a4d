"""`nfrange check --report`, and its replay."""

import contextlib
import dataclasses
import json

import pytest

from nfrange.conformance import replay, report, suite
from nfrange.errors import InputError
from nfrange.runs.wiring import virtual_wiring
from tests import instruments
from tests.acquisition.machines import Machine
from tests.jobs import nfrange, served, write_job

LAB = {"receiver": {"address": "TCPIP0::127.9.8.7::5025::SOCKET"}, "name": "Secret lab"}


@pytest.fixture
def reported(tmp_path, monkeypatch):
    """Makes the report of a machine whose wires lead to its simulators."""

    def make(machine, **within):
        @contextlib.contextmanager
        def wiring(range_, control):
            yield dataclasses.replace(virtual_wiring(machine.bench, control), virtual=False)

        for module in (report, suite):
            monkeypatch.setattr(module, "real_wiring", wiring)
        found = report.write_report(tmp_path / "job.toml", tmp_path / "report.json", within)
        return found, json.loads((tmp_path / "report.json").read_text(encoding="utf-8"))

    return make


def outcomes(found, instrument):
    return {c["name"]: c["result"] for c in found["conformance"] if c["instrument"] == instrument}


@pytest.mark.parametrize(
    ("positioner", "receiver"),
    [
        ("galil", "keysight-pna"),
        ("grblhal", "nanovna-v2"),
        ("marlin", "hp-8753"),
        ("zaber", "anritsu"),
    ],
)
def test_a_report_moves_nothing_and_replays(tmp_path, reported, positioner, receiver):
    machine = Machine(tmp_path, positioner, instruments.receiver(receiver))
    found, stored = reported(machine)
    assert {check["result"] for check in found["conformance"]} == {"passed"}
    assert all(check["traffic"] for check in stored["conformance"])
    assert all(axis.extremes == (0, 0) for axis in machine.bench.axes.values())
    assert stored["check"]["instruments"] == found["instruments"]
    assert bool(stored["check"]["signal"]) == (receiver not in ("hp-8753", "anritsu"))
    assert replay(tmp_path / "report.json") == stored["check"]


def test_a_replay_says_where_a_driver_departs_from_it(tmp_path, reported):
    reported(Machine(tmp_path, "galil"))
    path = tmp_path / "report.json"
    path.write_text(path.read_text().replace("OUTP ON", "OUTP 1"))
    with pytest.raises(AssertionError, match=r"receiver: .*OUTP ON.*OUTP 1"):
        replay(path)


def test_a_report_holds_no_secret_even_of_an_instrument_that_fails(tmp_path, reported):
    machine = Machine(tmp_path, "fluidnc", LAB)
    with (tmp_path / "range.toml").open("a") as file:
        file.write("# the door code is 4711\n")
    about = machine.device._system
    wifi = "[MSG:Mode=STA:SSID=Lab: wifi:Status=Connected:IP=127.4.5.6:MAC=AA-BB-CC-DD-EE-FF]"
    machine.device._system = lambda command: about(command) + [wifi] * (command == "I")

    def refuse():
        raise ConnectionRefusedError("127.9.8.7 refused")

    machine.bench.devices["receiver"].connect = refuse
    found, stored = reported(machine)
    assert "127.9.8.7" in found["failures"][-1]
    assert set(outcomes(found, "receiver").values()) == {"not run"}
    for secret in ("127.9.8.7", "Secret", "door code", "wifi", "127.4.5.6", "AA-BB", tmp_path.name):
        assert secret not in json.dumps(stored)
    assert replay(tmp_path / "report.json") == stored["check"]


def test_a_third_partys_password_is_hidden():
    text = '[controllers.a]\naddress = "terminal"\n[receiver]\naddress = "serial://COM7"\n'
    censor = report._Censor(text + 'options = { password = "hunter2" }')
    assert "hunter2" not in censor.range_text
    event = {"tx": "LOGIN hunter2\n", "error": "could not open port 'COM7'"}
    assert censor.clean(event) == {
        "tx": "LOGIN hidden\n",
        "error": "could not open port '127.0.0.1'",
    }


def test_only_the_axes_that_are_named_move_and_only_within_their_limits(tmp_path, reported):
    machine = Machine(tmp_path, "zaber")
    found, _ = reported(machine, x=("-200 mm", "200 mm"), frequency=("2 GHz", "3 GHz"))
    assert outcomes(found, "main")["stopping"] == outcomes(found, "receiver")["rf_off"] == "passed"
    low, high = machine.bench.axes["x"].extremes
    assert -0.2 <= low < high <= 0.2
    assert machine.bench.axes["y"].extremes == (0, 0)


def test_behind_extenders_the_band_is_the_antennas(tmp_path, reported):
    machine, seen = Machine(tmp_path, "galil", {"receiver": {"multiplier": 6}}), set()
    analyser = machine.bench.devices["receiver"]
    signal = analyser.signal
    analyser.signal = lambda t, f, *more: seen.update(f.tolist()) or signal(t, f, *more)
    found, _ = reported(machine, frequency=("2.4 GHz", "3 GHz"))
    assert outcomes(found, "receiver")["read_back"] == "passed"
    assert (min(seen), max(seen)) == (4e8, 5e8)


def test_a_persons_stop_ends_the_checks_that_move(tmp_path, reported):
    machine = Machine(tmp_path, "zaber", faults=[{"name": "panel-stop", "at": "0 s"}])
    found, _ = reported(machine, x=("-200 mm", "200 mm"))
    first, second, *rest = outcomes(found, "main").values()
    assert (first, second, set(rest)) == ("passed", "failed", {"not run"})


def test_an_axis_that_is_not_homed_is_not_moved(tmp_path, reported):
    machine = Machine(tmp_path, "galil")
    found, _ = reported(machine, x=("-200 mm", "200 mm"))
    assert set(outcomes(found, "galil").values()) == {"not run"}


def test_bad_input_is_refused_before_anything_is_opened(tmp_path):
    job = write_job(tmp_path)
    for out, within, said in (
        ("range.toml", {}, "not overwritten"),
        ("a.json", {"z": ("0 mm", "9 mm")}, "has no z"),
        ("a.json", {"x": ("0 mm", "9 m")}, "beyond"),
    ):
        with pytest.raises(InputError, match=said):
            report.write_report(job, tmp_path / out, within)


def test_the_command_reports_on_real_sockets(tmp_path):
    with served(write_job(tmp_path), 1) as job:
        done = nfrange("check", job.with_name("range.toml"), "--report", tmp_path / "r.json")
    assert "5 passed" in done.stderr
    stored = json.loads((tmp_path / "r.json").read_text(encoding="utf-8"))
    assert replay(tmp_path / "r.json") == stored["check"]
