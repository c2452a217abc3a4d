"""Small files in other programs' layouts, made from the closed forms of three dipole arrays."""

import re
import shlex

import numpy as np
import pytest

import nfrange

PLANE = shlex.split("--geometry planar --distance 60mm --aut-radius 50mm --frequency 10GHz")
SPHERE = shlex.split("--geometry spherical --distance 60mm --aut-radius 30mm --frequency 10GHz")


@pytest.fixture
def inputs(shared):
    return shared / "inputs"


def codes(done):
    assert done["status"] == 0, done["errors"]
    return {notice["code"] for notice in done["notices"]}


def beam(done):
    assert done["status"] == 0, done["errors"]
    result = done["results"][-1]
    return result["directivity_dbi"], result["peak_theta_deg"], result["peak_phi_deg"]


def assert_antenna(done, name):
    expected = {"A": (17.37, 9.26, 28.19), "B": (14.41, 9.06, 28.07)}[name]
    assert beam(done)[0] == pytest.approx(expected[0], abs=0.01)
    assert beam(done)[1:] == pytest.approx(expected[1:], abs=0.05)
    result = done["results"][0]
    assert (result["axial_ratio_db"], result["sense"]) == (pytest.approx(4.44, abs=0.01), "left")


def refusal(done):
    assert done["status"] == 2
    return "\n".join(done["errors"])


@pytest.mark.parametrize("name", ["grasp-pole.grd", "grasp-signed-theta.grd"])
def test_grasps_theta_phi_grids(command, inputs, name):
    assert codes(command("convert", inputs / name, "o.cut", "--basis", "ludwig3")) == set()
    pattern = nfrange.read_pattern("o.cut")
    co, cross = (part[0] for part in pattern.components("ludwig3"))
    assert 20 * np.log10(abs(co[pattern.theta_deg == 0])) == pytest.approx(9.847, abs=5e-4)
    assert np.abs(cross).max() < 1e-8
    assert co[np.abs(pattern.theta_deg) == 10, 0] == pytest.approx(-2.991j, abs=5e-4)
    done = command("convert", inputs / name, "o.sph")
    assert codes(done) == set()
    assert done["results"][0]["directivity_dbi"] == pytest.approx(9.847, abs=5e-4)


@pytest.mark.parametrize(
    "name", ["grasp-pole.grd", "cst-far-field.txt", "nsi-azimuth-elevation.txt"]
)
def test_far_fields_serve_as_probes(command, inputs, name):
    done = command(
        "transform", inputs / "plane-reference.csv", "--out", "o.h5", "--probe", inputs / name
    )
    assert "unphysical_pattern" not in codes(done)
    assert abs(beam(done)[0] - 17.37) > 0.1


def test_phases_in_radians(command, inputs):
    start = "transform", inputs / "phase-in-radians.csv", "--out", "o.h5", *PLANE, "--angle-unit"
    assert "phase_unit" in codes(command(*start, "deg"))
    done = command(*start, "rad")
    assert "phase_unit" not in codes(done)
    assert_antenna(done, "A")


def test_alternate_rows_that_are_offset(command, inputs, tmp_path):
    def sidelobe_db(done):
        return done["results"][0]["peak_sidelobe"]["level_db"]

    start = "transform", inputs / "two-way-lag.csv", "--out", "o.h5"
    done = command(*start)
    assert any(n["code"] == "row_lag" and "±1.4 mm in x" in n["text"] for n in done["notices"])
    assert sidelobe_db(done) > -31
    # The offset that the warning names is all that is wrong.
    lines = [
        f"{14 * i},{14 * j},{1.4 * (-1) ** j},0,0" for i in range(-10, 11) for j in range(-10, 11)
    ]
    text = "\n".join(["x_mm,y_mm,dx_mm,dy_mm,dz_mm", *lines, ""])
    (tmp_path / "lag.csv").write_text(text, encoding="utf-8")
    mended = command(*start, "--position-errors", "lag.csv")
    assert sidelobe_db(mended) == pytest.approx(-32.9, abs=0.05)


@pytest.mark.parametrize(
    "name", ["cst-plane.txt", "hfss-plane.fld", "hfss-plane.nfd", "grasp-plane.grd"]
)
def test_planes_with_both_components_in_a_row(command, inputs, name):
    done = command("transform", inputs / name, "--out", "o.h5", *PLANE)
    assert_antenna(done, "A")
    assert not codes(done) & {"field_backwards", "off_grid", "file_overridden"}
    conjugated = command("convert", inputs / name, "s.h5", *PLANE, "--time-convention", "-iwt")
    assert "field_backwards" in codes(conjugated)


