from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nfrange.probes import as_probe
from nfrange_simulators.chamber.chamber import Chamber
from nfrange_simulators.chamber.dipoles import DipoleField, Dipoles, Receiving
from nfrange_simulators.chamber.probes import fit_probe, probe_dipoles
from nfrange_simulators.chamber.waveguide import SimulatedWaveguide
from tests.simulators.chamber.jobs import (
    WAVELENGTH,
    F,
    K,
    basis,
    error_db,
    job,
    mean_gain,
    pattern_of,
    random_dipoles,
    s21,
    table,
    tabulated,
)

SQUINTED = random_dipoles(3, 3, 0.006)
ENDFIRE = np.outer([-1, 0, 1], [0, 0, 0.007]), np.outer([1j, 1, -1j], [1, 0, 0, 0, 1, 0])


def test_a_dipole_has_the_textbook_near_field():
    theta, r = 50.0, 0.3 * WAVELENGTH
    r_hat, theta_hat, phi_hat = basis(theta, 20.0)
    dipole = Dipoles(np.zeros((1, 3)), np.array([[0, 0, -1j, 0, 0, 0]]))
    field = DipoleField(dipole, K).near_field(r * r_hat[None])[0]
    x, sin, cos = K * r, np.sin(np.radians(theta)), np.cos(np.radians(theta))
    wave = np.exp(-1j * x) / x
    e = 2 * cos / x * (1 + 1 / (1j * x)) * r_hat + 1j * sin * (1 + 1 / (1j * x) - x**-2) * theta_hat
    h = 1j * sin * (1 + 1 / (1j * x)) * phi_hat
    np.testing.assert_allclose(field, wave * np.concatenate([e, h]), atol=1e-13)


def test_the_fields_obey_maxwells_equations():
    field = DipoleField(Dipoles(*random_dipoles(1, 5, 0.01)), K).near_field
    point, step = np.array([[0.012, -0.004, 0.016]]), 1e-7
    slope = (field(point + step * np.eye(3)) - field(point - step * np.eye(3))) / (2 * step * K)
    curl_e, curl_h = (np.cross(np.eye(3), part).sum(0) for part in (slope[:, :3], slope[:, 3:]))
    e, h = field(point).reshape(2, 3)
    assert error_db(curl_e, -1j * h) < -140
    assert error_db(curl_h, 1j * e) < -140


def test_coupling_is_reciprocal_at_close_range():
    one, other = (Dipoles(*random_dipoles(seed, 4, 0.005)) for seed in (1, 2))
    axes, origin = Rotation.from_rotvec([0.4, 2.0, -0.7]).as_matrix(), np.array([0.01, 0, 0.02])
    forth = Receiving(other).couple(DipoleField(one, K), origin[None], axes[None])
    back = Receiving(one).couple(DipoleField(other, K), -(axes @ origin)[None], axes.T[None])
    assert error_db(forth, back) < -250


@pytest.mark.parametrize("reach_m", [1e-5, 2e-4, 0.04])
def test_radiated_power_matches_an_integral_of_the_pattern(reach_m):
    positions, moments = random_dipoles(4, 120, reach_m)
    expected = mean_gain(partial(pattern_of, positions, moments))
    assert DipoleField(Dipoles(positions, moments), K).mean_gain() == pytest.approx(expected, 1e-10)


@pytest.mark.parametrize("probe", ["dipole", "magnetic-dipole", "huygens", "WR-90", "table"])
@pytest.mark.parametrize(
    ("geometry", "first", "second"),
    [("planar", 3e4, -2e4), ("cylindrical", 4e4, 110.0), ("spherical", 65.0, 200.0)],
)
def test_far_apart_the_coupling_is_the_product_of_the_patterns(
    tmp_path, geometry, first, second, probe
):
    probe = tabulated(*SQUINTED) if probe == "table" else probe
    positions, moments = random_dipoles(5, 6, 0.02)
    chamber = Chamber(job(geometry, "100000 m", antenna=table(tmp_path, positions, moments)), probe)
    distance, chi = 1e5, np.radians(35)
    if geometry == "planar":
        origin, u, v = np.array([first, second, distance]), *np.eye(3)[:2]
    elif geometry == "cylindrical":
        rho_hat, _, u = basis(90.0, second)
        origin, v = distance * rho_hat + [0, 0, first], np.array([0, 0, 1])
    else:
        r_hat, u, v = basis(first, second)
        origin = distance * r_hat
    x_p, z_p = u * np.cos(chi) + v * np.sin(chi), -np.cross(u, v)
    axes, r = np.array([x_p, np.cross(z_p, x_p), z_p]), np.linalg.norm(origin)

    def vector(far_field, direction):
        angles = np.degrees(
            [np.arccos(min(direction[2], 1)), np.arctan2(direction[1], direction[0])]
        )
        return np.array(far_field(*angles)) @ np.array(basis(*angles)[1:])

    own = partial(pattern_of, positions, moments)
    antenna = -1j * vector(own, origin / r) / np.sqrt(mean_gain(own))
    true = SimulatedWaveguide(probe).pattern([F]) if probe == "WR-90" else probe
    seen = vector(partial(as_probe(true).field, F), axes @ -origin / r) @ axes
    expected = -1j * WAVELENGTH / (4 * np.pi * r) * np.exp(-1j * K * r) * (antenna @ seen)
    strongest = WAVELENGTH / (4 * np.pi * r) * np.linalg.norm(antenna) * np.linalg.norm(seen)
    assert abs(s21(chamber, first, second, 35.0) - expected) < 10 ** (-66 / 20) * strongest
    assert error_db(vector(partial(chamber.true_far_field, F), origin / r), antenna) < -180


