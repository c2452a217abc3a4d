"""Far fields on other grids than θ and φ, and their interpolation onto that one.

What is interpolated is the field's x, y and z components, which are smooth at every pole.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.formats.options import PatternOptions, number_list
from nfrange.formats.patterns.directions import make_pattern
from nfrange.formats.patterns.physical import unphysical
from nfrange.physics import BoolArray, ComplexArray, FloatArray

_LEAST_POINTS = 6
_WRAPPED = 10
"""Samples that are repeated beyond each end of a whole turn, so that the spline has no end."""

_RIM_MARGIN = 3
"""Beside missing samples, and at the horizon of a uv grid, the field is not smooth in the grid's
coordinates, and two splines err alike. There the error is this times the gap to a straight line."""

Place = tuple[FloatArray, FloatArray]


def unit_vectors(theta_deg: FloatArray, phi_deg: FloatArray) -> FloatArray:
    """r̂, θ̂ and φ̂, each [xyz, ...]. They run on through the poles."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    sin, cos, along, across = np.sin(theta), np.cos(theta), np.cos(phi), np.sin(phi)
    radial, polar = [sin * along, sin * across, cos], [cos * along, cos * across, -sin]
    return np.array([radial, polar, [-across, along, 0 * phi]])


def angles_deg(direction: FloatArray) -> Place:
    x, y, z = direction
    return np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x))


@dataclass(frozen=True, eq=False)
class Chart:
    """A grid's two coordinates, as a map of the directions."""

    name: str
    direction: Callable[[FloatArray, FloatArray], FloatArray]
    """[xyz, ...], which is NaN where the coordinates stand for none."""

    places: Callable[[FloatArray], list[Place]]
    """The coordinates that a direction may have, whole turns aside."""

    frame: FloatArray | None = None
    """For a latitude and a longitude: the axes x', y', z' about which they are 90° − θ' and φ'."""

    is_angular: bool = True

    def tangents(self, latitude_deg: FloatArray, longitude_deg: FloatArray) -> FloatArray:
        """θ̂' and φ̂', each [xyz, latitude, longitude]. The first is against rising latitude."""
        own = unit_vectors(90 - latitude_deg[:, None], longitude_deg)[1:]
        return np.array([np.tensordot(np.asarray(self.frame).T, one, 1) for one in own])


def _globe(name: str, axes: list[list[int]]) -> Chart:
    frame = np.array(axes, np.float64)

    def direction(latitude: FloatArray, longitude: FloatArray) -> FloatArray:
        return np.tensordot(frame.T, unit_vectors(90 - latitude, longitude)[0], 1)

    def places(direction: FloatArray) -> list[Place]:
        theta, phi = angles_deg(np.tensordot(frame, direction, 1))
        return [(90 - theta, phi), (90 + theta, phi + 180)]

    return Chart(name, direction, places, frame)


def about_y(sign: int = 1) -> Chart:
    """By elevation and azimuth: (± sin az cos el, sin el, cos az cos el)."""
    return _globe("an azimuth and elevation grid", [[0, 0, 1], [sign, 0, 0], [0, 1, 0]])


def about_x(sign: int = 1) -> Chart:
    """By azimuth and elevation: (± sin az, cos az sin el, cos az cos el)."""
    return _globe("an elevation and azimuth grid", [[0, 0, 1], [0, 1, 0], [sign, 0, 0]])


def _true_view_places(direction: FloatArray) -> list[Place]:
    theta, phi = angles_deg(direction)
    return [(-theta * np.cos(np.radians(phi)), theta * np.sin(np.radians(phi)))]


TRUE_VIEW = Chart(
    "a true-view grid",
    lambda x, y: unit_vectors(np.hypot(x, y), np.degrees(np.arctan2(y, 0.0 - x)))[0],
    _true_view_places,
)
"""By −θ cos φ and θ sin φ."""

UV = Chart(
    "a uv grid",
    lambda u, v: np.array(np.broadcast_arrays(u, v, np.sqrt(1 + 1e-12 - u**2 - v**2))),
    lambda direction: [(np.where(direction[2] > -1e-9, direction[0], 9.0), direction[1])],
    is_angular=False,
)


def from_globe(path: Path, chart: Chart, own: Pattern, options: PatternOptions) -> Pattern:
    """From a pattern whose θ, φ and components are those about the chart's own axes."""
    latitude, longitude = 90 - own.theta_deg, own.phi_deg
    polar, azimuthal = chart.tangents(latitude, longitude)
    vectors = own.e_theta[:, None] * polar + own.e_phi[:, None] * azimuthal
    return resampled(path, chart, (latitude, longitude), vectors, own.valid, options, own)


