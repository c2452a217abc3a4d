import pytest

from nfrange.errors import InstrumentError, MotionError
from nfrange_drivers.positioners.esp import NewportEsp
from tests.drivers.positioners.setups import axis, connected, wait

AXES = [axis("2")]
IDENTITY = (b"VE?\r", b"ESP301 Version 3.0.1 6/1/99\r\n")


def errors(*codes):
    return [(b"TB?\r", b"%d, 451322, TEXT\r\n" % code) for code in (*codes, 0)]


def ask(query, reply):
    return (f"2{query}?\r".encode(), f"{reply}\r\n".encode())


def connect(unit=2, speed=5):
    return [
        IDENTITY,
        *errors(204),  # from before this driver's time
        ask("SN", unit),
        ask("MD", 1),
        (b"2VA5\r2VA?\r", b"%d\r\n" % speed),
        (b"2AC10\r2AC?\r", b"10\r\n"),
        (b"2AG10\r2AG?\r", b"10\r\n"),
    ]


START = [*connect(), *errors(), (b"2MO\r2PA12.5\r", b"")]


def test_a_move_ignores_the_errors_of_other_axes():
    script = [*START, ask("MD", 0), ask("MD", 1), *errors(108), ask("MO", 1)]
    script += [ask("DP", "12.5"), ask("TP", "12.5001")]
    with connected(NewportEsp, AXES, [*script, (b"2PA0.00001\r", b"")]) as esp:
        esp.start_move({"2": 12.5})
        assert [esp.finished(), esp.finished()] == [False, True]
        assert esp.positions() == {"2": 12.5001}
        esp.start_move({"2": 1e-5})


@pytest.mark.parametrize(
    ("code", "reason", "channel"),
    [(204, "forward limit switch", "2"), (203, "following error", "2"), (4, "emergency", None)],
)
def test_a_fault_is_named_after_the_mute_seconds(code, reason, channel):
    script = [*START, (b"2MD?\r", [4.5, b"1\r\n"]), *errors(code), ask("MO", 1)]
    with connected(NewportEsp, AXES, script) as esp:
        esp.start_move({"2": 12.5})
        with pytest.raises(MotionError, match=reason) as caught:
            esp.finished()
        assert caught.value.channel == channel


def test_an_unrequested_error_line_is_no_reply():
    script = [*START, (b"2MD?\r", b"205, 9, NEGATIVE LIMIT\r\n1\r\n"), IDENTITY, *errors(205)]
    with connected(NewportEsp, AXES, script) as esp:
        esp.start_move({"2": 12.5})
        with pytest.raises(MotionError, match="reverse limit"):
            esp.finished()


@pytest.mark.parametrize("queue", [(), (213,)])
def test_a_motor_that_is_off_at_zero_shows_a_restart(queue):
    script = [*START, ask("MD", 1), *errors(*queue), ask("MO", 0), ask("TP", 0)]
    with connected(NewportEsp, AXES, script) as esp:
        esp.start_move({"2": 12.5})
        with pytest.raises(MotionError, match="restarted"):
            esp.finished()
        assert esp.power_state().homed is False


def test_stop_keeps_a_fault_for_the_next_move():
    script = [*START, (b"2ST\r", b"0\r\n"), IDENTITY, *errors(204), ask("MO", 1), ask("MD", 1)]
    with connected(NewportEsp, AXES, script) as esp:
        esp.start_move({"2": 12.5})
        esp.stop()
        with pytest.raises(MotionError, match="forward limit"):
            esp.start_move({"2": 12.5})


def test_homing_defines_zero():
    script = [*connect(), *errors(), (b"2MO\r2OR4\r", b""), ask("MD", 1), *errors(), ask("MO", 1)]
    with connected(NewportEsp, AXES, [*script, (b"2DH0\r", b""), *errors()], home_mode=4) as esp:
        esp.start_homing(["2"])
        wait(esp)
        assert esp.power_state().homed is True


def test_another_unit_must_be_stated():
    with pytest.raises(InstrumentError, match='2 = "um"'), connected(NewportEsp, AXES, connect(3)):
        pass
    with connected(NewportEsp, AXES, connect(3), units={"2": "um"}) as esp:
        assert esp.identity == "Newport ESP301 Version 3.0.1 6/1/99"


def test_a_speed_that_was_silently_refused_is_reported():
    script = [*connect(speed=2)[:6], *errors(210)]
    with pytest.raises(InstrumentError, match="reads 2"), connected(NewportEsp, AXES, script):
        pass
