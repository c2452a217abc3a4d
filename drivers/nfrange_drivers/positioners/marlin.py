"""Marlin 2, the firmware of most 3-D printers, in millimetres.

It has no feed hold, and its quick stop can lose steps. So a move is fed to it in short pieces, a
little ahead of the carriage, which brakes by itself when no more come: at a stop, and also when
the link or this program dies.
"""

import contextlib
import math
import re
from collections import deque
from collections.abc import Mapping, Sequence

from nfrange.instruments import (
    AxisSetup,
    DriverOptions,
    InstrumentError,
    Link,
    MotionError,
    Positioner,
    PowerState,
    TransientError,
)
from nfrange_drivers.positioners import common
from nfrange_drivers.positioners.marlin_wire import MarlinWire

_LETTERS = "XYZ"
_BOOT_S = 6.0  # a boot loader, and then the start screen
_LEAD_S = 0.4  # longer than the time between two polls
_PIECE_S = 0.1
_MOST_QUEUED = 12  # of the planner's 16 blocks
_FEWEST_PIECES = 3  # with fewer in its queue, it waits 0.1 s before it starts
_LEAST_STEPS = 6  # a shorter move is put off until the next one
_BOOT_DIGITS = 4
_LOST = 1 << len(_LETTERS)  # the axes that are not homed are known to be wrong
_MASKS = 2 * _LOST
_WORD = re.compile(r"([XYZE]): ?(-?\d+\.\d+)")
# Motors that stay on, millimetres, absolute positions, the speed as given, and no bed levelling.
_MODES = ("M84 S0", "G21", "G90", "M220 S100", "M420 S0")


