"""How the axes get from one pose to another, and how long that takes. No I/O."""

import heapq
import math
from collections.abc import Collection, Iterator, Mapping

from nfrange.config.axis import Axis
from nfrange.config.range import Range
from nfrange.errors import InputError

Pose = dict[str, float]
"""Scan coordinates by axis name. An axis turned by hand is NaN until it has been set."""

OPERATOR_TIME_S = 10.0


def travel_time_s(distance: float, speed: float, acceleration: float) -> float:
    """From rest to rest, on a trapezoidal profile."""
    if distance * acceleration >= speed**2:
        return distance / speed + speed / acceleration
    return 2 * math.sqrt(distance / acceleration)


def approach(axis: Axis) -> float:
    """How far below its target an axis with backlash starts its last, upward move."""
    return 2 * axis.backlash


class Router:
    def __init__(self, range_: Range) -> None:
        self.axes = range_.axes.present()
        self.zones = [(zone.name, zone.bounds()) for zone in range_.keep_out]
        drivers = {n: range_.controllers[a.controller].driver_class for n, a in self.axes.items()}
        self.attended = {name for name, driver in drivers.items() if driver.attended}
        self._shared = {name for name, driver in drivers.items() if driver.shared_profile}
        self._slack = {n for n, a in self.axes.items() if a.backlash}
        self._slack -= {*self.attended, *range_.parked_axes}
        self._distance = range_.distance_axis
        rings = (name for name, axis in self.axes.items() if axis.slip_ring)
        self._rings = [name for name in rings if name not in range_.parked_axes]

    def route(self, start: Pose, target: Pose, loose: Collection[str] = ()) -> list[Pose]:
        """The poses to stop at in turn, ending on `target`, clear of every keep-out zone.

        Axes with backlash arrive moving upward. Of those in `loose`, the side is not known.
        The probe draws back from the antenna before all else, and closes in on it last.
        """
        if (name := self._distance) and abs(target[name] - start[name]) > self.axes[name].tolerance:
            own, rest = {name}.intersection(loose), set(loose) - {name}
            outward = target[name] > start[name]
            via = start | {name: target[name]} if outward else target | {name: start[name]}
            if self.blocking(via, via) is None:
                first, second = (own, rest) if outward else (rest, own)
                return [*self._approach(start, via, first), *self._approach(via, target, second)]
        return self._approach(start, target, loose)

    def _approach(self, start: Pose, target: Pose, loose: Collection[str]) -> list[Pose]:
        below = {
            name: max(target[name] - approach(self.axes[name]), self.axes[name].min)
            for name in self._slack
            if target[name] < start[name] + (approach(self.axes[name]) if name in loose else 0)
        }
        if below:
            return [*self.around(start, target | below), *self.around(target | below, target)]
        return self.around(start, target)

    def moving_time_s(self, start: Pose, end: Pose, at_speed: float | None = None) -> float:
        """Of one leg, whose axes start together."""
        time_s = 0.0
        lines: dict[str, tuple[float, float]] = {}
        for name, position in end.items():
            if position == start[name] or math.isnan(position):
                continue
            axis, distance = self.axes[name], abs(position - start[name])
            if name in self.attended:
                time_s = max(time_s, OPERATOR_TIME_S)
                continue
            speed, acceleration = (at_speed or axis.speed) / distance, axis.acceleration / distance
            if name in self._shared:
                speed_so_far, acceleration_so_far = lines.get(axis.controller, (math.inf,) * 2)
                speed = min(speed, speed_so_far)
                acceleration = min(acceleration, acceleration_so_far)
                lines[axis.controller] = speed, acceleration
            time_s = max(time_s, travel_time_s(1.0, speed, acceleration))
        return time_s

    def whole_turns(self, near: Pose, first: Pose, last: Pose) -> Pose:
        """The turns to add to axes with slip rings, for `first`..`last` to start nearest `near`."""
        shift: Pose = {}
        for name in self._rings:
            axis, ends = self.axes[name], (first[name], last[name])
            fewest = math.ceil((axis.min + approach(axis) - min(ends)) / 360)
            most = math.floor((axis.max - max(ends)) / 360)
            if fewest <= most and not math.isnan(near[name]):
                shift[name] = 360 * min(max(round((near[name] - ends[0]) / 360), fewest), most)
        return shift

    def zones_at(self, start: Pose, end: Pose | None = None) -> list[str]:
        """The zones that a pose or a leg may touch. Axes are not in step, so a leg is a box."""
        end = end or start
        return [
            zone
            for zone, bounds in self.zones
            if all(self._overlaps(n, start[n], end[n], *ends) for n, ends in bounds.items())
        ]

    def blocking(self, start: Pose, end: Pose) -> str | None:
        return next(iter(self.zones_at(start, end)), None) if self.zones else None

    def describe(self, pose: Pose) -> str:
        return ", ".join(f"{name} = {self.axes[name].show(at)}" for name, at in pose.items())

    def _overlaps(self, name: str, one: float, other: float, low: float, high: float) -> bool:
        if math.isnan(one + other):
            return True
        least, greatest = min(one, other), max(one, other)
        if self.axes[name].unit == "deg":
            return math.ceil((least - high) / 360) <= math.floor((greatest - low) / 360)
        return least <= high and greatest >= low

    def around(self, start: Pose, end: Pose) -> list[Pose]:
        """As `route`, with no regard to backlash."""
        zone = self.blocking(start, end)
        if zone is None:
            return [end]
        for pose in (end, start):
            if inside := self.blocking(pose, pose):
                raise InputError(
                    f'{self.describe(pose)} lies in the keep-out zone "{inside}". '
                    + ("Make the scan smaller" if pose is end else "Leave it with `nfrange jog`")
                )
        # Dijkstra, one axis at a time, over the two ends and the zones' edges.
        stations = {name: {end[name], *self._edges(name)} for name in end}
        names = list(end)
        frontier: list[tuple[float, list[tuple[float, ...]]]] = [
            (0.0, [tuple(start[name] for name in names)])
        ]
        seen = set()
        while frontier:
            time_s, path = heapq.heappop(frontier)
            here = dict(zip(names, path[-1], strict=True))
            if here == end:
                return [dict(zip(names, stop, strict=True)) for stop in path[1:]]
            if path[-1] in seen:
                continue
            seen.add(path[-1])
            for there in (here | {name: at} for name in names for at in stations[name]):
                if there != here and self.blocking(here, there) is None:
                    cost = time_s + self.moving_time_s(here, there)
                    heapq.heappush(frontier, (cost, [*path, tuple(there.values())]))
        raise InputError(
            f"no way from {self.describe(start)} to {self.describe(end)} avoids the keep-out zone "
            f'"{zone}". Keep the scan to one side of it'
        )

    def _edges(self, name: str) -> Iterator[float]:
        axis = self.axes[name]
        margin = 5 * axis.tolerance + approach(axis)
        turns = range(-720, 721, 360) if axis.unit == "deg" else [0]
        for _, bounds in self.zones:
            if name in bounds and name not in self.attended:
                low, high = bounds[name]
                edges = (edge + turn for edge in (low - margin, high + margin) for turn in turns)
                yield from (edge for edge in edges if axis.min <= edge <= axis.max)


def shifted(pose: Pose, shift: Mapping[str, float]) -> Pose:
    return pose | {name: pose[name] + turns for name, turns in shift.items()} if shift else pose
