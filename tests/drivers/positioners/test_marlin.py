"""Marlin's driver on its simulator. The bytes that are quoted are from Marlin's source."""

import pytest

from nfrange.acquisition.position import PositionLostError, Recovery, establish_position
from nfrange.errors import InputError, InstrumentError, MotionError
from nfrange_simulators.positioners.marlin import Marlin
from tests.acquisition.machines import Machine, at
from tests.acquisition.test_stops import LINK_FAULTS, START_S, press, troubled, turn
from tests.simulators.motion_rig import Rig, linear


def printer():
    return Rig(Marlin, dict.fromkeys("XY", linear(tolerance="0.2 mm", min="0 mm")), ending="\n")


def test_the_simulator_checks_line_numbers_and_sums():
    rig = printer()
    assert rig.ask("N1 M400*38") == "ok\n"
    assert rig.ask("N2 G1 X9*0") == "Error:checksum mismatch, Last Line: 1\nResend: 2\nok\n"
    assert rig.ask("N1 M400*38").startswith("Error:Line Number is not Last Line Number+1")
    rig.wait(5)
    assert rig.where("X") == 0


def test_the_simulator_reports_the_plan_clips_it_and_puts_off_a_tiny_move():
    rig = printer()
    assert rig.ask("G1 X2000 Y0.05 F6000\nM114") == (
        "ok\nX:1000.00 Y:0.05 Z:0.00 E:0.00 Count X:80000 Y:4 Z:0\nok\n"
    )
    assert rig.ask("M400", 5) == "echo:busy: processing\n" * 2
    assert rig.wait(10).endswith("ok\n")
    assert "Y:0.10 Z:0.00 E:0.00 Count X:80000 Y:4 " in rig.ask("G1 Y0.1\nM114")
    assert rig.ask("M112") == "Error:Printer halted. kill() called!\n"
    assert rig.ask("M114", 5) == ""


@pytest.mark.parametrize("fault", [None, *LINK_FAULTS])
@pytest.mark.parametrize("time_s", [1.0, 2.9, 3.0, 3.2])
def test_the_kill_button_is_final_whatever_the_link_does(tmp_path, fault, time_s):
    machine = troubled(tmp_path, "marlin", fault, time_s)
    rest = press(machine, "emergency-stop", 3.0)
    with pytest.raises(InstrumentError, match="has halted"):
        turn(machine, {"chi": 90.0})
    machine.device.carry_on()
    machine.wait(60)
    assert machine.where() == pytest.approx(rest)
    assert machine.homed() == set()


def test_a_restart_between_two_moves_lets_none_follow(tmp_path):
    machine = troubled(tmp_path, "marlin", "controller-reset", 5.0)
    with pytest.raises(MotionError, match="restarted"):
        turn(machine, {"chi": 2.0}, {"x": 0.1}, pause_s=10)
    assert machine.where()["x"] == 0


def test_a_move_that_is_no_longer_fed_brakes_and_loses_no_step(tmp_path):
    machine = Machine(tmp_path, "marlin")
    with machine.station() as station:
        station.rig.start(station.rig.pose | {"x": 0.9})
        machine.wait(60)  # as if the program had died
        assert 0.05 < machine.where()["x"] < 0.15
        assert station.rig.read()["x"] == pytest.approx(machine.where()["x"], abs=1e-5)
    assert machine.device.idle_timeout_s == 0


def test_a_damaged_line_is_not_run_and_the_move_is_made_again(tmp_path):
    machine = troubled(tmp_path, "marlin", "damaged-line", 2.0)
    assert turn(machine, {"chi": 90.0}) == 1
    assert machine.where()["chi"] == pytest.approx(90, abs=0.01)


def test_homing_lifts_no_other_axis_and_a_print_voids_it(tmp_path):
    machine = Machine(tmp_path, "marlin")
    machine.home("x")
    assert (machine.homed(), machine.where()["chi"]) == ({"x"}, 0)
    machine.tell("G92 E0\n")
    with pytest.raises(InputError, match="not homed"):
        machine.jog("x", to=0.1)


def test_homing_is_stopped_by_halting_it(tmp_path):
    machine = Machine(tmp_path, "marlin")
    machine.jog("x", by=0.9)
    with machine.station() as station:
        station.positioners["main"].start_homing(["X"])
        machine.wait(1)
    stopped_at = machine.where()["x"]
    machine.wait(60)
    assert 0.5 < stopped_at == machine.where()["x"] < 0.9
    assert "must be reset" in machine.check()["failures"][0]


def test_an_endstop_voids_the_homing(tmp_path):
    machine = Machine(tmp_path, "marlin", faults=[at("limit", START_S)])
    machine.home()
    machine.wait(START_S)
    with pytest.raises(MotionError, match="limit switch"):
        machine.jog("x", to=0.5)
    with machine.station() as station:
        boots = {"main": station.power_states["main"].boot_id}
        with pytest.raises(PositionLostError):
            establish_position(station, boots, {}, Recovery())  # as `resume` does


def test_check_compares_its_settings(tmp_path):
    machine = Machine(tmp_path, "marlin")
    machine.home()
    assert machine.check()["failures"] == machine.check()["warnings"] == []
    machine.bench.axes["y"].travel = (0.0, 220.0)
    assert "hold y within 0 to 220" in machine.check()["warnings"][0]
    with pytest.raises(MotionError, match="cut the move short"):
        machine.jog("y", to=0.3)
    machine.device.settings["M203"]["X"], machine.device.settings["M92"]["Y"] = 5.0, 80.0
    (failure,) = machine.check()["failures"]
    assert "M203 X250 and M500" in failure
    assert "no move of y under 0.075 mm" in failure


def test_a_board_that_restarts_as_its_port_opens_is_waited_for(tmp_path):
    machine = Machine(tmp_path, "marlin", faults=[at("reset-on-open", 0)])
    assert machine.check()["instruments"]["main"].startswith("Marlin 2.1")
