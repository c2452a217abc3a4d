"""What the ENA and Copper Mountain share: numbered traces, and the bus trigger."""

import dataclasses
import math
import re
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from nfrange.config.range import ReceiverHardware
from nfrange.physics import ComplexArray, FloatArray
from nfrange_simulators.faults import Faults
from nfrange_simulators.receivers.analyser import MOST_CHANNELS, Analyser
from nfrange_simulators.receivers.arrays import DISPLAY_FORMATS, PAIRED_FORMATS, displayed, pairs
from nfrange_simulators.receivers.channel import Channel, Segment, Trace
from nfrange_simulators.receivers.sweeper import Setup, Source
from nfrange_simulators.receivers.syntax import Call, ScpiError, boolean, choice, integer
from nfrange_simulators.signal import Signal
from nfrange_simulators.timeline import Timeline

_BITS = {"ASC": 0, "REAL": 64, "REAL32": 32}
_FORMAT = choice("ASCii|REAL|REAL32")
_PARAMETER = choice("|".join(f"S{i}{j}" for i in "1234" for j in "1234") + "|A|B|C|D|R1|R2|R3|R4")
_WAVE = re.compile(r"(\w+)\((\d)\)")
_PRESET_PARAMETERS = ("S11", "S21", "S12", "S22")
_REFERENCE_DELAY_S = 1.3e-9
_FLOOR = 1e-6
_MEASURING, _WAITING = 16, 32


def _with_waves(signal: Signal) -> Signal:
    """`B(1)` is the ratio `B/R1` times a reference wave, which has a level and phase of its own."""

    def read(
        time_s: FloatArray,
        frequency_hz: FloatArray,
        parameter: str,
        power_dbm: float | None,
        if_bandwidth_hz: float,
    ) -> ComplexArray:
        if not (wave := _WAVE.fullmatch(parameter)):
            return signal(time_s, frequency_hz, parameter, power_dbm, if_bandwidth_hz)
        receiver, reference = wave[1], "R" + wave[2]
        phase: ComplexArray = np.exp(-2j * np.pi * _REFERENCE_DELAY_S * frequency_hz)
        level: float = _FLOOR if power_dbm is None else 10 ** (power_dbm / 20)
        if receiver.startswith("R"):
            return phase * (level if receiver == reference else _FLOOR)
        ratio = signal(time_s, frequency_hz, f"{receiver}/{reference}", power_dbm, if_bandwidth_hz)
        return ratio * phase * level

    return read


