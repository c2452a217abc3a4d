"""What the three geometries have in common."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nfrange.errors import InputError
from nfrange.physics import BoolArray, FloatArray, wavenumber

# A step this close to its limit, relatively, is at the limit: tables and job files round.
STEP_SLACK = 1e-6


@dataclass(frozen=True)
class ScanAxis:
    name: str
    kind: Literal["linear", "turn", "polar"]
    """A "turn" closes on itself. A "polar" angle runs from pole to pole, and on through them."""

    @property
    def unit(self) -> str:
        return "m" if self.kind == "linear" else "deg"

    @property
    def key(self) -> str:
        """Its name in data, such as `x_m`."""
        return f"{self.name}_{self.unit}"


@dataclass(frozen=True)
class Box:
    """A box along the antenna's axes."""

    size_m: tuple[float, float, float]
    centre_m: tuple[float, float, float] = (0.0, 0.0, 0.0)

    is_round: bool = False
    """Whether it is only the cylinder along z that such a box holds."""

    @classmethod
    def between(cls, low_m: FloatArray, high_m: FloatArray) -> "Box":
        return cls(tuple((high_m - low_m).tolist()), tuple(((low_m + high_m) / 2).tolist()))

    @property
    def corners_m(self) -> FloatArray:
        """[8, 3]."""
        signs = np.indices((2, 2, 2)).reshape(3, -1).T - 0.5
        return np.asarray(self.centre_m + signs * self.size_m)

    def clearance_m(self, points_m: FloatArray) -> FloatArray:
        """Gives how far each of [..., 3] lies outside it. It is 0 within."""
        offset, half = np.abs(points_m - self.centre_m), np.divide(self.size_m, 2)
        if self.is_round:
            offset = np.stack([np.hypot(offset[..., 0], offset[..., 1]), offset[..., 2]], axis=-1)
            half = half[1:]
        return np.asarray(np.linalg.norm(np.maximum(offset - half, 0), axis=-1))


@dataclass(frozen=True, kw_only=True)
class AntennaSize:
    """The antenna's bounds about the origin. None where they are not known."""

    radius_m: float
    """Of the smallest sphere that holds it; for a cylindrical scan table, of the cylinder."""

    cylinder_radius_m: float | None = None
    width_m: float | None = None
    height_m: float | None = None

    box: Box | None = None
    """It holds the antenna and all that radiates with it. Its corners may pass the radius."""

    def extent_m(self, axis: int) -> float | None:
        """Gives its width along x (0) or its height along y or z: as stated, or else its box's."""
        stated_m = self.height_m if axis else self.width_m
        if stated_m or not self.box:
            return stated_m
        return 2 * float(np.abs(self.box.corners_m[:, axis]).max()) or None

    @property
    def axial_radius_m(self) -> float:
        """Of the smallest cylinder about z that is known to hold it."""
        return self.cylinder_radius_m or self.radius_m


@dataclass(frozen=True, eq=False)
class Surface:
    """Where a scan's samples lie: its two ascending axes, its distance, and the antenna inside."""

    first: FloatArray
    second: FloatArray
    distance_m: float
    antenna: AntennaSize


@dataclass(frozen=True, eq=False)
class Poses:
    """The probe's origin and unit vectors at each point, all [..., 3].

    It looks along −`normal`. Its main polarisation lies along `u` at χ = 0, and along `v` at 90°.
    """

    origin_m: FloatArray
    u: FloatArray
    v: FloatArray
    normal: FloatArray


@dataclass(frozen=True)
class ValidRegion:
    text: str
    is_empty: bool = False
    is_known: bool = True


Edges = tuple[tuple[bool, bool], tuple[bool, bool]]
"""For each axis, something about its low end and its high end."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a job says of the surface to scan. Lists hold one value, or one for each linear axis."""

    antenna: AntennaSize
    distance_m: float
    valid_angle_deg: float | None = None
    span_m: tuple[float, ...] = ()
    centre_m: tuple[float, ...] = ()
    theta_max_deg: float | None = None


@dataclass(frozen=True)
class Extent:
    """What one axis must cover, before its step is chosen.

    - "linear": `size` about `centre`.
    - "turn": `size` degrees of φ from any start, without the end.
    - "polar": θ from 0 to `size`; "signed": θ from −`size` to `size`.
    """

    kind: Literal["linear", "turn", "polar", "signed"]
    size: float
    centre: float = 0.0


def linear_extents(request: Request, sizes_m: tuple[float, ...]) -> list[Extent]:
    """The spans given, or those whose edges lie at the valid angle from the antenna's edges."""
    if request.theta_max_deg is not None:
        raise InputError("scan.theta_max: is for a sphere. Give valid_angle or span")
    for key, values in (("span", request.span_m), ("centre", request.centre_m)):
        if len(values) > len(sizes_m):
            raise InputError(f"scan.{key}: a cylinder has one linear axis. Give one value")
    count = len(sizes_m)
    centres = ((request.centre_m or (0.0,)) * count)[:count]
    if request.span_m:
        spans = list((request.span_m * count)[:count])
    elif request.valid_angle_deg is not None:
        margin = request.distance_m * math.tan(math.radians(request.valid_angle_deg))
        spans = [size + 2 * margin for size in sizes_m]
    else:
        raise InputError('scan.valid_angle: is missing. Give it, such as "60 deg", or a span')
    return [Extent("linear", span, centre) for span, centre in zip(spans, centres, strict=True)]


