"""Yaghjian and Wittmann's operator against dipole coupling, the addition theorem and their (27)."""

from dataclasses import dataclass, replace
from math import factorial, prod, sqrt

import numpy as np
import pytest
from scipy.special import spherical_jn, spherical_yn

from nfrange.probes import as_probe
from nfrange.transforms.spherical import (
    Modes,
    far_fields,
    modes_from_pattern,
    power_outside_first_order,
    probe_signal,
)
from nfrange.transforms.spherical.response import ProbeOperator
from tests.transforms.spherical.dipoles import (
    ENDFIRE,
    FREQUENCY_HZ,
    HUYGENS,
    Dipoles,
    coupling,
    error_db,
    random_antenna,
    scan_of,
    turn,
)

THETA, PHI = np.linspace(0, 180, 31), turn(60)
POLE = np.zeros(1)


def modes_of(antenna):
    return modes_from_pattern(*antenna.field(FREQUENCY_HZ, THETA[:, None], PHI), THETA, PHI)


def hankel(n, x, derivative=False):
    return spherical_jn(n, x, derivative) + 1j * spherical_yn(n, x, derivative)


def test_the_general_operator_gives_the_coupling_of_a_probe_with_no_symmetry():
    antenna, probe = random_antenna(0.4, seed=2), random_antenna(0.3, seed=3)
    operator = ProbeOperator.of(probe, FREQUENCY_HZ)
    assert {0, 2, -5} < set(operator.mu)
    n = np.arange(1, 19)
    response = operator.response(2 * np.pi * 5, len(n))
    te, tm = modes_of(antenna).q[:, -operator.mu][..., n].conj().transpose(0, 2, 1)
    harmonics = np.stack([te - tm, te + tm], -1) * (1j ** (n[:, None] + 2 * operator.mu))[..., None]
    # At the pole yⁿ_mμ is √(n + ½) for m = μ, and otherwise zero.
    by_mu = np.einsum("n,nuh,nuh->u", np.sqrt((n + 0.5) / 2), response, harmonics)
    rolls_deg = turn(7)
    expected = coupling(antenna, probe, 5, POLE, rolls_deg)[0, 0]
    found = np.exp(1j * np.radians(rolls_deg)[:, None] * operator.mu) @ by_mu
    np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


def three_j(a, b, c, m):
    """Wigner's symbol (a b c; m −m 0), by Racah's sum."""
    triangle = prod(map(factorial, (a + b - c, a - b + c, b + c - a))) / factorial(a + b + c + 1)
    root = sqrt(triangle * prod(map(factorial, (a + m, a - m, b + m, b - m, c, c))))
    terms = (
        (k, c - b + k + m, c - a + k + m, a + b - c - k, a - k - m, b - k - m) for k in range(a + b)
    )
    total = sum((-1) ** t[0] / prod(map(factorial, t)) for t in terms if min(t) >= 0)
    return (-1) ** (a - b) * root * total


def translation(same_type, mu, n, nu, kr):
    """The coefficient that takes the outgoing mode n to the standing mode ν, along z."""
    total = 0
    for p in range(abs(n - nu), n + nu + 1, 2):
        factor = n * (n + 1) + nu * (nu + 1) - p * (p + 1) if same_type else 2j * mu * kr
        gaunt = (2 * p + 1) * three_j(n, nu, p, 0) * three_j(n, nu, p, mu)
        total += 1j ** (n - nu - p) * factor * gaunt * hankel(p, kr)
    norm = sqrt((2 * n + 1) * (2 * nu + 1) / (n * (n + 1) * nu * (nu + 1)))
    return (-1) ** mu * norm / 2 * total


