"""Far fields of fits, against the closed form of the dipoles that made the samples."""

from dataclasses import replace

import numpy as np
import pytest

import nfrange
from nfrange.data.points import Points
from nfrange.geometry import GEOMETRIES, Box
from nfrange.probes import as_probe
from nfrange.transforms.fit import check_error, model, solve
from tests.transforms.fit.poses import free_scan, pointed, read, scattered, spiral
from tests.transforms.sources import (
    FACE_X,
    PROBES,
    SQUINTED,
    Dipoles,
    array,
    error_db,
    measure,
)

GRID = np.arange(0, 181.0, 5), np.arange(0, 360.0, 15)
SIZE, CENTRE = np.array([1.6, 1.2, 0.6]), np.array([0.3, -0.2, 0.25])
ANTENNA = scattered(SIZE, CENTRE)
PROBE = SQUINTED.table()


def fitted(scan, probe=PROBE, **options):
    return nfrange.transform(scan, probe, *GRID, **options)


def error(pattern, antenna, where=None):
    """No constant is fitted, so level and phase count."""
    where = pattern.valid[0] if where is None else where
    true = np.array(antenna.far(GRID[0][:, None], GRID[1]))
    miss = (np.array([pattern.e_theta[0], pattern.e_phi[0]]) - true) * where
    return error_db(true + miss, true)


def codes(pattern):
    return {notice.code for notice in pattern.notices}


@pytest.fixture
def iterating(monkeypatch):
    """Small scans then take the ways of large ones."""
    monkeypatch.setattr(model, "_MOST_DIRECT_ENTRIES", 1000)


@pytest.fixture(autouse=True)
def no_model_is_kept():
    model._recent.models.clear()
    yield
    model._recent.models.clear()


@pytest.mark.parametrize("size", [SIZE, None], ids=["box", "radius"])
def test_a_robots_poses(size):
    centre = None if size is None else CENTRE
    pattern = fitted(free_scan(ANTENNA, SQUINTED, spiral(800, 4.5), -70, size, centre))
    fit = pattern.results[0].fit
    assert error(pattern, ANTENNA) < -60
    assert pattern.valid.all()
    assert not codes(pattern)
    assert (fit.sources, fit.supported_share) == ("modes" if size is None else "currents", 1)
    assert fit.residual_db == pytest.approx(-70, abs=1)
    peak = np.sum(
        np.abs(ANTENNA.far(pattern.results[0].peak_theta_deg, pattern.results[0].peak_phi_deg)) ** 2
    )
    assert pattern.results[0].directivity_dbi == pytest.approx(10 * np.log10(peak), abs=0.01)


@pytest.mark.parametrize(("currents", "sources"), [(False, "modes"), (True, "currents")])
def test_iteration_finds_the_same(monkeypatch, currents, sources):
    monkeypatch.setattr(model, "_MOST_DIRECT", 10)
    antenna, size = array(3, 20, 30, centre=CENTRE), (1.2, 1.2, 0.2)
    scan = free_scan(antenna, SQUINTED, spiral(1200, 5.0), -64, size, CENTRE)
    pattern = fitted(scan, currents=currents)
    fit = pattern.results[0].fit
    assert (fit.sources, fit.converged, pattern.valid.all()) == (sources, True, True)
    assert fit.iterations > 3
    assert error(pattern, antenna) < -55


def test_an_unconverged_answer_is_not_reliable(iterating, monkeypatch):
    usual = model.Model.iterative
    monkeypatch.setattr(model.Model, "iterative", lambda *given: replace(usual(*given), most=3))
    pattern = fitted(free_scan(ANTENNA, SQUINTED, spiral(800, 4.5)))
    assert "fit_unconverged" in codes(pattern)
    assert not pattern.results[0].is_reliable


@pytest.mark.parametrize("wide", [False, True])
def test_the_damping_is_that_of_the_noise(wide):
    random = np.random.default_rng(2)
    shape = (150, 400) if wide else (400, 150)
    left, _, right = np.linalg.svd(random.normal(size=(*shape, 2)) @ [1, 1j], full_matrices=False)
    matrix = ((left * np.logspace(0, -5, 150)) @ right).astype(np.complex64)
    samples = matrix @ (random.normal(size=(shape[1], 2)) @ [1, 1j])
    samples += 1e-3 * random.normal(size=(shape[0], 2)) @ [1, 1j]
    found = solve.Direct(solve.Matrix([matrix], shape), np.ones(shape[1])).solve(samples)
    assert found.misfit == pytest.approx(np.sqrt(2) * 1e-3, rel=0.15)
    assert found.damping == pytest.approx(1e-6, rel=0.5)
    wide_form = np.vstack([matrix, np.sqrt(found.damping) * np.eye(shape[1])])
    plain = np.linalg.lstsq(wide_form, np.r_[samples, np.zeros(shape[1])])[0]
    assert found.unknowns[:, 0] == pytest.approx(plain, abs=1e-4)


