"""The settings of one channel of a network analyser."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nfrange.physics import FloatArray
from nfrange_simulators.receivers.scpi import ScpiReceiver
from nfrange_simulators.receivers.sweeper import Setup, Sweeper
from nfrange_simulators.receivers.syntax import ScpiError


@dataclass(eq=False)
class Trace:
    name: str
    parameter: str
    number: int
    format: str = "MLOG"


@dataclass(eq=False)
class Segment:
    start_hz: float
    stop_hz: float
    points: int
    on: bool = True


class Channel:
    def __init__(
        self, receiver: ScpiReceiver, describe: Callable[["Channel"], Setup], if_bandwidth_hz: float
    ) -> None:
        self.hardware = hardware = receiver.hardware
        self.sweeper = Sweeper(receiver, lambda: describe(self), receiver.resume)
        self._receiver = receiver
        self._start_hz, self._stop_hz = hardware.min_frequency_hz, hardware.max_frequency_hz
        self.cw_hz = min(max(1e9, self._start_hz), self._stop_hz)
        self.points = 201
        self.kind = "LIN"
        self.segments: list[Segment] = []
        self.if_bandwidth_hz = if_bandwidth_hz
        self.power_dbm = min(max(0.0, hardware.min_power_dbm), hardware.max_power_dbm)
        self.least_sweep_s = 0.0
        self.dwell_s = 0.0
        self.averaging = False
        self.average_count = 1
        self.average_mode = "SWE"
        self.sweep_count = 1
        self.trigger_unit = "SWE"
        self.trigger_delay_s = 0.0
        self.trigger_source = "IMM"
        """Used where the source belongs to the channel rather than to the instrument."""
        self.corrected = False
        self.calibrated_hz: tuple[float, float] | None = None
        self.traces: list[Trace] = []
        self.selected: Trace | None = None

    @property
    def start_hz(self) -> float:
        return self._start_hz

    @start_hz.setter
    def start_hz(self, value: float) -> None:
        self._start_hz, self._stop_hz = value, max(value, self._stop_hz)

    @property
    def stop_hz(self) -> float:
        return self._stop_hz

    @stop_hz.setter
    def stop_hz(self, value: float) -> None:
        self._start_hz, self._stop_hz = min(value, self._start_hz), value

    @property
    def centre_hz(self) -> float:
        return (self._start_hz + self._stop_hz) / 2

    @centre_hz.setter
    def centre_hz(self, value: float) -> None:
        self._place(value, self.span_hz)

    @property
    def span_hz(self) -> float:
        return self._stop_hz - self._start_hz

    @span_hz.setter
    def span_hz(self, value: float) -> None:
        self._place(self.centre_hz, value)

    @property
    def automatic_time(self) -> bool:
        return self.least_sweep_s == 0

    @automatic_time.setter
    def automatic_time(self, on: bool) -> None:
        self.least_sweep_s = 0.0 if on else self.sweep_time_s()

    @property
    def readings_per_point(self) -> int:
        return self.average_count if self.averaging and self.average_mode == "POIN" else 1

    @property
    def averages(self) -> int:
        return self.average_count if self.averaging and self.average_mode != "POIN" else 1

    def live_segments(self) -> list[Segment]:
        return [segment for segment in self.segments if segment.on]

    def frequencies(self) -> FloatArray:
        if self.kind == "SEGM" and (live := self.live_segments()):
            return np.concatenate([np.linspace(s.start_hz, s.stop_hz, s.points) for s in live])
        if self.kind in ("CW", "POIN"):
            return np.full(self.points, self.cw_hz)
        if self.kind == "LOG":
            return np.geomspace(self._start_hz, self._stop_hz, self.points)
        return np.linspace(self._start_hz, self._stop_hz, self.points)

    def point_s(self, points: int) -> float:
        reading_s = self.hardware.point_overhead_s + 1 / self.if_bandwidth_hz
        return max(self.readings_per_point * reading_s + self.dwell_s, self.least_sweep_s / points)

    def sweep_time_s(self) -> float:
        return self.reported_s(len(self.frequencies()))

    def reported_s(self, points: int) -> float:
        """An instrument leaves out its overheads: of the sweep, and of retuning for each point."""
        point_s = self.readings_per_point / self.if_bandwidth_hz + self.dwell_s
        return max(points * point_s, self.least_sweep_s)

    def setup(self) -> Setup:
        frequency_hz = self.frequencies()
        points = len(frequency_hz)
        stops: Sequence[int] = (points,)
        if self.trigger_unit in ("POIN", "PPO"):
            stops = range(1, points + 1)
        elif self.trigger_unit in ("SEG", "SEGM") and self.kind == "SEGM":
            stops = list(itertools.accumulate(s.points for s in self.live_segments())) or stops
        return Setup(
            frequency_hz=frequency_hz,
            parameters=tuple(dict.fromkeys(trace.parameter for trace in self.traces)),
            power_dbm=self.power_dbm if self._receiver.rf_on else None,
            if_bandwidth_hz=self.if_bandwidth_hz,
            point_s=self.point_s(points),
            overhead_s=self.hardware.sweep_overhead_s,
            stops=stops,
            readings_per_point=self.readings_per_point,
            averages=self.averages,
            trigger_delay_s=self.trigger_delay_s,
        )

    def segment(self, number: int) -> Segment:
        if not 1 <= number <= len(self.segments):
            raise ScpiError(-114)
        return self.segments[number - 1]

    def _place(self, centre_hz: float, span_hz: float) -> None:
        """The span narrows to fit the instrument."""
        low_hz, high_hz = self.hardware.min_frequency_hz, self.hardware.max_frequency_hz
        half_hz = min(span_hz / 2, centre_hz - low_hz, high_hz - centre_hz)
        self._start_hz, self._stop_hz = centre_hz - half_hz, centre_hz + half_hz
