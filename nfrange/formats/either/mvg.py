"""MVG's (Satimo's) .trx, and its export as text: an arch's raw scan, or the far field of one.

Both have named axes and named columns, in hertz and radians. Time is exp(+jωt).
"""

import math
import re
import unicodedata
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.pattern import Pattern
from nfrange.data.steps import IndexArray
from nfrange.errors import InputError
from nfrange.formats.options import PatternOptions, ScanOptions
from nfrange.formats.patterns.directions import from_rows
from nfrange.formats.patterns.levels import stated_frequency_hz
from nfrange.formats.patterns.physical import plausible
from nfrange.formats.scans.field import from_components, from_sphere
from nfrange.formats.scans.samples import Samples
from nfrange.formats.suffixes import Holds
from nfrange.formats.text.files import read_head
from nfrange.formats.text.numbers import Lines, parse_number
from nfrange.physics import ComplexArray, FloatArray

_PART = re.compile(r"(?:polar|e)\W*(phi|theta|[hv12r])\W*(re|im)(?:al|aginary)\s+part", re.I)
_NEXT = re.compile(r"^\W*(\d\W*$|frequency)|\spart", re.I)
"""What ends a table in text: the count of axes, a frequency, or titles."""

_REAL = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_TITLE = re.compile(
    rf"(?P<title>{_PART.pattern}|[a-z]\w*(?: *\. *[a-z]+)?)(?: *=(?P<across>(?:[\s,;]*{_REAL})+))?",
    re.I,
)


@dataclass
class _Content:
    """A row for each sample. Names are in lower case, such as "azimuth" and "theta_re"."""

    path: Path
    columns: dict[str, FloatArray]
    lines: IndexArray
    attributes: dict[str, float | None] = field(default_factory=dict)

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def column(self, name: str) -> FloatArray:
        if name not in self.columns:
            raise InputError(
                f"{self.path} has no {name} among {', '.join(self.columns)}. Export the real and "
                "imaginary parts of both components, over both angles"
            )
        return self.columns[name]

    def signal(self, name: str) -> ComplexArray:
        return self.column(f"{name}_re") + 1j * self.column(f"{name}_im")

    def degrees(self, name: str) -> FloatArray:
        if np.abs(self.column(name)).max() > 4 * math.pi:
            raise InputError(f"{self.path}: {name} is not in radians, as MVG's is. Export it again")
        return np.round(self.column(name) * 180 / math.pi, 7)


def _name(title: str) -> str:
    found = _PART.fullmatch(title.strip(' \t,;"'))
    return f"{found[1]}_{found[2]}".lower() if found else title.strip(' \t,;"').lower()


def holds(path: Path) -> Holds:
    """A far field still carries the arch's radius, so only the axes tell the two apart."""
    words = {
        word.lower() for word in re.findall(r'(?:^|[\t,;"]|  )(\w+)\b(?!\.)', read_head(path), re.M)
    }
    is_far = bool({"theta", "phi"} & words) and not words & {"r", "azimuth", "elevation"}
    return Holds.PATTERN if is_far else Holds.SCAN if words & {"r", "azimuth"} else Holds.UNKNOWN


def _content(path: Path) -> _Content:
    lines = Lines(path)
    start = next((n for n, line in enumerate(lines.lines[:50]) if "TRXV" in line.upper()), None)
    if start is None:
        return _from_text(lines)
    lines.number = start
    if (version := lines.take("").strip(' \t,;"').upper()) != "TRXV5":
        raise lines.fault(f"the version is {version[:20]}, not TRXV5", "Export it as text")
    axes, stored, derived, attributes = (
        lines.whole(lines.numbers(1, f"the number of {what}")[0], f"the number of {what}", least)
        for what, least in (("axes", 1), ("columns", 1), ("derived columns", 0), ("attributes", 0))
    )

    def take(what: str) -> str:
        lines.skip()
        return lines.take(what)

    lines.expect(attributes + 2 * (axes + stored + derived), "the header")
    stated = (re.split(r"[\s=]+", take("an attribute"), maxsplit=2) for _ in range(attributes))
    facts = {
        words[1].lower(): parse_number(words[2], decimal_comma=True)
        for words in stated
        if len(words) == 3
    }
    spans = {_name(take("an axis")): _axis(lines, take("an axis")) for _ in range(axes)}
    names = [(_name(take("a column")), take("its code"))[0] for _ in range(stored + derived)]
    shape = [len(values) for values in spans.values()]
    check_grid(lines.place, 1, *shape)
    lines.skip()
    first_line = lines.number + 1
    rows = lines.block(math.prod(shape), stored, "the field")
    lines.finish()
    meshes = (mesh.ravel() for mesh in np.meshgrid(*spans.values(), indexing="ij"))
    columns = dict(zip(spans, meshes, strict=True)) | dict(zip(names, rows.T, strict=False))
    return _Content(path, columns, first_line + np.arange(len(rows)), facts)


def _axis(lines: Lines, line: str) -> FloatArray:
    """From its type, count, first and last value, and LIN; or LIST and every value."""
    cells = re.split(r"[\s;]+" if re.search(r"[\s;]", line) else ",", line.strip(" \t;,"))
    kind = cells.pop(4).upper() if len(cells) > 4 else ""
    numbers = np.array([parse_number(cell, decimal_comma=True) for cell in cells], np.float64)
    if kind not in ("LIN", "LIST") or not (np.abs(numbers) < 1e20).all():
        raise lines.fault(f"expected an axis's type, count, ends and LIN or LIST: {line[:60]!r}")
    count = lines.whole(numbers[1], "an axis's count")
    lines.expect(count, "the field")
    if kind == "LIST" and len(numbers) != 4 + count:
        raise lines.fault(f"the axis lists {len(numbers) - 4} values, and declares {count}")
    return numbers[4:] if kind == "LIST" else np.linspace(numbers[2], numbers[3], count)


