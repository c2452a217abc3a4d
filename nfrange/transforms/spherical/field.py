"""A far field held as a double Fourier series, which is exact in every direction."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len

from nfrange.data.notice import Notice
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.transforms.far_field import Components, Survey, intensity
from nfrange.transforms.spherical import series
from nfrange.transforms.spherical.grid import SphereGrid
from nfrange.transforms.spherical.modes import Modes, modes_from_pattern, series_from_modes
from nfrange.transforms.spherical.series import Algorithm

__all__ = ["Algorithm", "HemisphericalFarField", "SphericalFarField", "far_field_from_modes"]


@dataclass(frozen=True, eq=False)
class SphericalFarField:
    """A `FarField` that also knows its spherical modes."""

    fourier: series.Series
    power_by_n: FloatArray
    """The part of `power()` in each n = 0 … order, at no cost."""

    algorithm: Algorithm = "sphere"
    warnings: tuple[Notice, ...] = ()

    @property
    def order(self) -> int:
        return len(self.power_by_n) - 1

    def on_grid(self, theta_deg: FloatArray, phi_deg: FloatArray) -> Components:
        seen = self._yields(theta_deg[:, None], phi_deg)
        rings = seen.any(axis=1)
        if rings.all():
            field = series.on_grid(self.fourier, theta_deg, phi_deg)
        else:
            field = np.zeros((2, *seen.shape), complex)
            field[:, rings] = series.on_grid(self.fourier, theta_deg[rings], phi_deg)
        return self._components(field, seen)

    def at(self, theta_deg: FloatArray, phi_deg: FloatArray) -> Components:
        field = series.at(self.fourier, theta_deg, phi_deg)
        return self._components(field, self._yields(theta_deg, phi_deg))

    def power(self) -> float:
        return float(self.power_by_n.sum())

    @cached_property
    def modes(self) -> Modes:
        """Its coefficients. Half a sphere's are those of the field that is zero on the other."""
        grid = SphereGrid.holding(self.fourier.order)
        e_theta, e_phi, _ = self.on_grid(grid.theta_deg, grid.phi_deg)
        modes = modes_from_pattern(e_theta, e_phi, grid.theta_deg, grid.phi_deg, self.order)
        if self.algorithm == "equatorial":
            return modes
        return Modes(modes.q[:, np.abs(modes.m) <= self.fourier.max_m])

    def _yields(self, theta_deg: FloatArray, phi_deg: FloatArray) -> BoolArray:
        theta, phi = np.radians(theta_deg), np.radians(phi_deg)
        seen = np.ones(np.broadcast_shapes(theta.shape, phi.shape), bool)
        if self.algorithm == "hemisphere":
            seen &= np.cos(theta) > -1e-12
        elif self.algorithm == "equatorial":
            seen &= np.sin(theta) * np.cos(phi) > -1e-12
        return seen

    @staticmethod
    def _components(field: ComplexArray, seen: BoolArray) -> Components:
        if not seen.all():
            np.copyto(field, 0, where=~seen)
        return field[0], field[1], seen


class HemisphericalFarField(SphericalFarField):
    """Spares the search for its peak the half that is zero."""

    def survey(self) -> Survey:
        rings = max(math.ceil(self.order / 2), min(self.order, 90), 18)
        count = next_fast_len(4 * rings)
        theta_deg, phi_deg = np.linspace(0, 90, rings + 1), np.linspace(0, 360, count + 1)[:-1]
        level = intensity(series.on_grid(self.fourier, theta_deg, phi_deg)).sum(axis=0)
        return Survey(level, theta_deg, phi_deg)


def far_field_from_modes(modes: Modes) -> SphericalFarField:
    if modes.max_m == 0:
        modes = Modes(np.pad(modes.q, ((0, 0), (0, 2), (0, 0))))
    return SphericalFarField(series_from_modes(modes), 4 * np.pi * modes.power_by_n())
