"""Makes a run's results from its scan: pattern, budget, verdict, report and summary, all together.

No step loads every frequency, so a wide-band scan need not fit in memory.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from nfrange.analysis.compare import error_against_truth_db
from nfrange.budget.between import filled
from nfrange.budget.verdict import judge
from nfrange.config.processing import NO_OPTIONS
from nfrange.config.reduction import Reduction, ReductionTables, load_reduction
from nfrange.config.setup import copy_files
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.data.result import Summary
from nfrange.data.uncertainty import Budget
from nfrange.errors import InputError, quoted
from nfrange.formats.scans.source import ScanSource, check_one_calibration_serves, open_scan
from nfrange.processing.executor import ClusterError
from nfrange.processing.output import MoreFigures, stream_to_file
from nfrange.processing.stream import Processor
from nfrange.runs.budget import BudgetOptions, budget_of_scan
from nfrange.runs.prepare import Prepared, prepare
from nfrange.runs.selfcheck import scan_path
from nfrange.runs.stored import processor_of, read_summary, report_data
from nfrange.storage.atomic import writing_text
from nfrange.storage.folder import Folder, write_json
from nfrange.storage.scan_h5 import read_record

LOG = logging.getLogger(__name__)

_EMPTY = Notice(
    Code.NO_SIGNAL,
    "Nothing was received, as a terminated port should give. There is no pattern or report.",
)
# The same chain gives the same figure. More than this means other options, or another nfrange.
_SAME_DB = 1e-3


def make_results(
    run: Folder,
    new: Folder,
    reduction: Reduction,
    prepared: Prepared | None = None,
    options: BudgetOptions | None = None,
) -> Summary:
    """Fills `new`, the folder of `Folder.replacing_results`. The scan is in either of the two.

    `prepared` saves reading a simulated job again. Without `options` the budget is made as the
    run's last one was, and a refusal of it is only a notice.
    """
    path, tables = new.scan if new.scan.exists() else run.scan, reduction.tables
    record, source = read_record(path), open_scan(path, {})
    facts: dict[str, Any] = {"range_time_s": record.range_time_s, "points": record.points}
    facts["simulated"] = simulated = bool(record.attributes["simulated"])
    facts |= tables.particulars
    if "started" in record.attributes and not record.is_watched and not _has_signal(source):
        summary = Summary.from_json(facts | {"results": [], "budget": None}).replaced(
            undersampled=bool(record.attributes["undersampled"]), warnings=[_EMPTY]
        )
        write_json(new.summary, summary)
        return summary

    if tables.processing.gain:
        check_one_calibration_serves(source)
    processor = Processor(source, tables.processing, tables.probe, new.path)
    truth = _truth(run, tables, prepared) if simulated and reduction.is_measured else None
    summary = _pattern(processor, new, truth)
    undersampled = any(notice.code == Code.UNDERSAMPLED for notice in summary.notices)
    summary = summary.replaced(**facts, undersampled=undersampled)

    old = before.budget if (before := read_summary(run)) else None
    budget, notices = None, list(summary.warnings)
    try:
        asked = options or (BudgetOptions.of(old, run.path) if old else BudgetOptions())
        budget = budget_of_scan(
            path, processor, tables.tolerances, replace(asked, whole=True), run.path
        )
    except InputError as error:
        if options:
            raise
        notices.append(Notice(Code.NO_BUDGET, f"There is no uncertainty budget: {error}."))
    if lost := _lost_evidence(old, budget):
        text = (
            f"The budget no longer has the evidence that it had: {lost}. Give it again with "
            f"`nfrange budget {quoted(run.path)} --save`, and --with or --range."
        )
        notices.append(Notice(Code.TESTS_LOST, text))
    summary = summary.replaced(budget=budget, warnings=notices)
    summary = _conclude(run, new, summary, reduction, processor)
    copy_files(reduction.files, run.job.parent)
    if not run.job.exists() or run.job.read_text(encoding="utf-8") != reduction.text:
        with writing_text(new.job) as file:
            file.write(reduction.text)
    return summary


def assess_stored(target: Path, options: BudgetOptions) -> Budget:
    """Gives the budget of a run or of a lone scan.h5, and stores nothing."""
    path = scan_path(target)
    if not (run := Folder.around(path)):
        return budget_of_scan(
            path, Processor(open_scan(path, {}), NO_OPTIONS), None, options, path.parent
        )
    summary, tables = read_summary(run), load_reduction(run.job).tables
    budget = budget_of_scan(path, processor_of(run, tables), tables.tolerances, options, run.path)
    notices = list(summary.replaced_pattern if summary else ())
    if summary and not _agrees(budget, summary):
        text = (
            "These figures differ from the run's stored results, which were made with other "
            "options or another version. To bring those up to date: "
            f"nfrange reprocess {quoted(run.path)}"
        )
        notices.append(Notice(Code.RESULTS_OUTDATED, text))
    elif summary and not (options.frequency_hz or options.state):
        budget = filled(budget, summary.linked_results())
    return budget.replaced(warnings=[*budget.warnings, *notices])


def save_budget(target: Path, options: BudgetOptions) -> Summary:
    """Makes a complete run's budget, verdict and report again. Returns its new summary."""
    run = Folder.around(target) or Folder(target)
    if not (run.scan.exists() and run.job.exists()):
        raise InputError(f"{target} is not a run. Give the folder of one, or leave out --save")
    with run.locked():
        summary = read_summary(run)
        if not (summary and summary.results):
            raise InputError(
                f"{target} has no results to store a budget with. "
                f"Finish it with `nfrange resume {quoted(run.path)}`"
            )
        reduction = load_reduction(run.job)
        tables, processor = reduction.tables, processor_of(run, reduction.tables)
        # What was assessed before is assessed again, so that one set of options holds for all.
        also = [own.case for own in summary.budget.assessed_results] if summary.budget else []
        options = replace(options, also=also, whole=True)
        budget = budget_of_scan(run.scan, processor, tables.tolerances, options, run.path)
        if lost := _lost_terms(summary.budget, budget):
            raise InputError(
                f"the stored budget has measured terms that this one would lose: {lost}. "
                "Give its tests again with --with"
            )
        with run.replacing_results() as new:
            if not _agrees(budget, summary):
                LOG.warning("the run's results were out of date, and are all made again")
                return make_results(run, new, reduction, options=options)
            kept = [n for n in summary.notices if n.code not in (Code.NO_BUDGET, Code.TESTS_LOST)]
            return _conclude(
                run, new, summary.replaced(budget=budget, warnings=kept), reduction, processor
            )


