"""What a report shows, read one frequency and beam state at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from nfrange.analysis.beam import Beam
from nfrange.analysis.view import View
from nfrange.config.processing import NO_OPTIONS
from nfrange.data.frequencies import nearest_frequency
from nfrange.data.notice import Code, in_their_states
from nfrange.data.pattern import Pattern, at_frequency
from nfrange.data.result import Case, Result, Summary
from nfrange.data.scan import Scan
from nfrange.data.uncertainty import Uncertainty
from nfrange.errors import InputError
from nfrange.formats import read_pattern
from nfrange.formats.options import chosen_frequencies
from nfrange.formats.scans.registry import scan_file
from nfrange.formats.scans.source import ScanSource, open_scan
from nfrange.formats.suffixes import HDF5_SUFFIXES
from nfrange.geometry import GEOMETRIES, Geometry
from nfrange.physics import FloatArray
from nfrange.probes import as_probe, is_builtin
from nfrange.processing.output import summarise
from nfrange.processing.stream import Processor
from nfrange.storage.pattern_h5 import open_pattern
from nfrange.storage.scan_h5 import Record, read_record

SHOWN_TABLES = ("aperture", "currents", "elements", "power_by_n", "power_by_m")


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportData:
    summary: Summary
    """A run's, or as much of one as a lone pattern's file holds."""

    frequency_hz: FloatArray
    states: tuple[str | None, ...]
    """(None,) if there are no beam states."""

    read: Callable[[Case], Pattern]
    scan: ScanSource | None = None
    record: Record | None = None
    processor: Processor | None = None
    """A run's, which gives the exact far field."""

    listings: dict[str, str] = field(default_factory=dict)
    """The text of the job file and the range file, by name."""

    @property
    def name(self) -> str:
        return self.summary.name or "Antenna"

    @property
    def geometry(self) -> Geometry | None:
        return GEOMETRIES.get(self.summary.geometry or "")

    @property
    def marks(self) -> list[str]:
        """What must be plain on every page and picture."""
        undersampled = any(notice.code == Code.UNDERSAMPLED for notice in self.summary.notices)
        return ["simulated"] * self.summary.simulated + ["undersampled"] * undersampled

    @cached_property
    def results(self) -> dict[Case, Result]:
        """One for every case. It has no figures if the file has none."""
        cases = (Case(f, state) for state in self.states for f in self.frequency_hz.tolist())
        blank = {c: Result.from_json(c.as_json()).linked(c, self.summary.notices) for c in cases}
        return blank | {result.case: result for result in self.summary.linked_results()}

    def beams(self, cases: Sequence[Case]) -> Iterator[Beam]:
        """Yields each case's. Keep a beam state's cases together."""
        views = self.processor.views(cases) if self.processor else (None for _ in cases)
        return (Beam(self.read(case), view) for view, case in zip(views, cases, strict=True))

    def nearest(self, frequency_hz: float, state: str | None) -> "ReportCase":
        index = nearest_frequency(self.frequency_hz, frequency_hz)
        return ReportCase(self, Case(float(self.frequency_hz[index]), state))

    def choose(self, frequency_hz: Sequence[float], states: Sequence[str]) -> list["ReportCase"]:
        """Takes by default the first state, at the most central frequency with a budget."""
        if unknown := [state for state in states if state not in self.states]:
            names = ", ".join(filter(None, self.states))
            remedy = f"Choose from {names}" if names else "It has none: leave out --state"
            raise InputError(f"the pattern has no beam state {unknown[0]}. {remedy}")
        chosen, band = list(dict.fromkeys(states)) or self.states[:1], self.frequency_hz.tolist()
        if len(frequency_hz):
            indices = chosen_frequencies("the pattern", self.frequency_hz, frequency_hz).tolist()
        else:
            middle = len(band) // 2
            near = sorted(range(len(band)), key=lambda index: abs(index - middle))
            assessed = (
                i
                for i in near
                if (own := self.results[Case(band[i], chosen[0])].uncertainty)
                and not own.interpolated
            )
            indices = [next(assessed, middle)]
        return [ReportCase(self, Case(band[index], state)) for index in indices for state in chosen]


