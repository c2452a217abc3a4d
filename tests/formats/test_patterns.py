import math
import re
from dataclasses import replace

import numpy as np
import pytest
from pycra_tools.fields import cutfile, gridfile
from scipy.io import loadmat

import nfrange
from nfrange.errors import InputError
from nfrange.formats import read_pattern, write_pattern
from nfrange.formats.patterns.sph_coefficients import read_coefficients
from tests.formats.examples import (
    NSI_HEADER,
    dipole,
    dipole_pattern,
    directions,
    error_db,
    pattern_of,
    plane,
    span,
)

COMPLEX = [".h5", ".csv", ".cut", ".grd", ".sph", ".ffe", ".ffs", ".ffd", ".mat", ".npz"]
LAYOUTS = {
    "usual": (span(0, 180), span(0, 350)),
    "phi from -180": (span(0, 180), span(-180, 180)),
    "signed theta": (span(-180, 180), span(-90, 90)),
}
VOLTS_AT_1_W = math.sqrt(376.7303 / (2 * math.pi))


@pytest.fixture
def written(tmp_path):
    def write(pattern, suffix, **options):
        write_pattern(pattern, tmp_path / f"out{suffix}", **options)
        return tmp_path / f"out{suffix}"

    return write


@pytest.fixture
def read(tmp_path):
    def read(name, *lines, **options):
        (tmp_path / name).write_text("\n".join([*lines, ""]), encoding="utf-8")
        return read_pattern(tmp_path / name, **options)

    return read


def lines_of(path):
    return path.read_text(encoding="utf-8").splitlines()


