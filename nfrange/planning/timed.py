"""The geometry and speed of a row that is swept freely while the axis moves. No I/O."""

import math
from dataclasses import dataclass

import numpy as np

from nfrange.config.axis import Axis
from nfrange.config.range import ReceiverHardware
from nfrange.errors import InputError
from nfrange.instruments import Sweep
from nfrange.physics import FloatArray
from nfrange.planning.fly import Fly, Traverse, within_travel
from nfrange.planning.routes import Pose, Router
from nfrange.planning.sampling import Line
from nfrange.planning.sweep import reading_time_s

_SWEEPS_A_STEP = 7
# Time for enough readings of the position to lay a line through them.
_SHORTEST_ROW_S = 2.0
# A controller's true acceleration may be a little below the range file's.
_RAMP_MARGIN = 1.1


@dataclass(frozen=True, eq=False)
class TimedFly(Fly):
    """It has no pulses. Its `delay_s` is what each frequency's time stamp is short by."""

    sweep_s: float

    @property
    def guess_doubt(self) -> float:
        return self.speed * self.sweep_s / 2

    @property
    def lead(self) -> float:
        """The steps beyond each end of the row that are still crossed at full speed."""
        return max(0.35, 4 * self.speed * self.sweep_s / self.line.step)

    def traverse(self, forward: bool, shift: float = 0.0) -> Traverse:
        direction, origin = (1, self.line.start) if forward else (-1, self.line.end)
        lead, length = self.lead * self.line.step, (self.line.count - 1) * self.line.step
        run = lead + _RAMP_MARGIN * self.ramp
        along = (-run, 0.0, length + lead, length + run, length + run)
        return Traverse(*(origin + shift + direction * distance for distance in along))

    def turns_round(self, router: Router, here: Pose, start: Pose) -> bool:
        """Few controllers take a second move while they make the first."""
        return False


def plan_timed(
    line: Line,
    axis: Axis,
    sweep: Sweep,
    hardware: ReceiverHardware,
    sets_speed: bool,
    max_smear: float,
    two_way: bool,
    delay_s: FloatArray | None = None,
    top_speed: float = math.inf,
) -> Fly:
    integration_s = 1 / (sweep.if_bandwidth_hz or hardware.if_bandwidth_hz)
    sweep_s = reading_time_s(sweep, hardware)
    speed, limited_by = min(
        (axis.speed, "the axis's speed"),
        (min(line.step / (_SWEEPS_A_STEP * sweep_s), top_speed), "the receiver's sweep time"),
        (max_smear * line.step / integration_s, "max_smear"),
        ((line.count - 1) * line.step / _SHORTEST_ROW_S, "the length of a row"),
    )
    fly = TimedFly(
        line=line,
        speed=speed,
        limited_by=limited_by,
        smear=speed * integration_s / line.step,
        acceleration=axis.acceleration,
        pulses_per_sweep=1,
        delay_s=np.zeros(len(sweep.frequency_hz)) if delay_s is None else delay_s,
        clearance=0.0,
        reach=math.inf,
        sweep_s=sweep_s,
    )
    fitted = within_travel(fly, axis, two_way)
    if fitted.speed < axis.speed and not sets_speed:
        raise InputError(
            f"scan.motion: {fitted.limited_by} holds {line.axis.name} to "
            f"{axis.show(fitted.speed)}/s, and its controller cannot be told a speed. Choose a "
            'lower one on the controller and in the range file, or use motion = "stepped"'
        )
    return fitted
