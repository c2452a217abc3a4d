"""Feeds a scan's frequencies and beam states to the chain, a few at a time."""

import math
import os
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from nfrange.analysis.peak import find_peak
from nfrange.analysis.view import View
from nfrange.config.processing import Processing
from nfrange.data.frequencies import find_frequency, nearest_frequency
from nfrange.data.notice import UNRELIABLE, Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.data.result import Case
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats import read_scan
from nfrange.formats.alignment import read_alignment
from nfrange.formats.calibration import read_linearity
from nfrange.formats.patterns.registry import read_for_scan
from nfrange.formats.scans.source import (
    LoadedScan,
    Reader,
    ScanSource,
    StoredScan,
    in_box,
    reading_through,
)
from nfrange.formats.survey import is_for, read_position_table
from nfrange.geometry import FREE, GEOMETRIES
from nfrange.physics import ComplexArray, FloatArray, amplitude_db
from nfrange.probes import Probe, as_probe, is_builtin
from nfrange.probes.checks import check_probe
from nfrange.processing import cleanup
from nfrange.processing.chain import Chain, Grid
from nfrange.processing.executor import Executor
from nfrange.processing.gain import Conditions, StandardPeaks, calibrate, check_has_standard, unlike
from nfrange.processing.poses import true_points
from nfrange.processing.trades import element_array, trade_request
from nfrange.storage.spool import Spool, spooling
from nfrange.transforms.far_field import Components
from nfrange.transforms.gating import Gate, gate_widths, holds_delay, strongest_delay_s
from nfrange.transforms.solvers import SOLVERS, solver_for

ProbeLike = str | os.PathLike[str] | Pattern | Probe
_Task = tuple[Scan, str | None, Components | None]

# Frequencies in one piece of work. From file to file, memory counts for more than shared work.
_AT_ONCE, _SHARED_IN_MEMORY, _SHARED_FROM_FILE = 4, 32, 8
_MOST_SAMPLES = 20_000_000
# A range's faults show across its band, so this many frequencies are searched for them.
_EXAMINED = 3


def load_probe(probe: str | os.PathLike[str], frequency_hz: FloatArray) -> str | Pattern:
    """Checks a built-in probe's name, or reads a pattern file for a scan at these frequencies."""
    if isinstance(probe, str) and is_builtin(probe):
        return probe
    path = Path(probe)
    if isinstance(probe, str) and not path.suffix[1:2].isalpha():
        return as_probe(probe).name  # a misspelt name is refused with the right ones
    pattern = read_for_scan(path, frequency_hz)
    return replace(pattern, name=pattern.name or path.name)


def foresee(
    options: Processing, geometry: str, probe: Probe, frequency_hz: FloatArray
) -> list[Notice]:
    """Refuses what would fail for any such scan, before there is one, and returns notices."""
    notices = _check(options, geometry, probe, frequency_hz)
    element_array(options, frequency_hz, None)
    # It is not yet known whether the scan will be a rehearsal.
    own = Conditions(probe.name if is_builtin(probe.name) else None, simulated=True)
    standard: StandardPeaks = partial(standard_peaks, options, probe, own, frequency_hz)
    if options.awaits_standard:
        standard = lambda path, wanted_hz: (np.ones(len(wanted_hz)), [])  # noqa: E731
    return notices + calibrate(options, probe, frequency_hz, standard)[1]


def _check(
    options: Processing, geometry: str, probe: Probe, frequency_hz: FloatArray
) -> list[Notice]:
    solver = SOLVERS[geometry]
    if options.algorithm and not solver.has_algorithms:
        raise InputError(f"algorithm is for a sphere, and this scan is {geometry}. Leave it out")
    if options.modes and not solver.has_modes:
        raise InputError(
            "modes are for a cylinder or a sphere. For a plane's spectrum give u and v"
        )
    if options.linearity:
        read_linearity(options.linearity).rows_for(frequency_hz)
    if options.alignment:
        if not GEOMETRIES.get(geometry, FREE).has_poles:
            raise InputError(
                f"alignment is for a sphere, and this scan is {geometry}. Leave it out"
            )
        read_alignment(options.alignment)
    if options.position_errors:
        read_position_table(options.position_errors, GEOMETRIES.get(geometry, FREE))
    if options.gate_s:
        gate_widths(*options.gate_s, frequency_hz)
    covered = probe.check_covers(frequency_hz.tolist())
    return [*probe.warnings, *covered, *check_probe(probe, frequency_hz)]


