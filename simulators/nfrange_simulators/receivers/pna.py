"""A Keysight PNA-X with the Fast CW and FIFO option."""

import dataclasses
import itertools
import math
import re
from functools import partial

import numpy as np

from nfrange.physics import ComplexArray
from nfrange_simulators.receivers.analyser import decades
from nfrange_simulators.receivers.arrays import DISPLAY_FORMATS, keysight_spelling, pairs
from nfrange_simulators.receivers.channel import Channel, Segment, Trace
from nfrange_simulators.receivers.fifo import CAPACITY, Fifo, receiver_order
from nfrange_simulators.receivers.named import NamedTraceAnalyser
from nfrange_simulators.receivers.sweeper import Setup, Source
from nfrange_simulators.receivers.syntax import (
    Call,
    ScpiError,
    boolean,
    choice,
    integer,
    number,
    string,
)

_RECEIVER = "(?:[A-D]|R[1-4]?|[ab][1-4])"
_MODE = choice("HOLD|CONTinuous|GROups|SINGle")
_TRIGGER_UNIT = choice("CHANnel|SWEep|POINt|TRACe|SEGment")
_SCOPE = choice("ALL|CURRent|ACTive")
_LIST_LAYOUT = choice("SSTOP|CSPAN")
_READY_LINE = choice("ANY|MEAS|MANual|AUX1|AUX2")
_STEPS = (1, 1.5, 2, 3, 5, 7)
_ENDLESS_BLOCK = 1000
"""The points that endless Fast CW takes as one sweep."""
_BATCH = 16
"""The points that Fast CW hands to the FIFO together, above 10 kHz. The help gives no number."""
_LAG_S = 0.5


