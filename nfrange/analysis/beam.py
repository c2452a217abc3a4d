"""One frequency of a pattern, as co-polar and cross-polar levels in any direction."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nfrange.analysis.cuts import Cuts
from nfrange.analysis.figures import CIRCULAR_DB
from nfrange.analysis.interpolation import Interpolator, interpolator
from nfrange.analysis.peak import Peak
from nfrange.analysis.view import View
from nfrange.data.notice import Code
from nfrange.data.pattern import Pattern
from nfrange.data.polarisation import Basis, as_slant, ellipse
from nfrange.physics import BoolArray, ComplexArray, FloatArray, amplitude_db

_BASES = {"ludwig3": "x towards y (Ludwig 3)", "ludwig2": "x towards y (Ludwig 2)"}
_SAMPLES_A_LOBE = 8
# Of the peak. A pattern that differs by more from the transform's far field is of something else.
_AGREEMENT = 1e-5


@dataclass(frozen=True, eq=False)
class Trace:
    title: str
    label: str
    angle_deg: FloatArray
    theta_deg: FloatArray
    phi_deg: FloatArray
    fields: ComplexArray
    valid: BoolArray

    def trimmed(self) -> "Trace":
        """Drops the ends that have no field."""
        held = np.flatnonzero(self.fields.any(axis=0))
        part = slice(held[0], held[-1] + 1) if held.size else slice(None)
        arrays = ("angle_deg", "theta_deg", "phi_deg", "fields", "valid")
        return replace(self, **{name: getattr(self, name)[..., part] for name in arrays})


class Beam:
    """Uses the transform's own far field, `exact`, if the pattern's samples are of it.

    Otherwise it interpolates them, or failing that shows them as they are.
    """

    def __init__(
        self, pattern: Pattern, exact: View | None = None, basis: Basis | None = None
    ) -> None:
        """`pattern` has one frequency. A linear `basis` fixes co; by default it is the stronger."""
        self.pattern, self._asked = pattern, basis
        self._result = pattern.results[0] if pattern.results else None
        self._samples = np.array([pattern.e_theta[0], pattern.e_phi[0]])
        strength = np.linalg.norm(self._samples, axis=0)
        self._row, self._column = divmod(int(np.argmax(strength)), strength.shape[1])
        self.exact = exact if exact and self._is_sampled_from(exact) else None
        theta, phi = float(pattern.theta_deg[self._row]), float(pattern.phi_deg[self._column])
        signed = (theta + 180) % 360 - 180
        theta, phi = abs(signed), phi + 180 * (signed < 0)
        if self._result and "peak_theta_deg" in self._result:
            theta, phi = self._result.peak_theta_deg, self._result.peak_phi_deg
        self.cuts = Cuts(Peak(theta, phi, 1, True))

    def _is_sampled_from(self, view: View) -> bool:
        shape = self._samples.shape[1:]
        rows, columns = np.unravel_index(np.linspace(0, np.prod(shape) - 1, 23).astype(int), shape)
        rows, columns = np.append(rows, self._row), np.append(columns, self._column)
        stored = self._samples[:, rows, columns]
        found = np.array(view.at(self.pattern.theta_deg[rows], self.pattern.phi_deg[columns])[:2])
        # Round-off decides whether the probe sees a direction on the very edge of its view.
        seen = np.append(found[:, :-1].any(axis=0) & stored[:, :-1].any(axis=0), True)
        return bool(np.abs(found - stored)[:, seen].max() <= _AGREEMENT * np.abs(stored).max())

    @cached_property
    def smooth(self) -> Interpolator | None:
        """None if the grid is too coarse, or misses the peak."""
        found = interpolator(self.pattern)
        return found if found and found.covers(np.array(self.cuts.peak.theta_deg)) else None

    @property
    def field(self) -> View | Interpolator | None:
        """The best that gives the field in any direction."""
        return self.exact or self.smooth

    @property
    def error(self) -> float:
        """Roughly the worst error of `field` against the transform's, over the peak."""
        return self.field.roughness if isinstance(self.field, Interpolator) else 0.0

    @property
    def step_deg(self) -> float:
        """A step along a cut that resolves every lobe."""
        if self.exact:
            return min(0.25, 180 / self.exact.field.order / _SAMPLES_A_LOBE)
        return min(float(np.diff(self.smooth.theta_deg)[0]), 1.0) / 4 if self.smooth else 0.25

    @property
    def has_cross(self) -> bool:
        """One rotation of the probe leaves the polarisation unknown."""
        return not any(notice.code == Code.ONE_POLARISATION for notice in self.pattern.notices)

    def at(self, theta_deg: FloatArray, phi_deg: FloatArray) -> tuple[ComplexArray, BoolArray]:
        """Gives [E_θ or E_φ, ...] and validity, from `field`."""
        assert self.field
        e_theta, e_phi, valid = self.field.at(*np.broadcast_arrays(theta_deg, phi_deg))
        return np.array([e_theta, e_phi]), valid

    @property
    def theta_ends_deg(self) -> FloatArray:
        """The least and the greatest θ of the pattern's grid and its peak."""
        theta = np.abs(
            (np.append(self.pattern.theta_deg, self.cuts.peak.theta_deg) + 180) % 360 - 180
        )
        return np.array([theta.min(), theta.max()])

    def for_map(
        self, theta_deg: FloatArray, phi_deg: FloatArray
    ) -> tuple[ComplexArray, BoolArray, BoolArray]:
        """Does as `at`, and also tells which directions lie within the grid.

        A picture has too many directions for a large antenna's exact field, so a grid that is fine
        enough is interpolated.
        """
        field = self.smooth or self.exact
        assert field
        e_theta, e_phi, valid = field.at(theta_deg, phi_deg)
        least, greatest = self.theta_ends_deg
        held = (theta_deg > least - 1e-6) & (theta_deg < greatest + 1e-6)
        return np.array([e_theta, e_phi]), valid, held

    @cached_property
    def at_peak(self) -> tuple[ComplexArray, FloatArray, FloatArray]:
        """[E_θ or E_φ, 1], θ and φ. Without a `field`, they are of the strongest sample."""
        if self.field:
            theta, phi = np.array([[self.cuts.peak.theta_deg], [self.cuts.peak.phi_deg]])
            return self.at(theta, phi)[0], theta, phi
        theta, phi = (
            self.pattern.theta_deg[self._row, None],
            self.pattern.phi_deg[self._column, None],
        )
        return self._samples[:, self._row, self._column, None], theta, phi

    @cached_property
    def basis(self) -> Basis:
        """The one asked for, or that of the cross-polar figure, or the nearest usual one."""
        options = self.pattern.provenance.get("options", {})
        if self._asked:
            return self._asked
        if "basis" in options or "tilt_deg" in options:
            return Basis(options.get("basis", "ludwig3"), options.get("tilt_deg", 0.0))
        backward = self.cuts.peak.theta_deg > 90
        if self._result and (stated := self._result.basis):
            return replace(stated, backward=backward)
        (e_theta, e_phi), theta, phi = self.at_peak
        ratio_db, tilt_deg, _ = ellipse(*self.cuts.basis().linear(e_theta, e_phi, theta, phi))
        if ratio_db[0] < CIRCULAR_DB:
            return Basis("circular", backward=backward)
        return self.cuts.basis(45 * round(tilt_deg[0] / 45))

    @cached_property
    def _is_swapped(self) -> bool:
        """Whether co is the basis's second component."""
        (e_theta, e_phi), theta, phi = self.at_peak
        first, second = np.abs(self.basis.components(e_theta, e_phi, theta, phi))[:, 0]
        return bool(second > first) and (self._asked is None or self._asked.name == "circular")

    def components(self, fields: ComplexArray, theta: FloatArray, phi: FloatArray) -> ComplexArray:
        """Gives [co or cross, ...] of [E_θ or E_φ, ...]."""
        parts = np.array(self.basis.components(fields[0], fields[1], theta, phi))
        return parts[::-1] if self._is_swapped else parts

    def levels(self, fields: ComplexArray, theta: FloatArray, phi: FloatArray) -> FloatArray:
        """Gives [co or cross, ...] in dB over the co-polar level at the peak."""
        peak = float(abs(self.components(*self.at_peak)[0, 0]))
        return amplitude_db(self.components(fields, theta, phi), peak)

    def along(self, trace: Trace) -> FloatArray:
        return self.levels(trace.fields, trace.theta_deg, trace.phi_deg)

    @property
    def polarisation(self) -> str:
        if self.basis.name == "circular":
            return f"{'left' if self._is_swapped else 'right'}-hand circular"
        tilt_deg = as_slant(self.basis.tilt_deg + 90 * self._is_swapped)
        return f"linear, {tilt_deg:g}° from {_BASES.get(self.basis.name, 'θ towards φ')}"

    def trace(self, cut: int, offset_deg: FloatArray) -> Trace:
        """Gives the field at these angles from the peak, along one of its two cuts."""
        theta, phi = self.cuts.angles(offset_deg * (1 - cut), offset_deg * cut)
        name = self.cuts.names[cut]
        title = f"{name.capitalize() if self.cuts.sideways else name} cut"
        return Trace(
            title, "Angle from the peak, deg", offset_deg, theta, phi, *self.at(theta, phi)
        )

    @cached_property
    def traces(self) -> list[Trace]:
        """The two cuts that the beamwidths refer to, as far as they have a field."""
        if not self.field:
            return _grid_cuts(self.pattern, self._row, self._column, sideways=self.cuts.sideways)
        offset_deg = np.linspace(-180, 180, 1 + 2 * round(180 / self.step_deg))
        return [self.trace(cut, offset_deg).trimmed() for cut in (0, 1)]


