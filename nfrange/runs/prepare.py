"""Everything about a job that can be checked without touching an instrument."""

import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nfrange.acquisition.header import make_header
from nfrange.budget.bounds.forecast import bounds_of_parameters, design_for, forecast
from nfrange.config.budget import Parameters
from nfrange.config.setup import Setup
from nfrange.config.toml import read_toml, validate
from nfrange.data.display import html_card
from nfrange.data.json_object import Warned
from nfrange.data.notice import Notice
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.planning.plan import Plan, make_plan
from nfrange.probes import as_probe
from nfrange.processing.stream import foresee, load_probe
from nfrange.runs.beam_hook import check_hook
from nfrange.runs.check_points import check_can_be_fitted
from nfrange.runs.job import JobLike, PathLike, as_path, path_of, setup_of, text_of
from nfrange.storage.stages import CHECK
from nfrange.units import format_duration, format_position

if TYPE_CHECKING:
    from nfrange_simulators.bench import SimulatedRange

# For the pattern, the report and the log, besides as much again as the scan.
_SPARE_BYTES = 20_000_000


class PlanSummary(Warned):
    """What `plan` returns, and `nfrange plan --json` prints.

    Attributes:
        points: Positions times probe rotations, with the `check_points` of a minimal scan.
        nyquist_points, nyquist_duration_s: The same job's on the full grid.
        frequencies: How many there are.
        steps, step_limits, axes: By scan axis, such as "x_m", in that axis's unit.
        speed: Of a continuous scan, along `fast_axis`, in its unit per second.
        smear: The share of a step that the probe moves during one sample.
        probe_turns: Once a "scan", "row" or "point", or "never" for a dual-port probe.
        duration_s: The range time.
        forecast: The worst-case errors that are expected of a plane.
    """

    geometry: str
    sampling: str = "nyquist"
    points: int
    check_points: int = 0
    nyquist_points: int
    nyquist_duration_s: float
    frequencies: int
    steps: Mapping[str, float]
    step_limits: Mapping[str, float]
    axes: Mapping[str, Mapping[str, float]]
    valid_region: str
    motion: str
    fast_axis: str
    speed: float | None
    smear: float | None
    speed_limited_by: str | None
    probe_turns: str
    duration_s: float
    file_size_bytes: int
    undersampled: bool
    forecast: Mapping[str, Any]
    warnings: Sequence[Notice]

    def facts(self) -> list[tuple[str, str]]:
        """Lists what the terminal and a notebook show."""
        lines = [("Geometry", self.geometry)]
        for key, axis in self.axes.items():
            name, _, unit = key.rpartition("_")
            values = axis["start"], axis["stop"], self.steps[key], self.step_limits[key]
            start, stop, step, limit = (format_position(value, unit) for value in values)
            lines.append(
                (name, f"{start} to {stop}: {axis['count']} in steps of {step} (limit {limit})")
            )
        name, _, unit = self.fast_axis.rpartition("_")
        motion = f"{self.motion} along {name}"
        if self.speed:
            motion += f" at {format_position(float(f'{self.speed:.4g}'), unit)}/s, limited by"
            motion += f" {self.speed_limited_by}; a sample smears over {self.smear:.1%} of a step"
        count, turns = self.frequencies, self.probe_turns
        if self.sampling == "minimal":
            lines.append(("Sampling", self._saving()))
        return [
            *lines,
            ("Points", f"{self.points}, at {count} {'frequency' if count == 1 else 'frequencies'}"),
            ("Motion", motion),
            ("Probe", "has two ports" if turns == "never" else f"turns once a {turns}"),
            ("Valid region", self.valid_region),
            ("Duration", format_duration(self.duration_s)),
            ("File size", f"{self.file_size_bytes / 1e6:.1f} MB"),
            ("Error forecast", self.forecast["summary"]),
        ]

    def _saving(self) -> str:
        saved_s = self.nyquist_duration_s - self.duration_s
        if not self.check_points:
            return "minimal, which here is the full grid"
        return (
            f"minimal: {self.points / self.nyquist_points:.0%} of the grid's {self.nyquist_points} "
            f"points, with {self.check_points} check points; saves {format_duration(saved_s)} of "
            f"{format_duration(self.nyquist_duration_s)}"
        )

    def __repr__(self) -> str:
        return f"<Plan: {self.geometry}, {self.points} points, {format_duration(self.duration_s)}>"

    def _repr_html_(self) -> str:
        return html_card("Plan", self.facts(), self.warnings)


