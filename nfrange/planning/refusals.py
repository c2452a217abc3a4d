"""What the planner refuses, and warns of. Each message is "key: cause. Remedy"."""

import math
from dataclasses import dataclass, field

from nfrange.config.setup import Setup
from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError
from nfrange.geometry import GEOMETRIES, Geometry
from nfrange.geometry.base import Extent, Request
from nfrange.instruments import PositionCompare, Sweep, TriggeredReceiver
from nfrange.physics import wavelength_m
from nfrange.planning.itinerary import CHI_DEG
from nfrange.planning.minimal import gap_m
from nfrange.planning.routes import approach
from nfrange.planning.sampling import Line, steps_by_axis, too_coarse
from nfrange.planning.sweep import sweep_problems
from nfrange.units import format_frequency, format_position

REACTIVE_ZONE_WAVELENGTHS = 2.0
_MOST_OVERHANG = 1.2


@dataclass
class Candidates:
    """The choices that a job leaves to the planner, and what is wrong whichever it makes."""

    layouts: dict[str, tuple[Extent, Extent]] = field(default_factory=dict)
    steps: list[float | None] = field(default_factory=lambda: [None, None])
    fast_axes: tuple[int, ...] = (0, 1)
    problems: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


def check_job(setup: Setup, sweep: Sweep) -> Candidates:
    scan = setup.job.scan
    if scan.geometry != setup.range.geometry:
        raise InputError(
            f"scan.geometry: is {scan.geometry}, but {setup.job.range} describes a "
            f"{setup.range.geometry} range. Change one, or name another range"
        )
    geometry = GEOMETRIES[scan.geometry]
    candidates = Candidates(problems=sweep_problems(setup, sweep))
    if others := setup.job.state_names[1 : len(setup.job.ports)]:
        candidates.warnings.append(
            Notice(
                Code.UNWATCHED_POINTS,
                f"only the port {setup.job.state_names[0]} is watched, and its drift is taken for "
                f"that of {', '.join(others)}, whose own cables could change unnoticed",
                states=others,
            )
        )
    for check in (_check_box, _check_distance, _check_surface, _check_steps, _check_motion):
        try:
            check(setup, geometry, candidates)
        except InputError as error:
            candidates.problems += error.problems
    return candidates


def _check_box(setup: Setup, geometry: Geometry, candidates: Candidates) -> None:
    antenna = setup.job.antenna
    size_m, aperture_m, box = antenna.size_m, antenna.aperture_m, antenna.size.box
    if not size_m or not aperture_m or not box:
        return
    # The aperture lies about the origin, and the box need not.
    spans_m = 2 * abs(box.corners_m).max(axis=0)
    for axis in (axis for axis in geometry.axes if axis.unit == "m"):
        index = "xyz".index(axis.name)
        stated_m, off_m = aperture_m[min(index, 1)], abs(box.centre_m[index])
        if 2 * off_m + min(size_m[index], stated_m) > _MOST_OVERHANG * stated_m:
            text = (
                f"antenna.centre is {format_position(off_m, 'm')} off the origin along "
                f"{axis.name}, but the aperture is taken to lie about the origin, so the valid "
                "region may be stated too wide on one side. Leave out aperture, or give it "
                f"{format_position(spans_m[index], 'm')} along {axis.name}"
            )
            candidates.warnings.append(Notice(Code.APERTURE_OFF_CENTRE, text))
    # Either may be turned against the other.
    is_small = math.hypot(*spans_m) < 0.98 * math.hypot(*aperture_m)
    if is_small and setup.job.scan.sampling == "minimal":
        size, aperture = (
            " by ".join(format_position(side, "m") for side in sides)
            for sides in (size_m, aperture_m)
        )
        text = f"antenna.size, {size}, cannot hold the aperture, {aperture}. Correct one of them"
        candidates.warnings.append(Notice(Code.BOX_TOO_SMALL, text))


