"""The scan table: a few comment lines, a header, and a row for each sample."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.data.notice import stored_notices
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats.options import Lack, ScanOptions, number_list
from nfrange.formats.scans.field import SIMULATED
from nfrange.formats.scans.rows import from_quantities
from nfrange.formats.scans.samples import (
    BOX,
    LENGTHS,
    Samples,
    box_of,
    lengths_of,
    settle_facts,
    with_aperture,
)
from nfrange.formats.text.columns import (
    DIRECTIONS,
    UNITS,
    Column,
    Quantities,
    check_unit_options,
    given_titles,
    scan_title,
)
from nfrange.formats.text.files import one_line
from nfrange.formats.text.numbers import parse_number, write_rows
from nfrange.formats.text.table import REPEAT, Table
from nfrange.formats.text.time_convention import table_convention
from nfrange.physics import FloatArray
from nfrange.storage.atomic import writing_text

_WORDS = ("geometry", "name", "probe", "simulated", "warning")
_SIMULATORS = re.compile(r"\(Near[EH]\w+\)|^[EH][xyz]Re \[[VA]/m\]")
"""HFSS's and CST's titles."""

_NUMBER_AND_UNIT = re.compile(r"([-+]?[\d.,]+(?:e[-+]?\d+)?)[\s_(\[]*([a-zµ]*)", re.I)


def read(path: Path, options: ScanOptions) -> Samples:
    table = Table.read(path, meaning=scan_title)
    try:
        columns = table.columns(options.columns)
    except InputError as error:
        if not isinstance(lack := error.problems[0], Lack):
            raise
        lacking = settle_facts(path, stated_facts(table, options), options)[1]
        if len(table.numeric) == 2 and options.step is None:
            lacking.append(
                Lack("step", f'{path} has no positions. Give a step, as in --step "14 mm"')
            )
        lack.further = tuple(lacking)
        raise
    titles = given_titles(options.columns or "")
    if titles[-1] != REPEAT:
        quantities, _ = table.quantities(columns, options)
        stated = stated_facts(table, options)
        if any(_SIMULATORS.search(column.title) for column in columns):
            stated = {**SIMULATED, **stated}
        return from_quantities(path, quantities, stated, options)
    # Each frequency has a pair of columns, and the titles before the first pair are common.
    data, lines = table.data(columns)
    common = len(titles) - 3

    def part(start: int, stop: int) -> Quantities:
        return Quantities(data[start:stop], options, table.header, table.where(lines))

    signals = []
    for start in range(common, len(data), 2):
        pair = part(start, start + 2)
        signals.append(pair.signal())
        pair.check()
    frequencies = _pair_frequencies(table, options, columns, common, len(signals))
    by_frequency = frequencies, np.array(signals)
    return from_quantities(
        path, part(0, common), stated_facts(table, options), options, by_frequency
    )


def _pair_frequencies(
    table: Table, options: ScanOptions, columns: list[Column], start: int, pairs: int
) -> FloatArray:
    """From the titles above the pairs of columns, or else from --frequency."""
    above = [line for line in table.preamble if line.strip()][-1:]
    titles = table.titles(above[0])[start:][: 2 * pairs : 2] if above else []
    found = [_NUMBER_AND_UNIT.findall(re.sub("[sS][12]{2}", "", title)) for title in titles]
    stated = [entries[0] for entries in found if len(entries) == 1]
    titled = [
        Column(
            number + unit, "frequency", unit.lower() if unit.lower() in UNITS["frequency"] else None
        )
        for number, unit in stated
    ]
    check_unit_options(table.path, columns + titled, options)
    in_header = []
    for number, unit in stated:
        factor = UNITS["frequency"].get(unit.lower())
        factor = factor or UNITS["frequency"].get((options.frequency_unit or "").lower())
        in_header.append((parse_number(number, decimal_comma=True) or np.nan) * (factor or np.nan))
    if pairs and len(in_header) == pairs and np.isfinite(in_header).all():
        return np.array(in_header)
    if options.frequency_hz is not None and np.size(options.frequency_hz) == pairs:
        return number_list("frequency_hz", options.frequency_hz)
    text = (
        f"{table.path}, line {len(table.preamble) + 1}: the rows have {pairs} pairs of columns. "
        f"Give their {pairs} frequencies, as in --frequency 8GHz:12GHz:100MHz, or "
        "--frequency-unit if the line above lists them"
    )
    raise InputError(Lack("frequency_hz", text, pairs))


def stated_facts(table: Table, options: ScanOptions) -> dict[str, Any]:
    """The facts of `Samples` that the table's comment lines give."""
    facts: dict[str, Any] = {}
    warnings = []
    if convention := table_convention(table, options.time_convention):
        facts["time_convention"] = convention
    for number, name, unit, value in table.facts():
        key = name.replace("center", "centre")
        where = f"{table.path}, line {number}"
        fact: Any = value
        if key not in LENGTHS + _WORDS and f"{key}_m" not in BOX:
            continue
        if key == "warning":
            warnings.append(value)
            continue
        if key in LENGTHS:
            key, fact = f"{key}_m", _length_m(f"{where}: {key}", value, unit)
        elif f"{key}_m" in BOX:
            key, fact = f"{key}_m", _three_lengths_m(f"{where}: {key}", value, unit)
        elif key == "simulated":
            fact = value.lower() in ("true", "yes", "1")
        if facts.setdefault(key, fact) != fact:
            raise InputError(f"{where}: {name} is stated twice, differently. Keep one")
    return with_aperture(facts) | {"warnings": stored_notices(warnings)}


