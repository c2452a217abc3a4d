"""Element excitations, from scans that are direct sums over dipoles."""

import csv

import numpy as np
import pytest
from scipy.signal.windows import chebwin

import nfrange
from nfrange import InputError
from tests import jobs
from tests.transforms.sources import FACE_X, FREQUENCY_HZ, PROBES, Dipoles, K, measure, point, triad

SPHERE = np.arange(0, 181, 6.0), np.arange(0, 360, 6.0)
pytestmark = pytest.mark.filterwarnings("ignore:This window is not suitable")


def lattice(count, pitch):
    line = (np.arange(count) - (count - 1) / 2) * pitch
    return np.array([(x, y, 0) for x in line for y in line])


def sources(at, weight, polarisation=(1, 0), magnetic=1):
    p = np.outer(weight, [*polarisation, 0]).astype(complex)
    return Dipoles(at, p, magnetic * np.cross([0, 0, 1], p))


def faults(count, seed):
    level_db, phase_deg = np.random.default_rng(seed).normal(0, [[1], [15]], (2, count))
    return 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg))


def on_a_plane(source, seed=0):
    """Valid to about 60°, with noise 60 dB down."""
    line = np.arange(-20, 21) * 0.48
    scan = measure("planar", source, PROBES["dipole"], line, line, 3)
    noise = np.random.default_rng(seed).normal(size=(2, *scan.values.shape))
    scan.values[...] += 1e-3 * np.abs(scan.values).max() * (noise[0] + 1j * noise[1]) / 2**0.5
    return scan


def table_of(folder, at, header="x_m,y_m", columns=(0, 1)):
    np.savetxt(folder / "elements.csv", at[:, columns], "%.6f", ",", header=header, comments="")
    return folder / "elements.csv"


def solved(scan, table, **options):
    pattern = nfrange.transform(scan, "dipole", 0, 0, elements=table, **options)
    return (
        pattern.tables["elements"],
        pattern.results[0].elements,
        {n.code for n in pattern.notices},
    )


def rms_errors(found, true):
    ratio = found / true
    return np.std(20 * np.log10(np.abs(ratio))), np.std(np.angle(ratio / ratio.mean(), deg=True))


def corrected(table, weight):
    return (
        weight
        * 10 ** (table["correction_db"] / 20)
        * np.exp(1j * np.radians(table["correction_deg"]))
    )


def highest_sidelobe_db(at, weight, beyond):
    """Of the array factor, to 45° and outside a square of direction cosines."""
    u, v = np.meshgrid(*[np.linspace(-0.7, 0.7, 141)] * 2)
    level = np.abs(np.exp(1j * K * (u[..., None] * at[:, 0] + v[..., None] * at[:, 1])) @ weight)
    outside = (np.maximum(abs(u), abs(v)) > beyond) & (np.hypot(u, v) < 0.7)
    return 20 * np.log10(level[outside].max() / level.max())


@pytest.mark.parametrize("seed", [1, 2])
def test_random_errors_are_found_and_their_corrections_restore_the_sidelobes(tmp_path, seed):
    at = lattice(8, 0.75)
    weight = np.outer(*[chebwin(8, 30)] * 2).ravel() * faults(64, seed)
    scan = on_a_plane(sources(at, weight), seed)
    table, summary, codes = solved(scan, table_of(tmp_path, at), element_target="chebyshev -30 dB")
    error_db, error_deg = rms_errors(table["weight"], weight)
    assert error_db < 0.2
    assert error_deg < 1.5
    assert (summary.dead, summary.undetermined) == ([], 0)
    assert not codes & {"elements_misfit", "elements_undetermined", "dead_elements"}
    assert summary.phase_rms_deg == pytest.approx(15, abs=3)
    assert highest_sidelobe_db(at, weight, 0.26) > -24
    assert highest_sidelobe_db(at, corrected(table, weight), 0.26) < -29.5


@pytest.mark.parametrize("target", [None, "chebyshev 35 dB"])
def test_dead_elements_are_told_from_the_corners_of_a_steep_taper(tmp_path, target):
    at, weight = lattice(6, 0.75), np.outer(*[chebwin(6, 35)] * 2).ravel() * faults(36, 3)
    weight[[0, 14, 15]] = 0
    scan = measure("spherical", sources(at, weight), PROBES["dipole"], *SPHERE, 6)
    table, summary, codes = solved(scan, table_of(tmp_path, at), element_target=target)
    assert summary.dead == [1, 15, 16]
    assert "dead_elements" in codes
    assert not target or not table["correction_db"][[0, 14, 15]].any()


def test_a_reference_s_dead_element_does_not_turn_a_sound_one_off(tmp_path):
    at = lattice(3, 0.75)
    rows = np.column_stack([at[:, :2], np.ones(9), np.zeros((9, 2))])
    rows[2, 2:] = 0.01, 0, 1
    header = "x_m,y_m,weight_re,weight_im,dead"
    np.savetxt(reference := tmp_path / "unit.csv", rows, "%.6f", ",", header=header, comments="")
    scan = measure("spherical", sources(at, np.ones(9)), PROBES["dipole"], *SPHERE, 6)
    table, _, codes = solved(scan, table_of(tmp_path, at), element_target=reference)
    assert np.abs(table["correction_db"]).max() < 0.01
    assert "figure_undetermined" in codes


def test_a_fine_lattice_says_what_it_leaves_open_and_still_mends_the_pattern(tmp_path):
    at, taper = lattice(10, 0.5), np.outer(*[chebwin(10, 30)] * 2).ravel()
    weight = taper * faults(100, 4)
    table, summary, codes = solved(
        on_a_plane(sources(at, weight)), table_of(tmp_path, at), element_target="chebyshev -30 dB"
    )
    assert "elements_undetermined" in codes
    assert summary.undetermined > 10
    assert table["determined"].sum() == pytest.approx(100 - summary.undetermined)
    assert not summary.dead
    assert highest_sidelobe_db(at, weight, 0.31) > -26
    assert highest_sidelobe_db(at, corrected(table, weight), 0.31) < -29


