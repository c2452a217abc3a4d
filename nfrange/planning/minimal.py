"""Which points of the Nyquist grid a minimal scan needs. docs/minimal-sampling.md has the rule.

At a place p on a grid line with the tangent t, the wave from a source at q has the spatial
frequency k t·(p − q)/|p − q|. The spread of that over the antenna's box is the local bandwidth
(Bucci, Gennarelli and Savarese, IEEE Trans. Antennas Propag. 46, 1998, pp. 351-359). Only the
spread counts, so an antenna off the centre needs no more samples.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nfrange.data.steps import IndexArray
from nfrange.geometry import AntennaSize, Box, Geometry
from nfrange.geometry.base import Poses
from nfrange.physics import BoolArray, FloatArray
from nfrange.planning.sampling import Line
from nfrange.storage.stages import CHECK, FIT, SPARE, Roles, Stage

OVERSAMPLING, OVERSAMPLING_WITH_POLES = 1.15, 1.25
"""A sphere has no truncation error to hide that of noise, so it gets more samples to average."""

PADDING_WAVELENGTHS = 0.25
"""By which the box is taken to be larger on every side. A thin one seen edge on needs it."""

EXTRA_ON_A_LINE, EXTRA_ON_A_TURN, EXTRA_WITH_POLES = 2, 4, 5
"""Samples. A turn needs them for the modes just past its bandwidth, most of all at a pole."""

SHORT_LINE = 14
"""A line with fewer samples gets up to twice its extra ones, since it is mostly ends."""

FULL_SHARE = 0.9
"""A stage that needs this much of the grid gives way to the grid, whose transform needs no box."""

# Stepped, and on the fly, where each costs as much as any other row.
_CHECK_ROWS = (3, 2)
# The bandwidth is smooth, so it is found at this many places of a line.
_PLACES = 65
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Thinning:
    geometry: Geometry
    lines: tuple[Line, Line]
    distance_m: float
    antenna: AntennaSize
    wavelength_m: float
    """The shortest."""

    fast: int
    whole_rows: bool

    def first_stage(self) -> Stage:
        shape = self.lines[0].count, self.lines[1].count
        return self._stage(self.antenna.box, np.zeros(shape, np.uint8))

    def stages(self, first: Stage, outer: Box | None, at_once: bool) -> tuple[Stage, ...]:
        """Gives all of them: for the box, for larger ones up to `outer`, and the full grid.

        `at_once` goes straight to the last, for a probe that is turned by hand.
        """
        stages = [first]
        for box in () if at_once else self._larger(outer):
            stage = self._stage(box, stages[-1].role)
            if CHECK in stage.role and np.mean(stage.role != SPARE) < FULL_SHARE:
                stages.append(stage)
        return *stages, Stage(None, np.full_like(first.role, FIT))

    def _larger(self, outer: Box | None) -> Iterator[Box | None]:
        if (box := self.antenna.box) is None:
            return
        grown = self._grown(box, max(self.wavelength_m, max(box.size_m) / 4))
        yield grown
        if outer is None or grown.clearance_m(outer.corners_m).max() > self.wavelength_m / 2:
            corners = np.concatenate([grown.corners_m, (outer or grown).corners_m])
            hull = Box.between(corners.min(axis=0), corners.max(axis=0))
            if outer is None:
                yield None
            else:
                yield hull if self._gap_m(hull) >= self._gap_m(outer) / 2 else outer

    def _grown(self, box: Box, by_m: float) -> Box:
        """Moves each face outwards, unless that takes half of the room up to the probe.

        No face goes past the antenna's radius, for which the grid itself was made.
        """
        least_m, radius_m = self._gap_m(box) / 2, self.antenna.radius_m
        if box.is_round:
            size_m = np.minimum(np.add(box.size_m, 2 * by_m), 2 * radius_m)
            wider = replace(box, size_m=tuple(size_m.tolist()))
            return wider if self._gap_m(wider) > least_m else box
        ends = box.corners_m[[0, -1]]
        for end, axis in itertools.product(range(2), range(3)):
            trial = ends.copy()
            sign = 1 if end else -1
            trial[end, axis] += sign * np.clip(radius_m - sign * ends[end, axis], 0, by_m)
            if self._gap_m(Box.between(*trial)) > least_m:
                ends = trial
        return Box.between(*ends)

    def _gap_m(self, box: Box) -> float:
        return gap_m(self.geometry, self.lines, self.distance_m, box)

    def _stage(self, box: Box | None, before: Roles) -> Stage:
        """Keeps every point of the stage before, now for the fit, and uses those where it can."""
        slow_line, line = self.lines[1 - self.fast], self.lines[self.fast]
        role = np.where(before if self.fast else before.T, FIT, SPARE).astype(np.uint8)
        across = self._scale(1 - self.fast, _places(line), box)
        free = np.count_nonzero(role, axis=1) == 0
        rows = _evenly(across, slow_line, ~free)
        free[rows] = False
        check_rows = _spread(
            across, slow_line, free, self._row_ahead(box), _CHECK_ROWS[self.whole_rows]
        )
        if self.whole_rows:
            role[rows], role[check_rows] = FIT, CHECK
            return Stage(box, role if self.fast else role.T)
        for number, row in enumerate([*rows, *check_rows]):
            along = self._scale(self.fast, np.array([slow_line.at(row)]), box)
            phase = number * _GOLDEN % 1
            if number >= len(rows):
                marks = (np.arange(0, along[-1] - 1, 2) + 0.5 + phase) % along[-1]
                role[row, _nearest(along[: line.count], marks)] = CHECK
                continue
            role[row, _evenly(along, line, role[row] != SPARE, phase)] = FIT
            if len(gaps := np.flatnonzero(role[row] == SPARE)):
                middle = np.array([(0.25 + phase / 2 if not _closes(line) else phase) * along[-1]])
                role[row, gaps[_nearest(along[gaps], middle)]] = CHECK
        return Stage(box, role if self.fast else role.T)

    def _row_ahead(self, box: Box | None) -> int:
        """Gives the row that passes in front of the antenna, where the signal is likely strong."""
        slow = self.lines[1 - self.fast].values()
        origin_m = self._poses(self.fast, _places(self.lines[self.fast]), slow[:, None]).origin_m
        rays = origin_m - (box.centre_m if box else 0.0)
        ahead = rays[..., "xyz".index(self.geometry.facing[1])] / np.linalg.norm(rays, axis=-1)
        return int(np.argmax(ahead.max(axis=1)))

    def _poses(self, axis: int, along: FloatArray, across: FloatArray) -> Poses:
        first, second = (across, along) if axis else (along, across)
        return self.geometry.poses_at(first, second, self.distance_m)

    def _scale(self, axis: int, across: FloatArray, box: Box | None) -> FloatArray:
        """Gives the samples that are needed up to each point of a line, by the worst of `across`.

        A line that closes has one more entry, for its return to the start.
        """
        line, (sources_m, radius_m) = self.lines[axis], _sources(box, self.antenna)
        places, nudge = _places(line), line.step * 1e-3
        radius_m += PADDING_WAVELENGTHS * self.wavelength_m
        worst = np.zeros(len(places))
        for other in across:
            before, after = (self._poses(axis, places + d, other).origin_m for d in (-nudge, nudge))
            step_m = np.linalg.norm(after - before, axis=-1) * line.step / (2 * nudge)
            tangent = (after - before) / np.maximum(step_m * 2e-3, 1e-300)[:, None]
            rays = (before + after)[:, None] / 2 - sources_m
            length_m = np.linalg.norm(rays, axis=-1)
            angle = np.arccos(np.clip(np.einsum("pqi,pi->pq", rays, tangent) / length_m, -1, 1))
            blur = np.arcsin(np.minimum(radius_m / length_m, 1))
            least, greatest = (angle - blur).min(axis=1), (angle + blur).max(axis=1)
            spread = np.cos(np.maximum(least, 0)) - np.cos(np.minimum(greatest, np.pi))
            worst = np.maximum(worst, spread * step_m / self.wavelength_m)
        steps = line.count - (not _closes(line))
        middles = line.start + (np.arange(steps) + 0.5) * line.step
        has_poles = self.geometry.has_poles
        oversampling = OVERSAMPLING_WITH_POLES if has_poles else OVERSAMPLING
        in_a_step = oversampling * np.interp(middles, places, worst)
        if line.axis.unit == "deg":
            in_a_step += (EXTRA_WITH_POLES if has_poles else EXTRA_ON_A_TURN) * line.step / 360
        else:
            extra = np.clip(SHORT_LINE - in_a_step.sum(), EXTRA_ON_A_LINE, 2 * EXTRA_ON_A_LINE)
            in_a_step += extra / steps
        return np.concatenate([[0], np.cumsum(np.minimum(in_a_step, 1))])


def gap_m(geometry: Geometry, lines: tuple[Line, Line], distance_m: float, box: Box) -> float:
    """Gives the least room between the box and the surface. It is negative if they cross."""
    poses = geometry.poses_at(_places(lines[0])[:, None], _places(lines[1]), distance_m)
    outline = _outline(box) if box.is_round else box.corners_m
    reach_m = (poses.normal @ outline.T).max(axis=-1)
    return float(np.min(np.sum(poses.normal * poses.origin_m, axis=-1) - reach_m))


def _closes(line: Line) -> bool:
    """Half a turn does too, since it goes on in the line of the opposite θ."""
    return line.axis.kind == "turn"


def _places(line: Line) -> FloatArray:
    return np.linspace(line.start, line.end + line.step * _closes(line), _PLACES)


def _outline(box: Box) -> FloatArray:
    """Gives points along its edges, on which lie the extremes of any view of it."""
    along = np.linspace(-1, 1, 17)
    if box.is_round:
        turn = np.linspace(0, 2 * np.pi, 32, endpoint=False)
        unit = [(np.cos(angle), np.sin(angle), z) for angle in turn for z in along[::2]]
    else:
        ends = itertools.product(range(3), along, (-1, 1), (-1, 1))
        unit = [tuple(np.roll(place, axis)) for axis, *place in ends]
    return np.unique(np.multiply(unit, box.size_m) / 2 + box.centre_m, axis=0)


def _sources(box: Box | None, antenna: AntennaSize) -> tuple[FloatArray, float]:
    """Gives the centres and the radius of balls whose hull holds the antenna."""
    return (_outline(box), 0.0) if box else (np.zeros((1, 3)), antenna.radius_m)


def _nearest(scale: FloatArray, marks: FloatArray) -> IndexArray:
    return np.rint(np.interp(marks, scale, np.arange(len(scale)))).astype(np.intp)


def _evenly(scale: FloatArray, line: Line, have: BoolArray, phase: float = 0.0) -> IndexArray:
    """Gives the points nearest to equal steps of the scale, of at most 1. An open line keeps its
    ends. A point that we `have` serves for a mark that is close to it.
    """
    count = math.ceil(scale[-1] - 1e-9)
    marks = np.arange(count) + phase if _closes(line) else np.arange(count + 1)
    marks = marks * scale[-1] / count
    chosen = _nearest(scale, marks)
    if len(old := np.flatnonzero(have)):
        near = old[_nearest(scale[old], marks)]
        chosen = np.where(np.abs(scale[near] - marks) < 0.4, near, chosen)
    return np.unique(chosen % line.count)


def _spread(scale: FloatArray, line: Line, free: BoolArray, first: int, count: int) -> list[int]:
    """Picks the free row nearest to `first`, then those farthest from the picks and the ends."""
    rows, chosen = np.flatnonzero(free), list[int]()
    for _ in range(min(count, len(rows))):
        apart = np.abs(scale[rows, None] - scale[chosen or [first]])
        if _closes(line):
            apart = np.minimum(apart, scale[-1] - apart)
        elif chosen:
            apart = np.column_stack([apart, 2 * scale[rows], 2 * (scale[-1] - scale[rows])])
        pick = np.argmax if chosen else np.argmin
        chosen.append(int(rows[pick(apart.min(axis=1))]))
    return chosen
