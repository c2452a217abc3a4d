"""The contracts of Positioner and PositionCompare. Positions are in controller units."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nfrange.acquisition.rig import axis_setup, to_controller
from nfrange.config.range import Range
from nfrange.conformance.trial import DriverTrial, expect, expect_error
from nfrange.errors import InputError, MotionError, TransientError
from nfrange.instruments import Clock, Port, PositionCompare, Positioner

Positions = Mapping[str, float]

_POLL_S = 0.02
_PAUSE_S = 0.3


class PositionerTrial(DriverTrial):
    """`travel` bounds the axes that may move, by name and in scan coordinates."""

    driver: Positioner

    def __init__(
        self,
        range_: Range,
        name: str,
        travel: Mapping[str, tuple[float, float]],
        clock: Clock,
        open_port: Callable[[], Port],
        simulator: Any = None,
        simulated_axes: Mapping[str, Any] = {},
    ) -> None:
        controller, axes = range_.controllers[name], range_.axes_of(name)
        super().__init__(controller, clock, open_port)
        setups = [axis_setup(*axis) for axis in axes.items()]
        self.axes = {setup.channel: setup for setup in setups}
        self.driver = controller.driver_class(self.link, controller.options, setups)
        self.simulator = simulator
        self.simulated_axes = simulated_axes
        self.travel = {
            axes[key].channel: sorted(to_controller(axes[key], end) for end in ends)
            for key, ends in travel.items()
        }
        self._bounds = self.travel
        self._configs = {axis.channel: axis for axis in axes.values()}

    @property
    def longest_s(self) -> float:
        crossing_s = sum(self.time_s(c, high - low) for c, (low, high) in self.travel.items())
        return super().longest_s + 20 * crossing_s

    def begin(self) -> None:
        super().begin()
        self.driver.stop()
        found = self.read()
        self._bounds = {channel: [at, at] for channel, at in found.items()} | self.travel
        for channel in self._outside(found):
            raise InputError(
                f"{self.axes[channel].name} stands outside the limits of the check. "
                "Move it inside them with `nfrange jog`"
            )

    def prepare(self) -> None:
        self.driver.power_state()

    def reading(self) -> Callable[[], object]:
        return self.driver.positions

    def prove_working(self) -> None:
        channel = next(iter(self.travel))
        self.move({channel: self.near(channel)})

    def make_safe(self) -> None:
        self.driver.stop()

    def read(self) -> Positions:
        found = self.driver.positions()
        expect(found.keys() == self.axes.keys(), f"positions() gave {found} for {[*self.axes]}")
        return found

    def truth(self) -> Positions:
        now_s = np.array([self.clock.now()])
        return {
            channel: to_controller(self._configs[channel], float(axis.true_position(now_s)[0]))
            for channel, axis in self.simulated_axes.items()
        }

    def time_s(self, channel: str, distance: float) -> float:
        axis = self.axes[channel]
        return abs(distance) / axis.speed + axis.speed / axis.acceleration

    def far(self, channel: str) -> float:
        """Near the end of the travel that is farther away."""
        (low, high), at = self.travel[channel], self.read()[channel]
        margin = 0.05 * (high - low)
        return low + margin if at > (low + high) / 2 else high - margin

    def near(self, channel: str) -> float:
        """A short way off, towards the middle of the travel."""
        axis, (low, high) = self.axes[channel], self.travel[channel]
        at = self.read()[channel]
        step = min(max(0.1 * axis.speed, 10.3 * axis.tolerance), (high - low) / 3)
        return (low if math.isnan(at) else at) + (-step if at > (low + high) / 2 else step)

    def move(self, targets: Positions, speed: float | None = None) -> float:
        """Expect these axes to arrive and the others to stay. Returns the time that it took."""
        before, start_s = self.read(), self.clock.now()
        self.driver.start_move(targets, speed)
        self.wait(max(self.time_s(c, at - before[c]) for c, at in targets.items()))
        taken_s = self.clock.now() - start_s
        self.expect_at({**before, **targets}, f"after the move to {targets}")
        return taken_s

    def wait(self, usual_s: float) -> None:
        allowed_s = self.patience_s if self.driver.attended else 4 * usual_s + self.link.timeout_s
        with self.clock.allowing(allowed_s, "the move"):
            while not self.driver.finished():
                self.pause()
        self.expect_rest("finished() is True")

    def pause(self) -> Positions:
        """One poll's wait, with a look that the axes are still within their limits."""
        self.clock.sleep(max(self.driver.poll_interval_s, _POLL_S))
        found = self.read()
        expect(not self._outside(found), f"an axis left the limits of the check: {found}")
        return found

    def expect_rest(self, when: str) -> None:
        moving = [channel for channel, axis in self.simulated_axes.items() if axis.moving]
        expect(not moving, f"{when} while {moving} still moves")

    def expect_at(self, wanted: Positions, when: str) -> None:
        self.clock.sleep(max(axis.settling_time_s for axis in self._configs.values()))
        for source, found in (("reads", self.read()), ("is really at", self.truth())):
            for channel, at in found.items():
                close = abs(at - wanted[channel]) <= self.axes[channel].tolerance
                expect(
                    close or math.isnan(wanted[channel]),
                    f"{when}, {channel} {source} {at:g} in place of {wanted[channel]:g}",
                )

    def get_under_way(self) -> Positions:
        """Start a long move of every axis, and return its targets once all are seen to move."""
        before = self.read()
        targets = {channel: self.far(channel) for channel in self.travel}
        self.driver.start_move(targets)
        with self.clock.allowing(self.patience_s, "the wait for positions() to show the move"):
            found = before
            while any(abs(found[c] - before[c]) <= self.axes[c].tolerance for c in targets):
                expect(not self.driver.finished(), "the move was over before it could be stopped")
                found = self.pause()
        return targets

    def expect_stopped_short(self, targets: Positions) -> None:
        found = self.read()
        self.clock.sleep(_PAUSE_S)
        self.expect_at(found, "after stop()")
        expect(
            any(abs(found[c] - at) > self.axes[c].tolerance for c, at in targets.items()),
            "the move ran to its end: start_move() waits, stop() does not stop, positions() "
            "gives the target, or the limits of the check are too narrow",
        )

    def _outside(self, found: Positions) -> list[str]:
        return [
            channel
            for channel, (low, high) in self._bounds.items()
            if max(low - found[channel], found[channel] - high) > self.axes[channel].tolerance
        ]


