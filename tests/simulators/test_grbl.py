import json
import re

import numpy as np
import pytest

from nfrange_simulators.positioners.grbl import Grbl, GrblHal
from tests.simulators.motion_rig import Rig, linear, rotary

both = pytest.mark.parametrize("firmware", [Grbl, GrblHal])


def scanner(firmware, *faults, **changes):
    return Rig(firmware, {"X": linear(**changes), "Y": linear(**changes)}, faults)


def state(rig):
    name, position = rig.ask("?")[1:].split("|")[:2]
    return name, [float(value) for value in position[5:].split(",")]


def as_recorded(firmware, faults):
    """A board with the settings of a blank EEPROM."""
    slow = {"speed": "500 mm/min", "acceleration": "10 mm/s^2", "min": "-100 mm", "max": "100 mm"}
    configs = dict.fromkeys("XYZ", linear(**slow))
    if firmware is GrblHal:
        configs["A"] = rotary(**{key: value.replace("mm", "deg") for key, value in slow.items()})
    rig = Rig(firmware, configs, faults)
    settings = ["$1=25", "$21=0", "$22=0", *["$46=0"] * (firmware is GrblHal)]
    assert rig.ask("\n".join(settings) + "\n") == "ok\r\n" * len(settings)
    return rig


def exchanges(path):
    """What was sent and when, with all that came back before the next."""
    found = []
    for record in map(json.loads, path.read_text(encoding="utf-8").splitlines()):
        if "tx" in record:
            found.append([record["tx"], record["t"], ""])
        elif "rx" in record and found:
            found[-1][2] += record["rx"]
    return found


def comparable(text, positions):
    """Without what depends on timing, or on the recording's switch inputs."""
    text = re.sub(r"\|(Pn|Bf|WCO|Ov|A|TLR|H):[^|>]*", "", text)
    text = re.sub(r"ES,|(?<=SIGNALS:D)E|\$484=1\r\n", "", text)  # it had no emergency stop
    text = re.sub(r"<(Run|Jog|Hold:\d)\|[^>]*>", r"<\1>", text)
    return text if positions else re.sub(r"MPos:[^|]*", "", text)


def replay(rig, path, positions):
    """The recorded times mean nothing, so wait only where the firmware had come to rest."""
    for sent, _, recorded in exchanges(path):
        if sent == "?" and recorded.startswith(("<Idle", "<Hold:0", "ALARM:9")):
            reply = rig.wait(30) + (rig.ask(sent) if recorded[0] == "<" else "")
        elif re.search("ALARM:[12]", recorded) or (sent == "G4 P0\n" and recorded == "ok\r\n"):
            reply = rig.ask(sent, 30)
        else:
            reply = rig.ask(
                sent, 0.3 if re.match(r"G1 X\d+ F300\n$|G1 X0 F|\$J|~", sent) else 0.005
            )
        assert comparable(reply, positions) == comparable(recorded, positions), (path.name, sent)


@pytest.mark.parametrize(
    ("firmware", "sessions", "faults"),
    [
        (Grbl, "connect setup move coords stop errors limits", [("homing-fails", 0)]),
        (Grbl, "barrier", []),
        (GrblHal, "connect setup move coords stop errors", []),
        (GrblHal, "limits", [("limit", 0)]),
    ],
)
def test_the_recorded_firmware_exchanges(shared, firmware, sessions, faults):
    rig = as_recorded(firmware, faults)
    for name in sessions.split():
        file = f"{'grbl11h' if firmware is Grbl else 'grblhal'}_{name}.jsonl"
        exact = name in ("connect", "setup", "move", "coords")
        replay(rig, shared / "instruments/transcripts" / file, positions=exact)


def test_offset_and_overrides_come_in_the_recorded_reports(shared):
    rig = as_recorded(Grbl, [])
    expected, seen = [], []
    for name in ("setup", "move", "coords"):
        for sent, _, recorded in exchanges(
            shared / f"instruments/transcripts/grbl11h_{name}.jsonl"
        ):
            rig.wait(30 if sent == "?" and recorded.startswith("<Idle") else 0)
            reply = rig.ask(sent, 30 if sent == "G4 P0\n" else 0.005)
            expected.append(re.findall(r"(?:WCO|Ov):[^|>]*", recorded))
            seen.append(re.findall(r"(?:WCO|Ov):[^|>]*", reply))
    assert seen == expected


@both
def test_axes_keep_to_a_line_at_the_slower_ones_limits(firmware):
    rig = scanner(firmware)
    assert rig.ask("G53 G1 X200 Y-100 F99999\nG4 P0\n", 2.49) == "ok\r\n"
    assert rig.wait(0.02) == "ok\r\n"
    times = np.linspace(0, 2.5, 40)
    x, y = (rig.axes[letter].true_position(times) for letter in "XY")
    np.testing.assert_allclose(x, -2 * y, atol=1e-12)
    assert x[-1] == pytest.approx(0.2)


@both
def test_a_reset_while_held_gives_a_false_ok_and_keeps_the_position(firmware):
    rig = scanner(firmware)
    rig.ask("G1 X500 F6000\nG4 P0\n", 1)
    rig.ask("!", 1)
    assert rig.ask("\x18").startswith("ok\r\n\r\nGrbl")
    name, position = state(rig)
    assert name == "Idle"
    assert position[0] == pytest.approx(1000 * rig.where("X"), abs=0.002)
    assert 90 < position[0] < 110


