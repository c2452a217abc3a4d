"""Spherical modes as the unknowns, and what any probe at any pose reads of them.

A pose has a place (r, θ, φ), and a rotation from the pose that a spherical scan would have there.
Rotating the probe's multipoles, and taking their response at that r, gives g[n, μ, h] in

    S21 = Σ g a[n, h, m] yⁿ_mμ(θ) exp(jmφ).

Over all the poses, each μ's g is spanned by a few shapes. So the samples are weighted sums of a few
fields on one sphere, and cost no more than those. Lengths are in radians, kr.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from nfrange.data.points import Points
from nfrange.geometry.base import order_within
from nfrange.geometry.directions import angles_deg, unit_vectors
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.transforms.fit.chebyshev import lagrange, nodes_between
from nfrange.transforms.fit.synthesis import ModePattern, Synthesis
from nfrange.transforms.spherical.response import ProbeOperator
from nfrange.transforms.spherical.wigner import rotations

# Of the response, relative to its largest part.
_ERROR = 2e-5
_EXAMPLES, _POSES_AT_ONCE, _MOST_RADII = 400, 2000, 257


@dataclass(frozen=True, eq=False)
class Sphere:
    """The modes of an antenna within this radius of a centre. Unknowns are [mode, column]."""

    radius: float
    centre: tuple[float, ...] = (0.0, 0.0, 0.0)

    most_n: int = 10**9
    most_m: int = 10**9
    """What a grid's steps resolve."""

    @property
    def reach(self) -> float:
        """From the origin."""
        return self.radius + math.hypot(*self.centre)

    @property
    def order(self) -> int:
        return min(order_within(self.radius), self.most_n)

    @cached_property
    def exists(self) -> BoolArray:
        """[n − 1, h, m + order]."""
        n, _, m = np.indices((self.order, 2, 2 * self.order + 1))
        return np.asarray(np.abs(m - self.order) <= np.minimum(n + 1, self.most_m))

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.exists))

    @cached_property
    def taper(self) -> FloatArray:
        """By n: the rms of a mode of random dipoles throughout the sphere, over that of the first.

        Its square is ∫ (j_n−1² + j_n²) r² dr, which has a closed form.
        """
        x = self.radius + 0.5
        j = np.r_[math.cos(x) / x, special.spherical_jn(np.arange(self.order + 2), x)]
        each = j[1:-1] ** 2 - j[:-2] * j[2:]
        return np.asarray(np.sqrt((each[:-1] + each[1:]) / (each[0] + each[1])))

    @property
    def spread(self) -> FloatArray:
        """The rms of each unknown, for an antenna of which nothing else is known."""
        return self.each(self.taper)

    def each(self, by_n: FloatArray) -> FloatArray:
        return np.repeat(by_n, self.exists.sum(axis=(1, 2)))

    def unpacked(self, unknowns: NDArray[Any]) -> NDArray[Any]:
        modes = np.zeros(self.exists.shape, unknowns.dtype)
        modes[self.exists] = unknowns
        return modes

    def far_field(
        self, unknowns: ComplexArray, theta_deg: FloatArray, phi_deg: FloatArray, error: float
    ) -> ComplexArray:
        """Gives [column, E_θ or E_φ, θ, φ]."""
        pattern = ModePattern(self.order, theta_deg, phi_deg)
        shift = np.exp(1j * unit_vectors(theta_deg[:, None], phi_deg)[0] @ self.centre)
        return np.array([pattern.forward(self.unpacked(one)) * shift for one in unknowns.T])


