"""Each trade's figures, from scans summed directly, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import j0, j1

import nfrange
from nfrange.analysis.peak import find_peak
from nfrange.analysis.trades.reflector import reflector_figures
from nfrange.analysis.view import View
from tests.transforms.sources import FACE_X, PROBES, Dipoles, K, array, measure, point, triad

SPHERE = np.arange(0, 181, 6.0), np.arange(0, 360, 6.0)
ABSOLUTE = {"gain": "direct", "calibrated": True}


def result_of(source, **options):
    scan = measure("spherical", source, PROBES["dipole"], *SPHERE, 6)
    return nfrange.transform(scan, "dipole", 0, 0, **options).results[0]


def cardioid(hand=-1j, magnetic=0.5, at=(0, 0, 0)):
    """Crossed dipoles and loops. E_θ goes as cos θ + m, and E_φ as ∓j(1 + m cos θ)."""
    return point((1, hand, 0), magnetic * np.array([-hand, 1, 0]), at)


@pytest.mark.parametrize(("hand", "sign"), [("right", -1j), ("left", 1j)])
@pytest.mark.parametrize("facing", ["+z", "+x"])
def test_a_circular_antenna_off_the_origin(hand, sign, facing):
    turn, at = FACE_X if facing == "+x" else np.eye(3), np.array([0.3, -0.2, 0.45])
    source = cardioid(sign, at=at).scaled(np.sqrt(0.7)).turned(turn)
    found = result_of(source, coverage="70 deg", facing=facing, input_power="20 dBm", **ABSOLUTE)
    peak_dbi = 10 * np.log10(0.7 * 1.5 * 1.5**2 / 1.25)
    cosine = np.cos(np.radians(found.against_angle.angle_deg))
    level_dbic = peak_dbi + 20 * np.log10((1 + cosine) / 2)
    ratio_db = 20 * np.log10((1 + 0.5 * cosine) / (cosine + 0.5))
    assert found.hand == hand
    assert found.gain_dbic == pytest.approx(peak_dbi, abs=1e-3)
    assert found.coverage_gain_dbic == pytest.approx(level_dbic[-1], abs=1e-3)
    assert found.coverage_axial_ratio_db == pytest.approx(ratio_db[-1], abs=1e-3)
    assert found.against_angle.axial_ratio_db == pytest.approx(ratio_db, abs=2e-3)
    assert found.against_angle.least_dbic == pytest.approx(level_dbic, abs=2e-3)
    assert found.coverage_phase_centre_m == pytest.approx(turn @ at, abs=1e-5)
    assert found.phase_centre_offset_m == pytest.approx(np.linalg.norm(at), abs=1e-5)
    assert found.phase_centre_variation_m < 1e-5
    assert found.total_efficiency == pytest.approx(0.7, abs=1e-4)
    assert found.eirp_dbm == pytest.approx(20 + peak_dbi, abs=1e-3)
    assert found.trp_dbm == pytest.approx(20 + 10 * np.log10(0.7), abs=1e-3)


def test_a_linear_antenna_has_half_its_gain_in_each_hand_and_the_wrong_hand_has_none():
    linear = result_of(PROBES["huygens"], trade="circular", **ABSOLUTE)
    assert linear.gain_dbic == pytest.approx(10 * np.log10(1.5), abs=1e-3)
    wrong = result_of(cardioid(), hand="left", **ABSOLUTE)
    assert wrong.gain_dbic < -60
    assert wrong.coverage_axial_ratio_db == 100


def test_the_phase_variation_of_two_sources_along_the_axis():
    """Their phase depends on c = cos θ alone, and equal solid angles are equal steps of c."""
    one, other = cardioid(), cardioid(at=(0, 0, -0.9)).scaled(0.3j)
    pair = Dipoles(*(np.vstack([getattr(s, n) for s in (one, other)]) for n in ("at", "p", "m")))
    found = result_of(pair, coverage="80 deg")
    cosine = np.linspace(np.cos(np.radians(80)), 1, 100_001)
    path = np.angle(1 + 0.3j * np.exp(-0.9j * K * cosine)) / K
    line = np.polyfit(cosine, path, 1)
    assert found.coverage_phase_centre_m == pytest.approx([0, 0, line[0]], abs=1e-4)
    variation = np.abs(path - np.polyval(line, cosine)).max()
    assert variation > 0.01
    assert found.phase_centre_variation_m == pytest.approx(variation, rel=0.005)
    assert found.gain_dbic is None


HEIGHTS = (np.arange(8) - 3.5) * 0.7
WEIGHTS = np.array([0.5, 0.8, 1, 1.2, 1, 0.7, 0.6, 0.4]) * np.exp(
    1j * (K * HEIGHTS * np.sin(np.radians(6)) + np.radians([25, 10, 0, 0, 0, 0, 5, 15]))
)


def panel(moment):
    """A column along z of dipoles, each with another a quarter wave behind it."""
    at = np.array([(x, 0, z) for x in (0, -0.25) for z in HEIGHTS])
    p = np.outer(np.r_[WEIGHTS, 1j * WEIGHTS], moment)
    return Dipoles(at, p, 0 * p).lossless()


def level_db(below_deg, azimuth_deg):
    """Of the panel with dipoles at 45°."""
    x, y, z = np.moveaxis(triad(90 + np.asarray(below_deg), azimuth_deg)[0], -1, 0)
    column = np.exp(1j * K * np.multiply.outer(z, HEIGHTS)) @ WEIGHTS
    return 10 * np.log10(np.abs(column * np.cos(np.pi / 4 * (1 - x))) ** 2 * (2 - (y + z) ** 2))


def elevation_db(below_deg):
    """In the vertical plane of its peak."""
    return level_db(below_deg, PEAK_AZIMUTH_DEG)


PEAK_AZIMUTH_DEG = minimize(lambda at: -level_db(*at), [6, 0], tol=1e-10).x[1]


def extreme(sign, low, high):
    found = minimize_scalar(lambda x: -sign * elevation_db(x), bounds=(low, high))
    return found.x, -sign * found.fun


@pytest.mark.parametrize(
    ("turn", "options", "up"),
    [
        (np.eye(3), {}, "+z"),
        (np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]), {}, "+z"),
        (FACE_X.T, {}, "+y"),
        (np.diag([1, -1, -1]), {"up": "-z"}, "-z"),
    ],
)
def test_a_slanted_panel_with_downtilt_and_null_fill(turn, options, up):
    found = result_of(panel([0, 1, 1]).turned(turn), sector="100 deg", **options)
    peak_deg, peak_db = extreme(1, 0, 12)
    ends = [
        brentq(lambda x: elevation_db(x) - peak_db + 3.0103, peak_deg, peak_deg + side)
        for side in (-9, 9)
    ]
    assert found.up == up
    assert found.downtilt_deg == pytest.approx(np.mean(ends), abs=2e-3)
    # The first upper lobe is a shoulder, with no null before it.
    flank = elevation_db(np.linspace(-12, -4, 8001))
    shoulder_db = flank[np.diff(flank).argmin()]
    assert found.upper_sidelobe_suppression_db == pytest.approx(peak_db - shoulder_db, abs=0.02)
    null_deg, null_db = extreme(-1, 14, 22)
    assert 14.1 < null_deg < 21.9
    assert found.null_fill_db == pytest.approx(null_db - peak_db, abs=0.01)
    # A dipole at 45° has these components on the cone of the peak, at the sector's worse edge.
    tilt, edges = np.radians(peak_deg), np.radians([-50, 50])
    vertical, level = np.cos(tilt) + np.sin(tilt) * np.sin(edges), np.cos(edges)
    xpd_db = 20 * np.log10(np.abs((vertical + level) / (vertical - level))).min()
    assert abs(found.sector_slant_deg) == 45
    assert found.sector_xpd_db == pytest.approx(xpd_db, abs=0.01)


def test_a_uniform_column_and_the_same_upside_down():
    at = np.array([(0, 0, z) for z in HEIGHTS])
    p = np.outer(np.exp(1j * K * HEIGHTS * np.sin(np.radians(4))), [0, 1, 0])
    found = result_of(Dipoles(at, p, np.cross([1, 0, 0], p)), trade="base-station")
    above = np.radians(np.linspace(7, 16, 9001))
    psi = 0.7 * np.pi * (np.sin(above) + np.sin(np.radians(4)))
    lobe = np.abs(np.sin(8 * psi) / (8 * np.sin(psi))) * (1 + np.cos(above))
    expected_db = -20 * np.log10(lobe.max() / (1 + np.cos(np.radians(4))))
    assert found.upper_sidelobe_suppression_db == pytest.approx(expected_db, abs=0.01)
    assert found.null_fill_db < -70
    assert found.sector_slant_deg == 90
    upright = result_of(panel([0, 1, 1]), trade="base-station")
    inverted = result_of(panel([0, 1, 1]), up="-z")
    assert inverted.downtilt_deg == pytest.approx(-upright.downtilt_deg, abs=1e-3)
    assert inverted.null_fill_db == pytest.approx(-upright.upper_sidelobe_suppression_db, abs=0.01)


def test_what_the_scan_does_not_determine_has_no_value():
    line = np.arange(-14, 15) * 0.45
    scan = measure("planar", array(6, polarisation=(1, -1j)), PROBES["dipole"], line, line, 3)
    options = {"coverage": "80 deg", "sector": "170 deg", "beam_cone": "75 deg"}
    pattern = nfrange.transform(scan, "dipole", 0, 0, **options)
    found = pattern.results[0]
    for key in ("coverage_axial_ratio_db", "sector_xpd_db", "beam_efficiency"):
        assert found[key] is None
        assert "outside the valid region" in found.undetermined[key]
    assert "figure_undetermined" in {notice.code for notice in pattern.notices}
    one = replace(scan, chi_deg=scan.chi_deg[:1], values=scan.values[:, :1])
    found = nfrange.transform(one, "dipole", 0, 0, trade=["circular", "base-station"]).results[0]
    assert found.sector_xpd_db is found.coverage_axial_ratio_db is None
    assert "both rotations" in found.undetermined["sector_xpd_db"]


def test_the_beam_efficiency_of_a_huygens_source():
    found = result_of(PROBES["huygens"], beam_cone="50 deg")
    assert found.beam_efficiency == pytest.approx(1 - (1 + np.cos(np.radians(50))) ** 3 / 8)


class Airy:
    """A uniform disc 60 wavelengths across, with a loss of a fifth."""

    order, ka = 200, 60 * np.pi

    def at(self, theta, phi):
        x = self.ka * np.sin(np.radians(theta)) + 1e-12
        field = np.sqrt(0.8) * self.ka * 2 * j1(x) / x * (np.cos(np.radians(theta)) > 0) + 0j
        return field * np.cos(np.radians(phi)), -field * np.sin(np.radians(phi)), phi == phi

    def on_grid(self, theta, phi):
        return self.at(*np.broadcast_arrays(theta[:, None], phi))

    def power(self):
        return 0.8 * 4 * np.pi


def test_the_efficiencies_of_a_uniform_disc():
    view = View(field=Airy(), wavenumber=K, is_valid=lambda t, p: np.isfinite(t + p))
    found = reflector_figures(view, find_peak(view), np.pi * 30**2, None, absolute=True)
    x = 2.5 * 1.6163  # 2.5 beamwidths across; Rayleigh's encircled power follows
    assert found.facts["beam_cone_deg"] == pytest.approx(np.degrees(x / Airy.ka), rel=1e-3)
    assert {one.key: one.value for one in found.readouts} == pytest.approx(
        {
            "aperture_efficiency": 0.8,
            "illumination_efficiency": 1,
            "beam_efficiency": 1 - j0(x) ** 2 - j1(x) ** 2,
        },
        abs=3e-4,
    )


@pytest.mark.parametrize(("given", "area"), [("2 m", np.pi), (["2 m", "0.5 m"], 1)])
def test_the_aperture_is_a_disc_or_a_rectangle(given, area):
    found = result_of(PROBES["huygens"].scaled(0.5), aperture=given, **ABSOLUTE)
    assert found.illumination_efficiency == pytest.approx(3 / (4 * np.pi * area))
    assert found.aperture_efficiency == pytest.approx(0.75 / (4 * np.pi * area))