@pytest.mark.parametrize(("s", "mu", "n"), [(1, 1, 1), (2, 1, 4), (1, -1, 7), (2, -1, 2)])
def test_the_response_is_that_of_the_translated_coefficients(s, mu, n):
    flip = np.array([1, -1, -1])
    facing = modes_of(Dipoles(ENDFIRE.position * flip, ENDFIRE.p * flip, ENDFIRE.m * flip)).q
    translated = sum(
        translation(sigma == s, mu, n, nu, 2 * np.pi * 4)
        * (-1) ** mu
        * facing[sigma - 1, -mu, nu]
        / 2
        for sigma in (1, 2)
        for nu in range(1, 15)
    )
    mode = Modes.zeros(n, 1)
    mode.q[s - 1, mu, n] = 1
    found = probe_signal(mode, ENDFIRE, FREQUENCY_HZ, 4, POLE, POLE)[0, 0, 0]
    assert found == pytest.approx(np.conj(translated), rel=1e-8)


@dataclass
class ThreeCoefficients:
    """Their (31): L_E = e and L_H = h + slope·η, which are two dipoles and one quadrupole."""

    e: float
    h: float
    slope: float

    def order(self, frequency_hz):
        return 2

    def field(self, frequency_hz, theta_deg, phi_deg):
        eta, phi = np.cos(np.radians(theta_deg)), np.radians(phi_deg)
        l_h = self.h + self.slope * eta
        return (self.e * eta + l_h) * np.cos(phi), -(self.e + l_h * eta) * np.sin(phi)


@pytest.mark.parametrize("kr", [3.0, 25.0])
def test_three_coefficients_give_the_simplified_transmission_formula(kr):
    """Their (27): TE modes are seen through L_E f + j L_H g, and TM through j L_E g + L_H f."""
    probe, n = ThreeCoefficients(0.7, 0.9, 0.5), np.arange(1, 13)
    f, f_slope = hankel(n, kr).conj(), hankel(n, kr, True).conj()
    g = f_slope + f / kr
    g_slope = (n * (n + 1) / kr**2 - 1) * f - g / kr
    te = probe.e * f + 1j * (probe.h * g + probe.slope * 1j * g_slope)
    tm = 1j * probe.e * g + probe.h * f + probe.slope * 1j * f_slope
    response = ProbeOperator.of(probe, FREQUENCY_HZ).response(kr, len(n))
    found = -2 * 1j**n * np.array([response[:, 0] @ [1, 1], response[:, 0] @ [1, -1]])
    np.testing.assert_allclose(found, [te, tm], rtol=1e-10)


def test_three_coefficients_hold_most_of_a_waveguides_power():
    coefficients = ProbeOperator.of(as_probe("WR-90"), 10e9).coefficients
    te, tm = np.abs(coefficients[:, 0] @ [[1, 1], [1, -1]]).T ** 2
    assert te[0] + tm[0] + te[1] > 0.98 * (te + tm).sum()


def test_power_outside_first_order():
    assert power_outside_first_order(ENDFIRE, FREQUENCY_HZ) < 1e-14
    tilted = Dipoles([0, 0, 0], [2, 0, 1], [0, 0, 0])
    assert power_outside_first_order(tilted, FREQUENCY_HZ) == pytest.approx(1 / 5)


@pytest.mark.parametrize("noise", [1e-3, 1e-5, 1e-8])
def test_noise_in_a_probes_pattern_is_not_amplified(noise):
    class Noisy(Dipoles):
        def order(self, frequency_hz):
            return 35

        def field(self, *arguments):
            clean = np.array(super().field(*arguments))
            return clean + noise * np.random.default_rng(0).normal(size=clean.shape)

    antenna = random_antenna(0.6, count=4)
    scan = scan_of(antenna, ENDFIRE, 2, THETA, PHI)
    (field,) = far_fields(scan, Noisy(ENDFIRE.position, ENDFIRE.p, ENDFIRE.m))
    assert error_db(field, antenna) < 20 * np.log10(noise) + 10


def test_modes_far_into_cut_off_do_not_overflow():
    theta_deg, phi_deg = np.linspace(0, 180, 201), turn(8)
    scan = scan_of(HUYGENS, ENDFIRE, 1.5, theta_deg, phi_deg, aut_radius_m=1.0)
    scan = replace(scan, antenna=replace(scan.antenna, radius_m=30.0))
    (field,) = far_fields(scan, ENDFIRE)
    assert 50 < field.order < 199
    assert error_db(field, HUYGENS) < -150
