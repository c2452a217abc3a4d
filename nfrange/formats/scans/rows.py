"""From the named columns of a file to its samples."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.points import Points
from nfrange.errors import InputError
from nfrange.formats.options import Lack, ScanOptions, number_list
from nfrange.formats.patterns.resampling import unit_vectors
from nfrange.formats.scans.field import Field, from_field, is_on_surfaces
from nfrange.formats.scans.poses import (
    check_no_numbered_quaternion,
    component_prefixes,
    field_prefixes,
    has_orientation,
    read_orientation,
    read_position_m,
    with_quarter_turn,
)
from nfrange.formats.scans.samples import NOTABLE_OFFSET, Samples, geometry_or_free, settle_facts
from nfrange.formats.scans.stepped import add_positions
from nfrange.formats.text.columns import Quantities
from nfrange.geometry import FREE, GEOMETRIES, Geometry
from nfrange.physics import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

# In wavelengths: how far from the stated distance a column may put the probe.
_GREATEST_OFFSET = 0.1


def from_quantities(
    source: object,
    quantities: Quantities,
    stated: Mapping[str, Any],
    options: ScanOptions,
    by_frequency: tuple[FloatArray, ComplexArray] | None = None,
    shape: tuple[int, ...] = (-1,),
) -> Samples:
    """Samples from named columns.

    `by_frequency` holds frequencies and values[frequency, row]. Arrays give their `shape`.
    """
    has_chi = "chi" in quantities or options.chi_deg is not None
    if not has_chi:
        check_no_numbered_quaternion(quantities)
    is_posed = has_orientation(quantities) and not has_chi
    if is_posed and options.geometry is None:
        stated = {"geometry": FREE.name, **stated}
    if not (by_frequency or has_chi or is_posed or quantities.has_signal("")):
        if field := _cartesian_field(quantities, stated, options):
            warnings = (*stated.get("warnings", ()), *quantities.notices)
            return from_field(source, field, {**stated, "warnings": warnings}, options)
        _add_spherical_components(quantities)
        stated = {**_implied(quantities, stated, options), **stated}
    facts, problems = settle_facts(source, stated, options)
    quantities.problems[:0] = problems
    geometry = geometry_or_free(facts["geometry"]) if "geometry" in facts else None
    is_posed = is_posed or geometry is FREE
    prefixes = (
        ("",) if by_frequency else component_prefixes(quantities, geometry, is_posed=is_posed)
    )

    notes: list[Notice] = []
    if not any(name in quantities for name in ("x", "y", "z", "theta", "phi")) and not is_posed:
        signal = by_frequency[1][0] if by_frequency else quantities.signal(prefixes[0])
        notes += add_positions(source, quantities, geometry, options, signal, shape)
    elif options.step is not None or options.points is not None:
        quantities.problems.append(f"{source} has positions. Leave out --step and --points")
    is_placed = is_posed or any(name in quantities for name in ("x", "y", "z", "theta", "phi"))
    axes, distances = _positions(quantities, geometry if is_placed else None)
    orientation = read_orientation(quantities) if is_posed else None
    if geometry and geometry.axes and not has_chi and len(prefixes) == 1:  # as Ey alone
        chi_deg = dict(zip(field_prefixes(geometry), (0.0, 90.0), strict=True)).get(prefixes[0])
        options = replace(options, chi_deg=chi_deg)
    chi = _chi_deg(source, quantities, options, is_posed=is_posed, is_pair=len(prefixes) == 2)
    frequency, signals = _signals(quantities, options, prefixes, by_frequency)

    where, rows = quantities.where, signals.shape[-1]
    notes += quantities.notices
    distance_m = None
    for name, column_m in distances.items():
        distance_m, found = _distance_m(quantities, name, column_m, facts, options, frequency.max())
        if is_posed and not options.centre:  # A pose is in the antenna's frame as it stands.
            distance_m, found = column_m, []
        notes += found
    if has_orientation(quantities) and not is_posed:
        unused = "The probe's orientation is taken from chi, and not from the other columns"
        notes.append(Notice(Code.FILE_ASSUMPTION, unused))
    facts["warnings"] = (*facts.get("warnings", ()), *notes)

    points = None
    if orientation is not None and geometry is not None:
        if geometry is FREE:
            position_m = np.stack(axes, axis=-1)
        else:
            normal = facts["distance_m"] if distance_m is None else distance_m
            position_m = geometry.poses_at(axes[0], axes[1], normal).origin_m
        points = Points.checked(position_m, *orientation, where)
        if "is_check" in quantities:
            points = replace(points, is_check=quantities.plain("is_check") != 0)
        points = with_quarter_turn(points) if len(prefixes) == 2 else points
        points = points[np.arange(signals.size) % len(points)]

    def spread(array: Any) -> FloatArray:
        return np.broadcast_to(np.asarray(array, np.float64), signals.shape).ravel()

    return Samples(
        frequency_hz=spread(frequency),
        chi_deg=spread(chi),
        first=spread(axes[0]),
        second=spread(axes[1]),
        distance_m=None if distance_m is None else spread(distance_m),
        points=points,
        values=signals.ravel(),
        where=lambda sample: where(sample % rows),
        facts=facts,
    )


def _cartesian_field(
    quantities: Quantities, stated: Mapping[str, Any], options: ScanOptions
) -> Field | None:
    """A simulator's export: x, y, z, and the field along those. None for any other table."""
    letter = next((e for e in "eh" if any(quantities.has_signal(f"{e}{a}_") for a in "xyz")), None)
    is_placed = all(name in quantities for name in "xyz") and options.step is None
    if not letter or not is_placed or quantities.has_signal("ref_"):
        return None
    position_m = read_position_m(quantities).T
    is_told = options.geometry or "geometry" in stated
    if is_told and ("distance_m" in stated or not is_on_surfaces(position_m)):
        return None  # A measured table, whose positions stray.
    parts = [
        quantities.signal(p) if quantities.has_signal(p) else None
        for p in (f"{letter}{a}_" for a in "xyz")
    ]
    absent = np.full(position_m.shape[1], np.nan)
    frequency = quantities.measure("frequency") if "frequency" in quantities else absent
    quantities.check()
    return Field(
        frequency_hz=frequency,
        position_m=position_m,
        vector=np.array([absent + 0j if part is None else part for part in parts]),
        where=quantities.where,
        is_magnetic=letter == "h",
    )


