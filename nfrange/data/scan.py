"""A near-field scan: samples at poses of the probe, on a regular grid or not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from nfrange.data.given import (
    LARGEST_POSITION,
    as_given,
    checked_antenna,
    checked_array,
    checked_box,
    checked_distance,
    checked_frequencies,
    checked_length,
    checked_list,
    checked_numbers,
)
from nfrange.data.grid import lay_out_axes
from nfrange.data.indicated import Indicated
from nfrange.data.notice import Notice, as_notices
from nfrange.data.pattern import Pattern
from nfrange.data.points import Points
from nfrange.errors import InputError
from nfrange.geometry import FREE, GEOMETRIES, AntennaSize, Geometry, Surface
from nfrange.physics import ComplexArray, FloatArray
from nfrange.units import format_frequency


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """S21 between antenna and probe, or something proportional, with time as exp(+jωt).

    Make one with `from_arrays`, `from_poses` or `nfrange.read_scan`. A grid has this form:

    - `frequency_hz` ascends, and `chi_deg` is [0, 90], [0] or [90].
    - `axes` holds the geometry's two axes in order, each ascending in even steps. φ covers one turn
      without repeating its start, which lies in [0, step). θ lies in [0, 180].
    - `values` is [frequency, chi, first axis, second axis].

    A scan that is no grid has `values` [frequency, point], and its poses in `points`. If they lie
    about a surface, `axes` is the full grid of that surface. If the geometry is "free", `axes` is
    empty and `distance_m` is the median distance from the origin.
    """

    geometry: str
    frequency_hz: FloatArray
    chi_deg: FloatArray
    axes: Mapping[str, FloatArray]
    values: ComplexArray
    distance_m: float
    antenna: AntennaSize

    probe: str | Pattern | None = None
    """The probe that it was measured with: a built-in one's name, or its pattern."""

    position_error: Mapping[str, FloatArray] = field(default_factory=dict)
    """Measured less nominal position, [chi, first axis, second axis], by axis name, where known."""

    irregular: Points | None = None
    """The poses, if it is no grid."""

    indicated: Indicated = field(default_factory=Indicated)

    name: str = ""
    simulated: bool = False

    warnings: tuple[str, ...] = ()
    """What every result from this scan must say."""

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The `warnings`, each with its code."""
        return as_notices(self.warnings)

    @property
    def surface(self) -> Surface:
        first, second = self.axes.values() or (np.empty(0), np.empty(0))
        return Surface(first, second, self.distance_m, self.antenna)

    @property
    def rules(self) -> Geometry:
        """What its geometry knows: poses, sampling limits, open edges and the valid region."""
        return GEOMETRIES.get(self.geometry, FREE)

    @property
    def is_grid(self) -> bool:
        return self.irregular is None

    @property
    def points(self) -> Points:
        """The probe's pose at each of `samples`. A grid's are its nominal ones."""
        if self.irregular is not None:
            return self.irregular
        return Points.on(self.rules.poses(self.surface), self.chi_deg[:, None, None])

    @property
    def samples(self) -> ComplexArray:
        """The `values` as [frequency, point]."""
        return self.values.reshape(len(self.values), -1)

    def at_points(self, points: Points, samples: ComplexArray) -> "Scan":
        """Gives a scan about the same surface, with `samples` [frequency, point] at `points`.

        Example:
            >>> kept = scan.points.position_m[:, 0] < 0.2
            >>> part = scan.at_points(scan.points[kept], scan.samples[:, kept])
        """
        return replace(self, irregular=points, values=samples, position_error={})

    @classmethod
    def from_poses(
        cls,
        *,
        frequency_hz: ArrayLike,
        position_m: ArrayLike,
        look: ArrayLike,
        pol: ArrayLike,
        values: ArrayLike,
        aut_radius_m: float,
        aut_size_m: Sequence[float] | None = None,
        aut_centre_m: Sequence[float] | None = None,
        probe: str | Pattern | None = None,
        name: str = "",
        simulated: bool = False,
        warnings: Sequence[str] = (),
    ) -> "Scan":
        """Makes a checked scan from samples that were taken anywhere.

        Args:
            frequency_hz: One or more, in any order.
            position_m: The probe's origin in the antenna's frame, [point, 3].
            look: Its boresight, as unit vectors [point, 3].
            pol: Its main polarisation, likewise.
            values: S21, or something proportional: [frequency, point].
            aut_radius_m: Of the smallest sphere about the origin that holds the antenna.
            aut_size_m: Along x, y and z, of a box that holds it. Otherwise it may fill its sphere.
            aut_centre_m: Of that box. Default: the origin.
            probe, name, simulated, warnings: As for `from_arrays`.

        Example:
            >>> scan = nfrange.Scan.from_poses(
            ...     frequency_hz=[10e9], position_m=xyz, look=look, pol=pol, values=s21[None],
            ...     aut_radius_m=0.1, aut_size_m=(0.15, 0.1, 0.02),
            ... )
        """
        frequencies, order = checked_frequencies(frequency_hz)
        given = {"position_m": position_m, "look": look, "pol": pol}
        vectors = {key: checked_numbers(key, one, np.float64) for key, one in given.items()}
        samples = checked_numbers("values", values, np.complex128)
        count = max(len(np.atleast_1d(vectors["position_m"])), 1)
        for key, array in (vectors | {"values": samples}).items():
            shape = (len(frequencies), count) if key == "values" else (count, 3)
            if array.shape != shape:
                form = "[frequency, point]" if key == "values" else "[point, 3]"
                raise InputError(f"{key} has the shape {array.shape}. Give {form}, here {shape}")
            if not (
                sound := np.abs(array) < (np.inf if key == "values" else LARGEST_POSITION)
            ).all():
                place = np.argwhere(~sound)[0].tolist()
                raise InputError(f"{key}{place} is {array[*place]:g}. Correct it")
        points = Points.checked(
            vectors["position_m"], vectors["look"], vectors["pol"], "point {}".format
        )
        box = checked_box(aut_size_m, aut_centre_m)
        return cls(
            geometry=FREE.name,
            frequency_hz=frequencies[order],
            chi_deg=np.array([0.0] if points.has_one_polarisation else [0.0, 90.0]),
            axes={},
            values=samples[order],
            distance_m=float(np.median(np.linalg.norm(points.position_m, axis=1))),
            antenna=AntennaSize(radius_m=checked_length("aut_radius_m", aut_radius_m), box=box),
            probe=probe,
            irregular=points,
            name=name,
            simulated=simulated,
            warnings=tuple(dict.fromkeys(warnings)),
        )

    @classmethod
    def from_arrays(
        cls,
        geometry: str,
        *,
        frequency_hz: ArrayLike,
        values: ArrayLike,
        distance_m: float,
        aut_radius_m: float,
        x_m: ArrayLike | None = None,
        y_m: ArrayLike | None = None,
        z_m: ArrayLike | None = None,
        theta_deg: ArrayLike | None = None,
        phi_deg: ArrayLike | None = None,
        chi_deg: ArrayLike = (0.0, 90.0),
        aut_height_m: float | None = None,
        aperture_m: Sequence[float | None] | None = None,
        cylinder_radius_m: float | None = None,
        aut_size_m: Sequence[float] | None = None,
        aut_centre_m: Sequence[float] | None = None,
        probe: str | Pattern | None = None,
        position_error: Mapping[str, ArrayLike] | None = None,
        name: str = "",
        simulated: bool = False,
        warnings: Sequence[str] = (),
    ) -> "Scan":
        """Makes a checked scan from arrays. Values that are already in order are not copied.

        The axes and the frequencies may be in any order. φ may start anywhere and overlap itself,
        and θ may be signed.

        Args:
            geometry: "planar", "cylindrical" or "spherical".
            frequency_hz: One or more.
            values: S21, or something proportional: [frequency, chi, first axis, second axis].
            distance_m: Of the scan surface from the origin or, for a cylinder, from the z axis.
            aut_radius_m: Of the smallest sphere about the origin that holds the antenna.
            x_m, y_m: A plane's two axes.
            z_m, phi_deg: A cylinder's.
            theta_deg: With `phi_deg`, a sphere's.
            chi_deg: The probe's rotations: 0, 90 or both.
            aut_height_m: The antenna's height.
            aperture_m: Its width and height.
            cylinder_radius_m: Of the smallest cylinder about z that holds it.
            aut_size_m: Along x, y and z, of a box that holds it.
            aut_centre_m: Of that box. Default: the origin.
            probe: A built-in probe's name, or its pattern.
            position_error: Measured less nominal position, [chi, first, second], by axis name.
            name: Of the antenna.
            simulated: Whether every result is to be marked so.
            warnings: What every result from this scan must say.

        Example:
            >>> scan = nfrange.Scan.from_arrays(
            ...     "planar", frequency_hz=[10e9], x_m=x, y_m=y, values=s21, distance_m=0.09,
            ...     aut_radius_m=0.1,
            ... )
        """
        surface = geometry_named(geometry)
        given = {"x_m": x_m, "y_m": y_m, "z_m": z_m, "theta_deg": theta_deg, "phi_deg": phi_deg}
        keys = [axis.key for axis in surface.axes]
        if {key for key, axis in given.items() if axis is not None} != set(keys):
            raise InputError(f"A {geometry} scan takes the axes {keys[0]} and {keys[1]}, no others")
        box = checked_box(aut_size_m, aut_centre_m)
        antenna = checked_antenna(aut_radius_m, cylinder_radius_m, aperture_m, aut_height_m, box)
        distance_m = checked_distance(surface, distance_m, antenna)
        frequencies, order = checked_frequencies(frequency_hz)
        lists = {"chi_deg": checked_list("chi_deg", chi_deg)} | {
            k: checked_list(k, given[k]) for k in keys
        }
        shape = tuple(len(entries) for entries in lists.values())

        def where(sample: int) -> str:
            indices = np.unravel_index(sample, shape)
            places = (f"{k} = {v[i]:g}" for (k, v), i in zip(lists.items(), indices, strict=True))
            return f"({', '.join(places)})"

        samples = checked_array("values", values, np.complex128, (len(frequencies), *shape))
        samples = samples.reshape(len(frequencies), -1)
        for frequency, row in zip(frequencies, samples, strict=True):
            if not np.isfinite(row).all():
                raise InputError(
                    f"values is NaN or infinite at {where(int(np.argmin(np.isfinite(row))))}, "
                    f"{format_frequency(frequency)}. Measure that point again"
                )

        layout = lay_out_axes(surface, lists["chi_deg"], lists[keys[0]], lists[keys[1]])
        warnings = (*warnings, *layout.warnings, *layout.check_repeats(samples, where))
        placed = layout.place(samples)
        return cls(
            geometry=geometry,
            frequency_hz=frequencies[order],
            chi_deg=layout.chi_deg,
            axes={
                key: as_given(lists[key], axis)
                for key, axis in zip(keys, (layout.first, layout.second), strict=True)
            },
            values=placed[order],
            distance_m=distance_m,
            antenna=antenna,
            probe=probe,
            position_error={
                key: layout.pick(
                    checked_array(f"position_error[{key!r}]", error, np.float64, shape).ravel(),
                    odd=key.startswith("theta"),
                )
                for key, error in (position_error or {}).items()
            },
            indicated=Indicated.of_axes(*map(lists.__getitem__, keys))
            if surface.has_poles
            else Indicated(),
            name=name,
            simulated=simulated,
            warnings=tuple(dict.fromkeys(warnings)),
        )


def geometry_named(name: str) -> Geometry:
    if name not in GEOMETRIES:
        raise InputError(f"{name!r} is not a geometry. Choose from {', '.join(GEOMETRIES)}")
    return GEOMETRIES[name]
