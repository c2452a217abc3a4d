"""A whole scan's pattern, gathered in memory or streamed to a file."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from nfrange import formats
from nfrange.analysis.trades import with_scan_loss
from nfrange.config.processing import Processing
from nfrange.config.toml import validate
from nfrange.data.notice import Code, Notice, as_notices, in_their_states
from nfrange.data.pattern import Pattern, with_exact_field
from nfrange.data.result import Result, Summary
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats.patterns import registry as patterns
from nfrange.formats.patterns import ticra
from nfrange.formats.patterns.result_tables import TableFiles
from nfrange.formats.scans.source import LoadedScan, ScanSource
from nfrange.formats.suffixes import HDF5_SUFFIXES
from nfrange.processing.chain import empty_fields, joined_tables
from nfrange.processing.executor import open_executor
from nfrange.processing.output_grid import output_grid
from nfrange.processing.stream import ProbeLike, Processor

MoreFigures = Callable[[str | None, Pattern], Iterable[Mapping[str, Any]]]
"""Takes a beam state and a part of its pattern, and gives more keys for each of its results."""


def transform(
    scan: Scan,
    probe: ProbeLike | None = None,
    theta_deg: ArrayLike | None = None,
    phi_deg: ArrayLike | None = None,
    **options: Any,
) -> Pattern:
    """Gives the probe-corrected far field of a scan, with its figures in `results`.

    Args:
        scan: From `read_scan`, `Scan.from_arrays` or a run.
        probe: A built-in probe's name, a pattern file or a Pattern. Default: the scan's own, else
            "dipole".
        theta_deg: The θ of the pattern's grid. Default: steps that resolve the beam.
        phi_deg: Its φ, likewise.
        **options: The keys of a job's [processing] table, written as they are there, such as
            gain="direct" or tilt="45 deg". Here alone `figures` is "peak" by default: give
            figures="all" for beamwidths, sidelobes, polarisation and the phase centre.

    Example:
        >>> pattern = nfrange.transform(nfrange.read_scan("scan.csv"), "WR-90", figures="all")
        >>> pattern.results[0].directivity_dbi
    """
    processing = as_processing({"figures": "peak"} | options)
    if not isinstance(scan, Scan):
        raise InputError("transform takes a Scan. Make one with read_scan or Scan.from_arrays")
    return _in_memory(Processor(LoadedScan(scan), processing, probe), theta_deg, phi_deg)


def as_processing(options: Mapping[str, Any]) -> Processing:
    """Checks options as a job file's are. Their paths start from the current folder."""
    given = {
        key: os.fspath(value) if isinstance(value, os.PathLike) else value
        for key, value in options.items()
        if value is not None
    }
    return validate(Processing, given, Path("options"))


def summarise(pattern: Pattern) -> Summary:
    return Summary(
        name=pattern.name,
        simulated=pattern.simulated,
        **pattern.provenance,
        results=list(pattern.results),
        warnings=pattern.notices,
    )


def transform_to_file(
    source: ScanSource, out: Path, options: Processing, probe: ProbeLike | None = None
) -> Summary:
    """Writes the pattern, with its tables beside it. The summary lists the `files`.

    A pattern.h5 takes every beam state. Any other format is written from memory.
    """
    if out.suffix.lower() in HDF5_SUFFIXES:
        summary, files = stream_to_file(
            Processor(source, options, probe, out.resolve().parent), out, options.scheduler
        )
        notes = patterns.replaces_a_runs(out)
    elif len(source.states) > 1:
        raise InputError(
            f"{out} cannot hold the beam states {', '.join(source.states)}. "
            "Write a .h5 file, or choose one with --state"
        )
    else:
        pattern = _in_memory(Processor(source, options, probe, out.resolve().parent))
        with ExitStack() as stack:
            tables = TableFiles(out, stack)
            tables.add(pattern.tables)
            notes = as_notices(_write(pattern, out, options))
        summary, files = summarise(pattern), tables.paths
    return summary.replaced(warnings=[*summary.warnings, *notes], files=[*map(str, (out, *files))])


def stream_to_file(
    processor: Processor,
    out: Path,
    scheduler: str | None,
    more: MoreFigures | None = None,
    of_run: bool = False,
) -> tuple[Summary, list[Path]]:
    """Fills a pattern.h5 a few frequencies at a time. Also returns the files of its tables."""
    from nfrange.storage.pattern_h5 import writing_pattern

    source, grid = processor.source, output_grid(processor.outline, processor.options)
    results: list[Result] = []
    by_state: dict[str | None, tuple[Notice, ...]] = {}
    with (
        ExitStack() as stack,
        open_executor(scheduler) as executor,
        writing_pattern(out, source.frequency_hz, source.states, of_run) as file,
    ):
        tables = TableFiles(out, stack)
        for state, part in processor.parts(executor, grid):
            file.add(part, state)
            tables.add(part.tables, state)
            summary = summarise(part)
            named: dict[str, Any] = {"state": state} if state else {}
            extras = more(state, part) if more else [{}] * len(part.results)
            results += (
                Result(**named, **r, **e) for r, e in zip(part.results, extras, strict=True)
            )
            by_state[state] = part.notices
            del part
    notices = in_their_states(list(by_state.items()))
    return summary.replaced(results=with_scan_loss(results), warnings=notices), tables.paths


def _in_memory(
    processor: Processor, theta_deg: ArrayLike | None = None, phi_deg: ArrayLike | None = None
) -> Pattern:
    frequency_hz, scheduler = processor.source.frequency_hz, processor.options.scheduler
    grid = output_grid(processor.outline, processor.options, theta_deg, phi_deg)
    e_theta, e_phi, valid = fields = empty_fields(len(frequency_hz), grid)
    results: list[Result] = []
    tables = []
    with open_executor(scheduler) as executor:
        for _, part in processor.parts(executor, grid, fields if scheduler is None else None):
            if scheduler is not None:  # its workers do not share our memory
                own = slice(len(results), len(results) + len(part.results))
                e_theta[own], e_phi[own], valid[own] = part.e_theta, part.e_phi, part.valid
            results += part.results
            tables.append(part.tables)
    whole = replace(
        part,
        frequency_hz=frequency_hz.copy(),
        e_theta=e_theta,
        e_phi=e_phi,
        valid=valid,
        results=tuple(results),
        tables=joined_tables(tables),
    )
    return with_exact_field(whole, processor.view)


def _write(pattern: Pattern, out: Path, processing: Processing) -> tuple[str, ...]:
    """In the basis that was asked for, where the format has a choice."""
    if not processing.basis or "basis" not in patterns.writer_for(out, {})[0].options:
        return formats.write_pattern(pattern, out)
    basis = processing.basis if processing.basis in ticra.ICOMP else "theta-phi"
    notes = formats.write_pattern(pattern, out, basis=basis)
    if basis != processing.basis or processing.tilt_deg:
        notes += (
            Notice(
                Code.FILE_OMISSION,
                f"{out.name} has {basis} components with no tilt, since the format has no place "
                "for those asked for. They are in the polarisation table beside it",
            ),
        )
    return notes
