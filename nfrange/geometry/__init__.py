"""The scan surfaces: their axes, poses, sampling rules, open edges and valid regions."""

from nfrange.geometry.base import (
    AntennaSize,
    Box,
    Geometry,
    ScanAxis,
    Surface,
    ValidRegion,
    mode_order,
)
from nfrange.geometry.cylindrical import Cylindrical
from nfrange.geometry.free import Free
from nfrange.geometry.planar import Planar
from nfrange.geometry.spherical import Spherical

GEOMETRIES: dict[str, Geometry] = {g.name: g for g in (Planar(), Cylindrical(), Spherical())}
"""Those that a range can scan."""

FREE = Free()

__all__ = [
    "FREE",
    "GEOMETRIES",
    "AntennaSize",
    "Box",
    "Geometry",
    "ScanAxis",
    "Surface",
    "ValidRegion",
    "mode_order",
]