def _from_text(lines: Lines) -> _Content:
    """Tables with a column for each axis, or with the last axis running across each part."""
    parts: list[tuple[dict[str, FloatArray], IndexArray]] = []
    frequency_hz = np.nan
    while lines.left:
        line = unicodedata.normalize("NFKC", lines.take(""))
        if re.search(r"[\t;]", line) and not re.search(r"\d\.\d", line):
            line = line.replace(",", ".")
        if not _PART.search(line):
            if not np.isnan(stated := stated_frequency_hz(re.sub(r"[()]", " ", line))):
                frequency_hz = stated
            continue
        titles = [(_name(one["title"]), one["across"]) for one in _TITLE.finditer(line)]
        across = {
            name: np.array([parse_number(cell) for cell in re.findall(r"[^\s,;]+", listed)], float)
            for name, listed in titles
            if listed
        }
        lines.skip()
        below = takewhile(lambda row: not _NEXT.search(row), lines.lines[lines.number :])
        count, first_line = sum(bool(row.strip(" \t,;\xa0")) for row in below), lines.number + 1
        widths = [len(across[name]) if name in across else 1 for name, _ in titles]
        last = next(iter(across.values()), np.zeros(1))
        if not count or any(not np.array_equal(values, last) for values in across.values()):
            raise lines.fault("the table has no rows, or its parts have different angles")
        check_grid(lines.place, len(parts) + 1, count, len(last))
        rows = lines.block(count, sum(widths), "the table")
        shape, blocks = (count, len(last)), np.split(rows, np.cumsum(widths)[:-1], axis=1)
        columns: dict[str, FloatArray] = {"frequency": np.full(shape, frequency_hz)}
        columns |= {name: block for (name, _), block in zip(titles, blocks, strict=True)}
        for name in [name for name in ("theta", "phi") if across and name not in columns][:1]:
            columns[name] = last
        flat = {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
        parts.append((flat, np.repeat(first_line + np.arange(count), len(last))))
    if not parts or any(part.keys() != parts[0][0].keys() for part, _ in parts):
        raise InputError(
            f"{lines.path} has neither the line TRXV5 nor tables with one set of titles such as "
            '"E(Phi). Real part". Export it again'
        )
    joined = {name: np.concatenate([part[name] for part, _ in parts]) for name in parts[0][0]}
    return _Content(lines.path, joined, np.concatenate([numbers for _, numbers in parts]))


def read_pattern(path: Path, options: PatternOptions) -> Pattern:
    return _on_grid(_content(path))


def _on_grid(content: _Content) -> Pattern:
    """MVG's E(Theta) points against rising θ, and both components change sign where θ ≤ 0.

    Other programs write this format too, so a field that is physical only without one of those
    changes is read without it.
    """
    frequency = content.columns.get("frequency", np.array([np.nan]))
    pattern = from_rows(
        content.path,
        None if np.isnan(frequency).any() else frequency,
        content.degrees("theta"),
        content.degrees("phi"),
        (content.signal("theta"), content.signal("phi")),
        content.where,
    )
    theta, middle = pattern.theta_deg, len(pattern.frequency_hz) // 2
    sides = theta > 0, theta >= 0, np.full(len(theta), True)
    choices = [
        np.array([hand, 1])[:, None, None] * np.where(side, 1, -1)[:, None]
        for side in sides
        for hand in (-1, 1)
    ]
    fields = np.array([pattern.e_theta[middle], pattern.e_phi[middle]])
    signs = choices[plausible(theta, pattern.phi_deg, [fields * signs for signs in choices])[0]]
    return replace(pattern, e_theta=pattern.e_theta * signs[0], e_phi=pattern.e_phi * signs[1])


def read_scan(path: Path, options: ScanOptions) -> Samples:
    content = _content(path)
    if "r" in content.columns:
        return _on_sphere(content, options)
    if "1_re" in content.columns:  # Each probe's two ports lie at ±45° to the arch.
        one, other = content.signal("1"), content.signal("2")
        parts = np.array([one + other, one - other]) * math.sqrt(0.5)
    else:
        parts = np.array([content.signal("v"), content.signal("h")])
    if "probe" in content.columns:
        first, step = map(content.attributes.get, ("firstprobeangle", "anglebetweenprobes"))
        if first is None or step is None:
            raise InputError(
                f"{path} numbers the probes and does not state their angles. Give the .trx file"
            )
        content.columns["elevation"] = first + step * (content.columns["probe"] - 1)
    theta = content.degrees("elevation")
    frequency = content.columns.get("frequency", np.full(len(theta), np.nan))
    radius_m = content.attributes.get("archradius")
    # The radius is stored in single precision.
    stated = {"geometry": "spherical"} | ({"distance_m": round(radius_m, 6)} if radius_m else {})
    places = frequency, theta, content.degrees("azimuth")
    return from_components(path, places, parts, content.where, stated, options)


def _on_sphere(content: _Content, options: ScanOptions) -> Samples:
    """A simulator's near field, with an axis R and the signs of a far field."""
    radius_m = content.column("r")
    if np.ptp(radius_m):
        raise InputError(f"{content.path} has several radii. Export one sphere")
    stated = {"distance_m": float(radius_m[0]), "probe": "dipole"}
    return from_sphere(content.path, _on_grid(content), stated, options)
