"""Reading pattern.h5 one frequency at a time, in memory that does not grow with the file."""

import json
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nfrange.data.pattern import Pattern, Table
from nfrange.physics import FloatArray
from nfrange.storage import hdf5
from nfrange.storage.pattern_h5 import VERSION, check_fields, tables_group


@dataclass(frozen=True, eq=False)
class StoredPattern:
    path: Path
    frequency_hz: FloatArray
    states: tuple[str, ...]
    details: tuple[Mapping[str, Any], ...]
    """The fields of a Pattern that are not arrays, for each beam state or for the only one."""

    def read(self, index: int, state: str | None, tables: Collection[str] = ()) -> Pattern:
        """One frequency, with its rows of those `tables` that the file has."""
        row = None if state is None else self.states.index(state)
        details = self.details[row or 0]
        where = (index,) if row is None else (row, index)
        with hdf5.reading(self.path) as file:
            check_fields(file, len(self.states))
            theta, phi = (hdf5.read_array(file, name, float) for name in ("theta_deg", "phi_deg"))
            fields = {}
            for name, kind in (("e_theta", complex), ("e_phi", complex), ("valid", bool)):
                fields[name] = np.asarray(file[name][where], kind)[None]
                if not np.isfinite(fields[name]).all():
                    raise ValueError("a field is not finite")
            stored = file.get(tables_group(row), {})
            found = {
                name: _rows_at(stored[name], self.frequency_hz[index])
                for name in tables
                if name in stored
            }
        own: dict[str, Any] = {
            **details,
            **fields,
            "results": details["results"][index : index + 1],
        }
        return Pattern(
            frequency_hz=self.frequency_hz[index, None],
            theta_deg=theta,
            phi_deg=phi,
            tables=found,
            **own,
        )


def open_pattern(path: Path) -> StoredPattern:
    with hdf5.reading(path) as file:
        hdf5.check_version(file, "pattern", VERSION)
        states = tuple(map(str, json.loads(hdf5.read_text(file, "states"))))
        stored = [
            json.loads(hdf5.read_text(file, name)) for name in ("results", "provenance", "warnings")
        ]
        details = tuple(
            {
                "results": tuple(map(dict, results)),
                "provenance": dict(provenance),
                "warnings": tuple(map(str, warnings)),
                "name": hdf5.read_text(file, "name"),
                "absolute": bool(file.attrs["absolute"]),
                "simulated": bool(file.attrs["simulated"]),
            }
            for results, provenance, warnings in (zip(*stored, strict=True) if states else [stored])
        )
        return StoredPattern(path, hdf5.read_array(file, "frequency_hz", float), states, details)


def _rows_at(group: h5py.Group, frequency_hz: float) -> Table:
    """A table's rows are in rising order of frequency."""
    column = hdf5.checked(group, "frequency_hz")
    rows = slice(bisect_left(column, frequency_hz), bisect_right(column, frequency_hz))
    names = json.loads(hdf5.read_text(group, "columns"))
    return {name: hdf5.checked(group, name, column.shape)[rows] for name in names}
