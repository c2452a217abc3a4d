"""What a file is, what can be read from it, and the command that would use it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.data.notice import Code, warned
from nfrange.data.pattern import Pattern
from nfrange.data.scan import Scan
from nfrange.errors import InputError, quoted
from nfrange.formats.contents import assumed_far, is_read_as_pattern
from nfrange.formats.options import Lack, flag
from nfrange.formats.patterns import registry as patterns
from nfrange.formats.scans import registry as scans
from nfrange.formats.scans.source import open_scan
from nfrange.formats.suffixes import OWN, Holds, identify
from nfrange.geometry import GEOMETRIES
from nfrange.units import format_frequency, format_position

# For each option that can be missing: how a command shows it, and values with which the rest of
# the file can be read meanwhile. Nothing that depends on those is reported.
_MISSING: dict[str, tuple[str, tuple[Any, ...]]] = {
    "geometry": ("GEOMETRY", tuple(GEOMETRIES)),
    "distance_m": ("LENGTH", (1.0,)),
    "aut_radius_m": ("LENGTH", (1e-6,)),
    "frequency_hz": ("FREQUENCY", (1e9,)),
    "chi_deg": ("CHI", (0.0,)),
    "chi90": ("NAME", ()),
    "columns": ("LIST", ()),
    "step": ("STEP", ("1mm", "1deg", "1mm,1deg")),
    "points": ("AXIS=N,AXIS=N", ()),
    "length_unit": ("UNIT", ("mm",)),
    "angle_unit": ("UNIT", ("deg", "rad")),
    "frequency_unit": ("UNIT", ("GHz", "Hz")),
    "time_convention": ("CONVENTION", ("+jwt",)),
    "positions": ("FILE", ()),
    "field": ("KIND", ()),
}
_DEPENDENT = (Code.OFF_GRID, Code.FILE_OVERRIDDEN, Code.FIELD_BACKWARDS, Code.PHASE_UNIT)


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """What `inspect` found.

    Attributes:
        file: As it was given.
        format: Its name, such as "a TICRA grid".
        kind: "scan" or "pattern", or None. Where --field must tell, `choices` has both.
        facts: What was read, by name: `frequency_hz`, `geometry`, `axes` and so on.
        missing: The options that are still needed, such as "--aut-radius".
        reasons: For each, why.
        command: The command that uses the file, with a word in capitals for each missing value.
        errors: Why the file cannot be read, whatever is added. Empty if it can.
        warnings: What reading it assumed or doubted, as notices.
    """

    file: str
    format: str
    kind: str | None
    facts: Mapping[str, Any] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()
    command: str | None = None
    errors: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    choices: tuple["Inspection", ...] = ()

    def as_json(self) -> dict[str, Any]:
        choices = [choice.as_json() for choice in self.choices]
        return {**vars(self), **warned(self.warnings), "choices": choices}


def inspect(path: str | os.PathLike[str], **options: Any) -> Inspection:
    """Says what a file is, what can be read from it, and which options it still needs.

    Nothing is written. Only a file that is absent, or of no known format, raises InputError.

    Args:
        path: A scan or a pattern in any format, or a run's folder.
        **options: Any of `read_scan` or `read_pattern` that are known already.

    Example:
        >>> found = nfrange.inspect("plane.fld")
        >>> found.kind, found.missing, found.command
    """
    given = {
        key: value for key, value in options.items() if value is not None and value is not False
    }
    file = scans.scan_file(Path(path))
    known = identify(file, given.get("columns"))
    base = Inspection(file=str(path), format=known.name, kind=None)
    try:
        is_pattern = is_read_as_pattern(file, known, given)
    except InputError as error:
        if not isinstance(error.problems[0], Lack):
            return replace(base, errors=error.problems)
        choices = tuple(inspect(path, **given, field=which) for which in ("near", "far"))
        return replace(base, missing=("--field",), reasons=error.problems, choices=choices)
    read, lacks, stand_ins, errors = _attempt(file, given, {}, is_pattern=is_pattern)
    if "geometry" in stand_ins and read is not None and "step" not in stand_ins:
        # The columns suit this geometry and no other.
        given, lacks = {"geometry": stand_ins.pop("geometry")} | given, lacks.copy()
        del lacks["geometry"]
    if read is None and not errors and not is_pattern and "aut_radius_m" not in {*given, *lacks}:
        lacks["aut_radius_m"] = Lack("aut_radius_m", "It needs the radius that holds the antenna")
    lacks = {key: lacks[key] for key in _MISSING if key in lacks}
    words = [word for key, value in given.items() for word in _typed(key, value)]
    for key, lack in lacks.items():
        words += [flag(key), ",".join([_MISSING[key][0]] * min(max(lack.count_needed, 1), 12))]
    stem = quoted(Path(path).with_name(f"{Path(path).resolve().stem}-far.h5").name)
    start = (
        f"convert {quoted(path)} {stem}" if is_pattern else f"transform {quoted(path)} --out {stem}"
    )
    is_scan = read or known.holds(file, given.get("columns")) is not Holds.UNKNOWN
    notices = read.notices if read else ()
    if is_pattern and read:
        notices += assumed_far(file, known, given)
    return replace(
        base,
        kind="pattern" if is_pattern else "scan" if is_scan else None,
        facts=_facts(read, stand_ins) if read else {},
        missing=tuple(map(flag, lacks)),
        reasons=tuple(lacks.values()),
        command=None if errors else " ".join(["nfrange", start, *words]),
        errors=errors,
        warnings=()
        if "step" in stand_ins
        else tuple(n for n in notices if not stand_ins or n.code not in _DEPENDENT),
    )


_Attempt = tuple[Scan | Pattern | None, dict[str, Lack], dict[str, Any], tuple[str, ...]]


def _attempt(
    path: Path, given: Mapping[str, Any], stand_ins: dict[str, Any], *, is_pattern: bool
) -> _Attempt:
    """What is read once every missing option has a stand-in; those options; and other problems."""
    try:
        options = {**given, **stand_ins}
        if is_pattern:
            return patterns.read(path, options), {}, stand_ins, ()
        source = open_scan(path, options)
        if identify(path) is not OWN:
            return source.read(slice(None)), {}, stand_ins, ()
        first = source.read(slice(1), next(iter(source.states), None))  # It may be large.
        return replace(first, frequency_hz=source.frequency_hz), {}, stand_ins, ()
    except InputError as error:
        problems = [p for one in error.problems for p in (one, *getattr(one, "further", ()))]
    lacks = {p.keyword: p for p in problems if isinstance(p, Lack) and p.keyword not in options}
    if others := tuple(p for p in problems if getattr(p, "keyword", None) not in lacks):
        return None, lacks, stand_ins, others
    if not all(_MISSING[key][1] and lack.count_needed for key, lack in lacks.items()):
        return None, lacks, stand_ins, ()
    key = min(lacks, key=lambda key: len(_MISSING[key][1]) == 1)
    single = {k: _MISSING[k][1][0] for k in lacks if len(_MISSING[k][1]) == 1}
    if "frequency_hz" in single:
        single["frequency_hz"] *= 1 + np.arange(lacks["frequency_hz"].count_needed)
    tries = []
    for value in _MISSING[key][1]:
        tries.append(
            _attempt(path, given, stand_ins | {key: value} | single, is_pattern=is_pattern)
        )
        if tries[-1][0] is not None and not (key == "geometry" and "step" in tries[-1][1]):
            break
    read, more, used, errors = min(
        tries, key=lambda one: (one[0] is None, len(one[3]), len(one[1]))
    )
    return read, lacks | more, used, errors


def _typed(keyword: str, value: Any) -> list[str]:
    """An option as it is typed."""
    if value is True:
        return [flag(keyword)]
    entries: list[Any] = (
        [value] if isinstance(value, str | os.PathLike) else np.ravel(value).tolist()
    )
    if keyword in ("theta_deg", "phi_deg") and len(entries) > 1:
        return [flag(keyword), f"{entries[0]:g}:{entries[-1]:g}:{entries[1] - entries[0]:g}"]
    if keyword.endswith("_hz"):
        entries = [format_frequency(entry).replace(" ", "") for entry in entries]
    elif keyword.endswith("_m"):
        entries = [format_position(entry, "m").replace(" ", "") for entry in entries]
    elif keyword == "step":
        entries = [f"{e}m" if isinstance(e, float) and abs(e) < 0.5 else e for e in entries]
    text = ",".join(f"{entry:g}" if isinstance(entry, float) else str(entry) for entry in entries)
    return [flag(keyword), quoted(text)]


def _facts(read: Scan | Pattern, unknown: Mapping[str, Any]) -> dict[str, Any]:
    """What the file and the given options settle."""
    facts: dict[str, Any] = {}
    if not unknown.keys() & {"frequency_hz", "frequency_unit"}:
        facts["frequency_hz"] = read.frequency_hz.tolist()
    if isinstance(read, Pattern):
        axes: Mapping[str, Any] = {"theta_deg": read.theta_deg, "phi_deg": read.phi_deg}
        facts["absolute"] = read.absolute
    else:
        axes = read.axes if read.is_grid and "geometry" not in unknown else {}
        known = {
            "geometry": read.geometry,
            "distance_m": read.distance_m or None,
            "aut_radius_m": read.antenna.radius_m,
            "chi_deg": read.chi_deg.tolist() if read.is_grid else None,
            "points": read.samples.shape[1],
            "probe": read.probe if isinstance(read.probe, str) else None,
        }
        facts |= {k: v for k, v in known.items() if k not in unknown and v is not None}
    is_scaled = not unknown.keys() & {"step", "length_unit", "angle_unit"}
    facts["axes"] = {
        key: {"count": len(axis)} | ({"start": axis[0], "stop": axis[-1]} if is_scaled else {})
        for key, axis in ((key, values.tolist()) for key, values in axes.items())
    }
    return facts | {"simulated": read.simulated}
