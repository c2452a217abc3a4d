"""Plots that one trade or another needs: coverage, masks in dBi, and an array's elements."""

from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection
from scipy.spatial import KDTree

from nfrange.analysis.gain_mask import TrueCut, mask_levels
from nfrange.report.figure import BLUE, ORANGE, RED, Plot, legend_below, panels
from nfrange.report.source import ReportCase
from nfrange.report.trades import place_text

_MOST_MASKS = 6
_WORST_SHOWN_DB = 20.0


def coverage(shown: ReportCase) -> Plot | None:
    result = shown.result
    if not (lists := result.against_angle):
        return None
    figure, grid = panels(shown, f"{shown.label}; {result.hand}-hand", (1, 3), 2.2, gap_in=0.6)
    angle, level = lists.angle_deg, "Gain" if shown.pattern.absolute else "Directivity"
    grid[0].plot(angle, np.minimum(lists.axial_ratio_db, _WORST_SHOWN_DB), ".-", color=BLUE)
    grid[0].set(title="Worst axial ratio, dB", ylim=(0, max(grid[0].get_ylim()[1], 1)))
    for axes, title, ends, least in (
        (grid[1], f"{level}, dBic", np.array([lists.least_dbic, lists.most_dbic]), 1.0),
        (grid[2], "Phase, mm", 1e3 * np.array([lists.least_phase_m, lists.most_phase_m]), 0.1),
    ):
        axes.fill_between(angle, *ends, color=BLUE, alpha=0.25, lw=0)
        axes.plot(angle, ends.T, color=BLUE)
        more = max((least - np.ptp(ends)) / 2, 0.1 * np.ptp(ends))
        axes.set(title=title, ylim=(ends.min() - more, ends.max() + more))
    for axes in grid:
        axes.set(xlabel="Angle from the axis, deg", xmargin=0)
        axes.grid()
    caption = (
        "Each band spans a whole cone about the antenna's axis. The phase is a length, about the "
        f"phase centre at {place_text(result.coverage_phase_centre_m or ())}."
    )
    if max(lists.axial_ratio_db) > _WORST_SHOWN_DB:
        caption += f" An axial ratio above {_WORST_SHOWN_DB:g} dB is drawn at that level."
    return Plot(figure, caption)


def gain_masks(shown: ReportCase) -> Plot | None:
    checks = [one for one in shown.result.checks if "component" in one][:_MOST_MASKS]
    if not checks or not shown.beam.field:
        return None
    shape = -(-len(checks) // 2), min(len(checks), 2)
    figure, grid = panels(shown, shown.label, shape, 2.6, legend_in=0.32)
    for axes in grid[len(checks) :]:
        axes.remove()
    for axes, check in zip(grid, checks, strict=False):
        held = "phi" if "phi_deg" in check else "theta"
        cut = TrueCut(shown.beam, held, check[f"{held}_deg"], check["component"] == "cross")
        reach_deg = min(1.1 * max(abs(angle) for angle, _ in check.points), 180)
        angle = np.linspace(
            -reach_deg, reach_deg, 1 + 2 * round(reach_deg / shown.beam.step_deg + 50)
        )
        level, valid, _ = cut.levels(angle)
        ceiling = mask_levels(check.points, angle, check["scale"] == "log")
        style: dict[str, Any] = {"color": ORANGE if cut.is_cross else BLUE}
        label = f"{check['component'].capitalize()}-polar"
        axes.plot(angle, np.where(valid, level, np.nan), label=label, **style)
        axes.plot(angle, ceiling, color=RED, linewidth=1.1, label="Mask")
        if not valid.all():
            shade: dict[str, Any] = {"color": "0.9", "lw": 0, "label": "Outside the valid region"}
            axes.fill_between(angle, -300, 300, where=~valid, zorder=0, **shade)
        fixed, along = ("φ", "θ") if held == "phi" else ("θ", "φ")
        levels = [level for _, level in check.points]
        axes.set(
            title=f"{check.key} at {fixed} = {cut.held_deg:g}°: {check.verdict}",
            xlabel=f"{along}, deg",
            ylabel=f"{'Gain' if shown.pattern.absolute else 'Directivity'}, dBi",
            ylim=(min(levels) - 20, max(*levels, cut.peak_dbi) + 3),
            xmargin=0,
        )
        axes.grid()
    legend_below(figure)
    return Plot(figure, "The angles are those of the pattern's frame, and not from the peak.")


def elements(shown: ReportCase) -> Plot | None:
    if not (table := shown.pattern.tables.get("elements")):
        return None
    places = {name: 1e3 * table[f"{name}_m"] for name in "xyz"}
    across, up = sorted(sorted(places, key=lambda name: -np.ptp(places[name]))[:2])
    at, dead = np.column_stack([places[across], places[up]]), table["dead"].astype(bool)
    size = float(np.median(np.asarray(KDTree(at).query(at, 2)[0])[:, 1])) if len(at) > 1 else 0
    size = size or 1.0
    views = [("amplitude_db", "Amplitude, dB", 3.0), ("phase_deg", "Phase, deg", 10.0)]
    if "correction_db" in table:
        views += [
            ("correction_db", "Correction, dB", 0.5),
            ("correction_deg", "Correction, deg", 3),
        ]
    figure, grid = panels(
        shown, shown.label, (len(views) // 2, 2), 2.8, right_in=0.9, gap_in=1.5, legend_in=0.2
    )
    for axes, (key, title, least) in zip(grid, views, strict=True):
        values = table[key]
        reach = max(float(np.abs(values[~dead]).max(initial=0)), least)
        discs = EllipseCollection(
            *np.array([[0.9 * size], [0.9 * size], [0]]),
            units="xy",
            offsets=at,
            offset_transform=axes.transData,
            array=np.ma.masked_where(dead, values),
            cmap="viridis" if key == "amplitude_db" else "twilight" if reach > 90 else "coolwarm",
            clim=(-reach, 0)
            if key == "amplitude_db"
            else np.array([-1, 1]) * (180 if reach > 90 else reach),
        )
        axes.add_collection(discs)
        if dead.any():
            axes.plot(*at[dead].T, "x", color=RED, label="Dead")
        low, high = at.min(axis=0) - size, at.max(axis=0) + size
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", title=title)
        axes.set(xlabel=f"{across}, mm", ylabel=f"{up}, mm")
        figure.colorbar(discs, axes.inset_axes((1.03, 0, 0.04, 1)))
    legend_below(figure)
    caption = "Amplitudes are relative to the strongest element, and phases to the mean."
    if "correction_db" in table:
        caption += " Add each correction to its element's setting."
    return Plot(figure, caption)
