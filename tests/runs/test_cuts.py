"""Single cuts, against closed forms and the simulated antenna's own far field."""

import csv
import json
import math
import shlex
import time

import numpy as np
import pytest
from scipy import optimize
from typer.testing import CliRunner

import nfrange
from nfrange.cli.main import app
from nfrange.runs.prepare import prepare
from nfrange.runs.series import ReadingSeries
from nfrange_simulators.chamber.grid import simulate_scan
from tests.jobs import write_job
from tests.test_manual import blocks, commands

K = 2 * math.pi * 3e9 / 299_792_458
MANUAL_CHI = {
    "controllers": {"hand": {"driver": "manual", "address": "terminal"}},
    "axes": {"chi": {"controller": "hand", "channel": "chi", "scale": "1 deg/deg"}},
}
DUAL_PORT = {"dual_port": {"parameters": ["S21", "S31"]}}


def command(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def follow(page, folder, monkeypatch, *names):
    """Runs a page's commands on its job files, and gives the JSON of each by its --out."""
    monkeypatch.chdir(folder)
    for name, text in zip(names, blocks(page, ("toml",)), strict=False):
        (folder / name).write_text(text, encoding="utf-8")
    lines = [shlex.split(line)[1:] for line in commands(page)]
    return {w[w.index("--out") + 1] if "--out" in w else w[0]: command(*w) for w in lines}


def dipoles(path, positions_m, electric, magnetic=(0, 0, 0)):
    moments = np.hstack([np.broadcast_to(m, np.shape(positions_m)) for m in (electric, magnetic)])
    names = [f"{kind}{axis}_{part}" for kind in "pm" for axis in "xyz" for part in ("re", "im")]
    rows = np.hstack([positions_m, np.ascontiguousarray(moments, complex).view(float)])
    np.savetxt(
        path, rows, delimiter=",", header=",".join(["x_m", "y_m", "z_m", *names]), comments=""
    )
    return str(path)


def rows_of(folder, name="cut.csv"):
    with (folder / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def line_array(folder, geometry="spherical", distance="60 m", range_=None, **tables):
    """Eight dipoles along y, half a wavelength apart along x, and steered by 10°."""
    x_m = (np.arange(8) - 3.5) * math.pi / K
    weights = np.exp(-1j * K * x_m * math.sin(math.radians(10)))[:, None]
    table = dipoles(folder / "array.csv", np.outer(x_m, [1, 0, 0]), weights * [0, 1, 0])
    simulation = {"antenna": table} | tables.pop("simulation", {})
    antenna = {"radius": "180 mm", "aperture": None}
    scan = {"distance": distance} | tables.pop("scan", {})
    return write_job(
        folder, geometry, range_, antenna=antenna, scan=scan, simulation=simulation, **tables
    )


def array_factor(theta_deg):
    half = math.pi / 2 * (np.sin(np.radians(theta_deg)) - math.sin(math.radians(10)))
    return np.abs(np.sinc(8 * half / math.pi) / np.sinc(half / math.pi))


def check_is_the_array(result):
    low, high = (optimize.brentq(lambda a: array_factor(a) - 0.5**0.5, 10, end) for end in (0, 20))
    assert result.region == "far field"
    assert result.peak_angle_deg == pytest.approx(10, abs=0.05)
    assert result.beamwidth_deg == pytest.approx(high - low, abs=0.02)
    assert result.sidelobe_db == pytest.approx(-12.80, abs=0.05)


@pytest.fixture(autouse=True)
def unplotted(request, monkeypatch):
    if "page" not in request.node.name:
        monkeypatch.setattr("nfrange.report.lines.save_traces", lambda *arguments: None)


def test_the_page(tmp_path, monkeypatch):
    found = follow("cuts.md", tmp_path, monkeypatch, "far.toml")
    assert {one["region"] for one in found["cuts/centre"]["results"]} == {"near field"}
    assert not any("beamwidth_deg" in one for one in found["cuts/centre"]["results"])
    assert "near_field_cut" in [notice["code"] for notice in found["cuts/centre"]["notices"]]
    (horn,), (spun,) = (found[f"cuts/{name}"]["results"] for name in ("h-plane", "polarisation"))
    assert horn["gain_dbi"] == pytest.approx(15.2, abs=0.001)
    true_dbi = prepare(tmp_path / "far.toml").simulate().true_directivity_dbi(10e9)
    assert horn["uncalibrated_gain_db"] == pytest.approx(true_dbi, abs=0.4)  # the probe's model
    assert spun["tilt_deg"] == pytest.approx(0, abs=0.01)
    assert (tmp_path / "cuts/centre/cut.png").stat().st_size > 20_000


@pytest.mark.parametrize("theta", [{}, {"min": "0 deg"}])
def test_a_far_field_cut_has_the_array_factor(tmp_path, theta):
    job = line_array(tmp_path, range_={"axes": {"theta": theta}}, scan={"theta_max": "70 deg"})
    (result,) = nfrange.cut(job, tmp_path / "cut", "theta", chi="90", dry_run=True).results
    check_is_the_array(result)
    rows = rows_of(tmp_path / "cut")
    theta_deg, level_db = (
        np.array([float(r[k]) for r in rows]) for k in ("theta_deg", "pattern_db")
    )
    assert 10 ** (level_db / 20) == pytest.approx(array_factor(theta_deg), abs=0.012)


def test_a_far_line_on_a_plane_is_corrected_for_distance_and_probe(tmp_path):
    wide = {"min": "-40 m", "max": "40 m", "speed": "20 m/s", "acceleration": "50 m/s^2"}
    wide["scale"] = "10 counts/mm"
    wide["tolerance"] = "1 mm"
    processing = {"gain": "direct", "calibrated": True}
    job = line_array(
        tmp_path, "planar", "40 m", {"axes": {"x": wide}}, probe="huygens", processing=processing
    )
    (result,) = nfrange.cut(job, tmp_path / "cut", "x", step="1 m", dry_run=True).results
    check_is_the_array(result)
    # Dipoles side by side: D = 1.5 N² / Σ cos(Δ phase) r(kd), with their mutual resistance r.
    apart = math.pi * np.abs(np.subtract.outer(range(8), range(8))) + 1e-4
    mutual = 1.5 * (np.sin(apart) / apart + np.cos(apart) / apart**2 - np.sin(apart) / apart**3)
    power = np.sum(mutual * np.cos(apart * math.sin(math.radians(10))))
    assert result.gain_dbi == pytest.approx(10 * math.log10(1.5 * 64 / power), abs=0.01)


def test_gain_by_comparison_with_a_dipole_at_another_distance(tmp_path):
    cable = {"cable": {"gain": "-7 dB"}}
    table = dipoles(tmp_path / "one.csv", [[0, 0, 0]], [0, 0, 1])
    job = write_job(
        tmp_path / "a", "spherical", scan={"distance": "9 m"}, simulation={"antenna": table} | cable
    )
    (dipole,) = nfrange.cut(job, tmp_path / "dipole", "theta", step="6", dry_run=True).results
    assert (dipole.beamwidth_deg, dipole.sidelobe_db) == (pytest.approx(90, abs=0.02), None)
    flags = "--standard", tmp_path / "dipole", "--standard-gain", "1.761dBi", "--dry-run"
    job = line_array(tmp_path, simulation=cable, scan={"theta_max": "20 deg"})
    found = command("cut", job, "--axis", "theta", "--out", tmp_path / "array", *flags)
    true_dbi = prepare(job).simulate().true_directivity_dbi(3e9)
    assert found["results"][0]["gain_dbi"] == pytest.approx(true_dbi, abs=0.01)
    job = line_array(tmp_path, distance="2.5 m", scan={"theta_max": "20 deg"})
    found = command("cut", job, "--axis", "theta", "--out", tmp_path / "near", *flags)
    assert (found["results"][0]["region"], found["results"][0].get("gain_dbi")) == (
        "near field",
        None,
    )


@pytest.mark.parametrize(
    ("axis", "range_"), [("chi", {}), ("chi", MANUAL_CHI), ("theta", DUAL_PORT)]
)
def test_the_polarisation_ellipse(tmp_path, axis, range_):
    """x − jy/2 turns from x to y, and so is right-handed along +z. It is rolled by 25°."""
    table = dipoles(tmp_path / "crossed.csv", [[0, 0, 0]], [1, -0.5j, 0])
    simulation = {"antenna": table, "misalignment": {"z": "25 deg"}}
    if range_ is DUAL_PORT:
        simulation["channel_imbalance"] = {"amplitude": "2 dB", "phase": "30 deg"}
    scan = {"distance": "30 m", "theta_max": "20 deg"}
    job = write_job(tmp_path, "spherical", range_, scan=scan, simulation=simulation)
    (result,) = nfrange.cut(job, tmp_path / "cut", axis, dry_run=True).results
    assert (result.axial_ratio_db, result.tilt_deg) == pytest.approx((6.021, 25), abs=0.01)
    assert result.sense == "right"


@pytest.mark.parametrize(("stop", "step"), [(180, np.int64(180)), (-170, 5)])
def test_rolls_along_one_line_give_no_ellipse(tmp_path, stop, step):
    circular = {"antenna": dipoles(tmp_path / "a.csv", np.zeros((1, 3)), [1, 1j, 0])}
    job = write_job(tmp_path, "spherical", simulation=circular)
    found = nfrange.cut(job, tmp_path / "o", "chi", start=-180, stop=stop, step=step, dry_run=True)
    assert found.results[0].axial_ratio_db is None
    assert [notice.code for notice in found.notices] == ["one_polarisation"]


def test_the_centre_lines_size_a_scan_that_meets_its_target(tmp_path):
    antenna = {"radius": "720 mm", "aperture": ["1000 mm", "1000 mm"]}
    scan = {"distance": "400 mm", "span": "1.9 m"}
    reach = {"min": "-2 m", "max": "2 m"}
    range_ = {"axes": {"x": reach, "y": reach}}
    job = write_job(
        tmp_path, "planar", range_, antenna=antenna, scan=scan, target={"gain": "0.3 dB"}
    )
    (size,) = nfrange.cut(job, tmp_path / "cut", "x,y", chi="0", dry_run=True).centre_lines
    tables = prepare(job).setup.job

    def on_axis(span_m):
        line = np.arange(-(count := math.ceil(span_m / 0.09)), count + 1) * 0.045
        values = simulate_scan(tables, "dipole", line, line)[0].values[0, 0]
        return values.sum() * 0.045**2, np.abs(values) / np.abs(values).max(), np.abs(values).max()

    whole, level, peak = on_axis(1.89)
    edge = max(level[:3].max(), level[:, :3].max())
    assert size.edge_level_db == pytest.approx(20 * math.log10(edge), abs=1.5)
    assert size.taper_factor == pytest.approx(peak / abs(whole), rel=0.05)
    assert 1 < size.least_span_m[0] < size.span_m[0] < 2.5
    whole = on_axis(3.2)[0]
    for span_m, most_db in ((size.least_span_m[0], 0.3), (size.span_m[0], 0.3 / 4)):
        assert abs(20 * math.log10(abs(on_axis(span_m)[0] / whole))) < most_db


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"axis": "x"}, 'no axis "x"'),
        ({"start": "-300 deg"}, "beyond its travel limits"),
        ({"at": {"phi": "90 deg"}}, 'keep-out zone "mast"'),
        ({"at": {"phi": "5 mm"}}, "not a unit"),
        ({"step": "0 deg"}, "more than zero"),
        ({"step": "300 deg"}, "makes 2 points"),
        ({"chi": "left"}, "no rotation"),
    ],
)
def test_a_refusal_comes_before_any_folder_or_instrument(tmp_path, options, words):
    mast = {"name": "mast", "theta": ["100 deg", "110 deg"], "phi": ["80 deg", "100 deg"]}
    job = write_job(tmp_path, "spherical", {"keep_out": [mast]})
    with pytest.raises(nfrange.InputError, match=words):
        nfrange.cut(job, tmp_path / "cut", **{"axis": "theta", "dry_run": True} | options)
    assert not (tmp_path / "cut").exists()