class NumberedTraceAnalyser(Analyser):
    clips = True
    single_sources: ClassVar[tuple[str, ...]]
    """The trigger sources under which TRIGger:SINGle is obeyed."""

    def __init__(
        self, timeline: Timeline, faults: Faults, hardware: ReceiverHardware, signal: Signal
    ) -> None:
        super().__init__(timeline, faults, hardware, _with_waves(signal))

    def preset(self) -> None:
        self.trigger_source = "INT"
        self.point_trigger = self.averaging_trigger = self._awaited = False
        self.trigger_delay_s = 0.0
        super().preset()

    def leave_used(self) -> None:
        self.trigger_source, self.point_trigger = "EXT", True
        super().leave_used()

    def new_channel(self) -> Channel:
        channel = super().new_channel()
        channel.average_count = 16
        channel.selected = Trace("", "S11", 1)
        channel.traces = [channel.selected]
        channel.segments = [Segment(channel.start_hz, channel.start_hz, 2)]
        return channel

    def channel(self, call: Call) -> Channel:
        return self.open_channel(call.suffixes[0])

    def source_of(self, channel: Channel) -> Source:
        if self.trigger_source == "INT":
            return "internal"
        return "external" if self.trigger_source == "EXT" else "software"

    def describe(self, channel: Channel) -> Setup:
        channel.trigger_unit = "POIN" if self.point_trigger else "SWE"
        channel.trigger_delay_s = self.trigger_delay_s
        whole_average = self.averaging_trigger and not self.point_trigger
        return dataclasses.replace(channel.setup(), averages_on_trigger=whole_average)

    def operation_pending(self) -> bool:
        """Only TRIGger:SINGle makes *OPC? wait."""
        self._awaited &= any(c.sweeper.measuring for c in self.channels.values())
        return self._awaited

    def resume(self) -> None:
        self.operation_pending()
        super().resume()

    def changed(self, channel: Channel) -> None:
        self._awaited = False
        super().changed(channel)

    def display(self, values: ComplexArray, trace: Trace) -> FloatArray:
        """Always two numbers for each point."""
        numbers = displayed(values, trace.format)
        return numbers if trace.format in PAIRED_FORMATS else pairs(numbers.astype(complex))

    def condition(self) -> int:
        """The operation status register. Between the points of a sweep, both bits are set."""
        sweepers = [channel.sweeper for channel in self.channels.values()]
        measuring = any(s.measuring or s.position for s in sweepers)
        return _MEASURING * measuring + _WAITING * any(s.armed for s in sweepers)

    def define_commands(self) -> None:
        super().define_commands()
        self.add("FORMat:DATA", lambda call: setattr(self, "bits", _BITS[_FORMAT(call.args[0])]), 1)
        self.add("FORMat:DATA?", lambda _: next(k for k, v in _BITS.items() if v == self.bits))
        self.sweep_setting("[SENSe#:]SWEep:TYPE", "kind", choice("LINear|LOGarithmic|SEGMent"))
        self.add("[SENSe#:]FREQuency:DATA?", self.stimulus)
        self.add("[SENSe#:]SEGMent:DATA", self._set_segments, 10, 10**6)
        self.add("[SENSe#:]SEGMent:DATA?", self._segments)
        self.add("STATus:OPERation:CONDition?", lambda _: self.condition())
        self.add("DISPlay:WINDow#:ACTivate", self._activate)
        self.keep("DISPlay:ENABle", boolean, True)
        self.keep("SOURce#:POWer:PORT:COUPle", boolean, True)
        self.keep("SOURce#:POWer[:LEVel]:SLOPe:STATe", boolean, False)
        self.add("SERVice:CHANnel:ACTive?", lambda _: self.active_channel)
        self.add("SERVice:CHANnel:COUNt?", lambda _: MOST_CHANNELS)
        self.add("SERVice:CHANnel#:TRACe:ACTive?", lambda call: self.selected(call).number)
        self.add("SERVice:PORT:COUNt?", lambda _: 4)
        self._define_traces()
        self._define_triggers()

    def _define_traces(self) -> None:
        root = "CALCulate#:PARameter"
        self.add(root + ":COUNt", self._set_count, 1)
        self.add(root + ":COUNt?", lambda call: len(self.channel(call).traces))
        self.add(root + "#:DEFine", self._define, 1)
        self.add(root + "#:DEFine?", lambda call: self._trace(call).parameter)
        self.add(root + "#:SPORt", self._set_source_port, 1)
        self.add(root + "#:SPORt?", lambda call: _source_port(self._trace(call).parameter))
        self.add(root + "#:SELect", self._select)
        for root, find in (
            ("CALCulate#[:SELected]", self.selected),
            ("CALCulate#:TRACe#", self._trace),
        ):
            self.setting(root + ":FORMat", "format", choice(DISPLAY_FORMATS), find)
            self.add(root + ":DATA:SDATa?", partial(self._data, find, False))
            self.add(root + ":DATA:FDATa?", partial(self._data, find, True))

    def _define_triggers(self) -> None:
        root = "TRIGger[:SEQuence]"
        for notation, attribute, parse in (
            (":SOURce", "trigger_source", choice("INTernal|EXTernal|MANual|BUS")),
            (":POINt", "point_trigger", boolean),
            (":AVERage", "averaging_trigger", boolean),
            (":EXTernal:DELay", "trigger_delay_s", self.real(0, 1, "S")),
        ):
            self.setting(root + notation, attribute, parse, then=self.retrigger)
        self.keep(root + ":EXTernal:SLOPe", choice("POSitive|NEGative"), "POS")
        self.keep(root + ":SCOPe", choice("ALL|ACTive"), "ALL")
        self.add(root + ":SINGle", self._single)
        self.add(root + "[:IMMediate]", lambda _: self._fire(self.single_sources))
        self.add("*TRG", lambda _: self._fire(("BUS",)))
        self.add("INITiate#[:IMMediate]", self._initiate)
        self.add("INITiate#:CONTinuous", self._set_continuous, 1)
        self.add(
            "INITiate#:CONTinuous?", lambda call: self.channel(call).sweeper.remaining == math.inf
        )

    def _data(self, find: Callable[[Call], Trace], formatted: bool, call: Call) -> bytes:
        return self.trace_data(self.channel(call), find(call), formatted=formatted)

    def _trace(self, call: Call) -> Trace:
        traces = self.channel(call).traces
        if not 1 <= call.suffixes[1] <= len(traces):
            raise ScpiError(-114)
        return traces[call.suffixes[1] - 1]

    def _activate(self, call: Call) -> None:
        self.channel(call)
        self.active_channel = call.suffixes[0]

    def _select(self, call: Call) -> None:
        self.channel(call).selected = self._trace(call)

    def _set_count(self, call: Call) -> None:
        channel, count = self.channel(call), self.whole(1, 16)(call.args[0])
        added = range(len(channel.traces), count)
        channel.traces[count:] = [Trace("", _PRESET_PARAMETERS[i % 4], i + 1) for i in added]
        if channel.selected not in channel.traces:
            channel.selected = channel.traces[0]
        self.changed(channel)

    def _define(self, call: Call) -> None:
        trace, name = self._trace(call), _PARAMETER(call.args[0])
        is_wave = not name.startswith("S")
        trace.parameter = f"{name}({_source_port(trace.parameter)})" if is_wave else name
        self.changed(self.channel(call))

    def _set_source_port(self, call: Call) -> None:
        trace, port = self._trace(call), self.whole(1, 4)(call.args[0])
        if wave := _WAVE.fullmatch(trace.parameter):
            trace.parameter = f"{wave[1]}({port})"
            self.changed(self.channel(call))

    def _set_segments(self, call: Call) -> None:
        version, *columns, count = map(integer, call.args[:7])
        if self.bits or version != 5:
            raise ScpiError(-104 if self.bits else -224)
        if any(columns):
            raise ScpiError(-221)
        cells, points = call.args[7:], self.whole(1, self.point_limits[1])
        if len(cells) != 3 * count:
            raise ScpiError(-109 if len(cells) < 3 * count else -108)
        segments = [
            Segment(self.frequency(start), self.frequency(stop), points(size))
            for start, stop, size in zip(cells[::3], cells[1::3], cells[2::3], strict=True)
        ]
        if sum(segment.points for segment in segments) > self.point_limits[1]:
            raise ScpiError(-222)
        self.channel(call).segments = segments
        self.changed(self.channel(call))

    def _segments(self, call: Call) -> bytes:
        rows = [(s.start_hz, s.stop_hz, s.points) for s in self.channel(call).segments]
        return self.encode(np.array([5, 0, 0, 0, 0, 0, len(rows), *np.ravel(rows)], float))

    def _fire(self, sources: tuple[str, ...]) -> None:
        sweepers = (channel.sweeper for channel in self.channels.values())
        if self.trigger_source not in sources or not sum(s.trigger() for s in sweepers):
            raise ScpiError(-211)

    def _single(self, call: Call) -> None:
        self._fire(self.single_sources)
        self._awaited = True

    def _initiate(self, call: Call) -> None:
        if (sweeper := self.channel(call).sweeper).remaining:
            raise ScpiError(-213)
        sweeper.start(1)

    def _set_continuous(self, call: Call) -> None:
        sweeper, on = self.channel(call).sweeper, boolean(call.args[0])
        if on != (sweeper.remaining == math.inf):
            sweeper.start(math.inf if on else 0)


def _source_port(parameter: str) -> int:
    wave = _WAVE.fullmatch(parameter)
    return int(wave[2]) if wave else 1
