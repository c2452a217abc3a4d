"""Reads a run's results, and notices when they no longer belong together."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from nfrange import formats
from nfrange.analysis.view import View
from nfrange.config.reduction import ReductionTables, load_reduction
from nfrange.data.frequencies import nearest_frequency
from nfrange.data.pattern import Pattern, with_exact_field
from nfrange.data.result import Case, Summary
from nfrange.errors import InputError, quoted
from nfrange.formats.scans.source import check_one_calibration_serves, open_scan
from nfrange.processing.output_grid import output_grid
from nfrange.processing.stream import Processor
from nfrange.report.source import SHOWN_TABLES, ReportData
from nfrange.runs.job import PathLike, as_path
from nfrange.storage.folder import Folder, read_json, replaced_notice
from nfrange.storage.pattern_h5 import open_pattern
from nfrange.storage.scan_h5 import read_record


def read_summary(run: Folder) -> Summary | None:
    """Gives None until the run is complete. It has a notice if the pattern was replaced."""
    run.settle()
    if "results" not in (stored := read_json(run.summary)):
        return None
    summary = Summary.from_json(stored)
    if summary.results and not _has_own_pattern(run, summary):
        return summary.replaced(warnings=[replaced_notice(run), *summary.warnings])
    return summary


def complete_summary(run: Folder) -> Summary:
    if summary := read_summary(run):
        return summary
    remedy = "Give the folder of one run, or a pattern file"
    if run.scan.exists():
        remedy = f"Finish it with `nfrange resume {quoted(run.path)}`"
    raise InputError(f"{run.path} holds no complete run. {remedy}")


def _has_own_pattern(run: Folder, summary: Summary) -> bool:
    try:
        stored = open_pattern(run.pattern)
    except InputError:
        return False
    results = stored.results()
    return (
        stored.of_run is not False
        and len(results) == len(summary.results)
        and all(
            mine.items() <= told.items()
            for mine, told in zip(results, summary.results, strict=True)
        )
        and stored.details[0]["provenance"].items() <= summary.items()
    )


def processor_of(run: Folder, tables: ReductionTables | None = None) -> Processor:
    tables, source = tables or load_reduction(run.job).tables, open_scan(run.scan, {})
    if tables.processing.gain:
        check_one_calibration_serves(source)
    return Processor(source, tables.processing, tables.probe)


def open_results(run: Folder, exact: bool = True) -> ReportData:
    """Opens a complete run for display. Without its scan or its inputs, cuts are interpolated."""
    summary, processor, text = complete_summary(run), None, None
    if not summary.results:
        raise InputError(f"{run.path} has no pattern, since nothing was received. Give another run")
    if exact:
        with suppress(InputError):
            reduction = load_reduction(run.job)
            processor, text = processor_of(run, reduction.tables), reduction.text
    return report_data(summary, run.pattern, run.scan, processor, text)


def report_data(
    summary: Summary, pattern: Path, scan: Path, processor: Processor | None, job_text: str | None
) -> ReportData:
    """A pattern.h5 that was replaced is passed over, and its parts are made from the scan."""
    replaced = summary.replaced_pattern
    if replaced and not processor:
        raise InputError(*replaced)
    stored = None if replaced else open_pattern(pattern)
    source = stored or (processor and processor.source)
    assert source

    def read(case: Case) -> Pattern:
        if stored:
            index = nearest_frequency(stored.frequency_hz, case.frequency_hz)
            return stored.read(case.state, index, SHOWN_TABLES)
        assert processor
        made = processor.pattern(case, output_grid(processor.outline, processor.options))
        return replace(made, warnings=tuple(one for one in summary.notices if one.concerns(*case)))

    record = read_record(scan) if scan.exists() else None
    about = record.attributes if record else {}
    listings = {"job.toml": job_text or about.get("job"), "range.toml": about.get("range")}
    return ReportData(
        summary=summary,
        frequency_hz=source.frequency_hz,
        states=source.states or (None,),
        read=read,
        scan=(processor.source if processor else open_scan(scan, {})) if record else None,
        record=record,
        processor=processor,
        listings={name: text for name, text in listings.items() if text},
    )


def read_pattern(path: PathLike, **options: Any) -> Pattern:
    """Reads a run's pattern, or a pattern file.

    Args:
        path: A run or its folder; or a file in any format that docs/file-formats.md lists.
        **options: `frequency_hz` chooses among the file's frequencies, or states them if the file
            does not. `state` names a beam state. `theta_deg` and `phi_deg` are the grid for a mode
            file, or for one that is resampled. A table also takes `columns`, `angle_unit` and
            `frequency_unit`, and any file `time_convention` and `field`.

    Example:
        >>> pattern = nfrange.read_pattern("runs/array", state="beam 1", frequency_hz=10e9)
    """
    path = as_path(path)
    pattern = formats.read_pattern(path, **options)
    if not (run := Folder.around(Folder(path).pattern if path.is_dir() else path)):
        return pattern
    run, summary = Folder(run.path.absolute()), read_summary(run)
    if replaced := summary.replaced_pattern if summary else ():
        return replace(pattern, warnings=(*pattern.warnings, *replaced))
    processor = cache(lambda: processor_of(run))

    def exact(frequency_hz: float) -> View | None:
        with suppress(InputError):  # its inputs have gone, so it is as a lone file
            state = options.get("state") or next(iter(processor().source.states), None)
            return processor().view(frequency_hz, state)
        return None

    return with_exact_field(pattern, exact)
