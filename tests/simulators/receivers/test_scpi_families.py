import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nfrange_simulators.loopback import SimulatedPort
from nfrange_simulators.receivers.copper_mountain import CopperMountain
from nfrange_simulators.receivers.ena import KeysightEna
from nfrange_simulators.receivers.librevna import LibreVna
from nfrange_simulators.receivers.rohde_schwarz import RohdeSchwarz
from tests.simulators.receivers.rig import SWEEP_OVERHEAD_S, Rig, middles_s

STIMULUS = ":SENS1:FREQ:STAR 1e9;STOP 3e9;:SENS1:SWE:POIN 3;:SENS1:BAND 1e3"
FIRST_SWEEP = SWEEP_OVERHEAD_S + middles_s(3) + [1j, 2j, 3j]
SWEEP_S = SWEEP_OVERHEAD_S + 3.3e-3
SDAT = ":CALC1:TRAC1:DATA:SDAT?"


def numbered(family, *messages, faults=()):
    vna = Rig(family, faults)
    vna.write(":TRIG:SOUR BUS", ":CALC1:PAR:COUN 1", ":CALC1:PAR1:DEF S21", STIMULUS, *messages)
    return vna


def znb(*messages):
    vna = Rig(RohdeSchwarz)
    vna.write("INIT1:CONT OFF", STIMULUS, *messages)
    return vna


def libre(*messages, faults=()):
    vna = Rig(LibreVna, faults)
    vna.write("DEV:CONN", "DEV:MODE VNA", "VNA:SWEEP FREQUENCY", "VNA:ACQ:POINTS 3;IFBW 1000;AVG 1")
    vna.write("VNA:FREQ:START 1000000000;STOP 3e9", *messages)
    return vna


@pytest.mark.parametrize("family", [KeysightEna, CopperMountain])
class TestNumberedTraces:
    def test_only_trigger_single_makes_opc_wait(self, family):
        vna = numbered(family)
        assert_allclose(vna.values(":TRIG:SING;*WAI;" + SDAT), FIRST_SWEEP)
        assert int(vna.ask(":TRIG;*OPC?")) == 1
        assert_allclose(vna.values(SDAT), FIRST_SWEEP)
        assert vna.errors() == []

    def test_the_channel_must_be_waiting_for_its_trigger(self, family):
        vna = numbered(family, ":INIT1:CONT OFF", ":TRIG:SING", ":INIT1", ":INIT1", ":TRIG:SING")
        assert vna.errors() == [-211, -213]

    def test_values_out_of_range_are_clipped_without_a_word(self, family):
        vna = numbered(family, ":SENS1:SWE:POIN 1", ":SOUR1:POW 30")
        assert (int(vna.ask(":SENS1:SWE:POIN?")), float(vna.ask(":SOUR1:POW?"))) == (2, 10)
        assert vna.errors() == []

    def test_segments_by_point_trigger(self, family):
        table = ":SENS1:SEGM:DATA 5,0,0,0,0,0,2,4e9,4e9,1,5e9,6e9,2;:SENS1:SWE:TYPE SEGM"
        vna = numbered(family, table, ":TRIG:SOUR EXT;POIN ON;EXT:DEL 1ms", ":INIT1:CONT OFF;IMM")
        assert int(vna.ask(":STAT:OPER:COND?")) == 32
        times_s = vna.pulses(3, 0.01)
        assert int(vna.ask(":STAT:OPER:COND?")) == 0
        assert_allclose(vna.values(SDAT), times_s + 1e-3 + middles_s(1) + [4j, 5j, 6j])

    def test_one_trigger_takes_a_whole_fresh_average(self, family):
        vna = numbered(family, ":SENS1:AVER ON;AVER:COUN 3;:TRIG:AVER ON")
        for _ in range(2):
            expected = vna.now + SWEEP_S + FIRST_SWEEP
            assert_allclose(vna.values(":TRIG:SING;*WAI;" + SDAT), expected)

    def test_formatted_data_come_in_pairs(self, family):
        numbers = numbered(family).numbers(":TRIG:SING;*WAI;:CALC1:DATA:FDAT?")
        assert_allclose(numbers.view(complex), 20 * np.log10(abs(FIRST_SWEEP)))


def test_ena_style():
    ena = numbered(KeysightEna, ":FORM:DATA REAL")
    assert ena.raw(":SENS1:FREQ:DATA?") == b"#6000024" + struct.pack(">3d", 1e9, 2e9, 3e9) + b"\n"
    assert ena.ask("*OPC?;:SYST:ERR?") == '+1;+0,"No error"'
    ena.write(":FORM:DATA REAL,64", ":SENS1:SWE:TYPE CW", ":SENS1:SWE:MODE SING")
    assert ena.errors() == [-108, -224, -113]


def test_copper_mountain_has_waves_and_no_ratio():
    waves = "CALC1:PAR:COUN 2;:CALC1:PAR1:DEF B;SPOR 1;:CALC1:PAR2:DEF R1;SPOR 1"
    cmt = numbered(CopperMountain, "SOUR:POW -20", waves, "CALC1:PAR1:DEF B/R1", "TRIG:SING;*WAI")
    test, reference = cmt.values(SDAT), cmt.values("CALC1:TRAC2:DATA:SDAT?")
    assert_allclose(test / reference, FIRST_SWEEP)
    assert_allclose(abs(reference), 0.1)
    assert cmt.ask("CALC1:PAR1:DEF?;*OPC?") == "B(1);1"
    assert cmt.ask("*IDN?").count(", ") == 3
    assert cmt.errors() == [-224]


