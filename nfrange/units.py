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
mil = 0.001 * inch = mils = thou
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
_LIGHT_M_S = 299_792_458
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.S)
_UNIT = re.compile(r"[^\W\d]+(\^2)?(\s*/\s*[^\W\d]+(\^2)?)?")
_WAVELENGTHS = re.compile(r"(?:lambdas?|λ|wavelengths?)(?:\s*(?:\bat\b|@)\s*(.+))?", re.I)


@cache
def _spellings() -> dict[str, tuple[str, str]]:
    """Every unit in lower case, with its proper prefix and name. "m" stands for milli and mega."""
    rows = [line.split(" = ") for line in _DEFINITIONS.strip().splitlines()]
    words = [word for row in rows for word in (row[0], *row[2:])]
    prefixes = [word[:-1] for word in words if word.endswith("-") and word != "M-"]
    names = [word for word in words if not word.endswith("-")]
    names += [f"{name}s" for name in names if len(name) > 2 and name.islower()]
    return {(p + name).lower(): (p, name) for p in (*prefixes, "") for name in names}


def _spelled(word: str, written: str) -> str:
    """A unit in its proper letter case. Only m and M change its meaning, and are not guessed."""
    prefix, name = _spellings().get(word.lower(), ("", word))
    if prefix != "m":
        return prefix + name
    usual = "M" if name in ("Hz", "hertz") else "m"
    if word[0] != usual:
        said, meant = ("milli", "mega") if usual == "M" else ("mega", "milli")
        raise ValueError(
            f'in "{written}", letter case decides the meaning: {word[0]} is {said} and {usual} is '
            f'{meant}. Write "{usual}{name}" if you mean that'
        )
    return usual + name


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(_DEFINITIONS.strip().splitlines())


def unit_factor(written: str, unit: str) -> float | None:
    """How many of `unit` make one `written`; None if that is unknown or of another dimension.

    A ValueError says where letter case leaves the meaning in doubt.
    """
    import pint

    written = written.replace("°", "deg").replace("²", "^2").replace("**", "^")
    if not _UNIT.fullmatch(written):
        return None
    words = re.compile(r"[^\W\d]+")
    either = words.sub(lambda word: "".join(_spellings().get(word[0].lower(), word[0])), written)
    try:
        _registry().Quantity(1.0, either).to(unit)
    except (pint.PintError, ValueError):
        return None
    proper = words.sub(lambda word: _spelled(word[0], written), written)
    return float(_registry().Quantity(1.0, proper).to(unit).magnitude)


def lacks_frequency(text: object) -> bool:
    """Tells whether this is a number of wavelengths that does not say at which frequency."""
    found = _NUMBER_AND_UNIT.fullmatch(text.replace("−", "-")) if isinstance(text, str) else None
    waves = _WAVELENGTHS.fullmatch(found[2]) if found else None
    return waves is not None and waves[1] is None


def _wavelength_m(text: object, frequency: str | None) -> float:
    if frequency is None:
        raise ValueError(f'"{text}" does not say at which frequency. Write "{text} at 10 GHz"')
    if (frequency_hz := parse_quantity(frequency, "Hz", "4 lambda at 10 GHz")) <= 0:
        raise ValueError(f'"{text}" is impossible. The frequency must be more than zero')
    return _LIGHT_M_S / frequency_hz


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
    waves = _WAVELENGTHS.fullmatch(written) if unit == "m" else None
    factor = _wavelength_m(text, waves[1]) if waves else unit_factor(written, unit)
    if factor is None:
        raise ValueError(f'"{written}" is not a unit for this. {remedy}')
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
