"""The poses of single cuts and of flip tests, and the proof that the range can reach them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nfrange.config.setup import Setup
from nfrange.errors import InputError
from nfrange.geometry import GEOMETRIES
from nfrange.geometry.base import Extent
from nfrange.physics import FloatArray, wavelength_m
from nfrange.planning.refusals import check_job
from nfrange.planning.routes import Pose, Router, approach
from nfrange.planning.sampling import MAX_SAMPLES, steps_by_axis
from nfrange.planning.sweep import reading_time_s, requested_sweep

FLIP_PLANES_DEG = (0.0, 45.0, 90.0, 135.0)
_ROUND_STEPS_DEG = (2, 1, 0.5, 0.25, 0.1, 0.05, 0.025, 0.01)
_CHI_STEP_DEG, _CHI_STEP_BY_HAND_DEG = 5.0, 15.0
# A flip test's steps either side of the pole. More would add little but time.
_MOST_FLIP_STEPS, _LEAST_FLIP_DEG = 80, 5.0


@dataclass(frozen=True, eq=False)
class Stroke:
    """Poses that are read one after another, in this order or `backward`."""

    poses: Sequence[Pose]
    backward: bool = False

    sign: FloatArray | float = 1.0
    """−1 where a pose stands for one with the probe half a turn further on."""


@dataclass(frozen=True, eq=False)
class CutPlan:
    axis: str
    positions: FloatArray
    held: Pose
    """The other axes, but for χ."""

    chi_deg: tuple[float, ...]
    """The rotations that are read. Empty for a cut along χ."""

    strokes: list[Stroke]


def extents_of(setup: Setup, needed: bool = True) -> dict[str, Extent]:
    """Checks the job's distance and sweep, and gives what its scan would cover, by axis.

    The whole scan need not be possible. Unless its extents are `needed`, it need not have a size.
    """
    scan, geometry = setup.job.scan, GEOMETRIES[setup.job.scan.geometry]
    changes: dict[str, object] = {"motion": "stepped", "step": (), "fast_axis": None}
    is_linear = any(axis.unit == "m" for axis in geometry.axes)
    if is_linear and not (needed or scan.span_m or scan.valid_angle_deg):
        changes["valid_angle_deg"] = 45.0
    job = setup.job.model_copy(update={"scan": scan.model_copy(update=changes | {"layout": None})})
    candidates = check_job(replace(setup, job=job), requested_sweep(setup))
    if candidates.problems:
        raise InputError(*candidates.problems)
    first = next(iter(candidates.layouts.values()))
    return {axis.name: extent for axis, extent in zip(geometry.axes, first, strict=True)}


def step_limit(setup: Setup, axis: str) -> float:
    """Gives the sampling rule's largest step along any axis."""
    job, geometry = setup.job, GEOMETRIES[setup.job.scan.geometry]
    limits = geometry.step_limits(job.antenna.size, job.scan.frequency_hz[-1])
    by_name = {own.name: limit for own, limit in zip(geometry.axes, limits, strict=True)}
    is_linear = setup.range.axes.present()[axis].unit == "m"
    return by_name.get(axis, wavelength_m(job.scan.frequency_hz[-1]) / 2 if is_linear else 60.0)


def plan_cut(
    setup: Setup,
    axis: str,
    chi_deg: Sequence[float],
    at: Mapping[str, float],
    ends: tuple[float | None, float | None],
    step: float | None,
) -> CutPlan:
    """Lays out one cut. Whatever is None, or not in `at`, follows from the job."""
    range_, axes = setup.range, setup.range.axes.present()
    extents = extents_of(setup, needed=None in ends and axes[axis].unit == "m")
    held = {name: extent.centre for name, extent in extents.items()}
    if axis == "phi" and "theta" in held:
        held["theta"] = min(90.0, extents["theta"].size, _reach(setup, "theta")[1])
    if range_.distance_axis:
        held[range_.distance_axis] = setup.job.scan.distance_m
    held = {name: value for name, value in (held | dict(at)).items() if name != axis}

    start, stop = ends
    if start is None or stop is None:
        usual = _usual_ends(setup, axis, extents)
        start, stop = usual[0] if start is None else start, usual[1] if stop is None else stop
    positions = _positions(setup, axis, min(start, stop), max(start, stop), step)
    if distance := range_.distance_axis:
        for distance_m in positions[[0, -1]].tolist() if axis == distance else [held[distance]]:
            scan = setup.job.scan.model_copy(update={"distance_m": distance_m})
            extents_of(replace(setup, job=setup.job.model_copy(update={"scan": scan})), False)

    poses = [held | {axis: position} for position in positions.tolist()]
    sign = np.ones(len(poses))
    if axis == "theta" and "theta" in extents and positions[0] < _reach(setup, "theta")[0]:
        # An arch has no negative θ, and finds that half of the cut at the opposite φ.
        sign[positions < 0] = -1
        for pose in poses[: int(np.sum(positions < 0))]:
            pose |= {"theta": -pose["theta"], "phi": within_turn(setup, "phi", pose["phi"] + 180)}
    if axis == "chi":
        return CutPlan(axis, positions, held, (), [Stroke(poses)])
    turns = _turns(setup, chi_deg)
    strokes = [
        Stroke([pose | turn for pose in poses], number % 2 == 1, sign)
        for number, turn in enumerate(turns)
    ]
    read = (chi_deg[0], chi_deg[0] + 90) if "chi" in axes else (0.0, 90.0)
    return CutPlan(axis, positions, held, read if range_.dual_port else tuple(chi_deg), strokes)


