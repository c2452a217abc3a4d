"""One frequency's samples, and what the probe would have read a little elsewhere."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from nfrange.data.scan import Scan
from nfrange.geometry.base import STEP_SLACK, Poses
from nfrange.physics import ComplexArray, FloatArray, wavenumber
from nfrange.transforms.correction import both_rotations, step_of
from nfrange.transforms.far_field import intensity


class NearField:
    """One frequency of a scan. Fields are [χ = 0 and 90°, first axis, second axis]."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self.values = both_rotations(scan, 0)
        self.frequency_hz = float(scan.frequency_hz[0])
        self.k = wavenumber(self.frequency_hz)
        self.first, self.second = scan.axes.values()
        self.geometry = scan.rules

    def with_readings(self, values: ComplexArray) -> Scan:
        """Gives the same scan with other readings. A rotation that it lacks stays out."""
        return replace(self.scan, values=values[(self.scan.chi_deg != 0).astype(int)][None])

    def like(self, values: ComplexArray) -> "NearField":
        return NearField(self.with_readings(values))

    @cached_property
    def poses(self) -> Poses:
        return self.geometry.poses(self.scan.surface)

    def from_rotations(self, pair: ComplexArray) -> ComplexArray:
        """Gives the readings, from those of a probe along u and along v at each of `poses`."""
        return pair

    def rows(self, axis: int) -> tuple[int, NDArray[Any]]:
        """Counts the rows that run along axis 0 or 1, and tells which each reading lies in."""
        rotations, count = len(self.values), self.values.shape[2 - axis]
        return rotations * count, np.expand_dims(
            np.arange(rotations * count).reshape(-1, count), 1 + axis
        )

    def farther(self, distance_m: float) -> Scan:
        """Gives the scan as if it had been taken so much farther away than was thought."""
        return replace(self.scan, distance_m=self.scan.distance_m + distance_m)

    @cached_property
    def peak(self) -> float:
        return float(np.abs(self.values).max())

    @property
    def turned(self) -> ComplexArray:
        """What the probe reads when it is rolled by a further 90°."""
        return np.array([self.values[1], -self.values[0]])

    def kind(self, axis: int) -> str:
        return self.geometry.axes[axis - 1].kind

    def loop(self, axis: int, values: ComplexArray) -> ComplexArray:
        """Continues such samples along this axis into one period of a smooth function."""
        if self.kind(axis) == "turn":
            return values
        back = np.flip(values, axis).take(np.arange(1, values.shape[axis] - 1), axis)
        if self.kind(axis) == "polar" and self.first[0] == 0:
            # (−θ, φ) is (θ, φ + 180°) with the probe upside down.
            m = np.rint(fft.fftfreq(len(self.second), 1 / len(self.second)))
            back = fft.ifft(fft.fft(back) * np.where(m % 2, 1, -1))
        return np.concatenate([values, back], axis)

    def filtered(self, axis: int, response: FloatArray | ComplexArray) -> ComplexArray:
        spectrum = fft.fft(self.loop(axis, self.values), axis=axis)
        spectrum *= response if axis == 2 else response[:, None]
        return np.asarray(fft.ifft(spectrum, axis=axis).take(range(self.values.shape[axis]), axis))

    def cycles(self, axis: int) -> FloatArray:
        """For each step, of the harmonics of `loop`."""
        count = self.values.shape[axis]
        is_turn = self.kind(axis) == "turn"
        return np.asarray(fft.fftfreq(count if is_turn else 2 * count - 2), np.float64)

    @cached_property
    def slopes(self) -> list[ComplexArray]:
        """The derivative along each axis, in its own unit."""
        slopes = []
        for axis, line in ((1, self.first), (2, self.second)):
            cycles = self.cycles(axis)
            rate = 2j * np.pi * np.where(np.abs(cycles) < 0.5, cycles, 0) / step_of(line)
            slopes.append(self.filtered(axis, rate))
        return slopes

    @cached_property
    def gradient(self) -> tuple[ComplexArray, ComplexArray]:
        """The derivatives along the tangents u and v, by the metre."""
        first, second = self.slopes
        degrees_a_metre = math.degrees(1 / self.scan.distance_m)
        if not self.geometry.has_poles:
            u, v = (
                self.slopes[axis] * (degrees_a_metre if self.kind(axis + 1) == "turn" else 1)
                for axis in self.geometry.tangents
            )
            return u, v
        theta = np.radians(self.first)[:, None]
        # A step in φ also rolls the probe, which near a pole is all that it does.
        around = np.degrees(1) * second - np.cos(theta) * self.turned
        # On a pole that is 0/0, so both are differentiated in θ.
        m = self.cycles(2) * len(self.second)
        limit = fft.ifft(1j * m * fft.fft(first)) - np.cos(theta) * np.array([first[1], -first[0]])
        on_pole = np.abs(np.sin(theta)) < 1e-6
        across = np.where(on_pole, np.degrees(1) * limit, around)
        across /= np.where(on_pole, np.cos(theta), np.sin(theta)) * self.scan.distance_m
        return first * degrees_a_metre, across

    @cached_property
    def _outward(self) -> ComplexArray:
        """The derivative of the logarithm along the normal, for the wave that is seen locally."""
        power = intensity(self.values).sum(axis=0) + (1e-12 * self.peak) ** 2
        along = [(self.values.conj() * slope).imag.sum(axis=0) / power for slope in self.gradient]
        normal = np.sqrt(np.maximum(self.k**2 - along[0] ** 2 - along[1] ** 2, 0))
        spreading = self.geometry.curved_axes / 2
        return np.asarray(-1j * normal - spreading / self.scan.distance_m)

    def moved(
        self, u_m: FloatArray | float, v_m: FloatArray | float, normal_m: FloatArray | float
    ) -> ComplexArray:
        along_u, along_v = self.gradient
        shifted = self.values + u_m * along_u + v_m * along_v
        return np.asarray(shifted * np.exp(self._outward * normal_m))

    def off_axis(self, miss_m: FloatArray | float) -> ComplexArray:
        """On a sphere whose θ axis misses its φ axis by so much."""
        theta = np.radians(self.first)[:, None]
        return self.moved(miss_m * np.cos(theta), 0, miss_m * np.sin(theta))

    @property
    def is_undersampled(self) -> bool:
        limits = self.geometry.step_limits(self.scan.antenna, self.frequency_hz)
        steps = map(step_of, self.scan.axes.values())
        return any(step > most * (1 + STEP_SLACK) for step, most in zip(steps, limits, strict=True))
