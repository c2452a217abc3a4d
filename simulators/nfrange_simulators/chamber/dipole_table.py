"""A user's antenna as a table of dipoles."""

from pathlib import Path

import numpy as np

from nfrange.errors import InputError
from nfrange.formats.text.numbers import LARGEST
from nfrange.formats.text.table import Table
from nfrange_simulators.chamber.antennas import Elements

MAX_DIPOLES = 10_000
_POSITION = ["x_m", "y_m", "z_m"]
_ELECTRIC, _MAGNETIC = ([f"{k}{c}_{part}" for c in "xyz" for part in ("re", "im")] for k in "pm")
_COLUMNS = _POSITION + _ELECTRIC + _MAGNETIC
_LAYOUT = (
    f"A dipole table has the columns {','.join(_POSITION + _ELECTRIC)} and, optionally, "
    f"{','.join(_MAGNETIC)}"
)


def read_dipole_table(path: Path) -> Elements:
    table = Table.read(path)
    titles = _titles(table)
    used = [index for index, title in enumerate(titles) if title in _COLUMNS]
    columns, lines = table.rows(used)
    if len(lines) > MAX_DIPOLES:
        raise InputError(f"{path} has {len(lines)} dipoles. Give at most {MAX_DIPOLES}")
    if not (sound := np.abs(columns) < LARGEST).all():
        row, column = np.argwhere(~sound.T)[0]
        raise InputError(
            f"{path}, line {lines[row]}: {titles[used[column]]} is {columns[column, row]}. "
            "Write a finite number of a usual size"
        )
    values = np.zeros((len(lines), len(_COLUMNS)))
    values[:, [_COLUMNS.index(titles[index]) for index in used]] = columns.T
    largest = np.abs(values[:, 3:]).max()
    if not largest:
        raise InputError(f"{path}: every moment is zero, so nothing radiates. Give at least one")
    # A current radiates −j times its moment.
    moments = -1j * np.ascontiguousarray(values[:, 3:] / largest).view(complex)
    return Elements(values[:, :3], moments, np.zeros(len(lines)))


def _titles(table: Table) -> list[str]:
    """The header's titles, from the line above the rows that has most of the known ones."""
    lines = [[title.lower() for title in table.titles(line)] for line in table.preamble]
    scores = [len(set(titles) & set(_COLUMNS)) for titles in lines]
    if not any(scores):
        raise InputError(f"{table.path}: no header stands above the numbers. {_LAYOUT}")
    table.header_line = len(scores) - scores[::-1].index(max(scores))
    titles = lines[table.header_line - 1]
    while not titles[-1]:
        titles.pop()
    needed = _COLUMNS if set(titles) & set(_MAGNETIC) else _POSITION + _ELECTRIC
    numeric = [title for title, number in zip(titles, table.numeric, strict=False) if number]
    for fault, names in (
        ("lacks", [name for name in needed if name not in titles]),
        ("has the unknown", [f'"{title}"' for title in numeric if title not in _COLUMNS]),
        ("repeats", [name for name in _COLUMNS if titles.count(name) > 1]),
    ):
        if names:
            raise InputError(f"{table.header}: the header {fault} {', '.join(names)}. {_LAYOUT}")
    if len(titles) != len(table.numeric):
        raise InputError(
            f"{table.header}: the header has {len(titles)} titles, but the rows have "
            f"{len(table.numeric)} columns. Give a value for each"
        )
    for number, line in enumerate(table.preamble[table.header_line :], table.header_line + 1):
        if table.holds_data(line):
            raise InputError(f"{table.path}, line {number}: {line[:60]!r} is damaged. Correct it")
    return titles
