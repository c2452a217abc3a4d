"""A person's stop is final, on every controller, whatever happens to the link."""

import pytest

from nfrange.acquisition import position
from nfrange.errors import InstrumentError, MotionError
from tests import instruments
from tests.acquisition.machines import Machine, at

GRBLS = ("grbl", "grblhal", "fluidnc")
BUTTONS = [
    *((driver, "emergency-stop") for driver in instruments.POSITIONERS if driver != "marlin"),
    *((driver, "panel-stop") for driver in ("galil", "newport-esp", "zaber")),
    *((driver, button) for driver in GRBLS for button in ("feed-hold", "door")),
]
LATCHING = [pair for pair in BUTTONS if pair[0] in ("galil", *GRBLS, "newport-esp", "zaber")]
LATCHING = [pair for pair in LATCHING if pair[1] != "panel-stop"]
# Marlin stops by itself when its link fails, so test_marlin.py has its stop in mid-move.
LATCHING.append(("marlin", "emergency-stop"))
LINK_FAULTS = ["timeout", "late-reply", "dropped-link"]
SLOW = {"axes": {"chi": {"speed": "5 deg/s", "acceleration": "10 deg/s^2"}}}
START_S = 100.0


def troubled(folder, driver, fault, time_s, times=1):
    controller = {"galil": "galil", "ets-2090": "chi"}.get(driver, "main")
    faults = [at(fault, START_S + time_s, controller, times=times)] if fault else []
    return Machine(folder, driver, SLOW, faults=faults)


def turn(machine, *moves, pause_s=0.0):
    """Make these moves from START_S on, as a scan does: again after a passing fault."""
    with machine.station() as station:
        machine.timeline.run_until(START_S)
        for move in moves:
            station.attempt(lambda move=move: station.rig.move_to(station.rig.pose | move))
            machine.wait(pause_s)
        return station.retried


def press(machine, button, time_s):
    """Returns a dict that will hold where the axes came to rest."""
    rest = {}
    machine.timeline.call_at(START_S + time_s, lambda: machine.device.press(button))
    machine.timeline.call_at(START_S + time_s + 0.6, lambda: rest.update(machine.where()))
    return rest


@pytest.mark.parametrize(("driver", "button"), BUTTONS)
def test_a_stop_in_mid_move_is_not_undone_by_a_retry(tmp_path, driver, button):
    """The link fails before the press, with it or after it, once or again and again."""
    cases = [(None, 0, 1), ("timeout", 1, 1), ("late-reply", 1, 1), ("timeout", 3.9, 3)]
    cases += [(fault, 3.0, times) for fault in LINK_FAULTS for times in (1, 2)]
    for case in cases:
        machine = troubled(tmp_path, driver, *case)
        rest = press(machine, button, 3.0)
        with pytest.raises(MotionError):
            turn(machine, {"chi": 90.0})
        machine.wait(60)
        assert machine.where() == pytest.approx(rest), case
        assert 10 < rest["chi"] < 20, case


@pytest.mark.parametrize(("driver", "button"), LATCHING)
@pytest.mark.parametrize("fault", [None, *LINK_FAULTS])
def test_a_stop_at_rest_bars_the_next_move_of_any_axis(tmp_path, driver, button, fault):
    machine = troubled(tmp_path, driver, fault, 5.0)
    rest = press(machine, button, 5.0)
    with pytest.raises(MotionError):
        turn(machine, {"chi": 2.0}, {"x": 0.1}, pause_s=10)
    machine.device.carry_on()  # nothing was left waiting in the controller
    machine.wait(60)
    assert machine.where() == pytest.approx(rest)


@pytest.mark.parametrize("driver", ["galil", "newport-esp"])
def test_an_emergency_stop_before_the_first_move_is_not_undone_by_turning_motors_on(
    tmp_path, driver
):
    machine = troubled(tmp_path, driver, None, 0)
    press(machine, "emergency-stop", -2.0)
    machine.timeline.call_at(START_S - 1, machine.device.release)
    with pytest.raises(MotionError, match="emergency stop"):
        turn(machine, {"chi": 90.0})
    assert machine.where()["chi"] == 0


