"""ETS-Lindgren 2090 and EMCenter: turntables in degrees, towers in centimetres."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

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

# A device reads as stopped before its motor starts, and while it reverses.
_STANDSTILL_GRACE_S = 2.0
# Short of half a turn, the shortest way round is also the direct one.
_LONGEST_PLAIN_SEEK_DEG = 170.0

_SETTINGS_LOST = 1
_FAULTS = {
    _SETTINGS_LOST: "the controller lost its settings and position",
    2: "the motor is not moving (stall)",
    3: "the motor is not stopping",
    4: "the motor moves in the wrong direction",
    5: "limit switch",
    6: "polarisation limit",
    7: "the link to the motor base was lost",
    8: "flotation fault",
    9: "encoder failure",
}
_ESR_REFUSED, _ESR_POWER_ON = 0x30, 0x80
_EMCENTER_ERRORS = {
    3: "invalid command",
    5: "bad value",
    6: "value too high: check the device's limits",
    7: "value too low: check the device's limits",
    8: "hardware fault",
    20: "no such device: check the channel",
    21: "no such device: check the channel",
}


class EtsOptions(DriverOptions):
    speed_preset: Annotated[int, Field(ge=1, le=8, strict=True)] | None = None
    """Selected for every axis. None leaves each device at the preset that it has."""

    terminator: Literal["LF", "CR"] = "LF"


class EmCenterOptions(EtsOptions):
    done_query: Literal["*OPC?", "DIR?"] = "*OPC?"


class _Ets(Positioner):
    options_model = EtsOptions
    options: EtsOptions
    resolution = 0.1
    sets_speed = False
    poll_interval_s = 0.05

    def __init__(self, link: Link, options: DriverOptions, axes: Sequence[AxisSetup]) -> None:
        super().__init__(link, options, axes)
        self._fault = common.HeldFault()
        self._known = False
        self._lost = False
        self._moves = common.Moves(link, self.axes, self.resolution)

    def connect(self) -> str:
        self.link.close()
        self.link.open()
        identity = self._synchronise()
        self._known = True
        if preset := self.options.speed_preset:
            for channel in self.axes:
                self._tell(channel, f"S{preset}")
                if (found := self._number(channel, "S?")) != preset:
                    raise InstrumentError(
                        f"{self.link.name}: {self.axes[channel].name} stays at speed {found:g}. "
                        f"It has no preset {preset}: choose another speed_preset"
                    )
        return identity

    def power_state(self) -> PowerState:
        return PowerState(homed=False if self._lost else None)

    def cautions(self) -> list[str]:
        found = []
        for channel, axis in self.axes.items():
            names = self._limit_names(axis)
            low, high = (self._number(channel, f"{name}?") for name in names)
            found += common.narrower_limits(self.link, axis, low, high, " and ".join(names))
        return found

    def check_ready(self) -> None:
        self._fault.raise_once()

    def start_move(self, targets: Mapping[str, float], speed: float | None = None) -> None:
        """The devices know only presets, so `speed` has no effect."""
        self.check_ready()
        for channel, target in targets.items():
            seek = "SK"
            if self.axes[channel].rotary:
                turn = target - self._number(channel, "CP?")
                if abs(turn) > _LONGEST_PLAIN_SEEK_DEG:
                    seek = "SKP" if turn > 0 else "SKN"
            self._moves.begin(channel, target)
            try:
                self._tell(channel, f"{seek} {common.fixed(target, 1)}")
            except _RefusedError as error:
                del self._moves.targets[channel]
                raise self._device_error(channel) or error from None

    def finished(self) -> bool:
        self.check_ready()
        moves = self._moves
        for channel, target in list(moves.targets.items()):
            if not self._at_rest(channel):
                moves.see_moving(channel)
                continue
            arrived = moves.is_at(channel, self._number(channel, "CP?"), target)
            error = self._restart_error() or self._device_error(channel)
            if not error and not arrived:
                if self.link.clock.now() < moves.seen_moving_s[channel] + _STANDSTILL_GRACE_S:
                    continue
                error = MotionError(
                    "the device stopped off target and reports no fault, as after a stop from "
                    "its front panel",
                    channel,
                )
            del moves.targets[channel]
            if error:
                raise error
        return not moves.targets

    def positions(self) -> dict[str, float]:
        self._moves.last_read = {channel: self._number(channel, "CP?") for channel in self.axes}
        return dict(self._moves.last_read)

    def stop(self) -> None:
        common.stop_on_any_link(self.link, self._stop)

    def _stop(self) -> None:
        self._moves.stop(self._look, self._send_stop)
        self._synchronise()
        common.wait_for_rest(
            self.link,
            self.axes.values(),
            lambda: all(map(self._at_rest, self.axes)),
            self.poll_interval_s,
        )
        self._fault.hold(self._moves.stopped_by_another(self.positions))

    def _look(self) -> list[str]:
        self._identify()
        return [channel for channel in self._moves.targets if not self._at_rest(channel)]

    def _send_stop(self) -> None:
        for channel in self.axes:
            self._send(channel, "ST")

    def _synchronise(self) -> str:
        """Get in step. Faults from before the first contact are cleared, and later ones kept."""
        identity = self._identify()
        for error in [self._restart_error(), *map(self._device_error, self.axes)]:
            if self._known:
                self._fault.hold(error)
        return identity

    def _device_error(self, channel: str) -> MotionError | None:
        """Reading the register clears it, and so allows motion again."""
        bits = round(self._number(channel, "ERR?"))
        self._lost |= bool(bits >> _SETTINGS_LOST & 1)
        reasons = [reason for bit, reason in _FAULTS.items() if bits >> bit & 1]
        return MotionError(", ".join(reasons) or f"device error {bits}", channel) if bits else None

    def _number(self, channel: str, query: str) -> float:
        return common.number(self.link, self._ask(channel, query).partition(" ")[0])

    def _ask(self, channel: str, query: str) -> str:
        self._send(channel, query)
        return common.read_line(self.link)

    def _send(self, channel: str, command: str) -> None:
        self.link.write(self._frame(channel, command))

    def _frame(self, channel: str, command: str) -> bytes:
        return command.encode() + (b"\n" if self.options.terminator == "LF" else b"\r")

    def _at_rest(self, channel: str) -> bool:
        # Unlike SCPI's, this *OPC? answers at once, with 0 while the device moves.
        return self._number(channel, "*OPC?") == 1

    def _restart_error(self) -> MotionError | None:
        return None

    def _limit_names(self, axis: AxisSetup) -> tuple[str, str]:
        return "CL", "WL"

    @abstractmethod
    def _identify(self) -> str: ...

    @abstractmethod
    def _tell(self, channel: str, command: str) -> None:
        """Send a set command, and raise _RefusedError unless it is accepted."""


class _RefusedError(InstrumentError):
    pass


class Ets2090(_Ets):
    """One device: each of the 2090's two has its own GPIB address, so any channel name will do."""

    _restarted = False

    def _identify(self) -> str:
        if len(self.axes) != 1:
            raise InstrumentError(
                f"{self.link.name}: a 2090 has one axis at each GPIB address. "
                "Give each device a controller of its own in the range file"
            )
        identity = common.identify(self.link, self._frame("", "*IDN?"), "2090")
        self._events()
        self._tell("", "N2")  # in N1 it ignores the decimal of a target
        return identity

    def _tell(self, channel: str, command: str) -> None:
        self._send(channel, command)
        if self._events() & _ESR_REFUSED:
            raise _RefusedError(
                f"{self.link.name}: refused {command!r}. "
                "Check the device's limits and firmware against the range file"
            )

    def _limit_names(self, axis: AxisSetup) -> tuple[str, str]:
        return ("CL", "WL") if axis.rotary else ("LL", "UL")

    def _events(self) -> int:
        events = round(self._number("", "*ESR?"))
        self._restarted |= bool(events & _ESR_POWER_ON)
        return events

    def _restart_error(self) -> MotionError | None:
        self._events()
        restarted, self._restarted = self._restarted, False
        return MotionError("the controller restarted") if restarted else None


class EmCenter(_Ets):
    """A channel is the EMControl card's slot and the device's letter."""

    options_model = EmCenterOptions
    options: EmCenterOptions
    channels = tuple(f"{slot}{device}" for slot in range(1, 8) for device in "AB")

    def _identify(self) -> str:
        query = self._frame(next(iter(self.axes)), "*IDN?")
        return common.identify(self.link, query, "EMControl")

    def _frame(self, channel: str, command: str) -> bytes:
        return super()._frame(channel, channel + command)

    def _ask(self, channel: str, query: str) -> str:
        reply = super()._ask(channel, query)
        if found := re.match(r"ERROR\s*(\d+)", reply):
            meaning = _EMCENTER_ERRORS.get(int(found[1]), "see its manual")
            raise _RefusedError(
                f"{self.link.name}: answered {reply} to '{channel}{query}' ({meaning})"
            )
        return reply

    def _tell(self, channel: str, command: str) -> None:
        if (reply := self._ask(channel, command)) != "OK":
            raise self.link.garbled(reply, "OK")

    def _at_rest(self, channel: str) -> bool:
        if self.options.done_query == "DIR?":
            return self._number(channel, "DIR?") == 0
        return super()._at_rest(channel)
