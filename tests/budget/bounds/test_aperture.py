"""The models of a circular aperture against direct integration. Lengths are in wavelengths."""

import numpy as np
import pytest

from nfrange.budget.bounds.aperture import near_field, shadow_level

RADIUS, K = 12.0, 2 * np.pi
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(100)
R, PSI = RADIUS * (_NODES[:, None] + 1) / 2, (np.arange(400) + 0.5) * 2 * np.pi / 400
X, Y, AREAS = R * np.cos(PSI), R * np.sin(PSI), R * _WEIGHTS[:, None] * RADIUS * np.pi / 400


def integrated(rho, z):
    """The Rayleigh-Sommerfeld integral, with time as exp(+jωt)."""
    r = np.sqrt((X - rho) ** 2 + Y**2 + z**2)
    return np.sum(AREAS * z * (1 + 1j * K * r) * np.exp(-1j * K * r) / r**3) / (2 * np.pi)


def compared(radii, z):
    found = {rho: near_field(RADIUS, 1, rho, z) for rho in radii}
    pairs = [(field, integrated(rho, z)) for rho, field in found.items() if field is not None]
    assert len(pairs) >= 8
    return np.array(pairs).T


@pytest.mark.parametrize("z", [3, 7.7, 12])
def test_near_the_axis(z):
    model, exact = compared(np.arange(0, 3, 0.15), z)
    assert np.abs(model - exact).max() < 0.06


# Both worsen towards the limits that the paper gives them, one wavelength from the beam's boundary.
@pytest.mark.parametrize("z", [3, 7.7])
@pytest.mark.parametrize(("last", "error"), [(10, 0.03), (12, 0.07)])
def test_in_the_beam(z, last, error):
    model, exact = compared(np.arange(3.1, last, 0.25), z)
    assert np.abs(model - exact).max() < error


@pytest.mark.parametrize("z", [3, 7.7, 12])
@pytest.mark.parametrize(("first", "error"), [(18, 0.06), (12, 0.25)])
def test_in_the_shadow(z, first, error):
    model, exact = compared(np.arange(first, 36, 0.35), z)
    assert np.linalg.norm(model - exact) < error * np.linalg.norm(exact)


def test_the_envelope_touches_the_ripple_in_the_shadow():
    ratios = [
        abs(integrated(rho, 7.7)) / shadow_level(RADIUS, 1, rho, 7.7)
        for rho in np.arange(22, 34, 0.25)
    ]
    assert max(ratios) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("rho", "z"), [(12, 3), (11.5, 3), (12.9, 1), (14, 20)])
def test_no_field_is_given_about_the_boundary_of_the_beam(rho, z):
    assert near_field(RADIUS, 1, rho, z) is None
    assert shadow_level(RADIUS, 1, rho, z) is None
