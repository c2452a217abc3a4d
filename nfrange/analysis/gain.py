"""The arithmetic of absolute gain. Every array runs over frequency."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfrange.physics import ComplexArray, FloatArray, decibels
from nfrange.probes import Probe
from nfrange.transforms.far_field import intensity

MOST_EFFICIENCY = 1.12
"""More than this is beyond the errors of a sound gain measurement."""


@dataclass(frozen=True)
class Calibration:
    """One frequency's factor from a transform's far field to one whose |F|² is realized gain."""

    scale: complex
    antenna_reflection: complex | None = None

    model_db: float = 0.0
    """The standard uncertainty of the probe's gain, if that is taken from a model."""

    doubt: str | None = None
    """Why the gain may be wrong by any amount, if that is so."""

    certificate_db: float | None = None
    """The expanded uncertainty of a standard's gain, if it is known."""


def mismatch(one: ComplexArray | None, other: ComplexArray | None) -> ComplexArray | float:
    """1 − Γ₁Γ₂, by which echoes at a joint divide the signal. It is 1 if either is unknown."""
    return 1.0 if one is None or other is None else 1 - one * other


def boresight_gain(probe: Probe, frequency_hz: FloatArray) -> FloatArray:
    return np.array([intensity(np.array(probe.field(f, 0.0, 0.0))).sum() for f in frequency_hz])


def probe_efficiency(probe: Probe, frequency_hz: float) -> float:
    """∫|F|² dΩ/4π, which is a little under 1 for the absolute pattern of a usual probe."""
    count = probe.order(frequency_hz) + 1
    nodes, weights = np.polynomial.legendre.leggauss(count)
    theta, phi = np.degrees(np.arccos(nodes))[:, None], np.arange(2 * count) * 180 / count
    level = intensity(np.array(probe.field(frequency_hz, theta, phi))).sum(axis=0)
    return float(weights @ level.mean(axis=1) / 2)


def gain_figures(
    peak_level: float, power: float, calibration: Calibration | None
) -> dict[str, Any]:
    """Gives the keys of a Result that follow from the peak's |F|² and the total power."""
    figures: dict[str, float | None] = {
        "directivity_dbi": decibels(4 * math.pi * peak_level / power),
        "gain_dbi": None,
        "total_efficiency": None,
        "ieee_gain_dbi": None,
        "radiation_efficiency": None,
    }
    if calibration is not None:
        efficiency = power / (4 * math.pi)
        figures |= {"gain_dbi": decibels(peak_level), "total_efficiency": efficiency}
        if calibration.antenna_reflection is not None:
            accepted = 1 - abs(calibration.antenna_reflection) ** 2
            figures["ieee_gain_dbi"] = decibels(peak_level / accepted)
            figures["radiation_efficiency"] = efficiency / accepted
    return figures
