"""Cuts in dBi at true angles, against the closed forms of dipoles."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.optimize import minimize_scalar

import nfrange
from nfrange import InputError, Run
from nfrange.formats.calibration import write_through
from nfrange.physics import SPEED_OF_LIGHT_M_S
from tests.formats.examples import dipole, directions, pattern_of, span

F = SPEED_OF_LIGHT_M_S  # a wavelength is a metre
X_M = 0.5 * (np.arange(6) - 2.5)
STEERED = np.sin(np.radians(20))


def array(theta_deg, phi_deg, moment=(0, 1, 0)):
    """[component, theta, phi] of six dipoles along x, half a wavelength apart, steered to +x."""
    offsets = ((2 * np.pi * x, 0, 0) for x in X_M)
    return sum(
        dipole(theta_deg, phi_deg, moment, r) * np.exp(-1j * r[0] * STEERED) for r in offsets
    )


def mean_power(moment=(0, 1, 0)):
    cosines, weights = np.polynomial.legendre.leggauss(40)
    field = array(np.degrees(np.arccos(cosines)), span(0, 355, 5), moment)
    return weights @ (np.abs(field) ** 2).sum(axis=0).mean(axis=1) / 2


def far_scan(moment=(0, 1, 0)):
    """So far away that the samples are the far field."""
    theta, phi = span(0, 180, 5), span(0, 355, 5)
    return nfrange.Scan.from_arrays(
        "spherical",
        frequency_hz=[F],
        theta_deg=theta,
        phi_deg=phi,
        values=[array(theta, phi, moment)],
        distance_m=9e5,
        aut_radius_m=1.3,
    )


def true_xz_db(angle_deg):
    """The directivity in the xz plane, where a dipole along y is even all round."""
    factor = np.exp(2j * np.pi * np.multiply.outer(np.sin(np.radians(angle_deg)) - STEERED, X_M))
    return 10 * np.log10(np.abs(factor.sum(axis=-1)) ** 2 / mean_power())


def assert_close(found_db, true_db, tolerance=1e-4):
    np.testing.assert_allclose(10 ** (found_db / 20), 10 ** (true_db / 20), atol=tolerance)


@pytest.mark.parametrize("grid", [(None, None), ([0, 180], [0])])
def test_a_transforms_cut_is_exact_whatever_its_grid(grid):
    cut = nfrange.transform(far_scan(), None, *grid).cut(phi_deg=0)
    assert (cut.quantity, cut.angle_deg[0], cut.angle_deg[-1]) == ("directivity", -180, 180)
    assert_close(cut.co_db, true_xz_db(cut.angle_deg))
    front = np.abs(cut.angle_deg) < 90
    assert cut.angle_deg[front][cut.co_db[front].argmax()] == 20
    assert cut.cross_db.max() < -70


def test_the_opposite_plane_is_the_mirror_image_and_a_cone_runs_over_phi():
    pattern = nfrange.transform(far_scan())
    assert_close(
        pattern.cut(phi_deg=180, angle_deg=[-20, 35.5]).co_db, true_xz_db(np.array([20, -35.5]))
    )
    cone = pattern.cut(theta_deg=37, basis="theta-phi")
    true = np.abs(array([37], cone.angle_deg)[:, 0]) / np.sqrt(mean_power())
    np.testing.assert_allclose(np.abs([cone.co, cone.cross]), true, atol=1e-4)


def test_every_basis_is_the_field_along_its_own_vector():
    moment = (1, 0.4j, 0.3)
    pattern = nfrange.transform(far_scan(moment), None, span(0, 80), span(0, 350))
    out, along_theta, along_phi = directions(pattern.theta_deg, pattern.phi_deg)
    field = pattern.e_theta[0] * along_theta + pattern.e_phi[0] * along_phi
    y = np.array([0, 1, 0])[:, None, None]
    of_dipole = y - out * out[1]
    of_huygens = of_dipole + np.cross(out, np.array([1, 0, 0])[:, None, None], axis=0)
    for basis, vector in (("ludwig2", of_dipole), ("ludwig3", of_huygens)):
        vector = vector / np.linalg.norm(vector, axis=0)
        co, cross = pattern.components(basis, tilt_deg=90)
        np.testing.assert_allclose(
            co[0], np.sum(field * vector, axis=0), atol=1e-6 * abs(field).max()
        )
        np.testing.assert_allclose(
            cross[0],
            np.sum(field * np.cross(out, vector, axis=0), axis=0),
            atol=1e-6 * abs(field).max(),
        )
        cut = pattern.cut(phi_deg=30, angle_deg=pattern.theta_deg, basis=basis, tilt_deg=90)
        np.testing.assert_allclose(cut.co / cut.cross, (co / cross)[0, :, 3], rtol=1e-6)


@pytest.mark.parametrize(("moment", "hand"), [((1, -0.8j, 0), "right"), ((1, 0.8j, 0), "left")])
def test_a_circular_cut_has_the_antennas_hand_as_co(moment, hand):
    """With time as exp(+jωt), x − jy turns from x towards y, which is right-handed along +z."""
    theta, phi = span(0, 90, 5), span(0, 355, 5)
    pattern = pattern_of(dipole(theta, phi, moment, (0, 0, 0)), theta, phi, absolute=True)
    cut = pattern.cut(phi_deg=0, angle_deg=0)
    assert (cut.polarisation, cut.quantity) == (f"{hand}-hand circular", "gain")
    assert (cut.co_db[0], cut.cross_db[0]) == pytest.approx(
        20 * np.log10(np.array([1.8, 0.2]) / 2**0.5)
    )
    right, left = np.abs(pattern.components("circular"))[:, 0, 0, 0]
    assert (right > left) == (hand == "right")


@pytest.mark.parametrize("suffix", [".h5", ".csv"])
def test_a_lone_file_is_interpolated_to_the_same_levels(tmp_path, suffix):
    nfrange.write_pattern(
        nfrange.transform(far_scan(), None, span(0, 180, 3), span(0, 357, 3)),
        tmp_path / f"a{suffix}",
    )
    cut = nfrange.read_pattern(tmp_path / f"a{suffix}").cut(phi_deg=0)
    assert cut.quantity == "directivity"
    assert_close(cut.co_db, true_xz_db(cut.angle_deg), 1e-3)


def test_a_file_of_two_cuts_gives_its_samples_and_no_false_directivity():
    theta = span(-90, 90, 1)
    pattern = pattern_of(array(theta, [0, 90]), theta, [0, 90])
    cut = pattern.cut(phi_deg=180)
    assert (cut.quantity, cut.notices[-1].code, len(cut.angle_deg)) == (
        "relative",
        "relative_level",
        181,
    )
    assert_close(cut.co_db, true_xz_db(-cut.angle_deg) - true_xz_db(20))
    with pytest.raises(InputError, match="does not lie on the pattern's grid"):
        pattern.cut(phi_deg=45)


def test_a_pattern_that_was_changed_is_cut_as_it_now_is():
    scan = far_scan()
    pattern = nfrange.transform(scan, None, span(0, 180, 3), span(0, 357, 3), gain="direct")
    before = pattern.cut(phi_deg=0, angle_deg=20).co_db
    doubled = replace(pattern, e_theta=2 * pattern.e_theta, e_phi=2 * pattern.e_phi)
    pattern.e_phi[...] *= 3
    for changed, factor in ((doubled, 2), (pattern, 3)):
        assert changed.cut(phi_deg=0, angle_deg=20).co_db - before == pytest.approx(
            20 * np.log10(factor), abs=1e-3
        )


def test_a_runs_mask_is_judged_on_the_exact_field_at_the_top_of_a_lobe(tmp_path):
    """The grid is far too coarse to interpolate."""
    points = [["-75 deg", "-10 dB"], ["-20 deg", "-10 dB"]]
    run = Run.from_scan(
        far_scan(),
        tmp_path / "run",
        probe="dipole",
        theta="0:180:45",
        phi="0:270:90",
        limits={"mask": [{"cut": "xz", "points": points}]},
    )
    lobe = minimize_scalar(lambda angle: -true_xz_db(angle), bounds=(-15, 0), method="bounded")
    (check,) = run.limits.checks
    assert check.verdict == "pass"
    assert check.value == pytest.approx(-lobe.fun - true_xz_db(20), abs=1e-3)
    cut = nfrange.read_pattern(tmp_path / "run").cut(phi_deg=0)
    assert_close(cut.co_db, true_xz_db(cut.angle_deg))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"frequency_hz": 1e10}, "either phi_deg or theta_deg"),
        ({"theta_deg": 200}, "from 0 to 180"),
        ({"phi_deg": 0}, "several frequencies"),
        ({"phi_deg": 0, "frequency_hz": 10}, "nearest is 9.5 GHz"),
        ({"phi_deg": 0, "frequency_hz": "10 GHz"}, "one plain number"),
        ({"phi_deg": np.nan, "frequency_hz": 1e10}, "one plain number"),
        ({"phi_deg": 0, "frequency_hz": 1e10, "basis": "ludwig4"}, "Choose from ludwig3"),
        ({"phi_deg": 0, "frequency_hz": 1e10, "angle_deg": []}, "list of angles"),
    ],
)
def test_a_faulty_request_is_refused(arguments, cause):
    theta, phi = span(0, 180), span(0, 350)
    with pytest.raises(InputError, match=cause):
        pattern_of(dipole(theta, phi), theta, phi, (9.5e9, 1e10)).cut(**arguments)


def test_the_plot_and_the_dataset_hold_the_same_numbers():
    pattern = nfrange.transform(far_scan(), None, span(0, 180), span(0, 350))
    pyplot.switch_backend("agg")
    axes = pattern.plot()
    angle_deg, level_db = axes.lines[0].get_data()
    assert_close(level_db, true_xz_db(angle_deg))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("θ, deg", "Directivity, dBi")
    polar = pattern.cut(phi_deg=0).plot(pyplot.figure().add_subplot(projection="polar"))
    assert polar.lines[0].get_xdata()[-1] == pytest.approx(np.pi)
    pyplot.close("all")

    dataset = pattern.to_xarray("circular")
    assert dataset.e_phi.sel(frequency_hz=F, theta_deg=20, phi_deg=10) == pattern.e_phi[0, 2, 1]
    assert float(dataset.directivity_dbi[0]) == pytest.approx(true_xz_db(20), abs=1e-4)
    assert np.array_equal(dataset.rhcp, pattern.components("circular")[0])


def test_a_cut_needs_none_of_the_transforms_files(tmp_path):
    write_through(tmp_path / "through.s2p", [F], [0.5], 0)
    pattern = nfrange.transform(
        far_scan(), None, 0, 0, gain="direct", through=tmp_path / "through.s2p"
    )
    (tmp_path / "through.s2p").unlink()
    assert pattern.cut(phi_deg=0, angle_deg=20).co_db == pytest.approx(pattern.results[0].gain_dbi)