def resampled(
    path: Path,
    chart: Chart,
    axes: Place,
    vectors: ComplexArray,
    present: BoolArray,
    options: PatternOptions,
    like: Pattern | None = None,
) -> Pattern:
    """From `vectors[frequency, xyz, first, second]`, with the other facts of the pattern `like`.

    Directions that the grid does not reach are zero, and not valid. The error is estimated as the
    greatest difference from an interpolation of lower order.
    """
    from scipy.interpolate import RegularGridInterpolator

    if min(len(np.unique(axis)) for axis in axes) < _LEAST_POINTS:
        raise InputError(
            f"{path}: {chart.name} needs at least {_LEAST_POINTS} distinct points each way to be "
            "interpolated. Export more of it, or export cuts in theta and phi"
        )
    rows, columns = np.argsort(axes[0]), np.argsort(axes[1])
    axes = axes[0][rows], axes[1][columns]
    vectors, present = vectors[..., rows, :][..., columns], present[:, rows][..., columns]
    directions = chart.direction(axes[0][:, None], axes[1])
    present = present & np.isfinite(directions).all(axis=0)
    if not present.any(axis=(1, 2)).all():
        raise InputError(f"{path}: no point of its grid is a direction. Export it again")
    theta, phi = _output_grid(chart, axes, directions[:, present.any(axis=0)], options)
    check_grid("The output grid", len(present), len(theta), len(phi))
    radial, *tangents = unit_vectors(theta[:, None], phi)

    doubts = _doubts(path, chart, axes, vectors, present)
    if chart.frame is not None and present.all():
        axes, vectors = _on_both_sides(axes, vectors)
        present = np.ones((len(vectors), *vectors.shape[2:]), bool)
    turns = [_steps_in_turn(axis) if chart.frame is not None else 0 for axis in axes]
    at, inside = _locate(chart, axes, turns, radial)
    fields = np.zeros((2, len(vectors), *inside.shape), complex)
    valid = np.repeat(inside[None], len(vectors), axis=0)
    error = 1e-10
    for index, (samples, known) in enumerate(zip(vectors, present, strict=True)):
        if not known.all():
            samples = _filled(samples, known)
            share = RegularGridInterpolator(axes, known * 1.0, bounds_error=False, fill_value=None)
            valid[index] &= share(at) > 1 - 1e-6
        points = at[valid[index]]
        best = _interpolated(axes, turns, samples, points, 5, 2)
        rough = _interpolated(axes, turns, samples, points, 5 if all(turns) else 3, 1)
        peak = np.linalg.norm(samples, axis=0).max() or 1.0
        gaps = np.linalg.norm(best - rough, axis=0)
        if (is_rim := _is_near_rim(chart, axes, known, points)).any():
            linear = _interpolated(axes, turns, samples, points[is_rim], 1, 1)
            gaps[is_rim] = _RIM_MARGIN * np.linalg.norm(best[:, is_rim] - linear, axis=0)
        error = max(error, gaps.max(initial=0) / peak)
        for part, tangent in zip(fields, tangents, strict=True):
            part[index][valid[index]] = (best * tangent[:, valid[index]]).sum(axis=0)
    error_db = 20 * math.log10(error)
    note = Notice(
        Code.RESAMPLED,
        f"{path.name} has {chart.name}, and was interpolated to theta and phi. The error of that "
        f"is estimated at {error_db:.0f} dB of the peak or less"
        + ". Export a finer grid, or one in theta and phi"
        * (error_db > -30),
        level_db=error_db,
    )
    new = make_pattern(np.full(len(vectors), np.nan), theta, phi, fields, valid)
    grid = {name: getattr(new, name) for name in ("theta_deg", "phi_deg", "e_theta", "e_phi")}
    like = like or new
    return replace(like, **grid, valid=new.valid, warnings=(*like.warnings, *doubts, note))


def _doubts(
    path: Path, chart: Chart, axes: Place, vectors: ComplexArray, present: BoolArray
) -> tuple[Notice, ...]:
    """Interpolation would hide what is not physical, so the file's own samples are checked."""
    if chart.frame is None:
        return ()
    tangents = chart.tangents(*axes)

    def by_frequency() -> Iterator[tuple[ComplexArray, BoolArray]]:
        for samples, known in zip(vectors, present, strict=True):
            yield (tangents * samples).sum(axis=1), known

    name = f"{path.name} (with theta and phi about its grid's own polar axis)"
    return unphysical(name, 90 - axes[0], axes[1], by_frequency())


def _output_grid(
    chart: Chart, axes: Place, directions: FloatArray, options: PatternOptions
) -> Place:
    """As asked for; or else over all that the file covers, as finely as it does."""
    covered = angles_deg(directions)[0]
    if chart.is_angular:
        finest = max(min(float(np.median(np.diff(axis))) for axis in axes), 1e-6)
        step = 180 / math.ceil(180 / finest - 1e-3)
        first = max(math.floor(covered.min() / step) - 1, 0)
        theta = step * np.arange(first, math.ceil(covered.max() / step - 1e-6) + 1)
        widest = max(math.sin(math.radians(min(covered.max(), 90))), 1e-9)
        count = 4 * math.ceil(90 / min(step / widest, max(step, 5)) - 1e-6)
    else:
        reach = min(math.hypot(*(np.abs(axis).max() for axis in axes)), 1)
        theta, count = np.linspace(0, math.degrees(math.asin(reach)), max(map(len, axes))), 360
    return (
        theta if options.theta_deg is None else number_list("theta_deg", options.theta_deg),
        np.linspace(0, 360, count, endpoint=False)
        if options.phi_deg is None
        else number_list("phi_deg", options.phi_deg),
    )


