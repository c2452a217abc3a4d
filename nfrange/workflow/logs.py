"""run.log, and the notifications that an empty building needs."""

import contextlib
import logging
import os
import threading
from collections.abc import Iterator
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


@contextlib.contextmanager
def logging_to(path: Path, wire: bool = False) -> Iterator[None]:
    handler = _QuietFileHandler(path, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    levels = LOG.level, WIRE_LOG.level
    LOG.setLevel(logging.INFO)
    WIRE_LOG.setLevel(logging.DEBUG if wire else logging.INFO)
    LOG.addHandler(handler)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        handler.close()
        LOG.setLevel(levels[0])
        WIRE_LOG.setLevel(levels[1])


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
            self._services = _services(urls, source)

    def send(self, title: str, body: str) -> None:
        if self._services is None:
            return
        sent: list[object] = []

        def notify() -> None:
            with contextlib.suppress(Exception):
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
    logging.getLogger("apprise").disabled = True
    services = apprise.Apprise()
    for number, url in enumerate(urls, 1):
        if not services.add(url):
            raise InputError(f"{source}: URL {number} is not one that apprise knows. Correct it")
    return services
