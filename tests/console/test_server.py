"""The console's calls and guards, against simulators that are served in this process."""

import contextlib
import tomllib

import h5py
import numpy as np
import pytest

from nfrange.config.setup import load_setup
from nfrange.console.home import Home
from nfrange.console.runs import Runs
from nfrange.errors import InputError
from nfrange.runs.status import read_status
from nfrange.runs.wiring import claimed
from tests.console.harness import abort_all, console, simulators
from tests.jobs import background, wait_for, write_job

JOB = "served/job.toml"
RANGE = "Example planar range"
JOG = {"job": JOB, "action": "by", "axis": "x", "amount": "20 mm"}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("console") / "home"
    write_job(root.parent / "outside")
    write_job(root, watch={"enabled": False}, range_={"axes": {"y": {"speed": "60 mm/s"}}})
    yield root
    abort_all(root)


@pytest.fixture(scope="module")
def bench(root):
    with simulators(root / "job.toml", speed=2) as bench:
        yield bench


@pytest.fixture(scope="module")
def client(root, bench):
    with console(root) as client:
        yield client


def review(client, job="job.toml", **changes):
    text = client.call("open_job", job=job)["text"]
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return client.call("review", job=job, text=text, changes=changes)


def test_requests_without_the_token_or_from_elsewhere_move_nothing(client, bench, root):
    before, runs = bench.axes["x"].extremes, list(root.glob("runs/*"))
    start = {"queue": [JOB], "dry_run": False, "confirmed": [RANGE]}
    for name, body in (("use_range", JOG), ("start", start)):
        path = f"api/{name}"
        refused = [
            client.request(f"/{path}", body),
            client.request(f"/{'x' * 32}/{path}", body),
            client.request(f"{client.prefix[:-2]}/{path}", body),
            client.request(path, body, Origin=f"http://127.0.0.1:{client.port + 1}"),
            client.request(path, body, Origin="null"),
            client.request(path, body, Host=f"elsewhere.invalid:{client.port}"),
        ]
        assert [status for status, _, _ in refused] == [403] * 6
        assert client.request(path)[0] == 405
    assert client.request("/")[0] == client.request("/main.js")[0] == 403
    client.idle_bench()
    assert bench.axes["x"].extremes == before
    assert list(root.glob("runs/*")) == runs

    going = JOG | {"action": "to"}
    assert (
        client.request("api/use_range", going, Origin=f"http://127.0.0.1:{client.port}")[0] == 200
    )
    assert client.idle_bench()["pose"]["x"] == pytest.approx(0.02)
    assert bench.axes["x"].extremes[1] > 0.0199


def test_only_a_runs_own_results_are_served(client, root):
    for folder in (root / "old", root.parent / "outside"):
        folder.mkdir(exist_ok=True)
        (folder / "run.log").write_text("a line", encoding="utf-8")
    (root / "old" / "notes.txt").write_text("private", encoding="utf-8")
    status, headers, content = client.request("files/run.log?run=old")
    assert (status, content) == (200, b"a line")
    assert headers["Content-Security-Policy"].startswith("sandbox;")
    paths = ["files/notes.txt?run=old", "files/run.log?run=../outside", "../calls.py"]
    paths += [f"files/run.log?run={root.parent / 'outside'}", "files/run.log?run=%00"]
    with contextlib.suppress(OSError):  # Windows may not allow links
        (root / "link").symlink_to(root.parent / "outside")
        (root / "old" / "summary.json").symlink_to(root.parent / "outside" / "run.log")
    paths += ["files/run.log?run=link", "files/summary.json?run=old"]
    assert [client.request(path)[0] for path in paths] == [404] * len(paths)
    for job in ("../outside/job.toml", "link/../../outside/job.toml"):
        assert "outside the console's folder" in client.refusal("open_job", job=job)


