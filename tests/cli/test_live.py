"""Real processes, against `nfrange sim`."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import h5py
import pytest

from nfrange import read_pattern
from nfrange.config.setup import load_setup
from nfrange.runs import logs
from nfrange.runs.queue import create_queue
from nfrange.runs.status import read_status
from nfrange.storage.folder import Folder
from tests import instruments
from tests.jobs import NFRANGE, background, nfrange, nfrange_json, served, wait_for, write_job
from tests.kills import kill_and_resume


def scanning(folder, points=1):
    return (folder / "scan.h5").exists() and read_status(folder)["points_done"] >= points


def test_kills_lose_no_reported_point(tmp_path):
    assert kill_and_resume(tmp_path, kills=4) >= 1


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these to a child")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_range_and_exits_130(tmp_path, number):
    out, log = tmp_path / "run", tmp_path / "run.txt"
    job = write_job(tmp_path, watch={"enabled": False})
    with served(job, 5) as wired, background(log, "run", wired, "--out", out, "--log-wire") as run:
        wait_for(lambda: scanning(out))
        run.send_signal(number)
        assert run.wait(30) == 130
    assert f"nfrange resume {out}" in log.read_text()
    wire = (out / "run.log").read_text()
    assert wire.rindex("b'BG") < wire.rindex("STABC") < wire.rindex("OUTP OFF")
    assert read_status(out)["state"] == "interrupted"


def test_one_process_drives_a_range_and_another_terminal_controls_it(tmp_path):
    out = tmp_path / "run"
    with (
        served(write_job(tmp_path), 4) as wired,
        background(tmp_path / "run.txt", "run", wired, "--out", out) as run,
    ):
        wait_for(lambda: scanning(out))
        nfrange("pause", out)
        wait_for(lambda: read_status(out)["phase"] == "paused")
        status = nfrange_json("status", out)
        assert status["state"] == "running"
        for command in (
            ("run", wired, "--out", tmp_path / "b"),
            ("jog", wired, "x", "--by", "1 mm"),
        ):
            assert "another nfrange process" in nfrange(*command, status=2).stderr
        assert "another process" in nfrange("resume", out, status=2).stderr
        assert read_status(out)["points_done"] == status["points_done"]
        nfrange("continue", out)
        wait_for(lambda: scanning(out, status["points_done"] + 1))
        nfrange("abort", out)
        assert run.wait(30) == 130
    assert "nothing is running" in nfrange("pause", out, status=2).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Python 3.11 cannot fill a pipe there")
def test_a_terminal_that_takes_nothing_holds_up_neither_the_scan_nor_abort(tmp_path):
    out, (reading, writing) = tmp_path / "my run", os.pipe()
    os.set_blocking(writing, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writing, b" " * 4096)
    os.set_blocking(writing, True)
    with (
        served(write_job(tmp_path, watch={"enabled": False}), 5) as wired,
        os.fdopen(reading, "rb") as terminal,
        subprocess.Popen([*NFRANGE, "run", wired, "--out", out], stderr=writing) as run,
    ):
        os.close(writing)
        try:
            wait_for(lambda: scanning(out))
            Folder(out).send("abort")
            wait_for(lambda: read_status(out)["state"] == "interrupted")
        except BaseException:
            run.kill()
            raise
        assert f"nfrange resume '{out}'" in terminal.read().decode()
    assert run.returncode == 130


def test_check_jog_and_home(tmp_path):
    zone = {"name": "mast", "x": ["500 mm", "600 mm"], "y": ["100 mm", "1 m"]}
    with served(write_job(tmp_path, range_={"keep_out": [zone]}), 200) as wired:
        range_ = wired.with_name("range.toml")
        found = nfrange_json("check", wired)
        assert found["instruments"].keys() == {"galil", "receiver"}
        assert found["axes"]["x"] | {"position": 0, "min": -1, "max": 1} == found["axes"]["x"]
        assert -40 < found["signal"][0]["level_db"] < 0
        said = nfrange("check", range_, "--directions", "--triggers").stderr
        assert said.count("pulses arrived") == 2
        assert all(f"As {name} rises" in said for name in ("x", "y", "chi"))

        nfrange("jog", range_, "y", "--to", "0.2 m")
        moved = nfrange_json("jog", range_, "x", "--by", "-1 in")["positions"]
        assert moved == pytest.approx({"x_m": -0.0254, "y_m": 0.2, "chi_deg": 0})
        for target, why in (("-1001 mm", "travel limits"), ("0.7 m", "mast"), ("5 deg", "unit")):
            assert why in nfrange("jog", range_, "x", "--to", target, status=2).stderr
        assert "mast" in nfrange("home", range_, status=2).stderr
        assert set(nfrange_json("home", range_, "y", "x")["positions"].values()) == {0}


def test_home_is_refused_where_a_controller_has_none(tmp_path):
    job = write_job(tmp_path, "spherical", range_=instruments.positioner("rotctld", "spherical"))
    assert "no homing" in nfrange("home", job, status=2).stderr


def test_sim_never_writes_over_a_users_files(tmp_path):
    job = write_job(tmp_path)
    before = (tmp_path / "range.toml").read_text()
    nfrange("sim", job, "--write", tmp_path, status=2)
    assert (tmp_path / "range.toml").read_text() == before


def test_the_beam_hook_runs_and_its_failure_stops_the_scan(tmp_path):
    notes = tmp_path / "calls.txt"
    (tmp_path / "hook.py").write_text(
        "from pathlib import Path\n"
        f"notes = Path({str(notes)!r})\n"
        "def set_state(state):\n"
        "    with notes.open('a') as file:\n"
        "        file.write(state['code'])\n"
        "    assert notes.stat().st_size != 20, 'no answer'\n"
    )
    states = [{"name": "left", "code": "L"}, {"name": "right", "code": "R"}]
    job = write_job(tmp_path, beams={"hook": "hook.py", "states": states})
    with served(job, 1000) as wired:
        assert "no answer" in nfrange("run", wired, "--out", tmp_path / "run", status=3).stderr
        summary = nfrange_json("resume", tmp_path / "run")
    assert notes.read_text().startswith("LRLR")
    assert [result["state"] for result in summary["results"]] == ["left", "right"]
    assert read_pattern(tmp_path / "run" / "pattern.h5", state="right").e_theta.any()


@pytest.fixture
def inbox(monkeypatch):
    messages = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            messages.append(message | {"path": self.path})
            fails = self.path == "/shaky" and sum(m["path"] == "/shaky" for m in messages) < 3
            self.send_response(500 if fails else 200)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("NFRANGE_NOTIFY", f"json://me:hunter2@127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        yield messages
        server.shutdown()


@pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")  # apprise imports it
def test_an_alert_is_sent_again_only_where_it_failed(tmp_path, inbox, monkeypatch, caplog):
    url = os.environ["NFRANGE_NOTIFY"]
    monkeypatch.setenv("NFRANGE_NOTIFY", f"{url}sound {url}shaky")
    monkeypatch.setattr(logs, "_NOTIFY_WAITS_S", (0, 0, 0, 0))
    logs.Notifier(load_setup(write_job(tmp_path))).send("stopped", "why")
    assert sorted(message["path"] for message in inbox) == ["/shaky"] * 3 + ["/sound"]
    assert "could not be sent" not in caplog.text
    assert "hunter2" not in caplog.text


def test_a_queue_checks_every_job_before_the_first_one_moves(tmp_path):
    jobs = [write_job(tmp_path / "a"), write_job(tmp_path / "b", scan={"step": "1 m"})]
    done = nfrange("queue", *jobs, "--out", tmp_path / "q", "--dry-run", status=2)
    assert str(jobs[1]) in done.stderr
    assert not (tmp_path / "q").exists()


@pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")  # apprise imports it
def test_a_hardware_fault_stops_a_queue_and_a_processing_failure_does_not(tmp_path, inbox):
    jobs = [
        write_job(tmp_path / "blocked"),
        write_job(tmp_path / "good"),
        write_job(tmp_path / "faulty", simulation={"faults": ["limit"]}),
        write_job(tmp_path / "last", "spherical"),
    ]
    out = tmp_path / "q"
    create_queue(jobs, out, dry_run=True)
    (out / "01-blocked" / "pattern.h5").mkdir()
    command = ("queue", *jobs, "--out", out, "--dry-run")
    assert f"nfrange resume {out}\n" in nfrange(*command, status=3).stderr
    runs = nfrange_json("status", out)["runs"]
    assert [run["state"] for run in runs] == ["interrupted", "complete", "interrupted", "waiting"]
    assert runs[0]["points_done"] == runs[0]["points"]

    runs = nfrange_json(*command, status=2)["runs"]
    assert [run["state"] for run in runs] == ["interrupted", "complete", "complete", "complete"]
    assert any("limit switch" in message["message"] for message in inbox)
    assert "3 of 4 runs are complete" in inbox[-1]["message"]
    assert not any(b"hunter2" in path.read_bytes() for path in out.rglob("*") if path.is_file())


def test_a_queue_survives_being_killed(tmp_path):
    out = tmp_path / "q"
    with served(write_job(tmp_path, scan={"step": "30 mm"}), 100) as wired:
        with background(tmp_path / "q.txt", "queue", wired, wired, "--out", out):
            wait_for(lambda: scanning(out / "02-served"))
        wait_for(lambda: read_status(out / "01-served")["state"] != "running")
        assert nfrange_json("resume", out)["state"] == "complete"
    with h5py.File(out / "01-served/scan.h5") as one, h5py.File(out / "02-served/scan.h5") as two:
        assert (one["values"][()] == two["values"][()]).all()
