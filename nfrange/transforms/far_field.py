"""What each geometry's transform yields: a far field that can be evaluated in any direction."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from nfrange.data.notice import Notice
from nfrange.physics import BoolArray, ComplexArray, FloatArray

Components = tuple[ComplexArray, ComplexArray, BoolArray]
"""E_θ, E_φ, and where the probe sees. Both components are zero where it does not."""

STRONG_SHARE = 1 / 8
"""Samples at the Nyquist spacing miss the top of a lobe by up to 8 dB."""


class FarField(Protocol):
    """One frequency's far field, scaled so that |F|² is realized gain if the scan is true S21 and
    the probe's pattern is absolute. θ may be signed; φ may be any angle.

    Directions on one cone share most of their work. The cones are about z, unless the field has a
    `cone_frame`: three rows, of which the last is their axis.
    """

    @property
    def order(self) -> int:
        """A bound on its angular bandwidth: no detail is finer than 180°/order."""

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What the transform has to say about this frequency."""

    def on_grid(self, theta_deg: FloatArray, phi_deg: FloatArray) -> Components:
        """At every pair of the two lists, [theta, phi]."""

    def at(self, theta_deg: FloatArray, phi_deg: FloatArray) -> Components:
        """At single directions, given as two lists of one length."""

    def power(self) -> float:
        """∫|F|² dΩ over every direction that the transform yields."""


@dataclass(frozen=True, eq=False)
class Survey:
    """About |F|² on a grid that has a sample on every lobe."""

    level: FloatArray
    first: FloatArray
    second: FloatArray

    angles: Callable[[FloatArray, FloatArray], tuple[FloatArray, FloatArray]] = lambda a, b: (a, b)
    """Gives θ and φ at places along its two axes."""


@runtime_checkable
class Surveyed(Protocol):
    """A far field that can sample itself more cheaply than `on_grid` at its full order would."""

    def survey(self) -> Survey: ...


def intensity(field: ComplexArray) -> FloatArray:
    level = np.abs(field)
    level *= level
    return level


def distinct(values: FloatArray) -> tuple[FloatArray, NDArray[np.intp]]:
    """The cosines or radians that differ by more than round-off, and which each value is."""
    _, first, which = np.unique(np.round(values, 14), return_index=True, return_inverse=True)
    return values[first], which


def strong_lobes(
    level: FloatArray, first: FloatArray, second: FloatArray, share: float = STRONG_SHARE
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The highest local maxima of |F|² sampled on two axes: about where each has its top along
    both, and its sample. Those under `share` of the highest are left out.
    """
    strong = level >= share * level.max()
    strong[1:] &= level[1:] >= level[:-1]
    strong[:-1] &= level[:-1] >= level[1:]
    strong[:, 1:] &= level[:, 1:] >= level[:, :-1]
    strong[:, :-1] &= level[:, :-1] >= level[:, 1:]
    found = np.flatnonzero(strong)
    # Enough to leave many others if each pole repeats one direction all along its row.
    most = 2 * len(second) + 1000
    if len(found) > most:
        heights = level.take(found)
        found = found[heights >= np.partition(heights, -most)[-most] * (1 - 1e-8)]
    row, column = np.divmod(found, len(second))
    near = np.arange(-1, 2)[:, None]
    patch = level[np.clip(row + near, 0, len(first) - 1)[:, None], (column + near) % len(second)]
    highest = patch[1, 1] >= patch.max(axis=(0, 1))
    row, column, patch = row[highest], column[highest], patch[..., highest]
    return _top(first, row, patch[:, 1]), _top(second, column, patch[1]), patch[1, 1]


def _top(axis: FloatArray, index: NDArray[np.intp], levels: FloatArray) -> FloatArray:
    """Of a parabola through three amplitudes. At an axis's end or on a ridge, the middle one."""
    before, here, after = np.sqrt(levels)
    bend = 2 * here - before - after
    curved = (bend > 1e-9 * here) & (index > 0) & (index < len(axis) - 1)
    offset = (after - before) / np.where(curved, 2 * bend, np.inf)
    return np.asarray(np.interp(index + offset, np.arange(len(axis)), axis))
