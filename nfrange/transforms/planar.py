"""The planar transform, by Kerns's transmission integral (NBS Monograph 162, 1981).

With time as exp(+jωt), and P the pattern that the probe transmits,

    S21(r) = −1/(4π) ∫ F(k̂)·P(−k̂) exp(−jk·r) dΩ,

so that each rotation of the probe gives one equation for F in each direction:

    F·P = −(k² cos θ/π) exp(jkd cos θ) ∫∫ S21 exp(+j(kx·x + ky·y)) dx dy.
"""

import math
from functools import cached_property

import finufft
import numpy as np

from nfrange.data.scan import Scan
from nfrange.physics import BoolArray, ComplexArray, FloatArray, wavenumber
from nfrange.probes import Probe
from nfrange.transforms import correction
from nfrange.transforms.far_field import Components, Survey, distinct, intensity

# Up to about this many directions a direct sum is quicker than the non-uniform FFT.
_FEW = 80
# The power integral has at least so many cells to a unit of direction cosine. It corrects for the
# probe in blocks of them, no more than so many across.
_CELLS_PER_UNIT = 64
_BLOCKS = 72


def far_fields(scan: Scan, probe: Probe) -> list["PlanarFarField"]:
    return [PlanarFarField(scan, index, probe) for index in range(len(scan.frequency_hz))]


