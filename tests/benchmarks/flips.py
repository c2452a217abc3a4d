"""How well `nfrange align` finds random errors of a simulated range, with random antennas.

python -m tests.benchmarks.flips [TRIALS] [SEED]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import nfrange
from tests.runs.test_cuts import dipoles


def antenna(kind, random, folder):
    if kind == "horn":
        return "horn"
    if kind == "scattered":
        moments = random.normal(size=(12, 3)) + 1j * random.normal(size=(12, 3))
        return dipoles(folder / "a.csv", random.uniform(-0.04, 0.04, (12, 3)), moments)
    places_m = np.array([[x, y, 0] for x in range(-2, 3) for y in (-1, 0, 1)]) * 0.014
    moments = ([1, 0, 0], [0, 0.5, 0]) if kind == "off-centre" else ([1, 1j, 0], [-1j, 1, 0])
    return dipoles(folder / "a.csv", places_m + random.uniform(-0.02, 0.02, 3), *moments)


def trial(kind, random, folder):
    """Gives each error's miss and half-width, in degrees and millimetres."""
    true = random.uniform(-1, 1, 3) * [1.5, 3, 1.5]
    keys = {"theta_zero": "deg", "axis_intersection": "mm", "chi_zero": "deg"}
    simulation = {
        "antenna": antenna(kind, random, folder),
        "seed": int(random.integers(10**6)),
        "noise": "-120 dBm",
        "misalignment": {axis: f"{random.uniform(-10, 10)} deg" for axis in "xyz"},
        "position_error": {
            k: f"{x} {unit}" for (k, unit), x in zip(keys.items(), true, strict=True)
        },
    }
    settings = {"scan.frequencies": ["10 GHz"], "simulation": simulation}
    settings["scan.distance"] = f"{random.uniform(200, 800):.0f} mm"
    job = nfrange.Job.example("spherical").with_settings(settings)
    found = nfrange.align(job, folder / "out", dry_run=True)
    pairs = [
        (found.theta_zero_deg, found.theta_zero_expanded_deg),
        (1e3 * found.axis_intersection_m, 1e3 * found.axis_intersection_expanded_m),
        (found.chi_zero_deg, found.chi_zero_expanded_deg),
    ]
    return np.abs(np.array(pairs, float) - np.outer(true, [1, 0]))


def main(trials=40, seed=1):
    random, found = np.random.default_rng(seed), {}
    for number in range(trials):
        kind = ("horn", "off-centre", "circular", "scattered")[number % 4]
        with tempfile.TemporaryDirectory() as folder:
            found.setdefault(kind, []).append(trial(kind, random, Path(folder)))
    for kind, own in found.items():
        for name, rows in zip(
            ("theta, deg", "miss, mm", "chi, deg"), np.swapaxes(own, 0, 1), strict=True
        ):
            error, width = rows[np.isfinite(rows[:, 0])].T
            print(
                f"{kind:11}{name:11} given {len(error)} of {len(rows)}, "
                f"covered {sum(error <= width)}, largest error {error.max(initial=0):.4f}, "
                f"widest interval {width.max(initial=0):.4f}"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
