"""The plane z = distance, scanned in x and y."""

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
    linear_extents,
)
from nfrange.physics import BoolArray, FloatArray, wavelength_m


def _aperture_m(antenna: AntennaSize) -> tuple[float, float]:
    return antenna.extent_m(0) or 2 * antenna.radius_m, antenna.extent_m(1) or 2 * antenna.radius_m


def _slopes(surface: Surface) -> list[tuple[float, float]]:
    """The least and greatest dx/dz and dy/dz of rays that hit the scan from all of the aperture."""
    return [
        ((axis[0] + size / 2) / surface.distance_m, (axis[-1] - size / 2) / surface.distance_m)
        for axis, size in zip(
            (surface.first, surface.second), _aperture_m(surface.antenna), strict=True
        )
    ]


class Planar(Geometry):
    name = "planar"
    axes = (ScanAxis("x", "linear"), ScanAxis("y", "linear"))
    curved_axes = 0
    theta_span_deg = 90
    distance_names = ("z", "distance")

    def poses_at(
        self, first: FloatArray, second: FloatArray, distance_m: FloatArray | float
    ) -> Poses:
        origin_m = np.stack(np.broadcast_arrays(first, second, distance_m), axis=-1)
        x, y, z = (axis + np.zeros_like(origin_m) for axis in np.eye(3))
        return Poses(origin_m, x, y, z)

    def coordinates(self, position_m: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        x, y, z = np.moveaxis(position_m, -1, 0)
        return x, y, z

    def enclosure(
        self, surface: Surface, position_m: FloatArray, wavelength_m: float
    ) -> Box | None:
        radius_m, nearest_m = surface.antenna.radius_m, float(position_m[:, 2].min())
        front_m = min(radius_m, max(nearest_m - wavelength_m, nearest_m / 4))
        size_m = *_aperture_m(surface.antenna), front_m + radius_m
        return Box(size_m, (0.0, 0.0, (front_m - radius_m) / 2))

    def assumed_box(self, antenna: AntennaSize, front_m: float) -> Box:
        """Whatever lies behind the aperture is taken to radiate through it."""
        return Box((*_aperture_m(antenna), front_m), (0.0, 0.0, front_m / 2))

    def usual_bases(self, turned: bool) -> tuple[Literal["ludwig3", "theta-phi"], ...]:
        return ("ludwig3",)

    def layouts(self, request: Request) -> dict[str, tuple[Extent, Extent]]:
        x, y = linear_extents(request, _aperture_m(request.antenna))
        return {"raster": (x, y)}

    def reach_m(self, antenna: AntennaSize, front_m: float) -> tuple[float, str]:
        return front_m, "antenna.front"

    def step_limits(self, antenna: AntennaSize, frequency_hz: float) -> tuple[float, float]:
        return (wavelength_m(frequency_hz) / 2,) * 2

    def is_valid(self, surface: Surface, theta_deg: FloatArray, phi_deg: FloatArray) -> BoolArray:
        theta, phi = np.radians(theta_deg), np.radians(phi_deg)
        along = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)
        forward = np.cos(theta)
        valid: BoolArray = forward > 1e-9
        for component, (least, greatest) in zip(along, _slopes(surface), strict=True):
            valid = valid & (component >= least * forward - 1e-9)
            valid = valid & (component <= greatest * forward + 1e-9)
        return valid

    def valid_rim(self, surface: Surface) -> tuple[FloatArray, FloatArray]:
        (left, right), (low, high) = _slopes(surface)
        x, y = np.tan(np.linspace(np.arctan([left, low]), np.arctan([right, high]), 17)).T
        slope = np.concatenate([x + 1j * low, x + 1j * high, left + 1j * y, right + 1j * y])
        return np.degrees(np.arctan(np.abs(slope))), np.degrees(np.angle(slope))

    def valid_region(self, surface: Surface) -> ValidRegion:
        slopes = _slopes(surface)
        if any(least > greatest for least, greatest in slopes):
            return ValidRegion("none: the scan is smaller than the antenna", is_empty=True)
        planes = (
            "{:.1f} to {:.1f} deg".format(*(math.degrees(math.atan(s)) for s in ends))
            + f" in the {plane} plane"
            for plane, ends in zip(("xz", "yz"), slopes, strict=True)
        )
        return ValidRegion(", ".join(planes))
