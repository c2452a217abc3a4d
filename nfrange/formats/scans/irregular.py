"""Tells samples that lie on no grid from a grid with a slip in it, and makes their scan."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from nfrange.data.given import checked_box
from nfrange.data.grid import CHI_SLACK_DEG, GridHolesError, check_repeats, quarter_turns
from nfrange.data.limits import check_grid
from nfrange.data.notice import Code, Notice
from nfrange.data.points import Points
from nfrange.data.scan import Scan, geometry_named
from nfrange.data.steps import MAX_STRAY, IndexArray, Steps, Where, fit_steps, rough_step
from nfrange.errors import InputError
from nfrange.formats.options import ScanOptions, chosen_frequencies
from nfrange.formats.scans.samples import (
    BOX,
    Samples,
    build_grid,
    distinct_frequencies,
    distinct_within,
)
from nfrange.geometry import FREE, Geometry, ScanAxis
from nfrange.physics import BoolArray, ComplexArray, FloatArray, wavelength_m
from nfrange.units import format_frequency, format_position

# So many positions that differ from all the rest are slips. More are how the scan was made.
_FEW = 4
# Among fewer than this, the two cannot be told apart.
_MANY = 4 * _FEW
# In wavelengths: what MAX_STRAY allows on a grid of λ/2, here along the normal.
_LEVEL = MAX_STRAY / 2
_BOX_REMEDY = ". If they were left out on purpose, give the antenna's box with --aut-size"


def build_scan(source: object, samples: Samples, options: ScanOptions) -> Scan:
    """Makes a grid of the samples if they lie on one, and otherwise a scan at their own poses."""
    if samples.points is not None:
        return _at_poses(source, samples, samples.points, options)
    geometry = geometry_named(samples.facts["geometry"])
    causes = _surface_causes(samples)
    steps: list[Steps] = []
    for positions, axis in zip((samples.first, samples.second), geometry.axes, strict=True):
        try:
            steps.append(fit_steps(positions, axis, samples.where))
        except InputError:
            if np.ptp(positions) < 1e-9:
                raise
            causes.append(f"{axis.name} is not in even steps")
    if not causes:
        try:
            return build_grid(source, samples, *steps)
        except GridHolesError as error:
            if _is_uneven(*steps):
                causes.append("the positions are not in even steps")
            elif samples.facts.get("aut_size_m") is not None:
                causes.append("some points of the grid are left out")
            else:
                _refuse_slips(samples, geometry)
                raise InputError(f"{error}{_BOX_REMEDY}") from None
    _refuse_slips(samples, geometry)
    poses = geometry.poses_at(samples.first, samples.second, samples.distances_m)
    notice = Notice(
        Code.OFF_GRID,
        f"The scan is no regular grid: {'; '.join(causes)}. Each sample is used where the "
        "file puts it, and the far field is fitted to them",
    )
    facts = {**samples.facts, "warnings": (*samples.facts.get("warnings", ()), notice)}
    points = Points.on(poses, samples.chi_deg)
    return _at_poses(source, replace(samples, facts=facts), points, options)


def _surface_causes(samples: Samples) -> list[str]:
    causes = []
    if _is_turned(samples.chi_deg).any():
        causes.append("chi is not only 0 and 90 deg")
    if (distance_m := samples.distance_m) is not None:
        stray_m = np.abs(distance_m - np.median(distance_m)).max()
        if stray_m > _LEVEL * wavelength_m(max(samples.frequency_hz.max(), 1.0)):
            ends = (format_position(end, "m") for end in (distance_m.min(), distance_m.max()))
            causes.append(f"the distance runs from {' to '.join(ends)}")
    return causes


def _is_turned(chi_deg: FloatArray) -> BoolArray:
    return np.asarray(np.abs(np.abs(chi_deg - 45) - 45) > CHI_SLACK_DEG)


def _is_uneven(first: Steps, second: Steps) -> bool:
    """Tells whether the even step that was found is only the one that positions are rounded to."""
    lines = [np.unique(steps.index) for steps in (first, second)]
    filled = len(np.unique(first.index * second.count + second.index))
    gaps = sum(np.count_nonzero(np.diff(indices) > 1) for indices in lines)
    is_mesh = filled == len(lines[0]) * len(lines[1])
    return bool(gaps > 1 if is_mesh else 3 * filled < first.count * second.count)


def _refuse_slips(samples: Samples, geometry: Geometry) -> None:
    """Refuses the few positions that leave a mesh, a distance or the rotations that others keep."""
    columns = [samples.first, samples.second, samples.chi_deg]
    if samples.distance_m is not None:
        columns.append(samples.distance_m)
    example = _distinct_rows(columns)[0]
    if len(example) < _MANY:
        quarter_turns(samples.chi_deg, samples.where)
        for positions, axis in zip(columns, geometry.axes, strict=False):
            fit_steps(positions, axis, samples.where)
        return
    first, second, chi_deg, *distances = (column[example] for column in columns)

    def refuse(point: int, fault: str) -> NoReturn:
        raise InputError(f"{samples.where(int(example[point]))}: {fault}. Correct or delete it")

    if 0 < (turned := _is_turned(chi_deg)).sum() <= _FEW:
        point = int(np.argmax(turned))
        refuse(point, f"chi = {chi_deg[point]:g} deg, where the other rows have 0 or 90 deg")
    for distance_m in distances:
        stray_m = np.abs(distance_m - (usual_m := float(np.median(distance_m))))
        level_m = _LEVEL * wavelength_m(max(samples.frequency_hz.max(), 1.0))
        if stray_m.max() > max(level_m, 5 * np.sort(stray_m)[-_FEW - 1]):
            point = int(np.argmax(stray_m))
            refuse(
                point,
                f"the distance is {format_position(distance_m[point], 'm')}, where the other rows "
                f"have about {format_position(usual_m, 'm')}",
            )
    lines = [_lines(*pair) for pair in zip((first, second), geometry.axes, strict=True)]
    lone = (lines[0] < 0) | (lines[1] < 0)
    if not 0 < lone.sum() <= _FEW:
        return
    kept = ~lone & ~_at_pole(first, geometry.axes[0])
    filled = len(_distinct_rows([line[kept] for line in lines])[0])
    if math.prod(len(np.unique(line[kept])) for line in lines) - filled <= lone.sum():
        point = int(np.argmax(lone))
        along = int(lines[0][point] >= 0)
        axis, position = geometry.axes[along], (first, second)[along][point]
        refuse(
            point,
            f"{axis.name} = {format_position(position, axis.unit)} is off the regular grid that "
            "the other rows lie on",
        )


def _at_pole(positions: FloatArray, axis: ScanAxis) -> BoolArray:
    return np.asarray((np.abs((positions + 90) % 180 - 90) < 0.1) & (axis.kind == "polar"))


def _lines(positions: FloatArray, axis: ScanAxis) -> IndexArray:
    """Gives the line of a mesh that each position is on, or −1 if it is clear of every line."""
    step = rough_step(*np.unique(positions, return_counts=True))
    middles, line = distinct_within(positions, MAX_STRAY * step)
    counts = np.bincount(line)
    is_full = counts > min(_FEW, counts.max() / 3)
    full = middles[is_full]
    above = np.searchsorted(full, positions)
    sides = full[np.clip([above - 1, above], 0, len(full) - 1)]
    nearest = sides[np.argmin(np.abs(sides - positions), axis=0), np.arange(len(positions))]
    stray = np.abs(positions - nearest)
    slack = max(MAX_STRAY * step, 3 * stray[is_full[line]].max())
    is_next_line = np.abs(stray - step) <= MAX_STRAY * step
    is_lone = (stray > slack) & ~is_next_line & ~_at_pole(positions, axis)
    return np.where(is_lone, -1, np.searchsorted(full, nearest))


def _distinct_rows(columns: Sequence[FloatArray | IndexArray]) -> tuple[IndexArray, IndexArray]:
    """Gives the first row of each kind, in the file's order, and which of them each row equals."""
    order = np.lexsort(columns)
    is_new = np.arange(len(order)) == 0
    for column in columns:
        is_new[1:] |= np.diff(column[order]) != 0
    first_of = np.empty(len(order), np.intp)
    first_of[order] = order[is_new][np.cumsum(is_new) - 1]
    return np.unique(first_of, return_inverse=True)


