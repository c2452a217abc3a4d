"""pattern.h5, as in docs/file-formats.md. It is written and read a few frequencies at a time."""

import json
import os
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nfrange import __version__
from nfrange.data.limits import MAX_FREQUENCIES, check_grid, check_limit
from nfrange.data.notice import stored_notices
from nfrange.data.pattern import Pattern, Table, figure_columns
from nfrange.data.result import Result
from nfrange.errors import InputError
from nfrange.physics import FloatArray
from nfrange.storage import hdf5

VERSION = 1
_AXES = ("frequency_hz", "theta_deg", "phi_deg")
_FIELDS = {"e_theta": np.complex128, "e_phi": np.complex128, "valid": np.uint8}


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
                details["results"][int(column)] = part.results[index]
        for name, table in part.tables.items():
            _append_table(
                self._file.require_group(f"{_tables_group(row if self._states else None)}/{name}"),
                table,
            )
        details["provenance"] |= part.provenance
        details["warnings"] |= dict.fromkeys(part.notices)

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
            "notices": [
                [one.as_json() for one in details["warnings"]] for details in self._details
            ],
        }
        for name, entries in by_state.items():
            text = json.dumps(entries if self._states else entries[0], default=_plain)
            hdf5.write_text(self._file, name, text)
        self._write_figures([result for one in results for result in one])

    def _write_figures(self, results: Sequence[Result]) -> None:
        """Stores the results that are plain numbers again, as arrays that xarray can plot."""
        whole = len(results) == self._filled.size
        for key, (values, unit) in figure_columns(results if whole else ()).items():
            if key not in self._file:
                dataset = hdf5.create_labelled(self._file, key, self._scales[:-2], float, unit)
                dataset[...] = values.reshape(dataset.shape)


def _tables_group(state: int | None) -> str:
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


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else dict(value)


@contextmanager
def writing_pattern(
    path: str | os.PathLike[str],
    frequency_hz: FloatArray,
    states: Sequence[str] = (),
    of_run: bool = False,
) -> Iterator[PatternFile]:
    """A file to `add` every frequency to. It appears at `path` when the block ends.

    `of_run` marks the one that a run's own processing writes, so that any other can be told from
    it.
    """
    with hdf5.writing(path) as file:
        file.attrs["of_run"] = int(of_run)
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


def _check_fields(file: h5py.File, states: int) -> None:
    """Their shapes against the axes, and one frequency against the limits, before any is read."""
    shape = tuple(len(file[name]) for name in _AXES)
    check_limit(file.filename, shape[0], MAX_FREQUENCIES, "frequencies")
    check_grid(file.filename, 1, *shape[1:])
    for name, length in zip(_AXES, shape, strict=True):
        hdf5.checked(file, name, (length,))
    for name in _FIELDS:
        hdf5.checked(file, name, (states, *shape) if states else shape)


@dataclass(frozen=True, eq=False)
class StoredPattern:
    """All of a pattern.h5 but its arrays, which are read when they are asked for."""

    path: Path
    frequency_hz: FloatArray
    states: tuple[str, ...]
    details: tuple[Mapping[str, Any], ...]
    """The fields of a Pattern that are not arrays, for each beam state or for the only one."""

    of_run: bool | None
    """None if the file does not say."""

    def results(self) -> list[Result]:
        """Lists those of every beam state, as a summary does."""
        return [
            Result.from_json(({"state": state} if state else {}) | dict(result))
            for state, own in zip(self.states or (None,), self.details, strict=True)
            for result in own["results"]
        ]

    def read(
        self, state: str | None, index: int | None = None, tables: Collection[str] | None = None
    ) -> Pattern:
        """Reads a beam state: all of it, or one frequency with its rows of these `tables`."""
        row = None if state is None else self.states.index(state)
        part = slice(None) if index is None else slice(index, index + 1)
        details = dict(self.details[row or 0])
        with hdf5.reading(self.path) as file:
            _check_fields(file, len(self.states))
            theta, phi = (hdf5.read_array(file, name, float) for name in _AXES[1:])
            check_grid(self.path, len(self.frequency_hz[part]), len(theta), len(phi))
            for name, kind in (("e_theta", complex), ("e_phi", complex), ("valid", bool)):
                details[name] = np.asarray(
                    file[name][(part,) if row is None else (row, part)], kind
                )
                if index is not None and not np.isfinite(details[name]).all():
                    raise ValueError("a field is not finite")
            details["results"] = details["results"][part]
            details["tables"] = {
                name: _read_table(group, None if index is None else self.frequency_hz[index])
                for name, group in file.get(_tables_group(row), {}).items()
                if tables is None or name in tables
            }
            return Pattern(
                frequency_hz=self.frequency_hz[part], theta_deg=theta, phi_deg=phi, **details
            )


def open_pattern(path: Path) -> StoredPattern:
    with hdf5.reading(path) as file:
        hdf5.check_version(file, "pattern", VERSION)
        states = tuple(map(str, json.loads(hdf5.read_text(file, "states"))))
        _check_fields(file, len(states))

        def by_state(name: str) -> Any:
            stored = json.loads(hdf5.read_text(file, name))
            return stored if states else [stored]

        count = max(len(states), 1)
        columns = [by_state(name) for name in ("results", "provenance", "warnings")]
        columns.append(by_state("notices") if "notices" in file.attrs else [None] * count)
        details = tuple(
            {
                "results": tuple(map(dict, results)),
                "provenance": dict(provenance),
                "warnings": stored_notices(warnings, notices),
                "name": hdf5.read_text(file, "name"),
                "absolute": bool(file.attrs["absolute"]),
                "simulated": bool(file.attrs["simulated"]),
            }
            for _, results, provenance, warnings, notices in zip(
                range(count), *columns, strict=True
            )
        )
        of_run = bool(file.attrs["of_run"]) if "of_run" in file.attrs else None
        frequency_hz = hdf5.read_array(file, "frequency_hz", float)
        return StoredPattern(path, frequency_hz, states, details, of_run)


def read(path: Path, state: str | None) -> Pattern:
    stored = open_pattern(path)
    states = stored.states
    state = states[0] if len(states) == 1 and state is None else state
    if state not in states and (states or state is not None):
        remedy = f"Choose one of {', '.join(states)} with" if states else "It has none: omit"
        raise InputError(
            f"{path}: no beam state {state or 'was chosen'}. {remedy} --state (state=)"
        )
    return stored.read(state)


def _read_table(group: h5py.Group, frequency_hz: float | None) -> Table:
    """Reads it all, or one frequency's rows. They are in rising order of frequency."""
    names = json.loads(hdf5.read_text(group, "columns"))
    if frequency_hz is None:
        return {name: hdf5.read_array(group, name, None) for name in names}
    column = hdf5.checked(group, "frequency_hz")
    rows = slice(bisect_left(column, frequency_hz), bisect_right(column, frequency_hz))
    return {name: hdf5.checked(group, name, column.shape)[rows] for name in names}
