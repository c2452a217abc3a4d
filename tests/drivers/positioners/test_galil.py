import pytest

from nfrange.errors import InstrumentError, MotionError, TransientError
from nfrange.instruments import PowerState
from nfrange_drivers.positioners import common
from nfrange_drivers.positioners.galil import Galil
from tests.drivers.positioners.setups import axis, connected

B = axis("B", minimum=-5000, maximum=90000, speed=2001, acceleration=73422, tolerance=5)
BOOT = b" 123456789.0000\r\n:"
UNDEFINED = [(b"MG nfboot\r", b"?"), (b"TC1\r", b"9 Variable error\r\n:")]


@pytest.fixture(autouse=True)
def _known_boot_id(monkeypatch):
    monkeypatch.setattr(common, "new_boot_id", lambda digits: 555555555)


def data(*values):
    return b"".join(b" %s\r\n:" % str(value).encode() for value in values)


def sync(token, then=b"", stale=b"", replies=b""):
    return (
        b"EO 0\rCW 1\rPF 10.0\rVF 10.4\rMG %d\r" % token + then,
        stale + b":::: %d.0000\r\n:" % token + replies,
    )


def configure(speed=2000):
    return [
        (b"SPB=2000\rACB=72704\rDCB=72704\rFLB=90006\rBLB=-5006\r", b":::::"),
        (b"SPB=?\rACB=?\rDCB=?\rFLB=?\rBLB=?\r", data(speed, 72704, 72704, 90006, -5006)),
    ]


def hello(token=7001, boot=((b"MG nfboot\r", BOOT),), motor=1.0, moving=0):
    return [
        sync(token),
        (b"\x12\x16\rMG _BN\r", b"DMC4040 Rev 1.3c\r\n: 4711.0000\r\n:"),
        *boot,
        (b"SCB\r", data(1)),
        (b"MTB=?\rMG _BGB\r", data(motor, moving)),
    ]


CONNECT = [*hello(), *configure()]
READY = (b"MG _AB\rSCB\rMG nfboot\r", data(1, 1) + BOOT)
BEGIN = (b"BGB\rMG _BGB\r", b":" + data(1))
START = [READY, (b"SHB\rPAB=1000\rMG nfboot\r", b"::" + BOOT), BEGIN]


def poll(moving, code):
    return (b"MG _BGB\rSCB\rMG nfboot\r", data(moving, code) + BOOT)


def stop(code, stale=b""):
    return [
        sync(7002, b"SCB\rSTB\r", stale, data(code) + b":"),
        (b"MG _BGB\r", data(1)),
        (b"MG _BGB\r", data(0)),
    ]


def test_a_move_and_a_slow_one_touch_only_their_own_axis():
    script = [
        *CONNECT,
        *START,
        poll(1, 1),  # code 1 also means "decelerating"
        poll(0, 1),
        (b"TPB\rMG nfboot\r", b"\xe8\xe9\x8d\x8a-0000000009\r\n:" + BOOT),
        *(READY, (b"SPB=500\rPAB=0\rMG nfboot\r", b"::" + BOOT), BEGIN),
        poll(0, 1),
        *(READY, (b"SPB=2000\rPAB=7\rMG nfboot\r", b"::" + BOOT), BEGIN),
    ]
    with connected(Galil, [B], script) as galil:
        assert galil.identity == "Galil DMC4040 Rev 1.3c, serial 4711"
        galil.start_move({"B": 999.6})
        assert [galil.finished(), galil.finished()] == [False, True]
        assert galil.positions() == {"B": -9}
        galil.start_move({"B": -0.2}, speed=500)
        assert galil.finished()
        galil.start_move({"B": 7})


def test_no_targets_send_no_bare_bg():
    with connected(Galil, [B], [*CONNECT, READY, (b"MG nfboot\r", BOOT)]) as galil:
        galil.start_move({})


@pytest.mark.parametrize(
    ("code", "switches", "reason"),
    [
        (2, 7, "^forward limit switch$"),
        (3, 11, "^reverse limit switch$"),
        (2, 15, "soft limit FL"),
        (3, 3, "interlock"),
        (4, None, "stop command"),
        (6, None, "emergency stop"),
        (8, None, "following error"),
        (10, None, "stop code 10"),
    ],
)
def test_not_moving_is_not_arrived(code, switches, reason):
    more = [] if switches is None else [(b"TSB\r", data(switches))]
    with connected(Galil, [B], [*CONNECT, *START, poll(0, code), *more]) as galil:
        galil.start_move({"B": 1000})
        with pytest.raises(MotionError, match=reason) as caught:
            galil.finished()
        assert caught.value.channel == "B"


def test_a_rejected_target_is_never_begun():
    script = [
        *CONNECT,
        READY,
        (b"SHB\rPAB=1000\rMG nfboot\r", b":?" + BOOT),
        (b"TC1\r", b"6 Number out of range\r\n:"),
        (b"MG nfboot\r", BOOT),
    ]
    with connected(Galil, [B], script) as galil, pytest.raises(InstrumentError, match="PAB=1000"):
        galil.start_move({"B": 1000})


def test_a_move_further_into_a_limit_names_the_switch():
    script = [
        *CONNECT,
        *START[:2],
        (BEGIN[0], b"?" + data(0)),
        (b"TC1\r", b"22 Begin not possible due to Limit Switch\r\n:"),
        (b"MG nfboot\r", BOOT),
        (b"TSB\rSCB\rRPB\r", data(7, 2, 900)),
        (b"TSB\r", data(7)),
    ]
    with connected(Galil, [B], script) as galil, pytest.raises(MotionError, match="forward limit"):
        galil.start_move({"B": 1000})


