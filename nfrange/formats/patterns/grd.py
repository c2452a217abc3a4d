"""TICRA's .grd: a field on a θ/φ or u/v grid, one set for each frequency."""

import math
import re
from pathlib import Path

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.formats.options import ExportOptions, PatternOptions, number_list
from nfrange.formats.patterns import ticra
from nfrange.formats.patterns.directions import UNKNOWN_HZ, even_step, make_pattern, rotated
from nfrange.formats.patterns.levels import TICRA_POWER_W, caption, captioned, check_one_grid
from nfrange.formats.text.columns import UNITS
from nfrange.formats.text.numbers import Lines, write_fields
from nfrange.physics import SPEED_OF_LIGHT_M_S, BoolArray, ComplexArray, FloatArray
from nfrange.storage.atomic import writing_text

_UV, _THETA_PHI = 1, 7
_LIST = re.compile(r"^(FREQUENCIES|WAVELENGTHS)\s*\[(\w+)\]:([\s\d.E+-]*)", re.I | re.M | re.A)
_REAL = re.compile(r"\d+\.?\d*(?:E[-+]?\d+)?", re.I | re.A)


def read(path: Path, options: PatternOptions) -> Pattern:
    lines = Lines(path)
    while not lines.take('the line "++++"').startswith("++++"):
        pass
    header = "\n".join(lines.lines[: lines.number - 1])
    if lines.numbers(1, "KTYPE") != [1]:
        raise lines.fault("KTYPE is not 1")
    nset, icomp, ncomp, igrid = lines.numbers(4, "NSET ICOMP NCOMP IGRID")
    count = lines.whole(nset, "NSET")
    check_grid(lines.place, count)
    ticra.check_basis(lines, icomp, ncomp)
    if igrid not in (_UV, _THETA_PHI):
        raise lines.fault(f"IGRID is {igrid:g}", "Export a theta-phi (7) or uv (1) far-field grid")
    if igrid == _THETA_PHI and not (options.theta_deg is None and options.phi_deg is None):
        raise lines.fault("the grid is in theta and phi already", "Leave out --theta and --phi")
    sets = []
    for centre in lines.block(count, 2, "grid centres"):
        start = lines.place
        sets.append(_read_set(lines, centre, count, int(ncomp)))
        check_one_grid(start, all(map(np.array_equal, sets[-1][:2], sets[0][:2])))
    lines.finish()
    x, y = sets[0][:2]
    components = np.stack([one[2] for one in sets], axis=1)
    valid = np.array([one[3] for one in sets])
    warnings: tuple[str, ...] = ()
    if igrid == _UV:
        if min(len(x), len(y)) < 6 or x[0] == x[-1] or y[0] == y[-1]:
            raise lines.fault("a uv grid needs at least 6 distinct points each way")
        y, x, fields, valid = _from_uv(x, y, components, valid, int(icomp), options)
        warnings = (
            Notice(
                Code.FILE_ASSUMPTION,
                f"{path.name} has a uv grid, and was interpolated to theta and phi",
            ),
        )
    else:
        fields = ticra.from_basis(components, int(icomp), x)
    return make_pattern(
        _frequencies(header, count),
        y,
        x,
        fields,
        valid,
        provenance={"source_power_w": TICRA_POWER_W},
        warnings=warnings,
        **captioned(header, absolute=True),
    )


def _frequencies(header: str, count: int) -> list[float]:
    found = _LIST.search(header)
    if found:
        wavelengths = found[1].upper() == "WAVELENGTHS"
        factor = UNITS["length" if wavelengths else "frequency"].get(found[2].lower(), 0)
        listed = [float(number) * factor for number in _REAL.findall(found[3])]
        if len(listed) == count and min(listed) > 0:
            return [float(f"{SPEED_OF_LIGHT_M_S / v if wavelengths else v:.15g}") for v in listed]
    return [UNKNOWN_HZ] * count


