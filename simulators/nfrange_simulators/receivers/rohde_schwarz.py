"""A Rohde & Schwarz ZNB, in the commands that it shares with the ZNA and ZVA."""

import dataclasses
import math
import re
from collections.abc import Iterable
from functools import partial

import numpy as np

from nfrange.physics import ComplexArray
from nfrange_simulators.receivers.analyser import decades
from nfrange_simulators.receivers.arrays import DISPLAY_FORMATS, pairs
from nfrange_simulators.receivers.channel import Channel, Segment
from nfrange_simulators.receivers.named import NamedTraceAnalyser
from nfrange_simulators.receivers.sweeper import Setup, Source
from nfrange_simulators.receivers.syntax import Call, ScpiError, boolean, choice, integer, string

_WAVE = "[AB][1-4](?:D[1-4])?"
_LINK = choice("SWEep|SEGMent|POINt|PPOint")
_LANGUAGE = choice("SCPI|PNA|HP8510|HP8720|HP8753")
_COMPLEX_DATA = choice("SDATa")


class RohdeSchwarz(NamedTraceAnalyser):
    identity = "Rohde-Schwarz,ZNB40-4Port,0000000000000001,2.70"
    quote = "'"
    parameter_pattern = re.compile(rf"S[1-4][1-4]|{_WAVE}(?:/{_WAVE})?", re.IGNORECASE)
    display_formats = DISPLAY_FORMATS + "|COMPlex"
    point_limits = (1, 100_001)
    if_bandwidths_hz = decades((1, 1.5, 2, 3, 5, 7), 1, 1e6)
    preset_if_bandwidth_hz = 10e3
    preset_byte_order = "SWAP"
    language = "SCPI"

    def spell(self, value: str | float) -> str:
        return value if isinstance(value, str) else f"{value:.15G}"

    def reset(self) -> None:
        super().reset()
        if self.language != "SCPI":
            self.byte_order = "NORM"

    def preset(self) -> None:
        self._sweeps: dict[Channel, list[dict[str, ComplexArray]]] = {}
        super().preset()
        channel = self.channels[1]
        channel.selected = self.create_trace(channel, "Trc1", "S21")

    def leave_used(self) -> None:
        self.language = "PNA"
        self.channels[1].trigger_source, self.channels[1].sweep_count = "EXT", 5
        super().leave_used()

    def new_segment(self, start_hz: float) -> Segment:
        return Segment(start_hz, self.hardware.max_frequency_hz, 51)

    def source_of(self, channel: Channel) -> Source:
        if channel.trigger_source == "IMM":
            return "internal"
        return "external" if channel.trigger_source == "EXT" else "software"

    def describe(self, channel: Channel) -> Setup:
        """A time sweep can be triggered only as a whole."""
        setup = channel.setup()
        return (
            dataclasses.replace(setup, stops=(channel.points,)) if channel.kind == "CW" else setup
        )

    def operation_pending(self) -> bool:
        return any(0 < channel.sweeper.remaining < math.inf for channel in self.channels.values())

    def sweep_time_s(self, channel: Channel) -> float:
        """This query knows nothing of segments."""
        return channel.reported_s(channel.points)

    def define_commands(self) -> None:
        super().define_commands()
        self.add("SYSTem:ERRor:ALL?", self._all_errors)
        self.add("SYSTem:LANGuage", self._set_language, 1)
        self.add("SYSTem:LANGuage?", lambda _: self.quoted(self.language))
        self.add("SYSTem:FREQuency?", lambda call: self.frequency(call.args[0]), 1)
        self.keep("SYSTem:DISPlay:UPDate", choice("ON|OFF|ONCE|0|1"), "OFF")
        self.keep("DISPlay:LAYout", choice("LINeup|STACk|HORizontal|VERTical|GRID"), "GRID")
        self.add("DISPlay:LAYout:GRID", lambda _: None, 2)
        self.add("DISPlay[:WINDow#]:TRACe#:{FEED|EFEed}", self.feed, 1)
        self.keep("SOURce#:POWer#[:LEVel][:IMMediate]:SLOPe", self.real(-40, 40), 0)
        self.add(
            "CONFigure:CHANnel#:CATalog?",
            lambda _: self.quoted(*(f"{number},Ch{number}" for number in self.channels)),
        )
        self.setting("INSTrument:NSELect", "active_channel", self.whole(1, 16))
        self.add("INSTrument:PORT:COUNt?", lambda _: 4)
        self.keep("CONFigure:CHANnel#:MEASure[:STATe]", boolean, True)
        self.add("CONFigure:TRACe:CATalog?", self._trace_catalogue)
        self.add("CONFigure:TRACe:CHANnel:NAME:ID?", self._channel_of, 1)
        kinds = choice("LINear|LOGarithmic|CW|POINt|SEGMent")
        self.sweep_setting("[SENSe#:]SWEep:TYPE", "kind", kinds)
        self.add("[SENSe#:]FREQuency:STARt?", lambda call: self._swept(call).start_hz)
        self.add("[SENSe#:]FREQuency:STOP?", lambda call: self._swept(call).stop_hz)
        self.add("[SENSe#:]SEGMent#:CLEar", self.clear_segments)
        self.add("[SENSe#:]SEGMent#:SWEep:TIME:SUM?", self._segments_time_s)
        self._define_traces()
        self._define_triggers()

    def _define_traces(self) -> None:
        root = "CALCulate#:PARameter"
        self.add(root + ":SDEFine", self._define, 2)
        self.add(root + ":MEASure", self._measure, 2)
        self.add(root + ":MEASure?", self._parameter_of, 1)
        self.add(root + ":CATalog?", self.catalogue)
        root = "CALCulate#:DATA"
        self.add(root + ":STIMulus?", self.stimulus)
        self.add(root + ":TRACe?", self._named_data, 2)
        self.add(root + ":NSWeep:COUNt?", lambda call: len(self._buffer(call)))
        self.add(root + ":NSWeep:FIRSt?", self._buffered, 2, 3)

    def _define_triggers(self) -> None:
        root = "TRIGger#[:SEQuence]"
        self.sweep_setting(root + ":SOURce", "trigger_source", choice("IMMediate|EXTernal|MANual"))
        self.sweep_setting(root + ":HOLDoff", "trigger_delay_s", self.seconds)
        self.sweep_setting(root + ":LINK", "trigger_unit", lambda text: _LINK(string(text)))
        self.add(root + ":LINK?", lambda call: self.quoted(self.channel(call).trigger_unit))
        self.keep(root + ":SLOPe", choice("POSitive|NEGative"), "POS")
        self.add("*TRG", self._manual_trigger)
        self.setting("[SENSe#:]SWEep:COUNt", "sweep_count", self.whole(1, 100_000), self.channel)
        self.add("INITiate#[:IMMediate][:DUMMy]", lambda call: self._initiate([self.channel(call)]))
        self.add("INITiate#[:IMMediate]:ALL", lambda _: self._initiate([*self.channels.values()]))
        self.add("INITiate#:CONTinuous", lambda call: self._run([self.channel(call)], call), 1)
        self.add(
            "INITiate#:CONTinuous:ALL", lambda call: self._run(self.channels.values(), call), 1
        )
        self.add(
            "INITiate#:CONTinuous?", lambda call: self.channel(call).sweeper.remaining == math.inf
        )

    def _all_errors(self, call: Call) -> str:
        return ",".join(self.next_error() for _ in range(len(self.errors) or 1))

    def _set_language(self, call: Call) -> None:
        self.language = _LANGUAGE(string(call.args[0]))

    def _trace_catalogue(self, call: Call) -> str:
        return self.quoted(*(f"{trace.number},{trace.name}" for _, trace in self.traces()))

    def _channel_of(self, call: Call) -> int:
        owner, _ = self.named(call.args[0])
        return next(number for number, channel in self.channels.items() if channel is owner)

    def _swept(self, call: Call) -> Channel:
        if (channel := self.channel(call)).kind in ("CW", "POIN"):
            raise ScpiError(-221)
        return channel

    def _segments_time_s(self, call: Call) -> float:
        channel = self.channel(call)
        points = sum(segment.points for segment in channel.live_segments())
        return channel.reported_s(points)

    def _define(self, call: Call) -> None:
        """A trace of the same name is replaced. The new one becomes the active trace."""
        name, parameter = string(call.args[0]), self.parameter(string(call.args[1])).upper()
        channel = self.open_channel(call.suffixes[0])
        for owner, trace in self.traces():
            if trace.name == name:
                self.remove_trace(owner, trace)
        channel.selected = self.create_trace(channel, name, parameter)

    def _measure(self, call: Call) -> None:
        channel, trace = self.named(call.args[0], self.channel(call))
        trace.parameter = self.parameter(string(call.args[1])).upper()
        self.changed(channel)

    def _parameter_of(self, call: Call) -> str:
        return self.quoted(self.named(call.args[0], self.channel(call))[1].parameter)

    def _named_data(self, call: Call) -> bytes:
        return self.data_of_kind(*self.named(call.args[0]), call.args[1])

    def _manual_trigger(self, call: Call) -> None:
        waiting = (c.sweeper for c in self.channels.values() if c.trigger_source == "MAN")
        if not sum(sweeper.trigger() for sweeper in waiting):
            raise ScpiError(-211)

    def _run(self, channels: Iterable[Channel], call: Call) -> None:
        sweeps = math.inf if boolean(call.args[0]) else 0
        for channel in channels:
            channel.sweeper.recorder = None
            channel.sweeper.start(sweeps)

    def _initiate(self, channels: list[Channel]) -> None:
        if any(channel.sweeper.remaining == math.inf for channel in channels):
            raise ScpiError(-213)
        for channel in channels:
            self._sweeps[channel] = []
            channel.sweeper.recorder = partial(self._record, channel)
            channel.sweeper.start(channel.sweep_count)

    def _record(self, channel: Channel, values: ComplexArray, ends_sweep: bool) -> None:
        if ends_sweep:
            traces = {trace.parameter: self.readings(channel, trace) for trace in channel.traces}
            self._sweeps[channel].append(traces)

    def _buffer(self, call: Call) -> list[dict[str, ComplexArray]]:
        return self._sweeps.get(self.channel(call), [])

    def _buffered(self, call: Call) -> bytes:
        """One sweep of the active trace, or a run of them, counted from 1."""
        _COMPLEX_DATA(call.args[0])
        sweeps, parameter = self._buffer(call), self.selected(call).parameter
        first, last = integer(call.args[1]), integer(call.args[-1])
        if not 1 <= first <= last <= len(sweeps):
            raise ScpiError(-222)
        wanted = sweeps[first - 1 : last]
        if any(parameter not in sweep for sweep in wanted):
            raise ScpiError(-221)
        values = np.concatenate([sweep[parameter] for sweep in wanted])
        return self.encode_readings(pairs(self.as_reported(parameter, values)))