def _at_poses(source: object, samples: Samples, points: Points, options: ScanOptions) -> Scan:
    """`points` has the pose of each sample, so one pose comes once for each frequency."""
    frequencies, values, example, notices = _by_pose(source, samples, points, options)
    facts = dict(samples.facts)
    facts["warnings"] = (*facts.get("warnings", ()), *notices)
    points, name = points[example], facts.pop("geometry")
    _refuse_strays(points, lambda point: samples.where(int(example[point])))
    if samples.points is not None:
        _check_facing(source, points, facts)
    if name != FREE.name:
        return _about_surface(source, geometry_named(name), frequencies, points, values, facts)
    for key in ("distance_m", "aut_height_m", "aperture_m", "cylinder_radius_m"):
        facts.pop(key, None)
    scan = Scan.from_poses(
        frequency_hz=frequencies,
        position_m=points.position_m,
        look=points.look,
        pol=points.pol,
        values=values,
        **facts,
    )
    return scan.at_points(points, scan.values)


def _by_pose(
    source: object, samples: Samples, points: Points, options: ScanOptions
) -> tuple[FloatArray, ComplexArray, IndexArray, tuple[Notice, ...]]:
    """Gives the frequencies, values[frequency, pose], a sample at each pose, and any notices."""
    columns = [*points.position_m.T, *points.look.T, *points.pol.T, points.is_check.astype(np.intp)]
    example, pose = _distinct_rows(columns)
    frequencies, frequency = distinct_frequencies(source, samples.frequency_hz, len(example))
    used = np.arange(len(pose))
    if options.frequency_hz is not None:
        wanted = chosen_frequencies(source, frequencies, options.frequency_hz)
        used = used[np.isin(frequency, wanted)]
        frequencies, frequency = frequencies[wanted], np.searchsorted(wanted, frequency[used])
        example, pose = _distinct_rows([pose[used]])
        example = used[example]
    check_grid(source, len(frequencies), len(example))
    _, row, cell = np.unique(
        frequency * len(example) + pose, return_index=True, return_inverse=True
    )
    if len(row) < len(frequencies) * len(example):
        rarest = int(np.argmin(np.bincount(pose[row])))
        missing = np.setdiff1d(np.arange(len(frequencies)), frequency[pose == rarest])[0]
        raise InputError(
            f"{samples.where(int(example[rarest]))}: this pose of the probe has no row at "
            f"{format_frequency(frequencies[missing])}. Correct it, or copy the file again if it "
            "was cut off. If each frequency has poses of its own, read one with --frequency"
        )
    spare = np.flatnonzero(row[cell] != np.arange(len(cell)))
    repeats = used[spare], used[row[cell[spare]]], np.zeros(len(spare), bool)
    notices = check_repeats(samples.values[None], repeats, samples.where)
    return frequencies, samples.values[used[row]].reshape(len(frequencies), -1), example, notices


