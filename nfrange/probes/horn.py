"""The gain of a pyramidal horn from its dimensions."""

import math
from dataclasses import dataclass

import numpy as np

from nfrange.errors import InputError
from nfrange.physics import SPEED_OF_LIGHT_M_S, FloatArray
from nfrange.probes.checks import gauss_legendre
from nfrange.probes.waveguide import WAVEGUIDES
from nfrange.units import format_frequency

HORN_UNCERTAINTY_DB = 0.5
"""Expanded (k = 2). It allows for the echoes between throat and rim, which the formula lacks."""

# Full-wave results bear the formula out this far. The path errors are in wavelengths.
_LEAST_DBI, _MOST_H_ERROR, _MOST_E_ERROR = 13.5, 0.65, 0.4
_INCH_M = 0.0254


@dataclass(frozen=True)
class PyramidalHorn:
    """The aperture's inside width and height, and the flare's length along the axis."""

    waveguide: str
    width_m: float
    height_m: float
    length_m: float

    def __post_init__(self) -> None:
        broad_m, narrow_m = self._throat_m
        if self.width_m <= broad_m or self.height_m <= narrow_m:
            raise InputError(
                f"the horn's aperture is no larger than {self.waveguide}. Give its inside width, "
                "along the guide's broad wall, and then its height"
            )

    @property
    def _throat_m(self) -> tuple[float, float]:
        return WAVEGUIDES[self.waveguide][0] * _INCH_M, WAVEGUIDES[self.waveguide][1] * _INCH_M

    @property
    def band_hz(self) -> tuple[float, float]:
        return WAVEGUIDES[self.waveguide][2] * 1e9, WAVEGUIDES[self.waveguide][3] * 1e9

    def gain_dbi(self, frequency_hz: FloatArray) -> FloatArray:
        """By Schelkunoff's aperture integral, with the exact path from each pair of walls' apex:

        G = (8πAB/λ²) |mean of cos(πx/A) exp(−jkδ_H(x))|² |mean of exp(−jkδ_E(y))|²
        """
        wavelength_m, (nodes, weights) = SPEED_OF_LIGHT_M_S / frequency_hz, gauss_legendre(64)
        gain = 8 * math.pi * self.width_m * self.height_m / wavelength_m**2
        low_hz, high_hz = self.band_hz
        outside = (frequency_hz < 0.97 * low_hz) | (frequency_hz > 1.03 * high_hz)
        causes = {f"it is outside the band of {self.waveguide}": outside}
        for side_m, throat_m, taper, most in zip(
            (self.width_m, self.height_m),
            self._throat_m,
            (np.cos(math.pi * nodes / 2), np.ones(len(nodes))),
            (_MOST_H_ERROR, _MOST_E_ERROR),
            strict=True,
        ):
            apex_m = self.length_m * side_m / (side_m - throat_m)
            path = np.outer(1 / wavelength_m, np.hypot(nodes * side_m / 2, apex_m) - apex_m)
            gain = gain * np.abs(np.exp(-2j * math.pi * path) @ (taper * weights) / 2) ** 2
            short = "the horn is too short for its aperture"
            causes[short] = causes.get(short, False) | (path.max(axis=1) > most)
        gain_dbi = 10 * np.log10(gain)
        causes[f"the horn has less than {_LEAST_DBI:g} dBi"] = gain_dbi < _LEAST_DBI
        for cause, holds in causes.items():
            if holds.any():
                raise InputError(
                    f"a horn's formula does not hold at "
                    f"{format_frequency(frequency_hz[holds.argmax()])}, since {cause}. Check its "
                    "dimensions, or give its certificate as standard_gain"
                )
        return np.asarray(gain_dbi)
