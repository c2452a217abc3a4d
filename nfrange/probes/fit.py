"""Vector spherical harmonics fitted to a pattern's rings, and the orders that are worth keeping.

Rings are [frequency, spin, θ, μ]: the harmonics in φ of E_θ ± jE_φ, with μ from −M to M. A fitted
pattern is a Fourier series [component, θ harmonic, μ].
"""

import math

import numpy as np

from nfrange.physics import ComplexArray, FloatArray

SPINS = (1, -1)
# Beyond the table's last θ the fit is drawn towards zero, this weakly beside the data.
_BACK_WEIGHT = 3e-3
# A spectrum that ends abruptly below this order is a small source's, with no room for a plateau.
_LEAST_CLIFF = 12


def _before_cliff(spectrum: FloatArray) -> FloatArray:
    """Without the empty orders of a pattern that was resampled, as one from a mode file is."""
    beyond = np.maximum.accumulate(spectrum[::-1])[::-1]
    cliffs = np.flatnonzero(spectrum[_LEAST_CLIFF:-2] > 300 * beyond[_LEAST_CLIFF + 1 : -1])
    return spectrum[: _LEAST_CLIFF + cliffs[0] + 1] if cliffs.size else spectrum


def last_significant(spectrum: FloatArray, least: float) -> int:
    """The last index of an amplitude spectrum above its noise plateau and `least` of its total."""
    total = float(np.linalg.norm(spectrum))
    threshold = least * total
    filled = _before_cliff(spectrum)
    # A symmetric probe lacks every other order.
    tail = np.maximum(filled[1:], filled[:-1])[len(filled) // 2 :]
    if len(tail) >= 4 and tail.max() < min(10 * np.median(tail), 10 * tail[-3:].max(), total / 30):
        threshold = max(threshold, min(2 * float(tail.max()), total / 100))
    return int(np.flatnonzero(spectrum >= threshold)[-1])


def ring_levels(by_mu: ComplexArray) -> FloatArray:
    """The RMS amplitude at each θ, over φ and frequency."""
    return np.asarray(np.sqrt(np.sum(np.abs(by_mu) ** 2, axis=(0, 1, 3))))


def without_empty_back(
    theta_deg: FloatArray, by_mu: ComplexArray
) -> tuple[FloatArray, ComplexArray]:
    """The rings before a step down to next to nothing, which no source of finite size has.

    A mode file of such a table ripples on both sides of the step, except at the table's own θ.
    """
    for theta, rings in ((theta_deg, by_mu), _coarsest_rings(theta_deg, by_mu)):
        level = ring_levels(rings)
        beyond = np.maximum.accumulate(level[::-1])[::-1]
        steps = level[:-2] > np.maximum(30 * beyond[1:-1], level.max() / 1000)
        if (ends := np.flatnonzero(steps & (theta[:-2] >= 30))).size and ends[0] >= 2:
            return theta[: ends[0] + 1], rings[:, :, : ends[0] + 1]
    return theta_deg, by_mu


def _coarsest_rings(theta_deg: FloatArray, by_mu: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """An even table from pole to pole that ends at the order N, at steps of 180°/N."""
    count, limit = len(theta_deg) - 1, by_mu.shape[-1] // 2
    if not np.allclose(theta_deg, np.linspace(0, 180, count + 1), atol=1e-4):
        return theta_deg, by_mu
    far_side = by_mu[:, :, -2:0:-1] * np.where(np.arange(-limit, limit + 1) % 2, 1, -1)
    series = np.fft.fft(np.concatenate([by_mu, far_side], axis=2), axis=2, norm="forward")
    order = len(_before_cliff(ring_levels(series)[: count + 1])) - 1
    if order == count:
        return theta_deg, by_mu
    theta, n = np.linspace(0, 180, order + 1), np.arange(-order, order + 1)
    return theta, np.exp(1j * np.outer(np.radians(theta), n)) @ series[:, :, n]


def ripples_at_horizon(theta_deg: FloatArray, by_mu: ComplexArray, series: ComplexArray) -> bool:
    """Whether the table, fitted by this series, is the ripple of a step to zero at θ = 90°.

    It is strong before the step and weak behind it. Its upper orders are small, but fall as slowly
    as a step's do, where a real probe's fall ever faster.
    """
    level, order = ring_levels(by_mu), series.shape[1] // 2
    before, behind = np.interp(75, theta_deg, level), level[theta_deg >= 115]
    if order < 8 or not behind.size or before < max(level.max() / 10, 4 * behind.max()):
        return False
    by_order = np.linalg.norm(series, axis=(0, 2)) / np.linalg.norm(series)
    last, middle = by_order[: order // 4 + 1].max(), by_order[: order // 2 + 1].max()
    return bool(middle < 0.15 and last > max(middle / 3, 1 / 300))


def _harmonics(mu: int, spin: int, order: int, theta_rad: FloatArray) -> FloatArray:
    """[θ, n] for n from max(|μ|, 1) to `order`: Wigner's d functions, unnormalised."""
    from scipy.special import eval_jacobi

    a, b = abs(mu + spin), abs(mu - spin)
    degree = np.arange(order - max(abs(mu), 1) + 1)
    envelope = np.sin(theta_rad / 2) ** a * np.cos(theta_rad / 2) ** b
    return np.asarray(envelope[:, None] * eval_jacobi(degree, a, b, np.cos(theta_rad)[:, None]))


def _decompose(
    theta_rad: FloatArray, weight: FloatArray, weighted: ComplexArray, order: int
) -> tuple[ComplexArray, FloatArray]:
    """Terms [frequency, spin, μ, n], and their shapes [spin, μ, n, θ] round a whole circle.

    They are orthogonalised in order of n, so that dropping the last leaves the best shorter fit.
    The `weighted` rings are zero at any θ that they do not reach.
    """
    count, _, rings, width = weighted.shape
    circle = np.arange(2 * order + 1) * 2 * np.pi / (2 * order + 1)
    terms = np.zeros((count, 2, width, order + 1), np.complex128)
    shapes = np.zeros((2, width, order + 1, len(circle)))
    for s, spin in enumerate(SPINS):
        for i, mu in enumerate(range(-(width // 2), width // 2 + 1)):
            q, r = np.linalg.qr(weight[:, None] * _harmonics(mu, spin, order, theta_rad))
            terms[:, s, i, -len(r) :] = weighted[:, s, :, i] @ q[:rings]
            shapes[s, i, -len(r) :] = np.linalg.solve(r.T, _harmonics(mu, spin, order, circle).T)
    return terms, shapes


def _series(terms: ComplexArray, shapes: FloatArray, n: int) -> ComplexArray:
    """One frequency's terms up to the order n."""
    limit = terms.shape[1] // 2
    mus = slice(max(limit - n, 0), limit + n + 1)
    samples = np.einsum("smn,smnt->stm", terms[:, mus, : n + 1], shapes[:, mus, : n + 1])
    plus, minus = np.fft.fft(samples, axis=1, norm="forward")[:, np.arange(-n, n + 1)]
    return np.stack([(plus + minus) / 2, (plus - minus) / 2j])


def fit(
    theta_deg: FloatArray, by_mu: ComplexArray, order: int, back_deg: FloatArray
) -> tuple[list[ComplexArray], FloatArray]:
    """Each frequency's series, and the power that it explains."""
    angles = np.radians(np.concatenate([theta_deg, back_deg]))
    weight = np.where(np.arange(len(angles)) < len(theta_deg), 1.0, _BACK_WEIGHT)
    terms, shapes = _decompose(angles, weight, by_mu, order)
    series, kept_power = [], []
    for one in terms:
        spectrum = np.sqrt(np.sum(np.abs(one) ** 2, axis=(0, 1)))
        n = max(1, last_significant(spectrum, _BACK_WEIGHT / 10 if len(back_deg) else 1e-10))
        series.append(_series(one, shapes, n))
        # Power in the last order that the grid resolves is a sign of more beyond it.
        kept_power.append(np.sum(spectrum[: min(n, max(order - 1, 1)) + 1] ** 2))
    return series, np.array(kept_power)


def translatable(series: ComplexArray, kr: float, ka: float) -> tuple[ComplexArray, float]:
    """The orders that can be carried to a distance r from an antenna of radius a, and the share of
    the power in the rest.

    The probe's order ν meets the antenna's last order ka in h_(ka+ν)(kr), which grows without limit
    once ν passes k times the gap. The orders of a probe that fits in the gap fall faster still;
    those of noise or of a step in its pattern do not. So the sum stops at its smallest term.
    """
    from scipy.special import spherical_jn, spherical_yn

    order, last = series.shape[1] // 2, math.floor(min(ka, kr))
    free = max(math.floor(kr) - last, 2)
    if order <= free:
        return series, 0.0
    cosines, weights = np.polynomial.legendre.leggauss(order + 1)
    theta, weight = np.arccos(cosines), np.sqrt(weights)
    e_theta, e_phi = np.exp(1j * np.outer(theta, np.arange(-order, order + 1))) @ series
    rings = np.stack([e_theta + spin * 1j * e_phi for spin in SPINS]) * weight[:, None]
    (terms,), shapes = _decompose(theta, weight, rings[None], order)
    power = np.sum(np.abs(terms) ** 2, axis=(0, 1))
    remaining = np.cumsum(power[::-1])[::-1] / power.sum()
    n = last + np.arange(free, order + 1)
    growth = np.minimum(np.hypot(spherical_jn(n, kr), spherical_yn(n, kr)), 1e100)
    kept = free + int(np.nanargmin(np.sqrt(remaining[free:]) * growth))
    if kept == order:
        return series, 0.0
    return _series(terms, shapes, kept), float(remaining[kept + 1])
