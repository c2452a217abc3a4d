"""What the probe would have read a little elsewhere, judged from the scan itself."""

import math
from functools import cached_property

import numpy as np
from scipy import fft

from nfrange.analysis.view import View
from nfrange.data.scan import Scan
from nfrange.geometry.directions import angles_deg, as_vectors
from nfrange.physics import ComplexArray, FloatArray, wavenumber
from nfrange.probes import Probe
from nfrange.transforms.correction import both_rotations, step_of
from nfrange.transforms.far_field import intensity

_WAVES = 24
_MOST_CYCLES_A_TURN = 3


class NearField:
    """One frequency of a scan. Fields are [χ = 0 and 90°, first axis, second axis]."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self.values = both_rotations(scan, 0)
        self.frequency_hz = float(scan.frequency_hz[0])
        self.k = wavenumber(self.frequency_hz)
        self.peak = float(np.abs(self.values).max())
        self.first, self.second = scan.axes.values()
        self.geometry = scan.rules

    @property
    def turned(self) -> ComplexArray:
        """What the probe reads when it is rolled by a further 90°."""
        return np.array([self.values[1], -self.values[0]])

    def _kind(self, axis: int) -> str:
        return self.geometry.axes[axis - 1].kind

    def _loop(self, axis: int) -> ComplexArray:
        """The samples, continued along this axis into one period of a smooth function."""
        values = self.values
        if self._kind(axis) == "turn":
            return values
        back = np.flip(values, axis).take(np.arange(1, values.shape[axis] - 1), axis)
        if self._kind(axis) == "polar" and self.first[0] == 0:
            # (−θ, φ) is (θ, φ + 180°) with the probe upside down.
            m = np.rint(fft.fftfreq(len(self.second), 1 / len(self.second)))
            back = fft.ifft(fft.fft(back) * np.where(m % 2, 1, -1))
        return np.concatenate([values, back], axis)

    def _filtered(self, axis: int, response: FloatArray | ComplexArray) -> ComplexArray:
        spectrum = fft.fft(self._loop(axis), axis=axis)
        spectrum *= response if axis == 2 else response[:, None]
        return np.asarray(fft.ifft(spectrum, axis=axis).take(range(self.values.shape[axis]), axis))

    def _cycles(self, axis: int) -> FloatArray:
        """For each step, of the harmonics of `_loop`."""
        count = self.values.shape[axis]
        is_turn = self._kind(axis) == "turn"
        return np.asarray(fft.fftfreq(count if is_turn else 2 * count - 2), np.float64)

    @cached_property
    def slopes(self) -> list[ComplexArray]:
        """The derivative along each axis, in its own unit."""
        slopes = []
        for axis, line in ((1, self.first), (2, self.second)):
            cycles = self._cycles(axis)
            rate = 2j * np.pi * np.where(np.abs(cycles) < 0.5, cycles, 0) / step_of(line)
            slopes.append(self._filtered(axis, rate))
        return slopes

    @cached_property
    def gradient(self) -> tuple[ComplexArray, ComplexArray]:
        """The derivatives along the tangents u and v, by the metre."""
        first, second = self.slopes
        degrees_a_metre = math.degrees(1 / self.scan.distance_m)
        if not self.geometry.has_poles:
            u, v = (
                self.slopes[axis] * (degrees_a_metre if self._kind(axis + 1) == "turn" else 1)
                for axis in self.geometry.tangents
            )
            return u, v
        theta = np.radians(self.first)[:, None]
        # A step in φ also rolls the probe, which near a pole is all that it does.
        around = np.degrees(1) * second - np.cos(theta) * self.turned
        # On a pole that is 0/0, so both are differentiated in θ.
        m = self._cycles(2) * len(self.second)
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

    def tilted(self, probe: Probe, about_y: bool, angle_rad: float) -> ComplexArray:
        """With a μ = ±1 probe tilted about its x or y axis, for waves near its boresight.

        Its E and H planes fall as 1 − cα²/2, and a wave arrives from α = j∇/k.
        """
        e_theta, e_phi = probe.field(self.frequency_hz, [0, 10, 10], [0, 0, 90])
        ahead = e_theta[0] or 1.0
        c_e, c_h = 2 * (1 - np.array([e_theta[1], -e_phi[2]]) / ahead) / math.radians(10) ** 2
        (u0, u90), (v0, v90) = self.gradient
        if about_y:
            change = c_e * np.array([u0, v90]) + (1 + c_e - c_h) / 2 * np.array([v90, u0])
        else:
            change = c_h * np.array([v0, -u90]) - (1 + c_h - c_e) / 2 * np.array([u90, -v0])
        return np.asarray(self.values + 1j * angle_rad / self.k * change)

    def aliased(self, axis: int) -> ComplexArray:
        """With the aliases that a tenth fewer samples along this axis would add."""
        cycles = self._cycles(axis)
        kept = math.floor(0.9 * len(cycles)) / len(cycles)
        index = np.arange(self.values.shape[axis]).reshape(-1, *[1] * (2 - axis))
        # Faded towards the ends of an open axis, whose edge waves count as truncation.
        is_turn = len(cycles) == len(index)
        fade = 1.0 if is_turn else np.sin(np.pi * index / (len(index) - 1)) ** 2
        values = self.values.copy()
        for side in (-1, 1):
            beyond = self._filtered(axis, np.where(side * cycles > kept / 2, 1.0, 0.0))
            values += fade * beyond * np.exp(-2j * np.pi * side * kept * index)
        return values

    def undulation(self, random: np.random.Generator) -> FloatArray:
        """A smooth random function with a mean square of 1.

        Its periods are the antenna's diameter or more, or it has up to three cycles in a turn.
        """
        waves = []
        for key, line in self.scan.axes.items():
            cycles = random.integers(-_MOST_CYCLES_A_TURN, _MOST_CYCLES_A_TURN + 1, _WAVES)
            linear = random.uniform(-1, 1, _WAVES) * math.pi / self.scan.antenna.radius_m
            rates = linear if key.endswith("_m") else np.radians(cycles)
            waves.append(np.exp(1j * np.outer(rates, line)))
        phasors = np.exp(2j * np.pi * random.random(_WAVES)) * math.sqrt(2 / _WAVES)
        return np.asarray(((waves[0].T * phasors) @ waves[1]).real)

    def echo(self, view: View, probe: Probe, wall_m: float) -> ComplexArray:
        """The ray that a conducting wall adds, which stands at `wall_m` along u.

        It couples the antenna's far field to the probe's image by the far-apart formula.
        """
        poses = self.geometry.poses(self.scan.surface)
        origin, u, v, n = poses.origin_m, poses.u, poses.v, poses.normal
        image = origin + 2 * (wall_m - np.sum(origin * u, axis=-1, keepdims=True)) * u
        path_m = np.linalg.norm(image, axis=-1)
        # Rounded, so that a cylinder's rings each keep one θ.
        theta, phi = (np.round(angle, 6) for angle in angles_deg(image))
        e_theta, e_phi, _ = view.at(theta, phi)
        field = as_vectors(e_theta, e_phi, theta, phi)
        couplings = []
        for x_p, y_p in ((-u, -v), (v, -u)):  # the image's axes, with u reversed
            axes = np.stack([x_p, y_p, -n], axis=-2)
            own = angles_deg(-np.einsum("abij,abj->abi", axes, image))
            pattern = as_vectors(*probe.field(self.frequency_hz, *own), *own)
            couplings.append(np.einsum("abi,abij,abj->ab", pattern, axes, field))
        return np.asarray(1j * np.exp(-1j * self.k * path_m) / (2 * self.k * path_m) * couplings)
