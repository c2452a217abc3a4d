"""Writing points into an allocated scan.h5, so that a crash at any moment loses none that is done.

Every dataset is contiguous and has its place before the scan starts, so the recorder writes plain
bytes at known offsets and never touches HDF5's own structures. Data is synced before its flags.
"""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from nfrange import windows
from nfrange.errors import InputError, InstrumentError
from nfrange.physics import ComplexArray, FloatArray
from nfrange.storage.atomic import patiently
from nfrange.storage.scan_layout import SUSPECT, Slot, read_slots
from nfrange.storage.stages import Roles

COMMIT_INTERVAL_S = 0.5
_PAST_THE_END = 2**40

_Index = tuple[int, int, int]
_Positions = Mapping[str, float]


def level_of(values: ComplexArray) -> float:
    """One amplitude for a reading of several frequencies."""
    return math.sqrt(np.vdot(values, values).real / values.size)


@contextmanager
def _holding(path: Path) -> Iterator[BinaryIO]:
    """On Windows, the lock that an HDF5 viewer takes on a whole file would deny us writing.

    So we lock one byte that holds no data. Such a viewer is refused, and one with no lock is not.
    """
    with ExitStack() as stack:
        try:
            file = stack.enter_context(patiently(lambda: path.open("r+b", buffering=0)))
            patiently(lambda: _lock(file, stack))
        except PermissionError:
            raise InputError(
                f"{path} cannot be written. Close any notebook or viewer that has it open, and "
                "check that it is not read-only"
            ) from None
        yield file


def _lock(file: BinaryIO, stack: ExitStack) -> None:
    try:
        stack.enter_context(windows.locking_byte(file.fileno(), _PAST_THE_END))
    except PermissionError:
        raise
    except OSError:  # a file system with no locks has none to fear
        return


def check_can_record(path: Path) -> None:
    with _holding(path):
        pass


