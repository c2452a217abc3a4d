"""Probes by name or by pattern."""

import re

from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.probes.base import IdealProbe, Probe
from nfrange.probes.measured import CALIBRATION, MeasuredProbe
from nfrange.probes.table import TabulatedProbe
from nfrange.probes.waveguide import WAVEGUIDES, WaveguideProbe

__all__ = ["Probe", "as_probe", "is_builtin"]

_IDEAL = {"dipole": (1.0, 0.0), "magnetic-dipole": (0.0, 1.0), "huygens": (1.0, 1.0)}


def _spelling(name: str) -> str:
    name = name.strip().lower()
    return re.sub(r"^wr[- ]?", "WR-", name)


def is_builtin(name: str) -> bool:
    return _spelling(name) in _IDEAL or _spelling(name) in WAVEGUIDES


def as_probe(probe: str | Pattern | Probe) -> Probe:
    if isinstance(probe, Probe):
        return probe
    if isinstance(probe, Pattern):
        return MeasuredProbe(probe) if CALIBRATION in probe.provenance else TabulatedProbe(probe)
    name = _spelling(probe)
    if name in _IDEAL:
        return IdealProbe(name, *_IDEAL[name])
    if name in WAVEGUIDES:
        return WaveguideProbe(name)
    raise InputError(
        f'The probe "{probe}" is unknown. Give a pattern file, {", ".join(_IDEAL)}, '
        f"or a waveguide size: {', '.join(WAVEGUIDES)}"
    )
