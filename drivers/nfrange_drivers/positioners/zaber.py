"""Zaber's ASCII protocol, in microsteps or counts. A channel is "device" or "device.axis"."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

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

_CHANNEL = re.compile(r"([1-9]\d?)(?:\.([1-9]))?")
_REPLY = re.compile(r"@(\d\d) (\d) (\d\d) (OK|RJ) (BUSY|IDLE) (\S\S) ([^:]*)(?::([0-9A-F]{2}))?")
_SPEED_UNIT = 1 / 1.6384
_ACCELERATION_UNIT = 1e4 / 1.6384
_NO_REFERENCE, _MANUAL = "WR", "NC"
# These stay until `warnings clear`, or for the knob until the next movement command.
_PAST = {
    "FS": "stall",
    "WS": "stall, from which it recovered",
    "FE": "it did not find a limit sensor",
    "WL": "limit sensor",
    "WM": "it was pushed out of place",
    "FQ": "encoder error",
    _MANUAL: "its knob was used",
}
_ENABLE = "and enable its driver in Zaber Launcher"
_PRESENT = {
    "FH": f"the emergency stop is pressed. Release it, {_ENABLE}",
    "FO": f"its driver is disabled. See why, {_ENABLE}",
    "FD": "its driver is disabled, by heat or too much current",
    "FV": "its supply voltage is out of range",
    "FZ": "its peripheral is not connected or not activated",
}


@dataclass(frozen=True)
class _Reply:
    accepted: bool
    busy: bool
    data: str


def _checksum(text: str) -> str:
    return f"{-sum(text.encode('latin-1')) & 0xFF:02X}"


class Zaber(Positioner):
    can_home = True
    resolution = 1.0

    def __init__(self, link: Link, options: DriverOptions, axes: Sequence[AxisSetup]) -> None:
        super().__init__(link, options, axes)
        self._moves = common.Moves(link, self.axes, self.resolution)
        self._fault = common.HeldFault()
        self._message_id = 0
        self._homing: set[str] = set()
        self._referenced: set[str] = set()
        self._speeds: dict[str, int] = {}
        self._open_loop = False
        self._old_flags: dict[str, set[str]] = {}
        """Those that were there at first contact, and so are from before the present command."""

    def connect(self) -> str:
        if wrong := [channel for channel in self.axes if not _CHANNEL.fullmatch(channel)]:
            raise InstrumentError(
                f'{self.link.name}: "{wrong[0]}" is not a channel. Write the device\'s address, '
                'as in "1", and for a controller of several axes the axis too, as in "1.2"'
            )
        self.link.close()
        self.link.open()
        names = []
        for device in sorted({self._place(channel)[0] for channel in self.axes}):
            model, version, serial = (
                self._command(f"{device}.0", f"get {setting}")
                for setting in ("deviceid", "version", "system.serial")
            )
            names.append(f"{model} firmware {version}, serial {serial}")
        for channel, axis in self.axes.items():
            self._look(channel)
            self._speeds[channel] = self._set(channel, "maxspeed", axis.speed / _SPEED_UNIT)
            self._set(channel, "accel", axis.acceleration / _ACCELERATION_UNIT)
        self._open_loop = not all(map(self._has_encoder, self.axes))
        return f"Zaber {'; '.join(names)}"

    def counts_steps(self) -> bool:
        return self._open_loop

    def cautions(self) -> list[str]:
        found = []
        for channel, axis in self.axes.items():
            low, high = (self._get(channel, f"limit.{end}") for end in ("min", "max"))
            found += common.narrower_limits(self.link, axis, low, high, "limit.min, limit.max")
        return found

    def power_state(self) -> PowerState:
        for channel in self.axes:
            self._look(channel)
        homed = frozenset(self._referenced)
        return PowerState(homed=homed == self.axes.keys(), homed_channels=homed)

    def trust_position(self, channels: Sequence[str]) -> None:
        self.check_ready()
        for channel in set(channels) - self._referenced:
            self._command(channel, f"set pos {self._get(channel, 'pos'):.0f}")

    def check_ready(self) -> None:
        for channel in self.axes:
            self._look(channel)
        self._fault.raise_once()

    def start_move(self, targets: Mapping[str, float], speed: float | None = None) -> None:
        self._make_ready(targets)
        for channel in targets:
            wanted = (speed or self.axes[channel].speed) / _SPEED_UNIT
            if max(round(wanted), 1) != self._speeds.pop(channel, None):
                self._set(channel, "maxspeed", wanted)
            self._speeds[channel] = max(round(wanted), 1)
        for channel, target in targets.items():
            self._moves.begin(channel, round(target))
            if not (reply := self._ask(channel, f"move abs {common.fixed(target, 0)}")).accepted:
                del self._moves.targets[channel]
                self.check_ready()
                why = "it is beyond its own limits" if reply.data == "BADDATA" else reply.data
                homed = channel in self._referenced
                raise MotionError(
                    f"it refused the move: {why if homed else 'home it first'}", channel
                )

    def start_homing(self, channels: Sequence[str]) -> None:
        self._make_ready(channels)
        for channel in channels:
            self._homing.add(channel)
            self._command(channel, "home")

    def finished(self) -> bool:
        for channel in [*self._moves.targets, *self._homing]:
            busy = self._look(channel)
            self._fault.raise_once()
            if busy:
                self._moves.see_moving(channel)
            elif channel in self._homing:
                self._homing.remove(channel)
                if channel not in self._referenced:
                    raise MotionError("homing ended before it found the sensor", channel)
            else:
                at = self._moves.last_read[channel] = self._get(channel, "pos")
                if not self._moves.is_at(channel, at, self._moves.targets.pop(channel)):
                    raise MotionError("the move was stopped short", channel)
        return not (self._moves.targets or self._homing)

    def positions(self) -> dict[str, float]:
        self._moves.last_read = {channel: self._get(channel, "pos") for channel in self.axes}
        return dict(self._moves.last_read)

    def stop(self) -> None:
        common.stop_on_any_link(self.link, self._stop)

    def _stop(self) -> None:
        """A stop command erases the trace of the knob, so an axis at rest gets none."""
        stopped = {*self._moves.targets, *self._homing}

        def at_rest() -> bool:
            busy = {channel for channel in self.axes if self._look(channel)}
            for channel in sorted(busy):  # also if the first stop was lost
                if channel not in told:
                    self._command(channel, "stop")
                    told.add(channel)
            return not busy

        def look() -> list[str]:
            busy = [channel for channel in sorted(stopped) if self._look(channel)]
            stopped.intersection_update(busy)
            return busy

        def send_stop() -> None:
            sent = [(channel, self._send(channel, "stop")) for channel in sorted(stopped)]
            # Devices on a chain answer in any order, and the looks that follow pass over these.
            told.update(channel for channel, _ in sent[-1:] if self._read(*sent[-1]).accepted)

        told: set[str] = set()
        self._moves.stop(look, send_stop)
        common.wait_for_rest(self.link, self.axes.values(), at_rest, 0.02)
        self._homing.clear()
        self._fault.hold(self._moves.stopped_by_another(self.positions))

    def _make_ready(self, channels: Iterable[str]) -> None:
        self.check_ready()
        for channel in channels:
            if self._old_flags[channel] - {_MANUAL}:
                self._command(channel, "warnings clear")
            self._old_flags[channel].clear()

    def _look(self, channel: str) -> bool:
        """Whether the axis is busy. A fault is held for the next caller that may raise it."""
        reply = self._ask(channel, "warnings")
        count, *listed = reply.data.split() or [""]
        if not (reply.accepted and count.isdecimal()):
            raise self.link.garbled(reply.data, "a list of warnings")
        flags = set(listed)
        old = self._old_flags.setdefault(channel, set() if reply.busy else flags & _PAST.keys())
        old &= flags
        reasons = _PRESENT | _PAST
        for flag in listed:
            if flag not in old and (flag in reasons or flag.startswith("F")):
                reason = reasons.get(flag, "a fault")
                self._fault.hold(MotionError(f"{reason} (warning {flag})", channel))
        if _NO_REFERENCE not in flags:
            self._referenced.add(channel)
        elif channel in self._referenced:
            self._referenced.remove(channel)
            if channel not in self._homing:
                self._fault.hold(MotionError(common.RESTARTED, channel))
        return reply.busy

    def _has_encoder(self, channel: str) -> bool:
        """Firmware 7 has the first setting, and firmware 6 the second."""
        replies = (self._ask(channel, f"get {name}") for name in ("cloop.enable", "cloop.mode"))
        return any(reply.accepted and reply.data != "0" for reply in replies)

    def _get(self, channel: str, setting: str) -> float:
        return common.number(self.link, self._command(channel, f"get {setting}"))

    def _set(self, channel: str, setting: str, wanted: float) -> int:
        """The device keeps it through a power cut, so it is written only if it differs."""
        value = max(round(wanted), 1)
        if self._get(channel, setting) != value:
            if not self._ask(channel, f"set {setting} {value}").accepted:
                raise InstrumentError(
                    f"{self.link.name}: refused {setting} {value} for {self.axes[channel].name}. "
                    "Check its scale, speed and acceleration in the range file"
                )
            if (taken := self._get(channel, setting)) != value:
                raise self.link.garbled(f"{taken:g}", f"{setting} {value}")
        return value

    def _command(self, channel: str, command: str) -> str:
        if not (reply := self._ask(channel, command)).accepted:
            raise InstrumentError(
                f"{self.link.name}: {channel} refused {command!r} with {reply.data}. "
                "Check the channel in the range file, and the device in Zaber Launcher"
            )
        return reply.data

    def _ask(self, channel: str, command: str) -> _Reply:
        return self._read(channel, self._send(channel, command))

    @staticmethod
    def _place(channel: str) -> tuple[int, int]:
        device, _, axis = channel.partition(".")
        return int(device), int(axis or 1)

    def _send(self, channel: str, command: str) -> int:
        self._message_id = (self._message_id + 1) % 100
        text = "{} {} {:02d} {}".format(*self._place(channel), self._message_id, command)
        self.link.write(f"/{text}:{_checksum(text)}\n".encode())
        return self._message_id

    def _read(self, channel: str, message_id: int) -> _Reply:
        """Alerts, and replies to earlier commands, are passed over."""
        link = self.link
        deadline = link.clock.now() + link.timeout_s
        while True:
            left_s = deadline - link.clock.now()
            line = common.read_line(link, max(left_s, 0.0))
            found = _REPLY.fullmatch(line)
            damaged = found and found[8] and found[8] != _checksum(line[1:-3])
            if damaged or line[:1] not in "@#!" or left_s < -link.timeout_s:
                raise link.garbled(line, "a reply")
            if found and tuple(map(int, found.groups()[:3])) == (*self._place(channel), message_id):
                return _Reply(found[4] == "OK", found[5] == "BUSY", found[7].strip())
