"""The far field of a fit, and the directions in which the samples determine it.

Those are found by trial. Random antennas that fill the region are read at the same poses and
fitted in the same way, and a direction is supported where their far fields come back.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from nfrange.data.result import Fit
from nfrange.geometry import Geometry, Surface
from nfrange.geometry.base import order_within
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.probes.checks import gauss_legendre
from nfrange.transforms.far_field import intensity
from nfrange.transforms.fit.model import Basis, Model, Region
from nfrange.transforms.fit.solve import Solution
from nfrange.transforms.fit.sources import Sources
from nfrange.transforms.spherical import SphericalFarField, far_field_from_modes, modes_from_pattern
from nfrange.transforms.spherical.grid import SphereGrid

# Of a random antenna's power in a direction, the share that the fit may miss there. For it to be
# supported that is the first or, if the best directions are hardly better, some times theirs, up to
# the second. Above the third the samples have seen nothing of it.
_SUPPORTED, _WORST_SUPPORTED, _SEEN = 10 ** (-28 / 10), 10 ** (-15 / 10), 0.8
_TIMES_THE_BEST, _WELL = 10.0, 10 ** (-22 / 10)
_TRIALS_IF_SMALL, _TRIALS = 6, 2
_BLUR_DEG = 2.0


def radiated(basis: Basis, unknowns: ComplexArray, error: float) -> list[SphericalFarField]:
    """Gives the far field of each column of unknowns."""
    order = order_within(basis.reach)
    grid = SphereGrid.holding(order)
    angles = grid.theta_deg, grid.phi_deg
    fields = basis.far_field(unknowns, *angles, error)
    return [far_field_from_modes(modes_from_pattern(a, b, *angles, order)) for a, b in fields]


@dataclass(frozen=True, eq=False)
class Support:
    missed: FloatArray
    """[θ from 0 to 180°, φ from 0 round a turn]: the share of the power that a fit misses."""

    errors: ComplexArray
    """[unknown, trial]: what was missed of each random antenna, whose samples had an rms of 1."""

    @classmethod
    def of(cls, model: Model, solution: Solution) -> "Support":
        basis, trials = model.basis, _TRIALS_IF_SMALL if model.is_small else _TRIALS
        random = np.random.default_rng(0).normal(size=(basis.count, trials, 2)) @ np.array([1, 1j])
        antennas = random * basis.spread[:, None]
        samples = model.coupling.forward(antennas)
        size = math.sqrt(intensity(samples).mean())
        errors = (antennas - model.solver.solve_like(samples, solution)) / size
        rings = max(math.ceil(basis.reach), 45)
        theta, phi = np.linspace(0, 180, rings + 1), np.arange(2 * rings) * 180 / rings
        # How well a fixture is told from the antenna is left to the budget.
        whole = basis.whole if isinstance(basis, Sources) else basis
        fields = whole.far_field(np.c_[errors, antennas[:, :1] / size], theta, phi, 1e-3)
        level = intensity(fields).sum(axis=1)
        mean = np.average(level[-1].mean(axis=1), weights=np.sin(np.radians(theta)))
        # Blurring the logarithm keeps the steep rise at a rim where it is.
        blur = max(_BLUR_DEG * rings / 180, 1.0)
        logs = np.log(level[:-1].mean(axis=0) / mean + 1e-30)
        return cls(np.exp(ndimage.gaussian_filter(logs, blur, mode=("mirror", "wrap"))), errors)

    def holds(self, theta_deg: FloatArray, phi_deg: FloatArray) -> BoolArray:
        """The angles broadcast, and θ may be signed."""
        signed = (np.asarray(theta_deg) + 180) % 360 - 180
        theta, phi = np.broadcast_arrays(np.abs(signed), (phi_deg + 180 * (signed < 0)) % 360)
        if self.share == 1:
            return np.ones(theta.shape, bool)
        places = np.array([theta.ravel(), phi.ravel()]) * (len(self.missed) - 1) / 180
        found = ndimage.map_coordinates(self._excess, places, order=1, mode="nearest")
        return np.asarray(found < 0).reshape(theta.shape)

    @cached_property
    def _best(self) -> float:
        return float(np.quantile(self.missed, 0.005))

    @cached_property
    def _excess(self) -> FloatArray:
        """The logarithm of `missed` over its limit, with φ = 360° too.

        The trials scatter, so a patch that is nowhere far over the limit counts as under it.
        """
        most = np.clip(_TIMES_THE_BEST * self._best, _SUPPORTED, _WORST_SUPPORTED)
        logs, turn = np.log(np.tile(self.missed, 3) / most), self.missed.shape[1]
        logs[[0, -1]] = logs[[0, -1]].mean(axis=1, keepdims=True)
        far_over = logs > math.log(min(_TIMES_THE_BEST, _WORST_SUPPORTED / most))
        is_over = ndimage.binary_propagation(far_over, mask=logs >= 0)
        return np.asarray(np.where(is_over, logs, np.minimum(logs, -1e-3))[:, turn : 2 * turn + 1])

    @cached_property
    def share(self) -> float:
        """Of the whole sphere."""
        return _share(self._excess[:, :-1] < 0)

    @property
    def is_marginal(self) -> bool:
        """Whether even the best directions are near to the limit."""
        return bool(_TIMES_THE_BEST**1.5 * self._best > _SUPPORTED)

    def is_scant(self, geometry: Geometry, surface: Surface) -> bool:
        """Tells whether the samples support under half of their surface's valid region or, if it
        has none, determine no direction well and few of those that they see at all.
        """
        theta_deg, phi_deg = np.arange(0.5, 180)[:, None], np.arange(0.0, 360, 4)
        region = geometry.is_valid(surface, theta_deg, phi_deg) * np.sin(np.radians(theta_deg))
        if geometry.axes and region.any():
            return bool(np.average(self.holds(theta_deg, phi_deg), weights=region) < 0.5)
        return self._best > _WELL and self.share <= 0.5 * _share(self.missed < _SEEN)


def _share(chosen: BoolArray) -> float:
    weights = np.sin(np.linspace(0, math.pi, len(chosen)))
    return 1.0 if chosen.all() else float(np.average(chosen.mean(axis=1), weights=weights))


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedFarField(SphericalFarField):
    region: Region
    basis: Basis
    solution: Solution
    support: Support
    signal: float
    """The rms of the samples that were fitted."""

    check: float | None
    """The rms error at the check points."""

    record: Fit = field(repr=False)

    def power(self) -> float:
        return self._power

    @cached_property
    def _power(self) -> float:
        if self.algorithm == "sphere":
            return super().power()
        return float(self._cells()[2].sum())

    def _cells(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """θ, φ, and each direction's part of the power, by Gauss's rule."""
        nodes, weights = gauss_legendre(self.order + 2)
        count, span = 2 * self.order + 2, 2 if self.algorithm == "sphere" else 1
        theta_deg = np.degrees(np.arccos(1 - (nodes + 1) * span / 2))
        phi_deg = np.arange(count) * 360 / count
        level = intensity(np.array(self.on_grid(theta_deg, phi_deg)[:2])).sum(axis=0)
        return theta_deg[:, None], phi_deg, level * weights[:, None] * (math.pi * span / count)

    def unsupported_share(self) -> float:
        """Of its power."""
        theta_deg, phi_deg, power = self._cells()
        return float(power[~self.support.holds(theta_deg, phi_deg)].sum() / (power.sum() or 1))

    def undetermined(self) -> list[SphericalFarField]:
        """Gives draws of the far field that the fit would miss, of an antenna as strong as this."""
        size = self.signal * math.sqrt(max(self.solution.strain, 1))
        return radiated(self.basis, self.support.errors * size, 1e-3)
