"""Small jobs on the example ranges, and ways to run them."""

import contextlib
import json
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import h5py
import numpy as np
import tomlkit

from nfrange.acquisition.control import Control
from nfrange.acquisition.position import Recovery
from nfrange.config.setup import export_setup
from nfrange.runs.job import example
from nfrange.runs.measure import Session, measure_through
from nfrange.runs.prepare import prepare
from nfrange.runs.status import Live
from nfrange.runs.wiring import virtual_wiring
from nfrange.storage.folder import Folder

NFRANGE = [sys.executable, "-m", "nfrange"]

SMALL = {
    "planar": {
        "antenna": {"radius": "60 mm", "aperture": ["80 mm", "60 mm"]},
        "scan": {"frequencies": ["3 GHz"], "distance": "210 mm", "valid_angle": "40 deg"},
    },
    "cylindrical": {
        "antenna": {"radius": "60 mm", "cylinder_radius": "30 mm"},
        "scan": {"frequencies": ["3 GHz"], "distance": "240 mm", "valid_angle": "30 deg"},
    },
    "spherical": {
        "antenna": {"radius": "30 mm"},
        "scan": {"frequencies": ["3 GHz"], "distance": "400 mm"},
    },
}


def merged(base, *changes):
    """A None removes its key."""
    result = dict(base)
    for change in changes:
        for key, value in change.items():
            if value is None:
                result.pop(key, None)
            elif isinstance(value, dict):
                inner = result.get(key)
                result[key] = merged(inner if isinstance(inner, dict) else {}, value)
            else:
                result[key] = value
    return result


def write_job(folder, geometry="planar", range_=None, **tables):
    """A job of a few hundred points with an ideal probe, and its range, with these changes."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    hardware = tomllib.loads((example(geometry) / "range.toml").read_text(encoding="utf-8"))
    base = {"range": "range.toml", "probe": "dipole", "scan": {"geometry": geometry}}
    documents = {
        "range.toml": merged(hardware, range_ or {}),
        "job.toml": merged(base, SMALL[geometry], tables),
    }
    for name, document in documents.items():
        (folder / name).write_text(tomlkit.dumps(document), encoding="utf-8")
    return folder / "job.toml"


class Rehearsal:
    """A scan against simulators that stay as they are between a stop and a resume."""

    def __init__(self, job, out=None):
        self.prepared = prepare(job)
        self.plan = self.prepared.plan
        self.bench = self.prepared.simulate()
        self.folder = Folder(out or job.parent / "run")
        self.alerts = []
        export_setup(self.prepared.setup, self.folder.job.parent)

    def measure(self, control=None, **recovery):
        control = control or Control()
        session = Session(
            self.folder,
            self.prepared,
            control,
            Live(self.folder),
            dry_run=True,
            recovery=Recovery(**recovery),
            alert=self.alerts.append,
        )
        measure_through(session, virtual_wiring(self.bench, control), self.bench.select_state)
        return self

    def stored(self, name):
        with h5py.File(self.folder.scan, "r", locking=False) as file:
            return file[name][()]

    def is_safe(self):
        return not any(axis.moving for axis in self.bench.axes.values())


def error_db(found, true):
    """The largest difference, relative to the peak."""
    return 20 * np.log10(max(np.abs(found - true).max() / np.abs(true).max(), 1e-20))


def nfrange(*arguments, status=0, **how):
    done = subprocess.run(
        [*NFRANGE, *map(str, arguments)], capture_output=True, text=True, timeout=240, **how
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def nfrange_json(*arguments, **how):
    return json.loads(nfrange(*arguments, "--json", **how).stdout)


def wait_for(condition, timeout_s=90.0):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


@contextlib.contextmanager
def background(log, *arguments):
    """A command whose messages go to the file `log`. It is killed at the end of the block."""
    with Path(log).open("w", encoding="utf-8") as file:
        process = subprocess.Popen([*NFRANGE, *map(str, arguments)], stdout=file, stderr=file)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


@contextlib.contextmanager
def served(job, speed):
    """The job that `nfrange sim` writes."""
    folder = job.parent / "served"
    with background(job.parent / "sim.log", "sim", job, "--write", folder, "--speed", speed) as sim:
        wait_for(lambda: (folder / "job.toml").exists() or sim.poll() is not None)
        assert sim.poll() is None, (job.parent / "sim.log").read_text(encoding="utf-8")
        yield folder / "job.toml"
