"""The Python interface, as a script or a notebook uses it."""

import inspect
import json
import logging
import os
import pickle
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nfrange
from nfrange import InputError, InstrumentError, Job, Queue, Run
from nfrange.runs.connection import Connection
from nfrange.runs.prepare import Prepared
from tests.jobs import nfrange_json, served, write_job

NAME = "<b>horn"


@pytest.fixture
def job(tmp_path):
    return Job.load(write_job(tmp_path, antenna={"name": NAME}, processing={"figures": "peak"}))


@pytest.fixture
def benches(monkeypatch):
    """The simulated ranges of the test's dry runs, as they are made."""
    made, simulate = [], Prepared.simulate
    monkeypatch.setattr(Prepared, "simulate", lambda *a: made.append(simulate(*a)) or made[-1])
    return made


def is_safe(bench):
    return not bench.devices["receiver"].rf_on and not any(a.moving for a in bench.axes.values())


def test_a_job_is_varied_by_copy_and_needs_no_file(job, tmp_path, monkeypatch):
    farther = job.with_settings({"scan.distance": "400 mm", "range.receiver.averages": np.int64(4)})
    near, far = nfrange.plan(job), nfrange.plan(farther)
    span_m = 0.08 + 2 * 0.4 * np.tan(np.radians(40))
    assert span_m <= 2 * far.axes["x_m"]["stop"] < span_m + 2 * far.steps["x_m"]
    assert far.points > near.points
    assert near == nfrange_json("plan", tmp_path / "job.toml")
    assert job.to_dict()["scan"]["distance"] == "210 mm"

    tables = farther.to_dict()
    monkeypatch.chdir(tmp_path.parent)
    for name in ("job.toml", "range.toml"):
        (tmp_path / name).unlink()
    assert nfrange.plan(Job.from_dict(tables)) == far
    assert Job.load(farther.save(tmp_path)).to_dict() == tables
    with pytest.raises(InputError, match="folder's name"):
        job.save(tmp_path / "horn.toml")
    with pytest.raises(InputError, match="written over"):
        job.save(tmp_path)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"scan.distance": 0.15}, "scan.distance: 0.15 has no unit"),
        ({"scan.distanse": "150 mm"}, "Did you mean distance"),
        ({"scan.distance.mm": 150}, "not a table"),
        ({"scan.distance": None}, "scan.distance: is missing"),
        ({"scan.distance": object()}, "cannot stand in a job"),
        ({"range.axes.x.max": "far"}, "axes.x.max"),
        ({"range": "absent.toml"}, "there is no file"),
        ({3: "x"}, "not a key"),
        ("scan.distance", "as a dict"),
    ],
)
def test_a_faulty_setting_is_refused_by_name(job, settings, cause):
    with pytest.raises(InputError, match=cause):
        job.with_settings(settings)


def test_a_run_reports_progress_and_its_results_are_typed_and_are_their_json(job, tmp_path):
    calls = []
    run = nfrange.run(job, tmp_path / "run", dry_run=True, progress=lambda *a: calls.append(a))
    points = nfrange.plan(job).points
    assert (calls[0][:2], calls[-1]) == ((0, points), (points, points, 0))
    stored = json.loads((run.path / "summary.json").read_text(encoding="utf-8"))
    (result,) = run.results
    assert json.loads(json.dumps(run.summary)) == stored
    assert result == stored["results"][0]
    assert (
        result.directivity_dbi
        == result["directivity_dbi"]
        == run.pattern.results[0].directivity_dbi
    )
    assert (result.beamwidth_deg, "beamwidth_deg" in result) == (None, False)
    assert (
        result.uncertainty.directivity.expanded_db
        == stored["budget"]["results"][0]["directivity"]["expanded_db"]
    )
    assert [n.code for n in result.notices] == [n["code"] for n in stored["notices"]] != []
    assert run.scan.values.size == points
    again = pickle.loads(pickle.dumps(run.pattern))
    assert [n.code for n in again.results[0].notices] == [n.code for n in result.notices]
    with pytest.raises(AttributeError):
        result.directivity_dbi = 0

    for thing, words in (
        (run, "complete"),
        (run.pattern, "relative"),
        (nfrange.plan(job), "planar"),
    ):
        assert words in repr(thing)
        assert len(repr(thing)) < 300
        assert "<b>" not in thing._repr_html_()
        assert words in thing._repr_html_()
    assert f"{result.directivity_dbi:.2f} ± " in run._repr_html_()


