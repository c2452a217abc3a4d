"""Touchstone files of one or two ports, versions 1 and 2 (IBIS Open Forum specification)."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfrange.errors import InputError
from nfrange.formats.text.files import read_text
from nfrange.formats.text.numbers import check_ending
from nfrange.physics import ComplexArray, FloatArray
from nfrange.units import format_frequency

_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


@dataclass(frozen=True, eq=False)
class Network:
    path: Path
    frequency_hz: FloatArray
    s: ComplexArray
    """[frequency, to port, from port]."""

    comments: tuple[str, ...]


def interpolate(
    path: Path, known_hz: FloatArray, values: ComplexArray | FloatArray, frequency_hz: FloatArray
) -> ComplexArray:
    """A file's values at other frequencies, linear in magnitude and in phase; never beyond it."""
    outside = (frequency_hz < known_hz[0] * (1 - 1e-6)) | (frequency_hz > known_hz[-1] * (1 + 1e-6))
    if outside.any():
        span = " to ".join(format_frequency(f) for f in np.unique(known_hz[[0, -1]]))
        raise InputError(
            f"{path} covers {span}, not {format_frequency(frequency_hz[outside][0])}. "
            "Give a file that spans every frequency of the scan"
        )
    phase = np.interp(frequency_hz, known_hz, np.unwrap(np.angle(values)))
    return np.asarray(np.interp(frequency_hz, known_hz, np.abs(values)) * np.exp(1j * phase))


def read_touchstone(path: str | os.PathLike[str]) -> Network:
    file = Path(path)
    comments, options, keywords, numbers = _split(file)
    suffix = re.fullmatch(r"\.s(\d+)p", file.suffix.lower())
    ports = keywords.get("number of ports", suffix[1] if suffix else "")
    if ports not in ("1", "2") or keywords.get("matrix format", "full") != "full":
        raise InputError(f"{path} is not a full one-port or two-port file. Give a .s1p or a .s2p")
    if kinds := {"y", "z", "g", "h"} & set(options):
        raise InputError(f"{path} holds {kinds.pop().upper()} parameters. Save it as S parameters")

    width = 1 + 2 * int(ports) ** 2
    # In version 1, noise parameters follow where the frequency stops ascending.
    falls = np.flatnonzero(np.diff(numbers[::width]) <= 0)
    if falls.size and ports == "2" and (len(numbers) - (falls[0] + 1) * width) % 5 == 0:
        numbers = numbers[: (falls[0] + 1) * width]
    elif falls.size or not numbers or len(numbers) % width:
        raise InputError(
            f"{path} does not hold rows of {width} numbers at ascending frequencies. It is cut "
            "off, or has another number of ports than its name says. Save it again"
        )
    rows = np.reshape(numbers, (-1, width))
    first, second = rows[:, 1::2], rows[:, 2::2]
    if "ri" in options:
        values = first + 1j * second
    else:
        magnitude = 10 ** (np.minimum(first, 300) / 20) if "db" in options else first
        values = magnitude * np.exp(1j * np.radians(second))
    s = values.reshape(-1, int(ports), int(ports))
    if keywords.get("two-port data order") != "12_21":
        s = s.transpose(0, 2, 1)
    unit = next((_UNITS[word] for word in options if word in _UNITS), 1e9)
    return Network(file, rows[:, 0] * unit, s, tuple(comments))


def _split(path: Path) -> tuple[list[str], list[str], dict[str, str], list[float]]:
    """The comments, the option line's words, version 2's keywords, and the network's numbers."""
    comments, options, numbers = [], list[str](), list[float]()
    keywords: dict[str, str] = {}
    in_data = True
    text = read_text(path)
    check_ending(path, text)
    for number, line in enumerate(text.split("\n"), start=1):
        content, mark, comment = line.partition("!")
        content = content.strip().lower()
        if mark:
            comments.append(comment.strip())
        if content.startswith("#"):
            options = options or content[1:].split()
            known = {*_UNITS, *"syzghr", "ri", "ma", "db"}
            if strange := [word for word in options if word.isalpha() and word not in known]:
                raise InputError(
                    f'{path}, line {number}: "{strange[0]}" is not a Touchstone option. '
                    "The line should be like: # GHz S RI R 50"
                )
        elif content.startswith("["):
            keyword, _, value = content[1:].partition("]")
            keywords[keyword] = value.strip()
            in_data = keyword == "network data"
        elif in_data:
            try:
                row = [float(word) for word in content.split()]
            except ValueError:
                row = [np.nan]
            if not all(abs(value) < 1e30 for value in row):
                raise InputError(
                    f'{path}, line {number}: "{line.strip()[:40]}" is not a row of numbers. '
                    "Give a Touchstone file, with a decimal point"
                )
            numbers += row
    return comments, options, keywords, numbers
