"""Files that other programs wrote, against the answers that are known for them."""

import math
from dataclasses import replace

import numpy as np
import pytest

import nfrange
from nfrange.data.unfolding import unfolded
from nfrange.errors import InputError
from nfrange.formats import read_pattern, read_scan, write_pattern
from nfrange.formats.patterns.levels import grid_figures
from nfrange.formats.patterns.sph_coefficients import read_coefficients
from tests.formats.examples import span


@pytest.fixture
def public(shared):
    def find(pattern):
        (path,) = (shared / "public").glob(f"*/{pattern}")
        return path

    return find


def fields_of(pattern):
    return np.array([pattern.e_theta, pattern.e_phi])


def difference(one, other):
    return np.abs(fields_of(one) - fields_of(other)).max() / np.abs(fields_of(one)).max()


def peaks_db(pattern):
    return [figures["peak_db"] for figures in grid_figures(pattern)]


def test_ticra_modes_give_ticras_cuts_with_no_fitted_factor(public, tmp_path):
    cuts = read_pattern(public("*_q.cut"), frequency_hz=1e9)
    modes = read_pattern(public("*_q.sph"), theta_deg=cuts.theta_deg, phi_deg=cuts.phi_deg)
    assert list(modes.frequency_hz) == [1e9]
    assert difference(cuts, modes) < 1e-9
    assert peaks_db(modes) == pytest.approx([11.198], abs=5e-4)
    # And the other way: our coefficients of their cuts are their coefficients.
    write_pattern(cuts, tmp_path / "ours.sph")
    (ours,), (theirs,) = (
        read_coefficients(tmp_path / "ours.sph"),
        read_coefficients(public("*_q.sph")),
    )
    np.testing.assert_allclose(ours.q, theirs.q, atol=1e-6)
    again = read_pattern(tmp_path / "ours.sph", theta_deg=cuts.theta_deg, phi_deg=cuts.phi_deg)
    assert difference(cuts, again) < 1e-4


def test_ten_blocks_with_no_frequency(public):
    with pytest.raises(InputError, match=r"10 block.*--frequency"):
        read_pattern(public("tc4p506_champ3.sph"))
    pattern = read_pattern(public("tc4p506_champ3.sph"), frequency_hz=span(1e9, 1e10, 1e9))
    # Each is normalised to 4π W, so its level is its directivity.
    assert peaks_db(pattern) == pytest.approx(
        [f["directivity_dbi"] for f in grid_figures(pattern)], abs=1e-4
    )


@pytest.mark.parametrize(
    ("name", "directivity_dbi"),
    [
        ("hertzian_dipole*", 1.7609),
        ("hertzian_x_dipole*", 1.7609),
        ("hertzian_y_dipole*", 1.7609),
        ("dipole_Far*", 2.1143),
        ("hertzian_x_dip_array*", 5.2937),
        ("*.ffd", 2.2191),
    ],
)
def test_dipoles(public, name, directivity_dbi):
    pattern = read_pattern(public(name))
    assert grid_figures(pattern)[0]["directivity_dbi"] == pytest.approx(directivity_dbi, abs=1e-4)
    assert not pattern.absolute


def test_fekos_x_dipole_keeps_its_volts_and_watts(public, tmp_path):
    pattern = read_pattern(public("hertzian_x_dipole*"))
    write_pattern(pattern, tmp_path / "x.ffe")
    on_axis = np.loadtxt(tmp_path / "x.ffe", comments=["#", "**"])[0]
    assert list(on_axis[:4]) == pytest.approx([0, 0, 0, -188.365], abs=1e-3)
    write_pattern(pattern, tmp_path / "x.ffs")
    radiated = (
        (tmp_path / "x.ffs").read_text(encoding="utf-8").partition("Frequency\n")[2].split()[0]
    )
    assert float(radiated) == pytest.approx(394.511, abs=1e-3)


def test_one_reflector_in_three_bases(public):
    first, *others, conical = (
        read_pattern(public(f"*spherical_{kind}_farfield.cut"), frequency_hz=[10e9, 12e9, 14e9])
        for kind in ("polar_thetaphi", "polar_linear", "polar_circular", "conical_thetaphi")
    )
    assert max(difference(first, other) for other in others) < 5e-8
    assert peaks_db(first) == pytest.approx([39.281, 40.865, 42.204], abs=5e-4)
    np.testing.assert_allclose(
        fields_of(conical)[..., [0, 45]], fields_of(first)[:, :, 80::40, ::2], atol=1e-5
    )
    with pytest.raises(InputError, match="near field"):
        read_pattern(public("*nearfield.cut"))


def test_one_feed_in_three_grids(public):
    first, *others = (
        read_pattern(public(f"FFfeedRH_{kind}.grd")) for kind in ("PhTh", "Lin", "CP")
    )
    assert list(first.frequency_hz) == [1e9]
    assert max(difference(first, other) for other in others) < 1e-8


def summed_directivity_dbi(pattern):
    """By the plain sum over the grid, which is how the reference figures were computed."""
    pattern = unfolded(pattern)
    power = (np.abs(fields_of(pattern)[:, 0]) ** 2).sum(axis=0)
    theta = np.radians(pattern.theta_deg)
    return 10 * math.log10(
        2 * power.max() / np.trapezoid(power.mean(axis=1) * np.sin(theta), theta)
    )


