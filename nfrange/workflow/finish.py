"""From a complete scan.h5 to pattern.h5, report.html and summary.json."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from nfrange.config.setup import load_setup
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.formats.scans.source import ScanSource, open_scan
from nfrange.storage.folder import Folder, read_json, write_json
from nfrange.storage.scan_h5 import read_record
from nfrange.workflow.executor import ClusterError
from nfrange.workflow.prepare import Prepared
from nfrange.workflow.reporting import report_run
from nfrange.workflow.to_file import MoreFigures, Written, transform_to_file
from nfrange.workflow.truth import compare_with_truth
from nfrange.workflow.uncertainty import NO_BUDGET, Choices, add_budget, budget_of_run, judged_cases

_EMPTY = "Nothing was received, as a terminated port should give. There is no pattern or report."


def finish(folder: Folder, prepared: Prepared) -> dict[str, Any]:
    """No step loads every frequency: a wide-band scan need not fit in memory."""
    record, source = read_record(folder.scan), open_scan(folder.scan, {})
    simulated = bool(record.attributes["simulated"])
    facts = {
        "range_time_s": record.range_time_s,
        "points": record.points,
        "simulated": simulated,
        "undersampled": bool(record.attributes["undersampled"]),
    }
    if not record.is_watched and not _has_signal(source):
        summary = facts | {"results": [], "budget": None, "warnings": [_EMPTY]}
        write_json(folder.summary, summary)
        return summary
    truth = _truth(prepared) if simulated and not prepared.setup.job.simulation.terminated else None
    summary = _transform(folder, prepared, source, truth).summary | facts
    add_budget(summary, folder.scan, prepared.setup.job.processing, prepared.setup.job.limits)
    summary = report_run(folder, summary, prepared.setup.job.limits)
    write_json(folder.summary, summary)
    return summary


def save_budget(run: Path, choices: Choices, scheduler: str | None) -> dict[str, Any]:
    """Makes a complete run's budget, verdicts and report again. Returns its new summary."""
    folder = Folder(run.parent if run == Folder(run.parent).scan else run)
    if not all(path.exists() for path in (folder.scan, folder.job)):
        raise InputError(f"{run} is not a run. Give the folder of one, or leave out --save")
    with folder.locked():
        summary = read_json(folder.summary)
        if not summary.get("results") or not folder.pattern.exists():
            raise InputError(
                f"{run} has no results to store a budget with. "
                f"Finish it with `nfrange resume {folder.path}`"
            )
        job, old = load_setup(folder.job).job, summary.get("budget") or {"results": []}
        # What was assessed before is assessed again, so that one set of options holds for all.
        also = [(result.get("state"), result["frequency_hz"]) for result in old["results"]]
        if not choices.state:
            also += judged_cases(read_record(folder.scan), job.limits)
        processing = job.processing.model_copy(update={"scheduler": scheduler})
        new = budget_of_run(
            folder.scan, processing, summary["results"], replace(choices, also=also)
        )
        if lost := sorted(_measured(old) - _measured(new)):
            raise InputError(
                f"the stored budget has measured terms that this one would lose: "
                f"{'; '.join(lost)}. Give its tests again with --with"
            )
        if choices.tolerances:
            new["warnings"].append(
                "The budget's tolerances are those of another range file than the run's own."
            )
        warnings = [text for text in summary["warnings"] if not text.startswith(NO_BUDGET)]
        summary = report_run(folder, summary | {"budget": new, "warnings": warnings}, job.limits)
        write_json(folder.summary, summary)
    return summary


def _measured(budget: dict[str, Any]) -> set[str]:
    terms = (term for result in budget["results"] for term in result["terms"])
    return {term["title"] for term in terms if term["source"] == "measured"}


def _has_signal(source: ScanSource) -> bool:
    return bool(source.read(slice(1), next(iter(source.states), None)).values.any())


def _transform(
    folder: Folder, prepared: Prepared, source: ScanSource, truth: MoreFigures | None
) -> Written:
    processing = prepared.setup.job.processing
    try:
        return transform_to_file(source, folder.pattern, processing, more=truth)
    except ClusterError as error:  # A night's scan must not wait on a cluster.
        local = processing.model_copy(update={"scheduler": None})
        written = transform_to_file(source, folder.pattern, local, more=truth)
        written.summary["warnings"].append(f"The scan was processed on this computer. {error}")
        return written


def _truth(prepared: Prepared) -> MoreFigures | None:
    job = prepared.setup.job
    if job.processing.origin_m or job.processing.rotation_deg:
        return None
    bench = prepared.simulate()
    states = {state["name"]: state for state in job.beams.states} if job.beams else {}

    def compare(state: str | None, part: Pattern) -> Iterator[dict[str, float | None]]:
        if state:
            bench.select_state(states[state])
        return compare_with_truth(part, bench)

    return compare
