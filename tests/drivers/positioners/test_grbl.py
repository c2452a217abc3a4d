import json
import re

import pytest

from nfrange.errors import InstrumentError, MotionError, TransientError
from nfrange.instruments import PowerState
from nfrange_drivers.positioners import common
from nfrange_drivers.positioners.grbl import Grbl, GrblHal
from tests.drivers.positioners.setups import axis, connected, wait

OK = b"ok\r\n"
BANNER = b"\r\nGrbl 1.1h ['$' for help]\r\n"
BUILD = b"[VER:1.1h.20190830:]\r\n[OPT:V,15,128]\r\nok\r\n"
SETTINGS = b"$13=0\r\n$100=250\r\n$101=250\r\n$110=500\r\n$111=500\r\n$120=10\r\n$121=10\r\nok\r\n"
XY = [axis("X"), axis("Y")]
MOVE = b"G53 G1 X10 F300\nG4 P0\n"


@pytest.fixture(autouse=True)
def _known_boot_id(monkeypatch):
    monkeypatch.setattr(common, "new_boot_id", lambda digits: 55555)


@pytest.fixture
def recorded(shared):
    """The first recorded reply that matches a pattern."""

    def find(transcript, pattern):
        path = shared / "instruments" / "transcripts" / f"{transcript}.jsonl"
        records = map(json.loads, path.read_text(encoding="utf-8").splitlines())
        replies = (record["rx"] for record in records if "rx" in record)
        return next(rx for rx in replies if re.search(pattern, rx, re.S)).encode("latin-1")

    return find


def status(state="Idle", x=0.0, y=0.0):
    return (b"?", f"<{state}|MPos:{x:.3f},{y:.3f},0.000|FS:0,0>\r\n".encode())


def modes(mark):
    return (b"$G\n", b"[GC:G0 G54 G17 G21 G90 G94 M5 M9 T0 F0 S%d]\r\nok\r\n" % mark)


def marking(mark):
    return [(b"G21 G90 G94\n", OK), (b"M5 S%d\n" % mark, OK), modes(mark)]


def describing(state=None, build=BUILD, settings=SETTINGS):
    return [(b"$I\n", build), (b"$$\n", settings), state or status()]


def halting(before, x=0.0, reset=BANNER):
    return [(b"?!", before[1]), status("Hold:0", x), (b"\x18", reset), status(x=x)]


def meeting(mark=0, state=None):
    state = state or status()
    return [state, state, modes(mark), state]


MET = [(b"", BANNER), *meeting(), *describing(), *marking(555550)]
CONNECT = [*MET, status()]  # and the look before a move
ALARM = status("Alarm")
IN_ALARM = [ALARM, (b"\x18", BANNER), ALARM, ALARM, ALARM, *describing(ALARM), ALARM]
XY_HOMED = 1_000_000 + 64 * 55555 + 3


@pytest.mark.parametrize(
    ("name", "driver", "identity"),
    [("grbl11h", Grbl, "Grbl 1.1h.20190830"), ("grblhal", GrblHal, "grblHAL 1.1f.20260817")],
)
def test_recorded_firmware_connects_and_moves(recorded, name, driver, identity):
    def connect(pattern):
        return recorded(f"{name}_connect", pattern)

    idle = (b"?", connect("^<Idle"))
    script = [
        (b"", connect("^error:7")),
        *(idle, idle, (b"$G\n", connect("GC:")), idle),
        *describing(idle, connect("VER:"), connect(r"^\$0=")),
        *marking(555550),
        idle,
        (MOVE, [OK, 0.1, OK]),
        (b"?", recorded(f"{name}_move", r"^<Run.*FS:0,0")),
        *[(b"?", recorded(f"{name}_move", "^<Idle.MPos:10.000"))] * 2,
    ]
    with connected(driver, XY, script) as grbl:
        assert grbl.identity == identity
        grbl.start_move({"X": 10})
        assert wait(grbl) == pytest.approx(0.3, abs=0.01)
        assert grbl.positions() == {"X": 10, "Y": 0}


@pytest.mark.parametrize(
    ("transcript", "pattern", "reason"),
    [
        ("grbl11h_barrier", r"^ok\s+Grbl", "restarted"),
        ("grbl11h_barrier", r"^ALARM:3\s+ok", "reset while moving"),
        ("grbl11h_limits", "^ALARM:2", "soft limits"),
        ("grblhal_limits", "^ALARM:1", "limit switch"),
    ],
)
def test_recorded_faults_and_false_oks_are_no_arrival(recorded, transcript, pattern, reason):
    script = [*CONNECT, (MOVE, [OK, 0.1, recorded(transcript, pattern)])]
    with connected(Grbl, XY, script) as grbl:
        grbl.start_move({"X": 10})
        with pytest.raises(MotionError, match=reason):
            wait(grbl)
        assert grbl.power_state().homed is False


def test_a_false_ok_whose_banner_is_slow_is_no_arrival():
    script = [*CONNECT, (MOVE, [OK, 0.1, OK]), (b"?", [0.05, BANNER])]
    with connected(Grbl, XY, script) as grbl:
        grbl.start_move({"X": 10})
        with pytest.raises(MotionError, match="restarted"):
            wait(grbl)


def test_recorded_homing_failure_ends_in_ok_and_is_a_fault(recorded):
    script = [*CONNECT, (b"$H\n", [10.0, recorded("grbl11h_limits", "^ALARM:9")])]
    with connected(Grbl, XY, script) as grbl:
        grbl.start_homing(["X"])
        with pytest.raises(MotionError, match="no switch was found"):
            wait(grbl)
        assert grbl.power_state().homed is False


