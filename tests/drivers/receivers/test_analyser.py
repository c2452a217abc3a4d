"""The failures that all SCPI analysers meet in the same code, shown on a PNA."""

import math
import struct

import pytest

from nfrange.instruments import InstrumentError, TransientError
from nfrange_drivers.receivers.pna import KeysightPna
from tests.drivers.receivers.exchanges import NO_ERROR, ask, block, configured, connected, sweep
from tests.drivers.receivers.pna_script import CW, DATA, HELLO, IDENTITY, SWEPT
from tests.drivers.scripted import CLOSE, OPEN, scripted_link

GOOD = block(0.25, -0.5)
TRIGGER, DONE = SWEPT
SILENCE = [(TRIGGER, b""), ask("SYST:ERR?", b"")]


def failing(script, match):
    with configured(KeysightPna, sweep(10e9), [*CW, *script]) as pna:
        with pytest.raises(TransientError, match=match):
            pna.measure()
        pna.link.close()


def up_to(sent, reply):
    """The set-up as far as the step that starts with `sent`, which gets another reply."""
    index = next(n for n, step in enumerate(CW) if step[0].startswith(sent))
    return [*CW[:index], (CW[index][0], reply)]


@pytest.mark.parametrize(
    "late",
    [DONE, GOOD, block(*[3.25] * 4), b"+1.0E+009,+2.0E+009,+3.0E+009,+4.0E+009\n"],
)
def test_a_late_reply_is_skipped_on_a_new_connection(late):
    script = [OPEN, *CW, *SILENCE, CLOSE, OPEN, (b"*IDN?\n", [5.0, late, HELLO[1]])]
    script += [*CW[1:], SWEPT, ask(DATA, GOOD)]
    with configured(KeysightPna, sweep(10e9), script) as pna:
        with pytest.raises(TransientError, match="timed out"):
            pna.measure()
        assert pna.connect() == IDENTITY
        pna.configure(sweep(10e9))
        assert pna.measure().tolist() == [[0.25 - 0.5j]]


def test_a_sweep_much_longer_than_reported_is_waited_for():
    script = [*CW, (TRIGGER, [2.9, DONE]), ask(DATA, GOOD)]
    with configured(KeysightPna, sweep(10e9), script) as pna:
        assert pna.measure().tolist() == [[0.25 - 0.5j]]


def test_a_block_may_be_split_anywhere_and_hold_line_feeds():
    (value,) = struct.unpack("<d", b"\n\n\n\n\n\n\xe0\x3f")
    pieces = [bytes([byte]) for byte in block(value, value, digits=9)]
    with configured(KeysightPna, sweep(10e9), [*CW, SWEPT, ask(DATA, pieces)]) as pna:
        assert pna.measure().tolist() == [[complex(value, value)]]


@pytest.mark.parametrize(
    ("reply", "match"),
    [
        (GOOD[:-1], "timed out"),
        (GOOD[:8] + GOOD[9:], "timed out"),
        ([GOOD[:8], ConnectionResetError()], "link lost"),
        (GOOD[:8] + b"stray" + GOOD[8:], "line feed"),
        (block(1, 2, 3, 4), "16 bytes"),
        (b"#2x6" + GOOD[4:], "16 bytes"),
        (b"+2.5E-001,-5.0E-001\n", "binary block"),
        (block(0.25, -0.5, order=">"), "in place of a measurement"),
        (block(9.91e37, 0), "9.91e"),
        (block(0, -2147483647), "2.14748e"),
        (block(math.nan, 0), "nan"),
        (block(0, math.inf), "inf"),
    ],
)
def test_a_bad_block_is_transient(reply, match):
    failing([SWEPT, ask(DATA, reply)], match)


@pytest.mark.parametrize(
    ("entry", "match"),
    [(NO_ERROR, "no reply to [^,]*$"), ('-200,"Execution error"', "no reply.*reports -200")],
)
def test_after_an_unanswered_query_the_error_queue_is_shown(entry, match):
    failing([SWEPT, ask(DATA, b""), ask("SYST:ERR?", entry)], match)


