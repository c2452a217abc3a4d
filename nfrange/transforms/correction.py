"""What the planar and cylindrical transforms share: a linear axis's spectrum, and the two equations
that the probe's two rotations give for each wave.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import scipy.fft

from nfrange.data.notice import Code, Notice
from nfrange.data.scan import Scan
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.transforms.far_field import distinct, intensity

_EDGE_WARNING_DB = -25


class Trust:
    """How far a scan bears amplification, judged by the level at which its linear axes end.

    That level stands for its truncation ripple and its noise. The probe is blind to a wave if
    correcting for it would raise them into a false beam. Outside the valid region the scan yields
    little else.
    """

    def __init__(self, values: ComplexArray, linear_axes: tuple[int, ...]) -> None:
        ends = (np.moveaxis(values, axis, 0)[[0, -1]] for axis in linear_axes)
        edge = max(float(np.abs(end).max()) for end in ends)
        margin = max(float(np.abs(one).max()) for one in values) / (edge + 1e-300)
        self._inside = min(max(margin / 5, 6), 100)
        self._outside = min(max(margin / 10, 2), 10)
        self.warnings: tuple[Notice, ...] = ()
        if margin < 10 ** (-_EDGE_WARNING_DB / 20):
            self.warnings = (
                Notice(
                    Code.STRONG_EDGE,
                    f"The field at the edge of the scan is less than {-_EDGE_WARNING_DB} dB below "
                    "its peak, so truncation ripples the pattern and its directivity. A larger "
                    "scan would cure it.",
                ),
            )

    def amplification(self, valid: BoolArray) -> FloatArray:
        """The most allowed, relative to that of a wave on the probe's boresight."""
        return np.where(valid, self._inside, self._outside)


def both_rotations(scan: Scan, index: int) -> ComplexArray:
    """One frequency's [χ = 0 and 90°, first axis, second axis], with zeros for a missing χ."""
    values: ComplexArray = scan.values[index]
    if len(values) == 1:
        missing = np.zeros_like(values)
        return np.concatenate([missing, values] if scan.chi_deg[0] else [values, missing])
    return np.ascontiguousarray(values)


def step_of(axis: FloatArray) -> float:
    return float(axis[-1] - axis[0]) / (len(axis) - 1)


def resolved(k: float, axis_m: FloatArray) -> float:
    """The largest direction cosine that the axis's step resolves. Beyond it lie only aliases."""
    return math.pi / (k * step_of(axis_m)) * (1 + 1e-6)


def waves(k: float, cosines: FloatArray, axis_m: FloatArray, step_m: float = 0.0) -> ComplexArray:
    """exp(+jk·cosine·x), [cosine, x]. A running product costs far less than the exponentials."""
    step_m = step_m or step_of(axis_m)
    factors = np.repeat(np.exp(1j * k * step_m * cosines)[:, None], len(axis_m), axis=1)
    factors[:, 0] = np.exp(1j * k * axis_m[0] * cosines)
    return np.cumprod(factors, axis=1)


