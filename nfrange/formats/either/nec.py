"""NEC-2's listing: tables of near fields and of radiation patterns, for each frequency.

Time is exp(+jωt). nec2c and the Fortran programs differ in spacing, and numbers may touch.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.data.steps import IndexArray
from nfrange.errors import InputError
from nfrange.formats.options import PatternOptions, ScanOptions
from nfrange.formats.patterns.directions import from_rows, make_pattern
from nfrange.formats.patterns.levels import check_one_grid, volts_per_unit
from nfrange.formats.patterns.resampling import unit_vectors
from nfrange.formats.scans.field import SIMULATED, Field, from_field
from nfrange.formats.scans.samples import Samples
from nfrange.formats.suffixes import Holds
from nfrange.formats.text.files import read_text
from nfrange.formats.text.numbers import LARGEST, Lines
from nfrange.physics import ComplexArray, FloatArray

_E, _H, _FAR = "NEAR ELECTRIC FIELDS", "NEAR MAGNETIC FIELDS", "RADIATION PATTERNS"
_WIDTHS = {_E: (9, 10), _H: (9, 10), _FAR: (11,)}
_HEADING = re.compile(r"-\s+(" + "|".join(_WIDTHS).replace(" ", r"\s+") + r")\s+-")
_REAL = r"[-+]?(?:\d+\.\d*|\.\d+)(?:E[-+]\d\d\d?(?![\d.]))?"
_NUMBER = re.compile(_REAL, re.A)
_ROW = re.compile(r"\s*[-+]?\d*\.\d")
_STATED = re.compile(rf"\s*(FREQUENCY|INPUT\s+POWER)\s*[:=]\s*({_REAL})\s*(?:MHZ|WATTS)", re.I)
_CARD = re.compile(r"CARD\s+NO\W+\d+\s+N[EH]((?:\s+\d{1,7}){4})(.*)", re.I)
_RANGE = re.compile(rf"EXP\(-JKR\)/R\s*[:=]\s*({_REAL})\s*AT\s+PHASE\s*:?\s*({_REAL})")


@dataclass(frozen=True, eq=False)
class _Listed:
    """One table."""

    heading: str
    frequency_hz: float
    power_w: float
    """Fed to the antenna; 0 if a plane wave excites it."""

    spreading: complex
    """exp(−jkr)/r, if the pattern was asked for at a range."""

    columns: FloatArray
    lines: IndexArray
    is_exact: bool
    """Whether its positions are those of its card, and not the table's rounded ones."""

    def phasors(self, first: int, count: int) -> ComplexArray:
        pairs = self.columns[first : first + 2 * count]
        return np.asarray(pairs[::2] * np.exp(1j * np.radians(pairs[1::2])) / self.spreading)


def holds(path: Path) -> Holds:
    headings = {" ".join(found.split()) for found in _HEADING.findall(read_text(path))}
    if not headings:
        raise InputError(
            f"{path} is a NEC listing with no near field and no radiation pattern. Add an NE or "
            "an RP card, and run it again"
        )
    return (
        Holds.SCAN if _FAR not in headings else Holds.BOTH if headings - {_FAR} else Holds.PATTERN
    )


def _tables(path: Path) -> Iterator[_Listed]:
    lines = Lines(path)
    frequency_hz, power_w, count, cards = np.nan, 0.0, 0, []
    while lines.left:
        line = lines.take("")
        if stated := _STATED.match(line):
            is_power = stated[1].upper() != "FREQUENCY"
            power_w = float(stated[2]) * is_power
            frequency_hz = frequency_hz if is_power else round(float(stated[2]) * 1e6, 3)
        elif card := _CARD.search(line):
            cards.append(card)
        elif found := _HEADING.search(line):
            heading, spreading = " ".join(found[1].split()), 1 + 0j
            if not frequency_hz > 0:
                raise lines.fault("no frequency stands above this table", "Give the whole listing")
            for _ in range(12):
                if _ROW.match(lines.peek()):
                    break
                if at := _RANGE.search(lines.take(f"the rows of the {heading.lower()}")):
                    spreading = float(at[1]) * np.exp(1j * np.radians(float(at[2])))
            rows, numbers = _rows(lines, _WIDTHS[heading])
            check_grid(lines.place, count := count + 1, len(numbers))
            if numbers.size:  # A pattern that is only averaged has none.
                is_exact = heading != _FAR and any(_sharpen(rows, card) for card in cards[::-1])
                yield _Listed(heading, frequency_hz, power_w, spreading, rows.T, numbers, is_exact)


