"""Constants and array types that every layer shares."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
BoolArray = NDArray[np.bool_]

SPEED_OF_LIGHT_M_S = 299_792_458.0


def wavelength_m(frequency_hz: float) -> float:
    return SPEED_OF_LIGHT_M_S / frequency_hz


def wavenumber(frequency_hz: float) -> float:
    """k = 2π/λ, in rad/m."""
    return 2 * math.pi * frequency_hz / SPEED_OF_LIGHT_M_S


def decibels(power_ratio: float) -> float:
    """Gives 10 log₁₀, down to a floor of −300 dB."""
    return 10 * math.log10(max(power_ratio, 1e-30))


def amplitude(level_db: float) -> float:
    return math.pow(10, level_db / 20)


def amplitude_db(values: ArrayLike, peak: float = 1.0) -> FloatArray:
    """Gives 20 log₁₀ |values / peak|, down to a floor of −300 dB."""
    return np.asarray(20 * np.log10(np.maximum(np.abs(values) / (peak or 1.0), 1e-15)))
