"""What Feko's result files share: blocks of named columns under "#Key: value" headers."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError
from nfrange.formats.text.numbers import Lines, parse_number
from nfrange.physics import ComplexArray, FloatArray

_OWN_FRAME = {"origin": (0, 0, 0), "u-vector": (1, 0, 0), "v-vector": (0, 1, 0)}


@dataclass(frozen=True, eq=False)
class Block:
    """One frequency of one request. Keys and column names are in lower case."""

    path: Path
    first_line: int
    frequency_hz: float
    header: dict[str, str]
    columns: dict[str, FloatArray]

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.first_line + row}"

    def column(self, name: str) -> FloatArray:
        if name not in self.columns:
            raise InputError(
                f"{self.where(-1)}: no column {name!r} among {', '.join(self.columns)}. "
                "Export the complex electric field"
            )
        return self.columns[name]

    def field(self, name: str) -> ComplexArray:
        return self.column(f"re({name})") + 1j * self.column(f"im({name})")

    @property
    def warnings(self) -> tuple[str, ...]:
        for key, usual in _OWN_FRAME.items():
            numbers = [
                parse_number(cell) for cell in re.findall(r"[^\s(),]+", self.header.get(key, ""))
            ]
            if numbers and tuple(numbers) != usual:
                return (
                    Notice(
                        Code.FILE_ASSUMPTION,
                        f"{self.path.name} has a workplane of its own, and results are in it",
                    ),
                )
        return ()


def read_blocks(path: Path) -> tuple[list[Block], str]:
    """The blocks, and the text above the first."""
    lines = Lines(path)
    lines.skip("##", "**")
    preamble = "\n".join(lines.lines[: lines.number])
    blocks: list[Block] = []
    while lines.left or not blocks:
        header, names = {}, list[str]()
        while lines.peek().startswith("#"):
            line = lines.take("a header").lower()
            if line[1:].lstrip().startswith('"'):
                names = names or re.findall(r'"([^"]*)"', line)
            else:
                key, _, value = line[1:].partition(":")
                header[key.strip()] = value.strip()
            lines.skip("**")
        sizes = [parse_number(v) for k, v in header.items() if re.fullmatch("no. of .* samples", k)]
        frequency = parse_number(header.get("frequency", ""))
        if not (names and sizes and frequency and np.isfinite(frequency)):
            raise lines.fault(
                "expected a header with #Frequency, the sample counts and column names"
            )
        shape = [lines.whole(size or 0, "a sample count") for size in sizes]
        check_grid(lines.place, len(blocks) + 1, *shape)
        first_line = lines.number + 1
        rows = lines.block(int(np.prod(shape)), len(names), "a row of the table")
        blocks.append(
            Block(path, first_line, frequency, header, dict(zip(names, rows.T, strict=True)))
        )
        lines.skip("##", "**")
    return blocks, preamble
