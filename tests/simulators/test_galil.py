import numpy as np
import pytest

from nfrange.errors import InputError
from nfrange_simulators.positioners.galil import Galil
from tests.simulators.motion_rig import Rig, linear


def galil(*faults):
    config = linear(scale="1000 counts/mm")
    rig = Rig(Galil, {"A": config, "B": config}, faults, "\r")
    assert rig.ask("SP*=100000;AC*=1024000;DC*=1024000") == ":::"
    return rig


def numbers(reply):
    return [float(word) for word in reply.replace(":", " ").split()]


def pulses(rig):
    """Collects the load's position, in counts, at each pulse."""
    seen = []
    rig.device.compare_output = lambda: seen.append(rig.where("A") * 1e6)
    return seen


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        ("", ":"),
        ("\x12\x16", "DMC4020 Rev 1.3c\r\n:"),
        ("tpa;TC1;TC1", "?1 Unrecognized command\r\n:0\r\n:"),
        ("TPC;TC", "?4\r\n:"),
        ("TSA", " 15\r\n:"),
        ("ACA=73422;ACA=?", ": 72704\r\n:"),
        ("ACA=1000;TC1", "?6 Number out of range\r\n:"),
        ("SPA=1001;SP ?,?", ": 1000, 100000\r\n:"),
        ("PA ,1000;PAB=?;TPB", ": 1000\r\n: 0\r\n:"),
        ("PAA=1e3", "?"),
        ("PAA=2147483648", "?"),
        ("DPA=-9;LZ 0;TPA", "::-0000000009\r\n:"),
        ("DPA=21;PF -4;TPA", "::$0015\r\n:"),
        ("DPA=1234;PF 2;TPA;PF 10.0;TP", ":: 99\r\n:: 1234, 0\r\n:"),
        ("DPB=-5;MG _BGA,_TPB, _SCA", ": 0.0000 -5.0000 1.0000\r\n:"),
        ('MG "n=",1+2*3{F2.1}', "n= 09.0\r\n:"),
        ("mark=7;mark=mark+1;MG mark;mark=?", ":: 8.0000\r\n: 8.0000\r\n:"),
        ("MG mark;TC1", "?9 Variable error\r\n:"),
        ("ninechars=1", "?"),
        ("MOA;BGA;TC;TSA", ":?20\r\n: 47\r\n:"),
        ("PAA=9000;BGA;BGA;TC;PAA=0;TC", "::?21\r\n:?7\r\n:"),
        ("MTA=2;MTA=?;OCA=10,10", ": 2.0\r\n:?"),
        ("OCA=0,65536;OCA=0;OCA=0,0", "?::"),
        ("EO 1;TPA", ":TPA\r\n 0\r\n:"),
        ("DPA=" + " " * 74 + "1234\rTPA", ": 12\r\n:"),
    ],
)
def test_replies(command, reply):
    assert galil().ask(command) == reply


def test_a_command_may_arrive_a_byte_at_a_time():
    rig = galil()
    for byte in b"DPA=5;TPA\r":
        rig.port.send(bytes([byte]))
    assert rig.wait(0.01) == ": 5\r\n:"


def test_the_stop_code_says_arrived_while_still_braking():
    rig = galil()
    rig.ask("PAA=100000;BGA", 0.5)
    assert numbers(rig.ask("MG _BGA,_SCA", 0.55)) == [1, 0]
    assert numbers(rig.ask("MG _BGA,_SCA", 0.1)) == [1, 1]
    assert numbers(rig.ask("MG _BGA,_SCA,_TPA")) == [0, 1, 100000]
    assert rig.where("A") == pytest.approx(0.1)


@pytest.mark.parametrize(("command", "code", "end"), [("ST", 4, 50000), ("AB", 7, 45117)])
def test_stops(command, code, end):
    rig = galil()
    rig.ask("PAA=900000;BGA", 0.5)
    rig.ask(command, 1)
    assert numbers(rig.ask("SCA;TPA")) == [code, end]


def test_after_motion_holds_back_the_connection():
    rig = galil()
    assert rig.ask("PAA=100000;BGA;AMA;TPA", 1) == "::"
    assert rig.wait(0.2) == ": 100000\r\n:"


@pytest.mark.parametrize(("setup", "trip"), [("", 1010000), ("FLA=200000", 200001)])
def test_a_limit_stops_it_and_lets_it_only_back(setup, trip):
    rig = galil()
    rig.ask(f"{setup};PAA=2000000;BGA", 20)
    assert numbers(rig.ask("SCA;TPA")) == [2, round(trip + 1e10 / 2048000)]
    assert rig.ask("BGA;TC") == "?22\r\n:"
    assert rig.ask("PAA=0;BGA", 20) == "::"
    assert rig.where("A") == 0


