"""A probe whose file states how well it was measured."""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike

from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.physics import ComplexArray, amplitude
from nfrange.probes.base import Probe
from nfrange.probes.table import TabulatedProbe

CALIBRATION = "calibration"
"""The key of a pattern's provenance that holds it."""


class MeasuredProbe(TabulatedProbe):
    """Its expanded uncertainties (k = 2) are the largest of its band."""

    def __init__(self, pattern: Pattern) -> None:
        super().__init__(pattern)
        try:
            stated = pattern.provenance[CALIBRATION]
            gain_db, pattern_db = (
                max(float(one[key]) for one in stated)
                for key in ("uncertainty_db", "pattern_uncertainty_db")
            )
        except (KeyError, TypeError, ValueError):
            gain_db = pattern_db = math.nan
        if not (0 <= gain_db < 100 and 0 <= pattern_db < 100):
            raise InputError(f"{self._title} has a damaged calibration. Make the file again")
        self.gain_doubt_db, self._doubt, self._bend = (
            gain_db / 2,
            amplitude(pattern_db / 2) - 1,
            0.0,
        )

    def field(
        self, frequency_hz: float, theta_deg: ArrayLike, phi_deg: ArrayLike
    ) -> tuple[ComplexArray, ComplexArray]:
        e_theta, e_phi = super().field(frequency_hz, theta_deg, phi_deg)
        if not self._bend:
            return e_theta, e_phi
        factor = 1 + 2 * self._bend * (1 - np.cos(np.radians(theta_deg)))
        return e_theta * factor, e_phi * factor

    def order(self, frequency_hz: float) -> int:
        return super().order(frequency_hz) + bool(self._bend)

    def doubts(self) -> tuple[Probe, ...]:
        """Its level at 60° from boresight is off, by an error that grows as 1 − cos θ."""
        other = copy.copy(self)
        other._bend = self._doubt
        return (other,) if self._doubt else ()
