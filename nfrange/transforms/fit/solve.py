"""Least squares that chooses its own regularisation: directly when small, else by iteration."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.linalg import blas, lapack

from nfrange.physics import ComplexArray, FloatArray

# It stops once the last quarter of its steps took no more off the residual's power than the first
# share, or than fitting noise would. If it runs out of steps, it has converged below the second.
_STALLED, _SLOW, _FEWEST_STEPS = 0.04, 0.15, 4
_LEAST_SOBER = 1e-8
_ENTRIES_AT_ONCE = 4_000_000


class Coupling(Protocol):
    """The linear map from unknowns [unknown, column] to samples [sample, column]."""

    def forward(self, unknowns: NDArray[Any]) -> ComplexArray: ...
    def adjoint(self, samples: ComplexArray) -> ComplexArray: ...


class Matrix:
    def __init__(self, rows: Iterable[NDArray[np.complex64]], shape: tuple[int, int]) -> None:
        self.entries, start = np.empty(shape, np.complex64), 0
        for block in rows:
            self.entries[start : (start := start + len(block))] = block

    def forward(self, unknowns: NDArray[Any]) -> ComplexArray:
        return (self.entries @ unknowns.astype(np.complex64)).astype(complex)

    def adjoint(self, samples: ComplexArray) -> ComplexArray:
        return (samples.T.conj().astype(np.complex64) @ self.entries).T.conj().astype(complex)


@dataclass(frozen=True, eq=False)
class Solution:
    unknowns: ComplexArray
    """[unknown, 1]."""

    misfit: float
    """The rms of what the unknowns cannot explain in a sample, noise included."""

    damping: float = 0.0
    surprise: float = 0.0
    """Of a direct solution: minus the logarithm of the samples' likelihood, less a constant."""

    strain: float = 0.0
    """Of a direct solution: the samples' power from random unknowns as large as these, over their
    true power. It is large if the unknowns nearly cancel each other."""

    used: float = 0.0
    """Of a direct solution: its degrees of freedom over the number of samples."""

    iterations: int = 0
    converged: bool = True