@dataclass(frozen=True)
class Prepared:
    plan: Plan
    probe: str | Pattern
    processing_warnings: tuple[Notice, ...]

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
        with blaming(self.setup.job_path):
            return SimulatedRange(
                job, range_, self.probe, start_s=start_s, duration_s=self.plan.duration_s
            )

    def describe(self) -> PlanSummary:
        plan, itinerary, scan = self.plan, self.plan.itinerary, self.setup.job.scan
        limits = plan.geometry.step_limits(self.setup.job.antenna.size, scan.frequency_hz[-1])
        lines = {line.axis.key: line for line in itinerary.lines}
        expected = forecast(plan)
        return PlanSummary(
            geometry=scan.geometry,
            sampling=scan.sampling,
            points=plan.points,
            check_points=2 * int(np.sum(plan.stages[0].role == CHECK)) if plan.stages else 0,
            nyquist_points=(plan.nyquist or plan).points,
            nyquist_duration_s=(plan.nyquist or plan).duration_s,
            frequencies=len(scan.frequency_hz),
            steps={key: line.step for key, line in lines.items()},
            step_limits=dict(zip(lines, limits, strict=True)),
            axes={
                key: {"start": line.at(0), "stop": line.end, "count": line.count}
                for key, line in lines.items()
            },
            valid_region=plan.valid_region().text,
            motion=scan.motion,
            fast_axis=itinerary.fast_line.axis.key,
            speed=plan.fly.speed if plan.fly else None,
            smear=plan.fly.smear if plan.fly else None,
            speed_limited_by=plan.fly.limited_by if plan.fly else None,
            probe_turns=itinerary.chi_turn,
            duration_s=plan.duration_s,
            file_size_bytes=self.file_size_bytes,
            undersampled=plan.undersampled,
            forecast=expected,
            warnings=[*plan.warnings, *self.processing_warnings, *expected["warnings"]],
        )


def plan(job: JobLike) -> PlanSummary:
    """Checks a job and describes its scan. It touches no instrument.

    Args:
        job: A `Job`, or the path of a job file.

    Raises:
        InputError: With every fault that was found, in `problems`.

    Example:
        >>> plan = nfrange.plan("job.toml")
        >>> plan.points, plan.duration_s / 60
    """
    return prepare(job).describe()


def design(file: JobLike, keep: Collection[str] = ()) -> dict[str, Any]:
    """Gives the tolerances, scan size and signal-to-noise that a planar target needs.

    Args:
        file: A planar job or a parameter file, with a [target].
        keep: The keys of declared tolerances that are to stay as they are.

    Returns:
        The JSON of `nfrange design`, which docs/error-bounds.md describes.

    Example:
        >>> nfrange.design("job.toml", keep=["xy"])["results"][0]["needed"]
    """
    given = _parameters(file) or make_plan(setup_of(file, processing=False))
    with blaming(path_of(file)):
        return design_for(given, keep)


def worst_case(file: PathLike) -> dict[str, Any]:
    """Gives the worst-case errors of a planar measurement, after NBS Technical Note 667.

    Args:
        file: A parameter file.

    Returns:
        The JSON of `nfrange budget` on that file, which docs/error-bounds.md describes.

    Example:
        >>> nfrange.worst_case("parameters.toml")["total"]["gain_db"]
    """
    if not (parameters := _parameters(file)):
        raise InputError(
            f"{path_of(file)}: this is a job or a range file. Give a run or a parameter file; "
            "`nfrange plan` forecasts a job's budget"
        )
    with blaming(as_path(file)):
        return bounds_of_parameters(parameters)


def _parameters(file: JobLike) -> Parameters | None:
    """Gives None for a job or a range."""
    tables = read_toml(path_of(file), text_of(file))[1]
    return (
        None
        if "range" in tables or "axes" in tables
        else validate(Parameters, tables, path_of(file))
    )


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None


def prepare(given: JobLike, processing: bool = True) -> Prepared:
    """One InputError lists every fault that was found. `processing` is as for `setup_of`."""
    setup = setup_of(given, processing=processing)
    job, job_path = setup.job, setup.job_path
    problems: list[str] = []
    try:
        plan = make_plan(setup)
    except InputError as error:
        problems += error.problems
    try:
        frequency_hz = np.array(job.scan.frequency_hz)
        probe = load_probe(job.probe, frequency_hz)
        model = as_probe(probe)
        warnings = foresee(job.processing, job.scan.geometry, model, frequency_hz)
    except InputError as error:
        problems += (f"{job_path}: {problem}" for problem in error.problems)
    try:
        if job.switched:
            check_hook(job.switched)
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(*problems)
    if plan.stages:
        with blaming(job_path):
            check_can_be_fitted(plan, model)
    if job.limits and processing:
        warnings += job.limits.foresee(job.scan.frequency_hz, job.processing)
    return Prepared(plan, probe, tuple(warnings))


def check_space(folder: Path, needed_bytes: int) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if (free := shutil.disk_usage(existing).free) < needed_bytes:
        raise InputError(
            f"{folder}: the disk has {free / 1e6:.0f} MB free, and the scan with its results needs "
            f"{needed_bytes / 1e6:.0f} MB. Free some space, or choose another folder"
        )
