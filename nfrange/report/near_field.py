"""Plots of the scan itself: its samples, the field and currents at the antenna, and drift."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from nfrange.analysis.aperture import Hologram
from nfrange.analysis.currents import Face, faces_of
from nfrange.analysis.sample_map import SampleMap
from nfrange.data.frequencies import nearest_frequency
from nfrange.data.scan import Scan
from nfrange.physics import ComplexArray, FloatArray, amplitude_db
from nfrange.report.figure import (
    BLUE,
    FLOOR_DB,
    GREY,
    Plot,
    colour_bar,
    legend_below,
    panels,
    show_dots,
    show_map,
)
from nfrange.report.source import ReportCase
from nfrange.units import format_frequency

_SYMBOLS = {"theta": "θ", "phi": "φ"}
_APERTURE_FLOOR_DB = -30.0
_CURRENT_FLOOR_DB = -40.0
# A face that is longer than this for its width is not drawn to scale.
_SLENDER = 3
_NEPER_DB = 20 / np.log(10)


def _amplitude_and_phase(
    pair: list[Axes],
    field: ComplexArray,
    peak: float,
    places: dict[str, FloatArray],
    subject: str,
    floor_db: float = FLOOR_DB,
) -> None:
    """field[across, up], with the two axes' values by their labels; or all three by sample."""
    across, up = places
    level = amplitude_db(field, peak)
    phase = np.where(level > floor_db, np.angle(field, deg=True), np.nan)
    equal = all(label.endswith("mm") for label in places)
    for axes, drawn, name in zip(pair, (level, phase), ("Amplitude", "Phase"), strict=True):
        is_phase = drawn is phase
        image = (show_map if field.ndim > 1 else show_dots)(
            axes,
            drawn,
            places[across],
            places[up],
            is_phase=is_phase,
            floor_db=floor_db,
            equal=equal,
        )
        axes.set(title=f"{name}{subject}", xlabel=across, ylabel=up)
        axes.set_facecolor("0.55")  # no phase has this colour
        colour_bar(axes, image, "deg" if is_phase else "dB")
        if across.endswith("deg"):
            axes.xaxis.set_major_locator(MultipleLocator(90))
        if up.endswith("deg"):
            axes.yaxis.set_major_locator(MultipleLocator(30))
            axes.invert_yaxis()


def samples(shown: ReportCase) -> Plot | None:
    if (scan := shown.scan) is None:
        return None
    if not scan.is_grid:
        return _scattered(shown, scan)
    values, places = scan.values[0], _labelled(scan.axes)
    if (
        scan.rules.axes[1].kind == "turn"
    ):  # φ runs across the page, with an antenna that faces +x mid-way
        count = values.shape[2] // 2
        values = np.roll(values, count, axis=2).swapaxes(1, 2)
        phi = np.roll(places.pop("φ, deg"), count) - 360 * (np.arange(values.shape[1]) < count)
        places = {"φ, deg": phi, **places}
    peak = float(np.abs(values).max())
    figure, grid = panels(shown, shown.label, (len(values), 2), 2.35, right_in=0.95, gap_in=1.6)
    for row, (chi_deg, field) in enumerate(zip(scan.chi_deg, values, strict=True)):
        _amplitude_and_phase(
            grid[2 * row : 2 * row + 2], field, peak, places, f", χ = {chi_deg:g}°"
        )
    return Plot(figure, _caption("at each of its rotations χ", peak))


def _scattered(shown: ReportCase, scan: Scan) -> Plot:
    flat, checks = SampleMap.of(scan), scan.points.is_check
    places, peak = _labelled(flat.places), float(np.abs(flat.values).max())
    if "φ, deg" in places:
        places = {"φ, deg": places.pop("φ, deg"), **places}
    figure, grid = panels(shown, shown.label, (len(flat.groups), 2), 2.8, right_in=0.95, gap_in=1.6)
    for row, (name, own) in enumerate(flat.groups.items()):
        at = {label: place[own] for label, place in places.items()}
        _amplitude_and_phase(grid[2 * row : 2 * row + 2], flat.values[own], peak, at, f", {name}")
        rings = (place[own & checks] for place in places.values())
        grid[2 * row].plot(*rings, "o", ms=6, mfc="none", mec="white", mew=0.7)
    where = "by direction" if "θ, deg" in places else "where they were taken"
    ringed = " White rings mark the check points, which the fit does not use." * bool(checks.any())
    return Plot(figure, _caption(f"in its {len(checks):,} samples, drawn {where}", peak) + ringed)


