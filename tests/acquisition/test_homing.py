"""Which axes count as homed, how they are homed, and what a controller's settings allow."""

import pytest

from nfrange.acquisition import position
from nfrange.acquisition.position import PositionLostError
from nfrange.errors import InputError, InstrumentError, MotionError
from tests.acquisition.machines import Machine, at

ALL = {"x", "y", "chi"}
# As stock Grbl has it: all the travel lies below the switch, which homing backs off by 1 mm.
NEGATIVE = {
    "axes": {name: {"offset": "401 mm", "min": "-400 mm", "max": "400 mm"} for name in "xy"}
}


def options(driver, **values):
    return {"controllers": {"galil" if driver == "galil" else "main": {"options": values}}}


@pytest.mark.parametrize("driver", ["galil", "grbl", "grblhal", "fluidnc", "marlin"])
def test_unknown_means_not_homed(tmp_path, driver):
    machine = Machine(tmp_path, driver)
    assert len(machine.check()["failures"]) == 3
    with pytest.raises(PositionLostError, match="x and y and chi must be homed"):
        machine.begin_scan()
    with pytest.raises(InputError, match="not homed"):
        machine.jog("x", to=0.1)
    machine.trust("y")
    assert machine.homed() == {"y"}
    machine.home()
    assert machine.check()["failures"] == []
    machine.begin_scan()


def test_homing_one_galil_axis_vouches_for_no_other(tmp_path):
    machine = Machine(tmp_path, "galil")
    machine.home("x")
    machine.jog("x", to=0.1)
    with pytest.raises(PositionLostError, match=": y and chi must be homed"):
        machine.begin_scan()


@pytest.mark.parametrize(
    ("driver", "cycle"), [("grblhal", None), ("grbl", ["X", "Y"]), ("grbl", None)]
)
def test_an_axis_outside_the_homing_cycle_is_not_homed(tmp_path, driver, cycle):
    changes = NEGATIVE, options(driver, homing_cycle=cycle)
    machine = Machine(tmp_path, driver, *changes, faults=[at("controller-reset", 1000)])
    machine.device.homing_cycle = ["X", "Y"]
    machine.tell("$44=3\n$45=0\n$46=0\n")
    machine.jog("chi", by=90.0)
    machine.wait(1000)
    with pytest.raises(InstrumentError, match=r"chi is not homed.*--trust-position"):
        machine.home()
    assert machine.where()["chi"] == pytest.approx(90)
    assert machine.homed() == {"x", "y"}
    with pytest.raises(PositionLostError, match=": chi must be homed"):
        machine.begin_scan()
    machine.trust("chi")
    machine.home()
    assert machine.homed() == ALL


def test_a_hold_and_a_reset_do_not_make_a_lost_position_good(tmp_path):
    machine = Machine(tmp_path, "grbl", faults=[at("limit", 0)])
    machine.home()
    with pytest.raises(MotionError, match="limit switch"):
        machine.jog("x", to=0.1)
    machine.jog("x", by=-0.01)
    machine.device.press("feed-hold")
    machine.tell("\x18")
    with pytest.raises(InputError, match="not homed"):
        machine.jog("x", to=0.38)


@pytest.mark.parametrize("driver", ["grbl", "grblhal"])
@pytest.mark.parametrize("left", ["G55", "G92X1.234Y5.678"])
def test_work_offsets_left_by_a_sender_are_no_restart(tmp_path, driver, left):
    machine = Machine(tmp_path, driver, faults=[at("dropped-link", 1001, "main")])
    machine.home()
    machine.jog("x", to=-0.0237)
    mask = 0 if driver == "grbl" else 510
    machine.tell(f"$10={mask}\nG10L2P1X-400.1Y-300.3\nG10L2P2X-123.456Y-77.7\n{left}\n")
    assert machine.check()["failures"] == []
    with machine.station() as station:  # a stop in mid-move resets it, and changes the offset
        machine.timeline.run_until(1000)
        station.attempt(lambda: station.rig.move_to(station.rig.pose | {"x": 0.9}))
        assert station.retried == 1
    assert machine.homed() == ALL