def _read_set(
    lines: Lines, centre: FloatArray, sets: int, ncomp: int
) -> tuple[FloatArray, FloatArray, ComplexArray, BoolArray]:
    """X, Y, the components [2, Y, X], and which points the file has."""
    x_start, y_start, x_end, y_end = lines.numbers(4, "XS YS XE YE")
    columns, rows, limited = lines.numbers(3, "NX NY KLIMIT")
    nx, ny = lines.whole(columns, "NX"), lines.whole(rows, "NY")
    check_grid(lines.place, sets, nx, ny)
    # Rows with limits may be short, but not so short that a small file declares a huge grid.
    lines.expect(max(ny, nx * ny // 20) if limited else nx * ny, "field components")
    components, present = np.zeros((2, ny, nx), complex), np.full((ny, nx), not limited)
    if not limited:
        components[:] = ticra.read_components(lines, nx * ny, ncomp).reshape(2, ny, nx)
    for row in range(ny if limited else 0):
        first, count = (lines.whole(n, "a row's limit", 0) for n in lines.numbers(2, "IS IN"))
        if count and not 1 <= first <= nx - count + 1:
            raise lines.fault(f"{count} points from column {first} do not fit in {nx} columns")
        components[:, row, first - 1 : first - 1 + count] = ticra.read_components(
            lines, count, ncomp
        )
        present[row, first - 1 : first - 1 + count] = True
    x, x_step = np.linspace(x_start, x_end, nx, retstep=True)
    y, y_step = np.linspace(y_start, y_end, ny, retstep=True)
    x_shift, y_shift = np.nan_to_num([x_step, y_step]) * centre
    return x + x_shift, y + y_shift, components, present


def _from_uv(
    u: FloatArray,
    v: FloatArray,
    components: ComplexArray,
    present: BoolArray,
    icomp: int,
    options: PatternOptions,
) -> tuple[FloatArray, FloatArray, ComplexArray, BoolArray]:
    """θ, φ, the fields and their validity, by quintic splines. They are zero off the grid."""
    from scipy.ndimage import map_coordinates

    radius = np.hypot(u, v[:, None])
    if icomp == ticra.ICOMP["theta-phi"]:  # These jump at the pole; Ludwig's components do not.
        components = rotated(components, -np.arctan2(v[:, None], u))
        icomp = ticra.ICOMP["ludwig3"]
    reach_deg = math.degrees(math.asin(min(radius.max(), 1)))
    theta = np.linspace(0, reach_deg, max(len(u), len(v)))
    phi = np.linspace(0, 360, 360, endpoint=False)
    theta = theta if options.theta_deg is None else number_list("theta_deg", options.theta_deg)
    phi = phi if options.phi_deg is None else number_list("phi_deg", options.phi_deg)
    check_grid("The output grid", len(present), len(theta), len(phi))
    along = np.sin(np.radians(theta))[:, None] * np.exp(1j * np.radians(phi))
    at = [(along.imag - v[0]) / (v[1] - v[0]), (along.real - u[0]) / (u[1] - u[0])]
    inside = (present & (radius <= 1)).astype(float)
    valid = np.array([map_coordinates(one, at, order=1, mode="grid-constant") for one in inside])
    valid = (valid > 1 - 1e-6) & (np.cos(np.radians(theta)) >= 0)[:, None]
    resampled = [
        [map_coordinates(one, at, order=5, mode="mirror") for one in part] for part in components
    ]
    return theta, phi, ticra.from_basis(np.array(resampled) * valid, icomp, phi), valid


def write(pattern: Pattern, path: Path, options: ExportOptions) -> list[str]:
    theta, phi, frequencies = pattern.theta_deg, pattern.phi_deg, pattern.frequency_hz
    even_step(theta, "theta", ".grd")
    even_step(phi, "phi", ".grd")
    icomp = ticra.ICOMP[options.basis or "theta-phi"]
    with writing_text(path) as file:
        file.write("VERSION: TICRA-EM-FIELD-V0.1\nField data in grid\n")
        if not np.isnan(frequencies).any():
            file.write("FREQUENCIES [GHz]:\n")
            for start in range(0, len(frequencies), 4):
                file.write(
                    "".join(f"  {f / 1e9:.12E}" for f in frequencies[start : start + 4]) + "\n"
                )
        file.write(f"{caption(pattern)}\n++++\n 1\n {len(frequencies)} {icomp} 2 {_THETA_PHI}\n")
        file.write(" 0 0\n" * len(frequencies))
        for index in range(len(frequencies)):
            file.write(ticra.ROW % (phi[0], theta[0], phi[-1], theta[-1]))
            file.write(f"\n {len(phi)} {len(theta)} 0\n")
            write_fields(file, ticra.ROW, ticra.in_basis(pattern, index, icomp))
    return []
