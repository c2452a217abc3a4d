"""TICRA's .grd: a field on a grid, one set for each frequency. A near field has a third component.

GRASP's θ and φ components are those of the direction itself, with θ from 0° to 180°, whatever the
grid. On the z axis, where that leaves φ open, rounding decides which it takes.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.formats.options import ExportOptions, Lack, PatternOptions, ScanOptions
from nfrange.formats.patterns import resampling, ticra
from nfrange.formats.patterns.directions import UNKNOWN_HZ, even_step, make_pattern, rotated
from nfrange.formats.patterns.levels import (
    TICRA_POWER_W,
    caption,
    captioned,
    check_one_grid,
    has_caption,
    stated_frequency_hz,
)
from nfrange.formats.patterns.physical import plausible
from nfrange.formats.scans.field import SIMULATED, Field, block_frequencies, from_field, from_sphere
from nfrange.formats.scans.samples import Samples
from nfrange.formats.suffixes import Holds
from nfrange.formats.text.columns import UNITS, metres_in
from nfrange.formats.text.numbers import Lines, write_fields
from nfrange.physics import SPEED_OF_LIGHT_M_S, BoolArray, ComplexArray, FloatArray
from nfrange.storage.atomic import writing_text

_XY, _THETA_PHI = 3, 7
_SURFACES = {2: "a polar grid on a plane", _XY: "a plane", 8: "a cylinder"}
# By IGRID: the chart, and whether its first coordinate is the file's Y.
_CHARTS = {
    1: (resampling.UV, False),
    4: (resampling.about_y(-1), True),
    5: (resampling.TRUE_VIEW, False),
    6: (resampling.about_x(-1), False),
    9: (resampling.about_y(), True),
    10: (resampling.about_x(), False),
}
_LIST = re.compile(r"^(FREQUENCIES|WAVELENGTHS)\s*\[(\w+)\]:([\s\d.,;E+-]*)", re.I | re.M | re.A)
_AS_GRASP = "Components along theta and phi are those of the direction itself, as GRASP's are"
"""In the header. A grid of nfrange's without this line has unit vectors that run on."""

_REAL = re.compile(r"\d+\.?\d*(?:E[-+]?\d+)?", re.I | re.A)


@dataclass(frozen=True, eq=False)
class _Sets:
    header: str
    icomp: int
    igrid: int
    x: FloatArray
    y: FloatArray
    components: ComplexArray
    """[component, set, Y, X]."""

    present: BoolArray

    @property
    def frequency_hz(self) -> FloatArray:
        count, found = len(self.present), _LIST.search(self.header)
        if not found:
            return np.full(count, stated_frequency_hz(self.header) if count == 1 else UNKNOWN_HZ)
        wavelengths = found[1].upper() == "WAVELENGTHS"
        factor = UNITS["length" if wavelengths else "frequency"].get(found[2].lower(), 0)
        numbers = found[3] if "." in found[3] else re.sub(r"(?<=\d),(?=\d+E)", ".", found[3])
        listed = [float(number) * factor for number in _REAL.findall(numbers)]
        if len(listed) != count or not min(listed) > 0:
            return np.full(count, UNKNOWN_HZ)
        return np.array(
            [float(f"{SPEED_OF_LIGHT_M_S / v if wavelengths else v:.15g}") for v in listed]
        )


def _start(lines: Lines) -> tuple[str, int, int, int, int]:
    """The header, NSET, ICOMP, NCOMP and IGRID."""
    while not lines.take('the line "++++"').startswith("++++"):
        pass
    header = "\n".join(lines.lines[: lines.number - 1])
    if lines.numbers(1, "KTYPE") != [1]:
        raise lines.fault("KTYPE is not 1")
    nset, icomp, ncomp, igrid = lines.numbers(4, "NSET ICOMP NCOMP IGRID")
    count = lines.whole(nset, "NSET")
    check_grid(lines.place, count)
    ticra.check_basis(lines, icomp, ncomp)
    if igrid not in (_THETA_PHI, *_SURFACES, *_CHARTS):
        raise lines.fault(f"IGRID is {igrid:g}, which is no grid of GRASP's")
    return header, count, int(icomp), int(ncomp), int(igrid)


def holds(path: Path) -> Holds:
    *_, ncomp, igrid = _start(Lines(path))
    is_near = igrid in _SURFACES or (ncomp == 3 and _read(path).components[2].any())
    return Holds.SCAN if is_near else Holds.PATTERN


def _read(path: Path) -> _Sets:
    lines = Lines(path)
    header, count, icomp, ncomp, igrid = _start(lines)
    sets = []
    for centre in lines.block(count, 2, "grid centres"):
        start = lines.place
        sets.append(_read_set(lines, centre, count, ncomp))
        check_one_grid(start, all(map(np.array_equal, sets[-1][:2], sets[0][:2])))
    lines.finish()
    components = np.stack([one[2] for one in sets], axis=1)
    return _Sets(header, icomp, igrid, *sets[0][:2], components, np.array([one[3] for one in sets]))