def test_a_cut_along_the_distance_keeps_the_probe_off_the_antenna(tmp_path):
    job = nfrange.Job.load(write_job(tmp_path, antenna={"front": "50 mm"}))
    z = job.to_dict()["range"]["axes"]["x"] | {"channel": "D", "min": "0 mm", "max": "1 m"}
    job = job.with_settings({"range.axes.z": z})
    with pytest.raises(nfrange.InputError, match="would touch"):
        nfrange.cut(job, tmp_path / "cut", "z", start="40 mm", stop="1 m", dry_run=True)
    nfrange.cut(
        job, tmp_path / "cut", "z", chi="0", start="0.5 m", stop="1 m", step="0.25 m", dry_run=True
    )
    near, _, far = (float(row["level_db"]) for row in rows_of(tmp_path / "cut"))
    assert near - far == pytest.approx(6.02, abs=0.1)


@pytest.mark.parametrize("trouble", ["abort", "stall", "lost-signal"])
def test_a_stop_or_a_fault_loses_nothing_and_can_be_resumed(tmp_path, monkeypatch, trouble):
    clean = nfrange.cut(write_job(tmp_path / "a"), tmp_path / "clean", "x,y", dry_run=True)
    faults = [{"name": "late-reply", "at": "2 s"}]
    faults += (
        [] if trouble == "abort" else [{"name": trouble, "at": f"{0.87 * clean.range_time_s} s"}]
    )
    job, out = (
        write_job(tmp_path, simulation={"faults": faults, "noise": "-160 dBm"}),
        tmp_path / "cut",
    )
    benches, simulate, seen = [], ReadingSeries._simulate, []
    monkeypatch.setattr(
        ReadingSeries, "_simulate", lambda own: benches.append(simulate(own)) or benches[-1]
    )

    def progress(done, points, remaining_s):
        seen.append(done)
        if trouble == "abort" and done == points - 12:
            assert nfrange.Run(out).status.state == "running"
            nfrange.Run(out).abort()
            time.sleep(0.05)

    with pytest.raises((KeyboardInterrupt, nfrange.InstrumentError)):
        nfrange.cut(job, out, "x,y", dry_run=True, progress=progress)
    assert not any(axis.moving for axis in benches[0].axes.values())
    kept = rows_of(out, "readings.csv")
    assert len([row for row in kept if "again" not in row["cut"]]) == seen[-1]
    status = nfrange.Run(out).status
    assert status.state == "interrupted"
    assert "nfrange resume" in status.message
    for start in (
        lambda: nfrange.cut(job, out, "x", dry_run=True),
        lambda: nfrange.run(job, out, dry_run=True),
    ):
        with pytest.raises(nfrange.InputError, match="never overwritten"):
            start()
    with (out / "readings.csv").open("a", encoding="utf-8") as file:
        file.write("along y,3")  # as a kill would leave it

    command("resume", out)
    now = rows_of(out, "readings.csv")
    assert now[: len(kept)] == kept
    assert not any(row["cut"] == "along x" for row in now[len(kept) :])
    assert nfrange.Run(out).status.state == "complete"
    ours, theirs = ([float(row["re"]) for row in rows_of(f)] for f in (out, tmp_path / "clean"))
    assert ours == pytest.approx(theirs, abs=1e-5)