def test_a_stop_on_one_controller_holds_the_others(tmp_path):
    machine = troubled(tmp_path, "rotctld", None, 0)
    machine.timeline.call_at(START_S - 1, lambda: machine.device_of("x").press("emergency-stop"))
    with pytest.raises(MotionError, match="emergency stop"):
        turn(machine, {"chi": 90.0})
    assert machine.where()["chi"] == 0


@pytest.mark.parametrize(("driver", "button"), LATCHING)
def test_nor_does_another_set_out_together_with_the_stopped_one(tmp_path, driver, button):
    rotator = instruments.positioner("rotctld", "planar")["axes"]["chi"] | {"controller": "mast"}
    mast = {"mast": {"driver": "rotctld", "address": "tcp://127.0.0.1:4533"}}
    machine = Machine(tmp_path, driver, {"controllers": mast, "axes": {"chi": rotator}})
    machine.timeline.call_at(START_S + 5, lambda: machine.device_of("x").press(button))
    with pytest.raises(MotionError):
        turn(machine, {"x": 0.01}, {"x": 0.02, "chi": 90.0}, pause_s=10)
    assert machine.bench.axes["chi"].extremes == (0, 0)


@pytest.mark.parametrize("driver", instruments.POSITIONERS)
@pytest.mark.parametrize("fault", ["timeout", "dropped-link"])
@pytest.mark.parametrize("time_s", [0.0, 3.0])
def test_a_move_that_only_nfrange_stopped_is_made_again(tmp_path, driver, fault, time_s):
    machine = troubled(tmp_path, driver, fault, time_s)
    assert turn(machine, {"chi": 90.0}) == 1
    assert machine.where()["chi"] == pytest.approx(90, abs=0.1)


@pytest.mark.parametrize("driver", GRBLS)
@pytest.mark.parametrize(
    ("link_fault", "pressed", "said"),
    [
        ("dropped-link", False, "nfrange sent one while the link was failing"),
        ("dropped-link", True, "cannot tell it from a person's"),
        (None, True, "a feed hold is in force. To release it"),
    ],
)
def test_a_hold_that_got_no_answer_stands_and_is_owned_up_to(
    tmp_path, driver, link_fault, pressed, said
):
    machine = troubled(tmp_path, driver, link_fault, 3.0, times=3)
    if pressed:
        press(machine, "feed-hold", 3.0)
    with pytest.raises(MotionError, match=said):
        turn(machine, {"chi": 90.0})
    machine.wait(60)
    assert 10 < machine.where()["chi"] < 20


@pytest.mark.parametrize("driver", instruments.POSITIONERS)
@pytest.mark.parametrize("fault", ["timeout", "late-reply"])
def test_a_long_break_over_a_short_move_needs_no_person(tmp_path, driver, fault):
    machine = troubled(tmp_path, driver, fault, 0.1, times=3)
    turn(machine, {"chi": 2.0}, {"chi": 4.0})
    assert len(machine.device.faults.struck) == 3
    assert machine.where()["chi"] == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize(
    ("driver", "button", "said"),
    [
        ("grbl", "feed-hold", "feed hold is in force.*cycle start"),
        ("grblhal", "feed-hold", "feed hold is in force.*cycle start"),
        ("grblhal", "door", "door is open. Close it"),
        ("grblhal", "emergency-stop", "emergency stop is pressed. Release it"),
        ("fluidnc", "door", "door is open. Close it"),
        ("fluidnc", "emergency-stop", "emergency stop is pressed. Release it"),
        ("marlin", "emergency-stop", "has halted must be reset"),
        ("zaber", "emergency-stop", "emergency stop is pressed. Release it"),
        ("galil", "emergency-stop", "emergency stop.*is pressed. Release it"),
    ],
)
def test_no_command_clears_a_stop_and_each_says_what_to_release(tmp_path, driver, button, said):
    machine = Machine(tmp_path, driver)
    machine.home()
    machine.jog("x", to=0.1)
    machine.device.press(button)
    for command in (machine.home, lambda: machine.jog("x", by=0.01)):
        with pytest.raises(InstrumentError, match=said):
            command()
    assert said.partition(".")[0] in "".join(machine.check()["failures"])
    assert machine.where()["x"] == pytest.approx(0.1)
    machine.device.carry_on()
    machine.home()
    assert machine.where()["x"] == pytest.approx(0)