class FoldedAxis:
    """Sums along the first axis of [χ, first, second], for a few direction cosines.

    With the sums and differences of rows that mirror each other about the middle, real cosines and
    sines of half the axis do it with half the arithmetic. Opposite cosines share both sums.
    """

    def __init__(self, values: ComplexArray, axis_m: FloatArray) -> None:
        self._values, self._axis_m = values, axis_m

    def along(self, k: float, cosines: FloatArray) -> ComplexArray:
        """Σ values·exp(+jk·cosine·x), [χ, cosine, second]."""
        axis_m = self._axis_m
        middle_m = (axis_m[0] + axis_m[-1]) / 2
        sizes, size = distinct(np.abs(cosines))
        half = waves(k, sizes, axis_m[len(axis_m) // 2 :] - middle_m, step_of(axis_m))
        weights = np.array([half.real, half.imag])[:, None]
        if len(sizes) < 32:  # BLAS reads the scan faster as the left factor.
            parts = (self._folded.mT @ weights.mT).mT.copy()
        else:
            parts = weights @ self._folded
        sums, odd = parts.view(np.complex128).take(size, axis=2)
        odd *= 1j * np.sign(cosines)[:, None]
        sums += odd
        sums *= np.exp(1j * k * middle_m * cosines)[:, None]
        return np.asarray(sums)

    @cached_property
    def _folded(self) -> FloatArray:
        half = (len(self._axis_m) + 1) // 2
        above, below = self._values[:, -half:], self._values[:, half - 1 :: -1]
        folded = np.empty((2, *above.shape), np.complex128)
        np.add(above, below, out=folded[0])
        np.subtract(above, below, out=folded[1])
        if len(self._axis_m) % 2:
            folded[0, :, 0] /= 2  # the middle row is its own mirror image
        return folded.view(np.float64)


def visible_spectrum(
    values: ComplexArray, k: float, axes_m: Sequence[FloatArray], least: int
) -> tuple[list[FloatArray], ComplexArray]:
    """Along the first axis of [χ, first, second], or both: evenly spaced direction cosines over
    −1..1, and Σ values·exp(+jk·cosine·x) at each, apart from a phase that depends on the cosine
    alone. They are close enough for Parseval's theorem to hold, and at least `least` to the unit.
    """
    cosines, sizes = [], {}
    for axis, axis_m in enumerate(axes_m, start=1):
        size = scipy.fft.next_fast_len(len(axis_m))
        natural = size * step_of(axis_m) * k / (2 * math.pi)
        per_unit = max(natural, least)
        reach = min(round(per_unit), math.floor(per_unit * resolved(k, axis_m)))
        cosines.append(np.arange(-reach, reach + 1) / per_unit)
        if natural >= least:
            sizes[axis] = size, reach
        else:
            values = np.moveaxis(
                np.tensordot(waves(k, cosines[-1], axis_m), values, (1, axis)), 0, axis
            )
    return cosines, _centred_ffts(values, sizes) if sizes else values


def _centred_ffts(values: ComplexArray, sizes: Mapping[int, tuple[int, int]]) -> ComplexArray:
    """Bins −reach … reach of an inverse FFT along each axis that has a (size, reach).

    It all happens in one array, because fresh memory costs as much as the FFTs.
    """
    shape = [sizes[axis][0] + 1 if axis in sizes else n for axis, n in enumerate(values.shape)]
    room = np.empty(shape, np.complex128)
    room[:, values.shape[1] :] = room[:, :, values.shape[2] :] = 0
    # A slope of phase puts the lowest bin first.
    slope = np.ones((1, 1), np.complex128)
    for axis, (size, reach) in sizes.items():
        turns = reach * np.arange(values.shape[axis]) % size / size
        slope = slope * np.expand_dims(np.exp(-2j * np.pi * turns), 2 - axis)
    np.multiply(values, slope, out=room[:, : values.shape[1], : values.shape[2]])
    for axis, (size, reach) in reversed([*sizes.items()]):
        lines = np.moveaxis(room, axis, -1)
        summed = scipy.fft.ifft(lines[..., :size], norm="forward", overwrite_x=True)
        if not np.may_share_memory(summed, room):
            lines[..., :size] = summed
        lines[..., size] = lines[..., 0]  # The two ends of a whole period are one wave.
        room = np.moveaxis(lines[..., : 2 * reach + 1], -1, axis)
    return room


def reciprocal_determinant(
    response: ComplexArray, least: FloatArray
) -> tuple[ComplexArray, BoolArray]:
    """1/det of 2×2 matrices [χ, component, ...], zero where the probe is blind; and where it sees.

    It is blind where the smaller singular value is under `least`.
    """
    (a, b), (c, d) = response
    determinant = a * d
    determinant -= b * c
    # |det|/‖A‖ is the smaller singular value, to within √2.
    size, volume = intensity(response).sum(axis=(0, 1)), intensity(determinant)
    seen = volume > size * np.maximum(least**2, 1e-16 * size)
    np.conjugate(determinant, out=determinant)
    determinant *= 1 / np.where(seen, volume, np.inf)
    return determinant, seen


def solve(response: ComplexArray, scale: ComplexArray, measured: ComplexArray) -> ComplexArray:
    """[component, ...] from [χ, ...] by Cramer's rule. `scale` holds 1/det."""
    (a, b), (c, d) = response
    field = np.empty((2, *scale.shape), np.complex128)
    np.multiply(d, measured[0], out=field[0])
    field[0] -= b * measured[1]
    np.multiply(a, measured[1], out=field[1])
    field[1] -= c * measured[0]
    field *= scale
    return field
