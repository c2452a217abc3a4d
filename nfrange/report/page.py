"""Puts the report's tables and plots on one page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from nfrange import __version__
from nfrange.budget.verdict import worst_checks
from nfrange.errors import InputError
from nfrange.formats.overwrite import writing_result
from nfrange.report import budget, tables, trades
from nfrange.report.figure import styled
from nfrange.report.plots import KINDS
from nfrange.report.quantities import fit_rows, interval_rows, limit_rows
from nfrange.report.source import ReportCase, ReportData

MOST_PLOTTED = 12
# Base64 makes this 12 MB, which leaves 3 MB for the text.
_PICTURE_BYTES = 9_000_000
_MOST_FAULTS_PLOTTED = 3


def write_report(
    path: Path, source: ReportData, frequency_hz: Sequence[float] = (), states: Sequence[str] = ()
) -> None:
    """The tables cover every frequency and beam state, and the plots those chosen."""
    cases = source.choose(frequency_hz, states)
    if len(cases) > MOST_PLOTTED:
        raise InputError(
            f"{len(cases)} pairs of frequency and beam state are asked for, and a report plots "
            f"at most {MOST_PLOTTED}. Choose fewer, or make several reports with --out"
        )
    limits, assessed = source.summary.limits, source.summary.budget
    sections = _sections(source, cases, [] if frequency_hz or states else _faults(source, cases))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nfrange.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    first = cases[0]
    page = environment.get_template("report.html").render(
        name=source.name,
        marks=source.marks,
        particulars=tables.particulars(source),
        shown=first.label,
        headlines=tables.headlines(first),
        notes=tables.headline_notes(first),
        verdict=limits and limits.verdict,
        limit_rows=limit_rows(limits) if limits else [],
        warnings=list(
            dict.fromkeys([*source.summary.warnings, *(assessed.warnings if assessed else ())])
        ),
        sections=sections,
        result_rows=tables.result_rows(source.summary.results),
        trade_rows=trades.trade_rows(first.result),
        sweep_rows=[
            make(tables.even_choice(source.summary.results))
            for make in (trades.sweep_rows, trades.array_rows)
        ],
        fit_rows=fit_rows(source.summary.results),
        result_count=len(source.summary.results),
        budgets=[
            (s.label, budget.term_rows(s.uncertainty), interval_rows(s.uncertainty))
            for s in cases
            if s.uncertainty
        ],
        assessed=assessed or {},
        facts=tables.facts(first),
        listings=source.listings.items(),
        version=__version__,
    )
    with writing_result(path) as file:
        file.write(page)


def _faults(source: ReportData, drawn: list[ReportCase]) -> list[ReportCase]:
    """Where limits fail worst, apart from what is drawn anyway."""
    limits, plotted = source.summary.limits, [one.case for one in drawn]
    worst = [check for check, *_ in worst_checks(limits)] if limits else []
    failed = dict.fromkeys(c.case for c in worst if c.verdict == "fail" and c.case not in plotted)
    return [ReportCase(source, case) for case in failed][:_MOST_FAULTS_PLOTTED]


def _sections(
    source: ReportData, cases: list[ReportCase], faults: list[ReportCase]
) -> dict[str, Any]:
    sections: dict[str, Any] = {
        name: {
            "title": kind.title,
            "needs": kind.needs,
            "is_optional": kind.is_optional,
            "plots": [],
        }
        for name, kind in KINDS.items()
    }
    most_bytes = _PICTURE_BYTES // (len(KINDS) * len(cases) + len(faults))
    for number, chosen in enumerate([*cases, *faults]):
        # The first is kept for the tables. A copy of any other takes its arrays with it.
        shown = ReportCase(source, chosen.case) if number else chosen
        for name, kind in KINDS.items():
            if (number and kind.is_shared) or (chosen in faults and name != "cuts"):
                continue
            with styled():
                if plot := kind.draw(shown):
                    about = "" if kind.is_shared else f"{shown.label}. "
                    about += "A limit fails worst here. " if chosen in faults else ""
                    sections[name]["plots"].append((plot.as_url(most_bytes), about + plot.caption))
    return sections
