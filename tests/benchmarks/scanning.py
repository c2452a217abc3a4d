"""Range time on the virtual clock: `python -m tests.benchmarks.scanning`.

The limit is worked out here from the range file alone. Each row is crossed at the highest speed
that the axis and the receiver allow. Between rows the fast axis reverses while the slow one steps
and settles, and the probe turns once.
"""

import logging
import tempfile
import tomllib
from pathlib import Path

import numpy as np

import nfrange
from nfrange.runs.job import example
from nfrange.storage.scan_h5 import read_record, read_scan_h5
from tests.jobs import SMALL, Rehearsal, error_db, merged, write_job

WIDE_BAND = {
    "scan": {"frequencies": {"start": "8.2 GHz", "stop": "10 GHz", "points": 81}},
    "probe": "dipole",
}
CASES = [("planar", {}), ("planar", WIDE_BAND), ("cylindrical", {}), ("spherical", {})]


def scan(geometry, changes, motion, watched):
    """The plan, the whole range time, and the time from the first point to the last."""
    job = tomllib.loads((example(geometry) / "job.toml").read_text(encoding="utf-8"))
    unset = {table: dict.fromkeys(keys) for table, keys in SMALL[geometry].items()}
    job = merged(job, changes, {"scan": {"motion": motion}, "watch": {"enabled": watched}})
    job |= {table: keys | job[table] for table, keys in unset.items()}
    with tempfile.TemporaryDirectory() as folder:
        run = Rehearsal(write_job(Path(folder), geometry, **job)).measure()
        record = read_record(run.folder.scan)
    return run.plan, record.range_time_s, record.last_point_s - record.first_point_s


def limit_s(plan):
    axes, receiver = plan.setup.range.axes.present(), plan.setup.range.receiver
    line, chi = plan.itinerary.fast_line, axes["chi"]
    axis = axes[line.axis.name]
    speed = min(axis.speed, line.step / (plan.sweep.duration_s + receiver.sweep_overhead_s))
    slow, step = axes[plan.itinerary.slow_line.axis.name], plan.itinerary.slow_line.step
    top = min(slow.speed, (step * slow.acceleration) ** 0.5)
    step_s = step / top + top / slow.acceleration + slow.settling_time_s
    row_s = (line.count - 1) * line.step / speed + max(2 * speed / axis.acceleration, step_s)
    return (
        2 * plan.itinerary.slow_line.count * row_s + 90 / chi.speed + chi.speed / chi.acceleration
    )


def timed_against_stepped(frequencies):
    """On the low-cost example: both range times, and the largest error of the timed far field."""
    job = nfrange.Job.load(example("low-cost") / "job.toml")
    times_s, fields = [], []
    for motion in ("stepped", "timed"):
        changed = job.with_settings({"scan.motion": motion, "scan.frequencies": frequencies})
        with tempfile.TemporaryDirectory() as folder:
            run = Rehearsal(changed, Path(folder)).measure()
            times_s.append(read_record(run.folder.scan).range_time_s)
            pattern = nfrange.transform(read_scan_h5(run.folder.scan))
        fields.append(np.where(pattern.valid, [pattern.e_theta, pattern.e_phi], 0))
    return *times_s, error_db(fields[1], fields[0]), run.plan.fly.line.step


def main():
    logging.disable(logging.WARNING)
    print("case: stepped s, continuous s; rows/limit, whole run/limit; speed-up; plan's errors")
    for geometry, changes in CASES:
        stepped_plan, stepped_s, _ = scan(geometry, changes, "stepped", True)
        plan, whole_s, _ = scan(geometry, changes, "continuous", True)
        rows_s = scan(geometry, changes, "continuous", False)[2]
        print(
            f"{geometry}, {len(plan.sweep.frequency_hz)} frequencies:",
            f"{stepped_s:.0f}, {whole_s:.0f};",
            f"{rows_s / limit_s(plan):.3f}, {whole_s / limit_s(plan):.3f};",
            f"{stepped_s / whole_s:.1f};",
            f"{stepped_plan.duration_s / stepped_s - 1:+.1%}, {plan.duration_s / whole_s - 1:+.1%}",
        )
    for frequencies in (["2.4 GHz", "2.45 GHz"], ["4.3 GHz", "4.4 GHz"]):
        stepped_s, timed_s, wrong_db, step_m = timed_against_stepped(frequencies)
        print(
            f"low-cost to {frequencies[-1]}, steps of {1e3 * step_m:.0f} mm:",
            f"stepped {stepped_s:.0f} s, timed {timed_s:.0f} s, within {wrong_db:.0f} dB",
        )


if __name__ == "__main__":
    main()
