"""The budget at the end of a run, and the tests that measure its terms."""

import json
import math
import re
import threading
import time

import numpy as np
import pytest
from typer.testing import CliRunner

from nfrange import Run, read_pattern, read_scan, transform
from nfrange.acquisition.control import Control
from nfrange.acquisition.position import Recovery
from nfrange.analysis.compare import compare_patterns
from nfrange.cli.main import app
from nfrange.errors import InputError, InstrumentError
from nfrange.formats.calibration import read_linearity
from nfrange.runs import budget as uncertainty
from nfrange.runs import start as running
from nfrange.runs.prepare import prepare
from nfrange.runs.start import start_run
from nfrange.runs.status import read_status
from nfrange.storage.folder import Folder
from tests.jobs import Rehearsal, write_job

TRUE_S21 = {"gain": "direct", "calibrated": True}
RIPPLE_DB = 0.5
REFLECTION = math.tanh(RIPPLE_DB / 2 / 8.686)


def nfrange(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout), done.stderr


def measured(job, name="run"):
    return Rehearsal(job, job.parent / name).measure().folder.path


def terms_of(budget):
    return {term["name"]: term for term in budget["results"][0]["terms"]}


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    """A range with multiple reflections and leakage, its reference run, and its test jobs."""
    folder = tmp_path_factory.mktemp("tested")
    simulation = {"multiple_reflections": f"{RIPPLE_DB} dB", "leakage": "-80 dB"}
    job = write_job(folder, "spherical", simulation=simulation, processing=TRUE_S21)
    jobs = nfrange("selfcheck", job, "--write", folder / "tests")[0]["jobs"]
    assert len(jobs) == 6
    return folder, *nfrange("run", jobs[0], "--out", folder / "reference", "--dry-run")


def test_a_run_ends_with_its_uncertainty(tested):
    folder, summary, said = tested
    (result,) = summary["budget"]["results"]
    assert said.strip().endswith(result["headline"])
    assert result["headline"].startswith(f"gain {summary['results'][0]['gain_dbi']:.2f} dBi ± ")
    ranked = [term["gain_db"] for term in result["terms"]]
    assert ranked == sorted(ranked, reverse=True)
    assert summary["budget"]["worst_case"] is None
    again = nfrange("budget", folder / "reference")[0]["results"][0]
    assert again["gain"] == pytest.approx(result["gain"])
    assert nfrange("budget", folder / "reference", "--seed", 1)[0]["results"][0] != again
    with pytest.raises(InputError, match="nearest is 3 GHz"):
        nfrange("budget", folder / "reference", "--frequency", "4 GHz")


def test_the_tests_measure_what_the_simulator_was_given(tested):
    folder, _, _ = tested
    runs = [measured(folder / f"tests/{n}.toml", n) for n in ("repeat", "leakage", "quarter-wave")]
    (ripple,) = nfrange("ripple", folder / "job.toml", "--dry-run")[0]["results"]
    assert ripple["reflection"] == pytest.approx(REFLECTION, rel=0.2)

    write_job(
        folder / "true", range_={"tolerances": {"reflection": REFLECTION, "leakage": "-80 dB"}}
    )
    reference = "budget", folder / "reference"
    true = terms_of(nfrange(*reference, "--range", folder / "true/range.toml")[0])
    found = terms_of(nfrange(*reference, *(x for run in runs for x in ("--with", run)))[0])
    assert {found[name]["source"] for name in ("reflections", "leakage", "random")} == {"measured"}
    assert found["leakage"]["gain_db"] == pytest.approx(true["leakage"]["gain_db"], rel=0.01)
    assert found["random"]["note"] == "from 2 scans alike"
    assert 0.05 < found["reflections"]["gain_db"] / true["reflections"]["gain_db"] < 1.5
    found = terms_of(nfrange(*reference, "--with", folder / "ripple.csv")[0])
    assert found["reflections"]["gain_db"] == pytest.approx(true["reflections"]["gain_db"], rel=0.2)

    steered = {"steer": {"theta": "70 deg"}, "cable": {"gain": "6 dB"}}
    other = measured(write_job(folder / "other", "spherical", simulation=steered))
    with pytest.raises(InputError, match="too unlike"):
        nfrange(*reference, "--with", other)


def test_the_mean_of_two_distances_is_free_of_reflections(tmp_path):
    def pattern(name, distance, ripple_db):
        simulation = {"multiple_reflections": f"{ripple_db} dB"}
        job = write_job(
            tmp_path / name, "spherical", scan={"distance": distance}, simulation=simulation
        )
        nfrange("transform", measured(job), "--out", tmp_path / f"{name}.h5", "--theta", "0:180:10")
        return tmp_path / f"{name}.h5"

    near, far = pattern("near", "400 mm", 0.5), pattern("far", "424.98 mm", 0.44)
    clean, mean = pattern("clean", "400 mm", 0), tmp_path / "mean.h5"
    nfrange("compare", near, far, "--average", mean)
    before, after = (
        nfrange("compare", clean, x)[0]["results"][0]["stray_db"] for x in (near, mean)
    )
    assert before > -50
    assert after < before - 15


