"""One simulated axis: a motor, its switches, and the load that it drives."""

import math
from bisect import bisect_right
from collections.abc import Callable
from operator import itemgetter

import numpy as np

from nfrange.config.axis import Axis
from nfrange.physics import FloatArray
from nfrange_simulators.faults import Faults
from nfrange_simulators.motion import (
    Profile,
    crossing_time,
    overshooting,
    plan_move,
    plan_rest,
    plan_stop,
    state_at,
)
from nfrange_simulators.timeline import Event, Timeline

SWITCH_MARGIN = 0.005
"""How far the limit switches lie outside the configured travel, as a fraction of it."""

HISTORY_S = 120.0
_SPARE_SEGMENTS = 256
_ROUNDING_S = 1e-7
_start_s = itemgetter(0)


class SimulatedAxis:
    """The chamber sees `true_position`; a controller uses the rest, in its own units.

    A controller's positions are counted from a zero that starts at the home switch, and that
    `redefine` moves. `backlash` (the whole play), `error` and `start_at` are in scan coordinates.
    """

    def __init__(
        self,
        timeline: Timeline,
        faults: Faults,
        config: Axis,
        backlash: float = 0.0,
        error: Callable[[FloatArray], FloatArray] | None = None,
        start_at: float | None = None,
    ) -> None:
        self.timeline = timeline
        self.faults = faults
        self.config = config
        self.on_limit: Callable[[int], None] = lambda direction: None
        """Called as the axis runs onto a switch. Only the controller can stop it."""
        self.on_change: Callable[[], None] = lambda: None
        """Called when the motion to come, or the count, has changed."""
        self.stuck_switch = 0
        """The direction of a limit switch that a fault holds closed, or 0."""
        self.jammed = False

        self.speed = config.speed * config.scale
        self.acceleration = config.acceleration * config.scale
        low, high = sorted(
            round((end - config.offset) * config.sign * config.scale, 9) + 0.0
            for end in (config.min, config.max)
        )
        self.travel = (low, high)
        margin = math.inf if config.slip_ring else SWITCH_MARGIN * (high - low)
        # A home that lies outside the travel is a limit switch.
        self._switches = {-1: min(low - margin, 0.0), 1: max(high + margin, 0.0)}
        self._play = backlash * config.scale / 2
        self._error = error

        start = 0.0 if start_at is None else (start_at - config.offset) * config.sign * config.scale
        start = min(max(start, low), high)
        self._zero = 0.0
        self._commanded = self._actual = plan_rest(timeline.now, start)
        self._events: list[Event] = []
        # The motor's segments, past and planned, each with the load's position at its start.
        self._track = [(timeline.now, start, 0.0, 0.0, start)]
        self._forgotten_s = -math.inf
        self._first_of_profile = 0
        self._least = self._greatest = start

    def true_position(self, time_s: FloatArray) -> FloatArray:
        """Where the load was, in scan coordinates, at times within the last `HISTORY_S`."""
        time_s = np.asarray(time_s, dtype=float)
        earliest_s = float(time_s.min(initial=math.inf))
        if earliest_s >= self._track[-1][0]:
            return self._to_scan(np.full(time_s.shape, self._track[-1][4]))
        if earliest_s < self._forgotten_s:
            raise ValueError(f"the axis no longer remembers where it was at {earliest_s} s")
        first = max(0, bisect_right(self._track, earliest_s, key=_start_s) - 1)
        track = np.array(self._track[first:]).T
        time_s = np.maximum(time_s, track[0, 0])
        index = np.searchsorted(track[0], time_s, side="right") - 1
        start_s, position, velocity, acceleration, load = track[:, index]
        elapsed_s = time_s - start_s
        motor = position + (velocity + acceleration * elapsed_s / 2) * elapsed_s
        return self._to_scan(np.clip(load, motor - self._play, motor + self._play))

    @property
    def moving(self) -> bool:
        """Whether the motor is driven, which a jammed one may be too."""
        return self.timeline.now < self._commanded[-1][0]

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest scan coordinate that the load has reached."""
        loads = [self._least, self._greatest, *self._loads_so_far()]
        ends = self._to_scan(np.array([min(loads), max(loads)]))
        return float(ends.min()), float(ends.max())

    @property
    def position(self) -> float:
        """What an encoder on the motor reads."""
        return state_at(self._actual, self.timeline.now)[0] - self._zero

    @property
    def commanded(self) -> float:
        """Where the controller's profile is. `position` differs in a jam or an overshoot."""
        return state_at(self._commanded, self.timeline.now)[0] - self._zero

    @property
    def velocity(self) -> float:
        return state_at(self._commanded, self.timeline.now)[1]

    @property
    def braking(self) -> bool:
        """Whether the last ramp of the move has begun."""
        return self.moving and self.timeline.now >= self._commanded[-2][0]

    @property
    def end_s(self) -> float:
        return self._commanded[-1][0]

    @property
    def home(self) -> float:
        """The count at the home switch."""
        return 0.0 - self._zero

    def at_limit(self, direction: int) -> bool:
        gap = direction * (self._switches[direction] - self.position - self._zero)
        return gap <= _ROUNDING_S * self.speed or self.stuck_switch == direction

    def time_at(self, position: float, direction: int, *, commanded: bool = False) -> float:
        """When the motor, or the profile, next gets there in `direction`; else infinity."""
        profile = self._commanded if commanded else self._actual
        return crossing_time(profile, position + self._zero, direction, self.timeline.now)

    def move_to(
        self,
        target: float,
        speed: float,
        acceleration: float,
        deceleration: float | None = None,
        *,
        lag_s: float = 0.0,
    ) -> None:
        """With `lag_s`, an axis with no backlash overshoots by what it covers in that time."""
        now_s = self.timeline.now
        position, velocity = state_at(self._commanded, now_s)
        rates = (speed, acceleration, deceleration or acceleration)
        profile = plan_move(now_s, position, velocity, target + self._zero, *rates)
        self._command(
            profile, overshooting(profile, lag_s) if lag_s and not self._play else profile
        )

    def stop(self, deceleration: float) -> None:
        if self.moving:
            now_s = self.timeline.now
            self._command(plan_stop(now_s, *state_at(self._commanded, now_s), deceleration))

    def halt(self) -> None:
        """Stop dead, and take the profile to where the motor is."""
        now_s = self.timeline.now
        self._command(plan_rest(now_s, state_at(self._actual, now_s)[0]))

    def redefine(self, position: float) -> None:
        """Make the count read this where the motor stands."""
        self._zero += self.position - position
        self.on_change()

    def jam(self) -> None:
        """Hold the motor while the profile runs on."""
        now_s = self.timeline.now
        self.jammed = True
        self._drive(plan_rest(now_s, state_at(self._actual, now_s)[0]))
        self.on_change()

    def release(self) -> None:
        """What an operator does after a fault: free the motor and open the switch."""
        self.stuck_switch = 0
        if self.jammed:
            self.jammed = False
            self.halt()

    def lose_reference(self) -> None:
        """A power cut: it stops, and reads 0 where it stands."""
        self.halt()
        self.release()
        self.redefine(0.0)

    def during_move(self, time_s: float, action: Callable[[], None]) -> None:
        """Call `action` then, unless the motion is changed first."""
        if time_s < math.inf:
            self._events.append(self.timeline.call_at(time_s, action))

    def _command(self, profile: Profile, followed_by: Profile | None = None) -> None:
        for event in self._events:
            event.cancel()
        self._events.clear()
        self._commanded = profile
        if not self.jammed:
            self._drive(followed_by or profile)
            self._watch_switch(-1)
            self._watch_switch(1)
        self.on_change()

    def _watch_switch(self, direction: int) -> None:
        def trip() -> None:
            if not self.jammed:
                self.on_limit(direction)

        level = self._switches[direction]
        for segment in self._actual:
            if direction * (segment[1] - level) >= 0:
                time_s = crossing_time(self._actual, level, direction, self.timeline.now)
                # Braking starts at the switch, and by rounding may seem to cross it again.
                if time_s > self.timeline.now + _ROUNDING_S:
                    self.during_move(time_s, trip)
                return

    def _drive(self, profile: Profile) -> None:
        loads = self._loads_so_far()
        self._least = min(self._least, *loads)
        self._greatest = max(self._greatest, *loads)
        track, play, load = self._track, self._play, loads[-1]
        del track[self._first_of_profile + len(loads) - 1 :]
        horizon_s = self.timeline.now - HISTORY_S
        if len(track) > 2 * _SPARE_SEGMENTS and track[_SPARE_SEGMENTS][0] < horizon_s:
            del track[:_SPARE_SEGMENTS]
            self._forgotten_s = track[0][0]
        self._first_of_profile = len(track)
        self._actual = profile
        for start_s, position, velocity, acceleration in profile:
            load = min(max(load, position - play), position + play)
            track.append((start_s, position, velocity, acceleration, load))

    def _loads_so_far(self) -> list[float]:
        """The load at the start of each segment of this profile that has begun, and now."""
        now_s = self.timeline.now
        loads = [row[4] for row in self._track[self._first_of_profile :] if row[0] <= now_s]
        motor = state_at(self._actual, now_s)[0]
        loads.append(min(max(loads[-1], motor - self._play), motor + self._play))
        return loads

    def _to_scan(self, load: FloatArray) -> FloatArray:
        nominal = self.config.offset + load / (self.config.sign * self.config.scale)
        return nominal if self._error is None else nominal + self._error(nominal)
