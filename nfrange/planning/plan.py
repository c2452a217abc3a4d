"""From a job to the scan that will be made, or to the reasons why it cannot be."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from nfrange.config.setup import Setup
from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError
from nfrange.geometry import GEOMETRIES, AntennaSize, Geometry, Surface, ValidRegion
from nfrange.geometry.base import Extent
from nfrange.instruments import Sweep
from nfrange.physics import FloatArray, wavelength_m
from nfrange.planning.duration import Walk
from nfrange.planning.fly import Fly, plan_fly
from nfrange.planning.itinerary import CHI_DEG, ChiTurn, Itinerary, Row
from nfrange.planning.minimal import FULL_SHARE, Thinning, gap_m
from nfrange.planning.refusals import box_problems, check_job, compare_refusal, travel_problems
from nfrange.planning.routes import Pose, Router
from nfrange.planning.sampling import Line, WholeCounts, sample
from nfrange.planning.sweep import for_driver, reading_time_s, requested_sweep
from nfrange.planning.timed import plan_timed
from nfrange.storage.stages import CHECK, Stage, describe
from nfrange.units import format_position

MAX_POINTS = 50_000_000
_LONGEST_INTERVAL_S = 600.0
_MOST_VISITS = 6
# A minimal scan saves little above this share of the grid's points: stepped, and in whole rows.
_LITTLE_SHARE = (0.55, 0.8)


@dataclass(frozen=True)
class Plan:
    setup: Setup
    sweep: Sweep
    itinerary: Itinerary
    fly: Fly | None
    scanning_time_s: float
    """Of the rows alone."""

    duration_s: float = 0.0
    """With the survey and the returns to the reference point."""

    warnings: tuple[Notice, ...] = ()

    stages: tuple[Stage, ...] = ()
    """Of a minimal scan that is less than the grid. The times and `points` are of the first."""

    nyquist: "Plan | None" = None
    """For a minimal scan, the plan that the job would otherwise have."""

    @property
    def undersampled(self) -> bool:
        return any(notice.code == Code.UNDERSAMPLED for notice in self.warnings)

    @property
    def geometry(self) -> Geometry:
        return GEOMETRIES[self.setup.job.scan.geometry]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(CHI_DEG), self.itinerary.lines[0].count, self.itinerary.lines[1].count

    @property
    def points(self) -> int:
        return self.stages[0].points if self.stages else math.prod(self.shape)

    @property
    def reach_m(self) -> float:
        """How far from the origin, along a linear axis, the survey looks for the peak."""
        return self.setup.job.antenna.radius_m + self.setup.job.scan.distance_m / 2

    @property
    def reference_intervals_s(self) -> tuple[float, float] | None:
        """The shortest and longest time between returns to the reference point, if it is watched.

        The first return comes after the shortest. While nothing drifts, the rest take the longest.
        """
        watch = self.setup.job.watch
        if not watch.enabled:
            return None
        if watch.interval_s:
            return watch.interval_s, watch.interval_s
        return min(_LONGEST_INTERVAL_S, self.scanning_time_s / _MOST_VISITS), _LONGEST_INTERVAL_S

    def valid_region(self) -> ValidRegion:
        first, second = (line.values() for line in self.itinerary.lines)
        if self.itinerary.lines[0].axis.unit == "deg":
            first = first[first > -1e-9]  # a signed θ folds onto its positive half
        job = self.setup.job
        surface = Surface(first, second, job.scan.distance_m, job.antenna.size)
        return self.geometry.valid_region(surface)

    def rows(self) -> list[Row]:
        return list(self.itinerary.rows(self.stages[0].role != 0 if self.stages else None))

    def passes(self, rows: list[Row] | None = None) -> list[list[Row]]:
        """The rows, in two parts where an operator turns the probe: each has its own reference."""
        rows = rows or self.rows()
        if "chi" not in Router(self.setup.range).attended:
            return [rows]
        return [list(group) for _, group in itertools.groupby(rows, lambda row: row.chis)]

    def parked_at(self, pose: Pose) -> "Plan":
        """With the parked axes where they stand. An InputError if a keep-out zone then bars it."""
        if not (names := self.setup.range.parked_axes):
            return self
        router = Router(self.setup.range)
        parked = {n: min(max(pose[n], router.axes[n].min), router.axes[n].max) for n in names}
        for name, at in parked.items():
            if abs(at - pose[name]) > router.axes[name].tolerance:
                raise InputError(f"{name} stands beyond its travel limits. Jog it back, or home it")
        itinerary = replace(self.itinerary, fixed=self.itinerary.fixed | parked)
        try:
            _walk(self.setup, self.sweep, router, itinerary, self.fly).scan(itinerary.rows())
        except InputError as error:
            raise InputError(f"{error}; or jog {' or '.join(names)} clear of it") from None
        return replace(self, itinerary=itinerary)

    def fly_with(
        self, sweep: Sweep, delay_s: FloatArray | None = None, top_speed: float = math.inf
    ) -> Fly:
        """The pass for the settings that the receiver really took, and for its real delays."""
        return _plan_fly(self.setup, self.itinerary, sweep, delay_s, top_speed)


def make_plan(setup: Setup) -> Plan:
    """The quickest way to make the scan. An InputError names the job file, and every fault."""
    try:
        nyquist = _quickest(setup, thinned=False)
        return _minimal(nyquist) if setup.job.scan.sampling == "minimal" else nyquist
    except InputError as error:
        raise InputError(*(f"{setup.job_path}: {p}" for p in error.problems)) from None


def _minimal(nyquist: Plan) -> Plan:
    """Its grid is one that could be scanned whole, since it may come to that."""
    setup, job = nyquist.setup, nyquist.setup.job
    plan = _quickest(setup, thinned=True)
    first, share = plan.stages[0], plan.points / nyquist.points
    if share >= FULL_SHARE or plan.duration_s >= nyquist.duration_s or CHECK not in first.role:
        plan, saving = nyquist, "saves nothing here, so the full grid is scanned"
    else:
        thinning = _thinning(setup, plan.itinerary.lines, plan.itinerary.fast)
        whole = replace(job.antenna.size, width_m=None, height_m=None)
        outer = _outer(setup, plan.itinerary.lines, whole).box
        plan = replace(plan, stages=thinning.stages(first, outer, len(plan.passes()) > 1))
        saving = (
            f"saves little here: it needs {share:.0%} of the grid's points and "
            f"{plan.duration_s / nyquist.duration_s:.0%} of its time"
        )
    warnings = list(plan.warnings)
    if job.antenna.size_m is None:
        text = (
            f"the antenna is taken to lie within {describe(first.box)}. Give antenna.size, a box "
            "that holds all that radiates: the closer it fits, the fewer points are needed"
        )
        warnings.append(Notice(Code.BOX_ASSUMED, text))
    if plan is nyquist or share > _LITTLE_SHARE[plan.fly is not None]:
        text = f"minimal sampling {saving}. From the probe, the antenna fills too much of the view"
        warnings.append(Notice(Code.LITTLE_SAVED, text))
    return replace(plan, warnings=tuple(warnings), nyquist=nyquist)


def _outer(setup: Setup, lines: tuple[Line, Line], antenna: AntennaSize) -> AntennaSize:
    """Gives it the box that its other bounds allow, unless that would reach the probe."""
    scan = setup.job.scan
    geometry = GEOMETRIES[scan.geometry]
    box = geometry.assumed_box(antenna, setup.job.antenna.front_m)
    fits = box and gap_m(geometry, lines, scan.distance_m, box) > 0
    return replace(antenna, box=box if fits else None)


def _thinning(setup: Setup, lines: tuple[Line, Line], fast: int) -> Thinning:
    scan, antenna = setup.job.scan, setup.job.antenna.size
    return Thinning(
        GEOMETRIES[scan.geometry],
        lines,
        scan.distance_m,
        antenna if antenna.box else _outer(setup, lines, antenna),
        wavelength_m(scan.frequency_hz[-1]),
        fast,
        whole_rows=scan.motion != "stepped",
    )


def _quickest(setup: Setup, thinned: bool) -> Plan:
    sweep = requested_sweep(setup)
    candidates = check_job(setup, sweep)
    # Only a run knows where the parked axes stand.
    parked = setup.range.parked_axes
    zones = tuple(zone for zone in setup.range.keep_out if zone.bounds().keys().isdisjoint(parked))
    router = Router(setup.range.model_copy(update={"keep_out": zones}))
    plans: list[Plan] = []
    refusals: dict[str, tuple[str, ...]] = {}
    for layout, extents in candidates.layouts.items():
        for fast in candidates.fast_axes:
            try:
                lines = _lines(setup, sweep, extents, candidates.steps, fast)
                orders = _orders(setup, sweep, router, lines, fast)
                if thinned:
                    stage = _thinning(setup, lines, fast).first_stage()
                    orders = [_timed(replace(one, stages=(stage,)), router) for one in orders]
                plans += orders
            except InputError as error:
                refusals.setdefault(layout, error.problems)
        if plans:
            break
    if candidates.problems or not plans:
        reasons = () if plans else next(iter(refusals.values()), ())
        raise InputError(*candidates.problems, *reasons)

    plan = min(plans, key=lambda candidate: round(candidate.scanning_time_s, 3))
    walk = _walk(setup, sweep, router, plan.itinerary, plan.fly)
    for number, rows in enumerate(plan.passes()):
        walk.scan(rows, plan.reach_m, plan.reference_intervals_s, finds_lag=not number)
    warnings = [*setup.notices, *candidates.warnings, *_changed_steps(plan, candidates.steps)]
    if plan.fly and not plan.itinerary.two_way:
        warnings.append(_lag_not_measured(plan.fly))
    if (region := plan.valid_region()).is_empty:
        warnings.append(Notice(Code.NO_VALID_REGION, f"the valid region is {region.text}"))
    return replace(plan, duration_s=walk.time_s, warnings=tuple(warnings))


def _timed(plan: Plan, router: Router) -> Plan:
    walk = _walk(plan.setup, plan.sweep, router, plan.itinerary, plan.fly)
    walk.scan(plan.rows())
    return replace(plan, scanning_time_s=walk.time_s)


def _lines(
    setup: Setup,
    sweep: Sweep,
    extents: tuple[Extent, Extent],
    steps: list[float | None],
    fast: int,
) -> tuple[Line, Line]:
    job, axes = setup.job, setup.range.axes.present()
    geometry = GEOMETRIES[job.scan.geometry]
    limits = geometry.step_limits(job.antenna.size, job.scan.frequency_hz[-1])
    whole: list[WholeCounts | None] = [None, None]
    if job.scan.motion == "continuous":
        axis = axes[geometry.axes[fast].name]
        if refusal := compare_refusal(setup, sweep, geometry.axes[fast].name, extents[fast]):
            raise InputError(refusal)
        quantum = _pulses_per_sweep(setup, sweep) / axis.scale
        driver = setup.range.controllers[axis.controller].driver_class
        whole[fast] = WholeCounts(quantum, quantum * driver.max_compare_interval)
    first, second = (
        sample(scanned, extents[n], axes[scanned.name], limits[n], steps[n], whole[n])
        for n, scanned in enumerate(geometry.axes)
    )
    if problems := travel_problems(setup, (first, second)) + box_problems(setup, (first, second)):
        raise InputError(*problems)
    if (points := len(CHI_DEG) * first.count * second.count) > MAX_POINTS:
        raise InputError(f"scan.step: makes {points} points, over {MAX_POINTS}. Make it larger")
    return first, second


def _orders(
    setup: Setup, sweep: Sweep, router: Router, lines: tuple[Line, Line], fast: int
) -> list[Plan]:
    """Every workable order of rows along this axis."""
    continuous = setup.job.scan.motion != "stepped"
    turns: tuple[ChiTurn, ...]
    if setup.range.dual_port:
        turns = ("never",)
    elif "chi" in router.attended:
        turns = ("scan",)
    else:
        turns = ("scan", "row") if continuous else ("scan", "row", "point")
    two_way = not router.axes[lines[fast].axis.name].backlash
    traverses = len(setup.job.switched.states) if continuous and setup.job.switched else 1
    fixed = dict.fromkeys(setup.range.parked_axes, 0.0)
    if name := setup.range.distance_axis:
        fixed[name] = setup.job.scan.distance_m
    plans, refusals = [], []
    for turn in turns:
        itinerary = Itinerary(lines, fast, turn, two_way, "chi" in router.axes, traverses, fixed)
        try:
            fly = _plan_fly(setup, itinerary, sweep) if continuous else None
            walk = _walk(setup, sweep, router, itinerary, fly)
            walk.scan(itinerary.rows())
            plans.append(Plan(setup, sweep, itinerary, fly, walk.time_s))
        except InputError as error:
            refusals.append(error)
    if not plans:
        raise refusals[0]
    return plans


def _walk(
    setup: Setup, sweep: Sweep, router: Router, itinerary: Itinerary, fly: Fly | None
) -> Walk:
    beams = setup.job.switched
    reading_s = reading_time_s(sweep, setup.range.receiver) + (
        beams.settling_time_s if beams else 0
    )
    return Walk(router, itinerary, fly, reading_s, len(beams.states) if beams else 1)


def _pulses_per_sweep(setup: Setup, sweep: Sweep) -> int:
    receiver = setup.range.receiver
    return int(
        receiver.driver_class.pulses_per_sweep(for_driver(sweep, receiver), receiver.options)
    )


def _plan_fly(
    setup: Setup,
    itinerary: Itinerary,
    sweep: Sweep,
    delay_s: FloatArray | None = None,
    top_speed: float = math.inf,
) -> Fly:
    line, receiver = itinerary.fast_line, setup.range.receiver
    axis = setup.range.axes.present()[line.axis.name]
    controller = setup.range.controllers[axis.controller].driver_class
    common = setup.job.scan.max_smear, itinerary.two_way, delay_s, top_speed
    if setup.job.scan.motion == "timed":
        if not controller.reads_in_motion:
            raise InputError(
                f"scan.motion: {axis.controller} does not say where a moving axis is, so it cannot "
                'fly timed rows. Use "stepped"'
            )
        return plan_timed(line, axis, sweep, receiver, controller.sets_speed, *common)
    pulses = _pulses_per_sweep(setup, sweep)
    fly = plan_fly(line, axis, sweep, receiver, pulses, controller.max_compare_interval, *common)
    sweep = for_driver(sweep, receiver)
    if refusals := receiver.driver_class.row_refusals(sweep, fly.sweeps, receiver.options):
        raise InputError(*(f"scan.motion: {refusal}" for refusal in refusals))
    return fly


def _lag_not_measured(fly: Fly) -> Notice:
    axis = fly.line.axis
    moved = format_position(float(f"{fly.speed * 1e-3:.2g}"), axis.unit)
    return Notice(
        Code.LAG_NOT_MEASURED,
        f"{axis.name} has backlash, so its rows all go one way and the receiver's delay cannot be "
        f"measured. Each millisecond of error in it moves the whole scan by {moved}, which shifts "
        f"the {'pointing' if axis.unit == 'deg' else 'phase centre'}. The budget allows "
        "for an error as large as the delay that the range file gives. If that matters, use "
        'motion = "stepped"',
    )


def _changed_steps(plan: Plan, given: list[float | None]) -> Iterator[Notice]:
    axes = plan.setup.range.axes.present()
    for line, step in zip(plan.itinerary.lines, given, strict=True):
        if step is not None and abs(line.step / step - 1) > 1e-3:
            why = "divides the turn" if line.axis.unit == "deg" else "suits the position compare"
            if plan.fly and plan.fly.line is line and line.axis.unit == "deg":
                why += " and suits the position compare"
            show = axes[line.axis.name].show
            yield (
                Notice(
                    Code.STEP_CHANGED,
                    f"the step along {line.axis.name} is {show(line.step)}, "
                    f"the nearest below {show(step)} that {why}",
                )
            )
