"""From samples in any order, whatever file they came from, to a scan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from nfrange.data.grid import first_gap, lay_out, quarter_turns
from nfrange.data.limits import MAX_FREQUENCIES, check_grid, check_limit
from nfrange.data.notice import Code, Notice
from nfrange.data.scan import Scan, geometry_named
from nfrange.data.steps import IndexArray, Where, fit_steps
from nfrange.errors import InputError
from nfrange.formats.options import ScanOptions, flag, number_list
from nfrange.formats.text.columns import Quantities
from nfrange.physics import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray
from nfrange.units import format_frequency

LENGTHS = ("distance", "aut_radius", "aut_height", "aut_width", "cylinder_radius")
_JITTER = 1e-6
# In wavelengths: how far from the scan surface a column may put the probe.
_NOTABLE_OFFSET, _GREATEST_OFFSET = 0.01, 0.1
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

    facts: Mapping[str, Any] = field(default_factory=dict)
    """Keywords of `Scan.from_arrays`, `geometry` included; and the values' `time_convention`."""


def lengths_of(scan: Scan) -> dict[str, float]:
    """The `LENGTHS` that are known, in metres."""
    size = scan.antenna
    lengths = scan.distance_m, size.radius_m, size.height_m, size.width_m, size.cylinder_radius_m
    return {key: length for key, length in zip(LENGTHS, lengths, strict=True) if length}


def with_aperture(facts: dict[str, Any]) -> dict[str, Any]:
    """A file's facts, with its `aut_width_m` as `Scan.from_arrays` takes it."""
    width_m = facts.pop("aut_width_m", None)
    return facts | {"aperture_m": (width_m, None)}


def settle_facts(
    source: object, stated: Mapping[str, Any], options: ScanOptions
) -> tuple[dict[str, Any], list[str]]:
    """What the file states and the options add, and a problem for each fact that neither gives."""
    facts = dict(stated)
    for key in (*_REQUIRED, "aut_height_m", "time_convention"):
        given = getattr(options, key)
        if given is not None and facts.setdefault(key, given) != given:
            note = Notice(
                Code.FILE_OVERRIDDEN,
                f"{flag(key)} replaces the file's {key} = {facts[key]} with {given}",
            )
            facts |= {key: given, "warnings": (*facts.get("warnings", ()), note)}
    if "geometry" in facts:
        facts["geometry"] = geometry_named(facts["geometry"].lower()).name
    return facts, [
        f'{source} does not state its {key.removesuffix("_m")}. Give {flag(key)} "{example}", or '
        f'start a table with a line such as "# {key.removesuffix("_m")}: {example}"'
        for key, example in _REQUIRED.items()
        if key not in facts
    ]


def from_quantities(
    source: object,
    quantities: Quantities,
    stated: Mapping[str, Any],
    options: ScanOptions,
    by_frequency: tuple[FloatArray, ComplexArray] | None = None,
) -> Samples:
    """Samples from named columns. `by_frequency` holds frequencies and values[frequency, row]."""
    facts, problems = settle_facts(source, stated, options)
    quantities.problems[:0] = problems
    geometry = geometry_named(facts["geometry"]) if "geometry" in facts else None
    names = [axis.name for axis in geometry.axes] if geometry else []
    axes = [quantities.measure(name) for name in names if name in quantities]
    if len(axes) < len(names):
        quantities.lack(" and ".join(name for name in names if name not in quantities))

    chi: FloatArray | float | None = options.chi_deg
    if "chi" in quantities:
        if chi is not None:
            quantities.problems.append(f"{source} has a chi column. Leave out --chi and --chi90")
        chi = quantities.measure("chi")
    elif chi is None:
        quantities.lack("chi, the probe's rotation,", "Give --chi 0 or --chi 90, or --chi90 FILE")

    frequency = np.empty(0)
    if by_frequency:
        frequency, values = by_frequency[0][:, None], by_frequency[1]
    else:
        values = quantities.signal()[None]
        if "frequency" in quantities:
            frequency = quantities.measure("frequency")
        elif options.frequency_hz is not None and np.size(options.frequency_hz) == 1:
            frequency = number_list("frequency_hz", options.frequency_hz)
        else:
            quantities.lack("the frequency", 'Give one, as in --frequency "10 GHz"')
    reference = quantities.signal("ref_") if quantities.has_signal("ref_") else None
    normals = geometry.distance_names if geometry else ()
    distances = {name: quantities.measure(name) for name in normals if name in quantities}
    quantities.check()
    for name, distance_m in distances.items():
        notes = _check_surface(quantities, name, distance_m, facts, options, frequency.max())
        facts["warnings"] = (*facts.get("warnings", ()), *notes)
    if reference is not None:
        if not (np.abs(reference) > 1e-60).all():
            row = int(np.argmin(np.abs(reference)))
            raise InputError(f"{quantities.where(row)}: the reference is zero. Measure it again")
        values = values / reference

    def spread(array: Any) -> FloatArray:
        return np.broadcast_to(np.asarray(array, np.float64), values.shape).ravel()

    where, rows = quantities.where, values.shape[1]
    return Samples(
        frequency_hz=spread(frequency),
        chi_deg=spread(chi),
        first=spread(axes[0]),
        second=spread(axes[1]),
        values=values.ravel(),
        where=lambda sample: where(sample % rows),
        facts=facts,
    )


