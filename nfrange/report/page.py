"""Puts the report's tables and plots on one page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from nfrange import __version__
from nfrange.errors import InputError
from nfrange.report import budget, tables
from nfrange.report.figure import styled
from nfrange.report.limits import limit_rows, worst_checks
from nfrange.report.plots import KINDS
from nfrange.report.source import Sheet, Source, label_of
from nfrange.storage.atomic import writing_text

MOST_PLOTTED = 12
# Base64 makes this 12 MB, which leaves 3 MB for the text.
_PICTURE_BYTES = 9_000_000
_MOST_FAULTS_PLOTTED = 3


def write_report(
    path: Path, source: Source, frequency_hz: Sequence[float] = (), states: Sequence[str] = ()
) -> None:
    """The tables cover every frequency and beam state, and the plots those chosen."""
    sheets = source.choose(frequency_hz, states)
    if len(sheets) > MOST_PLOTTED:
        raise InputError(
            f"{len(sheets)} pairs of frequency and beam state are asked for, and a report plots "
            f"at most {MOST_PLOTTED}. Choose fewer, or make several reports with --out"
        )
    limits, assessed = source.summary.get("limits"), source.summary.get("budget") or {}
    sections = _sections(source, sheets, [] if frequency_hz or states else _faults(source, sheets))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nfrange.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    first = sheets[0]
    page = environment.get_template("report.html").render(
        name=source.name,
        marks=source.marks,
        shown=first.label,
        headlines=tables.headlines(first),
        notes=tables.headline_notes(first),
        verdict=limits and limits["verdict"],
        limit_rows=limit_rows(limits) if limits else [],
        warnings=list(dict.fromkeys([*source.summary["warnings"], *assessed.get("warnings", ())])),
        sections=sections,
        result_rows=tables.result_rows(source.summary["results"]),
        result_count=len(source.summary["results"]),
        budgets=[(s.label, budget.term_rows(s.uncertainty.entry)) for s in sheets if s.uncertainty],
        assessed=assessed,
        facts=tables.facts(first),
        listings=tables.listings(source),
        version=__version__,
    )
    with writing_text(path) as file:
        file.write(page)


def _faults(source: Source, shown: list[Sheet]) -> list[Sheet]:
    """Where limits fail worst, apart from what is shown anyway."""
    limits = source.summary.get("limits")
    failed = {
        label_of(check): source.sheet(check["frequency_hz"], check.get("state"))
        for check in (worst_checks(limits) if limits else ())
        if check["verdict"] == "fail" and label_of(check) not in [sheet.label for sheet in shown]
    }
    return list(failed.values())[:_MOST_FAULTS_PLOTTED]


def _sections(source: Source, sheets: list[Sheet], faults: list[Sheet]) -> dict[str, Any]:
    sections: dict[str, Any] = {
        name: {"title": kind.title, "needs": kind.needs, "plots": []}
        for name, kind in KINDS.items()
    }
    most_bytes = _PICTURE_BYTES // (len(KINDS) * len(sheets) + len(faults))
    for number, chosen in enumerate([*sheets, *faults]):
        # The first is kept for the tables. A copy of any other takes its arrays with it.
        sheet = Sheet(source, chosen.index, chosen.state) if number else chosen
        for name, kind in KINDS.items():
            if (number and kind.is_shared) or (chosen in faults and name != "cuts"):
                continue
            with styled():
                if plot := kind.draw(sheet):
                    about = "" if kind.is_shared else f"{sheet.label}. "
                    about += "A limit fails worst here. " if chosen in faults else ""
                    sections[name]["plots"].append((plot.as_url(most_bytes), about + plot.caption))
    return sections