def test_a_cap_supports_the_directions_that_it_covers():
    pattern = fitted(free_scan(ANTENNA, SQUINTED, spiral(500, 4.5, most_deg=80), -70, SIZE, CENTRE))
    assert pattern.valid[0, GRID[0] <= 60].all()
    assert not pattern.valid[0, GRID[0] >= 115].any()
    assert error(pattern, ANTENNA, GRID[0][:, None] <= 60) < -50
    assert error(pattern, ANTENNA) < -22


@pytest.mark.parametrize("case", ["few", "one polarisation of a sphere", "one ring"])
def test_poses_that_cannot_determine_the_field_are_flagged(case):
    theta, phi = (one.ravel() for one in np.meshgrid(np.arange(5.0, 180, 10), np.arange(30) * 12.0))
    sphere = GEOMETRIES["spherical"].poses_at
    points = {
        "few": spiral(60, 4.5),
        "one polarisation of a sphere": Points.on(sphere(theta, phi, 4.5), 0.0),
        "one ring": Points.on(sphere(90, np.arange(90) * 4.0, 4.5), np.array([[0.0], [90]])),
    }[case]
    pattern = fitted(free_scan(ANTENNA, PROBES["huygens"], points, -70, SIZE, CENTRE), "huygens")
    assert not pattern.results[0].is_reliable
    assert pattern.valid.mean() < 0.15


def test_a_box_of_a_third_is_never_a_silent_error():
    antenna, points = array(8, 15, 0), spiral(900, 6.0)
    scan = free_scan(antenna, SQUINTED, points, -70, (1.2, 1.2, 0.2))
    pattern = fitted(scan)
    assert codes(pattern) & {"fit_poor", "fit_failed", "field_outside"}
    checked = scan.at_points(replace(points, is_check=np.arange(900) % 20 == 0), scan.samples)
    right = replace(checked, antenna=replace(scan.antenna, box=Box((3.6, 3.6, 0.2))))
    assert check_error(checked, as_probe(PROBE)) > 10 ** (-45 / 20)
    assert check_error(right, as_probe(PROBE)) < 10 ** (-64 / 20)


def test_check_points_are_not_fitted():
    points = replace(spiral(800, 4.5), is_check=np.arange(800) % 20 == 0)
    scan = free_scan(ANTENNA, SQUINTED, points, None, SIZE, CENTRE)
    off = np.abs(scan.samples).max() * 1e-3 * points.is_check
    pattern = fitted(scan.at_points(points, scan.samples + off))
    assert pattern.results[0].fit.check_error_db == pytest.approx(-60, abs=0.5)
    assert pattern.e_theta == pytest.approx(
        fitted(scan.at_points(points, scan.samples)).e_theta, abs=1e-9
    )


@pytest.mark.parametrize(
    ("size", "cause"), [((9.5, 9.5, 1), "within the antenna's box"), (None, "--aut-size")]
)
def test_a_probe_within_the_antenna_is_refused(size, cause):
    with pytest.raises(nfrange.InputError, match=cause):
        fitted(free_scan(ANTENNA, SQUINTED, spiral(100, 4.5), None, size, radius=5.0))


def test_a_fixture_is_left_out_and_a_dead_element_shows():
    whole = array(5, taper=0)
    live = np.arange(25) != 6
    antenna = Dipoles(whole.at[live], whole.p[live], whole.m[live])
    stray = scattered(np.full(3, 0.3), (0.5, 0, -2.2), 3).scaled(0.5)
    both = Dipoles(*(np.r_[getattr(antenna, n), getattr(stray, n)] for n in ("at", "p", "m")))
    scan = free_scan(both, SQUINTED, spiral(1300, 6.0), -80, (2.1, 2.1, 0.1))
    pattern = fitted(scan, fixture_size=["0.4 m"] * 3, fixture_centre=["0.5 m", "0 m", "-2.2 m"])
    assert error(pattern, antenna) < error(pattern, both) - 15
    assert pattern.valid.all()

    table = pattern.tables["currents"]
    at, j, m = (
        np.column_stack([table[n.format(a)] for a in "xyz"]) for n in ("{}_m", "j_{}", "m_{}")
    )
    true = both.far(GRID[0][:, None], GRID[1])
    assert error_db(Dipoles(at, -j, -m).far(GRID[0][:, None], GRID[1]), true) < -60
    inner = (table["normal_z"] == 1) & ~table["fixture"] & (np.abs(at[:, :2]).max(axis=1) < 0.8)
    weakest = at[inner][np.argmin(np.linalg.norm(j[inner], axis=1))]
    assert np.linalg.norm(weakest - whole.at[6]) < 0.3


