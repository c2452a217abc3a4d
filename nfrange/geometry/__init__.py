"""The scan surfaces: their axes, poses, sampling rules, open edges and valid regions."""

from nfrange.geometry.base import AntennaSize, Geometry, ScanAxis, Surface, ValidRegion, mode_order
from nfrange.geometry.cylindrical import Cylindrical
from nfrange.geometry.planar import Planar
from nfrange.geometry.spherical import Spherical

GEOMETRIES: dict[str, Geometry] = {g.name: g for g in (Planar(), Cylindrical(), Spherical())}

__all__ = [
    "GEOMETRIES",
    "AntennaSize",
    "Geometry",
    "ScanAxis",
    "Surface",
    "ValidRegion",
    "mode_order",
]
