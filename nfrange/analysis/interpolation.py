"""A pattern between the samples of its grid, for a file that comes without its scan."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy import ndimage
from scipy.special import comb

from nfrange.data.pattern import Pattern
from nfrange.data.unfolding import beyond_poles, unfolded
from nfrange.errors import InputError
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.transforms.far_field import Components

_SPLINE_ORDER: Final = 5
_PADDING = 12
# A difference of this order keeps all of a wave with two samples a cycle, and 0.4% of one with
# four, which the spline still follows to −57 dB.
_DIFFERENCE_ORDER = 16
_MOST_ROUGHNESS = 0.03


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

    def at(self, theta_deg: FloatArray, phi_deg: FloatArray) -> Components:
        """Gives zero beyond the grid. θ may run on through a pole."""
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
        fields *= np.where(signed < 0, -1, 1)
        return fields[0], fields[1], self.valid[nearest] & covered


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