def _check_surface(
    quantities: Quantities,
    name: str,
    column_m: FloatArray,
    facts: Mapping[str, Any],
    options: ScanOptions,
    highest_hz: float,
) -> list[Notice]:
    """A column of the probe's distance must be constant, and agree with the stated one."""
    middle_m, notes = float(np.median(column_m)), []
    row = int(np.argmax(np.abs(column_m - middle_m)))
    faults = [
        (
            column_m[row] - middle_m,
            _GREATEST_OFFSET,
            f"{quantities.where(row)}: {name} is {column_m[row]:g} m here and {middle_m:g} m in "
            "the middle of its range, but a scan is taken to lie at one distance",
            "Skip that column with --columns; on a plane, --position-errors corrects for it",
        )
    ]
    if isinstance(stated_m := facts["distance_m"], Real) and not options.centre:
        faults.append(
            (
                middle_m - float(stated_m),
                _GREATEST_OFFSET if options.distance_m is None else np.inf,
                f"{quantities.header}: the column {name} is {middle_m:g} m, but the distance is "
                f"given as {stated_m:g} m",
                "Say which is right with --distance",
            )
        )
    for offset_m, greatest, cause, remedy in faults:
        wavelengths = abs(offset_m) * highest_hz / SPEED_OF_LIGHT_M_S
        if wavelengths > greatest:
            raise InputError(f"{cause}. {remedy}")
        if wavelengths > _NOTABLE_OFFSET:
            notes.append(Notice(Code.OFF_GRID, f"{cause}. The column is not used"))
    return notes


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


def build_scan(source: object, samples: Samples) -> Scan:
    facts, where = dict(samples.facts), samples.where
    geometry = geometry_named(facts.pop("geometry"))
    turns = quarter_turns(samples.chi_deg, where)
    first, second = (
        fit_steps(positions, axis, where)
        for positions, axis in zip((samples.first, samples.second), geometry.axes, strict=True)
    )
    key = (turns * first.count + first.index) * second.count + second.index
    _, example, position = np.unique(key, return_index=True, return_inverse=True)
    frequencies, frequency = distinct_frequencies(source, samples.frequency_hz, len(example))
    check_grid(source, len(frequencies), len(example))
    cell, cells = frequency * len(example) + position, len(frequencies) * len(example)
    row = rows_by_cell(cell, cells, [samples.values], where) if cells <= len(cell) else None
    if row is None or row.min() < 0:
        missing, point = divmod(first_gap(cell), len(example))
        sample = example[point]
        raise InputError(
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
        raise InputError(f"{source}: {error}") from None
    repeats = layout.check_repeats(values, lambda point: where(int(example[point])))
    facts["warnings"] = (*facts.get("warnings", ()), *layout.warnings, *repeats)
    facts |= {geometry.axes[0].key: layout.first, geometry.axes[1].key: layout.second}
    return Scan.from_arrays(
        geometry.name,
        frequency_hz=frequencies,
        chi_deg=layout.chi_deg,
        values=layout.place(values),
        **facts,
    )
