"""Newport ESP300, 301 and 302, in each axis's own unit.

Set commands are silent even when they fail, so the error queue is read after them. The motors
are off after a restart, which is the only trace that one leaves.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Literal, get_args

from pydantic import Field

from nfrange.instruments import (
    AxisSetup,
    DriverOptions,
    InstrumentError,
    Link,
    MotionError,
    Positioner,
    PowerState,
)
from nfrange_drivers.positioners import common

# In the order of SN's codes.
Unit = Literal[
    "count", "step", "mm", "um", "inch", "mil", "uinch", "deg", "grad", "rad", "mrad", "urad"
]
_UNITS = dict(enumerate(get_args(Unit)))

_MUTE_S = 5.0  # an ESP300 says nothing for up to this long after it hits a limit
_CREEP_S = 30.0
_LONGEST_QUEUE = 32
_ERROR = re.compile(r"(\d+)\s*,\s*\d+\s*,\s*(.*)")
_GENERAL_FAULTS = {4: "emergency stop", 8: "cable interlock"}
_AXIS_FAULTS = {
    2: "amplifier fault",
    3: "following error",
    4: "forward limit switch",
    5: "reverse limit switch",
    6: "the controller's forward soft limit (SR)",
    7: "the controller's reverse soft limit (SL)",
    8: "the stage is not connected",
    13: "the motor is off",
    20: "homing was aborted",
}


class EspOptions(DriverOptions):
    units: dict[Literal["1", "2", "3"], Unit] = Field(default_factory=dict)
    """The unit that the axis's `scale` counts, by channel, where it is not mm or deg."""

    home_mode: Annotated[int, Field(ge=0, le=6, strict=True)] = 1
    """The argument of OR: 1 is the home switch and then the index."""


