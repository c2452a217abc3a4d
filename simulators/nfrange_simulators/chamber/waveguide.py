"""The simulated open-ended waveguide: seven dipoles that stand for a full-wave solution.

It shares neither code nor data with the product's model. Its openEMS runs have another mesh, and
its walls are ground down at the tip, where the model's are of standard thickness.
"""

import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from nfrange.data.pattern import Pattern
from nfrange.physics import ComplexArray, FloatArray, wavelength_m, wavenumber
from nfrange_simulators.chamber.dipoles import DipoleField, Dipoles, unit_vectors

# In widths of the guide: a cross of four in the aperture, and three on the axis behind it.
PLACES = np.array(
    [
        (0, 0.31, 0),
        (0, -0.31, 0),
        (0.31, 0, 0),
        (-0.31, 0, 0),
        *((0, 0, z) for z in (-0.1, -0.45, -0.7)),
    ]
)

# A size's number is its inside width in hundredths of an inch, and it is half as high, but for:
_INCHES: dict[float, tuple[float, float]] = {
    284: (2.84, 1.34),
    187: (1.872, 0.872),
    137: (1.372, 0.622),
    112: (1.122, 0.497),
    90: (0.9, 0.4),
    62: (0.622, 0.311),
    42: (0.42, 0.17),
    22: (0.224, 0.112),
    19: (0.188, 0.094),
    15: (0.148, 0.074),
    12: (0.122, 0.061),
    7: (0.065, 0.0325),
    6: (0.065, 0.0325),
    5: (0.051, 0.0255),
    4: (0.043, 0.0215),
    3: (0.034, 0.017),
}
# The wall at the tip, and the least and most that it may be in widths.
_TIP_M, _TIP_WIDTHS = 0.7e-3, (0.02, 0.2)


def symmetric_sets() -> FloatArray:
    """The sets of moments [set, dipole, 6] that have the symmetry of the TE10 mode."""
    pairs = np.array([[1, 1, 0, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0, 0]])
    odd, unit = pairs * (-1) ** np.arange(7), np.eye(6)
    # p_x and m_y are even in x and y. Of the others, m_z is odd in y, and p_z in x.
    even = [np.outer(who, unit[part]) for who in (*pairs, *np.eye(7)[4:]) for part in (0, 4)]
    return np.array([*even, np.outer(odd[0], unit[5]), np.outer(odd[1], unit[2])])


def powers(wavelengths: float, height: float, wall: float) -> FloatArray:
    """Of the width in wavelengths, which is held to the span computed, and of the proportions."""
    across_band = (min(max(wavelengths, 0.58), 1.0) - 0.79) / 0.21
    return np.outer([1, 0.5 - height, wall], across_band ** np.arange(6)).ravel()


@cache
def _moments() -> ComplexArray:
    text = files(__package__).joinpath("waveguide.csv").read_text(encoding="utf-8")
    free = np.loadtxt(text.splitlines(), delimiter=",").view(np.complex128)
    return np.tensordot(free, symmetric_sets(), 1)


class SimulatedWaveguide:
    """A size such as "WR-90". The origin is in the aperture, and |F|² is the realized gain."""

    def __init__(self, name: str) -> None:
        number = float(re.sub(r"(?i)^wr[- ]?", "", name.strip()))
        self.name = f"WR-{number:g}"
        width_in, height_in = _INCHES.get(number, (number / 100, number / 200))
        self._width_m, self._height = 0.0254 * width_in, height_in / width_in
        self._wall = float(np.clip(_TIP_M / self._width_m, *_TIP_WIDTHS))

    def dipoles(self, frequency_hz: float) -> Dipoles:
        length_m = wavelength_m(frequency_hz)
        wavelengths = min(max(self._width_m / length_m, 0.58), 1.0)
        places = PLACES * wavelengths
        moments = np.tensordot(powers(wavelengths, self._height, self._wall), _moments(), 1)
        ahead = np.exp(2j * np.pi * places[:, 2]) @ (moments[:, 0] + moments[:, 4])
        return Dipoles(places * length_m, moments * abs(ahead) / ahead)

    def far_field(
        self, frequency_hz: float, theta_deg: ArrayLike, phi_deg: ArrayLike
    ) -> tuple[ComplexArray, ComplexArray]:
        """E_θ and E_φ, real and positive on boresight. The angles broadcast."""
        r_hat, theta_hat, phi_hat = unit_vectors(theta_deg, phi_deg)
        source = DipoleField(self.dipoles(frequency_hz), wavenumber(frequency_hz))
        field = source.far_field(r_hat.reshape(-1, 3)).reshape(r_hat.shape)
        return np.sum(field * theta_hat, axis=-1), np.sum(field * phi_hat, axis=-1)

    def pattern(self, frequency_hz: Iterable[float]) -> Pattern:
        """Its true pattern, which serves as a probe wherever a pattern file does."""
        frequencies = np.array(list(frequency_hz), float)
        theta_deg, phi_deg = np.arange(0, 181, 5.0), np.arange(0, 360, 10.0)
        fields = np.array([self.far_field(f, theta_deg[:, None], phi_deg) for f in frequencies])
        return Pattern(
            frequency_hz=frequencies,
            theta_deg=theta_deg,
            phi_deg=phi_deg,
            e_theta=fields[:, 0],
            e_phi=fields[:, 1],
            valid=np.ones(fields[:, 0].shape, bool),
            absolute=True,
            name=f"simulated {self.name}",
        )