def test_two_short_dipoles_couple_as_half_their_mutual_impedance(tmp_path):
    antenna = table(tmp_path, [[0, 0, 0]], [[1, 0, 0, 0, 0, 0]])
    chamber = Chamber(job(distance="9 mm", antenna=antenna), "dipole")
    x = K * 0.009
    mutual = 1.5j * np.exp(-1j * x) / x * (1 + 1 / (1j * x) - x**-2)
    # The antenna's pattern is that of a current, −j times a real one; the probe's is real.
    assert s21(chamber, 0, 0) == pytest.approx(-1j * -mutual / 2)
    assert abs(s21(chamber, 0, 0, 90)) < 1e-15
    assert chamber.true_directivity_dbi(F) == pytest.approx(10 * np.log10(1.5), abs=1e-5)


def test_a_negative_theta_is_the_opposite_phi_and_chi():
    chamber = Chamber(job("spherical"), tabulated(*SQUINTED))
    assert s21(chamber, -30, 40, 10) == pytest.approx(s21(chamber, 30, 220, 190))


def test_many_poses_and_frequencies_at_once_equal_one_at_a_time():
    chamber = Chamber(job(frequencies=["9 GHz", "10 GHz"]), "WR-90")
    x = np.linspace(-0.1, 0.1, 3001)
    frequency = np.where(np.arange(3001) % 3, F, 9e9)
    together = s21(chamber, x, x / 2, 400 * x, frequency)
    for i in (0, 1, 1500, 2999):
        assert together[i] == pytest.approx(s21(chamber, x[i], x[i] / 2, 400 * x[i], frequency[i]))


@pytest.mark.parametrize("frequency_hz", [8.2e9, 10e9, 12.4e9])
def test_a_waveguide_takes_a_few_moderate_dipoles(frequency_hz):
    dipoles, _ = probe_dipoles(as_probe("WR-90"), frequency_hz)
    assert len(dipoles.moments) <= 7
    assert np.linalg.norm(dipoles.moments) < 10


def test_a_first_order_probe_is_fitted_along_its_axis():
    dipoles, error = fit_probe(as_probe(tabulated(*ENDFIRE)), F)
    assert error < 10 ** (-72 / 20)
    assert len(dipoles.moments) <= 7
    assert np.abs(dipoles.positions_m[:, :2]).max() < 1e-9


def test_a_probe_fitted_to_a_pattern_has_the_near_field_of_its_true_source():
    positions, moments = SQUINTED
    positions = positions - [0, 0, 2 * WAVELENGTH]
    fitted, _ = fit_probe(as_probe(tabulated(positions, moments)), F)
    antenna = DipoleField(Dipoles(*random_dipoles(6, 10, 0.015)), K)
    origins = np.linspace([-0.2, 0.05, 0.06], [0.2, -0.05, 0.06], 41)
    axes = np.tile(np.diag([1.0, -1, -1]), (41, 1, 1))
    got, true = (
        Receiving(probe).couple(antenna, origins, axes)
        for probe in (fitted, Dipoles(positions, moments))
    )
    assert error_db(got, true) < -65


def test_noise_in_a_probe_pattern_is_not_fitted():
    pattern = tabulated(*SQUINTED)
    pattern.e_theta[:] += np.random.default_rng(0).normal(0, 0.01, pattern.e_theta.shape)
    dipoles, _ = fit_probe(as_probe(pattern), F)
    assert np.linalg.norm(dipoles.moments) < 10 * np.linalg.norm(SQUINTED[1])


def test_a_receivers_preset_sweep_may_lie_below_the_probes_cutoff():
    assert np.isfinite(s21(Chamber(job(), "WR-90"), 0, 0, 0, np.array([1e7, 4e10]))).all()


def test_a_probe_that_cannot_be_simulated_exactly_is_warned_of():
    assert Chamber(job(distance="30 mm"), "WR-90").warnings == ()
    assert "too near the antenna" in Chamber(job(distance="10 mm"), "WR-90").warnings[0]
    endfire = tabulated(*ENDFIRE)
    assert Chamber(job(distance="30 mm"), endfire).warnings == ()
    assert "too near the antenna" in Chamber(job(distance="15 mm"), endfire).warnings[0]
    pattern = tabulated(*random_dipoles(1, 30, 0.1), step_deg=3.0)
    assert "matches the pattern" in Chamber(job(distance="1 m"), pattern).warnings[0]
