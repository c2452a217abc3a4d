"""A pattern's level in dBi along the cuts of a mask at true angles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nfrange.analysis.beam import Beam
from nfrange.analysis.pattern_cuts import level_reference
from nfrange.geometry.directions import unit_vectors
from nfrange.physics import BoolArray, FloatArray, amplitude_db


def mask_levels(
    points: Sequence[Sequence[float]], offset_deg: FloatArray, logarithmic: bool = False
) -> FloatArray:
    """NaN where the mask says nothing. One with no negative angle holds on both sides."""
    angles, levels = np.transpose(points)
    at = np.abs(offset_deg) if angles[0] >= 0 else offset_deg
    along, known = (np.log(np.maximum(x, 1e-9)) if logarithmic else x for x in (at, angles))
    # On a step the higher level holds, whichever way the step goes.
    sides = (np.interp(along + nudge, known, levels) for nudge in (-1e-9, 1e-9))
    return np.where((at >= angles[0]) & (at <= angles[-1]), np.maximum(*sides), np.nan)


@dataclass(frozen=True, eq=False)
class TrueCut:
    """Over signed θ at a fixed φ, or over φ at a fixed θ."""

    beam: Beam
    held: str
    """"phi" or "theta"."""

    held_deg: float
    is_cross: bool = False

    def levels(self, angle_deg: FloatArray) -> tuple[FloatArray, BoolArray, FloatArray]:
        """Gives the level in dBi, where it is valid, and the angle from the peak."""
        pair = (angle_deg, self.held_deg) if self.held == "phi" else (self.held_deg, angle_deg)
        theta, phi = np.broadcast_arrays(*pair)
        fields, valid = self.beam.at(theta, phi)
        part = self.beam.components(fields, theta, phi)[int(self.is_cross)]
        peak = self.beam.cuts.peak
        cosine = unit_vectors(theta, phi)[0] @ unit_vectors(peak.theta_deg, peak.phi_deg)[0]
        level_dbi = amplitude_db(part, level_reference(self.beam)[1] ** 0.5)
        return level_dbi, valid, np.degrees(np.arccos(cosine.clip(-1, 1)))

    @property
    def peak_dbi(self) -> float:
        """Of the total power."""
        size = np.linalg.norm(self.beam.at_peak[0])
        return float(amplitude_db(size, level_reference(self.beam)[1] ** 0.5))
