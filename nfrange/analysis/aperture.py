"""Back-projection of a far field to a plane at the antenna."""

import math
from dataclasses import dataclass
from typing import Literal

import finufft
import numpy as np
from scipy.special import roots_legendre

from nfrange.analysis.view import View
from nfrange.data.pattern import Table
from nfrange.errors import InputError
from nfrange.geometry.directions import as_vectors, unit_vectors
from nfrange.physics import ComplexArray, FloatArray

Facing = Literal["+x", "-x", "+y", "-y", "+z", "-z"]

# About ten million directions.
_MOST_ORDER = 2500
# The θ and the φ of the half-space in front.
_HALVES = {
    "+x": ((0, 180), (-90, 90)),
    "-x": ((0, 180), (90, 270)),
    "+y": ((0, 180), (0, 180)),
    "-y": ((0, 180), (180, 360)),
    "+z": ((0, 90), (0, 360)),
    "-z": ((90, 180), (0, 360)),
}


def aperture_table(view: View, facing: Facing, level_m: float, reach_m: FloatArray) -> Table:
    """E(r) = −(j/λ) ∫ F exp(−jk·r) dΩ over the valid directions in front, in the view's frame.

    The plane cuts the facing axis at `level_m`. Its points are λ/4 apart, out to a wavelength
    beyond `reach_m` (along x, y and z). Evanescent waves are lost, so it resolves λ/2 at best.
    """
    k = view.wavenumber
    normal = "xyz".index(facing[1])
    across = [axis for axis in range(3) if axis != normal]
    step_m = math.pi / (2 * k)
    halves = [math.ceil(reach_m[axis] / step_m) + 4 for axis in across]
    farthest_m = math.hypot(level_m, *(half * step_m for half in halves))
    if view.origin_m is not None:
        farthest_m += math.hypot(*view.origin_m)
    order = view.field.order + k * farthest_m
    if order > _MOST_ORDER:
        raise InputError(
            f"back_projection would span {order / math.pi:.0f} wavelengths with the scan, and the "
            f"limit is {_MOST_ORDER / math.pi:.0f}. Check the plane's place and the antenna's size"
        )
    (theta, theta_weight), (phi, phi_weight) = (_nodes(*ends, order) for ends in _HALVES[facing])

    e_theta, e_phi, valid = view.on_grid(theta, phi)
    row, column = np.nonzero(valid)
    outward = unit_vectors(theta[row], phi[column])[0]
    weight = (theta_weight * np.sin(np.radians(theta)))[row] * phi_weight[column]
    weight = weight * -1j * k / (2 * math.pi) * np.exp(-1j * k * level_m * outward[:, normal])
    waves = as_vectors(e_theta[valid], e_phi[valid], theta[row], phi[column]).T * weight
    shape = tuple(2 * half + 1 for half in halves)
    field = np.zeros((3, *shape), np.complex128)
    if valid.any():
        first, second = (k * step_m * outward[:, axis] for axis in across)
        strengths = np.ascontiguousarray(waves)
        finufft.nufft2d1(first, second, strengths, out=field, isign=-1, nthreads=1)

    places = np.full((3, *shape), level_m)
    places[across] = np.meshgrid(*(np.arange(-h, h + 1) * step_m for h in halves), indexing="ij")
    return {
        **{f"{name}_m": place.ravel() for name, place in zip("xyz", places, strict=True)},
        **{f"e_{name}": part.ravel() for name, part in zip("xyz", field, strict=True)},
    }


@dataclass(frozen=True, eq=False)
class Hologram:
    """The component of an aperture table that lies in its plane and carries the more power."""

    component: str
    normal: str
    level_m: float
    places_m: dict[str, FloatArray]
    """The plane's two axes, by name."""

    field: ComplexArray
    """[first axis, second axis], over its strongest value."""

    @classmethod
    def of(cls, table: Table) -> "Hologram":
        lines = {name: np.unique(table[f"{name}_m"]) for name in "xyz"}
        normal = min(lines, key=lambda name: len(lines[name]))
        level_m = float(lines.pop(normal)[0])
        name = max(lines, key=lambda name: float(np.linalg.norm(table[f"e_{name}"])))
        field = table[f"e_{name}"].reshape([len(line) for line in lines.values()])
        strongest = complex(field.flat[np.abs(field).argmax()]) or 1
        return cls(name, normal, level_m, lines, np.asarray(field / strongest, complex))


def _nodes(start_deg: float, stop_deg: float, order: float) -> tuple[FloatArray, FloatArray]:
    """Gauss's angles in degrees, and weights in radians, for harmonics up to this order."""
    half_deg = (stop_deg - start_deg) / 2
    nodes, weights = roots_legendre(math.ceil(0.55 * order * math.radians(half_deg)) + 32)
    return start_deg + half_deg * (nodes + 1), weights * math.radians(half_deg)
