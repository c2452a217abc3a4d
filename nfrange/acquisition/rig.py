"""The range's axes in scan coordinates: every move is checked, timed and verified here."""

import contextlib
import math
from collections.abc import Callable, Collection, Iterator, Mapping

from nfrange.config.axis import Axis
from nfrange.config.range import Range
from nfrange.errors import InputError, MotionError
from nfrange.instruments import AxisSetup, Clock, Positioner
from nfrange.planning.routes import Pose, Router

# A fault on one controller is noticed, and the others are stopped, within this time.
_LONGEST_POLL_S = 0.25
_HOMING_POLL_S = 0.05
_OPERATOR_DEADLINE_S = 4 * 3600.0
# A servo may need longer than its settling time now and then.
_SETTLING_TRIES = 3


def to_controller(axis: Axis, position: float) -> float:
    return axis.sign * axis.scale * (position - axis.offset)


def from_controller(axis: Axis, reading: float) -> float:
    return axis.offset + axis.sign * reading / axis.scale


def axis_setup(name: str, axis: Axis) -> AxisSetup:
    minimum, maximum = sorted(to_controller(axis, limit) for limit in (axis.min, axis.max))
    return AxisSetup(
        name=name,
        channel=axis.channel,
        minimum=minimum,
        maximum=maximum,
        speed=axis.speed * axis.scale,
        acceleration=axis.acceleration * axis.scale,
        tolerance=axis.tolerance * axis.scale,
        rotary=axis.unit == "deg",
        homing_speed=axis.homing_speed and axis.homing_speed * axis.scale,
    )