@pytest.mark.parametrize(
    ("reply", "match"),
    [
        ('+1;SWAP;-213,"Init ignored; busy"', "Init ignored; busy"),
        (f"+1;NORM;{NO_ERROR}", "NORM"),
        (f"+0;SWAP;{NO_ERROR}", "end of the sweep"),
        ("+1;SWAP;", "error queue"),
        ("+1", "expected"),
        (IDENTITY, "expected"),
    ],
)
def test_no_data_is_read_after_a_doubtful_sweep(reply, match):
    failing([(TRIGGER, reply.encode() + b"\n")], match)


@pytest.mark.parametrize(
    ("sent", "measured"),
    [
        ([1, 1, 2, 2.01, 2.02, 3], [1, 2.01, 3]),  # one sweep behind, from the second on
        ([1, 1, 2, 2.01, 3, 3.01, 4, 4.01, 5], [1, 2.01, 3.01, 4.01, 5]),  # one stale sweep
        ([0, 0, 0, 0, 4, 4, 5, 5.01], [0, 0, 0, 4, 5.01]),
    ],
)
def test_an_exactly_repeated_sweep_is_taken_again_unless_it_proved_constant(sent, measured):
    script = [*CW, *(step for value in sent for step in (SWEPT, ask(DATA, block(value, 0))))]
    with configured(KeysightPna, sweep(10e9), script) as pna:
        assert [pna.measure().item() for _ in measured] == measured


def test_every_sweep_of_an_average_is_checked_for_repetition():
    script = [*CW, *(step for value in (1, 1, 3) for step in (SWEPT, ask(DATA, block(value, 0))))]
    with configured(KeysightPna, sweep(10e9, averages=2), script) as pna:
        assert pna.measure().item() == 2


def test_sweeps_are_averaged_as_complex_numbers():
    script = [*CW, SWEPT, ask(DATA, block(1, 0)), SWEPT, ask(DATA, block(-1, 1))]
    with configured(KeysightPna, sweep(10e9, averages=2), script) as pna:
        assert pna.measure().tolist() == [[0.5j]]


@pytest.mark.parametrize(
    ("sent", "reply", "match"),
    [
        (b"SENS1:BWID", b'-222,"Data out of range"\n', "'SENS1:BWID 900' with -222"),
        (b"CALC1:PAR", b'+104,"Duplicate name"\n', "104"),
        (b"SENS1:SWE:POIN?", b"+2\n", "2 points when asked for 1"),
        (b"SOUR1:POW1?", b"+0.0\n", "0 dBm when asked for -5"),
    ],
)
def test_a_refused_setting_is_final_and_leaves_rf_off(sent, reply, match):
    with connected(KeysightPna, up_to(sent, reply)) as pna:
        with pytest.raises(InstrumentError, match=match) as raised:
            pna.configure(sweep(10e9))
        assert raised.type is InstrumentError


@pytest.mark.parametrize(
    ("sent", "reply"),
    [
        (b"FORM:DATA?", b"REAL,+32\n"),
        (b"FORM:BORD?", b"NORM\n"),
        (b"SENS1:BWID?", b"+9.91E+037\n"),
        (b"SENS1:BWID?", b"+0\n"),
        (b"SENS1:FREQ:CW?", b"\xff\xfe\n"),
        (b"OUTP?", b"0\n"),
    ],
)
def test_a_wrong_read_back_is_noticed(sent, reply):
    with connected(KeysightPna, up_to(sent, reply)) as pna, pytest.raises(TransientError):
        pna.configure(sweep(10e9))


def test_rf_off_goes_out_at_once_and_is_confirmed_on_a_new_connection():
    script = [OPEN, *CW, *SILENCE, ask("OUTP OFF", DONE), CLOSE, OPEN, HELLO]
    script += [ask("OUTP OFF\nOUTP?", "0")]
    with configured(KeysightPna, sweep(10e9), script) as pna:
        with pytest.raises(TransientError):
            pna.measure()
        assert pna.rf_off()


def test_rf_off_opens_a_lost_link():
    with scripted_link([OPEN, HELLO, ask("OUTP OFF\nOUTP?", "0")]) as link:
        assert KeysightPna(link, KeysightPna.options_model()).rf_off()
