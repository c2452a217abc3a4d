import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from nfrange import InputError, Scan, read_scan, write_scan
from nfrange.formats.scans.source import open_scan, reading_through
from nfrange.storage.scan_h5 import write_scan_h5
from nfrange.storage.scan_layout import read_slots
from tests.formats.examples import dipole_pattern, plane

VERSION_1 = Path(__file__).with_name("versions") / "scan-1.h5"


def z_dipole_coupling(scan):
    """Of two short dipoles, one along z at the origin and one along θ̂, up to a constant."""
    kr = 2 * np.pi * scan.frequency_hz / 299_792_458 * scan.distance_m
    radial = np.exp(-1j * kr) / kr * (1 + 1 / (1j * kr) - 1 / kr**2)
    along_theta = radial[:, None, None] * np.sin(np.radians(scan.axes["theta_deg"]))[:, None]
    return np.stack([along_theta, 0 * along_theta], axis=1) + np.zeros(scan.values.shape)


def test_a_file_of_version_1_is_read_with_all_its_corrections():
    """A dry run of a z dipole, on the fly along a signed θ, with drift and an unbalanced probe."""
    scan = read_scan(VERSION_1, state="only")
    assert (scan.name, scan.probe, scan.simulated) == ("Dipôle", "dipole", True)
    true = z_dipole_coupling(scan)
    fitted = scan.values * np.vdot(scan.values, true) / np.vdot(scan.values, scan.values)
    assert np.abs(fitted - true).max() < 10 ** (-50 / 20) * np.abs(true).max()


def test_a_file_of_version_2_gives_the_points_that_were_measured():
    """A minimal dry run on a plane."""
    path = VERSION_1.with_name("scan-2.h5")
    scan = read_scan(path)
    with h5py.File(path) as file:
        done = file["done"][()] != 0
        values, position_m = file["values"][()][done], file["position_m"][()][done]
    assert (len(scan.points), scan.points.is_check.sum()) == (158, 34)
    assert scan.antenna.box.size_m == (0.08, 0.06, 0.01)
    np.testing.assert_allclose(scan.points.position_m, position_m)
    np.testing.assert_allclose(scan.values, values.T, atol=1e-3 * np.abs(values).max())


def test_a_newer_version_is_refused_by_name(tmp_path):
    path = shutil.copy(VERSION_1, tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match="format version 3"):
        read_scan(path)


def test_a_written_scan_keeps_its_probe_pattern_and_position_errors(tmp_path):
    error = np.random.default_rng(0).normal(0, 1e-4, plane().values.shape[1:])
    scan = replace(plane(), probe=dipole_pattern(), position_error={"x_m": error}, warnings=("!",))
    write_scan(scan, tmp_path / "scan.h5")
    found = read_scan(tmp_path / "scan.h5")
    assert np.array_equal(found.values, scan.values)
    assert np.array_equal(found.probe.e_theta, scan.probe.e_theta)
    assert found.position_error["x_m"] == pytest.approx(error, abs=1e-15)
    assert (found.antenna, found.warnings) == (scan.antenna, scan.warnings)


def free_scan():
    random = np.random.default_rng(1)
    look = random.normal(size=(40, 3))
    look /= np.linalg.norm(look, axis=1, keepdims=True)
    pol = np.cross(look, [0, 0, 1])
    return Scan.from_poses(
        frequency_hz=[2e9, 3e9, 4e9],
        position_m=-look * random.uniform(0.4, 0.6, (40, 1)),
        look=look,
        pol=pol / np.linalg.norm(pol, axis=1, keepdims=True),
        values=random.normal(size=(3, 40, 2)).view(complex)[..., 0],
        aut_radius_m=0.1,
        aut_size_m=(0.1, 0.05, 0),
        aut_centre_m=(0.01, 0, 0),
        probe="dipole",
    )


def thinned_plane():
    grid = plane()
    points = grid.points[::3]
    points = replace(points, is_check=np.arange(len(points)) % 4 == 1)
    return grid.at_points(points, grid.samples[:, ::3])


@pytest.mark.parametrize("make", [free_scan, thinned_plane])
def test_a_scan_that_is_no_grid_is_kept_as_a_table_of_points(tmp_path, make):
    scan, path = make(), tmp_path / "scan.h5"
    write_scan_h5(scan, path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 2
        assert np.array_equal(file["values"], scan.values.T)
        assert np.array_equal(file["position_m"], scan.points.position_m)
        assert np.array_equal(file["role"], 1 + scan.points.is_check)
    source = open_scan(path, {})
    with reading_through(source, None, tmp_path) as read:
        for found in (source.read(slice(None)), read(slice(None))):
            assert np.array_equal(found.values, scan.values)
            assert found.points.frames == pytest.approx(scan.points.frames, abs=1e-15)
            assert np.array_equal(found.points.is_check, scan.points.is_check)
            for name in ("geometry", "antenna", "distance_m", "probe"):
                assert getattr(found, name) == getattr(scan, name)
            assert [*map(list, found.axes.values())] == [*map(list, scan.axes.values())]


def test_a_grid_is_still_written_as_version_1(tmp_path):
    write_scan(plane(), tmp_path / "scan.h5")
    with h5py.File(tmp_path / "scan.h5") as file:
        assert file.attrs["format_version"] == 1


def declare(path, shapes):
    with h5py.File(path, "r+") as file:
        for name, shape in shapes.items():
            dtype = file[name].dtype
            del file[name]
            file.create_dataset(name, shape, dtype, chunks=True)


@pytest.mark.parametrize("read", [read_scan, read_slots, lambda path: open_scan(path, {})])
def test_every_dataset_is_checked_against_the_axes_before_it_is_read(tmp_path, read):
    shapes = {name: slot.shape for name, slot in read_slots(VERSION_1).items()}
    assert {"values", "fast_axis_offset", "reference/noise", "channel_balance"} <= set(shapes)
    for name, shape in shapes.items():
        path = Path(shutil.copy(VERSION_1, tmp_path))
        declare(path, {name: (*shape[:-1], 10**11)})
        with pytest.raises(InputError, match=r"has the shape|the limit is"):
            read(path)


def test_a_tiny_file_cannot_declare_a_huge_grid_that_fits_its_axes(tmp_path):
    write_scan(plane(), path := tmp_path / "scan.h5")
    point = (2, 7000, 7000)
    shapes = {"x_m": (7000,), "y_m": (7000,), "values": (*point, 2)}
    declare(path, shapes | dict.fromkeys(("done", "flags", "time_s"), point))
    with pytest.raises(InputError, match="more than the file holds"):
        read_scan(path)


def test_no_points_are_added_to_a_repacked_file(tmp_path):
    write_scan(plane(), path := tmp_path / "scan.h5")
    declare(path, {"flags": (2, 5, 4)})
    assert np.array_equal(read_scan(path).values, plane().values)
    with pytest.raises(InputError, match="rewritten"):
        read_slots(path)
