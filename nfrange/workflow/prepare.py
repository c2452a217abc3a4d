"""Everything about a job that can be checked without touching an instrument."""

import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nfrange.acquisition.header import make_header
from nfrange.config.setup import Setup, load_setup
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.planning.plan import Plan, make_plan
from nfrange.probes import as_probe
from nfrange.workflow.beam_hook import check_hook
from nfrange.workflow.bounds_forecast import forecast
from nfrange.workflow.processing import check_processing, load_probe

if TYPE_CHECKING:
    from nfrange_simulators.bench import SimulatedRange

# For the pattern, the report and the log, besides as much again as the scan.
_SPARE_BYTES = 20_000_000


@dataclass(frozen=True)
class Prepared:
    plan: Plan
    probe: str | Pattern
    processing_warnings: tuple[str, ...]

    @property
    def setup(self) -> Setup:
        return self.plan.setup

    @cached_property
    def file_size_bytes(self) -> int:
        return make_header(self.plan, self.probe, self.plan.sweep, {}).size_bytes()

    @property
    def space_needed_bytes(self) -> int:
        return 2 * self.file_size_bytes + _SPARE_BYTES

    def simulate(self, start_s: float = 0.0) -> "SimulatedRange":
        from nfrange_simulators.bench import SimulatedRange

        job, range_ = self.setup.job, self.setup.range
        try:
            return SimulatedRange(
                job, range_, self.probe, start_s=start_s, duration_s=self.plan.duration_s
            )
        except InputError as error:
            raise InputError(*(f"{self.setup.job_path}: {p}" for p in error.problems)) from None

    def describe(self) -> dict[str, Any]:
        """The JSON of `nfrange plan`."""
        plan, itinerary, scan = self.plan, self.plan.itinerary, self.setup.job.scan
        limits = plan.geometry.step_limits(self.setup.job.antenna.size, scan.frequency_hz[-1])
        lines = {line.axis.key: line for line in itinerary.lines}
        expected = forecast(plan)
        return {
            "geometry": scan.geometry,
            "points": plan.points,
            "frequencies": len(scan.frequency_hz),
            "steps": {key: line.step for key, line in lines.items()},
            "step_limits": dict(zip(lines, limits, strict=True)),
            "axes": {
                key: {"start": line.at(0), "stop": line.end, "count": line.count}
                for key, line in lines.items()
            },
            "valid_region": plan.valid_region().text,
            "motion": scan.motion,
            "fast_axis": itinerary.fast_line.axis.key,
            "speed": plan.fly.speed if plan.fly else None,
            "smear": plan.fly.smear if plan.fly else None,
            "duration_s": plan.duration_s,
            "file_size_bytes": self.file_size_bytes,
            "undersampled": plan.undersampled,
            "forecast": expected,
            "warnings": [*plan.warnings, *self.processing_warnings, *expected["warnings"]],
        }


def prepare(job_path: Path, processing: bool = True) -> Prepared:
    """One InputError lists every fault that was found.

    Without `processing` that table is left out: it may name a through reading not yet made.
    """
    setup = load_setup(job_path, ignoring=() if processing else ("processing",))
    job = setup.job
    problems: list[str] = []
    try:
        plan = make_plan(setup)
    except InputError as error:
        problems += error.problems
    try:
        frequency_hz = np.array(job.scan.frequency_hz)
        probe = load_probe(job.probe, Path(), frequency_hz)
        model = as_probe(probe)
        warnings = check_processing(job.processing, job.scan.geometry, model, frequency_hz)[1]
    except InputError as error:
        problems += (f"{job_path}: {problem}" for problem in error.problems)
    try:
        if job.beams:
            check_hook(job.beams)
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(*problems)
    if job.limits and processing:
        warnings += job.limits.foresee(job.scan.frequency_hz, absolute=bool(job.processing.gain))
    return Prepared(plan, probe, tuple(warnings))


def check_space(folder: Path, needed_bytes: int) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if (free := shutil.disk_usage(existing).free) < needed_bytes:
        raise InputError(
            f"{folder}: the disk has {free / 1e6:.0f} MB free, and the scan with its results needs "
            f"{needed_bytes / 1e6:.0f} MB. Free some space, or choose another folder"
        )
