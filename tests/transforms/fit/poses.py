"""Random antennas, poses of every kind, and their samples as direct sums of dipole fields."""

import numpy as np

from nfrange.data.points import Points
from nfrange.data.scan import Scan
from tests.transforms.sources import FREQUENCY_HZ, Dipoles, K, triad


def scattered(size, centre=(0, 0, 0), count=25, seed=0):
    """Electric and magnetic dipoles anywhere in a box."""
    random = np.random.default_rng(seed)
    p, m = random.normal(size=(2, count, 3)) + 1j * random.normal(size=(2, count, 3))
    return Dipoles(centre + (random.random((count, 3)) - 0.5) * size, p, m).lossless()


def pointed(position, look, wobble_deg=0.0, seed=0):
    """Poses that look about this way, at any roll."""
    random = np.random.default_rng(seed)
    look = look / np.linalg.norm(look, axis=-1, keepdims=True)
    look = look + np.radians(wobble_deg) * random.normal(size=position.shape)
    look /= np.linalg.norm(look, axis=1, keepdims=True)
    pol = np.cross(look, random.normal(size=look.shape))
    pol /= np.linalg.norm(pol, axis=1, keepdims=True)
    return Points(position, look, pol, np.zeros(len(pol), bool))


def spiral(count, radius, bumps=0.15, wobble_deg=10.0, most_deg=180.0):
    """A robot's poses round the origin."""
    index = np.arange(count) + 0.5
    cosine = 1 - (1 - np.cos(np.radians(most_deg))) * index / count
    outward = triad(np.degrees(np.arccos(cosine)), index * 137.50776)[0]
    distance = radius * (1 + bumps * np.sin(3 * outward[:, 0] + 2 * outward[:, 2]))
    return pointed(outward * distance[:, None], -outward, wobble_deg)


def read(antenna, probe, points):
    """The true S21 at each pose."""
    axes = np.stack([points.pol, np.cross(points.look, points.pol), points.look], -1)
    values = np.zeros(len(points), complex)
    for at, p, m in zip(probe.at, probe.p, probe.m, strict=True):
        e, h = antenna.near(points.position_m + axes @ at)
        values += -0.5j / K * np.sum(e * (axes @ p) - h * (axes @ m), -1)
    return values


def free_scan(antenna, probe, points, noise_db=None, size=None, centre=None, radius=None, seed=0):
    values = read(antenna, probe, points)
    if noise_db is not None:
        noise = np.random.default_rng(seed).normal(size=(len(values), 2)) @ [1, 1j]
        values += noise * np.abs(values).max() * 10 ** (noise_db / 20) / np.sqrt(2)
    return Scan.from_poses(
        frequency_hz=[FREQUENCY_HZ],
        position_m=points.position_m,
        look=points.look,
        pol=points.pol,
        values=values[None],
        aut_radius_m=radius or np.linalg.norm(antenna.at, axis=1).max(),
        aut_size_m=size,
        aut_centre_m=centre,
    )
