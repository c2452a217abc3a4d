"""Measuring one row, stepped or on the fly, into the recorder."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from nfrange.acquisition.flight import Flight, Leg
from nfrange.acquisition.meter import Meter
from nfrange.acquisition.station import Station
from nfrange.instruments import Sweep
from nfrange.physics import ComplexArray
from nfrange.planning.itinerary import Index, Itinerary, Row
from nfrange.planning.routes import Pose, shifted
from nfrange.storage.recorder import Recorder
from nfrange.storage.scan_layout import COMPRESSED


@dataclass
class Rows(ABC):
    station: Station
    itinerary: Itinerary
    meter: Meter
    recorder: Recorder
    sweep: Sweep
    time_s: Callable[[], float]
    checkpoint: Callable[[], None]
    """Called wherever the scan can pause."""

    @abstractmethod
    def measure(self, row: Row, following: Row | None) -> None:
        """Measure what the row still needs. `following` is the row that will probably be next."""

    @property
    def ports(self) -> int:
        """Of the probe. Any further parameters are ports of the antenna, and stored as states."""
        return 2 if self.station.range.dual_port else 1

    @cached_property
    def largest(self) -> float:
        """The amplitude above which the receiver compresses."""
        compression, power = self.station.range.receiver.compression_dbm, self.sweep.power_dbm
        if compression is None or power is None:
            return math.inf
        return float(10 ** ((compression - power) / 20))

    def read_at(self, index: Index, readings: int = 1) -> ComplexArray:
        """[reading, port, frequency] in the first beam state, outside the scan's own order."""

        def read() -> ComplexArray:
            rig, pose = self.station.rig, self.itinerary.pose(index)
            target = shifted(pose, rig.router.whole_turns(rig.pose, pose, pose))
            stays = target == rig.pose
            rig.move_to(target)
            return np.array([self.meter.read(again=stays or n > 0) for n in range(readings)])

        return self.station.attempt(read)[:, : self.ports]

    def _store(
        self, index: Index, values: ComplexArray, commanded: Pose, measured: Pose, time_s: float
    ) -> None:
        """`values` is [state, parameter, frequency]; a probe's second port stands for χ = 90°."""
        values = values.reshape(-1, self.ports, values.shape[-1])
        flags = COMPRESSED if self.largest < math.inf and abs(values).max() > self.largest else 0
        for port in range(values.shape[1]):
            point = (index[0] + port, index[1], index[2])
            self.recorder.add(point, values[:, port], commanded, measured, time_s, flags)


class SteppedRows(Rows):
    def measure(self, row: Row, following: Row | None) -> None:
        itinerary, rig = self.itinerary, self.station.rig
        ends = (itinerary.pose(itinerary.stop(row, number)) for number in (0, -1))
        shift = rig.router.whole_turns(rig.pose, *ends)
        # Both ports of a dual-port probe are done together, or the second is missing.
        last_port = self.ports - 1
        for index in itinerary.stops(row):
            if self.recorder.is_good(index) and self.recorder.is_good(
                (index[0] + last_port, index[1], index[2])
            ):
                continue
            self.checkpoint()
            target = shifted(itinerary.pose(index), shift)
            values, measured = self.station.attempt(partial(self._point, target))
            self._store(index, values, target, measured, self.time_s())
            self.recorder.commit_if_due()

    def _point(self, target: Pose) -> tuple[ComplexArray, Pose]:
        measured = self.station.rig.move_to(target)
        return np.array([self.meter.read(state) for state in self.meter.states]), measured


@dataclass
class FlyRows(Rows):
    flight: Flight
    lag_doubt: float = 0.0
    """The rms error along the row that the lag may leave."""

    _flown: tuple[Pose, bool, int] | None = None

    def measure(self, row: Row, following: Row | None) -> None:
        self.checkpoint()
        itinerary, flight = self.itinerary, self.flight
        line, directions = flight.fly.line, itinerary.directions(row)
        blocks, doubt = [], 0.0
        for state, forward in enumerate(directions):
            is_last = state == len(directions) - 1
            onward = (
                (self._pose_of(following), following.forward) if following and is_last else None
            )
            traverse = partial(self.traverse, (self._pose_of(row), forward), state, onward)
            blocks.append(self.station.attempt(traverse))
            doubt = max(doubt, math.hypot(self.lag_doubt, flight.last_pass.doubt))
        values = np.stack(blocks, axis=1)  # [position, state, parameter, frequency]
        offsets = np.array([flight.offsets(forward) for forward in directions])
        offsets = offsets.repeat(values.shape[2] // self.ports, axis=0)
        for port in range(self.ports):
            place = (row.chis[0] + port) * itinerary.slow_line.count + row.slow
            self.recorder.write_offsets(place, offsets, doubt)
        last = flight.last_pass
        for number, time_s in enumerate(np.linspace(last.from_s, last.to_s, line.count).tolist()):
            fast = number if directions[-1] else line.count - 1 - number
            along = {flight.name: number * (1 if directions[-1] else -1) * line.step}
            self._store(
                itinerary.index(row.chis[0], fast, row.slow),
                values[fast],
                shifted(last.commanded, along),
                shifted(last.measured, {flight.name: number * last.step}),
                time_s,
            )
        self.recorder.commit()

    def traverse(
        self, leg: Leg, state: int = 0, onward: Leg | None = None, again: bool = False
    ) -> ComplexArray:
        """[position, parameter, frequency], in the order of the grid. `again` is the meter's."""
        self.meter.select(state)
        flown = leg[0] | {self.flight.name: 0.0}, leg[1], state
        again, self._flown = again or flown == self._flown, None
        block = self.meter.checked(partial(self.flight.traverse, leg, onward), again)
        self._flown = flown
        block = block[: self.flight.fly.line.count]  # only now: a stale sweep may be the run-out's
        return block if leg[1] else block[::-1]

    def _pose_of(self, row: Row) -> Pose:
        return self.itinerary.pose(self.itinerary.stop(row, 0))