class NewportEsp(Positioner):
    options_model = EspOptions
    options: EspOptions
    channels = ("1", "2", "3")
    can_home = True
    poll_interval_s = 0.01

    def __init__(self, link: Link, options: DriverOptions, axes: Sequence[AxisSetup]) -> None:
        super().__init__(link, options, axes)
        self._fault = common.HeldFault()
        self._known = False
        self._speeds: dict[str, float] = {}  # of the axes that are configured
        self._energised: set[str] = set()
        self._moving: dict[str, bool] = {}  # True while homing
        self._moves = common.Moves(link, self.axes, self.resolution)
        self._homed: dict[str, bool] = {}

    def connect(self) -> str:
        self.link.close()
        self.link.open()
        identity = self._synchronise()
        self._known = True
        self._speeds.clear()
        for channel in self.axes:
            self._check_unit(channel)
            if self._number(f"{channel}MD?"):  # else the next move configures it
                self._configure(channel)
        return f"Newport {identity}"

    def power_state(self) -> PowerState:
        """It keeps no record of homing, so a new driver cannot tell."""
        if not all(self._homed.values()):
            homed = frozenset(channel for channel, is_homed in self._homed.items() if is_homed)
            return PowerState(homed=False, homed_channels=homed)
        return PowerState(homed=True if self._homed.keys() == self.axes.keys() else None)

    def cautions(self) -> list[str]:
        found = []
        for channel, axis in self.axes.items():
            low, high = (self._number(f"{channel}{name}?") for name in ("SL", "SR"))
            found += common.narrower_limits(self.link, axis, low, high, "SL and SR")
        return found

    def homing_time_s(self, channel: str) -> float:
        """The search may go to one end of the travel and back, and then creeps to the index."""
        axis = self.axes[channel]
        speed = axis.homing_speed or self._number(f"{channel}OH?") or axis.speed
        return 2 * (axis.maximum - axis.minimum) / speed + _CREEP_S

    def check_ready(self) -> None:
        self._fault.raise_once()
        self._raise_errors()

    def start_move(self, targets: Mapping[str, float], speed: float | None = None) -> None:
        self._fault.raise_once()
        if self._energised != self.axes.keys():  # MO would undo an emergency stop
            self._raise_errors()
        commands = [f"{channel}PA{common.fixed(at, 6)}" for channel, at in targets.items()]
        self._prepare(targets, speed)
        self._moving.update(dict.fromkeys(targets, False))
        for channel, target in targets.items():
            self._moves.begin(channel, target)
        self._send(*commands)

    def start_homing(self, channels: Sequence[str]) -> None:
        self.check_ready()
        self._prepare(channels, None)
        for channel in channels:
            if speed := self.axes[channel].homing_speed:
                self._set(channel, OH=speed)
        self._homed.update(dict.fromkeys(channels, False))
        self._moving.update(dict.fromkeys(channels, True))
        self._send(*(f"{channel}OR{self.options.home_mode}" for channel in channels))

    def finished(self) -> bool:
        self._fault.raise_once()
        done = [channel for channel in self._moving if self._number(f"{channel}MD?")]
        for channel in self._moving.keys() - done:
            self._moves.see_moving(channel)
        if not done:
            return not self._moving
        self._raise_errors()
        if error := self._motor_error(done):
            raise error
        for channel in done:
            if self._moving[channel]:
                self._send(f"{channel}DH0")
                self._raise_errors()
                self._homed[channel] = True
            else:  # a stop leaves no error, but takes the commanded position with it
                commanded = self._number(f"{channel}DP?")
                if not self._moves.is_at(channel, commanded, self._moves.targets.pop(channel)):
                    self._forget_moves()
                    raise MotionError("a stop from the front panel, or from elsewhere", channel)
            del self._moving[channel]
        return not self._moving

    def positions(self) -> dict[str, float]:
        self._moves.last_read = {channel: self._number(f"{channel}TP?") for channel in self.axes}
        return dict(self._moves.last_read)

    def stop(self) -> None:
        common.stop_on_any_link(self.link, self._stop)

    def _stop(self) -> None:
        self._moves.stop(self._look, lambda: self._send(*(f"{c}ST" for c in self.axes)))
        self._synchronise()
        self._moving.clear()
        common.wait_for_rest(
            self.link,
            self.axes.values(),
            lambda: all(self._number(f"{channel}MD?") for channel in self.axes),
            self.poll_interval_s,
        )
        self._fault.hold(self._moves.stopped_by_another(self.positions))

    def _look(self) -> list[str]:
        common.identify(self.link, b"VE?\r", "ESP")
        return [channel for channel in self._moves.targets if not self._number(f"{channel}MD?")]

    def _synchronise(self) -> str:
        """Get in step, and keep any fault that befell this driver's axes meanwhile."""
        identity = common.identify(self.link, b"VE?\r", "ESP", self._timeout_s())
        for error in self._errors():
            if self._known and isinstance(error, MotionError):
                self._fault.hold(error)
        self._fault.hold(self._motor_error(sorted(self._energised)))
        return identity

    def _check_unit(self, channel: str) -> None:
        axis = self.axes[channel]
        stated = {str(key): unit for key, unit in self.options.units.items()}
        expected = stated.get(channel, "deg" if axis.rotary else "mm")
        found = _UNITS.get(round(self._number(f"{channel}SN?")), "an unknown unit")
        if found != expected:
            raise InstrumentError(
                f"{self.link.name}: axis {channel} ({axis.name}) works in {found}, not {expected}. "
                f'Write its scale for that unit, and add units = {{ {channel} = "{found}" }} to '
                "the controller's options"
            )

    def _configure(self, channel: str) -> None:
        axis = self.axes[channel]
        self._set(channel, VA=axis.speed, AC=axis.acceleration, AG=axis.acceleration)
        self._speeds[channel] = axis.speed

    def _set(self, channel: str, **settings: float) -> None:
        for name, value in settings.items():
            self._send(f"{channel}{name}{common.fixed(value, 6)}")
            if abs((found := self._number(f"{channel}{name}?")) - value) > 0.01 * value:
                self._errors()
                raise InstrumentError(
                    f"{self.link.name}: {channel}{name} was set to {value:g} and reads {found:g}. "
                    f"Keep the speed and acceleration of {self.axes[channel].name} within the "
                    "stage's maxima (VU and AU)"
                )

    def _prepare(self, channels: Iterable[str], speed: float | None) -> None:
        for channel in channels:
            if channel not in self._speeds:
                self._configure(channel)
            wanted = speed or self.axes[channel].speed
            if wanted != self._speeds[channel]:
                self._set(channel, VA=wanted)
                self._speeds[channel] = wanted
        # Only once, and all together: a motor that is off from then on shows a fault or a restart.
        for channel in self.axes:
            if channel not in self._energised:
                self._send(f"{channel}MO")
                self._energised.add(channel)

    def _motor_error(self, channels: Sequence[str]) -> MotionError | None:
        for channel in channels:
            if self._number(f"{channel}MO?"):
                continue
            restarted = not any(self.positions().values())
            self._energised.clear()
            self._forget_moves()
            self._speeds.clear()
            if restarted:
                self._homed = dict.fromkeys(self.axes, False)
                return MotionError(common.RESTARTED)
            return MotionError("the motor is off", channel)
        return None

    def _raise_errors(self) -> None:
        errors = self._errors()
        if errors:
            # After a restart the queue holds only the refusal to move a motor that is off.
            motor = self._motor_error(sorted(self._energised))
            self._forget_moves()
            raise motor if motor and motor.channel is None else errors[0]

    def _forget_moves(self) -> None:
        self._moving.clear()
        self._moves.targets.clear()

    def _errors(self) -> list[InstrumentError]:
        """Empty the queue. Errors of axes outside the set-up are not this driver's."""
        errors = []
        for _ in range(_LONGEST_QUEUE):
            self._send("TB?")
            line = common.read_line(self.link, self._timeout_s())
            if not (found := _ERROR.fullmatch(line)):
                raise self.link.garbled(line, "code, time, text")
            if not (code := int(found[1])):
                break
            if code < 100 or str(code // 100) in self.axes:
                errors.append(self._error(code, found[2]))
        return errors

    def _error(self, code: int, text: str) -> InstrumentError:
        axis, kind = divmod(code, 100)
        if reason := (_AXIS_FAULTS if axis else _GENERAL_FAULTS).get(kind):
            return MotionError(f"{reason} (error {code})", str(axis) if axis else None)
        return InstrumentError(f"{self.link.name}: reports error {code}, {text}")

    def _number(self, query: str) -> float:
        self._send(query)
        line = common.read_line(self.link, self._timeout_s())
        # An ESP300 may announce a limit unasked.
        if (found := _ERROR.fullmatch(line)) and int(found[1]):
            error = self._error(int(found[1]), found[2])
            if isinstance(error, MotionError):
                common.identify(self.link, b"VE?\r", "ESP", self._timeout_s())
                self._errors()
                raise error
        return common.number(self.link, line)

    def _timeout_s(self) -> float:
        return self.link.timeout_s + (_MUTE_S if self._moving else 0.0)

    def _send(self, *commands: str) -> None:
        for command in commands:  # on GPIB each is a message of its own
            self.link.write(f"{command}\r".encode())
