"""Real runs, through pyvisa-py, pyserial and sockets, against `nfrange sim`."""

import shutil
import sys

import numpy as np
import pytest

import nfrange
from nfrange.acquisition.control import Control
from nfrange.acquisition.position import Recovery
from nfrange.runs.job import example
from nfrange.runs.measure import Session, measure
from nfrange.runs.prepare import prepare
from nfrange.runs.status import Live
from nfrange.storage.folder import Folder
from tests import instruments
from tests.jobs import error_db, nfrange_json, served, write_job

SPEED = 200
SAME_DB = -100
STEERED = {"antenna": "array", "steer": {"theta": "10 deg", "phi": "30 deg"}}
TINY = {
    "antenna": {"radius": "30 mm", "cylinder_radius": "15 mm"},
    "scan": {"frequencies": ["2.9 GHz", "3 GHz"], "valid_angle": "10 deg", "distance": "150 mm"},
    "simulation": STEERED,
}


def measured(job, dry_run):
    """The measuring half of `nfrange run`: the report would take longer than the scan."""
    folder = Folder(job.parent / "run")
    with folder.locked():
        measure(Session(folder, prepare(job), Control(), Live(folder), dry_run, Recovery()))
    return folder.scan


def far_field(scan_file):
    scan = nfrange.read_scan(scan_file)
    pattern = nfrange.transform(scan, "dipole", np.arange(0, 181, 5), np.arange(0, 360, 10))
    return np.array([pattern.e_theta, pattern.e_phi])[:, pattern.valid]


def served_error_db(job):
    with served(job, SPEED) as real_job:
        real = measured(real_job, dry_run=False)
    receiver = prepare(real_job).setup.range.receiver
    serial = "tcp://" if sys.platform == "win32" else "serial://"
    assert receiver.address.startswith(serial if "nanovna" in receiver.driver else "TCPIP0::")
    return error_db(far_field(real), far_field(measured(job, dry_run=True)))


@pytest.mark.parametrize(
    ("positioner", "receiver"),
    [
        ("grblhal", "nanovna"),
        ("newport-esp", "copper-mountain"),
        ("ets-2090", "librevna"),
        ("ets-emcenter", "keysight-ena"),
        ("rotctld", "keysight-pna"),
    ],
)
def test_a_stepped_run_gives_the_dry_runs_far_field(tmp_path, positioner, receiver):
    range_ = instruments.combine(
        instruments.positioner(positioner, "cylindrical"), instruments.receiver(receiver)
    )
    assert served_error_db(write_job(tmp_path, "cylindrical", range_, **TINY)) < SAME_DB


@pytest.mark.parametrize("receiver", instruments.TRIGGERED)
def test_a_continuous_run_gives_the_dry_runs_far_field(tmp_path, receiver):
    tables = instruments.combine(TINY, {"scan": {"motion": "continuous"}})
    job = write_job(tmp_path, "cylindrical", instruments.receiver(receiver), **tables)
    assert served_error_db(job) < SAME_DB


def test_the_low_cost_range_gives_the_dry_runs_far_field(tmp_path):
    """Grbl, an operator and a NanoVNA V2, homed and run by the commands themselves."""
    job = write_job(tmp_path, scan={"valid_angle": "15 deg"}, simulation=STEERED)
    shutil.copyfile(example("low-cost") / "range.toml", tmp_path / "range.toml")
    # A V2 sweeps without pause, which at SPEED would take up the whole of the server.
    with served(job, 30) as real_job:
        nfrange_json("home", real_job)
        assert nfrange_json("run", real_job, "--out", tmp_path / "real")["simulated"]
    real, dry = tmp_path / "real" / "scan.h5", measured(job, dry_run=True)
    assert error_db(far_field(real), far_field(dry)) < SAME_DB