def test_a_door_that_has_been_closed_again_still_needs_cycle_start(tmp_path):
    machine = Machine(tmp_path, "grblhal")
    machine.device.press("door")
    machine.device.release()
    with pytest.raises(InstrumentError, match="door was opened"):
        machine.home()


def test_a_held_emergency_stop_draws_no_false_warning(tmp_path, caplog):
    machine = troubled(tmp_path, "grblhal", None, 0)
    press(machine, "emergency-stop", 3.0)
    with pytest.raises(MotionError, match=r"chi .* stopped at 1\d.*emergency stop"):
        turn(machine, {"chi": 90.0})
    assert not caplog.messages
    assert machine.timeline.now < START_S + 5


@pytest.mark.parametrize(("driver", "button"), LATCHING)
def test_a_stop_between_the_homing_of_two_axes_is_kept(tmp_path, driver, button):
    machine = Machine(tmp_path, driver)
    machine.jog("y", by=0.1)

    def home_both():
        with machine.station() as station:
            station.rig.home("chi")
            machine.device.press(button)
            machine.wait(0.1)
            rest.update(machine.where())
            station.rig.home("y")

    rest = {}
    with pytest.raises(MotionError):
        home_both()
    machine.wait(60)
    assert machine.where() == pytest.approx(rest)


def homing_from_afar(folder, driver, button):
    """The button is pressed a second into the homing of a range whose axes are far from home."""
    machine = Machine(folder, driver)
    machine.jog("x", by=0.9)
    machine.timeline.call_later(1.5, lambda: machine.device.press(button))
    return machine


@pytest.mark.parametrize("driver", GRBLS)
def test_a_feed_hold_that_stays_down_counts_although_the_firmware_missed_it(tmp_path, driver):
    machine = homing_from_afar(tmp_path, driver, "feed-hold-switch")
    with pytest.raises(MotionError, match="feed hold"):
        machine.home()
    rest = machine.where()
    machine.tell("~")  # cycle start, with the switch still down
    with pytest.raises(InstrumentError, match="feed hold input is active"):
        machine.jog("x", by=0.01)
    assert machine.where() == rest
    machine.device.release()
    machine.home()


@pytest.mark.parametrize("driver", ["grblhal", "fluidnc"])
def test_no_scan_follows_a_homing_in_which_feed_hold_was_pressed(tmp_path, driver):
    machine = homing_from_afar(tmp_path, driver, "feed-hold")
    with pytest.raises(MotionError, match="feed hold was pressed"), machine.station() as station:
        position.establish_position(station, None, {}, position.Recovery(home=True))
    machine.wait(60)
    assert (machine.where()["x"] > 0.1) == (driver == "fluidnc")  # which tells of it at once
    machine.home()


@pytest.mark.parametrize("driver", GRBLS)
def test_a_homing_cycle_runs_once_so_none_follows_a_feed_hold_that_left_no_trace(tmp_path, driver):
    machine, sent = Machine(tmp_path, driver), []
    receive = machine.device.receive
    machine.device.receive = lambda link, data: (sent.append(data), receive(link, data))
    machine.home()
    assert b"".join(sent).count(b"$H") == 1
    assert machine.homed() == {"x", "y", "chi"}


def test_grblhal_that_ignores_its_door_at_rest_is_refused(tmp_path):
    machine = Machine(tmp_path, "grblhal")
    machine.tell("$61=3\n")
    machine.device.press("door")
    with pytest.raises(InstrumentError, match="door is open"):
        machine.jog("x", by=0.01)
    machine.device.release()
    with pytest.raises(InstrumentError, match=r"set \$61=2"):
        machine.jog("x", by=0.01)
    assert machine.where()["x"] == 0


def test_a_reset_that_may_have_cleared_a_hold_moves_nothing(tmp_path):
    """Silence looks like that of Grbl after a limit, which only a reset ends."""
    machine = Machine(tmp_path, "grbl", faults=[at("timeout", 0, "main", times=11)])
    machine.device.press("feed-hold")
    with pytest.raises(InstrumentError, match="nobody had stopped it"):
        machine.jog("x", by=0.1)
    assert machine.where()["x"] == 0
