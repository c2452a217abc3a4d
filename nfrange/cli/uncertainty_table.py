"""The uncertainty budget, as a table to read."""

from typing import TYPE_CHECKING

from nfrange.cli.output import say, show_table

if TYPE_CHECKING:
    from nfrange.data.uncertainty import Budget, Uncertainty

_MOST_HEADLINES = 12


def show_headlines(budget: "Budget | None") -> None:
    if budget is None:
        return
    results = budget.assessed_results
    for result in results[:_MOST_HEADLINES]:
        say(f"At {result.case.label}: {result.headline}")
    if more := len(budget.results) - len(results[:_MOST_HEADLINES]):
        between = len(budget.results) - len(results)
        say(f"The budget has {more} more, of which {between} are interpolated.")


def show_uncertainty(result: "Uncertainty") -> None:
    from nfrange.report.quantities import interval_rows
    from nfrange.report.trades import bounds_rows

    figures = result.figures

    def cell(value: float | None) -> str:
        if value is None:
            return "-"
        return f"{value:.3f}" if value >= 0.0005 else "<0.001"

    rows = [["No.", "Term", "Source", *(f"{figure.capitalize()}, dB" for figure in figures)]]
    for term in result.terms:
        source = term.source if term.applies else "does not apply"
        cells = (cell(term[f"{figure}_db"]) for figure in figures)
        rows.append([str(term.number), term.title, source, *cells])
    rows.append(["", "Combined", "", *(cell(figure.standard_db) for figure in figures.values())])
    say(f"Standard uncertainties at {result.case.label}")
    show_table(rows)
    show_table(interval_rows(result) + bounds_rows(result))
    for term in result.terms:
        if term.name in result.not_assessed:
            say(f"To assess {term.title}: {term.note}")
        elif "leaves out" in term.note or term.from_scan:
            say(f"{term.title.capitalize()}: {term.note}")