class Marlin(Positioner):
    """The extruder's position, which no move changes, holds a boot id and the axes homed."""

    channels = tuple(_LETTERS)
    can_home = True
    resolution = 0.01
    shared_profile = True
    reads_in_motion = False  # It reports the end of what is queued.

    def __init__(self, link: Link, options: DriverOptions, axes: Sequence[AxisSetup]) -> None:
        super().__init__(link, options, axes)
        self._wire = MarlinWire(link)
        self._identity = ""
        self._boot_id = 0
        self._homed: frozenset[str] = frozenset()
        self._marks: set[int] = set()  # that it may hold: two, if the last `ok` was lost
        self._lost = False
        self._settings: dict[str, dict[str, float]] = {}
        self._acceleration = ""
        self._at: dict[str, float] = {}
        self._targets: dict[str, float] | None = None
        self._homing: Sequence[str] = ()
        self._pieces: deque[tuple[float, str]] = deque()  # each with the time that it starts
        self._fed_s = self._polled_s = 0.0
        ramp_s = max(axis.speed / axis.acceleration for axis in axes)
        self._queue_s = 2 * (_LEAD_S + _PIECE_S + ramp_s)

    def connect(self) -> str:
        if self._wire.halted and self._identity:
            return self._identity
        try:
            identity = self._connect()
        except MotionError as error:
            if not self._identity:
                raise MotionError(f"{self.link.name}: {error}") from error
            self._wire.fault.hold(error)
            return self._identity
        self._identity = identity
        return identity

    def counts_steps(self) -> bool:
        return True

    def cautions(self) -> list[str]:
        found = []
        if not self._settings:
            found.append(f"{self.link.name}: does not list its settings, so none could be checked")
        report = " ".join(self._wire.command("M211"))
        if (ends := re.search(r"Min:(.*)Max:(.*)", report)) and re.search(r"\bON\b", report, re.I):
            low, high = (dict(re.findall(r"([XYZ]):? ?(-?\d+\.\d+)", end)) for end in ends.groups())
            for channel in self.axes.keys() & low.keys() & high.keys():
                limits = float(low[channel]), float(high[channel])
                found += common.narrower_limits(self.link, self.axes[channel], *limits, "M211")
        return found

    def power_state(self) -> PowerState:
        homed = frozenset() if self._wire.halted else self._homed.intersection(self.axes)
        lost = self._lost or self._wire.halted
        return PowerState(
            boot_id=str(self._boot_id),
            homed=True if homed == self.axes.keys() else False if lost else None,
            homed_channels=homed,
        )

    def trust_position(self, channels: Sequence[str]) -> None:
        self.check_ready()
        self._write_mark(self._homed.union(channels))

    def check_ready(self) -> None:
        self._wire.fault.raise_once()
        self.positions()

    def start_move(self, targets: Mapping[str, float], speed: float | None = None) -> None:
        self.check_ready()
        ways = {channel: at - self._at[channel] for channel, at in targets.items()}
        ways = {channel: way for channel, way in ways.items() if abs(way) > self.resolution / 2}
        if not ways:
            return
        length = math.hypot(*ways.values())
        time_s = max(abs(way) / (speed or self.axes[c].speed) for c, way in ways.items())
        acceleration = length / max(abs(way) / self.axes[c].acceleration for c, way in ways.items())
        if (setting := f"M204 T{common.fixed(acceleration, 3)}") != self._acceleration:
            self._wire.command(setting)
            self._acceleration = setting
        piece_s = max(_PIECE_S, (_LEAD_S + length / time_s / acceleration / 2) / _MOST_QUEUED)
        steps = max(abs(way) * self._setting("M92", c, math.inf) for c, way in ways.items())
        count = max(math.ceil(time_s / piece_s), _FEWEST_PIECES)
        count = max(1, int(min(count, steps / (_LEAST_STEPS + 1))))
        for piece in range(1, count + 1):
            ends = {c: targets[c] - way * (1 - piece / count) for c, way in ways.items()}
            words = " ".join(channel + common.fixed(at, 3) for channel, at in ends.items())
            feed = common.fixed(60 * length / time_s, 3)
            self._pieces.append((time_s * (piece - 1) / count, f"G1 {words} F{feed}"))
        self._targets, self._fed_s, self._polled_s = dict(targets), _LEAD_S, self.link.clock.now()
        self._feed()

    def start_homing(self, channels: Sequence[str]) -> None:
        self.check_ready()
        self._lost = True
        self._write_mark(self._homed.difference(channels))
        self._homing, self._targets = tuple(channels), {}
        self._wire.send(f"G28 {' '.join(channels)} R0")  # R0 keeps Z from rising first

    def finished(self) -> bool:
        if self._targets is None:
            return True
        self._feed()
        due_s = self._polled_s + self._queue_s + self.link.timeout_s / 2
        if self._wire.owed and not self._homing and self.link.clock.now() > due_s:
            raise TransientError(f"{self.link.name}: never answered 'M400'")
        if self._pieces or self._wire.owed:
            return False
        targets, self._targets = self._targets, None
        if homed := self._homing:
            self._homing = ()
            self._wire.command("M420 S0")
            self._write_mark(self._homed.union(homed))
        for channel, at in self.positions().items():
            if abs(at - targets.get(channel, at)) > self.axes[channel].tolerance + self.resolution:
                raise MotionError(
                    "it cut the move short, as it does at its own travel limits, and some builds "
                    "do until they are homed",
                    channel,
                )
        return True

    def positions(self) -> dict[str, float]:
        """During a move, the end of the last piece that it was given."""
        self._locate()
        self._wire.fault.raise_once()
        return {channel: self._at[channel] for channel in self.axes}

    def stop(self) -> None:
        self._pieces.clear()
        if not self._wire.halted:
            try:
                self._come_to_rest(0.0)
            except MotionError as error:
                self._wire.fault.hold(error)

    def _feed(self) -> None:
        """Sends the pieces that are due, and behind the last one the wait for the move's end."""
        self._wire.take_input()
        self._wire.fault.raise_once()
        if not self._pieces:
            return
        now = self.link.clock.now()
        # After a longer gap than the lead, the carriage has stopped where its pieces ended.
        self._fed_s, self._polled_s = self._fed_s + min(now - self._polled_s, _LEAD_S), now
        while self._pieces and self._pieces[0][0] <= self._fed_s:
            self._wire.command(self._pieces.popleft()[1])
            self._wire.fault.raise_once()
        if not self._pieces:
            self._wire.send("M400")

    def _come_to_rest(self, extra_s: float) -> None:
        """Reopening the port restarts many boards, so an open link is kept."""
        self._pieces.clear()
        self.link.open()
        if self._homing:
            with contextlib.suppress(TransientError):
                self._wire.take_input()
            if self._wire.owed:  # after a quick stop it would go on with the next stage
                self.link.open()
                raise self._wire.kill()
        self._targets, self._homing = None, ()
        self._wire.synchronise(self.link.timeout_s + self._queue_s + extra_s)
        self._wire.command("M400", self._queue_s)
        if self._wire.hit_switch and self._identity:
            self._lost = True
            self._write_mark(frozenset())
            self._wire.hit_switch = False

    def _connect(self) -> str:
        try:
            self._come_to_rest(0.0 if self._identity and self.link.is_open else _BOOT_S)
        except TransientError as error:
            if not self.link.is_open:
                raise
            raise TransientError(
                f"{error}. Check its baud rate. A printer that has halted must be reset"
            ) from error
        about = " ".join(self._wire.command("M115"))
        if not (name := re.search(r"FIRMWARE_NAME:(.*?)(?= SOURCE_CODE_URL| PROTOCOL_V|$)", about)):
            raise self.link.garbled(about, "FIRMWARE_NAME:Marlin")
        if not re.match(r"Marlin\D*[2-9]\.", name[1]):
            raise InstrumentError(f"{self.link.name}: runs {name[1]}, and nfrange needs Marlin 2")
        if "SD printing byte" in " ".join(self._wire.command("M27")):
            raise MotionError("it is printing from its card. End that at its own screen")
        self._check_settings(self._wire.command("M503"))
        for mode in _MODES:
            self._wire.command(mode)
        self._acceleration = ""
        self._locate()
        self._write_mark(self._homed)
        return name[1]

    def _setting(self, code: str, channel: str, default: float) -> float:
        return self._settings.get(code, {}).get(channel) or default

    def _check_settings(self, lines: Sequence[str]) -> None:
        self._settings = {
            found[1]: {a: float(value) for a, value in re.findall(r"([XYZ])([\d.]+)", found[2])}
            for line in lines
            if (found := re.search(r"\b(M92|M201|M203)( X.*)", line))
        }
        problems = []
        for channel, axis in self.axes.items():
            least = _LEAST_STEPS / self._setting("M92", channel, math.inf)
            if axis.tolerance < least:
                problems.append(
                    f"It makes no move of {axis.name} under {least:.3g} mm: raise its tolerance "
                    "to that."
                )
            for code, what in (("M203", "speed"), ("M201", "acceleration")):
                wanted = getattr(axis, what)
                if (most := self._setting(code, channel, math.inf)) < 0.95 * wanted:
                    problems.append(
                        f"It holds the {what} of {axis.name} to {most:g}: lower that in the range "
                        f"file, or send {code} {channel}{common.fixed(wanted, 2)} and M500."
                    )
        if problems:
            raise InstrumentError(
                f"{self.link.name}: does not match the range file. {' '.join(problems)}"
            )

    def _locate(self) -> None:
        lines = self._wire.command("M114", self._queue_s if self._wire.owed else 0.0)
        report = next((line for line in reversed(lines) if line.startswith("X:")), "")
        words = {a: float(value) for a, value in _WORD.findall(report.partition("Count")[0])}
        if not words.keys() >= self.axes.keys():
            raise self.link.garbled(" ".join(lines), f"positions of {', '.join(self.axes)}")
        if "E" not in words:
            raise InstrumentError(
                f"{self.link.name}: has no extruder, whose position is where nfrange notes that it "
                "has been homed. Build it with EXTRUDERS 1"
            )
        self._at, mark = words, words["E"]
        if not self._marks:
            boot_id, mask = divmod(-mark, _MASKS)
            if mark.is_integer() and len(str(int(boot_id))) == _BOOT_DIGITS and mark < 0:
                self._boot_id, self._lost = int(boot_id), mask >= _LOST
                self._homed = frozenset(a for i, a in enumerate(_LETTERS) if int(mask) >> i & 1)
        elif mark not in self._marks:
            self._boot_id, self._homed, self._lost = 0, frozenset(), True
            self._wire.fault.hold(MotionError(common.RESTARTED))

    def _write_mark(self, homed: frozenset[str]) -> None:
        """It is negative, which no print leaves behind."""
        self._boot_id = self._boot_id or common.new_boot_id(_BOOT_DIGITS)
        mask = _LOST * self._lost + sum(1 << _LETTERS.index(letter) for letter in homed)
        mark = -_MASKS * self._boot_id - mask
        self._homed = homed
        self._marks = {*(self._marks or [int(self._at["E"])]), mark}
        self._wire.command(f"G92 E{mark}")
        self._marks = {mark}
