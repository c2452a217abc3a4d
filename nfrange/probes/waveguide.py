"""The open-ended, unflanged rectangular waveguide."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError
from nfrange.geometry import mode_order
from nfrange.physics import SPEED_OF_LIGHT_M_S, FloatArray, wavenumber
from nfrange.probes.base import TwoPlaneProbe
from nfrange.units import format_frequency

# Inside width and height in inches, and the recommended band in GHz.
WAVEGUIDES = {
    "WR-2300": (23.0, 11.5, 0.32, 0.49),
    "WR-2100": (21.0, 10.5, 0.35, 0.53),
    "WR-1800": (18.0, 9.0, 0.41, 0.625),
    "WR-1500": (15.0, 7.5, 0.49, 0.75),
    "WR-1150": (11.5, 5.75, 0.64, 0.96),
    "WR-975": (9.75, 4.875, 0.75, 1.12),
    "WR-770": (7.7, 3.85, 0.96, 1.45),
    "WR-650": (6.5, 3.25, 1.12, 1.7),
    "WR-510": (5.1, 2.55, 1.45, 2.2),
    "WR-430": (4.3, 2.15, 1.7, 2.6),
    "WR-340": (3.4, 1.7, 2.2, 3.3),
    "WR-284": (2.84, 1.34, 2.6, 3.95),
    "WR-229": (2.29, 1.145, 3.3, 4.9),
    "WR-187": (1.872, 0.872, 3.95, 5.85),
    "WR-159": (1.59, 0.795, 4.9, 7.05),
    "WR-137": (1.372, 0.622, 5.85, 8.2),
    "WR-112": (1.122, 0.497, 7.05, 10.0),
    "WR-102": (1.02, 0.51, 7.0, 11.0),
    "WR-90": (0.9, 0.4, 8.2, 12.4),
    "WR-75": (0.75, 0.375, 10.0, 15.0),
    "WR-62": (0.622, 0.311, 12.4, 18.0),
    "WR-51": (0.51, 0.255, 15.0, 22.0),
    "WR-42": (0.42, 0.17, 18.0, 26.5),
    "WR-34": (0.34, 0.17, 22.0, 33.0),
    "WR-28": (0.28, 0.14, 26.5, 40.0),
    "WR-22": (0.224, 0.112, 33.0, 50.0),
    "WR-19": (0.188, 0.094, 40.0, 60.0),
    "WR-15": (0.148, 0.074, 50.0, 75.0),
    "WR-12": (0.122, 0.061, 60.0, 90.0),
    "WR-10": (0.1, 0.05, 75.0, 110.0),
    "WR-8": (0.08, 0.04, 90.0, 140.0),
    "WR-7": (0.065, 0.0325, 110.0, 170.0),
    "WR-6": (0.065, 0.0325, 110.0, 170.0),
    "WR-5": (0.051, 0.0255, 140.0, 220.0),
    "WR-4": (0.043, 0.0215, 170.0, 260.0),
    "WR-3": (0.034, 0.017, 220.0, 330.0),
}
# Extension makers name the smallest sizes to one more digit.
WAVEGUIDES |= {f"WR-{long}": WAVEGUIDES[f"WR-{long[0]}"] for long in ("6.5", "5.1", "4.3", "3.4")}


def _planes(
    ka: float, kb: float, fringe: float, cos_theta: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """E(θ) and H(θ) for unit incident power, given the fringe currents' strength."""
    beta = math.sqrt(1 - (math.pi / ka) ** 2)  # relative to k
    sin_theta = np.sqrt(np.maximum(1 - cos_theta**2, 0))
    across = ka / 2 * sin_theta
    # cos x / ((π/2)² − x²), without its removable singularity.
    cosine_taper = np.sinc(0.5 - across / math.pi) / (math.pi / 2 + across)
    boresight = (1 + beta) * (2 / math.pi) ** 2 + fringe
    e_plane = boresight * (1 + beta * cos_theta) / (1 + beta)
    e_plane = e_plane * np.sinc(kb / (2 * math.pi) * sin_theta)
    h_plane = (cos_theta + beta) * cosine_taper + fringe * np.cos(across)

    # The two formulas disagree straight behind the probe, where a real field has one value.
    gap = boresight * (1 - beta) / (1 + beta) + (beta - 1) * (2 / math.pi) ** 2 + fringe
    mend = gap / 2 * ((1 - cos_theta) / 2) ** 4
    scale = math.sqrt(math.pi * ka * kb / (8 * beta))
    return scale * (e_plane - mend), scale * (h_plane - mend)


@lru_cache(maxsize=4096)
def _fringe(ka: float, kb: float) -> tuple[float, float]:
    """The fringe strength at which all the incident power is radiated, and a factor on the field.

    The factor is 1 unless, far out of band, no strength balances the power.
    """
    nodes, weights = np.polynomial.legendre.leggauss(math.ceil(ka) + 16)
    bare = np.array(_planes(ka, kb, 0.0, nodes))
    slope = np.array(_planes(ka, kb, 1.0, nodes)) - bare
    a, b, c = (
        float(np.sum(weights * product) / 4) for product in (slope**2, bare * slope, bare**2)
    )
    if c >= 1:
        return 0.0, 1 / math.sqrt(c)
    return (math.sqrt(b * b + a * (1 - c)) - b) / a, 1.0


class WaveguideProbe(TwoPlaneProbe):
    """The fringe-current model of A. D. Yaghjian, "Approximate formulas for the far field and gain
    of open-ended rectangular waveguide", IEEE Trans. AP-32 (1984), for a matched guide (Γ = 0).

    The E plane is the Stratton-Chu integral of the TE10 mode. The H plane adds line sources on the
    narrow walls, whose strength makes the radiated power equal the incident power. The broad wall
    lies along y, and the origin is the centre of the aperture.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        width_in, height_in, low_ghz, high_ghz = WAVEGUIDES[name]
        self._width_m, self._height_m = width_in * 0.0254, height_in * 0.0254
        self._band_hz = low_ghz * 1e9, high_ghz * 1e9

    def planes(self, frequency_hz: float, cos_theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        self.check_covers([frequency_hz])
        k = wavenumber(frequency_hz)
        ka, kb = k * self._width_m, k * self._height_m
        fringe, factor = _fringe(ka, kb)
        e_plane, h_plane = _planes(ka, kb, fringe, cos_theta)
        return factor * e_plane, factor * h_plane

    def order(self, frequency_hz: float) -> int:
        return mode_order(self._width_m / 2, frequency_hz)

    def check_covers(self, frequencies: Iterable[float]) -> tuple[Notice, ...]:
        ordered = sorted(frequencies)
        cutoff_hz = SPEED_OF_LIGHT_M_S / (2 * self._width_m)
        low, high = self._band_hz
        outside = [f for f in ordered if not low * (1 - 1e-9) <= f <= high * (1 + 1e-9)]
        if not outside:
            return ()
        band = f"{format_frequency(low)} to {format_frequency(high)}"
        if ordered[0] <= cutoff_hz * (1 + 1e-9):
            raise InputError(
                f"The probe {self.name} is cut off below {cutoff_hz / 1e9:.4g} GHz, so it receives "
                f"nothing at {format_frequency(ordered[0])}. Its band is {band}. "
                "Choose a larger waveguide"
            )
        more = f" and {len(outside) - 1} more" if len(outside) > 1 else ""
        return (
            Notice(
                Code.PROBE_BAND,
                f"The probe {self.name} is used outside its band of {band}, at "
                f"{format_frequency(outside[0])}{more}. Its model is not reliable there.",
            ),
        )