def _sharpen(rows: FloatArray, card: re.Match[str]) -> bool:
    """Puts in the card's own positions, if these rows have them rounded to 0.1 mm."""
    is_spherical, *counts = map(int, card[1].split())
    numbers = [float(number) for number in _NUMBER.findall(card[2])]
    if len(numbers) != 6 or math.prod(counts) != len(rows):
        return False
    steps = np.indices(counts[::-1]).reshape(3, -1)[::-1].T
    first, second, third = (numbers[:3] + steps * numbers[3:]).T
    exact = first * unit_vectors(third, second)[0] if is_spherical else [first, second, third]
    if fits := bool(np.abs(rows[:, :3].T - exact).max() < 1e-4):
        rows[:, :3] = np.transpose(exact)
    return fits


def _rows(lines: Lines, widths: tuple[int, ...]) -> tuple[FloatArray, IndexArray]:
    rows, numbers = [], []
    while _ROW.match(lines.peek()):
        line = lines.take("")
        row = [float(number) for number in _NUMBER.findall(line)]
        if len(row) not in widths or max(map(abs, row)) > LARGEST:
            raise lines.fault(
                f"expected {widths[0]} numbers, found {line[:120]!r}", "Copy it again"
            )
        rows.append(row[: widths[0]])
        numbers.append(lines.number)
        lines.skip()
    if not lines.left:
        raise lines.fault(
            "the listing is cut off within a table", "Copy it again, or let NEC finish"
        )
    return np.array(rows), np.array(numbers, np.intp)


def read_scan(path: Path, options: ScanOptions) -> Samples:
    """All the tables of the electric field; or, with none, of the magnetic."""
    every = list(_tables(path))
    heading = _E if any(table.heading == _E for table in every) else _H
    if not (tables := [table for table in every if table.heading == heading]):
        raise InputError(f"{path} has no rows of a near field. Add an NE card, and run it again")
    lines = np.concatenate([table.lines for table in tables])
    field = Field(
        frequency_hz=np.concatenate([np.full(len(t.lines), t.frequency_hz) for t in tables]),
        position_m=np.concatenate([table.columns[:3] for table in tables], axis=1),
        vector=np.concatenate([table.phasors(3, 3) for table in tables], axis=1),
        where=lambda entry: f"{path}, line {lines[entry]}",
        is_magnetic=heading == _H,
        resolution_m=0.0 if all(table.is_exact for table in tables) else 1e-4,
    )
    return from_field(path, field, SIMULATED, options)


def read_pattern(path: Path, options: PatternOptions) -> Pattern:
    """Scaled by the input power, so that |F|² is the listing's power gain."""
    by_frequency: dict[float, list[_Listed]] = {}
    for table in _tables(path):
        if table.heading == _FAR:
            by_frequency.setdefault(table.frequency_hz, []).append(table)
    if not by_frequency:
        raise InputError(f"{path} has no rows of a pattern. Add an RP card, and run it again")
    parts, notes = [], {}
    for tables in by_frequency.values():
        try:
            parts.append(_pattern(path, tables))
        except InputError:
            largest = max(tables, key=lambda table: len(table.lines))
            parts.append(_pattern(path, [largest]))
            text = (
                f"{path.name} has {len(tables)} patterns at one frequency that cannot be joined. "
                f"The largest is taken, from line {largest.lines[0]}"
            )
            notes["largest"] = Notice(Code.FILE_ASSUMPTION, text)
        grids = [(part.theta_deg, part.phi_deg) for part in (parts[0], parts[-1])]
        check_one_grid(f"{path}, line {tables[0].lines[0]}", all(map(np.array_equal, *grids)))
    power_w = next(iter(by_frequency.values()))[0].power_w
    return make_pattern(
        list(by_frequency),
        parts[0].theta_deg,
        parts[0].phi_deg,
        np.stack([[part.e_theta[0], part.e_phi[0]] for part in parts], axis=1),
        provenance={"source_power_w": power_w} if power_w > 0 else {},
        simulated=True,
        warnings=tuple(notes.values()),
    )


def _pattern(path: Path, tables: list[_Listed]) -> Pattern:
    theta, phi = np.concatenate([table.columns[:2] for table in tables], axis=1)
    lines = np.concatenate([table.lines for table in tables])
    fields = np.concatenate(
        [t.phasors(7, 2) / volts_per_unit(t.power_w if t.power_w > 0 else 1) for t in tables],
        axis=1,
    )
    return from_rows(
        path, None, theta, phi, (fields[0], fields[1]), lambda row: f"{path}, line {lines[row]}"
    )
