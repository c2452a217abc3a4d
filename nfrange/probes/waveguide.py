"""The open-ended, unflanged rectangular waveguide.

Its pattern is a sum of spherical modes with μ = ±1, ±3 and ±5. Their coefficients are polynomials
in the frequency and the guide's proportions, fitted to openEMS runs by `tests/full_wave`.
"""

import copy
import math
from collections.abc import Iterable
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from numpy.typing import ArrayLike

from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError
from nfrange.physics import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray
from nfrange.probes.base import Probe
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

# The standard wall in inches, for inside widths from this one up.
_WALLS = ((7.7, 0.125), (2.84, 0.08), (1.02, 0.064), (0.75, 0.05), (0, 0.04))
# What was computed: the width in wavelengths, and the wall in widths.
_LOWEST, _HIGHEST = 0.58, 1.0
_THINNEST, _THICKEST = 0.0125, 0.4

ORDER = 8
# Of cos θ, with one to spare for the doubts.
_POWERS = ORDER + 2
_MUS = (1, 3, 5)
MODES = [(mu, side, n) for mu in _MUS for side in (1, -1) for n in range(ORDER - mu + 1)]
"""With c = cos θ, each is cⁿ (1 + side·c) sin^(μ−1)θ times (θ̂ cos μφ − side·φ̂ sin μφ)."""

# Standard deviations of what the mesh, the mount and its absorber change.
_GAIN_DOUBT_DB, _CENTRE_DOUBT_WAVELENGTHS = 0.2, 0.005
# Against the field on boresight. A thick wall adds the last, times t/a, to the E plane's level.
_LEVEL_DOUBT, _PHASE_DOUBT, _FACE_DOUBT = 0.042, 0.03, 0.2


def terms(wavelengths: float, height: float, wall: float) -> FloatArray:
    """What the table's rows multiply. The arguments are a/λ, b/a and the wall's t/a."""
    along = (2 * wavelengths - _LOWEST - _HIGHEST) / (_HIGHEST - _LOWEST)
    thick, flat = 2 * math.sqrt(wall / _THICKEST) - 1, 10 * (0.5 - height)
    shape = [*thick ** np.arange(5), flat, flat * thick]
    return np.outer(shape, along ** np.arange(5)).ravel()


def _series(polynomial: Polynomial) -> FloatArray:
    return np.pad(polynomial.coef, (0, _POWERS - len(polynomial.coef)))


