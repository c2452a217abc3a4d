"""The spectrum of a scan: plane waves, or cylindrical or spherical modes."""

import numpy as np
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from nfrange.data.pattern import Table
from nfrange.data.scan import Scan
from nfrange.physics import wavelength_m, wavenumber
from nfrange.probes import as_probe, is_builtin
from nfrange.report.beam import level_db
from nfrange.report.figure import BLUE, GREY, Plot, colour_bar, legend_below, panels, show_map
from nfrange.report.source import Sheet

_FLOOR_DB = -80.0
_LEAST_POINTS = 256


def spectrum(sheet: Sheet) -> Plot | None:
    tables = {name[-1]: table for name, table in sheet.pattern.tables.items() if "power" in name}
    scan = sheet.scan
    if scan and scan.geometry == "planar":
        return _plane_waves(sheet, scan)
    origin = "of the pattern"
    if not tables and scan:
        tables, origin = _shares(scan, sheet.source.summary.get("probe")), "before any clean-up"
    if not tables:
        return None
    figure, grid = panels(sheet, sheet.label, (1, len(tables)), 2.3, legend_in=0.32)
    for axes, (name, table) in zip(grid, sorted(tables.items(), reverse=True), strict=True):
        order = np.argsort(table[name])
        share_db = 10 * np.log10(np.maximum(table["share"][order], 1e-16))
        edges = np.r_[table[name][order] - 0.5, table[name].max() + 0.5]
        axes.stairs(share_db, edges, baseline=-200, fill=True, color=BLUE, alpha=0.8)
        if scan:
            about_z = table[name].min() < 0
            radius_m = scan.antenna.axial_radius_m if about_z else scan.antenna.radius_m
            for side in (-1, 1) if about_z else (1,):
                ka = side * wavenumber(sheet.frequency_hz) * radius_m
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


def _shares(scan: Scan, probe_name: str | None) -> dict[str, Table]:
    """Empty if the pattern was made with a probe file that the scan does not hold."""
    from nfrange.transforms import cylindrical, spherical

    given = probe_name if probe_name and is_builtin(probe_name) else scan.probe
    if given is None or (probe_name or "") not in ("", (probe := as_probe(given)).name):
        return {}
    if scan.geometry == "cylindrical":
        (field,) = cylindrical.far_fields(scan, probe)
        assert isinstance(field, cylindrical.CylindricalFarField)
        found = {"n": (field.n, field.power_by_mode())}
    else:
        modes = spherical.far_fields(scan, probe)[0].modes
        by_n = modes.power_by_n()[1:]
        found = {"n": (1 + np.arange(len(by_n)), by_n), "m": (modes.m, modes.power_by_m())}
    return {
        name: {name: order, "share": power / (power.sum() or 1)}
        for name, (order, power) in found.items()
    }


def _plane_waves(sheet: Sheet, scan: Scan) -> Plot:
    shape = [max(_LEAST_POINTS, len(axis)) for axis in scan.axes.values()]
    # With time as exp(+jωt) a wave goes as exp(−jk·r), so the inverse transform finds it at +k.
    waves = np.fft.fftshift(np.fft.ifft2(scan.values[0], shape), (1, 2))
    u, v = (
        np.fft.fftshift(np.fft.fftfreq(count, axis[1] - axis[0])) * wavelength_m(sheet.frequency_hz)
        for count, axis in zip(shape, scan.axes.values(), strict=True)
    )
    figure, grid = panels(sheet, sheet.label, (1, len(waves)), 2.8, right_in=1)
    levels = level_db(waves, np.abs(waves).max())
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