def test_the_form_keeps_the_rest_of_the_file(client):
    job = client.call("add_example", example="planar")["job"]
    found = review(client, job, scan__frequencies="9 GHz to 10 GHz, 3", antenna__aperture="")
    tables = tomllib.loads(found["text"])
    assert tables["scan"]["frequencies"] == {"start": "9 GHz", "stop": "10 GHz", "points": 3}
    assert "aperture" not in tables["antenna"]
    assert "# from the origin to the probe" in found["text"]
    assert found["fields"]["scan.frequencies"] == "9 GHz to 10 GHz, 3 points"
    assert found["plan"]["frequencies"] == 3
    broken = client.call("review", job=job, text="[scan", changes={})
    assert "not valid TOML" in broken["refusals"][0]["text"]


@pytest.mark.parametrize("key", ["range", "probe", "simulation.antenna", "processing.through"])
def test_an_edited_job_names_nothing_outside(client, root, key):
    for name in ("../outside/range.toml", str(root.parent / "outside" / "range.toml")):
        found = review(client, **{key: name})
        assert [refusal["key"] for refusal in found["refusals"]] == [key]
        assert "outside the console's folder" in found["refusals"][0]["text"]
        saving = {"job": "job.toml", "original": "", "text": found["text"], "name": "copy.toml"}
        assert "outside" in client.refusal("save", **saving)
    (root / "reaching.toml").write_text(found["text"], encoding="utf-8")
    assert "outside" in client.refusal("start", queue=["reaching.toml"], dry_run=True)


def test_saving_adds_no_hook_and_writes_over_nothing_else(client, root):
    text = client.call("open_job", job="job.toml")["text"]
    hardware = (root / "range.toml").read_text(encoding="utf-8")

    def refusal(**changes):
        usual = {"job": "job.toml", "original": text, "text": text, "name": "job.toml"}
        return client.refusal("save", **usual | changes)

    assert "Python" in refusal(text=f'{text}\n[beams]\nhook = "job.toml"\n')
    assert "written over" in refusal(name="range.toml")
    assert "not a job file" in refusal(job="range.toml", name="range.toml", original=hardware)
    assert "no longer a job" in refusal(text=hardware)
    assert "will not do" in refusal(name="../job.toml")
    assert "will not do" in refusal(name="hook.py")
    assert "has changed" in refusal(original=text + "\n")
    assert (root / "job.toml").read_text(encoding="utf-8") == text


def test_a_real_run_needs_its_ranges_name_and_no_hand_turned_axis(client, root):
    runs = list(root.glob("runs/*"))
    for confirmed in (None, [], ["another range"]):
        answer = client.call("start", queue=[JOB], dry_run=False, confirmed=confirmed)
        assert [one["name"] for one in answer["confirm"]] == [RANGE]
    by_hand = {
        "controllers": {"hand": {"driver": "manual", "address": "terminal"}},
        "axes": {"chi": {"controller": "hand", "channel": "chi", "scale": "1 deg/deg"}},
    }
    write_job(root / "manual", range_=by_hand)
    starting = {"queue": ["manual/job.toml"], "dry_run": False, "confirmed": [RANGE]}
    assert "turned by hand" in client.refusal("start", **starting)
    assert list(root.glob("runs/*")) == runs


def test_stop_ends_a_jog_and_frees_the_range(client, bench, root):
    client.call("use_range", **JOG | {"amount": "5 m"})
    assert "beyond its travel limits" in client.idle_bench()["messages"][0]
    client.call("use_range", **JOG | {"action": "to", "axis": "y", "amount": "-990 mm"})
    wait_for(lambda: client.call("bench")["pose"]["y"] < 0)
    assert "still using" in client.refusal("use_range", **JOG)
    client.call("stop")
    assert "Stop was pressed" in client.idle_bench()["messages"][0]
    assert not bench.axes["y"].moving
    assert bench.axes["y"].extremes[0] > -0.98
    client.call("use_range", job=JOB, action="home", axis="x")
    assert client.idle_bench()["pose"]["x"] == 0


