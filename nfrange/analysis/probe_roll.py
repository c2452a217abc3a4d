"""The probe's roll zero, from the main beam of an antenna that has a plane of symmetry.

No flip shows it. Turning every reading's polarisation by one angle gives the field of another
possible antenna (its electric currents partly traded for magnetic ones), so something must be known
of the antenna. A mirror plane is enough, and where it lies and how it is tilted are fitted too.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, stats

from nfrange.data.polarisation import ellipse
from nfrange.geometry.base import Poses
from nfrange.geometry.directions import angles_deg, unit_vectors
from nfrange.physics import ComplexArray, FloatArray, wavenumber

_SOURCES, _ACROSS = 200, 4
# Of the roll, the probe's own ellipticity, and the plane's turn, lean and offset.
_BOUNDS = np.array([0.8, 0.1, 1, 2, 2])
MOST_ROLL_DEG, MOST_DOUBT_DEG = 10.0, 1.0
"""Beyond either, the antenna is taken to have no such plane, or not to show where it lies."""


@dataclass(frozen=True)
class Roll:
    """The true χ less the indicated one, and the half-width of its 95% interval."""

    zero_deg: float
    expanded_deg: float


def patch(
    theta_deg: float, phi_deg: float, frequency_hz: float, radius_m: float
) -> tuple[FloatArray, FloatArray]:
    """Gives θ and φ of a square lattice about this direction, out to about the first null."""
    step = 1.6 / (wavenumber(frequency_hz) * radius_m + 5)
    across, up = np.mgrid[-_ACROSS : _ACROSS + 1, -_ACROSS : _ACROSS + 1].reshape(2, -1, 1) * step
    out, along_theta, along_phi = unit_vectors(theta_deg, phi_deg)
    inside = np.hypot(across, up)[:, 0] < (_ACROSS + 0.3) * step
    return angles_deg((out + across * along_theta + up * along_phi)[inside])


def find_roll(
    poses: Poses,
    values: ComplexArray,
    frequency_hz: float,
    radius_m: float,
    noise: float,
) -> Roll | None:
    """Gives None if the readings do not determine it.

    The poses are [point, 3], with every error but the roll allowed for. `values` is [χ, point], and
    `noise` the rms of repeated readings.
    """
    origin_m, u, v = poses.origin_m, poses.u, poses.v
    k, size = wavenumber(frequency_hz), float(np.sqrt(np.mean(np.abs(values) ** 2)))
    values, noise = values / size, max(noise / size, 1e-4)
    sources_m = _ball(radius_m)
    # The two circular components, which a roll only turns in phase, and a mirror exchanges.
    hands = values[0] + np.array([[1j], [-1j]]) * values[1]
    moments = []
    for hand, own in zip((1, -1), hands, strict=True):
        coupling = _coupling(origin_m, u, hand * v, hand, sources_m, k)
        gram = coupling @ coupling.conj().T
        ridge = noise**2 * np.trace(gram).real / len(gram) * np.eye(len(gram))
        moments.append(coupling.conj().T @ linalg.solve(gram + ridge, own, assume_a="pos"))

    power = np.sum(np.abs(values) ** 2, axis=0)
    centre_m, strongest = power @ origin_m / power.sum(), int(power.argmax())
    look = centre_m / np.linalg.norm(centre_m)
    reach = np.linalg.norm(origin_m - origin_m.mean(axis=0), axis=1)
    inner = reach <= 0.75 * reach.max()
    tilt = math.radians(ellipse(*values[:, strongest, None])[1][0])
    along = np.cross(look, math.cos(tilt) * u[strongest] + math.sin(tilt) * v[strongest])
    along /= np.linalg.norm(along)
    strength = sum(np.sum(np.abs(own.reshape(-1, 3)) ** 2, axis=1) for own in moments)
    heart_m = strength**2 @ sources_m / np.sum(strength**2)

    def misfit(unknown: FloatArray, first: FloatArray, parity: int) -> FloatArray:
        roll, ovality, turn, lean, aside = unknown
        normal = first + turn * np.cross(look, first) + lean * look
        normal /= np.linalg.norm(normal)
        mirror = np.eye(3) - 2 * np.outer(normal, normal)
        shift_m = 2 * (aside * radius_m + normal @ heart_m) * normal
        image = origin_m[inner] @ mirror + shift_m, u[inner] @ mirror, v[inner] @ mirror
        # The image's tangents are left-handed, so its first hand is the antenna's second.
        mirrored = [
            _coupling(image[0], image[1], hand * image[2], -hand, sources_m, k) @ own
            for hand, own in zip((1, -1), moments[::-1], strict=True)
        ]
        turned = hands[:, inner] * np.exp(np.array([[2j], [-2j]]) * (roll + 1j * ovality))
        return np.ravel(turned - parity * np.array(mirrored)).view(float)

    found = []
    # The plane lies along the polarisation, or across it.
    for first, parity in ((along, 1), (np.cross(look, along), -1)):
        lean = float(first @ heart_m / np.linalg.norm(centre_m))
        fit = optimize.least_squares(
            lambda shifted, *plane: misfit(shifted - 1, *plane),
            1 + np.array([0, 0, 0, lean, 0]),
            args=(first, parity),
            bounds=(1 - _BOUNDS, 1 + _BOUNDS),
            diff_step=[1e-5],
            xtol=1e-6,
            ftol=1e-4,
            max_nfev=20,
        )
        found.append(
            Roll(math.degrees(fit.x[0] - 1), _expanded_deg(np.asarray(fit.jac), fit.fun, noise))
        )
    best = min(found, key=lambda roll: roll.expanded_deg)
    return (
        best
        if abs(best.zero_deg) <= MOST_ROLL_DEG and best.expanded_deg <= MOST_DOUBT_DEG
        else None
    )


def _ball(radius_m: float) -> FloatArray:
    cube = stats.qmc.Halton(3, scramble=False).random(2 * _SOURCES) * 2 - 1
    return np.asarray(1.1 * radius_m * cube[np.linalg.norm(cube, axis=1) < 1])


def _coupling(
    origin_m: FloatArray, u: FloatArray, v: FloatArray, hand: int, sources_m: FloatArray, k: float
) -> ComplexArray:
    """[pose, source × 3]: what a Huygens probe polarised along u + jv reads of each dipole."""
    rays = origin_m[:, None] - sources_m
    length_m = np.linalg.norm(rays, axis=2, keepdims=True)
    rays /= length_m
    own = (u + 1j * v)[:, None]
    seen = own - rays * np.sum(rays * own, axis=2, keepdims=True) + 1j * hand * np.cross(rays, own)
    return np.asarray(seen * np.exp(-1j * k * length_m) / length_m).reshape(len(origin_m), -1)


def _expanded_deg(slopes: FloatArray, misfit: FloatArray, noise: float) -> float:
    """Noise averages out. Any more misfit is the antenna's asymmetry, and might all be roll."""
    own = slopes[:, 0] - slopes[:, 1:] @ np.linalg.lstsq(slopes[:, 1:], slopes[:, 0])[0]
    asymmetry = math.sqrt(max(float(misfit @ misfit) - 3 * len(misfit) * noise**2, 0))
    # Each reading enters twice: as itself, and as the image of another.
    return math.degrees(math.hypot(6 * noise, asymmetry) / (np.linalg.norm(own) + 1e-30))
