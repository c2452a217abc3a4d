"""The results against frequency, or against beam state if there is one frequency."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from nfrange.data.result import Result
from nfrange.data.uncertainty import EXAMPLES, AngleInterval, Interval
from nfrange.report.figure import BLUE, GREY, ORANGE, RED, Plot, panels, plain
from nfrange.report.quantities import BY_NAME, Quantity, is_circular
from nfrange.report.source import ReportCase, ReportData

_MOST_NAMED = 8
_LONGEST_BAR = 20
# Red is kept for limits, and pink is too like it.
_STATE_COLOURS = (BLUE, ORANGE, "tab:green", "tab:purple", "tab:cyan", "tab:olive", GREY, "black")
# What is drawn, and the least span of its axis, so that round-off does not look like a trend.
_PANELS = {
    "gain": 1.0,
    "directivity": 1.0,
    "beamwidth": 1.0,
    "peak_sidelobe": 4.0,
    "sidelobe": 4.0,
    "cross_polar": 4.0,
    "axial_ratio": 1.0,
    "peak_theta": 1.0,
}


def against_frequency(shown: ReportCase) -> Plot | None:
    source = shown.source
    results = list(source.summary.linked_results())
    drawn = [
        BY_NAME[name]
        for name in _PANELS
        if any(BY_NAME[name].values(r) for r in results)
        and (name != "sidelobe" or not any(r.peak_sidelobe for r in results))
        and (name != "axial_ratio" or any(map(is_circular, results)))
    ][:6]
    if len(results) < 2 or not drawn:
        return None
    by_state = len(source.frequency_hz) == 1
    groups = {None: results} if by_state else _by_state(source)
    named = 1 < len(groups) <= _MOST_NAMED
    figure, grid = panels(
        shown,
        "by beam state" if by_state else "against frequency",
        (-(-len(drawn) // 3), min(len(drawn), 3)),
        1.75,
        gap_in=0.6,
        legend_in=0.5 if named else 0.3 * by_state,
    )
    for axes in grid[len(drawn) :]:
        axes.remove()
    for axes, quantity in zip(grid, drawn, strict=False):
        for number, own in enumerate(groups.values()):
            colour = _STATE_COLOURS[number] if named else BLUE
            _draw(axes, source, quantity, own, colour, by_state)
        _finish(axes, source, quantity, by_state)
    if named:
        handles = [Line2D([], [], color=colour) for colour in _STATE_COLOURS[: len(groups)]]
        figure.legend(
            handles, [plain(str(state), 24) for state in groups], loc="lower center", ncols=4
        )
    caption = "Each line is a beam state. " if len(groups) > 1 else ""
    if budget := source.summary.budget:
        marked = any(own.example_tolerances for own in budget.results)
        caption += f"Bars are 95% intervals, where assessed{f' ({EXAMPLES})' * marked}. "
    return Plot(figure, caption + ("Red lines are limits." if source.summary.limits else ""))


def _by_state(source: ReportData) -> dict[str | None, list[Result]]:
    groups: dict[str | None, list[Result]] = {state: [] for state in source.states}
    for result in source.summary.linked_results():
        groups[result.state].append(result)
    return groups


def _scale(source: ReportData) -> tuple[float, str]:
    return (1e9, "GHz") if source.frequency_hz.max() >= 1e9 else (1e6, "MHz")


def _draw(
    axes: Axes,
    source: ReportData,
    quantity: Quantity,
    results: list[Result],
    colour: Any,
    by_state: bool,
) -> None:
    place = np.array([r.frequency_hz for r in results]) / _scale(source)[0]
    if by_state:
        place = np.arange(1.0, len(results) + 1)
    values = [quantity.values(result) for result in results]
    for cut in dict.fromkeys(cut for own in values for cut in own):
        is_second = cut in ("yz", "azimuth")
        axes.plot(
            place,
            np.maximum([own.get(cut, np.nan) for own in values], quantity.floor),
            color=colour,
            linestyle="" if by_state else "--" if is_second else "-",
            marker="" if len(place) > 40 and not by_state else "x" if is_second else "o",
            markersize=4,
            label=cut,
        )
        bars = [
            (x, *ends)
            for x, r in zip(place, results, strict=True)
            if r.uncertainty and not r.uncertainty.interpolated
            if (ends := _ends(r.uncertainty.interval(quantity.name, cut)))
        ]
        if bars:
            at, low, high = np.transpose(bars)
            # An end at no field at all would squeeze the plot.
            low = np.maximum(low, np.maximum(high - _LONGEST_BAR, quantity.floor))
            half = np.maximum(high - low, 0) / 2
            axes.errorbar(at, low + half, half, fmt="none", color=colour, capsize=2, lw=0.8)


def _ends(figure: Interval | AngleInterval | None) -> tuple[float, float] | None:
    if isinstance(figure, AngleInterval):
        return None if figure.withheld else (figure["lower_deg"], figure["upper_deg"])
    return figure.ends_db if figure else None


def _finish(axes: Axes, source: ReportData, quantity: Quantity, by_state: bool) -> None:
    factor, unit = _scale(source)
    limits: dict[float, list[float]] = {}
    for check in source.summary.limits.checks if source.summary.limits else ():
        if (
            check.key.partition("_")[2] == quantity.name.removeprefix("peak_")
            and check.limit is not None
            and not check.figure
        ):
            limits.setdefault(check.limit, []).append(check.frequency_hz / factor)
    for limit, at in limits.items():
        ends = (1, len(source.states)) if by_state else (min(at), max(at))
        axes.plot(ends, (limit, limit), "|-", color=RED, lw=1.1)
    low, high = axes.dataLim.intervaly
    more = max((_PANELS[quantity.name] - (high - low)) / 2, 0.1 * (high - low))
    axes.set(title=f"{quantity.title}, {quantity.unit}", ylim=(low - more, high + more))
    if by_state and len(source.states) <= _MOST_NAMED:
        names = [plain(str(state), 12) for state in source.states]
        axes.set_xticks(range(1, len(names) + 1), names, rotation=25, ha="right", size=8)
    else:
        axes.set_xlabel("Beam state, in order" if by_state else f"Frequency, {unit}")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=by_state, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if low <= quantity.floor:
        ticks = [quantity.floor, *(y for y in axes.get_yticks() if y > quantity.floor + more)]
        ticks = [y for y in ticks if y <= high + more]
        labels = [f"{y:g}".replace("-", "−") for y in ticks]
        axes.set_yticks(ticks, [f"< {labels[0]}", *labels[1:]])
    axes.grid()
    cuts = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if cuts:
        legend = axes.legend(cuts.values(), cuts, fontsize=8, ncols=2, columnspacing=1)
        for handle in filter(None, legend.legend_handles if len(source.states) > 1 else ()):
            handle.set(color=GREY)
