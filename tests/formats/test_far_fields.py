"""Other programs' far fields, written here from a dipole's closed form, in all their layouts."""

from dataclasses import replace

import numpy as np
import pytest

from nfrange.data.unfolding import unfolded
from nfrange.errors import InputError
from nfrange.formats import read_pattern, write_pattern
from tests.formats.examples import dipole, directions, error_db, pattern_of, span

MOMENT, OFFSET = np.array([1, 0.4j, 0.3]), np.array([1.0, 2.0, 0.5])


def far_field(direction):
    """[xyz, ...] of the dipole of `examples.dipole`."""
    along = np.tensordot(MOMENT, direction, 1)
    moment = MOMENT.reshape(3, *[1] * along.ndim)
    return (moment - along * direction) * np.exp(1j * np.tensordot(OFFSET, direction, 1))


def own_components(direction, phi=None):
    """E_θ and E_φ with θ from 0° to 180°, and φ as rounding leaves it on the axis."""
    x, y, z = direction
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x) if phi is None else phi
    ex, ey, ez = far_field(direction)
    e_theta = (ex * np.cos(phi) + ey * np.sin(phi)) * np.cos(theta) - ez * np.sin(theta)
    return np.array([e_theta, ey * np.cos(phi) - ex * np.sin(phi)]), phi


def ludwig3(fields, phi):
    cos, sin = np.cos(phi), np.sin(phi)
    return np.array([fields[0] * cos - fields[1] * sin, fields[0] * sin + fields[1] * cos])


def codes(pattern):
    return {notice.code for notice in pattern.notices}


def write_grid(path, igrid, icomp, x, y, fields):
    with path.open("w", encoding="utf-8") as file:
        file.write(f"FREQUENCIES [GHz]:\n 10\n++++\n1\n1 {icomp} {len(fields)} {igrid}\n0 0\n")
        file.write(f"{x[0]} {y[0]} {x[-1]} {y[-1]}\n{len(x)} {len(y)} 0\n")
        np.savetxt(file, np.ascontiguousarray(fields.reshape(len(fields), -1).T).view(float))
    return path


@pytest.mark.parametrize(
    ("theta", "phi"),
    [
        (span(0, 180), span(0, 360)),
        (span(-180, 180), span(-90, 90)),
        (span(0, 360), span(0, 180)),
        (span(-40, 40), span(15, 165, 30)),
    ],
)
@pytest.mark.parametrize("writer", ["GRASP", "another"])
def test_a_theta_phi_grid_with_mixed_pole_rows(tmp_path, theta, phi, writer):
    fields = dipole(theta, phi)
    if writer == "GRASP":
        mixed = np.random.default_rng(1).random(len(phi)) < 0.5
        fields[:, theta == 0] = np.where(mixed, dipole([0], [0]), fields[:, theta == 0])
        fields[:, (theta < 0) | (theta > 180)] *= -1
    pattern = read_pattern(write_grid(tmp_path / "a.grd", 7, 1, phi, theta, fields))
    assert error_db(pattern) < -200
    assert "unphysical_pattern" not in codes(pattern)


@pytest.mark.parametrize("theta", [span(-180, 180), span(0, 360), span(-60, -10)])
def test_a_grid_is_written_in_grasps_components_and_earlier_ones_still_read(tmp_path, theta):
    phi, path = span(0, 170), tmp_path / "a.grd"
    write_pattern(pattern_of(dipole(theta, phi), theta, phi), path)
    header, _, body = path.read_text(encoding="utf-8").partition("++++")
    rows = np.loadtxt(body.splitlines()[6:]).view(complex).T.reshape(2, len(theta), len(phi))
    off_axis = theta % 180 != 0
    true = own_components(directions(theta, phi)[0])[0]
    np.testing.assert_allclose(rows[:, off_axis], true[:, off_axis], atol=1e-9)
    assert error_db(read_pattern(path)) < -180
    # Earlier versions wrote unit vectors that run on, below a header that ends with the caption.
    text = write_grid(path, 7, 1, phi, theta, dipole(theta, phi)).read_text(encoding="utf-8")
    caption = next(line for line in header.splitlines() if line.startswith("nfrange;"))
    path.write_text(text.replace("++++", f"{caption}\n++++"), encoding="utf-8")
    assert error_db(read_pattern(path)) < -180


