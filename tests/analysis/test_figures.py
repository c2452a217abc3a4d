"""Figures of closed-form far fields, so that no transform's error is in them."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar

from nfrange.analysis.figures import MainBeam, beam_figures
from nfrange.analysis.peak import find_peak
from nfrange.analysis.view import View, turned_axes
from nfrange.data.polarisation import Basis, ellipse
from nfrange.geometry import GEOMETRIES
from tests.transforms.sources import FACE_X, Dipoles, K, array, point


@dataclass
class Exact:
    source: Dipoles
    order: int = 30
    theta_max: float = 180

    def at(self, theta, phi):
        seen = (np.cos(np.radians(theta)) >= np.cos(np.radians(self.theta_max)) - 1e-12) & (
            phi == phi
        )
        return *(part * seen for part in self.source.far(theta, phi)), seen

    def on_grid(self, theta, phi):
        return self.at(theta[:, None], phi)


def view_of(source, **how):
    return View(field=Exact(source, **how), wavenumber=K, is_valid=lambda t, p: np.isfinite(t + p))


def figures_of(source, basis=None, geometry="spherical", **how):
    view = view_of(source, **how)
    peak, rules = find_peak(view), GEOMETRIES[geometry]
    return peak, beam_figures(MainBeam(view, peak, basis, rules, rules.facing))


def uniform_cut(theta_deg):
    """Eight Huygens sources half a wavelength apart."""
    theta = np.radians(theta_deg)
    psi = np.pi * np.sin(theta) / 2
    return abs(np.sin(8 * psi) / (8 * np.sin(psi))) * (1 + np.cos(theta)) / 2


@pytest.mark.parametrize(
    ("turn", "peak_at", "cuts"),
    [
        (np.eye(3), (0, 0), ["xz", "yz"]),
        (np.diag([1, -1, -1]), (180, 0), ["xz", "yz"]),
        (FACE_X, (90, 0), ["elevation", "azimuth"]),
        (turned_axes(359, 90, 0).T, (90, 359), ["elevation", "azimuth"]),
        (turned_axes(130, 25, -130).T, (25, 130), ["xz", "yz"]),
    ],
)
def test_a_uniform_array_on_the_pole_across_the_seam_and_between(turn, peak_at, cuts):
    peak, found = figures_of(array(8, taper=0).turned(turn))
    assert (peak.theta_deg, peak.phi_deg) == pytest.approx(peak_at, abs=1e-3)
    width = 2 * brentq(lambda t: uniform_cut(t) ** 2 - 0.5, 1, 10)
    lobe = minimize_scalar(lambda t: -uniform_cut(t), bounds=(15, 30))
    assert found["beamwidth_deg"] == pytest.approx(dict.fromkeys(cuts, width), abs=2e-3)
    for cut in cuts:
        nulls = [null["offset_deg"] for null in found["first_nulls"][cut]]
        assert nulls == pytest.approx(np.degrees(np.arcsin([-0.25, 0.25])), abs=1e-2)
        assert found["first_sidelobes"][cut][0]["offset_deg"] == pytest.approx(-lobe.x, abs=1e-2)
        level_db = found["highest_sidelobe"][cut]["level_db"]
        assert level_db == pytest.approx(20 * np.log10(-lobe.fun), abs=1e-3)


@pytest.mark.parametrize("order", [2, 30, 200])
def test_a_dipole_is_90_degrees_wide_in_one_cut_and_has_no_width_in_the_other(order):
    peak, found = figures_of(point((0, 0, 1)), order=order)
    assert (peak.level, peak.theta_deg) == pytest.approx((1.5, 90))
    assert found["beamwidth_deg"] == {"elevation": pytest.approx(90, abs=0.01), "azimuth": None}
    assert found["highest_sidelobe"] == {"elevation": None, "azimuth": None}
    assert found["front_to_back_db"] == pytest.approx(0, abs=1e-9)


def test_the_edge_of_a_hemisphere_is_no_half_power_point():
    peak, found = figures_of(point((0, 0, 1)), theta_max=90)
    assert (peak.level, peak.theta_deg) == pytest.approx((1.5, 90), abs=0.02)
    assert found["beamwidth_deg"]["elevation"] is None


@pytest.mark.parametrize("seed", range(6))
def test_the_highest_of_many_like_lobes_is_found(seed):
    rng = np.random.default_rng(seed)
    source = Dipoles(rng.uniform(-1.5, 1.5, (12, 3)), *(rng.normal(size=(2, 12, 3, 2)) @ [1, 1j]))

    def level(theta, phi):
        return np.sum(np.abs(source.far(theta, phi)) ** 2, axis=0)

    start = np.unravel_index(level(np.arange(181)[:, None], np.arange(360)).argmax(), (181, 360))
    best = minimize(lambda angles: -level(*angles), start, method="Nelder-Mead")
    assert find_peak(view_of(source)).level == pytest.approx(-best.fun, rel=1e-6)


@pytest.mark.parametrize(
    ("polarisation", "ratio_db", "tilt_deg", "sense", "basis"),
    [
        ((1, 1), 100, 45, "linear", "ludwig3, 45 deg"),
        ((0, 1), 100, 90, "linear", "ludwig3, 90 deg"),
        # x cos ωt + y sin ωt turns from x to y, as the right hand does about +z.
        ((1, -0.8j), 1.9382, 0, "right", "circular"),
        ((0.1, 1j), 20, 90, "left", "ludwig3, 90 deg"),
    ],
)
def test_polarisation_at_the_peak(polarisation, ratio_db, tilt_deg, sense, basis):
    _, found = figures_of(array(4, polarisation=polarisation))
    assert found["axial_ratio_db"] == pytest.approx(ratio_db, abs=1e-3)
    assert found["tilt_deg"] == pytest.approx(tilt_deg, abs=1e-6)
    assert (found["sense"], found["cross_polar_basis"]) == (sense, basis)


def test_cross_polar_level():
    antenna = array(4, polarisation=(1, 0.1))
    assert figures_of(antenna)[1]["cross_polar_db"] == pytest.approx(-20)
    assert (
        figures_of(antenna, Basis("ludwig3", np.degrees(np.arctan(0.1))))[1]["cross_polar_db"]
        < -200
    )
    elliptic = array(4, polarisation=(1, -0.8j))
    assert figures_of(elliptic)[1]["cross_polar_db"] == pytest.approx(20 * np.log10(0.2 / 1.8))


def test_front_to_back():
    _, found = figures_of(point((1, 0, 0), (0, 0.5, 0)))
    assert found["front_to_back_db"] == pytest.approx(20 * np.log10(3))


def collinear(theta_deg, reflector=0.0):
    """Eight dipoles along z, 0.6 wavelengths apart, with a cone for a beam."""
    z = (np.arange(8) - 3.5) * 0.6
    p = np.outer(np.exp(-1j * K * z * np.cos(np.radians(theta_deg))), [0, 0, 1])
    return Dipoles(np.outer(z, [0, 0, 1]), p, reflector * np.cross([1, 0, 0], p))


@pytest.mark.parametrize("theta_deg", [96, 84, 110])
def test_the_far_side_of_a_tilted_omnidirectional_beam_is_no_sidelobe(theta_deg):
    _, found = figures_of(collinear(theta_deg))
    theta = np.radians(np.arange(0.005, 180, 0.01))
    psi = 0.6 * np.pi * (np.cos(theta) - np.cos(np.radians(theta_deg)))
    cut = np.abs(np.sin(theta) * np.sin(8 * psi) / np.sin(psi))
    tops = np.sort(cut[1:-1][(cut[1:-1] > cut[:-2]) & (cut[1:-1] > cut[2:])])
    level_db = found["highest_sidelobe"]["elevation"]["level_db"]
    assert level_db == pytest.approx(20 * np.log10(tops[-2] / tops[-1]), abs=0.01)
    assert found["front_to_back_db"] == pytest.approx(0, abs=1e-6)


def huygens_row(weights, spacing=0.5):
    places = np.outer(spacing * np.arange(len(weights)), [1, 0, 0])
    weights = np.array(weights, complex)
    return Dipoles(places, np.outer(weights, [1, 0, 0]), np.outer(weights, [0, 1, 0]))


@pytest.mark.parametrize("steer", [0, 0.2, -0.2])
def test_the_twin_lobe_of_a_difference_beam_is_no_sidelobe(steer):
    weights = np.repeat([-1, 1], 4) * np.exp(-1j * np.pi * steer * np.arange(8))
    _, found = figures_of(huygens_row(weights))
    theta = np.radians(np.arange(-179.995, 180, 0.01))
    psi = np.pi * (np.sin(theta) - steer) / 2
    cut = np.abs(np.sin(4 * psi) ** 2 / np.sin(psi)) * (1 + np.cos(theta))
    tops = np.sort(cut[1:-1][(cut[1:-1] > cut[:-2]) & (cut[1:-1] > cut[2:])])
    level_db = found["highest_sidelobe"]["xz"]["level_db"]
    assert level_db == pytest.approx(20 * np.log10(tops[-3] / tops[-1]), abs=0.01)
    assert max(lobe["level_db"] for lobe in found["first_sidelobes"]["xz"]) == level_db


@pytest.mark.parametrize(("count", "spacing"), [(2, 2.0), (6, 1.5)])
def test_fringes_and_grating_lobes_are_sidelobes(count, spacing):
    _, found = figures_of(huygens_row(np.ones(count), spacing), order=60)
    assert found["highest_sidelobe"]["xz"]["level_db"] > -1.5


def test_a_cone_near_the_axis_has_no_sidelobe_in_its_own_far_side():
    z = np.arange(8) / 4
    p = np.outer(np.exp(-1j * K * z), [0, 0, 1])
    peak, found = figures_of(Dipoles(np.outer(z, [0, 0, 1]), p, 0 * p))
    assert peak.theta_deg < 52
    assert max(lobe["level_db"] for lobe in found["highest_sidelobe"].values()) < -3
    assert found["cross_polar_db"] < -200


def test_the_back_lobe_of_a_tilted_sector_beam_is_on_its_own_cone():
    peak, found = figures_of(collinear(96, reflector=0.6))
    sine = np.sin(np.radians(peak.theta_deg))
    ratio_db = 20 * np.log10((sine + 0.6) / (sine - 0.6))
    assert found["front_to_back_db"] == pytest.approx(ratio_db, abs=1e-3)
    assert found["highest_sidelobe"]["elevation"]["level_db"] == pytest.approx(-ratio_db, abs=0.02)


@pytest.mark.parametrize("geometry", ["planar", "spherical"])
@pytest.mark.parametrize("phi_deg", [0, 30, 90])
def test_a_steered_beam_keeps_its_basis(geometry, phi_deg):
    for theta_deg in (45, 60, 75):
        peak, found = figures_of(array(8, theta_deg, phi_deg, (1, 0.01)), geometry=geometry)
        assert found["cross_polar_basis"] == "ludwig3, 0 deg"
        assert found["cross_polar_db"] == pytest.approx(-40)
    assert peak.theta_deg > 55


@pytest.mark.parametrize("geometry", ["cylindrical", "spherical"])
def test_an_upright_antenna_keeps_its_basis(geometry):
    for theta_deg in (45, 60, 90, 135):
        _, found = figures_of(collinear(theta_deg, reflector=1e-3), geometry=geometry)
        assert found["cross_polar_basis"] == "theta-phi, 0 deg"
        assert found["cross_polar_db"] < -55


@pytest.mark.parametrize("turn", [np.eye(3), FACE_X])
def test_phase_centre_many_wavelengths_from_the_origin(turn):
    centre = np.array([3.3, -2.1, 4.7])
    _, found = figures_of(array(4, 10, 30, centre=centre).turned(turn), order=60)
    assert found["phase_centre_m"] == pytest.approx(turn @ centre, abs=1e-6)


@pytest.mark.parametrize("tilt_deg", [0, 30, 90])
def test_each_ludwig_basis_has_no_cross_polarisation_for_its_own_source(tilt_deg):
    p = np.array([np.cos(np.radians(tilt_deg)), np.sin(np.radians(tilt_deg)), 0])
    theta, phi = np.random.default_rng(0).uniform(-170, 170, (2, 50))
    for name, source in (("ludwig2", point(p)), ("ludwig3", point(p, np.cross([0, 0, 1], p)))):
        co, cross = Basis(name, tilt_deg).linear(*source.far(theta, phi), theta, phi)
        assert np.abs(cross).max() < 1e-12
        assert (co.real > 0).all()


def test_no_field_has_a_finite_ellipse():
    assert np.isfinite(ellipse(np.zeros(1, complex), np.zeros(1, complex))).all()
