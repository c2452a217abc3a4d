"""The simulator against sessions with FluidNC built for a PC, and the driver against both."""

import json
import re

import pytest

from nfrange.errors import InstrumentError
from nfrange_simulators.positioners.fluidnc import FluidNc
from tests.acquisition.machines import Machine, at
from tests.simulators.motion_rig import Rig, linear


def recorded_machine(alarms):
    config = linear(speed="60 mm/s", min="-810 mm", max="0 mm", tolerance="0.004 mm")
    if not alarms:
        config = linear(speed="60 mm/s", min="-410 mm", max="400 mm", tolerance="0.004 mm")
    rig = Rig(FluidNc, dict.fromkeys("XY", config), [("controller-reset", 100.0)] * alarms)
    for letter in "xy":
        root = f"axes/{letter}/"
        rig.device.config |= {
            root + "soft_limits": str(alarms).lower(),
            root + "homing/cycle": str(int(alarms)),
            root + "homing/mpos_mm": "-1",
        }
    rig.ask("G0X-400Y-400\n" if alarms else "S781910\n", 101)
    return rig


def comparable(text):
    """The lines, without what depends on timing, or on the mechanics of the recorded machine."""
    text = re.sub(r"\|(FS|WCO|Ov):[^|>]*", "", text)
    # Its clock fell behind while it braked, and it had no switches to home to.
    text = re.sub(r"<Hold:.\|MPos:[5-7]\d\.[^>]*", "<braking", text)
    text = re.sub(r"<(Run|Alarm|Idle(?=\|MPos:[67]\d\.))\|MPos:[^>]*", r"<\1", text)
    text = text.replace("GC:G1", "GC:G0")  # which a reset in a dwell leaves
    return re.sub(r"(?m)^(\$(21|10\d|1\d2))=.*", r"\1", text).split("\n")


@pytest.mark.parametrize("name", ["fluidnc_connect_move_stop", "fluidnc_alarms"])
def test_the_simulator_answers_as_the_firmware_did(shared, name):
    path = shared / f"instruments/transcripts/{name}.jsonl"
    records = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
    rig, heard = recorded_machine("alarms" in name), ""
    start_s = rig.timeline.now
    for record in records:
        if "tx" in record:
            heard += rig.wait(max(0.0, start_s + record["t"] - rig.timeline.now))
            heard += rig.ask(record["tx"], 0.001)
    recorded = "".join(record.get("rx", "") for record in records)
    assert comparable(heard + rig.wait(0.01)) == comparable(recorded)


def test_it_is_known_by_name_and_grbl_is_not_taken_for_it(tmp_path):
    machine = Machine(tmp_path, "fluidnc")
    assert machine.check()["instruments"]["main"].startswith("FluidNC v4.0.4")
    machine.bench.devices["main"] = Machine(tmp_path / "other", "grblhal").device
    assert "is not FluidNC" in machine.check()["failures"][0]


@pytest.mark.parametrize(
    ("config", "kind", "said"),
    [
        ({"axes/y/soft_limits": "true"}, "failures", "hold y within -2000 to 0"),
        ({"macros/after_reset": "G0X0"}, "failures", "macro after_reset"),
        ({"stepping/idle_ms": "250"}, "warnings", "stepping/idle_ms=255"),
    ],
)
def test_check_reads_its_configuration(tmp_path, config, kind, said):
    machine = Machine(tmp_path, "fluidnc")
    machine.device.config |= {"axes/x/soft_limits": "true", "axes/x/homing/mpos_mm": "1000"}
    machine.home()
    assert machine.check()[kind] == []
    machine.device.config |= config
    (found,) = machine.check()[kind]
    assert said in found


@pytest.mark.parametrize("cycle", ["0", "-1"])
def test_an_axis_that_homing_does_not_move_is_not_homed(tmp_path, cycle):
    machine = Machine(tmp_path, "fluidnc")
    machine.device.config["axes/a/homing/cycle"] = cycle
    if cycle == "-1":  # homing makes it read 0 wherever it is, so earlier trust is void
        machine.trust("chi")
    machine.jog("chi", by=90.0)
    with pytest.raises(InstrumentError, match="chi is not homed"):
        machine.home()
    assert machine.homed() == {"x", "y"}


def test_a_limit_that_a_reset_unlocks_still_loses_the_position(tmp_path):
    machine = Machine(tmp_path, "fluidnc", faults=[at("limit", 0)])
    machine.device.config["start/must_home"] = "false"
    machine.home()
    with pytest.raises(InstrumentError, match="limit switch"):
        machine.jog("x", to=0.1)
    assert machine.homed() == set()
