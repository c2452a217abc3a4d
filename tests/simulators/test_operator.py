import pytest

from nfrange_simulators.positioners.operator import Operator
from tests.simulators.motion_rig import Rig, rotary


@pytest.mark.parametrize("target", [90, -0.5, 0])
def test_the_operator_turns_the_axis_and_then_answers(target):
    rig = Rig(Operator, {"hand": rotary(sign=-1)})
    assert rig.ask(f"Turn chi to {target} deg, then press Enter.\n", 9.9) == ""
    assert rig.where("hand") == -target
    assert rig.wait(0.2) == "\n"


def test_only_a_request_for_a_known_axis_is_answered():
    rig = Rig(Operator, {"chi": rotary(), "phi": rotary()})
    assert rig.ask("Scanning.\nTurn theta to 5 deg, then press Enter.\n", 20) == ""
    assert rig.ask("Turn phi to 5 deg, then press Enter.\n", 20) == "\n"
    assert (rig.where("chi"), rig.where("phi")) == (0, 5)


def test_a_request_that_is_repeated_in_mid_turn_is_answered_once_and_at_rest():
    rig = Rig(Operator, {"hand": rotary()})
    request = "Turn chi to 90 deg, then press Enter.\n"
    assert rig.ask(request, 4) + rig.ask(request, 9.9) == ""
    assert rig.where("hand") == pytest.approx(90)
    assert rig.wait(20) == "\n"
