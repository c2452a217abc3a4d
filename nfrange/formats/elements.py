"""Tables of an array's elements: their positions, and the excitations that they should have."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfrange.errors import InputError
from nfrange.formats.text import side_table
from nfrange.formats.text.columns import UNITS, Column, words_and_unit
from nfrange.formats.text.numbers import split_cells
from nfrange.formats.text.table import Table
from nfrange.physics import ComplexArray, FloatArray

_NAMES = {
    word: name
    for name, words in {
        "x": "x",
        "y": "y",
        "z": "z",
        "frequency": "frequency freq",
        "re": "re real weightre weightreal",
        "im": "im imag weightim weightimag",
        "amplitude": "amplitude amp mag magnitude",
        "phase": "phase",
        "dead": "dead",
    }.items()
    for word in words.split()
}
_SUMMARY = re.compile(r"\W*(totals?|sum|mean|average)\b", re.IGNORECASE)
_FACTORS: dict[str, dict[str, float]] = {
    **dict.fromkeys("xyz", UNITS["length"]),
    "frequency": UNITS["frequency"],
    "phase": UNITS["angle"],
    "amplitude": {"db": 1, "lin": 1, "linear": 1, "v": 1},
    "re": {"": 1},
    "im": {"": 1},
    "dead": {"": 1},
}


@dataclass(frozen=True, eq=False)
class ElementRows:
    """A value for each row of the table. What it has no column for is None."""

    position_m: FloatArray
    """[row, 3]"""

    weight: ComplexArray | None = None
    has_phases: bool = False
    frequency_hz: FloatArray | None = None
    states: list[str] | None = None


def _meaning(title: str) -> Column:
    words, unit = words_and_unit(title)
    return Column(
        title, _NAMES.get("".join(w for w in words if w not in ("pos", "position"))), unit
    )


def read_elements(path: Path, with_weights: bool = False) -> ElementRows:
    """A coordinate that has no column is zero. Other columns, such as names, are passed over."""
    header = "x_m,y_m,amplitude_db,phase_deg" if with_weights else "x_m,y_m"
    with side_table.reading(path, "a table of elements", header):
        table = Table.read(path, least_numbers=2, meaning=_meaning)
        columns = [
            one if with_weights or (one.name or "") in "xyz" else Column(one.title, None, None)
            for one in table.columns(None)
        ]
        data, lines = table.data(columns)
        text = table.text.split("\n")
        if summed := [number for number in lines if _SUMMARY.match(text[number - 1])]:
            raise InputError(f"{path}, line {summed[0]}: this row is no element. Delete it")
        found: dict[str, FloatArray] = {}
        for column, values in data:
            if (name := column.name) is None:
                continue
            fault = f"{table.header}: the column {column.title!r}"
            if name in found:
                raise InputError(f"{fault} repeats another. Delete one")
            if not (factor := _FACTORS[name].get(column.unit or "")):
                raise InputError(f"{fault} has no unit that fits it")
            if not (usable := np.abs(values) < (400 if column.unit == "db" else 1e16)).all():
                row = int(np.argmin(usable))
                raise InputError(f"{table.where(lines)(row)}: {column.title} is {values[row]}")
            found[name] = 10 ** (values / 20) if column.unit == "db" else values * factor
        if len(found.keys() & set("xyz")) < 2:
            raise InputError(f"{table.header}: it needs two of the columns x, y and z")
        position_m = np.column_stack([found.get(name, np.zeros(len(lines))) for name in "xyz"])
        if not with_weights:
            return ElementRows(position_m)
        if has_phases := {"re", "im"} <= found.keys():
            weight = found["re"] + 1j * found["im"]
        elif "amplitude" in found:
            has_phases = "phase" in found
            weight = found["amplitude"] * np.exp(1j * np.radians(found.get("phase", 0.0)))
        else:
            raise InputError(f"{table.header}: no column for amplitude, or weight_re and weight_im")
    # What was measured of a reference's dead element is noise, and nothing to aim at.
    weight = np.where(found.get("dead", 0), 0, weight)
    titles, states = [one.title.casefold() for one in columns], None
    if "state" in titles:
        states = [split_cells(text[n - 1], table.delimiter)[titles.index("state")] for n in lines]
    return ElementRows(position_m, weight, has_phases, found.get("frequency"), states)