def _for_a_fit(options: Processing, scan: Scan) -> list[Notice]:
    """Refuses what the fit lacks, and names the options that it has no use for."""
    if (options.currents or options.fixture) and not scan.antenna.box:
        raise InputError(
            "Currents are fitted on a box that holds the antenna. Give it with --aut-size, or as "
            "the job's antenna.size"
        )
    if scan.is_grid and not options.asks_for_a_fit:
        return []
    given = {
        "mode_filter": options.mode_filter_m is not False,
        "algorithm": options.algorithm,
        'solver = "fft"': options.solver == "fft",
    }
    text = "is for the transform of a full grid. This scan is fitted, within the antenna's size."
    return [Notice(Code.SETTING_UNUSED, f"{key} {text}") for key, used in given.items() if used]


@dataclass
class _Notes:
    """One beam state's notices, gathered from its chunks."""

    general: list[Notice] = field(default_factory=list)
    remarks: cleanup.Remarks = field(default_factory=dict)

    def add(self, general: Iterable[Notice], remarks: cleanup.Remarks) -> None:
        # Each chunk may find the same fault of the scan, at a level of its own.
        said = {notice.code for notice in self.general}
        for notice in general:
            if notice.code not in said:
                self.general.append(notice)
            if notice.level_db is not None:
                said.add(notice.code)
        for notice, frequencies in remarks.items():
            self.remarks.setdefault(notice, []).extend(frequencies)

    def gathered(self, count: int, *more: Notice) -> tuple[Notice, ...]:
        narrowed = (notice.at(at_hz, count) for notice, at_hz in self.remarks.items())
        return tuple(dict.fromkeys([*self.general, *more, *narrowed]))


