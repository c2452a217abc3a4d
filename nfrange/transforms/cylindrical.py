"""The cylindrical transform of W. M. Leach, "Probe compensated near-field measurements on a
cylinder" (thesis, Georgia Tech, 1972), equations (2-83) to (2-89), in terms of far fields.

Write the antenna's pattern as F = Σ F_n(θ) exp(jnφ), and the pattern that the probe at φ = 0
transmits against the direction (θ, ψ) as Σ G_m(θ) exp(jmψ). With time as exp(+jωt), each rotation
of the probe gives one equation for the two components of F_n:

    F_n · Σ_m G_m (−j)^(n+m) H⁽²⁾_(n+m)(kρ sin θ) = −(k/π²) ∫∫ S21 exp(−jnφ + jkz cos θ) dφ dz.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import hankel2

from nfrange.data.scan import Scan
from nfrange.geometry import mode_order
from nfrange.geometry.directions import angles_deg, as_components, as_vectors, unit_vectors
from nfrange.physics import BoolArray, ComplexArray, FloatArray, wavenumber
from nfrange.probes import Probe
from nfrange.transforms import correction
from nfrange.transforms.azimuth import fft_turn, sum_around
from nfrange.transforms.echoes import filter_cones
from nfrange.transforms.far_field import Components, FarField, Survey, distinct, intensity
from nfrange.transforms.spherical import ModeFilter
from nfrange.transforms.spherical.filtering import TOO_NARROW

_CELLS_PER_UNIT = 128
# Cones are solved a few at a time, so that their arrays stay in the processor's cache.
_MODES_AT_ONCE = 8192
# Rows x_p, y_p and z_p of the probe at φ = 0, for χ = 0 and 90°.
_PROBE_AXES = np.array(
    [[[0, 1, 0], [0, 0, -1], [-1, 0, 0]], [[0, 0, 1], [0, 1, 0], [-1, 0, 0]]], dtype=np.float64
)


def far_fields(
    scan: Scan, probe: Probe, *, mode_filter: ModeFilter | None = None
) -> list[FarField]:
    fields: list[FarField] = []
    for index in range(len(scan.frequency_hz)):
        field = CylindricalFarField(scan, index, probe, mode_filter)
        if mode_filter and field.power() < CylindricalFarField(scan, index, probe).power() / 2:
            field.warnings += (TOO_NARROW,)
        fields.append(field)
    return fields


def _probe_series(probe: Probe, frequency_hz: float) -> tuple[ComplexArray, float]:
    """G as a Fourier series [θ harmonic, χ, component, m], and its largest magnitude."""
    count = 2 * probe.order(frequency_hz) + 1
    circle = np.arange(count) * 360 / count
    against = -unit_vectors(circle[:, None], circle)[0]
    samples = []
    for axes in _PROBE_AXES:
        own = angles_deg(against @ axes.T)
        field = as_vectors(*probe.field(frequency_hz, *own), *own) @ axes
        samples.append(as_components(field, circle[:, None], circle))
    pattern = np.array(samples)
    series = np.fft.fftshift(np.fft.fft2(pattern, norm="forward"), axes=(2, 3))
    return np.moveaxis(series, 2, 0), math.sqrt(intensity(pattern).sum(axis=1).max())


def _outgoing(x: FloatArray, lowest: int, highest: int) -> ComplexArray:
    """(−j)^l H⁽²⁾_l(x), [x, l] for l from `lowest`, which is negative, to `highest`.

    It is even in l. The upward recurrence is stable. Where it would overflow it is held at a size
    at which the mode is lost anyway.
    """
    whole = np.empty((highest - lowest + 1, len(x)), np.complex128)
    table = whole[-lowest:]
    table[0], table[1] = hankel2(0, x), -1j * hankel2(1, x)
    np.multiply(np.arange(1, highest)[:, None], -2j / x, out=table[2:])
    rows = list(table)
    with np.errstate(over="ignore", invalid="ignore"):
        for before, here, after in zip(rows, rows[1:], rows[2:], strict=False):
            after *= here
            after += before
        table[~(np.abs(table) < 1e60)] = 1e60
    whole[:-lowest] = table[-lowest:0:-1]
    return whole.T.copy()


class CylindricalFarField:
    def __init__(
        self, scan: Scan, index: int, probe: Probe, mode_filter: ModeFilter | None = None
    ) -> None:
        self._mode_filter = mode_filter
        frequency_hz = float(scan.frequency_hz[index])
        self._k = wavenumber(frequency_hz)
        self._rules, self._surface = scan.rules, scan.surface
        self._z, phi_deg = self._surface.first, self._surface.second
        probe = probe.at_distance(frequency_hz, scan.distance_m, scan.antenna.axial_radius_m)
        self._series, self._strength = _probe_series(probe, frequency_hz)

        highest = min(len(phi_deg) // 2, mode_order(scan.distance_m, frequency_hz))
        self.n = np.arange(-highest, highest + 1)
        # The modes are solved as 0 … N and then 0 … −N: both halves meet the same Hankel functions.
        self._halves = n = np.stack([self.n[highest:], self.n[highest::-1]])
        self._ascending = np.where(self.n < 0, highest + 1 - self.n, self.n)
        self._values = correction.both_rotations(scan, index)
        self._lines = correction.FoldedAxis(self._values, self._z)
        self._trust = correction.Trust(self._values, linear_axes=(1,))
        self.warnings = probe.losses + self._trust.warnings
        scale = -2 * self._k / math.pi * correction.step_of(self._z) / len(phi_deg)
        # With an even count, one harmonic stands for both +N/2 and −N/2.
        share = np.where(2 * np.abs(n) == len(phi_deg), 0.5, 1.0)
        self._factors = scale * share * np.exp(-1j * n * math.radians(phi_deg[0]))

    @property
    def order(self) -> int:
        return math.ceil(max(self._k * np.ptp(self._z) / 2, self.n[-1])) + 4

    def modes(self, theta_deg: FloatArray) -> tuple[ComplexArray, BoolArray]:
        """F_n(θ) as [component, θ, n], and the θ that the probe sees."""
        theta = np.radians(theta_deg)
        parts = list(self._solve(np.cos(theta), self._lines.along(self._k, np.cos(theta))))
        modes = np.concatenate([modes for modes, _ in parts], axis=1)
        # (−θ, φ) is the direction (θ, φ + 180°), with both unit vectors reversed.
        modes[:, np.sin(theta) < 0] *= np.where(self.n % 2, 1, -1)
        return modes, np.concatenate([seen for _, seen in parts])

    def _solve(
        self, cosines: FloatArray, rings: ComplexArray
    ) -> Iterator[tuple[ComplexArray, BoolArray]]:
        """`modes` for a few cones at a time, from the scan summed along z, [χ, θ, φ].

        That is overwritten.
        """
        theta = np.arccos(np.clip(cosines, -1, 1))
        sine = np.maximum(np.sin(theta), 1e-6)
        k_rho = self._k * self._surface.distance_m
        reach = len(self._series) // 2
        harmonics = correction.waves(1.0, theta, np.arange(-reach, reach + 1.0))
        probe = np.tensordot(harmonics, self._series, 1).reshape(len(theta), 4, -1)
        # The Hankel functions would magnify the round-off in harmonics that the probe lacks.
        probe[np.abs(probe) < 1e-9 * self._strength] = 0
        probe = np.stack([probe, probe[..., ::-1]], axis=2).reshape(len(theta), 8, -1)
        highest, n = self.n[-1], self._halves
        hankel = sliding_window_view(
            _outgoing(k_rho * sine, -reach, highest + reach), highest + 1, axis=1
        )
        valid = self._rules.is_valid(self._surface, np.degrees(theta), np.zeros(1))
        radiated = 1 + self._k * self._surface.antenna.axial_radius_m * sine
        unneeded = n[0] > radiated[:, None, None]
        with_tail = np.where(valid, radiated + 3.6 * np.cbrt(radiated), -1)
        strength = self._strength * math.sqrt(2 / (math.pi * k_rho))
        least = strength / self._trust.amplification(n[0] <= with_tail[:, None, None])

        yielded = (sine > 1e-6) & (np.abs(cosines) <= correction.resolved(self._k, self._z))
        rows = max(1, _MODES_AT_ONCE // len(self.n))
        for start in range(0, len(theta), rows):
            part = slice(start, start + rows)
            lacking = int(probe[part].any(axis=(0, 1)).argmax())
            m = slice(lacking, probe.shape[2] - lacking)
            response = (probe[part, :, m] @ hankel[part, m].copy()).reshape(-1, 2, 2, *n.shape)
            response = response.transpose(1, 2, 0, 3, 4)
            scale, solved = correction.reciprocal_determinant(response, least[part])
            # A cone is known only if every mode that the antenna can radiate along it is.
            seen = yielded[part] & np.all(solved | unneeded[part], axis=(1, 2))
            spectrum = scipy.fft.fft(rings[:, part], overwrite_x=True).take(n, axis=-1)
            scale *= self._factors
            modes = correction.solve(response, scale, spectrum).reshape(2, len(seen), -1)
            modes = modes.take(self._ascending, axis=-1)
            modes[:, ~seen] = 0
            if self._mode_filter:
                modes = filter_cones(modes, self._k * sine[part], self._mode_filter)
            yield modes, seen

    def on_grid(self, theta_deg: FloatArray, phi_deg: FloatArray) -> Components:
        modes, seen = self.modes(theta_deg)
        if length := fft_turn(phi_deg, len(self.n)):
            spectrum = np.zeros((2, len(theta_deg), length), np.complex128)
            highest = self.n[-1]
            spectrum[..., : highest + 1] = modes[..., highest:]
            spectrum[..., length - highest :] = modes[..., :highest]
            e_theta, e_phi = sum_around(spectrum, phi_deg)
        else:
            e_theta, e_phi = modes @ self._around(phi_deg).T
        return e_theta, e_phi, np.repeat(seen[:, None], len(phi_deg), axis=1)

    def at(self, theta_deg: FloatArray, phi_deg: FloatArray) -> Components:
        field = np.empty((2, len(theta_deg)), np.complex128)
        seen = np.empty(len(theta_deg), np.bool_)
        for start in range(0, len(theta_deg), 1024):
            part = slice(start, start + 1024)
            cones, cone = distinct(np.radians(theta_deg[part]))
            modes, sees = self.modes(np.degrees(cones))
            field[:, part] = np.vecdot(self._around(-phi_deg[part]), modes[:, cone])
            seen[part] = sees[cone]
        return field[0], field[1], seen

    def _around(self, phi_deg: FloatArray) -> ComplexArray:
        """exp(jnφ), [φ, n]."""
        return correction.waves(1.0, np.radians(phi_deg), self.n.astype(np.float64))

    def power(self) -> float:
        return float(self.power_by_mode().sum())

    def power_by_mode(self) -> FloatArray:
        """2π ∫|F_n|² d(cos θ), for each n."""
        return self._integral[0]

    def survey(self) -> Survey:
        return self._integral[1]

    @cached_property
    def _integral(self) -> tuple[FloatArray, Survey]:
        """The power by mode and the survey, from cones evenly spaced in cos θ."""
        (cosines,), rings = correction.visible_spectrum(
            self._values, self._k, [self._z], _CELLS_PER_UNIT
        )
        half = (cosines[1] - cosines[0]) / 2
        low, high = np.maximum(cosines - half, -1), np.minimum(cosines + half, 1)
        middle = (low + high) / 2
        count = scipy.fft.next_fast_len(max(len(self.n), 72), real=True)
        power, level = np.empty((len(middle), len(self.n))), np.empty((len(middle), count))
        part = slice(0)
        for modes, _ in self._solve(middle, rings):
            part = slice(part.stop, part.stop + modes.shape[1])
            intensity(modes).sum(axis=0, out=power[part])
            intensity(scipy.fft.ifft(modes, count, norm="forward")).sum(axis=0, out=level[part])
        phi_deg = np.linspace(0, 360, count, endpoint=False)
        survey = Survey(level, middle, phi_deg, lambda w, phi: (np.degrees(np.arccos(w)), phi))
        return 2 * math.pi * (high - low) @ power, survey