def with_warnings(node):
    if isinstance(node, dict):
        yield from [node] * ("warnings" in node)
        node = list(node.values())
    for inner in node if isinstance(node, list) else ():
        yield from with_warnings(inner)


def test_wherever_there_are_warnings_there_are_notices(tmp_path):
    job = write_job(tmp_path, target={"gain": "0.01 dB"}, scan={"distance": "150 mm"})
    run, far = tmp_path / "run", tmp_path / "far.cut"
    calls = [
        ("plan", job),
        ("run", job, "--out", run, "--dry-run"),
        ("budget", run),
        ("compare", run, "--crop", 0.8, "--average", tmp_path / "mean.cut"),
        ("transform", run, "--out", far),
        ("convert", run / "pattern.h5", far),
    ]
    for arguments in calls:
        found = list(with_warnings(nfrange_json(*arguments)))
        assert any(node["warnings"] for node in found), arguments
        for node in found:
            assert [notice["text"] for notice in node["notices"]] == node["warnings"]
            assert "note" not in [notice["code"] for notice in node["notices"]]


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_in_a_script_stops_the_range_and_the_run_resumes(
    job, tmp_path, benches, error
):
    def progress(done, points, remaining_s):
        if done:
            raise error

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nfrange.storage.recorder.COMMIT_INTERVAL_S", 0)
        with pytest.raises(error):
            nfrange.run(job, tmp_path / "run", dry_run=True, progress=progress)
    assert is_safe(benches[-1])
    run = Run.open(tmp_path / "run")
    assert run.status.state == "interrupted"
    assert 0 < run.status.points_done < run.status.points
    assert "interrupted" in run._repr_html_()
    with pytest.raises(InputError, match="nfrange resume"):
        _ = run.results
    assert nfrange.resume(run).status.state == "complete"


def test_ctrl_c_at_the_last_point_still_ends_a_scripts_loop(job, tmp_path, benches):
    def progress(done, points, remaining_s):
        if done == points:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        nfrange.run(
            job.with_settings({"watch.enabled": False}),
            tmp_path / "run",
            dry_run=True,
            progress=progress,
        )
    assert is_safe(benches[-1])


def test_a_wrong_callback_is_refused_before_anything_moves(job, tmp_path):
    with pytest.raises(InputError, match="three arguments"):
        nfrange.run(job, tmp_path / "run", dry_run=True, progress=lambda done: None)
    assert not (tmp_path / "run").exists()


def logging_state():
    logs = (logging.getLogger(name) for name in ("", "nfrange", "nfrange.wire", "apprise"))
    return [(log.level, list(log.handlers), log.propagate, log.disabled) for log in logs]


def test_the_callers_logging_and_signals_are_as_they_were(job, tmp_path, caplog):
    numbers = signal.SIGINT, signal.SIGTERM
    before = logging_state(), [*map(signal.getsignal, numbers)]
    near = job.with_settings({"scan.distance": "150 mm"})
    run = nfrange.run(near, tmp_path / "run", dry_run=True, log_wire=True)
    with nfrange.connect(job, dry_run=True) as rig:
        rig.read()
    assert (logging_state(), [*map(signal.getsignal, numbers)]) == before
    # The caller's handler got what its levels ask for, and run.log got everything.
    assert {record.levelname for record in caplog.records} == {"WARNING"}
    log = (run.path / "run.log").read_text(encoding="utf-8")
    assert set(re.findall(r"(?m)^\S+ \S+ ([A-Z]+) ", log)) == {"DEBUG", "INFO", "WARNING"}


