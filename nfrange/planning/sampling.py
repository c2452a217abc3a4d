"""From an extent and the sampling rule to the positions along one axis."""

import math
from dataclasses import dataclass

import numpy as np

from nfrange.config.axis import Axis
from nfrange.errors import InputError
from nfrange.geometry import ScanAxis
from nfrange.geometry.base import STEP_SLACK, Extent
from nfrange.physics import FloatArray
from nfrange.planning.routes import approach
from nfrange.units import format_frequency, format_position

MAX_SAMPLES = 20_000

# An angle typed to five digits, such as 4.8649 deg, means the step that divides the turn.
_TYPED_SLACK = 3e-5


@dataclass(frozen=True)
class Line:
    """Evenly spaced positions along one scan axis."""

    axis: ScanAxis
    start: float
    step: float
    count: int

    @property
    def end(self) -> float:
        return self.at(self.count - 1)

    def at(self, index: int) -> float:
        return round(self.start + index * self.step, 12)

    def values(self) -> FloatArray:
        return np.array([self.at(index) for index in range(self.count)])


@dataclass(frozen=True)
class WholeCounts:
    """Position compare needs a step that is a multiple of `quantum` and at most `largest`."""

    quantum: float
    largest: float


def steps_by_axis(
    given: tuple[tuple[float, str], ...], axes: tuple[ScanAxis, ScanAxis]
) -> list[float | None]:
    """A single step goes to the axes of its dimension; a pair goes to the axes in order."""
    if len(given) == 2 and [unit for _, unit in given] == [axis.unit for axis in axes]:
        return [step for step, _ in given]
    steps = [next((step for step, unit in given if unit == axis.unit), None) for axis in axes]
    if len(given) > len({step for step in steps if step is not None}):
        examples = ", ".join('"12 mm"' if axis.unit == "m" else '"2 deg"' for axis in axes)
        raise InputError(
            f"scan.step: has the wrong unit for {axes[0].name} and {axes[1].name}. "
            f"Write such as [{examples}]"
        )
    return steps


def too_coarse(
    axis: ScanAxis, extent: Extent, step: float, limit: float, frequency_hz: float
) -> tuple[str, str] | None:
    """Says what is wrong with a step that breaks the sampling rule, and gives the remedy."""
    if step <= limit * (1 + STEP_SLACK):
        return None
    if axis.unit == "m":
        rule = "half a wavelength"
        digit = 10.0 ** (math.floor(math.log10(limit)) - 3)
        largest = math.floor(limit / digit) * digit
    else:
        rule = f"360 deg/(2N + 1) with N = {round((360 / limit - 1) / 2)}"
        largest = _period(extent) / _divisions(_period(extent), limit)
        largest = math.floor(round(largest * 1e5, 3)) / 1e5
    return (
        f"{format_position(step, axis.unit)} along {axis.name} is too coarse at "
        f"{format_frequency(frequency_hz)}: the limit is {format_position(limit, axis.unit)} "
        f"({rule})",
        f'The largest step that passes is "{format_position(largest, axis.unit)}"',
    )


def sample(
    axis: ScanAxis,
    extent: Extent,
    travel: Axis,
    limit: float,
    given: float | None,
    whole: WholeCounts | None = None,
) -> Line:
    """The fewest positions that cover the extent in steps of at most `given`, or else `limit`."""
    largest = min(given or limit, whole.largest if whole else math.inf)
    if extent.size / largest > MAX_SAMPLES:
        raise InputError(
            f"scan.step: {format_position(largest, axis.unit)} along {axis.name} makes more than "
            f"{MAX_SAMPLES} samples. Check its unit, the frequencies and the size of the scan"
        )
    if extent.kind == "linear":
        step = _linear_step(axis, extent.size, largest, given is not None, whole)
        intervals = _divisions(extent.size, step)
        return Line(axis, extent.centre - intervals * step / 2, step, intervals + 1)

    period = _period(extent)
    divisions = _angular_divisions(axis, extent, largest, given is not None, whole)
    step = period / divisions
    if extent.kind == "turn":
        return Line(axis, _start_of_turn(step, divisions, travel), step, divisions)
    last = math.floor(extent.size / step + 1e-6)
    if last < 1:
        raise InputError(f"scan.theta_max: is less than one step ({step:.4g} deg). Raise it")
    first = -last if extent.kind == "signed" else 0
    return Line(axis, first * step, step, last - first + 1)


def _divisions(size: float, largest: float, slack: float = 1e-9) -> int:
    return max(1, math.ceil(size / largest * (1 - slack)))


def _period(extent: Extent) -> float:
    """What an angular step must divide."""
    return extent.size if extent.kind == "turn" else 180.0


def _linear_step(
    axis: ScanAxis, span: float, largest: float, exact: bool, whole: WholeCounts | None
) -> float:
    if whole is None:
        return largest if exact else span / _divisions(span, largest)
    most = math.floor(largest / whole.quantum + 1e-6)
    if most < 1:
        raise _no_whole_step(axis)
    if exact:
        return most * whole.quantum
    even = span / _divisions(span, most * whole.quantum)
    return math.ceil(even / whole.quantum - 1e-6) * whole.quantum


def _angular_divisions(
    axis: ScanAxis, extent: Extent, largest: float, exact: bool, whole: WholeCounts | None
) -> int:
    period = _period(extent)
    fewest = max(2, _divisions(period, largest, _TYPED_SLACK if exact else 1e-9))
    choices = list(range(fewest, 2 * fewest + 1))
    if whole is not None:
        # The rounding, added up over the whole turn, must stay under half a count.
        quanta = period / whole.quantum
        choices = [n for n in choices if abs(quanta - round(quanta / n) * n) < 0.5]
        if not choices:
            raise _no_whole_step(axis)
    if exact:
        return choices[0]

    def is_neat(divisions: int) -> bool:
        """φ has an opposite for every sample, and θ ends on theta_max."""
        steps = divisions * (extent.size if extent.kind != "turn" else 180) / period
        return abs(steps - round(steps)) < 1e-9

    return next((n for n in choices if n <= 1.25 * fewest and is_neat(n)), choices[0])


def _no_whole_step(axis: ScanAxis) -> InputError:
    return InputError(
        f"scan.motion: no step along {axis.name} near the one needed is a whole number of encoder "
        "counts for each trigger. Check its scale, or change the number of frequencies if each "
        'takes a trigger of its own, or use motion = "stepped"'
    )


def _start_of_turn(step: float, count: int, travel: Axis) -> float:
    """0 if the turn then has room at both ends; else the multiple of the step that centres it."""
    length = (count - 1) * step
    centred = round(((travel.min + travel.max - length) / 2) / step) * step
    room = min(centred - travel.min, travel.max - centred - length)
    if room < approach(travel):  # then any start that fits
        return (travel.min + approach(travel) + travel.max - length) / 2
    wanted = min(room, travel.speed**2 / travel.acceleration + 2 * (step + travel.backlash))
    return 0.0 if min(-travel.min, travel.max - length) >= wanted - 1e-9 else centred