@pytest.mark.parametrize(("reach", "count"), [(1, 31), (1.2, 41), (0.7, 21), (0.5, 21)])
def test_a_uv_grids_stated_error_holds_at_the_horizon(tmp_path, reach, count):
    axis = np.linspace(-reach, reach, count)
    u, v = np.meshgrid(axis, axis)
    fields = own_components(np.array([u, v, np.sqrt(np.maximum(1 - u**2 - v**2, 0))]))[0]
    pattern = read_pattern(write_grid(tmp_path / "a.grd", 1, 1, axis, axis, fields))
    (stated_db,) = (notice.level_db for notice in pattern.notices if notice.code == "resampled")
    true = dipole(pattern.theta_deg, pattern.phi_deg) * pattern.valid
    error = np.linalg.norm([pattern.e_theta[0], pattern.e_phi[0]] - true, axis=0).max()
    found_db = 20 * np.log10(error / np.linalg.norm(true, axis=0).max())
    assert found_db < stated_db < (-15 if reach > 0.5 else -70)


def true_view(x, y):
    theta = np.hypot(x, y)
    return np.array([-x * np.sinc(theta / np.pi), y * np.sinc(theta / np.pi), np.cos(theta)])


CHARTS = {
    4: lambda x, y: np.array([-np.sin(x) * np.cos(y), np.sin(y), np.cos(x) * np.cos(y)]),
    5: true_view,
    6: lambda x, y: np.array([-np.sin(x), np.cos(x) * np.sin(y), np.cos(x) * np.cos(y)]),
    9: lambda x, y: np.array([np.sin(x) * np.cos(y), np.sin(y), np.cos(x) * np.cos(y)]),
    10: lambda x, y: np.array([np.sin(x), np.cos(x) * np.sin(y), np.cos(x) * np.cos(y)]),
}


@pytest.mark.parametrize("icomp", [1, 3])
@pytest.mark.parametrize(
    ("igrid", "x", "y", "is_whole"),
    [
        (9, span(0, 360), span(-90, 90), True),
        (10, span(-90, 90), span(-180, 180), True),
        (5, span(-180, 180), span(-180, 180), True),
        (4, span(-40, 60, 5), span(-30, 30, 5), False),
        (6, span(10, 60, 5), span(-180, 180), False),
    ],
)
def test_grasps_other_grids_are_resampled_within_the_stated_error(
    tmp_path, igrid, x, y, is_whole, icomp
):
    fields, phi = own_components(CHARTS[igrid](*np.radians(np.meshgrid(x, y))))
    fields = fields if icomp == 1 else ludwig3(fields, phi)
    pattern = read_pattern(write_grid(tmp_path / "a.grd", igrid, icomp, x, y, fields))
    (stated_db,) = (notice.level_db for notice in pattern.notices if notice.code == "resampled")
    true = dipole(pattern.theta_deg, pattern.phi_deg) * pattern.valid
    error = np.linalg.norm([pattern.e_theta[0], pattern.e_phi[0]] - true, axis=0).max()
    assert 20 * np.log10(error / np.linalg.norm(true, axis=0).max()) < stated_db < -55
    assert pattern.valid.all() == is_whole
    assert pattern.valid.mean() > 0.15
    assert "unphysical_pattern" not in codes(pattern)


def test_a_grid_that_is_too_coarse_states_a_large_error(tmp_path):
    x, y = span(0, 360, 30), span(-90, 90, 30)
    direction = CHARTS[9](*np.radians(np.meshgrid(x, y)))
    fields = own_components(direction)[0] * np.exp(6j * direction[0])
    notices = read_pattern(write_grid(tmp_path / "a.grd", 9, 1, x, y, fields)).notices
    assert any(n.code == "resampled" and n.level_db > -20 and "finer" in n for n in notices)


