import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nfrange_simulators.receivers.pna import KeysightPna
from tests.simulators.receivers.rig import SWEEP_OVERHEAD_S, Rig, middles_s

SETUP = (
    "SYST:FPR",
    "SENS1:SWE:MODE HOLD",
    "CALC1:PAR:DEF:EXT 'm','S21'",
    "CALC1:PAR:SEL 'm'",
    "SENS1:FREQ:STAR 1e9;STOP 3 GHz;:SENS1:SWE:POIN 3;:SENS1:BWID 1kHz",
)
EXTERNAL = "TRIG:SOUR EXT;TYPE EDGE;SLOP POS;ROUTE:INP MAIN"
DATA = "CALC1:DATA? SDATA"


def configured(*messages, faults=()):
    pna = Rig(KeysightPna, faults)
    pna.write(*SETUP, *messages)
    return pna


def test_replies_in_keysight_style():
    pna = Rig(KeysightPna)
    assert pna.raw("*OPC?") == b"+1\n"
    assert pna.ask("*IDN?").startswith("Keysight Technologies,N5245B,SIM")
    pna.write("sense1:frequency:start 123MHZ\r")
    assert pna.ask("SENS:FREQ:STAR?;:SWE:POIN?;TYPE?;:OUTP?") == "+1.23000000000E+008;+201;LIN;1"
    assert pna.ask("CALC:PAR:CAT:EXT?") == '"CH1_S11_1,S11"'
    assert pna.ask("SYST:ERR?") == '+0,"No error"'


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("SENS1:FREQU:STAR 1e9", -113),
        ("SENS1:FREQ:STAR 1e9;SENS1:FREQ:STOP 2e9", -113),
        ("SENS1:FREQ:STAR", -109),
        ("SENS1:FREQ:STAR 1e9,2e9", -108),
        ("SENS1:FREQ:STAR 1 V", -131),
        ("SENS1:FREQ:STAR 21e9", -222),
        ("SENS1:FREQ:STAR 1e999", -222),
        ("SOUR1:POW1 11", -222),
        ("SENS1:SWE:POIN 0", -222),
        ("SENS2:SWE:POIN 5", -114),
        ("INIT1:IMM", -213),
        ("CALC1:PAR:DEF:EXT 'm','S11'", 104),
        ("CALC1:PAR:DEF:EXT 'n','s21'", -224),
        ("CALC1:PAR:SEL 'M'", -224),
        ('CALC1:MEAS1:DEF "S11"', 110),
        ("CALC1:PAR:DEL 'm';:CALC1:DATA? SDATA", 103),
        ("FORM REAL,64;:SENS1:SEGM:LIST SSTOP,1,1,1,1e9,1e9", -104),
        ("SENS1:SEGM:LIST SSTOP,2,1,1,2e9,2e9,1,1,1e9,1e9", -221),
        ("SENS:SWE:TYPE CW;TYPE:FACW 5", -221),
        ("SYST:FIFO:DATA? 1", -222),
        ("\xff\x00 '", -113),
    ],
)
def test_a_bad_command_gives_an_error_and_no_reply(message, code):
    pna = configured()
    assert pna.raw(message) == b""
    assert pna.errors() == [code]


def test_error_queue_overflows_and_status_follows():
    pna = configured("*ESE 32", *["NONSENSE"] * 101)
    assert pna.ask("*STB?;*ESR?;*ESR?") == "+36;+32;+0"
    assert pna.errors() == [-113] * 99 + [-350]


def test_only_rst_restores_text():
    pna = configured("FORM REAL,64", "SYST:PRES")
    assert pna.ask("FORM?") == "REAL,64"
    assert pna.ask("*RST;FORM?;FORM:BORD?") == "ASC,0;NORM"


def test_settings_adjust_themselves():
    pna = configured("SENS1:BWID 1001", "SENS1:FREQ:STAR 4e9")
    assert float(pna.ask("SENS1:BWID?")) == 1500
    assert float(pna.ask("SENS1:FREQ:STOP?")) == 4e9


