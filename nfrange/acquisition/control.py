"""How an operator reaches a running scan: signals, and a file that another terminal writes."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from nfrange.errors import StopRequested
from nfrange.storage.folder import Folder

_READ_INTERVAL_S = 0.03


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
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        names = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        # Under nohup, a closed terminal is meant to leave the scan running.
        numbers = [
            n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN
        ]
        # A handler that was not set from Python could not be put back.
        numbers = [n for n in numbers if signal.getsignal(n) is not None]
        before = {n: signal.signal(n, lambda *_: self.request_stop()) for n in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
        self.check()

    def _take(self, folder: Path) -> None:
        command = Folder(folder).take_command()
        if command == "abort":
            self.request_stop()
        elif command in ("pause", "continue"):
            self.paused = command == "pause"