def _labelled(places: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
    """Gives places by a key such as `x_m` their labels, and lengths in millimetres."""
    found = {}
    for key, at in places.items():
        name, unit = key.split("_")
        factor, unit = (1e3, "mm") if unit == "m" else (1, unit)
        found[f"{_SYMBOLS.get(name, name)}, {unit}"] = at * factor
    return found


def _caption(where: str, peak: float) -> str:
    strongest = f" 0 dB is the strongest sample, {20 * np.log10(peak):.1f} dB." if peak else ""
    return (
        f"The probe's signal {where}, before probe correction or clean-up.{strongest} The phase "
        f"is left grey below {FLOOR_DB:g} dB."
    )


def aperture(shown: ReportCase) -> Plot | None:
    table = shown.pattern.tables.get("aperture")
    if not table or not len(table["x_m"]):
        return None
    image = Hologram.of(table)
    figure, grid = panels(shown, shown.label, (1, 2), 2.8, right_in=0.95, gap_in=1.6)
    places = {f"{name}, mm": line * 1e3 for name, line in image.places_m.items()}
    _amplitude_and_phase(
        grid, image.field, 1, places, f" of E{image.component}", _APERTURE_FLOOR_DB
    )
    return Plot(
        figure,
        f"The far field projected back to {image.normal} = {image.level_m * 1e3:g} mm: the "
        "stronger component in that plane, relative to its greatest value. No detail under half a "
        "wavelength is resolved.",
    )


def currents(shown: ReportCase) -> Plot | None:
    table = shown.pattern.tables.get("currents")
    if not table or not len(table["x_m"]):
        return None
    faces = faces_of(table)
    peak = max(float(face.size.max()) for face in faces)
    main = max(faces, key=lambda face: (not face.is_fixture, float(np.linalg.norm(face.size))))
    shape = 1 + -(-len(faces) // 3), 3
    figure, grid = panels(shown, shown.label, shape, 1.9, right_in=0.95, gap_in=1.0)
    for axes in (grid[1], *grid[3 + len(faces) :]):
        axes.remove()
    for number, (axes, face) in enumerate(zip(grid[3:], faces, strict=False)):
        image = _show_face(axes, face, amplitude_db(face.size, peak), "")
        if number % 3 == 2:
            colour_bar(axes, image, "dB")
    # The first row has two wider panels.
    for axes, left in ((grid[0], 0.085), (grid[2], 0.585)):
        axes.set_position((left, axes.get_position().y0, 0.31, axes.get_position().height))
    strongest = main.electric[np.abs(main.electric).argmax()] or 1
    level = amplitude_db(main.electric / strongest)
    phase = np.where(level > _APERTURE_FLOOR_DB, np.angle(main.electric / strongest, True), np.nan)
    subject = f": J{main.component}"
    colour_bar(grid[0], _show_face(grid[0], main, level, f"{subject}, amplitude"), "dB")
    colour_bar(grid[2], _show_face(grid[2], main, phase, f"{subject}, phase", is_phase=True), "deg")
    left_out = " The fixture's currents are left out of the pattern." * faces[-1].is_fixture
    return Plot(
        figure,
        "The equivalent currents that were fitted to the samples, in the scan's own frame. The "
        "first row has the main electric current on the strongest face, relative to its greatest "
        "value. Below, each face has its electric and magnetic currents together, on one scale. "
        "They show where the field leaves the box, and are not the currents in the metal. A "
        f"slender face is not drawn to scale.{left_out}",
    )


def _show_face(
    axes: Axes, face: Face, values: FloatArray, subject: str, *, is_phase: bool = False
) -> Any:
    places = _labelled(face.places)
    (across, columns), (up, rows) = (
        np.unique(np.round(at, 6), return_inverse=True) for at in places.values()
    )
    spans = np.ptp(across), np.ptp(up)
    is_flat = all(label.endswith("mm") for label in places)
    how: dict[str, Any] = {
        "is_phase": is_phase,
        "floor_db": _CURRENT_FLOOR_DB,
        "equal": is_flat and max(spans) <= _SLENDER * min(spans),
    }
    if len(across) * len(up) == len(values) and min(len(across), len(up)) > 1:
        cells = np.empty((len(across), len(up)))
        cells[columns, rows] = values
        image = show_map(axes, cells, across, up, **how)
    else:
        image = show_dots(axes, values, across[columns], up[rows], **how)
    xlabel, ylabel = places
    title = f"{'Fixture, ' * face.is_fixture}{face.name}{subject}"
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel, facecolor="0.55")
    return image


def drift(shown: ReportCase) -> Plot | None:
    record = shown.source.record
    if not (record and record.drift and len(record.drift.time_s) > 1):
        return None
    index = nearest_frequency(record.frequency_hz, shown.case.frequency_hz)
    logs, time_s = record.drift.log_gain(), record.drift.time_s
    unit, time = ("h", time_s / 3600) if time_s[-1] > 10_800 else ("min", time_s / 60)
    scatter = np.abs(record.drift.noise[:, index] / record.drift.values[:, index]) / np.sqrt(2)
    figure, grid = panels(shown, "reference point", (1, 2), 2.0, left_in=0.85, legend_in=0.32)
    parts = (
        ("Amplitude, dB", logs.real, _NEPER_DB, 0.01),
        ("Phase, deg", logs.imag, 180 / np.pi, 0.1),
    )
    spans = []
    for axes, (label, part, factor, least) in zip(grid, parts, strict=True):
        change = part * factor
        if change.shape[1] > 1:
            ends = change.min(axis=1), change.max(axis=1)
            axes.fill_between(time, *ends, color=GREY, alpha=0.2, lw=0, label="All frequencies")
        own = f"{format_frequency(shown.case.frequency_hz)}, with the noise of one reading (1σ)"
        axes.errorbar(time, change[:, index], scatter * factor, fmt=".-", color=BLUE, label=own)
        low, high = axes.get_ylim()
        axes.set(xlabel=f"Time, {unit}", ylabel=label, ylim=(min(low, -least), max(high, least)))
        axes.grid()
        spans.append(np.ptp(change, axis=0).max())
    legend_below(figure)
    return Plot(
        figure,
        f"{len(time)} readings of the reference point, relative to the first. They span at most "
        f"{spans[0]:.3f} dB and {spans[1]:.2f}°. The samples were corrected for this.",
    )
