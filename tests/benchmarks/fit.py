"""The fit against the FFT transforms, and against itself at ten times the size.

Run `python -m tests.benchmarks.fit [example|sphere|free|plane]` with OMP_NUM_THREADS=1. Times are
of the processor. Every scan is a direct sum of dipole fields, and the wavelength is 1 m.
"""

import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import nfrange
from nfrange.geometry import Box
from nfrange.probes import as_probe
from nfrange.transforms.fit import fitted_model, model
from tests.transforms.fit.poses import free_scan, scattered, spiral
from tests.transforms.sources import SQUINTED, error_db, measure

GRID = np.arange(0, 181.0, 2), np.arange(0, 360.0, 6)


def timed(work, repeats=1):
    least = np.inf
    for _ in range(repeats):
        model._recent.models.clear()
        start = time.process_time()
        found = work()
        least = min(least, time.process_time() - start)
    return least, found


def error_of(pattern, antenna):
    true = np.array(antenna.far(GRID[0][:, None], GRID[1])) * pattern.valid[0]
    return error_db(np.array([pattern.e_theta[0], pattern.e_phi[0]]) * pattern.valid[0], true)


def example():
    job = nfrange.Job.example("planar").with_settings({"simulation.noise": "-100 dBm"})
    with tempfile.TemporaryDirectory() as folder:
        scans = [
            nfrange.run(
                job.with_settings({"scan.sampling": how}), Path(folder, how), dry_run=True
            ).scan
            for how in ("nyquist", "minimal")
        ]
    for figures in ("peak", "all"):
        grid_s, fit_s = (
            timed(lambda s=s, f=figures: nfrange.transform(s, figures=f), 3)[0] for s in scans
        )
        print(f"planar example, figures {figures}: {fit_s:.2f} s, {fit_s / grid_s:.1f} x the FFT's")


def sphere():
    antenna = scattered(np.full(3, 29.0), count=12)
    axes = np.linspace(0, 180, 182), np.arange(364) * 360 / 364
    scan = measure("spherical", antenna, SQUINTED, *axes, 60.0)
    scan, probe = replace(scan, antenna=replace(scan.antenna, radius_m=25.5)), SQUINTED.table()
    first_s, first = timed(lambda: nfrange.transform(scan, probe, *GRID, solver="fft"), 3)
    whole_s, whole = timed(lambda: nfrange.transform(scan, probe, *GRID))
    print(
        f"N = 180: {whole_s:.1f} s, {whole_s / first_s:.0f} x the first-order transform; errors "
        f"{error_of(whole, antenna):.0f} and {error_of(first, antenna):.0f} dB"
    )


def free():
    """A tenth of the poses go with a tenth of the unknowns."""
    for has_box in (False, True):
        each = []
        for count, radius in ((10_000, 3.8 + 0.9 * has_box), (100_000, 15.0)):
            size = np.array([1.4, 1.2, 0.7]) * radius
            antenna, points = scattered(size, count=12), spiral(count, 2 * radius + 2)
            scan = free_scan(
                antenna, SQUINTED, points, -70, size if has_box else None, None, radius
            )
            own, samples = fitted_model(scan, as_probe(SQUINTED.table()))
            solver = replace(own.iterative(np.ones(count)), most=3)
            each.append(timed(lambda s=solver, y=samples: s.solve(y), 2)[0] / 3)
            print(f"{count} poses, {own.basis.count} unknowns: {each[-1]:.2f} s an iteration")
            del own, solver
        report(scan, antenna, f"{each[1] / each[0]:.1f} x an iteration")


def plane():
    size = np.array([40.0, 30, 0.5])
    antenna, axes = (
        scattered(size, count=40),
        (np.arange(-36, 36.1, 0.5), np.arange(-30, 30.1, 0.5)),
    )
    scan = measure("planar", antenna, SQUINTED, *axes, 5.0)
    sizes = {"width_m": 40.0, "height_m": 30.0, "box": Box(tuple(size))}
    scan = replace(scan, antenna=replace(scan.antenna, **sizes))
    report(scan, antenna, "a plane of 40 x 30 wavelengths", solver="fit")


def report(scan, antenna, what, **options):
    seconds, pattern = timed(lambda: nfrange.transform(scan, SQUINTED.table(), *GRID, **options))
    print(
        f"{what}; solved in {seconds:.0f} s, {pattern.results[0].fit.iterations} iterations and "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB, to "
        f"{error_of(pattern, antenna):.0f} dB",
        [notice.code for notice in pattern.notices],
        flush=True,
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("example", "sphere", "plane", "free"):
        globals()[name]()
