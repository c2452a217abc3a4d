"""Poses that lie on no surface, as a robot's or a drone's do."""

from typing import NoReturn

import numpy as np

from nfrange.errors import InputError
from nfrange.geometry.base import AntennaSize, Edges, Geometry, Surface, ValidRegion
from nfrange.geometry.spherical import Spherical
from nfrange.physics import BoolArray, FloatArray


class Free(Geometry):
    """It has no axes and no rule of its own. The fit finds what the samples determine."""

    name = "free"
    axes = ()  # type: ignore[assignment]
    curved_axes = 2

    # Errors of position are told along and across the line to the origin.
    poses_at = Spherical.poses_at
    coordinates = Spherical.coordinates

    def layouts(self, *_: object) -> NoReturn:
        raise InputError("A scan at free poses is imported, not planned. Choose another geometry")

    def open_edges(self, surface: Surface) -> Edges:
        return (False, False), (False, False)

    def reach_m(self, antenna: AntennaSize, front_m: float) -> tuple[float, str]:
        return 0.0, "antenna.size"

    def step_limits(self, antenna: AntennaSize, frequency_hz: float) -> tuple[float, float]:
        return np.inf, np.inf

    def is_valid(self, surface: Surface, theta_deg: FloatArray, phi_deg: FloatArray) -> BoolArray:
        return np.ones(np.broadcast_shapes(np.shape(theta_deg), np.shape(phi_deg)), bool)

    def valid_region(self, surface: Surface) -> ValidRegion:
        return ValidRegion("the directions that the samples support")