def _add_spherical_components(quantities: Quantities) -> None:
    """Adds E_θ and E_φ to a table that has Ex, Ey and Ez over θ and φ."""
    prefixes = ("ex_", "ey_", "ez_")
    is_cartesian = all(map(quantities.has_signal, prefixes)) and not quantities.has_signal(
        "etheta_"
    )
    if not (is_cartesian and "theta" in quantities and "phi" in quantities):
        return
    vector = [quantities.signal(prefix) for prefix in prefixes]
    tangents = unit_vectors(quantities.measure("theta"), quantities.measure("phi"))[1:]
    quantities.check()
    for name, part in zip(("etheta", "ephi"), (tangents * vector).sum(axis=1), strict=True):
        quantities.add(f"{name}_re", "lin", part.real)
        quantities.add(f"{name}_im", "lin", part.imag)


def _implied(
    quantities: Quantities, stated: Mapping[str, Any], options: ScanOptions
) -> dict[str, Any]:
    """The geometry that the names of a field's components show, and the distance in its column."""
    fitting = [
        geometry
        for geometry in GEOMETRIES.values()
        if any(map(quantities.has_signal, field_prefixes(geometry)))
        and all(axis.name in quantities for axis in geometry.axes)
    ] or [
        geometry
        for geometry in GEOMETRIES.values()
        if all(map(quantities.has_signal, field_prefixes(geometry)))
    ]
    if options.geometry or len(fitting) != 1:
        return {}
    facts: dict[str, Any] = {"geometry": fitting[0].name}
    for name in fitting[0].distance_names:
        if name in quantities and options.distance_m is None and "distance_m" not in stated:
            middle_m = float(np.median(quantities.measure(name)))
            facts |= {"distance_m": middle_m} if middle_m > 0 else {}
    return facts