@dataclass(frozen=True, eq=False)
class ReportCase:
    """One frequency of one beam state. Its arrays are read when they are first needed."""

    source: ReportData
    case: Case

    @property
    def label(self) -> str:
        return self.case.label

    @property
    def result(self) -> Result:
        return self.source.results[self.case]

    @property
    def uncertainty(self) -> Uncertainty | None:
        return self.result.uncertainty

    @cached_property
    def pattern(self) -> Pattern:
        return self.source.read(self.case)

    @cached_property
    def scan(self) -> Scan | None:
        if (stored := self.source.scan) is None:
            return None
        index = nearest_frequency(stored.frequency_hz, self.case.frequency_hz)
        return stored.read(slice(index, index + 1), self.case.state)

    @cached_property
    def beam(self) -> Beam:
        processor = self.source.processor
        return Beam(self.pattern, processor.view(*self.case) if processor else None)

    def view_before_cleanup(self) -> View | None:
        """Gives None without the scan, or without the probe that the pattern was made with."""
        source, named = self.source, self.source.summary.probe
        if source.scan is None or self.scan is None:
            return None
        own = named if named and is_builtin(named) else self.scan.probe
        probe = source.processor.probe if source.processor else own and as_probe(own)
        if not probe or probe.name != (named or probe.name):
            return None
        return Processor(source.scan, NO_OPTIONS, probe).view(*self.case)


def open_lone_pattern(pattern_path: Path, scan_path: Path | None = None) -> ReportData:
    """Opens a pattern file in any format, with the scan that it was made from if that is given."""
    states: tuple[str | None, ...] = (None,)
    if pattern_path.suffix.lower() in HDF5_SUFFIXES:
        stored = open_pattern(pattern_path)
        frequency_hz, first, states = (
            stored.frequency_hz,
            stored.details[0],
            stored.states or states,
        )
        by_state = zip(states, stored.details, strict=True)
        summary = Summary(
            name=first["name"],
            simulated=first["simulated"],
            **first["provenance"],
            results=stored.results(),
            warnings=in_their_states([(state, own["warnings"]) for state, own in by_state]),
        )
    else:
        whole = read_pattern(pattern_path)
        frequency_hz, summary = whole.frequency_hz, summarise(whole)

    def read(case: Case) -> Pattern:
        index = nearest_frequency(frequency_hz, case.frequency_hz)
        if pattern_path.suffix.lower() in HDF5_SUFFIXES:
            return stored.read(case.state, index, SHOWN_TABLES)
        return at_frequency(whole, index)

    scan, record = _open_scan(scan_path, frequency_hz, summary) if scan_path else (None, None)
    about = record.attributes if record else {}
    return ReportData(
        summary=summary.replaced(simulated=bool(summary.simulated or about.get("simulated"))),
        frequency_hz=frequency_hz,
        states=states,
        read=read,
        scan=scan,
        record=record,
        listings={f"{name}.toml": about[name] for name in ("job", "range") if about.get(name)},
    )


def _open_scan(
    path: Path, frequency_hz: FloatArray, summary: Summary
) -> tuple[ScanSource, Record | None]:
    path = scan_file(path)
    record = read_record(path) if path.suffix.lower() in HDF5_SUFFIXES else None
    scan = open_scan(path, {"allow_incomplete": record is not None})
    geometry = record.attributes["geometry"] if record else scan.read(slice(1)).geometry
    present = np.sort(scan.frequency_hz)
    above = present[np.searchsorted(present, frequency_hz * (1 - 1e-6)).clip(max=len(present) - 1)]
    if (summary.geometry or geometry) != geometry or not np.allclose(above, frequency_hz, 2e-6):
        raise InputError(
            f"{path} has another geometry or other frequencies than the pattern. "
            "Give the scan that the pattern was made from"
        )
    return scan, record
