"""The spherical transform against ducc0, in one run and with the same threads.

    python -m tests.benchmarks.sphere            # N = 360, and the hemisphere
    python -m tests.benchmarks.sphere --large    # N = 1300: round trip and memory

Set OMP_NUM_THREADS to choose the threads. `--cpu` times by process CPU, for a busy machine.
"""

import argparse
import resource
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_info

import nfrange
from nfrange.data.scan import Scan
from nfrange.physics import wavenumber
from nfrange.probes import as_probe
from nfrange.threads import thread_count
from nfrange.transforms import spherical
from nfrange.transforms.spherical.grid import moment_matrices
from nfrange.transforms.spherical.series import grid_basis
from tests.transforms.spherical import dipoles

ORDER = 360
THETA_DEG = np.linspace(0, 180, ORDER + 2)
PHI_DEG = dipoles.turn(2 * ORDER + 2)


def make_scan(count, theta_deg):
    """Scattered dipoles that fill N = 360 at the top of a 10 % band.

    Their thousands of nearly equal lobes are the worst case for finding the peak. Each frequency
    has the same samples, which cost as much as any others.
    """
    radius_m = 334 / (2 * np.pi)
    antenna = dipoles.random_antenna(radius_m, count=4)
    values = dipoles.coupling(antenna, dipoles.HUYGENS, 3 * radius_m, theta_deg, PHI_DEG)
    return Scan.from_arrays(
        "spherical",
        frequency_hz=dipoles.FREQUENCY_HZ * np.linspace(1, 0.9, count)[::-1],
        theta_deg=theta_deg,
        phi_deg=PHI_DEG,
        values=np.repeat(values[None], count, axis=0),
        distance_m=3 * radius_m,
        aut_radius_m=radius_m,
    )


def best(clock, *works, repeats=5):
    """The least time of each. They take turns, so that a change of load falls on all alike."""
    times = np.zeros((repeats, len(works)))
    for repeat, index in np.ndindex(times.shape):
        moment_matrices.cache_clear()
        grid_basis.cache_clear()
        start = clock()
        works[index]()
        times[repeat, index] = clock() - start
    return times.min(axis=0)


def peer(count):
    """Spin-1 analysis and synthesis of a real and an imaginary part, `count` times."""
    import ducc0

    maps = np.random.default_rng(0).normal(size=(2, 2, len(THETA_DEG), len(PHI_DEG)))
    options = {"spin": 1, "lmax": ORDER, "geometry": "CC", "nthreads": thread_count()}

    def work():
        for part in [*maps] * count:
            alm = ducc0.sht.analysis_2d(map=part, **options)
            ducc0.sht.synthesis_2d(alm=alm, ntheta=len(THETA_DEG), nphi=len(PHI_DEG), **options)

    return work


def transform(scan):
    return lambda: nfrange.transform(scan, probe="huygens", **scan.axes)


def bare(scan):
    """Probe-corrected far fields on the scan's grid with their power, but no peak or beamwidths."""
    probe = as_probe("huygens")

    def work():
        for field in spherical.far_fields(scan, probe):
            field.on_grid(**scan.axes), field.power()

    return work


def speed(clock):
    print(f"{thread_count()} thread(s), BLAS kernels: {threadpool_info()[0].get('architecture')}")
    for count, required in ((1, 4), (32, 1)):
        scans = make_scan(count, THETA_DEG), make_scan(count, THETA_DEG[THETA_DEG <= 90])
        peer_s, *times = best(clock, peer(count), *map(transform, scans), *map(bare, scans))
        print(f"{count} frequencies, each: ducc0 {peer_s / count * 1e3:.0f} ms")
        for name, full_s, half_s in (("transform", *times[:2]), ("bare", *times[2:])):
            print(
                f"  {name}: {full_s / count * 1e3:.0f} ms, {full_s / peer_s:.2f} x ducc0 (at most "
                f"{required}); hemisphere {full_s / half_s:.2f} x faster (the paper: 1.75)"
            )
    scan = make_scan(80, THETA_DEG)
    few = replace(scan, frequency_hz=scan.frequency_hz[::10], values=scan.values[::10])
    many_s, few_s = best(clock, transform(scan), transform(few), repeats=2)
    print(f"80 frequencies against 8: {many_s / few_s:.1f} x the time (at most 11)")


def large(clock, order=1300):
    """Random modes to a scan and back. ducc0 is not needed: the tests prove the convention."""
    rng = np.random.default_rng(0)
    modes = spherical.Modes(rng.normal(size=(2, 2 * order + 1, order + 1, 2)) @ [1, 1j])
    modes.q[:, np.arange(order + 1) < np.maximum(np.abs(modes.m), 1)[:, None]] = 0
    axes = {"theta_deg": np.linspace(0, 180, order + 2), "phi_deg": dipoles.turn(2 * order + 2)}
    probe, frequency_hz = as_probe("huygens"), 10e9
    radius_m = order / wavenumber(frequency_hz)
    values = spherical.probe_signal(modes, probe, frequency_hz, 3 * radius_m, **axes)
    scan = Scan.from_arrays(
        "spherical",
        frequency_hz=[frequency_hz],
        values=values[None],
        distance_m=3 * radius_m,
        aut_radius_m=radius_m,
        **axes,
    )
    start = clock()
    (field,) = spherical.far_fields(scan, probe)
    seconds = clock() - start
    error = np.abs(field.modes.q - modes.q).max() / np.abs(modes.q).max()
    resident_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(
        f"N = {order}: scan to far field {seconds:.1f} s; modes recovered to {error:.1e} "
        f"(at most 1e-9); peak resident {resident_gb:.2f} GB (at most 2)"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--cpu", action="store_true")
    arguments = parser.parse_args()
    (large if arguments.large else speed)(time.process_time if arguments.cpu else time.perf_counter)