class Rig:
    def __init__(self, range_: Range, drivers: Mapping[str, Positioner], clock: Clock) -> None:
        self.router = Router(range_)
        self.axes = self.router.axes
        self.drivers = drivers
        self.pose: Pose = dict.fromkeys(self.axes, math.nan)
        """Where the axes were last sent."""

        self.on_poll: Callable[[], object] = lambda: None
        """Called between looks at a move, when no command is under way."""

        self._range = range_
        self._clock = clock
        self._origin = self.pose
        self._moving: dict[str, float] = {}  # when each controller should finish
        self._deadline_s = 0.0
        self._settling_s = 0.0
        self._loose: set[str] = set()

    def read(self) -> Pose:
        readings = {}
        for controller, driver in self.drivers.items():
            with _blaming(controller):
                readings[controller] = driver.positions()
        return {
            name: from_controller(axis, readings[axis.controller][axis.channel])
            for name, axis in self.axes.items()
        }

    def reached(self) -> Pose:
        """The axes that were seen to arrive where they were last sent. The rest may be anywhere."""
        return {name: at for name, at in self.pose.items() if at == self._origin[name]}

    def read_axis(self, name: str) -> float:
        """It asks no other controller, so that the time of the reading is well known."""
        axis = self.axes[name]
        with _blaming(axis.controller):
            return from_controller(axis, self.drivers[axis.controller].positions()[axis.channel])

    def locate(self) -> Pose:
        """Go on from wherever the axes now stand."""
        self.pose = self._origin = self.read()
        self._moving.clear()
        self._loose = set(self.axes)
        return self.pose

    def check_ready(self, but: Collection[str] = ()) -> None:
        """A person's stop on any controller keeps them all from moving."""
        for controller, driver in self.drivers.items():
            if controller not in but:
                with _blaming(controller):
                    driver.check_ready()

    def check_unmoved(self) -> None:
        """After a break in contact, each axis must lie on the move that it was making."""
        for name, at in self.read().items():
            ends, axis = (self._origin[name], self.pose[name]), self.axes[name]
            if at < min(ends) - axis.tolerance or at > max(ends) + axis.tolerance:
                raise MotionError(
                    f"{self.label(name)} reads {axis.show(at)}, where it was never sent: "
                    "its controller has restarted or lost count"
                )

    def move_to(self, target: Pose) -> Pose:
        """Go there by a safe route, let the axes settle, and return the measured position."""
        *before, last = self.router.route(self.pose, target, self._loose)
        for leg in before:
            self.start(leg)
            self.arrive(head_start_s=math.inf)
        self.start(last)
        self._loose.clear()
        return self.arrive()

    def check_travel(self, name: str, position: float) -> None:
        axis = self.axes[name]
        if not axis.min - 1e-9 <= position <= axis.max + 1e-9:
            raise InputError(
                f"{name} = {axis.show(position)} is beyond its travel limits. "
                f"Stay within {axis.show(axis.min)} to {axis.show(axis.max)}"
            )

    def start(self, leg: Pose, speed: float | None = None) -> None:
        """Start a straight move. `speed`, in scan units, is for a move of one axis."""
        targets: dict[str, dict[str, float]] = {}
        for name, position in leg.items():
            if position == self.pose[name] or math.isnan(position):
                continue
            axis = self.axes[name]
            self.check_travel(name, position)
            targets.setdefault(axis.controller, {})[axis.channel] = to_controller(axis, position)
            self._settling_s = max(self._settling_s, axis.settling_time_s)
            scale = axis.scale
        if not targets:
            return
        # A stopped controller does not start, but may say so only later, with the others under way.
        self.check_ready(but=targets if len(targets) == 1 else ())
        expected_s = self.router.moving_time_s(self.pose, leg, speed)
        self.pose = leg
        for controller, positions in targets.items():
            driver = self.drivers[controller]
            self._expect(controller, 0.0 if driver.attended else expected_s, expected_s)
            with _blaming(controller):
                driver.start_move(positions, None if speed is None else speed * scale)

    def arrive(self, head_start_s: float = 0.0) -> Pose:
        """Wait for every move to end as commanded and to settle, then check where the axes are.

        `head_start_s` will pass anyway before a reading. With infinity, a later call settles.
        """
        self._poll(lambda: False)
        if head_start_s < math.inf:
            self._clock.sleep(max(0.0, self._settling_s - head_start_s))
            self._settling_s = 0.0
        for _ in range(_SETTLING_TRIES):
            measured = self.read()
            for name, axis in self.axes.items():
                if abs(measured[name] - self.pose[name]) > axis.tolerance * (1 + 1e-9):
                    break
            else:
                self._origin = self.pose
                return measured
            self._clock.sleep(max(axis.settling_time_s, 0.1))
        raise MotionError(
            f"{self.label(name)} stands at {axis.show(measured[name])} in place of "
            f"{axis.show(self.pose[name])}: out of its tolerance of {axis.show(axis.tolerance)}"
        )

    def wait_past(self, name: str, position: float, expected_s: float) -> None:
        """Return once a moving axis has passed this position, or stopped."""
        direction = self.pose[name] - position
        due_s = self._clock.now() + expected_s
        self._poll(lambda: (self.read()[name] - position) * direction >= 0, due_s)

    def is_moving(self) -> bool:
        """One look at the moves under way, which fails on a fault or at their deadline."""
        late = self._clock.now() > self._deadline_s
        for controller in list(self._moving):
            with _blaming(controller):
                if self.drivers[controller].finished():
                    del self._moving[controller]
                elif late:
                    raise MotionError("the move did not end in time")
        return bool(self._moving)

    def home(self, name: str, *others: str) -> None:
        """`others` are axes of the same controller, which its cycle homes with this one."""
        axis = self.axes[name]
        driver = self.drivers[axis.controller]
        self.check_ready(but=[axis.controller])
        self.pose = self.pose | {name: axis.offset}
        # A search for the switch is slow, and may cross the whole travel twice.
        usual_s = 10 * min(axis.max - axis.min, 720) / axis.speed + 30
        with _blaming(axis.controller):
            self._expect(axis.controller, 0.0, driver.homing_time_s(axis.channel) or usual_s)
            driver.start_homing([self.axes[each].channel for each in (name, *others)])
        self._poll(lambda: False, shortest_s=_HOMING_POLL_S)
        self.locate()

    def label(self, name: str) -> str:
        axis = self.axes[name]
        return f"{name} ({self._range.controllers[axis.controller].driver}, axis {axis.channel})"

    def _expect(self, controller: str, soonest_s: float, usual_s: float) -> None:
        now = self._clock.now()
        allowed_s = 2 * usual_s + self._range.controllers[controller].timeout_s
        if self.drivers[controller].attended:
            allowed_s = _OPERATOR_DEADLINE_S
        self._deadline_s = max(self._deadline_s if self._moving else 0.0, now + allowed_s)
        # Controllers round their accelerations down, so look a moment after the ideal end.
        due_s = now + soonest_s * 1.002 + 5e-4
        self._moving[controller] = max(self._moving.get(controller, 0.0), due_s)

    def _poll(
        self, early: Callable[[], bool], due_s: float | None = None, shortest_s: float = 0.0
    ) -> None:
        while self._moving:
            left_s = (due_s or max(self._moving.values())) - self._clock.now()
            self._clock.sleep(max(min(left_s, _LONGEST_POLL_S), shortest_s))
            shortest_s = max(shortest_s, *(self.drivers[c].poll_interval_s for c in self._moving))
            self.is_moving()
            self.on_poll()
            if early():
                return

    def explain(self, fault: "ControllerFault", stopped_at: Pose) -> str:
        """Which axis stopped where, on the way to where, and why."""
        own = self._range.axes_of(fault.controller)
        names = [name for name, axis in own.items() if axis.channel == fault.channel]
        names = names or [name for name in own if self.pose[name] != self._origin[name]]
        parts = [
            f"{self.label(name)} stopped"
            + (
                f" at {own[name].show(stopped_at[name])}"
                if math.isfinite(stopped_at.get(name, math.nan))
                else ""
            )
            + f" on the way to {own[name].show(self.pose[name])}"
            for name in names
        ]
        return f"{' and '.join(parts) or fault.controller}: {fault}"


class ControllerFault(MotionError):
    """A driver's MotionError, with the controller that it came from."""

    def __init__(self, controller: str, error: MotionError) -> None:
        super().__init__(str(error), error.channel)
        self.controller = controller


@contextlib.contextmanager
def _blaming(controller: str) -> Iterator[None]:
    try:
        yield
    except MotionError as error:
        raise ControllerFault(controller, error) from error