@pytest.mark.parametrize("kind", ["circular", "dipole", "file", "sideways"])
def test_other_elements_and_mountings(tmp_path, kind):
    at, weight = lattice(4, 0.7) + np.array([0.2, 0, 0.3]), faults(16, 5)
    source, options = sources(at, weight, (0.6, -0.8j)), {}
    if kind == "dipole":
        source, options = sources(at, weight, (1, 1), 0), {"element_pattern": "dipole"}
    elif kind == "file":
        source, options = sources(at, weight, (0, 1), 0.4), {"element_pattern": tmp_path / "one.h5"}
        nfrange.write_pattern(point((0, 1, 0), (-0.4, 0, 0)).table(), tmp_path / "one.h5")
    elif kind == "sideways":
        source, options = source.turned(FACE_X), {"facing": "+x"}
    scan = measure("spherical", source, PROBES["dipole"], *SPHERE, 6)
    table = table_of(tmp_path, source.at * 1e3, "X (mm),Y (mm),Z (mm)", (0, 1, 2))
    assert rms_errors(solved(scan, table, **options)[0]["weight"], weight) < (1e-4, 1e-3)
    assert "elements_misfit" in solved(scan, table_of(tmp_path, at * 0.5))[2]


def test_a_scan_at_free_poses(tmp_path):
    at, weight = lattice(2, 0.75), faults(4, 9)
    look, pol = np.random.default_rng(0).normal(size=(2, 600, 3))
    look /= np.linalg.norm(look, axis=1, keepdims=True)
    pol = np.cross(look, pol)
    pol /= np.linalg.norm(pol, axis=1, keepdims=True)
    scan = nfrange.Scan.from_poses(
        frequency_hz=[FREQUENCY_HZ],
        position_m=-3 * look,
        look=look,
        pol=pol,
        values=np.sum(sources(at, weight).near(-3 * look)[0] * pol, axis=1)[None],
        aut_radius_m=0.8,
        aut_size_m=(1, 1, 0.3),
    )
    table = solved(scan, table_of(tmp_path, at), trade=["circular", "base-station"])[0]
    assert max(rms_errors(table["weight"], weight)) < 0.05


def test_a_taper_is_steered_as_commanded(tmp_path):
    at = lattice(4, 0.7)
    ideal = np.exp(-1j * K * at @ triad(20, 30)[0])
    scan = measure("spherical", sources(at, ideal * faults(16, 6)), PROBES["dipole"], *SPHERE, 6)
    how = {"element_target": "uniform", "commanded": ["20 deg", "30 deg"]}
    table = solved(scan, table_of(tmp_path, at), **how)[0]
    assert max(rms_errors(corrected(table, ideal * faults(16, 6)), ideal)) < 1e-3


def test_the_command_writes_the_table_and_corrects_towards_a_reference(tmp_path):
    at = np.random.default_rng(0).permutation(lattice(4, 0.7))
    golden, unit = faults(16, 7), faults(16, 8)
    for name, weight in (("golden", golden), ("unit", unit)):
        scan = measure("spherical", sources(at, weight), PROBES["dipole"], *SPHERE, 6)
        nfrange.write_scan(scan, tmp_path / f"{name}.h5")
    table = table_of(tmp_path, at)
    nfrange.Run.from_scan(tmp_path / "golden.h5", tmp_path / "run", elements=table)
    assert "Element excitations" in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    flags = "--elements", "elements.csv", "--element-target", "run"
    said = jobs.nfrange("transform", "unit.h5", "--out", "far.h5", *flags, cwd=tmp_path).stderr
    assert "Undetermined" in said
    with (tmp_path / "far.elements.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    found = {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}
    assert max(rms_errors(found["weight_re"] + 1j * found["weight_im"], unit)) < 1e-3
    assert max(rms_errors(corrected(found, unit), golden)) < 1e-3


@pytest.mark.parametrize(
    ("text", "target", "cause"),
    [
        ("x,y\n0,0\n1,0\n", None, "has no unit"),
        ("x_m,y_m\n0,0\n1,0\n0,0\n", None, "elements 1 and 3 are in the same place"),
        ("x_m,y_m\n0,0\nnan,0\n", None, "line 3"),
        ("name,x_m,y_m\nA,1,0\nB,2,0\nTotal,3,0\n", None, "line 4: this row is no element"),
        ("x_m,y_m\n0,0\n900,900\n", None, "Check the unit"),
        ("x_m,y_m\n0,0\n1,0\n2.5,0\n", "taylor -30 dB", "not evenly spaced"),
        ("x_m,y_m\n0,0\n1,0\n", "taylor", "taylor -30 dB"),
        ("x_m,y_m\n0,0\n1,0\n", "elements.csv", "no column for amplitude"),
        ("x_m,y_m\n0,0\n1,0\n", "other.csv", "does not have the elements"),
    ],
)
def test_bad_tables_are_refused(tmp_path, monkeypatch, text, target, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "elements.csv").write_text(text, encoding="utf-8")
    (tmp_path / "other.csv").write_text("x_m,y_m,amplitude_db\n0,0,0\n2,0,0\n", encoding="utf-8")
    scan = measure("spherical", PROBES["huygens"], PROBES["dipole"], *SPHERE, 6)
    with pytest.raises(InputError, match=cause):
        solved(scan, "elements.csv", element_target=target)
