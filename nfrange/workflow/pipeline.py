"""Shares a scan's frequencies and beam states among an executor's workers."""

import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from nfrange.analysis.gain import Calibration
from nfrange.config.processing import Processing
from nfrange.data.pattern import Pattern
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats.calibration import read_linearity
from nfrange.formats.scans.source import Reader, ScanSource, reading_through
from nfrange.physics import ComplexArray, FloatArray
from nfrange.probes import Probe
from nfrange.probes.checks import check_probe
from nfrange.storage.spool import Spool, spooling
from nfrange.transforms.far_field import Components
from nfrange.transforms.gating import Gate
from nfrange.units import format_frequency
from nfrange.workflow import cleanup, far_fields
from nfrange.workflow.executor import Executor
from nfrange.workflow.gain import calibrate
from nfrange.workflow.output_grid import output_grid
from nfrange.workflow.recipe import Recipe, Task, inspect, process

# Only a sphere's frequencies share any work. From file to file, memory counts for more.
_AT_ONCE, _SPHERES_IN_MEMORY, _SPHERES_FROM_FILE = 4, 32, 8
_MOST_SAMPLES = 20_000_000


def check_processing(
    processing: Processing, geometry: str, probe: Probe, frequency_hz: FloatArray
) -> tuple[dict[float, Calibration], list[str]]:
    """Refuses what would fail for any such scan. Returns the calibrations, and warnings."""
    if processing.algorithm and geometry != "spherical":
        raise InputError(f"algorithm is for a sphere, and this scan is {geometry}. Leave it out")
    if processing.modes and geometry == "planar":
        raise InputError(
            "modes are for a cylinder or a sphere. For a plane's spectrum give u and v"
        )
    if processing.linearity:
        read_linearity(processing.linearity).rows_for(frequency_hz)
    cleanup.check_cleanup(processing, geometry, frequency_hz)
    warnings: list[str] = [*probe.warnings, *probe.check_covers(frequency_hz.tolist())]
    warnings += check_probe(probe, frequency_hz)
    if processing.gain is None:
        return {}, warnings
    calibrations, doubts = calibrate(processing, probe, frequency_hz)
    return dict(zip(frequency_hz.tolist(), calibrations, strict=True)), warnings + doubts


@dataclass
class _Notes:
    """One beam state's warnings, gathered from its chunks."""

    general: list[str] = field(default_factory=list)
    remarks: cleanup.Remarks = field(default_factory=dict)

    def add(self, general: Sequence[str], remarks: cleanup.Remarks) -> None:
        # Each chunk may find the same fault of the scan, at a level of its own.
        said = {re.sub(r"[-\d.]+", "", text) for text in self.general}
        self.general += [text for text in general if re.sub(r"[-\d.]+", "", text) not in said]
        for text, frequencies in remarks.items():
            self.remarks.setdefault(text, []).extend(frequencies)


