"""The plots of measured cuts and of flip tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nfrange.physics import ComplexArray, FloatArray, amplitude_db
from nfrange.report.figure import BLUE, GREY, ORANGE, RED, Plot, legend_below, plain, styled

_SHOWN_DB = 70


@dataclass(frozen=True, eq=False)
class Traces:
    """One row of a plot: the level and the phase of one or two traces."""

    title: str
    along: str
    position: FloatArray
    level: str
    values: Mapping[str, ComplexArray]
    mark: str = ""


def save_traces(path: Path, name: str, rows: Sequence[Traces], simulated: bool) -> None:
    with styled():
        height_in = 0.9 + 2.7 * len(rows)
        figure = Figure((9, height_in), 130)
        margins = {"top": 1 - 0.65 / height_in, "bottom": 0.85 / height_in, "hspace": 0.45}
        margins |= {"left": 0.08, "right": 0.98, "wspace": 0.22}
        grid = figure.subplots(
            len(rows), 2, squeeze=False, width_ratios=(3, 2), gridspec_kw=margins
        )
        for row, (level, phase) in zip(rows, grid, strict=True):
            top_db = max(amplitude_db(values).max() for values in row.values.values())
            for (label, values), colour in zip(row.values.items(), (BLUE, ORANGE), strict=False):
                level_db = amplitude_db(values)
                level.plot(row.position, level_db, color=colour, label=label)
                phase_deg = np.where(level_db > top_db - _SHOWN_DB, np.angle(values, True), np.nan)
                phase.plot(row.position, phase_deg, ".", color=colour, markersize=3)
            level.set(ylabel=row.level, ylim=(top_db - _SHOWN_DB, top_db + 5))
            level.set_title(plain(row.title, 80), loc="left")
            phase.set(ylabel="Phase, deg", ylim=(-185, 185), yticks=range(-180, 181, 90))
            phase.set_title(row.mark, loc="right", color=RED, weight="bold")
            for axes in (level, phase):
                axes.set(xlabel=row.along, xlim=row.position[[0, -1]])
                axes.grid(True)
        top = 1 - 0.08 / height_in
        figure.text(0.01, top, plain(name, 80), va="top", color=GREY)
        figure.text(
            0.99, top, "SIMULATED" * simulated, ha="right", va="top", color=RED, weight="bold"
        )
        legend_below(figure)
        Plot(figure, "").save(path)