class KeysightPna(NamedTraceAnalyser):
    fault_names = (*NamedTraceAnalyser.fault_names, "fifo-lag")

    identity = "Keysight Technologies,N5245B,SIM0000001,A.17.20.07"
    quote = '"'
    parameter_pattern = re.compile(rf"S[1-4]_?[1-4]|{_RECEIVER}(?:/{_RECEIVER})?(?:, ?[0-9])?")
    point_limits = (1, 100_003)
    if_bandwidths_hz = (
        *(1.0, 2.0, 3.0, 5.0, 7.0),
        *decades(_STEPS, 10, 200e3),
        *(280e3, 360e3, 600e3),
        *decades(_STEPS, 1e6, 15e6),
    )
    preset_if_bandwidth_hz = 100e3
    stored_as = np.complex64

    without_traces = "CALC1:PAR:DEL:ALL"

    preset_power = "ON"
    """A preference, which no preset changes."""

    def knows(self, notation: str) -> bool:
        """By the firmware that `identity` names."""
        major, minor = map(int, self.identity.rpartition(",")[2].split(".")[1:3])
        return (major, minor) >= (12, 70) or not notation.startswith("CALCulate#:MEASure")

    def rf_after_preset(self) -> bool:
        return self.preset_power == "ON" or self.rf_on

    def rf_after_recall(self, was_on: bool) -> bool:
        return was_on and self.rf_on

    @property
    def is_receiver_only(self) -> bool:
        """An N5264 has no S-parameters, and updates only the measurements that it displays."""
        return "N5264" in self.identity

    def parameter(self, text: str) -> str:
        if self.is_receiver_only and text.startswith("S"):
            raise ScpiError(-224)
        return super().parameter(text)

    def readings(self, channel: Channel, trace: Trace) -> ComplexArray:
        return super().readings(channel, trace) * (trace in self._fed or not self.is_receiver_only)

    def feed(self, call: Call) -> None:
        self._fed.add(self.named(call.args[0])[1])

    def spell(self, value: str | float) -> str:
        return keysight_spelling(value)

    def preset(self) -> None:
        self.trigger_source, self.trigger_type, self.trigger_slope = "IMM", "LEV", "POS"
        self.scope = "ALL"
        self.remembers_pulse = self._early_pulse = False
        self.fifo, self.fifo_on, self.fast_cw = Fifo(), False, 0
        self._count_frozen: tuple[int, float] = (0, 0.0)
        self._modes: dict[Channel, str] = {}
        self._arbitrary: set[Channel] = set()
        self._fed: set[Trace] = set()
        super().preset()
        channel = self.channels[1]
        channel.selected = self.create_trace(channel, "CH1_S11_1", "S11")

    def leave_used(self) -> None:
        self.trigger_source, self.scope = "MAN", "CURR"
        super().leave_used()

    def new_channel(self) -> Channel:
        channel = super().new_channel()
        channel.trigger_unit = "CHAN"
        channel.segments = [Segment(channel.start_hz, channel.stop_hz, 21, on=False)]
        return channel

    def new_segment(self, start_hz: float) -> Segment:
        return Segment(start_hz, start_hz, 21, on=False)

    def source_of(self, channel: Channel) -> Source:
        if self.trigger_source == "MAN":
            return "software"
        # The line rests high between pulses, so a trigger on a high level never stops.
        high_level = self.trigger_type == "LEV" and self.trigger_slope == "POS"
        return "internal" if self.trigger_source == "IMM" or high_level else "external"

    def describe(self, channel: Channel) -> Setup:
        setup = channel.setup()
        return dataclasses.replace(setup, overhead_s=0.0) if self.fast_cw < 0 else setup

    def changed(self, channel: Channel) -> None:
        if self.fast_cw and channel is self.channels[1] and not self._is_cw(channel):
            self._leave_fast_cw()
        channel.sweeper.recorder = partial(self._record, channel) if self.fifo_on else None
        super().changed(channel)

    def operation_pending(self) -> bool:
        return any(
            sweeper.measuring if sweeper.source == "software" else 0 < sweeper.remaining < math.inf
            for sweeper in (channel.sweeper for channel in self.channels.values())
        )

    def selected(self, call: Call) -> Trace:
        if self.channel(call).selected is None:
            raise ScpiError(103)
        return super().selected(call)

    def trigger(self) -> None:
        if self._offer_pulse() or self.trigger_source != "EXT":
            return
        self._early_pulse = self.remembers_pulse
        if self.fast_cw and self.channels[1].sweeper.measuring:
            self.report(-211)
        self._use_early_pulse()

    def resume(self) -> None:
        super().resume()
        self._use_early_pulse()

    def _offer_pulse(self) -> bool:
        return sum(channel.sweeper.pulse() for channel in self.channels.values()) > 0

    def _use_early_pulse(self) -> None:
        if not self._early_pulse:
            return
        self._early_pulse = False
        if self.trigger_source != "EXT" or not self.remembers_pulse or self._offer_pulse():
            return
        self._early_pulse = True
        sweeper = self.channels[1].sweeper
        if sweeper.remaining and not sweeper.measuring:
            self.timeline.call_at(sweeper.ready_s, self._use_early_pulse)

    def define_commands(self) -> None:
        super().define_commands()
        self.add("*OPT?", lambda _: '"423,S93118B"')
        self.add("SYSTem:FPReset", self._factory_preset)
        self.setting(
            "SYSTem:PREFerences:ITEM:PRESet:POWer[:STATe]", "preset_power", choice("ON|AUTO")
        )
        self.add("SYSTem:ERRor:COUNt?", lambda _: len(self.errors))
        self.add("SYSTem:ACTive:CHANnel?", lambda _: self.active_channel)
        self.add("SYSTem:CHANnels:CATalog?", lambda _: self.quoted(*self.channels))
        self.add("SYSTem:MEASurement:CATalog?", self._measurement_numbers, 0, 1)
        self.add("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda _: 4)
        self.add("SYSTem:CAPability:FREQuency:MINimum?", lambda _: self.hardware.min_frequency_hz)
        self.add("SYSTem:CAPability:FREQuency:MAXimum?", lambda _: self.hardware.max_frequency_hz)
        self.add("DISPlay:WINDow#:CATalog?", self._measurement_numbers)
        self.add("DISPlay:WINDow#:TRACe#:FEED", self.feed, 1)
        self.keep("DISPlay:WINDow#[:STATe]", boolean, True)
        self.keep("DISPlay:ENABle", boolean, True)
        self.add("DISPlay:WINDow#:TRACe:NEXT[:NUMBer]?", lambda _: len(self._fed) + 2)
        self.keep("SOURce#:POWer[:LEVel]:SLOPe:STATe", boolean, False)
        self.keep("[SENSe#:]FOM[:STATe]", boolean, False)
        self.keep("[SENSe#:]FOM:RANGe#:COUPled", boolean, True)
        self.add("[SENSe#:]FOM:COUNt?", lambda _: 3)
        self.keep("[SENSe#:]SWEep:GENeration", choice("STEPped|ANALog"), "ANAL")
        self.sweep_setting("[SENSe#:]SWEep:TYPE", "kind", choice("LINear|LOGarithmic|CW|SEGMent"))
        self.sweep_setting("[SENSe#:]AVERage:MODE", "average_mode", choice("POINt|SWEep"))
        self.sweep_setting("[SENSe#:]AVERage:COUNt", "average_count", self.whole(1, 65536))
        self.add("[SENSe#:]SEGMent:LIST", self._set_list, 6, 10**6)
        self.add("[SENSe#:]SEGMent:ARBitrary", self._set_arbitrary, 1)
        self.add("[SENSe#:]SEGMent:ARBitrary?", lambda call: self.channel(call) in self._arbitrary)
        self._define_measurements()
        self._define_triggers()
        self.add("SYSTem:FIFO[:STATe]", self._switch_fifo, 1)
        self.add("SYSTem:FIFO[:STATe]?", lambda _: self.fifo_on)
        self.add("SYSTem:FIFO:DATA:CLEar", self._clear_fifo)
        self.add("SYSTem:FIFO:DATA:COUNt?", self._fifo_count)
        self.add("SYSTem:FIFO:DATA?", self._fifo_data, 1)
        self.add("[SENSe#:]SWEep:TYPE:FACW", self._set_fast_cw, 1)
        self.add("[SENSe#:]SWEep:TYPE:FACW?", lambda _: self.fast_cw)

    def _define_measurements(self) -> None:
        root = "CALCulate#:PARameter"
        self.add(root + "[:DEFine]:EXTended", self._define_named, 2)
        self.add(root + ":MODify:EXTended", lambda call: self._modify(call, self.selected(call)), 1)
        self.add(root + ":CATalog[:EXTended]?", self._catalogue, 0, 1)
        self.add(root + ":MNUMber[:SELect]", self._select_number, 1, 2)
        self.add(root + ":MNUMber[:SELect]?", lambda call: self.selected(call).number)
        self.add("CALCulate#:X[:VALues]?", self.stimulus)
        self.add("CALCulate#:RDATA?", self._receiver_data, 1)
        root = "CALCulate#:MEASure#"
        self.add(root + ":DEFine", self._define_numbered, 1)
        self.add(root + ":DELete", lambda call: self.remove_trace(*self._measurement(call)))
        self.add("CALCulate#:MEASure:DELete:ALL", self.delete_traces)
        self.add(root + ":PARameter", lambda call: self._modify(call, self._trace(call)), 1)
        self.add(root + ":PARameter?", lambda call: self.quoted(self._trace(call).parameter))
        self.setting(root + ":FORMat", "format", choice(DISPLAY_FORMATS), self._trace)
        self.add(root + ":DATA:SDATA?", lambda call: self.trace_data(*self._measurement(call)))
        self.add(
            root + ":DATA:FDATA?",
            lambda call: self.trace_data(*self._measurement(call), formatted=True),
        )
        self.add(root + ":X[:VALues]?", self.stimulus)

    def _define_triggers(self) -> None:
        root = "TRIGger[:SEQuence]"
        for notation, attribute, words in (
            (":SOURce", "trigger_source", "EXTernal|IMMediate|MANual"),
            (":TYPE", "trigger_type", "EDGE|LEVel"),
            (":SLOPe", "trigger_slope", "POSitive|NEGative"),
        ):
            self.setting(root + notation, attribute, choice(words), then=self._reroute)
        self.setting(root + ":SCOPe", "scope", _SCOPE, then=self._rescope)
        self.keep(root + ":ROUTE:INPut", choice("MAIN|MATH|PULSE3"), "MAIN")
        self.keep("TRIGger:READy:POLarity", choice("LOW|HIGH"), "LOW")
        self.add("TRIGger:STATus:READy?", self._ready, 0, 1)
        self.setting("CONTrol:SIGNal:TRIGger:ATBA", "remembers_pulse", boolean)
        self.add("INITiate#:CONTinuous", self._set_continuous, 1)
        self.add("INITiate#:CONTinuous?", lambda _: self.trigger_source == "IMM")
        self.add("INITiate#[:IMMediate]", self._initiate)
        root = "[SENSe#:]SWEep"
        self.add(root + ":MODE", self._set_mode, 1)
        self.add(root + ":MODE?", self._mode)
        self.setting(root + ":GROups:COUNt", "sweep_count", self.whole(1, 2 * 10**6), self.channel)
        self.setting(
            root + ":TRIGger:MODE", "trigger_unit", _TRIGGER_UNIT, self.channel, self._unit
        )
        self.sweep_setting(root + ":TRIGger:DELay", "trigger_delay_s", self.seconds)

    def _factory_preset(self, call: Call) -> None:
        self.preset()
        self.delete_traces()

    def _catalogue(self, call: Call) -> str:
        return self.catalogue(call) if self.channel(call).traces else '"NO CATALOG"'

    def _measurement_numbers(self, call: Call) -> str:
        within = self.channel(Call((integer(call.args[0]),), ())) if call.args else None
        numbers = [trace.number for channel, trace in self.traces() if within in (None, channel)]
        return self.quoted(*numbers) if numbers else '"EMPTY"'

    def _define_named(self, call: Call) -> None:
        name, parameter = string(call.args[0]), self.parameter(call.args[1].strip("'\""))
        if any(trace.name == name for _, trace in self.traces()):
            raise ScpiError(104)
        self.create_trace(self.open_channel(call.suffixes[0]), name, parameter)

    def _define_numbered(self, call: Call) -> None:
        parameter = self.parameter(string(call.args[0]).removesuffix(":Standard"))
        channel, number = call.suffixes
        if any(trace.number == number for _, trace in self.traces()):
            raise ScpiError(110)
        name = f"CH{channel}_{parameter}_{number}"
        self.create_trace(self.open_channel(channel), name, parameter, number)

    def _modify(self, call: Call, trace: Trace) -> None:
        trace.parameter = self.parameter(string(call.args[0]))
        self.changed(self.channel(call))

    def _measurement(self, call: Call) -> tuple[Channel, Trace]:
        channel = self.channel(call)
        for trace in channel.traces:
            if trace.number == call.suffixes[1]:
                return channel, trace
        raise ScpiError(-114)

    def _trace(self, call: Call) -> Trace:
        return self._measurement(call)[1]

    def _select_number(self, call: Call) -> None:
        channel, trace = self._measurement(Call((call.suffixes[0], integer(call.args[0])), ()))
        channel.selected = trace

    def _receiver_data(self, call: Call) -> bytes:
        """The reference wave is taken as 1, so a test receiver reads as its ratio."""
        channel, receiver = self.channel(call), call.args[0].upper()
        if receiver not in ("A", "B", "C", "D"):
            raise ScpiError(-224)
        for trace in channel.traces:
            if receiver_order(trace.parameter)[1] == receiver_order(receiver)[1]:
                return self.encode(pairs(channel.sweeper.trace(trace.parameter, blank_ahead=True)))
        raise ScpiError(-221)

    def _set_arbitrary(self, call: Call) -> None:
        self._arbitrary.discard(self.channel(call))
        if boolean(call.args[0]):
            self._arbitrary.add(self.channel(call))

    def segment_edited(self, channel: Channel, segment: Segment) -> None:
        """The other segments give way, so that none overlap."""
        if channel not in self._arbitrary:
            index = channel.segments.index(segment)
            for other in reversed(channel.segments[:index]):
                if other.stop_hz <= segment.start_hz:
                    break
                other.start_hz = min(other.start_hz, segment.start_hz)
                other.stop_hz = segment.start_hz
            for other in channel.segments[index + 1 :]:
                other.start_hz = max(other.start_hz, segment.stop_hz)
                other.stop_hz = max(other.stop_hz, segment.stop_hz)
        self.changed(channel)

    def _set_list(self, call: Call) -> None:
        channel, layout = self.channel(call), _LIST_LAYOUT(call.args[0])
        count, cells = self.whole(1, self.point_limits[1])(call.args[1]), call.args[2:]
        if self.bits:
            raise ScpiError(-104)
        width, spare = divmod(len(cells), count)
        if spare or not 4 <= width <= 7:
            raise ScpiError(-109 if width < 7 else -108)
        segments, points = [], self.whole(*self.point_limits)
        for first in range(0, len(cells), width):
            on, size, low, high = cells[first : first + 4]
            if layout == "CSPAN":
                centre_hz, half_hz = number(low, "HZ"), number(high, "HZ") / 2
                low, high = repr(centre_hz - half_hz), repr(centre_hz + half_hz)
            segments.append(
                Segment(self.frequency(low), self.frequency(high), points(size), boolean(on))
            )
        ends = [end for segment in segments for end in (segment.start_hz, segment.stop_hz)]
        if channel not in self._arbitrary and any(a > b for a, b in itertools.pairwise(ends)):
            raise ScpiError(-221)
        if sum(segment.points for segment in segments) > self.point_limits[1]:
            raise ScpiError(-222)
        channel.segments = segments
        self.changed(channel)

    def _reroute(self, _: object = None) -> None:
        for channel in self.channels.values():
            channel.sweeper.reroute(self.source_of(channel))

    def _rescope(self, _: object) -> None:
        for channel in self.channels.values():
            if self.scope == "ALL" and channel.trigger_unit == "POIN":
                channel.trigger_unit = "CHAN"
                self.changed(channel)

    def _unit(self, channel: Channel) -> None:
        if channel.trigger_unit in ("POIN", "SWE"):
            self.scope = "CURR"
        self.changed(channel)

    def _ready(self, call: Call) -> bool:
        line = _READY_LINE(call.args[0]) if call.args else "ANY"
        sources = {"ANY": ("external", "software"), "MEAS": ("external",), "MAN": ("software",)}
        sweepers = (channel.sweeper for channel in self.channels.values())
        return any(s.armed and s.source in sources.get(line, ()) for s in sweepers)

    def _set_continuous(self, call: Call) -> None:
        self.trigger_source = "IMM" if boolean(call.args[0]) else "MAN"
        self._reroute()

    def _initiate(self, call: Call) -> None:
        if self.trigger_source != "MAN" or not self.channel(call).sweeper.trigger():
            raise ScpiError(-213)

    def _set_mode(self, call: Call) -> None:
        channel, mode = self.channel(call), _MODE(call.args[0])
        sweeps = {"HOLD": 0, "SING": 1, "GRO": channel.sweep_count, "CONT": math.inf}[mode]
        if self.fast_cw and mode == "GRO" and sweeps > 1:
            raise ScpiError(-221)
        self._modes[channel] = mode
        channel.sweeper.start(math.inf if self.fast_cw < 0 and sweeps else sweeps)

    def _mode(self, call: Call) -> str:
        channel = self.channel(call)
        return self._modes.get(channel, "CONT") if channel.sweeper.remaining else "HOLD"

    def _switch_fifo(self, call: Call) -> None:
        self.fifo_on = boolean(call.args[0])
        if not self.fifo_on:
            self._leave_fast_cw()
        self.retrigger()

    def _is_cw(self, channel: Channel) -> bool:
        return channel.kind == "CW" or (channel.kind == "LIN" and channel.span_hz == 0)

    def _set_fast_cw(self, call: Call) -> None:
        channel, points = self.channel(call), self.whole(-1, CAPACITY)(call.args[0])
        if points and not (self.fifo_on and self._is_cw(channel) and call.suffixes[0] == 1):
            raise ScpiError(-221)
        if points:
            self.fast_cw, channel.points = points, _ENDLESS_BLOCK if points < 0 else points
        elif self.fast_cw:
            self._leave_fast_cw()
        self.changed(channel)

    def _leave_fast_cw(self) -> None:
        self.fast_cw = 0
        self._clear_fifo()

    def _clear_fifo(self, _: object = None) -> None:
        self.fifo.clear()
        self._count_frozen = (0, 0.0)
        self._record_again()

    def _record_again(self) -> None:
        """After the buffer was full."""
        for channel in self.channels.values():
            if self.fifo_on and channel.sweeper.recorder is None:
                self.changed(channel)

    def _record(self, channel: Channel, values: ComplexArray, ends_sweep: bool) -> None:
        measured = sorted((trace.parameter for trace in channel.traces), key=receiver_order)
        if not measured or len(self.fifo) >= CAPACITY:
            # Nothing more can be stored, so the sweeps need no longer be computed.
            channel.sweeper.recorder = None
            if measured:
                self.report(-225)
            return
        if self.faults.strikes("fifo-lag"):
            self._count_frozen = (len(self.fifo), self.timeline.now + _LAG_S)
        self.fifo.add(values[[channel.sweeper.setup.parameters.index(p) for p in measured]])
        batched = self.fast_cw and channel.if_bandwidth_hz > 10e3
        self.fifo.unseen = len(measured) * (channel.sweeper.position % _BATCH) if batched else 0

    def _fifo_count(self, call: Call) -> float:
        count, until_s = self._count_frozen
        count = min(count, len(self.fifo)) if self.timeline.now < until_s else len(self.fifo)
        return float(count)

    def _fifo_data(self, call: Call) -> bytes:
        count = self.whole(1, 10**6)(call.args[0])
        if count > self._fifo_count(call):
            raise ScpiError(-222)
        values = self.as_reported("FIFO", self.fifo.take(count))
        self._record_again()
        return self.encode_readings(pairs(values))