def plan_flips(setup: Setup, reach_deg: float | None) -> tuple[FloatArray, dict[str, list[Stroke]]]:
    """Gives θ, and by name each pair of a cut and its flipped twin: χ by χ, and plane by plane."""
    job, extents = setup.job, extents_of(setup)
    low, high = _reach(setup, "theta")
    step = step_limit(setup, "theta") / 1.25
    if reach_deg is None:
        reach_deg = min(90.0, extents["theta"].size, -low, high, _MOST_FLIP_STEPS * step)
        if min(-low, high) < _LEAST_FLIP_DEG:
            raise InputError(
                f"a flip test needs theta to pass {_LEAST_FLIP_DEG:g} deg either side of zero, and "
                "this range's cannot. Widen its travel limits, if that is safe"
            )
    count = max(math.ceil(reach_deg / step - 1e-9), 8)
    theta_deg = np.linspace(-reach_deg, reach_deg, 2 * count + 1).round(9)
    fixed = {name: job.scan.distance_m for name in [setup.range.distance_axis] if name}
    by_hand, pairs = "chi" in Router(setup.range).attended, {}
    for turn in _turns(setup, (0.0, 90.0)):
        # With the probe flipped too, the two poses are one, whatever the probe's asymmetry.
        twin = {name: within_turn(setup, name, at + 180) for name, at in turn.items()}
        is_flipped = bool(turn) and not by_hand and _is_within(setup, "chi", twin["chi"])
        for plane_deg in FLIP_PLANES_DEG:
            one, other = (within_turn(setup, "phi", plane_deg + half) for half in (0, 180))
            # The twin runs back in θ, so a steady drift or the play of a gear changes both alike.
            pairs[f"flip at phi {plane_deg:g}, chi {turn.get('chi', 0):g}"] = [
                Stroke([fixed | turn | {"theta": at, "phi": one} for at in theta_deg.tolist()]),
                Stroke(
                    [
                        fixed | (twin if is_flipped else turn) | {"theta": -at, "phi": other}
                        for at in theta_deg.tolist()
                    ],
                    sign=1.0 if is_flipped else -1.0,
                ),
            ]
    return theta_deg, pairs


def plan_patch(
    setup: Setup, theta_deg: FloatArray, phi_deg: FloatArray, reach_deg: float | None
) -> list[Stroke]:
    """Visits at both rotations those of these directions that the range can reach.

    It goes no further in θ than `reach_deg`, or else than the job's own scan.
    """
    reach_deg = reach_deg or extents_of(setup)["theta"].size
    fixed = {name: setup.job.scan.distance_m for name in [setup.range.distance_axis] if name}
    turns, router = _turns(setup, (0.0, 90.0)), _free_router(setup)
    poses = [
        fixed | {"theta": round(theta, 3), "phi": within_turn(setup, "phi", round(phi, 3))}
        for phi, theta in sorted(zip(phi_deg.tolist(), theta_deg.tolist(), strict=True))
    ]
    poses = [
        pose
        for pose in poses
        if pose["theta"] <= reach_deg
        and all(_is_within(setup, name, at) for name, at in pose.items())
        and not any(router.zones_at(pose | turn) for turn in turns)
    ]
    strokes = [Stroke([pose | turn for pose in poses], n % 2 == 1) for n, turn in enumerate(turns)]
    try:
        walk(setup, strokes)
    except InputError:  # a zone bars the way between two of them, and must not cost the flip tests
        return [Stroke([]) for _ in turns]
    return strokes


