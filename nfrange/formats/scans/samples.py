"""From samples in any order, whatever file they came from, to a scan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.data.given import checked_box
from nfrange.data.grid import GridHolesError, first_gap, lay_out, quarter_turns
from nfrange.data.indicated import Indicated
from nfrange.data.limits import MAX_FREQUENCIES, check_grid, check_limit
from nfrange.data.notice import Code, Notice
from nfrange.data.points import Points
from nfrange.data.scan import Scan, geometry_named
from nfrange.data.steps import IndexArray, Steps, Where
from nfrange.errors import InputError
from nfrange.formats.options import Lack, ScanOptions, flag, number_list
from nfrange.formats.suffixes import TABLE, identify
from nfrange.geometry import FREE, Geometry
from nfrange.physics import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray
from nfrange.units import format_frequency, format_position

LENGTHS = ("distance", "aut_radius", "aut_height", "aut_width", "cylinder_radius")
BOX = ("aut_size_m", "aut_centre_m")
_JITTER = 1e-6
# In wavelengths: how far from the scan surface a column may put the probe unremarked.
NOTABLE_OFFSET = 0.01
_REQUIRED = {"geometry": "planar", "distance_m": "90 mm", "aut_radius_m": "100 mm"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples:
    """One entry a sample in each array."""

    frequency_hz: FloatArray
    chi_deg: FloatArray
    first: FloatArray
    second: FloatArray
    values: ComplexArray
    where: Where

    distance_m: FloatArray | None = None
    """The probe's, where the file has it."""

    points: Points | None = None
    """The whole poses, where the file has them. They take the place of `chi_deg` and the axes."""

    facts: Mapping[str, Any] = field(default_factory=dict)
    """Keywords of `Scan.from_arrays`, `geometry` included; and the values' `time_convention`."""

    @property
    def distances_m(self) -> FloatArray | float:
        return self.facts["distance_m"] if self.distance_m is None else self.distance_m


def lengths_of(scan: Scan) -> dict[str, float]:
    """The `LENGTHS` that are known, in metres."""
    size = scan.antenna
    lengths = scan.distance_m, size.radius_m, size.height_m, size.width_m, size.cylinder_radius_m
    return {key: length for key, length in zip(LENGTHS, lengths, strict=True) if length}


def with_aperture(facts: dict[str, Any]) -> dict[str, Any]:
    """A file's facts, with its `aut_width_m` as `Scan.from_arrays` takes it."""
    width_m = facts.pop("aut_width_m", None)
    return facts | {"aperture_m": (width_m, None)}


def box_of(scan: Scan) -> dict[str, tuple[float, ...]]:
    """The facts `BOX`, if they are known."""
    box = scan.antenna.box
    return dict(zip(BOX, (box.size_m, box.centre_m), strict=True)) if box else {}


def with_box(scan: Scan, options: ScanOptions) -> Scan:
    """Gives a stored scan the box that the options state."""
    if all(getattr(options, key) is None for key in BOX):
        return scan
    facts = _overridden(box_of(scan), options, BOX)
    return replace(
        scan,
        antenna=replace(scan.antenna, box=checked_box(*map(facts.get, BOX))),
        warnings=tuple(dict.fromkeys((*scan.warnings, *facts.get("warnings", ())))),
    )


def _overridden(
    stated: Mapping[str, Any], options: ScanOptions, keys: Sequence[str]
) -> dict[str, Any]:
    facts = dict(stated)
    for key in keys:
        given = getattr(options, key)
        if given is not None and key in BOX:
            given = tuple(number_list(key, given).tolist())
        if given is not None and facts.setdefault(key, given) != given:
            note = Notice(
                Code.FILE_OVERRIDDEN,
                f"{flag(key)} replaces the file's {key} = {facts[key]} with {given}",
            )
            facts |= {key: given, "warnings": (*facts.get("warnings", ()), note)}
    return facts


def settle_facts(
    source: object, stated: Mapping[str, Any], options: ScanOptions
) -> tuple[dict[str, Any], list[str]]:
    """What the file states and the options add, and a problem for each fact that neither gives."""
    facts = _overridden(stated, options, (*_REQUIRED, "aut_height_m", *BOX, "time_convention"))
    required, is_table = dict(_REQUIRED), isinstance(source, Path) and identify(source) is TABLE
    if "geometry" in facts:
        facts["geometry"] = geometry_or_free(facts["geometry"].lower()).name
    if facts.get("geometry") == FREE.name:
        del required["distance_m"]
        for key in ("distance_m", "aut_height_m"):
            if getattr(options, key) is not None:
                raise InputError(f"{flag(key)} does not apply to free poses. Leave it out")
        if box := checked_box(*map(facts.get, BOX)):
            facts.setdefault("aut_radius_m", float(np.linalg.norm(box.corners_m, axis=1).max()))
    return facts, [
        Lack(
            key,
            f'{source} does not state its {key.removesuffix("_m")}. Give {flag(key)} "{example}"'
            + f', or start it with a line such as "# {key.removesuffix("_m")}: {example}"'
            * is_table,
        )
        for key, example in required.items()
        if key not in facts
    ]


def geometry_or_free(name: str) -> Geometry:
    return FREE if name == FREE.name else geometry_named(name)


