"""A transform's further tables as CSV files."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

import numpy as np

from nfrange.data.pattern import Table
from nfrange.formats.overwrite import writing_result
from nfrange.physics import FloatArray


class TableFiles:
    """Beside a pattern's file: far.h5 gives far.uv.csv. They appear when `stack` closes."""

    def __init__(self, beside: Path, stack: ExitStack) -> None:
        self._beside, self._stack = beside, stack
        self._files: dict[Path, TextIO] = {}

    @property
    def paths(self) -> list[Path]:
        return list(self._files)

    def add(self, tables: Mapping[str, Table], state: str | None = None) -> None:
        """Appends rows. A beam state becomes a first column."""
        for name, table in tables.items():
            path, columns = self._beside.with_suffix(f".{name}.csv"), _real_columns(table)
            if path not in self._files:
                self._files[path] = self._stack.enter_context(writing_result(path))
                self._files[path].write("state," * bool(state) + ",".join(columns) + "\n")
            label = '"' + state.replace('"', '""') + '",' if state else ""
            layout = ",".join(["%.13g"] * len(columns)) + "\n"
            rows = np.column_stack(list(columns.values()))
            self._files[path].writelines(label + layout % tuple(row) for row in rows)


def _real_columns(table: Table) -> dict[str, FloatArray]:
    """A complex column becomes two, with _re and _im after its name."""
    columns: dict[str, FloatArray] = {}
    for name, values in table.items():
        if np.iscomplexobj(values):
            columns |= {f"{name}_re": values.real, f"{name}_im": values.imag}
        else:
            columns[name] = values
    return columns