def test_a_third_component_makes_a_near_field_unless_the_user_says_otherwise(tmp_path):
    theta, phi = span(0, 180), span(0, 350)
    fields = np.array([*dipole(theta, phi), np.full((19, 36), 1e-3)])
    path = write_grid(tmp_path / "a.grd", 7, 1, phi, theta, fields)
    with pytest.raises(InputError, match="holds a near field"):
        read_pattern(path)
    pattern = read_pattern(path, field="far")
    assert error_db(pattern) < -200
    assert "-60 dB" in pattern.warnings[0]
    with pytest.raises(InputError, match="never overwritten"):
        write_pattern(pattern, path)


LAYOUTS = {
    "half": (span(0, 180), span(0, 350)),
    "past the south pole": (span(0, 350), span(0, 180)),
    "signed": (span(-180, 170), span(-90, 90)),
}


def cst_fields(system, first, second):
    a, b = np.radians(np.meshgrid(first, second, indexing="ij"))
    if system in ("spherical", "ludwig3"):
        fields = dipole(first, second)
        return fields if system == "spherical" else ludwig3(fields, b)
    along = np.array([-np.sin(b) * np.sin(a), np.cos(a), -np.cos(b) * np.sin(a)])
    around = np.array([np.cos(b), 0 * b, -np.sin(b)])
    direction, basis = np.cross(around, along, axis=0), [around, along]
    if system == "alpha":
        direction, basis = direction[[1, 0, 2]], [along[[1, 0, 2]], around[[1, 0, 2]]]
    return (far_field(direction) * basis).sum(axis=1)


def write_cst(path, angles, first, second, names, fields, quantity="V", unit="V"):
    size = np.abs([np.linalg.norm(fields, axis=0), *fields])
    size = size * np.sqrt(376.730313412 * 0.5 / 2 / np.pi) if quantity in "VE" else size
    size = 20 * np.log10(size + 1e-30) if "dB" in unit else size if quantity in "VE" else size**2
    titles = [f"{angle:6}[deg.]" for angle in angles] + [f"Abs({quantity:4})[{unit:6}]"]
    columns = [*np.meshgrid(first, second, indexing="ij"), size[0]]
    for name, part, magnitude in zip(names, fields, size[1:], strict=True):
        titles += [f"Abs({name:5})[{unit:6}]", f"Phase({name:5})[deg.]"]
        columns += [magnitude, np.angle(part, deg=True) % 360]
    header = "  ".join([*titles, "Ax.Ratio[      ]"]) + "\n" + "-" * 150
    rows = np.array([column.T.ravel() for column in (*columns, 0 * size[0])]).T
    np.savetxt(path, rows, "%.9e", header=header, comments="")
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("is_circular", [False, True])
@pytest.mark.parametrize(
    ("system", "angles", "names"),
    [
        ("spherical", ("Theta", "Phi"), ("Theta", "Phi")),
        ("ludwig3", ("Theta", "Phi"), ("Horiz", "Verti")),
        ("azimuth", ("Elev.", "Azim."), ("Azimu", "Eleva")),
        ("alpha", ("Alpha", "Epsi."), ("Alpha", "Epsil")),
    ],
)
def test_cst_in_every_basis_and_layout(tmp_path, system, angles, names, is_circular, layout):
    first, second = LAYOUTS[layout]
    first = first - 90 * (layout == "half" and angles[0] != "Theta")
    one, other = fields = cst_fields(system, first, second)
    if is_circular:
        names, fields = ("Left", "Right"), np.array([one - 1j * other, one + 1j * other]) / 2**0.5
    path = write_cst(tmp_path / "a.txt", angles, first, second, names, fields)
    pattern = read_pattern(path, frequency_hz=1e9)
    assert error_db(pattern) < -110
    assert codes(pattern) == ({"resampled"} if angles[0] != "Theta" else set())


@pytest.mark.parametrize(
    ("quantity", "unit"), [("E", "dB(V/m)"), ("Dir.", "dBi"), ("Gain", ""), ("Grlz", "dB")]
)
def test_csts_levels(tmp_path, quantity, unit):
    angles, grid = ("Theta", "Phi"), LAYOUTS["half"]
    fields = cst_fields("ludwig3", *grid)
    path = write_cst(tmp_path / "a.txt", angles, *grid, ("Cross", "Copol"), fields, quantity, unit)
    pattern = read_pattern(path, frequency_hz=1e9)
    assert error_db(pattern) < -140
    assert pattern.absolute == (quantity == "Grlz")