def rows_of(*parts):
    return [
        " ".join(f"{v:.12e}" for c in row for v in (c.real, c.imag))
        for row in zip(*map(np.ravel, parts), strict=True)
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("suffix", COMPLEX)
def test_round_trip_with_scale(written, suffix, layout):
    pattern = dipole_pattern(*LAYOUTS[layout])
    found = read_pattern(written(pattern, suffix))
    assert list(found.frequency_hz) == [9.5e9, 1e10]
    assert found.e_theta[0].size >= 19 * 35
    assert error_db(found) < -160


@pytest.mark.parametrize("suffix", COMPLEX)
def test_every_complex_format_serves_as_a_probe(written, suffix):
    def far_field(probe, scan):
        return nfrange.transform(
            scan, probe, theta_deg=[0, 20], phi_deg=[30], gain="direct"
        ).e_theta

    probe, scan = dipole_pattern(absolute=True), plane()
    path = written(probe, suffix)
    np.testing.assert_allclose(far_field(path, scan), far_field(probe, scan), rtol=1e-7)
    with pytest.raises(InputError, match=r"not 10\.1 GHz"):
        far_field(path, replace(scan, frequency_hz=np.array([1e10, 1.01e10])))


@pytest.mark.parametrize("conical", [False, True])
@pytest.mark.parametrize("basis", ["ludwig3", "circular"])
def test_round_trip_in_other_bases(written, basis, conical):
    path = written(dipole_pattern(span(-90, 90)), ".cut", basis=basis, conical=conical)
    assert error_db(read_pattern(path)) < -180


@pytest.mark.parametrize("suffix", [".h5", ".cut", ".grd", ".sph", ".ffe", ".ffs", ".mat", ".npz"])
@pytest.mark.parametrize("absolute", [False, True])
def test_marks_survive_and_a_name_breaks_no_header(written, suffix, absolute):
    name = "=Hörn\n++++\r#Frequency: 5 GHz\nFREQUENCIES [GHz]: 1 2\n1 2 3 4 5 6 7"
    found = read_pattern(
        written(dipole_pattern(name=name, simulated=True, absolute=absolute), suffix)
    )
    assert (found.simulated, found.absolute, list(found.frequency_hz)) == (
        True,
        absolute,
        [9.5e9, 1e10],
    )
    assert "Hörn" in found.name
    assert error_db(found) < -160


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_cut_file_holds_polar_cuts_from_phi_zero(written, layout):
    theta = LAYOUTS[layout][0]
    header = [
        float(cell)
        for cell in lines_of(written(dipole_pattern(*LAYOUTS[layout]), ".cut"))[1].split()
    ]
    assert header == [theta[0], 10, len(theta), 0, 1, 1, 2]


@pytest.mark.parametrize(("icomp", "components"), [(3, (1, 1)), (2, (1 + 1j, 1 - 1j) / np.sqrt(2))])
def test_a_45_degree_slant_from_a_ticra_file_points_between_x_and_y(read, icomp, components):
    cuts = [["text", f"0 5 1 {phi} {icomp} 1 2", *rows_of(*components)] for phi in (0, 60)]
    pattern = read("slant.cut", *cuts[0], *cuts[1], frequency_hz=1e9)
    assert error_db(pattern, moment=(1, 1, 0), offset_rad=(0, 0, 0)) < -200


def test_right_hand_polarisation_is_written_as_the_first_circular_component(written):
    # With exp(+jωt), x̂ − jŷ turns from x towards y: right-handed about +z.
    pattern = pattern_of(dipole([0], [0, 40], (1, -1j, 0), (0, 0, 0)), [0], [0, 40])
    lines = lines_of(written(pattern, ".cut", basis="circular"))
    np.testing.assert_allclose(np.loadtxt(lines[2::3]), [[math.sqrt(2), 0, 0, 0]] * 2, atol=1e-9)


@pytest.mark.filterwarnings("ignore:Calling the getitem method:DeprecationWarning")
def test_pycra_tools_finds_the_same_field(written):
    pattern = dipole_pattern(name="A horn")
    expected = np.stack([pattern.e_theta, pattern.e_phi]).transpose(2, 3, 0, 1)
    about = {"class_name": "spherical", "field_type": "e_field", "freqs_Hz": pattern.frequency_hz}
    for reader, suffix in ((cutfile.readcut, ".cut"), (gridfile.readgrid, ".grd")):
        found = reader(written(pattern, suffix), userdict=dict(about)).sortby("Y")
        np.testing.assert_allclose(found.Y, pattern.theta_deg)
        np.testing.assert_allclose(found.X, pattern.phi_deg)
        np.testing.assert_allclose(found.freq, pattern.frequency_hz)
        np.testing.assert_allclose(found.values, expected, atol=1e-9)


def test_an_x_dipole_has_hansens_two_coefficients(written):
    theta, phi = span(0, 180), span(0, 350)
    pattern = pattern_of(
        -1j * math.sqrt(1.5) * dipole(theta, phi, (1, 0, 0), (0, 0, 0)), theta, phi
    )
    (block,) = read_coefficients(written(pattern, ".sph"))
    expected = np.zeros((2, 35, 19))
    expected[1, [-1, 1], 1] = -math.sqrt(0.5), math.sqrt(0.5)
    np.testing.assert_allclose(block.q, expected, atol=1e-12)
    assert block.frequency_hz == 1e10


def test_modes_of_a_coarse_grid_or_a_hemisphere_say_so(tmp_path):
    assert "reproduce" in write_pattern(dipole_pattern(span(0, 180, 45)), tmp_path / "a.sph")[0]
    assert "zero elsewhere" in write_pattern(dipole_pattern(span(0, 90)), tmp_path / "a.sph")[0]
    with pytest.raises(InputError, match="all round in phi"):
        write_pattern(dipole_pattern(phi_deg=[0, 45, 90]), tmp_path / "a.sph")


def test_volts_powers_and_row_order_are_those_of_each_program(written):
    theta, phi = span(0, 180), span(0, 350)
    fields = math.sqrt(0.75) * dipole(theta, phi, (1, 0, 0))  # an efficiency of one half
    pattern, volts = pattern_of(fields, theta, phi), fields * VOLTS_AT_1_W

    def parts(row, column):
        return [v for part in volts[:, row, column] for v in (part.real, part.imag)]

    def numbers(line):
        return pytest.approx([float(cell) for cell in line.split()], rel=1e-6, abs=1e-9)

    ffd = lines_of(written(pattern, ".ffd"))
    assert ffd[:3] == ["0 180 19", "0 350 36", "Frequencies 1"]
    assert parts(0, 1) == numbers(ffd[5])
    ffs = [line for line in lines_of(written(pattern, ".ffs")) if line and line[0] != "/"]
    assert numbers(" ".join(ffs[6:11])) == [0.5, 0.5, 1, 1e10, 37, 19]
    assert [0, 10, *parts(1, 0)] == numbers(ffs[12])
    ffe = np.loadtxt(written(pattern, ".ffe"), comments=["#", "**"])
    assert list(ffe[1, :6]) == pytest.approx([10, 0, *parts(1, 0)], rel=1e-6)
    assert ffe[0, 8] == pytest.approx(10 * math.log10(0.75))
    np.testing.assert_array_equal(loadmat(written(pattern, ".mat"))["e_phi"], pattern.e_phi)


@pytest.mark.parametrize("icomp", [1, 3])
def test_a_uv_grid_with_short_rows_is_interpolated(read, icomp):
    axis, lines = span(-0.6, 0.6, 0.02), []
    for v in axis:
        u = axis[5:] if v > 0.5 else axis
        theta, phi = np.degrees(np.arcsin(np.hypot(u, v))), np.degrees(np.arctan2(v, u))
        e_theta, e_phi = dipole(theta, phi).diagonal(axis1=1, axis2=2)
        cos, sin = np.cos(np.radians(phi * (icomp == 3))), np.sin(np.radians(phi * (icomp == 3)))
        lines += [
            f"{62 - len(u)} {len(u)}",
            *rows_of(e_theta * cos - e_phi * sin, e_theta * sin + e_phi * cos),
        ]
    header = ["WAVELENGTHS [mm]:", " 29.9792458", "++++", "1", f"1 {icomp} 2 1", "0 0"]
    grid = [*header, "-0.6 -0.6 0.6 0.6", "61 61 1", *lines]
    pattern = read("uv.grd", *grid, theta_deg=span(0, 20, 2), phi_deg=span(0, 350))
    assert pattern.frequency_hz == pytest.approx([1e10])
    assert error_db(pattern) < -100
    assert list(read("uv.grd", *grid, theta_deg=[30, 40], phi_deg=[0]).valid.ravel()) == [
        True,
        False,
    ]


def test_grasps_conical_cut_at_a_pole_repeats_the_components_of_phi_zero(read):
    at_phi_zero = np.repeat(dipole([0], [0]), 4, axis=2)
    pattern = read("cone.cut", "text", "0 90 4 0 1 2 2", *rows_of(*at_phi_zero), frequency_hz=1e9)
    assert error_db(pattern) < -200


@pytest.mark.parametrize("pole_sign", [1, -1])
def test_nsi_lists_a_negative_theta_in_the_unit_vectors_of_its_own_direction(read, pole_sign):
    theta, phi = span(-180, 180), span(-90, 90, 30)
    signs = np.where(theta % 180 == 0, pole_sign, np.sign(theta))[:, None]
    lines = [NSI_HEADER.format(len(theta), len(phi))]
    for name, part in zip("PX", dipole(theta, phi) * signs, strict=True):
        lines.append(f"Theta(deg) Phi(deg) Amp Phase {name}-pol Data starts on next line:")
        columns = *np.meshgrid(theta, phi), 20 * np.log10(abs(part.T)), np.angle(part.T, deg=True)
        lines += [" ".join(map(str, row)) for row in zip(*map(np.ravel, columns), strict=True)]
    assert error_db(read("listing.txt", *lines)) < -200


def test_a_table_with_one_row_at_each_pole_and_flags(read, written):
    pattern = dipole_pattern(span(0, 180, 30), span(0, 330, 30))
    pattern.valid[:, 2] = False
    header, *rows = lines_of(written(pattern, ".csv"))
    kept = [row for row in rows if row.split(",")[1] not in ("0", "180") or ",60," in row]
    found = read("poles.csv", header, *kept[::-1])
    assert error_db(found) < -200
    assert np.array_equal(found.valid, pattern.valid)
    with pytest.raises(InputError, match=r"no row for theta = 30, phi = 0 deg at 9\.5 GHz"):
        read("hole.csv", header, kept[0], *kept[2:])


def test_a_frequency_is_stated_or_chosen_and_never_guessed(read, written):
    cut = ["text", "0 5 1 0 1 1 2", "1 2 0 0"]
    with pytest.raises(InputError, match=r"2 block.*--frequency"):
        read("two.cut", *cut, *cut)
    found = read(
        "two.cut", *cut, *cut[:2], "3 4 0 0", frequency_hz=[2e9, 1e9], time_convention="-iwt"
    )
    assert list(found.e_theta.ravel()) == [3 - 4j, 1 - 2j]
    path = written(dipole_pattern(), ".ffe")
    assert list(read_pattern(path, frequency_hz=1e10).frequency_hz) == [1e10]
    with pytest.raises(InputError, match="no data at 11 GHz"):
        read_pattern(path, frequency_hz=11e9)


def test_directions_outside_the_valid_region_are_noted_where_they_cannot_be_marked(tmp_path):
    pattern = dipole_pattern(span(0, 90))
    pattern.valid[:, 7:] = False
    assert "30% of the directions" in write_pattern(pattern, tmp_path / "a.cut")[0]
    assert write_pattern(pattern, tmp_path / "a.csv") == ()


def msi_of(path):
    lines = lines_of(path)
    assert (lines[5], lines[366], len(lines)) == ("HORIZONTAL 360", "VERTICAL 360", 727)
    return dict(line.split(" ", 1) for line in lines[:5]), *np.loadtxt(lines[6:366] + lines[367:])[
        :, 1
    ].reshape(2, 360)


@pytest.mark.parametrize(("forward", "up"), [((1, 0, 0), (0, 0, 1)), ((0, 0, 1), (0, 1, 0))])
def test_msi_angles_run_clockwise_and_downwards(written, forward, up):
    """A beam 20° to the right and 6° down, whose power is exp(8 (cos γ − 1))."""
    # Facing forward with the sky above, the right hand points along forward × up.
    azimuth, tilt = math.radians(20), math.radians(6)
    level = math.cos(azimuth) * np.array(forward) + math.sin(azimuth) * np.cross(forward, up)
    beam = math.cos(tilt) * level - math.sin(tilt) * np.array(up)
    theta, phi = span(0, 180, 4), span(0, 356, 4)
    amplitude = np.exp(4 * (np.tensordot(beam, directions(theta, phi)[0], 1) - 1))
    pattern = pattern_of([amplitude, 0 * amplitude], theta, phi, (2.1e9,), name="=A\nGAIN 99")
    facts, horizontal, vertical = msi_of(written(pattern, ".msi"))
    assert (facts["NAME"], facts["FREQUENCY"], facts["ELECTRICAL_TILT"]) == (
        "'=A GAIN 99",
        "2100",
        "6",
    )
    assert facts["GAIN"] == f"{10 * math.log10(16) - 2.15:.2f} dBd"
    circle, loss_db = np.radians(np.arange(360)), 80 / math.log(10)
    np.testing.assert_allclose(vertical, loss_db * (1 - np.cos(circle - tilt)), atol=0.02)
    expected = loss_db * math.cos(tilt) ** 2 * (1 - np.cos(circle - azimuth))
    np.testing.assert_allclose(horizontal, expected, atol=0.02)
    assert msi_of(written(replace(pattern, absolute=True), ".msi"))[0]["GAIN"] == "-2.15 dBd"
    with pytest.raises(InputError, match="--frequency"):
        written(dipole_pattern(), ".msi")


@pytest.mark.parametrize("suffix", [".cut", ".grd", ".ffd", ".ffs", ".sph", ".xyz"])
def test_a_refused_export_leaves_the_earlier_file(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    path.write_text("earlier", encoding="utf-8")
    with pytest.raises(InputError, match=r"even steps|cannot write"):
        write_pattern(dipole_pattern([0, 10, 50, 180]), path)
    assert [lines_of(file) for file in tmp_path.iterdir()] == [["earlier"]]


@pytest.mark.parametrize("suffix", COMPLEX)
def test_a_relative_pattern_gives_its_directivity_by_every_route(written, suffix):
    theta, phi = span(0, 180), span(0, 350)
    loud = pattern_of(dipole(theta, phi, (3, 0, 0)), theta, phi)
    found = read_pattern(written(loud, suffix))
    assert (found.absolute, found.warnings) == (False, ())
    assert f"GAIN {10 * math.log10(1.5) - 2.15:.2f} dBd" in lines_of(written(found, ".msi"))


@pytest.mark.parametrize("layout", [*LAYOUTS.values(), (span(-180, 180), span(0, 360))])
@pytest.mark.parametrize("suffix", [".h5", ".cut", ".grd", ".sph", ".ffe", ".ffs", ".mat"])
def test_a_gain_above_the_directivity_is_warned_of(written, suffix, layout):
    def warnings(gain):
        pattern = pattern_of(dipole(*layout, (math.sqrt(gain), 0, 0)), *layout, absolute=True)
        return read_pattern(written(pattern, suffix)).warnings

    assert warnings(1.5) == ()
    (warning,) = warnings(3)
    assert float(warning.split(" by ")[1].split()[0]) == pytest.approx(3, abs=0.25)


@pytest.mark.parametrize("suffix", COMPLEX)
def test_the_simulated_mark_is_kept_or_its_loss_is_noted(tmp_path, suffix):
    notes = write_pattern(dipole_pattern(simulated=True), tmp_path / f"a{suffix}")
    is_noted = any("simulated" in note for note in notes)
    assert read_pattern(tmp_path / f"a{suffix}").simulated != is_noted


@pytest.mark.parametrize("suffix", [".csv", ".cut", ".grd", ".sph", ".ffe", ".ffs", ".ffd"])
@pytest.mark.parametrize("step", [20, 90])
def test_a_file_cut_off_inside_its_last_number_is_refused(written, suffix, step):
    path = written(dipole_pattern(span(0, 180, step), span(0, 270, 90)), suffix)
    text = path.read_text(encoding="utf-8").rstrip()
    for lost in range(1 + 2 * (suffix == ".csv"), 12):
        path.write_text(text[:-lost], encoding="utf-8")
        with pytest.raises(InputError):
            read_pattern(path)
    path.write_text(text, encoding="utf-8")
    assert len(read_pattern(path).frequency_hz) == 2


def test_a_pattern_table_may_state_its_time_convention_and_jitter(read):
    header = "frequency_hz,theta_deg,phi_deg,etheta_re,etheta_im,ephi_re,ephi_im"
    rows = ["10000000000,10,0,1,2,0,0", "10000000001,20,0,3,4,0,0"]
    for given in (None, "-iwt"):
        found = read("a.csv", "# time_convention: -iwt", header, *rows, time_convention=given)
        assert found.e_theta.tolist() == [[[1 - 2j], [3 - 4j]]]


@pytest.mark.parametrize("suffix", [".cut", ".sph"])
@pytest.mark.parametrize("count", [1, 2])
def test_a_probe_that_states_no_frequency_takes_the_scans(written, suffix, count):
    def first(count):
        return replace(plane(), frequency_hz=band[:count], values=plane().values[:count])

    band, grid = plane().frequency_hz, (span(0, 180), span(0, 350))
    probe = pattern_of(dipole(*grid) / 2, *grid, band[:count], absolute=True)
    path = written(probe, suffix)
    text = re.sub("(?i)freq", "", path.read_text(encoding="utf-8"))
    path.write_text(text, encoding="utf-8")
    found, true = (
        nfrange.transform(first(count), one, [0, 20], [30], gain="direct") for one in (path, probe)
    )
    np.testing.assert_allclose(found.e_theta, true.e_theta, rtol=1e-7)
    assert any("states no frequency" in warning for warning in found.warnings)
    with pytest.raises(InputError, match="--frequency"):
        nfrange.transform(first(3 - count), path)
