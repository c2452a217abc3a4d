"""A byte stream to one instrument, with a deadline on every wait."""

import contextlib
import logging
import math
import re
from collections.abc import Callable
from typing import Protocol

from nfrange.errors import TransientError
from nfrange.instruments.clock import CHECK_INTERVAL_S, Clock

WIRE_LOG = logging.getLogger("nfrange.wire")


class Port(Protocol):
    """An open socket, serial port, VISA session or simulator. A failure is an OSError."""

    def send(self, data: bytes) -> None: ...

    def receive(self, timeout_s: float, count: int | None) -> bytes:
        """Some bytes, or none if none come in time. A time-out loses nothing.

        `count` is how many the reader still needs, or None if it is looking for a terminator.
        It is a hint for message-based ports; more or fewer may be returned.
        """

    def close(self) -> None: ...


class Link:
    """What a driver talks through. Every failure is a TransientError that names the device."""

    def __init__(
        self, name: str, open_port: Callable[[], Port], clock: Clock, timeout_s: float
    ) -> None:
        self.name = name
        self.clock = clock
        self.timeout_s = timeout_s
        self.failed_at_s = -math.inf
        """When a reply was last lost, late or garbled, by the clock."""

        self._open_port = open_port
        self._port: Port | None = None
        self._buffer = bytearray()
        self._last_sent = b""

    @property
    def is_open(self) -> bool:
        return self._port is not None

    def open(self) -> None:
        """Open the port unless it is open. Reopening reboots some boards, so close with care."""
        if self._port is None:
            try:
                self._port = self._open_port()
            except OSError as error:
                raise TransientError(
                    f"{self.name}: cannot connect ({error}). "
                    "Check that it is on, its cable, and its address in the range file"
                ) from error

    def close(self) -> None:
        port, self._port = self._port, None
        self._buffer.clear()
        if port is not None:
            with contextlib.suppress(OSError):
                port.close()

    def write(self, data: bytes) -> None:
        self._last_sent = data
        WIRE_LOG.debug("%s <- %r", self.name, data)
        try:
            self._opened().send(data)
        except OSError as error:
            raise self._lost(error) from error

    def read_until(self, end: bytes | re.Pattern[bytes], timeout_s: float | None = None) -> bytes:
        """Everything up to and including the first `end`."""
        deadline = self._deadline(timeout_s)
        while True:
            if isinstance(end, bytes):
                if (index := self._buffer.find(end)) >= 0:
                    return self._take(index + len(end))
            elif found := end.search(self._buffer):
                return self._take(found.end())
            self._fill(deadline, None)

    def read_exactly(self, count: int, timeout_s: float | None = None) -> bytes:
        deadline = self._deadline(timeout_s)
        while len(self._buffer) < count:
            self._fill(deadline, count - len(self._buffer))
        return self._take(count)

    def has_input(self, wait_s: float = 0.0) -> bool:
        """Whether there is something to read, after waiting for it no longer than `wait_s`."""
        return bool(self._buffer) or self._receive(wait_s, None)

    def drain(self, quiet_s: float = 0.0) -> bytes:
        """Read until nothing has come for `quiet_s`, or for the link's time-out at most."""
        deadline = self._deadline(None)
        while self._receive(quiet_s, None) and self.clock.now() < deadline:
            pass
        return self._take(len(self._buffer))

    def garbled(self, reply: bytes | str, expected: str) -> TransientError:
        """The error for a reply that makes no sense."""
        return self._failed(f"answered {reply[:80]!r} to {self._command()}; expected {expected}")

    def _failed(self, how: str) -> TransientError:
        self.failed_at_s = self.clock.now()
        return TransientError(f"{self.name}: {how}")

    def _command(self) -> str:
        return repr(self._last_sent[:80].strip())[1:]

    def _opened(self) -> Port:
        if self._port is None:
            raise ConnectionError("not connected")
        return self._port

    def _lost(self, error: OSError) -> TransientError:
        self.close()
        return self._failed(f"link lost at {self._command()} ({error})")

    def _deadline(self, timeout_s: float | None) -> float:
        return self.clock.now() + (self.timeout_s if timeout_s is None else timeout_s)

    def _take(self, count: int) -> bytes:
        data = bytes(self._buffer[:count])
        del self._buffer[:count]
        return data

    def _receive(self, timeout_s: float, count: int | None) -> bool:
        try:
            data = self._opened().receive(timeout_s, count)
        except OSError as error:
            raise self._lost(error) from error
        if data:
            WIRE_LOG.debug("%s -> %r", self.name, data)
            self._buffer += data
        return bool(data)

    def _fill(self, deadline: float, count: int | None) -> None:
        left = deadline - self.clock.now()
        # The last look, at the deadline, finds a reply that came while this process was held up.
        received = self._receive(min(max(left, 0.0), CHECK_INTERVAL_S), count)
        if not received:
            self.clock.sleep(0)
        if left <= 0 and (not received or left < -self.timeout_s):
            got = f"only {bytes(self._buffer[:80])!r}" if self._buffer else "no reply"
            raise self._failed(f"timed out with {got} to {self._command()}")
