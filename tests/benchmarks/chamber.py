"""What the simulated chamber costs, in CPU time, beside a plain sum over the same dipole pairs.

Run as `python -m tests.benchmarks.chamber`.
"""

import time

import numpy as np

from nfrange.probes import as_probe
from nfrange_simulators.bench import SimulatedRange
from nfrange_simulators.chamber.antennas import builtin_antenna
from nfrange_simulators.chamber.grid import simulate_scan
from nfrange_simulators.chamber.probes import probe_dipoles
from tests.simulators.chamber.jobs import F, K, job
from tests.simulators.test_bench import planar_range


def cost_ms(action, repeats):
    action()
    batches = []
    for _ in range(5):
        start = time.process_time()
        for _ in range(repeats):
            action()
        batches.append(time.process_time() - start)
    return 1e3 * min(batches) / repeats


def plain_sum(antenna, probe):
    """The usual way: vector fields for every pair, broadcast."""
    d = K * (probe.positions_m[:, None] + [0, 0, 0.12] - antenna.positions_m)
    x = np.linalg.norm(d, axis=-1, keepdims=True)
    n, u, g = d / x, 1 / (1j * x), np.exp(-1j * x) / x
    a, b, c = g * (1 + u + u * u), -g * (1 + 3 * u + 3 * u * u), g * (1 + u)
    p, m = antenna.moments[:, :3], antenna.moments[:, 3:]
    e = a * p + b * n * np.sum(n * p, -1, keepdims=True) - c * np.cross(n, m)
    h = a * m + b * n * np.sum(n * m, -1, keepdims=True) + c * np.cross(n, p)
    return np.sum(probe.moments[:, :3] * e.sum(1) - probe.moments[:, 3:] * h.sum(1))


def reading(name):
    large = job(size={"radius": "130 mm"}, antenna=name)
    simulated = SimulatedRange(large, planar_range(), "WR-90", duration_s=100.0)
    time_s, frequency_hz = np.zeros(1), np.array([F])
    antenna = builtin_antenna(name, large.antenna.size, F, -20.0)
    probe, _ = probe_dipoles(as_probe("WR-90"), F)
    ours = cost_ms(lambda: simulated.signal(time_s, frequency_hz, "S21", 0.0, 1e3), 500)
    plain = cost_ms(lambda: plain_sum(antenna, probe), 100)
    print(
        f"{name}, {len(antenna.feed_m)} elements: {ours:.3f} ms a reading, "
        f"{ours / plain:.2f} of the plain sum alone"
    )


def main():
    for name in ("array", "aperture", "column"):
        reading(name)
    impaired = job(
        noise="-130 dBm",
        drift={"phase": "5 deg"},
        multiple_reflections="0.2 dB",
        position_error={"normal": "0.1 mm", "random_along": "0.05 mm"},
        probe_error={"pattern": "0.1 dB", "cross_polarisation": "-40 dB"},
    )
    x = np.linspace(-0.28, 0.28, 41)
    whole = cost_ms(lambda: simulate_scan(impaired, "WR-90", x, x), 1)
    print(f"an impaired scan of 41 by 41 by 2 points, 50 mm radius: {whole:.0f} ms")


if __name__ == "__main__":
    main()
