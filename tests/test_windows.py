"""What only Windows does. `.ci/windows` runs these on Windows Python under Wine."""

import ctypes
import stat
import subprocess
import sys
import threading
from pathlib import Path

import h5py
import pytest

import nfrange
from nfrange import windows
from nfrange.config.setup import load_setup
from nfrange.errors import quoted
from nfrange.runs.status import read_status
from nfrange.runs.wiring import _lock_file, claimed
from nfrange.storage import atomic
from nfrange.storage.recorder import Recorder
from tests.jobs import Rehearsal, served, wait_for, write_job

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows Python")

# Windows calls the handler like this, in a thread, and ends the process when it returns.
CLOSING = """
import logging, os, sys, threading, time
import nfrange
from nfrange import windows

def close_the_window():
    def close():
        windows._listen()(2)
        os._exit(99)
    threading.Thread(target=close, daemon=True).start()

windows._CLOSING_S = 60  # for a busy computer
logging.basicConfig(level=logging.DEBUG, stream=sys.stdout)
job, out = sys.argv[1:]
"""


@pytest.fixture(scope="module")
def wired(tmp_path_factory):
    with served(write_job(tmp_path_factory.mktemp("a range"), watch={"enabled": False}), 20) as job:
        yield job


def closed_during(script, job, out):
    done = subprocess.run(
        [sys.executable, "-c", CLOSING + script, job, out],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode != 99
    assert done.stdout.rindex("OUTP ON") < done.stdout.rindex("OUTP OFF"), done.stderr
    return done.stdout


def test_closing_the_window_stops_a_scan_that_can_be_resumed(wired, tmp_path):
    script = (
        "once = [close_the_window]\n"
        "nfrange.run(job, out, log_wire=True, progress=lambda n, *_: n and once and once.pop()())"
    )
    wire = closed_during(script, wired, out := tmp_path / "my run")
    assert wire.rindex("b'BG") < wire.rindex("STABC")
    status = read_status(out)
    assert 0 < status.points_done < status.points
    assert status.message.endswith(f'nfrange resume "{out}"')


def test_closing_the_window_turns_rf_off_for_a_script_that_is_idle(wired):
    script = "rig = nfrange.connect(job); rig.read(); close_the_window(); time.sleep(90)"
    closed_during(script, wired, "-")


def test_ctrl_c_and_a_close_with_no_range_held_are_passed_on():
    stops = []
    with windows.stopping_at_close(lambda: stops.append(1)):
        assert [windows._listen()(event) for event in (0, 1)] == [0, 0]
    assert windows._listen()(2) == 0
    assert not stops


def test_the_computer_stays_awake_while_the_range_is_held(tmp_path, monkeypatch):
    ask, states = windows.kernel32.SetThreadExecutionState, {}

    def record(state):
        ask(state)
        states[threading.current_thread()] = ctypes.c_uint32(ask(state)).value

    wait_for(lambda: "awake" not in [thread.name for thread in threading.enumerate()])
    monkeypatch.setattr(windows.kernel32, "SetThreadExecutionState", record)
    with claimed(load_setup(write_job(tmp_path)).range):
        wait_for(lambda: [*states.values()] == [0x80000001], 20)
    wait_for(lambda: [*states.values()] == [0x80000000], 20)


def test_quick_edit_is_off_for_a_while_in_a_console(tmp_path):
    script = f"""
import ctypes, runpy
windows = runpy.run_path({windows.__file__!r})
kernel32, modes = windows["kernel32"], []
console = ctypes.c_void_p(kernel32.GetStdHandle(-10))
def look():
    kernel32.GetConsoleMode(console, ctypes.byref(mode := ctypes.c_uint32()))
    modes.append(mode.value)
kernel32.SetConsoleMode(console, 0xC7)
with windows["ignoring_clicks"]():
    look()
look()
open("modes", "w").write(str(modes))
"""
    hidden = subprocess.CREATE_NO_WINDOW
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, creationflags=hidden, timeout=60)
    assert (tmp_path / "modes").read_text() == str([0x87, 0xC7])


def test_a_viewer_cannot_lock_a_live_scan_and_one_that_has_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "PATIENCE_S", 0.05)
    run = Rehearsal(write_job(tmp_path, watch={"enabled": False})).measure()
    recorder = Recorder(run.folder.scan)
    with pytest.raises(OSError, match="lock"):
        h5py.File(run.folder.scan, "r")
    assert run.stored("done").all()
    recorder.close()
    with h5py.File(run.folder.scan, "r"), pytest.raises(nfrange.InputError, match="Close any"):
        run.measure()


def test_a_lock_that_may_only_be_read_serves_and_keeps_others_out(tmp_path):
    range_ = load_setup(write_job(tmp_path)).range
    (left := _lock_file(range_.receiver.address)).touch()
    left.chmod(stat.S_IREAD)
    refusals = []

    def claim():
        with pytest.raises(nfrange.InputError, match="another nfrange") as refusal, claimed(range_):
            pass
        refusals.append(refusal)

    with claimed(range_), claimed(range_):
        (other := threading.Thread(target=claim)).start()
        other.join()
    left.chmod(stat.S_IWRITE)
    assert refusals


@pytest.mark.parametrize(
    ("path", "typed"),
    [("C:/runs/a", r"C:\runs\a"), ("R&D/a b", r'"R&D\a b"'), ("$Jo's", "'$Jo''s'")],
)
def test_a_path_in_a_remedy_can_be_typed(path, typed):
    assert quoted(Path(path)) == typed