def test_hfsss_sphere_is_a_scan(command, inputs):
    file = inputs / "hfss-sphere.csv"
    assert_antenna(command("transform", file, "--out", "o.h5", *SPHERE), "B")
    columns = "theta[deg],phi[deg],ephi_mag[dB],ephi_phase[deg],etheta_mag[dB],etheta_phase[deg]"
    for more in ([], ["--columns", columns]):
        text = refusal(command("convert", file, "s.h5", "--frequency", "10GHz", *more))
        assert re.findall(r"--[a-z-]+", text) == ["--distance", "--aut-radius"]
    assert command("convert", file, "s.h5", *SPHERE)["kind"] == "scan"
    probed = command("transform", inputs / "plane-reference.csv", "--out", "o.h5", "--probe", file)
    assert "holds a near field" in refusal(probed)


def test_csts_far_field(command, inputs):
    done = command("convert", inputs / "cst-far-field.txt", "o.h5", "--frequency", "10GHz")
    assert (done["kind"], codes(done)) == ("pattern", set())
    figures = done["results"][0]
    assert [figures["peak_db"], figures["directivity_dbi"]] == pytest.approx([14.4] * 2, abs=0.01)
    as_scan = command("transform", inputs / "cst-far-field.txt", "--out", "o.h5", *SPHERE)
    assert "holds a far-field pattern" in refusal(as_scan)


def test_nsis_azimuth_and_elevation(command, inputs):
    file = inputs / "nsi-azimuth-elevation.txt"
    assert codes(command("convert", file, "o.h5")) == {"resampled", "file_assumption"}
    found = nfrange.read_pattern("o.h5")
    true = nfrange.read_pattern(inputs / "cst-far-field.txt", frequency_hz=1e10)
    for name in ("e_theta", "e_phi"):
        assert np.abs(getattr(found, name) - getattr(true, name)).max() < 1e-3 * 10 ** (14.4 / 20)
    own = nfrange.read_pattern(file, theta_deg=[10], phi_deg=[0])  # its greatest sample
    assert 20 * np.log10(np.hypot(abs(own.e_theta), abs(own.e_phi))) == pytest.approx(14.205)


def test_mvgs_arch(command, inputs):
    assert "--aut-radius" in refusal(command("convert", inputs / "starlab.trx", "o.h5"))
    done = command("convert", inputs / "starlab.trx", "o.h5", "--aut-radius", "40mm")
    assert (done["geometry"], done["frequency_hz"]) == ("spherical", [2.4e9, 2.45e9])
    assert nfrange.read_scan("o.h5").distance_m == 0.45
    directivity, theta, phi = beam(command("transform", "o.h5", "--out", "far.h5"))
    assert directivity == pytest.approx(9.838, abs=2e-3)
    assert (theta, (phi + 180) % 360) == pytest.approx((4.6, 180), abs=0.1)


def test_pychambers_result(command, inputs):
    sizes = "--distance", "0.3m", "--aut-radius", "10mm"
    assert command("convert", inputs / "chamber.mdif", "o.h5", *sizes)["geometry"] == "spherical"
    done = command("transform", "o.h5", "--out", "far.h5")
    assert beam(done)[0] == pytest.approx(9.84, abs=0.01)
    assert done["results"][0]["cross_polar_db"] < -40


def test_a_probe_is_not_told_to_use_the_scans_options(command, inputs):
    probe = "--probe", inputs / "two-columns.dat"
    done = command("transform", inputs / "plane-reference.csv", "--out", "o.h5", *probe)
    assert re.search("describe the scan, not the probe.*nfrange convert", refusal(done))


def test_a_robots_positions(command, inputs):
    done = command("transform", inputs / "robot-positions.csv", "--out", "o.h5")
    assert beam(done)[0] == pytest.approx(17.36, abs=0.03)
    assert beam(done)[1:] == pytest.approx((9.4, 28), abs=0.4)


@pytest.mark.parametrize(
    "naming",
    [
        [],
        ["--columns", "ex=probe_x,ey=probe_y"],
        ["--columns", "values=probe_x", "--chi90", "probe_y"],
    ],
)
def test_arrays_without_axes(command, inputs, naming):
    start = "transform", inputs / "arrays-without-axes.mat", "--out", "o.h5", *PLANE, *naming
    assert re.search("no positions.*--step", refusal(command(*start)))
    assert_antenna(command(*start, "--step", "14mm"), "A")


