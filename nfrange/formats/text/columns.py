"""What a column's title means, in the many ways that people write it."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.steps import Where
from nfrange.errors import InputError
from nfrange.formats.options import Lack, PatternOptions, ScanOptions
from nfrange.formats.text.numbers import LARGEST, split_cells
from nfrange.physics import ComplexArray, FloatArray

# Letter case is ignored, which a units library cannot do: no antenna range means millihertz.
UNITS: dict[str, dict[str, float]] = {
    "frequency": {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12},
    "length": {"mm": 1e-3, "cm": 1e-2, "um": 1e-6, "μm": 1e-6, "ft": 0.3048, "mil": 25.4e-6}
    | dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0)
    | dict.fromkeys(("in", "inch", "inches"), 0.0254),
    "angle": dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0)
    | dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
}
_DECIBELS = dict.fromkeys(("db", "dbm", "dbi", "dbv"), 1.0) | {"dbuv": 1e-6, "dbμv": 1e-6}
_LINEAR = dict.fromkeys(("lin", "linear", "v", "u"), 1.0) | {"kv": 1e3, "mv": 1e-3, "uv": 1e-6}
_ANY_UNIT = {*_DECIBELS, *_LINEAR, *(unit for table in UNITS.values() for unit in table)}
_EXAMPLE = {"frequency": "GHz", "length": "mm", "angle": "deg"}
_COMPONENTS = ("ex", "ey", "ez", "er", "hx", "hy", "hz", "co", "cross")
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
        "phase": "phase arg pha ph",
        "values": "values",
        "ref": "ref reference",
        "etheta": "etheta eθ eth",
        "ephi": "ephi eφ eph",
        **{component: component for component in _COMPONENTS},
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
# As in CST's ExRe, and HFSS's NearETheta and rEPhi.
_RUN_TOGETHER = re.compile(
    r"\b(re|im|mag|abs)?(?:near|r(?=e[tpθφ]))?([eh][xyz]|e(?:r|theta|phi|θ|φ))"
    r"(re|im|real|imag|mag|abs|amp|phase|pha|ph|arg)?\b"
)
# HFSS's functions of a field, such as ang_deg(NearEX) [deg].
_FUNCTION = re.compile(
    r"\s*(db|db20|mag|c?ang_deg|c?ang_rad)\((\w*e\w+)\)\s*(?:\[(\w*)\])?\s*", re.I
)
_SETTING = re.compile(r"(\w+)='([-+]?[\d.]+(?:e[-+]?\d+)?)(\w*)'", re.I)


@dataclass(frozen=True)
class Column:
    title: str

    name: str | None
    """Such as "x", "re" or "etheta_mag"; None for a column that is not used."""

    unit: str | None

    at: tuple[tuple[str, float], ...] = ()
    """The titles and values of what it fixes besides, as "... - Phi='5deg'" does."""


def words_and_unit(title: str) -> tuple[list[str], str | None]:
    """ "X [mm]" gives (["x"], "mm"). Masculine ordinals and broken code pages stand for degrees."""
    plain = unicodedata.normalize("NFKC", re.sub("Â?[º˚°]", "°", title)).casefold()
    plain = re.sub(r"[va](/m|_per_meter)\b", "v", plain)
    words = re.findall(r"[^\W_]+|°", re.sub(r"db ?\(([uμ]?v)\)", r"db\1", plain))
    if len(words) < 2 or words[-1] not in _ANY_UNIT or (words[-1] == "hz" and words[-2] in _PARTS):
        return words, None
    *words, unit = words
    return (words[:-1] if words[-1] == "in" else words), unit


def parse_title(title: str) -> Column:
    name_part, _, settings = title.partition(" - ")
    if fixed := _SETTING.findall(settings):
        at = tuple((f"{name} [{unit}]", float(value)) for name, value, unit in fixed)
        return replace(parse_title(name_part), title=title, at=at)
    words, unit = words_and_unit(_spelt_out(title))
    if pose := _POSE_TITLES.get("".join(word for word in words if word not in _FILLER)):
        return Column(title, pose, unit)
    meanings = _meanings(words)
    # A unit alone may tell the part, as in "Ex (dB)" and "Ex (deg)".
    is_component = len(meanings) == 1 and meanings[0] in _SIGNALS[1:]
    if (unit in _DECIBELS and not meanings) or (is_component and unit in (*_DECIBELS, *_LINEAR)):
        meanings.append("mag")
    elif unit in UNITS["angle"] and (is_component or words in (["s21"], ["s12"])):
        meanings.append("phase")
    name = meanings[0] if len(meanings) == 1 and meanings[0] not in _COMPONENTS else None
    for signal, part in (meanings, meanings[::-1]) if len(meanings) == 2 else ():
        if signal in _SIGNALS and part in _PARTS:
            name = f"{signal}_{part}"
    return Column(title, name, unit)


def scan_title(title: str) -> Column:
    """In a scan, a radius with a unit of length is the probe's distance."""
    words, unit = words_and_unit(title)
    if words in (["r"], ["rho"], ["ρ"], ["radius"], ["distance"]) and unit in UNITS["length"]:
        return Column(title, "distance", unit)
    return parse_title(title)


