"""Absolute gain and polarisation of three antennas, from the three pairs that they make.

With R and L the circular components of an antenna's field on its axis, and D₀ and D₉₀ the signals
at the two rotations, far apart and without the path's factor λ/4πd:

    R_a R_b = (D₀ + jD₉₀)/2,   L_a L_b = (D₀ − jD₉₀)/2,   and R_a² = (R_a R_b)(R_a R_c)/(R_b R_c)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from nfrange.data.json_object import JsonObject
from nfrange.data.polarisation import SENSES, ellipse
from nfrange.physics import ComplexArray, FloatArray, decibels, wavenumber

FEWEST_DISTANCES, LEAST_SPAN = 5, 1.5
"""With fewer, or with a smaller ratio of the farthest to the nearest, nothing is extrapolated."""

_MOST_DEGREE, _FEWEST_FOR_RIPPLE = 4, 9
_DRAWS, _COVERAGE = 4000, 0.95
# Of the stronger circular product, in the weaker: the two rotations are never exactly 90° apart.
_LEAK = 0.001
# A gain that such errors move by more than this is not determined.
_TOO_SENSITIVE_DB = 1.0
# Above this axial ratio, the sense is that of the errors.
_LINEAR_DB = 40.0


@dataclass(frozen=True, eq=False)
class Product:
    """One pair at one frequency, infinitely far apart."""

    hands: ComplexArray
    """R_a R_b and L_a L_b, but for a phase that they share."""

    size_error: float | None
    """The standard uncertainty of their size, as a fraction; None if it was not extrapolated."""

    shape_error: float
    """That of either against the other."""

    distance_db: float
    """What the extrapolation added to the farthest reading."""


class AntennaGain(JsonObject):
    """One of three antennas at one frequency. What the pairs do not determine is None."""

    name: str
    frequency_hz: float
    gain_dbi: float | None
    uncertainty_db: float | None
    axial_ratio_db: float | None
    tilt_deg: float | None
    sense: Literal["right", "left", "linear"] | None


def extrapolated(frequency_hz: float, distance_m: FloatArray, signal: ComplexArray) -> Product:
    """`signal` is true S21, [rotation, distance], with the distances rising.

    The inverse of its size, less the path's factor, is fitted by a polynomial in 1/d and by the
    wave that crosses the gap three times. The degree is the one that leaves the least doubt.
    """
    k, count = wavenumber(frequency_hz), len(distance_m)
    hands = np.array([signal[0] + 1j * signal[1], signal[0] - 1j * signal[1]]) * k * distance_m
    size = np.linalg.norm(hands, axis=0)
    shape = hands / size * np.exp(-1j * np.angle(hands[np.abs(hands[:, -1]).argmax()]))
    if count < FEWEST_DISTANCES or distance_m[-1] < LEAST_SPAN * distance_m[0]:
        return Product(shape[:, -1] * size[-1], None, _LEAK, 0.0)
    near, has_ripple = distance_m[0] / distance_m, count >= _FEWEST_FOR_RIPPLE
    ripple = [near**2 * wave(2 * k * distance_m) for wave in (np.cos, np.sin)] * has_ripple
    wanted = np.column_stack([size[-1] / size, *shape])
    fits = []
    for degree in range(1, min(_MOST_DEGREE + 1, count - len(ripple) - 2) + 1):
        terms = np.column_stack([*(near**n for n in range(degree + 1)), *ripple])
        inverse, freedom = np.linalg.pinv(terms, 1e-9), count - terms.shape[1]
        scatter = np.linalg.norm(wanted - terms @ (inverse @ wanted), axis=0) / math.sqrt(freedom)
        widening = stdtrit(freedom, (1 + _COVERAGE) / 2) / 2
        fits.append((inverse[0] @ wanted, scatter * np.linalg.norm(inverse[0]) * widening))
    # What one degree more would change counts as an error of this one.
    far, error = min(
        (
            (value, np.hypot(own, np.abs(following[0] - value)))
            for (value, own), following in pairwise(fits)
        ),
        key=lambda fit: fit[1][0],
    )
    gained = 1 / abs(far[0])
    return Product(
        far[1:] / np.linalg.norm(far[1:]) * size[-1] * gained,
        float(error[0] * gained),
        math.hypot(_LEAK, error[1:].max()),
        decibels(gained**2),
    )


def _each(products: ComplexArray) -> FloatArray:
    """From [..., ab or ac or bc, hand] to |R|² and |L|², [..., a or b or c, hand]."""
    sizes = np.abs(products) + 1e-30
    return np.asarray(sizes.prod(axis=-2, keepdims=True) / sizes[..., ::-1, :] ** 2)


def three_gains(
    frequency_hz: float,
    names: Sequence[str],
    pairs: Sequence[Product],
    has_cross: bool,
    common_db: float,
    own_db: float,
) -> list[AntennaGain]:
    """`pairs` are ab, ac and bc. The last two are the standard uncertainties of the levels: one
    that all the pairs share, and one that each has to itself.
    """
    products, random = np.array([pair.hands for pair in pairs]), np.random.default_rng(0)
    powers = _each(products)
    gains = powers.sum(axis=1)

    def spread_db(drawn: ComplexArray) -> FloatArray:
        changes_db = 10 * np.log10(_each(drawn).sum(axis=-1) / gains)
        return np.asarray(np.quantile(np.abs(changes_db), _COVERAGE, axis=0))

    stray = np.array([np.linalg.norm(pair.hands) * pair.shape_error for pair in pairs])[:, None]
    noise = random.normal(size=(2, _DRAWS, 3, 2)) * stray / math.sqrt(2) * has_cross
    mixed = products + noise[0] + 1j * noise[1]
    sizes_db = [math.hypot(own_db, 20 / math.log(10) * (pair.size_error or 0)) for pair in pairs]
    level_db = random.normal(size=(_DRAWS, 3)) * sizes_db + random.normal(0, common_db, (_DRAWS, 1))
    is_known = spread_db(mixed) < _TOO_SENSITIVE_DB
    uncertainty_db = spread_db(mixed * 10 ** (level_db[..., None] / 20))
    has_interval = all(pair.size_error is not None for pair in pairs)

    phases = np.angle(products[:, 0] * products[:, 1].conj())
    turns = np.exp(1j * (phases.sum() / 2 - phases[::-1]))
    # Turning all three by 90° changes no reading, so they are taken to lie mostly along x.
    turns *= 1 if np.sum(turns.real * np.sqrt(powers.prod(axis=1)) / gains) >= 0 else -1
    right, left = np.sqrt(powers[:, 0]) * turns, np.sqrt(powers[:, 1])
    ratio_db, tilt_deg, sense = ellipse(right + left, -1j * (right - left))
    # One circular antenna hides the others' tilts, and with them its own.
    is_polarised = has_cross & is_known
    return [
        AntennaGain(
            name=name,
            frequency_hz=frequency_hz,
            gain_dbi=decibels(gains[i]) if is_known[i] else None,
            uncertainty_db=float(uncertainty_db[i]) if is_known[i] and has_interval else None,
            axial_ratio_db=float(ratio_db[i]) if is_polarised[i] else None,
            tilt_deg=float(tilt_deg[i]) + 0.0 if is_polarised.all() else None,
            sense=SENSES[int(sense[i]) * (ratio_db[i] < _LINEAR_DB)] if is_polarised[i] else None,
        )
        for i, name in enumerate(names)
    ]
