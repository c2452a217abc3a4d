"""HFSS's near fields: the calculator's .fld and the .nfd. Time is taken as exp(+jωt).

Both list x, y and z, then the real and the imaginary part of three components.
"""

import re
from pathlib import Path

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.steps import IndexArray
from nfrange.errors import InputError
from nfrange.formats.options import Lack, ScanOptions
from nfrange.formats.patterns.levels import stated_frequency_hz
from nfrange.formats.scans.field import SIMULATED, Field, from_field
from nfrange.formats.scans.samples import Samples
from nfrange.formats.text.columns import UNITS, metres_in
from nfrange.formats.text.numbers import LARGEST, parse_number
from nfrange.formats.text.table import Table
from nfrange.physics import FloatArray

_EXPORT = 'In the field calculator, export the complex vector "E" on a Cartesian grid'
_VECTOR = re.compile(r"(?:smooth\W*)?<\s*([EH])x\W+\1y\W+\1z\W*", re.I)
"""The field itself, and no function of it such as its conjugate or its curl."""

_CORNER = re.compile(r"\b(?:min|max): *\[([^\]]*)\]", re.I)
_LENGTH = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?) *([a-z]+)", re.I)
_FREQUENCY = re.compile(r"^[ \t\"]*frequency\b(.*)", re.I | re.M)


def read_fld(path: Path, options: ScanOptions) -> Samples:
    table = Table.read(path)
    header = "\n".join(table.preamble)
    stated = re.search(r"([\w ]*) data\b(.*)", header.replace('"', " "), re.I)
    kind, quantity = (stated[1].strip().lower(), stated[2].strip(" \t,;")) if stated else ("", "")
    width = len(table.numeric)
    vector = _VECTOR.fullmatch(quantity)
    if width != 9 or (stated and not vector):
        cause = (
            f"it holds {kind} data, {quantity!r}" if stated else f"its rows have {width} columns"
        )
        if vector and width == 6:
            raise InputError(f"{path}: its rows have no positions. {_EXPORT}, with its points")
        if width < 9:
            cause += "; a transform needs each component"
            cause += "" if kind.startswith("complex") else " with its phase"
        raise InputError(f"{path}: {cause}. {_EXPORT}")
    if re.search(r"\b(rho|r|theta|phi)\W+(theta|phi|z)\b", header, re.I):
        raise InputError(f"{path}: its grid is cylindrical or spherical. {_EXPORT}")
    if not vector:
        raise InputError(f"{path} does not say whether it holds E or H. {_EXPORT}, with its header")
    rows, lines = table.rows(range(width))
    _check_finite(table, rows, lines)
    field = Field(
        frequency_hz=np.full(len(lines), np.nan),
        position_m=rows[:3] * _metres(path, header, rows[:3], options),
        vector=rows[3::2] + 1j * rows[4::2],
        where=table.where(lines),
        is_magnetic=vector[1] in "Hh",
    )
    return from_field(path, field, SIMULATED, options)


def _metres(path: Path, header: str, positions: FloatArray, options: ScanOptions) -> float:
    """The rows' unit of length. It is the metre unless the header ends with another."""
    if options.length_unit:
        return metres_in(options.length_unit)
    stated = re.search(r"\bunit:\W*(\w+)", header, re.I)
    unit = stated[1] if stated else "m"
    if (factor := UNITS["length"].get(unit.lower())) is None:
        raise InputError(Lack("length_unit", f"{path}: {unit!r} is no length. Give --length-unit"))
    corners = [
        [(parse_number(n) or 0) * UNITS["length"].get(u.lower(), np.nan) for n, u in found]
        for found in map(_LENGTH.findall, _CORNER.findall(header))
    ]
    if [len(corner) for corner in corners] == [3, 3]:
        declared, found_m = np.ptp(corners, axis=0), np.ptp(positions, axis=1) * factor
        # The last step that fits may stop short of the grid's declared end.
        steps_m = found_m / np.maximum([len(np.unique(axis)) - 1 for axis in positions], 1)
        wrong = (np.abs(declared - found_m) > 1.001 * steps_m) & (found_m > 0)
        for axis in np.flatnonzero(wrong | (np.abs(declared - found_m - steps_m) < 1e-3 * steps_m)):
            raise InputError(
                f"{path}: the header's grid is {declared[axis]:g} m long in {'xyz'[axis]}, and the "
                f"rows span {found_m[axis]:g} m. If the file was cut off, copy it again; if its "
                "rows are in another unit, give --length-unit"
            )
    return factor


def read_nfd(path: Path, options: ScanOptions) -> Samples:
    table = Table.read(path)
    titles = next((line.lower() for line in table.preamble if "index" in line.lower()), "")
    width = len(table.numeric)
    if width not in (10, 16) or (titles and not re.search(r"\bx\W+y\W+z\W+[eh]x", titles)):
        raise InputError(
            f"{path}: expected rows of an index, x, y, z, and the parts of Ex, Ey, Ez, Hx, Hy and "
            f"Hz. These have {width} columns. Export the near field on a rectangle or a box"
        )
    # The lines that start each frequency's rows are blanked, so that the others keep their numbers.
    starts, frequencies, number, last = [], [], 1, 0
    for found in _FREQUENCY.finditer(table.text):
        number, last = number + table.text.count("\n", last, found.start()), found.start()
        value = re.sub(r'[\s";]+|,(?!\d)|^,', " ", found[1]).strip().replace(",", ".")
        starts.append(number)
        frequencies.append(stated_frequency_hz(f"Frequency {value} Hz"))
        if np.isnan(frequencies[-1]):
            raise InputError(
                f'{path}, line {number}: expected "Frequency" and a number. Correct it'
            )
    check_grid(path, len(starts))
    declared = re.search(r"frequencies\W+(\d{1,9})", "\n".join(table.preamble), re.I)
    if declared and int(declared[1]) != len(starts):
        raise InputError(
            f"{path} declares {declared[1]} frequencies and has {len(starts)}. It is cut off or "
            "damaged. Copy it again"
        )
    table = Table(path, _FREQUENCY.sub("", table.text), table.least_numbers, table.meaning)
    rows, lines = table.rows(range(1, 10))
    _check_finite(table, rows, lines)
    field = Field(
        frequency_hz=np.array([np.nan, *frequencies])[np.searchsorted(starts, lines)],
        position_m=rows[:3] * metres_in(options.length_unit or "m"),
        vector=rows[3::2] + 1j * rows[4::2],
        where=table.where(lines),
        is_magnetic=bool(re.search(r"\bz\W+hx", titles)),
    )
    return from_field(path, field, SIMULATED, options)


def _check_finite(table: Table, rows: FloatArray, lines: IndexArray) -> None:
    for row in np.flatnonzero(~(np.abs(rows) < LARGEST).all(axis=0))[:1]:
        raise InputError(
            f"{table.path}, line {lines[row]}: the field is NaN, as HFSS writes it outside the "
            "solved region. Export a grid that lies inside that, or use a near-field setup"
        )
