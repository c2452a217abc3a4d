"""From a scan's file to a pattern's, with the further tables beside it."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nfrange import formats
from nfrange.config.processing import Processing
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.formats.patterns import registry as patterns
from nfrange.formats.patterns import ticra
from nfrange.formats.patterns.result_tables import TableFiles
from nfrange.formats.scans.source import ScanSource
from nfrange.formats.suffixes import HDF5_SUFFIXES
from nfrange.workflow.executor import open_executor
from nfrange.workflow.pipeline import Pipeline
from nfrange.workflow.processing import ProbeLike, probe_for, summarise, transform_with

MoreFigures = Callable[[str | None, Pattern], Iterable[Mapping[str, Any]]]
"""Given a beam state and a part of its pattern: more of the summary's results, by frequency."""


@dataclass(frozen=True, eq=False)
class Written:
    summary: dict[str, Any]
    files: list[Path]


def transform_to_file(
    source: ScanSource,
    out: Path,
    processing: Processing,
    probe: ProbeLike | None = None,
    more: MoreFigures | None = None,
) -> Written:
    """A pattern.h5 is filled a few frequencies at a time, and takes every beam state. Any other
    format is written from memory. `more` is for a pattern.h5.
    """
    with ExitStack() as stack:
        tables = TableFiles(out, stack)
        if out.suffix.lower() in HDF5_SUFFIXES:
            summary = _stream(source, out, processing, probe, more, tables)
        else:
            if len(source.states) > 1:
                raise InputError(
                    f"{out} cannot hold the beam states {', '.join(source.states)}. "
                    "Write a .h5 file, or choose one with --state"
                )
            pattern = transform_with(source.read(slice(None)), processing, probe)
            tables.add(pattern.tables)
            summary = summarise(pattern)
            summary["warnings"] += _write(pattern, out, processing)
    return Written(summary, [out, *tables.paths])


def _write(pattern: Pattern, out: Path, processing: Processing) -> tuple[str, ...]:
    """In the basis that was asked for, where the format has a choice."""
    if not processing.basis or "basis" not in patterns.writer_for(out, {})[0].options:
        return formats.write_pattern(pattern, out)
    basis = processing.basis if processing.basis in ticra.ICOMP else "theta-phi"
    notes = formats.write_pattern(pattern, out, basis=basis)
    if basis != processing.basis or processing.tilt_deg:
        notes += (
            f"{out.name} has {basis} components with no tilt, since the format has no place for "
            "those asked for. They are in the polarisation table beside it",
        )
    return notes


def _stream(
    source: ScanSource,
    out: Path,
    processing: Processing,
    probe: ProbeLike | None,
    more: MoreFigures | None,
    tables: TableFiles,
) -> dict[str, Any]:
    from nfrange.storage.pattern_h5 import writing_pattern

    lowest = source.read(slice(1), next(iter(source.states), None))
    pipeline = Pipeline(source, lowest, processing, probe_for(lowest, probe, source.frequency_hz))
    del lowest
    results: list[dict[str, Any]] = []
    raised: dict[str, list[str | None]] = {}
    with (
        open_executor(processing.scheduler) as executor,
        writing_pattern(out, source.frequency_hz, source.states) as file,
    ):
        for state, part in pipeline.parts(executor, scratch=out.resolve().parent):
            file.add(part, state)
            tables.add(part.tables, state)
            summary = summarise(part)
            extras = more(state, part) if more else [{}] * len(part.results)
            for result, extra in zip(part.results, extras, strict=True):
                results.append({**({"state": state} if state else {}), **result, **extra})
            for warning in part.warnings:
                raised.setdefault(warning, []).append(state)
            del part
    warnings = [
        text if len(states) >= len(source.states) else f"{text} (In {_some(states)}.)"
        for text, states in raised.items()
    ]
    return summary | {"results": results, "warnings": warnings}


def _some(states: list[str | None]) -> str:
    return f"beam state {states[0]}" + (f" and {len(states) - 1} more" if len(states) > 1 else "")
