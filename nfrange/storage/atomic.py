"""Output that appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from nfrange.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path with the same suffix, moved to `path` when the block ends without error.

    A missing folder is made. Whatever goes wrong, an earlier file at `path` is left as it was.
    """
    # Resolved, so that a link is written through and not replaced.
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{target.stem[:40]}-{secrets.token_hex(4)}{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Give a file name")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"{path} could not be written: {cause}. Check that its folder is writable and has "
            "room, and that no other program has the file open"
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def writing_text(path: str | os.PathLike[str], newline: str = "\n") -> Iterator[TextIO]:
    """A UTF-8 text file that replaces `path` when the block ends without error."""
    with (
        replacing(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline=newline) as file,
    ):
        yield file
