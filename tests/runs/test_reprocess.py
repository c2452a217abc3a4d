"""A run's pattern, budget, verdict and report are made together, and never disagree."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest

import nfrange
from nfrange import InputError, Run
from nfrange.storage.folder import Folder
from tests.jobs import nfrange as command
from tests.jobs import nfrange_json, write_job

CABLE_DB = -6.0
pytestmark = pytest.mark.xdist_group("reprocess")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A lossless antenna on lossy cables, and a through that was recorded afterwards."""
    folder = tmp_path_factory.mktemp("reprocess")
    job = write_job(
        folder,
        "spherical",
        processing={
            "gain": "direct",
            "calibrated": True,
            "theta": "0:180:10",
            "phi": "0:350:10",
            "modes": True,
        },
        limits={"min_gain": "4 dBi"},
        simulation={"cable": {"gain": f"{CABLE_DB} dB"}},
    )
    nfrange.run(job, folder / "run", dry_run=True)
    nfrange.through(job, folder / "through.s2p", "30 dB", dry_run=True)
    return folder


@pytest.fixture
def run(original, tmp_path, monkeypatch):
    shutil.copy(original / "through.s2p", tmp_path)
    monkeypatch.chdir(tmp_path)
    return Run.open(shutil.copytree(original / "run", tmp_path / "run"))


def contents(run):
    files = (path for path in run.path.rglob("*") if path.is_file())
    return {
        path: path.read_bytes() for path in files if path.name not in ("run.log", "status.json")
    }


def gains_in_files(folder):
    """As each result file that is there has it, read without nfrange."""
    found = {}
    if (folder / "pattern.h5").exists():
        with h5py.File(folder / "pattern.h5") as file:
            found["pattern"] = f"{file['gain_dbi'][0]:.2f}"
    if (folder / "summary.json").exists():
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        found["summary"] = f"{summary['results'][0]['gain_dbi']:.2f}"
        found["budget"] = f"{summary['budget']['results'][0]['gain']['value_db']:.2f}"
        found["verdict"] = f"{summary['limits']['checks'][0]['value']:.2f}"
    if (folder / "report.html").exists():
        page = (folder / "report.html").read_text(encoding="utf-8")
        found["report"] = (
            page.partition('<dd class="value">')[2].partition(" ")[0].replace("−", "-")
        )
    return found


def test_a_through_that_was_measured_afterwards_gives_the_true_gain_everywhere(run, tmp_path):
    true_dbi, scan = run.results[0].true_directivity_dbi, (run.path / "scan.h5").read_bytes()
    assert run.results[0].gain_dbi == pytest.approx(true_dbi + CABLE_DB, abs=0.01)
    assert run.limits.verdict == "fail"
    printed = nfrange_json("reprocess", "run", "--through", "through.s2p")
    assert printed == run.summary
    assert run.results[0].gain_dbi == pytest.approx(true_dbi, abs=0.01)
    assert run.limits.verdict == "pass"
    assert list(gains_in_files(run.path).values()) == [f"{run.results[0].gain_dbi:.2f}"] * 5
    assert (run.path / "scan.h5").read_bytes() == scan

    # The run keeps the through, wherever it goes.
    (tmp_path / "through.s2p").unlink()
    moved = Run.open(run.path.rename(tmp_path / "moved"))
    assert moved.assess().results[0].gain.value_db == pytest.approx(true_dbi, abs=0.01)
    assert moved.job.to_dict()["processing"]["through"] == "through.s2p"


def test_a_standard_replaces_the_through_and_options_can_be_removed(run, original):
    run.reprocess(through="through.s2p")
    run.reprocess(gain="comparison", standard=original / "run", standard_gain="7 dBi")
    assert run.results[0].gain_dbi == pytest.approx(7)
    assert "through" not in run.summary.options
    assert (run.path / "pattern.modes.csv").exists()
    (run.path / "pattern.mine.csv").write_text("mine", encoding="utf-8")
    command("reprocess", run.path, "--without", "gain", "--without", "modes", "--without", "limits")
    assert (run.results[0].gain_dbi, run.limits, run.pattern.absolute) == (None, None, False)
    assert [path.name for path in run.path.glob("*.csv")] == ["pattern.mine.csv"]


