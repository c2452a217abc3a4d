"""The uncertainty budget, as a table to read."""

from typing import TYPE_CHECKING

from nfrange.cli.output import say, show_table

if TYPE_CHECKING:
    from nfrange.data.uncertainty import Budget, Uncertainty


def show_headlines(budget: "Budget | None") -> None:
    for result in budget.results if budget else ():
        say(f"At {result.case.label}: {result.headline}")


def show_uncertainty(result: "Uncertainty") -> None:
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
    for title, key in (
        ("Standard uncertainty", "standard_db"),
        ("Coverage factor", "coverage_factor"),
        ("Expanded uncertainty, 95%", "expanded_db"),
        ("Value", "value_db"),
    ):
        digits = 3 if key in ("standard_db", "expanded_db") else 2
        rows.append(["", title, "", *(f"{figures[figure][key]:.{digits}f}" for figure in figures)])
    say(f"Standard uncertainties at {result.case.label}")
    show_table(rows)
    for term in result.terms:
        if term.name in result.not_assessed:
            say(f"To assess {term.title}: {term.note}")
        elif "leaves out" in term.note:
            say(f"{term.title.capitalize()}: {term.note}")
