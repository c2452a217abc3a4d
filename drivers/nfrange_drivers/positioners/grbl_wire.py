"""Grbl's replies: `ok` and errors in the order of the lines sent, with all else in between."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from nfrange.instruments import InstrumentError, Link, MotionError, TransientError
from nfrange_drivers.positioners import common

LETTERS = "XYZABC"
RESET = b"\x18"

_BANNER = re.compile(r"Grbl(HAL)? \d")
_PROMPT_S = 2.0  # Grbl 1.1 takes half a second
HELD_IN_HOMING = "feed hold was pressed during homing, which only a reset or the door interrupts"
_IN_MOTION = ("Run", "Jog", "Home", "Hold:1", "Door:2", "Door:3")
ERRORS = {
    5: "homing is not enabled: set $22=1",
    8: "it is not idle",
    9: "it is locked by an alarm: home it",
    13: "the safety door is open: close it",
    15: "the target is beyond its soft limits",
    20: "it does not know the command or the axis",
    45: "a limit switch is closed: move the axis off it by hand, and home it",
    46: "it allows no move until it is homed: use `nfrange home`, or take 4 from $22",
}
ALARMS = {
    1: "limit switch",
    2: "the target is beyond the controller's soft limits",
    3: "the controller was reset while moving",
    6: "homing failed: it was interrupted by a reset",
    7: "homing failed: the safety door opened",
    8: "homing failed: the switch did not clear",
    9: "homing failed: no switch was found",
    # From here on they are grblHAL's alone.
    10: "emergency stop",
    11: "homing is required",
    12: "a limit switch is engaged",
    17: "motor fault",
}


@dataclass(frozen=True)
class Status:
    state: str
    position: dict[str, float] | None
    """Machine coordinates; None until a controller that reports WPos has sent its offset."""

    pins: str = ""
    """The letters of the inputs that are active."""

    hold_in_doubt: bool = False
    """Whether the link failed around a hold of the driver's, so that this one may be anybody's."""

    @property
    def persons_stop(self) -> str | None:
        """What holds the controller, and how a person releases it."""
        if "E" in self.pins:
            return "the emergency stop is pressed. Release it"
        release = "cycle start, which also lets an interrupted move go on to its end"
        if self.state == "Door:0":
            return f"the safety door was opened. To release the controller, press {release}"
        if self.state in ("Door:3", "Door:4") and "D" not in self.pins:
            return "it is going on after its safety door was opened. Wait until it is idle"
        if self.state.startswith("Door"):
            return f"the safety door is open. Close it, and press {release}"
        if "D" in self.pins:
            return "the safety door is open. Close it"
        if self.state.startswith("Hold") and self.hold_in_doubt and "H" not in self.pins:
            return (
                "a feed hold is in force. nfrange sent one while the link was failing, and cannot "
                f"tell it from a person's. If nobody has stopped the range, press {release}"
            )
        if self.state.startswith("Hold"):
            return f"a feed hold is in force. To release it, press {release}"
        # The firmware misses a switch that closes during homing or an alarm, and then moves.
        # Inputs that are wired the other way round show reset as well, and mean nothing.
        if "H" in self.pins and "R" not in self.pins:
            return "the feed hold input is active. Release its switch"
        return None

    @property
    def moving(self) -> bool:
        return self.state.startswith(_IN_MOTION)

    @property
    def alarm(self) -> bool:
        return self.state.startswith("Alarm")


class AlarmError(MotionError):
    def __init__(self, code: int, reason: str) -> None:
        super().__init__(f"{reason} (alarm {code})")
        self.code = code


class GrblWire:
    """Notes every banner and alarm, whichever reply was being waited for."""

    alarms: ClassVar[Mapping[int, str]] = ALARMS
    errors: ClassVar[Mapping[int, str]] = ERRORS

    def __init__(self, link: Link) -> None:
        self._link = link
        self._work_offset: list[float] | None = None
        self._prompt_due_s = -math.inf
        self._in_step_at_s = -math.inf
        self.owed = 0
        """Lines that have had no `ok` yet."""

        self.refused = False
        """Whether the lines that were sent last got an error."""

        self.restarted = self.hold_in_doubt = False
        self.alarm: MotionError | None = None
        self.strict = False
        """Whether a banner or an alarm raises at once. Off while connecting and stopping."""

    def open(self) -> None:
        self._link.open()
        self._in_step_at_s = self._link.clock.now()

    def send(self, *lines: str) -> None:
        self.owed, self.refused = self.owed + len(lines), False
        self._link.write("".join(f"{line}\n" for line in lines).encode())

    def command(self, line: str) -> list[str]:
        """Send a line, and return those that come before its `ok`."""
        self.send(line)
        return self.wait_for_ok(line)

    def wait_for_ok(self, sent: str, leaving: int = 0) -> list[str]:
        lines = []
        deadline = self._deadline()
        while self.owed > leaving:
            line = self._next(deadline)
            if line.startswith("error:"):
                raise self._rejected(sent, line)
            lines.append(line)
        return lines

    def take_input(self, sent: str) -> None:
        """Deal with whatever has come, without waiting."""
        deadline = self._deadline()
        while self._link.has_input():
            if (line := self._next(deadline)).startswith("error:"):
                raise self._rejected(sent, line)

    def status(self, timeout_s: float | None = None) -> Status:
        self.catch_up()
        self._link.write(b"?")
        return self._report(timeout_s)

    def hold(self) -> Status:
        """Send a feed hold. Returns the state just before it, which shows a person's hold."""
        self.catch_up()
        in_step = self._link.failed_at_s <= self._in_step_at_s
        self._link.write(b"?!")
        status = self._report(None)
        # Behind a late reply, the answer is the last to come. An unasked report may be later
        # still, and then this hold is taken for a person's, which is the safe mistake.
        link, until_s = self._link, self._deadline(0.0 if in_step else common.QUIET_S)
        while link.clock.now() < until_s and link.has_input(common.QUIET_S / 5):
            if (line := self._next(self._deadline())).startswith("<"):
                status = self._parse(line)
        return status

    def last_buttons(self) -> str:
        """The letters of the inputs that last changed, if this grblHAL is new enough to tell."""
        try:
            found = re.search(r"\[LASTEVENTS:(\w*)", "".join(self.command("$LEV")))
        except TransientError:
            if not self.refused:
                raise
            return ""
        return found[1] if found else ""

    def settle(self) -> None:
        """Read until the controller, which must be at rest, falls silent and so owes nothing.

        Reports do not count, since grblHAL can send them unasked and without end.
        """
        deadline, quiet_s = self._deadline(), self._deadline(common.QUIET_S)
        while (left_s := quiet_s - self._link.clock.now()) > 0 and self._link.has_input(left_s):
            if not self._next(deadline).startswith("<"):
                quiet_s = self._deadline(common.QUIET_S)
        self.owed, self._in_step_at_s = 0, self._link.clock.now()

    def reset(self) -> None:
        """Empty the controller's queue and modes. At rest, it keeps its position."""
        # After a limit, a reset that comes before the prompt for it is dropped.
        while self._link.clock.now() < self._prompt_due_s:
            if self._link.has_input(common.QUIET_S):
                self._next(self._deadline())
        self._link.write(RESET)
        self._work_offset = None
        deadline = self._deadline()
        while not _BANNER.search(line := self._line(deadline)):
            self._note(line)
        self.settle()

    def catch_up(self) -> None:
        """Note what has come already. A report among it is no answer to the next `?`."""
        deadline = self._deadline()
        while self._link.has_input():
            self._next(deadline)

    def _report(self, timeout_s: float | None) -> Status:
        deadline = self._deadline(timeout_s)
        while not (line := self._next(deadline)).startswith("<"):
            pass
        return self._parse(line)

    def _parse(self, line: str) -> Status:
        state, *rest = line.strip("<>").split("|")
        fields = {name: value for name, _, value in (field.partition(":") for field in rest)}
        if not line.endswith(">") or not fields.keys() & {"MPos", "WPos"}:
            raise self._link.garbled(line, "a Grbl 1.1 status report")
        if "WCO" in fields:
            self._work_offset = self._numbers(fields["WCO"])
        values = self._numbers(fields.get("MPos") or fields.get("WPos", ""))
        pins = fields.get("Pn", "")
        self.hold_in_doubt &= state.startswith("Hold")
        if "MPos" not in fields:
            if self._work_offset is None:
                return Status(state, None, pins, self.hold_in_doubt)
            values = [a + b for a, b in zip(values, self._work_offset, strict=False)]
        return Status(state, dict(zip(LETTERS, values, strict=False)), pins, self.hold_in_doubt)

    def _deadline(self, timeout_s: float | None = None) -> float:
        return self._link.clock.now() + (self._link.timeout_s if timeout_s is None else timeout_s)

    def _line(self, deadline: float) -> str:
        left_s = deadline - self._link.clock.now()
        line = self._link.read_until(b"\n", max(left_s, 0.0)).decode("latin-1").strip()
        if left_s < -self._link.timeout_s:
            raise self._link.garbled(line, "an end to its output")
        return line

    def _next(self, deadline: float) -> str:
        line = self._line(deadline)
        self._note(line)
        return line

    def _note(self, line: str) -> None:
        if line == "ok" or line.startswith("error:"):
            self.owed = max(self.owed - 1, 0)
        elif line.startswith("ALARM:"):
            code = round(common.number(self._link, line[6:]))
            self.alarm = AlarmError(code, self.alarms.get(code, "an alarm"))
            if code in (1, 2):
                self._prompt_due_s = self._deadline(_PROMPT_S)
            if self.strict:
                raise self.alarm
        elif "Reset to continue" in line:
            self._prompt_due_s = -math.inf
        elif _BANNER.search(line):
            self.restarted, self._work_offset = True, None
            self.owed = 0
            if self.strict:
                raise MotionError(common.RESTARTED)

    def _numbers(self, text: str) -> list[float]:
        return [common.number(self._link, value) for value in text.split(",")]

    def _rejected(self, sent: str, line: str) -> InstrumentError:
        code = round(common.number(self._link, line[6:]))
        why = f": {self.errors[code]}" if code in self.errors else ""
        # The driver sends only valid lines. Other errors are a damaged byte's, or a repeat.
        kinds = {5: InstrumentError, **dict.fromkeys((9, 13, 45, 46), MotionError)}
        error: InstrumentError = kinds.get(code, TransientError)(
            f"{self._link.name}: rejected {sent!r} with {line}{why}"
        )
        # grblHAL repeats an error for every later line until it gets an empty one.
        self.send("")
        self.refused = True
        self.settle()
        return error