class ModeCoupling:
    """From a sphere's modes to the samples."""

    def __init__(self, sphere: Sphere, probe: ProbeOperator, k: float, points: Points) -> None:
        self._sphere, place = sphere, k * points.position_m - sphere.centre
        radius, (theta_deg, phi_deg) = np.linalg.norm(place, axis=1), angles_deg(place)
        outward, along, around = unit_vectors(theta_deg, phi_deg)
        turns = np.stack([along, -around, -outward], axis=1) @ points.frames.transpose(0, 2, 1)
        response = _Response(probe, sphere.order, radius, turns)
        self._mu, self._shapes, self.strength = response.shapes(sphere.taper)
        """By n, the rms response."""

        self._weights = response.weights(self._mu, self._shapes, self.strength, sphere.taper)
        self._theta, self._phi = np.radians(theta_deg), np.radians(phi_deg)
        # Both rotations of a probe share their direction.
        _, first, self._direction = np.unique(
            np.round(theta_deg, 6) + 1j * np.round(phi_deg, 6),
            return_index=True,
            return_inverse=True,
        )
        self._sums = Synthesis(self._mu, self._shapes, self._theta[first], self._phi[first])

    @cached_property
    def _gather(self) -> Any:
        from scipy.sparse import csr_array

        count = len(self._direction)
        return csr_array((np.ones(count, np.float32), (self._direction, np.arange(count))))

    def forward(self, unknowns: NDArray[Any]) -> ComplexArray:
        found = np.empty((len(self._direction), unknowns.shape[1]), complex)
        for column, one in enumerate(unknowns.T):
            channels = self._sums.forward(self._sphere.unpacked(one)).T[self._direction]
            found[:, column] = np.einsum("pc,pc->p", self._weights, channels)
        return found

    def adjoint(self, samples: ComplexArray) -> ComplexArray:
        spread = (
            self._gather @ (self._weights * one[:, None])
            for one in samples.T.conj().astype(np.complex64)
        )
        modes = [self._sums.adjoint(one.T.conj())[self._sphere.exists] for one in spread]
        return np.array(modes, complex).T

    def rows(self) -> Iterator[NDArray[np.complex64]]:
        """Yields what the probe reads of each mode, [pose, mode], a few poses at a time."""
        order, size = self._sphere.order, 64
        m, mus = np.arange(-order, order + 1), np.unique(self._mu)
        for start in range(0, len(self._theta), size):
            part = slice(start, start + size)
            weights, theta = self._weights[part], self._theta[part, None, None]
            g = np.stack(
                [self._shapes[..., self._mu == mu] @ weights[:, self._mu == mu].T for mu in mus], -1
            ).transpose(0, 2, 1, 3)
            turn = np.exp(1j * self._phi[part, None, None] * m)
            by_n = []
            for n, y in enumerate(rotations(m, mus[:, None], theta, order), 1):
                own = self._sphere.exists[n - 1, 0]
                by_n.append((g[n - 1] @ y[..., own] * turn[..., own]).reshape(len(weights), -1))
            yield np.concatenate(by_n, axis=1).astype(np.complex64)