def test_csts_circular_components_are_not_guessed_away_from_the_poles(tmp_path):
    grid = span(40, 140), span(0, 350)
    fields = dipole(*grid)
    path = write_cst(tmp_path / "a.txt", ("Theta", "Phi"), *grid, ("Left", "Right"), fields)
    with pytest.raises(InputError, match="Export linear components"):
        read_pattern(path, frequency_hz=1e9)


def mvg_text(layout, theta, phi, fields):
    titles = [
        f"E({name}). {part} part" for name in ("Phi", "Theta") for part in ("Real", "Imaginary")
    ]
    parts = np.array([fields[1].real, fields[1].imag, fields[0].real, fields[0].imag])
    theta, phi = np.radians(theta), np.radians(phi)
    if layout == "trx":
        lines = ["TRXV5", "3", "4", "1", "1", "double ArchRadius=0.45"]
        lines += ["Frequency", "5 1 1e9 1e9 LIST 1e9"]
        for name, axis in (("Phi", phi), ("Theta", theta)):
            lines += [name, f"7\t{len(axis)}\t{axis[0]}\t{axis[-1]}\tLIN"]
        lines += [line for title in (*titles, "ETotal . dB") for line in (title, "0")]
        rows = parts.T.reshape(-1, 4)
    elif layout == "rows":
        lines = ["2", "Frequency=1000(MHz)", "", "\t".join(["Phi", "Theta", *titles, "Gain . dB"])]
        rows = np.array([*np.meshgrid(phi, theta), *parts, parts[0]]).T.reshape(-1, 7)
    else:
        across = [f"{title}=" + "\t".join(map(str, theta)) for title in titles]
        lines = ["2", "Frequency=1000(MHz)", "", "\t".join(["Phi", *across])]
        rows = np.column_stack([phi, *(part.T for part in parts)])
    return "\n".join([*lines, *("\t".join(map(str, row)) for row in rows), ""])


@pytest.mark.parametrize("writer", ["MVG", "another"])
@pytest.mark.parametrize("layout", ["trx", "rows", "matrix"])
def test_mvgs_far_field(tmp_path, layout, writer):
    theta, phi = span(-180, 180), span(0, 170)
    fields = dipole(theta, phi)
    if writer == "MVG":
        fields *= np.array([-1, 1])[:, None, None] * np.where(theta > 0, 1, -1)[:, None]
    path = tmp_path / ("a.trx" if layout == "trx" else "a.txt")
    path.write_text(mvg_text(layout, theta, phi, fields), encoding="utf-8")
    pattern = read_pattern(path)
    assert (list(pattern.frequency_hz), pattern.warnings) == ([1e9], ())
    assert error_db(pattern) < -150


def spoiled(fault, theta, phi):
    fields = dipole(theta, phi)
    if fault == "Ludwig 3 for theta and phi":
        return ludwig3(fields, np.radians(phi))
    where = {
        "the sign at a negative theta": np.s_[:, theta < 0],
        "the sign at the pole": np.s_[:, theta == 0],
        "the sign of one component": np.s_[1],
        "the end of the turn": np.s_[:, 3:6, -1],
    }[fault]
    fields[where] *= -1
    return fields


@pytest.mark.parametrize("suffix", [".csv", ".ffe", ".ffd", ".cut", ".npz"])
@pytest.mark.parametrize(
    ("fault", "theta", "phi", "words"),
    [
        ("Ludwig 3 for theta and phi", span(0, 180), span(0, 350), "more than one value"),
        ("the sign of one component", span(0, 90), span(0, 350), "more than one value"),
        ("the sign at a negative theta", span(-90, 90, 5), np.array([0.0, 90]), "jumps"),
        ("the sign at a negative theta", span(-87.5, 87.5, 5), np.array([0.0, 90]), "jumps"),
        ("the sign at the pole", span(0, 180, 5), span(0, 350), "jumps"),
        ("the end of the turn", span(0, 180), span(0, 360), "two listings"),
    ],
)
def test_every_reader_warns_of_a_field_that_is_not_physical(
    tmp_path, suffix, fault, theta, phi, words
):
    path = tmp_path / f"a{suffix}"
    write_pattern(pattern_of(dipole(theta, phi), theta, phi), path)
    assert "unphysical_pattern" not in codes(read_pattern(path))
    write_pattern(pattern_of(spoiled(fault, theta, phi), theta, phi), path)
    assert any(n.code == "unphysical_pattern" and words in n for n in read_pattern(path).notices)


