"""Other people's clients read a known network from the simulators, over loopback or a pty."""

import sys
from contextlib import closing, contextmanager

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose
from pyvisa import ResourceManager, constants

from nfrange_simulators.faults import Faults
from nfrange_simulators.receivers.anritsu import Anritsu
from nfrange_simulators.receivers.copper_mountain import CopperMountain
from nfrange_simulators.receivers.ena import KeysightEna
from nfrange_simulators.receivers.hp import Hp8753
from nfrange_simulators.receivers.nanovna_v2 import NanoVnaV2
from nfrange_simulators.receivers.pna import KeysightPna
from nfrange_simulators.receivers.rohde_schwarz import RohdeSchwarz
from nfrange_simulators.server import Server
from nfrange_simulators.timeline import Timeline
from tests.simulators.receivers.rig import HARDWARE

BAND = skrf.Frequency(1e9, 2e9, 11, unit="Hz")


def line(time_s, frequency_hz, parameter, power_dbm, if_bandwidth_hz):
    level = (0.5 if parameter == "S21" else 0.1) * (power_dbm is not None)
    return level * np.exp(-2j * np.pi * frequency_hz * 0.37e-9)


S21 = line(None, BAND.f, "S21", 0, None)


@contextmanager
def served(family):
    timeline = Timeline()
    device = family(timeline, Faults(timeline), HARDWARE, line)
    with Server(timeline, {"vna": device}, speed=10) as server:
        yield server.addresses["vna"]
    assert not getattr(device, "errors", ())


def check(network):
    assert_allclose(network.f, BAND.f)
    assert_allclose(network.s[:, 0, 0], S21, rtol=1e-6)


def test_scikit_rf_reads_the_pna():
    from skrf.vi.vna.keysight import PNA

    with served(KeysightPna) as address, closing((vna := PNA(address))._resource):
        vna.timeout = 5000
        vna.ch1.frequency = BAND
        vna.ch1.create_measurement("through", "S21")
        vna.write("CALC1:PAR:SEL 'through'")
        check(vna.ch1.get_active_trace())


def test_scikit_rf_reads_the_rohde_schwarz():
    from skrf.vi.vna.rohde_schwarz import ZNA

    with served(RohdeSchwarz) as address, closing((vna := ZNA(address))._resource):
        vna.timeout = 5000
        vna.ch1.frequency = BAND
        check(vna.ch1.get_active_trace())


def test_scikit_rf_reads_the_copper_mountain():
    from skrf.vi.vna.cmt.cobalt import Cobalt

    with served(CopperMountain) as address, closing((vna := Cobalt(address))._resource):
        vna.timeout = 5000
        vna.ch1.frequency = BAND
        check(vna.ch1.get_sdata(2, 1))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_scikit_rf_reads_the_nanovna_v2():
    from skrf.vi.vna.nanovna import NanoVNAv2

    with served(NanoVnaV2) as address:
        vna = NanoVNAv2(f"ASRL{address.removeprefix('serial://')}::INSTR")
        with closing(vna._resource):
            vna.frequency = BAND
            check(vna.get_sdata(2, 1))


def test_pymeasure_reads_the_pna():
    from pymeasure.instruments.keysight import KeysightPNA

    with served(KeysightPna) as address:
        vna = KeysightPNA(address, visa_library="@py")
        with closing(vna.adapter):
            vna.write("SENS1:FREQ:STAR 1e9;STOP 2e9;:SENS1:SWE:POIN 11;:CALC1:MEAS1:PAR 'S21'")
            vna.ch_1.single()
            assert int(vna.complete) == 1
            trace = vna.ch_1.tr_1
            assert_allclose(trace.x_data, BAND.f)
            assert_allclose(trace.y_data_complex @ [1, 1j], S21, rtol=1e-6)


def test_pymeasure_reads_the_ena():
    from pymeasure.instruments.agilent import AgilentE5062A

    with served(KeysightEna) as address:
        ends = {"read_termination": "\n", "write_termination": "\n"}
        vna = AgilentE5062A(address, visa_library="@py", **ends)
        with closing(vna.adapter):
            channel = vna.channels[1]
            channel.start_frequency, channel.stop_frequency, channel.scan_points = 1e9, 2e9, 11
            channel.traces[1].parameter = "S21"
            channel.trace_format = "POL"
            channel.trigger_continuous = False
            vna.trigger_source = "BUS"
            channel.trigger_initiate()
            vna.trigger_single()
            vna.wait_for_complete()
            real, imaginary = channel.data
            assert_allclose(channel.frequencies, BAND.f)
            assert_allclose(real + 1j * imaginary, S21)


