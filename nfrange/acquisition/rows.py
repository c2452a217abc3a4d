"""Measuring one row, stepped or on the fly, into the recorder."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np

from nfrange.acquisition.meter import Meter
from nfrange.acquisition.rig import from_controller, to_controller
from nfrange.acquisition.station import Station
from nfrange.errors import InstrumentError, TransientError
from nfrange.instruments import PositionCompare, Sweep, TriggeredReceiver
from nfrange.physics import ComplexArray
from nfrange.planning.fly import Fly, Traverse
from nfrange.planning.itinerary import Index, Itinerary, Row
from nfrange.planning.routes import Pose, shifted
from nfrange.storage.recorder import Recorder
from nfrange.storage.scan_layout import COMPRESSED

# After its last pulse a row gets this long, beyond two sweeps, to show as complete.
_COMPLETION_GRACE_S = 1.0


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
class _Pass:
    """What one traverse leaves behind, besides its values."""

    commanded: Pose
    measured: Pose
    """Both of the row's first sample, in the direction of travel."""

    step: float
    from_s: float
    to_s: float


@dataclass
class FlyRows(Rows):
    fly: Fly

    def __post_init__(self) -> None:
        self._name = self.fly.line.axis.name
        self._axis = self.station.rig.axes[self._name]
        self._controller = cast(PositionCompare, self.station.positioners[self._axis.controller])
        self._receiver = cast(TriggeredReceiver, self.station.receiver)
        self._last_pass: _Pass
        self._pulses_arrive = False  # as far as the last row showed

    def measure(self, row: Row, following: Row | None) -> None:
        self.checkpoint()
        itinerary, count = self.itinerary, self.fly.line.count
        directions = itinerary.directions(row)
        blocks = []
        for state, forward in enumerate(directions):
            onward = following if state == len(directions) - 1 else None
            traverse = partial(self._traverse, row, forward, state, onward)
            block = self.station.attempt(partial(self.meter.checked, traverse))[:count]
            blocks.append(block if forward else block[::-1])
        values = np.stack(blocks, axis=1)  # [position, state, parameter, frequency]
        offsets = np.array([self.fly.offsets(forward) for forward in directions])
        offsets = offsets.repeat(values.shape[2] // self.ports, axis=0)
        for port in range(self.ports):
            place = (row.chis[0] + port) * itinerary.slow_line.count + row.slow
            self.recorder.write_offsets(place, offsets)
        last = self._last_pass
        for number, time_s in enumerate(np.linspace(last.from_s, last.to_s, count).tolist()):
            fast = number if directions[-1] else count - 1 - number
            along = {self._name: number * (1 if directions[-1] else -1) * self.fly.line.step}
            self._store(
                itinerary.index(row.chis[0], fast, row.slow),
                values[fast],
                shifted(last.commanded, along),
                shifted(last.measured, {self._name: number * last.step}),
                time_s,
            )
        self.recorder.commit()

    def _traverse(self, row: Row, forward: bool, state: int, onward: Row | None) -> ComplexArray:
        """[sweep, parameter, frequency], in the order of travel, with those of the run-out."""
        rig, fly, name, axis = self.station.rig, self.fly, self._name, self._axis
        self.meter.select(state)
        start, course = fly.place(rig.router, rig.pose, self._pose_of(row), forward)
        if fly.turns_round(rig.router, rig.pose, start):
            rig.start(start | {name: rig.pose[name]})
            measured = rig.arrive(head_start_s=fly.ramp_time_s)
        else:
            measured = rig.move_to(start)

        direction = 1 if forward else -1
        first = round(to_controller(axis, course.first_pulse))
        interval = round(direction * axis.sign * axis.scale * fly.pulse_interval)
        self._receiver.arm_row(fly.sweeps)
        self._controller.arm_compare(axis.channel, first, interval)
        from_s = self.time_s()
        run_s = abs(course.last_sample - rig.pose[name]) / fly.speed + fly.ramp_time_s / 2
        rig.start(start | {name: course.stop}, fly.speed)
        rig.wait_past(name, course.last_sample, run_s)
        to_s = self.time_s()
        if onward is not None:
            end = rig.pose | {name: course.past_last_pulse}
            next_start, _ = fly.place(rig.router, end, self._pose_of(onward), onward.forward)
            if fly.turns_round(rig.router, end, next_start):
                rig.start(next_start | {name: course.stop})
        rig.arrive(head_start_s=math.inf)
        self._close_row(course, first, interval)

        lead = direction * float(np.mean(fly.lag))
        self._last_pass = _Pass(
            commanded=start | {name: course.first_pulse + lead},
            measured=measured | {name: from_controller(axis, first) + lead},
            step=interval * fly.pulses_per_sweep * axis.sign / axis.scale,
            from_s=from_s,
            to_s=to_s,
        )
        return self._receiver.read_row()

    def _close_row(self, course: Traverse, first: int, interval: int) -> None:
        """Prove that the receiver took every pulse and no other; see `fly`."""
        if self._receiver.row_complete():
            raise TransientError("receiver: took more triggers than the row has")
        pulses_arrived, self._pulses_arrive = self._pulses_arrive, False
        if self._completes_by(course.past_last_pulse):
            self._pulses_arrive = True
            return
        if not pulses_arrived:
            # Back over the whole row, armed for the fewest pulses that every receiver allows.
            last = first + interval * (self.fly.sweeps * self.fly.pulses_per_sweep - 1)
            self._receiver.arm_row(2)
            self._controller.arm_compare(self._axis.channel, last, -interval)
            if not self._completes_by(course.start):
                raise InstrumentError(
                    "receiver: no trigger pulse reaches it. Check the trigger cable and the input "
                    "that it is plugged into. A compare pulse can be under 1 µs long, which some "
                    "inputs ignore: then fit a pulse stretcher, and set the receiver's option "
                    "trigger_slope to the pulse's leading edge"
                )
        raise TransientError(
            "receiver: missed some of the row's triggers. If it does so in every row, raise "
            "sweep_overhead in the range file, which spaces them farther apart"
        )

    def _completes_by(self, position: float) -> bool:
        """Move on to here with the compare armed, and see whether that completes the row."""
        rig, clock = self.station.rig, self.station.clock
        rig.start(rig.pose | {self._name: position}, self.fly.speed)
        rig.arrive(head_start_s=math.inf)
        self._controller.disarm_compare(self._axis.channel)
        deadline_s = clock.now() + 2 * self.sweep.duration_s + _COMPLETION_GRACE_S
        while True:
            late = clock.now() > deadline_s
            if (complete := self._receiver.row_complete()) or late:
                return complete
            clock.sleep(0.002)

    def _pose_of(self, row: Row) -> Pose:
        return self.itinerary.pose(self.itinerary.stop(row, 0))
