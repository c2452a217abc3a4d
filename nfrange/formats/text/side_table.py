"""The tables that go with a scan, such as a probe's gain: in any form that a scan table has."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from nfrange.errors import InputError
from nfrange.formats.text.columns import UNITS, Column, parse_title, words_and_unit
from nfrange.formats.text.table import Table
from nfrange.physics import FloatArray

# By the ending of a column's name in nfrange's own header: the units that it may have instead.
_FACTORS = {
    "hz": UNITS["frequency"],
    "m": UNITS["length"],
    "deg": UNITS["angle"],
    "db": {"db": 1.0},
    "dbi": {"dbi": 1.0, "db": 1.0},
}
_SPELLINGS = {r"reali[sz]ed(?=gain)": "", r"^(delta|δ)(?=[xyz]$)": "d"}


@contextmanager
def reading(path: Path, what: str, header: str) -> Iterator[None]:
    """Adds to any refusal what the file should be. No option can name such a table's columns."""
    try:
        yield
    except InputError as error:
        if not path.is_file():
            raise
        causes = [part for part in str(error).split(". ") if "--columns" not in part]
        raise InputError(
            ". ".join([f"{path} is not {what}", *causes, f"The header is as in {header}"])
        ) from None


def find_columns(path: Path, header: str) -> tuple[Table, list[Column]]:
    """The table, and its columns under the names that they have in `header`."""

    def meaning(title: str) -> Column:
        words, unit = words_and_unit(title)
        stem = "".join(words)
        for spelling, usual in _SPELLINGS.items():
            stem = re.sub(spelling, usual, stem)
        stem = parse_title(title).name or stem
        names = [name for name in header.split(",") if name.partition("_")[0] == stem]
        fitting = [name for name in names if _factor(name, unit)]
        return Column(title, next(iter(fitting or names), None), unit)

    table = Table.read(path, least_numbers=2, meaning=meaning)
    return table, table.columns(None)


def read_columns(path: Path, header: str, optional: Collection[str] = ()) -> dict[str, FloatArray]:
    """The columns of `header`, in its order and its units.

    Where some are optional, an unknown column of numbers is refused: it may be one, misspelt.
    """
    table, columns = find_columns(path, header)
    data, lines = table.data(columns)
    found = {}
    for (column, values), numeric in zip(data, table.numeric, strict=True):
        fault = f"{table.header}: the column {column.title!r}"
        if column.name is None:
            if optional and numeric:
                raise InputError(f"{fault} is unknown. Rename or delete it")
            continue
        if column.name in found:
            raise InputError(f"{fault} repeats another. Delete one")
        if not (factor := _factor(column.name, column.unit)):
            raise InputError(f"{fault} has no unit that fits it")
        if not (usable := np.abs(values) < 1e16).all():
            row = int(np.argmin(usable))
            raise InputError(f"{table.where(lines)(row)}: {column.title} is {values[row]}")
        # Fourteen digits drop the round-off of a change of unit.
        found[column.name] = (
            values if factor == 1 else np.array([float(f"{v:.14g}") for v in values * factor])
        )
    names = header.split(",")
    if missing := [name for name in names if name not in found and name not in optional]:
        raise InputError(f"{table.header}: no column for {' or '.join(missing)}")
    return {name: found[name] for name in names if name in found}


def _factor(name: str, unit: str | None) -> float | None:
    if "_" not in name:
        return None if unit else 1.0
    return _FACTORS[name.partition("_")[2]].get(unit or "")