@pytest.mark.parametrize(
    ("name", "stated_db", "summed_dbi"),
    [
        ("Dip0.ffe", 2.171, None),
        ("patch.ffe", 8.806, 8.873),
        ("*.ffs", None, 6.750),
        ("*th360ph180.txt", 18.605, 18.617),
    ],
)
def test_stated_and_computed_directivities(public, name, stated_db, summed_dbi):
    pattern = read_pattern(public(name))
    assert stated_db is None or peaks_db(pattern)[0] == pytest.approx(stated_db, abs=5e-4)
    assert summed_dbi is None or summed_directivity_dbi(pattern) == pytest.approx(
        summed_dbi, abs=1e-3
    )


def test_csts_volts_give_the_efficiency_in_its_header(public):
    figures = grid_figures(read_pattern(public("*.ffs")))[0]
    efficiency = 10 ** ((figures["peak_db"] - figures["directivity_dbi"]) / 10)
    assert efficiency == pytest.approx(0.4810441 / 0.5, rel=0.015)


def test_the_two_nsi_layouts_hold_one_field(public):
    whole, front = (read_pattern(public(f"NFSscan_{n}.txt")) for n in ("th360ph180", "th180ph360"))
    assert list(whole.frequency_hz) == [18e9]
    assert "--time-convention" in whole.warnings[0]
    whole, front = fields_of(unfolded(whole))[:, 0, :46, ::2], fields_of(unfolded(front))[:, 0, ::2]
    scale = np.vdot(front, whole) / np.vdot(front, front)
    assert abs(scale - 1) < 0.01
    # The listings themselves differ by up to 7 %. A wrong sign would break each one at the pole.
    for fields in (whole, front):
        assert np.abs(fields[:, 1] - fields[:, 0]).max() < 0.06 * np.abs(fields).max()
    # At the pole every φ must give one vector, which tests that P and X are E_θ and E_φ.
    phi = np.radians(span(0, 358, 2))
    along_y = whole[0, 0] * np.sin(phi) + whole[1, 0] * np.cos(phi)
    assert np.abs(along_y - along_y[0]).max() < 0.01 * np.abs(whole).max()


def figures_of(scan):
    pattern = nfrange.transform(scan, theta_deg=[0], phi_deg=[0], figures="all")
    result = pattern.results[0]
    return result["directivity_dbi"], list(result["beamwidth_deg"].values()), pattern.warnings


@pytest.mark.parametrize(("plane", "table"), [("00", "scan.csv"), ("09", "scan-farther.csv")])
def test_a_labs_own_layout_with_a_pair_of_columns_for_each_frequency(public, shared, plane, table):
    expected = read_scan(shared / "cases" / "measured-horn-planar" / table)
    scan = read_scan(
        public(f"X-band Plane {plane}.txt"),
        columns="-,x[mm],y[mm],-,re,im,...",
        frequency_unit="Hz",
        geometry="planar",
        distance_m=expected.distance_m,
        aut_radius_m=0.075,
        chi_deg=0,
    )
    assert list(scan.frequency_hz) == list(span(8.2e9, 12.4e9, 140e6))
    np.testing.assert_array_equal(scan.values[::13], expected.values)
    directivity_dbi, *_ = figures_of(
        replace(scan, frequency_hz=scan.frequency_hz[:1], values=scan.values[:1])
    )
    assert directivity_dbi == pytest.approx(20.8 if plane == "00" else 21.1, abs=0.1)


def test_a_horn_in_matlab_files(public):
    options = {"geometry": "planar", "distance_m": 0.13, "aut_radius_m": 0.05, "centre": True}
    options["columns"] = "x[cm]=xCor,y[cm]=yCor,frequency[Hz]=freq,mag[dB]=mag,phase[deg]=phase"
    scan = read_scan(public("coPolar_32.mat"), chi90=public("crossPolar_32.mat"), **options)
    pattern = nfrange.transform(scan, theta_deg=span(-20, 20, 0.02), phi_deg=[0, 90])
    assert pattern.results[0]["directivity_dbi"] == pytest.approx(16.8, abs=0.05)
    # The known widths are in the planes through the z axis, which miss the peak by 2°.
    power = (np.abs(fields_of(pattern)[:, 0]) ** 2).sum(axis=0)
    widths_deg = 0.02 * (power > power.max(axis=0) / 2).sum(axis=0)
    assert widths_deg == pytest.approx([26.7, 28.9], abs=0.06)
    *_, warnings = figures_of(read_scan(public("*12Ghz.mat"), chi_deg=0, **options))
    assert any("undersampled" in warning for warning in warnings)


def test_a_table_with_no_header_and_a_reference_channel(public):
    scan = read_scan(
        public("wSMA*.csv"),
        columns="x[mm],y[mm],re,im,ref_re,ref_im,-",
        geometry="planar",
        distance_m=0.08813,
        aut_radius_m=0.01,
        frequency_hz=240e9,
        chi_deg=0,
        centre=True,
    )
    assert figures_of(scan)[1] == pytest.approx([8.4, 8.4], abs=0.3)
