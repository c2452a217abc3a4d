"""Scans whose far fields are known from other physics and programs, through the command."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import nfrange
from nfrange.cli.main import app
from nfrange.physics import wavelength_m
from nfrange.planning.minimal import Thinning
from nfrange.planning.sampling import Line
from nfrange.storage.stages import FIT

# The greatest error and gain error allowed, in dB.
REQUIRED = {
    "exact-planar": (-54, 0.01),
    "exact-cylindrical": (-60, 0.01),
    "exact-spherical": (-95, 0.001),
    "exact-hemispherical": (-55, 0.01),
    "nec-helix-spherical": (-65, None),
    "nec-panel-cylindrical": (-48, None),
    "nec-array-planar": (-36, 0.15),
    "higher-order-spherical": (-80, 0.001),
    "poses-robot": (-62, 0.01),
    "poses-drone": (-50, 0.02),
    "poses-wide-mesh": (-52, 0.02),
    "nec-poses": (-48, 0.25),
}
# By frequency: directivity in dBi, and the beamwidths in xz and yz.
HORN = {
    "scan.csv": [(20.8, 16.1, 11.1), (20.5, 14.9, 23.8), (21.0, 14.7, 20.3)],
    "scan-farther.csv": [(21.1, 15.2, 10.7), (20.8, 14.5, 22.2), (21.0, 14.0, 19.7)],
}


def transform(*arguments):
    result = CliRunner().invoke(
        app, ["transform", *map(str, arguments), "--json"], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def read(path):
    """The rows in order of frequency, θ and φ, and their E_θ and E_φ."""
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    rows = rows[np.lexsort(rows[:, 2::-1].T)]
    return rows[:, :3], rows[:, 3:7:2] + 1j * rows[:, 4:7:2]


def compare(found, true):
    """The error after fitting one complex constant, in dB, and that constant."""
    constant = np.vdot(found, true) / np.vdot(found, found)
    worst, peak = (np.linalg.norm(f, axis=1).max() for f in (constant * found - true, true))
    return 20 * np.log10(worst / peak), constant


@pytest.mark.parametrize("case", REQUIRED)
def test_known_far_field(shared, tmp_path, case):
    folder, out = shared / "cases" / case, tmp_path / "far.csv"
    most_db, gain_db = REQUIRED[case]
    places, true = read(folder / "farfield.csv")
    options = ["--gain", "direct"] if gain_db else []
    for flag, axis in (("--theta", np.unique(places[:, 1])), ("--phi", np.unique(places[:, 2]))):
        options += [flag, f"{axis[0]}:{axis[-1]}:{axis[1] - axis[0]}"]
    if (folder / "probe.csv").exists():
        options += ["--probe", folder / "probe.csv"]
    summary = transform(folder / "scan.csv", "--out", out, *options)
    found_places, found = read(out)
    assert found_places == pytest.approx(places)
    for frequency in np.unique(places[:, 0]):
        rows = places[:, 0] == frequency
        error_db, constant = compare(found[rows], true[rows])
        gain_error_db = -20 * np.log10(abs(constant))
        print(f"\n{case}: {error_db:.1f} dB", f"gain {gain_error_db:+.4f} dB" * bool(gain_db))
        assert error_db < most_db
        if gain_db:
            assert abs(constant - 1) < 10 ** (gain_db / 20) - 1
    assert all((r["gain_dbi"] is None) == (gain_db is None) for r in summary["results"])


def test_measured_horn(shared, tmp_path):
    fields = []
    for name, stated in HORN.items():
        scan, out = shared / "cases/measured-horn-planar" / name, tmp_path / name
        summary = transform(scan, "--out", out, "--theta", "0:20:1", "--phi", "0:355:5")
        found = [(r["directivity_dbi"], *r["beamwidth_deg"].values()) for r in summary["results"]]
        print(f"\n{name}: {np.round(found, 2).tolist()}")
        assert np.array(found) == pytest.approx(np.array(stated), abs=0.3)
        assert any("missing polarisation" in warning for warning in summary["warnings"])
        fields.append(np.split(read(out)[1], 3))
    assert all(compare(near, far)[0] < -22 for near, far in zip(*fields, strict=True))


def test_the_measured_horn_becomes_a_run_from_python(shared, tmp_path):
    run = nfrange.Run.from_scan(
        shared / "cases/measured-horn-planar/scan.csv",
        tmp_path / "horn",
        probe="dipole",
        co_polar=True,
        unscanned_power="-10 dB",
        tolerances={"xy": "0.5 mm", "z_systematic": "0.5 mm"},
        limits={"min_directivity": "18 dBi"},
    )
    stated = [(20.8, 16.1, 11.1), (20.5, 14.9, 23.8), (21.0, 14.7, 20.3)]
    for result, figures in zip(run.results, stated, strict=True):
        assert (result.directivity_dbi, *result.beamwidth_deg.values()) == pytest.approx(
            figures, abs=0.3
        )
        assert "one_polarisation" in [notice.code for notice in result.notices]
        own = result.uncertainty.directivity
        assert 0.01 < own.upper_db - own.value_db < own.value_db - own.lower_db < 1.5
    assert run.limits.verdict == "pass"
    page = (run.path / "report.html").read_text(encoding="utf-8")
    assert "Standard uncertainties at 10.02 GHz" in page
    assert "Simulated" not in page
    assert "co_polar" in run.reprocess(co_polar=None).results[0].uncertainty.doubt
    unnamed = run.reprocess(probe=None)
    assert "no probe is named" in unnamed.results[0].uncertainty.directivity.withheld
    assert unnamed.limits.verdict == "inconclusive"


def test_the_measured_horn_thinned_to_the_minimal_rule(shared):
    """Its body radiates too, so the box reaches behind the aperture."""
    fields, grid = [], (np.arange(21.0), np.arange(0, 360.0, 5))
    for name in HORN:
        path = shared / "cases/measured-horn-planar" / name
        scan = nfrange.read_scan(path, aut_size_m=(0.15, 0.15, 0.06), aut_centre_m=(0, 0, -0.03))
        lines = [
            Line(axis, line[0], line[1] - line[0], len(line))
            for axis, line in zip(scan.rules.axes, scan.axes.values(), strict=True)
        ]
        shortest_m = wavelength_m(scan.frequency_hz[-1])
        rule = Thinning(scan.rules, lines, scan.distance_m, scan.antenna, shortest_m, 0, False)
        kept = rule.first_stage().role.ravel() == FIT
        pattern = nfrange.transform(
            scan.at_points(scan.points[kept], scan.samples[:, kept]), "dipole", *grid
        )
        print(
            f"\n{name}: {kept.mean():.0%},",
            [round(r.directivity_dbi, 1) for r in pattern.results],
            [n.code for n in pattern.notices],
        )
        assert kept.mean() < 0.7
        fields.append(np.stack([pattern.e_theta, pattern.e_phi], -1).reshape(3, -1, 2))
    errors_db = [compare(near, far)[0] for near, far in zip(*fields, strict=True)]
    print(np.round(errors_db, 1))
    assert np.all(np.array(errors_db) < np.array([-26, -23, -24]) + 3)
