"""Finding a frequency among those that were measured."""

import numpy as np

from nfrange.errors import InputError
from nfrange.physics import FloatArray
from nfrange.units import format_frequency


def nearest_frequency(present_hz: FloatArray, frequency_hz: float) -> int:
    return int(np.argmin(np.abs(present_hz - frequency_hz)))


def find_frequency(
    present_hz: FloatArray,
    frequency_hz: float,
    subject: object,
    remedy: str = "Choose one of its own",
) -> int:
    """Gives the index of a frequency, which a receiver may have rounded. Refuses any other."""
    index = nearest_frequency(present_hz, frequency_hz)
    if not abs(present_hz[index] - frequency_hz) <= 1e-6 * frequency_hz:
        raise InputError(
            f"{subject} has no data at {format_frequency(frequency_hz)}; the nearest is "
            f"{format_frequency(present_hz[index])}. {remedy}"
        )
    return index
