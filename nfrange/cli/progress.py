"""A run's messages and progress, on standard error."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator

from nfrange.cli.output import say, warn
from nfrange.units import format_duration

_LINE_INTERVAL_S = 10.0
_BAR_WIDTH = 24


class _Terminal(logging.Handler):
    """Progress is one line that is redrawn; into a file or a pipe, a line now and then."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._drawn = 0
        self._said_at = -_LINE_INTERVAL_S

    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "shown", False):
            with contextlib.suppress(OSError):  # a closed terminal must not end a scan
                self.clear()
                (warn if record.levelno >= logging.WARNING else say)(record.getMessage())

    def progress(self, done: int, points: int, remaining_s: float) -> None:
        text = f"{done}/{points} points, {format_duration(remaining_s)} remaining"
        with contextlib.suppress(OSError):
            if sys.stderr.isatty():
                line = f"[{'#' * (_BAR_WIDTH * done // points):<{_BAR_WIDTH}}] {text}"
                print(f"\r{line:<{self._drawn}}", end="", file=sys.stderr, flush=True)
                self._drawn = len(line)
            elif done == points or time.monotonic() - self._said_at >= _LINE_INTERVAL_S:
                self._said_at = time.monotonic()
                say(text)

    def clear(self) -> None:
        if self._drawn:
            print(f"\r{'':<{self._drawn}}\r", end="", file=sys.stderr, flush=True)
            self._drawn = 0


@contextlib.contextmanager
def showing() -> Iterator[Callable[[int, int, float], None]]:
    """Show the library's messages. Yields the function that shows progress."""
    terminal, log = _Terminal(), logging.getLogger("nfrange")
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(terminal)
    try:
        yield terminal.progress
    finally:
        terminal.clear()
        log.removeHandler(terminal)
        log.setLevel(level)
