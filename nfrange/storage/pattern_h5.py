"""pattern.h5, as in docs/file-formats.md. It can be filled a few frequencies at a time."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nfrange import __version__
from nfrange.data.pattern import Pattern, Table
from nfrange.errors import InputError
from nfrange.physics import FloatArray
from nfrange.storage import hdf5
from nfrange.storage.limits import MAX_FREQUENCIES, check_grid, check_limit

VERSION = 1
_AXES = ("frequency_hz", "theta_deg", "phi_deg")
_FIELDS = {"e_theta": np.complex128, "e_phi": np.complex128, "valid": np.uint8}
_UNITS = {"dbi": "dBi", "db": "dB", "deg": "deg", "m": "m"}


class PatternFile:
    """An open pattern.h5. The first part that is added sets its grid, name and level."""

    def __init__(self, file: h5py.File, frequency_hz: FloatArray, states: Sequence[str]) -> None:
        self._file, self._frequency_hz, self._states = file, frequency_hz, list(states)
        self._scales: list[h5py.Dataset] = []
        self._filled = np.zeros((max(len(states), 1), len(frequency_hz)), bool)
        self._details: list[dict[str, Any]] = [
            {"results": {}, "provenance": {}, "warnings": {}} for _ in self._filled
        ]

    def add(self, part: Pattern, state: str | None = None) -> None:
        """Store some of the file's frequencies, for one of its beam states if it has any."""
        if not self._scales:
            self._allocate(part)
        row = self._states.index(state or "") if self._states else 0
        details = self._details[row]
        for index, frequency in enumerate(part.frequency_hz):
            (column,) = np.flatnonzero(self._frequency_hz == frequency)
            for name in _FIELDS:
                place = (row, column) if self._states else column
                self._file[name][place] = getattr(part, name)[index]
            self._filled[row, column] = True
            if part.results:
                details["results"][int(column)] = dict(part.results[index])
        for name, table in part.tables.items():
            _append_table(
                self._file.require_group(f"{tables_group(row if self._states else None)}/{name}"),
                table,
            )
        details["provenance"] |= part.provenance
        details["warnings"] |= dict.fromkeys(part.warnings)

    def _allocate(self, part: Pattern) -> None:
        file = self._file
        hdf5.stamp(file, "pattern", VERSION)
        file.attrs.update(absolute=int(part.absolute), simulated=int(part.simulated))
        hdf5.write_text(file, "nfrange_version", __version__)
        hdf5.write_text(file, "time_convention", "exp(+jwt)")
        hdf5.write_text(file, "name", part.name)
        hdf5.write_text(file, "states", json.dumps(self._states))
        if self._states:
            names = np.array(self._states, h5py.string_dtype())
            self._scales.append(hdf5.write_scale(file, "state", names, "1"))
        self._scales += [
            hdf5.write_scale(file, "frequency_hz", self._frequency_hz, "Hz"),
            hdf5.write_scale(file, "theta_deg", part.theta_deg, "deg"),
            hdf5.write_scale(file, "phi_deg", part.phi_deg, "deg"),
        ]
        for name, dtype in _FIELDS.items():
            hdf5.create_labelled(file, name, self._scales, dtype, "1")

    def finish(self) -> None:
        if not self._filled.all():
            raise RuntimeError("pattern.h5 was closed before every frequency was added")
        results = [[one[k] for k in sorted(one)] for one in (d["results"] for d in self._details)]
        by_state = {
            "results": results,
            "provenance": [details["provenance"] for details in self._details],
            "warnings": [list(details["warnings"]) for details in self._details],
        }
        for name, entries in by_state.items():
            text = json.dumps(entries if self._states else entries[0], default=_plain)
            hdf5.write_text(self._file, name, text)
        self._write_figures([result for one in results for result in one])

    def _write_figures(self, results: Sequence[Mapping[str, Any]]) -> None:
        """The results that are plain numbers, again, as arrays that xarray can plot."""
        for key in results[0] if len(results) == self._filled.size else ():
            figures = [result.get(key) for result in results]
            unit = _UNITS.get(key.rpartition("_")[2])
            if unit and key not in self._file and all(isinstance(f, float | None) for f in figures):
                dataset = hdf5.create_labelled(self._file, key, self._scales[:-2], float, unit)
                dataset[...] = np.array(figures, float).reshape(dataset.shape)