class PlanarFarField:
    cone_frame = np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]])

    def __init__(self, scan: Scan, index: int, probe: Probe) -> None:
        self._frequency_hz = float(scan.frequency_hz[index])
        self._k = wavenumber(self._frequency_hz)
        self._probe = probe
        self._values = correction.both_rotations(scan, index)
        self._trust = correction.Trust(self._values, linear_axes=(1, 2))
        self.warnings = self._trust.warnings
        self._rules, self._surface = scan.rules, scan.surface
        self._x, self._y = self._surface.first, self._surface.second
        self._steps = correction.step_of(self._x), correction.step_of(self._y)
        self._lines = correction.FoldedAxis(self._values, self._x)
        front = probe.field(
            self._frequency_hz, np.arange(0, 90, 10)[:, None], np.arange(0, 360, 45)
        )
        self._strength = math.sqrt(intensity(np.array(front)).sum(axis=0).max())

    @property
    def order(self) -> int:
        return math.ceil(self._k * math.hypot(np.ptp(self._x), np.ptp(self._y)) / 2) + 4

    def on_grid(self, theta_deg: FloatArray, phi_deg: FloatArray) -> Components:
        return self.at(theta_deg[:, None], phi_deg)

    def at(self, theta_deg: FloatArray, phi_deg: FloatArray) -> Components:
        theta, phi = np.radians(theta_deg), np.radians(phi_deg)
        u, v = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)
        response, scale, seen = self._correction(theta_deg, phi_deg)
        seen &= np.abs(u) <= correction.resolved(self._k, self._x)
        seen &= np.abs(v) <= correction.resolved(self._k, self._y)
        spectrum = np.zeros((2, *seen.shape), np.complex128)
        spectrum[:, seen] = self._spectrum(u[seen], v[seen])
        delay = np.exp(1j * self._k * self._surface.distance_m * np.cos(theta))
        e_theta, e_phi = correction.solve(response, scale * delay, spectrum)
        return e_theta, e_phi, seen

    def _spectrum(self, u: FloatArray, v: FloatArray) -> ComplexArray:
        """Σ S21·exp(+jk(ux + vy)), [χ, direction]."""
        k, x, y = self._k, self._x, self._y
        if len(u) <= _FEW:
            cones, cone = distinct(u)
            rows = self._lines.along(k, cones)
            return np.asarray(np.vecdot(correction.waves(k, -v, y), rows[:, cone]))
        # Frequencies, not FFTs, are what is shared among threads.
        about_middle = finufft.nufft2d2(
            k * self._steps[0] * u,
            k * self._steps[1] * v,
            self._values,
            isign=1,
            eps=1e-9,
            nthreads=1,
        )
        shift = np.exp(1j * k * (u * x[len(x) // 2] + v * y[len(y) // 2]))
        return np.asarray(about_middle * shift)

    def _correction(
        self, theta_deg: FloatArray, phi_deg: FloatArray
    ) -> tuple[ComplexArray, ComplexArray, BoolArray]:
        """What `correction.solve` needs to take `_spectrum` to F, but for the delay to the plane;
        and where the probe sees.
        """
        # The probe faces −z. The wave from (θ, φ) reaches it from its own (θ, 180° − φ + χ), where
        # its θ̂ is the antenna's −θ̂ and its φ̂ is the antenna's.
        chi_deg = np.array([0, 90]).reshape(2, *[1] * theta_deg.ndim)
        p_theta, p_phi = self._probe.field(self._frequency_hz, theta_deg, 180 + chi_deg - phi_deg)
        response = np.stack([-p_theta, p_phi], axis=1)
        forward = np.cos(np.radians(theta_deg))
        valid = self._rules.is_valid(self._surface, theta_deg, phi_deg)
        least = self._strength * forward / self._trust.amplification(valid)
        reciprocal, seen = correction.reciprocal_determinant(response, least)
        in_front = forward > 1e-9
        scale = -(self._k**2) / math.pi * math.prod(self._steps) * forward * in_front
        return response, reciprocal * scale, seen & in_front

    def power(self) -> float:
        return self._integral[0]

    def survey(self) -> Survey:
        return self._integral[1]

    @cached_property
    def _integral(self) -> tuple[float, Survey]:
        """The power and the survey, from the spectrum on an even grid of direction cosines.

        The probe varies slowly, so it is corrected for once a block, at the centroid of its power.
        """
        (u, v), spectrum = correction.visible_spectrum(
            self._values, self._k, (self._x, self._y), _CELLS_PER_UNIT
        )
        solid_angle, forward = _cells(u, v)
        size_u, size_v = (math.ceil(len(cosines) / _BLOCKS) for cosines in (u, v))

        def blocks(cells: FloatArray, weight: FloatArray) -> FloatArray:
            whole = len(u) // size_u * size_u
            strips = (part[:whole].reshape(-1, size_u, len(v)) for part in (cells, weight))
            rows = np.einsum("bij,bij->bj", *strips)
            if whole < len(u):
                rows = np.vstack([rows, np.sum(cells[whole:] * weight[whole:], axis=0)])
            return np.add.reduceat(rows, np.arange(0, len(v), size_v), axis=1)

        level = intensity(spectrum[0])
        first = blocks(level, solid_angle)
        level += intensity(spectrum[1])
        total = blocks(level, solid_angle)
        lit = total > 0
        first, total = first[lit], total[lit]
        np.conjugate(spectrum[1], out=spectrum[1])
        spectrum[1] *= spectrum[0]
        mixed = blocks(spectrum[1].real, solid_angle) + 1j * blocks(spectrum[1].imag, solid_angle)
        solid_angle *= level
        mean_u, mean_v, mean_forward = (
            blocks(solid_angle, np.broadcast_to(part, level.shape))[lit] / total
            for part in (u[:, None], v, forward)
        )
        response, scale, _ = self._correction(
            np.degrees(np.arccos(np.minimum(mean_forward, 1))),
            np.degrees(np.arctan2(mean_v, mean_u)),
        )
        gains = intensity(response).sum(axis=1)
        power = gains[1] * first + gains[0] * (total - first)
        power -= 2 * (np.sum(response[1] * response[0].conj(), axis=0) * mixed[lit]).real
        power *= intensity(scale)

        gain = np.zeros(lit.shape)
        gain[lit] = power / total
        level *= gain.repeat(size_u, 0).repeat(size_v, 1)[: len(u), : len(v)]
        return float(power.sum()), Survey(level, u, v, _angles)


def _angles(u: FloatArray, v: FloatArray) -> tuple[FloatArray, FloatArray]:
    sine = np.minimum(np.hypot(u, v), 0.9999)
    return np.degrees(np.arcsin(sine)), np.degrees(np.arctan2(v, u))


def _cells(u: FloatArray, v: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The solid angle of each cell of a grid of direction cosines, and its mean cos θ.

    dΩ = du dv/cos θ is singular at the horizon, so it is integrated across each cell, over which
    cos² θ is taken to spread evenly. Both axes are symmetric about zero.
    """
    du, dv = u[1] - u[0], v[1] - v[0]
    u2, v2 = u[len(u) // 2 :, None] ** 2, v[len(v) // 2 :] ** 2
    spread = np.sqrt(u2 * du**2 + (v2 * dv**2 + 1e-12))
    centre = 1 - u2 - v2
    high, low = np.sqrt(np.maximum(centre + spread, 0)), np.sqrt(np.maximum(centre - spread, 0))
    quarters = np.array([du * dv * (high - low) / spread, (high + low) / 2])
    halves = np.concatenate([quarters[..., :0:-1], quarters], axis=2)
    solid_angle, forward = np.concatenate([halves[:, :0:-1], halves], axis=1)
    return solid_angle, forward
