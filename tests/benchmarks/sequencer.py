"""The sequencer's own cost, with durable storage: `python -m tests.benchmarks.sequencer`.

The instruments answer at once. The peer is QCoDeS's `dond` over the same grid, with its default
database. Then one scan of a million points shows whether memory or time per point grows.
"""

import contextlib
import io
import itertools
import logging
import os
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from nfrange.acquisition.control import Control
from nfrange.acquisition.position import Recovery
from nfrange.acquisition.station import Wiring
from nfrange.instruments import Positioner, Receiver, driver
from nfrange.runs.measure import Session, measure_through
from nfrange.runs.prepare import prepare
from nfrange.runs.status import Live
from nfrange.storage.folder import Folder
from nfrange_simulators.loopback import VirtualClock
from nfrange_simulators.timeline import Timeline
from tests.jobs import write_job


class InstantPositioner(Positioner):
    def connect(self):
        self.at = dict.fromkeys(self.axes, 0.0)
        return "instant"

    def start_move(self, targets, speed=None):
        self.at.update(targets)

    def finished(self):
        return True

    def positions(self):
        return self.at

    def stop(self):
        pass


class InstantReceiver(Receiver):
    def connect(self):
        self.count = itertools.count()
        return "instant"

    def configure(self, sweep):
        return sweep

    def measure(self):
        return np.array([[0.1 + 1e-6j * (next(self.count) % 7)]])

    def rf_off(self):
        return True


def ours(side, progress=lambda done, points, remaining_s: None):
    """Seconds a point, from connecting to the last sync."""
    instant = {"driver": "instant", "options": None}
    with tempfile.TemporaryDirectory(dir=".") as temporary:
        job = write_job(
            Path(temporary),
            scan={"span": f"{side - 1} mm", "step": "1 mm", "valid_angle": None},
            range_={"controllers": {"galil": instant}, "receiver": instant},
        )
        folder, prepared = Folder(Path(temporary)), prepare(job)
        control = Control(folder.path)
        session = Session(folder, prepared, control, Live(folder), True, Recovery(), progress)
        clock = VirtualClock(Timeline(), control.check)
        wiring = Wiring(clock, lambda name: None, control, virtual=True)
        start = time.perf_counter()
        measure_through(session, wiring, None)
        return (time.perf_counter() - start) / prepared.plan.points


def qcodes(side):
    from qcodes import dataset
    from qcodes.parameters import Parameter
    from qcodes.validators import ComplexNumbers

    axes = [Parameter(name, set_cmd=None, get_cmd=None) for name in ("chi", "y", "x")]
    sweeps = [dataset.LinSweep(a, 0, 1, n) for a, n in zip(axes, (2, side, side), strict=True)]
    s21 = Parameter("s21", get_cmd=lambda: 0.1 + 0j, vals=ComplexNumbers())
    with tempfile.TemporaryDirectory(dir=".") as folder, contextlib.redirect_stdout(io.StringIO()):
        dataset.initialise_or_create_database_at(Path(folder) / "peer.db")
        dataset.load_or_create_experiment("peer", "none")
        start = time.perf_counter()
        dataset.dond(*sweeps, s21, do_plot=False, show_progress=False)
        return (time.perf_counter() - start) / (2 * side * side)


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def main():
    logging.disable(logging.WARNING)
    for group, cls in (("positioners", InstantPositioner), ("receivers", InstantReceiver)):
        driver.installed(group)["instant"] = SimpleNamespace(load=lambda cls=cls: cls)
    notes = []
    ours(708, lambda done, *_: notes.append((done, time.perf_counter(), resident_mb())))
    done, clock, memory = np.transpose(notes)
    marks = np.linspace(0, done[-1], 11)
    print(f"{done[-1]:.0f} points, by tenths:")
    print("  µs a point:", np.round(np.diff(np.interp(marks, done, clock)) / np.diff(marks) * 1e6))
    print("  resident MB:", np.round(np.interp(marks[1:], done, memory)))
    mine, peer = np.min([(ours(100), qcodes(100)) for _ in range(3)], axis=0)
    print(f"20,000 points: {mine * 1e6:.0f} µs a point; QCoDeS {peer * 1e6:.0f}; {mine / peer:.2f}")


if __name__ == "__main__":
    main()