def _spelt_out(title: str) -> str:
    if found := _FUNCTION.fullmatch(unicodedata.normalize("NFKC", title)):
        function, field, unit = found[1].lower(), found[2], found[3]
        if function.startswith("db"):
            return f"mag {field} db"
        is_level = function == "mag"
        part, usual = ("mag", "lin") if is_level else ("phase", function[-3:])
        return f"{part} {field} {unit or usual}"
    return re.sub(r"^_([uv])\b", lambda found: "xy"["uv".index(found[1])], title)  # on a rectangle


def _meanings(words: list[str]) -> list[str | None]:
    joined = re.sub(r"\b([eh]) (theta|phi|θ|φ|[xyzr])\b", r"\1\2", " ".join(words))
    joined = re.sub(r"^(\w\w+) ([ri])$", _with_part, joined)
    parted = _RUN_TOGETHER.sub(lambda found: " ".join(filter(None, found.groups())), joined)
    return [_WORDS.get(word) for word in parted.split() if word not in _FILLER]


def _with_part(found: re.Match[str]) -> str:
    """As Ex_r and Ex_i."""
    is_signal = _WORDS.get(found[1]) in _SIGNALS[1:]
    return f"{found[1]} {'re' if found[2] == 'r' else 'im'}" if is_signal else found[0]


def signal_named(title: str) -> str | None:
    """The prefix of the signal that a complex variable holds, such as "ex_"; "" for `values`."""
    meanings = _meanings(words_and_unit(title)[0])
    name = meanings[0] if len(meanings) == 1 else None
    return "" if name == "values" else f"{name}_" if name in _SIGNALS else None


def split_titles(line: str, delimiter: str | None) -> list[str]:
    line = line.lstrip(" #%!/")
    if delimiter or '"' in line:
        return split_cells(line, delimiter)
    # Between blanks, a unit in brackets belongs to the word before it.
    return re.findall(r"[^\s(\[,]+(?:\s*[(\[][^)\]]*[)\]])*", line)


