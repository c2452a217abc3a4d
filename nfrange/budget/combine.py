"""From each error's effect on the far field to coverage intervals, by Monte Carlo (JCGM 101).

The effects are small, so a draw of all the errors at once is a weighted sum of them.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nfrange.budget.terms import Law
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.transforms.far_field import intensity

COVERAGE = 0.95
FLOOR_DB = -200.0
"""The end of an interval that reaches down to no field at all."""
_DRAWS, FEW_DRAWS, _CUT_DRAWS = 8000, 2000, 1000

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Effect:
    term: str
    law: Law
    field: ComplexArray
    """[trial, component, direction]: the change, over the peak's amplitude."""

    power: FloatArray
    """[trial]: the relative change of the total power."""


def _weights(effect: Effect, random: np.random.Generator) -> tuple[FloatArray, FloatArray | float]:
    """[draw, trial], and the factor by which a spread known from few trials must be widened."""
    count = len(effect.power)
    if effect.law == "limit":
        return random.uniform(-1, 1, (_DRAWS, count)), 1.0
    if effect.law == "deficit":
        return random.uniform(0, 1, (_DRAWS, count)), 1.0
    if effect.law == "phasor":
        phasors = np.exp(2j * np.pi * random.random(_DRAWS))
        chosen = random.integers(count // 2, size=_DRAWS)[:, None] == np.arange(count // 2)
        return (phasors[:, None] * chosen).view(np.float64), 1.0
    normal = random.normal(0, 1 / math.sqrt(count), (_DRAWS, count))
    if effect.law == "estimate":
        return normal, 1.0
    return normal, np.sqrt(count / random.chisquare(count, (_DRAWS, 1)))  # Student's t


def _decibels(ratio: FloatArray) -> FloatArray:
    return 10 * np.log10(np.maximum(ratio, 1e-30))


class Combination:
    """`field` is [component, direction], and 1 at the peak, which is the first direction."""

    def __init__(self, field: ComplexArray, effects: Sequence[Effect], seed: int) -> None:
        self.field = field
        self._terms = np.array([effect.term for effect in effects for _ in effect.power], str)
        self._changes: ComplexArray = np.concatenate(
            [np.empty((0, *field.shape)), *(e.field for e in effects)]
        )
        self._power = np.concatenate([np.empty(0), *(effect.power for effect in effects)])
        self._is_signed = np.array([e.law == "deficit" for e in effects for _ in e.power], bool)
        plain, wide, seen = [np.empty((_DRAWS, 0))], [np.empty((_DRAWS, 0))], []
        for effect in effects:
            seen.append(effect.term)
            stream = [seed, zlib.crc32(effect.term.encode()), seen.count(effect.term)]
            weights, widening = _weights(effect, np.random.default_rng(stream))
            plain.append(weights)
            wide.append(weights * widening)
        self._plain, self._wide = np.hstack(plain), np.hstack(wide)

    def _fields(
        self, weights: FloatArray, own: slice | BoolArray, directions: Indices
    ) -> ComplexArray:
        changes = np.ascontiguousarray(self._changes[own][..., directions], complex)
        flat = changes.reshape(-1, 2 * len(directions)).view(np.float64)
        fields = (weights[:, own] @ flat).view(np.complex128).reshape(-1, 2, len(directions))
        return np.asarray(fields + self.field[:, directions])

    def draws(self, directions: Indices, count: int = FEW_DRAWS) -> ComplexArray:
        """[draw, component, direction], with all the errors at once."""
        return self._fields(self._wide[:count], slice(None), directions)

    def draws_with_power(
        self, directions: Indices, count: int, without: Sequence[str] = ()
    ) -> tuple[ComplexArray, FloatArray]:
        """Gives `draws` that leave out some terms, and each one's total power over the scan's."""
        weights, own = self._wide[:count], ~np.isin(self._terms, list(without))
        power = (1 + weights[:, own] @ self._power[own] / 2) ** 2
        return self._fields(weights, own, directions), power

    def _errors_db(self, weights: FloatArray, own: slice | BoolArray, lobe: int) -> FloatArray:
        """[draw, figure], of gain, directivity and the sidelobe in this direction."""
        both = np.array([0, lobe])
        levels = intensity(self._fields(weights, own, both)).sum(axis=1)
        peak, side = _decibels(levels / intensity(self.field[:, both]).sum(axis=0)).T
        power = _decibels((1 + weights[:, own] @ self._power[own] / 2) ** 2)
        return np.column_stack([peak, peak - power, side - peak])

    def standard_db(self, term: str | None = None, lobe: int = 0) -> list[float]:
        """The rms error of gain, directivity and a sidelobe, from one term or from all."""
        own = slice(None) if term is None else self._terms == term
        errors = self._errors_db(self._plain, own, lobe)
        return [float(value) for value in np.sqrt(np.mean(errors**2, axis=0))]

    def expanded_db(self) -> list[float]:
        """Of gain and directivity, from the errors that may have either sign."""
        errors = np.abs(self._errors_db(self._wide, ~self._is_signed, 0)[:, :2])
        return [float(value) for value in np.quantile(errors, COVERAGE, axis=0)]

    def band_db(self, directions: Indices) -> FloatArray:
        """[level, lower, upper; direction], relative to the peak."""
        levels = intensity(self.draws(np.append(0, directions), _CUT_DRAWS)).sum(axis=1)
        tail = (1 - COVERAGE) / 2
        lower, upper = np.quantile(levels[:, 1:] / levels[:, :1], [tail, 1 - tail], axis=0)
        level = intensity(self.field[:, directions]).sum(axis=0)
        # In a null any error raises the level, though the true one may as well be lower.
        lower = np.minimum(lower, np.maximum(2 * np.sqrt(level) - np.sqrt(upper), 0) ** 2)
        return np.maximum(_decibels(np.array([level, lower, np.maximum(upper, level)])), FLOOR_DB)
