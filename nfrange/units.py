"""Quantities written with their units, such as "12 mm" or "9.5 GHz"."""

import math
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

# pint's own registry takes an angle, a decibel and a bare number for the same dimension, and is
# slow to load. In this one each is a dimension of its own, so that "60 dB" is never an angle.
_DEFINITIONS = f"""
nano- = 1e-9 = n-
micro- = 1e-6 = u- = µ- = μ-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
kilo- = 1e3 = k-
mega- = 1e6 = M-
giga- = 1e9 = G-
tera- = 1e12 = T-
metre = [length] = m = meter
inch = 0.0254 * metre = in = inches
foot = 12 * inch = ft = feet
degree = [angle] = deg
radian = {180 / math.pi!r} * degree = rad
second = [time] = s = sec
minute = 60 * second = min
hour = 60 * minute = h
hertz = [frequency] = Hz
decibel = [level] = dB
dBm = [power]
dBi = [gain]
"""
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.S)
_UNIT = re.compile(r"[^\W\d]+(\^2)?(\s*/\s*[^\W\d]+(\^2)?)?")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(_DEFINITIONS.strip().splitlines())


def unit_factor(written: str, unit: str) -> float | None:
    """How many of `unit` make one `written`; None if that is unknown or of another dimension."""
    import pint

    written = written.replace("°", "deg").replace("²", "^2").replace("**", "^")
    if not _UNIT.fullmatch(written):
        return None
    try:
        return float(_registry().Quantity(1.0, written).to(unit).magnitude)
    except (pint.PintError, ValueError):
        return None


def parse_quantity(text: object, unit: str, example: str) -> float:
    """The value of `text` in `unit`. A ValueError names what is wrong and shows `example`."""
    remedy = f'Write a number and its unit in quotes, such as "{example}"'
    if isinstance(text, int | float) and not isinstance(text, bool):
        raise ValueError(f"{text} has no unit. {remedy}")
    found = _NUMBER_AND_UNIT.fullmatch(text.replace("−", "-")) if isinstance(text, str) else None
    if found is None:
        raise ValueError(f"{text!r} is not a quantity. {remedy}")
    number, written = found.groups()
    if not written:
        raise ValueError(f'"{text}" has no unit. {remedy}')
    if written.startswith(","):
        raise ValueError(f'"{text}" has a comma. Use a decimal point and no thousands separator')
    factor = unit_factor(written, unit)
    if factor is None:
        raise ValueError(f'"{written}" is not a unit for this (letter case matters). {remedy}')
    # Fifteen digits drop the conversion's round-off, so that "8.2 GHz" equals "8200 MHz".
    value = float(f"{float(number) * factor:.15g}")
    if not math.isfinite(value):
        raise ValueError(f'"{text}" is too large. {remedy}')
    return value


def format_frequency(frequency_hz: float) -> str:
    for factor, unit in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")):
        if frequency_hz >= factor:
            return f"{frequency_hz / factor:.10g} {unit}"
    return f"{frequency_hz:.10g} Hz"


def format_band(frequency_hz: Sequence[float]) -> str:
    low, high = format_frequency(frequency_hz[0]), format_frequency(frequency_hz[-1])
    return low if len(frequency_hz) == 1 else f"{len(frequency_hz)}, from {low} to {high}"


def format_position(value: float, unit: str) -> str:
    """A length in metres ("m") or an angle ("deg"), as an operator would write it."""
    if unit == "m":
        return f"{round(value * 1e3, 4) + 0.0:.7g} mm"
    return f"{round(value, 5) + 0.0:.7g} deg"


def format_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60} h {minutes % 60:02d} min"