def walk(setup: Setup, strokes: Iterable[Stroke], start: Pose | None = None) -> float:
    """Gives the time that these take. An InputError if a limit or a keep-out zone bars them.

    Without a `start`, nothing is known of the way there, or of the axes that stay parked.
    """
    router = Router(setup.range) if start else _free_router(setup)
    beams = setup.job.switched
    reading_s = reading_time_s(requested_sweep(setup), setup.range.receiver)
    reading_s = len(beams.states) * (reading_s + beams.settling_time_s) if beams else reading_s
    here, time_s = start, 0.0
    for stroke in strokes:
        # Each ends with a return to its peak, which is likely to lie in its middle.
        middle = stroke.poses[len(stroke.poses) // 2 :][:1]
        for pose in (*stroke.poses[:: -1 if stroke.backward else 1], *middle):
            for name, at in pose.items():
                if not _is_within(setup, name, at):
                    low, high = map(router.axes[name].show, _reach(setup, name))
                    raise InputError(
                        f"{name} = {router.axes[name].show(at)} is beyond its travel limits. "
                        f"Stay within {low} to {high}"
                    )
            here = here or pose
            if zone := router.blocking(here | pose, here | pose):
                raise InputError(
                    f'{router.describe(pose)} lies in the keep-out zone "{zone}". '
                    "Measure a shorter stretch, or elsewhere"
                )
            moved = [name for name in pose if pose[name] != here[name]]
            for leg in router.route(here, here | pose):
                time_s, here = time_s + router.moving_time_s(here, leg), leg
            time_s += reading_s + max((router.axes[n].settling_time_s for n in moved), default=0)
    return time_s


def within_turn(setup: Setup, name: str, angle_deg: float) -> float:
    """Gives this angle, or the same one a whole turn away if only that is within the travel."""
    same = (angle_deg + turn for turn in (0, -360, 360))
    return next((one for one in same if _is_within(setup, name, one)), angle_deg)


def _reach(setup: Setup, name: str) -> tuple[float, float]:
    axis = setup.range.axes.present()[name]
    return axis.min + approach(axis), axis.max


def _is_within(setup: Setup, name: str, position: float) -> bool:
    low, high = _reach(setup, name)
    return low - 1e-9 <= position <= high + 1e-9


def _free_router(setup: Setup) -> Router:
    """Knows no keep-out zone that depends on where a parked axis stands."""
    parked = setup.range.parked_axes
    zones = tuple(zone for zone in setup.range.keep_out if zone.bounds().keys().isdisjoint(parked))
    return Router(setup.range.model_copy(update={"keep_out": zones}))


def _turns(setup: Setup, chi_deg: Sequence[float]) -> list[Pose]:
    """Gives the rolls that the probe takes up. A dual-port probe's second port needs none."""
    if "chi" in setup.range.axes.present():
        return [{"chi": chi} for chi in chi_deg[: 1 if setup.range.dual_port else None]]
    if any(chi not in (0, 90) for chi in chi_deg):
        raise InputError("chi: this range cannot turn its probe. Give 0, 90 or both")
    return [{}]


def _usual_ends(setup: Setup, axis: str, extents: Mapping[str, Extent]) -> tuple[float, float]:
    """Gives what the job's scan covers, or a whole turn, as far as the travel allows."""
    low, high = _reach(setup, axis)
    extent = extents.get(axis)
    if extent is None and axis != "chi":
        raise InputError(f"a scan does not move {axis}, so give both ends, with --from and --to")
    if extent and extent.kind == "linear":
        return max(extent.centre - extent.size / 2, low), min(extent.centre + extent.size / 2, high)
    if extent and extent.kind == "polar":
        reach = min(extent.size, high)
        return (max(-reach, low) if low < -reach / 2 else -reach), reach
    turn = 180 if axis in Router(setup.range).attended else 360
    start = next((a for a in (-turn / 2, 0) if low <= a and a + turn <= high), low)
    return start, min(start + turn, high)


def _positions(
    setup: Setup, axis: str, start: float, stop: float, step: float | None
) -> FloatArray:
    own, geometry = setup.range.axes.present()[axis], GEOMETRIES[setup.job.scan.geometry]
    is_given = step is not None
    if step is None:
        step = step_limit(setup, axis)
        if axis == "chi":
            step = _CHI_STEP_BY_HAND_DEG if axis in Router(setup.range).attended else _CHI_STEP_DEG
        elif own.unit == "deg":
            step = next((one for one in _ROUND_STEPS_DEG if one <= step / 2), step / 2)
        else:
            step /= 4 if axis == setup.range.distance_axis else 1
        of_job = steps_by_axis(setup.job.scan.step, geometry.axes)
        for scanned, asked in zip(geometry.axes, of_job, strict=True):
            step = min(step, asked) if asked and scanned.name == axis else step
    steps = (stop - start) / step
    if not 2 - 1e-6 <= steps <= MAX_SAMPLES:
        raise InputError(
            f"{axis} from {own.show(start)} to {own.show(stop)} in steps of {own.show(step)} makes "
            f"{math.floor(steps) + 1} points. Give ends and a step that make 3 to {MAX_SAMPLES}"
        )
    if is_given:
        return np.round(start + step * np.arange(math.floor(steps + 1e-6) + 1), 12) + 0.0
    # An odd count has a point in the middle.
    return np.linspace(start, stop, 2 * math.ceil(steps / 2 - 1e-6) + 1).round(12) + 0.0
