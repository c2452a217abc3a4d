"""Where the probe is and how it is turned, in the antenna's frame."""

import math
import zlib

import numpy as np

from nfrange.config.job import JobTables
from nfrange.config.simulation import Rotation
from nfrange.geometry import GEOMETRIES
from nfrange.physics import FloatArray

_WAVES = 6
_MOST_CYCLES_A_TURN = 3
# The row of u, v and n along which each wall lies from the antenna, and the sign.
_WALLS = {
    "side": (0, 1),
    "other-side": (0, -1),
    "ceiling": (1, 1),
    "floor": (1, -1),
    "behind-probe": (2, 1),
    "behind-antenna": (2, -1),
}


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Each impairment draws from its own stream, so that naming one changes no other."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def surface(
    geometry: str, distance_m: float, first: FloatArray, second: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The probe's origin [pose, 3], and u, v and n = u × v as the rows of [pose, 3, 3]."""
    zero = np.zeros(len(first))
    one = zero + 1
    if geometry == "planar":
        origin = np.array([first, second, distance_m * one])
        return origin.T, one[:, None, None] * np.eye(3)
    phi = np.radians(second)
    sp, cp = np.sin(phi), np.cos(phi)
    if geometry == "cylindrical":
        origin = np.array([distance_m * cp, distance_m * sp, first])
        frame = np.array([[-sp, cp, zero], [zero, zero, one], [cp, sp, zero]])
    else:
        theta = np.radians(first)
        st, ct = np.sin(theta), np.cos(theta)
        frame = np.array([[ct * cp, ct * sp, -st], [-sp, cp, zero], [st * cp, st * sp, ct]])
        origin = distance_m * frame[2]
    return origin.T, frame.transpose(2, 0, 1)


def probe_axes(frame: FloatArray, chi_deg: FloatArray) -> FloatArray:
    """Rows x_p = u cos χ + v sin χ, y_p = z_p × x_p and z_p = −n."""
    chi = np.radians(chi_deg)
    roll = np.zeros((len(chi), 3, 3))
    roll[:, 0, 0] = cos = np.cos(chi)
    roll[:, 0, 1] = roll[:, 1, 0] = np.sin(chi)
    roll[:, 1, 1] = -cos
    roll[:, 2, 2] = -1
    return np.asarray(roll @ frame)


def rotation_matrix(rotation: Rotation) -> FloatArray:
    """R, which turns a column vector."""
    matrix = np.eye(3)
    for axis, angle_deg in enumerate((rotation.x_deg, rotation.y_deg, rotation.z_deg)):
        cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
        turn = np.roll([[1, 0, 0], [0, cos, -sin], [0, sin, cos]], axis, axis=(0, 1))
        matrix = turn @ matrix
    return matrix


class Undulation:
    """A seeded smooth function of the two scan coordinates, with an rms of 1 on average.

    Its periods are the antenna's diameter or longer, or up to three cycles in a turn.
    """

    def __init__(self, job: JobTables, purpose: str) -> None:
        random = stream(job.simulation.seed, purpose)
        self._rates = [
            random.uniform(-1, 1, _WAVES) * math.pi / job.antenna.size.radius_m
            if axis.unit == "m"
            else np.radians(random.integers(-_MOST_CYCLES_A_TURN, _MOST_CYCLES_A_TURN + 1, _WAVES))
            for axis in GEOMETRIES[job.scan.geometry].axes
        ]
        self._phases = random.uniform(0, 2 * math.pi, _WAVES)

    def __call__(self, first: FloatArray, second: FloatArray) -> FloatArray:
        angles = first[:, None] * self._rates[0] + second[:, None] * self._rates[1] + self._phases
        return np.asarray(math.sqrt(2 / _WAVES) * np.cos(angles).sum(axis=1))


def scatter(key: int, coordinates: list[FloatArray]) -> FloatArray:
    """Three standard normal numbers for each place, the same whenever it is visited.

    They come from a hash (SplitMix64's finaliser) of the coordinates, so that all frequencies and
    both ports share one position, however a receiver groups its readings.
    """
    from scipy.special import ndtri

    state = np.uint64(key) + np.arange(3, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for coordinate in coordinates:
        state = state + np.rint(coordinate * 1e6).astype(np.int64).astype(np.uint64)[:, None]
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(ndtri(((state >> np.uint64(12)).astype(float) + 0.5) / 2**52))


class Mechanics:
    """The positioner's and the mounts' errors, between the axes and the probe's pose."""

    def __init__(self, job: JobTables) -> None:
        simulation = job.simulation
        self._geometry = job.scan.geometry
        self._error = error = simulation.position_error
        self._distance_m = job.scan.distance_m + error.distance_m
        self._smooth = [
            (row, rms_m, Undulation(job, f"position {row}"))
            for row, rms_m in enumerate((error.along_m, error.along_m, error.normal_m))
            if rms_m
        ]
        self._random_m = (error.random_along_m, error.random_along_m, error.random_normal_m)
        self._key = int(stream(simulation.seed, "random position").integers(2**63))
        self._walls = [(*_WALLS[echo.wall], echo.distance_m) for echo in simulation.echo]
        pointing, misalignment = simulation.probe_error.pointing, simulation.misalignment
        self._pointing = rotation_matrix(pointing).T if pointing else None
        self._misalignment = rotation_matrix(misalignment) if misalignment else None

    def poses(
        self, first: FloatArray, second: FloatArray, chi_deg: FloatArray
    ) -> list[tuple[FloatArray, FloatArray]]:
        """The origins and axes of the probe, and then of its image in each wall.

        An image's axes are mirrored, and so left-handed. A wall is normal to u, v or n, so it stays
        with the room while the antenna turns.
        """
        error = self._error
        first_true = first + error.theta_zero_deg if error.theta_zero_deg else first
        origins, frame = surface(self._geometry, self._distance_m, first_true, second)
        if error.axis_intersection_m:
            origins = origins + error.axis_intersection_m * np.cross(frame[:, 1], [0, 0, 1])
        for row, rms_m, undulation in self._smooth:
            origins = origins + rms_m * undulation(first, second)[:, None] * frame[:, row]
        if ripple := error.ripple:
            names = [axis.name for axis in GEOMETRIES[self._geometry].axes]
            place = (first, second)[names.index(ripple.axis)]
            if ripple.axis in ("theta", "phi"):
                place = np.radians(place) * self._distance_m
            wave = np.cos(2 * np.pi * place / ripple.period_m + math.radians(ripple.phase_deg))
            row = int(ripple.axis in ("y", "z") or (ripple.axis, names[0]) == ("phi", "theta"))
            shift = ripple.along_m * frame[:, row] + ripple.normal_m * frame[:, 2]
            origins = origins + wave[:, None] * shift
        if any(self._random_m):
            offsets = scatter(self._key, [first, second, chi_deg]) * self._random_m
            origins = origins + np.einsum("pr,prc->pc", offsets, frame)
        axes = probe_axes(frame, chi_deg + error.chi_zero_deg)
        if self._pointing is not None:
            axes = self._pointing @ axes
        poses = [(origins, axes)]
        for row, sign, wall_m in self._walls:
            w = sign * frame[:, row]
            beyond = wall_m - np.sum(origins * w, axis=1, keepdims=True)
            poses.append((origins + 2 * beyond * w, axes - 2 * axes @ w[:, :, None] * w[:, None]))
        if self._misalignment is not None:
            poses = [(o @ self._misalignment, a @ self._misalignment) for o, a in poses]
        return poses