def test_another_job_gives_its_probe_processing_and_limits(run, tmp_path):
    (tmp_path / "spec").mkdir()
    shutil.move("through.s2p", "spec/late.s2p")
    text = 'probe = "huygens"\n[processing]\ngain = "direct"\nthrough = "late.s2p"\n'
    (tmp_path / "spec/job.toml").write_text(f'{text}[limits]\nmax_gain = "50 dBi"\n', "utf-8")
    command("reprocess", run.path, "--job", "spec/job.toml", "--figures", "peak")
    assert (run.summary.probe, [check.key for check in run.limits.checks]) == (
        "huygens",
        ["max_gain"],
    )
    assert run.summary.options.keys() == {"gain", "through", "figures"}
    assert (run.path / "inputs/late.s2p").exists()
    assert "max_gain = &#34;50 dBi" in (run.path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"through": "absent.s2p"}, "there is no file"),
        ({"trough": "through.s2p"}, "Did you mean through"),
        ({"trough": None}, "not a key"),
        ({"gate": ["0 ns", "2 ns"]}, "gate"),
        ({"probe": "WR-91"}, "built-in probe"),
        ({"tilt": 45}, "has no unit"),
        ({"tilt": 1j}, "cannot stand in a job"),
        ({"limits": {"min_gain": "3 dB"}}, "limits.min_gain"),
        ({"through": "through.s2p", "back_projection": "90 m"}, "back_projection would span"),
    ],
)
def test_a_refusal_leaves_the_run_as_it_was(run, options, cause):
    before = contents(run)
    with pytest.raises(InputError, match=cause):
        run.reprocess(**options)
    assert contents(run) == before
    assert (run.status.state, run.status.message) == ("complete", None)


_KILLED = """
import os, shutil, sys
import nfrange
from nfrange.runs import results

folder, last = sys.argv[1], int(sys.argv[2])
steps = iter(range(10**6))

def counted(call):
    def step(path, *arguments, **options):
        if "run" in os.fspath(path) and next(steps) == last:
            os._exit(9)
        return call(path, *arguments, **options)
    return step

def copy_finished_results(run, new, *_):
    shutil.copytree("finished", new.path, dirs_exist_ok=True)
    return nfrange.Run.open("done").summary

from nfrange.runs import start
start.make_results = copy_finished_results
for name in ("rename", "replace", "unlink", "rmdir"):
    setattr(os, name, counted(getattr(os, name)))
nfrange.Run.open(folder).reprocess(through="through.s2p")
"""


def test_a_kill_at_any_step_leaves_the_old_results_or_the_new(run, tmp_path):
    """The process dies at each change of the folder in turn. The results themselves are copied."""
    old = gains_in_files(run.path)["pattern"]
    done = Run.open(shutil.copytree(run.path, tmp_path / "done")).reprocess(through="through.s2p")
    new = gains_in_files(done.path)["pattern"]
    own = shutil.ignore_patterns(
        "scan.h5", "run.*", "status.json", "controllers.json", "range.toml"
    )
    shutil.copytree(done.path, "finished", ignore=own)
    shutil.copy("through.s2p", run.path / "inputs")
    outcomes = []
    for step in range(100):
        folder = shutil.copytree(run.path, tmp_path / f"run{step}")
        ended = subprocess.run([sys.executable, "-c", _KILLED, folder.name, str(step)], timeout=120)
        assert len(set(gains_in_files(folder).values())) <= 1
        reopened = Run.open(folder)
        assert (reopened.status.state, reopened.status.message) == ("complete", None)
        (gain,) = set((found := gains_in_files(folder)).values())
        assert len(found) == 5
        assert ("through" in reopened.job.to_dict()["processing"]) == (gain == new)
        outcomes.append(gain)
        if ended.returncode != 9:
            break
    assert ended.returncode == 0
    assert outcomes == sorted(outcomes, key=[old, new].index)
    assert outcomes.count(old) >= 1
    assert outcomes.count(new) >= 10


def test_a_limit_is_added_beside_the_others(run):
    run.reprocess(limits={"min_directivity": "1 dBi"})
    assert [(check.key, check.verdict) for check in run.limits.checks] == [
        ("min_gain", "fail"),
        ("min_directivity", "pass"),
    ]


def test_a_deleted_pattern_and_a_folder_that_cannot_be_written_are_named(run):
    (run.path / "pattern.h5").unlink()
    with pytest.raises(InputError, match="The scan is kept: nfrange reprocess"):
        _ = run.pattern
    with pytest.raises(InputError, match="cannot be written"):
        Run.from_scan(run.scan, run.path / "scan.h5" / "inside")


def test_what_a_kill_left_half_made_is_cleared(run):
    (run.path / ".unfinished").mkdir()
    (run.path / ".unfinished/summary.json").write_text("{", encoding="utf-8")
    assert run.status.state == "complete"
    run.reprocess()
    assert not list(run.path.glob(".*"))


def replace_by_transform(run):
    said = command("transform", run.path, "--out", run.path / "pattern.h5", "--theta", "0:90:45")
    assert f"nfrange reprocess {run.path}" in said.stderr


def replace_by_scaled_field(run):
    pattern = run.pattern
    (notice,) = nfrange.write_pattern(
        replace(pattern, e_phi=2 * pattern.e_phi), run.path / "pattern.h5"
    )
    assert notice.code == "pattern_replaced"


def replace_by_another_runs(run):
    other = Run.open(shutil.copytree(run.path, "other")).reprocess(through="through.s2p")
    shutil.copy(other.path / "pattern.h5", run.path)


