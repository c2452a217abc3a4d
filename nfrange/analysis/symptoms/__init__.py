"""What a scan shows of its own errors. docs/cleanup.md describes each test.

The field of an antenna of known size leaves part of a scan's spectrum empty, and ties some samples
to others. What is found there is error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nfrange.analysis.near_field import NearField
from nfrange.analysis.symptoms.poles import leakage, misalignment, rotations
from nfrange.analysis.symptoms.rows import alternation
from nfrange.analysis.symptoms.spectrum import beyond_the_antenna, floor_of
from nfrange.analysis.symptoms.windows import LEAST, strongest, thinned
from nfrange.data.notice import Code, Notice
from nfrange.physics import ComplexArray, decibels
from nfrange.transforms.correction import step_of
from nfrange.units import format_frequency, format_position

# Above these there is a notice. They lie well over the errors of a sound range.
_NOISY_DB, _UNSTEADY_DEG, _LAG_STEPS, _OUTSIDE_DB = -40, 1.0, 0.02, -27
_ROTATIONS_DB, _MISALIGNED_DB, _ALTERNATION_DEG, _ROUGH_DB, _LEAKAGE_DB = -30, -35, 0.5, -39, -45


@dataclass(frozen=True, eq=False)
class Symptoms:
    """Zero stands for an error that was not seen, or that this scan cannot show."""

    samples: NearField

    noise: float = 0.0
    """The rms of what is added to each reading."""

    scatter: float = 0.0
    """The rms of what each reading is multiplied by, less one."""

    lag: tuple[float, float] = (0.0, 0.0)
    """Along each axis and in its unit: the shift of every other row. The rest have its opposite."""

    alternation: tuple[complex, complex] = (0j, 0j)
    """The same rows' relative change of level and phase."""

    roughness: tuple[float, float] = (0.0, 0.0)
    """Along each axis: the share of the power that varies far faster than the antenna's can."""

    leakage: complex = 0j
    """A constant in every reading."""

    outside: float = 0.0
    """The share of the power that does not come from within the antenna's radius."""

    rotations: float = 0.0
    """By how much the two rotations of the probe disagree at a pole, relatively."""

    theta_zero_deg: float = 0.0
    axis_intersection_m: float = 0.0

    is_surely_misaligned: bool = False
    """A small error of a gear may fit those two nearly as well."""

    @cached_property
    def row_change(self) -> ComplexArray:
        """What the lag and the alternation added to the samples."""
        samples = self.samples
        rows, columns = ((-1.0) ** np.arange(count) for count in samples.values.shape[1:])
        first, second = (
            step * samples.values + (lag * samples.slopes[axis] if lag else 0)
            for axis, (lag, step) in enumerate(zip(self.lag, self.alternation, strict=True))
        )
        return np.asarray(columns * first + rows[:, None] * second)

    def size_of(self, change: ComplexArray) -> float:
        """Gives the rms of a change of the samples, relatively."""
        return float(np.linalg.norm(change) / np.linalg.norm(self.samples.values))

    @property
    def misalignment(self) -> float:
        """The rms change of the samples that those two make, relatively."""
        if not (self.theta_zero_deg or self.axis_intersection_m):
            return 0.0
        samples = self.samples
        change = samples.off_axis(self.axis_intersection_m) - samples.values
        change += self.theta_zero_deg * samples.slopes[0]
        return self.size_of(change)

    @property
    def has_field_outside(self) -> bool:
        """Less than this is what the test itself leaves on a clean scan."""
        return self.outside > 10 ** (_OUTSIDE_DB / 10)

    def notices(self) -> list[Notice]:
        at = format_frequency(self.samples.frequency_hz)
        return [
            Notice(code, f"At {at} {text}", level_db=decibels(size**2))
            for code, size, text in self._alarms()
        ]

    def _alarms(self) -> Iterator[tuple[Code, float, str]]:
        samples = self.samples
        if self.noise and (size := self.noise / samples.peak) > 10 ** (_NOISY_DB / 20):
            text = (
                f"the samples have a floor only {-decibels(size**2):.0f} dB below their peak. The "
                "likely cause is noise, interference or an echo. Narrow the IF bandwidth, and "
                "check the absorber."
            )
            yield Code.NOISY, size, text
        if math.degrees(self.scatter) > _UNSTEADY_DEG:
            text = (
                f"the readings scatter from point to point by {self.scatter:.1%} rms, or "
                f"{math.degrees(self.scatter):.1f} deg of phase, in waves that the antenna cannot "
                "radiate. The likely cause is a loose cable or connector, or a probe that shakes."
            )
            yield Code.UNSTEADY, self.scatter, text
        for number, axis in enumerate(samples.geometry.axes):
            lag = abs(self.lag[number])
            if lag > _LAG_STEPS * step_of(samples.scan.axes[axis.key]):
                text = (
                    f"alternate rows are offset, by ±{_rounded(lag, axis.unit)} in {axis.name}. "
                    "The likely cause is backlash, or lag between the rows of a two-way scan. "
                    "Scan every row the same way."
                )
                size = self.size_of(self.row_change)
                yield Code.ROW_LAG, size, text
        if self.is_surely_misaligned and (size := self.misalignment) > 10 ** (_MISALIGNED_DB / 20):
            text = (
                "the field does not join smoothly at the pole. The likely cause is misalignment: "
                f"theta's zero off by about {_rounded(self.theta_zero_deg, 'deg')}, and axes that "
                f"miss each other by about {_rounded(self.axis_intersection_m, 'm')}. Align the "
                "positioner with `nfrange align`, and check its theta gear."
            )
            yield Code.MISALIGNED, size, text
        if self.has_field_outside:
            text = (
                f"{decibels(self.outside):.0f} dB of the power comes from outside the antenna's "
                "radius. The likely cause is an antenna that is larger than stated or off centre, "
                "an echo, or a mount that scatters."
            )
            yield Code.FIELD_OUTSIDE, math.sqrt(self.outside), text
        size = max(*map(abs, self.alternation), 0.0)
        if size > math.radians(_ALTERNATION_DEG):
            text = (
                f"alternate rows differ by ±{size:.1%}, or ±{math.degrees(size):.1f} deg of phase. "
                "The likely cause is a cable that bends with the direction of travel. Scan every "
                "row the same way."
            )
            yield Code.ROWS_DIFFER, size, text
        elif not self.has_field_outside and max(self.roughness) > 10 ** (_ROUGH_DB / 10):
            text = (
                f"{decibels(max(self.roughness)):.0f} dB of the power varies faster from row to "
                "row than the antenna's field can. The likely cause is a level or phase that "
                "jumps between rows, a periodic error of an axis, or an echo."
            )
            yield Code.ROWS_DIFFER, math.sqrt(max(self.roughness)), text
        if self.leakage and (size := abs(self.leakage) / samples.peak) > 10 ** (_LEAKAGE_DB / 20):
            text = (
                f"the readings hold a constant, {-decibels(size**2):.0f} dB below their peak. The "
                "likely cause is leakage from a connector or a cable."
            )
            yield Code.LEAKAGE, size, text
        if self.rotations > 10 ** (_ROTATIONS_DB / 20):
            text = (
                f"the probe's two rotations disagree at the pole by {self.rotations:.1%}. The "
                "likely cause is drift between them, two channels out of balance, misalignment, or "
                "a probe that does not turn by 90 deg."
            )
            yield Code.ROTATIONS_DIFFER, self.rotations, text