def joined(one: Samples, other: Samples) -> Samples:
    """The samples of two files of one scan."""
    differing = [key for key in _REQUIRED if one.facts[key] != other.facts[key]]
    if differing:
        raise InputError(f"The two files differ in {differing[0]}. Give two files of one scan")
    count = len(one.values)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(one, name), getattr(other, name)])
        for name in ("frequency_hz", "chi_deg", "first", "second", "values")
    }
    if one.distance_m is not None or other.distance_m is not None:
        arrays["distance_m"] = np.concatenate(
            [np.broadcast_to(part.distances_m, part.values.shape) for part in (one, other)]
        )
    return replace(
        one, **arrays, where=lambda i: one.where(i) if i < count else other.where(i - count)
    )


def distinct_within(values: FloatArray, tolerance: float) -> tuple[FloatArray, IndexArray]:
    """The ascending values, with near neighbours merged, and the index of each sample's."""
    distinct = np.unique(values)
    starts = np.flatnonzero(np.diff(distinct, prepend=-np.inf) > tolerance)
    middles = (starts + np.append(starts[1:], len(distinct)) - 1) // 2
    return distinct[middles], np.searchsorted(distinct[starts], values, side="right") - 1


def distinct_frequencies(
    source: object, values: FloatArray, points: int
) -> tuple[FloatArray, IndexArray]:
    """The frequencies of rows that should have `points` at each, and the index of each row's."""
    frequencies, index = distinct_within(values, 1e-11 * np.abs(values).max())
    if len(frequencies) * points > len(values):
        # A reading's jitter leaves holes. Merging a narrow sweep's steps would leave repeats.
        merged = distinct_within(values, _JITTER * np.abs(values).max())
        if len(values) < 1.5 * len(merged[0]) * points:
            frequencies, index = merged
    check_limit(source, len(frequencies), MAX_FREQUENCIES, "frequencies")
    # Fourteen digits drop the round-off of a change of unit.
    return np.array([float(f"{frequency:.14g}") for frequency in frequencies]), index


def rows_by_cell(
    cell: IndexArray, cells: int, signals: Sequence[ComplexArray], where: Where
) -> IndexArray:
    """A row for each cell, or −1. A row may be repeated, but not contradicted."""
    row = np.full(cells, -1)
    row[cell[::-1]] = np.arange(len(cell))[::-1]
    repeats = np.flatnonzero(row[cell] != np.arange(len(cell)))
    for values in signals if repeats.size else ():
        earlier = row[cell[repeats]]
        differs = np.abs(values[repeats] - values[earlier]) > 1e-6 * np.abs(values[earlier])
        if differs.any():
            pair = int(np.argmax(differs))
            raise InputError(
                f"{where(int(repeats[pair]))} is a conflicting duplicate of "
                f"{where(int(earlier[pair]))}: the same point with another value "
                f"({differs.sum():,} in all). Delete the wrong one, or name a missed column with "
                "--columns"
            )
    return row


def build_grid(source: object, samples: Samples, first: Steps, second: Steps) -> Scan:
    facts, where = dict(samples.facts), samples.where
    geometry = geometry_named(facts.pop("geometry"))
    turns = quarter_turns(samples.chi_deg, where)
    key = (turns * first.count + first.index) * second.count + second.index
    _, example, position = np.unique(key, return_index=True, return_inverse=True)
    frequencies, frequency = distinct_frequencies(source, samples.frequency_hz, len(example))
    check_grid(source, len(frequencies), len(example))
    cell, cells = frequency * len(example) + position, len(frequencies) * len(example)
    row = rows_by_cell(cell, cells, [samples.values], where) if cells <= len(cell) else None
    if row is None or row.min() < 0:
        missing, point = divmod(first_gap(cell), len(example))
        sample = example[point]
        raise GridHolesError(
            f"{where(int(sample))}: the grid has a hole. This point "
            f"({first.show(samples.first[sample])}, {second.show(samples.second[sample])}, chi = "
            f"{90 * turns[sample]} deg) is missing at {format_frequency(frequencies[missing])}. "
            "If the file was cut off, copy it again; otherwise measure the missing points"
        )
    values = samples.values[row].reshape(len(frequencies), -1)
    try:
        layout = lay_out(
            turns[example],
            replace(first, index=first.index[example]),
            replace(second, index=second.index[example]),
        )
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
    repeats = layout.check_repeats(values, lambda point: where(int(example[point])))
    facts["warnings"] = (*facts.get("warnings", ()), *layout.warnings, *repeats)
    if samples.distance_m is not None:
        stray_m = np.abs(samples.distance_m - np.median(samples.distance_m)).max()
        if stray_m * frequencies[-1] > NOTABLE_OFFSET * SPEED_OF_LIGHT_M_S:
            level = (
                f"The probe's distance varies by up to {format_position(stray_m, 'm')}. That is "
                "little enough for a grid, so the column is not used"
            )
            facts["warnings"] += (Notice(Code.OFF_GRID, level),)
    facts |= {geometry.axes[0].key: layout.first, geometry.axes[1].key: layout.second}
    scan = Scan.from_arrays(
        geometry.name,
        frequency_hz=frequencies,
        chi_deg=layout.chi_deg,
        values=layout.place(values),
        **facts,
    )
    if not geometry.has_poles:
        return scan
    return replace(scan, indicated=Indicated.of_axes(samples.first, samples.second))
