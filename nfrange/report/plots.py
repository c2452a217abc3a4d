"""Every plot by its name, in the report's order."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from nfrange.errors import InputError, quoted
from nfrange.report import budget, far_field, near_field, spectrum, trade_plots, trends
from nfrange.report.figure import Plot, styled
from nfrange.report.source import ReportCase


@dataclass(frozen=True)
class PlotKind:
    title: str
    draw: Callable[[ReportCase], Plot | None]
    needs: str
    """Why there may be none."""

    is_shared: bool = False
    """Whether one covers every frequency and beam state."""

    is_optional: bool = False
    """Whether the report leaves its section out if there is none."""


KINDS = {
    "cuts": PlotKind("Pattern cuts", far_field.cuts, "a pattern"),
    "maps": PlotKind(
        "Pattern maps",
        far_field.maps,
        "a pattern on a fine grid all round in φ, with the peak on it",
    ),
    "coverage": PlotKind(
        "Circular polarisation against angle",
        trade_plots.coverage,
        'trade = "circular" in the processing, and a coverage within the valid region',
        is_optional=True,
    ),
    "gain-masks": PlotKind(
        "Masks in dBi", trade_plots.gain_masks, "a gain_mask in the limits", is_optional=True
    ),
    "results": PlotKind(
        "Results", trends.against_frequency, "figures at two or more frequencies or states", True
    ),
    "near-field": PlotKind("Near field", near_field.samples, "the scan"),
    "aperture": PlotKind(
        "Aperture field", near_field.aperture, "back_projection in the processing", is_optional=True
    ),
    "elements": PlotKind(
        "Element excitations", trade_plots.elements, "elements in the processing", is_optional=True
    ),
    "currents": PlotKind(
        "Equivalent currents",
        near_field.currents,
        "a fit on the antenna's box, which --aut-size and --currents ask for",
        is_optional=True,
    ),
    "spectrum": PlotKind(
        "Mode spectrum",
        spectrum.spectrum,
        "a scan on a grid and its probe, or modes in the processing",
    ),
    "drift": PlotKind("Drift", near_field.drift, "a run's readings of its reference point", True),
    "budget": PlotKind(
        "Uncertainty budget", budget.ranked, "a run's budget at this frequency and state"
    ),
}


def _budget_remedy(shown: ReportCase) -> str:
    state = f" --state {quoted(shown.case.state)}" if shown.case.state else ""
    frequency = f"{shown.case.frequency_hz / 1e9:.10g}GHz"
    return f"Store one with `nfrange budget RUN{state} --frequency {frequency} --save`"


def draw(name: str, shown: ReportCase, path: Path | None = None) -> Figure:
    """Makes one plot, and saves it if there is a path."""
    if name not in KINDS:
        raise InputError(f"kind is {name!r}. Choose from {', '.join(KINDS)}")
    with styled():
        plot = KINDS[name].draw(shown)
        if plot is None:
            remedy = _budget_remedy(shown) if name == "budget" else "Provide that"
            raise InputError(
                f"there is no {name} plot at {shown.label}: it needs {KINDS[name].needs}. "
                f"{remedy}, or choose another --kind"
            )
        if path:
            plot.save(path)
    return plot.figure
