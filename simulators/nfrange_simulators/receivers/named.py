"""What the PNA and Rohde & Schwarz share: traces with names, and segments edited one by one."""

import itertools
import re
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar

from nfrange_simulators.receivers.analyser import Analyser
from nfrange_simulators.receivers.arrays import DISPLAY_FORMATS
from nfrange_simulators.receivers.channel import Channel, Segment, Trace
from nfrange_simulators.receivers.syntax import Call, ScpiError, boolean, choice, integer, string

_FORMAT = choice("ASCii|REAL")
_DATA_KIND = choice("SDATa|FDATa")


class NamedTraceAnalyser(Analyser):
    quote: ClassVar[str]
    parameter_pattern: ClassVar[re.Pattern[str]]
    display_formats: ClassVar[str] = DISPLAY_FORMATS

    @abstractmethod
    def new_segment(self, start_hz: float) -> Segment:
        """What ADD makes, after a segment that ends at this frequency."""

    def segment_edited(self, channel: Channel, segment: Segment) -> None:
        self.changed(channel)

    def quoted(self, *items: object) -> str:
        return self.quote + ",".join(map(str, items)) + self.quote

    def define_commands(self) -> None:
        super().define_commands()
        self.add("FORMat[:DATA]", self._set_format, 1, 2)
        self.add("FORMat[:DATA]?", lambda _: f"{'REAL' if self.bits else 'ASC'},{self.bits}")
        self.add("CALCulate#:PARameter:SELect", self._select, 1, 2)
        self.add("CALCulate#:PARameter:SELect?", lambda call: self.quoted(self.selected(call).name))
        self.add("CALCulate#:PARameter:DELete[:NAME]", self._delete, 1)
        self.add("CALCulate#:PARameter:DELete:ALL", self.delete_traces)
        self.setting("CALCulate#:FORMat", "format", choice(self.display_formats), self.selected)
        self.add("CALCulate#:DATA?", self._data, 1)
        self.sweep_setting("[SENSe#:]SWEep:DWELl", "dwell_s", self.seconds)
        self._define_segments()

    def parameter(self, text: str) -> str:
        if not self.parameter_pattern.fullmatch(text):
            raise ScpiError(-224)
        return text

    def traces(self) -> list[tuple[Channel, Trace]]:
        return [(channel, trace) for channel in self.channels.values() for trace in channel.traces]

    def named(self, text: str, within: Channel | None = None) -> tuple[Channel, Trace]:
        name = string(text)
        for channel, trace in self.traces():
            if trace.name == name and within in (None, channel):
                return channel, trace
        raise ScpiError(-224)

    def create_trace(self, channel: Channel, name: str, parameter: str, number: int = 0) -> Trace:
        used = {trace.number for _, trace in self.traces()}
        trace = Trace(
            name, parameter, number or next(n for n in itertools.count(1) if n not in used)
        )
        channel.traces.append(trace)
        self.changed(channel)
        return trace

    def remove_trace(self, channel: Channel, trace: Trace) -> None:
        channel.traces.remove(trace)
        if channel.selected is trace:
            channel.selected = None
        self.changed(channel)

    def delete_traces(self, _: object = None) -> None:
        for channel, trace in self.traces():
            self.remove_trace(channel, trace)

    def feed(self, call: Call) -> None:
        """There is no screen, but the trace must exist."""
        self.named(call.args[0])

    def catalogue(self, call: Call) -> str:
        traces = self.channel(call).traces
        return self.quoted(*(f"{t.name},{t.parameter.replace(',', '_')}" for t in traces))

    def data_of_kind(self, channel: Channel, trace: Trace, kind: str) -> bytes:
        return self.trace_data(channel, trace, formatted=_DATA_KIND(kind) == "FDAT")

    def _data(self, call: Call) -> bytes:
        return self.data_of_kind(self.channel(call), self.selected(call), call.args[0])

    def _set_format(self, call: Call) -> None:
        binary = _FORMAT(call.args[0]) == "REAL"
        bits = integer(call.args[1]) if len(call.args) > 1 else 32 * binary
        if bits not in ((32, 64) if binary else (0,)):
            raise ScpiError(-224)
        self.bits = bits

    def _select(self, call: Call) -> None:
        channel, trace = self.named(call.args[0], self.channel(call))
        channel.selected = trace

    def _delete(self, call: Call) -> None:
        self.remove_trace(*self.named(call.args[0], self.channel(call)))

    def _define_segments(self) -> None:
        root = "[SENSe#:]SEGMent#"
        self.add(root + ":ADD", self._add_segment)
        self.add(root + ":DELete", self._delete_segment)
        self.add(root + ":DELete:ALL", self.clear_segments)
        self.keep(root + ":POWer[:LEVel]:CONTrol", boolean, False)
        self.keep(root + ":BWIDth[:RESolution]:CONTrol", boolean, False)
        self.add(root + ":COUNt?", lambda call: len(self.channel(call).segments))
        for notation, attribute, parse in (
            ("[:STATe]", "on", boolean),
            (":FREQuency:STARt", "start_hz", self.frequency),
            (":FREQuency:STOP", "stop_hz", self.frequency),
            (":SWEep:POINts", "points", self.whole(1, self.point_limits[1])),
        ):
            self.add(root + notation, partial(self._edit_segment, attribute, parse), 1)
            self.add(root + notation + "?", partial(self._segment_value, attribute))

    def _segment_value(self, attribute: str, call: Call) -> float:
        value: float = getattr(self.channel(call).segment(call.suffixes[1]), attribute)
        return value

    def _edit_segment(self, attribute: str, parse: Callable[[str], float], call: Call) -> None:
        channel, value = self.channel(call), parse(call.args[0])
        segment = channel.segment(call.suffixes[1])
        setattr(segment, attribute, value)
        if attribute.endswith("_hz") and segment.start_hz > segment.stop_hz:
            segment.start_hz = segment.stop_hz = value
        self.segment_edited(channel, segment)

    def _add_segment(self, call: Call) -> None:
        channel, number = self.channel(call), call.suffixes[1]
        after_hz = self.hardware.min_frequency_hz
        if number != 1:
            after_hz = channel.segment(number - 1).stop_hz
        channel.segments.insert(number - 1, self.new_segment(after_hz))
        self.changed(channel)

    def _delete_segment(self, call: Call) -> None:
        channel = self.channel(call)
        channel.segments.remove(channel.segment(call.suffixes[1]))
        self.changed(channel)

    def clear_segments(self, call: Call) -> None:
        channel = self.channel(call)
        channel.segments.clear()
        self.changed(channel)