TRUNCATED = {
    "planar": (np.arange(-4, 4.1, 0.5), np.arange(-4, 4.1, 0.5), 3.0),
    "cylindrical": (np.arange(-3.5, 3.6, 0.5), np.arange(36) * 10.0, 3.0),
    "spherical": (np.arange(0, 81.0, 10), np.arange(36) * 10.0, 4.0),
}


def on_surface(geometry, probe=SQUINTED, axes=None):
    antenna, size = array(4, 10, 30, taper=0), (1.6, 1.6, 0.1)
    if geometry == "cylindrical":
        antenna, size = antenna.turned(FACE_X), size[::-1]
    scan = measure(geometry, antenna, probe, *(axes or TRUNCATED[geometry]), height=1.6)
    return antenna, replace(scan, antenna=replace(scan.antenna, width_m=1.6, box=Box(size)))


@pytest.mark.parametrize("geometry", TRUNCATED)
def test_a_truncated_grid_is_better_near_and_beyond_its_rim(geometry):
    antenna, scan = on_surface(geometry, PROBES["huygens"])
    plain, better = fitted(scan, "huygens"), fitted(scan, "huygens", solver="fit")
    assert np.array_equal(better.valid | plain.valid, better.valid)
    assert error(better, antenna) < min(error(plain, antenna) - 25, -60)
    inside = better.valid[0]
    beyond = (
        (np.roll(inside, 2, 0) | np.roll(inside, -2, 0))
        & ~inside
        & (np.abs(GRID[0] - 90) < 80)[:, None]
    )
    assert error(better, antenna, beyond) < min(error(plain, antenna, beyond) - 20, -45)


@pytest.mark.parametrize("geometry", ["planar", "cylindrical"])
def test_iteration_on_a_plane_and_a_cylinder(iterating, geometry):
    antenna, scan = on_surface(geometry)
    noise = np.random.default_rng(0).normal(size=(*scan.values.shape, 2)) @ [1, 1j]
    pattern = fitted(
        replace(scan, values=scan.values + 2e-4 * noise * np.abs(scan.values).max()), solver="fit"
    )
    assert pattern.results[0].fit.iterations > 3
    assert error(pattern, antenna) < -50


def test_a_sphere_is_corrected_for_the_whole_probe():
    antenna = array(3, centre=(0.8, 0.3, 0))
    scan = measure(
        "spherical", antenna, SQUINTED, np.linspace(0, 180, 25), np.arange(48) * 7.5, 4.0
    )
    first_order, whole = fitted(scan, solver="fft"), fitted(scan)
    assert error(first_order, antenna) > -30
    assert error(whole, antenna) < -80
    assert "probe_higher_order" in codes(first_order) - codes(whole)
    assert "fit" not in whole.results[0]


