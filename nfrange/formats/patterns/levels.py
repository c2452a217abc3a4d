"""How other programs state a pattern's level, frequency and origin."""

import math
import re
from typing import Any

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.data.unfolding import mean_power
from nfrange.errors import InputError
from nfrange.formats.patterns.directions import UNKNOWN_HZ
from nfrange.formats.text.columns import UNITS
from nfrange.formats.text.files import one_line

IMPEDANCE_OHM = 376.730313412
TICRA_POWER_W = 4 * math.pi
"""The source power at which TICRA's |E|² is gain."""

_EXCESS_GAIN_DB = 0.3
_FREQUENCY = re.compile(
    r"\bfreq\w*\s*(?:[\[(](\w+)[\])])?[\s:=]*(\d+(?:\.\d*)?(?:e[-+]?\d+)?)\s*([kmgt]?hz)?",
    re.I | re.A,
)
_CAPTION = re.compile(r"nfrange; level: (realized gain|relative)(; simulated)?(?:; name: (.*))?")


def volts_per_unit(power_w: float) -> float:
    """r·E in peak volts where the gain is 1, for an antenna that is fed with this power."""
    return math.sqrt(IMPEDANCE_OHM * power_w / (2 * math.pi))


def source_power_w(pattern: Pattern) -> float:
    """Kept from the file that a pattern came from, so that its volts survive a conversion."""
    return float(pattern.provenance.get("source_power_w", 1.0))


def caption(pattern: Pattern) -> str:
    """One line for a format's free text, with what the format has no field for."""
    level = "realized gain" if pattern.absolute else "relative"
    name = f"; name: {one_line(pattern.name)[:200]}" if pattern.name.strip() else ""
    return f"nfrange; level: {level}{'; simulated' if pattern.simulated else ''}{name}"


def has_caption(text: str) -> bool:
    """Whether nfrange wrote the file that this text is from."""
    return _CAPTION.search(text) is not None


def captioned(text: str, *, absolute: bool) -> dict[str, Any]:
    """The fields of `Pattern` that a caption in this text gives. `absolute` holds without one."""
    found = _CAPTION.search(text)
    if not found:
        return {"absolute": absolute}
    return {"absolute": found[1] != "relative", "simulated": bool(found[2]), "name": found[3] or ""}


def excess_gain(pattern: Pattern) -> tuple[str, ...]:
    """A warning if |F|², taken as gain, radiates more power than the antenna is given.

    Directions that the grid lacks count as zero, so the power is a lower bound.
    """
    theta, phi = np.radians(pattern.theta_deg), np.radians(pattern.phi_deg)
    turn = np.pi if theta.min() < -1e-6 or theta.max() > np.pi + 1e-6 else 2 * np.pi
    layers = max(1, math.ceil(np.ptp(phi) / turn - 1e-6))
    power = 0.0
    for e_theta, e_phi, valid in zip(pattern.e_theta, pattern.e_phi, pattern.valid, strict=True):
        rings = np.trapezoid((np.abs(e_theta) ** 2 + np.abs(e_phi) ** 2) * valid, phi)
        power = max(power, abs(float(np.trapezoid(rings * np.abs(np.sin(theta)), theta))))
    excess_db = 10 * math.log10(max(power / layers / (4 * np.pi), 1))
    if excess_db < _EXCESS_GAIN_DB:
        return ()
    return (
        Notice(
            Code.GAIN_EXCEEDS_DIRECTIVITY,
            f"Its gain exceeds its directivity by {excess_db:.1f} dB, which no passive antenna's "
            "does. Unless the grid is too coarse for the beam, the level is only relative: do not "
            "use it as a gain",
        ),
    )


def stated_frequency_hz(text: str) -> float:
    """From words such as "Freq [GHz]: 1.0" or "Frequency = 3E+008 Hz", where they give a unit."""
    for found in _FREQUENCY.finditer(_CAPTION.sub("", text.replace("\xa0", " "))):
        factor = UNITS["frequency"].get((found[1] or found[3] or "").lower())
        if factor:
            return float(f"{float(found[2]) * factor:.15g}")
    return UNKNOWN_HZ


def check_one_grid(source: object, same: bool) -> None:
    if not same:
        raise InputError(
            f"{source}: this block has other angles than the first. If the file was cut off, copy "
            "it again; otherwise export each grid to a file of its own"
        )


def grid_figures(pattern: Pattern) -> list[dict[str, float | None]]:
    """By frequency, the greatest sample; and its directivity, if the grid covers the sphere."""
    peaks = (np.abs(pattern.e_theta) ** 2 + np.abs(pattern.e_phi) ** 2).max(axis=(1, 2))
    means = mean_power(pattern)
    return [
        {
            "frequency_hz": None if math.isnan(frequency) else float(frequency),
            "peak_db": 10 * math.log10(peak) if peak else None,
            "directivity_dbi": 10 * math.log10(peak / mean) if mean > 0 else None,
        }
        for frequency, peak, mean in zip(
            pattern.frequency_hz, peaks, 0 * peaks if means is None else means, strict=True
        )
    ]
