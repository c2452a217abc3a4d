"""Horns against openEMS, the three-antenna method against NEC-2, and a probe's calibration."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nfrange
from nfrange import InputError
from nfrange.formats.calibration import write_pair
from nfrange_simulators.chamber.grid import simulate_scan
from nfrange_simulators.chamber.waveguide import SimulatedWaveguide
from tests import jobs
from tests.how_to import followed, without_plots
from tests.transforms.sources import FREQUENCY_HZ, PROBES, array, error_db, measure, point

HORN = {"waveguide": "WR-90", "aperture": ["109.25 mm", "79 mm"], "length": "232.5 mm"}


@pytest.fixture(scope="module", autouse=True)
def quick_reports():
    with without_plots():
        yield


def test_the_horn_formula_against_openems():
    rows = np.loadtxt(Path(__file__).parents[1] / "full_wave/horns.csv", delimiter=",", skiprows=1)
    errors_db = {}
    for own in rows.reshape(4, 15, -1):
        width, height, length = (f"{size} mm" for size in own[0, 1:4])
        found = nfrange.horn_gain("WR-90", [width, height], length, own[:, 4])
        errors_db[width] = own[:, 5] - found["gain_dbi"]
    assert np.abs([errors_db["67.5 mm"], errors_db["109.25 mm"]]).max() < 0.3
    assert np.mean(np.abs([*errors_db.values()]) < found["uncertainty_db"]) >= 0.95


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"frequency_hz": 14e9}, "outside the band"),
        ({"length": "50 mm"}, "too short"),
        ({"aperture": ["30 mm", "20 mm"]}, "less than 13.5 dBi"),
        ({"aperture": ["20 mm", "79 mm"]}, "no larger than WR-90"),
        ({"waveguide": "dipole"}, "not a size of waveguide"),
    ],
)
def test_a_horn_that_the_formula_does_not_fit_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        nfrange.horn_gain(**HORN | changes)


def test_a_horn_by_its_dimensions_is_a_standard_with_an_uncertainty(tmp_path):
    job = nfrange.Job.example("spherical").with_settings(
        {"probe": "dipole", "antenna.radius": "15 mm", "scan.frequencies": ["10 GHz"]}
    )
    scan = simulate_scan(
        job._setup.job, "dipole", np.arange(0, 181, 12.0), np.arange(0, 360, 12.0)
    )[0]
    nfrange.write_scan(scan, tmp_path / "horn.h5")
    scan.values[...] /= 10
    how = {"gain": "comparison", "standard": tmp_path / "horn.h5", "active": True}
    (result,) = nfrange.Run.from_scan(scan, tmp_path / "run", standard_horn=HORN, **how).results
    assert result.gain_dbi == pytest.approx(19.693 - 20, abs=0.2)
    assert result.uncertainty.gain.expanded_db == pytest.approx(0.5, abs=0.03)


def compared(folder, standard=None, certificate="Freq (MHz),Gain (dB)\n1,4.77\n20000,4.77\n"):
    """A Huygens source against itself. `standard` changes what that scan says of itself."""
    theta, phi = np.arange(0, 181, 15.0), np.arange(0, 360, 15.0)
    scan = measure("spherical", PROBES["huygens"], PROBES["dipole"], theta, phi, 6)
    scan = replace(scan, probe="dipole", simulated=False)
    nfrange.write_scan(replace(scan, **standard or {}), folder / "standard.h5")
    (folder / "gain.csv").write_text(certificate, encoding="utf-8")
    how = {"standard": folder / "standard.h5", "standard_gain": folder / "gain.csv"}
    job = nfrange.Run.from_scan(scan, folder / "run", gain="comparison", **how)
    return job.results[0]


def test_a_certificate_s_own_uncertainty_counts(tmp_path):
    table = "Freq (MHz),Gain (dB),Uncertainty (dB)\n1,4.77,0.8\n20000,4.77,0.8\n"
    result = compared(tmp_path, certificate=table)
    assert result.gain_dbi == pytest.approx(4.77, abs=0.001)
    assert result.uncertainty.gain.expanded_db == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize("standard", [{"probe": "huygens"}, {"simulated": True}])
def test_a_standard_that_was_scanned_otherwise_is_not_relied_on(tmp_path, standard):
    result = compared(tmp_path, standard)
    assert "standard_unreliable" in {notice.code for notice in result.notices}
    assert "standard's scan is not reliable" in result.uncertainty.gain.withheld


def yagi(lengths, places, turns_deg=None):
    """Wires across z, as their two ends. The second is fed."""
    turns = np.radians(turns_deg or [0] * len(places))
    return [
        [(side * size / 2 * np.cos(turn), side * size / 2 * np.sin(turn), z) for side in (-1, 1)]
        for size, z, turn in zip(lengths, places, turns, strict=True)
    ]


def loop(side, z):
    corners = [(x * side / 2, y * side / 2, z) for x, y in ((-1, 1), (-1, -1), (1, -1), (1, 1))]
    return [[corners[i], corners[(i + 1) % 4]] for i in range(4)]


WIRES = {
    "yagi": yagi([0.5, 0.47, *[0.43] * 5], [-1.45, -1.25, -1, -0.75, -0.5, -0.25, 0]),
    "quad": loop(0.26, 0) + loop(0.275, -0.18),
    "twisted": yagi([0.5, 0.47, 0.45, 0.44], [-0.55, -0.35, -0.18, 0], [0, 10, 40, 70]),
}


def nec(folder, wires, fed, pattern=False):
    """The current at the middle of each wire for 1 V on wire `fed`, and the field along +z."""
    cards = [
        f"GW {n} 9 {' '.join(f'{x:.6f}' for x in np.ravel(ends))} 0.001"
        for n, ends in enumerate(wires, 1)
    ]
    cards += ["GE 0", "FR 0 1 0 0 299.8 0", f"EX 0 {fed} 5 0 1 0"]
    cards += ["RP 0 1 1 1000 0 0 0 0" if pattern else "XQ", "EN"]
    (folder / "in.nec").write_text("\n".join(["CE", *cards, ""]), encoding="utf-8")
    subprocess.run(["nec2c", "-iin.nec", "-oout.txt"], cwd=folder, check=True, timeout=60)
    text = (folder / "out.txt").read_text(encoding="utf-8")
    rows = [line.split() for line in text.partition("CURRENTS AND LOCATION")[2].splitlines()]
    rows = [row for row in rows if len(row) == 10 and row[0].isdigit()]
    currents = [complex(float(row[6]), float(row[7])) for row in rows[4::9]]
    return currents, re.search(r"^ +0\.00 +0\.00 .*", text.partition("RADIATION PATTERNS")[2], re.M)


def test_three_unlike_antennas_that_nec_solves_in_pairs(tmp_path, require):
    require(shutil.which("nec2c"), "needs nec2c (Debian: nec2c)")
    distance_m, files = 1 / np.linspace(1 / 3, 1 / 12, 10), []
    for first, second in (("yagi", "quad"), ("yagi", "twisted"), ("quad", "twisted")):
        values = np.zeros((len(distance_m), 2, 1), complex)
        for at, chi in np.ndindex(values.shape[:2]):
            x_p = np.eye(3)[chi]
            axes = np.array([x_p, np.cross([0, 0, -1], x_p), [0, 0, -1]])
            wires = [*WIRES[first], *(np.array(WIRES[second]) @ axes + [0, 0, distance_m[at]])]
            ports = [1, len(WIRES[first]) + 1]
            y = 50 * np.array([np.take(nec(tmp_path, wires, port + 1)[0], ports) for port in ports])
            values[at, chi] = ((np.eye(2) - y) @ np.linalg.inv(np.eye(2) + y))[0, 1]
        files.append(tmp_path / f"{first}-{second}.csv")
        write_pair(files[-1], np.array([FREQUENCY_HZ]), distance_m, values, simulated=True)
    found = nfrange.three_antenna(*files, calibrated=True, names=list(WIRES))
    for one in found.results:
        currents, row = nec(tmp_path, WIRES[one.name], 2, pattern=True)
        *_, gain_dbi, ratio, tilt_deg, sense = row[0].split()[:8]
        reflection = (1 - 50 * currents[1]) / (1 + 50 * currents[1])
        true_dbi = float(gain_dbi) + 10 * np.log10(1 - abs(reflection) ** 2)
        assert one.gain_dbi == pytest.approx(true_dbi, abs=0.15)
        assert 10 ** (-one.axial_ratio_db / 20) == pytest.approx(float(ratio), abs=0.01)
        assert one.tilt_deg == pytest.approx(float(tilt_deg), abs=0.5)
        assert float(ratio) < 0.01 or one.sense == sense.lower()
    assert max(map(abs, found.distance_correction_db)) > 0.3


def pairs_of(folder, antennas, distance_m):
    files = []
    for first, second in ((0, 1), (0, 2), (1, 2)):
        scans = (
            measure("planar", antennas[first], antennas[second], [0, 1], [0, 1], d)
            for d in distance_m
        )
        values = np.array([scan.values[0, :, 0, :1] for scan in scans])
        files.append(folder / f"{first}{second}.csv")
        write_pair(files[-1], np.array([FREQUENCY_HZ]), np.array(distance_m), values, False)
    return files


def test_a_circular_antenna_gets_its_own_gain_and_hides_the_others(tmp_path):
    antennas = [array(2, polarisation=(1, -1j)), PROBES["huygens"], PROBES["dipole"]]
    files = pairs_of(tmp_path, antennas, np.arange(4.0, 14))
    found = nfrange.three_antenna(*files, calibrated=True, out=tmp_path / "gains")
    circular, *others = found.results
    assert circular.gain_dbi == pytest.approx(
        10 * np.log10(np.sum(np.abs(antennas[0].far(0, 0)) ** 2)), abs=0.01
    )
    assert circular.sense == "right"
    assert [one.gain_dbi for one in others] == [None, None]
    assert [path.name for path in (tmp_path / "gains").iterdir()] == ["a.csv"]


def test_one_distance_gives_no_uncertainty_and_bad_records_are_refused(tmp_path):
    files = pairs_of(tmp_path, [point((1, 0.3j, 0)), PROBES["huygens"], PROBES["dipole"]], [50.0])
    found = nfrange.three_antenna(*files, calibrated=True)
    assert [one.gain_dbi for one in found.results] == pytest.approx([1.76, 4.77, 1.76], abs=0.01)
    assert (found.results[0].sense, found.results[0].uncertainty_db) == ("left", None)
    assert "not_extrapolated" in {notice.code for notice in found.notices}
    with pytest.raises(InputError, match="--through"):
        nfrange.three_antenna(*files)
    with pytest.raises(InputError, match="given twice"):
        nfrange.three_antenna(*files[:2], files[0], calibrated=True)
    files[2].write_text(files[2].read_text().replace(",90,", ",45,"))
    with pytest.raises(InputError, match="0 and 90 deg"):
        nfrange.three_antenna(*files, calibrated=True)


def test_the_page_of_standards(tmp_path, monkeypatch, command):
    # In this process, so that the queue's reports are without plots too.
    monkeypatch.setattr(
        "nfrange.runs.queue._Worker.submit", lambda _, run: nfrange.resume(run.path)
    )
    names = followed("standards.md", tmp_path, monkeypatch)
    compared, (horn, huygens, probe) = names["compared"], names["three"].results
    true_horn = nfrange.Run.open("runs/night/01-horn").results[0].true_directivity_dbi
    assert compared.gain_dbi == pytest.approx(compared.true_directivity_dbi, abs=0.05)
    assert 0.3 < compared.uncertainty.gain.expanded_db < 0.6
    true_probe = SimulatedWaveguide("WR-90").pattern([10e9])
    true_dbi = [true_horn, 10 * np.log10(3), 20 * np.log10(abs(true_probe.e_theta[0, 0, 0]))]
    assert [one.gain_dbi for one in (horn, huygens, probe)] == pytest.approx(true_dbi, abs=0.02)
    assert 0.03 < probe.uncertainty_db < 0.15

    # The calibrated probe corrects a scan that the simulated waveguide makes.
    job = nfrange.Job.example("cylindrical").with_settings(
        {"antenna": {"radius": "70 mm", "cylinder_radius": "20 mm"}, "scan.distance": "100 mm"}
        | {"scan.frequencies": ["10 GHz"], "simulation": {"antenna": "column"}}
    )
    axes = np.arange(-30, 31) * 0.014, np.arange(0, 360, 10.0)
    scan, chamber = simulate_scan(job._setup.job, "WR-90", *axes)
    theta, phi = np.arange(45, 136, 3.0), np.arange(0, 360, 10.0)
    true = chamber.true_far_field(10e9, theta[:, None], phi)
    errors_db = {}
    for name in ("wr90-17.h5", "WR-90"):
        found = nfrange.transform(scan, name, theta, phi, gain="direct", calibrated=True)
        fields = np.array([found.e_theta[0], found.e_phi[0]])
        errors_db[name] = error_db(fields * np.exp(1j * np.angle(np.vdot(fields, true))), true)
    assert errors_db["wr90-17.h5"] < -50 < errors_db["WR-90"]
    run = nfrange.Run.from_scan(
        scan, "runs/later", probe="wr90-17.h5", gain="direct", calibrated=True
    )
    terms = {term.name: term.gain_db for term in run.results[0].uncertainty.terms}
    assert terms["probe_gain"] == pytest.approx(probe.uncertainty_db / 2, rel=0.05)
    assert terms["probe_pattern"] is not None

    pairs = "ab.csv", "ac.csv", "bc.csv", "--through", "through.s2p"
    assert command("three-antenna", *pairs)["results"][2]["gain_dbi"] == probe.gain_dbi
    flags = "--out", "given.h5", "--gain", "6", "--uncertainty", "0.2"
    (given,) = command("probe", "runs/probe", *flags)["results"]
    assert (given["gain_dbi"], given["uncertainty_db"]) == pytest.approx((6, 0.2))
    flags = "--out", "more.csv", "--farthest", "1m", "--count", "5", "--dry-run"
    assert command("pair", "horn/job.toml", *flags)["distance_m"][-1] == 1
    with pytest.raises(InputError, match="its pattern is relative"):
        nfrange.calibrate_probe("runs/probe", "other.h5")
    with pytest.raises(InputError, match="--uncertainty"):
        nfrange.calibrate_probe("runs/probe", "other.h5", gain="6 dBi")
    with pytest.raises(InputError, match="never overwritten"):
        nfrange.calibrate_probe("runs/probe", "wr90-17.h5", gain="gains/probe.csv")


def test_a_queues_standard_is_checked_before_anything_moves(tmp_path):
    horn = jobs.write_job(tmp_path / "horn", "spherical")
    how = {"gain": "comparison", "standard_gain": "8 dBi", "standard": "../night/01-horn"}
    later = jobs.write_job(tmp_path / "later", "spherical", processing=how, probe="huygens")
    with pytest.raises(InputError, match="Use one probe"):
        nfrange.queue([horn, later], tmp_path / "night", dry_run=True)
    how["standard"] = "../horn/job.toml"
    later = jobs.write_job(tmp_path / "later", "spherical", processing=how)
    assert nfrange.plan(later).points
    with pytest.raises(InputError, match="not an earlier job"):
        nfrange.queue([later, horn], tmp_path / "night", dry_run=True)
    with pytest.raises(InputError, match="is a job, and not a scan"):
        nfrange.run(later, tmp_path / "night", dry_run=True)
    assert not (tmp_path / "night").exists()


def test_a_pair_keeps_what_was_read_when_it_is_stopped(tmp_path, monkeypatch):
    from nfrange.runs.connection import Connection

    job, read, calls = jobs.write_job(tmp_path, "spherical"), Connection.read, []

    def stopped(rig):
        calls.append(rig)
        if len(calls) > 18:
            raise KeyboardInterrupt
        return read(rig)

    with pytest.raises(InputError, match="Give 600 mm or more"):
        nfrange.pair(job, tmp_path / "ab.csv", "450 mm", dry_run=True)
    monkeypatch.setattr(Connection, "read", stopped)
    with pytest.raises(KeyboardInterrupt):
        nfrange.pair(job, tmp_path / "ab.csv", "1 m", dry_run=True)
    assert "closed" in repr(calls[-1])
    assert len((tmp_path / "ab.csv").read_text().splitlines()) == 2 + 2 * 2
