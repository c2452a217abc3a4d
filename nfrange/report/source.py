"""The files that a report is made from, read one frequency and beam state at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.data.pattern import Pattern
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats import read_pattern
from nfrange.formats.options import chosen_frequencies
from nfrange.formats.scans.registry import scan_file
from nfrange.formats.scans.source import ScanSource, open_scan
from nfrange.formats.suffixes import HDF5_SUFFIXES
from nfrange.physics import FloatArray
from nfrange.report.beam import Beam, beam_of
from nfrange.report.uncertainty import Uncertainty, uncertainty_at
from nfrange.storage.pattern_parts import open_pattern
from nfrange.storage.scan_h5 import Record, read_record
from nfrange.units import format_frequency

_TABLES = ("aperture", "power_by_n", "power_by_m")


@dataclass(frozen=True, eq=False)
class Source:
    summary: Mapping[str, Any]
    """summary.json, or as much of it as the files themselves hold."""

    frequency_hz: FloatArray
    states: tuple[str | None, ...]
    """(None,) if there are no beam states."""

    read: Callable[[int, str | None], Pattern]
    scan: ScanSource | None
    record: Record | None

    @property
    def name(self) -> str:
        return str(self.summary.get("name") or "Antenna")

    @property
    def marks(self) -> list[str]:
        """What must be plain on every page and picture."""
        return [mark for mark in ("simulated", "undersampled") if self.summary.get(mark)]

    @cached_property
    def results(self) -> dict[tuple[str | None, float], Mapping[str, Any]]:
        return {(r.get("state"), r["frequency_hz"]): r for r in self.summary["results"]}

    def sheet(self, frequency_hz: float, state: str | None) -> "Sheet":
        return Sheet(self, int(np.argmin(np.abs(self.frequency_hz - frequency_hz))), state)

    def choose(self, frequency_hz: Sequence[float], states: Sequence[str]) -> list["Sheet"]:
        """By default the first state, at the frequency nearest the middle that has a budget."""
        if unknown := [state for state in states if state not in self.states]:
            names = ", ".join(filter(None, self.states))
            remedy = f"Choose from {names}" if names else "It has none: leave out --state"
            raise InputError(f"the pattern has no beam state {unknown[0]}. {remedy}")
        chosen = list(dict.fromkeys(states)) or self.states[:1]
        if frequency_hz:
            indices = chosen_frequencies("the pattern", self.frequency_hz, frequency_hz).tolist()
        else:
            middle = len(self.frequency_hz) // 2
            near = sorted(range(len(self.frequency_hz)), key=lambda index: abs(index - middle))
            indices = [next((i for i in near if Sheet(self, i, chosen[0]).uncertainty), middle)]
        return [Sheet(self, index, state) for index in indices for state in chosen]


@dataclass(frozen=True, eq=False)
class Sheet:
    """One frequency of one beam state. Its arrays are read when they are first needed."""

    source: Source
    index: int
    state: str | None

    @property
    def frequency_hz(self) -> float:
        return float(self.source.frequency_hz[self.index])

    @property
    def label(self) -> str:
        return label_of({"frequency_hz": self.frequency_hz, "state": self.state})

    @property
    def result(self) -> Mapping[str, Any]:
        return self.source.results.get((self.state, self.frequency_hz), {})

    @cached_property
    def uncertainty(self) -> Uncertainty | None:
        return uncertainty_at(self.source.summary, self.frequency_hz, self.state)

    @cached_property
    def pattern(self) -> Pattern:
        return self.source.read(self.index, self.state)

    @cached_property
    def scan(self) -> Scan | None:
        stored = self.source.scan
        if stored is None:
            return None
        index = int(np.argmin(np.abs(stored.frequency_hz - self.frequency_hz)))
        return stored.read(slice(index, index + 1), self.state)

    @cached_property
    def beam(self) -> Beam:
        return beam_of(self.pattern)


def label_of(result: Mapping[str, Any]) -> str:
    state = result.get("state")
    return (f"{state}, " if state else "") + format_frequency(result["frequency_hz"])


def open_source(
    pattern_path: Path, scan_path: Path | None = None, summary: Mapping[str, Any] | None = None
) -> Source:
    """A pattern file in any format, with its scan and its run's summary if there are any."""
    read: Callable[[int, str | None], Pattern]
    if pattern_path.suffix.lower() in HDF5_SUFFIXES:
        stored = open_pattern(pattern_path)
        frequency_hz, details = stored.frequency_hz, stored.details
        states, read = stored.states or (None,), partial(stored.read, tables=_TABLES)
    else:
        whole = read_pattern(pattern_path)
        frequency_hz, details = whole.frequency_hz, (vars(whole),)
        states, read = (None,), lambda index, _: _one_of(whole, index)
    known = {
        "name": details[0]["name"],
        **details[0]["provenance"],
        "results": [
            ({"state": state} if state else {}) | dict(result)
            for state, own in zip(states, details, strict=True)
            for result in own["results"]
        ],
        **(summary or {}),
    }
    warnings = [*known.get("warnings", ())]
    # A run's summary has the same warnings, with the beam states that they concern at their ends.
    told = "\n".join(warnings)
    warnings += [text for own in details for text in own["warnings"] if text not in told]
    scan, record = _open_scan(scan_path, frequency_hz, known) if scan_path else (None, None)
    about = record.attributes if record else {}
    known |= {
        "warnings": list(dict.fromkeys(warnings)),
        "simulated": any(one.get("simulated") for one in (known, details[0], about)),
        # A pattern alone records this only in the warning that processing gives.
        "undersampled": any(one.get("undersampled") for one in (known, about))
        or any("is undersampled" in warning for warning in warnings),
    }
    return Source(known, frequency_hz, states, read, scan, record)


def _open_scan(
    path: Path, frequency_hz: FloatArray, known: Mapping[str, Any]
) -> tuple[ScanSource, Record | None]:
    path = scan_file(path)
    record = read_record(path) if path.suffix.lower() in HDF5_SUFFIXES else None
    scan = open_scan(path, {"allow_incomplete": record is not None})
    geometry = record.attributes["geometry"] if record else scan.read(slice(1)).geometry
    present = np.sort(scan.frequency_hz)
    above = present[np.searchsorted(present, frequency_hz * (1 - 1e-6)).clip(max=len(present) - 1)]
    if known.get("geometry", geometry) != geometry or not np.allclose(above, frequency_hz, 2e-6):
        raise InputError(
            f"{path} has another geometry or other frequencies than the pattern. "
            "Give the scan that the pattern was made from"
        )
    return scan, record


def _one_of(pattern: Pattern, index: int) -> Pattern:
    part = slice(index, index + 1)
    names = ("frequency_hz", "e_theta", "e_phi", "valid", "results")
    return replace(pattern, **{name: getattr(pattern, name)[part] for name in names})