class StillTrial(PositionerTrial):
    """For a positioner that may not be moved."""

    def prove_working(self) -> None:
        expect(not self._outside(found := self.read()), f"an axis at rest now reads {found}")


def arrival(trial: PositionerTrial) -> None:
    """All the axes together: there, to where they already are, and back."""
    start = trial.read()
    there = {channel: trial.near(channel) for channel in trial.travel}
    trial.move(there)
    trial.move(there)
    back = {c: trial.near(c) if math.isnan(start[c]) else start[c] for c in there}
    trial.move({c: min(max(at, trial.travel[c][0]), trial.travel[c][1]) for c, at in back.items()})


def untouched_axes(trial: PositionerTrial) -> None:
    for channel in 2 * [*trial.travel]:
        trial.move({channel: trial.near(channel)})


def connecting_changes_nothing(trial: PositionerTrial) -> None:
    trial.prove_working()
    before, state = trial.read(), trial.driver.power_state()
    trial.driver.connect()
    trial.clock.sleep(_PAUSE_S)
    trial.expect_at(before, "after connect()")
    after = trial.driver.power_state()
    expect(after == state, f"with no restart, power_state() went from {state} to {after}")


def stopping(trial: PositionerTrial) -> None:
    targets = trial.get_under_way()
    trial.driver.stop()
    trial.expect_rest("stop() returned")
    trial.expect_stopped_short(targets)
    trial.prove_working()


def stopping_with_no_replies(trial: PositionerTrial) -> None:
    targets = trial.get_under_way()
    with (
        trial.wire.suffering("silent"),
        trial.clock.allowing(trial.patience_s, "stop() on a silent link"),
        contextlib.suppress(TransientError),
    ):
        trial.driver.stop()
    trial.clock.sleep(max(trial.time_s(channel, 0) for channel in targets))
    trial.expect_rest("stop() on a silent link has ended")
    trial.driver.connect()
    trial.expect_stopped_short(targets)


def motion_fault(trial: PositionerTrial) -> None:
    """The simulator cuts the move short."""
    channel = next(iter(trial.travel))
    expect_error(MotionError, lambda: trial.move({channel: trial.far(channel)}), "a move cut short")


def homing(trial: PositionerTrial) -> None:
    trial.prove_working()
    trial.driver.start_homing(list(trial.axes))
    while not trial.driver.finished():
        trial.clock.sleep(max(trial.driver.poll_interval_s, _POLL_S))
    trial.expect_rest("finished() is True")
    trial.expect_at(trial.truth(), "after homing")
    expect(trial.driver.power_state().homed is not False, "after homing, homed is False")
    trial.prove_working()


def speed_override(trial: PositionerTrial) -> None:
    channel = next(iter(trial.travel))
    start, speed = trial.read()[channel], trial.axes[channel].speed
    distance = float(np.clip(trial.far(channel) - start, -speed, speed))
    slow_s = trial.move({channel: start + distance}, speed / 2)
    expect(slow_s >= 1.9 * abs(distance) / speed, "start_move() went faster than its `speed`")
    expect(trial.move({channel: start}) < 0.95 * slow_s, "`speed` outlasted its own move")


def position_compare(trial: PositionerTrial) -> None:
    driver, channel = trial.driver, next(iter(trial.travel))
    assert isinstance(driver, PositionCompare)
    pulses: list[float] = []
    trial.simulator.compare_output = lambda: pulses.append(trial.truth()[channel])
    driver.check_compare(channel)
    start = round(trial.read()[channel])
    reach = driver.max_compare_interval
    step = int(np.clip((trial.near(channel) - start) / 5, -reach, reach))
    for origin, interval in ((start, step), (start + 5 * step, -step)):
        wanted = [origin + interval // 2 + n * interval for n in range(5)]
        driver.arm_compare(channel, wanted[0], interval)
        trial.move({channel: origin + 5 * interval})
        driver.disarm_compare(channel)
        placed = len(pulses) == len(wanted) and np.allclose(pulses, wanted, rtol=0, atol=0.5)
        expect(placed, f"pulses came at {pulses} in place of {wanted}")
        pulses.clear()
    driver.arm_compare(channel, start + step // 2, step)
    driver.disarm_compare(channel)
    trial.move({channel: start + 5 * step})
    expect(not pulses, f"pulses came at {pulses} after disarm_compare()")
