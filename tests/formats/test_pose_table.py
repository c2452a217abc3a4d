"""Tables of scans that are no grid. Each expected pose is written out here."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from nfrange.cli.main import app
from nfrange.errors import InputError
from nfrange.formats import read_scan, write_scan
from nfrange.formats.overwrite import check_keeps_scans
from nfrange.formats.scans.source import open_scan
from tests.formats.examples import assert_same_scan, plane, span
from tests.formats.test_scan_table import FACTS, text_of

FREE = "# geometry: free\n# aut_radius: 0.1 m\n"
BOX = "# aut_size: 0.1 m, 0.05 m, 0 m\n# aut_centre: -0.01 m, 0 m, 0.02 m\n"
ANGLE = np.linspace(0.1, 3, 30)
ZERO, COS, SIN = 0 * ANGLE, np.cos(ANGLE), np.sin(ANGLE)
# The probe is turned about y by ANGLE, and backed away from the origin along its boresight.
LOOK, POL = np.stack([SIN, ZERO, COS], 1), np.stack([COS, ZERO, -SIN], 1)
POSITION = -0.3 * LOOK + [0, 0.01, 0]
VALUES = (1 + ANGLE) * np.exp(3j * ANGLE)


def named(pattern, vectors):
    return {pattern.format(axis): column for axis, column in zip("xyz", vectors.T, strict=True)}


WHERE = {"frequency_hz": ZERO + 1e10} | named("{}_m", POSITION)
TURNED = named("look_{}", LOOK) | named("pol_{}", POL)
QUATERNION = {"qy": np.sin(ANGLE / 2), "qx": ZERO, "qw": np.cos(ANGLE / 2), "qz": ZERO}
SIGNAL = {"re": VALUES.real, "im": VALUES.imag}
POSES = WHERE | TURNED | SIGNAL


@pytest.fixture
def read(tmp_path):
    def read(columns, facts=FREE, **options):
        (tmp_path / "scan.csv").write_text(text_of(columns, facts), encoding="utf-8")
        return read_scan(tmp_path / "scan.csv", **options)

    return read


def assert_poses(scan, position=POSITION, look=LOOK, pol=POL):
    assert not scan.is_grid
    found = scan.points.position_m, scan.points.look, scan.points.pol
    for one, expected in zip(found, (position, look, pol), strict=True):
        np.testing.assert_allclose(one, np.broadcast_to(expected, one.shape), atol=1e-9)


def rows(columns, chosen):
    return {title: column[chosen] for title, column in columns.items()}


def changed(columns, title, row, value):
    return columns | {title: np.where(np.arange(len(columns[title])) == row, value, columns[title])}


@pytest.mark.parametrize(
    "columns",
    [
        POSES,
        WHERE | QUATERNION | SIGNAL,
        WHERE | {f"Orientation.{key[1]}": -part for key, part in QUATERNION.items()} | SIGNAL,
        {"Freq (GHz)": ZERO + 10, "Mag (dB)": 20 * np.log10(1 + ANGLE), "Phase (rad)": 3 * ANGLE}
        | named("{} [mm]", 1e3 * POSITION)
        | named("Look {}", LOOK)
        | named("Pol{}", POL),
    ],
)
def test_every_form_of_a_pose_table_gives_the_same_poses(read, columns):
    scan = read(columns, FREE + BOX)
    assert_poses(scan)
    np.testing.assert_allclose(scan.values, [VALUES])
    assert (scan.geometry, scan.warnings) == ("free", ())
    assert scan.antenna.box.centre_m == (-0.01, 0, 0.02)


def test_a_quaternion_turns_the_probes_frame_into_the_antennas(read):
    """A third of a turn about (1, 1, 1) takes x to y and z to x."""
    position = np.stack([ZERO - 0.3, ANGLE / 10, ZERO], 1)
    scan = read(
        POSES
        | named("{}_m", position)
        | named("look_{}", ZERO[:, None] + [1, 0, 0])
        | named("pol_{}", ZERO[:, None] + [0, 1, 0])
    )
    turned = read(WHERE | named("{}_m", position) | dict.fromkeys(QUATERNION, ZERO + 0.5) | SIGNAL)
    assert_poses(turned, position, scan.points.look, scan.points.pol)


def test_frequencies_in_any_row_order_and_the_other_time_convention(read):
    low = POSES | {"frequency_hz": ZERO + 9e9, "re": 2 * VALUES.real, "im": 2 * VALUES.imag}
    both = {title: np.concatenate([POSES[title], low[title][::-1]]) for title in POSES}
    scan = read(both, FREE + "# time_convention: -iwt\n")
    assert_poses(scan)
    np.testing.assert_allclose(scan.values, np.conj([2 * VALUES, VALUES]))
    with pytest.raises(InputError, match=r"line 4: this pose .* no row at 9 GHz.*--frequency"):
        read(rows(both, slice(-1)))
    assert read(rows(both, slice(-1)), frequency_hz=9e9).values.shape == (1, 29)


def test_the_second_component_of_a_pose_lies_along_pol_cross_look(read):
    scan = read(WHERE | TURNED | {"co_re": ANGLE, "co_im": ZERO, "cross_re": ZERO, "cross_im": SIN})
    down = ZERO[:, None] + [0, -1, 0]
    assert_poses(scan, np.tile(POSITION, (2, 1)), np.tile(LOOK, (2, 1)), np.vstack([POL, down]))
    np.testing.assert_allclose(scan.values[0], np.concatenate([ANGLE, 1j * SIN]))


@pytest.mark.parametrize(
    ("geometry", "axes", "components"),
    [
        ("planar", {"x_m": span(-0.02, 0.02, 0.01), "y_m": span(0, 0.03, 0.01)}, ("Ex", "E_y")),
        ("cylindrical", {"z_m": span(0, 0.03, 0.01), "phi_deg": span(0, 300, 60)}, ("ephi", "ez")),
        (
            "spherical",
            {"theta_deg": span(30, 150, 30), "phi_deg": span(0, 300, 60)},
            ("etheta", "ephi"),
        ),
    ],
)
def test_both_components_in_a_row_of_a_grid(read, tmp_path, geometry, axes, components):
    first, second = (mesh.ravel() for mesh in np.meshgrid(*axes.values(), indexing="ij"))
    columns = dict(zip(axes, (first, second), strict=True)) | {"f_hz": 0 * first + 1e9}
    for name, part in zip(components[::-1], (second, first), strict=True):
        columns |= {f"{name}_re": part, f"{name}_im": 0 * part + 1}
    scan = read(columns, FACTS.replace("planar", geometry).replace("0.09", "1"))
    assert scan.is_grid
    np.testing.assert_allclose(scan.samples[0], np.concatenate([first, second]) + 1j)
    done = CliRunner().invoke(app, ["convert", str(tmp_path / "scan.csv"), str(tmp_path / "a.h5")])
    assert f"A {geometry} scan" in done.output


REFUSED = {
    r"line 9: look has a length of 5": changed(POSES, "look_y", 5, 4.9),
    r"line 9: pol is 0.0 deg from look": POSES
    | named("pol_{}", np.where(np.arange(30)[:, None] == 5, LOOK, POL)),
    r"line 9: the quaternion has a length": changed(WHERE | QUATERNION | SIGNAL, "qx", 5, 1),
    r"line 9: this position is .* from the middle": changed(POSES, "y_m", 5, 10),
    r"no column for pol_x, pol_y, pol_z": WHERE | named("look_{}", LOOK) | SIGNAL,
    r"no column for look_x.*qw": WHERE | SIGNAL,
    r"no column for z": {key: column for key, column in POSES.items() if key != "z_m"},
    r"which part of a quaternion": WHERE | {f"q{n}": ZERO + 0.5 for n in range(4)} | SIGNAL,
    r"Skip one of them": POSES | QUATERNION,
    r"looks away from the antenna at 100%": POSES | named("look_{}", -LOOK),
    r"chi does not apply": POSES | {"chi": ZERO},
    r"axes of these components": WHERE | TURNED | {"ex_re": SIN, "ex_im": SIN},
    r"line 4 and .*line 34 are the same pose": changed(rows(POSES, [*range(30), 0]), "re", 30, 9),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_faulty_pose_table_is_refused_with_its_cause(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize(
    "line",
    [
        "aut_size: 200 x 100 x 20 mm",
        "AUT size (mm) = 200,100,20,,,",
        "aut_size: 0,2 m; 0,1 m; 0,02 m",
        "aut_size: 0,2 m, 10 cm, 20mm",
        "aut_size: [0.2, 0.1, 2e-2] m",
        "aut_size:\t0.2 m\t0.1 m\t0.02 m",
    ],
)
def test_the_box_as_people_write_it(read, line):
    scan = read(POSES, f"# {line}\n# aut_center: −1 cm, 0 m, 0 m\n")
    assert (scan.antenna.box.size_m, scan.antenna.box.centre_m) == ((0.2, 0.1, 0.02), (-0.01, 0, 0))
    assert scan.antenna.radius_m == pytest.approx(np.linalg.norm([0.11, 0.05, 0.01]))


@pytest.mark.parametrize(
    "size", ["0.2 m, 0.1 m", "0.2, 0.1, 0.02", "1 m, 1, 1 m", "1 m, -1 m, 1 m"]
)
def test_a_box_that_is_in_doubt_is_refused(read, size):
    with pytest.raises(InputError, match="aut_size"):
        read(POSES, f"{FREE}# aut_size: {size}\n")


@pytest.mark.parametrize("suffix", [".csv", ".h5"])
def test_the_box_options_reach_every_kind_of_file(tmp_path, suffix):
    source, target = tmp_path / f"a{suffix}", tmp_path / "b.npz"
    write_scan(plane(aut_size_m=(0.1, 0.1, 0.1)), source)
    flags = ["--aut-size", "20mm,1in,0mm", "--aut-centre", "-5mm,0mm,-1cm", "--json"]
    done = CliRunner().invoke(app, ["convert", str(source), str(target), *flags])
    assert {one["code"] for one in json.loads(done.stdout)["notices"]} == {"file_overridden"}
    box = read_scan(target).antenna.box
    assert (box.size_m, box.centre_m) == ((0.02, 0.0254, 0), (-0.005, 0, -0.01))
    box = open_scan(source, {"aut_centre_m": np.array([0, 0, -0.1])}).read(slice(1)).antenna.box
    assert (box.size_m, box.centre_m) == ((0.1, 0.1, 0.1), (0, 0, -0.1))


def mesh(x, y, **more):
    chi, x, y = (one.ravel() for one in np.meshgrid([0.0, 90.0], x, y, indexing="ij"))
    return {"f_hz": 0 * x + 1e10, "x_m": x, "y_m": y, "chi_deg": chi, "re": x, "im": y + chi} | more


EVEN = mesh(np.arange(-7, 8) * 0.014, np.arange(-6, 7) * 0.014)
UNEVEN = mesh(np.sinh(np.arange(-7, 8) / 4) * 0.05, np.sinh(np.arange(-6, 7) / 4) * 0.05)


def scattered(seed, size_m, decimals=12):
    errors = np.random.default_rng(seed).normal(0, size_m, (2, len(EVEN["re"])))
    x, y = np.round(np.add([EVEN["x_m"], EVEN["y_m"]], errors), decimals)
    return EVEN | {"x_m": x, "y_m": y}


OFF_GRID = {
    "scattered": scattered(0, 0.002),
    "scattered and rounded": scattered(1, 0.001, 3),
    "uneven": UNEVEN,
    "uneven in whole steps": mesh(np.array([-5, -3, -1, 0, 1, 3, 5]) / 100, span(0, 0.05, 0.01)),
    "bowed": EVEN | {"z_m": 0.09 + EVEN["x_m"] ** 2},
    "rolled": EVEN | {"chi_deg": EVEN["chi_deg"] + 30},
}


@pytest.mark.parametrize("kind", OFF_GRID)
def test_a_plane_off_its_grid_keeps_each_sample_where_it_is(read, kind):
    columns = OFF_GRID[kind]
    x, y, chi = columns["x_m"], columns["y_m"], np.radians(columns["chi_deg"])
    scan = read(columns, FACTS)
    position = np.stack([x, y, columns.get("z_m", 0 * x + 0.09)], 1)
    assert_poses(scan, position, [0, 0, -1], np.stack([np.cos(chi), np.sin(chi), 0 * x], 1))
    np.testing.assert_allclose(scan.values[0], columns["re"] + 1j * columns["im"], atol=1e-9)
    assert [notice.code for notice in scan.notices] == ["off_grid"]
    assert (scan.geometry, list(scan.chi_deg)) == ("planar", sorted({*columns["chi_deg"]}))
    np.testing.assert_allclose(scan.axes["x_m"][[0, -1]], [x.min(), x.max()], atol=1e-9)
    assert np.diff(scan.axes["x_m"]).max() <= 0.015


def test_scatter_of_any_size_is_never_taken_for_a_slip(read):
    sizes_m = np.geomspace(1e-4, 5e-3, 30)
    grids = [read(scattered(seed, size), FACTS).is_grid for seed, size in enumerate(sizes_m)]
    assert grids[0]
    assert not any(grids[10:])


@pytest.mark.parametrize("box", ["", BOX])
@pytest.mark.parametrize(
    ("columns", "x_m"),
    [
        (EVEN, -0.089),
        (EVEN, -0.84),
        (EVEN, 0.14),
        (UNEVEN, 0.1),
        (scattered(0, 1e-4), -0.089),
        (scattered(0, 0.002), -0.84),
        (EVEN, 0.084),
    ],
)
def test_one_mistyped_position_is_refused_by_its_line(read, columns, x_m, box):
    with pytest.raises(InputError, match=rf"line {25 + box.count('#')}\b"):
        read(changed(columns, "x_m", 20, x_m), FACTS + box)


def test_a_grid_with_holes_needs_the_box(read):
    disc = rows(EVEN, np.hypot(EVEN["x_m"], EVEN["y_m"]) < 0.0981)
    for columns in (disc, rows(EVEN, slice(-12))):
        with pytest.raises(InputError, match=r"holes.*cut off.*--aut-size"):
            read(columns, FACTS)
        assert len(read(columns, FACTS, aut_size_m=(0.05, 0.05, 0)).points) == len(columns["re"])


def test_a_scanners_own_readings_are_centred(read):
    readings = UNEVEN | {"x_m": UNEVEN["x_m"] + 1, "z_m": 0.5 + UNEVEN["y_m"] / 10}
    position = np.stack([UNEVEN["x_m"], UNEVEN["y_m"], 0.09 + UNEVEN["y_m"] / 10], 1)
    found = read(readings, FACTS, centre=True).points.position_m
    np.testing.assert_allclose(found, position, atol=1e-9)


def thinned_sphere():
    places = [
        (theta, 360 * n / count, chi)
        for theta, count in zip(span(0, 180, 30), (1, 7, 11, 13, 11, 7, 1), strict=True)
        for n in range(count)
        for chi in (0, 90)
    ]
    theta, phi, chi = np.transpose(places)
    columns = {"theta_deg": theta, "phi_deg": phi, "chi_deg": chi, "r_m": 1 + theta / 1e4}
    return columns | {"f_hz": 0 * chi + 1e9, "re": theta + chi, "im": phi}


def test_thinned_rings_on_a_sphere(read):
    scan = read(thinned_sphere(), FACTS.replace("planar", "spherical").replace("0.09", "1.01"))
    at = np.flatnonzero(scan.values[0] == 90)  # the pole at chi = 90, and the equator at chi = 0
    assert_poses(
        replace(scan, irregular=scan.points[at]),
        [[0, 0, 1], [1.009, 0, 0]],
        [[0, 0, -1], [-1, 0, 0]],
        [[0, 1, 0], [0, 0, -1]],
    )
    assert list(scan.axes["theta_deg"][[0, -1]]) == [0, 180]
    assert np.diff(scan.axes["phi_deg"], append=360) == pytest.approx(360 / 28)


@pytest.mark.parametrize("suffix", [".csv", ".h5"])
@pytest.mark.parametrize("geometry", ["free", "planar", "cylindrical", "spherical"])
def test_a_scan_that_is_no_grid_is_written_whole(read, tmp_path, suffix, geometry):
    rings = thinned_sphere()
    columns = {
        "free": POSES,
        "planar": scattered(0, 0.002),
        "cylindrical": rings | {"z_mm": rings["theta_deg"]},
        "spherical": rings,
    }[geometry]
    distance = "" if geometry == "free" else "# distance: 1.01 m\n"
    scan = read(columns, FREE.replace("free", geometry) + distance + BOX)
    is_check = np.arange(len(scan.points)) % 7 == 3
    scan = scan.at_points(replace(scan.points, is_check=is_check), scan.values)
    write_scan(scan, tmp_path / f"copy{suffix}")
    found = read_scan(tmp_path / f"copy{suffix}")
    assert found.distance_m == pytest.approx(scan.distance_m)
    assert_same_scan(replace(found, distance_m=scan.distance_m), scan)
    assert_poses(found, scan.points.position_m, scan.points.look, scan.points.pol)
    assert (list(found.points.is_check), found.warnings) == (list(is_check), scan.warnings)
    with pytest.raises(InputError, match=r"holds a scan on a grid.*\.csv or \.h5"):
        write_scan(scan, tmp_path / "copy.mat")


def test_a_table_of_two_components_is_kept_as_any_scan_is(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("x_m,y_m,ex_re,ex_im,ey_re,ey_im\n0,0,1,2,3,4\n", encoding="utf-8")
    with pytest.raises(InputError, match="never overwritten"):
        check_keeps_scans(path)
    path.write_text("x_m,y_m,weight_re,weight_im,amplitude_db\n0,0,1,2,3\n", encoding="utf-8")
    check_keeps_scans(path)
