"""The ranked uncertainty budget, as a plot and as tables."""

from matplotlib.patches import Patch

from nfrange.data.uncertainty import Term, Uncertainty
from nfrange.report.figure import BLUE, GREY, ORANGE, RED, Plot, panels
from nfrange.report.source import ReportCase

_COLOURS = {"measured": BLUE, "simulated": ORANGE, "declared": GREY, "example": RED}
_TITLES = {"gain": "Gain", "directivity": "Directivity", "sidelobe": "Highest sidelobe"}


def _text(term: Term, name: str) -> str:
    value = term[f"{name}_db"]
    if value is None:
        return "not assessed" if term.applies and term.source == "not assessed" else "–"
    return f"{value:.3f}" if value >= 0.0005 else "< 0.001"


def ranked(shown: ReportCase) -> Plot | None:
    if not shown.uncertainty:
        return None
    entry = shown.uncertainty
    terms = [term for term in entry.terms if term.applies]
    names = [name for name in entry.figures if name in (entry.ranked_by, "sidelobe")]
    figure, grid = panels(
        shown,
        shown.label,
        (1, len(names)),
        0.19 * len(terms),
        left_in=2.9,
        gap_in=0.25,
        legend_in=0.3,
    )
    rows = range(len(terms))
    for axes, name in zip(grid, names, strict=True):
        sizes = [term[f"{name}_db"] or 0 for term in terms]
        bars = axes.barh(rows, sizes, color=[_COLOURS.get(t.source, GREY) for t in terms])
        axes.bar_label(bars, [_text(term, name) for term in terms], padding=3, size=8)
        axes.set(
            title=f"{_TITLES[name]}: {entry.figures[name].text}",
            xlabel="Standard uncertainty, dB",
            xlim=(0, 1.25 * max(*sizes, 0.001)),
            ylim=(len(terms) - 0.4, -0.6),
            yticks=[],
        )
        axes.locator_params("x", nbins=5)
    grid[0].set_yticks(rows, [term.title for term in terms], size=8.5)
    handles = [Patch(color=colour, label=source) for source, colour in _COLOURS.items()]
    figure.legend(handles=handles, loc="lower center", ncols=4, borderaxespad=0.1)
    caption = f"Ranked by the effect on the {entry.ranked_by}. Colour is the source."
    return Plot(
        figure, caption + f" The intervals are marked: {entry.caveat}." * bool(entry.caveat)
    )


def term_rows(entry: Uncertainty) -> list[list[str]]:
    """A header, the terms, and their total."""
    names = list(entry.figures)
    rows = [["Term", "Source", *(f"{_TITLES[name]}, dB" for name in names), "Note"]]
    for term in entry.terms:
        source = term.source if term.applies else "gain only"
        sizes = (_text(term, name).replace("not assessed", "–") for name in names)
        rows.append([term.title, source, *sizes, term.note])
    totals = (entry.figures[name].standard_db for name in names)
    cells = ("withheld" if total is None else f"{total:.3f}" for total in totals)
    rows.append(["Combined standard uncertainty", "", *cells, entry.caveat])
    return rows