def test_copper_mountain_may_send_text_whatever_the_format():
    cmt = numbered(CopperMountain, "FORM:DATA REAL", faults=[("text-only", 0)])
    assert list(cmt.numbers("SENS1:FREQ:DATA?")) == [1e9, 2e9, 3e9]


def test_rohde_schwarz_style_and_byte_order():
    vna = znb("SOUR1:POW -10")
    assert vna.ask("SENS1:FREQ:STAR?;:SOUR1:POW?;:FORM?") == "1000000000;-10;ASC,0"
    assert vna.ask("CALC1:PAR:CAT?") == "'Trc1,S21'"
    expected = b"#212" + struct.pack("<3f", 1e9, 2e9, 3e9) + b"\n"
    assert vna.raw("FORM REAL;:CALC1:DATA:STIM?") == expected
    assert vna.ask("SYST:LANG 'PNA';*RST;:FORM:BORD?") == "NORM"


def test_rohde_schwarz_completion_by_status_byte():
    vna = znb("*ESE 1", "SENS1:SWE:COUN 2", "INIT1:IMM;*OPC")
    vna.wait(1.5 * SWEEP_S)
    assert vna.ask("*STB?") == "0"
    vna.wait(SWEEP_S)
    assert vna.ask("*STB?;*ESR?;*STB?") == "32;1;0"
    assert_allclose(vna.values("CALC1:DATA? SDAT"), SWEEP_S + FIRST_SWEEP)


def test_rohde_schwarz_traps():
    vna = znb("TRIG1:LINK POIN", "SENS1:SWE:TYPE POIN")
    assert vna.raw("SENS1:FREQ:STAR?") == b""
    assert vna.ask("SYST:ERR:ALL?") == '-104,"Data type error",-221,"Settings conflict"'
    vna.write("SENS1:SWE:TYPE CW", "TRIG1:SOUR EXT;LINK 'POIN'", "INIT1")
    vna.pulses(1, 0.01)
    assert vna.ask("CALC1:DATA:NSW:COUN?") == "1"
    vna.write("SENS1:SEGM:CLE", "SENS1:SEGM1:ADD", "SENS1:SEGM1:SWE:POIN 10", "SENS1:SWE:TYPE SEGM")
    assert vna.ask("SENS1:SWE:TIME?;:SENS1:SEGM:SWE:TIME:SUM?") == "0.003;0.01"


def test_rohde_schwarz_buffers_triggered_sweeps():
    vna = znb("CALC1:PAR:SDEF 'Trc2','A2/A1'", "CALC1:PAR:MEAS 'Trc2','B2D1/A1D1'")
    vna.write("TRIG1:SOUR EXT;SLOP POS;LINK 'SWE'", "SENS1:SWE:COUN 5", "INIT1")
    expected = vna.pulses(3, SWEEP_S)[:, None] + middles_s(3) + [1j, 2j, 3j]
    assert vna.ask("CALC1:DATA:NSW:COUN?") == "3"
    assert_allclose(vna.values("CALC1:DATA:NSW:FIRS? SDAT,2"), expected[1])
    assert_allclose(vna.values("CALC1:DATA:NSW:FIRS? SDAT,1,3"), expected.ravel())
    assert vna.raw("CALC1:DATA:NSW:FIRS? SDAT,4") == b""
    assert vna.errors() == [-222]


def test_librevna_opc_holds_nothing_back_and_wai_does():
    vna = libre("VNA:ACQ:SINGLE TRUE", "*OPC?")
    assert vna.raw("VNA:ACQ:FIN?;:VNA:TRAC:DATA? S21") == b"FALSE\nEMPTY\n"
    assert vna.port.receive(1, None) == b"1\n"
    assert vna.ask("VNA:TRAC:DATA? S21") == "[1e+09,0.0026,1],[2e+09,0.0037,2],[3e+09,0.0048,3]"
    assert vna.ask("VNA:ACQ:SINGLE TRUE;*WAI;FIN?;*ESR?") == "TRUE\n0"


@pytest.mark.parametrize(
    ("message", "status"),
    [
        ("SYST:ERR?", 32),
        ("VNA:FREQ:STAR?", 32),
        ("VNA:FREQ:START 1GHz", 32),
        ("VNA:TRAC:DATA? X", 16),
    ],
)
def test_librevna_fails_in_silence(message, status):
    vna = libre()
    assert vna.raw(message) == b""
    assert int(vna.ask("*ESR?")) == status


def test_librevna_gives_time_in_zero_span():
    vna = libre("VNA:FREQ:ZERO;CENT 5e9", "VNA:ACQ:SINGLE TRUE;*WAI")
    assert vna.ask("VNA:TRAC:DATA? S21") == "[0,0.0026,5],[0.0011,0.0037,5],[0.0022,0.0048,5]"


def test_librevna_stale_finished_flag():
    vna = libre("VNA:ACQ:SINGLE TRUE", faults=[("stale-finished", 0)])
    old = vna.ask("*WAI;VNA:TRAC:DATA? S21")
    assert vna.ask("VNA:ACQ:SINGLE TRUE;FIN?;:VNA:TRAC:DATA? S21") == "TRUE\n" + old


def test_librevna_serves_one_client():
    vna = libre("DEV:DISC")
    first, vna.port = vna.port, SimulatedPort(vna.device)
    assert vna.ask("*IDN?") == "LibreVNA,LibreVNA-GUI,Not connected,1.6.0"
    with pytest.raises(ConnectionResetError):
        first.send(b"*IDN?\n")