def _rounded(size: float, unit: str) -> str:
    return format_position(float(f"{size:.2g}"), unit)


def examine(samples: NearField) -> Symptoms:
    """An undersampled scan has nothing to spare, and shows nothing."""
    found, values = Symptoms(samples), samples.values
    if samples.is_undersampled or min(values.shape[1:]) < LEAST:
        return found
    centre = strongest(samples)
    if not values[:, centre[0], centre[1]].any():
        return found
    lag, step = zip(*(alternation(samples, axis, centre) for axis in (1, 2)), strict=True)
    found = replace(found, lag=lag, alternation=step)
    # Each error is taken out before the next is sought, so that it is not found twice.
    rest = samples.like(values - found.row_change) if any(lag + step) else samples
    noise, scatter = floor_of(rest, centre)
    if rest is not samples and 2 * scatter < found.size_of(found.row_change):
        scatter = 0.0  # Taking the rows' difference out leaves as much.
    found = replace(found, noise=noise, scatter=scatter)
    if samples.geometry.has_poles and len(samples.scan.chi_deg) == 2:
        zero_deg, miss_m, is_sure = misalignment(thinned(rest, centre[1]))
        found = replace(found, theta_zero_deg=zero_deg, axis_intersection_m=miss_m)
        if is_sure:
            return replace(found, is_surely_misaligned=True)
        peak = float(np.abs(values[:, centre[0], centre[1]]).max())
        found = replace(
            found,
            rotations=rotations(rest, peak, noise + scatter * peak),
            leakage=leakage(rest, peak, noise),
        )
        rest = rest.like(rest.values - found.leakage) if found.leakage else rest
    outside, far = zip(
        *(beyond_the_antenna(rest, axis, centre, noise, scatter) for axis in (1, 2)), strict=True
    )
    return replace(found, outside=max(outside), roughness=far)
