import csv
import json
import tracemalloc

import h5py
import numpy as np
import pytest
from threadpoolctl import threadpool_limits
from typer.testing import CliRunner

import nfrange
from nfrange.cli.main import app
from nfrange.errors import InputError
from nfrange.formats import read_pattern, write_scan
from nfrange.physics import wavenumber
from nfrange.storage import scan_h5
from nfrange.storage.scan_layout import Header, creating
from tests.formats.examples import dipole_pattern
from tests.jobs import nfrange_json, write_job


def make_scan(count, points=20, shift_m=0.0):
    frequency_hz = np.linspace(8e9, 10e9, count)
    x, y = ((np.arange(n) - n // 2) * 0.014 for n in (points, points + 1))
    r = np.sqrt((x[:, None] - shift_m) ** 2 + y**2 + 0.1**2)
    wave = np.array([np.exp(-1j * wavenumber(f) * r) * (0.1 / r) ** 6 for f in frequency_hz])
    return nfrange.Scan.from_arrays(
        "planar",
        frequency_hz=frequency_hz,
        x_m=x,
        y_m=y,
        values=np.stack([wave, 0.3j * wave], axis=1),
        distance_m=0.1,
        aut_radius_m=0.02,
    )


def transform(*arguments):
    words = ["transform", *map(str, arguments), "--theta", "0:40:10", "--phi", "0:90:45"]
    result = CliRunner().invoke(
        app, [*words, "--figures", "peak", "--json"], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def in_memory(scan, **options):
    return nfrange.transform(scan, theta="0:40:10", phi="0:90:45", **options)


@pytest.mark.parametrize("gate", [None, ["0 ns", "1 ns"]])
def test_chunks_give_what_memory_gives(tmp_path, monkeypatch, gate):
    monkeypatch.setattr(scan_h5, "BLOCK_SAMPLES", 1500)
    monkeypatch.setattr("nfrange.processing.cleanup.BLOCK_SAMPLES", 1500)
    scan, path, out = make_scan(19), tmp_path / "scan.h5", tmp_path / "far.h5"
    write_scan(scan, path)
    raw = path.read_bytes()
    flags = ["--gate", "0ns,1ns"] if gate else []
    summary = transform(path, "--out", out, "--back-projection", "0mm", *flags)
    found, expected = read_pattern(out), in_memory(scan, gate=gate, back_projection=True)
    assert found.e_theta == pytest.approx(expected.e_theta, rel=1e-9)
    assert np.array_equal(found.valid, expected.valid)
    assert found.warnings == expected.warnings == tuple(summary["warnings"])
    assert found.provenance["options"]["back_projection_m"] == 0
    assert found.tables["aperture"]["e_x"] == pytest.approx(expected.tables["aperture"]["e_x"])
    rows = np.loadtxt(tmp_path / "far.aperture.csv", delimiter=",", skiprows=1)
    assert rows[:, 4] == pytest.approx(expected.tables["aperture"]["e_x"].real)
    assert path.read_bytes() == raw
    assert len(list(tmp_path.iterdir())) == 3


def test_every_beam_state_unless_one_is_chosen(tmp_path):
    scans = {"left": make_scan(5, shift_m=-0.02), 'r,"x"': make_scan(5, shift_m=0.03)}
    one, path, out = scans["left"], tmp_path / "scan.h5", tmp_path / "far.h5"
    keys = ("geometry", "frequency_hz", "chi_deg", "axes", "distance_m", "antenna")
    keys += ("probe", "name", "simulated", "warnings")
    header = Header(**{key: getattr(one, key) for key in keys}, states=list(scans))
    with creating(path, header) as file:
        file["values"][...] = np.moveaxis([s.values for s in scans.values()], (0, 1), (3, 4))
        file["done"][...] = np.ones(file["done"].shape)
    summary = transform(path, "--out", out, "--basis", "circular")
    assert [r["state"] for r in summary["results"]] == [s for s in scans for _ in range(5)]
    for state, scan in scans.items():
        assert read_pattern(out, state=state).e_phi == pytest.approx(in_memory(scan).e_phi)
    with (tmp_path / "far.polarisation.csv").open(encoding="utf-8") as table:
        assert {row["state"] for row in csv.DictReader(table)} == set(scans)
    transform(path, "--out", out, "--state", "left", "--frequency", "8.5GHz,10GHz")
    assert read_pattern(out).e_phi == pytest.approx(in_memory(one).e_phi[[1, 4]])
    with pytest.raises(InputError, match="--state"):
        transform(path, "--out", tmp_path / "far.csv")
    with pytest.raises(InputError, match="overwrite"):
        transform(tmp_path, "--out", path)


def test_an_incomplete_scan_needs_leave(tmp_path):
    path, out = tmp_path / "scan.h5", tmp_path / "far.h5"
    write_scan(make_scan(2), path)
    with h5py.File(path, "r+") as file:
        file["done"][1, -1] = 0
    with pytest.raises(InputError, match="--allow-incomplete"):
        transform(path, "--out", out)
    assert not out.exists()
    assert "incomplete" in transform(path, "--out", out, "--allow-incomplete")["warnings"][0]
    assert not nfrange.read_scan(path, allow_incomplete=True).values[:, 1, -1].any()


def test_memory_does_not_grow_with_the_frequencies(tmp_path, monkeypatch):
    monkeypatch.setattr(scan_h5, "BLOCK_SAMPLES", 20_000)
    peaks = []
    for count in (8, 8, 80):  # the first loads the modules
        write_scan(make_scan(count, 64), tmp_path / "scan.h5")
        tracemalloc.start()
        with threadpool_limits(1):
            transform(tmp_path / "scan.h5", "--out", tmp_path / "far.h5")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_a_run_keeps_its_tables_and_outlives_its_cluster(tmp_path):
    processing = {"back_projection": "0 mm", "scheduler": " "}
    states = [{"name": "ahead", "theta_deg": 0}, {"name": "aside", "theta_deg": 20}]
    (tmp_path / "hook.py").write_text("def set_state(state): ...", encoding="utf-8")
    job = write_job(
        tmp_path, "spherical", processing=processing, beams={"hook": "hook.py", "states": states}
    )
    summary = nfrange_json("run", job, "--dry-run", "--out", tmp_path / "run")
    assert "processed on this computer" in summary["warnings"][-1]
    assert {result["state"] for result in summary["results"]} == {"ahead", "aside"}
    assert all(result["error_db"] < -50 for result in summary["results"])
    assert (tmp_path / "run" / "pattern.aperture.csv").stat().st_size
    assert read_pattern(tmp_path / "run" / "pattern.h5", state="aside").tables["aperture"]


@pytest.mark.parametrize(
    ("basis", "icomp"), [("circular", "2"), ("ludwig3", "3"), ("ludwig2", "1")]
)
def test_a_cut_file_is_in_the_basis_asked_for(tmp_path, basis, icomp):
    write_scan(make_scan(1), tmp_path / "scan.h5")
    summary = transform(tmp_path / "scan.h5", "--out", out := tmp_path / "a.cut", "--basis", basis)
    assert out.read_text(encoding="utf-8").splitlines()[1].split()[4] == icomp
    assert read_pattern(out).e_phi == pytest.approx(in_memory(make_scan(1)).e_phi)
    assert any("theta-phi components" in w for w in summary["warnings"]) == (basis == "ludwig2")


def test_a_probe_with_no_frequency_is_matched_to_all_of_a_stored_scans(tmp_path):
    write_scan(make_scan(2), tmp_path / "scan.h5")
    nfrange.write_pattern(dipole_pattern(), probe := tmp_path / "probe.cut")
    probe.write_text(probe.read_text(encoding="utf-8").replace("freq", ""), encoding="utf-8")
    summary = transform(tmp_path / "scan.h5", "--out", tmp_path / "far.h5", "--probe", probe)
    assert any("rising order: 8 GHz to 10 GHz" in warning for warning in summary["warnings"])
