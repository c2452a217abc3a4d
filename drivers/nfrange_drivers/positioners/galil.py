"""Galil DMC controllers, in encoder counts (steps on a stepper axis).

Variables live in RAM unless they are burned with BV. One holds a random number, which is gone
after a restart; one for each axis says whether it has been homed since.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Literal

from nfrange.instruments import (
    AxisSetup,
    DriverOptions,
    InstrumentError,
    Link,
    MotionError,
    PositionCompare,
    PowerState,
)
from nfrange_drivers.positioners import common
from nfrange_drivers.positioners.galil_homing import (
    AT_TARGET,
    FORWARD_CLEAR,
    FORWARD_LIMIT,
    REVERSE_CLEAR,
    REVERSE_LIMIT,
    HomeMode,
    Homing,
    Stage,
    even_speed,
)
from nfrange_drivers.positioners.galil_wire import GalilWire, RejectedError

_BOOT = "nfboot"
_HOME = "nfhome"
_HOMED, _LOST = 1, -1

_ACCELERATION_STEP = 1024
_FORWARD_LIMIT_OFF, _REVERSE_LIMIT_OFF = 2147483647, -2147483648

# A bit of TS, and codes of SC and TC.
_MOTOR_IS_OFF = 32
_RUNNING, _STOPPED, _ABORTS = 0, 4, (6, 7, 11)
_MOTOR_OFF, _INTO_LIMIT = 20, 22
_STOP_REASONS = {
    _STOPPED: "a stop command, which may have been a person's",
    6: "emergency stop (abort input)",
    7: "an abort command",
    8: "following error, and the motor is now off",
    11: "emergency stop (selective abort input)",
    12: "encoder failure",
    15: "amplifier fault",
    16: "stepper position error (stall)",
    99: "the axis did not settle at its target",
}
_IGNORED = "the controller accepted BG and did not move. Restart it, after which it needs homing"


class GalilOptions(DriverOptions):
    soft_limits: bool = True
    """Set FL and BL just outside the range file's limits. False leaves them as they are."""

    home_mode: HomeMode | dict[Literal["A", "B", "C", "D", "E", "F", "G", "H"], HomeMode] = "index"
    """For every axis, or by channel."""