@pytest.mark.parametrize(
    ("before", "start"),
    [("TRIG:SOUR IMM", "SENS1:SWE:MODE SING"), ("INIT:CONT OFF;:SWE:MODE CONT", "INIT1")],
)
def test_one_sweep_follows_the_timing_model(before, start):
    pna = configured(before, start)
    assert pna.ask("*OPC?") == "+1"
    assert pna.now == pytest.approx(SWEEP_OVERHEAD_S + 3 * 1.1e-3 + 2e-4)
    assert pna.calls == 1
    assert_allclose(pna.values(DATA), SWEEP_OVERHEAD_S + middles_s(3) + [1j, 2j, 3j], atol=1e-9)
    assert float(pna.ask("SENS1:SWE:TIME?")) == pytest.approx(3e-3)  # with no overhead


def test_blocks_are_big_endian_until_swapped():
    pna = configured("FORM REAL,64")
    assert pna.raw("CALC1:MEAS1:X?") == b"#224" + struct.pack(">3d", 1e9, 2e9, 3e9) + b"\n"
    pna.write("FORM REAL,32;:FORM:BORD SWAP")
    assert pna.raw("CALC1:MEAS1:X?") == b"#212" + struct.pack("<3f", 1e9, 2e9, 3e9) + b"\n"


def test_reading_in_mid_sweep_gives_old_points_or_zeros():
    pna = configured("SENS1:BWID 10", "SENS1:SWE:MODE SING")
    old = pna.values("*WAI;" + DATA)
    pna.write("SENS1:SWE:MODE SING")
    pna.wait(0.15)
    assert pna.ask("SENS1:SWE:MODE?") == "SING"
    assert list(pna.values(DATA) == old) == [False, True, True]
    assert list(pna.values("CALC1:RDATA? B") == 0) == [False, True, True]


def test_a_group_averages_and_remembers_unless_cleared():
    pna = configured("SENS1:AVER ON;AVER:COUN 4;:SENS1:SWE:GRO:COUN 4")
    period_s = SWEEP_OVERHEAD_S + 3.3e-3
    mean_s = SWEEP_OVERHEAD_S + 1.5 * period_s + middles_s(3)
    group = "SENS1:SWE:MODE GRO;*WAI;:" + DATA
    assert_allclose(pna.values(group).real, mean_s, rtol=1e-6)
    pna.wait(5)
    assert pna.values(group).real.max() < 4
    start_s = pna.now
    assert_allclose(pna.values("SENS1:AVER:CLE;:" + group).real, start_s + mean_s, rtol=1e-6)


def test_segments():
    pna = configured("SENS1:SEGM:DEL:ALL", "SENS1:SEGM1:ADD", "SENS1:SWE:TYPE SEGM")
    assert pna.ask("SENS1:SWE:TYPE?;:SENS1:SEGM1:SWE:POIN?") == "LIN;+21"
    pna.write("SENS1:SEGM:LIST SSTOP,3,1,1,1e9,1e9,0,1,2e9,2e9,1,2,5e9,6e9", "SENS1:SWE:TYPE SEGM")
    assert list(pna.values("SENS1:SWE:MODE SING;*WAI;:" + DATA).imag) == [1, 5, 6]
    pna.write("SENS1:SWE:TYPE CW;:SENS1:FREQ:CW 7e9")
    assert list(pna.numbers("CALC1:MEAS1:X?")) == [7e9] * 3


def test_running_free_costs_nothing_until_read():
    pna = configured("SENS1:SWE:MODE CONT")
    pna.wait(1e6)
    assert (pna.calls, pna.timeline.next_time()) == (0, np.inf)
    assert_allclose(pna.values(DATA).real, 1e6, atol=0.1)
    assert pna.calls == 1


def test_rf_off():
    pna = configured("OUTP OFF")
    assert not pna.device.rf_on
    assert not pna.values("SENS1:SWE:MODE SING;*WAI;:" + DATA).any()


