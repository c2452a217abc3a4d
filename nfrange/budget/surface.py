"""The shapes that errors take over a scan's surface."""

import math

import numpy as np

from nfrange.analysis.near_field import NearField
from nfrange.analysis.view import View
from nfrange.geometry.directions import angles_deg, as_vectors
from nfrange.physics import ComplexArray, FloatArray
from nfrange.probes import Probe

_WAVES = 24
_MOST_CYCLES_A_TURN = 8


def tilted(samples: NearField, probe: Probe, about_y: bool, angle_rad: float) -> ComplexArray:
    """With a μ = ±1 probe tilted about its x or y axis, for waves near its boresight.

    Its E and H planes fall as 1 − cα²/2, and a wave arrives from α = j∇/k.
    """
    e_theta, e_phi = probe.field(samples.frequency_hz, [0, 10, 10], [0, 0, 90])
    ahead = e_theta[0] or 1.0
    c_e, c_h = 2 * (1 - np.array([e_theta[1], -e_phi[2]]) / ahead) / math.radians(10) ** 2
    (u0, u90), (v0, v90) = samples.gradient
    if about_y:
        change = c_e * np.array([u0, v90]) + (1 + c_e - c_h) / 2 * np.array([v90, u0])
    else:
        change = c_h * np.array([v0, -u90]) - (1 + c_h - c_e) / 2 * np.array([u90, -v0])
    return np.asarray(samples.values + 1j * angle_rad / samples.k * change)


def aliased(samples: NearField, axis: int) -> ComplexArray:
    """With the aliases that a tenth fewer samples along this axis would add."""
    cycles = samples.cycles(axis)
    kept = math.floor(0.9 * len(cycles)) / len(cycles)
    index = np.arange(samples.values.shape[axis]).reshape(-1, *[1] * (2 - axis))
    # Faded towards the ends of an open axis, whose edge waves count as truncation.
    is_turn = len(cycles) == len(index)
    fade = 1.0 if is_turn else np.sin(np.pi * index / (len(index) - 1)) ** 2
    values = samples.values.copy()
    for side in (-1, 1):
        beyond = samples.filtered(axis, np.where(side * cycles > kept / 2, 1.0, 0.0))
        values += fade * beyond * np.exp(-2j * np.pi * side * kept * index)
    return values


def undulation(samples: NearField, random: np.random.Generator) -> FloatArray:
    """A smooth random function with a mean square of 1.

    Its periods are the antenna's radius or more, or it has up to eight cycles in a turn.
    """
    if not samples.scan.is_grid:
        rates = random.uniform(-1, 1, (3, _WAVES)) * 2 * math.pi / samples.scan.antenna.radius_m
        if curved := samples.geometry.curved_axes:  # Along a curve, periods are of the turn.
            most = _MOST_CYCLES_A_TURN / samples.scan.distance_m
            rates[: 1 + curved] = random.uniform(-most, most, (1 + curved, _WAVES))
        phases = samples.poses.origin_m @ rates + 2 * math.pi * random.random(_WAVES)
        return np.asarray(np.cos(phases).sum(axis=-1) * math.sqrt(2 / _WAVES))
    waves = []
    for key, line in samples.scan.axes.items():
        cycles = random.integers(-_MOST_CYCLES_A_TURN, _MOST_CYCLES_A_TURN + 1, _WAVES)
        linear = random.uniform(-1, 1, _WAVES) * 2 * math.pi / samples.scan.antenna.radius_m
        rates = linear if key.endswith("_m") else np.radians(cycles)
        waves.append(np.exp(1j * np.outer(rates, line)))
    phasors = np.exp(2j * np.pi * random.random(_WAVES)) * math.sqrt(2 / _WAVES)
    return np.asarray(((waves[0].T * phasors) @ waves[1]).real)


def corrugation(samples: NearField, beam: FloatArray, lobe: FloatArray) -> ComplexArray:
    """The two phases of the periodic error that scatters a beam into a lobe, as real and imaginary
    parts. Both directions are unit vectors in the scan's frame.
    """
    origin_m = samples.poses.origin_m
    return np.asarray(np.exp(1j * samples.k * origin_m @ (lobe - beam)))


def echo(samples: NearField, view: View, probe: Probe, row: int, wall_m: float) -> ComplexArray:
    """The ray that a conducting wall adds, which stands at `wall_m` along u, v or the normal.

    It couples the antenna's far field to the probe's image by the far-apart formula.
    """
    poses = samples.poses
    frame = [poses.u, poses.v, poses.normal]
    origin, across = poses.origin_m, frame[row]
    image = origin + 2 * (wall_m - np.sum(origin * across, axis=-1, keepdims=True)) * across
    path_m = np.linalg.norm(image, axis=-1)
    # Rounded, so that a cylinder's rings each keep one θ.
    theta, phi = (np.round(angle, 6) for angle in angles_deg(image))
    e_theta, e_phi, _ = view.at(theta, phi)
    field = as_vectors(e_theta, e_phi, theta, phi)
    frame[row] = -across
    u, v, n = frame
    couplings = []
    for x_p, y_p in ((u, -v), (v, u)):  # the image's axes
        axes = np.stack([x_p, y_p, -n], axis=-2)
        own = angles_deg(-np.einsum("abij,abj->abi", axes, image))
        pattern = as_vectors(*probe.field(samples.frequency_hz, *own), *own)
        couplings.append(np.einsum("abi,abij,abj->ab", pattern, axes, field))
    wave = 1j * np.exp(-1j * samples.k * path_m) / (2 * samples.k * path_m)
    return samples.from_rotations(wave * np.array(couplings))
