"""How an operator reaches a running scan: signals, and a file that another terminal writes."""

import atexit
import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from nfrange.errors import StopRequested
from nfrange.storage.folder import Folder

_READ_INTERVAL_S = 0.03
_STOPPING_DEADLINE_S = 60.0


def is_main() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def handling_stops(handler: Callable[[int, Any], object]) -> Iterator[None]:
    """Gives a handler the signals that ask a program to end. Enter it in the main thread.

    The handler gets the signal's number and the handler that it stands in for.
    """
    names = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")
    numbers = (getattr(signal, name) for name in names if hasattr(signal, name))
    # A handler that was not set from Python could not be put back. Under nohup, a closed terminal
    # is meant to leave the scan running.
    before = {
        number: old
        for number in numbers
        if (old := signal.getsignal(number)) is not None
        and (number == signal.SIGINT or old != signal.SIG_IGN)
    }

    def ours(number: int, frame: object) -> None:
        handler(number, before[number])

    for number in before:
        signal.signal(number, ours)
    try:
        yield
    finally:
        for number, old in before.items():
            if is_main() and signal.getsignal(number) is ours:
                signal.signal(number, old)


def _program_has_failed() -> bool:
    """Tells whether an exception has ended the main thread. Python would wait for the others."""
    return hasattr(sys, "last_value") and not threading.main_thread().is_alive()


class Control:
    """Listens to the control files of a run and of its queue. Each command is taken once."""

    def __init__(self, *folders: Path) -> None:
        self.folders = list(folders)
        self.paused = False
        self._stop = False
        self._muted = False
        self._read_at = 0.0

    def check(self) -> None:
        """Raise StopRequested if a stop is wanted and the axes are not being stopped already."""
        if (now := time.monotonic()) - self._read_at >= _READ_INTERVAL_S:
            self._read_at = now
            for folder in self.folders:
                self._take(folder)
            if _program_has_failed():
                self.request_stop()
        if self._stop and not self._muted:
            raise StopRequested

    def request_stop(self) -> None:
        self._stop = True

    @contextlib.contextmanager
    def muted(self) -> Iterator[None]:
        self._muted, before = True, self._muted
        try:
            yield
        finally:
            self._muted = before

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Ctrl-C and SIGTERM take effect at the next wait, never inside a command or a write.

        One that comes after the last wait takes effect as the block ends, and so is never lost.
        """
        with handling_stops(lambda *_: self.request_stop()) if is_main() else self._in_a_thread():
            yield
        self.check()

    @contextlib.contextmanager
    def _in_a_thread(self) -> Iterator[None]:
        """Signals go to the main thread. If they end the program, it waits for a safe stop."""
        ended = threading.Event()

        def stop() -> None:
            self.request_stop()
            ended.wait(_STOPPING_DEADLINE_S)

        atexit.register(stop)
        try:
            yield
        finally:
            ended.set()
            atexit.unregister(stop)

    def _take(self, folder: Path) -> None:
        command = Folder(folder).take_command()
        if command == "abort":
            self.request_stop()
        elif command in ("pause", "continue"):
            self.paused = command == "pause"