def test_point_trigger_and_the_scope_that_undoes_it():
    pna = configured(EXTERNAL, "SENS1:SWE:TRIG:MODE POIN", "SENS1:SWE:MODE SING")
    assert pna.ask("TRIG:SCOP?;STAT:READ? MEAS") == "CURR;1"
    times_s = pna.pulses(3, 1.1e-3)
    assert pna.ask("SENS1:SWE:MODE?") == "HOLD"
    assert_allclose(pna.values(DATA).real, times_s + middles_s(1), rtol=1e-6)
    assert pna.ask("TRIG:SCOP ALL;:SENS1:SWE:TRIG:MODE?") == "CHAN"


def test_segment_trigger():
    table = "SENS1:SEGM:LIST SSTOP,2,1,2,1e9,2e9,1,1,3e9,3e9;:SENS1:SWE:TYPE SEGM;TRIG:MODE SEG"
    pna = configured(EXTERNAL, table, "SENS1:SWE:MODE SING")
    first_s, second_s = pna.pulses(2, 0.01)
    expected = [*(first_s + middles_s(2)), *(second_s + middles_s(1))]
    assert_allclose(pna.values(DATA).real, expected, rtol=1e-6)


def test_the_default_level_trigger_does_not_wait_for_pulses():
    pna = configured("TRIG:SOUR EXT", "SENS1:SWE:MODE SING")
    assert pna.ask("*OPC?") == "+1"


@pytest.mark.parametrize(("period_s", "taken"), [(5.3e-3, slice(4)), (5.2e-3, slice(0, 8, 2))])
def test_fifo_holds_a_group_in_receiver_order_and_edges_are_lost_while_busy(period_s, taken):
    pna = configured(EXTERNAL, "CALC1:PAR:DEF:EXT 'n','A/R1,1'", "SYST:FIFO ON")
    pna.pulses(1, 0.01)
    pna.write("SENS1:SWE:GRO:COUN 4;:SENS1:SWE:MODE GRO")
    times_s = pna.pulses(8, period_s)[taken]
    assert float(pna.ask("SYST:FIFO:DATA:COUN?")) == 24
    row = pna.values("SYST:FIFO:DATA? 24").reshape(4, 3, 2)
    expected = times_s[:, None] + middles_s(3) + [1j, 2j, 3j]
    assert_allclose(row, np.stack([-expected, expected], axis=-1), atol=1e-7)
    assert float(pna.ask("SYST:FIFO:DATA:COUN?")) == 0


def test_one_early_edge_is_remembered_on_request():
    pna = configured(EXTERNAL, "CONT:SIGN:TRIG:ATBA ON", "SYST:FIFO ON")
    pna.pulses(3, 0.01)
    pna.write("SENS1:SWE:MODE CONT")
    pna.wait(1)
    assert float(pna.ask("SYST:FIFO:DATA:COUN?")) == 3


def test_fast_cw_lags_in_batches_and_leaving_it_erases():
    fast = "SENS:BWID 100e3;SWE:TYPE CW;TRIG:MODE POIN;:SENS:SWE:TYPE:FACW 40;:SENS:SWE:MODE SING"
    pna = configured(EXTERNAL, "SYST:FIFO ON", fast)
    pna.pulses(20, 1e-3)
    assert float(pna.ask("SYST:FIFO:DATA:COUN?")) == 16
    pna.pulses(2, 1e-5)
    pna.wait(1e-3)
    assert pna.errors() == [-211]
    pna.pulses(19, 1e-3)
    assert float(pna.ask("SYST:FIFO:DATA:COUN?")) == 40
    assert float(pna.ask("SENS:SWE:TYPE:FACW 0;:SYST:FIFO:DATA:COUN?")) == 0


@pytest.mark.parametrize(
    ("fault", "sweeps"), [("missed-trigger", 3), ("extra-trigger", 5), ("fifo-lag", 0)]
)
def test_trigger_faults_show_in_the_count(fault, sweeps):
    pna = configured(EXTERNAL, "SYST:FIFO ON", "SENS1:SWE:MODE CONT", faults=[(fault, 0)])
    pna.pulses(4, 0.01)
    assert float(pna.ask("SYST:FIFO:DATA:COUN?")) == 3 * sweeps
    pna.wait(1)
    assert float(pna.ask("SYST:FIFO:DATA:COUN?")) == 3 * (sweeps or 4)
