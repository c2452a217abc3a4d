"""What Windows must be asked for, where other systems need nothing. Elsewhere these do nothing."""

import atexit
import contextlib
import ctypes
import functools
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

kernel32: Any = None
if sys.platform == "win32":
    kernel32 = ctypes.WinDLL("kernel32")
    kernel32.GetStdHandle.restype = ctypes.c_void_p

_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED = 0x80000000, 0x1
_STD_INPUT_HANDLE = -10
_QUICK_EDIT, _EXTENDED_FLAGS = 0x40, 0x80
_CTRL_CLOSE_EVENT = 2  # logging off and shutting down have higher numbers
_CLOSING_S = 4.5  # Windows allows 5 s

_stops: list[Callable[[], None]] = []


@contextlib.contextmanager
def keeping_awake() -> Iterator[None]:
    """Holds off the idle timer's sleep. The display may still turn off."""
    if kernel32 is None:
        yield
        return
    ended = threading.Event()

    def hold() -> None:
        # The request belongs to a thread, and the block may be left in another than it began in.
        kernel32.SetThreadExecutionState(ctypes.c_uint32(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED))
        ended.wait()
        kernel32.SetThreadExecutionState(ctypes.c_uint32(_ES_CONTINUOUS))

    threading.Thread(target=hold, name="awake", daemon=True).start()
    try:
        yield
    finally:
        ended.set()


@contextlib.contextmanager
def ignoring_clicks() -> Iterator[None]:
    """Turns QuickEdit off. With it, one click in the console blocks whoever prints there."""
    mode = ctypes.c_uint32()
    console = ctypes.c_void_p(kernel32.GetStdHandle(_STD_INPUT_HANDLE)) if kernel32 else None
    if not (
        console
        and kernel32.GetConsoleMode(console, ctypes.byref(mode))
        and mode.value & _QUICK_EDIT
    ):
        yield
        return
    kernel32.SetConsoleMode(console, mode.value & ~_QUICK_EDIT | _EXTENDED_FLAGS)
    try:
        yield
    finally:
        kernel32.SetConsoleMode(console, mode.value | _EXTENDED_FLAGS)


@contextlib.contextmanager
def stopping_at_close(stop: Callable[[], None]) -> Iterator[None]:
    """If the window is closed, calls `stop`, acts as Ctrl-C does, and gains time for both.

    Python's own handler returns at once, and Windows then ends the process.
    """
    _listen()
    _stops.append(stop)
    try:
        yield
    finally:
        _stops.remove(stop)


@functools.cache
def _listen() -> Any:
    """Returns the handler, which the cache keeps alive."""
    if sys.platform != "win32":
        return None
    handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint32)(_on_console_event)
    kernel32.SetConsoleCtrlHandler(handler, True)
    atexit.register(_stop_listening)
    return handler


def _stop_listening() -> None:
    kernel32.SetConsoleCtrlHandler(_listen(), False)


def _on_console_event(event: int) -> bool:
    """Runs in a thread that Windows starts. False passes the event on."""
    if event < _CTRL_CLOSE_EVENT or not (stops := list(_stops)):
        return False
    atexit.unregister(_stop_listening)  # which would wait for this handler
    for stop in stops:
        stop()
    if callable(signal.getsignal(signal.SIGINT)):
        signal.raise_signal(signal.SIGINT)
    time.sleep(_CLOSING_S)  # the program usually ends by itself before that
    return True


@contextlib.contextmanager
def locking_byte(descriptor: int, offset: int) -> Iterator[None]:
    """Raises PermissionError if another handle has locked it. Moves the file's position."""
    _set_lock(descriptor, offset, True)
    try:
        yield
    finally:
        # Closing the file frees it too, but Windows does not say how soon.
        with contextlib.suppress(OSError):
            _set_lock(descriptor, offset, False)


def _set_lock(descriptor: int, offset: int, locked: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, offset, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if locked else msvcrt.LK_UNLCK, 1)
