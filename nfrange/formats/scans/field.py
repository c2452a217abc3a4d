"""A field's components at points, as the scan that an ideal dipole would make of it.

Simulators list x, y and z components whatever the surface, so the surface is found from the points.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.data.steps import IndexArray, Where, fit_steps
from nfrange.errors import InputError
from nfrange.formats.options import Lack, ScanOptions, number_list
from nfrange.formats.patterns.levels import IMPEDANCE_OHM
from nfrange.formats.patterns.resampling import angles_deg, unit_vectors
from nfrange.formats.scans.samples import Samples, distinct_within, settle_facts
from nfrange.geometry import GEOMETRIES
from nfrange.physics import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray
from nfrange.units import format_position

SIMULATED: Mapping[str, Any] = {"probe": "dipole", "simulated": True}
"""The facts of every simulator's field."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Field:
    """One entry a point and frequency in each array."""

    frequency_hz: FloatArray
    """NaN where the file states none."""

    position_m: FloatArray
    """[xyz, entry]."""

    vector: ComplexArray
    """[xyz, entry], NaN for a component that the file lacks."""

    where: Where
    is_magnetic: bool = False
    resolution_m: float = 0.0
    """To which the file rounds its positions, if that is coarse."""

    def taken(self, rows: IndexArray) -> "Field":
        return replace(
            self,
            frequency_hz=self.frequency_hz[rows],
            position_m=self.position_m[:, rows],
            vector=self.vector[:, rows],
            where=lambda entry: self.where(int(rows[entry])),
        )

    @property
    def slack_m(self) -> float:
        return max(self.resolution_m, 2e-5 * float(np.abs(self.position_m).max()), 1e-12)


@dataclass(frozen=True, eq=False)
class _Laid:
    """Each entry's two coordinates, and the probe's direction at each χ."""

    first: FloatArray
    second: FloatArray
    tangents: FloatArray
    """[chi, xyz, entry]. The first crossed with the second points away from the antenna."""


def _on_plane(field: Field) -> _Laid:
    x, y, _ = field.position_m
    return _Laid(x, y, np.eye(3)[:2, :, None])


def _evened(field: Field, angles: FloatArray, rows: IndexArray, axis: int) -> FloatArray:
    """Angles that were found from rounded positions, on their even steps if they have such."""
    try:
        scan_axis = GEOMETRIES["spherical"].axes[axis]
        steps = fit_steps(angles, scan_axis, lambda entry: field.where(int(rows[entry])))
    except InputError:
        return angles
    return steps.position(steps.index)


def _turn(field: Field, rows: IndexArray) -> FloatArray:
    """φ, from 0° up to a turn. What rounding puts just short of a turn belongs to its start."""
    x, y, _ = field.position_m[:, rows]
    slack_deg = np.degrees(2 * field.slack_m / np.hypot(x, y))
    return _evened(field, (np.degrees(np.arctan2(y, x)) + slack_deg) % 360 - slack_deg, rows, 1)


def _on_cylinder(field: Field) -> _Laid:
    rows = np.arange(field.position_m.shape[1])
    phi = _turn(field, rows)
    _, down, around = unit_vectors(np.array(90.0), phi)
    return _Laid(field.position_m[2], phi, np.array([around, -down]).round(15))


def _on_sphere(field: Field) -> _Laid:
    rows = np.arange(field.position_m.shape[1])
    theta = _evened(field, angles_deg(field.position_m)[0], rows, 0)
    off_axis = np.hypot(*field.position_m[:2]) > field.slack_m
    phi = np.zeros(len(rows))
    if off_axis.any():
        phi[off_axis] = _turn(field, rows[off_axis])
        phi[~off_axis] = phi[off_axis].min()  # A pole's position does not tell its φ.
    return _Laid(theta, phi, unit_vectors(theta, phi)[1:])