@both
def test_a_cancelled_jog_leaves_other_moves_where_it_stopped(firmware):
    rig = scanner(firmware)
    rig.ask("$J=G53 X500 F6000\n", 1)
    rig.ask("\x85", 1)
    stopped = rig.where("X")
    rig.ask("G0 Y10\n", 9)
    assert (rig.where("X"), rig.where("Y")) == pytest.approx((stopped, 0.01), abs=4e-6)


@pytest.mark.parametrize(
    ("firmware", "fault", "sign"),
    [
        (Grbl, "limit", "ALARM:1\r"),
        (Grbl, "emergency-stop", "ALARM:3"),
        (Grbl, "false-alarm", "ALARM:1\r"),
        (Grbl, "controller-reset", "Grbl 1.1h"),
        (GrblHal, "limit", "ALARM:1\r"),
        (GrblHal, "emergency-stop", "ALARM:10"),
        (GrblHal, "following-error", "ALARM:17"),
        (GrblHal, "controller-reset", "ALARM:11"),
    ],
)
def test_an_alarm_spoils_the_position_until_homed(firmware, fault, sign):
    rig = scanner(firmware, (fault, 0 if fault in firmware.move_faults else 1))
    assert sign in rig.ask("G0 X200\n", 5)
    rig.device.release()
    rig.ask("\x18")
    name, position = state(rig)
    assert name == "Alarm"
    assert abs(position[0] - 1000 * rig.where("X")) > 0.5
    assert rig.ask("G0 X200\n") == "error:9\r\n"
    assert (rig.ask("$H\n", 30) + rig.ask("G0 X200\n", 9)).endswith("ok\r\n" * 2)
    assert rig.where("X") == pytest.approx(0.2)


def test_a_real_switch_silences_it_until_reset():
    rig = scanner(Grbl)
    assert rig.ask("G0 X2000\n", 30) == "ok\r\nALARM:1\r\n[MSG:Reset to continue]\r\n"
    assert rig.ask("?$X\n", 1) == ""
    assert rig.axes["X"].extremes == pytest.approx((0, 1.01))


@both
def test_a_stall_leaves_no_trace(firmware):
    rig = scanner(firmware, ("stall", 0))
    assert rig.ask("G0 X200\nG4 P0\n", 5) == "ok\r\n" * 2
    assert state(rig) == ("Idle", [200, 0, 0])
    assert rig.where("X") == pytest.approx(0.1)


def test_homing_a_negative_travel_ends_off_the_switch():
    rig = scanner(Grbl, max="0 mm")
    assert rig.ask("$HX\n") == "error:3\r\n"
    assert rig.ask("$H\n") + rig.ask("?") == ""
    assert rig.wait(5) == "ok\r\n"
    assert state(rig) == ("Idle", [-1, -1, 0])


@both
def test_false_idle_and_a_jog_that_outlives_its_cancel(firmware):
    rig = scanner(firmware, ("false-idle", 0), ("jog-survives-cancel", 0))
    assert rig.ask("G0 X10\nG4 P0\n", 0.2) == "ok\r\n"
    assert state(rig) == ("Idle", [0, 0, 0])
    assert rig.wait(5) == "ok\r\n"
    rig.ask("$J=G53 X50 F6000\n", 0.1)
    rig.ask("\x85", 5)
    assert rig.where("X") == pytest.approx(0.05)


@pytest.mark.parametrize(("fault", "y_m"), [("reset-on-open", 0.1), ("axis-falls", 0.06)])
def test_opening_the_port_may_reboot_it(fault, y_m):
    rig = scanner(Grbl, (fault, 1))
    rig.ask("G0 Y100\n", 5)
    rig.reconnect()
    assert "Grbl 1.1h" in rig.wait(1)
    assert state(rig) == ("Alarm", [0, 0, 0])
    assert rig.where("Y") == pytest.approx(y_m)


def test_the_faults_of_grblhal_alone():
    rig = Rig(GrblHal, {"A": rotary()}, [("stale-error", 0), ("inch-rotary-feed", 0)])
    assert rig.ask("G20\nG20\n\nG20\n") == "error:20\r\nerror:20\r\nok\r\nok\r\n"
    rig.ask("G1 A10 F6\n", 5)
    assert rig.where("A") == pytest.approx(10)


def test_a_full_planner_holds_back_the_ok():
    rig = scanner(Grbl)
    assert rig.ask("G91\n" + "X9\n" * 16) == "ok\r\n" * 16
    assert rig.wait(30) == "ok\r\n"
    assert rig.where("X") == pytest.approx(0.144)


@both
def test_the_spindle_speed_is_reported_with_the_spindle_off_until_a_reset(firmware):
    rig = scanner(firmware)
    assert rig.ask("M5 S123451\n") == "ok\r\n"
    assert rig.ask("G21\n") == "ok\r\n"
    assert rig.ask("S7 G1 X1\n") == "error:22\r\n"
    assert re.search(r" M5 .* S123451\.?]", rig.ask("$G\n"))
    rig.ask("\x18", 1)
    assert re.search(r" S0\.?]", rig.ask("$G\n"))