def _steps_in_turn(axis: FloatArray, *, closed: bool = True) -> int:
    """0 unless its steps are even and divide a turn; and, if `closed`, go all round."""
    step = (axis[-1] - axis[0]) / (len(axis) - 1)
    count = round(360 / step)
    even = count > 1 and np.abs(axis - axis[0] - np.arange(len(axis)) * 360 / count).max() < 2e-3
    return count if even and (count <= len(axis) or not closed) else 0


def _on_both_sides(axes: Place, vectors: ComplexArray) -> tuple[Place, ComplexArray]:
    """A whole sphere, with the latitude run on over both poles. Any other grid stays as it is."""
    rows, columns = (_steps_in_turn(axis, closed=False) for axis in axes)
    mirror = (180 - 2 * axes[0][0]) * rows / 360
    fits = 0 < rows * columns <= 2 * vectors[0, 0].size and columns % 2 == 0
    if not fits or abs(mirror - round(mirror)) > 1e-3:
        return axes, vectors
    i, j = np.indices(vectors.shape[2:])
    source = np.full((rows, columns), -1)
    source[(round(mirror) - i) % rows, (j + columns // 2) % columns] = i * len(axes[1]) + j
    source[i % rows, j % columns] = i * len(axes[1]) + j
    if source.min() < 0:
        return axes, vectors
    first, second = (a[0] + 360 / n * np.arange(n) for a, n in zip(axes, source.shape, strict=True))
    return (first, second), vectors.reshape(*vectors.shape[:2], -1)[..., source]


def _locate(
    chart: Chart, axes: Place, turns: list[int], radial: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Each direction's two coordinates, as [theta, phi, 2], and whether they are on the grid."""
    at, inside = np.zeros((*radial.shape[1:], 2)), np.zeros(radial.shape[1:], bool)
    for place in chart.places(radial)[::-1]:
        within, moved = np.ones_like(inside), []
        if chart.frame is not None:  # At the grid's own pole any longitude will do.
            place = place[0], np.where(np.abs(place[0] % 180 - 90) < 1e-7, axes[1][0], place[1])
        for value, axis, turn in zip(place, axes, turns, strict=True):
            offset = value - axis[0] + 1e-9
            offset = offset if chart.frame is None else offset % 360
            within &= (offset >= 0) & (offset <= (360 if turn else np.ptp(axis) + 2e-9))
            moved.append(axis[0] + offset - 1e-9)
        at[within] = np.stack(moved, axis=-1)[within]
        inside |= within
    return at, inside


def _is_near_rim(chart: Chart, axes: Place, known: BoolArray, at: FloatArray) -> BoolArray:
    """Which points lie within two steps of a missing sample, or of a uv grid's horizon."""
    from scipy.ndimage import binary_dilation

    cells = (np.searchsorted(axis, at[:, n]).clip(max=len(axis) - 1) for n, axis in enumerate(axes))
    is_rim = binary_dilation(~known, np.ones((5, 5), bool))[tuple(cells)]
    if not chart.is_angular:
        is_rim |= np.hypot(*at.T) > 1 - 2 * max(np.diff(axis).max() for axis in axes)
    return np.asarray(is_rim)


def _filled(samples: ComplexArray, known: BoolArray) -> ComplexArray:
    """With each missing sample as its nearest neighbour, since a step to zero would ring."""
    from scipy.ndimage import distance_transform_edt

    nearest: Any = distance_transform_edt(~known, return_distances=False, return_indices=True)
    return samples[:, nearest[0], nearest[1]]


def _interpolated(
    axes: Place, turns: list[int], samples: ComplexArray, at: FloatArray, order: int, finer: int
) -> ComplexArray:
    """[xyz, point], by splines. A whole turn is first made `finer` by its Fourier series."""
    from scipy.interpolate import NdBSpline, make_interp_spline
    from scipy.signal import resample

    values: Any = np.moveaxis(samples, 0, -1)
    knots = []
    for axis, turn in zip(axes, turns, strict=True):
        if turn:
            index = np.arange(-_WRAPPED, finer * turn + _WRAPPED + 1)
            values = resample(values[:turn], finer * turn)[index % (finer * turn)]
            axis = axis[0] + 360 / (finer * turn) * index
        spline = make_interp_spline(axis, values, k=order)
        knots.append(spline.t)
        values = spline.c.swapaxes(0, 1)
    return np.asarray(NdBSpline(tuple(knots), values, order)(at).T)
