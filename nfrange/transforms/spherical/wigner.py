"""Wigner's rotation functions, in the usual sign: dⁿ_mμ(θ) = ⟨m| exp(−jθJ_y) |μ⟩."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nfrange.physics import FloatArray


def rotations(m: ArrayLike, mu: ArrayLike, theta: ArrayLike, order: int) -> Iterator[FloatArray]:
    """Yields yⁿ_mμ = √(n + ½) dⁿ_mμ(θ) for n = 1 … order, by their three-term recurrence.

    The arguments broadcast, and θ lies from 0 to π.
    """
    m, mu, theta = np.asarray(m), np.asarray(mu), np.asarray(theta, float)
    a, b = np.abs(m - mu), np.abs(m + mu)
    lowest = (a + b) // 2
    size = (special.gammaln(a + b + 1) - special.gammaln(a + 1) - special.gammaln(b + 1)) / 2
    size = size + special.xlogy(a, np.sin(theta / 2)) + special.xlogy(b, np.cos(theta / 2))
    first = np.sqrt(lowest + 0.5) * (-1.0) ** np.maximum(m - mu, 0) * np.exp(size)
    before, here, cosine = np.zeros_like(first), first * (lowest == 0), np.cos(theta)
    below = np.zeros(lowest.shape)
    for n in range(1, order + 1):
        product = np.maximum(n * n - m * m, 0) * (np.maximum(n * n - mu * mu, 0) / (4 * n * n - 1))
        coupling = np.sqrt(product) / n
        following = (cosine - m * mu / max(n * (n - 1), 1)) * here - below * before
        following /= np.where(lowest < n, coupling, np.inf)
        before, here, below = here, np.where(lowest == n, first, following), coupling
        yield here
