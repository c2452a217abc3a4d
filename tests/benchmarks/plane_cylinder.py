"""The planar and cylindrical transforms beside bare FINUFFT calls, on one thread.

python -m tests.benchmarks.plane_cylinder
"""

import time
from dataclasses import replace

import finufft
import numpy as np
from threadpoolctl import threadpool_limits

import nfrange
from nfrange.probes import as_probe
from nfrange.transforms import cylindrical, planar
from tests.transforms.sources import FACE_X, FREQUENCY_HZ, PROBES, SQUINTED, array, measure

LINE = (np.arange(512) - 255.5) * 0.48
PHI = np.arange(160) * 2.25


def least_seconds(*calls, repeats=9):
    """The calls take turns, so that they meet the same load on the machine."""
    times = np.empty((repeats, len(calls)))
    for repeat, index in np.ndindex(times.shape):
        start = time.process_time()
        calls[index]()
        times[repeat, index] = time.process_time() - start
    return times.min(axis=0)


def compare(scan, module, theta, probe):
    model = as_probe(probe)
    t, p = np.radians(np.meshgrid(theta, PHI)).reshape(2, -1)
    if scan.geometry == "planar":
        points = 3 * np.sin(t) * np.cos(p), 3 * np.sin(t) * np.sin(p)
    else:
        points = 3 * np.cos(t), p - np.pi
    peer, field, whole, detailed = least_seconds(
        lambda: [finufft.nufft2d2(*points, one, eps=1e-9, nthreads=1) for one in scan.values[0]],
        lambda: module.far_fields(scan, model)[0].on_grid(theta, PHI),
        lambda: nfrange.transform(scan, model, theta, PHI),
        lambda: nfrange.transform(scan, model, theta, PHI, figures="all"),
    )
    print(f"{scan.geometry}, {model.name}: FINUFFT for both polarisations {peer * 1e3:.0f} ms")
    for name, seconds in (("far field", field), ("transform", whole), ("all figures", detailed)):
        print(f"  {name:<12}{seconds * 1e3:6.0f} ms {seconds / peer:6.2f} times")


def scaling(scan, theta):
    def sweep(count):
        wide = replace(
            scan,
            frequency_hz=FREQUENCY_HZ * np.linspace(0.99, 1, count),
            values=np.repeat(scan.values, count, axis=0),
        )
        return lambda: nfrange.transform(wide, "dipole", theta, PHI)

    few, many = least_seconds(sweep(4), sweep(40), repeats=2)
    print(f"{scan.geometry}: 40 frequencies take {many / few:.1f} times as long as 4")


def main():
    antenna, dipole = array(4, 20, 30), PROBES["dipole"]
    plane = measure("planar", antenna, dipole, LINE, LINE, 5)
    # So wide that all 360 modes count.
    cylinder = measure("cylindrical", antenna.turned(FACE_X), dipole, LINE, np.arange(360), 30, 2)
    with threadpool_limits(1):
        for scan, module, theta in (
            (plane, planar, np.linspace(0, 80, 100)),
            (cylinder, cylindrical, np.linspace(20, 160, 100)),
        ):
            for probe in ("dipole", SQUINTED.table()):
                compare(scan, module, theta, probe)
            scaling(scan, theta)


if __name__ == "__main__":
    main()
