"""A scan that is read a few frequencies at a time, and one beam state after another."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from nfrange.data.scan import Scan
from nfrange.data.steps import IndexArray
from nfrange.errors import InputError
from nfrange.formats.options import ScanOptions, chosen_frequencies
from nfrange.formats.scans import registry as scans
from nfrange.formats.scans.samples import BOX, with_box
from nfrange.formats.suffixes import HDF5_SUFFIXES
from nfrange.physics import FloatArray
from nfrange.storage.spool import Spool, spooling

Reader = Callable[[slice], Scan]
"""Gives a slice of the frequencies."""


class ScanSource(Protocol):
    @property
    def frequency_hz(self) -> FloatArray: ...

    @property
    def states(self) -> tuple[str, ...]:
        """The beam states to read. Empty if it has none, or one was chosen."""

    def read(self, part: slice, state: str | None = None) -> Scan: ...


@dataclass(frozen=True, eq=False)
class LoadedScan:
    scan: Scan
    states: tuple[str, ...] = ()

    @property
    def frequency_hz(self) -> FloatArray:
        return self.scan.frequency_hz

    def read(self, part: slice, state: str | None = None) -> Scan:
        scan = self.scan
        return replace(scan, frequency_hz=scan.frequency_hz[part], values=scan.values[part])


@dataclass(frozen=True, eq=False)
class StoredScan:
    path: Path
    options: ScanOptions
    frequency_hz: FloatArray
    columns: IndexArray
    """Where each frequency is in the file."""

    states: tuple[str, ...]
    states_are_ports: bool = False

    def read(self, part: slice, state: str | None = None, copy: Spool | None = None) -> Scan:
        from nfrange.storage.scan_h5 import read_scan_h5

        with np.errstate(all="ignore"):  # What a damaged file overflows is refused as not finite.
            scan = read_scan_h5(
                self.path,
                state=state or self.options.state,
                frequencies=self.columns[part],
                allow_incomplete=self.options.allow_incomplete,
                raw=None if copy is None else copy[part, :],
            )
        return with_box(scan, self.options)


def open_scan(path: Path, given: Mapping[str, Any]) -> ScanSource:
    """Takes the options of `read_scan`. Any file but a scan.h5 is loaded whole."""
    path = scans.scan_file(path)
    if path.suffix.lower() not in HDF5_SUFFIXES or path.is_dir():
        return LoadedScan(scans.read(path, given))
    from nfrange.storage.scan_h5 import read_record

    options = scans.scan_options(path, given)
    record = read_record(path)
    present = record.frequency_hz
    columns = np.argsort(present)
    if options.frequency_hz is not None:
        columns = chosen_frequencies(path, present, options.frequency_hz)
    states = () if options.state else record.states
    return StoredScan(path, options, present[columns], columns, states, record.states_are_ports)


def in_box(
    source: ScanSource, size_m: Sequence[float] | None, centre_m: Sequence[float] | None
) -> ScanSource:
    """Gives the antenna this box, as far as it is given, in place of the scan's own."""
    given: dict[str, Any] = {
        key: one for key, one in zip(BOX, (size_m, centre_m), strict=True) if one is not None
    }
    if given and isinstance(source, StoredScan):
        return replace(source, options=replace(source.options, **given))
    if given and isinstance(source, LoadedScan):
        return replace(source, scan=with_box(source.scan, ScanOptions(**given)))
    return source


def check_one_calibration_serves(source: ScanSource) -> None:
    """Call it before gain is found for all of a source's states."""
    if isinstance(source, StoredScan) and source.states_are_ports and len(source.states) > 1:
        raise InputError(
            f"gain: each of the ports {', '.join(source.states)} has a cable of its own, and one "
            "calibration would be wrong for the rest. Give `nfrange transform --state` each port's"
        )


@contextmanager
def reading_through(source: ScanSource, state: str | None, scratch: Path) -> Iterator[Reader]:
    """For reading all of one state.

    scan.h5 keeps each point's frequencies together, so every slice of them would cost a pass over
    the whole file. One pass copies it into `scratch` with the frequency first.
    """
    if not isinstance(source, StoredScan) or len(source.columns) == 1:
        yield lambda part: source.read(part, state)
        return
    from nfrange.storage.scan_h5 import copy_by_frequency, read_record

    shape = len(source.columns), math.prod(read_record(source.path).shape)
    with spooling(scratch, *shape) as copy:
        copy_by_frequency(source.path, state or source.options.state, source.columns, copy)
        yield lambda part: source.read(part, state, copy)