# By geometry: the coordinate that is constant on its surface, and how its samples lie.
_SURFACES: dict[str, tuple[str, Callable[[FloatArray], FloatArray], Callable[[Field], _Laid]]] = {
    "planar": ("z", lambda at: at[2], _on_plane),
    "spherical": ("the radius", lambda at: np.linalg.norm(at, axis=0), _on_sphere),
    "cylindrical": ("the distance from the z axis", lambda at: np.hypot(*at[:2]), _on_cylinder),
}


def is_on_surfaces(position_m: FloatArray) -> bool:
    """Whether points lie exactly on one surface, or on a few planes, as a simulator's do."""
    slack_m = 4e-5 * np.abs(position_m).max()
    normals = [*position_m[:2], *(normal(position_m) for _, normal, _ in _SURFACES.values())]
    is_volume = np.bincount(distinct_within(position_m[2], slack_m)[1]).min() >= 16
    return bool(is_volume or min(map(np.ptp, normals)) <= slack_m)


def from_field(
    source: object, field: Field, stated: Mapping[str, Any], options: ScanOptions
) -> Samples:
    """`stated` has the facts of `Samples` that the file gives besides its points."""
    notes = list(stated.get("warnings", ()))
    if len(field.frequency_hz) < 4:
        raise InputError(f"{source} has {len(field.frequency_hz)} point(s). Export a whole surface")
    given_m = options.distance_m or stated.get("distance_m")
    if "distance_m" in stated and options.distance_m is None:
        options = replace(options, distance_m=given_m)  # Another in the points then warns.
    stated = {key: fact for key, fact in stated.items() if key != "distance_m"}
    name, field = _one_surface(
        source, field, options.geometry or stated.get("geometry"), given_m, notes
    )
    _, normal, lay = _SURFACES[name]
    is_flat = lay is _on_plane
    is_conjugate = (options.time_convention or stated.get("time_convention")) == "-iwt"
    if is_flat and _travels_down(field, options, is_conjugate=is_conjugate):
        field = _facing_up(source, field, notes)
    facts = {**stated, "geometry": name, "warnings": tuple(notes)}
    own_m = float(f"{normal(field.position_m).mean():.9g}")
    if own_m > field.slack_m and not (given_m and abs(given_m - own_m) <= field.slack_m):
        facts = {"distance_m": own_m} | facts
    laid = lay(field)
    if not is_flat:
        field, laid = _each_place_once(field, laid)
    # A component that is missing does no harm where the probe has no part along it.
    parts = np.where(laid.tangents == 0, 0, laid.tangents * field.vector).sum(axis=1)
    return from_components(
        source,
        (field.frequency_hz, laid.first, laid.second),
        parts,
        field.where,
        facts,
        options,
        is_magnetic=field.is_magnetic,
    )


def from_components(
    source: object,
    places: tuple[FloatArray, FloatArray, FloatArray],
    parts: ComplexArray,
    where: Where,
    stated: Mapping[str, Any],
    options: ScanOptions,
    *,
    is_magnetic: bool = False,
) -> Samples:
    """From each entry's frequency and two coordinates, and the field along χ = 0° and 90°.

    A frequency that the file lacks is NaN, and so is a component.
    """
    if is_magnetic:  # A small loop responds to Z₀ H × n.
        parts = IMPEDANCE_OHM * np.array([parts[1], -parts[0]])
        stated = {**stated, "probe": "magnetic-dipole"}
    facts, problems = settle_facts(source, stated, options)
    if facts.get("geometry") != stated["geometry"]:
        problems.append(f"{source} holds a {stated['geometry']} scan. Leave out --geometry")
    frequency, first, second = places
    if np.isnan(frequency).any():
        if options.frequency_hz is None or np.size(options.frequency_hz) != 1:
            text = f'{source} does not state its frequency. Give one, as in --frequency "10 GHz"'
            problems.append(Lack("frequency_hz", text))
        else:
            frequency = np.full(len(first), number_list("frequency_hz", options.frequency_hz)[0])
    turns = np.flatnonzero(~np.isnan(parts).all(axis=1))
    if not turns.size:
        problems.append(f"{source} lacks a component along its surface. Export all three")
    if problems:
        raise InputError(*problems)
    count = len(first)
    return Samples(
        frequency_hz=np.tile(frequency, len(turns)),
        chi_deg=np.repeat(90.0 * turns, count),
        first=np.tile(first, len(turns)),
        second=np.tile(second, len(turns)),
        values=parts[turns].ravel(),
        where=lambda sample: where(sample % count),
        facts=facts,
    )


