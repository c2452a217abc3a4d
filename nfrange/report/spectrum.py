"""The spectrum of a scan: plane waves, or cylindrical or spherical modes."""

import numpy as np
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from nfrange.analysis.tables import mode_power_tables, plane_waves
from nfrange.data.scan import Scan
from nfrange.physics import amplitude_db, wavenumber
from nfrange.report.figure import BLUE, GREY, Plot, colour_bar, legend_below, panels, show_map
from nfrange.report.source import ReportCase

_FLOOR_DB = -80.0
_LEAST_POINTS = 256


def spectrum(shown: ReportCase) -> Plot | None:
    found = {
        name: table for name, table in shown.pattern.tables.items() if name.startswith("power_by_")
    }
    scan, origin = shown.scan, "of the pattern"
    if scan and scan.is_grid and scan.rules.is_flat:
        return _plane_waves(shown, scan)
    if not found and scan and scan.is_grid and (view := shown.view_before_cleanup()):
        found, origin = mode_power_tables(view), "before any clean-up"
    if not (tables := {name[-1]: table for name, table in found.items()}):
        return None
    figure, grid = panels(shown, shown.label, (1, len(tables)), 2.3, legend_in=0.32)
    for axes, (name, table) in zip(grid, sorted(tables.items(), reverse=True), strict=True):
        order = np.argsort(table[name])
        share_db = 10 * np.log10(np.maximum(table["share"][order], 1e-16))
        edges = np.r_[table[name][order] - 0.5, table[name].max() + 0.5]
        axes.stairs(share_db, edges, baseline=-200, fill=True, color=BLUE, alpha=0.8)
        if scan:
            about_z = table[name].min() < 0
            radius_m = scan.antenna.axial_radius_m if about_z else scan.antenna.radius_m
            for side in (-1, 1) if about_z else (1,):
                ka = side * wavenumber(shown.case.frequency_hz) * radius_m
                axes.axvline(ka, color=GREY, ls="--", lw=1, label="ka, for the antenna's radius a")
        axes.set(xlabel=f"Order {name}", ylabel="Share of the power, dB")
        axes.set_ylim(min(max(share_db.min() - 5, -120), -40), 3)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        axes.grid()
    legend_below(figure)
    return Plot(
        figure,
        f"The modes {origin}. An antenna's own power falls steeply beyond ka. A level floor there "
        "is noise or echoes; no fall at all means that the radius or the sampling is too small.",
    )


def _plane_waves(shown: ReportCase, scan: Scan) -> Plot:
    u, v, waves = plane_waves(scan, _LEAST_POINTS)
    figure, grid = panels(shown, shown.label, (1, len(waves)), 2.8, right_in=1)
    levels = amplitude_db(waves, np.abs(waves).max())
    for axes, level, chi_deg in zip(grid, levels, scan.chi_deg, strict=True):
        image = show_map(axes, level, u, v, floor_db=_FLOOR_DB)
        axes.add_artist(Circle((0, 0), 1, fill=False, color="white", ls="--", lw=1))
        axes.set(title=f"χ = {chi_deg:g}°", xlabel="kx / k", ylabel="ky / k")
    colour_bar(grid[-1], image, "Level relative to the peak, dB")
    return Plot(
        figure,
        "The plane waves in the probe's signal. Only those inside the dashed circle radiate. What "
        "lies outside it is noise, leakage, multiple reflections or the scan's edge; a high level "
        "at the border of the picture means aliasing.",
    )