def _positions(
    quantities: Quantities, geometry: Geometry | None
) -> tuple[Sequence[FloatArray], dict[str, FloatArray]]:
    """Gives the geometry's two axes, or x, y and z if it has none; and any columns of distance."""
    if geometry is None:
        return [], {}
    if geometry is FREE:
        return list(read_position_m(quantities).T), {}
    missing = [axis.name for axis in geometry.axes if axis.name not in quantities]
    if missing and all(name in quantities for name in "xyz"):
        *axes, distance_m = geometry.coordinates(read_position_m(quantities))
        return axes, {"distance": distance_m}
    axes = [quantities.measure(axis.name) for axis in geometry.axes if axis.name in quantities]
    if missing:
        quantities.lack(" and ".join(missing))
    normals = (name for name in geometry.distance_names if name in quantities)
    return axes, {name: quantities.measure(name) for name in normals}


def _chi_deg(
    source: object, quantities: Quantities, options: ScanOptions, *, is_posed: bool, is_pair: bool
) -> FloatArray | float | None:
    """Gives the probe's rotation, which broadcasts to [component, row]."""
    chi: FloatArray | float | None = options.chi_deg
    if "chi" in quantities:
        if chi is not None:
            quantities.problems.append(f"{source} has a chi column. Leave out --chi and --chi90")
        chi = quantities.measure("chi")
    if chi is not None and (is_posed or is_pair):
        has = "the probe's whole orientation" if is_posed else "both components"
        quantities.problems.append(
            f"{source}: each row gives {has}, so chi does not apply. Leave out --chi and --chi90, "
            "or skip the column with --columns"
        )
    if is_posed or is_pair:
        return np.array([[0.0], [90.0]]) if is_pair else 0.0
    if chi is None:
        quantities.lack(
            "chi, the probe's rotation,", "Give --chi 0 or --chi 90, or --chi90 FILE", "chi_deg"
        )
    return chi


def _signals(
    quantities: Quantities,
    options: ScanOptions,
    prefixes: Sequence[str],
    by_frequency: tuple[FloatArray, ComplexArray] | None,
) -> tuple[FloatArray, ComplexArray]:
    """Gives values[frequency or component, row], and frequencies that broadcast to them."""
    frequency = np.empty(0)
    if by_frequency:
        frequency, parts = by_frequency[0][:, None], list(by_frequency[1])
    else:
        parts = [quantities.signal(prefix) for prefix in prefixes]
        if "frequency" in quantities:
            frequency = quantities.measure("frequency")
        elif options.frequency_hz is not None and np.size(options.frequency_hz) == 1:
            frequency = number_list("frequency_hz", options.frequency_hz)
        elif "frequency_hz" not in {getattr(p, "keyword", "") for p in quantities.problems}:
            remedy = 'Give one, as in --frequency "10 GHz"'
            quantities.lack("the frequency", remedy, "frequency_hz")
    reference = quantities.signal("ref_") if quantities.has_signal("ref_") else None
    quantities.check()
    values = np.stack(parts) if len(parts) > 1 else parts[0][None]
    if reference is None:
        return frequency, values
    if not (np.abs(reference) > 1e-60).all():
        row = int(np.argmin(np.abs(reference)))
        raise InputError(f"{quantities.where(row)}: the reference is zero. Measure it again")
    return frequency, values / reference


def _distance_m(
    quantities: Quantities,
    name: str,
    column_m: FloatArray,
    facts: Mapping[str, Any],
    options: ScanOptions,
    highest_hz: float,
) -> tuple[FloatArray, list[Notice]]:
    """Gives the probe's distance from a column, whose range must hold the stated distance."""
    if not isinstance(facts["distance_m"], Real):
        raise InputError(f"distance_m is {facts['distance_m']}. Give one length above zero")
    stated_m, per_m = float(facts["distance_m"]), highest_hz / SPEED_OF_LIGHT_M_S
    if not column_m.any():  # A simulator's plane in coordinates of its own.
        return column_m + stated_m, []
    low_m, middle_m, high_m = np.percentile(column_m, [5, 50, 95])
    beyond = max(low_m - stated_m, stated_m - high_m) * per_m
    cause = (
        f"{quantities.header}: the column {name} is {middle_m:g} m, but the distance is given as "
        f"{stated_m:g} m"
    )
    if beyond > _GREATEST_OFFSET and options.distance_m is None and not options.centre:
        raise InputError(Lack("distance_m", f"{cause}. Say which is right with --distance", 0))
    notes = []
    if beyond > NOTABLE_OFFSET:
        column_m = column_m + stated_m - middle_m
        if not options.centre:
            notes.append(Notice(Code.OFF_GRID, f"{cause}. The given distance is used"))
    return column_m, notes
