"""Finds the table in a text file: its delimiter, its header, and its rows of numbers."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from nfrange.data.steps import IndexArray, Where
from nfrange.errors import InputError
from nfrange.formats.options import Lack, PatternOptions, ScanOptions
from nfrange.formats.text.columns import (
    Column,
    Quantities,
    check_unit_options,
    given_column,
    given_titles,
    is_unit,
    parse_title,
    split_titles,
    words_and_unit,
)
from nfrange.formats.text.files import read_text
from nfrange.formats.text.numbers import check_ending, load_rows, parse_number, split_cells
from nfrange.physics import FloatArray

_DELIMITERS = (";", "\t", ",", "|", None)
_COMMENT_MARKS = ("#", "%", "!", "//")
_SPREADSHEET_ERRORS = ("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")
_FILLING = ' \t,;|"\xa0'
_LONGEST_PREAMBLE = 2000
_CHUNK_LETTERS = 4_000_000
_PAIRS = ' (for a pair at each frequency: "-,x[mm],y[mm],re,im,...")'
REPEAT = "..."
"""At the end of --columns: the last two columns repeat, once for each frequency."""


@dataclass
class Table:
    """A text table. The layout is taken from its last rows, which are past any preamble."""

    path: Path
    text: str = field(repr=False)
    least_numbers: int
    meaning: Callable[[str], Column]
    """Of a title in the header."""

    delimiter: str | None = field(init=False)
    numeric: tuple[bool, ...] = field(init=False)
    """By column, whether it holds numbers."""

    preamble: list[str] = field(init=False)
    header_line: int | None = field(init=False, default=None)
    comments: list[tuple[int, str]] = field(init=False)
    """With their line numbers. Those below the header are added as the rows are read."""

    @classmethod
    def read(
        cls, path: Path, least_numbers: int = 3, meaning: Callable[[str], Column] = parse_title
    ) -> "Table":
        return cls(path, read_text(path), least_numbers, meaning)

    def __post_init__(self) -> None:
        tail = self.text.rstrip(_FILLING + "\n")
        lines = (line for line in tail[-2_000_000:].split("\n")[::-1] if not _is_spare(line))
        recent = list(islice(lines, 30))
        shapes = Counter(filter(None, map(self._shape, recent)))
        if shapes.total() < len(recent) / 2 and self.least_numbers > 2:
            self.least_numbers, usual = 2, self.least_numbers
            pairs = Counter(filter(None, map(self._shape, recent)))
            if pairs.total() > 2 * shapes.total():
                shapes = pairs
            else:
                self.least_numbers = usual
        if not shapes:
            cause = "has no rows of numbers" if self.text.strip() else "is empty"
            if any(
                re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", line.strip(), re.I) for line in recent
            ):
                cause = "has one number in a row, where a sample needs two, such as level and phase"
            elif any(re.search(r"\d[ij]\b", line) for line in recent):
                cause = "has complex numbers such as 1+2j, whose two parts need a column each"
            elif re.search(r"^\W*\d[\d.]*[\s,;]+\W*\d", self.text, re.M):
                cause = f"ends in {len(recent)} or more lines that are not rows of numbers"
            raise InputError(
                f"{self.path} {cause}. It should be a table with a header and a row for each point"
            )
        self.delimiter, self.numeric = shapes.most_common(1)[0][0]
        self.preamble = []
        for line in islice(_lines(self.text), _LONGEST_PREAMBLE):
            if not _is_spare(line) and self._is_row(line):
                break
            self.preamble.append(line)
        else:
            raise InputError(
                f"{self.path}: no line among the first {_LONGEST_PREAMBLE} is laid out as its last "
                "rows are. Use one delimiter throughout, and shorten any title"
            )
        numbered = enumerate(self.preamble, 1)
        self.comments = [(number, line) for number, line in numbered if _is_comment(line)]

    def _shape(self, line: str) -> tuple[str | None, tuple[bool, ...]] | None:
        """The delimiter that makes most of this line's cells numbers, and which they are."""
        shapes = []
        for delimiter in _DELIMITERS:
            cells = split_cells(line, delimiter)
            while cells and not cells[-1]:
                cells.pop()
            numeric = tuple(parse_number(c, decimal_comma=True) is not None for c in cells)
            # A decimal comma cuts "1;2,5;3,5;4" into cells that hold another delimiter.
            mixed = any(mark in cell for cell in cells for mark in ";\t")
            if sum(numeric) >= self.least_numbers:
                whole = delimiter is not None and sum(numeric) >= 4 and not mixed
                shapes.append((1 if whole else sum(numeric) / len(cells), delimiter, numeric))
        return max(shapes, key=lambda shape: shape[0])[1:] if shapes else None

    def _is_row(self, line: str) -> bool:
        cells = split_cells(line, self.delimiter)
        return len(cells) >= len(self.numeric) and all(
            parse_number(cell, decimal_comma=True) is not None
            for cell, numeric in zip(cells, self.numeric, strict=False)
            if numeric
        )

    @property
    def header(self) -> str:
        """Where the columns got their names, for messages."""
        return f"{self.path}, " + (f"line {self.header_line}" if self.header_line else "--columns")

    def facts(self) -> Iterator[tuple[int, str, str | None, str]]:
        """Of each comment such as "# distance (mm): 90": its line, key, unit and value."""
        for number, line in self.comments:
            # A spreadsheet pads the line with delimiters, and may quote or split it.
            text = line.replace('"', "").strip(" \t,;#%!/")
            title, value = [*re.split(r"[:=]", text, maxsplit=1), ""][:2]
            words, unit = words_and_unit(title)
            if value := value.strip(" \t,;"):
                yield number, "_".join(words), unit, value

    def titles(self, line: str) -> list[str]:
        titles = split_titles(line, self.delimiter)
        # A spreadsheet, or a search and replace, may have parted the rows and not the header.
        return titles if len(titles) > 1 else split_titles(line, None)

    def columns(self, given: str | Sequence[str] | None) -> list[Column]:
        """What each column holds, from --columns or else from the header."""
        width = len(self.numeric)
        if given is not None:
            titles = given_titles(given)
            if titles[-1:] == [REPEAT] and (width - len(titles) + 1) % 2 == 0:
                titles = titles[:-1] + titles[-3:-1] * ((width - len(titles) + 1) // 2)
            if len(titles) != width or REPEAT in titles:
                raise InputError(
                    f"{self.path}, line {len(self.preamble) + 1}: the rows have {width} columns, "
                    f"which --columns {given!r} does not match. Write - for each column to skip"
                )
            return [given_column(title) for title in titles]
        candidates = [[self.meaning(t) for t in self.titles(line)] for line in self.preamble]
        scores = [sum(column.name is not None for column in columns) for columns in candidates]
        if max(scores, default=0) < 2:
            example = "x[mm],y[mm],re,im" if width > 2 else "mag[dB],phase[deg]"
            text = (
                f"{self.path}, line {len(self.preamble) + 1}: no header that nfrange knows stands "
                f"above the {width} columns of numbers. Name them in order, as in "
                f'--columns "{example}"'
            )
            raise InputError(Lack("columns", text))
        self.header_line = len(scores) - scores[::-1].index(max(scores))
        columns = self._with_units(candidates[self.header_line - 1], self.header_line)
        if len(columns) < width or any(c.name not in (None, "file") for c in columns[width:]):
            text = (
                f"{self.header}: the header has {len(columns)} titles, but the rows have {width} "
                "columns. Use one delimiter throughout (semicolons, with decimal commas), or name "
                "the columns with --columns" + _PAIRS * (width > len(columns) + 1)
            )
            raise InputError(Lack("columns", text))
        first_row = split_cells(next(self.body())[1][0], self.delimiter)
        for column, numeric, cell in zip(columns, self.numeric, first_row, strict=False):
            if not numeric and column.name not in (None, "file"):
                text = (
                    f"{self.header}: the column {column.title!r} holds text such as {cell[:40]!r}. "
                    "Write plain numbers, with no unit or thousands separator, or name the columns "
                    f"with --columns{_PAIRS}"
                )
                raise InputError(Lack("columns", text))
        return columns[:width]

    def _with_units(self, columns: list[Column], header_line: int) -> list[Column]:
        """Take in a row of units below the header. Anything else there is a damaged first row."""
        for number, line in enumerate(self.preamble[header_line:], header_line + 1):
            cells = split_cells(line, self.delimiter)
            if _is_spare(line) or not line.strip(_FILLING + "-=_"):
                continue
            if sum(bool(self.meaning(t).name) for t in re.split(r"[\s,;]+", line)) > 1:
                continue  # a second line of titles
            if len(cells) > len(columns) or not all(map(is_unit, cells)):
                self._parse(
                    number, line, [i for i, is_number in enumerate(self.numeric) if is_number]
                )
                continue
            cells += [""] * (len(columns) - len(cells))
            columns = [
                column if column.unit else self.meaning(f"{column.title} {unit}".strip())
                for column, unit in zip(columns, cells, strict=True)
            ]
        return columns

    def body(self) -> Iterator[tuple[int, list[str]]]:
        """The lines below the preamble in chunks, each with the number of its first line."""
        start = sum(len(line) + 1 for line in self.preamble)
        number = len(self.preamble) + 1
        while start < len(self.text):
            stop = self.text.find("\n", start + _CHUNK_LETTERS) + 1 or len(self.text)
            lines = self.text[start:stop].removesuffix("\n").split("\n")
            yield number, lines
            start, number = stop, number + len(lines)

    def quantities(
        self, columns: Sequence[Column], options: ScanOptions | PatternOptions
    ) -> tuple[Quantities, IndexArray]:
        """The columns, and each row's line number."""
        check_unit_options(self.header, columns, options)
        data, lines = self.data(columns)
        if any(column.at for column, _ in data):
            data, lines = _stacked(self.header, data, lines)
        return Quantities(data, options, self.header, self.where(lines)), lines

    def where(self, lines: IndexArray) -> Where:
        path = self.path  # and not self, whose text can then be freed
        return lambda row: f"{path}, line {lines[row]}"

    def data(self, columns: Sequence[Column]) -> tuple[list[tuple[Column, FloatArray]], IndexArray]:
        """Each column with its numbers, none if it is unused; and each row's line number."""
        used = [index for index, column in enumerate(columns) if column.name not in (None, "file")]
        if not used:
            raise InputError(f"{self.header}: no column is named. Name the axes and the signal")
        rows, lines = self.rows(used)
        numbers = dict(zip(used, rows, strict=True))
        return [(c, numbers.get(index, np.empty(0))) for index, c in enumerate(columns)], lines

    def rows(self, used: Sequence[int]) -> tuple[FloatArray, IndexArray]:
        """The used columns as [column, row], and each row's line number."""
        check_ending(self.path, self.text)
        blocks, numbers = [], []
        for first, lines in self.body():
            kept = np.arange(first, first + len(lines))
            block = self._load(lines, used)
            if block is None:
                numbered = list(enumerate(lines, first))
                self.comments += [(n, line) for n, line in numbered if _is_comment(line)]
                numbered = [(n, line) for n, line in numbered if self.holds_data(line)]
                kept = np.array([n for n, _ in numbered], np.intp)
                block = self._load([line for _, line in numbered], used)
                if block is None:
                    parsed = [self._parse(n, line, used) for n, line in numbered]
                    block = np.array(parsed).reshape(len(parsed), len(used))
            blocks.append(block.T)
            numbers.append(kept)
        return np.concatenate(blocks, axis=1), np.concatenate(numbers)

    def holds_data(self, line: str) -> bool:
        """False for an empty row, a comment, a repeated header, or a footer with no digit."""
        repeated = self.header_line and line == self.preamble[self.header_line - 1]
        return not (_is_spare(line) or repeated) and re.search(r"\d", line) is not None

    @cached_property
    def _decimal_comma(self) -> bool:
        """Whether the numbers have commas. If they have points too, one mark groups digits."""
        marks: dict[str, tuple[int, str]] = {}
        first, lines = next(self.body())
        for number, line in islice(enumerate(lines, first), 2000):
            cells = split_cells(line, self.delimiter) if self.holds_data(line) else []
            for cell, numeric in zip(cells, self.numeric, strict=False):
                for mark in ".,":
                    if numeric and mark in cell:
                        marks.setdefault(mark, (number, cell))
        if len(marks) == 2:
            raise InputError(
                f"{self.path}, line {marks[','][0]}: {marks[','][1]!r} has a comma, and "
                f"{marks['.'][1]!r} on line {marks['.'][0]} a point. Save the table with one "
                "decimal mark and no thousands separators"
            )
        return "," in marks

    def _load(self, lines: list[str], used: Sequence[int]) -> FloatArray | None:
        if not lines:
            return None
        if self._decimal_comma:
            if self.delimiter == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        # A delimiter that ends every line makes one more, empty, column.
        closed = self.delimiter is not None and lines[0].rstrip(" ").endswith(self.delimiter)
        if closed and not all(line.rstrip(" ")[-1:] == self.delimiter for line in lines):
            return None
        width = len(self.numeric) + closed
        text = sorted(set(range(width)) - set(used))
        if 0 in text and any(map(_is_comment, lines)):
            return None
        rows = load_rows(lines, width, self.delimiter, text)
        return None if rows is None else rows[:, used]

    def _parse(self, number: int, line: str, used: Sequence[int]) -> list[float]:
        cells, width = split_cells(line, self.delimiter), len(self.numeric)
        # A remark may follow a row; a number there means that the row has slipped.
        slipped = any(parse_number(cell, decimal_comma=True) is not None for cell in cells[width:])
        if slipped or len(cells) <= max(used) or (self.delimiter is None and len(cells) < width):
            cause = "is cut off or damaged" if len(cells) < width else "is damaged"
            raise InputError(
                f"{self.path}, line {number}: {line[:60]!r} {cause}: it has {len(cells)} columns, "
                f"and the table has {width}. Correct it, or copy the file again"
            )
        values = []
        for index in used:
            cell = cells[index]
            value = parse_number(cell, decimal_comma=self._decimal_comma)
            if value is None or (self._decimal_comma and "." in cell):
                found = f"holds {cell[:40]!r}, not a number like the rest" if cell else "is empty"
                raise InputError(
                    f"{self.path}, line {number}: column {index + 1} {found}. Correct it"
                )
            values.append(value)
        return values


def _stacked(
    header: str, data: list[tuple[Column, FloatArray]], lines: IndexArray
) -> tuple[list[tuple[Column, FloatArray]], IndexArray]:
    """Puts one below the other the columns that an HFSS report has for each cut and frequency."""
    groups: dict[tuple[tuple[str, float], ...], dict[str, FloatArray]] = {}
    kinds: dict[str, Column] = {}
    for column, values in data:
        if column.at and column.name:
            title = column.title.partition(" - ")[0]
            kinds[title] = Column(title, column.name, column.unit)
            groups.setdefault(column.at, {})[title] = values
    settings = {tuple(title for title, _ in at) for at in groups}
    if len(settings) != 1 or any(group.keys() != kinds.keys() for group in groups.values()):
        raise InputError(
            f"{header}: the columns do not give the same quantities, in one unit, for every cut. "
            "Export the report as a data table"
        )
    fixed = zip(
        settings.pop(), np.array([[value for _, value in at] for at in groups]).T, strict=True
    )
    return [
        *((column, np.tile(values, len(groups))) for column, values in data if not column.at),
        *((parse_title(title), np.repeat(values, len(lines))) for title, values in fixed),
        *((kinds[t], np.concatenate([group[t] for group in groups.values()])) for t in kinds),
    ], np.tile(lines, len(groups))


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r"^.*$", text, re.M))


def _is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(_COMMENT_MARKS) and not start.startswith(_SPREADSHEET_ERRORS)


def _is_spare(line: str) -> bool:
    return not line.strip(_FILLING) or _is_comment(line)