class Recorder:
    def __init__(self, path: Path, on_commit: Callable[[], None] = lambda: None) -> None:
        self.path = path
        self._slots = read_slots(path)
        self._held = ExitStack()
        self._file = self._held.enter_context(_holding(path))
        self._on_commit = on_commit
        self._pending: list[tuple[_Index, ComplexArray, _Positions, _Positions, float, int]] = []
        self._committed_at = time.monotonic()
        self.latest: _Index | None = None
        self.done = self.load("done")
        self.flags = self.load("flags")
        self.wanted = np.ones(self.done.shape, bool)
        self.points_wanted = self.done.size
        self.points_done = int(np.count_nonzero(self.done))
        self.levels = np.full(self.done.shape, np.nan, np.float32)
        """The amplitude of each point added or stored, in its first beam state."""

        for index in map(tuple, np.argwhere(self.done.any(axis=2))):
            values = self.load("values", index).reshape(self.done.shape[2], -1, self.frequencies)
            level = np.sqrt(np.mean(np.abs(values[:, 0]) ** 2, axis=-1))
            self.levels[index] = np.where(self.done[index], level, np.nan)

    @property
    def frequencies(self) -> int:
        return self._slots["values"].shape[-1]

    def close(self) -> None:
        try:
            self.commit()
        finally:
            self._held.close()

    def has(self, name: str) -> bool:
        return name in self._slots

    def load(self, name: str, index: tuple[int, ...] = ()) -> NDArray[Any]:
        """A dataset, or its entry at these leading indices."""
        slot = self._slots[name]
        shape = slot.shape[len(index) :]
        place = int(np.ravel_multi_index(index, slot.shape[: len(index)])) if index else 0
        self._file.seek(slot.offset + place * math.prod(shape) * slot.dtype.itemsize)
        return np.fromfile(self._file, slot.dtype, math.prod(shape)).reshape(shape)

    def needed(self, region: tuple[int | slice, ...] = ()) -> NDArray[np.bool_]:
        """Which points are still to be measured, or to be measured again."""
        needed: NDArray[np.bool_] = (self.done[region] == 0) | (self.flags[region] & SUSPECT != 0)
        return needed & self.wanted[region]

    def want(self, role: Roles) -> None:
        """Takes up a stage of a minimal scan. `role` is [first axis, second axis]."""
        self.write_entry("role", 0, np.broadcast_to(role, self.done.shape))
        self.wanted[:] = role != 0
        self.points_wanted = int(np.count_nonzero(self.wanted))

    def write_check(self, stage: int, error_db: float, limit_db: float) -> None:
        """The error is written last: it marks the check as made."""
        self.write_entry("stages/limit_db", stage, limit_db)
        self.write_entry("stages/error_db", stage, error_db)

    def is_good(self, index: _Index) -> bool:
        return bool(self.done[index] and not self.flags[index] & SUSPECT)

    def add(
        self,
        index: _Index,
        values: ComplexArray,
        commanded: _Positions,
        measured: _Positions,
        time_s: float,
        flags: int = 0,
    ) -> None:
        """`values` is [state, frequency]."""
        self.levels[index] = level_of(values[0])
        self.latest = index
        self._pending.append((index, values, commanded, measured, time_s, flags))

    def commit_if_due(self) -> None:
        if time.monotonic() - self._committed_at >= COMMIT_INTERVAL_S:
            self.commit()

    def commit(self) -> None:
        """Make the added points durable, and only then count them as done."""
        if not self._pending:
            return
        latest = {point[0]: point for point in self._pending}
        self._pending = []
        indices, values, commanded, measured, times, flags = zip(*latest.values(), strict=True)
        places = np.ravel_multi_index(tuple(np.transpose(indices)), self.done.shape)
        # A point that is written over must not pass for good while it is half old and half new.
        self._flag(places[self.done.flat[places] != 0], SUSPECT)
        columns: dict[str, Sequence[Any]] = {"values": values, "time_s": times}
        for key in (name.removeprefix("measured_") for name in self._slots if "measured_" in name):
            axis = key.rpartition("_")[0]
            columns[f"commanded_{key}"] = [pose[axis] for pose in commanded]
            columns[f"measured_{key}"] = [pose[axis] for pose in measured]
        self._store(places, columns)
        self._store(places, {"flags": flags, "done": [1] * len(places)})
        self.points_done += int(np.count_nonzero(self.done.flat[places] == 0))
        self.done.flat[places], self.flags.flat[places] = 1, flags
        self._committed_at = time.monotonic()
        self._on_commit()

    def distrust(self, which: NDArray[np.bool_]) -> None:
        """Flag the done points among these, to be measured again. Their values stay until then."""
        self.commit()
        self._flag(np.flatnonzero(which & (self.done != 0)), SUSPECT)

    def write_entry(self, name: str, place: int, value: Any) -> None:
        """Durably set the entry of a small dataset at this flat index, counted in `value`s."""
        self._store(np.array([place]), {name: [value]})

    def write_offsets(self, place: int, offsets: FloatArray, doubt: float) -> None:
        """A row's `fast_axis_offset` and its doubt. The commit of its points makes them durable."""
        self._write(self._slots["fast_axis_offset"], np.array([place]), [offsets])
        if self.has("fast_axis_doubt"):
            self._write(self._slots["fast_axis_doubt"], np.array([place]), [doubt])

    def _flag(self, places: NDArray[np.intp], flag: int) -> None:
        places = places[self.flags.flat[places] & flag == 0]
        if len(places):
            self.flags.flat[places] |= flag
            self._store(places, {"flags": self.flags.flat[places].tolist()})

    def _store(self, places: NDArray[np.intp], columns: dict[str, Sequence[Any]]) -> None:
        for name, column in columns.items():
            self._write(self._slots[name], places, column)
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            raise self._unwritable(error) from error

    def _write(self, slot: Slot, places: NDArray[np.intp], column: Sequence[Any]) -> None:
        order = np.argsort(places)
        places, entries = places[order], np.asarray(column, slot.dtype)[order]
        data, size = memoryview(entries.tobytes()), entries[0].nbytes
        starts = [0, *(np.flatnonzero(np.diff(places) != 1) + 1).tolist()]
        offsets = (slot.offset + places[starts] * size).tolist()
        try:
            for offset, start, end in zip(offsets, starts, [*starts[1:], len(places)], strict=True):
                self._file.seek(offset)
                run = data[start * size : end * size]
                while run:
                    run = run[self._file.write(run) :]
        except OSError as error:
            raise self._unwritable(error) from error

    def _unwritable(self, error: OSError) -> InstrumentError:
        return InstrumentError(
            f"{self.path} could not be written: {error.strerror}. Free some space or mend the disk"
        )
