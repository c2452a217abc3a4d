"""What is shown of a scan that is no grid."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import nfrange
from nfrange.analysis.compare import cropped, thinned
from nfrange.analysis.currents import faces_of
from nfrange.analysis.sample_map import SampleMap
from nfrange.cli.main import app
from nfrange.console.far_field import far_field
from nfrange.console.home import Home
from nfrange.console.near_field import near_field
from nfrange.errors import InputError
from nfrange.geometry import Box
from nfrange.report.quantities import fit_rows
from nfrange.transforms.fit.sources import FIXTURE, Sources
from tests.formats.examples import plane

RNG = np.random.default_rng(5)
A, B = RNG.uniform(-0.3, 0.3, (2, 200))


def posed(position_m, look, pol, values):
    look, pol = (np.broadcast_to(one, position_m.shape) for one in (look, pol))
    return nfrange.Scan.from_poses(
        frequency_hz=3e9,
        position_m=position_m,
        look=look,
        pol=pol,
        values=[values],
        aut_radius_m=0.1,
    )


def wall():
    """A drone before a wall at x = 0.5 m. Every other pose has the probe along −z."""
    pol = np.where(np.arange(200)[:, None] % 2, [0, 0, -1], [0, 1, 0])
    return posed(np.stack([0.5 + A * B / 9, A, B], 1), [-1, 0, 0], pol, 1 + A + 0j)


def test_free_poses_are_drawn_on_the_plane_that_they_lie_near():
    flat = SampleMap.of(wall())
    np.testing.assert_equal(flat.places, {"y_m": A, "z_m": B})
    assert {name: own[:2].tolist() for name, own in flat.groups.items()} == {
        "χ = 0°": [True, False],
        "χ = 90°": [False, True],
    }
    np.testing.assert_allclose(flat.values, (1 + A) * (-1) ** np.arange(200))


def test_poses_all_round_are_drawn_by_direction():
    theta, phi = 1.5 + 4 * A, 10 * B
    out = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], 1)
    pol = np.cross(out, RNG.normal(size=out.shape))
    flat = SampleMap.of(posed(out, -out, pol / np.linalg.norm(pol, axis=1)[:, None], A + 0j))
    np.testing.assert_allclose(np.radians(list(flat.places.values())), [theta, phi])
    assert list(flat.groups) == ["any roll"]


def test_the_console_puts_each_sample_in_its_cell(tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "run.log").touch()
    nfrange.write_scan(wall(), tmp_path / "run" / "scan.h5")
    found = near_field(Home(tmp_path.resolve()), "run", 0, 0)
    assert found["rotations"] == ["χ = 0°", "χ = 90°"]
    level_db = np.array(found["maps"]["level_db"], float)
    y_m = np.array(found["axes"][0]["values"])[np.nonzero(np.isfinite(level_db))[1]]
    assert len(y_m) > 150
    assert 10 ** (level_db[np.isfinite(level_db)] / 20) == pytest.approx(1 + y_m, abs=0.025)


def test_a_crop_keeps_the_samples_that_the_grid_would():
    grid = replace(plane(), axes={key: np.arange(9) / 100 for key in ("x_m", "y_m")})
    grid = replace(grid, values=RNG.normal(size=(2, 2, 9, 9)) + 0j)
    scan = grid.at_points(grid.points, grid.samples)
    np.testing.assert_equal(cropped(scan, 0.5).values, grid.values[..., 2:7, 2:7].reshape(2, -1))
    with pytest.raises(InputError, match="--thin needs a grid"):
        thinned(scan, 2)
    with pytest.raises(InputError, match="free poses have none"):
        cropped(wall(), 0.5)


def dipole_scan(seed, moment=(1, 0.5j, 0), at_m=(0.04, -0.02, 0)):
    """A dipole's exact field, read by a dipole at random poses 0.3 m from the origin."""
    out, pol = np.random.default_rng(seed).normal(size=(2, 500, 3))
    pol = np.cross(out, pol)
    out, pol = (one / np.linalg.norm(one, axis=1)[:, None] for one in (out, pol))
    ray = 0.3 * out - at_m
    length_m = np.linalg.norm(ray, axis=1)[:, None]
    ray, kr = ray / length_m, length_m * 2 * np.pi * 3e9 / 299_792_458
    along = (ray @ moment)[:, None] * ray
    field = np.exp(-1j * kr) / kr * (moment - along + (3 * along - moment) * (1 + 1j * kr) / kr**2)
    scan = posed(0.3 * out, -out, pol, np.sum(field * pol, axis=1))
    points = replace(scan.points, is_check=np.arange(500) % 10 == 0)
    antenna = replace(scan.antenna, box=Box((0.16, 0.12, 0.04)))
    return replace(scan, antenna=antenna, probe="dipole").at_points(points, scan.values)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return nfrange.Run.from_scan(dipole_scan(0), tmp_path_factory.mktemp("home") / "run")


