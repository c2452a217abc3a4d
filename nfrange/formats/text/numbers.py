"""Rows of numbers in text: read at the speed of C, with a line number for every fault."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from nfrange.data.limits import MAX_SAMPLES
from nfrange.errors import InputError
from nfrange.formats.text.files import read_text
from nfrange.physics import ComplexArray, FloatArray

LARGEST = 1e60
"""No quantity here is larger, and the square of one that is could overflow."""

# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[ed]([-+]?\d+)|([-+]\d{3}))?", re.I | re.A)
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.I | re.A)


def parse_number(cell: str, *, decimal_comma: bool = False) -> float | None:
    cell = cell.strip().replace("−", "-")
    if decimal_comma and not cell.endswith(","):
        cell = cell.replace(",", ".")
    found = _NUMBER.fullmatch(cell)
    if found:
        return float(f"{found[1]}e{found[2] or found[3] or 0}")
    return float(cell) if _NOT_FINITE.fullmatch(cell) else None


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """A line's cells, unquoted and trimmed. The delimiter None stands for blanks."""
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        spaced = line if delimiter else " ".join(cells)
        cells = next(csv.reader([spaced], delimiter=delimiter or " ", skipinitialspace=True))
    return [cell.strip() for cell in cells]


def load_rows(
    lines: Sequence[str], width: int, delimiter: str | None = None, text: Sequence[int] = ()
) -> FloatArray | None:
    """One row a line, with 0 in the `text` columns. None unless every line is plainly that."""
    if not lines or not lines[0].strip():
        return None
    skip: dict[int | str, Callable[[str], float]] = dict.fromkeys(text, lambda _: 0.0)
    try:
        rows = np.loadtxt(
            lines, delimiter=delimiter, comments=None, quotechar='"', converters=skip, ndmin=2
        )
    except ValueError:
        return None
    return rows if rows.shape == (len(lines), width) else None


def check_ending(path: Path, text: str) -> None:
    """Refuse a file that stops inside its last number, which would pass for another number."""
    if not text or text[-1] not in "0123456789.,":
        return
    tail = text[-20_000:].split("\n")[1:][-40:]
    # Where no number has a point, a comma may be the decimal mark.
    separator = r"[\s;|,]" if any("." in line for line in tail) else r"[\s;|]"
    rows = [re.split(f"{separator}+", line.strip()) for line in tail] or [[""]]
    # The headers between a file's blocks have other widths, and numbers of other lengths.
    *earlier, last = [row[-1] for row in rows if len(row) == len(rows[-1])]
    values = [parse_number(cell.rstrip(","), decimal_comma=True) for cell in (*earlier, last)]
    known = [(cell, v) for cell, v in zip(earlier, values, strict=False) if v is not None]
    if len(known) < 3 or values[-1] is None:
        return
    lengths = {len(cell.lstrip("+-")) for cell, _ in known}
    # Where lengths vary, the shortest exact form is in use, and a digit or two less is usual.
    shortened = len(last.lstrip("+-")) < min(lengths) - (0 if len(lengths) == 1 else 2)
    lost_exponent = all("e-" in cell.lower() for cell, _ in known) and (
        abs(values[-1]) > 100 * max(abs(value) for _, value in known)
    )
    # A header as wide as the rows, or an exponent of three digits, makes fixed lengths vary.
    usual, count = Counter(_form(cell) for cell, _ in known).most_common(1)[0]
    is_fixed = "e" in usual and count >= 2 * len(known) / 3
    shortened |= is_fixed and usual[:-1].startswith(_form(last))
    if shortened or lost_exponent:
        raise InputError(
            f"{path}, line {text.count(chr(10)) + 1}: the file seems cut off inside its last "
            f"number, {last}. Copy it again; if it is complete, end it with a line break"
        )


def _form(cell: str) -> str:
    """ "-1.25E+03" gives "0.00e-00"."""
    return re.sub(r"\d", "0", cell.lstrip("+-").lower().replace("d", "e").replace("+", "-"))


