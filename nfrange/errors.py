"""The failures that reach a user. Each message names the cause and the remedy."""

import math
import re
import shlex
import sys
from numbers import Real


class NfrangeError(Exception):
    """Base of every error that nfrange raises on purpose."""


class InputError(NfrangeError, ValueError):
    """Input was refused before anything moved or was overwritten (exit status 2).

    Each argument is one problem, so that a file's faults are all reported at once.
    """

    @property
    def problems(self) -> tuple[str, ...]:
        return self.args

    def __str__(self) -> str:
        return "\n".join(self.args)


class InstrumentError(NfrangeError):
    """An instrument failed or refused a setting, and trying again will not help (exit status 3)."""


class TransientError(InstrumentError):
    """A time-out, a lost link or a garbled reply. Reconnecting and repeating may cure it."""


class MotionError(InstrumentError):
    """A limit, stall, following error, emergency stop or controller reset. Never retried.

    `channel` is the controller's name for the axis, where the fault belongs to one.
    """

    def __init__(self, reason: str, channel: str | None = None) -> None:
        super().__init__(reason)
        self.channel = channel


class StopRequested(KeyboardInterrupt):
    """The operator asked for a stop (exit status 130). No `except Exception` swallows it."""


def quoted(argument: object) -> str:
    """A path as it must be typed, for a remedy that is a command."""
    text = str(argument)
    if re.fullmatch(r"[\w./:+=\\-]+" if sys.platform == "win32" else r"[\w./:+=,@%-]+", text):
        return text
    if sys.platform != "win32":
        return shlex.quote(text)
    # Only PowerShell expands these, and only it knows single quotes.
    return "'" + text.replace("'", "''") + "'" if re.search(r"[$`]", text) else f'"{text}"'


def one_number(name: str, given: object) -> float:
    """Checks an argument whose name carries its unit."""
    if isinstance(given, bool) or not isinstance(given, Real) or not math.isfinite(given):
        raise InputError(f"{name} is {given!r}. Give one plain number, in the unit of that name")
    return float(given)