class Direct:
    """Tikhonov's method, with the damping that makes the samples likeliest.

    If the unknowns are independent and normal, and so is the noise, the samples are normal with a
    covariance proportional to A Aᴴ + λ. One reduction of the smaller Gram matrix to tridiagonal
    form gives that likelihood, and the solution, for every λ and for any samples.
    """

    def __init__(self, matrix: Matrix, spread: FloatArray) -> None:
        self._spread, self._matrix = spread[:, None], matrix.entries
        rows, columns = self._matrix.shape
        self._is_wide = rows <= columns
        size, step = min(rows, columns), max(1, _ENTRIES_AT_ONCE // min(rows, columns))
        starts = range(0, max(rows, columns), step)
        self._blocks = [
            (slice(None), slice(s, s + step))
            if self._is_wide
            else (slice(s, s + step), slice(None))
            for s in starts
        ]
        gram = np.zeros((size, size), complex, order="F")
        for where in self._blocks:
            block = self._matrix[where].conj() * spread[where[1]]
            gram = blas.zherk(1, block.T, 1, gram, 2 * self._is_wide, lower=1, overwrite_c=1)
        reduced, diagonal, off, self._tau, _ = lapack.zhetrd(gram, 1, 64 * size, overwrite_a=1)
        self._reflectors = np.asfortranarray(reduced[1:, :-1])
        values, self._vectors = linalg.eigh_tridiagonal(diagonal, off)
        self._values = np.maximum(values, 0)

    def _reflected(self, given: ComplexArray, how: str) -> ComplexArray:
        rest = lapack.zunmqr("L", how, self._reflectors, self._tau, given[1:], 64 * given.shape[1])
        return np.concatenate([given[:1], rest[0]])

    def _adjoint(self, samples: ComplexArray) -> ComplexArray:
        found = np.zeros((len(self._spread), samples.shape[1]), complex)
        for rows, columns in self._blocks:
            found[columns] += (samples[rows].T.conj() @ self._matrix[rows, columns]).T.conj()
        return np.asarray(found * self._spread)

    def _spectrum(self, samples: ComplexArray) -> ComplexArray:
        own = self._reflected(samples if self._is_wide else self._adjoint(samples), "C")
        return np.asarray(self._vectors.T @ own.real + 1j * (self._vectors.T @ own.imag))

    def _damped(self, spectrum: ComplexArray, damping: float) -> ComplexArray:
        own = spectrum / (self._values + damping * self._values[-1])[:, None]
        own = self._reflected(self._vectors @ own.real + 1j * (self._vectors @ own.imag), "N")
        return (self._adjoint(own) if self._is_wide else own) * self._spread

    def solve(self, samples: ComplexArray, near: Solution | None = None) -> Solution:
        spectrum = self._spectrum(samples[:, None])
        power, choices = np.abs(spectrum[:, 0]) ** 2, np.logspace(-11, 1, 241)
        damping = choices[:, None] * self._values[-1]
        if self._is_wide:
            cost = np.sum(power * damping / (self._values + damping), axis=1)
        else:
            total = np.vdot(samples, samples).real
            cost = np.maximum(
                total - np.sum(power / (self._values + damping), axis=1), 1e-13 * total
            )
        surprise = len(samples) * np.log(cost) + np.log1p(self._values / damping).sum(axis=1)
        best = np.argmin(surprise)
        chosen, variance = float(choices[best]), cost[best] / len(samples)
        # Without noise, the least damping goes to fit the round-off of the model itself.
        sober = max(int(best), int(np.searchsorted(choices, _LEAST_SOBER)))
        unknown = cost[sober] / len(samples) / damping[sober, 0]
        strain = float(unknown * self._values.sum() / np.vdot(samples, samples).real)
        used = float(np.sum(self._values / (self._values + damping[best]))) / len(samples)
        unknowns = self._damped(spectrum, chosen)
        return Solution(unknowns, math.sqrt(variance), chosen, surprise[best], strain, used)

    def solve_like(self, samples: ComplexArray, solution: Solution) -> ComplexArray:
        """Solves [sample, column] with about the same regularisation, as a test of the poses."""
        return self._damped(self._spectrum(samples), min(max(solution.damping, _LEAST_SOBER), 1e-4))


@dataclass(frozen=True, eq=False)
class Iterative:
    """Conjugate gradients on the normal equations, which stop when the residual no longer falls.

    They find the well-determined part first, so stopping there is the regularisation. The samples
    are weighted by `weights`, and the unknowns scaled by `scale`, only to need fewer steps.
    """

    coupling: Coupling
    weights: FloatArray
    """[sample, 1]."""

    scale: FloatArray
    """[unknown, 1]."""

    most: int = 500
    enough: float = 10 ** (-90 / 10)
    """The share of the samples' power at which it stops, since there is little but round-off."""

    good: float = 1e-5
    """If it runs out of steps above this share, it has not converged."""

    def solve(self, samples: ComplexArray, near: Solution | None = None) -> Solution:
        """Starts from `near`, the solution for samples much like these, if there is one."""
        left = samples[:, None] - (self.coupling.forward(near.unknowns) if near else 0)
        total = float(np.linalg.norm(self.weights[:, 0] * samples) ** 2)
        unknowns, left, powers = self._iterate(
            left, self.most, self.enough * total, 1e-3 if near else 0
        )
        return Solution(
            unknowns + (near.unknowns if near else 0),
            float(np.linalg.norm(left)) / math.sqrt(len(left)),
            iterations=len(powers) - 1,
            converged=len(powers) <= self.most
            or powers[-1] < self.good * total
            or _gain(powers) < _SLOW,
        )

    def solve_like(self, samples: ComplexArray, solution: Solution) -> ComplexArray:
        """Solves [sample, column] in about as many steps, as a test of the poses."""
        return self._iterate(samples, min(max(solution.iterations, 60), 150), 0, 2e-5)[0]

    def _iterate(
        self, samples: ComplexArray, most: int, enough: float, share: float
    ) -> tuple[ComplexArray, ComplexArray, list[float]]:
        """Gives the unknowns, the residual, and its weighted power before and after each step."""
        left = samples * self.weights
        unknowns = np.zeros((len(self.scale), left.shape[1]), complex)
        direction, before = unknowns.copy(), np.ones(left.shape[1])
        powers = [float(_power(left).sum())]
        while len(powers) <= most and powers[-1] > max(enough, share * powers[0]):
            size = math.sqrt(
                powers[-1]
            )  # Couplings work in single precision, whose range is small.
            slope = self.coupling.adjoint(left * self.weights / size) * self.scale * size
            now = _power(slope)
            direction = slope + direction * (now / np.maximum(before, 1e-300))
            size = float(np.abs(direction * self.scale).max()) or 1.0
            change = self.coupling.forward(direction * self.scale / size) * self.weights * size
            step, before = now / np.maximum(_power(change), 1e-300), now
            unknowns += step * direction
            left -= step * change
            powers.append(float(_power(left).sum()))
            if _gain(powers) < max(_STALLED, len(powers) / len(left)):
                break
        return np.asarray(unknowns * self.scale), left / self.weights, powers


def _gain(powers: list[float]) -> float:
    """The share of the residual's power that the last quarter of the steps took off."""
    back = max(_FEWEST_STEPS, len(powers) // 4)
    return 1 - powers[-1] / powers[-1 - back] if len(powers) > back else 1.0


def _power(columns: ComplexArray) -> FloatArray:
    return np.asarray(np.sum(columns.real**2 + columns.imag**2, axis=0))
