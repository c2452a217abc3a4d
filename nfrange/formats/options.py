"""What a user can say about a file that the file does not say itself."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from nfrange.data.frequencies import find_frequency
from nfrange.data.steps import IndexArray
from nfrange.errors import InputError
from nfrange.physics import FloatArray

_CHOICES = {
    "time_convention": ("+jwt", "-iwt"),
    "basis": ("theta-phi", "circular", "ludwig3"),
    "field": ("near", "far"),
    "up": ("x", "y", "z"),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanOptions:
    """The keywords of `read_scan`, which docs/importing.md describes."""

    geometry: str | None = None
    distance_m: float | None = None
    aut_radius_m: float | None = None
    aut_height_m: float | None = None
    aut_size_m: Sequence[float] | None = None
    aut_centre_m: Sequence[float] | None = None
    frequency_hz: ArrayLike | None = None
    chi_deg: float | None = None
    chi90: str | os.PathLike[str] | None = None
    columns: str | Sequence[str] | None = None
    length_unit: str | None = None
    angle_unit: str | None = None
    frequency_unit: str | None = None
    time_convention: str | None = None
    centre: bool = False
    positions: str | os.PathLike[str] | None = None
    parameter: str | None = None
    state: str | None = None
    allow_incomplete: bool = False
    field: str | None = None
    step: str | ArrayLike | None = None
    points: str | Sequence[int] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class PatternOptions:
    """The keywords of `read_pattern`, which docs/file-formats.md describes."""

    frequency_hz: ArrayLike | None = None
    theta_deg: ArrayLike | None = None
    phi_deg: ArrayLike | None = None
    state: str | None = None
    columns: str | Sequence[str] | None = None
    angle_unit: str | None = None
    frequency_unit: str | None = None
    time_convention: str | None = None
    field: str | None = None


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    """The keywords of `write_pattern`."""

    basis: str | None = None
    conical: bool = False
    up: str | None = None


Options = TypeVar("Options", ScanOptions, PatternOptions, ExportOptions)


class Lack(str):
    """The problem that an option is missing. It is its own text, as the other problems are."""

    keyword: str
    count_needed: int
    """How many values it takes; 0 where only one particular value will do."""

    further: tuple[str, ...] = ()
    """What will be found missing once this is given, as far as that is known."""

    def __new__(cls, keyword: str, text: str, count_needed: int = 1) -> Self:
        lack = super().__new__(cls, text)
        lack.keyword, lack.count_needed = keyword, count_needed
        return lack

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.keyword, str(self)


def flag(keyword: str) -> str:
    """The command line's name for a keyword."""
    for unit in ("_hz", "_deg", "_m"):
        keyword = keyword.removesuffix(unit)
    return "--" + keyword.replace("_", "-")


def options_for(
    kind: type[Options], given: Mapping[str, Any], subject: object, used: Sequence[str] | None
) -> Options:
    """The options, checked. One that is not `used` here is refused, never ignored."""
    known = [field.name for field in fields(kind)]
    chosen = {
        key: value for key, value in given.items() if value is not None and value is not False
    }
    problems = []
    for key, value in chosen.items():
        if key not in (known if used is None else used):
            problems.append(f"{flag(key)} ({key}=) does not apply to {subject}. Leave it out")
        elif key in _CHOICES and str(value).lower() in _CHOICES[key]:
            chosen[key] = str(value).lower()
        elif key in _CHOICES:
            problems.append(f"{flag(key)} is {value!r}. Choose from {', '.join(_CHOICES[key])}")
    if problems:
        raise InputError(*problems)
    return kind(**chosen)


def number_list(keyword: str, given: ArrayLike) -> FloatArray:
    try:
        numbers = np.atleast_1d(np.asarray(given, np.float64))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"{keyword} is {given!r}. Give one number or a list of numbers")
    return numbers


def chosen_frequencies(source: object, present: FloatArray, wanted: ArrayLike) -> IndexArray:
    """Where the wanted frequencies are among a file's, in ascending order of frequency."""
    remedy, asked = "Correct --frequency, or leave it out", number_list("frequency_hz", wanted)
    found = (find_frequency(present, frequency, source, remedy) for frequency in np.sort(asked))
    return np.array(list(dict.fromkeys(found)))
