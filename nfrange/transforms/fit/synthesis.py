"""Sums of spherical modes in scattered directions, and their adjoint.

Since dⁿ_mμ(θ) = j^(m−μ) Σ_i Δⁿ_im Δⁿ_iμ exp(−j i θ), with Δ = d(90°), such a sum is a double
Fourier series. Its terms are matrix products, and FINUFFT evaluates it. Single precision halves
their time, and leaves errors near −100 dB.
"""

from functools import lru_cache
from typing import Any

import finufft
import numpy as np
from numpy.typing import NDArray

from nfrange.physics import ComplexArray, FloatArray
from nfrange.transforms.spherical.wigner import rotations

_ERROR = 1e-5
_J = np.array([1, 1j, -1, -1j], np.complex64)


@lru_cache(maxsize=2)
def _deltas(order: int) -> list[NDArray[np.float32]]:
    """(n + ½)^¼ Δⁿ_im for each i from 0, as [n from max(i, 1), m from −order]."""
    tables = [
        np.empty((order + 1 - max(i, 1), 2 * order + 1), np.float32) for i in range(order + 1)
    ]
    index = np.arange(order + 1)
    for n, y in enumerate(rotations(index[:, None], index, np.pi / 2, order), 1):
        own = y[: n + 1] / (n + 0.5) ** 0.25
        whole = np.concatenate([own[:, :0:-1] * (-1.0) ** (n + index[: n + 1, None]), own], axis=1)
        for i, row in enumerate(whole):
            tables[i][n - max(i, 1)] = row
    return tables


class Synthesis:
    """Channel c is Σ shapes[n − 1, h, c] a[n − 1, h, m + order] yⁿ_mμ(θ) exp(jmφ), with μ = mu[c].

    h is +1 and −1. The angles are in radians.
    """

    def __init__(
        self, mu: NDArray[np.int_], shapes: ComplexArray, theta: FloatArray, phi: FloatArray
    ) -> None:
        self._order = order = len(shapes)
        self._mu, self._shapes = mu, (shapes * _J[-mu % 4]).astype(np.complex64)
        self._m = np.arange(-order, order + 1)
        self._mirror = ((-1.0) ** (mu[:, None] + self._m)).astype(np.float32)
        self._angles = -theta, phi
        self._plans: dict[int, Any] = {}

    def _transform(self, kind: int, given: NDArray[np.complex64]) -> Any:
        if kind not in self._plans:
            size, sign = (len(self._m),) * 2, 1 if kind == 2 else -1
            plan = finufft.Plan(kind, size, 1, _ERROR, sign, nthreads=1)
            plan.setpts(*self._angles)
            self._plans[kind] = plan
        shape = self._angles[0].shape if kind == 2 else (len(self._m),) * 2
        found = np.empty((len(given), *shape), np.complex64)
        for into, one in zip(found, given, strict=True):
            into[...] = self._plans[kind].execute(np.ascontiguousarray(one, complex))
        return found

    def _weights(self, delta: NDArray[np.float32]) -> NDArray[np.complex64]:
        """[n and h, channel]."""
        own = self._shapes[-len(delta) :] * delta[:, None, self._mu + self._order]
        return own.reshape(-1, len(self._mu))

    def forward(self, modes: NDArray[Any]) -> NDArray[np.complex64]:
        """Gives [channel, direction]."""
        order, width = self._order, len(self._m)
        turned = (modes * _J[self._m % 4]).astype(np.complex64)
        terms = np.empty((len(self._mu), width, width), np.complex64)
        for i, delta in enumerate(_deltas(order)):
            product = (turned[-len(delta) :] * delta[:, None]).reshape(-1, width)
            terms[:, order + i] = self._weights(delta).T @ product
        terms[:, :order] = terms[:, :order:-1] * self._mirror[:, None]
        return np.asarray(self._transform(2, terms))

    def adjoint(self, channels: NDArray[Any]) -> NDArray[np.complex64]:
        order, width = self._order, len(self._m)
        terms = self._transform(1, channels)
        terms[:, order + 1 :] += terms[:, order - 1 :: -1] * self._mirror[:, None]
        modes = np.zeros((order, 2, width), np.complex64)
        for i, delta in enumerate(_deltas(order)):
            product = (self._weights(delta).conj() @ terms[:, order + i]).reshape(-1, 2, width)
            product *= delta[:, None]
            modes[-len(delta) :] += product
        return np.asarray(modes * _J[-self._m % 4])


class ModePattern:
    """From modes to the far field [E_θ or E_φ, θ, φ] on a grid.

    Mode (n, h, m) is yⁿ_mh(θ) exp(jmφ) (θ̂ + jh φ̂)/√2, whose power is 2π.
    """

    _PARTS = np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)

    def __init__(self, order: int, theta_deg: FloatArray, phi_deg: FloatArray) -> None:
        theta, phi = np.radians(np.meshgrid(theta_deg, phi_deg, indexing="ij"))
        shapes = np.broadcast_to(np.eye(2, dtype=complex), (order, 2, 2))
        self._sums = Synthesis(np.array([1, -1]), shapes, theta.ravel(), phi.ravel())
        self._shape = 2, *theta.shape

    def forward(self, modes: NDArray[Any]) -> ComplexArray:
        return np.asarray(self._PARTS @ self._sums.forward(modes)).reshape(self._shape)

    def adjoint(self, field: ComplexArray) -> NDArray[np.complex64]:
        return self._sums.adjoint(self._PARTS.conj().T @ field.reshape(2, -1))
