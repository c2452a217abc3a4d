"""Arrays of Huygens sources, their figures by direct sums, and their scans on a simulated range.

The truth here uses neither the product nor the simulator.
"""

import math
import tempfile
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from nfrange.budget.assess import assess
from nfrange.budget.measured import Evidence
from nfrange.config.budget import Tolerances
from nfrange.config.job import JobTables
from nfrange.config.processing import Processing
from nfrange.formats.scans.source import LoadedScan
from nfrange.processing.executor import Executor
from nfrange.processing.stream import Processor
from nfrange.runs.job import example
from nfrange_simulators.chamber.grid import simulate_scan

F = 10e9
WAVELENGTH = 299_792_458 / F
K = 2 * math.pi / WAVELENGTH
STEP = 0.48 * WAVELENGTH
# Rows: where an antenna's own x, y and z go if it is turned to face +x, with its y upright.
TO_X = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]], float)


def unit(theta_deg, phi_deg):
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


@dataclass(frozen=True)
class Array:
    at: np.ndarray
    p: np.ndarray
    m: np.ndarray

    def field(self, directions):
        phase = np.exp(1j * K * directions @ self.at.T)
        p, m = phase @ self.p, phase @ self.m
        along = np.sum(directions * p, axis=-1, keepdims=True)
        return p - directions * along - np.cross(directions, m)

    def level(self, directions):
        return np.sum(np.abs(self.field(directions)) ** 2, axis=-1)

    @property
    def radius(self):
        return float(np.linalg.norm(self.at, axis=1).max())

    def mean_level(self):
        count = math.ceil(K * self.radius) + 12
        nodes, weights = np.polynomial.legendre.leggauss(count)
        grid = unit(np.degrees(np.arccos(nodes))[:, None], np.arange(2 * count) * 180 / count)
        return float(weights @ self.level(grid).mean(axis=1) / 2)

    def turned(self, axes):
        return Array(self.at @ axes, self.p @ axes, self.m @ axes)

    def moved(self, wavelengths):
        return replace(self, at=self.at + WAVELENGTH * np.asarray(wavelengths))

    def top(self, start, is_valid=None, reach=0.05):
        """The direction and level of the top that is nearest, by a shrinking grid."""
        cube = np.indices((3, 3, 3)).reshape(3, -1).T - 1
        best = np.asarray(start, float)
        while reach > 2e-5:
            near = best + cube * reach
            near /= np.linalg.norm(near, axis=1, keepdims=True)
            level = self.level(near) * (1 if is_valid is None else is_valid(near))
            better = level.max() > level[13] * (1 + 1e-9)
            best, reach = (near[level.argmax()], reach) if better else (best, reach / 3)
        return best, float(self.level(best))


def array(columns, rows, pitch=0.5, edge=0.3, steer=(0, 0), polarisation=(1, 0), back_db=None):
    """It faces +z, with a taper of e + (1 − e) cos² each way. `back_db` is its front-to-back."""
    lines = [np.arange(count) - (count - 1) / 2 for count in (columns, rows)]
    x, y = (part.ravel() for part in np.meshgrid(*lines, indexing="ij"))
    at = WAVELENGTH * np.column_stack([x, y, 0 * x]) * np.append(np.broadcast_to(pitch, 2), 0)
    weight = np.exp(-1j * K * at @ unit(*steer))
    for place, count in ((x, columns), (y, rows)):
        weight *= edge + (1 - edge) * np.cos(np.pi * place / max(count - 1, 1)) ** 2
    p = np.outer(weight, [*polarisation, 0])
    back = 0 if back_db is None else 10 ** (-back_db / 20)
    return Array(at, p * (1 + back), np.cross([0, 0, 1], p) * (1 - back))


@dataclass(frozen=True)
class Setup:
    """An antenna on a range. Lengths are in wavelengths; `reach` is the valid angle, or θ's end."""

    geometry: str
    antenna: Array
    distance: float
    reach_deg: float = 60
    stated: float = 1.0
    """The share of its true size that the job gives."""

    def size(self):
        at, rim = self.stated * self.antenna.at, WAVELENGTH / 4
        sizes = {"radius": np.linalg.norm(at, axis=1).max() + rim}
        if self.geometry != "planar":
            sizes["cylinder_radius"] = np.hypot(*at.T[:2]).max() + rim
        across = {"planar": [0, 1], "cylindrical": [1, 2]}.get(self.geometry)
        return sizes, across and 2 * (np.abs(at[:, across]).max(axis=0) + rim)

    def axes(self):
        sizes, aperture = self.size()

        def line(size):
            reach = size / 2 + self.distance * WAVELENGTH * math.tan(math.radians(self.reach_deg))
            return np.arange(-(count := math.ceil(reach / STEP)), count + 1) * STEP

        def steps(radius):
            return math.ceil(K * radius + max(10, 3.6 * (K * radius) ** (1 / 3))) + 1

        if self.geometry == "planar":
            return line(aperture[0]), line(aperture[1])
        turn = np.arange(count := 2 * steps(sizes["cylinder_radius"])) * 360 / count
        if self.geometry == "cylindrical":
            return line(aperture[1]), turn
        theta = np.linspace(0, 180, steps(sizes["radius"]) + 1)
        return theta[theta <= self.reach_deg + 1e-9], turn

    def scan(self, probe="huygens", axes=None, **simulation):
        sizes, aperture = self.size()
        size = {key: f"{value} m" for key, value in sizes.items()}
        if aperture is not None:
            size["aperture"] = [f"{side} m" for side in aperture]
        titles = [f"{k}{c}_{part}" for k in "pm" for c in "xyz" for part in ("re", "im")]
        moments = np.hstack([self.antenna.p, self.antenna.m]).astype(complex).view(float)
        with tempfile.TemporaryDirectory() as folder:
            table = Path(folder) / "dipoles.csv"
            header = ",".join(["x_m,y_m,z_m", *titles])
            rows = np.hstack([self.antenna.at, moments])
            np.savetxt(table, rows, delimiter=",", header=header, comments="")
            tables = {
                "range": __file__,
                "probe": "huygens",
                "antenna": size,
                "scan": {
                    "geometry": self.geometry,
                    "distance": f"{self.distance * WAVELENGTH} m",
                    "frequencies": [f"{F} Hz"],
                },
                "simulation": {"antenna": str(table), **simulation},
            }
            job = JobTables.model_validate(tables)
            with threadpool_limits(1):  # Test workers would fight over the cores.
                scan = simulate_scan(job, probe, *(axes or self.axes()))[0]
        return replace(scan, warnings=())


def example_tolerances(geometry, **changes):
    """The example's values, as a user's own."""
    text = (example(geometry) / "range.toml").read_text(encoding="utf-8")
    return Tolerances.model_validate(
        tomllib.loads(text)["tolerances"] | {"example": False} | changes
    )


def assessed(scan, tolerances=None, probe=None, evidence=None, **options):
    """The budget of a scan of true S21, by the chain that a run takes."""
    options = Processing.model_validate(options)
    processor = Processor(LoadedScan(scan), options, probe)
    limits = tolerances or example_tolerances(scan.geometry)
    return assess(scan, processor.chain([F]), limits, evidence or Evidence(), Executor())