def from_sphere(
    source: object, grid: Pattern, stated: Mapping[str, Any], options: ScanOptions
) -> Samples:
    """From a near field that was read as a pattern is: E_θ and E_φ on a grid."""
    frequencies = block_frequencies(source, grid.frequency_hz, options)
    meshes = np.meshgrid(frequencies, grid.theta_deg, grid.phi_deg, indexing="ij")
    frequency, theta, phi = (mesh[grid.valid] for mesh in meshes)
    return from_components(
        source,
        (frequency, theta, phi),
        np.array([grid.e_theta[grid.valid], grid.e_phi[grid.valid]]),
        lambda entry: f"{source}, theta = {theta[entry]:g}, phi = {phi[entry]:g} deg",
        {**stated, "geometry": "spherical"},
        options,
    )


def block_frequencies(source: object, stated_hz: FloatArray, options: ScanOptions) -> FloatArray:
    """Those of a file's blocks. If it states none of several, the user gives one for each."""
    if len(stated_hz) == 1 or not np.isnan(stated_hz).any():
        return stated_hz
    if options.frequency_hz is None or np.size(options.frequency_hz) != len(stated_hz):
        text = (
            f"{source} has {len(stated_hz)} blocks and does not state their frequencies. Give one "
            "for each, as in --frequency 10GHz,11GHz"
        )
        raise InputError(Lack("frequency_hz", text, len(stated_hz)))
    return number_list("frequency_hz", options.frequency_hz)


def _one_surface(
    source: object, field: Field, geometry: str | None, distance_m: float | None, notes: list[str]
) -> tuple[str, Field]:
    """The geometry, and the points on it. Of a volume or a box, the distance chooses a part."""
    names = [geometry.lower()] if geometry else list(_SURFACES)
    if not set(names) <= _SURFACES.keys():
        raise InputError(f"{geometry!r} is not a geometry. Choose from {', '.join(_SURFACES)}")
    slack_m = 2 * field.slack_m
    for name in names:
        if np.ptp(_SURFACES[name][1](field.position_m)) <= slack_m:
            return name, field
    what, normal, lay = _SURFACES[names[0]]
    for axis in np.flatnonzero(np.ptp(field.position_m[:2], axis=1) <= slack_m)[:1]:
        if lay is _on_plane:
            order = np.roll(np.arange(3), -1 - axis)
            new = ", ".join("xyz"[index] for index in order)
            text = (
                f"The plane is one of constant {new[-1]}, so the file's {new} are taken as x, y, z"
            )
            notes.append(Notice(Code.FILE_ASSUMPTION, text))
            turned = replace(field, position_m=field.position_m[order], vector=field.vector[order])
            return names[0], turned
    for name in names if distance_m else ():
        what, normal, _ = _SURFACES[name]
        rows = np.flatnonzero(np.abs(normal(field.position_m) - (distance_m or 0)) <= slack_m)
        if len(rows) >= max(16, len(field.frequency_hz) ** 0.5):
            text = f"Of the file's points, the {len(rows):,} where {what} is the distance are taken"
            notes.append(Notice(Code.FILE_ASSUMPTION, text))
            return name, field.taken(rows)
    what, normal, _ = _SURFACES[names[0]]
    levels = distinct_within(normal(field.position_m), slack_m)[0]
    ends = levels if len(levels) < 7 else np.concatenate([levels[:2], levels[-3:]])
    shown = [format_position(level, "m") for level in ends]
    shown[2:2] = ["..."] * (len(levels) > len(ends))
    text = (
        f"{source}: its points are not on one plane, sphere about the origin or cylinder about z. "
        f"There are {len(levels):,} values of {what}: {', '.join(shown)}. Choose one with "
        "--distance, or export one surface"
    )
    raise InputError(text if distance_m else Lack("distance_m", text, 0))