def test_recorded_work_positions_become_machine_positions(recorded):
    work = (b"?", recorded("grbl11h_coords", "WPos"))
    offset = (b"?", b"<Idle|WPos:-4.000,0.000,0.000|FS:0,0|WCO:5.000,0.000,0.000>\r\n")
    script = [*meeting(state=work), offset, *describing(work), *marking(555550), work]
    with connected(Grbl, XY, script) as grbl:
        assert grbl.positions() == {"X": 1, "Y": 0}


def test_a_diagonal_keeps_each_axis_within_its_speed():
    with connected(Grbl, XY, [*CONNECT, (b"G53 G1 X-3 Y4 F375\nG4 P0\n", OK)]) as grbl:
        grbl.start_move({"X": -3, "Y": 4})


def test_an_early_idle_is_waited_out():
    script = [*CONNECT, (MOVE, [OK, 0.1, OK]), status(), status("Run", 4), status(x=10)]
    with connected(Grbl, XY, script) as grbl:
        grbl.start_move({"X": 10})
        assert wait(grbl) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("replies", "reports", "reason"),
    [([OK, 0.1, OK], [status(x=4)] * 6, "short"), (OK, [status("Hold:0", 4)], "feed hold")],
)
def test_standing_short_of_the_target_is_a_fault(replies, reports, reason):
    with connected(Grbl, XY, [*CONNECT, (MOVE, replies), *reports]) as grbl:
        grbl.start_move({"X": 10})
        with pytest.raises(MotionError, match=reason):
            wait(grbl)


def test_a_restart_at_rest_bars_the_next_move():
    script = [*MET[:-1], (modes(0)[0], [modes(555550)[1], BANNER])]
    with connected(Grbl, XY, script) as grbl, pytest.raises(MotionError, match="restarted"):
        grbl.start_move({"X": 10})


def test_stop_resets_only_at_rest_and_keeps_the_mark():
    script = [
        *CONNECT,
        (MOVE, OK),
        (b"?!", status("Run", 1)[1]),
        status("Hold:1", 2),
        *halting(status(), x=2.5, reset=OK + BANNER)[1:],
        *marking(555550),
    ]
    with connected(Grbl, XY, script) as grbl:
        before = grbl.power_state()
        grbl.start_move({"X": 10})
        grbl.stop()
        assert grbl.power_state() == before == PowerState(boot_id="55555", homed_channels=set())


def test_stop_on_a_reopened_link_does_not_mask_a_restart():
    script = [
        *CONNECT,
        (MOVE, ConnectionResetError()),
        *halting(status()),
        *marking(555552),
    ]
    with connected(Grbl, XY, script) as grbl:
        with pytest.raises(TransientError):
            grbl.start_move({"X": 10})
        grbl.stop()
        assert grbl.power_state().homed is False
        with pytest.raises(MotionError, match="restarted"):
            grbl.start_move({"X": 10})


def test_a_new_process_finds_the_mark_after_the_last_move_ends():
    script = [status("Run", 1), (b"?", OK + status(x=3)[1]), *meeting(XY_HOMED)[1:]]
    with connected(Grbl, XY, [*script, *describing(), *marking(XY_HOMED)]) as grbl:
        assert grbl.power_state() == PowerState(boot_id="55555", homed=True, homed_channels={*"XY"})


def test_the_mark_of_an_earlier_release_keeps_its_boot_id_and_proves_no_axis():
    with connected(Grbl, XY, [*meeting(123451), *describing(), *marking(123450)]) as grbl:
        assert grbl.power_state() == PowerState(boot_id="12345", homed_channels=set())


def test_fluidnc_may_accept_a_move_and_then_raise_an_alarm(recorded):
    script = [*CONNECT, (MOVE, recorded("fluidnc_alarms", "Soft limit on X"))]
    with connected(Grbl, XY, script) as grbl:
        grbl.start_move({"X": 10})
        with pytest.raises(MotionError, match="soft limits"):
            wait(grbl)


def test_homing_starts_from_an_alarm():
    script = [*IN_ALARM, (b"\x18", BANNER), (b"$H\n", [20.0, OK]), status(x=-1, y=-1)]
    script += marking(XY_HOMED)
    with connected(Grbl, XY, script) as grbl:
        assert grbl.power_state() == PowerState(homed=False, homed_channels=set())
        grbl.start_homing(["X", "Y"])
        wait(grbl)
        assert grbl.power_state() == PowerState(boot_id="55555", homed=True, homed_channels={*"XY"})


def test_a_move_unlocks_a_known_alarm_and_the_position_stays_lost():
    script = [*IN_ALARM, (b"\x18", BANNER), (b"$X\n", OK), status(), *marking(555552), (MOVE, OK)]
    with connected(Grbl, XY, script) as grbl:
        grbl.start_move({"X": 10})
        assert grbl.power_state().homed is False


def test_an_error_is_cleared_so_that_grblhal_does_not_repeat_it():
    script = [*CONNECT, (MOVE, b"error:20\r\nerror:20\r\n"), (b"\n", OK)]
    with connected(GrblHal, XY, script) as grbl, pytest.raises(TransientError, match="G53 G1 X10"):
        grbl.start_move({"X": 10})


def test_every_mismatch_with_the_eeprom_is_refused_at_once():
    axes = [axis("X", speed=20), axis("Y", acceleration=2, tolerance=0.001), axis("A")]
    script = [*meeting(), *describing(settings=SETTINGS.replace(b"$13=0", b"$13=1"))]
    with pytest.raises(InstrumentError) as caught, connected(GrblHal, axes, script):
        pass
    for remedy in ("$13=0", "$110=1200", "$121=2", "raise its tolerance", "no axis A"):
        assert remedy in str(caught.value)
