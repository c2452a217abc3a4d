"""Kills a real process at random moments, and checks that no point reported as done is lost.

Run it with `python -m tests.kills [KILLS]`. The scans go through TCP to `nfrange sim`.
"""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from tests.jobs import Rehearsal, error_db, served, write_job

# `nfrange run` and `resume`, but reporting every commit at once, and committing often.
_SCANNER = """
import sys
from pathlib import Path
from nfrange.storage import recorder
from nfrange.acquisition.position import Recovery
from nfrange.runs.start import resume_run, start_run

recorder.COMMIT_INTERVAL_S = 0.002
job, out = map(Path, sys.argv[1:])
report = lambda done, points, remaining_s: print(done, flush=True)
if (out / "scan.h5").exists():
    resume_run(out, Recovery(), progress=report)
else:
    start_run(job, out, dry_run=False, progress=report)
"""


def kill_and_resume(folder, kills, seed=0):
    """Returns the number of scans that were finished along the way."""
    rng = random.Random(seed)
    steered = {"steer": {"theta": "20 deg", "phi": "30 deg"}}
    job = write_job(folder, scan={"step": "20 mm"}, simulation=steered)
    true = Rehearsal(job, folder / "dry").measure().stored("values")
    scans = 0
    with served(job, 1000) as wired:
        while kills or (folder / f"run{scans}").exists():
            out = folder / f"run{scans}"
            command = [sys.executable, "-c", _SCANNER, wired, out]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as scanner:
                reported = [scanner.stdout.readline()]
                if kills and reported[0]:
                    time.sleep(rng.uniform(0, 0.5))
                    scanner.kill()
                    kills -= 1
                reported += scanner.communicate(timeout=120)[0].split()
            with h5py.File(out / "scan.h5", "r") as file:
                done, values = file["done"][()] == 1, file["values"][()]
            assert done.sum() >= int(reported[-1] or 0), "a reported point was lost"
            assert error_db(np.where(done[..., None], values, true), true) < -100
            assert scanner.returncode == 0 or reported[0], "the scanner failed"
            scans += scanner.returncode == 0
    return scans


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    with tempfile.TemporaryDirectory() as temporary:
        finished = kill_and_resume(Path(temporary), count)
    print(f"{count} kills in {finished} scans: no reported point was lost, and none was wrong")