def _travels_down(field: Field, options: ScanOptions, *, is_conjugate: bool) -> bool:
    """Whether a field on a plane clearly travels towards −z.

    It has no divergence, so a plane wave with time as exp(+jωt) has kz Ez = −(kx Ex + ky Ey).
    """
    frequency_hz = field.frequency_hz[0]
    if np.isnan(frequency_hz) and options.frequency_hz is not None:
        frequency_hz = number_list("frequency_hz", options.frequency_hz)[0]
    one = field.taken(np.flatnonzero(~(np.abs(field.frequency_hz - frequency_hz) > 0)))
    (x, i), (y, j) = (distinct_within(axis, field.slack_m) for axis in one.position_m[:2])
    is_grid = min(len(x), len(y)) >= 8 and len(x) * len(y) == len(i)
    if not (is_grid and frequency_hz > 0 and np.isfinite(one.vector).all()):
        return False
    grid = np.zeros((3, len(x), len(y)), complex)
    grid[:, i, j] = one.vector.conj() if is_conjugate else one.vector
    wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz
    steps = [np.ptp(axis) / (len(axis) - 1) / wavelength_m for axis in (x, y)]
    u, v = (-np.fft.fftfreq(n, step) for n, step in zip(grid.shape[1:], steps, strict=True))
    spectra = np.fft.fft2(grid * np.outer(np.hanning(len(x)), np.hanning(len(y))))
    w = np.sqrt(np.maximum(1 - u[:, None] ** 2 - v**2, 0))
    along, across = w * spectra[2], (u[:, None] * spectra[0] + v * spectra[1]) * (w > 0)
    agreement = np.vdot(along, across).real
    is_clear = agreement > 0.8 * np.linalg.norm(along) * np.linalg.norm(across)
    return bool(is_clear and max(steps) < 0.6 and np.linalg.norm(along) > 1e-3 * abs(spectra).max())


def _facing_up(source: object, field: Field, notes: list[str]) -> Field:
    """A plane below the origin is turned to lie above it. Of any other, the user is warned."""
    if field.position_m[2].mean() < -field.slack_m:
        text = "The field travels towards -z, so the frame is turned by 180 deg about x"
        notes.append(Notice(Code.FILE_ASSUMPTION, text))
        half_turn = np.array([[1.0], [-1.0], [-1.0]])
        return replace(
            field, position_m=field.position_m * half_turn, vector=field.vector * half_turn
        )
    text = (
        f"By its z component, the field in {source} travels towards -z, but the antenna is taken "
        "to lie on that side. Either the time convention is the other one (see "
        "--time-convention), or the plane lies behind the antenna. The pattern is then a mirror "
        "image of the true one"
    )
    notes.append(Notice(Code.FIELD_BACKWARDS, text))
    return field


def _each_place_once(field: Field, laid: _Laid) -> tuple[Field, _Laid]:
    """A pole, and the start of a turn, are listed again with other rounding."""
    places = np.nan_to_num(field.frequency_hz), laid.first.round(9), laid.second.round(9)
    _, rows, twin = np.unique(np.array(places), axis=1, return_index=True, return_inverse=True)
    gaps = np.nan_to_num(np.abs(field.vector - field.vector[:, rows[twin.ravel()]])).max(axis=0)
    if gaps.max() > 0.01 * np.nanmax(np.abs(field.vector)):
        return field, laid  # They are refused, each with its line, when the scan is built.
    kept = _Laid(laid.first[rows], laid.second[rows], laid.tangents[..., rows])
    return field.taken(rows), kept
