"""SCPI messages on a link: lines, numbers, definite blocks and the error queue."""

import contextlib
import math
import re
from collections.abc import Iterator

import numpy as np

from nfrange.instruments import InstrumentError, Link, TransientError
from nfrange.physics import FloatArray

# An analyser can take this long over a preset, and over the first commands of a connection.
SLOW_COMMAND_S = 10.0
_EXPLANATION_S = 1.0
_UNDEFINED_HEADER = -113

_IDENTITY = re.compile(rb"(?m)^[A-Za-z][ -+\--~]{1,40}(,[ -+\--~]{0,60}){3,4}\r?\n")
_ERROR_ENTRY = re.compile(r" *([+-]?\d+), *(.*)")


def number(value: float) -> str:
    """Written in full: every hertz counts, and LibreVNA takes no unit."""
    return f"{value:.15g}"


def keyword(reply: str) -> str:
    """A reply without the signs, spaces and quotes in which instruments differ."""
    return re.sub(r"""[+ '"]""", "", reply).upper()


def trace_name(parameter: str) -> str:
    """For a trace that is added among a lab's own."""
    return "nfrange_" + re.sub(r"\W+", "_", parameter)


class UnknownQueryError(InstrumentError):
    """The instrument's firmware has no such query."""


class RefusedQueryError(TransientError):
    """The instrument has the query, and would not answer it in its present state."""


class Scpi:
    def __init__(self, link: Link, has_error_queue: bool = True) -> None:
        self.link = link
        self._has_error_queue = has_error_queue

    def reconnect(self, wait_s: float) -> str:
        """Open a new connection and return the identity, skipping any late reply before it."""
        self.link.close()
        self.link.open()
        self.write("*IDN?")
        reply = self.link.read_until(_IDENTITY, wait_s)
        return reply.splitlines()[-1].decode("ascii").strip()

    def write(self, *messages: str) -> None:
        # One write, or the second message would wait on the first one's acknowledgement.
        self.link.write(("\n".join(messages) + "\n").encode("ascii"))

    def read_line(self, timeout_s: float | None = None) -> str:
        return self.link.read_until(b"\n", timeout_s).decode("latin-1").strip()

    def ask(self, query: str, timeout_s: float | None = None) -> str:
        self.write(query)
        with self._explaining_silence(query):
            return self.read_line(timeout_s)

    def ask_optional(self, query: str) -> str | None:
        """None if it lacks the option, or the thing asked about. That costs a time-out."""
        try:
            return self.ask(query)
        except (UnknownQueryError, RefusedQueryError):
            return None

    def ask_number(self, query: str) -> float:
        return self.parse_number(self.ask(query))

    def parse_number(self, reply: str) -> float:
        try:
            value = float(reply)
        except ValueError:
            value = math.nan
        if not abs(value) < 1e15:
            raise self.link.garbled(reply, "a number")
        return value

    def ask_positive(self, query: str) -> float:
        if (value := self.ask_number(query)) <= 0:
            raise self.link.garbled(number(value), "a positive number")
        return value

    def confirm(self, query: str, expected: str) -> None:
        """Read back a setting that the instrument has accepted. A word may come in full."""
        reply = self.ask(query)
        if not re.fullmatch(re.escape(keyword(expected)) + "[A-Z]*", keyword(reply)):
            raise self.link.garbled(reply, expected)

    def apply(self, *commands: str) -> None:
        """Send settings one by one, so that a refusal can name its command."""
        for command in commands:
            # A message of its own: a bad command takes the rest of its message with it.
            self.write(command, "SYST:ERR?")
            if error := self.error_in(self.read_line(self.link.timeout_s + SLOW_COMMAND_S)):
                raise InstrumentError(
                    f"{self.link.name}: refused {command[:80]!r} with {error}. Check the job and "
                    "the range file against the instrument's limits and options"
                )

    def check_entry(self, entry: str) -> None:
        """An error in mid-scan means that the set-up has changed, which setting up again cures."""
        if error := self.error_in(entry):
            raise TransientError(f"{self.link.name}: reported {error} while measuring")

    def ask_block(self, query: str, count: int) -> FloatArray:
        """Exactly `count` little-endian doubles, read by length and followed by a line feed."""
        link = self.link
        self.write(query)
        with self._explaining_silence(query):
            header = link.read_exactly(2)
        if header[0] != ord("#") or header[1] not in b"123456789":
            raise link.garbled(header, "a binary block")
        length = link.read_exactly(header[1] - ord("0"))
        if not length.isdigit() or int(length) != 8 * count:
            raise link.garbled(header + length, f"a block of {8 * count} bytes")
        block = link.read_exactly(8 * count + 1, self.transfer_timeout_s(count))
        if block[-1] != ord("\n"):
            raise link.garbled(block[-16:], "a line feed at the end of the block")
        return np.frombuffer(block, "<f8", count)

    def ask_list(self, query: str, count: int) -> FloatArray:
        """Exactly `count` numbers as text."""
        return self.parse_list(self.ask(query, self.transfer_timeout_s(count)), count)

    def parse_list(self, reply: str, count: int) -> FloatArray:
        try:
            return np.array(reply.split(","), dtype=np.float64).reshape(count)
        except ValueError:
            raise self.link.garbled(reply, f"{count} numbers") from None

    def transfer_timeout_s(self, count: int) -> float:
        """Allows for GPIB, at some 100 kB/s."""
        return self.link.timeout_s + 2e-4 * count

    @contextlib.contextmanager
    def _explaining_silence(self, query: str) -> Iterator[None]:
        """A query that is refused gets no reply at all. Only the error queue says why."""
        try:
            yield
        except TransientError as silence:
            entry = None
            with contextlib.suppress(TransientError):
                if self._has_error_queue and self.link.is_open and not self.link.has_input():
                    self.write("SYST:ERR?")
                    entry = self.error_in(self.read_line(_EXPLANATION_S))
            if entry is None or '"' not in entry:  # or it is the late reply
                raise
            if int(entry.partition(",")[0]) == _UNDEFINED_HEADER:
                raise UnknownQueryError(
                    f"{self.link.name}: does not know {query[:80]!r} ({entry}). "
                    "Check its model and its firmware against the driver's"
                ) from silence
            raise RefusedQueryError(f"{silence}, and reports {entry}") from silence

    def error_in(self, entry: str) -> str | None:
        if not (found := _ERROR_ENTRY.fullmatch(entry)):
            raise self.link.garbled(entry, "an entry of the error queue")
        return entry if int(found[1]) else None