@pytest.mark.parametrize("driver", ["grbl", "grblhal"])
@pytest.mark.parametrize(
    ("settings", "kind", "said"),
    [
        ("$20=1\n$130=801\n$131=700\n$132=0", "failures", "$131=801 or more"),
        ("$130=200", "warnings", "homing gives up after 300"),
        ("$1=25", "warnings", "$1=255"),
    ],
)
def test_check_compares_the_settings_of_grbl(tmp_path, driver, settings, kind, said):
    machine = Machine(tmp_path, driver, NEGATIVE)
    machine.home()
    assert machine.check()[kind] == []
    machine.tell(settings + "\n")
    (found,) = machine.check()[kind]
    assert said in found


@pytest.mark.parametrize(
    ("driver", "command"),
    [
        ("galil", "FLC=36000\r"),
        ("newport-esp", "3SR10\r"),
        ("zaber", "/2 2 set limit.max 10\n"),
        ("ets-2090", "WL 10\n"),
        ("ets-emcenter", "2AWL 10\n"),
    ],
)
def test_check_compares_the_limits_of_other_controllers(tmp_path, driver, command):
    own_limits = options(driver, soft_limits=False) if driver == "galil" else {}
    machine = Machine(tmp_path, driver, own_limits)
    assert machine.check()["warnings"] == []
    machine.tell(command)
    (warning,) = machine.check()["warnings"]
    assert "hold chi within" in warning


def test_homing_that_is_refused_loses_nothing(tmp_path):
    machine = Machine(tmp_path, "grbl")
    machine.tell("$22=0\n")
    machine.trust(*ALL)
    with pytest.raises(InstrumentError, match=r"set \$22=1"):
        machine.home()
    assert machine.homed() == ALL


def on_a_switch(folder, driver):
    machine = Machine(folder, driver)
    machine.home()
    machine.tell("G0X-1100\n", 30)
    return machine


def test_leaving_a_switch_on_grbl_says_what_happened(tmp_path):
    machine = on_a_switch(tmp_path, "grbl")
    with pytest.raises(MotionError, match=r"as a switch opens.*jog it again"):
        machine.jog("x", by=0.02)
    machine.jog("x", by=0.02)
    assert machine.where()["x"] > -1


def test_grblhal_that_must_be_homed_first_says_so(tmp_path):
    machine = on_a_switch(tmp_path, "grblhal")
    with pytest.raises(MotionError, match="no move until it is homed"):
        machine.jog("x", by=0.02)
    machine.home()
    assert machine.homed() == ALL


def test_an_alarm_costs_no_time_out(tmp_path):
    machine = Machine(tmp_path, "grbl", faults=[at("limit", 0)])
    with pytest.raises(MotionError, match=r"stopped at \d.*limit switch"):
        machine.jog("x", by=0.01)
    assert machine.timeline.now < 3


@pytest.mark.parametrize("interval_ms", [20, 100, 1000])
def test_unasked_reports_are_passed_over(tmp_path, interval_ms):
    faults = [at("controller-reset", 5), at("dropped-link", 101, "main")]
    machine = Machine(tmp_path, "grblhal", faults=faults)
    machine.tell(f"$481={interval_ms}\n", 10)
    machine.home()
    with machine.station() as station:
        machine.timeline.run_until(100)
        for x in (0.9, 0.8):
            found = station.attempt(lambda x=x: station.rig.move_to(station.rig.pose | {"x": x}))
            assert found["x"] == pytest.approx(x)
        assert station.retried == 1


def test_slow_homing_on_grbl_gets_its_time(tmp_path):
    machine = Machine(tmp_path, "grbl")
    machine.tell("$25=100\n")
    machine.jog("x", by=0.99)
    machine.home("x")
    assert machine.where()["x"] == pytest.approx(0)


FINE = {"scale": "2000 counts/mm", "offset": "-400 mm", "min": "-420 mm", "max": "580 mm"}