def _length_m(where: str, text: str, title_unit: str | None) -> float:
    found = _NUMBER_AND_UNIT.fullmatch(re.sub(r"[\t;]|,(?=\s*[^\d\s])", " ", text).rstrip(")]"))
    number = parse_number(found[1], decimal_comma=True) if found else None
    factor = UNITS["length"].get(found[2].casefold() or title_unit or "") if found else None
    if number is None or factor is None:
        raise InputError(f'{where} is {text!r}. Write a length with its unit, such as "0.09 m"')
    if found and re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[1]) and factor < 1:
        raise InputError(f"{where} is {text!r}, which can be read two ways. Write it in metres")
    return float(f"{number * factor:.15g}")


def _three_lengths_m(where: str, text: str, title_unit: str | None) -> tuple[float, ...]:
    """Reads "0.2 m, 0.1 m, 0 m" or "200 x 100 x 0 mm". Commas within numbers may be decimal."""
    plain = re.sub(r"[()\[\]']", " ", text.replace("−", "-"))
    for parting in (r"[;\t×x*|]|,(?!\d)|(?<!\d),| ", r"[;\t×x*|, ]"):
        parts = re.split(parting, re.sub(r"(?<=\d)[\s;]+(?=[cfimuµμ])", "", plain), flags=re.I)
        if len(parts := [part for part in parts if part]) == 3:
            units = [re.sub(r"^.*[\d.]", "", part).casefold() for part in parts]
            unit = title_unit or (None if units[0] or units[1] else units[2])
            return tuple(_length_m(where, part, unit) for part in parts)
    raise InputError(
        f'{where} is {text!r}. Write three lengths, along x, y and z, as in "0.2 m, 0.1 m, 0.02 m"'
    )


def write(scan: Scan, path: Path) -> None:
    facts = [
        ("geometry", scan.geometry),
        *((key, f"{size:.15g} m") for key, size in lengths_of(scan).items()),
        ("probe", scan.probe if isinstance(scan.probe, str) else ""),
        ("name", scan.name),
        ("simulated", "true" if scan.simulated else ""),
        *(("warning", warning) for warning in scan.warnings),
    ]
    places = _places(scan)
    with writing_text(path) as file:
        file.writelines(f"# {key}: {one_line(value)}\n" for key, value in facts if value)
        for key, lengths in box_of(scan).items():
            file.write(f"# {key[:-2]}: {', '.join(f'{length:.15g} m' for length in lengths)}\n")
        file.write(f"frequency_hz,{','.join(places)},re,im\n")
        for frequency, values in zip(scan.frequency_hz, scan.samples, strict=True):
            row = f"{frequency:.15g},{'%.13g,' * len(places)}%.12e,%.12e"
            write_rows(file, row, *places.values(), values.real, values.imag)


def _places(scan: Scan) -> dict[str, FloatArray]:
    """Gives the columns that place each sample, by title."""
    if scan.is_grid:
        chi, *axes = np.meshgrid(scan.chi_deg, *scan.axes.values(), indexing="ij")
        titles, columns = (*scan.axes, "chi_deg"), [mesh.ravel() for mesh in (*axes, chi)]
        return dict(zip(titles, columns, strict=True))
    points = scan.points
    columns = [*points.position_m.T, *points.look.T, *points.pol.T]
    checks = {"is_check": points.is_check.astype(float)} if points.is_check.any() else {}
    return dict(zip(("x_m", "y_m", "z_m", *DIRECTIONS), columns, strict=True)) | checks
