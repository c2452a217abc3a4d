"""Trapezoidal motion in closed form.

A profile is a list of segments of constant acceleration. None of them turns round, and the last
one is at rest for ever.
"""

import math
from itertools import pairwise

Segment = tuple[float, float, float, float]
"""Start time, and the position, velocity and acceleration at that time."""

Profile = list[Segment]

_HARDER = 1.25


def plan_rest(now_s: float, position: float) -> Profile:
    return [(now_s, position, 0.0, 0.0)]


def plan_stop(now_s: float, position: float, velocity: float, deceleration: float) -> Profile:
    duration_s = abs(velocity) / deceleration
    return [
        (now_s, position, velocity, -math.copysign(deceleration, velocity)),
        (now_s + duration_s, position + velocity * duration_s / 2, 0.0, 0.0),
    ]


def plan_move(
    now_s: float,
    position: float,
    velocity: float,
    target: float,
    speed: float,
    acceleration: float,
    deceleration: float,
) -> Profile:
    """The quickest way to rest at `target`. It brakes first if it would pass or is going away."""
    distance = abs(target - position)
    sign = math.copysign(1.0, target - position)
    initial = sign * velocity
    if initial < 0 or initial**2 > 2 * deceleration * distance:
        braking, (rest_s, rest, _, _) = plan_stop(now_s, position, velocity, deceleration)
        return [braking, *plan_move(rest_s, rest, 0.0, target, speed, acceleration, deceleration)]
    if distance == 0:
        return plan_rest(now_s, position)

    apex = (2 * acceleration * distance + initial**2) * deceleration / (acceleration + deceleration)
    peak = min(speed, math.sqrt(apex))
    ramp = acceleration if peak >= initial else -deceleration
    ramp_length = (peak**2 - initial**2) / (2 * ramp)
    brake_length = peak**2 / (2 * deceleration)
    cruise_s = now_s + (peak - initial) / ramp
    brake_s = cruise_s + max(0.0, distance - ramp_length - brake_length) / peak
    return [
        (now_s, position, velocity, sign * ramp),
        (cruise_s, position + sign * ramp_length, sign * peak, 0.0),
        (brake_s, target - sign * brake_length, sign * peak, -sign * deceleration),
        (brake_s + peak / deceleration, target, 0.0, 0.0),
    ]


def overshooting(profile: Profile, lag_s: float) -> Profile:
    """The path of a servo that follows this move. It is at the target by the same time.

    It brakes later and harder, passes the target by what it covers in `lag_s`, and comes back.
    """
    if len(profile) < 2:
        return profile
    *before, (brake_s, position, velocity, deceleration), (end_s, target, _, _) = profile
    beyond, harder = velocity * lag_s, _HARDER * deceleration
    late_s = lag_s + (end_s - brake_s) * (1 - 1 / _HARDER) / 2
    turn_s = brake_s + late_s + (end_s - brake_s) / _HARDER
    if end_s - turn_s < 2 * lag_s:
        return profile
    back_s = (end_s - turn_s) / 2
    return [
        *before,
        (brake_s, position, velocity, 0.0),
        (brake_s + late_s, position + velocity * late_s, velocity, harder),
        (turn_s, target + beyond, 0.0, -beyond / back_s**2),
        (turn_s + back_s, target + beyond / 2, -beyond / back_s, beyond / back_s**2),
        profile[-1],
    ]


def state_at(profile: Profile, time_s: float) -> tuple[float, float]:
    """Position and velocity."""
    for start_s, position, velocity, acceleration in reversed(profile):
        if start_s <= time_s:
            elapsed_s = time_s - start_s
            gain = acceleration * elapsed_s
            return position + (velocity + gain / 2) * elapsed_s, velocity + gain
    raise ValueError(f"the profile starts after {time_s} s")


def crossing_time(profile: Profile, level: float, direction: int, after_s: float) -> float:
    """When it next reaches `level` going in `direction` (±1); infinity if it does not."""
    for (start_s, position, velocity, acceleration), (end_s, end, _, _) in pairwise(profile):
        if direction * position < direction * level <= direction * end:
            gap = level - position
            arrival = direction * math.sqrt(max(0.0, velocity**2 + 2 * acceleration * gap))
            time_s = min(end_s, start_s + 2 * gap / (velocity + arrival))
            if time_s >= after_s:
                return time_s
    return math.inf