def tables_group(state: int | None) -> str:
    return "tables" if state is None else f"tables_of_state_{state}"


def _append_table(group: h5py.Group, table: Table) -> None:
    """Rows are numbered by the scale `row`, and the attribute `columns` keeps their order."""
    start = len(group["row"]) if "row" in group else 0
    stop = start + len(next(iter(table.values())))
    hdf5.write_text(group, "columns", json.dumps(list(table)))
    for name, values in {"row": np.arange(start, stop), **table}.items():
        if name not in group:
            dataset = group.create_dataset(
                name, (0,), values.dtype, maxshape=(None,), chunks=(min(max(stop, 16), 2**16),)
            )
            if name == "row":
                dataset.make_scale(name)
            else:
                dataset.dims[0].attach_scale(group["row"])
        group[name].resize((stop,))
        group[name][start:] = values


def _read_tables(file: h5py.File, state: int | None) -> dict[str, Table]:
    return {
        name: {
            column: hdf5.read_array(group, column, None)
            for column in json.loads(hdf5.read_text(group, "columns"))
        }
        for name, group in file.get(tables_group(state), {}).items()
    }


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else dict(value)


@contextmanager
def writing_pattern(
    path: str | os.PathLike[str], frequency_hz: FloatArray, states: Sequence[str] = ()
) -> Iterator[PatternFile]:
    """A file to `add` every frequency to. It appears at `path` when the block ends."""
    with hdf5.writing(path) as file:
        pattern_file = PatternFile(file, np.asarray(frequency_hz, np.float64), states)
        yield pattern_file
        pattern_file.finish()


def write(patterns: Pattern | Mapping[str, Pattern], path: Path) -> None:
    """Writes one pattern, or one for each beam state."""
    if isinstance(patterns, Pattern):
        with writing_pattern(path, patterns.frequency_hz) as file:
            file.add(patterns)
        return
    first = next(iter(patterns.values()))
    with writing_pattern(path, first.frequency_hz, list(patterns)) as file:
        for state, pattern in patterns.items():
            axes = ("frequency_hz", "theta_deg", "phi_deg", "absolute")
            if not all(np.array_equal(getattr(pattern, a), getattr(first, a)) for a in axes):
                raise InputError(f"State {state!r} has another grid or level. Give it its own file")
            file.add(pattern, state)


def check_fields(file: h5py.File, states: int) -> None:
    """Their shapes against the axes, and one frequency against the limits, before any is read."""
    shape = tuple(len(file[name]) for name in _AXES)
    check_limit(file.filename, shape[0], MAX_FREQUENCIES, "frequencies")
    check_grid(file.filename, 1, *shape[1:])
    for name, length in zip(_AXES, shape, strict=True):
        hdf5.checked(file, name, (length,))
    for name in _FIELDS:
        hdf5.checked(file, name, (states, *shape) if states else shape)


def read(path: Path, state: str | None) -> Pattern:
    with hdf5.reading(path) as file:
        hdf5.check_version(file, "pattern", VERSION)
        states = [str(name) for name in json.loads(hdf5.read_text(file, "states"))]
        state = states[0] if len(states) == 1 and state is None else state
        if state not in states and (states or state is not None):
            remedy = f"Choose one of {', '.join(states)} with" if states else "It has none: omit"
            raise InputError(f"{path}: no beam state {state or 'was chosen'}. {remedy} --state")
        index = () if state is None else states.index(state)
        check_fields(file, len(states))
        check_grid(path, *(len(file[name]) for name in _AXES))
        details = {}
        for name in ("results", "provenance", "warnings"):
            stored = json.loads(hdf5.read_text(file, name))
            details[name] = stored if state is None else stored[index]
        return Pattern(
            **{name: hdf5.read_array(file, name, np.float64) for name in _AXES},
            e_theta=hdf5.read_array(file, "e_theta", np.complex128, index),
            e_phi=hdf5.read_array(file, "e_phi", np.complex128, index),
            valid=hdf5.read_array(file, "valid", bool, index),
            absolute=bool(file.attrs["absolute"]),
            results=tuple(map(dict, details["results"])),
            tables=_read_tables(file, None if state is None else states.index(state)),
            provenance=dict(details["provenance"]),
            name=hdf5.read_text(file, "name"),
            simulated=bool(file.attrs["simulated"]),
            warnings=tuple(map(str, details["warnings"])),
        )