def write_rows(file: TextIO, row_format: str, *columns: FloatArray) -> None:
    """Write columns of one length, a line for each row."""
    for start in range(0, len(columns[0]), 20_000):
        rows = np.column_stack([column[start : start + 20_000] for column in columns]) + 0.0
        file.write(f"{row_format}\n" * len(rows) % tuple(rows.ravel().tolist()))


def write_fields(file: TextIO, row_format: str, fields: ComplexArray, *angles: FloatArray) -> None:
    """Write rows of any angles, then the real and imaginary parts of two components."""
    first, second = fields[0].ravel(), fields[1].ravel()
    parts = first.real, first.imag, second.real, second.imag
    write_rows(file, row_format, *(angle.ravel() for angle in angles), *parts)


class Lines:
    """A cursor over a file of headers and blocks of numbers, separated by blanks or commas."""

    def __init__(self, path: Path) -> None:
        text = read_text(path)
        if not text.strip():
            raise InputError(f"{path} is empty. Export it again")
        check_ending(path, text)
        self.path = path
        self.lines = text.rstrip().split("\n")
        self.number = 0
        """Of the line that was last taken, from 1."""

    @property
    def left(self) -> int:
        return len(self.lines) - self.number

    @property
    def place(self) -> str:
        return f"{self.path}, line {max(self.number, 1)}"

    def fault(self, cause: str, remedy: str = "Export the file again") -> InputError:
        return InputError(f"{self.place}: {cause}. {remedy}")

    def peek(self) -> str:
        """The next line, without the quotes and empty cells that a spreadsheet adds."""
        line = self.lines[self.number].strip().rstrip(",;\t ") if self.left else ""
        is_quoted = line[:1] == line[-1:] == '"' and '"' not in line[1:-1].replace('""', "")
        return line[1:-1].replace('""', '"').strip() if is_quoted else line

    def take(self, what: str) -> str:
        if not self.left:
            raise self.fault(f"the file is cut off before {what}", "Copy it again")
        line = self.peek()
        self.number += 1
        return line

    def skip(self, *prefixes: str) -> None:
        """Pass over empty lines, and those that start with one of the prefixes."""
        while self.left and (not self.peek() or self.peek().startswith(prefixes)):
            self.number += 1

    def numbers(self, count: int, what: str, *, or_more: bool = False) -> list[float]:
        """The next line that is not empty, as `count` finite numbers."""
        self.skip()
        line = self.take(what)
        cells = re.findall(r'[^\s,;|"]+', line)
        if len(cells) != count and not or_more and "." not in line:  # decimal commas, perhaps
            parted = re.findall(r'[^\s;|"]+', line)
            cells = (
                [cell.replace(",", ".") for cell in parted] if len(parted) == count > 1 else cells
            )
        numbers = [parse_number(cell) for cell in (cells[:count] if or_more else cells)]
        finite = [number for number in numbers if number is not None and abs(number) < LARGEST]
        if not len(finite) == len(numbers) == count:
            raise self.fault(f"expected {what} ({count} finite numbers), found {line[:80]!r}")
        return finite

    def whole(self, number: float, what: str, least: int = 1) -> int:
        if not (least <= number <= 1e6 * MAX_SAMPLES and number == int(number)):
            raise self.fault(f"{what} is {number:g}, not a usable whole number from {least} up")
        return int(number)

    def expect(self, count: int, what: str) -> None:
        """Refuse a declared size that the file cannot hold, before memory is taken for it."""
        if count > self.left:
            raise self.fault(
                f"the file is cut off: {count:,} rows of {what} are declared, and "
                f"{self.left:,} lines are left",
                "Copy it again",
            )

    def block(self, count: int, width: int, what: str) -> FloatArray:
        """The next `count` rows, each of `width` finite numbers."""
        self.skip()
        self.expect(count, what)
        lines = self.lines[self.number : self.number + count]
        rows = load_rows(lines, width, "," if "," in self.peek() else None)
        if rows is not None and (np.abs(rows) < LARGEST).all():
            self.number += count
            return rows
        return np.array([self.numbers(width, what) for _ in range(count)]).reshape(count, width)

    def finish(self) -> None:
        self.skip()
        if self.left:
            raise self.fault(f"{self.take('')[:60]!r} follows the data that the header declares")
