"""What is shown of a scan that is no grid."""

from dataclasses import replace

import numpy as np
import pytest

import nfrange
from nfrange.analysis.compare import cropped, thinned
from nfrange.analysis.sample_map import SampleMap
from nfrange.console.home import Home
from nfrange.console.near_field import near_field
from nfrange.errors import InputError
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
