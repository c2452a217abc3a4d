"""Other programs' near fields, written here from the closed form of two Hertzian dipoles."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import savemat

import nfrange
from nfrange.errors import InputError
from tests.formats.examples import directions, span

K = 2 * np.pi * 1e10 / 299792458
DIPOLES = [([1, 0.4j, 0.3], [0.004, -0.003, 0]), ([0.2, 1, -0.5j], [-0.006, 0.002, 0.003])]
SIZES = {"aut_radius_m": 0.01, "frequency_hz": 1e10}
X, Y = np.arange(-8, 9) * 0.012, np.arange(-5, 8) * 0.013


def near_field(position):
    """E and Z₀H, each [xyz, ...]."""
    e, h = 0, 0
    for moment, at in DIPOLES:
        offset = np.moveaxis(position, 0, -1) - at
        r = np.linalg.norm(offset, axis=-1, keepdims=True)
        n, wave, kr = offset / r, np.exp(-1j * K * r) / r, K * r
        along = n * (n @ np.array(moment))[..., None]
        e = e + wave * (moment - along + (3 * along - moment) * (1 / kr**2 + 1j / kr))
        h = h + wave * np.cross(n, moment) * (1 - 1j / kr)
    return np.moveaxis(e, -1, 0), np.moveaxis(h, -1, 0)


def far_error_db(scan):
    theta, phi = span(0, 180, 20), span(0, 330, 30)
    pattern = nfrange.transform(scan, theta_deg=theta, phi_deg=phi, figures="peak")
    r, *tangents = directions(theta, phi)
    true = sum(
        np.array([np.tensordot(m, t, 1) for t in tangents])
        * np.exp(1j * K * np.tensordot(at, r, 1))
        for m, at in DIPOLES
    )
    found = np.array([pattern.e_theta[0], pattern.e_phi[0]])
    found *= np.vdot(found, true) / np.vdot(found, found)
    return 20 * np.log10(np.abs(found - true).max() / np.abs(true).max())


def mesh(x=X, y=Y, z=(0.05,)):
    return np.array(np.meshgrid(x, y, z, indexing="ij")).reshape(3, -1)


def parts(vector):
    return [part for one in vector for part in (one.real, one.imag)]


def save(path, header, columns, delimiter=" "):
    np.savetxt(path, np.array(columns).T, "%.10g", delimiter, header=header, comments="")
    return path


def write_fld(path, position, vector, name="E", more=""):
    low, high = (" ".join(f"{1e3 * v:g}mm" for v in f(position, axis=1)) for f in (np.min, np.max))
    header = f"Grid Output Min: [{low}] Max: [{high}] Grid Size: [1mm 1mm 1mm]{more}\n"
    header += f'X, Y, Z, Complex Vector data "Smooth(<{name}x,{name}y,{name}z>)"'
    return save(path, header, [*position * (1e3 if more else 1), *parts(vector)])


def assert_is_the_plane(scan):
    np.testing.assert_allclose(np.concatenate(list(scan.axes.values())), [*X, *Y], atol=1e-9)
    true = near_field(mesh())[0][:2].reshape(2, len(X), len(Y))
    np.testing.assert_allclose(scan.values[-1], true, atol=1e-5)
    assert (scan.geometry, scan.distance_m) == ("planar", pytest.approx(0.05))


@pytest.mark.parametrize(
    "titles",
    [
        "x [mm]  y [mm]  z [mm]  ExRe [V/m]  EyRe [V/m]  EzRe [V/m]  ExIm  EyIm  EzIm",
        "x_mm,y_mm,z_mm,Re(Ex),Re(Ey),Re(Ez),Im(Ex),Im(Ey),Im(Ez)",
        "X (mm);Y (mm);Z (mm);E_x real;E_y real;other;E_x imag;E_y imag;another",
    ],
)
def test_components_go_by_their_titles(tmp_path, titles):
    e = near_field(mesh())[0]
    delimiter = re.search("[,;]|  ", titles)[0]
    path = save(tmp_path / "a.txt", titles, [*mesh() * 1e3, *e.real, *e.imag], delimiter)
    assert_is_the_plane(nfrange.read_scan(path, **SIZES))


def test_hfss_report_with_a_column_for_each_cut_and_units_of_its_own(tmp_path):
    theta, phi = span(0, 180, 15), span(-180, 180, 15)
    r, *tangents = directions(theta, phi)
    e_theta, e_phi = (near_field(0.05 * r)[0] * tangents).sum(axis=1)
    quantities = {
        "mag(NearEPhi) [mV_per_meter]": 1e3 * abs(e_phi),
        "ang_rad(NearEPhi) [rad]": np.angle(e_phi),
        "re(NearETheta) [V_per_meter]": e_theta.real,
        "im(NearETheta) [kV_per_meter]": e_theta.imag / 1e3,
    }
    titles = [f"\"{name} - Freq='10GHz' Phi='{at:g}deg'\"" for name in quantities for at in phi]
    columns = [theta, *(column for values in quantities.values() for column in values.T)]
    path = save(tmp_path / "a.csv", ",".join(['"Theta [deg]"', *titles]), columns, ",")
    assert far_error_db(nfrange.read_scan(path, distance_m=0.05, aut_radius_m=0.01)) < -90


@pytest.mark.parametrize("name", ["E", "H"])
def test_cartesian_components_on_a_sphere(tmp_path, name):
    position = 0.05 * directions(span(0, 180, 15), span(0, 360, 15))[0].reshape(3, -1)
    vector = near_field(position)[name == "H"]
    titles = "x[m] y[m] z[m] " + " ".join(
        f"{name}{a}{part}" for a in "xyz" for part in ("Re", "Im")
    )
    scan = nfrange.read_scan(save(tmp_path / "a.txt", titles, [*position, *parts(vector)]), **SIZES)
    assert (scan.geometry, scan.is_grid, scan.distance_m) == ("spherical", True, 0.05)
    assert far_error_db(scan) < -90


def test_cartesian_components_on_a_cylinder(tmp_path):
    z, phi = np.meshgrid(Y, np.radians(span(0, 345, 15)), indexing="ij")
    position = np.array([0.05 * np.cos(phi), 0.05 * np.sin(phi), z])
    e = near_field(position)[0]
    path = write_fld(tmp_path / "a.fld", position.reshape(3, -1), e.reshape(3, -1))
    scan = nfrange.read_scan(path, **SIZES)
    assert scan.geometry == "cylindrical"
    np.testing.assert_allclose(
        scan.values[0], [e[1] * np.cos(phi) - e[0] * np.sin(phi), e[2]], atol=1e-6
    )


@pytest.mark.parametrize("more", ["", ' CS: "Global" Unit: "mm"'])
def test_the_distance_chooses_a_plane_of_a_volume(tmp_path, more):
    position = mesh(z=(0.04, 0.05, 0.06))
    path = write_fld(tmp_path / "a.fld", position, near_field(position)[0], more=more)
    with pytest.raises(InputError, match=r"3 values of z: 40 mm, 50 mm, 60 mm.*--distance"):
        nfrange.read_scan(path, **SIZES)
    assert_is_the_plane(nfrange.read_scan(path, distance_m=0.05, **SIZES))


@pytest.mark.parametrize(
    "turn",
    [[[0, 0, 1], [1, 0, 0], [0, 1, 0]], [[0, 1, 0], [0, 0, 1], [1, 0, 0]], np.diag([1, -1, -1])],
)
def test_a_plane_that_faces_another_way_is_turned_and_said_to_be(tmp_path, turn):
    path = write_fld(tmp_path / "a.fld", turn @ mesh(), turn @ near_field(mesh())[0])
    scan = nfrange.read_scan(path, **SIZES)
    assert_is_the_plane(scan)
    assert [notice.code for notice in scan.notices] == ["file_assumption"]


def test_an_nfd_with_two_frequencies_and_a_z_of_zero(tmp_path):
    e, h = near_field(mesh())
    rows = np.array([1 + np.arange(e.shape[1]), *mesh(z=[0]), *parts(e), *parts(h)]).T
    block = "".join(", ".join(map(str, row)) + "\n" for row in rows)
    text = "#Index, X, Y, Z, Ex(real, imag), Ey(real, imag)\nFrequencies 2\n"
    path = tmp_path / "a.nfd"
    path.write_text(f"{text}Frequency 9GHz\n{block}Frequency 1.0e+10\n{block}", encoding="utf-8")
    assert nfrange.inspect(path).missing == ("--distance", "--aut-radius")
    scan = nfrange.read_scan(path, distance_m=0.05, aut_radius_m=0.01)
    assert_is_the_plane(scan)
    assert (list(scan.frequency_hz), scan.warnings, scan.simulated) == ([9e9, 1e10], (), True)
    path.write_text(f"{text}Frequency 9GHz\n{block}", encoding="utf-8")
    with pytest.raises(InputError, match="declares 2 frequencies and has 1"):
        nfrange.read_scan(path, distance_m=0.05, aut_radius_m=0.01)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (
            lambda text: re.sub(r"(?m)^((\S+ ){4})[-\d].*", r"\1", text).replace(
                "Complex Vector", "Scalar"
            ),
            "phase",
        ),
        (lambda text: text.replace("<Ex,Ey,Ez>", "Conj(<Ex,Ey,Ez>)"), "Conj"),
        (lambda text: "".join(text.splitlines(True)[: -len(Y)]), "cut off"),
        (lambda text: re.sub(r"\S+\n$", "Nan\n", text), "line 223.*outside the solved region"),
    ],
)
def test_an_fld_that_will_not_do_is_told_why(tmp_path, edit, cause):
    path = write_fld(tmp_path / "a.fld", mesh(), near_field(mesh())[0])
    path.write_text(edit(path.read_text(encoding="utf-8")), encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        nfrange.read_scan(path, **SIZES)


@pytest.mark.parametrize("icomp", [1, 2, 3])
def test_grasps_plane_in_each_basis_and_in_millimetres(tmp_path, icomp):
    x, y, _ = position = mesh().reshape(3, len(X), len(Y)).swapaxes(1, 2).reshape(3, -1)
    (ex, ey, ez), phi = near_field(position)[0], np.arctan2(y, x)
    pair = {
        1: [ex * np.cos(phi) + ey * np.sin(phi), ey * np.cos(phi) - ex * np.sin(phi)],
        2: [(ex + 1j * ey) / 2**0.5, (ex - 1j * ey) / 2**0.5],
        3: [ex, ey],
    }[icomp]
    header = f"FREQUENCIES [GHz]:\n10\n++++\n1\n1 {icomp} 3 3\n0 0\n-96 -65 96 91\n17 13 0"
    path = save(tmp_path / "a.grd", header, parts([*pair, ez]))
    with pytest.raises(InputError, match="--length-unit"):
        nfrange.read_scan(path, distance_m=0.05, **SIZES)
    assert_is_the_plane(nfrange.read_scan(path, distance_m=0.05, length_unit="mm", **SIZES))


def test_grasps_sphere_as_a_grid_and_as_cuts(tmp_path):
    theta, phi = span(-180, 180, 15), span(0, 165, 15)
    r, *tangents = directions(theta, phi)
    fields = (near_field(0.05 * r)[0] * [*tangents, r]).sum(axis=1)
    signed = fields * np.where(theta < 0, -1, 1)[:, None]
    header = "++++\n1\n1 1 3 7\n0 0\n0 -180 165 180\n12 25 0"
    grid = save(tmp_path / "a.grd", header, parts(signed.reshape(3, -1)))
    assert far_error_db(nfrange.read_scan(grid, distance_m=0.05, **SIZES)) < -90
    with (tmp_path / "a.cut").open("w", encoding="utf-8") as file:
        for index, at in enumerate(phi):
            save(file, f"Field data in cuts\n-180 15 25 {at} 1 1 3", parts(fields[..., index]))
    with pytest.raises(InputError, match="--geometry spherical"):
        nfrange.read_scan(file.name, distance_m=0.05, **SIZES)
    scan = nfrange.read_scan(file.name, geometry="spherical", distance_m=0.05, **SIZES)
    assert far_error_db(scan) < -90


def test_mvgs_numbered_probes_with_ports_at_45_degrees(tmp_path):
    theta, phi = span(-165, 165, 15), span(0, 165, 15)
    r, *tangents = directions(theta, phi)
    v, h = (near_field(0.45 * r)[0] * tangents).sum(axis=1).swapaxes(1, 2).reshape(2, -1)
    lines = ["TRXV5", "2", "4", "0", "3", "double ArchRadius=0.449999988079071"]
    lines += [
        f"double FirstProbeAngle={np.radians(-165)}",
        f"double AngleBetweenProbes={np.pi / 12}",
    ]
    lines += ["Azimuth", f"7 12 0 {np.radians(165)} LIN", "Probe", "666 23 1 23 LIN"]
    lines += [f"Polar {n} {part} Part\n13" for n in "12" for part in ("Real", "Imaginary")]
    path = save(tmp_path / "a.trx", "\n".join(lines), parts([(v + h) / 2**0.5, (v - h) / 2**0.5]))
    scan = nfrange.read_scan(path, **SIZES)
    r, *tangents = directions(*scan.axes.values())
    np.testing.assert_allclose(
        scan.values[0], (near_field(0.45 * r)[0] * tangents).sum(axis=1), atol=1e-7
    )


def test_pychambers_own_names_and_calibrated_sweeps(tmp_path):
    sweep = (
        'VAR phi = {}\nVAR theta = {}\nVAR polarization = "{}"\nVAR calibrated = {}\n'
        "BEGIN ACDATA\n%F n11x n11y\n# GHz S DB R 50\n9 {} 90\nEND\n"
    )
    path = tmp_path / "a.mdif"
    text = "".join(
        sweep.format(phi, theta, name, calibrated, level + 40 * calibrated)
        for phi in (0, 180)
        for theta in (30, 60)
        for name, level in (("Port A", -40), ("Port B", -20))
        for calibrated in (False, True)
    )
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"'Port A' and 'Port B'.*--chi90"):
        nfrange.read_scan(path, distance_m=1, aut_radius_m=0.1)
    scan = nfrange.read_scan(path, distance_m=1, aut_radius_m=0.1, chi90="Port A")
    assert (list(scan.frequency_hz), *scan.values[0, :, 0, 0]) == (
        [9e9],
        pytest.approx(10j),
        pytest.approx(1j),
    )


@pytest.mark.parametrize("order", ["y fastest", "zigzag", "x fastest"])
def test_bare_columns_show_their_own_row_length(tmp_path, order):
    x, y = (np.arange(15) - 7) * 0.012, (np.arange(21) - 10) * 0.012
    true = near_field(mesh(x, y))[0][0].reshape(15, 21)
    listed = true.T.copy() if order == "x fastest" else true.copy()
    if order == "zigzag":
        listed[1::2] = listed[1::2, ::-1]
    path = save(tmp_path / "a.dat", "", parts([listed.ravel()]))
    options = SIZES | {"geometry": "planar", "distance_m": 0.05, "chi_deg": 0, "columns": "re,im"}
    points = {"points": "y,x"} if order == "x fastest" else {}
    scan = nfrange.read_scan(path, step="12mm", **options, **points)
    np.testing.assert_allclose(scan.values[0, 0], true, atol=1e-7)
    np.testing.assert_allclose(scan.axes["y_m"], y, atol=1e-12)
    with pytest.raises(InputError, match="315 samples, and --points gives 16 x 20"):
        nfrange.read_scan(path, step=0.012, points=(16, 20), **options)


def test_arrays_with_a_dimension_for_frequency(tmp_path):
    ex, ey = near_field(mesh())[0][:2].reshape(2, len(X), len(Y), 1) * [0.5, 0.7, 1]
    savemat(tmp_path / "a.mat", {"Ex": ex, "Ey": ey, "note": "three frequencies"})
    assert nfrange.inspect(tmp_path / "a.mat").command.count("FREQUENCY") == 3
    sizes = {"distance_m": 0.05, "aut_radius_m": 0.01, "frequency_hz": [8e9, 9e9, 1e10]}
    scan = nfrange.read_scan(tmp_path / "a.mat", step="12mm,13mm", **sizes)
    np.testing.assert_allclose(scan.values, np.moveaxis([ex, ey], -1, 0))
    assert np.diff(scan.axes["y_m"]) == pytest.approx(0.013)


def test_bare_columns_that_lack_a_line_are_refused(tmp_path):
    path = save(tmp_path / "a.dat", "", parts([near_field(mesh())[0][0, 1:]]))
    options = SIZES | {"geometry": "planar", "distance_m": 0.05, "chi_deg": 0, "columns": "re,im"}
    with pytest.raises(InputError, match="220 samples, but seems to have rows of 13"):
        nfrange.read_scan(path, step="12mm", **options)


@pytest.mark.parametrize("order", [1, -1])
def test_a_matrix_of_points_with_two_polarisations_each(tmp_path, order):
    r, *tangents = np.reshape(directions(span(5, 175), span(0, 340, 20)), (3, 3, -1))
    tangents, ones = np.array(tangents[::order]), np.ones(r.shape[1])
    readings = parts((near_field(0.05 * r)[0] * tangents).sum(axis=1))
    places = [2 * ones, *0.05 * r, *tangents[0], *tangents[1], ones]
    content = {"dataCoords": np.transpose(places), "dataMeas": np.transpose(readings), "freq": 1e10}
    savemat(tmp_path / "a.mat", content)
    assert far_error_db(nfrange.read_scan(tmp_path / "a.mat", aut_radius_m=0.01)) < -70


def test_where_a_table_cannot_tell_near_from_far_the_user_is_asked(command, tmp_path):
    theta, phi = span(0, 180, 30), span(0, 330, 30)
    r, *tangents = directions(theta, phi)
    fields = (near_field(0.05 * r)[0] * tangents).sum(axis=1).reshape(2, -1)
    columns = [*np.array(np.meshgrid(theta, phi, indexing="ij")).reshape(2, -1), *parts(fields)]
    titles = "theta_deg,phi_deg," + ",".join(
        f"{part}(E{name}) [V_per_meter]" for name in ("Theta", "Phi") for part in ("re", "im")
    )
    start = "convert", save(tmp_path / "a.csv", titles, columns, ","), "--frequency", "10GHz"
    assert "--field near or --field far" in command(*start, "o.h5")["errors"][0]
    assert command(*start, "o.h5", "--field", "far")["kind"] == "pattern"
    assert command(*start, "s.h5", "--distance", "2lambda", "--aut-radius", "1cm")["kind"] == "scan"
    assert nfrange.read_scan("s.h5").distance_m == pytest.approx(0.0599584916)
    assert [one.kind for one in nfrange.inspect("a.csv").choices] == ["scan", "pattern"]
    save(tmp_path / "a.csv", titles.replace("_per_meter", "/m"), columns, ",")
    assert "taken as a far field" in command(*start, "o.h5")["warnings"][-1]


def sphere_columns():
    """θ and φ of each row; and its E_θ, E_φ, Ex, Ey and Ez."""
    theta, phi = span(0, 180, 15), span(0, 345, 15)
    r, *tangents = directions(theta, phi)
    e = near_field(0.05 * r)[0]
    angles = np.array(np.meshgrid(theta, phi, indexing="ij")).reshape(2, -1)
    return angles, np.concatenate([(e * tangents).sum(axis=1), e]).reshape(5, -1)


PLAIN = "theta_deg,phi_deg,Etheta_re,Etheta_im,Ephi_re,Ephi_im"


@pytest.mark.parametrize(
    ("header", "kind", "is_doubted"),
    [
        ("theta_deg,phi_deg,Etheta real,Etheta imag,Ephi real,Ephi imag", "pattern", True),
        (PLAIN.replace("_re", "_re (linear)").replace("_im", "_im (linear)"), "pattern", True),
        (f"Polarisation: linear, H plane, nearest probe\n{PLAIN}", "pattern", True),
        (f"# Computed from the near field of 3 May\n{PLAIN}", "pattern", True),
        (f"# Far field\n# geometry: planar\n{PLAIN}", "pattern", False),
        (f"Standard gain horn\n{PLAIN}", "pattern", True),
        (f"Standard gain horn, near field\n{PLAIN}", "scan", False),
        (f"Near field exported from the solver\n{PLAIN}", "scan", False),
        (f"# geometry: spherical\n{PLAIN}", "scan", False),
    ],
)
def test_only_words_that_say_so_make_a_table_near_or_far(tmp_path, header, kind, is_doubted):
    angles, fields = sphere_columns()
    path = save(tmp_path / "a.csv", header, [*angles, *parts(fields[:2])], ",")
    found = nfrange.inspect(path, frequency_hz=1e10)
    assert found.kind == kind
    assert any("taken as a far field" in text for text in found.warnings) == is_doubted
    if kind == "scan":
        with pytest.raises(InputError, match="--field far"):
            nfrange.read_pattern(path, frequency_hz=1e10)
    else:
        pattern = nfrange.read_pattern(path, frequency_hz=1e10)
        np.testing.assert_allclose(pattern.e_phi.ravel(), fields[1], atol=1e-7)


@pytest.mark.parametrize(("names", "first"), [("Ex Ey Ez", 2), ("Eth Eph Ex Ey Ez", 0)])
def test_cartesian_components_over_theta_and_phi(tmp_path, names, first):
    angles, fields = sphere_columns()
    titles = ",".join(["theta_deg,phi_deg", *(f"{n}_re,{n}_im" for n in names.split())])
    path = save(tmp_path / "a.csv", titles, [*angles, *parts(fields[first:])], ",")
    assert far_error_db(nfrange.read_scan(path, distance_m=0.05, **SIZES)) < -90


def in_db(field, offset=0):
    return 20 * np.log10(abs(field)) + offset, np.angle(field, deg=True)


@pytest.mark.parametrize(
    ("titles", "columns"),
    [
        ("Ex_dB,Ex_deg,Ey (dB),Ey (deg)", lambda x, y: [*in_db(x), *in_db(y)]),
        ("Ex_r,Ex_i,|Ey| (V/m),arg(Ey) (rad)", lambda x, y: [*parts([x]), abs(y), np.angle(y)]),
        (
            "Abs(Ex) [dB(V/m)],Phase(Ex) [deg.],Ey_mag [dBµV/m],Ey_phase [°]",
            lambda x, y: [*in_db(x), *in_db(y, 120)],
        ),
    ],
)
def test_a_unit_or_a_letter_may_name_the_part(tmp_path, titles, columns):
    rows = [*mesh()[:2], *columns(*near_field(mesh())[0][:2])]
    with (tmp_path / "a.csv").open("w", encoding="utf-8") as file:
        save(file, f"x_m,y_m,{titles}", rows, ",")
    assert_is_the_plane(nfrange.read_scan(file.name, distance_m=0.05, **SIZES))


def test_one_component_shows_the_geometry_and_a_real_field_is_told_of_phase(tmp_path):
    ex, ey, _ = near_field(mesh())[0]
    path = save(tmp_path / "a.txt", "x_m y_m Ey_re Ey_im", [*mesh()[:2], *parts([ey])])
    scan = nfrange.read_scan(path, distance_m=0.05, **SIZES)
    assert scan.chi_deg.tolist() == [90]
    np.testing.assert_allclose(scan.values.ravel(), ey, atol=1e-7)
    for titles in ("ExRe [V/m]  EyRe [V/m]", "Ex [V/m]  Ey [V/m]"):
        save(path, f"x [m]  y [m]  z [m]  {titles}", [*mesh(), ex.real, ey.real])
        with pytest.raises(InputError, match="transform needs phase"):
            nfrange.read_scan(path, **SIZES)


def test_named_columns_make_any_text_a_table(tmp_path):
    e = near_field(mesh())[0]
    path = write_fld(tmp_path / "a.txt", mesh(), e)
    options = {"geometry": "planar", "distance_m": 0.05, "chi_deg": 90, **SIZES}
    scan = nfrange.read_scan(path, columns="x[m],y[m],-,-,-,re,im,-,-", **options)
    np.testing.assert_allclose(scan.values.ravel(), e[1], atol=1e-7)


@pytest.mark.parametrize("signal", ["Abs(S21) [dB],Phase(S21) [deg.]", "S21 (dB),S21 (deg)"])
def test_a_measured_sphere_with_titles_like_csts_is_a_scan(tmp_path, signal):
    angles, fields = sphere_columns()
    titles = f"Theta [deg.],Phi [deg.],{signal}"
    path = save(tmp_path / "a.txt", titles, [*angles, *in_db(fields[0])], ",")
    scan = nfrange.read_scan(path, geometry="spherical", distance_m=0.05, chi_deg=0, **SIZES)
    np.testing.assert_allclose(scan.values.ravel(), fields[0], atol=1e-6)


def test_positions_under_other_names_are_not_called_missing(tmp_path):
    x, y, _ = mesh()
    savemat(tmp_path / "a.mat", {"xCor": x, "yCor": y, "s21": near_field(mesh())[0][0]})
    found = nfrange.inspect(tmp_path / "a.mat")
    assert "--step" not in found.missing
    assert "'xCor' and 'yCor'" in found.reasons[found.missing.index("--columns")]


DECK = """CM Two crossed wires, off the centre
CE
GW 1 21 -0.007 0 0 0.007 0 0.002 0.0001
GW 2 21 0.003 -0.007 0.005 0 0.007 0.005 0.0001
GE 0
FR 0 2 0 0 10000 500
EX 0 1 11 0 1 0
NE 1 1 25 13 0.06 0 0 0 15 15
RP 0 19 24 1000 0 0 10 15 {}
EN
"""


@pytest.mark.parametrize("range_m", [0, 100])
def test_a_listing_of_nec2c_goes_from_its_near_field_to_its_own_far_field(
    command, require, tmp_path, range_m
):
    require(shutil.which("nec2c"), "needs nec2c")
    (tmp_path / "a.nec").write_text(DECK.format(range_m), encoding="utf-8")
    subprocess.run(["nec2c", "-i", "a.nec", "-o", "a.out"], check=True, timeout=60)
    assert "--field" in command("convert", "a.out", "o.h5")["errors"][0]
    true = nfrange.read_pattern("a.out")
    scan = nfrange.read_scan("a.out", aut_radius_m=0.01)
    assert (list(scan.frequency_hz), scan.warnings, true.warnings) == ([1e10, 1.05e10], (), ())
    found = nfrange.transform(scan, theta_deg=true.theta_deg, phi_deg=true.phi_deg)
    for index in range(2):
        one, other = (np.array([p.e_theta[index], p.e_phi[index]]) for p in (true, found))
        other *= np.vdot(other, one) / np.vdot(other, other)
        assert 20 * np.log10(np.abs(one - other).max() / np.abs(one).max()) < -60
    # The wires have no loss, so the listing's gain is their directivity.
    gain_dbi = 20 * np.log10(np.linalg.norm(one, axis=0).max())
    assert gain_dbi == pytest.approx(found.results[1].directivity_dbi, abs=0.05)


def test_the_fortran_listing_whose_numbers_touch(tmp_path):
    row = "{:8.2f}{:9.2f} -999.99-999.99 -999.99  .00000   .00 {:6}"
    row += "  1.00000E+00-{:06.2f} .00000E+00 .00\n"
    text = "NUMERICAL ELECTROMAGNETICS CODE\n FREQUENCY= 2.9980E+02 MHZ\n"
    text += " INPUT POWER   = 1.6678E-02 WATTS\n - - - RADIATION PATTERNS - - -\n\n THETA PHI\n"
    text += row.format(90, 0, "LINEAR", 90) + row.format(90, 90, "", 180)
    (tmp_path / "a.txt").write_text(text + "\n RUN TIME = .1\n", encoding="utf-8")
    pattern = nfrange.read_pattern(tmp_path / "a.txt")
    assert (pattern.frequency_hz[0], *pattern.e_theta.ravel()) == pytest.approx(
        (299.8e6, -1j, -1), abs=1e-4
    )
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match="cut off"):
        nfrange.read_pattern(tmp_path / "a.txt")