def _read_set(
    lines: Lines, centre: FloatArray, sets: int, ncomp: int
) -> tuple[FloatArray, FloatArray, ComplexArray, BoolArray]:
    """X, Y, the components [component, Y, X], and which points the file has."""
    x_start, y_start, x_end, y_end = lines.numbers(4, "XS YS XE YE")
    columns, rows, limited = lines.numbers(3, "NX NY KLIMIT")
    nx, ny = lines.whole(columns, "NX"), lines.whole(rows, "NY")
    check_grid(lines.place, sets, nx, ny)
    # Rows with limits may be short, but not so short that a small file declares a huge grid.
    lines.expect(max(ny, nx * ny // 20) if limited else nx * ny, "field components")
    components, present = np.zeros((ncomp, ny, nx), complex), np.full((ny, nx), not limited)
    if not limited:
        components[:] = ticra.read_components(lines, nx * ny, ncomp).reshape(ncomp, ny, nx)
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


def read_pattern(path: Path, options: PatternOptions) -> Pattern:
    sets = _read(path)
    if sets.igrid in _SURFACES:
        raise InputError(
            f"{path} holds a near field on {_SURFACES[sets.igrid]}, which no option makes a far "
            "field. Run nfrange transform on it, or export a spherical far-field grid"
        )
    if sets.igrid == _THETA_PHI:
        pattern = _on_theta_phi(sets)
    else:
        chart, is_y_first = _CHARTS[sets.igrid]
        x, y = sets.x[None], sets.y[:, None]
        vectors = _vectors(sets, chart.direction(*((y, x) if is_y_first else (x, y))))
        axes, present = (sets.y, sets.x), sets.present
        if not is_y_first:
            axes, vectors, present = axes[::-1], vectors.swapaxes(2, 3), present.swapaxes(1, 2)
        pattern = resampling.resampled(path, chart, axes, vectors, present, options)
    return replace(
        pattern,
        frequency_hz=sets.frequency_hz,
        provenance={"source_power_w": TICRA_POWER_W},
        warnings=(*pattern.warnings, *ticra.radial_part(path, sets.components)),
        **captioned(
            sets.header, absolute=len(sets.components) == 2 or not sets.components[2].any()
        ),
    )


def _signs(theta_deg: FloatArray) -> FloatArray:
    """[theta, 1]: between GRASP's θ and φ components and those that run on through the poles."""
    theta = theta_deg.round(7)
    is_beyond = (theta % 360 > 180) | ((theta % 180 == 0) & ~np.isin(theta, (0, 180)))
    return np.where(is_beyond, -1.0, 1.0)[:, None]


def _on_theta_phi(sets: _Sets) -> Pattern:
    theta, phi = sets.y.round(7), sets.x
    fields = ticra.from_basis(sets.components[:2], sets.icomp, phi)
    if _AS_GRASP in sets.header:
        fields = fields * _signs(theta)
    elif sets.icomp == ticra.ICOMP["theta-phi"] and not has_caption(sets.header):
        for row in np.flatnonzero(theta % 180 == 0):
            for index in np.flatnonzero(sets.present[:, row].all(axis=1)):
                fields[:, index, row] = ticra.at_pole(fields[:, index, row], theta[row], phi)
        # Another program's unit vectors may run on through the poles, as a Pattern's do.
        choices = [_signs(theta), np.ones((len(theta), 1))]
        one = fields[:, len(sets.present) // 2]
        fields = fields * choices[plausible(theta, phi, [one * signs for signs in choices])[0]]
    return make_pattern(sets.frequency_hz, sets.y, phi, fields, sets.present)


def _vectors(sets: _Sets, directions: FloatArray) -> ComplexArray:
    """The field as [set, xyz, Y, X]."""

    def along(components: ComplexArray, theta: FloatArray, phi: FloatArray) -> ComplexArray:
        _, polar, azimuthal = resampling.unit_vectors(theta, phi)
        e_theta, e_phi = ticra.from_basis(components[:2], sets.icomp, phi)
        return np.asarray(e_theta[:, None] * polar + e_phi[:, None] * azimuthal)

    directions = np.nan_to_num(directions)
    theta, phi = resampling.angles_deg(directions)
    vectors = along(sets.components, theta, phi)
    on_axis = np.hypot(directions[0], directions[1]) < 1e-9
    turns = np.arange(0, 360, 45.0)
    for row, column in np.argwhere(on_axis)[:64]:
        # Of the unit vectors that rounding can give, those are meant which fit the neighbours.
        pairs = [
            vectors[..., row - i, column - j] + vectors[..., row + i, column + j]
            for i, j in ((1, 0), (0, 1))
            if i <= row < len(sets.y) - i and j <= column < len(sets.x) - j
        ]
        own = sets.components[:, :, row, column, None]
        readings = along(own, np.full(8, theta[row, column]), turns)
        between = np.mean(pairs, axis=0) / 2 if pairs else readings[..., 0]
        misfits = np.linalg.norm(readings - between[..., None], axis=1)
        misfits[:, 0] /= 2
        best = np.argmin(misfits, axis=1)
        vectors[..., row, column] = readings[np.arange(len(best)), :, best]
    return vectors


def read_scan(path: Path, options: ScanOptions) -> Samples:
    sets = _read(path)
    if sets.igrid == _THETA_PHI:
        return from_sphere(path, _on_theta_phi(sets), SIMULATED, options)
    if sets.igrid != _XY:
        grid = _SURFACES.get(sets.igrid) or _CHARTS[sets.igrid][0].name
        raise InputError(
            f"{path} holds a near field on {grid} (IGRID {sets.igrid}), which nfrange does not "
            "read. Export an xy grid on a plane, or a theta-phi grid on a sphere"
        )
    frequency, y, x = np.meshgrid(
        block_frequencies(path, sets.frequency_hz, options), sets.y, sets.x, indexing="ij"
    )
    # On a plane, the θ and φ components are those along ρ and φ.
    phi_deg = np.degrees(np.arctan2(y, x)) * (np.hypot(x, y) > 1e-9 * np.abs(sets.x).max())
    vector = np.full((3, *x.shape), np.nan, complex)
    vector[2:][: len(sets.components) - 2] = sets.components[2:]
    vector[:2] = rotated(
        ticra.from_basis(sets.components[:2], sets.icomp, phi_deg), -np.radians(phi_deg)
    )
    metres, notes = _unit(path, sets, options)
    position = np.array([x, y, 0 * x])[:, sets.present] * metres
    field = Field(
        frequency_hz=frequency[sets.present],
        position_m=position,
        vector=vector[:, sets.present],
        where=lambda n: f"{path}, x = {position[0, n]:g}, y = {position[1, n]:g} m",
    )
    return from_field(path, field, {**SIMULATED, "warnings": notes}, options)


def _unit(path: Path, sets: _Sets, options: ScanOptions) -> tuple[float, tuple[Notice, ...]]:
    """Of X and Y, in metres. The file does not state it, and GRASP's default is the metre."""
    if options.length_unit:
        return metres_in(options.length_unit), ()
    step = np.ptp(sets.x) / max(len(sets.x) - 1, 1)
    wavelengths = step * sets.frequency_hz.min() / SPEED_OF_LIGHT_M_S
    text = f"{path.name} does not state the unit of x and y"
    if wavelengths > 3:
        cause = f"In metres its step would be {wavelengths:,.0f} wavelengths"
        raise InputError(Lack("length_unit", f"{text}. {cause}. Give --length-unit"))
    return 1.0, (Notice(Code.FILE_ASSUMPTION, f"{text}, and metres are taken; see --length-unit"),)


def write(pattern: Pattern, path: Path, options: ExportOptions) -> list[str]:
    theta, phi, frequencies = pattern.theta_deg, pattern.phi_deg, pattern.frequency_hz
    even_step(theta, "theta", ".grd")
    even_step(phi, "phi", ".grd")
    icomp = ticra.ICOMP[options.basis or "theta-phi"]
    signs = _signs(theta) if icomp == ticra.ICOMP["theta-phi"] else np.ones(1)
    notes = [caption(pattern), *[_AS_GRASP] * bool(signs.min() < 0)]
    with writing_text(path) as file:
        file.write("VERSION: TICRA-EM-FIELD-V0.1\nField data in grid\n")
        if not np.isnan(frequencies).any():
            file.write("FREQUENCIES [GHz]:\n")
            for start in range(0, len(frequencies), 4):
                file.write(
                    "".join(f"  {f / 1e9:.12E}" for f in frequencies[start : start + 4]) + "\n"
                )
        file.writelines(f"{note}\n" for note in notes)
        file.write(f"++++\n 1\n {len(frequencies)} {icomp} 2 {_THETA_PHI}\n")
        file.write(" 0 0\n" * len(frequencies))
        for index in range(len(frequencies)):
            file.write(ticra.ROW % (phi[0], theta[0], phi[-1], theta[-1]))
            file.write(f"\n {len(phi)} {len(theta)} 0\n")
            write_fields(file, ticra.ROW, signs * ticra.in_basis(pattern, index, icomp))
    return []
