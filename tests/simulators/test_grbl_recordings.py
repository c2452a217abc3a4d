"""The simulator against sessions with real firmware that had switches and buttons."""

import json
import re

import pytest

from nfrange_simulators.positioners.grbl import Grbl, GrblHal
from tests.simulators.motion_rig import Rig, linear, rotary

BOARD = "$20=1 $22=1 $24=200 $25=3000 $26=20 $122=10 $130=810 $131=810"
HAL_BOARD = "$44=3 $45=0 $46=0"
ROTARY = "$113=3600 $123=100 $133=0"
G55 = "$10=0 G10L2P1X-400.1Y-300.3 G10L2P2X-123.456Y-77.7 G53G0X-23.7Y-1 G55"


def press(button):
    return lambda rig: rig.device.press(button)


def release(rig):
    rig.device.release()


def close_switch(rig):
    rig.axes["X"].stuck_switch = -1
    rig.axes["X"].on_limit(-1)


# What was sent before each recording began, and what was done to the machine at which time in it.
SESSIONS = {
    "grbl11h_hard_limit": (G55, {1.0: close_switch}),
    "grbl11h_hold_at_rest": ("G0X-156Y-156", {0.1: press("feed-hold")}),
    "grbl11h_hold_erases_lost_mark": ("G0X-10Y-10", {1.0: press("feed-hold")}),
    "grbl11h_homing": ("G0X-10Y0", {}),
    "grbl11h_homing_disabled": ("G0X0Y0 $22=0", {}),
    "grbl11h_leaving_switch": ("G0X-100 \x18 $X", {}),
    "grbl11h_soft_limit": ("$130=60", {}),
    "grbl11h_wpos_false_restart": (G55 + " S280851", {}),
    "grblhal_auto_report": ("$481=100 G0X0Y0", {}),
    "grblhal_door_at_rest": ("G0X-82.675Y-156", {0.1: press("door"), 2.1: release}),
    "grblhal_door_open_connect": ("", {0.0: press("door")}),
    "grblhal_estop": ("G1X-100F3600", {0.45: press("emergency-stop")}),
    "grblhal_hold_at_rest": (ROTARY + " G0X-82.675Y-156", {0.1: press("feed-hold")}),
    "grblhal_homing_axis_not_in_cycle": (ROTARY + " $20=0 G0A90 $20=1", {}),
    "grblhal_homing_required": ("$22=5", {0.9: close_switch}),
}
POWER_CUT = ("grblhal_auto_report", "grblhal_homing_axis_not_in_cycle")
SETTLED_S = 1000.0


def machine(name, before):
    fast = {"speed": "60 mm/s", "min": "-40 mm" if "leaving" in name else "-801 mm"}
    configs = dict.fromkeys("XY", linear(**fast, max="0 mm", tolerance="0.004 mm"))
    if hal := "grblhal" in name:
        configs["A"] = rotary(speed="500 deg/min", acceleration="10 deg/s^2")
    faults = [("controller-reset", SETTLED_S)] * (name in POWER_CUT)
    rig = Rig(GrblHal if hal else Grbl, configs, faults)
    lines = [*BOARD.split(), *HAL_BOARD.split() * hal, *["$133=200"] * hal, "$H", *before.split()]
    for line in lines:
        assert "error" not in rig.ask(line + "\n", 0.2 if line.startswith("G1X") else 20)
    if "estop" not in name:
        rig.wait(SETTLED_S - 0.001 - rig.timeline.now)
    return rig


def comparable(text):
    """The lines, without what depends on timing, or on how often a field is repeated."""
    text = re.sub(r"\|(Bf|FS|WCO|Ov|A|TLR|H):[^|>]*", "", text)
    text = re.sub(r"<(Run|Hold:1|Alarm)\|.Pos:[^|>]*", r"<\1", text)
    text = re.sub(r"\$10\d=.*", "steps", text)  # the simulated mechanics have their own
    return text.split()


@pytest.mark.parametrize("name", SESSIONS)
def test_the_simulator_answers_as_the_firmware_did(shared, name):
    path = shared / f"instruments/transcripts/{name}.jsonl"
    records = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
    before, events = SESSIONS[name]
    rig = machine(name, before)
    start_s, heard = rig.timeline.now, ""
    for time_s, event in events.items():
        rig.timeline.call_at(start_s + time_s, lambda event=event: event(rig))
    wire = [record for record in records if "tx" in record or "rx" in record]
    if "rx" in wire[0] and wire[0]["rx"].startswith(("<", "ok")):
        del wire[0]  # the answer to something from before the recording
    while "tx" in wire[-1]:
        wire.pop()
    for record in wire:
        heard += rig.wait(max(0.0, start_s + record["t"] - rig.timeline.now))
        if "tx" in record:
            heard += rig.ask(record["tx"], 0.001)
    recorded = "".join(record.get("rx", "") for record in wire)
    found, wanted = (comparable(text) for text in (heard + rig.wait(0.01), recorded))
    if name == "grblhal_auto_report":  # its clock ran fast, so only the rate is compared
        found = [line for line in found if line[0] == "<"]
        assert len(found) == pytest.approx(13, abs=1)
        found, wanted = set(found), set(wanted)
    assert found == wanted
