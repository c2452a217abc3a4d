"""Leading a station's wires to the hardware, or to simulators on a virtual clock."""

import contextlib
import hashlib
import logging
import os
import re
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from nfrange import windows
from nfrange.acquisition.control import Control, is_main
from nfrange.acquisition.station import Wiring
from nfrange.config.range import Range
from nfrange.errors import InputError
from nfrange.instruments import Port
from nfrange.instruments.clock import WallClock
from nfrange.storage.atomic import patiently

if TYPE_CHECKING:
    from nfrange_simulators.bench import SimulatedRange

LOG = logging.getLogger(__name__)

# A lock lets its own holder in again, so that a queue keeps the range between its runs.
_connected: set[Path] = set()
_holders: dict[Path, int] = {}
"""The thread that holds each lock."""

_LOCK_WAIT_S = 0.2


@contextlib.contextmanager
def real_wiring(range_: Range, control: Control) -> Iterator[Wiring]:
    from nfrange_drivers.transports import open_port

    def open_named(name: str) -> Port:
        instrument = range_.instruments()[name]
        return open_port(instrument.address, instrument.timeout_s)

    if not is_main() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        LOG.warning(
            "the range is driven from a thread, so SIGTERM would end the program without stopping "
            "it. In the main thread, call signal.signal(signal.SIGTERM, signal.default_int_handler)"
        )
    speed = range_.simulated.speed if range_.simulated else 1.0
    with claimed(range_) as locks, windows.stopping_at_close(control.request_stop):
        _connected.update(locks)
        try:
            yield Wiring(WallClock(control.check, speed), open_named, control)
        finally:
            _connected.difference_update(locks)


def wiring_for(
    range_: Range, control: Control, bench: "SimulatedRange | None"
) -> contextlib.AbstractContextManager[Wiring]:
    """Leads to the simulators of a dry run if there are any, and otherwise to the range."""
    return (
        contextlib.nullcontext(virtual_wiring(bench, control))
        if bench
        else real_wiring(range_, control)
    )


def virtual_wiring(bench: "SimulatedRange", control: Control) -> Wiring:
    from nfrange_simulators.loopback import SimulatedPort, VirtualClock

    clock = VirtualClock(bench.timeline, control.check)
    return Wiring(clock, lambda name: SimulatedPort(bench.devices[name]), control, virtual=True)


@contextlib.contextmanager
def claimed(range_: Range) -> Iterator[set[Path]]:
    """Keeps every other process on this computer from the range's instruments. Yields the locks.

    Meanwhile the computer does not sleep, and a click in its console holds nothing up.
    """
    names = set()
    with contextlib.ExitStack() as locks:
        for name, instrument in range_.instruments().items():
            if instrument.address == "terminal":
                continue
            path = _lock_file(instrument.address)
            names.add(path)
            if path in _connected:
                raise InputError(
                    f"this program is already connected to {name} at {instrument.address}. "
                    "Close that connection first"
                )
            try:
                locks.enter_context(_locked(path))
            except Timeout:
                raise InputError(
                    f"another nfrange process is driving {name} at {instrument.address}. "
                    "Wait for it, or stop it with `nfrange abort` and its folder"
                ) from None
            except OSError as error:
                raise InputError(
                    f"{path}, the lock of {name}, cannot be opened: {error.strerror}. If nobody "
                    "is using the range, have its owner or an administrator delete it"
                ) from None
        with windows.keeping_awake(), windows.ignoring_clicks():
            yield names


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    if _holders.get(path) == threading.get_ident():
        yield
        return
    with contextlib.ExitStack() as held:
        if sys.platform == "win32":
            # A kill leaves the file, and other users may only read it. That is enough to lock it.
            file = os.open(path, os.O_RDONLY | os.O_CREAT)
            held.callback(os.close, file)
            try:
                patiently(lambda: held.enter_context(windows.locking_byte(file, 0)), _LOCK_WAIT_S)
            except PermissionError:
                raise Timeout(str(path)) from None
        else:
            held.enter_context(FileLock(path, _LOCK_WAIT_S, mode=0o666, thread_local=False))
        _holders[path] = threading.get_ident()
        held.callback(_holders.pop, path)
        yield


def _lock_file(address: str) -> Path:
    """One lock for every spelling of an address, in a folder that all users share."""
    plain = re.sub(r"(?i)^TCPIP\d*::(.+)::(\d+)::SOCKET$", r"tcp://\1:\2", address).partition("?")[
        0
    ]
    if plain.startswith("serial:///"):
        plain = os.path.realpath(plain.removeprefix("serial://"))
    digest = hashlib.sha256(plain.lower().replace("localhost", "127.0.0.1").encode()).hexdigest()
    shared = os.environ.get("PROGRAMDATA", "/tmp")
    folder = Path(shared if os.access(shared, os.W_OK) else tempfile.gettempdir())
    return folder / f"nfrange-{digest[:16]}.lock"
