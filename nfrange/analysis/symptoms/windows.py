"""The parts of a scan, and of its spectrum, in which symptoms are sought."""

from dataclasses import replace

import numpy as np
from scipy import fft

from nfrange.analysis.near_field import NearField
from nfrange.data.steps import IndexArray
from nfrange.physics import ComplexArray, FloatArray
from nfrange.transforms.correction import step_of
from nfrange.transforms.far_field import intensity

MOST, LEAST = 64, 12
"""The samples that are looked at along an open axis, and the fewest that tell anything."""
EXPLAINED, SURE = 0.7, 0.9
"""A fit is used, or is beyond doubt, if it explains this share of what it is fitted to."""
_MERIDIANS = 16

Lines = tuple[ComplexArray, ComplexArray, float]


def strongest(samples: NearField) -> list[int]:
    """The indices of about the strongest place."""
    stride = 1 + max(samples.values.shape) // 128
    coarse = intensity(samples.values[:, ::stride, ::stride]).sum(axis=0)
    return [stride * int(index) for index in np.unravel_index(coarse.argmax(), coarse.shape)]


def hann(count: int) -> FloatArray:
    return np.asarray(np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2)


def indices_near(samples: NearField, axis: int, middle: int, most: int = MOST) -> IndexArray:
    """The indices of up to so many samples about this one."""
    count = samples.values.shape[axis]
    size = min(count, most)
    if samples.kind(axis) == "turn":
        return np.asarray((np.arange(size) + middle - size // 2) % count)
    start = min(max(middle - size // 2, 0), count - size)
    return np.arange(start, start + size)


def highest_order(radius_rad: FloatArray | float, margin: float) -> FloatArray:
    """The highest harmonic of a source within this radius: to about −35 dB with a margin of 1,
    and to −65 dB with 2.4.
    """
    return np.asarray(radius_rad + margin * np.cbrt(radius_rad) + 3)


def lines_along(samples: NearField, axis: int, centre: list[int], rows_used: int = MOST) -> Lines:
    """Along one axis, [χ, sample]: the strongest wave of the other axis, the same with every other
    row reversed in sign, and that wave's cycles for each step.
    """
    near = indices_near(samples, 3 - axis, centre[2 - axis], rows_used)
    rows = np.moveaxis(samples.values.take(near, 3 - axis), 3 - axis, -1)
    window, index = hann(len(near)), np.arange(len(near))
    some = rows[:, indices_near(samples, axis, centre[axis - 1])] * window
    cycles = fft.fftfreq(4 * MOST)[intensity(fft.fft(some, 4 * MOST)).sum(axis=(0, 1)).argmax()]
    wave = window * np.exp(-2j * np.pi * cycles * index)
    return rows @ wave, rows @ (wave * (-1.0) ** (index + near[0])), float(cycles)


def faded_ends(samples: NearField) -> tuple[ComplexArray, float]:
    """A sphere's samples, faded towards its open ends; and the orders by which that widens them."""
    theta_deg = samples.first
    low, high = theta_deg[0] > 0, theta_deg[-1] < 180
    if not (low or high):
        return samples.values, 0.0
    part = (theta_deg - theta_deg[0]) / np.ptp(theta_deg)
    window = np.sin(np.pi * part) if low and high else np.sin(np.pi / 2 * (part + high))
    return samples.values * window[:, None] ** 2, 180 / np.ptp(theta_deg) * (1 + (low and high))


def harmonics_of(samples: NearField, axis: int, values: ComplexArray) -> ComplexArray:
    """Along an angle: [χ, harmonic, other axis]."""
    loop = np.moveaxis(samples.loop(axis, values), axis, 1)
    return np.asarray(fft.fft(loop, axis=1, norm="ortho"))


def orders_of(samples: NearField, axis: int) -> FloatArray:
    """Of each of those, in cycles a turn."""
    step_deg = step_of((samples.first, samples.second)[axis - 1])
    return np.asarray(np.abs(samples.cycles(axis)) * 360 / step_deg)


def thinned(samples: NearField, phi_index: int) -> NearField:
    """A large sphere on a few even meridians, of which the first is this one."""
    count = len(samples.second)
    if count <= 2 * MOST:
        return samples
    turns = phi_index / count + np.arange(_MERIDIANS) / _MERIDIANS
    if count % 2:  # No two columns are opposite, so they are interpolated.
        waves = np.exp(2j * np.pi * np.outer(fft.fftfreq(count, 1 / count), turns))
        values = samples.values @ fft.fft(waves, axis=0, norm="forward")
    else:
        half = np.rint(turns[: _MERIDIANS // 2] * count).astype(int)
        values = samples.values[..., np.append(half, half + count // 2) % count]
    scan = samples.scan
    axes = dict(zip(scan.axes, (samples.first, 360 * (turns - turns[0])), strict=True))
    return NearField(replace(scan, axes=axes, values=values[None, (scan.chi_deg != 0).astype(int)]))