class Galil(PositionCompare):
    options_model = GalilOptions
    options: GalilOptions
    channels = tuple("ABCDEFGH")
    can_home = True
    resolution = 1.0
    poll_interval_s = 0.002
    max_compare_interval = 65535

    def __init__(self, link: Link, options: DriverOptions, axes: Sequence[AxisSetup]) -> None:
        super().__init__(link, options, axes)
        self._wire = GalilWire(link)
        self._fault = common.HeldFault()
        self._boot_id = 0
        self._steppers: set[str] = set()
        self._speeds: dict[str, int] = {}  # of the axes that are configured
        self._energised: set[str] = set()
        self._moving: dict[str, int | None] = {}  # targets; None while homing
        self._searches: dict[str, tuple[Stage, Iterator[Stage]]] = {}  # under way, and to come
        self._codes: dict[str, int] = {}  # the stop codes that have been accounted for
        self._comparing: set[str] = set()

    def connect(self) -> str:
        self.link.close()
        self.link.open()
        self._wire.synchronise()
        model, serial = self._wire.ask("\x12\x16", "MG _BN")
        self._mark_boot()
        self._hold_stop_errors(self._wire.ask(*self._code_queries()))
        self._speeds.clear()
        for channel in self.axes:
            motor, moving = self._wire.numbers(f"MT{channel}=?", f"MG _BG{channel}")
            if abs(motor) in (2, 2.5):
                self._steppers.add(channel)
            if not moving:  # DC cannot change during a move; the next move sets it
                self._configure(channel)
        return f"Galil {model}, serial {serial.partition('.')[0]}"

    def counts_steps(self) -> bool:
        return bool(self._steppers)

    def power_state(self) -> PowerState:
        self._mark_boot()
        marks = {channel: self._wire.variable(_HOME + channel) for channel in self.axes}
        homed = frozenset(channel for channel, mark in marks.items() if mark == _HOMED)
        return PowerState(
            boot_id=str(self._boot_id),
            homed=False if _LOST in marks.values() else homed == marks.keys() or None,
            homed_channels=homed,
        )

    def trust_position(self, channels: Sequence[str]) -> None:
        self._checked(*(f"{_HOME}{channel}={_HOMED}" for channel in channels))

    def cautions(self) -> list[str]:
        found = []
        for channel, axis in self.axes.items():
            low, high = self._wire.numbers(f"BL{channel}=?", f"FL{channel}=?")
            found += common.narrower_limits(self.link, axis, low, high, "BL and FL")
        return found

    def check_ready(self) -> None:
        self._fault.raise_once()
        abort_input_off, *codes = self._checked("MG _AB", *self._code_queries())
        for channel, reply in zip(self.axes, codes, strict=True):
            code = int(common.number(self.link, reply))
            if code in _ABORTS and code != self._codes.setdefault(channel, code):
                raise self._stop_error(channel, code)
            if channel not in self._moving:
                self._codes[channel] = code
        if not common.number(self.link, abort_input_off):
            raise MotionError("the emergency stop (abort input) is pressed. Release it")

    def start_move(self, targets: Mapping[str, float], speed: float | None = None) -> None:
        self.check_ready()
        counts = {channel: round(target) for channel, target in targets.items()}
        commands = self._preparation(counts, speed)
        # BG waits for these to be accepted: after a rejected PA it would go to the last target.
        self._checked(*commands, *(f"PA{channel}={count}" for channel, count in counts.items()))
        self._begin(counts)

    def homing_time_s(self, channel: str) -> float:
        return self._homing(channel).longest_s(self._has_homing_velocity(channel))

    def start_homing(self, channels: Sequence[str]) -> None:
        self.check_ready()
        homings = {channel: self._homing(channel) for channel in channels}
        self._energised.difference_update(channels)
        commands = self._preparation(channels, None)
        for channel in channels:
            commands.append(f"{_HOME}{channel}={_LOST}")
            if self.options.soft_limits:  # they mean nothing until home is found
                commands += [
                    f"FL{channel}={_FORWARD_LIMIT_OFF}",
                    f"BL{channel}={_REVERSE_LIMIT_OFF}",
                ]
            del self._speeds[channel]
        self._checked(*commands)
        for channel, homing in homings.items():
            has_hv = self._has_homing_velocity(channel)
            self._search_on(channel, homing.stages(partial(self._switches, channel), has_hv))

    def finished(self) -> bool:
        self._fault.raise_once()
        moving = list(self._moving.items())
        replies = self._checked(*(q + channel for channel, _ in moving for q in ("MG _BG", "SC")))
        for index, (channel, target) in enumerate(moving):
            if common.number(self.link, replies[2 * index]):
                continue
            code = self._codes[channel] = int(common.number(self.link, replies[2 * index + 1]))
            if code != self._wanted_code(channel):
                del self._moving[channel]
                raise self._stop_error(channel, code)
            is_stepping = target is not None and channel in self._steppers
            if is_stepping and self._wire.numbers(f"TD{channel}") != [target]:
                continue  # the smoothing filter is still sending steps
            del self._moving[channel]
            if target is None:
                self._search_on(channel, self._searches[channel][1])
        return not self._moving

    def positions(self) -> dict[str, float]:
        replies = self._checked(*(("TD" if c in self._steppers else "TP") + c for c in self.axes))
        return {c: common.number(self.link, r) for c, r in zip(self.axes, replies, strict=True)}

    def stop(self) -> None:
        common.stop_on_any_link(self.link, self._stop)

    def check_compare(self, channel: str) -> None:
        axis = f"{self.link.name}: axis {channel} ({self.axes[channel].name})"
        if channel in self._steppers:
            raise InstrumentError(
                f"{axis} is a stepper, and position compare works on servo axes only. "
                'Use motion = "stepped"'
            )
        encoders = self._wire.numbers(f"CE{channel}=?")[0]
        if encoders not in (0, 5, 10, 15):
            raise InstrumentError(
                f"{axis} has CE {encoders:.0f}, and position compare needs the main and auxiliary "
                'encoders set alike. Set CE to 0, 5, 10 or 15, or use motion = "stepped"'
            )

    def arm_compare(self, channel: str, first: int, interval: int) -> None:
        distance = first - self._wire.numbers(f"TP{channel}")[0]
        if not interval or max(abs(interval), abs(distance)) > self.max_compare_interval:
            raise InstrumentError(
                f"{self.link.name}: axis {channel} cannot pulse every {interval} counts from "
                f"{distance:.0f} counts away. Neither may exceed {self.max_compare_interval}, "
                "and the interval cannot be 0"
            )
        self._comparing.add(channel)
        self._checked(f"OC{channel}={first},{interval}")

    def disarm_compare(self, channel: str) -> None:
        self._wire.tell(f"OC{channel}=0")
        self._comparing.discard(channel)

    def _homing(self, channel: str) -> Homing:
        modes, axis = self.options.home_mode, self.axes[channel]
        by_channel = {str(c): mode for c, mode in modes.items()} if isinstance(modes, dict) else {}
        mode = modes if isinstance(modes, str) else by_channel.get(channel, "index")
        if (mode == "forward-limit" and axis.maximum >= 0) or (
            mode == "reverse-limit" and axis.minimum <= 0
        ):
            raise InstrumentError(
                f'{self.link.name}: with home_mode "{mode}", {axis.name} reads 0 on that switch, '
                "and its travel must end short of it. Set its offset to the scan coordinate of "
                "the switch"
            )
        return Homing(axis, mode)

    def _has_homing_velocity(self, channel: str) -> bool:
        try:
            self._wire.ask(f"HV{channel}=?")
        except RejectedError:
            return False
        return True

    def _search_on(self, channel: str, stages: Iterator[Stage]) -> None:
        """Begin the next stage of homing or, after the last, count the axis as homed."""
        if stage := next(stages, None):
            self._searches[channel] = stage, stages
            self.check_ready()
            self._checked(*stage.commands)
            self._begin({channel: None})
            return
        # Homing to a limit has defined its zero, and then left it.
        zero = [] if self._homing(channel).mode.endswith("limit") else [f"DP{channel}=0"]
        self._checked(*zero, f"{_HOME}{channel}={_HOMED}")
        self._configure(channel)

    def _wanted_code(self, channel: str) -> int:
        return self._searches[channel][0].code if self._moving[channel] is None else AT_TARGET

    def _switches(self, channel: str) -> int:
        return int(self._wire.numbers(f"TS{channel}")[0])

    def _code_queries(self) -> list[str]:
        return [f"SC{channel}" for channel in self.axes]

    def _stop(self) -> None:
        # Once ST has been sent, another's stop has the same code as this one.
        codes = self._wire.synchronise(*self._code_queries(), f"ST{''.join(self.axes)}")
        self._hold_stop_errors(codes[:-1])
        self._moving.clear()
        queries = [f"MG _BG{channel}" for channel in self.axes]
        common.wait_for_rest(
            self.link, self.axes.values(), lambda: not any(self._wire.numbers(*queries)), 0.01
        )
        for channel in sorted(self._comparing):
            self.disarm_compare(channel)

    def _hold_stop_errors(self, replies: Sequence[str]) -> None:
        """Of the axes under way. An abort of one at rest is left for `check_ready` to find."""
        for channel, reply in zip(self.axes, replies, strict=True):
            code = int(common.number(self.link, reply))
            self._codes.setdefault(channel, code)
            if channel in self._moving and code not in (_RUNNING, self._wanted_code(channel)):
                self._fault.hold(self._stop_error(channel, code))

    def _checked(self, *commands: str) -> list[str]:
        """The replies, from a controller that had not restarted when it gave the last of them."""
        try:
            *replies, boot_id = self._wire.ask(*commands, f"MG {_BOOT}")
        except RejectedError:
            self._speeds.clear()
            if self._wire.variable(_BOOT) == self._boot_id:
                raise
            raise self._restarted() from None
        # A second look tells a damaged reply from a restart.
        if common.number(self.link, boot_id) != self._boot_id:
            if self._wire.variable(_BOOT) == self._boot_id:
                raise self.link.garbled(boot_id, str(self._boot_id))
            raise self._restarted()
        return replies

    def _mark_boot(self) -> None:
        found = self._wire.variable(_BOOT)
        if self._boot_id and found != self._boot_id:
            self._fault.hold(self._restarted())
            self._speeds.clear()
            self._energised.clear()
            self._moving.clear()
            self._codes.clear()
        if not found:
            found = common.new_boot_id(9)
            self._wire.tell(f"{_BOOT}={found}")
        self._boot_id = found

    def _restarted(self) -> MotionError:
        """Leave word on the controller, so that a later run knows it too."""
        self._wire.tell(*(f"{_HOME}{channel}={_LOST}" for channel in self.axes))
        return MotionError(common.RESTARTED)

    def _configure(self, channel: str) -> None:
        axis = self.axes[channel]
        speed = even_speed(axis.speed)
        ramp = int(axis.acceleration + 1e-6) // _ACCELERATION_STEP * _ACCELERATION_STEP
        if not ramp:
            raise InstrumentError(
                f"{self.link.name}: the acceleration of {axis.name} is {axis.acceleration:g} "
                f"counts/s², and the least is {_ACCELERATION_STEP}. Raise it, or check its scale"
            )
        settings = {"SP": speed, "AC": ramp, "DC": ramp}
        if self.options.soft_limits:
            settings["FL"] = min(math.ceil(axis.maximum + axis.tolerance) + 1, _FORWARD_LIMIT_OFF)
            settings["BL"] = max(math.floor(axis.minimum - axis.tolerance) - 1, _REVERSE_LIMIT_OFF)
        self._wire.tell(*(f"{name}{channel}={value}" for name, value in settings.items()))
        read = self._wire.numbers(*(f"{name}{channel}=?" for name in settings))
        for (name, value), found in zip(settings.items(), read, strict=True):
            # Speeds and ramps are rounded differently at a sample time other than TM 1000.
            if abs(found - value) > (0 if name in ("FL", "BL") else 0.02 * value):
                raise InstrumentError(
                    f"{self.link.name}: {name}{channel} was set to {value} and reads {found:.0f}. "
                    f"Check the scale, speed and acceleration of {axis.name} in the range file"
                )
        self._speeds[channel] = speed

    def _preparation(self, channels: Iterable[str], speed: float | None) -> list[str]:
        """The commands that these axes still need before they can move."""
        commands = []
        for channel in channels:
            if channel not in self._speeds:
                self._configure(channel)
            # Only once: a motor that a fault turned off must not come back on unnoticed.
            if channel not in self._energised:
                commands.append(f"SH{channel}")
            wanted = even_speed(self.axes[channel].speed if speed is None else speed)
            if wanted != self._speeds[channel]:
                commands.append(f"SP{channel}={wanted}")
                self._speeds[channel] = wanted
        return commands

    def _begin(self, targets: Mapping[str, int | None]) -> None:
        if not targets:  # a bare BG would start every axis
            return
        self._energised.update(targets)
        self._moving.update(targets)
        try:
            replies = self._wire.ask(f"BG{''.join(targets)}", *(f"MG _BG{c}" for c in targets))
        except RejectedError as error:
            for channel in targets:
                del self._moving[channel]
            self._checked()
            if error.code not in (_MOTOR_OFF, _INTO_LIMIT):
                raise
            raise self._refusal(targets, error.code) from error
        for (channel, target), moving in zip(targets.items(), replies[1:], strict=True):
            if not common.number(self.link, moving) and self._was_ignored(channel, target):
                self._moving.clear()
                raise MotionError(_IGNORED, channel)

    def _was_ignored(self, channel: str, target: int | None) -> bool:
        """Of an axis at rest right after BG, whose stop code may be that of an earlier move."""
        code, here = (
            common.number(self.link, r) for r in self._checked(f"SC{channel}", f"RP{channel}")
        )
        # A search from the very edge of the switch is over at once, and is checked by its input.
        from_edge = target is None and self._homing(channel).mode == "edge"
        return code == self._codes[channel] and here != target and not from_edge

    def _refusal(self, targets: Mapping[str, int | None], code: int) -> MotionError:
        """Which axis kept BG from starting, and why."""
        for channel, target in targets.items():
            switches, stop_code, here = self._wire.numbers(
                f"TS{channel}", f"SC{channel}", f"RP{channel}"
            )
            if code == _MOTOR_OFF and int(switches) & _MOTOR_IS_OFF:
                self._energised.discard(channel)
                return MotionError(_STOP_REASONS.get(int(stop_code), "the motor is off"), channel)
            if code == _INTO_LIMIT and target is not None and target != here:
                forward = target > here
                if not int(switches) & (FORWARD_CLEAR if forward else REVERSE_CLEAR):
                    return self._stop_error(channel, FORWARD_LIMIT if forward else REVERSE_LIMIT)
        reason = "a motor is off" if code == _MOTOR_OFF else "the move leads further into a limit"
        return MotionError(reason, next(iter(targets)) if len(targets) == 1 else None)

    def _stop_error(self, channel: str, code: int) -> MotionError:
        self._codes[channel] = code
        self._energised.discard(channel)
        if code not in (FORWARD_LIMIT, REVERSE_LIMIT):
            return MotionError(_STOP_REASONS.get(code, f"unexpected stop code {code}"), channel)
        switches = self._switches(channel)
        if not switches & (FORWARD_CLEAR | REVERSE_CLEAR):
            return MotionError("both limit switches are active: check the interlock", channel)
        side, clear, soft = (
            ("forward", FORWARD_CLEAR, "FL")
            if code == FORWARD_LIMIT
            else ("reverse", REVERSE_CLEAR, "BL")
        )
        if switches & clear:
            return MotionError(f"{side} limit switch (now clear) or soft limit {soft}", channel)
        return MotionError(f"{side} limit switch", channel)
