"""What a sphere's axes indicated. A scan's own angles hide it, and misalignment depends on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nfrange.physics import FloatArray


@dataclass(frozen=True, eq=False)
class Indicated:
    half_turn_from_deg: float | None = None
    """Where φ's half turn began, if the other half was scanned at negative θ."""

    offsets_deg: Mapping[str, float] = field(default_factory=dict)
    """The range file's, by axis."""

    phi_deg: FloatArray | None = None
    """By point, for a scan that is no grid. At a pole, the position does not show it."""

    @classmethod
    def of_axes(cls, theta_deg: FloatArray, phi_deg: FloatArray) -> "Indicated":
        """From the angles as they were scanned."""
        is_half = theta_deg.min() < -1e-6 and np.ptp(phi_deg) < 180 + 1e-6
        return cls(float(phi_deg.min()) if is_half else None)

    def sense(self, phi_deg: FloatArray) -> FloatArray | float:
        """Gives −1 at those φ that were reached from the opposite one, at negative θ."""
        if self.half_turn_from_deg is None:
            return 1.0
        return np.where((phi_deg - self.half_turn_from_deg + 1e-6) % 360 < 180, 1.0, -1.0)
