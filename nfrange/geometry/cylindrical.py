"""The cylinder of radius `distance` about z, scanned in z and φ."""

import math
from typing import Literal

import numpy as np

from nfrange.geometry.base import (
    AntennaSize,
    Box,
    Extent,
    Geometry,
    Poses,
    Request,
    ScanAxis,
    Surface,
    ValidRegion,
    angular_step_limit_deg,
    linear_extents,
    within_theta,
)
from nfrange.geometry.directions import unit_vectors
from nfrange.physics import BoolArray, FloatArray, wavelength_m


def _theta_range_deg(surface: Surface) -> tuple[float, float]:
    """Rays from the antenna's two ends, on the axis, through the nearer edges of the scan."""
    half_height = (surface.antenna.extent_m(2) or 0.0) / 2
    return (
        math.degrees(math.atan2(surface.distance_m, surface.first[-1] - half_height)),
        math.degrees(math.atan2(surface.distance_m, surface.first[0] + half_height)),
    )


class Cylindrical(Geometry):
    name = "cylindrical"
    axes = (ScanAxis("z", "linear"), ScanAxis("phi", "turn"))
    curved_axes = 1
    tangents = (1, 0)
    facing = "+x"
    distance_axis = "r"

    def poses_at(
        self, first: FloatArray, second: FloatArray, distance_m: FloatArray | float
    ) -> Poses:
        z_m, phi_deg, radius_m = np.broadcast_arrays(first, second, distance_m)
        outward, _, around = unit_vectors(90, phi_deg)
        up = np.eye(3)[2] + np.zeros_like(outward)
        return Poses(radius_m[..., None] * outward + z_m[..., None] * up, around, up, outward)

    def coordinates(self, position_m: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        x, y, z = np.moveaxis(position_m, -1, 0)
        return z, np.degrees(np.arctan2(y, x)) % 360, np.hypot(x, y)

    def antenna_reach_m(self, surface: Surface) -> FloatArray:
        """An antenna of unknown height may be as long as the scan."""
        radius_m, height_m = surface.antenna.radius_m, surface.antenna.height_m
        return np.array([radius_m, radius_m, (height_m or np.ptp(surface.first)) / 2])

    def enclosure(
        self, surface: Surface, position_m: FloatArray, wavelength_m: float
    ) -> Box | None:
        antenna, ends_m = surface.antenna, surface.first[[0, -1]]
        across_m = 2 * antenna.axial_radius_m
        centre_m = 0.0 if antenna.height_m else float(ends_m.mean())
        height_m = antenna.height_m or float(np.ptp(ends_m))
        return Box((across_m, across_m, height_m), (0.0, 0.0, centre_m), is_round=True)

    def assumed_box(self, antenna: AntennaSize, front_m: float) -> Box:
        across_m = 2 * antenna.axial_radius_m
        return Box((across_m, across_m, antenna.height_m or 2 * antenna.radius_m), is_round=True)

    def enclosed_radius_m(self, antenna: AntennaSize) -> float:
        return antenna.axial_radius_m

    def usual_bases(self, turned: bool) -> tuple[Literal["ludwig3", "theta-phi"], ...]:
        return super().usual_bases(turned) if turned else ("theta-phi",)

    def layouts(self, request: Request) -> dict[str, tuple[Extent, Extent]]:
        (z,) = linear_extents(request, (request.antenna.height_m or 2 * request.antenna.radius_m,))
        return {"full-phi": (z, Extent("turn", 360))}

    def reach_m(self, antenna: AntennaSize, front_m: float) -> tuple[float, str]:
        return antenna.axial_radius_m, "antenna.cylinder_radius, or else its radius"

    def step_limits(self, antenna: AntennaSize, frequency_hz: float) -> tuple[float, float]:
        return (
            wavelength_m(frequency_hz) / 2,
            angular_step_limit_deg(antenna.axial_radius_m, frequency_hz),
        )

    def is_valid(self, surface: Surface, theta_deg: FloatArray, phi_deg: FloatArray) -> BoolArray:
        return within_theta(*_theta_range_deg(surface), theta_deg, phi_deg)

    def valid_rim(self, surface: Surface) -> tuple[FloatArray, FloatArray]:
        return np.repeat(_theta_range_deg(surface), len(surface.second)), np.tile(surface.second, 2)

    def valid_region(self, surface: Surface) -> ValidRegion:
        least, greatest = _theta_range_deg(surface)
        if least > greatest:
            return ValidRegion("none: the scan is shorter than the antenna", is_empty=True)
        region = f"theta {least:.1f} to {greatest:.1f} deg"
        if surface.antenna.extent_m(2) is None:
            return ValidRegion(
                f"unknown without the antenna's height; at most {region}", is_known=False
            )
        return ValidRegion(region)
