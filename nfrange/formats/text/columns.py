"""What a column's title means, in the many ways that people write it."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nfrange.data.steps import Where
from nfrange.errors import InputError
from nfrange.formats.options import PatternOptions, ScanOptions
from nfrange.formats.text.numbers import LARGEST
from nfrange.physics import ComplexArray, FloatArray

# Letter case is ignored, which a units library cannot do: no antenna range means millihertz.
UNITS: dict[str, dict[str, float]] = {
    "frequency": {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12},
    "length": {"mm": 1e-3, "cm": 1e-2, "um": 1e-6, "μm": 1e-6, "ft": 0.3048}
    | dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0)
    | dict.fromkeys(("in", "inch", "inches"), 0.0254),
    "angle": dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0)
    | dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
}
_DECIBELS = ("db", "dbm", "dbi", "dbv")
_LINEAR = ("lin", "linear", "v", "u")
_ANY_UNIT = {*_DECIBELS, *_LINEAR, *(unit for table in UNITS.values() for unit in table)}
_EXAMPLE = {"frequency": "GHz", "length": "mm", "angle": "deg"}
_COMPONENTS = ("ex", "ey", "ez", "co", "cross")
_SIGNALS = ("ref", "etheta", "ephi", *_COMPONENTS)
_KINDS = (
    {"frequency": "frequency"}
    | dict.fromkeys(("x", "y", "z", "distance"), "length")
    | dict.fromkeys(("theta", "phi", "chi", "phase"), "angle")
    | {f"{signal}_phase": "angle" for signal in _SIGNALS}
)

_WORDS = {
    word: meaning
    for meaning, words in {
        "frequency": "frequency frequencies freq f",
        "x": "x",
        "y": "y",
        "z": "z",
        "theta": "theta θ",
        "phi": "phi φ",
        "chi": "chi χ",
        "re": "re real",
        "im": "im imag imaginary",
        "mag": "mag magnitude amp amplitude abs logmag",
        "phase": "phase arg",
        "values": "values",
        "ref": "ref reference",
        "etheta": "etheta eθ",
        "ephi": "ephi eφ",
        "ex": "ex",
        "ey": "ey",
        "ez": "ez",
        "co": "co copol",
        "cross": "cross cx xpol crosspol",
        "valid": "valid",
        "file": "file filename",
    }.items()
    for word in words.split()
}
_FILLER = {"s21", "s12", "part", "pos", "position", "probe", "name"}
DIRECTIONS = tuple(f"{vector}_{axis}" for vector in ("look", "pol") for axis in "xyz")
QUATERNION = ("qw", "qx", "qy", "qz")
# By the letters of a title, however they are parted.
_POSE_TITLES = {name.replace("_", ""): name for name in (*DIRECTIONS, "is_check")} | {
    word + name[1]: name
    for word in ("q", "quat", "quaternion", "orientation")
    for name in QUATERNION
}
_PARTS = ("re", "im", "mag", "phase")


@dataclass(frozen=True)
class Column:
    title: str

    name: str | None
    """Such as "x", "re" or "etheta_mag"; None for a column that is not used."""

    unit: str | None


def words_and_unit(title: str) -> tuple[list[str], str | None]:
    """ "X [mm]" gives (["x"], "mm"). Masculine ordinals and broken code pages stand for degrees."""
    plain = unicodedata.normalize("NFKC", re.sub("Â?[º˚°]", "°", title)).casefold()
    words = re.findall(r"[^\W_]+|°", plain.replace("v/m", "v"))
    if len(words) < 2 or words[-1] not in _ANY_UNIT:
        return words, None
    *words, unit = words
    return (words[:-1] if words[-1] == "in" else words), unit


def parse_title(title: str) -> Column:
    words, unit = words_and_unit(title)
    joined = re.sub(r"\be (theta|phi|θ|φ|[xyz]\b)", r"e\1", " ".join(words)).split()
    if pose := _POSE_TITLES.get("".join(word for word in words if word not in _FILLER)):
        return Column(title, pose, unit)
    meanings = [_WORDS.get(word) for word in joined if word not in _FILLER]
    if not meanings and unit in _DECIBELS:
        meanings = ["mag"]
    name = meanings[0] if len(meanings) == 1 and meanings[0] not in _COMPONENTS else None
    for signal, part in (meanings, meanings[::-1]) if len(meanings) == 2 else ():
        if signal in _SIGNALS and part in _PARTS:
            name = f"{signal}_{part}"
    return Column(title, name, unit)


def is_unit(cell: str) -> bool:
    return words_and_unit(f"x {cell}")[0] == ["x"]


def given_titles(columns: str | Sequence[str]) -> list[str]:
    return [
        title.strip() for title in (columns.split(",") if isinstance(columns, str) else columns)
    ]


def given_column(title: str) -> Column:
    """An entry of --columns, where a misspelling must not pass for a column to skip."""
    column = parse_title(title)
    if column.name is None and title not in ("-", "_", ""):
        raise InputError(
            f"--columns: {title!r} is not a column name. Use frequency, x, y, z, theta, phi, chi, "
            're, im, mag or phase, with a unit as in "x[mm]", and - for a column to skip. Poses '
            "have look_x to pol_z, or qw to qz; two components ex_re, co_re and so on"
        )
    return column


def check_unit_options(
    source: object, columns: Sequence[Column], options: ScanOptions | PatternOptions
) -> None:
    """Refuses a unit that no column needs, unless every column of its kind states the same."""
    for kind, factors in UNITS.items():
        given = getattr(options, f"{kind}_unit", None)
        own = [column for column in columns if _KINDS.get(column.name or "") == kind]
        if given is None or not all(column.unit for column in own):
            continue
        others = [c for c in own if factors.get(c.unit or "") != factors.get(given.casefold())]
        if others or not own:
            cause = (
                f"{others[0].title!r} states its own unit" if own else f"it has no {kind} column"
            )
            raise InputError(
                f"{source}: --{kind}-unit {given} does not apply, since "
                f"{cause}. Leave it out, or correct the titles with --columns"
            )


class Quantities:
    """A file's columns in hertz, metres and degrees. Every missing unit is reported at once."""

    def __init__(
        self,
        data: Sequence[tuple[Column, FloatArray]],
        options: ScanOptions | PatternOptions,
        header: str,
        where: Where,
    ) -> None:
        """`header` and `where` name the titles' place and a row's place in messages."""
        self.header, self.where = header, where
        self.titles = [column.title for column, _ in data if column.title]
        self._values: dict[str, FloatArray] = {}
        self._columns: dict[str, Column] = {}
        self._default_units: Mapping[str, str | None] = {
            kind: getattr(options, f"{kind}_unit", None) for kind in UNITS
        }
        self.problems: list[str] = []
        for column, values in data:
            if column.name in self._columns:
                raise InputError(
                    f"{header}: {self._columns[column.name].title!r} and {column.title!r} are the "
                    "same quantity. Say which to use with --columns"
                )
            if column.name:
                self._columns[column.name], self._values[column.name] = column, values

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def lack(self, what: str, remedy: str = "") -> None:
        self.problems.append(
            f"{self.header}: no column for {what} among {', '.join(self.titles[:12])}. "
            f"{remedy}{', or name' if remedy else 'Name'} the columns with --columns"
        )

    def check(self) -> None:
        if self.problems:
            raise InputError(*self.problems)

    def plain(self, name: str, *, silence: bool = False) -> FloatArray:
        """The numbers as written. With `silence`, −∞ is allowed, as it is in decibels."""
        values = self._values[name]
        usable = np.abs(values) < LARGEST
        if silence:
            usable = (values < 1000) & ~np.isnan(values)
        if not usable.all():
            row = int(np.argmin(usable))
            raise InputError(
                f"{self.where(row)}: {self._columns[name].title} is "
                f"{str(values[row]).replace('nan', 'NaN')}. Measure that point again, or correct it"
            )
        return values

    def measure(self, name: str) -> FloatArray:
        """A frequency, length or angle. Call `check` before using it."""
        column, kind = self._columns[name], _KINDS[name]
        unit = column.unit or self._default_units[kind]
        values = self.plain(name)
        if unit is None and name == "chi" and np.isin(values, (0, 90)).all():
            unit = "deg"  # These are the only two rotations, and can be in no other unit.
        factor = UNITS[kind].get((unit or "").casefold())
        if factor is None:
            fault = f"has the unit {unit!r}, which is no {kind} unit" if unit else "has no unit"
            self.problems.append(
                f'{self.header}: column {column.title!r} {fault}. Write it as "{name} '
                f'({_EXAMPLE[kind]})", or give --{kind}-unit'
            )
        return values if factor in (None, 1) else values * float(factor or 1)

    def has_signal(self, prefix: str) -> bool:
        return any(prefix + part in self for part in _PARTS)

    def signal(self, prefix: str = "") -> ComplexArray:
        """A complex quantity from its two columns. Call `check` before using it."""
        real, imaginary, magnitude, phase = (prefix + part for part in _PARTS)
        if real in self and imaginary in self:
            if {self._columns[part].unit for part in (real, imaginary)} - {None, *_LINEAR}:
                self.lack(f"linear {real} and {imaginary}")
            return self.plain(real) + 1j * self.plain(imaginary)
        if magnitude not in self or phase not in self:
            self.lack(f"{real} and {imaginary}, or {magnitude} and {phase},")
            return np.empty(0, np.complex128)
        column = self._columns[magnitude]
        if column.unit in _DECIBELS:
            amplitude = 10 ** (self.plain(magnitude, silence=True) / 20)
        else:
            amplitude = self.plain(magnitude)
            if column.unit not in _LINEAR or (amplitude < 0).any():
                fault = "has negative values" if column.unit in _LINEAR else "has no known unit"
                self.problems.append(
                    f'{self.header}: column {column.title!r} {fault}. Write it as "{magnitude} '
                    f'(dB)" or "{magnitude} (linear)", there or in --columns'
                )
        return np.asarray(amplitude * np.exp(1j * np.radians(self.measure(phase))), np.complex128)
