"""The geometry and timing of a row that is measured on the fly. No I/O.

Pulses go on during the run-out, and one of those would complete a row that had missed a pulse,
shifting its samples. So the receiver is armed for all of them, and the axis stops halfway between
the last two, where an overshoot fires neither. The row must be incomplete there, and complete after
a nudge across the last.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nfrange.config.axis import Axis
from nfrange.config.range import ReceiverHardware
from nfrange.errors import InputError
from nfrange.instruments import Sweep
from nfrange.physics import FloatArray
from nfrange.planning.routes import Pose, Router, approach, shifted
from nfrange.planning.sampling import Line

# Pulses are this much farther apart than the receiver needs, for ripple in the axis's speed.
_TRIGGER_MARGIN = 1.03

LAG_PASSES = (True, False, True)
"""The directions in which one row is flown, to find when its frequencies are sampled."""


@dataclass(frozen=True)
class Traverse:
    """The places along the fast axis that one pass meets, in order."""

    start: float
    first_pulse: float
    last_sample: float
    stop: float
    past_last_pulse: float


@dataclass(frozen=True, eq=False)
class Fly:
    line: Line
    speed: float
    limited_by: str
    smear: float
    """The fraction of a step that the axis covers while one sample is integrated."""

    acceleration: float
    pulses_per_sweep: int
    delay_s: FloatArray
    """By frequency, from its own pulse to the middle of its sample: a guess, or as measured."""

    clearance: float
    """Between a pulse and a place where the axis stands still."""

    reach: float
    """How far from the first pulse the compare can be armed."""

    @property
    def pulse_interval(self) -> float:
        return self.line.step / self.pulses_per_sweep

    @cached_property
    def lag(self) -> FloatArray:
        """By frequency, how far beyond its sweep's first pulse the middle of a sample lies."""
        count = len(self.delay_s)
        pulse = np.arange(count) // (count // self.pulses_per_sweep)
        return np.asarray(pulse * self.pulse_interval + self.speed * self.delay_s)

    @property
    def guess_doubt(self) -> float:
        """How far out the lag may be until it is measured."""
        return self.speed * float(self.delay_s.max())

    @property
    def last_sample(self) -> float:
        """How far beyond the first pulse it ends."""
        return (self.line.count - 1 + self.smear) * self.line.step + max(float(self.lag.max()), 0)

    @property
    def ramp(self) -> float:
        return self.speed**2 / (2 * self.acceleration)

    @property
    def sweeps(self) -> int:
        """Those of the row, and those that the run-out triggers."""
        needed = self.last_sample + self.ramp + self.pulse_interval / 2
        return math.ceil((needed + self.pulse_interval) / self.line.step)

    @property
    def ramp_time_s(self) -> float:
        return self.speed / self.acceleration

    def offsets(self, forward: bool) -> FloatArray:
        """Where each frequency is sampled, from the nominal position. The pulses lead the mean."""
        return (self.lag - float(np.mean(self.lag))) * (1 if forward else -1)

    def traverse(self, forward: bool, shift: float = 0.0) -> Traverse:
        direction, origin = (1, self.line.start) if forward else (-1, self.line.end)
        first = origin + shift - direction * float(np.mean(self.lag))
        last_pulse = self.sweeps * self.line.step - self.pulse_interval
        along = (
            -self.ramp - self.clearance,
            0.0,
            self.last_sample,
            last_pulse - self.pulse_interval / 2,
            last_pulse + self.clearance,
        )
        return Traverse(*(first + direction * distance for distance in along))

    def place(self, router: Router, here: Pose, row: Pose, forward: bool) -> tuple[Pose, Traverse]:
        """Where a pass starts, and its course: on the nearest turn, where there is a slip ring."""
        name = self.line.axis.name
        nominal = self.traverse(forward)
        start = row | {name: nominal.start}
        shift = router.whole_turns(here, start, row | {name: nominal.past_last_pulse})
        return shifted(start, shift), self.traverse(forward, shift.get(name, 0.0))

    def turns_round(self, router: Router, here: Pose, start: Pose) -> bool:
        """Whether the next pass can start from the end of the last, with no move of its own.

        The slow axis then steps during the run-out, and settles during the run-up.
        """
        name = self.line.axis.name
        inward = 1 if start[name] < self.line.start else -1
        beyond = (start[name] - here[name]) * inward
        stepping = (axis for n, axis in router.axes.items() if n != name and here[n] != start[n])
        return (
            -1e-12 <= beyond <= min(3 * self.line.step, self.reach - self.ramp - 2 * self.clearance)
            and not (router.zones or router.axes[name].slip_ring)
            and here.get("chi") == start.get("chi")
            and not any(axis.backlash for axis in stepping)
        )


