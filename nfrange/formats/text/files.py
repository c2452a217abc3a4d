"""Text as editors, spreadsheets and instruments save it, and a user's text made safe to export."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from nfrange.data.limits import MAX_TEXT_BYTES, check_limit
from nfrange.errors import InputError

# UTF-32's marks come first, since one of them starts with one of UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: str | os.PathLike[str], size: int = -1) -> bytes:
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder. Give a file")
        if not file.is_file():
            raise InputError(f"{path}: no such file. Check the name and the folder")
        check_limit(path, file.stat().st_size, MAX_TEXT_BYTES, "bytes")
        with file.open("rb") as stream:
            return stream.read(size)
    except OSError as error:
        raise InputError(
            f"{path} could not be read: {error.strerror}. Check who may read it, and that no "
            "other program has it open"
        ) from None


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text with every line ending as "\\n".

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252: the code pages
    agree on digits and Latin letters, so a wrong choice can misspell a name but alters no number.
    """
    data = read_bytes(path)
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(
                f"{path} starts as {encoding.upper()} text but is damaged or cut off. "
                "Save it again as UTF-8"
            ) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(
            f"{path} is not a text file, or is damaged. If it is a spreadsheet, save it as CSV"
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def read_head(path: Path) -> str:
    """The start of a text file in plain letters and line ends, for telling its format."""
    data = read_bytes(path, 2**16)
    text = data.decode(_marked_encoding(data) or "utf-8", errors="replace")
    return unicodedata.normalize("NFKC", re.sub(r"\r+\n?", "\n", text))


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: in mostly Latin text, every other byte is zero.
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros):
            return encoding
    return None


def one_line(text: str) -> str:
    """A user's text for a header: no line break, and no cell that a spreadsheet would compute."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    line = " ".join(printable.replace('"', "'").split())
    return re.sub(r"(^|[,;] ?)(?=[=+@-])", r"\1'", line)