def metres_in(length_unit: str) -> float:
    """Reads --length-unit, for a format whose columns have no titles."""
    if (factor := UNITS["length"].get(length_unit.casefold())) is None:
        raise InputError(f"--length-unit {length_unit} is no unit of length. Write mm or m")
    return factor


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
        self.titles = list(dict.fromkeys(column.title for column, _ in data if column.title))
        self.unused = [column.title for column, _ in data if column.name is None]
        self._values: dict[str, FloatArray] = {}
        self._columns: dict[str, Column] = {}
        self._default_units: Mapping[str, str | None] = {
            kind: getattr(options, f"{kind}_unit", None) for kind in UNITS
        }
        self.problems: list[str] = []
        self._phases_deg: dict[str, FloatArray] = {}
        for column, values in data:
            if other := self._columns.get(column.name or ""):
                if "_" in (column.name or "") and other.unit != column.unit:
                    continue  # One part of a field, as in dB and in volts.
                raise InputError(
                    f"{header}: {other.title!r} and {column.title!r} are the "
                    "same quantity. Say which to use with --columns"
                )
            if column.name:
                self._columns[column.name], self._values[column.name] = column, values

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def add(self, name: str, unit: str, values: FloatArray) -> None:
        """Takes in a column that the file lacks."""
        self._columns[name], self._values[name] = Column(name, name, unit), values

    def lack(self, what: str, remedy: str = "", keyword: str = "columns") -> None:
        """`keyword` is the option that would supply it."""
        text = (
            f"{self.header}: no column for {what} among {', '.join(self.titles[:12])}. "
            f"{remedy}{', or name' if remedy else 'Name'} the columns with --columns"
        )
        self.problems.append(Lack(keyword, text))

    @property
    def notices(self) -> tuple[Notice, ...]:
        """A warning if the phases that were read suit the other unit of angle better."""
        if not self._phases_deg:
            return ()
        name = next(iter(self._phases_deg))
        written = np.concatenate([self._values[name] for name in self._phases_deg])
        low, high = float(written.min()), float(written.max())
        if len(written) < 16 or high - low < 1e-2:
            return ()
        if np.array_equal(self._phases_deg[name], self._values[name]) and self._values[name].any():
            if max(-low, high) > 3.15 and (low < 0 or high > 6.29):
                return ()
            span = "within ±π" if max(-low, high) <= 3.15 else "between 0 and 2π"
            cause, other = f"are taken in degrees, but all lie {span}", "rad"
        elif np.abs(self._phases_deg[name]).max() > 5000 and 300 < high - low <= 360:
            cause, other = f"are taken in radians, but run from {low:.0f} to {high:.0f}", "deg"
        else:
            return ()
        text = (
            f"{self.header}: the phases {cause}. If they are in {other}, every result is wrong: "
            f'give --angle-unit {other}, or write the title as "{name} ({other})"'
        )
        return (Notice(Code.PHASE_UNIT, text),)

    def check(self) -> None:
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))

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
            text = (
                f'{self.header}: column {column.title!r} {fault}. Write it as "{name} '
                f'({_EXAMPLE[kind]})", or give --{kind}-unit'
            )
            self.problems.append(text if unit else Lack(f"{kind}_unit", text))
        return values if factor in (None, 1) else values * float(factor or 1)

    def has_signal(self, prefix: str) -> bool:
        return any(prefix + part in self for part in _PARTS)

    def signal(self, prefix: str = "") -> ComplexArray:
        """A complex quantity from its two columns. Call `check` before using it."""
        real, imaginary, magnitude, phase = (prefix + part for part in _PARTS)
        if real in self and imaginary in self:
            if {self._columns[part].unit for part in (real, imaginary)} - {None, *_LINEAR}:
                self.lack(f"linear {real} and {imaginary}")
            return self._linear(real) + 1j * self._linear(imaginary)
        if magnitude in self and not any(part in self for part in (real, imaginary, phase)):
            skipped = [
                title for title in self.unused if re.search(r"ph|arg|ang|deg|rad", title, re.I)
            ]
            self.problems.append(
                f"{self.header}: {self._columns[magnitude].title!r} is an amplitude with no phase, "
                "and a transform needs phase, as does a probe or a pattern. "
                + (
                    f"If {skipped[0]!r} is the phase, name the columns with --columns"
                    if skipped
                    else "Measure with a vector receiver, or export the complex field"
                )
            )
            return np.empty(0, np.complex128)
        if magnitude not in self or phase not in self:
            is_real = real in self and phase not in self
            remedy = "A transform needs phase, so export the imaginary part too" * is_real
            self.lack(f"{real} and {imaginary}, or {magnitude} and {phase},", remedy)
            return np.empty(0, np.complex128)
        column = self._columns[magnitude]
        if column.unit in _DECIBELS:
            amplitude = _DECIBELS[column.unit] * 10 ** (self.plain(magnitude, silence=True) / 20)
        else:
            amplitude = self._linear(magnitude)
            if column.unit not in _LINEAR or (amplitude < 0).any():
                fault = "has negative values" if column.unit in _LINEAR else "has no known unit"
                text = (
                    f'{self.header}: column {column.title!r} {fault}. Write it as "{magnitude} '
                    f'(dB)" or "{magnitude} (linear)", there or in --columns'
                )
                self.problems.append(Lack("columns", text))
        phase_deg = self.measure(phase)
        if prefix != "ref_":  # A reference's phase may well stay near zero.
            self._phases_deg[phase] = phase_deg
        return np.asarray(amplitude * np.exp(1j * np.radians(phase_deg)), np.complex128)

    def _linear(self, name: str) -> FloatArray:
        factor = _LINEAR.get(self._columns[name].unit or "", 1)
        return self.plain(name) if factor == 1 else self.plain(name) * factor
