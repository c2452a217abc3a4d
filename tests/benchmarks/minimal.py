"""Minimal against Nyquist sampling, in dry runs: `python -m tests.benchmarks.minimal [SEED ...]`.

The noise of a reading is 70 dB below the scan's peak. An error is the largest difference from the
simulator's closed form over the valid region and the band, relative to the pattern's peak.
"""

import logging
import sys
import tempfile

import numpy as np

import nfrange
from nfrange.runs.prepare import prepare
from nfrange.storage.scan_h5 import read_record, read_scan_h5
from nfrange_simulators.chamber.chamber import Chamber
from tests.jobs import Rehearsal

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


def _error(found, true):
    """Both are [component, direction]. One complex factor is fitted between them."""
    found = found * np.vdot(found, true) / np.vdot(found, found)
    return np.linalg.norm(found - true, axis=0).max() / np.linalg.norm(true, axis=0).max()


def pattern_error_db(pattern, job, other=None):
    """Against the closed form, or against an `other` pattern."""
    chamber, errors = chamber_of(job)[0], []
    for n, frequency_hz in enumerate(pattern.frequency_hz):
        true = chamber.true_far_field(frequency_hz, pattern.theta_deg[:, None], pattern.phi_deg)
        true = (other.e_theta[n], other.e_phi[n]) if other else true
        fields = np.array([(pattern.e_theta[n], pattern.e_phi[n]), true])
        errors.append(_error(*fields[..., pattern.valid[n]]))
    return 20 * np.log10(max(errors))


def measured(job):
    """Gives the scan's record and its pattern. It makes no budget and no report."""
    with tempfile.TemporaryDirectory() as folder:
        path = Rehearsal(job.save(folder)).measure().folder.scan
        angles = {"theta_deg": np.arange(0, 181, 2), "phi_deg": np.arange(0, 360, 4)}
        return read_record(path), nfrange.transform(read_scan_h5(path), **angles)


def main(*seeds):
    logging.disable(logging.WARNING)
    print("| Job | Motion | Points | Time | Error | The full grid's | Between them | Valid |")
    for name, job in JOBS.items():
        for motion in ("stepped", "continuous"):
            noisy = with_noise(job).with_settings({"scan.motion": motion})
            full, of_grid = measured(noisy)
            rows = []
            for seed in seeds or [1]:
                settings = {"scan.sampling": "minimal", "simulation.seed": seed}
                thin, pattern = measured(noisy.with_settings(settings))
                shares = thin.points / full.points, thin.range_time_s / full.range_time_s
                errors = (pattern_error_db(pattern, job, other) for other in (None, of_grid))
                rows.append([*shares, *errors, of_grid.valid.sum() / pattern.valid.sum()])
            points, time_s, error_db, between_db, lost = np.max(rows, axis=0)
            print(
                f"| {name} | {motion} | {points:.1%} | {time_s:.1%} | {error_db:.1f} dB | "
                f"{pattern_error_db(of_grid, job):.1f} dB | {between_db:.1f} dB | {1 / lost:.1%} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