@pytest.mark.parametrize("mode", ["index", "edge"])
@pytest.mark.parametrize("has_hv", [True, False])
@pytest.mark.parametrize("from_m", [0.97, -0.015, 0.0])
def test_galil_homing_ends_in_time_and_short_of_a_near_limit(tmp_path, mode, has_hv, from_m):
    machine = Machine(
        tmp_path, "galil", {"axes": {"x": FINE}}, options("galil", home_mode={"A": mode})
    )
    machine.device.has_homing_velocity, machine.device.has_index = has_hv, mode == "index"
    machine.jog("x", by=from_m)
    machine.tell("DPA=12345\r")
    machine.home("x")
    machine.jog("x", to=0.5)
    assert machine.where()["x"] == pytest.approx(0.5, abs=5e-6)
    assert machine.bench.axes["x"].extremes[0] > -0.42


def test_the_deadline_of_galil_homing_counts_the_creep(tmp_path):
    fast = {"axes": {"x": FINE | {"min": "-440 mm", "homing_speed": "250 mm/s"}}}
    machine = Machine(tmp_path, "galil", fast)
    machine.device.has_homing_velocity = False
    machine.jog("x", by=0.9)
    start_s = machine.timeline.now
    machine.home("x")
    assert machine.timeline.now - start_s == pytest.approx(244 + 4, abs=1)


def test_a_servo_with_no_index_is_stopped_and_not_homed(tmp_path):
    machine = Machine(tmp_path, "galil")
    machine.device.has_index = False
    with pytest.raises(MotionError, match="did not end in time"):
        machine.home("x")
    assert not machine.bench.axes["x"].moving
    assert machine.homed() == set()


@pytest.mark.parametrize(("mode", "offset"), [("reverse-limit", -1.02), ("forward-limit", 1.02)])
def test_a_galil_axis_homes_to_a_limit_and_returns_to_its_travel(tmp_path, mode, offset):
    at_switch = {"axes": {"x": {"offset": f"{offset} m"}}}
    machine = Machine(tmp_path, "galil", at_switch, options("galil", home_mode={"A": mode}))
    machine.tell("DPA=777\r")
    for _ in range(2):
        machine.home("x")
        assert abs(machine.where()["x"]) == pytest.approx(1.0, abs=5e-6)
        machine.jog("x", to=0.3)
        assert machine.where()["x"] == pytest.approx(0.3, abs=5e-6)


def test_homing_to_a_limit_that_lies_within_the_travel_is_refused(tmp_path):
    machine = Machine(tmp_path, "galil", options("galil", home_mode="reverse-limit"))
    with pytest.raises(InstrumentError, match="Set its offset"):
        machine.home("x")


@pytest.mark.parametrize("before", ["homing", "moving"])
def test_a_galil_that_ignores_bg_has_not_homed(tmp_path, before):
    """Its stop code is then that of the move before."""
    machine = Machine(tmp_path, "galil", faults=[at("moves-ignored", 100)])

    def home_late():
        with machine.station() as station:
            station.rig.home("x")
            if before == "moving":
                station.rig.move_to(station.rig.pose | {"x": 0.1})
            machine.wait(100)
            station.rig.home("x")

    with pytest.raises(MotionError, match=r"did not move\. Restart it"):
        home_late()


def test_the_esp_homes_at_the_homing_speed(tmp_path):
    machine = Machine(tmp_path, "newport-esp", {"axes": {"x": {"homing_speed": "2 mm/s"}}})
    machine.jog("x", by=0.9)
    start_s = machine.timeline.now
    machine.home("x")
    assert machine.timeline.now - start_s == pytest.approx(450, abs=2)


@pytest.mark.parametrize("driver", ["galil", "grbl", "grblhal", "fluidnc", "marlin"])
@pytest.mark.parametrize("vouched", [(), ("x",)])
def test_a_resume_needs_every_axis_homed_although_nothing_has_restarted(tmp_path, driver, vouched):
    machine = Machine(tmp_path, driver)
    machine.trust(*vouched) if vouched else machine.homed()
    with machine.station() as station:
        boots = {name: state.boot_id for name, state in station.power_states.items()}
        with pytest.raises(PositionLostError, match="y and chi must be homed"):
            position.establish_position(station, boots, {}, position.Recovery())
        position.establish_position(station, boots, {}, position.Recovery(trust=True))
