"""The mode filter for a room's echoes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError
from nfrange.geometry import mode_order
from nfrange.geometry.directions import unit_vectors
from nfrange.physics import FloatArray, wavenumber
from nfrange.transforms.spherical.algorithm import corrected_fields
from nfrange.transforms.spherical.correction import Correction
from nfrange.transforms.spherical.field import SphericalFarField
from nfrange.transforms.spherical.grid import SphereGrid

TOO_NARROW = Notice(
    Code.FILTER_REMOVES_SIGNAL,
    "The mode filter removed more than half the power, and probably a part of the antenna's own. "
    "Check its radius and centre.",
)


@dataclass(frozen=True)
class ModeFilter:
    """The smallest sphere that holds the antenna, in the scan's frame.

    About its centre the antenna radiates only low modes, and the filter drops the rest. It works
    best on an antenna that is mounted several radii off the origin: the path of an echo then
    changes as the antenna turns, which spreads the echo over modes that are dropped.
    """

    radius_m: float
    centre_m: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if not 0 < self.radius_m < math.inf:
            raise InputError(f"The mode filter's radius is {self.radius_m} m. Give one above zero")
        if len(self.centre_m) != 3 or not np.isfinite(self.centre_m).all():
            raise InputError(f"The mode filter's centre is {self.centre_m}. Give x, y and z")

    def apply(self, field: SphericalFarField, frequency_hz: float) -> SphericalFarField:
        """The filtered field, with its phase still referred to the origin."""
        k = wavenumber(frequency_hz)
        # A narrower margin than the sampling rule's, since each order kept lets in more echo.
        ka = k * self.radius_m
        kept = min(math.ceil(ka + 2.6 * math.cbrt(ka)), field.order)
        offset_m = math.hypot(*self.centre_m)
        if k * offset_m > field.order:
            raise InputError(
                f"The mode filter's centre is {offset_m:g} m from the origin, which is outside "
                "what the scan resolves. Check its unit, and the antenna's radius"
            )
        shift = k * np.array(self.centre_m)
        spread = mode_order(offset_m, frequency_hz) if offset_m else 0
        filtered = _moved(field, -shift, spread, kept)
        if offset_m:
            filtered = _moved(filtered, shift, spread, kept + spread)
        warnings = field.warnings
        if filtered.power() < field.power() / 2:
            warnings += (TOO_NARROW,)
        return replace(filtered, warnings=warnings)


def _moved(
    field: SphericalFarField, shift: FloatArray, spread: int, order: int
) -> SphericalFarField:
    """The modes up to `order` of a source moved by `shift` radians, which adds `spread` orders."""
    grid = SphereGrid.holding(field.order + spread)
    e_theta, e_phi, _ = field.on_grid(grid.theta_deg, grid.phi_deg)
    outward = unit_vectors(grid.theta_deg[:, None], grid.phi_deg)[0]
    moved = np.stack([e_theta, e_phi]) * np.exp(1j * (outward @ shift))
    return corrected_fields([moved], grid, [Correction.truncation(order)])[0]