def _conclude(
    run: Folder, new: Folder, summary: Summary, reduction: Reduction, processor: Processor
) -> Summary:
    """Interpolates the budget, judges the limits, and writes the report and the summary."""
    # matplotlib takes half a second to load, which only a command that draws should pay.
    from nfrange.report.page import write_report

    summary = Summary(**{key: value for key, value in summary.items() if key != "limits"})
    if summary.budget:
        summary = summary.replaced(budget=filled(summary.budget, summary.linked_results()))
    pattern, scan = (
        own if own.exists() else run.path / own.name for own in (new.pattern, new.scan)
    )
    data = report_data(summary, pattern, scan, processor, reduction.text)
    if limits := reduction.tables.limits:
        summary = summary.replaced(
            limits=judge(limits, summary.linked_results(), summary.budget, data.beams)
        )
    write_report(new.report, replace(data, summary=summary))
    # Whether the pattern was replaced is found anew at each reading.
    stored = [notice for notice in summary.notices if notice not in summary.replaced_pattern]
    write_json(new.summary, summary.replaced(warnings=stored))
    return summary


def _agrees(budget: Budget, summary: Summary) -> bool:
    """Tells whether the budget's figures are the stored ones, and none of those is lacking."""
    stored = {result.case: result for result in summary.results}
    if any("highest_sidelobe" in one and "peak_sidelobe" not in one for one in summary.results):
        return False
    pairs = (
        (own.figures.get(name), stored[own.case][f"{name}_dbi"])
        for own in budget.results
        for name in ("gain", "directivity")
        if own.case in stored
    )
    return all(
        abs(found.value_db - was) < _SAME_DB
        if found and was is not None
        else not found and was is None
        for found, was in pairs
    )


def _lost_terms(old: Budget | None, new: Budget | None) -> str:
    def measured(budget: Budget | None) -> set[str]:
        terms = (term for result in (budget.results if budget else ()) for term in result.terms)
        return {term.title for term in terms if term.source == "measured" and not term.from_scan}

    return "; ".join(sorted(measured(old) - measured(new)))


def _lost_evidence(old: Budget | None, new: Budget | None) -> str:
    if not (old and new):
        return ""
    had_range, has_range = (
        Code.OTHER_TOLERANCES in {n.code for n in b.notices} for b in (old, new)
    )
    lost = _lost_terms(old, new), "another range file's tolerances" * (had_range and not has_range)
    return "; ".join(filter(None, lost))


def _has_signal(source: ScanSource) -> bool:
    return bool(source.read(slice(1), next(iter(source.states), None)).values.any())


def _pattern(processor: Processor, new: Folder, truth: MoreFigures | None) -> Summary:
    try:
        return stream_to_file(
            processor, new.pattern, processor.options.scheduler, truth, of_run=True
        )[0]
    except ClusterError as error:  # A night's scan must not wait on a cluster.
        summary = stream_to_file(processor, new.pattern, None, truth, of_run=True)[0]
        notice = Notice(Code.PROCESSED_LOCALLY, f"The scan was processed on this computer. {error}")
        return summary.replaced(warnings=[*summary.warnings, notice])


def _truth(run: Folder, tables: ReductionTables, prepared: Prepared | None) -> MoreFigures | None:
    """Compares a simulated run with its simulated antenna, in that antenna's own frame."""
    if tables.processing.origin_m or tables.processing.rotation_deg:
        return None
    prepared = prepared or prepare(run.job, processing=False)
    job = prepared.setup.job
    if job.simulation.terminated:
        return None
    bench = prepared.simulate()
    states = {state["name"]: state for state in job.beams.states} if job.beams else {}

    def compare(state: str | None, part: Pattern) -> Iterator[dict[str, Any]]:
        if state:
            bench.select_state(states[state])
        for index, frequency_hz in enumerate(part.frequency_hz.tolist()):
            yield {
                "true_directivity_dbi": bench.true_directivity_dbi(frequency_hz),
                "error_db": error_against_truth_db(part, index, bench.true_far_field),
            }

    return compare
