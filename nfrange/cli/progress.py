"""A run's messages and progress, on standard error, which is never allowed to hold a scan up."""

import collections
import contextlib
import io
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TextIO

from nfrange.cli.output import say, warn
from nfrange.units import format_duration

_LINE_INTERVAL_S = 10.0
_BAR_WIDTH = 24
_MOST_WAITING = 10_000  # run.log has the older ones


class _Printer(io.TextIOBase):
    """Stands in for a stream, and writes to it from a thread.

    A terminal takes nothing after Ctrl-S or while text is selected, nor does a pipe that is full.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._waiting: collections.deque[str] = collections.deque(maxlen=_MOST_WAITING)
        self._changed = threading.Condition()
        self._writing = self._ended = False
        self._is_terminal = stream.isatty()
        threading.Thread(target=self._print, name="printer", daemon=True).start()

    @property
    def is_behind(self) -> bool:
        return bool(self._waiting)

    def isatty(self) -> bool:
        return self._is_terminal

    def fileno(self) -> int:
        return self._stream.fileno()

    def write(self, text: str) -> int:
        with self._changed:
            if not self._ended:
                self._waiting.append(text)
                self._changed.notify_all()
                return len(text)
        return self._stream.write(text)  # for whoever kept this object, as a log handler does

    def catch_up(self) -> None:
        """Waits as printing would. Call it only while nothing moves."""
        with self._changed:
            while self._waiting or self._writing:
                self._changed.wait(0.1)  # Windows cannot interrupt a wait

    def end(self) -> None:
        self.catch_up()
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _print(self) -> None:
        while True:
            with self._changed:
                self._writing = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting or self._ended)
                if not self._waiting:
                    return
                text, self._writing = "".join(self._waiting), True
                self._waiting.clear()
            with contextlib.suppress(OSError, ValueError):  # a closed terminal must not end a scan
                self._stream.write(text)
                self._stream.flush()


class _Terminal(logging.Handler):
    """Progress is one line that is redrawn; into a file or a pipe, a line now and then."""

    def __init__(self, printer: _Printer) -> None:
        super().__init__(logging.INFO)
        self._printer = printer
        self._drawn = 0
        self._said_at = -_LINE_INTERVAL_S

    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "shown", False):
            self.clear()
            (warn if record.levelno >= logging.WARNING else say)(record.getMessage())

    def progress(self, done: int, points: int, remaining_s: float) -> None:
        if self._printer.is_behind and done < points:
            return
        text = f"{done}/{points} points, {format_duration(remaining_s)} remaining"
        if self._printer.isatty():
            line = f"[{'#' * (_BAR_WIDTH * done // points):<{_BAR_WIDTH}}] {text}"
            self._printer.write(f"\r{line:<{self._drawn}}")
            self._drawn = len(line)
        elif done == points or time.monotonic() - self._said_at >= _LINE_INTERVAL_S:
            self._said_at = time.monotonic()
            say(text)

    def clear(self) -> None:
        if self._drawn:
            self._printer.write(f"\r{'':<{self._drawn}}\r")
            self._drawn = 0


def announce(text: str) -> None:
    """Says what is about to move, and returns once that is on the screen."""
    say(text)
    if isinstance(sys.stderr, _Printer):
        sys.stderr.catch_up()


@contextlib.contextmanager
def showing() -> Iterator[Callable[[int, int, float], None]]:
    """Show the library's messages. Yields the function that shows progress."""
    stream, printer = sys.stderr, _Printer(sys.stderr)
    terminal, log = _Terminal(printer), logging.getLogger("nfrange")
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(terminal)
    sys.stderr = printer
    try:
        yield terminal.progress
    finally:
        terminal.clear()
        log.removeHandler(terminal)
        log.setLevel(level)
        sys.stderr = stream
        printer.end()
