"""A whole impaired scan at once, with no instruments."""

import numpy as np
from numpy.typing import ArrayLike

from nfrange.config.job import JobTables
from nfrange.data.pattern import Pattern
from nfrange.data.scan import Scan
from nfrange.geometry import GEOMETRIES
from nfrange_simulators.chamber.chamber import Chamber
from nfrange_simulators.chamber.electronics import Electronics


def simulate_scan(
    job: JobTables, probe: str | Pattern, first: ArrayLike, second: ArrayLike
) -> tuple[Scan, Chamber]:
    """The scan over the geometry's two axes, and the chamber, which knows the true far field.

    Drift runs its course over χ = 0° and then 90°, with the second axis as the fast one. Power, IF
    bandwidth and averages are the job's, or else 0 dBm, 1 kHz and 1. The fast axis lags by half
    its backlash. Channel imbalance and faults need the instruments, and are left out.
    """
    chamber = Chamber(job, probe)
    electronics = Electronics(job, None, 0.0, 1.0)
    chi_deg, firsts, seconds = np.meshgrid([0.0, 90.0], first, second, indexing="ij")
    turn = np.arange(chi_deg.size).reshape(-1, chi_deg.shape[2])
    turn[1::2] = turn[1::2, ::-1]
    time_s = turn.ravel() / (turn.size - 1)
    play = dict(job.simulation.backlash)[GEOMETRIES[job.scan.geometry].axes[1].name]
    lag = play / 2 * np.sign(np.gradient(turn, axis=1))
    place = firsts.ravel().astype(float), seconds.ravel() - lag.ravel()

    receiver = job.receiver
    bandwidth_hz = (receiver.if_bandwidth_hz or 1e3) / (receiver.averages or 1)
    values = []
    for frequency in job.scan.frequency_hz:
        frequency_hz = np.full(turn.size, frequency)
        s21 = chamber.s21(frequency_hz, *place, chi_deg.ravel())
        s21 = electronics.between_antennas(s21, frequency_hz, *place)
        s21 = electronics.read(s21, time_s, frequency_hz, receiver.power_dbm or 0.0, bandwidth_hz)
        values.append(s21.reshape(chi_deg.shape))

    axes = dict(
        zip([a.key for a in GEOMETRIES[job.scan.geometry].axes], (first, second), strict=True)
    )
    size = job.antenna.size
    scan = Scan.from_arrays(
        job.scan.geometry,
        frequency_hz=job.scan.frequency_hz,
        values=values,
        distance_m=job.scan.distance_m,
        aut_radius_m=size.radius_m,
        cylinder_radius_m=size.cylinder_radius_m,
        aperture_m=(size.width_m, size.height_m),
        aut_size_m=job.antenna.size_m,
        aut_centre_m=job.antenna.centre_m,
        x_m=axes.get("x_m"),
        y_m=axes.get("y_m"),
        z_m=axes.get("z_m"),
        theta_deg=axes.get("theta_deg"),
        phi_deg=axes.get("phi_deg"),
        probe=probe,
        name=job.antenna.name,
        simulated=True,
        warnings=chamber.warnings,
    )
    return scan, chamber