def test_the_library_prints_nothing(tmp_path):
    write_job(tmp_path, scan={"distance": "150 mm"}, simulation={"faults": ["late-reply"]})
    script = (
        "import nfrange\n"
        "run = nfrange.run('job.toml', 'run', dry_run=True).reprocess(gain='direct')\n"
        "assert 'reactive_zone' in [notice.code for notice in run.notices]\n"
        "run.pattern.plot()\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, timeout=240
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_a_queue_of_varied_jobs(job, tmp_path):
    jobs = [job.with_settings({"scan.distance": f"{mm} mm"}) for mm in (210, 235)]
    made = nfrange.queue(jobs, tmp_path / "night", dry_run=True)
    assert [run.summary.distance_m for run in made.runs] == [0.21, 0.235]
    assert Queue.open(tmp_path / "night").status.state == "complete"
    assert nfrange.compare(*made.runs).results[0].stray_db < -15
    assert "complete" in made._repr_html_()
    assert nfrange.queue(jobs, made.path, dry_run=True).status == made.status
    with pytest.raises(InputError, match="already holds"):
        nfrange.queue(jobs[::-1], made.path, dry_run=True)
    with pytest.raises(InputError, match="holds a queue"):
        Run.open(made.path)


def test_a_connection_moves_within_the_limits_and_reads_what_a_scan_does(job, tmp_path, benches):
    scan = nfrange.run(job, tmp_path / "run", dry_run=True).scan
    x_m, y_m = scan.axes["x_m"][3], scan.axes["y_m"][5]
    with nfrange.connect(job, dry_run=True) as rig:
        at = rig.move(x=f"{x_m} m", y=f"{y_m} m", chi="0 deg")
        assert at == pytest.approx({"x_m": x_m, "y_m": y_m, "chi_deg": 0}, abs=1e-5)
        assert rig.read().values[0, 0] == pytest.approx(scan.values[0, 0, 3, 5], rel=1e-3)
        for wrong, cause in (
            ({"x": "0 mm", "y": "9 m"}, "travel limits"),
            ({"x": 10}, "no unit"),
            ({"w": "1 mm"}, "no axis"),
        ):
            with pytest.raises(InputError, match=cause):
                rig.move(**wrong)
        assert rig.positions() == at
        assert rig.move_by(x="5 mm")["x_m"] == pytest.approx(x_m + 0.005, abs=1e-5)
        rig.rf_off()
        assert is_safe(benches[-1])
        assert rig.read().level_db.max() > -100
    assert is_safe(benches[-1])
    with pytest.raises(InputError, match="closed"):
        rig.move(x="0 mm")


def test_an_exception_between_calls_turns_rf_off(job, benches):
    def script():
        with nfrange.connect(job, dry_run=True) as rig:
            rig.read()
            assert not is_safe(benches[-1])
            raise KeyError

    with pytest.raises(KeyError):
        script()
    assert is_safe(benches[-1])


def test_a_script_that_catches_a_stop_cannot_move_again(job, benches, monkeypatch):
    with nfrange.connect(job, dry_run=True) as rig:
        rig.read()
        monkeypatch.setattr(rig, "_on_move", lambda _: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            rig.move(x="300 mm")
        assert is_safe(benches[-1])
        with pytest.raises(InputError, match="Connect again"):
            rig.move(x="0 mm")


def test_a_fault_in_a_move_is_explained_and_closes_the_connection(job, benches):
    faulty = job.with_settings({"simulation.faults": [{"name": "stall", "at": "0 s"}]})
    rig = nfrange.connect(faulty, dry_run=True)
    rig.read()
    with pytest.raises(InstrumentError, match="on the way to"):
        rig.move(x="300 mm", y="200 mm")
    assert is_safe(benches[-1])
    assert "closed" in repr(rig)


def test_a_connection_holds_the_range_against_this_program_too(job, tmp_path):
    with nfrange.sim(job, tmp_path / "served", speed=100):
        wired = tmp_path / "served/job.toml"
        with nfrange.connect(tmp_path / "served/range.toml") as rig:
            assert rig.move(x="10 mm")["x_m"] == pytest.approx(0.01, abs=1e-5)
            for use in (
                nfrange.connect,
                nfrange.check,
                lambda file: nfrange.run(file, tmp_path / "run"),
            ):
                with pytest.raises(InputError, match="already connected"):
                    use(wired)
        assert not (tmp_path / "run").exists()
        assert nfrange.check(wired)["axes"]["x"]["position"] == pytest.approx(0.01, abs=1e-5)


def test_ctrl_c_between_calls_is_final_even_if_it_is_caught(job, benches):
    before = signal.getsignal(signal.SIGINT)
    with nfrange.connect(job, dry_run=True) as rig:
        rig.read()
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        assert is_safe(benches[-1])
        assert signal.getsignal(signal.SIGINT) is before
        with pytest.raises(InputError, match="Connect again"):
            rig.move_by(x="5 mm")


_IDLE = "rig = nfrange.connect(JOB); rig.read(); "
_IN_A_THREAD = (
    "began = threading.Event(); "
    "scan = lambda: nfrange.run(JOB, 'run', progress=lambda done, *_: done and began.set()); "
    "threading.Thread(target=scan, daemon={}).start(); began.wait(60); "
)
_SIGNAL = "signal.raise_signal(signal.{}); time.sleep(60)"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process on SIGTERM at once")
@pytest.mark.parametrize(
    "script",
    [
        _IDLE + "1 / 0",
        _IDLE + _SIGNAL.format("SIGTERM"),
        "signal.signal(signal.SIGHUP, signal.SIG_DFL); " + _IDLE + _SIGNAL.format("SIGHUP"),
        _IN_A_THREAD.format(True) + _SIGNAL.format("SIGINT"),
        _IN_A_THREAD.format(False) + "1 / 0",
    ],
    ids=["exception", "SIGTERM", "SIGHUP", "daemon thread", "thread"],
)
def test_a_script_that_ends_badly_leaves_the_range_safe(tmp_path, script):
    with served(write_job(tmp_path, watch={"enabled": False}), 3) as wired:
        start = (
            "import logging, signal, threading, time, nfrange\n"
            "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
            f"logging.basicConfig(level=logging.DEBUG); JOB = {os.fspath(wired)!r}\n"
        )
        done = subprocess.run(
            [sys.executable, "-c", start + script],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=50,
        )
    wire = done.stderr
    assert done.returncode
    assert wire.rindex("OUTP ON") < wire.rindex("OUTP OFF")
    assert wire.rfind("b'BG") < wire.rindex("STABC")
    if "Thread" in script:
        assert "driven from a thread" in wire
        assert Run.open(tmp_path / "run").status.state == "interrupted"


def public_callables():
    for name in nfrange.__all__:
        thing = getattr(nfrange, name)
        if inspect.isfunction(thing):
            yield name, thing
    for kind in (Job, Run, Queue, Connection, nfrange.Pattern, nfrange.Cut, nfrange.Scan):
        for name, member in inspect.getmembers(kind, inspect.isroutine):
            if not name.startswith("_"):
                yield f"{kind.__name__}.{name}", member


@pytest.mark.parametrize(("name", "function"), list(public_callables()))
def test_a_public_docstring_gives_the_parameters_and_an_example(name, function):
    text = inspect.getdoc(function)
    parameters = set(inspect.signature(function).parameters) - {"self", "path"}
    if "`nfrange.resume` describes" in text:
        text += inspect.getdoc(nfrange.resume)
    assert parameters <= set(re.findall(r"\w+", text))
    assert ">>> " in text or not parameters
    manual = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    assert name.rpartition(".")[2] in re.findall(r"\w+", manual)
