from functools import partial

import numpy as np
import pytest

from nfrange.errors import InputError
from nfrange.formats import read_pattern, read_scan, write_pattern
from nfrange.formats.patterns.sph_coefficients import Coefficients, write_coefficients
from nfrange.probes import as_probe
from nfrange_simulators.chamber.chamber import Chamber
from nfrange_simulators.chamber.grid import simulate_scan
from tests.simulators.chamber.jobs import (
    F,
    error_db,
    job,
    mean_gain,
    random_dipoles,
    s21,
    table,
    tabulated,
)

ANGLES = np.linspace(0, 180, 7)[:, None], np.arange(0, 360, 40.0)
X = np.linspace(-0.2, 0.2, 9)


def pattern_file(folder, positions, moments, noise=0.0):
    pattern = tabulated(positions, -1j * moments)
    scale = noise * np.abs(pattern.e_theta).max()
    pattern.e_theta[:] += scale * np.random.default_rng(0).normal(size=pattern.e_theta.shape)
    write_pattern(pattern, folder / "design.csv")
    return folder / "design.csv"


@pytest.mark.parametrize(
    ("geometry", "distance", "size", "spread", "places", "noise", "limit_db"),
    [
        ("spherical", "80 mm", {"radius": "50 mm"}, (1, 1, 1), ANGLES, 0, -110),
        ("spherical", "80 mm", {"radius": "50 mm"}, (1, 1, 1), ANGLES, 1e-4, -70),
        ("planar", "90 mm", {"radius": "50 mm"}, (1, 1, 1), (X[:, None], X), 0, -110),
        ("planar", "75 mm", {"radius": "80 mm"}, (2, 2, 0), (X[:, None], X), 0, -40),
        (
            "cylindrical",
            "70 mm",
            {"radius": "75 mm", "cylinder_radius": "12 mm"},
            (0.3, 0.3, 2.6),
            (X[:, None], ANGLES[1]),
            0,
            -60,
        ),
    ],
)
def test_a_pattern_gives_the_near_field_of_the_dipoles_that_made_it(
    tmp_path, geometry, distance, size, spread, places, noise, limit_db
):
    positions, moments = random_dipoles(1, 20, 0.028)
    positions *= spread
    from_pattern, from_dipoles = (
        Chamber(job(geometry, distance, size, antenna=antenna), "WR-90")
        for antenna in (
            pattern_file(tmp_path, positions, moments, noise),
            table(tmp_path, positions, moments),
        )
    )
    assert from_pattern.warnings == ()
    assert error_db(s21(from_pattern, *places, 30), s21(from_dipoles, *places, 30)) < limit_db
    true = from_dipoles.true_far_field(F, *ANGLES)
    assert error_db(from_pattern.true_far_field(F, *ANGLES), true) < -70
    directivity_dbi = from_dipoles.true_directivity_dbi(F)
    assert from_pattern.true_directivity_dbi(F) == pytest.approx(directivity_dbi, abs=2e-3)


def sph_file(folder, frequency_hz=F):
    q = np.zeros((2, 1, 2), complex)
    q[1, 0, 1] = 3.0
    write_coefficients([Coefficients(frequency_hz, q)], folder / "dipole.sph")
    return folder / "dipole.sph"


def test_the_first_tm_mode_is_a_dipole_along_z(tmp_path):
    dipole = table(tmp_path, [[0, 0, 0]], [[0, 0, -1, 0, 0, 0]])
    got, expected = (
        s21(Chamber(job("spherical", "60 mm", antenna=antenna), "huygens"), *ANGLES)
        for antenna in (sph_file(tmp_path), dipole)
    )
    assert error_db(got, expected) < -150


def test_a_design_that_does_not_suit_the_job_is_refused_or_warned_of(tmp_path):
    with pytest.raises(InputError, match=r"no block at 10 GHz.*nearest is 9 GHz"):
        Chamber(job(antenna=sph_file(tmp_path, 9e9)), "dipole")
    with pytest.raises(InputError, match="no elements to steer"):
        Chamber(job(antenna=sph_file(tmp_path), steer={"theta": "5 deg"}), "dipole")
    with pytest.raises(InputError, match="is simulated up to 200"):
        Chamber(job("spherical", "3 m", {"radius": "2 m"}, antenna=sph_file(tmp_path)), "dipole")
    with pytest.raises(InputError, match="stays outside its sphere"):
        Chamber(job(size={"radius": "0.4 m"}, antenna=sph_file(tmp_path)), "dipole")
    offset = pattern_file(tmp_path, [[0.09, 0, 0]], np.array([[0, 0, 1, 0, 0, 0]]))
    with pytest.raises(InputError, match=r"antenna's pattern .* covers 10 GHz, not 11 GHz"):
        Chamber(job(frequencies=["11 GHz"], antenna=offset), "dipole")
    with pytest.raises(InputError, match=r"beyond an antenna\.radius of 10 mm"):
        Chamber(job("spherical", "1 m", {"radius": "10 mm"}, antenna=offset), "dipole")
    tight = Chamber(job("spherical", "1 m", {"radius": "50 mm"}, antenna=offset), "dipole")
    assert "beyond an antenna.radius of 50 mm" in tight.warnings[0]


def test_ticras_mode_file_gives_ticras_cuts(shared):
    stem = shared / "public/ticra-sph-cut/center_element_rhcp_excited_q"
    cuts = read_pattern(stem.with_suffix(".cut"), frequency_hz=1e9)
    design = job(
        "spherical", "30 m", {"radius": "8 m"}, ["1 GHz"], antenna=stem.with_suffix(".sph")
    )
    got = np.array(
        Chamber(design, "dipole").true_far_field(1e9, cuts.theta_deg[::9, None], cuts.phi_deg[::3])
    )
    expected = np.array([cuts.e_theta[0, ::9, ::3], cuts.e_phi[0, ::9, ::3]])
    lossless = np.linalg.norm(got) / np.linalg.norm(expected)
    assert error_db(got, lossless * expected) < -100


def test_fekos_dipole_has_the_phase_of_a_current(shared):
    path = shared / "public/feko-sph-dipoles/hertzian_x_dipole_FarField1_299MHz.sph"
    chamber = Chamber(job(distance="3 m", frequencies=["299.792458 MHz"], antenna=path), "dipole")
    e_theta, _ = chamber.true_far_field(299.792458e6, 0, 0)
    assert e_theta == pytest.approx(-1j * np.sqrt(1.5), abs=1e-5)


def reproduced(folder, probe):
    scan = read_scan(folder / "scan.csv")
    design = job(
        "spherical",
        f"{scan.distance_m} m",
        {"radius": f"{scan.antenna.radius_m} m"},
        [f"{scan.frequency_hz[0]} Hz"],
        antenna=folder / "farfield.csv",
    )
    return simulate_scan(design, probe, *scan.axes.values())[0].values, scan.values


def test_the_exact_spherical_scan_is_reproduced_with_no_fitted_factor(shared):
    folder = shared / "cases/exact-spherical"
    got, expected = reproduced(folder, read_pattern(folder / "probe.csv"))
    # The simulated antenna is lossless, and the case's is not.
    efficiency = mean_gain(partial(as_probe(read_pattern(folder / "farfield.csv")).field, F))
    assert error_db(got * np.sqrt(efficiency), expected) < -70


def test_the_near_field_that_nec_found_for_a_helix_is_reproduced(shared):
    got, expected = reproduced(shared / "cases/nec-helix-spherical", "dipole")
    assert error_db(got * np.vdot(got, expected) / np.vdot(got, got), expected) < -65
