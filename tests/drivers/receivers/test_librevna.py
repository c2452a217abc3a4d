import pytest

from nfrange.instruments import InstrumentError, TransientError
from nfrange_drivers.receivers.librevna import LibreVna
from tests.drivers.receivers.exchanges import ask, configured, connected, sweep

IDENTITY = "LibreVNA,LibreVNA-GUI,206039903350,1.6.4-a849f64"
HELLO = ask("*IDN?", IDENTITY)
UNPLUGGED = "LibreVNA,LibreVNA-GUI,Not connected,1.6.4"
TRIGGER = "VNA:ACQ:STOP;:VNA:ACQ:SINGLE TRUE;:VNA:ACQ:FIN?"
READ = "VNA:ACQ:FIN?;:VNA:TRAC:DATA? S21"
SWEPT = [ask(TRIGGER, "FALSE"), ask("*OPC?", "1")]
TRACE = "TRUE\n[1e+09,0.5,-0.25],[2.00067e+09,-1e-05,0]"
ASKED = sweep(1e9, 2_000_666_667)


def accepted(*commands):
    return [ask(f"{command}\n*ESR?", "0") for command in commands]


def set_up(start=10**9, stop=2_000_666_667):
    return [
        HELLO,
        *accepted("*CLS", "*RST", "DEV:MODE VNA", "VNA:ACQ:STOP", "VNA:CAL:RESET"),
        *accepted("VNA:STIM:LVL -5", "VNA:ACQ:IFBW 900"),
        *accepted("VNA:SWEEP FREQUENCY", f"VNA:FREQ:START {start}", f"VNA:FREQ:STOP {stop}"),
        *accepted("VNA:ACQ:POINTS 2", "VNA:ACQ:AVG 1", "VNA:ACQ:SINGLE TRUE", "VNA:ACQ:STOP"),
        ask("VNA:ACQ:POINTS?", "2"),
        ask("VNA:ACQ:AVG?", "1"),
        ask("VNA:FREQ:START?", str(start)),
        ask("VNA:FREQ:STOP?", str(stop)),
        ask("VNA:ACQ:IFBW?", "900"),
        ask("VNA:STIM:LVL?", "-5"),
    ]


def test_frequencies_come_from_the_settings_and_not_the_six_digit_trace():
    with connected(LibreVna, [*set_up(), *SWEPT, ask(READ, TRACE)]) as receiver:
        assert receiver.configure(ASKED).frequency_hz == ASKED.frequency_hz
        assert receiver.measure().tolist() == [[0.5 - 0.25j, -1e-5]]


def test_one_frequency_follows_a_spare_point():
    script = [*set_up(999_999_999, 10**9), *SWEPT, ask(READ, "TRUE\n[1e+09,9,9],[1e+09,1,2]")]
    with connected(LibreVna, script) as receiver:
        assert receiver.configure(sweep(1e9)).frequency_hz == (1e9,)
        assert receiver.measure().tolist() == [[1 + 2j]]


def test_a_stale_finished_flag_is_waited_out():
    script = [*set_up(), ask(TRIGGER, "TRUE"), ask("*OPC?", "1"), ask(READ, TRACE)]
    with configured(LibreVna, ASKED, script) as receiver:
        receiver.measure()
        assert receiver.link.clock.now() > 0.4


@pytest.mark.parametrize(
    "reply",
    [
        "TRUE",
        "TRUE\nEMPTY",
        TRACE.replace("TRUE", "FALSE"),
        "TRUE\n[1e+09,0.5,-0.25]",
        "TRUE\n[1e+09,0.5,-0.25],[3e+09,0,0]",
        "TRUE\n[1e+09,nan,nan],[2.00067e+09,0,0]",
        TRACE[:-1],
        [ConnectionResetError("another client took over")],
    ],
)
def test_a_bad_trace_is_transient(reply):
    with configured(LibreVna, ASKED, [*set_up(), *SWEPT, ask(READ, reply)]) as receiver:
        with pytest.raises(TransientError):
            receiver.measure()
        receiver.link.close()


def test_a_refused_command_is_named():
    with (
        connected(LibreVna, [*set_up()[:6], ask("VNA:STIM:LVL -5\n*ESR?", "32")]) as receiver,
        pytest.raises(InstrumentError, match="refused 'VNA:STIM:LVL -5'"),
    ):
        receiver.configure(ASKED)


def test_the_program_is_told_to_connect_to_its_hardware():
    script = [ask("*IDN?", UNPLUGGED), ask("DEV:CONN\n*IDN?", IDENTITY)]
    script += [ask("*IDN?", UNPLUGGED), ask("DEV:CONN\n*IDN?", UNPLUGGED)]
    with connected(LibreVna, script) as receiver, pytest.raises(TransientError, match="USB"):
        receiver.connect()


def test_an_old_program_is_refused():
    with (
        connected(LibreVna, [HELLO, ask("*IDN?", "LibreVNA,LibreVNA-GUI,1,1.4.0")]) as receiver,
        pytest.raises(InstrumentError, match=r"1\.6\.0 or later"),
    ):
        receiver.connect()


def test_rf_off_stops_the_sweep_but_promises_nothing():
    script = [HELLO, ask("VNA:ACQ:STOP", b"1\n"), HELLO, *accepted("*CLS", "VNA:ACQ:STOP")]
    with connected(LibreVna, script) as receiver:
        assert not receiver.rf_off()
