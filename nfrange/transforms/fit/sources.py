"""Equivalent sources: electric and magnetic dipoles on a closed surface round the antenna.

Lengths are in radians, kr. An electric moment p and a magnetic one m at r radiate the far field
(p − r̂ (r̂·p) + r̂ × m) exp(j r̂·r). By reciprocity a probe whose own fields there are E and ηH reads
S21 = −j (p·E + m·ηH)/2.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import finufft
import numpy as np
from numpy.typing import NDArray

from nfrange.data.points import Points
from nfrange.geometry import Box
from nfrange.geometry.directions import unit_vectors
from nfrange.physics import ComplexArray, FloatArray
from nfrange.transforms.fit.probe_field import ProbeField

ANTENNA, FIXTURE, HALO = range(3)
SPACING = 0.42 * 2 * math.pi
# Along its longest side. A small box radiates more modes than its area counts.
_FEWEST_CELLS = 5
_THINNEST = 2 * math.pi / 16
# Sources that face outwards would do alone if they were much closer together. Weighting the others
# down keeps each current on the face through which its field leaves.
_INWARD = 0.3
_PAIRS_AT_ONCE = 4000


@dataclass(frozen=True, eq=False)
class Sources:
    """Each place has four unknowns: Huygens sources of two polarisations, facing out and in.

    Arrays are [place, 3], and a set of unknowns is [4 · place, column].
    """

    at: FloatArray
    normal: FloatArray
    tangent: FloatArray
    part: NDArray[np.int_]
    """By place: ANTENNA, FIXTURE or HALO."""

    halo_weight: float = 0.0

    @classmethod
    def on(
        cls,
        k: float,
        box: Box,
        fixture: Box | None = None,
        halo: Box | None = None,
        halo_weight: float = 0.0,
    ) -> "Sources":
        faces = [
            (place + k * np.array(one.centre_m), normal, tangent, np.full(len(place), part))
            for part, one in ((ANTENNA, box), (FIXTURE, fixture), (HALO, halo))
            if one
            for place, normal, tangent in _faces(k, one)
        ]
        at, normal, tangent, parts = map(np.concatenate, zip(*faces, strict=True))
        return cls(at, normal, tangent, parts, halo_weight)

    @property
    def whole(self) -> "Sources":
        """With the fixture as a part of the antenna."""
        return replace(self, part=np.where(self.part == FIXTURE, ANTENNA, self.part))

    @property
    def count(self) -> int:
        return 4 * len(self.at)

    @cached_property
    def centre(self) -> FloatArray:
        return np.asarray((self.at.max(axis=0) + self.at.min(axis=0)) / 2)

    @property
    def radius(self) -> float:
        """About the `centre`."""
        return float(np.linalg.norm(self.at - self.centre, axis=1).max())

    @property
    def reach(self) -> float:
        """From the origin."""
        return float(np.linalg.norm(self.at, axis=1).max())

    @property
    def spread(self) -> FloatArray:
        """The rms of each unknown, for an antenna of which nothing else is known."""
        return np.tile(np.where(self.part == HALO, self.halo_weight, 1.0), 4)

    @cached_property
    def _shapes(self) -> NDArray[np.float32]:
        """[unknown, p and m, place]."""
        p = np.array([self.tangent, np.cross(self.normal, self.tangent)])
        m = np.cross(p, self.normal)
        both = [np.concatenate([p, m], axis=-1), _INWARD * np.concatenate([p, -m], axis=-1)]
        return np.ascontiguousarray(np.concatenate(both).transpose(0, 2, 1), np.float32)

    def moments(self, unknowns: NDArray[Any]) -> NDArray[Any]:
        """Gives [column, p and m, place]."""
        own = unknowns.reshape(4, len(self.at), -1)
        return np.ascontiguousarray(np.einsum("ucq,uqr->rcq", self._shapes, own))

    def gathered(self, fields: NDArray[Any]) -> NDArray[Any]:
        """The transpose of `moments`."""
        return np.asarray(np.einsum("ucq,rcq->uqr", self._shapes, fields)).reshape(self.count, -1)

    def far_field(
        self, unknowns: ComplexArray, theta_deg: FloatArray, phi_deg: FloatArray, error: float
    ) -> ComplexArray:
        """Gives [column, E_θ or E_φ, θ, φ], without the fixture's part."""
        moments = self.moments(unknowns.astype(complex)) * (self.part != FIXTURE)
        return Radiation(self.at, theta_deg, phi_deg, error).forward(moments)

    def rows(self, probe: ProbeField, k: float, points: Points) -> Iterator[NDArray[np.complex64]]:
        """Yields what the probe reads of each unknown, [pose, unknown], a few poses at a time."""
        frames, size = points.frames, max(1, _PAIRS_AT_ONCE // len(self.at))
        for start in range(0, len(points), size):
            part = slice(start, start + size)
            fields = probe.at(frames[part], self.at.T - k * points.position_m[part, :, None])
            fields = fields.reshape(-1, 1, 2, 3, len(self.at))
            # Facing inwards only turns m round, so p·E and m·ηH give all four.
            electric, magnetic = np.moveaxis(
                (fields * self._shapes[:2].reshape(2, 2, 3, -1)).sum(axis=3), 2, 0
            )
            both = [(electric + magnetic) * -0.5j, (electric - magnetic) * (-0.5j * _INWARD)]
            yield np.concatenate(both, axis=1).reshape(len(fields), -1)


class Radiation:
    """From dipoles' moments [column, p and m, place] to their far field on a grid, by FINUFFT."""

    def __init__(
        self, at: FloatArray, theta_deg: FloatArray, phi_deg: FloatArray, error: float
    ) -> None:
        outward, along, around = (
            v.reshape(-1, 3) for v in unit_vectors(theta_deg[:, None], phi_deg)
        )
        self._at, self._outward, self._error = at, outward, error
        self._shape = len(theta_deg), len(phi_deg)
        self._parts = np.array([np.r_[along.T, -around.T], np.r_[around.T, along.T]])

    def forward(self, moments: ComplexArray) -> ComplexArray:
        sums = (self._sum(self._at, one, self._outward, 1) for one in moments)
        fields = np.array([np.einsum("ecd,cd->ed", self._parts, one) for one in sums])
        return fields.reshape(-1, 2, *self._shape)

    def adjoint(self, fields: ComplexArray) -> ComplexArray:
        spread = (np.einsum("ecd,ed->cd", self._parts, one.reshape(2, -1)) for one in fields)
        return np.array([self._sum(self._outward, one, self._at, -1) for one in spread])

    def _sum(self, start: FloatArray, strengths: ComplexArray, end: FloatArray, sign: int) -> Any:
        plan = finufft.Plan(3, 3, 6, self._error, sign, nthreads=1, upsampfac=1.25)
        plan.setpts(*np.ascontiguousarray(start.T), *np.ascontiguousarray(end.T))
        return plan.execute(np.ascontiguousarray(strengths, complex))


def _line(length: float, spacing: float) -> FloatArray:
    cells = math.ceil(length / spacing)
    # Two or three places cannot stand for all that lies between them.
    cells += cells < 3 and length > 0.3 * spacing * cells
    return np.linspace(-length / 2, length / 2, cells + 1)


def _faces(k: float, box: Box) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """Yields places about the box's centre, normals and tangents. Each face has its own edges."""
    size, axes = np.maximum(k * np.array(box.size_m), _THINNEST), np.eye(3)
    spacing = min(SPACING, max(float(size.max()) / _FEWEST_CELLS, SPACING / 3))
    if box.is_round:
        for radius in np.linspace(size[0] / 2, 0, math.ceil(size[0] / 2 / spacing) + 1):
            count = math.ceil(2 * math.pi * radius / spacing) + 4 * bool(radius) or 1
            outward, _, around = unit_vectors(90, np.arange(count) * 360 / count)
            for z in _line(size[2], spacing) if radius == size[0] / 2 else ():
                yield radius * outward + z * axes[2], outward, around
            for end in (axes[2], -axes[2]):
                yield radius * outward + end * size[2] / 2, end + 0 * outward, around
        return
    for axis in range(3):
        a, b = (axis + 1) % 3, (axis + 2) % 3
        mesh = (
            _line(size[a], spacing)[:, None, None] * axes[a]
            + _line(size[b], spacing)[:, None] * axes[b]
        )
        flat = mesh.reshape(-1, 3)
        for normal in (axes[axis], -axes[axis]):
            yield flat + normal * size[axis] / 2, normal + 0 * flat, axes[a] + 0 * flat
