"""The sphere of radius `distance`, scanned in θ and φ."""

import math

import numpy as np

from nfrange.errors import InputError
from nfrange.geometry.base import (
    AntennaSize,
    Edges,
    Extent,
    Geometry,
    Poses,
    Request,
    ScanAxis,
    Surface,
    ValidRegion,
    angular_step_limit_deg,
    within_theta,
)
from nfrange.geometry.directions import unit_vectors
from nfrange.physics import BoolArray, FloatArray


def _open_ends(surface: Surface) -> tuple[bool, bool]:
    """A sphere with no hole wider than a step from a pole has no edge there."""
    theta = surface.first
    step = (theta[-1] - theta[0]) / max(len(theta) - 1, 1) * (1 + 1e-6)
    return bool(theta[0] > step), bool(theta[-1] < 180 - step)


def _theta_range_deg(surface: Surface) -> tuple[float, float]:
    """An edge of the scan hides the angle that the antenna subtends from it."""
    theta, (top, bottom) = surface.first, _open_ends(surface)
    hidden = math.degrees(math.asin(min(1.0, surface.antenna.radius_m / surface.distance_m)))
    return theta[0] + hidden if top else 0.0, theta[-1] - hidden if bottom else 180.0


def misaligned_poses(
    theta_deg: FloatArray, phi_deg: FloatArray, distance_m: float, zero_deg: float, miss_m: float
) -> Poses:
    """Gives the true poses where θ reads `zero_deg` too low, and its axis misses that of φ.

    The angles are as the axes indicate them, so θ may be signed.
    """
    outward, along_theta, along_phi = unit_vectors(theta_deg + zero_deg, phi_deg)
    origin_m = distance_m * outward + miss_m * unit_vectors(90, phi_deg)[0]
    return Poses(origin_m, along_theta, along_phi, outward)


class Spherical(Geometry):
    name = "spherical"
    axes = (ScanAxis("theta", "polar"), ScanAxis("phi", "turn"))
    curved_axes = 2

    def poses_at(
        self, first: FloatArray, second: FloatArray, distance_m: FloatArray | float
    ) -> Poses:
        theta_deg, phi_deg, radius_m = np.broadcast_arrays(first, second, distance_m)
        outward, along_theta, along_phi = unit_vectors(theta_deg, phi_deg)
        return Poses(radius_m[..., None] * outward, along_theta, along_phi, outward)

    def coordinates(self, position_m: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        x, y, z = np.moveaxis(position_m, -1, 0)
        theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        return np.degrees(theta), np.degrees(phi) % 360, np.linalg.norm(position_m, axis=-1)

    def open_edges(self, surface: Surface) -> Edges:
        return _open_ends(surface), (False, False)

    def layouts(self, request: Request) -> dict[str, tuple[Extent, Extent]]:
        if request.span_m or request.centre_m:
            key = "span" if request.span_m else "centre"
            raise InputError(f"scan.{key}: is not for a sphere. Give theta_max, or nothing")
        theta_max = request.theta_max_deg or 180.0
        return {
            "full-phi": (Extent("polar", theta_max), Extent("turn", 360)),
            "half-phi": (Extent("signed", theta_max), Extent("turn", 180)),
        }

    def reach_m(self, antenna: AntennaSize, front_m: float) -> tuple[float, str]:
        return antenna.radius_m, "antenna.radius"

    def step_limits(self, antenna: AntennaSize, frequency_hz: float) -> tuple[float, float]:
        return (
            angular_step_limit_deg(antenna.radius_m, frequency_hz),
            angular_step_limit_deg(antenna.axial_radius_m, frequency_hz),
        )

    def is_valid(self, surface: Surface, theta_deg: FloatArray, phi_deg: FloatArray) -> BoolArray:
        return within_theta(*_theta_range_deg(surface), theta_deg, phi_deg)

    def valid_region(self, surface: Surface) -> ValidRegion:
        least, greatest = _theta_range_deg(surface)
        if least > greatest:
            return ValidRegion(
                "none: the scan covers less than the antenna subtends", is_empty=True
            )
        if (least, greatest) == (0, 180):
            return ValidRegion("the whole sphere")
        return ValidRegion(f"theta {least:.1f} to {greatest:.1f} deg")
