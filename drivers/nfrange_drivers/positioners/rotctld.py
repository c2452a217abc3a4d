"""Any rotator behind Hamlib's rotctld, in degrees.

The daemon reports neither a stop reason nor the end of a move, so both are told from the position.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import Field

from nfrange.instruments import (
    AxisSetup,
    DriverOptions,
    InstrumentError,
    Link,
    MotionError,
    Positioner,
    TransientError,
)
from nfrange_drivers.positioners import common

_REPORT = re.compile(rb"RPRT (-?\d+)\r?\n")
_POSITION = re.compile(r"Azimuth: (\S+)\s+Elevation: (\S+)")
_LIMIT = re.compile(r"(m(?:in|ax)_(?:az|el))=(-?\d+\.?\d*)")
_LIMIT_REACHED = -21
_PASSING = {-5: "time-out", -6: "I/O error", -8: "protocol error"}
_REFUSALS = {-1: "value out of range", -4: "not implemented", -9: "rejected", -11: "unavailable"}
_REST_INTERVAL_S = 0.3


class RotctldOptions(DriverOptions):
    stall_time_s: Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)] = 4.0
    """How long a rotator may read the same, off target, before it counts as stalled."""


class Rotctld(Positioner):
    options_model = RotctldOptions
    options: RotctldOptions
    channels = ("az", "el")
    resolution = 0.01
    sets_speed = False
    poll_interval_s = 0.1

    def __init__(self, link: Link, options: DriverOptions, axes: Sequence[AxisSetup]) -> None:
        super().__init__(link, options, axes)
        self._limits: dict[str, float] = {}
        self._commanded: dict[str, float] = {}
        self._fault = common.HeldFault()
        self._moves = common.Moves(link, self.axes, self.resolution)
        self._polled: dict[str, float] = {}

    def connect(self) -> str:
        # The daemon keeps nothing for a connection, so a new one is rid of any late reply.
        self.link.close()
        self.link.open()
        # The form of the state depends on the version, so the next reply marks its end.
        self.link.write(b"\\dump_state\n")
        reply = self._ask("_", optional=True)
        info = re.search(r"Info: (.*)", reply)
        self._limits = {name: float(value) for name, value in _LIMIT.findall(reply)}
        for channel, axis in self.axes.items():
            low, high = (self._clip(channel, end) for end in (axis.minimum, axis.maximum))
            if max(low - axis.minimum, axis.maximum - high) > axis.tolerance:
                raise InstrumentError(
                    f"{self.link.name}: of the travel of {axis.name}, {axis.minimum:g} to "
                    f"{axis.maximum:g}, it allows only {low:g} to {high:g}. "
                    "Narrow min and max in the range file"
                )
        return f"rotctld {info[1].strip()}" if info else "rotctld"

    def start_move(self, targets: Mapping[str, float], speed: float | None = None) -> None:
        """Hamlib has no speed for a move to a position, so `speed` has no effect."""
        self.check_ready()
        here = self._read()
        # P takes both angles. Giving a resting axis its reading each time would let it creep.
        for channel, at in here.items():
            last = self._commanded.get(channel)
            slack = self.axes[channel].tolerance if channel in self.axes else 0.0
            if channel in targets:
                self._commanded[channel] = targets[channel]
            elif last is None or (abs(last - at) > slack and channel not in self._moves.targets):
                self._commanded[channel] = self._clip(channel, at)
        for channel, target in targets.items():
            self._moves.begin(channel, target)
            self._polled[channel] = here[channel]
        self._ask("P " + " ".join(common.fixed(self._commanded[c], 2) for c in self.channels))

    def finished(self) -> bool:
        self.check_ready()
        moves, here = self._moves, self._read()
        for channel, target in list(moves.targets.items()):
            if here[channel] != self._polled[channel]:
                self._polled[channel] = here[channel]
                moves.see_moving(channel)
            elif moves.is_at(channel, here[channel], target):
                del moves.targets[channel]
            elif self.link.clock.now() > moves.seen_moving_s[channel] + self.options.stall_time_s:
                del moves.targets[channel]
                raise MotionError(
                    "the rotator stands still off target (a stall, a limit, or a person's stop)",
                    channel,
                )
        return not moves.targets

    def check_ready(self) -> None:
        self._fault.raise_once()

    def positions(self) -> dict[str, float]:
        here = self._read()
        return {channel: here[channel] for channel in self.axes}

    def stop(self) -> None:
        common.stop_on_any_link(self.link, self._stop)

    def _stop(self) -> None:
        self._moves.stop(self._look, lambda: self.link.write(b"+S\n"))
        # Replies name their command, so a late one cannot pass for this one.
        self.link.read_until(b"stop:")
        self._reply("S")
        self._commanded.clear()
        readings: list[dict[str, float]] = []

        def at_rest() -> bool:
            readings.append(self.positions())
            return len(readings) > 1 and readings[-1] == readings[-2]

        common.wait_for_rest(self.link, self.axes.values(), at_rest, _REST_INTERVAL_S)
        self._fault.hold(self._moves.stopped_by_another(lambda: readings[-1]))

    def _look(self) -> list[str]:
        self.link.close()
        self.link.open()
        before = self._read()
        self.link.clock.sleep(_REST_INTERVAL_S)
        return [channel for channel, at in self._read().items() if at != before[channel]]

    def _clip(self, channel: str, angle: float) -> float:
        low, high = (self._limits.get(f"{end}_{channel}", angle) for end in ("min", "max"))
        return min(max(angle, low), high)

    def _read(self) -> dict[str, float]:
        reply = self._ask("p")
        if not (found := _POSITION.search(reply)):
            raise self.link.garbled(reply, "Azimuth and Elevation")
        here = {c: common.number(self.link, found[i]) for i, c in enumerate(self.channels, 1)}
        self._moves.last_read = here
        return here

    def _ask(self, command: str, optional: bool = False) -> str:
        self.link.write(f"+{command}\n".encode())
        return self._reply(command, optional)

    def _reply(self, command: str, optional: bool = False) -> str:
        reply = self.link.read_until(_REPORT).decode("latin-1")
        code = int(reply.rpartition(" ")[2])
        failed = f"{self.link.name}: answered RPRT {code} to {command!r}"
        if code in _PASSING:
            self.link.failed_at_s = self.link.clock.now()
            raise TransientError(f"{failed} ({_PASSING[code]} between the daemon and the rotator)")
        if code == _LIMIT_REACHED:
            raise MotionError("the rotator's limit")
        if code < 0 and not optional:
            raise InstrumentError(f"{failed} ({_REFUSALS.get(code, 'see the log of rotctld')})")
        return reply