def test_the_stray_signal_is_the_difference_over_the_peak(tested):
    one, other = (read_pattern(tested[0] / "reference/pattern.h5") for _ in range(2))
    peak = np.hypot(abs(one.e_theta), abs(one.e_phi)).max()
    other.e_phi[0, 20, 3] += 0.01 * peak
    other.e_theta[...] *= 1j
    other.e_phi[...] *= 1j
    (found,) = compare_patterns(one, other)["results"]
    assert found["stray_db"] == pytest.approx(-40, abs=0.01)
    assert (found["theta_deg"], found["phi_deg"]) == (one.theta_deg[20], one.phi_deg[3])


def test_cropping_and_thinning_show_the_margin_of_a_scan(tmp_path):
    run = measured(write_job(tmp_path, scan={"step": "22 mm", "valid_angle": "50 deg"}))

    def stray_db(*options):
        return nfrange("compare", run, *options)[0]["results"][0]["stray_db"]

    assert stray_db("--crop", 0.9) < stray_db("--crop", 0.5) - 3
    assert stray_db("--thin", 2) < stray_db("--thin", 5) - 10
    for wrong, said in ((["--crop", 2], "fraction"), (["--thin", 20], "fewer"), ([], "either")):
        with pytest.raises(InputError, match=said):
            stray_db(*wrong)


def test_a_linearity_curve_corrects_the_receiver(tmp_path):
    bent = {"nonlinearity": {"amplitude": "0.5 dB", "phase": "3 deg"}, "compression": "-15 dBm"}
    job = write_job(tmp_path, "spherical", simulation=bent)
    nfrange("linearity", job, "--pad", "10 dB", "--dry-run")
    curve, run = tmp_path / "linearity.csv", measured(job)
    clean = transform(read_scan(measured(write_job(tmp_path / "clean", "spherical"))))
    before, after = (
        compare_patterns(clean, transform(read_scan(run), linearity=path))["results"][0]["stray_db"]
        for path in (None, curve)
    )
    assert after < before - 25
    term = terms_of(nfrange("budget", run, "--with", curve)[0])["linearity"]
    error_db = transform(read_scan(run)).results[0]["directivity_dbi"]
    error_db -= clean.results[0]["directivity_dbi"]
    assert term["directivity_db"] == pytest.approx(abs(error_db), rel=0.1)
    for text in ("", "frequency_hz,level_db,error_db,error_deg\n", curve.read_text() + "3e9,-7"):
        curve.write_text(text)
        with pytest.raises(InputError, match="not such a curve"):
            read_linearity(curve)


@pytest.mark.parametrize("noise", [None, "-120 dBm"])
def test_a_terminated_port_does_not_fail_the_run(tmp_path, noise):
    simulation = {"terminated": True, "noise": noise}
    job = write_job(tmp_path, watch={"enabled": False}, simulation=simulation)
    summary = nfrange("run", job, "--out", tmp_path / "run", "--dry-run")[0]
    assert len(summary["results"]) == bool(noise)
    assert read_status(tmp_path / "run")["state"] == "complete"


def test_a_fault_of_ours_in_the_budget_is_no_warning_and_costs_no_data(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(uncertainty, "assess", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            running.start_run(write_job(tmp_path), tmp_path / "run", dry_run=True)
    status = read_status(tmp_path / "run")
    assert (status.state, status.points_done) == ("interrupted", status.points)
    assert status.message.startswith("division by zero. What was measured is kept")
    assert running.resume_run(tmp_path / "run", Recovery()).budget.results


def test_a_wide_band_is_assessed_at_its_ends_and_middle(tmp_path):
    band = {"start": "2 GHz", "stop": "3 GHz", "points": 21}
    budget = nfrange("budget", measured(write_job(tmp_path, scan={"frequencies": band})))[0]
    assert budget["assessed"] == "2 GHz; 2.5 GHz; 3 GHz: 3 of the 21 frequencies"
    assert [r["frequency_hz"] for r in budget["worst_case"]["results"]] == [2e9, 2.5e9, 3e9]


def test_a_real_scan_waits_for_the_operator(tmp_path, monkeypatch):
    began = []
    monkeypatch.setattr(running, "measure", lambda session: began.append(time.monotonic()))
    folder = Folder(tmp_path / "run")

    def scan(max_pause):
        job = prepare(write_job(tmp_path, prompt="Fit the load", watch={"max_pause": max_pause}))
        with folder.locked():
            running.scan(folder, job, False, Control(folder.path), Recovery(), lambda *_: None)

    with pytest.raises(InstrumentError, match="Fit the load"):
        scan("0.1 s")
    assert not began
    operator = threading.Thread(target=scan, args=("20 s",))
    operator.start()
    while operator.is_alive():
        (folder.path / "control").write_text("continue")
        operator.join(0.1)
    assert began


def test_a_gain_that_rests_on_a_probe_model_is_not_given_a_calibration_s_uncertainty(tmp_path):
    job = write_job(tmp_path, "spherical", probe="WR-284", processing=TRUE_S21)
    (result,) = start_run(job, tmp_path / "run", dry_run=True)["budget"]["results"]
    assert "probe gain" in result["headline"]
    assert float(re.search(r"± ([\d.]+) dB", result["headline"])[1]) > 0.45
    run = Run.open(tmp_path / "run")
    gain = run.results[0].uncertainty.gain
    assert gain.lower_db < run.results[0].true_directivity_dbi < gain.upper_db
    terms = run.reprocess(probe_gain="6.5 dBi").results[0].uncertainty.terms
    assert next(term.gain_db for term in terms if term.name == "probe_gain") < 0.06
