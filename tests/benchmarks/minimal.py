"""Minimal against Nyquist sampling, in dry runs: `python -m tests.benchmarks.minimal [SEED ...]`.

The noise of a reading is 70 dB below the scan's peak. An error is the largest difference from the
simulator's closed form over the valid region and the band, relative to the pattern's peak.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

import nfrange
from nfrange.runs.prepare import prepare
from nfrange_simulators.chamber.chamber import Chamber

JOBS = {
    "planar": nfrange.Job.example("planar"),
    "cylindrical": nfrange.Job.example("cylindrical"),
    "array": nfrange.Job.example("spherical").with_settings(
        {
            "antenna.radius": "150 mm",
            "antenna.size": ["239.8 mm", "179.8 mm", "20 mm"],
            "simulation.antenna": "array",
            "simulation.steer": {"theta": "20 deg", "phi": "30 deg"},
        }
    ),
}


def chamber_of(job):
    prepared = prepare(job)
    return Chamber(prepared.setup.job, prepared.probe), prepared.plan


def with_noise(job, below_db=70):
    """The job's power is 0 dBm, and its IF bandwidth 1 kHz."""
    chamber, plan = chamber_of(job)
    lines = (line.values() for line in plan.itinerary.lines)
    grid = np.meshgrid(plan.sweep.frequency_hz[-1], *lines, [0.0, 90.0])
    peak_db = 20 * np.log10(np.abs(chamber.s21(*(axis.ravel() for axis in grid))).max())
    return job.with_settings({"simulation.noise": f"{peak_db - below_db - 30:.2f} dBm"})


def pattern_error_db(pattern, job):
    """One complex factor is fitted, since the pattern is not calibrated."""
    chamber, worst = chamber_of(job)[0], 0.0
    for n, frequency_hz in enumerate(pattern.frequency_hz):
        true = chamber.true_far_field(frequency_hz, pattern.theta_deg[:, None], pattern.phi_deg)
        true = np.array(true)[:, pattern.valid[n]]
        found = np.array([pattern.e_theta[n], pattern.e_phi[n]])[:, pattern.valid[n]]
        found = found * np.vdot(found, true) / np.vdot(found, found)
        error = np.linalg.norm(found - true, axis=0).max() / np.linalg.norm(true, axis=0).max()
        worst = max(worst, error)
    return 20 * np.log10(worst)


def measured(job):
    with tempfile.TemporaryDirectory() as folder:
        run = nfrange.run(job, Path(folder) / "run", dry_run=True)
        return run.status.points, run.summary["range_time_s"], pattern_error_db(run.pattern, job)


def main(*seeds):
    logging.disable(logging.WARNING)
    print("| Job | Motion | Points | Time | Error, dB | On the full grid, dB |")
    for name, job in JOBS.items():
        for motion in ("stepped", "continuous"):
            noisy = with_noise(job).with_settings({"scan.motion": motion})
            seeded = [noisy.with_settings({"simulation.seed": seed}) for seed in seeds or [0]]
            full = measured(seeded[0])
            thin = [measured(one.with_settings({"scan.sampling": "minimal"})) for one in seeded]
            points, time_s, error_db = np.max(thin, axis=0)
            print(
                f"| {name} | {motion} | {points / full[0]:.1%} | {time_s / full[1]:.1%} | "
                f"{error_db:.1f} | {full[2]:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