class _Response:
    """g of each pose. Without its exp(−jr)/r, it is a polynomial in 1/r, and is interpolated."""

    def __init__(
        self, probe: ProbeOperator, order: int, radius: FloatArray, turns: FloatArray
    ) -> None:
        self._probe, self._order, self._radius, self._turns = probe, order, radius, turns
        is_radial = bool(np.all(turns[:, 2, 2] > 1 - 1e-12))
        most = len(probe.coefficients)
        self._mu = probe.mu if is_radial else np.arange(-most, most + 1)
        self._mu = self._mu[np.abs(self._mu) <= order]
        self._nodes, self._terms = np.empty(0), np.empty(0, complex)

    def _terms_at(self, inverse: float) -> ComplexArray:
        """[μ, h, ν − 1, n − 1]."""
        terms = self._probe.terms(1 / inverse, self._order, self._mu).transpose(1, 2, 0, 3)
        missing = len(self._probe.coefficients) - terms.shape[2], self._order - terms.shape[3]
        terms = np.pad(terms, [(0, 0), (0, 0), (0, missing[0]), (0, missing[1])])
        return np.asarray(terms * np.exp(1j / inverse) / (inverse * math.sqrt(2)))

    def _tabulate(self, taper: FloatArray) -> None:
        """Doubles the Chebyshev nodes in 1/r until they predict the next ones."""
        low, high = 1 / self._radius.max(), 1 / self._radius.min()
        if high - low < 1e-9 * high:
            self._nodes, self._terms = np.array([high]), self._terms_at(high)[None]
            return
        size = np.abs(self._probe.coefficients).max(axis=(1, 2))[:, None] * taper
        nodes = np.array([high, low])
        terms = np.array([self._terms_at(one) for one in nodes])
        while len(nodes) < _MOST_RADII:
            new = nodes_between(low, high, 2 * len(nodes) - 1)[1::2]
            more = np.array([self._terms_at(one) for one in new])
            miss = np.abs(np.tensordot(lagrange(nodes, new), terms, 1) - more) * size
            if miss.max() < _ERROR * (np.abs(terms[-1]) * size).max():
                break
            between = np.arange(1, len(nodes))
            nodes, terms = np.insert(nodes, between, new), np.insert(terms, between, more, axis=0)
        self._nodes, self._terms = nodes, terms

    def _parts(self, chosen: Any) -> tuple[ComplexArray, FloatArray]:
        """The turned multipoles [μ, pose, h, ν − 1], and the radii's weights [pose, node]."""
        turns, probe = self._turns[chosen], self._probe
        # The turn is Rz(α) Ry(β) Rz(γ). At β = 0 only α + γ is defined, and at 180° α − γ.
        beta = np.arctan2(np.hypot(turns[:, 0, 2], turns[:, 1, 2]), turns[:, 2, 2])
        alpha = np.arctan2(turns[:, 1, 2], turns[:, 0, 2])
        side = np.where(turns[:, 2, 2] < 0, -1, 1)
        both = np.arctan2(
            side * turns[:, 1, 0] - turns[:, 0, 1], side * turns[:, 0, 0] + turns[:, 1, 1]
        )
        gamma = side * (both - alpha)
        angles, which = np.unique(np.round(beta, 9), return_inverse=True)
        before = np.exp(-1j * gamma[:, None] * probe.mu)[..., None]
        turned = np.empty((len(turns), len(self._mu), 2, len(probe.coefficients)), complex)
        each = rotations(
            self._mu[:, None], probe.mu, np.minimum(angles, np.pi)[:, None, None], turned.shape[-1]
        )
        for index, y in enumerate(each):
            turned[..., index] = y[which] @ (
                before * probe.coefficients[index] / math.sqrt(index + 1.5)
            )
        turned *= np.exp(-1j * alpha[:, None] * self._mu)[..., None, None]
        return turned.transpose(1, 0, 2, 3), lagrange(self._nodes, 1 / self._radius[chosen])

    def shapes(self, taper: FloatArray) -> tuple[NDArray[np.int_], ComplexArray, FloatArray]:
        """Gives each channel's μ, its shape [n − 1, h, channel], and the rms of g by n."""
        self._tabulate(taper)
        count, tilt = len(self._radius), self._turns[:, 2, 2]
        ends = np.argsort(self._radius)[[*range(min(20, count)), -1]], np.argsort(tilt)[:20]
        some = np.random.default_rng(0).choice(count, min(count, _EXAMPLES), replace=False)
        turned, radial = self._parts(np.unique(np.concatenate([some, *ends])))
        g = np.array(
            [
                np.einsum("pr,rhpn->pnh", radial, one.transpose(1, 0, 2) @ self._terms[:, index])
                for index, one in enumerate(turned)
            ]
        )
        strength = np.sqrt(np.sum(np.abs(g) ** 2, axis=(0, 3)).mean(axis=0))
        scale = np.repeat(_balance(strength, taper), 2)
        found = [
            np.linalg.svd(one.reshape(len(one), -1) * scale, full_matrices=False)[1:] for one in g
        ]
        least = _ERROR * max(sizes[0] for sizes, _ in found)
        kept = [shapes[sizes > least] / scale for sizes, shapes in found]
        mu = np.repeat(self._mu, [len(one) for one in kept])
        return (
            mu,
            np.concatenate(kept).T.reshape(self._order, 2, -1),
            strength / np.median(self._radius),
        )

    def weights(
        self, mu: NDArray[np.int_], shapes: ComplexArray, strength: FloatArray, taper: FloatArray
    ) -> NDArray[np.complex64]:
        """Gives each pose's g as weights of the shapes, [pose, channel]."""
        dual = shapes.conj() * _balance(strength, taper)[:, None, None] ** 2
        tables = {
            index: np.einsum(
                "rhvn,nhc->hvrc", self._terms[:, index], dual[..., mu == one], optimize=True
            )
            for index, one in enumerate(self._mu)
            if one in mu
        }
        weights = np.empty((len(self._radius), len(mu)), np.complex64)
        for start in range(0, len(weights), _POSES_AT_ONCE):
            part = slice(start, start + _POSES_AT_ONCE)
            turned, radial = self._parts(part)
            wave = radial * (np.exp(-1j * self._radius[part]) / self._radius[part])[:, None]
            for index, table in tables.items():
                by_node = np.tensordot(turned[index], table, 2)
                weights[part, mu == self._mu[index]] = (wave[:, None] @ by_node)[:, 0]
        return weights


def _balance(strength: FloatArray, taper: FloatArray) -> FloatArray:
    """By n: how much an error in g counts. Modes beyond the antenna's own count for less."""
    return np.asarray(np.minimum(np.sqrt(taper), strength[0] / np.maximum(strength, 1e-300)))