@pytest.mark.parametrize(
    "spoil", [replace_by_transform, replace_by_scaled_field, replace_by_another_runs]
)
def test_a_replaced_pattern_is_noticed_and_mended(run, spoil):
    gain = gains_in_files(run.path)["report"]
    spoil(run)
    remedy = f"nfrange reprocess {run.path}"
    for notices in (
        run.notices,
        run.pattern.notices,
        run.assess(trials=2).notices,
        nfrange.write_report(run).notices,
        run.resume().notices,
    ):
        assert [remedy in notice for notice in notices if notice.code == "pattern_replaced"] == [
            True
        ]
    assert remedy in run.status.message
    page = (run.path / "report.html").read_text(encoding="utf-8")
    assert "nfrange reprocess" in page
    assert f"{gain} dBi" in page.replace("−", "-")
    run.assess(trials=2, save=True)
    assert remedy in run.status.message
    run.reprocess()
    assert (run.status.message, run.notices) == (None, ())
    assert set(gains_in_files(run.path).values()) == {gain}


def test_a_budget_is_never_stored_beside_the_results_of_other_options(run):
    shutil.copy("through.s2p", run.path / "inputs")
    job = run.path / "inputs/job.toml"
    text = job.read_text(encoding="utf-8")
    job.write_text(text.replace("[processing]", '[processing]\nthrough = "through.s2p"'), "utf-8")
    assert "results_outdated" in [notice.code for notice in run.assess(trials=2).notices]
    run.assess(trials=2, save=True)
    assert len(set(gains_in_files(run.path).values())) == 1
    assert run.limits.verdict == "pass"


def test_measured_terms_survive_or_their_loss_is_said(run, tmp_path):
    rows = "".join(f"3e9,{-level},{level / 20},0\n" for level in range(0, 85, 5))
    (tmp_path / "curve.csv").write_text(
        f"frequency_hz,level_db,error_db,error_deg\n{rows}", "utf-8"
    )

    def source():
        return {term.name: term.source for term in run.budget.results[0].terms}["linearity"]

    run.assess(tests=["curve.csv"], trials=3, seed=5, save=True)
    run.reprocess(through="through.s2p")
    assert (source(), run.budget.trials, run.budget.seed, run.notices) == ("measured", 3, 5, ())
    (tmp_path / "curve.csv").unlink()
    (notice,) = run.reprocess().notices
    assert (source(), notice.code) == ("example", "tests_lost")
    assert "receiver linearity" in notice


def test_a_run_that_is_in_use_or_unfinished_is_not_reprocessed(run, tmp_path):
    with Folder(run.path).locked(), pytest.raises(InputError, match="another process"):
        run.reprocess()
    job = write_job(tmp_path / "b", simulation={"faults": [{"name": "stall", "at": "60 s"}]})
    with pytest.raises(nfrange.InstrumentError):
        nfrange.run(job, "stopped", dry_run=True)
    with pytest.raises(InputError, match="nfrange resume"):
        Run.open("stopped").reprocess()


def test_a_scan_that_its_options_refuse_is_kept_and_reprocessed(tmp_path):
    job = write_job(tmp_path, processing={"mode_filter": "900 mm"})
    with pytest.raises(InputError, match=r"beyond the edge.*nfrange reprocess"):
        nfrange.run(job, tmp_path / "run", dry_run=True)
    assert Run.open(tmp_path / "run").reprocess(mode_filter=None).status.state == "complete"


def test_an_imported_scan_becomes_a_run(tmp_path):
    """A short dipole has a directivity of 1.5."""
    theta, phi = np.arange(0, 181, 10), np.arange(0, 360, 10)
    rows = (
        f"1e9,{t},{p},{chi},{np.sin(np.radians(t)) * (chi == 0):.12f},0\n"
        for t in theta
        for p in phi
        for chi in (0, 90)
    )
    table = tmp_path / "lab.csv"
    table.write_text("frequency_hz,theta_deg,phi_deg,chi_deg,re,im\n" + "".join(rows), "utf-8")
    write_job(tmp_path, "spherical", limits={"min_directivity": "1.5 dBi"})
    facts = (
        "--geometry",
        "spherical",
        "--distance",
        "3m",
        "--aut-radius",
        "50mm",
        "--out",
        tmp_path / "run",
    )
    assert "gate" in command("import", table, *facts, "--gate", "0ns,1ns", status=2).stderr
    command(
        "import", table, *facts, "--range", tmp_path / "range.toml", "--job", tmp_path / "job.toml"
    )
    run = Run.open(tmp_path / "run")
    (result,) = run.results
    assert result.directivity_dbi == pytest.approx(10 * np.log10(1.5), abs=1e-6)
    assert (run.status.state, run.limits.verdict, run.summary.simulated) == (
        "complete",
        "pass",
        False,
    )
    assert {term.name: term.source for term in result.uncertainty.terms}["room"] == "example"
    assert run.reprocess(basis="theta-phi").budget == run.assess()
    (run.path / "summary.json").unlink()
    assert run.resume().limits.verdict == "pass"
    with pytest.raises(InputError, match="never overwritten"):
        Run.from_scan(run.scan, run.path)
    with pytest.raises(InputError, match="imported scan"):
        _ = run.job
