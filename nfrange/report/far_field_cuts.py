"""Cuts through the peak of a stored pattern: interpolated where its grid allows, else as stored."""

from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from scipy import ndimage
from scipy.special import comb

from nfrange.analysis.cuts import Cuts
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.formats.patterns.directions import beyond_poles, unfolded
from nfrange.physics import BoolArray, ComplexArray, FloatArray

_SPLINE_ORDER: Final = 5
_PADDING = 12
# A difference of this order keeps all of a wave with two samples a cycle, and 0.4% of one with
# four, which the spline still follows to −57 dB.
_DIFFERENCE_ORDER = 16
_MOST_ROUGHNESS = 0.03


@dataclass(frozen=True, eq=False)
class Trace:
    title: str
    label: str
    angle_deg: FloatArray
    theta_deg: FloatArray
    phi_deg: FloatArray
    fields: ComplexArray
    valid: BoolArray


@dataclass(frozen=True, eq=False)
class Interpolator:
    """One frequency's field between its samples."""

    theta_deg: FloatArray
    phi_deg: FloatArray
    valid: BoolArray
    splines: ComplexArray
    """[component, theta, phi], with `_PADDING` more rows at each end."""

    blind: BoolArray
    """Where the transform gave zero because the probe does not see."""

    roughness: float
    """The largest detail at the scale of the grid, over the peak: roughly the worst error."""

    def covers(self, theta_deg: FloatArray) -> BoolArray:
        first, last = float(self.theta_deg[0]), float(self.theta_deg[-1])
        return (theta_deg > first - 1e-6) & (theta_deg < last + 1e-6)

    def at(self, theta_deg: FloatArray, phi_deg: FloatArray) -> tuple[ComplexArray, BoolArray]:
        """[component, ...], zero beyond the grid, and validity. θ may run on through a pole."""
        signed = (theta_deg + 180) % 360 - 180
        covered = self.covers(np.abs(signed))
        rows, columns = (
            (angle - axis[0]) / (axis[1] - axis[0])
            for angle, axis in (
                (np.abs(signed), self.theta_deg),
                (phi_deg + 180 * (signed < 0), self.phi_deg),
            )
        )
        fields = np.zeros((2, *signed.shape), np.complex128)
        where = [rows[covered] + _PADDING, columns[covered]]
        for field, spline in zip(fields, self.splines, strict=True):
            field[covered] = ndimage.map_coordinates(
                spline, where, order=_SPLINE_ORDER, mode="grid-wrap", prefilter=False
            )
        nearest = (
            np.rint(rows).astype(int).clip(0, len(self.theta_deg) - 1),
            np.rint(columns).astype(int) % len(self.phi_deg),
        )
        fields[:, self.blind[nearest]] = 0
        return fields * np.where(signed < 0, -1, 1), self.valid[nearest] & covered

    def cuts(self, cuts: Cuts) -> list[Trace]:
        """The two that the beamwidths refer to."""
        step_deg = min(self.theta_deg[1] - self.theta_deg[0], 1.0) / 4
        offset = np.linspace(-180, 180, 1 + 2 * round(180 / step_deg))
        traces = []
        for cut, name in enumerate(cuts.names):
            theta, phi = cuts.angles(offset * (1 - cut), offset * cut)
            covered = np.flatnonzero(self.covers(np.abs((theta + 180) % 360 - 180)))
            shown = slice(covered[0], covered[-1] + 1)
            traces.append(
                Trace(
                    f"{name.capitalize() if cuts.sideways else name} cut",
                    "Angle from the peak, deg",
                    offset[shown],
                    theta[shown],
                    phi[shown],
                    *self.at(theta[shown], phi[shown]),
                )
            )
        return traces


def interpolator(pattern: Pattern) -> Interpolator | None:
    """Of the first frequency. None unless its grid goes all round in φ and resolves the field."""
    try:
        pattern = unfolded(pattern)
    except InputError:
        return None
    theta, phi, valid = pattern.theta_deg, pattern.phi_deg, pattern.valid[0]
    if min(len(theta), len(phi)) <= _DIFFERENCE_ORDER:
        return None
    fields = np.array([pattern.e_theta[0], pattern.e_phi[0]])
    blind = ~valid & ~fields.any(axis=0)
    if blind.any() and not blind.all():
        # A step down to zero would ring into the valid region. Each meridian is held level instead.
        nearest = ndimage.distance_transform_edt(
            blind, (1, len(theta)), return_distances=False, return_indices=True
        )
        fields = fields[:, nearest[0], nearest[1]]
    beyond = beyond_poles(fields, theta, odd=True)
    # Where the grid ends short of a pole, the field is mirrored about its last value.
    padded = np.pad(fields, ((0, 0), (_PADDING,) * 2, (0, 0)), "reflect", reflect_type="odd")
    if theta[0] == 0:
        padded[:, :_PADDING] = beyond[:, -_PADDING:]
    if theta[-1] == 180:
        padded[:, -_PADDING:] = beyond[:, :_PADDING]
    roughness = _roughness(padded, valid, blind) / (np.abs(fields).max() or 1.0)
    if roughness > _MOST_ROUGHNESS:
        return None
    for part in padded:
        part[:] = ndimage.spline_filter(part, _SPLINE_ORDER, np.complex128, "grid-wrap")
    return Interpolator(theta, phi, valid, padded, blind, roughness)


def _roughness(padded: ComplexArray, valid: BoolArray, blind: BoolArray) -> float:
    """In the valid region, away from the edge of a blind one, which is no detail of the field."""
    steps = np.arange(_DIFFERENCE_ORDER + 1)
    weights = (-1.0) ** steps * comb(_DIFFERENCE_ORDER, steps) / 2**_DIFFERENCE_ORDER
    largest = 0.0
    for axis in (-2, -1):
        detail = np.abs(ndimage.correlate1d(padded, weights, axis, mode="wrap"))[
            :, _PADDING:-_PADDING
        ]
        clear = ndimage.minimum_filter1d(~blind, len(weights), axis)
        largest = max(largest, detail[:, valid & clear].max(initial=0.0))
    return largest


def grid_cuts(pattern: Pattern, row: int, column: int, *, sideways: bool) -> list[Trace]:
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
