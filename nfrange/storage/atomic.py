"""Output that appears whole or not at all."""

import itertools
import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO, TypeVar

from nfrange.errors import InputError

PATIENCE_S = 2.0

Result = TypeVar("Result")


def patiently(action: Callable[[], Result], for_s: float | None = None) -> Result:
    """Repeats what is denied. Windows denies much while a virus scanner or viewer has a file."""
    deadline = time.monotonic() + (PATIENCE_S if for_s is None else for_s)
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return action()
        time.sleep(0.02)
    return action()


@contextmanager
def replacing(path: str | os.PathLike[str], is_result: bool = True) -> Iterator[Path]:
    """A temporary path with the same suffix, moved to `path` when the block ends without error.

    A missing folder is made. Whatever goes wrong, an earlier file at `path` is left as it was.
    If that one is held open, a result is kept beside it, under a name that the error gives.
    """
    # Resolved, so that a link is written through and not replaced.
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{target.stem[:40]}-{secrets.token_hex(4)}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Give a file name")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with patiently(lambda: temporary.open("rb+")) as written:
            os.fsync(written.fileno())
        try:
            patiently(lambda: temporary.replace(target))
        except PermissionError:
            if not is_result:
                raise
            kept = temporary.rename(_unused_beside(target))
            raise InputError(
                f"{path} could not be replaced, so the new one is {kept}. Close any program that "
                "has the old one open, and rename the new one"
            ) from None
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"{path} could not be written: {cause}. Check that its folder is writable and has "
            "room, and that no other program has the file open"
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def unread(path: str | os.PathLike[str], why: InputError) -> InputError:
    """The refusal to replace a file whose content is not known."""
    return InputError(
        f"{path} could not be read, and may be a measurement, so it is not overwritten. Use "
        f"another name, or delete that file first. ({why})"
    )


def _unused_beside(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-new{number or ''}") for number in itertools.count())
    return next(name for name in names if not os.path.lexists(name))


@contextmanager
def writing_text(
    path: str | os.PathLike[str], newline: str = "\n", is_result: bool = True
) -> Iterator[TextIO]:
    """A UTF-8 text file that replaces `path` when the block ends without error."""
    with (
        replacing(path, is_result) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline=newline) as file,
    ):
        yield file
