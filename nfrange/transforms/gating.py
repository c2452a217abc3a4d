"""A time gate that does not droop at the ends of the band.

A window in time smears the band's ends with the zeros beyond them. Instead, each point's sweep is
taken as a sum of delays inside the gate, and of weaker ones outside it, and the first sum is
estimated by least squares (a Wiener filter). What the ends then lose is rejection, not level.
"""

from dataclasses import dataclass

import numpy as np

from nfrange.errors import InputError
from nfrange.physics import BoolArray, ComplexArray, FloatArray

_MOST_FREQUENCIES = 4001
# From the gate's edge to where rejection starts, times the bandwidth.
_SKIRT = 3.0
# The power of a delay outside the gate, and of noise, beside that of one inside.
_ECHO, _NOISE = 1e-4, 1e-6
MOST_DROOP_DB = 0.1
LEAST_REJECTION_DB = 20


@dataclass(frozen=True, eq=False)
class Gate:
    matrix: ComplexArray
    """Takes a sweep to the gated sweep."""

    is_valid: BoolArray
    """By frequency: it keeps the level of every delay inside, and rejects those outside."""

    @classmethod
    def between(cls, start_s: float, stop_s: float, frequency_hz: FloatArray) -> "Gate":
        """Delays are those of S21 = exp(−j2πf·delay), and repeat every 1/step."""
        width, skirted = gate_widths(start_s, stop_s, frequency_hz)
        step_hz, count = _step_hz(frequency_hz), len(frequency_hz)
        index = np.arange(count)
        lag = index[:, None] - index
        inside = np.sinc(width * lag)
        outside = np.eye(count) - skirted * np.sinc(skirted * lag)
        scale = 1 / max(width, 1 / count)
        disturbance = scale * (_ECHO * outside + _NOISE * np.eye(count))
        centred = np.linalg.solve(inside + disturbance, inside).T

        delays = np.linspace(-width / 2, width / 2, int(4 * width * count) + 3)
        waves = np.exp(-2j * np.pi * np.outer(index, delays))
        droop = np.abs(centred @ waves - waves).max(axis=1)
        leak = np.sum(centred @ outside * centred, axis=1) / (1 - skirted)
        is_valid = (droop < 10 ** (MOST_DROOP_DB / 20) - 1) & (
            leak < 10 ** (-LEAST_REJECTION_DB / 10)
        )
        turn = np.exp(-1j * np.pi * (start_s + stop_s) * step_hz * index)
        return cls(turn[:, None] * centred * turn.conj(), is_valid)


def gate_widths(start_s: float, stop_s: float, frequency_hz: FloatArray) -> tuple[float, float]:
    """Without and with its skirts, as shares of 1/step. Refuses a sweep that cannot be gated."""
    step_hz = _step_hz(frequency_hz)
    width = (stop_s - start_s) * step_hz
    skirted = width + 2 * _SKIRT / (len(frequency_hz) - 1)
    if skirted > 0.9:
        raise InputError(
            f"gate: with its skirts it is {skirted / step_hz * 1e9:.3g} ns wide, and this "
            f"sweep's delays repeat every {1e9 / step_hz:.3g} ns, so it would remove nothing. "
            "Narrow the gate, or scan more frequencies"
        )
    return width, skirted


def holds_delay(start_s: float, stop_s: float, delay_s: float, frequency_hz: FloatArray) -> bool:
    """Tells whether a delay lies in the gate. Delays repeat every 1/step."""
    return (delay_s - start_s) % (1 / _step_hz(frequency_hz)) <= stop_s - start_s


def strongest_delay_s(sweep: ComplexArray, frequency_hz: FloatArray) -> float:
    """From 0 to 1/step."""
    response = np.abs(np.fft.ifft(sweep, 8 * len(sweep)))
    return int(np.argmax(response)) / len(response) / _step_hz(frequency_hz)


def _step_hz(frequency_hz: FloatArray) -> float:
    count = len(frequency_hz)
    if not 11 <= count <= _MOST_FREQUENCIES:
        raise InputError(
            f"gate needs a sweep of 11 to {_MOST_FREQUENCIES} frequencies, and this has {count}. "
            "Leave it out, or change the sweep"
        )
    step_hz = float(frequency_hz[-1] - frequency_hz[0]) / (count - 1)
    if np.abs(frequency_hz - frequency_hz[0] - step_hz * np.arange(count)).max() > 1e-3 * step_hz:
        raise InputError("gate needs evenly spaced frequencies. Leave it out, or change the sweep")
    return step_hz
