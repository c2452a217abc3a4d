"""Setting up a range by hand: checking its instruments, homing and jogging."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nfrange.acquisition import position
from nfrange.acquisition.rig import Rig, from_controller
from nfrange.acquisition.station import Station
from nfrange.config.axis import Axis
from nfrange.config.range import Range
from nfrange.config.setup import is_range_file, load_range
from nfrange.data.notice import Code, Notice, warned
from nfrange.errors import InputError, InstrumentError
from nfrange.geometry import GEOMETRIES
from nfrange.instruments import PositionCompare, Sweep
from nfrange.planning.routes import Pose, approach
from nfrange.planning.sweep import default_sweep, driver_refusals, requested_sweep, sweep_problems
from nfrange.runs.job import Job, JobLike, path_of, setup_of
from nfrange.units import parse_quantity

_NUDGE = {"m": 0.02, "deg": 5.0}

# Scan coordinates are those of the probe in the antenna's frame, so an antenna that moves goes the
# opposite way.
_WHEN_RISING = {
    "x": "the probe moves along the antenna's +x: to your left, if you stand behind the antenna "
    "with +y up. If it is the antenna that moves, it goes the opposite way",
    "y": "the probe moves along the antenna's +y, usually up. If it is the antenna that moves, it "
    "goes the opposite way",
    "z": "the probe moves along the antenna's +z, usually up. If it is the antenna that moves, it "
    "goes the opposite way",
    "theta": "the azimuth table turns clockwise seen from above, if the antenna's +y is up at "
    "phi = 0: its +z swings away from the probe, and its +x swings towards it. A probe on an arch "
    "goes from +z towards +x",
    "phi": "the antenna turns clockwise seen from its +z side (from above a turntable, or from the "
    "probe at theta = 0). The probe then seems to go the opposite way, from +x towards +y",
    "chi": "the probe rolls anticlockwise seen from behind it, looking at the antenna",
}


def load_bench(given: JobLike) -> tuple[Range, Sweep]:
    """Gives the range of a job or range file, and the job's sweep or else one at mid-band.

    An analyser that the lab has set up is read at its own frequencies instead.
    """
    path = path_of(given)
    if not isinstance(given, Job) and is_range_file(path):
        range_ = load_range(path)[0]
        limits = range_.receiver.min_frequency_hz, range_.receiver.max_frequency_hz
        middle = min(max(float(f"{math.sqrt(limits[0] * limits[1]):.2g}"), limits[0]), limits[1])
        sweep, problems = default_sweep(range_, (middle,)), []
        if sweep.setup != "preset":
            problems = driver_refusals(sweep, range_.receiver)
            sweep = replace(sweep, frequency_hz=())
    else:
        setup = setup_of(given, processing=False)
        range_, sweep = setup.range, requested_sweep(setup)
        problems = sweep_problems(setup, sweep)
    if problems:
        raise InputError(*(f"{path}: {problem}" for problem in problems))
    return range_, sweep


def check_station(station: Station, sweep: Sweep) -> dict[str, Any]:
    """Look at every instrument, whatever the others do. Nothing moves."""
    found: dict[str, Any] = {"instruments": {}, "axes": {}, "signal": [], "warnings": []}
    found["failures"] = failures = []
    for name in station.drivers:
        try:
            station.connect_one(name)
            found["instruments"][name] = station.identities[name]
            if name in station.positioners:
                _check_controller(station, name, found)
            else:
                _check_signal(station, sweep, found)
        except InstrumentError as error:
            failures.append(str(error))
    return found | warned(found["warnings"])


def _check_controller(station: Station, controller: str, found: dict[str, Any]) -> None:
    driver = station.positioners[controller]
    driver.check_ready()
    readings = driver.positions()
    scanned = [axis.name for axis in GEOMETRIES[station.range.geometry].axes]
    found["warnings"] += (Notice(Code.CONTROLLER_SETTING, text) for text in driver.cautions())
    for name, axis in station.range.axes_of(controller).items():
        if (homed := station.is_homed(name)) is False:
            found["failures"].append(
                f"{name} is not homed, or has lost its position. Use `nfrange home`"
            )
        at = from_controller(axis, readings[axis.channel])
        found["axes"][name] = {
            "position": None if math.isnan(at) else at,
            "min": axis.min,
            "max": axis.max,
            "unit": axis.unit,
            "homed": homed,
        }
        if at < axis.min - axis.tolerance or at > axis.max + axis.tolerance:
            found["failures"].append(
                f"{name} is at {axis.show(at)}, beyond its limits. Jog it back, or home it"
            )
        if station.range.receiver.trigger_from == controller and name in scanned:
            try:
                if isinstance(driver, PositionCompare):
                    driver.check_compare(axis.channel)
            except InstrumentError as error:
                found["warnings"].append(Notice(Code.CONTROLLER_SETTING, str(error)))


def without_recall(sweep: Sweep) -> Sweep:
    """A recall cannot be undone, so a check reads the analyser as it stands instead."""
    if sweep.setup != "recall":
        return sweep
    return replace(sweep, setup="keep", state_file="", frequency_hz=())


def _check_signal(station: Station, sweep: Sweep, found: dict[str, Any]) -> None:
    if not station.receiver.can_be_borrowed:
        station.leave_receiver()
        text = (
            "the signal was not read, since this driver would have to preset the analyser. "
            "A run presets it, and checks the signal before it scans"
        )
        found["warnings"].append(Notice(Code.RECEIVER_SETTING, text))
        return
    if sweep.setup == "recall":
        found["warnings"].append(
            Notice(
                Code.RECEIVER_SETTING,
                f"the analyser was read as it stands: a run recalls {sweep.state_file}, "
                "and a check does not",
            )
        )
    with station.borrowing_receiver():
        got, notes = station.configure(without_recall(sweep))
        reading = station.receiver.measure()
    found["warnings"] += notes
    for parameter, values in zip(got.parameters, reading, strict=True):
        found["signal"] += (
            {
                "parameter": parameter,
                "frequency_hz": frequency_hz,
                "level_db": 20 * math.log10(abs(value)) if value else None,
                "phase_deg": float(np.degrees(np.angle(value))),
            }
            for frequency_hz, value in zip(got.frequency_hz, values, strict=True)
        )


def _when_rising(range_: Range, name: str) -> str:
    if name == range_.distance_axis:
        return "the probe and the antenna move apart"
    if name in range_.parked_axes:
        return "it goes the way that you count as positive. No scan moves it"
    return _WHEN_RISING[name]


def show_directions(station: Station, announce: Callable[[str], None], wait_s: float) -> None:
    """Nudge each axis towards higher values, after saying what that should look like."""
    rig = station.rig
    for name, axis in rig.axes.items():
        text = f"As {name} rises, {_when_rising(station.range, name)}."
        if name in rig.router.attended:
            announce(f"{text} Turn it that way when asked.")
            station.clock.sleep(wait_s)
            continue
        nudge = min(_NUDGE[axis.unit], (axis.max - axis.min) / 2)
        origin = rig.pose[name]
        if origin + nudge > axis.max:
            _go(rig, name, axis.max - nudge)
        announce(f"{text} It now goes up by {axis.show(nudge)}, waits, and goes back.")
        station.clock.sleep(wait_s)
        _go(rig, name, min(rig.pose[name] + nudge, axis.max))
        station.clock.sleep(2.0)
        _go(rig, name, min(max(origin, axis.min), axis.max))


def axes_to_home(range_: Range, names: Sequence[str]) -> Sequence[str]:
    """These axes, or all that have motors. An InputError if one of them cannot be homed."""
    axes = range_.axes.present()
    for name in names:
        _axis(range_, name)
    motorised = [
        n for n in axes if not range_.controllers[axes[n].controller].driver_class.attended
    ]
    position.check_can_home(range_, names or motorised)
    return names or position.homing_order(range_, motorised)


def jog_amount(range_: Range, name: str, amount: str) -> float:
    axis = _axis(range_, name)
    try:
        return parse_quantity(amount, axis.unit, "10 mm" if axis.unit == "m" else "5 deg")
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def move_axes(station: Station, values: Mapping[str, float], relative: bool) -> None:
    """Moves one axis after another. None moves unless every move is allowed."""
    rig, poses = station.rig, [station.rig.pose]
    for name, value in values.items():
        if not relative and station.is_homed(name) is False:
            raise InputError(
                f"{name} is not homed, or has lost its position. Home it, or jog it with --by"
            )
        poses.append(_allowed(rig, poses[-1], name, value + (rig.pose[name] if relative else 0.0)))
    for pose in poses[1:]:
        rig.start(pose)
        rig.arrive()


def set_distance(station: Station, name: str, distance_m: float) -> None:
    """From below, as a scan does, if the axis has backlash."""
    axis = station.rig.axes[name]
    if axis.backlash:
        station.rig.check_travel(name, distance_m)
        move_axes(station, {name: max(distance_m - approach(axis), axis.min)}, relative=False)
    move_axes(station, {name: distance_m}, relative=False)


def _go(rig: Rig, name: str, position_: float) -> None:
    rig.start(_allowed(rig, rig.pose, name, position_))
    rig.arrive()


def _allowed(rig: Rig, pose: Pose, name: str, position_: float) -> Pose:
    """Gives the pose after a move of one axis, which may leave a keep-out zone but enters none."""
    if math.isnan(position_):
        raise InputError(f"{name} is turned by hand, and where it is is not known. Use --to")
    rig.check_travel(name, position_)
    target, inside = pose | {name: position_}, rig.router.zones_at(pose)
    if entered := [zone for zone in rig.router.zones_at(pose, target) if zone not in inside]:
        raise InputError(
            f'that move enters the keep-out zone "{entered[0]}". Jog another axis clear of it first'
        )
    return target


def _axis(range_: Range, name: str) -> Axis:
    axes = range_.axes.present()
    if name not in axes:
        raise InputError(f'this range has no axis "{name}". Use one of: {", ".join(axes)}')
    return axes[name]
