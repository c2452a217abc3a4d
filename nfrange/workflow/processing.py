"""From a scan to a pattern with its figures."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from nfrange.config.processing import Processing
from nfrange.config.toml import validate
from nfrange.data.pattern import Pattern
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats.patterns.registry import read_for_scan
from nfrange.formats.scans.source import LoadedScan
from nfrange.physics import FloatArray
from nfrange.probes import Probe, as_probe, is_builtin
from nfrange.workflow.executor import open_executor
from nfrange.workflow.pipeline import Pipeline, check_processing
from nfrange.workflow.recipe import empty_fields, joined_tables

__all__ = [
    "as_processing",
    "check_processing",
    "load_probe",
    "probe_for",
    "summarise",
    "transform",
    "transform_with",
]

ProbeLike = str | os.PathLike[str] | Pattern | Probe


def transform(
    scan: Scan,
    probe: ProbeLike | None = None,
    theta_deg: ArrayLike | None = None,
    phi_deg: ArrayLike | None = None,
    **options: Any,
) -> Pattern:
    """The probe-corrected far field of a scan, with its figures in `results`.

    `probe` is a built-in probe's name, a pattern file or a Pattern; by default the scan's own, else
    "dipole". `options` are the keys of a job's [processing] table, written as they are there, such
    as gain="direct" or tilt="45 deg". Here alone `figures` is "peak" by default: give
    figures="all" for beamwidths, sidelobes, polarisation and the phase centre.
    """
    return transform_with(
        scan, as_processing({"figures": "peak"} | options), probe, theta_deg, phi_deg
    )


def as_processing(options: Mapping[str, Any]) -> Processing:
    """Options checked as a job file's are. Their paths start from the current folder."""
    given = {
        key: os.fspath(value) if isinstance(value, os.PathLike) else value
        for key, value in options.items()
        if value is not None
    }
    return validate(Processing, given, Path("options"))


def load_probe(
    name_or_path: str | os.PathLike[str], folder: Path, frequency_hz: FloatArray
) -> str | Pattern:
    if isinstance(name_or_path, str) and is_builtin(name_or_path):
        return name_or_path
    path = folder / name_or_path
    if isinstance(name_or_path, str) and not path.suffix[1:2].isalpha():
        return as_probe(name_or_path).name  # a misspelt name is refused with the right ones
    pattern = read_for_scan(path, frequency_hz)
    return replace(pattern, name=pattern.name or path.name)


def transform_with(
    scan: Scan,
    processing: Processing,
    probe: ProbeLike | None = None,
    theta_deg: ArrayLike | None = None,
    phi_deg: ArrayLike | None = None,
) -> Pattern:
    if not isinstance(scan, Scan):
        raise InputError("transform takes a Scan. Make one with read_scan or Scan.from_arrays")
    source, model = LoadedScan(scan), probe_for(scan, probe)
    pipeline = Pipeline(source, source.read(slice(1)), processing, model, theta_deg, phi_deg)
    e_theta, e_phi, valid = fields = empty_fields(len(scan.frequency_hz), pipeline.recipe)
    shares_memory = processing.scheduler is None
    results: list[Mapping[str, Any]] = []
    tables = []
    with open_executor(processing.scheduler) as executor:
        for _, part in pipeline.parts(executor, into=fields if shares_memory else None):
            if not shares_memory:
                own = slice(len(results), len(results) + len(part.results))
                e_theta[own], e_phi[own], valid[own] = part.e_theta, part.e_phi, part.valid
            results += part.results
            tables.append(part.tables)
    return replace(
        part,
        frequency_hz=scan.frequency_hz.copy(),
        e_theta=e_theta,
        e_phi=e_phi,
        valid=valid,
        results=tuple(results),
        tables=joined_tables(tables),
    )


def probe_for(scan: Scan, probe: ProbeLike | None, band_hz: FloatArray | None = None) -> Probe:
    """`band_hz` is all the frequencies, where `scan` holds only some."""
    if probe is None:
        probe = scan.probe or "dipole"
    if not isinstance(probe, str | os.PathLike | Pattern | Probe):
        raise InputError("probe must be a built-in probe's name, a pattern file or a Pattern")
    if not isinstance(probe, Pattern | Probe):
        probe = load_probe(probe, Path(), scan.frequency_hz if band_hz is None else band_hz)
    return as_probe(probe)


def summarise(pattern: Pattern) -> dict[str, Any]:
    """The JSON of `nfrange transform`."""
    return {
        "name": pattern.name,
        "simulated": pattern.simulated,
        **pattern.provenance,
        "results": [dict(result) for result in pattern.results],
        "warnings": list(pattern.warnings),
    }