def _refuse_strays(points: Points, where: Where) -> None:
    """Refuses a position far beyond all the rest."""
    reach_m = np.linalg.norm(points.position_m - np.median(points.position_m, axis=0), axis=1)
    if len(points) >= _MANY and reach_m.max() > 3 * (usual_m := np.sort(reach_m)[-_FEW - 1]):
        raise InputError(
            f"{where(int(np.argmax(reach_m)))}: this position is "
            f"{format_position(reach_m.max(), 'm')} from the middle of the scan, and the others "
            f"are within about {format_position(usual_m, 'm')}. Correct or delete it"
        )


def _check_facing(source: object, points: Points, facts: dict[str, Any]) -> None:
    box = checked_box(*map(facts.get, BOX))
    outward = points.position_m - (box.centre_m if box else np.zeros(3))
    if (away := np.sum(outward * points.look, axis=1) > 0).mean() > 0.5:
        raise InputError(
            f"{source}: the probe looks away from the antenna at {away.mean():.0%} of its poses. "
            "Give positions in the antenna's frame, with look towards the antenna. A quaternion "
            "turns the probe's frame, whose z is its boresight, into the antenna's"
        )


def _about_surface(
    source: object,
    geometry: Geometry,
    frequency_hz: FloatArray,
    points: Points,
    values: ComplexArray,
    facts: dict[str, Any],
) -> Scan:
    *along, distance_m = geometry.coordinates(points.position_m)
    # The smallest grid checks the facts as any other would.
    least: dict[str, Any] = {
        axis.key: [0.0, 1.0 if axis.kind == "linear" else 180.0] for axis in geometry.axes
    }
    zeros = np.zeros((len(frequency_hz), 2, 2, 2))
    scan = Scan.from_arrays(
        geometry.name, frequency_hz=frequency_hz, values=zeros, **least, **facts
    )
    limits = geometry.step_limits(scan.antenna, float(frequency_hz[-1]))
    counts = [
        2 * math.ceil(180 / limit)
        if axis.kind == "turn"
        else math.ceil(np.ptp(at) / limit - 1e-9) + 1
        for axis, at, limit in zip(geometry.axes, along, limits, strict=True)
    ]
    check_grid(source, 1, *counts)
    axes = {}
    for axis, at, count in zip(geometry.axes, along, counts, strict=True):
        if np.ptp(at) < 1e-9:
            raise InputError(
                f"{source}: {axis.name} is {format_position(at[0], axis.unit)} at every point, and "
                "a scan needs at least two values of each axis. Check the geometry and the columns"
            )
        low, high = (0.0, 360.0) if axis.kind == "turn" else np.round([at.min(), at.max()], 9)
        axes[axis.key] = np.linspace(low, high, count, endpoint=axis.kind != "turn")
    poses = geometry.poses_at(along[0], along[1], distance_m)
    chi_deg = np.degrees(np.arctan2(*(np.sum(points.pol * t, axis=1) for t in (poses.v, poses.u))))
    # At a pole the tangents turn with a φ that the position does not tell.
    chi_deg = chi_deg[~_at_pole(along[0], geometry.axes[0])]
    rotations = np.unique(np.rint(chi_deg) % 180)
    chi_deg = rotations if 0 < len(rotations) <= 2 else np.array([0.0, 90.0])
    return replace(scan, axes=axes, chi_deg=chi_deg).at_points(points, values)