class Pipeline:
    """Made once the options have been checked against the scan."""

    def __init__(
        self,
        source: ScanSource,
        lowest: Scan,
        processing: Processing,
        probe: Probe,
        theta_deg: ArrayLike | None = None,
        phi_deg: ArrayLike | None = None,
    ) -> None:
        """`lowest` is the source's first frequency."""
        self._source, frequency_hz = source, source.frequency_hz
        self._samples = lowest.values.size
        shape = len(frequency_hz), *lowest.values.shape[1:]
        self._outline = outline = replace(
            lowest, frequency_hz=frequency_hz, values=np.broadcast_to(0j, shape), warnings=()
        )
        grid = output_grid(outline, processing, theta_deg, phi_deg)
        calibrations, doubts = check_processing(processing, outline.geometry, probe, frequency_hz)
        error_m, more = cleanup.position_errors(processing, outline)
        self._warnings = [*far_fields.scan_warnings(outline), *doubts, *more]
        self._gate = Gate.between(*processing.gate_s, frequency_hz) if processing.gate_s else None
        self.recipe = Recipe(
            processing,
            probe,
            *grid,
            calibrations,
            cleanup.mode_filter(processing, outline),
            error_m,
            frozenset(frequency_hz[~self._gate.is_valid].tolist() if self._gate else ()),
        )

    def parts(
        self, executor: Executor, *, scratch: Path | None = None, into: Components | None = None
    ) -> Iterator[tuple[str | None, Pattern]]:
        """Each beam state's pattern, a few frequencies at a time. Its last part has its warnings.

        Working copies of the scan go in the folder `scratch`, or else in memory. `into` is as a
        Task's, for all the frequencies of a single state.
        """
        count = len(self._source.frequency_hz)
        slices = self._slices(executor.workers, in_memory=scratch is None)
        started: deque[tuple[str | None, _Notes, slice]] = deque()

        def tasks() -> Iterator[Task]:
            for state in self._source.states or [None]:
                notes = _Notes()
                with self._reading(state, scratch, slices, notes) as read:
                    for part in slices:
                        started.append((state, notes, part))
                        own = into and (into[0][part], into[1][part], into[2][part])
                        yield Task(self.recipe, read(part), own)

        with closing(tasks()) as work:  # type: ignore[type-var]
            for pattern, remarks in executor.map(process, work):
                state, notes, part = started.popleft()
                notes.add(pattern.warnings, remarks)
                warnings = []
                if part.stop >= count:
                    warnings = [*notes.general, *self._warnings]
                    warnings += [text + _where(at, count) for text, at in notes.remarks.items()]
                yield state, replace(pattern, warnings=tuple(dict.fromkeys(warnings)))
                del pattern

    def _slices(self, workers: int, *, in_memory: bool) -> list[slice]:
        count, most = len(self._source.frequency_hz), _AT_ONCE
        if self._outline.geometry == "spherical":
            most = _SPHERES_IN_MEMORY if in_memory else _SPHERES_FROM_FILE
        largest = max(self._samples, len(self.recipe.theta_deg) * len(self.recipe.phi_deg))
        share = math.ceil(count * max(len(self._source.states), 1) / workers)
        size = max(1, min(most, share, _MOST_SAMPLES // largest))
        return [slice(start, start + size) for start in range(0, count, size)]

    @contextmanager
    def _reading(
        self, state: str | None, scratch: Path | None, slices: list[slice], notes: _Notes
    ) -> Iterator[Reader]:
        """One state's samples, gated if that was asked for."""
        frequency_hz, outline = self._source.frequency_hz, self._outline
        with ExitStack() as stack:
            read: Reader = lambda part: self._source.read(part, state)  # noqa: E731
            if scratch is not None:
                read = stack.enter_context(reading_through(self._source, state, scratch))
            if path := self.recipe.processing.linearity:
                curve, raw = read_linearity(path), read
                read = lambda part: curve.correct(raw(part))  # noqa: E731
            if self._gate is None:
                yield read
                return
            shape = len(frequency_hz), self._samples
            sweeps: Spool | ComplexArray = (
                np.empty(shape, np.complex128)
                if scratch is None
                else stack.enter_context(spooling(scratch, *shape))
            )
            for part in slices:
                chunk = read(part)
                notes.add(chunk.warnings, inspect(chunk))
                sweeps[part, :] = chunk.values.reshape(-1, self._samples)
            notes.add(cleanup.gate_in_place(sweeps, self._gate, frequency_hz), {})
            yield lambda part: replace(
                outline,
                frequency_hz=frequency_hz[part],
                values=sweeps[part, :].reshape(-1, *outline.values.shape[1:]),
            )


def _where(frequencies: Sequence[float], total: int) -> str:
    if len(frequencies) == total:
        return ""
    more = f" and {len(frequencies) - 1} more" if len(frequencies) > 1 else ""
    return f" (At {format_frequency(frequencies[0])}{more}.)"
