"""Recovers an evenly stepped axis from positions that carry rounding noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nfrange.errors import InputError
from nfrange.geometry import ScanAxis
from nfrange.physics import FloatArray
from nfrange.units import format_position

IndexArray = NDArray[np.intp]

Where = Callable[[int], str]
"""Names a sample in a message, such as "line 12"."""

MAX_STRAY = 0.05
"""How far from its grid line a position may lie, in steps."""

# The least noise to allow for, in steps: an axis can be rounded and yet look perfectly even.
_LEAST_NOISE = 1e-3


@dataclass(frozen=True, eq=False)
class Steps:
    """Each sample lies at `start + index * step`, to within `stray`."""

    axis: ScanAxis
    start: float
    step: float
    index: IndexArray
    stray: float

    @property
    def count(self) -> int:
        return int(self.index.max()) + 1

    def position(self, index: IndexArray | int) -> FloatArray:
        return np.round(self.start + self.step * np.asarray(index, np.float64), 13) + 0.0

    def show(self, position: float | FloatArray) -> str:
        return f"{self.axis.name} = {format_position(float(position), self.axis.unit)}"


def fit_steps(samples: FloatArray, axis: ScanAxis, where: Where) -> Steps:
    """The even grid that the samples lie on, in any order and with repeats. It may have gaps."""
    distinct, inverse = _distinct(samples)
    if distinct[-1] - distinct[0] < 1e-9:
        raise InputError(
            f"{axis.name} is {format_position(distinct[0], axis.unit)} at every point, and a scan "
            "needs at least two values of each axis. Check the geometry and the columns"
        )

    def refuse(worst: int, step: float) -> InputError:
        return InputError(
            f"{where(int(np.argmax(inverse == worst)))}: {axis.name} = "
            f"{format_position(distinct[worst], axis.unit)} is off the regular grid, whose step is "
            f"about {format_position(step, axis.unit)}. Correct it (the limit is "
            f"{MAX_STRAY:.0%} of a step), or give the scan as poses"
        )

    counts = np.bincount(inverse)
    step = rough_step(distinct, counts)
    usual = distinct[np.argmax(counts)]
    exact = (distinct - usual) / step
    index = np.rint(exact)
    if np.abs(index).max() > 4 * len(distinct) + 4:
        raise refuse(int(np.argmax(np.abs(index))), step)
    index -= index[0]
    centred = index - index.mean()
    step = float(centred @ (distinct - usual) / (centred @ centred))
    start = float(np.mean(distinct - step * index))
    stray = np.abs(distinct - start - step * index)
    if stray.max() > MAX_STRAY * step:
        raise refuse(int(np.argmax(stray)), step)
    steps = Steps(axis, start, step, index.astype(np.intp)[inverse], float(stray.max()))
    return _snap_angles(steps) if axis.unit == "deg" else steps


def _distinct(samples: FloatArray) -> tuple[FloatArray, IndexArray]:
    distinct = np.unique(samples)
    return distinct, np.searchsorted(distinct, samples)


def rough_step(distinct: FloatArray, counts: IndexArray) -> float:
    """The gaps are noise, steps and holes. Noise makes up little of their total length."""
    # A mistyped position would make one gap longer than all the rest, so the ends are left out.
    total = np.cumsum(counts)
    first, last = np.searchsorted(total, [total[-1] // 10 + 1, total[-1] - total[-1] // 10])
    gaps = np.sort(np.diff(distinct[first : last + 1] if last > first else distinct))
    length = np.cumsum(gaps)
    gap = gaps[np.searchsorted(length, length[-1] / 4)]
    lines = np.concatenate([[0], np.cumsum(np.diff(distinct) > gap / 2)])
    spacing = np.diff(np.bincount(lines, distinct) / np.bincount(lines))
    single = spacing[spacing < 1.5 * gap]
    return max(float(single.mean() if single.size else gap), 1e-12)


def _snap_angles(steps: Steps) -> Steps:
    """Make the step divide a turn, and a line fall on 0 or half a step from it, if noise allows."""
    slack = max(2 * steps.stray, _LEAST_NOISE * steps.step)
    half_count = (steps.count - 1) / 2
    middle = steps.start + steps.step * half_count
    step = 360 / max(round(360 / steps.step), 1)
    if abs(step - steps.step) * half_count > slack:
        step = steps.step
    start = middle - step * half_count
    on_half_step = round(2 * start / step) * step / 2
    return replace(
        steps, step=step, start=on_half_step if abs(on_half_step - start) <= slack else start
    )