@pytest.mark.parametrize("geometry", ["cylindrical", "spherical"])
@pytest.mark.parametrize("source", ["read-back", "survey"])
def test_position_errors_on_curved_surfaces(tmp_path, geometry, source):
    is_sphere = geometry == "spherical"
    first = np.linspace(0, 180, 19) if is_sphere else np.arange(-5, 5.1, 0.5)
    antenna, scan = on_surface(geometry, axes=(first, np.arange(36) * 10.0, 3.0))
    scan = scan if is_sphere else replace(scan, antenna=replace(scan.antenna, box=None))
    keys, (a, b) = list(scan.axes), np.meshgrid(*scan.axes.values(), indexing="ij")

    def errors(a, b):
        turn = np.radians(b)
        return 1.5 * np.cos(turn + 1), 0.05 * np.sin(2 * turn) * a / first[-1], 0.04 * np.sin(turn)

    if source == "survey":
        dphi, dr, dx = errors(a, b)
        da, options = 0 * a, {"position_errors": tmp_path / "survey.csv"}
        coarse = [one.ravel() for one in np.meshgrid(first[::2], np.arange(24) * 15.0)]
        header = ",".join([*keys, "dphi_deg,dr_m,dx_m"])
        np.savetxt(
            options["position_errors"],
            np.c_[*coarse, *errors(*coarse)],
            delimiter=",",
            header=header,
            comments="",
        )
    else:
        da, dphi = np.random.default_rng(3).uniform(-1.5, 1.5, (2, 2, *a.shape))
        da, dr, dx, options = da * (1 if is_sphere else 0.05), 0, 0 * a, {"correct_positions": True}
        scan = replace(scan, position_error=dict(zip(keys, (da, dphi), strict=True)))
    poses = GEOMETRIES[geometry].poses_at(a + da, b + dphi, 3.0 + dr)
    poses = replace(poses, origin_m=poses.origin_m + dx[..., None] * [1, 0, 0])
    values = read(antenna, SQUINTED, Points.on(poses, np.array([0.0, 90])[:, None, None]))
    moved, ideal = replace(scan, values=values.reshape(scan.values.shape)), fitted(scan)

    def difference(pattern):
        pair = (np.array([one.e_theta[0], one.e_phi[0]]) * ideal.valid for one in (pattern, ideal))
        return error_db(*pair)

    assert difference(fitted(moved)) > -38
    assert difference(fitted(moved, **options)) < -65


def test_one_polarisation_at_free_poses_is_said():
    places = np.random.default_rng(0).uniform(-4, 4, (500, 3)) * [1, 1, 0.03] + [0, 0, 3]
    points = replace(pointed(places, [0, 0, -1] + 0 * places), pol=[1.0, 0, 0] + 0 * places)
    antenna = array(4)
    pattern = fitted(free_scan(antenna, PROBES["dipole"], points, -70, (1.6, 1.6, 0.1)), "dipole")
    assert "one_polarisation" in codes(pattern)
    assert error(pattern, antenna, GRID[0][:, None] <= 30) < -30


def test_what_radiates_just_outside_the_box_is_found_and_said():
    antenna, body = array(4), scattered(np.full(3, 0.2), (1.6, 0.3, -0.9), 2).scaled(0.15)
    both = Dipoles(*(np.r_[getattr(antenna, n), getattr(body, n)] for n in ("at", "p", "m")))
    scan = free_scan(both, SQUINTED, spiral(600, 5.5, most_deg=85), -60, (1.6, 1.6, 0.1))
    pattern = fitted(scan)
    assert "field_outside" in codes(pattern)
    assert error(pattern, both, GRID[0][:, None] <= 50) < -42


def test_an_outlier_is_named():
    scan = free_scan(ANTENNA, SQUINTED, spiral(800, 4.5, bumps=0), -70, SIZE, CENTRE)
    scan.values[0, 0] += 0.1 * np.abs(scan.values).max()
    (notice,) = (one for one in fitted(scan).notices if one.code == "outlier")
    assert ", 4494.4 mm)" in notice or ", 4.4944 m)" in notice


def test_a_narrow_cap_of_dense_poses_is_sound():
    antenna = array(4)
    scan = free_scan(antenna, SQUINTED, spiral(500, 6.0, most_deg=42), -70, (1.6, 1.6, 0.1))
    pattern = fitted(scan)
    assert pattern.results[0].is_reliable
    assert error(pattern, antenna, GRID[0][:, None] <= 25) < -50


def test_a_thin_column_is_fitted_as_well_as_any_box():
    size = np.array([0.4, 0.4, 3.0])
    antenna = scattered(size)
    assert error(fitted(free_scan(antenna, SQUINTED, spiral(500, 5.0), None, size)), antenna) < -70


def test_a_box_that_is_a_little_small_before_an_open_surface():
    """The currents could cancel on the cap, and radiate most of their power behind it."""
    antenna, points = array(7, 10, 40, taper=0.5), spiral(400, 8.0, most_deg=60)
    points = replace(points, is_check=np.arange(400) % 20 == 0)
    scan = free_scan(antenna, SQUINTED, points, -75, (2.3, 2.3, 0.1))
    scan = scan.at_points(points, scan.samples)
    assert check_error(scan, as_probe(PROBE)) > 0.01
    pattern = fitted(scan)
    assert "field_outside" in codes(pattern)
    assert (
        not pattern.results[0].is_reliable or error(pattern, antenna, GRID[0][:, None] <= 30) < -40
    )