def _grid_cuts(pattern: Pattern, row: int, column: int, *, sideways: bool) -> list[Trace]:
    """The grid's own samples: the φ cut with the greatest, and the cut most nearly across it."""
    theta, phi = np.meshgrid(pattern.theta_deg, pattern.phi_deg, indexing="ij")
    fields = np.array([pattern.e_theta[0], pattern.e_phi[0]])

    def trace(title: str, label: str, angle: FloatArray, *at: Any) -> Trace:
        return Trace(title, label, angle, theta[at], phi[at], fields[:, *at], pattern.valid[0][at])

    def polar(index: int) -> Trace:
        """With the opposite meridian as negative θ, if the grid has it."""
        rows = np.argsort(pattern.theta_deg)
        angle, columns = pattern.theta_deg[rows], np.full(len(rows), index)
        opposite = np.flatnonzero(np.isclose((pattern.phi_deg - phi[0, index]) % 360, 180))
        if opposite.size and angle[0] >= 0:
            back = rows[angle > 0][::-1]
            angle, rows = np.r_[-pattern.theta_deg[back], angle], np.r_[back, rows]
            columns = np.r_[np.full(len(back), opposite[0]), columns]
        return trace(f"Cut at φ = {phi[0, index]:g}°", "θ, deg", angle, rows, columns)

    if sideways:
        columns = np.argsort(pattern.phi_deg)
        title = f"Cut at θ = {theta[row, 0]:g}°"
        return [polar(column), trace(title, "φ, deg", pattern.phi_deg[columns], row, columns)]
    across = np.abs(np.sin(np.radians(pattern.phi_deg - pattern.phi_deg[column])))
    return [polar(index) for index in dict.fromkeys((column, int(np.argmax(across))))]
