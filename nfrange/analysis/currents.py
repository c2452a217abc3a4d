"""A fit's equivalent currents, face by face."""

from dataclasses import dataclass

import numpy as np

from nfrange.data.pattern import Table
from nfrange.physics import BoolArray, ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class Face:
    """The sources on one face of a box, or on an end or the side of a cylinder."""

    name: str
    is_fixture: bool

    places: dict[str, FloatArray]
    """Two coordinates of each source, by a key such as `x_m`."""

    size: FloatArray
    """The root of the sum of the squares of each source's electric and magnetic moments."""

    component: str
    electric: ComplexArray
    """The stronger of the electric moment's two components, along that one."""


def faces_of(table: Table) -> list[Face]:
    """Splits a pattern's table "currents". The antenna's faces come first."""
    at, normal, j, m = (
        np.array([table[name.format(axis)] for axis in "xyz"])
        for name in ("{}_m", "normal_{}", "j_{}", "m_{}")
    )
    size = np.linalg.norm(np.concatenate([j, m]), axis=0)
    faces = []
    for is_fixture in (False, True):
        body = table["fixture"].astype(bool) == is_fixture
        is_round = (np.abs(normal[:, body]).max(axis=0) < 1 - 1e-6).any()
        for sign in (1, -1):
            for axis in (2,) if is_round else (2, 0, 1):
                own = body & (sign * normal[axis] > 0.5)
                across = {name: n for n, name in enumerate("xyz") if n != axis}
                places = {f"{name}_m": at[n] for name, n in across.items()}
                parts = {name: j[n] for name, n in across.items()}
                name = f"{'+' if sign > 0 else '−'}{'xyz'[axis]} face"
                faces += _face(name, is_fixture, own, places, size, parts)
        if is_round:
            places = {"phi_deg": np.degrees(np.arctan2(normal[1], normal[0])), "z_m": at[2]}
            parts = {"φ": j[1] * normal[0] - j[0] * normal[1], "z": j[2]}
            faces += _face(
                "Side", is_fixture, body & (np.abs(normal[2]) < 0.5), places, size, parts
            )
    return faces


def _face(
    name: str,
    is_fixture: bool,
    own: BoolArray,
    places: dict[str, FloatArray],
    size: FloatArray,
    parts: dict[str, ComplexArray],
) -> list[Face]:
    if not own.any():
        return []
    along = max(parts, key=lambda key: float(np.linalg.norm(parts[key][own])))
    places = {key: at[own] for key, at in places.items()}
    return [Face(name, is_fixture, places, size[own], along, parts[along][own])]
