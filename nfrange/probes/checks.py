"""Whether a pattern can be a probe's: it must face +z, and be more or less linearly polarised."""

import math
from functools import lru_cache

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError
from nfrange.physics import FloatArray
from nfrange.probes.base import Probe
from nfrange.units import format_frequency

# The mean direction of the power is this long or more if the pattern faces any way at all. It is
# 0 for a dipole and 0.5 for a Huygens source.
_DIRECTED = 0.15
# Axial ratios on boresight. Correction amplifies errors by 58 at the first, and by 6 at the second.
_CIRCULAR_DB, _NEARLY_CIRCULAR_DB = 0.3, 3.0


def check_probe(probe: Probe, frequency_hz: FloatArray) -> list[Notice]:
    """At the ends and the middle of a band. Refuses what cannot work; returns warnings."""
    warnings: list[Notice] = []
    for frequency in np.unique(frequency_hz[[0, len(frequency_hz) // 2, -1]]).tolist():
        found = _facing(probe, frequency) or _polarisation(probe, frequency)
        warnings = warnings or found
    return warnings


def _facing(probe: Probe, frequency_hz: float) -> list[Notice]:
    count = max(probe.order(frequency_hz) + 2, 12)
    cosines, weights = gauss_legendre(count)
    theta, phi = np.append(np.arccos(cosines), 0), np.arange(2 * count) * np.pi / count
    field = probe.field(frequency_hz, np.degrees(theta)[:, None], np.degrees(phi))
    level = np.sum(np.abs(field) ** 2, axis=0)
    share = weights[:, None] * level[:-1] / (weights @ level[:-1]).sum()
    across, along = np.sin(theta[:-1]) @ share @ np.exp(1j * phi), (cosines @ share).sum()
    off_deg = math.degrees(math.atan2(abs(across), along))
    astray = math.hypot(abs(across), along) > _DIRECTED and off_deg > 45
    down_db = -10 * math.log10(max(level[-1, 0] / level.max(), 1e-10))
    where = f"The probe {probe.name}, at {format_frequency(frequency_hz)},"
    remedy = "Give its pattern in its own frame, with the boresight along +z (theta = 0)"
    if astray:
        fault = f"{where} faces {off_deg:.0f} deg away from +z. {remedy}"
        if off_deg > 60 and down_db > 3:
            raise InputError(fault)
        return [Notice(Code.PROBE_ORIENTATION, f"{fault}.")]
    if down_db > 6:
        return [
            Notice(
                Code.PROBE_ORIENTATION,
                f"{where} is {down_db:.0f} dB below its peak along +z. {remedy}.",
            )
        ]
    return []


def _polarisation(probe: Probe, frequency_hz: float) -> list[Notice]:
    x, y = probe.field(frequency_hz, 0.0, 0.0)
    right, left = abs(complex(x + 1j * y)), abs(complex(x - 1j * y))
    ratio_db = 20 * math.log10((right + left) / max(abs(right - left), 1e-12 * (right + left)))
    where = f"on its boresight at {format_frequency(frequency_hz)}"
    if ratio_db < _CIRCULAR_DB:
        raise InputError(
            f"The probe {probe.name} is circularly polarised {where}, so it does not measure two "
            "polarisations by its two rotations. Use a linearly polarised probe"
        )
    if ratio_db < _NEARLY_CIRCULAR_DB:
        return [
            Notice(
                Code.PROBE_CIRCULAR,
                f"The probe {probe.name} is nearly circularly polarised {where} (axial ratio "
                f"{ratio_db:.1f} dB), so its two rotations differ little and errors are amplified. "
                "Use a linearly polarised probe.",
            )
        ]
    return []


@lru_cache(maxsize=16)
def gauss_legendre(count: int) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights over −1..1. They are shared, and must not be changed."""
    return np.polynomial.legendre.leggauss(count)
