"""Marlin's serial protocol: numbered lines, an `ok` for each, and messages in between."""

import functools
import operator
import re

from nfrange.instruments import Link, MotionError
from nfrange_drivers.positioners import common

_LINE_ERROR = re.compile(r"Error:.*Last Line|Resend:")
_HALTED = (
    "it has halted, as at its kill button or an emergency stop{}. Only its reset button or its "
    "power switch ends that, and the axes then need homing"
)


class MarlinWire:
    """A line's number and checksum keep a damaged one from running, or any after a restart."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._number = self._syncs = 0
        self._complaint = ""
        self.owed = 0
        self.halted: MotionError | None = None
        self.fault = common.HeldFault()
        self.hit_switch = False

    def synchronise(self, timeout_s: float) -> None:
        """Passes over all that earlier lines have yet to answer, and numbers lines anew."""
        deadline = self._link.clock.now() + timeout_s
        line = "start"
        while line != f"nfrange {self._syncs}" or not self._syncs:
            if line.endswith("start"):  # it lost what came while it was booting
                self._syncs += 1
                self._link.write(f"\nM110 N0\nM118 nfrange {self._syncs}\n".encode())
            self._note(line := self._line(deadline))
        self._number, self.owed = 0, 1
        self._wait(deadline)

    def send(self, command: str) -> None:
        self._number, self.owed = self._number + 1, self.owed + 1
        line = f"N{self._number} {command}".encode()
        self._link.write(b"%s*%d\n" % (line, functools.reduce(operator.xor, line)))

    def command(self, command: str, extra_s: float = 0.0) -> list[str]:
        """Returns what came before its `ok`. `extra_s` allows for motion that it must wait for."""
        self.take_input()
        self.send(command)
        return self._wait(self._link.clock.now() + self._link.timeout_s + extra_s)

    def take_input(self) -> None:
        deadline = self._link.clock.now() + self._link.timeout_s
        while self._link.has_input():
            self._next(deadline)

    def kill(self) -> MotionError:
        """Unnumbered, so that it is obeyed whatever has been lost."""
        self._link.write(b"\nM112\n")
        self.halted = MotionError(_HALTED.format(" (nfrange had to interrupt its homing)"))
        return self.halted

    def _wait(self, deadline: float) -> list[str]:
        lines = []
        while self.owed:
            lines.append(self._next(deadline))
        return lines

    def _line(self, deadline: float) -> str:
        if self.halted:
            raise self.halted
        left_s = deadline - self._link.clock.now()
        line = self._link.read_until(b"\n", max(left_s, 0.0)).decode("latin-1").strip()
        if left_s < -self._link.timeout_s:
            raise self._link.garbled(line, "an end to its output")
        return line

    def _next(self, deadline: float) -> str:
        self._note(line := self._line(deadline))
        if line == "start":
            self.owed = 0
            raise MotionError(common.RESTARTED)
        if _LINE_ERROR.match(line):
            raise self._link.garbled(line, "ok")
        if line == "ok" or line.startswith("ok "):
            self.owed = max(self.owed - 1, 0)
        return line

    def _note(self, line: str) -> None:
        if line.startswith("Error:") and "kill() called" in line:
            self.halted = MotionError(_HALTED.format(self._complaint))
            self.fault = common.HeldFault()  # this error tells it
            raise self.halted
        if "endstops hit" in line:
            self.hit_switch = True
            self.fault.hold(MotionError(f"limit switch ({line.removeprefix('echo:')})"))
        elif "paused for" in line:
            self.fault.hold(MotionError("it has been paused at its own screen. Go on there"))
        elif line.startswith(("Error:", "Printer stopped")) and not _LINE_ERROR.match(line):
            self._complaint = f" ({line})"
            self.fault.hold(MotionError(f"it reports: {line}"))