@cache
def _table() -> tuple[FloatArray, ComplexArray]:
    """For each of `terms`: |Γ|, and the series [plane, μ, power of cos θ]."""
    text = files(__package__).joinpath("waveguide.csv").read_text(encoding="utf-8")
    rows = np.loadtxt(text.splitlines(), delimiter=",")
    real, imaginary = np.hsplit(rows[:, 1:], 2)
    modes = np.zeros((len(MODES), 2, len(_MUS), _POWERS))
    for mode, (mu, side, n) in zip(modes, MODES, strict=True):
        shape = Polynomial([0] * n + [1, side]) * Polynomial([1, 0, -1]) ** (mu // 2)
        mode[:, _MUS.index(mu)] = np.outer([1, side], _series(shape))
    return rows[:, 0], np.tensordot(real + 1j * imaginary, modes, 1).astype(np.complex128)


@cache
def _off_axis() -> FloatArray:
    """How a doubt grows from nothing on boresight, as series [plane, power of cos θ].

    Echoes from behind ripple the boresight itself, so against it a doubt is whole by 30°.
    """
    peak = Legendre(2 * np.arange(ORDER) + 1).convert(kind=Polynomial) / ORDER**2
    return np.array([_series((1 - peak) * Polynomial([0.5, 0.5]) ** n) for n in (1, 2)])


class WaveguideProbe(Probe):
    """A square-cut guide with walls of standard thickness, which runs back into absorber.

    The broad wall lies along y, and the origin is the centre of the aperture. |F|² is the realized
    gain, with the aperture's reflection, and the field on boresight is real and positive. Beyond
    the frequencies computed it keeps the pattern of the nearest.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        width_in, height_in, low_ghz, high_ghz = WAVEGUIDES[name]
        self._width_m, self._height = width_in * 0.0254, height_in / width_in
        self._band_hz = low_ghz * 1e9, high_ghz * 1e9
        wall_in = next(wall for least, wall in _WALLS if width_in >= least)
        self._wall = min(max(wall_in / width_in, _THINNEST), _THICKEST)
        self._doubt: str | None = None
        # Makers grind the tip, as far as a knife edge. That counts as two standard deviations.
        ground_db = max(
            abs(20 * math.log10(self._at(f, _THINNEST)[1] / self._at(f, self._wall)[1]))
            for f in np.linspace(*self._band_hz, 5)
        )
        self.gain_doubt_db = math.hypot(_GAIN_DOUBT_DB, ground_db / 2)

    def field(
        self, frequency_hz: float, theta_deg: ArrayLike, phi_deg: ArrayLike
    ) -> tuple[ComplexArray, ComplexArray]:
        self.check_covers([frequency_hz])
        shape, boresight = self._at(frequency_hz, self._wall)
        series = boresight * (shape + self._change(frequency_hz, shape))
        cos_theta, phi = np.cos(np.radians(theta_deg)), np.radians(phi_deg)
        powers = np.polynomial.polynomial.polyvander(np.ravel(cos_theta), _POWERS - 1)
        # The powers are real, so this is half the work of a complex product.
        columns = np.ascontiguousarray(series.reshape(-1, _POWERS).T).view(np.float64)
        planes = (powers @ columns).view(np.complex128).T
        e, h = planes.reshape(2, len(_MUS), *np.shape(cos_theta))
        cos, sin = np.cos(phi), np.sin(phi)
        twice = 4 * cos * cos - 2
        cos_3, sin_3 = (twice - 1) * cos, (twice + 1) * sin
        return (
            np.asarray(e[0] * cos + e[1] * cos_3 + e[2] * (twice * cos_3 - cos)),
            np.asarray(h[0] * -sin - h[1] * sin_3 - h[2] * (twice * sin_3 - sin)),
        )

    def reflection(self, frequency_hz: float) -> float:
        """|Γ| of the aperture, whose loss is already in the pattern."""
        return float(self._terms(frequency_hz, self._wall) @ _table()[0])

    def order(self, frequency_hz: float) -> int:
        return ORDER + bool(self._doubt)

    def doubts(self) -> tuple[Probe, ...]:
        if self._doubt:
            return ()
        kinds = ["E-plane", "H-plane", "phase"] + ["wall"] * (self._wall > _THINNEST)
        others = tuple(copy.copy(self) for _ in kinds)
        for other, kind in zip(others, kinds, strict=True):
            other._doubt = kind
        return others

    def _terms(self, frequency_hz: float, wall: float) -> FloatArray:
        wavelengths = frequency_hz * self._width_m / SPEED_OF_LIGHT_M_S
        return terms(min(max(wavelengths, _LOWEST), _HIGHEST), self._height, wall)

    def _at(self, frequency_hz: float, wall: float) -> tuple[ComplexArray, float]:
        """The series [plane, μ, power of cos θ] that is 1 on boresight, and the field there."""
        series = np.einsum("t,tpmn->pmn", self._terms(frequency_hz, wall), _table()[1])
        boresight = series[0, 0].sum()
        return series / boresight, float(abs(boresight))

    def _change(self, frequency_hz: float, shape: ComplexArray) -> ComplexArray:
        """What its doubt adds to the series. It is zero on boresight."""
        change = np.zeros_like(shape)
        if self._doubt == "wall":
            change += (self._at(frequency_hz, _THINNEST)[0] - shape) / 2
        elif self._doubt == "E-plane":
            change[0, 0] = math.hypot(_LEVEL_DOUBT, _FACE_DOUBT * self._wall) * _off_axis()[0]
        elif self._doubt == "H-plane":
            change[1, 0] = _LEVEL_DOUBT * _off_axis()[1]
        elif self._doubt == "phase":
            # A small shift d along −z multiplies the pattern by 1 + jkd (1 − cos θ).
            change += 2j * math.pi * _CENTRE_DOUBT_WAVELENGTHS * (shape - np.roll(shape, 1, -1))
            change[:, 0] += 1j * _PHASE_DOUBT * _off_axis()
        return change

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