def test_the_live_level_follows_a_jog_and_holds_the_range_only_meanwhile(client, bench, root):
    range_ = load_setup(root / JOB).range

    def level_at(x_m):
        client.call("use_range", **JOG | {"action": "to", "amount": f"{x_m} m"})
        stale = wait_for(lambda: not (now := client.call("bench"))["doing"] and now).get("signal")
        wait_for(lambda: client.call("bench").get("signal") != stale)
        return client.call("bench")["signal"]["level_db"][0][0]

    client.call("use_range", job=JOB, action="live")
    assert level_at(0.25) < level_at(0) - 3
    assert bench.devices["receiver"].rf_on
    with pytest.raises(InputError, match="another nfrange process"), claimed(range_):
        pass
    client.call("end_live")
    client.idle_bench()
    wait_for(lambda: not bench.devices["receiver"].rf_on)
    with claimed(range_):
        client.call("use_range", job=JOB, action="read")
        assert "another nfrange process" in client.idle_bench()["messages"][0]


def test_rf_goes_off_when_no_page_is_watching(client, bench):
    client.call("use_range", job=JOB, action="live")
    wait_for(lambda: bench.devices["receiver"].rf_on)
    wait_for(lambda: not bench.devices["receiver"].rf_on)
    assert client.idle_bench()["messages"] == []


def test_a_run_that_is_refused_after_its_start_says_why(client, root):
    write_job(root / "unknown", simulation={"faults": ["gremlins"]})
    name = client.call("start", queue=["unknown/job.toml"], dry_run=True)["run"]
    assert "gremlins" in wait_for(lambda: client.run(name).get("message"))


def test_a_range_that_is_busy_is_refused_before_a_run_is_made(client, root):
    before = client.call("state")["runs"]
    with claimed(load_setup(root / JOB).range):
        said = client.refusal("start", queue=[JOB], dry_run=False, confirmed=[RANGE])
    assert "another nfrange process" in said
    assert len(client.call("state")["runs"]) == len(before)


def test_a_scan_from_a_terminal_is_found_shown_and_stopped(client, bench, root):
    out = root / "by" / "hand"
    with background(root.parent / "terminal.txt", "run", root / JOB, "--out", out) as process:
        wait_for(lambda: client.run("by/hand").get("points_done"))
        client.call("stop")
        assert process.wait(60) == 130
    assert not any(axis.moving for axis in bench.axes.values())
    assert client.run("by/hand")["state"] == "interrupted"
    shown = np.array(client.call("scan", run="by/hand")["maps"]["level_db"], float)
    with h5py.File(out / "scan.h5", "r", locking=False) as file:
        done, values = file["done"][()] != 0, file["values"][..., 0]
    assert np.array_equal(np.isfinite(shown), done)
    assert shown[done] == pytest.approx(20 * np.log10(abs(values[done])), abs=0.051)


def test_stop_catches_a_run_that_is_still_starting(tmp_path):
    job, out = write_job(tmp_path), tmp_path / "out"
    runs = Runs(Home(tmp_path.resolve()))
    arguments = ["run", job, "--out", out, "--dry-run"]
    runs.launch(out, arguments, stops=0)
    assert runs.stop_all() == []
    wait_for(lambda: runs.describe()[0]["state"] != "running")
    assert not (out / "scan.h5").exists()
    with pytest.raises(InputError, match="Stop was pressed"):
        runs.launch(out, arguments, stops=0)


def test_a_queue_outlives_its_console(tmp_path):
    root = tmp_path / "home"
    write_job(root)
    with console(root) as first:
        name = first.call("start", queue=["job.toml"] * 2, dry_run=True)["run"]
        first.process.terminate()
        first.process.wait(60)
    later = Runs(Home(root.resolve()))
    try:
        wait_for(lambda: (root / name / "02-home" / "scan.h5").exists())
        (queue,) = (run for run in later.describe() if run["run"] == name)
        assert queue["state"] == "running"
        assert queue["runs"][0]["points_done"] == queue["runs"][0]["points"] > 0
    finally:
        later.stop_all()
    wait_for(lambda: read_status(root / name)["state"] == "interrupted")