def test_qcodes_reads_the_pna():
    from qcodes.instrument_drivers.Keysight import KeysightN5245A

    with (
        served(KeysightPna) as address,
        closing(KeysightN5245A("pna", address, visalib="@py")) as vna,
    ):
        vna.start(1e9)
        vna.stop(2e9)
        vna.points(11)
        trace = vna.traces[0]
        trace.trace("S21")
        assert_allclose(trace.polar(), S21, rtol=1e-6)
        assert_allclose(trace.magnitude(), 20 * np.log10(0.5), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:write message already ends")
def test_qcodes_reads_the_rohde_schwarz():
    from qcodes.instrument_drivers.rohde_schwarz import RohdeSchwarzZNB20

    with served(RohdeSchwarz) as address:
        vna = RohdeSchwarzZNB20("znb", address, init_s_params=False, visalib="@py", terminator="\n")
        with closing(vna):
            # This client expects the LF to stay in its replies.
            vna.visa_handle.read_termination = None
            vna.visa_handle.set_visa_attribute(constants.VI_ATTR_TERMCHAR, 10)
            vna.visa_handle.set_visa_attribute(constants.VI_ATTR_TERMCHAR_EN, True)
            vna.add_channel("S21")
            vna.rf_on()
            vna.S21.start(1e9)
            vna.S21.stop(2e9)
            vna.S21.npts(11)
            magnitude, phase = vna.S21.trace_mag_phase()
            assert_allclose(magnitude * np.exp(1j * phase), S21)


def test_qcodes_reads_the_copper_mountain():
    from qcodes.instrument_drivers.CopperMountain import CopperMountainM5180

    with (
        served(CopperMountain) as address,
        closing(CopperMountainM5180("cmt", address, visalib="@py")) as vna,
    ):
        vna.start(1e9)
        vna.stop(2e9)
        vna.number_of_points(11)
        vna.write("INIT1:CONT OFF")
        level_db, phase = vna.s21()
        assert_allclose(10 ** (level_db / 20) * np.exp(1j * phase), S21)


@pytest.mark.filterwarnings("ignore:It is not known whether")
def test_pymeasure_sets_up_the_anritsu_and_pyvisa_reads_its_block():
    from pymeasure.instruments.anritsu import AnritsuMS4647B

    with served(Anritsu) as address:
        ends = {"read_termination": "\n", "write_termination": "\n"}
        counts = dict.fromkeys(("active_channels", "installed_ports", "traces_per_channel"), "auto")
        vna = AnritsuMS4647B(address, visa_library="@py", **counts, **ends)
        with closing(vna.adapter):
            channel = vna.ch_1
            channel.frequency_start, channel.frequency_stop, channel.number_of_points = 1e9, 2e9, 11
            channel.bandwidth, channel.pt_1.power_level, channel.sweep_type = 3e3, -12, "LIN"
            channel.tr_1.measurement_parameter = "S21"
            vna.hold_function_all_channels = "HOLD"
            vna.datablock_header_format, vna.datablock_numeric_format = 1, "8byte"
            vna.trigger_single()
            assert int(vna.complete) == 1
            assert (channel.bandwidth, channel.pt_1.power_level) == (3e3, -12)
            assert (vna.binary_data_byte_order, vna.check_errors()) == ("SWAP", [])
            read = vna.adapter.connection.query_binary_values
            assert_allclose(read(":SENS1:FREQ:DATA?", "d"), BAND.f)
            assert_allclose(np.array(read(":CALC1:PAR1:DATA:SDAT?", "d")).view(complex), S21)


def test_scikit_rf_reads_the_hp(monkeypatch):
    """This client is for GPIB, where EOI ends each reply. A line feed or a count stands for it."""
    from skrf.vi.vna.hp import HP8720B

    opening = ResourceManager.open_resource
    ends = {"read_termination": "\n", "timeout": 20_000}
    monkeypatch.setattr(
        ResourceManager, "open_resource", lambda self, name, **_: opening(self, name, **ends)
    )

    def read_block():
        header = vna._resource.read_bytes(4)
        return header + vna._resource.read_bytes(int.from_bytes(header[2:]))

    with served(Hp8753) as address, closing((vna := HP8720B(address))._resource):
        vna.read_raw, vna.if_bandwidth = read_block, 300
        vna.set_frequency_sweep(1e9, 2e9, 11)
        vna.write("S21;")
        check(vna.one_port())
        vna._set_instrument_cwstep_state([1e9, 1.5e9, 1.6e9])
        vna.write("SING;")
        assert_allclose(vna.ask_for_cmplx("OUTPDATA"), S21[[0, 5, 6]], rtol=1e-6)
        assert vna.error.startswith("0,")
