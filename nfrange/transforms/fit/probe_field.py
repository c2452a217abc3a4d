"""The field that a probe makes at any distance, from its pattern alone.

Each Cartesian component of E and of H solves the scalar wave equation. So where its far field is
Σ c Y_lm(r̂), it is Σ c Y_lm(r̂) (−j)^(l+1) h_l⁽²⁾(kr) everywhere outside the probe. Lengths are in
radians, kr.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nfrange.geometry.directions import as_vectors, unit_vectors
from nfrange.physics import ComplexArray, FloatArray
from nfrange.probes import Probe
from nfrange.probes.checks import gauss_legendre

# Orders that together hold less of the power than this are left out.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class ProbeField:
    """Far away, E is the probe's pattern times exp(−jkr)/kr."""

    coefficients: ComplexArray
    """[E or ηH, x y or z, harmonic], in the probe's frame and the order of `_harmonics`."""

    @classmethod
    def of(cls, probe: Probe, frequency_hz: float) -> "ProbeField":
        order = probe.order(frequency_hz) + 1
        cosines, weights = gauss_legendre(order + 2)
        count = 2 * order + 2
        angles = np.degrees(np.arccos(cosines))[:, None], np.arange(count) * 360 / count
        outward = unit_vectors(*angles)[0].reshape(-1, 3)
        e = as_vectors(*probe.field(frequency_hz, *angles), *angles).reshape(-1, 3)
        area = np.repeat(weights, count)[:, None] * 2 * math.pi / count
        fields = np.array([e, np.cross(outward, e)]) * area
        by_order = [y @ fields for y in _harmonics(outward.T, order)]
        power = np.array([np.sum(np.abs(one) ** 2) for one in by_order])
        kept = np.count_nonzero(np.cumsum(power[::-1]) > _NEGLIGIBLE * power.sum())
        return cls(np.concatenate(by_order[:kept], axis=1).transpose(0, 2, 1))

    @property
    def order(self) -> int:
        return math.isqrt(self.coefficients.shape[-1]) - 1

    def at(self, frames: FloatArray, offsets: FloatArray) -> NDArray[np.complex64]:
        """Gives E and ηH of probes in many poses, [pose, E or ηH, x y or z, place].

        `frames` is [pose, x_p y_p or z_p, 3], and `offsets` is [pose, 3, place], from each probe.
        The offsets and the fields are along the antenna's axes.
        """
        own = frames @ offsets
        distance = np.sqrt(np.einsum("pij,pij->pj", own, own))
        inverse = (1 / distance).astype(np.float32)
        outward = np.moveaxis(own, 1, 0).astype(np.float32) * inverse
        phase = (distance - 2 * math.pi * np.rint(distance / (2 * math.pi))).astype(np.float32)
        # (−j)^(l+1) h_l as real and imaginary parts, for l = −1 and 0 alike.
        below = here = np.array([np.cos(phase), -np.sin(phase)]) * inverse
        count = self.coefficients.shape[-1]
        waves = np.empty((len(frames), 2, count, offsets.shape[-1]), np.float32)
        for order, harmonics in enumerate(_harmonics(outward, self.order)):
            into = waves[:, :, order**2 : (order + 1) ** 2].transpose(1, 2, 0, 3)
            np.multiply(here[:, None], harmonics, out=into)
            rate = (2 * order + 1) * inverse
            below, here = here, np.array([below[0] + rate * here[1], below[1] - rate * here[0]])
        turned = np.einsum("pij,fic->pfjc", frames, self.coefficients).reshape(-1, 6, count)
        pair = np.concatenate([turned, 1j * turned], axis=-1).astype(np.complex64)
        parts = np.concatenate([pair.real, pair.imag], axis=1) @ waves.reshape(
            len(pair), 2 * count, -1
        )
        fields = np.empty((len(pair), 6, parts.shape[-1]), np.complex64)
        fields.real, fields.imag = parts[:, :6], parts[:, 6:]
        return fields.reshape(len(pair), 2, 3, -1)


def _harmonics(outward: NDArray[Any], order: int) -> Iterator[NDArray[Any]]:
    """Yields the real, orthonormal Y_lm [2l + 1, ...] of unit vectors [3, ...], for l = 0 … order.

    They run m = 0, then cos and sin of m = 1, and so on.
    """
    x, y, z = outward
    below, here = (
        np.empty((0, *z.shape), z.dtype),
        np.full((1, *z.shape), 0.5 / math.sqrt(math.pi), z.dtype),
    )
    yield here
    for n in range(1, order + 1):
        m = ((np.arange(2 * n - 1) + 1) // 2).reshape(-1, *[1] * z.ndim)
        rise = np.sqrt((4 * n * n - 1) / (n * n - m * m))
        fall = rise * np.sqrt(((n - 1) ** 2 - m * m) / abs(4 * (n - 1) ** 2 - 1))
        new = np.empty((2 * n + 1, *z.shape), z.dtype)
        np.multiply(here, z, out=new[:-2])
        new[:-2] *= rise.astype(z.dtype)
        new[: len(below)] -= fall[: len(below)].astype(z.dtype) * below
        if n == 1:
            new[1:] = math.sqrt(3) * here * outward[:2]
        else:
            cos, sin = math.sqrt(1 + 0.5 / n) * here[-2:]
            new[-2], new[-1] = cos * x - sin * y, sin * x + cos * y
        below, here = here, new
        yield here