@pytest.mark.parametrize("ka", [5, 20, 37, 61, 200])
@pytest.mark.parametrize("is_difference", [False, True])
def test_a_narrow_beam_on_a_coarse_noisy_grid_is_not_doubted(tmp_path, ka, is_difference):
    theta, phi = span(-90, 90, 5), span(0, 170)
    (u, v, w), *tangents = directions(theta, phi)
    beam = np.sinc(ka * u / np.pi) * np.sinc(ka * v / np.pi) * np.exp(0.3j * ka * w)
    fields = np.array([tangent[0] for tangent in tangents]) * beam
    fields *= np.sin(ka * u) if is_difference else 1
    fields += 2e-3 * abs(fields).max() * np.random.default_rng(ka).normal(size=fields.shape)
    write_pattern(pattern_of(fields, theta, phi), tmp_path / "a.csv")
    assert codes(read_pattern(tmp_path / "a.csv")) == set()


@pytest.fixture
def public(shared):
    return shared / "public"


def on_grid_of(true, pattern):
    return np.array(
        [
            part[:, np.isin(pattern.theta_deg, true.theta_deg)][
                ..., np.isin(pattern.phi_deg, true.phi_deg)
            ]
            for part in (pattern.e_theta, pattern.e_phi)
        ]
    )


def difference_db(true, fields):
    expected = np.array([true.e_theta, true.e_phi])
    error = np.linalg.norm(fields - expected, axis=0).max()
    return 20 * np.log10(error / np.linalg.norm(expected, axis=0).max())


def test_grasps_four_grids_give_one_field(public):
    folder = public / "cst-feko-grasp-farfields"
    true = read_pattern(folder / "FF_phth_ludwig3_pos180.grd")
    on_axis = np.hypot(abs(true.e_theta[0, 0]), abs(true.e_phi[0, 0]))
    assert 20 * np.log10(on_axis) == pytest.approx(6.701, abs=5e-4)
    grid = {"theta_deg": true.theta_deg, "phi_deg": true.phi_deg}
    for name, options in (("phth", {}), ("azel", grid), ("elaz", grid)):
        pattern = read_pattern(folder / f"FF_{name}_spherical_pos180.grd", **options)
        assert difference_db(true, on_grid_of(true, pattern)) < -110
        assert codes(pattern) == ({"resampled"} if options else set())


def test_csts_three_texts_give_one_field(public):
    true, *others = (
        read_pattern(public / f"cst-feko-grasp-farfields/FF_{name}_pos180.txt", frequency_hz=1e9)
        for name in ("spherical_lin", "spherical_circ", "L3_lin")
    )
    for pattern in others:  # They have four digits.
        assert difference_db(true, on_grid_of(true, pattern)) < -60
        assert pattern.warnings == ()


def test_nsis_azimuth_listing_agrees_with_its_theta_listings(public):
    same, other = (
        read_pattern(public / f"nsi2000-farfield/NFSscan_{name}.txt")
        for name in ("th180ph360", "th360ph180")
    )
    found = read_pattern(public / "nsi2000-farfield/NFSscan_az180el360.txt")
    assert found.valid.all()
    half = replace(same, phi_deg=span(0, 180, 2), theta_deg=span(0, 90, 2))
    same, other, found = (on_grid_of(half, unfolded(one)) for one in (same, other, found))
    peak = np.linalg.norm(same, axis=0).max()
    errors = [np.linalg.norm(found - listed, axis=0) / peak for listed in (same, other)]
    assert 20 * np.log10(errors[0].max()) < -35
    # NSI2000 listed a slightly different field in the other one: the two differ by up to -22 dB.
    assert errors[1].max() == pytest.approx(
        np.linalg.norm(same - other, axis=0).max() / peak, rel=0.02
    )
