"""The far field of a user's design, from a .sph file or any other pattern file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import sph_legendre_p_all

from nfrange.errors import InputError
from nfrange.formats import read_pattern
from nfrange.formats.patterns.sph_coefficients import read_coefficients
from nfrange.physics import ComplexArray, FloatArray
from nfrange.probes import as_probe
from nfrange.units import format_frequency
from nfrange_simulators.chamber.fitting import FarField

_MODE_FILES = (".sph", ".swe", ".swef")
_MAX_ORDER_OF_MODES = 200
_MAX_ORDER_OF_TABLE = 90
# A mode file may state its frequency to five digits only.
_SAME_FREQUENCY = 1e-4


@dataclass(frozen=True)
class Design:
    name: str
    far_fields: dict[float, FarField]
    """At each of the job's frequencies."""

    max_order: int
    warnings: tuple[str, ...]


def read_design(path: Path, frequencies_hz: Sequence[float]) -> Design:
    if path.suffix.lower() in _MODE_FILES:
        return _from_modes(path, frequencies_hz)

    # A probe is a pattern that can be evaluated anywhere, which is all that is wanted here.
    def reworded(text: str) -> str:
        return text.replace("The probe pattern", "The simulated antenna's pattern")

    pattern = read_pattern(path)
    try:
        smooth = as_probe(pattern)
        warnings = (*smooth.warnings, *smooth.check_covers(frequencies_hz))
    except InputError as error:
        raise InputError(*map(reworded, error.problems)) from None
    far_fields: dict[float, FarField] = {f: partial(smooth.field, f) for f in frequencies_hz}
    return Design(path.name, far_fields, _MAX_ORDER_OF_TABLE, tuple(map(reworded, warnings)))


def _from_modes(path: Path, frequencies_hz: Sequence[float]) -> Design:
    blocks = read_coefficients(path)
    stated = np.array([block.frequency_hz for block in blocks])
    warnings: tuple[str, ...] = ()
    if np.isnan(stated).any():
        if len(blocks) != len(frequencies_hz):
            raise InputError(
                f"{path} has {len(blocks)} block(s) and does not state their frequency. "
                "Give the job one frequency for each, or state them with nfrange convert"
            )
        stated = np.array(frequencies_hz)
        warnings = (
            f"{path.name} states no frequency. Its blocks are taken as the job's, in order.",
        )
    far_fields: dict[float, FarField] = {}
    for frequency_hz in frequencies_hz:
        nearest = int(np.argmin(np.abs(stated - frequency_hz)))
        if abs(stated[nearest] / frequency_hz - 1) > _SAME_FREQUENCY:
            raise InputError(
                f"{path} has no block at {format_frequency(frequency_hz)}. Scan at its own "
                f"frequencies; the nearest is {format_frequency(stated[nearest])}"
            )
        q = blocks[nearest].q
        if not q.any():
            raise InputError(f"{path} is zero at {format_frequency(frequency_hz)}. Export it again")
        if q.shape[2] > 2 * _MAX_ORDER_OF_MODES:
            raise InputError(
                f"{path} has modes up to order {q.shape[2] - 1}, too many to simulate. "
                f"Export it with at most {_MAX_ORDER_OF_MODES}"
            )
        far_fields[frequency_hz] = partial(_mode_sum, q / np.abs(q).max())
    return Design(path.name, far_fields, _MAX_ORDER_OF_MODES, warnings)


def _mode_sum(
    q: ComplexArray, theta_deg: FloatArray, phi_deg: FloatArray
) -> tuple[ComplexArray, ComplexArray]:
    """conj(Σ q·K), with the far-field functions K of Hansen's *Spherical Near-Field Antenna
    Measurements*, for θ [n, 1] strictly between the poles and φ [m].
    """
    order, max_m = q.shape[2] - 1, q.shape[1] // 2
    n = np.arange(1, order + 1)[:, None]
    m = np.array([*range(max_m + 1), *range(-max_m, 0)])
    scale = np.sqrt(4 * math.pi / (n * (n + 1))) * (-1j) ** n
    te, tm = -1j * scale * q[0].T[1:], scale * q[1].T[1:]
    rings = []
    for theta in np.radians(theta_deg).ravel():
        legendre, slope = sph_legendre_p_all(order, max_m, theta, diff_n=1)[:, 1:]
        ratio = 1j * m * legendre / math.sin(theta)
        rings.append([(te * ratio + tm * slope).sum(0), (tm * ratio - te * slope).sum(0)])
    fields = (np.array(rings) @ np.exp(1j * np.outer(m, np.radians(phi_deg)))).conj()
    return fields[:, 0], fields[:, 1]
