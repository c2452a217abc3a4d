"""run.log, and the notifications that an empty building needs."""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from nfrange.config.setup import Setup
from nfrange.errors import InputError
from nfrange.instruments.link import WIRE_LOG

LOG = logging.getLogger("nfrange")
NOTIFY_VARIABLE = "NFRANGE_NOTIFY"
_NOTIFY_DEADLINE_S = 30.0
# A run that ends waits for the first four tries. One that is paused goes on to the rest.
_NOTIFY_WAITS_S = (0.0, 1.0, 4.0, 15.0, 60.0, 300.0)
_NOT_SENT = "a notification could not be sent. Check its URL and the network"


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

    def drop(record: logging.LogRecord) -> bool:
        return False

    log.addFilter(drop)
    try:
        yield
    finally:
        log.removeFilter(drop)


class Notifier:
    """Sends through apprise. Its URLs hold secrets, so no message or log ever shows one."""

    def __init__(self, setup: Setup) -> None:
        self._range = setup.range.name
        self._services: list[Any] = []
        self._senders: list[threading.Thread] = []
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
        self.post(title, body)
        self.wait()

    def post(self, title: str, body: str) -> None:
        """Returns at once, so that a slow service keeps no stop from being seen."""
        for service in self._services:
            arguments = service, f"{self._range}: {title}", body
            self._senders.append(threading.Thread(target=_deliver, args=arguments, daemon=True))
            self._senders[-1].start()

    def wait(self) -> None:
        """For what was posted, since the program may be about to end."""
        deadline = time.monotonic() + _NOTIFY_DEADLINE_S
        senders, self._senders = self._senders, []
        while any(sender.is_alive() for sender in senders):
            if time.monotonic() > deadline:
                LOG.warning(_NOT_SENT)
                return
            time.sleep(0.02)


def _deliver(service: Any, title: str, body: str) -> None:
    for wait_s in _NOTIFY_WAITS_S:
        time.sleep(wait_s)
        with contextlib.suppress(Exception), _secrets_unlogged():  # apprise's faults, not ours
            if service.notify(title=title, body=body):
                return
    LOG.warning(_NOT_SENT)


def _services(urls: list[str], source: str) -> list[Any]:
    """One for each URL, so that only those which failed are tried again."""
    try:
        import apprise
    except ImportError:
        raise InputError(
            f'{source} asks for notifications, which need apprise: pip install ".[notify]"'
        ) from None
    services = [apprise.Apprise() for _ in urls]
    for number, (service, url) in enumerate(zip(services, urls, strict=True), 1):
        if not service.add(url):
            raise InputError(f"{source}: URL {number} is not one that apprise knows. Correct it")
    return services