def mode_order(radius_m: float, frequency_hz: float) -> int:
    """N = ⌈ka + max(10, 3.6·∛(ka))⌉, the highest mode that a source within this radius radiates.

    A margin of 10 alone leaves −38 dB of the power of a source at ka = 300 above N; this leaves
    −86 dB.
    """
    return order_within(wavenumber(frequency_hz) * radius_m)


def order_within(ka: float) -> int:
    return math.ceil(ka + max(10.0, 3.6 * math.cbrt(ka)))


def angular_step_limit_deg(radius_m: float, frequency_hz: float) -> float:
    return 360 / (2 * mode_order(radius_m, frequency_hz) + 1)


def within_theta(
    least_deg: float, greatest_deg: float, theta_deg: FloatArray, phi_deg: FloatArray
) -> BoolArray:
    theta = np.abs((theta_deg + 180) % 360 - 180) + np.zeros_like(phi_deg)
    return (theta >= least_deg - 1e-9) & (theta <= greatest_deg + 1e-9)


class Geometry(ABC):
    name: str
    axes: tuple[ScanAxis, ScanAxis]
    curved_axes: int
    """Along how many axes the surface curves. An outgoing wave falls as distance^(−this/2)."""

    tangents: tuple[int, int] = (0, 1)
    """The axes along which the probe's `u` and `v` run."""

    theta_span_deg: float = 180
    """The far field is found from θ = 0 up to this."""

    facing: Literal["+x", "+z"] = "+z"
    """The way that an antenna is taken to face, unless the user says."""

    distance_axis: str = "z"
    """The axis that sets the distance, on a range that has it."""

    distance_names: tuple[str, ...] = ("distance",)
    """The coordinates that are constant over the surface, and equal its distance."""

    @property
    def is_flat(self) -> bool:
        return not self.curved_axes

    @property
    def has_poles(self) -> bool:
        return any(axis.kind == "polar" for axis in self.axes)

    def poses(self, surface: Surface) -> Poses:
        """Gives those of the whole grid, [first axis, second axis, 3]."""
        return self.poses_at(surface.first[:, None], surface.second, surface.distance_m)

    @abstractmethod
    def poses_at(
        self, first: FloatArray, second: FloatArray, distance_m: FloatArray | float
    ) -> Poses:
        """Gives those at any positions of its axes and any distances, which broadcast."""

    @abstractmethod
    def coordinates(self, position_m: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Gives the two axes and the distance at [..., 3]: the inverse of `poses_at`."""

    def open_edges(self, surface: Surface) -> Edges:
        """Tells at which ends of its axes the scan stops while the field goes on."""
        first, second = (axis.kind == "linear" for axis in self.axes)
        return (first, first), (second, second)

    def antenna_reach_m(self, surface: Surface) -> FloatArray:
        """Gives how far the antenna may reach from the origin along x, y and z."""
        return np.full(3, surface.antenna.radius_m)

    def enclosure(
        self, surface: Surface, position_m: FloatArray, wavelength_m: float
    ) -> Box | None:
        """Gives a box for an antenna that has none, if its sphere will not do here."""
        return None

    def assumed_box(self, antenna: AntennaSize, front_m: float) -> Box | None:
        """Gives the box to plan for, from the other bounds. None is the sphere of the radius.

        Check points will test it, so it need not be as safe as the `enclosure`.
        """
        if antenna.axial_radius_m >= antenna.radius_m:
            return None
        across_m = 2 * antenna.axial_radius_m
        return Box((across_m, across_m, 2 * antenna.radius_m), is_round=True)

    def enclosed_radius_m(self, antenna: AntennaSize) -> float:
        """Gives the radius that holds the antenna, about the surface's own centre or axis."""
        return antenna.radius_m

    def usual_bases(self, turned: bool) -> tuple[Literal["ludwig3", "theta-phi"], ...]:
        """Lists the polarisation bases that may suit its antennas, in a `turned` frame or not."""
        return "ludwig3", "theta-phi"

    @abstractmethod
    def layouts(self, request: Request) -> dict[str, tuple[Extent, Extent]]:
        """The ways to cover the surface, by name, the usual one first."""

    @abstractmethod
    def reach_m(self, antenna: AntennaSize, front_m: float) -> tuple[float, str]:
        """The distance at which the probe would touch the antenna, and the job key that sets it."""

    @abstractmethod
    def step_limits(self, antenna: AntennaSize, frequency_hz: float) -> tuple[float, float]:
        """The largest step along each axis that samples the field at this frequency."""

    @abstractmethod
    def is_valid(self, surface: Surface, theta_deg: FloatArray, phi_deg: FloatArray) -> BoolArray:
        """Which directions the scan determines. The angles broadcast, and θ may be signed."""

    def valid_rim(self, surface: Surface) -> tuple[FloatArray, FloatArray]:
        """θ and φ of directions along the bounds that the ends of its linear axes set."""
        return np.empty(0), np.empty(0)

    @abstractmethod
    def valid_region(self, surface: Surface) -> ValidRegion: ...
