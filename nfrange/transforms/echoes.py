"""Filters for a room's echoes on a plane and a cylinder. They keep what can have come from the
antenna's own volume. The sphere's is in spherical/filtering.py.
"""

import math

import numpy as np
import scipy.fft

from nfrange.physics import ComplexArray, FloatArray
from nfrange.transforms.correction import step_of
from nfrange.transforms.spherical import ModeFilter

# Beyond the antenna's radius, in wavelengths: where the window starts to fall, and over how far.
_MARGIN, _TAPER = 1.0, 2.0


def filter_plane(
    values: ComplexArray,
    x_m: FloatArray,
    y_m: FloatArray,
    distance_m: float,
    k: float,
    antenna: ModeFilter,
) -> ComplexArray:
    """Carries [χ, x, y] back to the plane of the antenna's centre, clears that plane outside the
    antenna, and carries it out again.

    Both ways are Rayleigh-Sommerfeld integrals, as linear convolutions: a plane-wave spectrum
    would wrap a wall's image round onto the antenna.
    """
    x0, y0, z0 = antenna.centre_m
    gap_m, steps = distance_m - z0, (step_of(x_m), step_of(y_m))
    size = [scipy.fft.next_fast_len(2 * len(axis) - 1) for axis in (x_m, y_m)]
    dx, dy = (np.fft.fftfreq(n) * n * step for n, step in zip(size, steps, strict=True))
    path = np.sqrt(dx[:, None] ** 2 + dy**2 + gap_m**2)
    kernel = gap_m / (2 * np.pi * path**2) * (1j * k + 1 / path) * np.exp(-1j * k * path)
    outward = scipy.fft.fft2(kernel * math.prod(steps))

    def carry(field: ComplexArray, transfer: ComplexArray) -> ComplexArray:
        carried = scipy.fft.ifft2(scipy.fft.fft2(field, size) * transfer)
        return np.asarray(carried[:, : len(x_m), : len(y_m)])

    beyond = (np.hypot(x_m[:, None] - x0, y_m - y0) - antenna.radius_m) * k / (2 * np.pi)
    window = np.cos(np.pi / 2 * np.clip((beyond - _MARGIN) / _TAPER, 0, 1)) ** 2
    return carry(carry(values, outward.conj()) * window, outward)


def filter_cones(modes: ComplexArray, k_across: FloatArray, antenna: ModeFilter) -> ComplexArray:
    """Filters a cylinder's F_n(θ), [component, θ, n], given k·sin θ.

    About its own axis, an antenna of radius a radiates no orders far above ka·sin θ.
    """
    x0, y0, _ = antenna.centre_m
    highest = modes.shape[-1] // 2
    spread = math.ceil(float(k_across.max()) * math.hypot(x0, y0))
    count = scipy.fft.next_fast_len(2 * (highest + spread) + 32)
    phi = np.arange(count) * 2 * np.pi / count
    shift = np.exp(1j * k_across[:, None] * (x0 * np.cos(phi) + y0 * np.sin(phi)))
    n = np.arange(-highest, highest + 1)
    padded = np.zeros((*modes.shape[:2], count), np.complex128)
    padded[..., n] = modes
    centred = scipy.fft.fft(scipy.fft.ifft(padded) * shift.conj())
    ka = k_across[:, None] * antenna.radius_m
    centred *= np.abs(np.fft.fftfreq(count) * count) <= 1.5 + ka + 2.6 * np.cbrt(ka)
    return np.asarray(scipy.fft.fft(scipy.fft.ifft(centred) * shift)[..., n])