def test_a_restart_in_mid_move_is_no_arrival():
    script = [
        *CONNECT,
        *START,
        (b"MG _BGB\rSCB\rMG nfboot\r", data(0, 1) + b"?"),
        UNDEFINED[1],
        *UNDEFINED,
        (b"nfhomeB=-1\r", b":"),
    ]
    with connected(Galil, [B], script) as galil:
        galil.start_move({"B": 1000})
        with pytest.raises(MotionError, match="restarted"):
            galil.finished()


def test_a_restart_behind_a_dropped_link_changes_the_boot_id_and_bars_the_next_move():
    marking = [*UNDEFINED, (b"nfhomeB=-1\r", b":"), (b"nfboot=555555555\r", b":")]
    script = [
        *CONNECT,
        (b"MG nfboot\r", BOOT),
        (b"MG nfhomeB\r", data(1)),
        *hello(7002, marking),
        *configure(),
        (b"MG nfboot\r", data(555555555)),
        (b"MG nfhomeB\r", data(-1)),
    ]
    with connected(Galil, [B], script) as galil:
        assert galil.power_state() == PowerState(
            boot_id="123456789", homed=True, homed_channels={"B"}
        )
        galil.connect()
        assert galil.power_state() == PowerState(
            boot_id="555555555", homed=False, homed_channels=set()
        )
        with pytest.raises(MotionError, match="restarted"):
            galil.start_move({"B": 0})


@pytest.mark.parametrize(("code", "reason"), [(0, None), (4, "stop command"), (8, "following")])
def test_stop_passes_a_late_reply_and_keeps_a_fault_that_the_time_out_hid(code, reason):
    again = [] if reason else [READY, (b"PAB=0\rMG nfboot\r", b":" + BOOT), BEGIN]
    script = [*CONNECT, *START, (poll(1, 0)[0], b""), *stop(code, poll(1, 0)[1]), *again]
    with connected(Galil, [B], script) as galil:
        galil.start_move({"B": 1000})
        with pytest.raises(TransientError):
            galil.finished()
        galil.stop()
        if again:
            galil.start_move({"B": 0})
        else:
            with pytest.raises(MotionError, match=reason):
                galil.start_move({"B": 0})


def test_stop_is_sent_again_when_the_link_turns_out_dead():
    script = [
        *CONNECT,
        (sync(7002, b"SCB\rSTB\r")[0], ConnectionResetError()),
        sync(7003, b"SCB\rSTB\r", replies=data(1) + b":"),
        (b"MG _BGB\r", data(0)),
    ]
    with connected(Galil, [B], script) as galil:
        galil.stop()


def test_an_axis_found_moving_is_configured_by_its_next_move():
    with connected(Galil, [B], [*hello(moving=1), READY, *configure(), *START[1:]]) as galil:
        galil.start_move({"B": 1000})


def test_a_setting_that_does_not_read_back_is_refused():
    script = [*hello(), *configure(speed=1000)]
    with pytest.raises(InstrumentError, match="SPB was set to 2000"), connected(Galil, [B], script):
        pass


def test_a_stepper_is_finished_when_its_last_step_is_sent_and_cannot_compare():
    script = [
        *hello(motor=-2.5),
        *configure(),
        *START,
        *(step for sent in (997, 1000) for step in (poll(0, 1), (b"TDB\r", data(sent)))),
        (b"TDB\rMG nfboot\r", data(1000) + BOOT),
    ]
    with connected(Galil, [B], script) as galil:
        galil.start_move({"B": 1000})
        assert [galil.finished(), galil.finished()] == [False, True]
        assert galil.positions() == {"B": 1000}
        with pytest.raises(InstrumentError, match="stepper"):
            galil.check_compare("B")


def test_homing_lifts_the_soft_limits_and_defines_zero():
    script = [
        *CONNECT,
        READY,
        (b"SHB\rnfhomeB=-1\rFLB=2147483647\rBLB=-2147483648\rMG nfboot\r", b"::::" + BOOT),
        (b"HVB=?\r", data(256)),
        READY,
        (b"SPB=400\rHVB=40\rHMB\rMG nfboot\r", b":::" + BOOT),
        BEGIN,
        poll(0, 10),
        (b"DPB=0\rnfhomeB=1\rMG nfboot\r", b"::" + BOOT),
        *configure(),
    ]
    with connected(Galil, [B], script) as galil:
        galil.start_homing(["B"])
        assert galil.finished()


def test_compare_is_armed_only_within_reach():
    script = [
        *CONNECT,
        (b"CEB=?\r", data(2)),
        (b"TPB\r", data(80000)),
        (b"OCB=79000,-250\rMG nfboot\r", b":" + BOOT),
        (b"OCB=0\r", b":"),
        (b"TPB\r", data(80000)),
    ]
    with connected(Galil, [B], script) as galil:
        with pytest.raises(InstrumentError, match="CE 2"):
            galil.check_compare("B")
        galil.arm_compare("B", 79000, -250)
        galil.disarm_compare("B")
        with pytest.raises(InstrumentError, match="65535"):
            galil.arm_compare("B", 0, -250)
