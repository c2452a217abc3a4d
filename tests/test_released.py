"""What each release wrote still opens, and what it offered still works."""

import dataclasses
import importlib
import inspect
import json
import re
import shutil

import pytest
import typer

import nfrange
from nfrange import Run
from nfrange.cli.main import app
from tests.jobs import nfrange as command
from tests.jobs import nfrange_json

RELEASES = ["3cd1ea6"]
# Of each demo: directivity, beamwidths, and sidelobe. They differ from those of 3cd1ea6,
# whose waveguide model was wrong and was the simulated probe as well.
DEMOS = {
    "planar": [
        [23.2055, 11.7003, 15.3469, -38.8579],
        [23.6516, 11.1137, 14.5796, -38.7564],
    ],
    "cylindrical": [
        [16.2735, 11.6932, 70.936, -39.2297],
        [16.911, 10.8602, 66.7216, -39.0786],
    ],
    "spherical": [
        [19.561, 16.5035, 21.724, -11.3938],
        [19.9194, 15.7104, 20.7038, -11.1752],
    ],
}


@pytest.fixture(params=RELEASES)
def released(shared, request):
    return shared / "released" / request.param


def copy_of(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / folder.name, copy_function=shutil.copyfile)
    for path in (copy, copy / "inputs"):
        path.chmod(0o755)
    return copy


def assert_holds(old, new, where=""):
    """Every key is still there, with its value."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(value, new[key], f"{where}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for index, (was, now) in enumerate(zip(old, new, strict=True)):
            assert_holds(was, now, f"{where}/{index}")
    elif isinstance(old, float) and where.split("/")[-1].startswith(("cross", "axial", "front")):
        assert new == pytest.approx(old, abs=1e-3) or min(abs(old), abs(new)) > 120, (
            where
        )  # round-off
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-6, abs=2e-3), where
    else:
        assert new == old, where


def assert_has_keys(old, new, where=""):
    """Every key is still there. The first entry of a list stands for all."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_has_keys(value, new[key], f"{where}/{key}")
    elif isinstance(old, list) and old and new:
        assert_has_keys(old[0], new[0], f"{where}/0")


def test_every_release_is_tested(shared):
    assert sorted(path.name for path in (shared / "released").iterdir() if path.is_dir()) == sorted(
        RELEASES
    )


@pytest.mark.parametrize("name", ["sphere", "states"])
def test_a_finished_run_opens_reports_and_reprocesses(released, tmp_path, name):
    folder = copy_of(released / name, tmp_path)
    stored = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    run = Run.open(folder)
    assert (run.status.state, run.status.message) == ("complete", None)
    assert_holds(stored, run.summary)
    for result in run.results:
        assert nfrange.read_scan(run, state=result.state).values.any()
        pattern = nfrange.read_pattern(run, state=result.state)
        cut = pattern.cut(phi_deg=result.peak_phi_deg, frequency_hz=result.frequency_hz)
        assert cut.co_db.max() == pytest.approx(result.directivity_dbi, abs=0.01)
    command("report", folder)
    assert f"{run.results[-1].directivity_dbi:.2f}" in (folder / "report.html").read_text("utf-8")
    assert_has_keys(stored["budget"], nfrange_json("budget", folder, "--save"))
    assert run.status.message is None
    again = nfrange_json("reprocess", folder)
    assert_has_keys(stored, again)
    # The intervals were too narrow, and so the verdicts that rest on them may change.
    assert_holds({k: v for k, v in stored.items() if k not in ("budget", "limits")}, again)
    for was, now in zip(stored["budget"]["results"], again["budget"]["results"], strict=False):
        if (was.get("state"), was["frequency_hz"]) == (now.get("state"), now["frequency_hz"]):
            assert_holds(was["directivity"]["value_db"], now["directivity"]["value_db"])


def test_a_released_run_notices_a_replaced_pattern(released, tmp_path):
    folder = copy_of(released / "sphere", tmp_path)
    command(
        "transform",
        folder,
        "--out",
        folder / "pattern.h5",
        "--theta",
        "0:180:10",
        "--phi",
        "0:350:10",
    )
    assert "nfrange reprocess" in command("status", folder).stderr


def test_a_stopped_run_resumes_and_finishes(released, tmp_path):
    run = Run.open(copy_of(released / "stopped", tmp_path))
    assert run.status.state == "interrupted"
    (result,) = run.resume().results
    assert result.directivity_dbi == pytest.approx(result.true_directivity_dbi, abs=0.1)
    assert run.reprocess().results == (result,)


def test_every_name_of_the_surface_works(released):
    commands = typer.main.get_command(app).commands
    for line in (released / "surface.txt").read_text(encoding="utf-8").splitlines():
        if line.startswith("nfrange "):
            _, name, *flags = line.split()
            known = {"--help", *(flag for param in commands[name].params for flag in param.opts)}
            assert known >= set(flags), line
            continue
        dotted, _, argument = line.rstrip(")").partition("(")
        module, names = re.fullmatch(
            r"(nfrange(?:\.instruments|\.conformance)?)\.(.*)", dotted
        ).groups()
        owner = thing = importlib.import_module(module)
        for name in names.split("."):
            owner, thing = thing, getattr(thing, name, None)
        declared = {
            key for kind in getattr(owner, "__mro__", ()) for key in inspect.get_annotations(kind)
        }
        assert hasattr(owner, name) or name in declared, line
        assert not argument or argument in inspect.signature(thing).parameters, line


def test_a_released_program_gets_the_kinds_of_value_that_it_did(released):
    scan = nfrange.read_scan(released / "sphere/scan.h5")
    pattern = nfrange.transform(dataclasses.replace(scan, warnings=("Mine.",)), figures="all")
    assert pattern.warnings == ("Mine.",)
    result = pattern.results[0]
    assert json.loads(json.dumps(pattern.results))[0] == dict(result) == result
    assert (
        result["highest_sidelobe"]["xz"]["level_db"]
        == result.get("highest_sidelobe")["xz"].level_db
    )
    own = dataclasses.replace(pattern, results=({"mine": 1}, {"mine": 2}), warnings=("Other.",))
    assert (own.results[1]["mine"], own.warnings) == (2, ("Other.",))


@pytest.mark.parametrize("geometry", DEMOS)
def test_the_demos_figures_are_unchanged(tmp_path, geometry):
    # The release corrected a sphere for the μ = ±1 part of its probe alone.
    job = nfrange.Job.example(geometry).with_settings({"processing.solver": "fft"})
    results = nfrange.run(job, tmp_path / "demo", dry_run=True).results
    found = [
        [
            r.directivity_dbi,
            *r.beamwidth_deg.values(),
            r.worst_sidelobe.level_db,
        ]
        for r in results
    ]
    assert_holds(DEMOS[geometry], found)