class Processor:
    """A scan with the options that were checked against it.

    It applies the corrections that need the whole band, linearity and the gate, and hands the
    samples to the `Chain`. Working copies of a stored scan go in the folder `scratch`.
    """

    def __init__(
        self,
        source: ScanSource,
        options: Processing,
        probe: ProbeLike | None = None,
        scratch: Path | None = None,
    ) -> None:
        """`probe` is by default the scan's own, else a dipole."""
        source = in_box(source, options.aut_size_m, options.aut_centre_m)
        self.source, self.options, frequency_hz = source, options, source.frequency_hz
        self._scratch = scratch
        if scratch is None and isinstance(source, StoredScan):
            self._scratch = Path(tempfile.gettempdir())
        lowest = source.read(slice(1), next(iter(source.states), None))
        shape = len(frequency_hz), *lowest.values.shape[1:]
        self.outline = outline = replace(
            lowest, frequency_hz=frequency_hz, values=np.broadcast_to(0j, shape), warnings=()
        )
        """The scan without its samples and its warnings."""

        self.probe_is_assumed = probe is None and not lowest.probe
        probe = (lowest.probe or "dipole") if probe is None else probe
        if not isinstance(probe, str | os.PathLike | Pattern | Probe):
            raise InputError("probe must be a built-in probe's name, a pattern file or a Pattern")
        self.probe = as_probe(
            probe if isinstance(probe, Pattern | Probe) else load_probe(probe, frequency_hz)
        )
        self._notices = _check(options, outline.geometry, self.probe, frequency_hz)
        true, more = true_points(options, outline)
        self._notices += more + _for_a_fit(options, outline)
        self._linearity = read_linearity(options.linearity) if options.linearity else None
        self._gate = Gate.between(*options.gate_s, frequency_hz) if options.gate_s else None
        self.badly_gated_hz = frozenset(
            frequency_hz[~self._gate.is_valid].tolist() if self._gate else ()
        )
        mode_filter = cleanup.mode_filter(options, outline)
        band_hz = [f for f in frequency_hz.tolist() if f not in self.badly_gated_hz]
        some = np.rint(np.linspace(0, len(band_hz) - 1, _EXAMINED)).astype(int) if band_hz else ()
        examined_hz = frozenset(band_hz[index] for index in some)
        self._chain = Chain(
            options, self.probe, {}, mode_filter, true, self.badly_gated_hz, examined_hz
        )
        self._chain = replace(self._chain, trades=trade_request(options, source))
        self._levels: dict[str | None, list[float]] = {}
        self._last: tuple[Case, View] | None = None

    def chain(self, frequency_hz: Iterable[float]) -> Chain:
        """Gives the chain, calibrated at these frequencies at least. Each is calibrated once."""
        if new_hz := sorted({*map(float, frequency_hz)} - self._chain.calibrations.keys()):
            own, band_hz = Conditions.of(self.outline), self.source.frequency_hz
            standard = partial(standard_peaks, self.options, self.probe, own, band_hz)
            found, notices = calibrate(self.options, self.probe, np.array(new_hz), standard)
            self._chain = replace(self._chain, calibrations={**self._chain.calibrations, **found})
            self._notices += notices
        return self._chain

    def parts(
        self, executor: Executor, grid: Grid, into: Components | None = None
    ) -> Iterator[tuple[str | None, Pattern]]:
        """Yields each beam state's pattern, a few frequencies at a time. Its last has its warnings.

        `into` is as for `Chain.pattern`, for all the frequencies of a single state.
        """
        count = len(self.source.frequency_hz)
        chain = self.chain(self.source.frequency_hz)
        common = *cleanup.scan_notices(self.outline, self.options.asks_for_a_fit), *self._notices
        slices = self._slices(executor.workers, len(grid[0]) * len(grid[1]))
        started: deque[tuple[str | None, _Notes, slice]] = deque()

        def tasks() -> Iterator[_Task]:
            for state in self.source.states or [None]:
                notes = _Notes()
                with self._reading(state, notes, whole=True) as read:
                    levels = []
                    for part in slices:
                        started.append((state, notes, part))
                        levels += _levels_db(chunk := read(part))
                        yield chunk, state, into and (into[0][part], into[1][part], into[2][part])
                        del chunk
                self._levels[state] = levels

        with closing(tasks()) as work:  # type: ignore[type-var]
            for pattern, remarks in executor.map(partial(_process, chain, grid), work):
                state, notes, part = started.popleft()
                notes.add(pattern.notices, remarks)
                warnings = notes.gathered(count, *common) if part.stop >= count else ()
                yield state, replace(pattern, warnings=warnings)
                del pattern

    def levels_db(self, state: str | None) -> list[float]:
        """Gives about the mean level of each frequency's samples. `parts` finds it on its way."""
        if state not in self._levels:
            with self._reading(state, _Notes(), whole=True) as read:
                self._levels[state] = [x for part in self._slices() for x in _levels_db(read(part))]
        return self._levels[state]

    def samples(self, cases: Sequence[Case], notes: _Notes | None = None) -> Iterator[Scan]:
        """Yields each case's samples, with every correction. Keep a beam state's cases together."""
        notes = notes or _Notes()
        for state, group in groupby(cases, lambda case: case.state):
            own = [nearest_frequency(self.source.frequency_hz, case.frequency_hz) for case in group]
            with self._reading(state, notes, whole=len(own) > _AT_ONCE) as read:
                for index in own:
                    scan = read(slice(index, index + 1))
                    notes.add(scan.notices, {} if self._gate else cleanup.inspect(scan))
                    yield self._chain.positioned(replace(scan, warnings=tuple(notes.general)))[0]

    def views(self, cases: Sequence[Case]) -> Iterator[View]:
        """Yields each case's far field, exactly as its pattern was sampled from it."""
        present = self.source.frequency_hz
        chain = self.chain(present[nearest_frequency(present, c.frequency_hz)] for c in cases)
        return map(chain.view, self.samples(cases))

    def view(self, frequency_hz: float, state: str | None = None) -> View:
        """Gives one case's far field, and keeps it for the next call."""
        case, last = Case(frequency_hz, state), self._last
        if last is None or last[0] != case:
            (view,) = self.views([case])
            self._last = last = case, view
        return last[1]

    def pattern(self, case: Case, grid: Grid) -> Pattern:
        """Gives one case's pattern, with the scan's own warnings alone."""
        index = nearest_frequency(self.source.frequency_hz, case.frequency_hz)
        with self._reading(case.state, _Notes(), whole=False) as read:
            scan = read(slice(index, index + 1))
        return replace(self.chain(scan.frequency_hz), state=case.state).pattern(scan, grid)[0]

    def _slices(self, workers: int = 1, directions: int = 0) -> list[slice]:
        count, most = len(self.source.frequency_hz), _AT_ONCE
        if solver_for(self.outline).shares_work:
            most = _SHARED_IN_MEMORY if self._scratch is None else _SHARED_FROM_FILE
        largest = max(self.outline.values[0].size, directions)
        share = math.ceil(count * max(len(self.source.states), 1) / workers)
        size = max(1, min(most, share, _MOST_SAMPLES // largest))
        return [slice(start, start + size) for start in range(0, count, size)]

    @contextmanager
    def _reading(self, state: str | None, notes: _Notes, *, whole: bool) -> Iterator[Reader]:
        """Reads one state's samples, gated if that was asked for. `whole` is for reading most."""
        frequency_hz, outline = self.source.frequency_hz, self.outline
        with ExitStack() as stack:
            read: Reader = lambda part: self.source.read(part, state)  # noqa: E731
            if self._scratch is not None and (whole or self._gate):
                read = stack.enter_context(reading_through(self.source, state, self._scratch))
            if curve := self._linearity:
                raw = read
                read = lambda part: curve.correct(raw(part))  # noqa: E731
            if self._gate is None:
                yield read
                return
            shape = len(frequency_hz), outline.values[0].size
            sweeps: Spool | ComplexArray = (
                np.empty(shape, np.complex128)
                if self._scratch is None
                else stack.enter_context(spooling(self._scratch, *shape))
            )
            for part in self._slices():
                chunk = read(part)
                notes.add(chunk.notices, cleanup.inspect(chunk))
                sweeps[part, :] = chunk.values.reshape(-1, shape[1])
            notes.add(cleanup.gate_in_place(sweeps, self._gate, frequency_hz), {})
            yield lambda part: replace(
                outline,
                frequency_hz=frequency_hz[part],
                values=sweeps[part, :].reshape(-1, *outline.values.shape[1:]),
            )


def _levels_db(scan: Scan) -> list[float]:
    some = (slice(None, None, 1 + max(scan.values.shape[2:], default=0) // 64),) * 2
    sizes = [np.abs(one[:, *some] if scan.is_grid else one).mean() for one in scan.values]
    return [float(level_db) for level_db in amplitude_db(sizes)]


def _process(chain: Chain, grid: Grid, task: _Task) -> tuple[Pattern, cleanup.Remarks]:
    scan, state, into = task
    return replace(chain, state=state).pattern(scan, grid, into)


def standard_processor(
    options: Processing, probe: Probe, band_hz: FloatArray, path: Path
) -> tuple[Processor, list[Notice]]:
    """Gives a gain standard's scan the same corrections of the samples as the antenna's."""
    check_has_standard(options)
    scan, notices = read_scan(path), []
    remedy = "Scan the standard at the same frequencies as the antenna"
    columns = [find_frequency(scan.frequency_hz, f, path, remedy) for f in band_hz]
    scan = replace(scan, frequency_hz=band_hz, values=scan.values[columns])
    own = options.for_samples()
    if not scan.rules.has_poles:
        own = own.model_copy(update={"alignment": None})
    if own.position_errors and not is_for(own.position_errors, scan.rules):
        own = own.model_copy(update={"position_errors": None})
    if own.gate_s:
        sweeps = scan.values.reshape(len(band_hz), -1)
        delay_s = strongest_delay_s(sweeps[:, np.argmax(np.linalg.norm(sweeps, axis=0))], band_hz)
        if not holds_delay(*own.gate_s, delay_s, band_hz):
            text = (
                f"Its signal, at {delay_s * 1e9:.2f} ns, is outside the gate, so it is not gated."
            )
            notices.append(Notice(Code.STANDARD_SCAN, text))
            own = own.model_copy(update={"gate_s": None})
    notices += cleanup.scan_notices(scan, own.asks_for_a_fit)
    with _naming(path):
        return Processor(LoadedScan(scan), own, probe), notices


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None


def standard_peaks(
    options: Processing,
    probe: Probe,
    antenna: Conditions,
    band_hz: FloatArray,
    path: Path,
    wanted_hz: FloatArray,
) -> tuple[FloatArray, list[Notice]]:
    (processor, notices), notes = standard_processor(options, probe, band_hz, path), _Notes()
    with _naming(path):
        chain = processor.chain(wanted_hz)
        samples = processor.samples([Case(f) for f in wanted_hz.tolist()], notes)
        peaks = []
        for view in map(chain.view, samples):
            peaks.append(find_peak(view).level)
            notices += [one for one in view.field.warnings if one.code in UNRELIABLE]
    return np.array(peaks), unlike(Conditions.of(processor.outline), antenna) + [
        notice.reworded(
            f"The standard's scan: {notice}",
            Code.STANDARD_UNRELIABLE if notice.code in UNRELIABLE else Code.STANDARD_SCAN,
        )
        for notice in notes.gathered(len(band_hz), *notices)
    ]