def _check_distance(setup: Setup, geometry: Geometry, candidates: Candidates) -> None:
    job, range_ = setup.job, setup.range
    distance = job.scan.distance_m
    shown = format_position(distance, "m")
    for key, limit, sign in (("min", range_.min_distance_m, -1), ("max", range_.max_distance_m, 1)):
        if limit is not None and sign * (distance - limit) > 0:
            candidates.problems.append(
                f"scan.distance: {shown} is beyond the range's {key}_distance of "
                f"{format_position(limit, 'm')}. Give a distance that the range has"
            )
    if name := range_.distance_axis:
        axis = range_.axes.present()[name]
        if not axis.min + approach(axis) - 1e-9 <= distance <= axis.max + 1e-9:
            candidates.problems.append(
                f"scan.distance: {shown} is beyond the travel of {name}, which sets it. Stay "
                f"within {axis.show(axis.min + approach(axis))} to {axis.show(axis.max)}"
            )
    reach, key = geometry.reach_m(job.antenna.size, job.antenna.front_m)
    if distance <= reach + range_.clearance_m:
        clearance = " and the range's clearance" if range_.clearance_m else ""
        raise InputError(
            f"scan.distance: at {shown} the probe would touch the antenna. Make it more than "
            f"{format_position(reach + range_.clearance_m, 'm')} ({key}{clearance})"
        )
    lowest = job.scan.frequency_hz[0]
    zone = REACTIVE_ZONE_WAVELENGTHS * wavelength_m(lowest)
    if distance - reach < zone:
        candidates.warnings.append(
            Notice(
                Code.REACTIVE_ZONE,
                "the probe is in the reactive zone: "
                f"{(distance - reach) / wavelength_m(lowest):.2f} wavelengths from the antenna at "
                f"{format_frequency(lowest)}. Evanescent fields and multiple reflections may show; "
                f"a distance of {reach + zone:.3g} m or more avoids it",
            )
        )


def _check_surface(setup: Setup, geometry: Geometry, candidates: Candidates) -> None:
    scan = setup.job.scan
    request = Request(
        antenna=setup.job.antenna.size,
        distance_m=scan.distance_m,
        valid_angle_deg=scan.valid_angle_deg,
        span_m=scan.span_m,
        centre_m=scan.centre_m,
        theta_max_deg=scan.theta_max_deg,
    )
    layouts = geometry.layouts(request)
    if scan.layout is not None and scan.layout not in layouts:
        raise InputError(f"scan.layout: a {scan.geometry} scan has no such layout. Remove it")
    candidates.layouts = {scan.layout: layouts[scan.layout]} if scan.layout else layouts
    has_span = any(axis.unit == "m" for axis in geometry.axes)
    if scan.valid_angle_deg is not None and (scan.span_m or not has_span):
        instead = "span" if has_span else "theta_max"
        candidates.warnings.append(
            Notice(
                Code.SETTING_UNUSED,
                f"valid_angle is not used: {instead} sets the size of this scan",
            )
        )


def _check_steps(setup: Setup, geometry: Geometry, candidates: Candidates) -> None:
    scan = setup.job.scan
    if scan.sampling == "minimal" and scan.step:
        raise InputError(
            'scan.step: is for sampling = "nyquist". A minimal scan finds its steps from the '
            "antenna's box. Remove one of the two keys"
        )
    candidates.steps = steps_by_axis(scan.step, geometry.axes)
    highest = scan.frequency_hz[-1]
    limits = geometry.step_limits(setup.job.antenna.size, highest)
    extents = next(iter(candidates.layouts.values()), ())
    for axis, extent, step, limit in zip(geometry.axes, extents, candidates.steps, limits):  # noqa: B905
        if step is None or not (problem := too_coarse(axis, extent, step, limit, highest)):
            continue
        cause, remedy = problem
        if scan.allow_undersampling:
            candidates.warnings.append(
                Notice(Code.UNDERSAMPLED, f"undersampled, by allow_undersampling: {cause}")
            )
        else:
            candidates.problems.append(
                f"scan.step: {cause}. {remedy}; allow_undersampling = true overrides this"
            )