def test_two_bare_columns(command, inputs):
    start = "transform", inputs / "two-columns.dat", "--out", "o.h5", *PLANE, "--chi", "0"
    start += "--columns", "mag[dB],phase[deg]"
    assert re.search("441 .*no positions.*--step", refusal(command(*start)))
    done = command(*start, "--step", "14mm")
    assert beam(done)[0] == pytest.approx(17.37, abs=0.01)
    assert beam(done)[1:] == pytest.approx((9.3, 28.2), abs=0.3)
    (one,) = (n["text"] for n in done["notices"] if n["code"] == "one_polarisation")
    assert re.search("directivity.*peak", one)


def test_amplitude_alone(command, inputs):
    start = "transform", inputs / "amplitude-only.dat", "--out", "o.h5", *PLANE, "--chi", "0"
    text = refusal(command(*start, "--columns", "x[mm],y[mm],z[mm],mag[dB]"))
    assert "needs phase" in text
    assert "with --columns" not in text


VALUES = {"--distance": "60mm", "--aut-radius": "30mm", "--frequency": "10GHz", "--step": "14mm"}
LACKING = {
    "cst-plane.txt": "--aut-radius --frequency",
    "hfss-plane.fld": "--aut-radius --frequency",
    "hfss-plane.nfd": "--aut-radius",
    "grasp-plane.grd": "--distance --aut-radius",
    "hfss-sphere.csv": "--distance --aut-radius --frequency",
    "starlab.trx": "--aut-radius",
    "chamber.mdif": "--distance --aut-radius",
    "arrays-without-axes.mat": "--distance --aut-radius --frequency --step",
    "plane-reference.csv": "",
    "grasp-pole.grd": "",
    "cst-far-field.txt": "--frequency",
    "nsi-azimuth-elevation.txt": "",
}


@pytest.mark.parametrize("name", LACKING)
def test_inspect_names_what_the_file_lacks_and_its_command_runs(command, inputs, tmp_path, name):
    found = command("inspect", inputs / name)
    assert (found["status"], " ".join(found["missing"])) == (0, LACKING[name])
    assert found["command"] in found["said"]
    assert ("frequency_hz" in found["facts"]) == ("--frequency" not in found["missing"])
    assert ("distance_m" in found["facts"]) == (
        found["kind"] == "scan" and "--distance" not in found["missing"]
    )
    assert not list(tmp_path.iterdir())
    words = shlex.split(found["command"].replace("\\", "/"))[1:]
    for flag in found["missing"]:
        words[words.index(flag) + 1] = VALUES[flag]
    assert command(*words, *["--figures", "peak"] * (found["kind"] == "scan"))["status"] == 0


def test_inspect_of_tables_that_say_little(command, inputs):
    found = command("inspect", inputs / "phase-in-radians.csv")
    assert found["missing"] == ["--distance", "--aut-radius", "--frequency", "--angle-unit"]
    assert "--geometry planar" in found["command"]
    found = command("inspect", inputs / "two-columns.dat")
    assert {"--columns", "--step", "--geometry", "--distance"} <= set(found["missing"])
    columns = "--columns", "x[mm],y[mm],z[mm],mag[dB]"
    found = command("inspect", inputs / "amplitude-only.dat", *columns)
    assert (found["status"], found["command"]) == (2, None)
    assert "needs phase" in found["errors"][0]


FORMS = {
    "utf-16 and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "a mark and CR": lambda text: text.replace("\n", "\r").encode("utf-8-sig"),
    "a title": lambda text: f"Horn no. 3, 20 °C\n\n{text}\n\n".encode("cp1252"),
    "tabs": lambda text: re.sub(r"(?<=\d),? +(?=-?\d)", "\t", text).encode(),
    "semicolons and decimal commas": lambda text: re.sub(
        r"(?m)^[-+\deE., ]+\.[-+\deE., ]+$",
        lambda row: ";".join(row[0].replace(",", " ").split()).replace(".", ","),
        text,
    ).encode(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", [n for n in LACKING if n[-3:] not in ("mat", "csv")])
def test_everyday_forms_give_the_same_numbers(inputs, tmp_path, name, form):
    given = {"--distance": ("distance_m", 0.06), "--aut-radius": ("aut_radius_m", 0.01)}
    given["--frequency"] = "frequency_hz", 1e10
    options = dict(given[flag] for flag in LACKING[name].split())
    (tmp_path / name).write_bytes(FORMS[form]((inputs / name).read_text(encoding="utf-8")))
    read = nfrange.read_scan if "aut_radius_m" in options else nfrange.read_pattern
    found, expected = (read(folder / name, **options) for folder in (tmp_path, inputs))
    for field in ("frequency_hz", "values" if "aut_radius_m" in options else "e_phi"):
        np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))
