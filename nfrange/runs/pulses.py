"""Flying a few trigger pulses, to prove the wire from the position compare to the receiver."""

import math
from dataclasses import replace
from typing import cast

from nfrange.acquisition.station import Station
from nfrange.acquisition.triggered import TriggeredFlight
from nfrange.errors import InputError, InstrumentError
from nfrange.geometry import GEOMETRIES, ScanAxis
from nfrange.instruments import PositionCompare, Sweep, TriggeredReceiver
from nfrange.planning.fly import Fly, plan_fly
from nfrange.planning.sampling import Line
from nfrange.runs.commission import move_axes, without_recall

_STEP = {"m": 0.01, "deg": 2.0}
_POSITIONS = 4
# The steps that the row, its run-up and its run-out can reach to either side of its middle.
_REACH = 7


def check_triggers(station: Station, sweep: Sweep) -> dict[str, int]:
    """By axis, how many pulses were sent. An InstrumentError says how they failed to arrive."""
    range_, hardware = station.range, station.range.receiver
    if not isinstance(station.receiver, TriggeredReceiver):
        raise InputError(f"the {hardware.driver} driver takes no hardware trigger. Leave that out")
    controller = station.positioners.get(hardware.trigger_from or "")
    own = range_.axes_of(hardware.trigger_from or "")
    axes = [axis for axis in GEOMETRIES[range_.geometry].axes if axis.name in own]
    if not (isinstance(controller, PositionCompare) and axes):
        raise InputError(
            "receiver.trigger_from names no controller with a position compare on a scan axis. "
            "Wire one to the receiver, and name it in the range file"
        )
    axes = _able(station, controller, axes)
    lines = [_line_near(station, axis) for axis in axes]
    station.connect_one("receiver")
    with station.borrowing_receiver():
        sweep = replace(without_recall(sweep), averages=1)
        got = station.configure(sweep)[0]
        # A row that repeats its frequencies needs a segment table, which cannot be put back.
        if sweep.setup == "preset" or station.receiver.pulses_per_sweep(got, hardware.options) > 1:
            point_s = got.duration_s / len(got.frequency_hz)
            one = replace(sweep, frequency_hz=got.frequency_hz[:1], duration_s=point_s)
            got = station.configure(one)[0]
        return {line.axis.name: _fly(station, got, line) for line in lines}


def _able(station: Station, controller: PositionCompare, axes: list[ScanAxis]) -> list[ScanAxis]:
    able, refusals = [], []
    for axis in axes:
        try:
            controller.check_compare(station.rig.axes[axis.name].channel)
            able.append(axis)
        except InstrumentError as error:
            refusals.append(error)
    if not able:
        raise refusals[0]
    return able


def _line_near(station: Station, scanned: ScanAxis) -> Line:
    """A short row about where the axis stands, clear of its limits and of every zone."""
    rig, name = station.rig, scanned.name
    axis = rig.axes[name]
    driver = cast(PositionCompare, station.positioners[axis.controller])
    step = min(max(_STEP[axis.unit], 8 * axis.tolerance), (axis.max - axis.min) / (2 * _REACH + 2))
    step = min(max(math.floor(step * axis.scale), 1), driver.max_compare_interval) / axis.scale
    reach = _REACH * step
    middle = min(max(rig.pose[name], axis.min + reach), axis.max - reach)
    ends = (rig.pose | {name: middle + way * reach} for way in (-1, 1))
    if zone := rig.router.blocking(*ends):
        raise InputError(
            f'pulses along {name} may cross the keep-out zone "{zone}". Jog farther away from it'
        )
    return Line(scanned, middle - (_POSITIONS - 1) * step / 2, step, _POSITIONS)


def _plan(station: Station, sweep: Sweep, line: Line) -> Fly:
    axis = station.rig.axes[line.axis.name]
    counts = cast(PositionCompare, station.positioners[axis.controller]).max_compare_interval
    gentle = math.sqrt(2 * axis.acceleration * line.step)  # a run-up of one step
    return plan_fly(line, axis, sweep, station.range.receiver, 1, counts, 0.5, False, None, gentle)


def _fly(station: Station, sweep: Sweep, line: Line) -> int:
    rig, name, fly = station.rig, line.axis.name, _plan(station, sweep, line)
    axis, course = rig.axes[name], fly.traverse(forward=True)
    origin = min(max(rig.pose[name], axis.min), axis.max)
    move_axes(station, {name: course.start - rig.pose[name]}, relative=True)
    try:
        TriggeredFlight(station, sweep, fly, station.clock.now).take_off(course, rig.pose)
    except InstrumentError as error:
        error.args = (f"along {name}, {error}",)
        raise
    move_axes(station, {name: origin - rig.pose[name]}, relative=True)
    return fly.sweeps