def _check_motion(setup: Setup, geometry: Geometry, candidates: Candidates) -> None:
    averages = setup.job.receiver.averages or setup.range.receiver.averages
    if (motion := setup.job.scan.motion) != "stepped" and averages > 1:
        candidates.problems.append(
            f"scan.motion: cannot be {motion}: a moving probe cannot average sweeps. "
            "Set averages = 1, and narrow if_bandwidth"
        )
    names = [axis.name for axis in geometry.axes]
    fast_axis = setup.job.scan.fast_axis
    if fast_axis is not None and fast_axis not in names:
        raise InputError(f"scan.fast_axis: must be {' or '.join(names)} on this range")
    # The second first: on a cylinder or a sphere it is φ, whose refusal is the one to report.
    preferred = (1, 0) if geometry.axes[1].unit == "deg" else (0, 1)
    candidates.fast_axes = preferred if fast_axis is None else (names.index(fast_axis),)


def compare_refusal(setup: Setup, sweep: Sweep, name: str, extent: Extent) -> str | None:
    """Why this axis cannot be scanned on the fly."""
    range_ = setup.range
    controller = range_.axes.present()[name].controller
    stepped = 'motion = "stepped"'
    if not issubclass(range_.controllers[controller].driver_class, PositionCompare):
        why = f"{name}'s controller ({range_.controllers[controller].driver}) has no position"
        why += f' compare to trigger the receiver. Use motion = "timed", or {stepped}'
    elif not issubclass(range_.receiver.driver_class, TriggeredReceiver):
        why = f"the {range_.receiver.driver} driver takes no hardware trigger."
        why += f' Use motion = "timed", or {stepped}'
    elif range_.receiver.trigger_from != controller:
        why = f"the position compare of {name} is not wired to the receiver. Wire it and set"
        why += f' receiver.trigger_from = "{controller}" in the range file, or use {stepped}'
    elif len(sweep.frequency_hz) > 1 and extent.kind in ("polar", "turn") and extent.size < 360:
        why = f"rows along {name} end where the field is strong, so the delay between frequencies"
        why += f" cannot be corrected. Leave out fast_axis, or use {stepped}"
    else:
        return None
    return f"scan.motion: cannot be continuous: {why}"


def box_problems(setup: Setup, lines: tuple[Line, Line]) -> list[str]:
    job, clearance_m = setup.job, setup.range.clearance_m
    if (box := job.antenna.size.box) is None:
        return []
    room_m = gap_m(GEOMETRIES[job.scan.geometry], lines, job.scan.distance_m, box) - clearance_m
    if room_m > 1e-9:
        return []
    least = format_position(float(f"{job.scan.distance_m - room_m:.4g}"), "m")
    return [
        f"antenna.size: at {format_position(job.scan.distance_m, 'm')} the probe would touch the "
        f"antenna's box. Check its size and centre, or make scan.distance more than {least}"
    ]


def travel_problems(setup: Setup, lines: tuple[Line, Line]) -> list[str]:
    axes = setup.range.axes.present()
    needs = {line.axis.name: (line.start, line.end) for line in lines}
    if "chi" in axes:
        dual_port = setup.range.dual_port
        needs["chi"] = (CHI_DEG[0], CHI_DEG[0 if dual_port and dual_port.balance else 1])
    problems = []
    for name, (least, greatest) in needs.items():
        axis = axes[name]
        least -= approach(axis)
        if least < axis.min - 1e-9 or greatest > axis.max + 1e-9:
            remedy = {
                "theta": "Lower theta_max",
                "phi": "The range cannot make the turn that this scan needs",
                "chi": "The probe must turn through 90 deg",
            }.get(name, "Reduce valid_angle, span or distance")
            backlash = ", with its approach against backlash," if axis.backlash else ""
            problems.append(
                f"scan: {name}{backlash} would go from {axis.show(least)} to "
                f"{axis.show(greatest)}, beyond its travel limits of {axis.show(axis.min)} to "
                f"{axis.show(axis.max)}. {remedy}"
            )
    return problems
