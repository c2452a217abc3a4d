"""Plots of the far field: the cuts through the peak, and maps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nfrange.analysis.beam import Beam
from nfrange.analysis.gain_mask import mask_levels
from nfrange.budget.combine import COVERAGE
from nfrange.physics import FloatArray, amplitude_db
from nfrange.report.figure import (
    BLUE,
    FLOOR_DB,
    ORANGE,
    RED,
    Plot,
    colour_bar,
    legend_below,
    panels,
    show_map,
)
from nfrange.report.source import ReportCase

_NARROW_DEG = 5.0
_MAP_POINTS = 201
_ANGLE_STEPS = [1, 1.5, 3, 6, 10]
_LEVEL = "Level relative to the peak, dB"


def _widths_deg(shown: ReportCase) -> list[float]:
    widths = shown.result.beamwidth_deg or {}
    return [widths.get(name) or 360.0 for name in shown.beam.cuts.names]


def _subject(shown: ReportCase) -> str:
    return f"{shown.label}; co-polar is {shown.beam.polarisation}"


def cuts(shown: ReportCase) -> Plot:
    beam, widths_deg = shown.beam, _widths_deg(shown)
    rows = 2 if beam.field and min(widths_deg) < _NARROW_DEG else 1
    count = len(beam.traces)
    figure, grid = panels(
        shown, _subject(shown), (rows, count), 3.0 if rows == 1 else 2.4, gap_in=0.5, legend_in=0.32
    )
    for number, axes in enumerate(grid):
        is_close, cut = divmod(number, count)
        _draw_cut(axes, shown, cut)
        if is_close:
            reach_deg = min(6 * widths_deg[cut], 90)
            axes.set(xlim=(-reach_deg, reach_deg), title=f"{axes.get_title()}, near the peak")
        axes.set_ylabel("" if cut else _LEVEL)
    legend_below(figure)

    peak = beam.cuts.peak
    caption = f"Co-polar is {beam.polarisation}. "
    if beam.field:
        caption += (
            f"The cuts cross at the peak, θ = {peak.theta_deg:.2f}°, φ = {peak.phi_deg:.2f}°."
        )
    else:
        caption += (
            "The pattern's grid cannot be interpolated through the peak, so these are its own "
            "samples, relative to the strongest."
        )
    if (error_db := amplitude_db(beam.error)) > -50:
        caption += f" Interpolation on this grid may be off by up to {error_db:.0f} dB of the peak."
    if beam.field and beam.cuts.sideways:
        caption += " Their angles rise with θ and with φ."
    if not all(trace.valid.all() for trace in beam.traces):
        caption += " The scan does not determine the grey directions."
    if not shown.uncertainty:
        caption += " No uncertainty was assessed here, so there is no error band."
    return Plot(figure, caption)


def _draw_cut(axes: Axes, shown: ReportCase, cut: int) -> None:
    beam, trace = shown.beam, shown.beam.traces[cut]
    angle_deg, name = trace.angle_deg, beam.cuts.names[cut]
    marker = "." if len(angle_deg) < 100 else ""
    floor_db = FLOOR_DB
    is_low = all(beam.along(one)[1].max() < FLOOR_DB for one in beam.traces)
    cross = f"Cross-polar (below −{-FLOOR_DB:g} dB)" if is_low else "Cross-polar"
    lines = [("Co-polar", BLUE, "-"), (cross, ORANGE, "--")][: 1 + beam.has_cross]
    for level, (label, colour, style) in zip(beam.along(trace), lines, strict=False):
        line: dict[str, Any] = {"color": colour, "linestyle": style, "marker": marker}
        axes.plot(angle_deg, np.where(trace.valid, level, np.nan), label=label, **line)
        axes.plot(angle_deg, level, alpha=0.35, linewidth=0.9, **line)
    if (
        beam.field
        and (own := shown.uncertainty)
        and (band := own.band(name)) is not None
        and band.size
    ):
        label = f"{COVERAGE:.0%} interval, total power" + f" ({own.caveat})" * bool(own.caveat)
        axes.fill_between(band[0], band[2], band[3], color=BLUE, alpha=0.25, lw=0, label=label)
    for mask in shown.result.checks:
        if beam.field and mask.cut == name:
            ceiling = mask_levels(mask.points, angle_deg)
            axes.plot(angle_deg, ceiling, color=RED, linewidth=1.1, label="Mask")
            floor_db = min(floor_db, min(level for _, level in mask.points) - 10)
    if not trace.valid.all():
        shade: dict[str, Any] = {
            "color": "0.9",
            "lw": 0,
            "zorder": 0,
            "label": "Outside the valid region",
        }
        axes.fill_between(angle_deg, -300, 10, where=~trace.valid, **shade)
    axes.set(xlabel=trace.label, title=trace.title, ylim=(floor_db, 3), xmargin=0)
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=_ANGLE_STEPS))
    axes.grid()


def maps(shown: ReportCase) -> Plot | None:
    beam = shown.beam
    if not beam.field:
        return None
    geometry = shown.source.geometry
    is_flat = beam.cuts.sideways and not (geometry and geometry.is_flat)
    across, up, theta, phi = (_unrolled if is_flat else _about_pole)(beam, _widths_deg(shown))
    fields, valid, held = beam.for_map(theta, phi)
    levels = np.where(held, beam.levels(fields, theta, phi), np.nan)[: 1 + beam.has_cross]
    radius = "θ" if beam.cuts.peak.theta_deg <= 90 else "(180° − θ)"
    labels = ("φ", "θ") if is_flat else (f"{radius} cos φ", f"{radius} sin φ")

    figure, grid = panels(
        shown, _subject(shown), (1, len(levels)), 2.7 if is_flat else 3.2, right_in=1
    )
    for axes, level, title in zip(grid, levels, ("Co-polar", "Cross-polar"), strict=False):
        image = show_map(axes, level, across, up, equal=not is_flat)
        veil = np.full((*valid.T.shape, 4), 0.9)
        veil[..., 3] = 0.7 * (held & ~valid).T
        axes.imshow(veil, extent=image.get_extent(), aspect=axes.get_aspect())
        axes.set(title=title, xlabel=f"{labels[0]}, deg", ylabel=f"{labels[1]}, deg")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(7, steps=_ANGLE_STEPS))
        if is_flat:
            axes.invert_yaxis()
    colour_bar(grid[-1], image, _LEVEL)
    caption = "" if is_flat else f"The distance from the origin is {radius}, and the bearing is φ. "
    caption += "Both maps have one scale." if len(levels) > 1 else ""
    if (held & ~valid).any():
        caption += " The pale directions are outside the valid region."
    return Plot(figure, caption)


def _window(centre: float, width_deg: float, low: float, high: float) -> FloatArray:
    """All from `low` to `high`, or as much about a narrow beam as the points resolve."""
    reach = 20 * width_deg
    return np.linspace(max(low, centre - reach), min(high, centre + reach), _MAP_POINTS)


def _unrolled(beam: Beam, widths_deg: list[float]) -> tuple[FloatArray, ...]:
    peak = beam.cuts.peak
    middle = 90 * round(peak.phi_deg / 90) % 360
    turned = middle + (peak.phi_deg - middle + 180) % 360 - 180
    across = _window(turned, widths_deg[1], middle - 180, middle + 180)
    up = _window(peak.theta_deg, widths_deg[0], 0, 180)
    return across, up, *np.meshgrid(up, across)


def _about_pole(beam: Beam, widths_deg: list[float]) -> tuple[FloatArray, ...]:
    """The azimuthal equidistant projection about the pole nearer the beam."""
    peak, theta = beam.cuts.peak, beam.theta_ends_deg
    pole = 0 if peak.theta_deg <= 90 else 180
    edge = float(np.abs(theta - pole).max())
    centre = abs(peak.theta_deg - pole) * np.exp(1j * np.radians(peak.phi_deg))
    across, up = (_window(c, max(widths_deg), -edge, edge) for c in (centre.real, centre.imag))
    place = across[:, None] + 1j * up
    away = np.abs(place)
    return across, up, 180 - away if pole else away, np.angle(place, deg=True)
