"""run.log, and the notifications that an empty building needs."""

import contextlib
import logging
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from nfrange.config.setup import Setup
from nfrange.errors import InputError
from nfrange.instruments.link import WIRE_LOG

LOG = logging.getLogger("nfrange")
NOTIFY_VARIABLE = "NFRANGE_NOTIFY"
_NOTIFY_DEADLINE_S = 20.0


class _QuietFileHandler(logging.FileHandler):
    """A full disk is reported by the recorder, which stops the range first."""

    def handleError(self, record: logging.LogRecord) -> None:
        return

    def close(self) -> None:
        with contextlib.suppress(OSError):
            super().close()


class _Router(logging.Handler):
    """Stands in for the caller's handlers while any run keeps a log.

    A run's log needs messages that the caller has not asked for. Its handlers get the rest only.
    """

    def __init__(self) -> None:
        super().__init__()
        self.logs: list[tuple[int, logging.Handler]] = []
        """Each with the thread that it is for."""

        self._levels = {log: (log.level, log.getEffectiveLevel()) for log in (LOG, WIRE_LOG)}
        self._callers = logging.Logger(LOG.name)
        self._callers.handlers, self._callers.parent = LOG.handlers, LOG.parent
        self._callers.propagate = LOG.propagate
        LOG.handlers, LOG.propagate = [self], False
        LOG.setLevel(min(logging.INFO, LOG.getEffectiveLevel()))

    def emit(self, record: logging.LogRecord) -> None:
        own = [log for thread, log in self.logs if thread == record.thread]
        for log in own or [log for _, log in self.logs]:
            if record.levelno >= log.level:
                log.handle(record)
        source = WIRE_LOG if record.name == WIRE_LOG.name else LOG
        if record.levelno >= self._levels[source][1]:
            self._callers.callHandlers(record)

    def restore(self) -> None:
        self._callers.handlers += [one for one in LOG.handlers if one is not self]
        LOG.handlers, LOG.propagate = self._callers.handlers, self._callers.propagate
        for log, (level, _) in self._levels.items():
            log.setLevel(level)


_routing = threading.Lock()


@contextlib.contextmanager
def _also_to(handler: logging.Handler) -> Iterator[None]:
    """Sends this thread's messages to a handler too. The caller's logging is left as it was."""
    entry = threading.get_ident(), handler
    with _routing:
        router = next((one for one in LOG.handlers if isinstance(one, _Router)), None) or _Router()
        router.logs = [*router.logs, entry]
        if handler.level == logging.DEBUG:
            WIRE_LOG.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        with _routing:
            router.logs = [other for other in router.logs if other is not entry]
            if not router.logs:
                router.restore()
        handler.close()


def logging_to(path: Path, wire: bool = False) -> contextlib.AbstractContextManager[None]:
    handler = _QuietFileHandler(path, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    handler.setLevel(logging.DEBUG if wire else logging.INFO)
    return _also_to(handler)


class _Teller(logging.Handler):
    def __init__(self, tell: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(record.getMessage())


def telling(tell: Callable[[str], None]) -> contextlib.AbstractContextManager[None]:
    """Passes the text of each warning that is logged meanwhile to a function."""
    return _also_to(_Teller(tell))


@contextlib.contextmanager
def _secrets_unlogged() -> Iterator[None]:
    """apprise logs its URLs."""
    log = logging.getLogger("apprise")
    before, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = before


class Notifier:
    """Sends through apprise. Its URLs hold secrets, so no message or log ever shows one."""

    def __init__(self, setup: Setup) -> None:
        self._range = setup.range.name
        self._services: Any = None
        text, source = os.environ.get(NOTIFY_VARIABLE, ""), NOTIFY_VARIABLE
        if setup.range.notify:
            from nfrange.formats.text.files import read_text

            path = setup.job.range.parent / setup.range.notify
            text, source = f"{text}\n{read_text(path)}", f"{source} or {path}"
        lines = (line.strip() for line in text.splitlines())
        if urls := [url for line in lines if not line.startswith("#") for url in line.split()]:
            with _secrets_unlogged():
                self._services = _services(urls, source)

    def send(self, title: str, body: str) -> None:
        if self._services is None:
            return
        sent: list[object] = []

        def notify() -> None:
            with contextlib.suppress(Exception), _secrets_unlogged():  # apprise's faults, not ours
                sent.append(self._services.notify(title=f"{self._range}: {title}", body=body))

        sender = threading.Thread(target=notify, daemon=True)
        sender.start()
        sender.join(_NOTIFY_DEADLINE_S)
        if not any(sent):
            LOG.warning("a notification could not be sent. Check its URL and the network")


def _services(urls: list[str], source: str) -> Any:
    try:
        import apprise
    except ImportError:
        raise InputError(
            f'{source} asks for notifications, which need apprise: pip install ".[notify]"'
        ) from None
    services = apprise.Apprise()
    for number, url in enumerate(urls, 1):
        if not services.add(url):
            raise InputError(f"{source}: URL {number} is not one that apprise knows. Correct it")
    return services
