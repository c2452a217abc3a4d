from dataclasses import replace

import numpy as np
import pytest

from nfrange.probes import as_probe
from nfrange.transforms.planar import far_fields
from tests.transforms.sources import PROBES, SQUINTED, K, array, error_db, measure, point

X, Y = np.arange(-40, 41) * 0.45, np.arange(-37, 43) * 0.48
THETA, PHI = np.arange(-40, 41, 5.0), np.arange(0, 360, 15.0)
ANTENNA = array(6, 20, 30, (1, 0.5j), centre=(0.3, -0.2, 0.1))


def field_of(scan, probe="dipole"):
    return far_fields(scan, as_probe(probe))[0]


@pytest.fixture(scope="module")
def scan():
    return measure("planar", ANTENNA, PROBES["dipole"], X, Y, 3)


def front_power(field):
    nodes, weights = np.polynomial.legendre.leggauss(300)
    theta = 45 * (nodes + 1)
    level = np.sum(np.abs(field.on_grid(theta, np.arange(360.0))[:2]) ** 2, axis=0)
    return np.pi**2 / 2 * (weights * np.sin(np.radians(theta))) @ level.mean(axis=1)


@pytest.mark.parametrize("name", [*PROBES, "squinted"])
def test_absolute_far_field_through_any_probe(name):
    source, probe = (PROBES[name], name) if name in PROBES else (SQUINTED, SQUINTED.table())
    field = field_of(measure("planar", ANTENNA, source, X, Y, 3), probe)
    assert error_db(field.on_grid(THETA, PHI), ANTENNA.far(THETA[:, None], PHI)) < -55


@pytest.mark.parametrize("shape", [(7, 8), (8, 5), (2, 2)])
@pytest.mark.parametrize("count", [5, 500])
def test_a_dipole_probe_gives_the_textbook_sums(scan, shape, count):
    rng = np.random.default_rng(0)
    x, y = X[: shape[0]], Y[: shape[1]]
    values = rng.normal(size=(1, 2, *shape, 2)) @ [1, 1j]
    theta, phi = rng.uniform(0, 1.4, count), rng.uniform(0, 7, count)
    u, v = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)
    phase = np.exp(1j * K * (u * x[:, None, None] + v * y[:, None] + 3 * np.cos(theta)))
    a_x, a_y = np.tensordot(values[0], phase) * -(K**2) * 0.45 * 0.48 / np.pi / np.sqrt(1.5)
    true = a_x * np.cos(phi) + a_y * np.sin(phi)
    true = true, np.cos(theta) * (a_y * np.cos(phi) - a_x * np.sin(phi))
    field = field_of(replace(scan, values=values, axes={"x_m": x, "y_m": y}))
    assert error_db(field.at(np.degrees(theta), np.degrees(phi)), true) < -160


def test_a_broad_beam_has_its_own_components_at_phi_90():
    dipole, wide = point((1, 1, 0)), np.arange(-150, 151) * 0.45
    field = field_of(measure("planar", dipole, PROBES["dipole"], wide, wide, 1))
    theta = np.arange(0, 61, 10.0)
    assert error_db(field.at(theta, 0 * theta + 90), dipole.far(theta, 90)) < -25


def test_nothing_at_or_behind_the_horizon(scan):
    e_theta, e_phi, seen = field_of(scan).on_grid(np.array([0, 89.9, 90, 120, 180, -90]), PHI)
    assert np.isfinite([e_theta, e_phi]).all()
    assert seen[:2].all()
    assert not np.any([e_theta[2:], e_phi[2:], seen[2:]])


def test_a_circularly_polarised_probe_is_singular(scan):
    assert not field_of(scan, point((1, 1j, 0), (-1j, 1, 0)).table()).on_grid(THETA, PHI)[2].any()


def test_a_null_of_the_probe_is_blind_and_makes_no_false_beam():
    probe = array(4, taper=0)  # nulls at 30° in both planes
    scan = measure("planar", array(), probe, X, Y, 3)
    noise = np.random.default_rng(0).normal(size=scan.values.shape) * np.abs(scan.values).max()
    field = field_of(replace(scan, values=scan.values + 1e-4 * noise), probe.table())
    e_theta, _, seen = field.at(np.array([20.0, 30.0]), np.zeros(2))
    assert seen.tolist() == [True, False]
    assert e_theta[1] == 0
    assert field.power() == pytest.approx(4 * np.pi, rel=0.03)


@pytest.mark.parametrize(
    ("antenna", "half", "tolerance"),
    [
        (ANTENNA, 40, 1e-4),
        (array(8, 20, 10), 90, 1e-3),
        (array(4, 50, 10), 90, 1e-2),
        (point((0, 0, 1)), 40, 1e-2),
    ],
)
def test_power_is_that_of_the_front_half_space(antenna, half, tolerance):
    """The last two are strong at the horizon, where the integrand is singular."""
    line = np.arange(-half, half) * 0.5
    field = field_of(measure("planar", antenna, SQUINTED, line, line[3:], 3), SQUINTED.table())
    assert field.power() == pytest.approx(front_power(field), rel=tolerance)


def test_a_coarse_step_makes_no_grating_lobes():
    line = np.arange(-15, 16) * 0.8
    field = field_of(measure("planar", array(8), PROBES["dipole"], line, line, 3))
    assert field.at(np.array([38.0, 39.0]), np.zeros(2))[2].tolist() == [True, False]
    assert field.power() == pytest.approx(4 * np.pi, rel=0.01)