def check_clear(router: Router, start: Pose, end: Pose) -> None:
    if zone := router.blocking(start, end):
        raise InputError(
            f"the row from {router.describe(start)}, with its run-up and run-out, "
            f'crosses the keep-out zone "{zone}". Make the scan smaller'
        )


def plan_fly(
    line: Line,
    axis: Axis,
    sweep: Sweep,
    hardware: ReceiverHardware,
    pulses_per_sweep: int,
    max_counts: int,
    max_smear: float,
    two_way: bool,
    delay_s: FloatArray | None = None,
    top_speed: float = math.inf,
) -> Fly:
    """The highest speed that the axis, the receiver, the smear and the room for run-up allow.

    With no `delay_s`, the range file's timing is taken for true.
    """
    count = len(sweep.frequency_hz)
    integration_s = 1 / (sweep.if_bandwidth_hz or hardware.if_bandwidth_hz)
    point_s = max(integration_s + hardware.point_overhead_s, sweep.duration_s / count)
    per_pulse = count // pulses_per_sweep
    interval = line.step / pulses_per_sweep
    if delay_s is None:
        delay_s = (np.arange(count) % per_pulse + 1) * point_s - integration_s / 2
    busy_s = max(float(delay_s.max()), 0) + integration_s / 2 + hardware.sweep_overhead_s
    clearance = max(2 * axis.tolerance, 2 / axis.scale)
    reach = max_counts / axis.scale
    if interval < 2 * clearance:
        raise InputError(
            f"scan.motion: triggers would be {axis.show(interval)} apart along {line.axis.name}, "
            'under 4 times its tolerance. Use fewer frequencies, or motion = "stepped"'
        )
    speed, limited_by = min(
        (axis.speed, "the axis's speed"),
        (interval / (busy_s * _TRIGGER_MARGIN), "the receiver's sweep time"),
        (math.sqrt(2 * axis.acceleration * max(reach - 2 * clearance, clearance)), "the compare"),
        (max_smear * line.step / integration_s, "max_smear"),
        (top_speed, "the receiver's sweep time"),
    )
    smear = speed * integration_s / line.step
    fly = Fly(
        line,
        speed,
        limited_by,
        smear,
        axis.acceleration,
        pulses_per_sweep,
        delay_s,
        clearance,
        reach,
    )
    return within_travel(fly, axis, two_way)


def within_travel(fly: Fly, axis: Axis, two_way: bool) -> Fly:
    """Slowed down, if need be, until its run-up and run-out fit."""
    slowest = fly.speed / 4
    while fly.speed >= slowest:
        passes = [fly.traverse(forward) for forward in (True, False)[: 1 + two_way]]
        ends = [end for each in passes for end in (each.start, each.past_last_pulse)]
        if axis.min + approach(axis) <= min(ends) and max(ends) <= axis.max:
            return fly
        fly = replace(
            fly, speed=fly.speed * 0.98, smear=fly.smear * 0.98, limited_by="the room for run-up"
        )
    raise InputError(
        f"scan.motion: with run-up and run-out, {fly.line.axis.name} needs "
        f"{axis.show(min(ends))} to {axis.show(max(ends))}, "
        f"beyond its travel limits of {axis.show(axis.min)} to "
        f'{axis.show(axis.max)}. Make the scan smaller, or use motion = "stepped"'
    )
