from dataclasses import replace

import numpy as np
import pytest
from scipy.special import h2vp, hankel2

import nfrange
from nfrange.analysis.view import turned_axes
from nfrange.probes import as_probe
from nfrange.transforms.cylindrical import far_fields
from tests.transforms.sources import (
    FACE_X,
    PROBES,
    SQUINTED,
    K,
    array,
    error_db,
    measure,
    point,
)

Z, AROUND = np.arange(-40, 42) * 0.45, np.arange(48) * 7.5 + 1
THETA, PHI = np.r_[55:126:5.0, -100, 250], np.arange(-20, 360, 14.0)
ANTENNA = array(6, 20, 30, (1, 0.5j), centre=(0.3, -0.2, 0.1)).turned(FACE_X)


def field_of(antenna, source, probe, around=AROUND, distance=4):
    z = Z[len(around) % 2 :]  # both axes even, or both odd
    scan = measure("cylindrical", antenna, source, z, around, distance, height=4)
    return far_fields(scan, as_probe(probe))[0]


@pytest.mark.parametrize("around", [AROUND, np.arange(45) * 8])
@pytest.mark.parametrize("name", [*PROBES, "squinted"])
def test_one_antenna_through_any_probe_gives_one_absolute_far_field(name, around):
    source, probe = (PROBES[name], name) if name in PROBES else (SQUINTED, SQUINTED.table())
    field = field_of(ANTENNA, source, probe, around)
    assert error_db(field.on_grid(THETA, PHI), ANTENNA.far(THETA[:, None], PHI)) < -65
    assert error_db(field.at(THETA, PHI[:17]), ANTENNA.far(THETA, PHI[:17])) < -65
    assert field.power() == pytest.approx(4 * np.pi, rel=1e-3)


@pytest.mark.parametrize("euler", [(0, 90, 0), (40, 90, 90), (200, 75, 30)])
def test_one_antenna_in_any_orientation_and_place_gives_one_far_field(euler):
    antenna, place = array(6, 5, 0, (1, 0.3j)), np.array([0.4, -0.3, 0.5])
    mounted = antenna.turned(turned_axes(*euler).T)
    mounted.at = mounted.at + place
    theta = np.arange(0, 31, 5.0)
    pattern = nfrange.transform(
        measure("cylindrical", mounted, SQUINTED, Z, AROUND, 4, height=5),
        SQUINTED.table(),
        theta,
        PHI,
        origin=[f"{x} m" for x in place],
        rotation=[f"{angle} deg" for angle in euler],
    )
    assert pattern.valid.all()
    assert error_db((pattern.e_theta[0], pattern.e_phi[0]), antenna.far(theta[:, None], PHI)) < -60


def test_noise_in_the_probe_pattern_is_not_amplified():
    table = SQUINTED.table()
    noise = 1e-3 * np.random.default_rng(2).normal(size=(2, *table.e_phi.shape))
    table = replace(table, e_theta=table.e_theta + noise[0], e_phi=table.e_phi + noise[1])
    field = field_of(ANTENNA, SQUINTED, table, distance=2.5)
    assert error_db(field.on_grid(THETA, PHI), ANTENNA.far(THETA[:, None], PHI)) < -60


def test_the_front_half_of_the_probe_is_enough():
    field = field_of(ANTENNA, SQUINTED, SQUINTED.table(np.arange(0, 91, 5)))
    assert error_db(field.on_grid(THETA, PHI), ANTENNA.far(THETA[:, None], PHI)) < -55


@pytest.mark.parametrize("probe", ["dipole", SQUINTED.table()])
def test_finite_and_sane_up_to_the_poles_at_high_order(probe):
    source = SQUINTED if probe != "dipole" else PROBES[probe]
    field = field_of(point((0, 0, 1)), source, probe, np.arange(360), distance=30)
    theta = np.r_[0, 1e-9, 1e-4, 0.01, 0.1, 1:180, 179.999, 180]
    e_theta, e_phi, seen = field.on_grid(theta, PHI)
    assert np.abs([e_theta, e_phi]).max() < 1.25 * np.sqrt(1.5)
    assert not seen[[0, -1]].any()


@pytest.mark.parametrize("probe", [PROBES["dipole"], array(3, taper=0)])
@pytest.mark.parametrize("half", [6, 12])
def test_truncation_makes_no_false_beam_at_a_pole_or_a_null_of_the_probe(probe, half):
    vertical = point((0, 0, 1), (0, -1, 0))
    scan = measure("cylindrical", vertical, probe, np.arange(-half, half + 1) * 0.48, AROUND, 3)
    result = nfrange.transform(scan, probe.table(), 0, 0).results[0]
    assert result["peak_theta_deg"] == pytest.approx(90, abs=20)
    assert result["directivity_dbi"] < 10 * np.log10(3) + 3


def test_mode_coefficients_rebuild_the_near_field_by_leachs_expansion():
    """Equation (2-25), at another radius than the scan's."""
    scan = measure("cylindrical", ANTENNA, SQUINTED, Z, AROUND, 4, height=4)
    tables = nfrange.transform(scan, SQUINTED.table(), 90, 0, modes=True).tables
    h, n, a, b = (tables["modes"][key] for key in ("h_rad_m", "n", "a", "b"))
    radius, phi, z = 6.0, 0.3, 1.0
    across = np.sqrt(K**2 - h**2)
    wave = np.exp(1j * (n * phi - h * z)) * np.diff(np.unique(h))[0]
    hankel = hankel2(n, across * radius)
    e_z = np.sum(wave * b * across**2 / K * hankel)
    e_phi = np.sum(
        wave * (b * n * h / (K * radius) * hankel - a * across * h2vp(n, across * radius))
    )
    true = ANTENNA.near(np.array([[radius * np.cos(phi), radius * np.sin(phi), z]]))[0][0]
    assert e_z == pytest.approx(true[2], rel=2e-3)
    assert e_phi == pytest.approx(true[1] * np.cos(phi) - true[0] * np.sin(phi), rel=2e-3)
    spectrum = tables["power_by_n"]
    assert spectrum["share"][np.abs(spectrum["n"]) <= 14].sum() == pytest.approx(1, abs=1e-4)
