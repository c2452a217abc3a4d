"""The 18 terms of NIST practice, and the ways in which an error of each can be tried.

The list is that of A. C. Newell, "Error analysis techniques for planar near-field measurements",
IEEE Trans. Antennas Propag. 36(6), 1988.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from nfrange.analysis.view import View
from nfrange.data.scan import Scan
from nfrange.data.uncertainty import Source
from nfrange.physics import FloatArray
from nfrange.probes import Probe

TITLES = {
    "probe_pattern": "probe pattern",
    "probe_polarisation": "probe polarisation",
    "probe_gain": "probe gain",
    "probe_alignment": "probe alignment",
    "normalisation": "normalisation",
    "mismatch": "mismatch",
    "antenna_alignment": "antenna alignment",
    "aliasing": "aliasing",
    "truncation": "truncation",
    "position_along": "probe position along the surface",
    "position_normal": "probe position along the normal",
    "reflections": "multiple reflections",
    "linearity": "receiver linearity",
    "phase": "receiver and cable phase",
    "dynamic_range": "dynamic range",
    "room": "room scattering",
    "leakage": "leakage",
    "random": "random error",
}
POLAR_TITLES = TITLES | {
    "probe_alignment": "probe pointing",
    "position_along": "theta zero and angular position",
    "position_normal": "axis intersection and radius",
}
STANDARD_TITLES = {"standard_gain": "standard's certificate", "standard_scan": "standard's scan"}
"""Gain by comparison has these in place of `DIRECT_ONLY`."""
DIRECT_ONLY = ("probe_gain", "normalisation")
GAIN_ONLY = (*DIRECT_ONLY, "mismatch", *STANDARD_TITLES)

Law = Literal["limit", "deficit", "phasor", "sample", "estimate"]
"""What an error's trials stand for:

- "limit": each is the limit of an independent error, with a rectangular distribution;
- "deficit": the same, but from zero to the limit, since its sign is known;
- "phasor": they are pairs, the two quadratures of an error of unknown phase; one pair applies;
- "sample": they are independent draws of a normal error, whose spread is known only from them;
- "estimate": their rms is the standard deviation of a normal error.
"""


@dataclass(frozen=True, eq=False)
class Trial:
    """One frequency of a scan, to be transformed with this probe."""

    scan: Scan
    probe: Probe

    turn: FloatArray | None = None
    """A rotation of the antenna, as a matrix. It moves the pattern, and leaves its figures."""

    levels_only: bool = False
    """Whether to ignore its phase in each direction, which may change too much to be linear."""


@dataclass(frozen=True, eq=False)
class Error:
    term: str
    law: Law
    trials: Iterable[Trial] = ()
    """Made as they are needed, since each is as large as the scan."""

    weight: float = 1.0
    """The error is this much of the difference that a trial makes."""

    factors: tuple[complex, ...] = ()
    """In place of trials: relative changes of the whole field, which need no transform."""

    powers: tuple[float, ...] = ()
    """In place of trials: relative changes of the total power, which leave the field alone."""

    views: Sequence[View] = ()
    """In place of trials: errors of the far field itself, which leave the power alone."""

    stray: float = 0.0
    """In place of trials: the rms of a field of its own in each direction, over the peak."""


@dataclass(frozen=True)
class Origin:
    source: Source
    note: str
    from_scan: bool = False