def test_compare_pulses_at_each_count_and_into_the_overrun():
    rig = galil()
    seen = pulses(rig)
    rig.ask("OCA=1000,7000;PAA=50000;BGA", 2)
    np.testing.assert_allclose(seen, np.arange(1000, 50001, 7000), atol=1e-6)
    seen.clear()
    rig.ask("OCA=40000,-20000;PAA=-10000;BGA", 2)
    rig.ask("OCA=0;PAA=-90000;BGA", 2)
    np.testing.assert_allclose(seen, [40000, 20000, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("arming", "expected"),
    [
        ("OCA=1000,-5000", [1000, 61536, 122072]),
        ("OCA=70000,60000", [4464, 64464, 124464]),
        ("OCA=1000,0", [1000]),
        ("CEA=2;OCA=1000,1000", []),
    ],
    ids=["wrong way", "armed too far off", "one shot", "encoders differ"],
)
def test_compare_misused(arming, expected):
    rig = galil()
    seen = pulses(rig)
    rig.ask(f"{arming};PAA=150000;BGA", 3)
    np.testing.assert_allclose(seen, expected, atol=1e-6)


def test_a_reset_loses_variables_and_position_until_homed():
    rig = galil(("controller-reset", 5))
    rig.ask("mark=1;PAA=100000;BGA", 4)
    with pytest.raises(ConnectionResetError):
        rig.wait(2)
    rig.reconnect()
    assert rig.ask("MG mark;TPA") == "? 0\r\n:"
    assert rig.where("A") == pytest.approx(0.1)
    rig.ask("HMA;BGA", 10)
    assert numbers(rig.ask("SCA;TPA")) == [10, 0]
    assert rig.where("A") == 0


@pytest.mark.parametrize(
    ("fault", "target", "code", "switches"),
    [
        ("limit", 100000, 2, 7),
        ("stall", 10000, 1, 15),
        ("stall", 100000, 8, 47),
        ("following-error", 10000, 8, 47),
        ("emergency-stop", 100000, 6, 47),
    ],
)
def test_a_motion_fault_is_reported_and_can_be_cleared(fault, target, code, switches):
    rig = galil((fault, 0))
    rig.ask(f"PAA={target};BGA", 3)
    assert numbers(rig.ask("MG _BGA,_SCA,_TSA")) == [0, code, switches]
    assert 0.4 * target < numbers(rig.ask("TPA"))[0] < 0.6 * target
    assert rig.ask("SHA;BGA", 3) == "::"
    assert rig.where("A") == pytest.approx(target / 1e6)


def test_link_faults_strike_once_each():
    rig = galil(("timeout", 1), ("late-reply", 2), ("dropped-link", 20))
    rig.wait(1)
    assert rig.ask("DPA=5", 1) == ""
    assert rig.ask("TPA", 5) == ""
    assert rig.ask("TPB", 15) == " 5\r\n: 0\r\n:"
    with pytest.raises(ConnectionResetError):
        rig.ask("TPA")
    rig.reconnect()
    assert rig.ask("TPA") == " 5\r\n:"


def test_ignored_moves_last_until_a_restart():
    rig = galil(("moves-ignored", 0))
    assert rig.ask("PAA=1000;BGA", 1) + rig.ask("BGA", 1) == ":::"
    assert rig.where("A") == 0
    rig.reconnect()
    rig.ask("PAA=1000;BGA", 1)
    assert rig.where("A") == pytest.approx(0.001)


def test_homing_with_the_wrong_polarity_ends_on_a_limit():
    rig = galil(("home-polarity", 0))
    rig.ask("HMA;BGA", 20)
    assert numbers(rig.ask("SCA")) == [2]
    rig.ask("HMA;BGA", 200)
    assert numbers(rig.ask("SCA")) == [10]


def test_homing_overruns_the_switch_and_creeps_back():
    rig = galil()
    rig.ask("SPA=25000;ACA=256000;DCA=256000;PAA=100000;BGA", 20)
    # Braking from 25000 counts/s at 256000 counts/s² takes 1221 counts, and 4.8 s to creep back.
    rig.ask("HMA;BGA", 4.2)
    assert rig.axes["A"].extremes[0] == pytest.approx(-0.001221, abs=1e-6)
    assert numbers(rig.ask("SCA", 4.5)) == [0]
    rig.wait(0.5)
    assert numbers(rig.ask("SCA;TPA")) == [10, 0]


@pytest.mark.parametrize("seed", range(20))
def test_a_wrong_way_homing_trips_its_switch_once_whatever_the_rounding(seed):
    """Braking starts within rounding of the switch. A trip at each restart would stop time."""
    rng = np.random.default_rng(seed)
    rig = galil(("home-polarity", 0))
    rig.ask(f"PAA={rng.integers(-900_000, 900_000)};BGA", 10 + 1e4 * rng.random())
    axis, trips = rig.axes["A"], []
    meet_switch = axis.on_limit

    def once(way):
        assert not trips
        trips.append(way)
        meet_switch(way)

    axis.on_limit = once
    rig.ask("HMA;BGA", 20)
    assert numbers(rig.ask("SCA")) == [2 if trips == [1] else 3]
    assert not axis.moving


@pytest.mark.parametrize(("setting", "marked"), [(1, True), (2, False)])
def test_unsolicited_text_is_marked_on_request(setting, marked):
    rig = galil(("unsolicited-text", 1))
    rig.ask(f"CW {setting}")
    assert {ord(character) > 127 for character in rig.wait(2)} == {marked}


def test_an_unknown_channel_is_refused():
    with pytest.raises(InputError, match='no channel "Q"'):
        Rig(Galil, {"Q": linear()})
