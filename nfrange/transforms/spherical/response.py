"""A probe's response to each spherical mode, by Yaghjian and Wittmann's differential operator.

Any probe's pattern is a polynomial in the direction cosines (α, β, η) times the patterns of
dipoles: their (14). In the transmission integral the cosines become j∇/k, so the probe's output is
that polynomial, as an operator, on the field at its origin: their (16). No addition theorem enters.

On a spherical mode every derivative is exact. The transverse ones, (α ± jβ)^(|μ| − 1), scale its
radial functions, and η = j ∂/∂(kr) is a three-term recurrence in n. For μ = ±1 only η is left: the
polynomials are L_E ± L_H of their (21), and the response is the bracket of their (27).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from nfrange.physics import ComplexArray, FloatArray
from nfrange.probes import Probe
from nfrange.probes.checks import gauss_legendre

# The probe's azimuthal index is μ, and h = ±1 names the circular part along (θ̂ + jh φ̂)/√2.
_H = np.array([[1], [-1]])

# A mode whose radial function is this large at the probe has no far field worth the name.
_LARGEST_RADIAL = 1e100

# No usable pattern has noise in one order as high as this, against its strongest order.
_SURELY_SIGNAL = 1e-2

# A μ other than ±1 with less of the power than this is left out.
_NEGLIGIBLE_POWER = 1e-14


@dataclass(frozen=True, eq=False)
class ProbeOperator:
    """A probe's multipole coefficients at one frequency, which define its operator."""

    mu: NDArray[np.int_]
    """+1, −1, and then any other μ that it radiates."""

    coefficients: ComplexArray
    """[ν − 1, μ, h]: of y^ν_μh(θ) exp(jμφ) (θ̂ + jh φ̂)/√2, in the probe's own frame."""

    @classmethod
    def of(cls, probe: Probe, frequency_hz: float) -> "ProbeOperator":
        order = probe.order(frequency_hz)
        eta, weights = gauss_legendre(order + 8)
        count = 2 * order + 4
        theta_deg, phi_deg = np.degrees(np.arccos(eta))[:, None], np.arange(count) * 360 / count
        e_theta, e_phi = probe.field(frequency_hz, theta_deg, phi_deg)
        parts = np.stack([e_theta - 1j * e_phi, e_theta + 1j * e_phi]) / math.sqrt(2)
        by_mu = fft.fft(parts, norm="forward").transpose(2, 0, 1)
        power = (np.abs(by_mu) ** 2).sum(axis=1) @ weights
        least = _NEGLIGIBLE_POWER * power.sum()
        others = [mu for mu in range(-order, order + 1) if abs(mu) != 1 and power[mu] > least]
        mu = np.array([1, -1, *others])
        harmonics = _raise_order(_lowest_harmonics(mu, eta), mu, order, lambda y: eta * y)
        return cls(mu, np.einsum("vuht,uht->vuh", harmonics, by_mu[mu] * weights))

    def response(self, kr: float, order: int) -> ComplexArray:
        """The response constants P[n − 1, μ, h], up to `order` or until they would overflow.

        A far field with harmonics a[m, h, n] gives S21 = Σ P a yⁿ_mμ(θ) exp(jmφ + jμχ)/√2.

        Where n + ν exceeds kr, the probe's order ν is amplified, and its noise with it. So for each
        n the sum over ν stops at its smallest term, as an asymptotic series does.
        """
        terms = self.terms(kr, order, self.mu)
        coefficients = self.coefficients[: len(terms)]
        terms *= _worth_keeping(coefficients, terms)[:, None, None]
        return np.asarray(np.einsum("vuh,vuhn->nuh", coefficients, terms), np.complex128)

    def terms(self, kr: float, order: int, mu: NDArray[np.int_]) -> ComplexArray:
        """The response [ν − 1, μ, h, n − 1] of each of the multipoles, for any μ."""
        seeds = _lowest_responses(mu, kr, order + len(self.coefficients))
        n = np.arange(1, seeds.shape[-1] + 1)
        coefficients = self.coefficients
        if len(n) < order + len(coefficients):  # The antenna and the probe share what is left.
            coefficients = coefficients[: (len(n) + 1) // 2]
            order = min(order, len(n) - len(coefficients) + 1)
        coupling, diagonal = _recurrence(mu, n)

        def times_eta(radial: ComplexArray) -> ComplexArray:
            result = diagonal * radial
            result[..., :-1] += coupling[..., 1:] * radial[..., 1:]
            result[..., 1:] += coupling[..., 1:] * radial[..., :-1]
            return result

        terms = _raise_order(seeds, mu, len(coefficients), times_eta)[..., :order]
        # The probe faces the antenna, so its φ is 180° less the antenna's.
        facing = np.where(mu % 2, -1, 1)[:, None, None]
        return np.asarray(terms * (facing / np.sqrt(2 * n[:order] + 1)))


def power_outside_first_order(probe: Probe, frequency_hz: float) -> float:
    """The fraction of a probe's radiated power that is not μ = ±1."""
    power = np.abs(ProbeOperator.of(probe, frequency_hz).coefficients) ** 2
    return float(power[:, 2:].sum() / power.sum())


def _worth_keeping(coefficients: ComplexArray, terms: ComplexArray) -> NDArray[np.bool_]:
    """[ν − 1, n − 1]: the terms up to the smallest, and all those that are not amplified."""
    size = np.abs(coefficients).max(axis=(1, 2))
    envelope = np.maximum.accumulate(size[::-1])[::-1]
    growth = np.maximum.accumulate(np.abs(terms).max(axis=(1, 2)))
    first = np.count_nonzero(envelope >= _SURELY_SIGNAL * envelope[0]) - 1
    last = first + (envelope[:, None] * growth)[first:].argmin(axis=0)
    index = np.arange(len(terms))[:, None]
    # Far away, order ν gives √(ν + ½) of boresight for its power.
    keep: NDArray[np.bool_] = (index <= last) | (growth <= 2 * (index + 1) * growth[0])
    return keep


def _raise_order(
    lowest: ComplexArray,
    mu: NDArray[np.int_],
    order: int,
    times_eta: Callable[[ComplexArray], ComplexArray],
) -> ComplexArray:
    """[ν − 1, μ, h, ...] for ν up to `order`, from each μ's lowest order ν = max(|μ|, 1).

    y^ν is a polynomial in η times the lowest y, whether η is a number or an operator.
    """
    coupling, diagonal = _recurrence(mu, np.arange(1, order + 1))
    inverse = np.divide(1, coupling, out=np.zeros_like(coupling), where=coupling > 0)
    result = np.zeros((order, *lowest.shape), complex)
    for i in range(order):
        if i:
            following = times_eta(result[i - 1]) - diagonal[..., i - 1, None] * result[i - 1]
            following -= coupling[..., i - 1, None] * result[i - 2]
            result[i] = following * inverse[..., i, None]
        starting = np.maximum(np.abs(mu), 1) == i + 1
        result[i, starting] = lowest[starting]
    return result


def _recurrence(mu: NDArray[np.int_], n: NDArray[np.int_]) -> tuple[FloatArray, FloatArray]:
    """A and B, [μ, h, n], in η yⁿ_μh = A_n+1 yⁿ⁺¹ + B_n yⁿ + A_n yⁿ⁻¹."""
    mu, square = mu[:, None, None], n * n * 1.0
    coupling = np.sqrt(np.maximum(square - mu * mu, 0) * (square - 1) / (4 * square - 1)) / n
    return coupling, mu * _H / (square + n)


def _lowest_harmonics(mu: NDArray[np.int_], eta: FloatArray) -> ComplexArray:
    """y^ν_μh for ν = max(|μ|, 1), [μ, h, η]."""
    harmonics = np.empty((len(mu), 2, len(eta)), complex)
    for row, index in zip(harmonics, mu.tolist(), strict=True):
        a, b = np.abs(index - _H), np.abs(index + _H)
        nu = max(abs(index), 1)
        norm = math.sqrt((nu + 0.5) * math.comb(2 * nu, int(a[0, 0])))
        row[:] = norm * (-1) ** np.maximum(index - _H, 0)
        row *= ((1 - eta) / 2) ** (a / 2) * ((1 + eta) / 2) ** (b / 2)
    return harmonics


def _lowest_responses(mu: NDArray[np.int_], kr: float, order: int) -> ComplexArray:
    """∫ yⁿ_μh y^ν_μh exp(−jkrη) dη over the spectrum of plane waves, for the lowest ν: [μ, h, n].

    It runs from n = 1 to `order`, or until the radial functions grow too large. These are
    f_n = h_n⁽²⁾(kr) and g_n = (kr f_n)′/kr, Yaghjian and Wittmann's (25) conjugated, times (−j)ⁿ.
    """
    wave = complex(math.cos(kr), -math.sin(kr)) / kr
    hankel = [1j * wave, 1j * wave + wave / kr]
    for below in range(1, order):  # Upward, where the recursion is stable.
        if abs(hankel[-1]) > _LARGEST_RADIAL:
            break
        hankel.append(hankel[-2] - 1j * (2 * below + 1) / kr * hankel[-1])
    n, f = np.arange(1.0, len(hankel)), np.array(hankel[1:])
    j_g = np.array(hankel[:-1]) - 1j * n / kr * f

    responses = np.empty((len(mu), 2, len(n)), complex)
    for row, index in zip(responses, mu.tolist(), strict=True):
        if index == 0:
            row[:] = 1j / kr * np.sqrt(n * (n + 1) / 2) * f
        else:
            row[:] = (np.sign(index) * _H * f + j_g) / 2
        for k in range(1, min(abs(index), len(n))):
            step = np.maximum(n - k, 0) * (n + k + 1) * (k + 1) * (k + 0.5) / (k * (k + 2))
            row *= 1j / kr * np.sqrt(step)
        row *= np.sqrt((n + 0.5) * (max(abs(index), 1) + 0.5))
    return responses