def test_the_report_the_terminal_and_the_console_show_the_fit(run, tmp_path):
    fit, folder = run.results[0].fit, Path(run)
    page = (folder / "report.html").read_text(encoding="utf-8")
    check = f"{fit.check_error_db:.1f} at 50 points"
    for text in (check, 'id="currents"', "White rings", "500, on no grid; 50 are check points"):
        assert text in page
    done = CliRunner().invoke(app, ["transform", str(folder), "--out", str(tmp_path / "a.h5")])
    assert check in done.output
    assert far_field(Home(folder.parent.resolve()), "run", 3e9, None)["result"]["fit"] == fit


def test_the_currents_are_drawn_over_the_source(run):
    drawn = {axes.get_title(): axes for axes in nfrange.plot(run, "currents").axes}
    for title, place_mm in (("+z face", (40, -20)), ("−z face", (40, -20)), ("−y face", (40, 0))):
        (image,) = drawn[title].images
        left, right, low, high = image.get_extent()
        level = image.get_array()
        row, column = np.add(np.unravel_index(level.argmax(), level.shape), 0.5) / level.shape
        found_mm = left + column * (right - left), low + row * (high - low)
        assert found_mm == pytest.approx(place_mm, abs=21)


def test_a_cylinder_and_a_fixture_have_faces_of_their_own():
    sources = Sources.on(100, Box((0.1, 0.1, 0.2), is_round=True), Box((0.05,) * 3, (0, 0, -0.2)))
    vectors = {"{}_m": sources.at / 100, "normal_{}": sources.normal, "j_{}": sources.tangent}
    vectors["m_{}"] = 0 * sources.at
    table = {key.format("xyz"[n]): one[:, n] for key, one in vectors.items() for n in range(3)}
    faces = faces_of(table | {"fixture": (sources.part == FIXTURE).astype(np.uint8)})
    assert [face.name for face in faces if not face.is_fixture] == ["+z face", "−z face", "Side"]
    assert (len(faces), sum(len(face.size) for face in faces)) == (9, len(sources.at))
    assert faces[2].component == "φ"
    np.testing.assert_allclose(faces[2].electric, 1)


def test_a_long_table_of_fits_keeps_the_worst(run):
    own = run.results[0]
    results = [own.replaced(frequency_hz=1e9 + n * 1e6) for n in range(100)]
    results[37] = results[37].replaced(fit=own.fit.replaced(converged=False))
    results[58] = results[58].replaced(fit=own.fit.replaced(residual_db=-3.0))
    rows = {row[0]: row for row in fit_rows(results)[1:]}
    assert len(rows) <= 12
    assert (rows["1.037 GHz"][-1], rows["1.058 GHz"][4]) == ("NOT CONVERGED", "-3.0")


def test_a_repeat_may_have_other_poses_but_not_another_antenna(run, tmp_path):
    nfrange.write_scan(dipole_scan(1), again := tmp_path / "again.h5")
    nfrange.write_scan(dipole_scan(1, at_m=(-0.04, 0, 0)), other := tmp_path / "other.h5")
    terms = {term.name: term for term in run.assess(tests=[again], trials=2).results[0].terms}
    assert terms["random"].source == "measured"
    with pytest.raises(InputError, match="too unlike"):
        run.assess(tests=[other], trials=2)


def test_a_run_is_reprocessed_in_another_box(run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "run")
    flags = ["--aut-size", "50mm,50mm,50mm", "--aut-centre", "40mm,-20mm,0mm"]
    CliRunner().invoke(app, ["reprocess", str(folder), *flags], catch_exceptions=False)
    again = nfrange.Run.open(folder)
    assert again.results[0].directivity_dbi == pytest.approx(10 * np.log10(1.5), abs=0.01)
    assert np.ptp(again.pattern.tables["currents"]["x_m"]) == pytest.approx(0.05)
    assert "about (40 mm, -20 mm, 0 mm)" in (folder / "report.html").read_text(encoding="utf-8")
