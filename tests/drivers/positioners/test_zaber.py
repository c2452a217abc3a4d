"""The maker's own client drives the simulator, and then our driver does."""

import pytest

from nfrange.errors import InstrumentError, MotionError
from nfrange_simulators.axis import SimulatedAxis
from nfrange_simulators.faults import Faults
from nfrange_simulators.positioners.zaber import Zaber
from nfrange_simulators.server import Server
from nfrange_simulators.timeline import Timeline
from tests.acquisition.machines import Machine, at
from tests.simulators.motion_rig import linear


def test_the_makers_client_drives_the_simulator():
    """No device is identified, since that would ask the maker's database over the network."""
    import zaber_motion
    from zaber_motion.ascii import Connection

    timeline = Timeline()
    faults = Faults(timeline, [("stall", 0.0), ("alerts", 0.0)])
    config = linear(scale="1000 counts/mm", min="0 mm")
    axes = {channel: SimulatedAxis(timeline, faults, config) for channel in ("1", "2.1", "2.2")}
    with Server(timeline, {"chain": Zaber(timeline, faults, axes)}, speed=20) as server:
        port = int(server.addresses["chain"].rpartition(":")[2])
        with Connection.open_tcp("127.0.0.1", port) as connection:
            connection.default_request_timeout = 20_000
            axis = connection.get_device(2).get_axis(2)
            axis.settings.set("maxspeed", 163840)
            assert axis.settings.get("maxspeed") == 163840
            with pytest.raises(zaber_motion.MovementFailedException, match="FS"):
                axis.move_absolute(100_000)
            axis.warnings.clear_flags()
            axis.move_absolute(120_000)
            axis.move_relative(-20_000)
            assert axis.get_position() == 100_000 == pytest.approx(axes["2.2"].position)
            with pytest.raises(zaber_motion.BadDataException):
                axis.move_absolute(2_000_000)
            axis.move_absolute(900_000, wait_until_idle=False)
            axis.stop()
            assert not axis.is_busy()
            assert axis.get_position() < 900_000
            axis.home()
            assert (axis.is_homed(), axis.get_position()) == (True, 0)
            assert not axis.warnings.get_flags()
            assert axes["1"].extremes == axes["2.1"].extremes == (0, 0)


def test_a_restart_is_seen_and_only_homing_or_trust_mends_it(tmp_path):
    machine = Machine(tmp_path, "zaber", faults=[at("controller-reset", 1)])
    with pytest.raises(MotionError, match="restarted"):
        machine.jog("x", to=0.9)
    assert machine.homed() == set()
    with pytest.raises(MotionError, match="home it first"):
        machine.jog("x", by=-0.01)
    machine.home("x")
    machine.trust("chi")
    assert (machine.homed(), machine.where()["x"]) == ({"x", "chi"}, pytest.approx(0))


@pytest.mark.parametrize(("fault", "said"), [("stall", "FS"), ("panel-stop", "knob")])
def test_an_earlier_commands_fault_does_not_bar_a_new_one(tmp_path, fault, said):
    machine = Machine(tmp_path, "zaber", faults=[at(fault, 0), at(fault, 20)])
    for target in (0.5, -0.5):
        with pytest.raises(MotionError, match=said):
            machine.jog("x", to=target)
        machine.wait(20)
    machine.jog("x", to=0.5)
    assert machine.where()["x"] == pytest.approx(0.5)


def test_a_released_emergency_stop_leaves_the_driver_to_a_person(tmp_path):
    machine = Machine(tmp_path, "zaber")
    machine.device.press("emergency-stop")
    machine.device.release()
    with pytest.raises(InstrumentError, match="enable its driver"):
        machine.home()


def test_a_speed_that_the_device_refuses_is_named(tmp_path):
    machine = Machine(tmp_path, "zaber", {"axes": {"x": {"speed": "5 m/s"}}})
    assert "refused maxspeed" in machine.check()["failures"][0]
