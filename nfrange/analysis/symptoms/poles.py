"""What a sphere shows at its poles, where every φ is the same place."""

import math

import numpy as np

from nfrange.analysis.near_field import NearField
from nfrange.analysis.symptoms.windows import (
    EXPLAINED,
    SURE,
    faded_ends,
    harmonics_of,
    highest_order,
    orders_of,
)
from nfrange.transforms.far_field import intensity

_FITS = 6


def rotations(samples: NearField, peak: float, floor: float) -> float:
    """At a pole a step in φ only rolls the probe, so one rotation gives the other."""
    phi = np.radians(samples.second)
    waves = np.exp(-1j * np.outer(phi, [1, -1])) / len(phi)
    for ring, pole_deg, sense in ((0, 0, 1), (-1, 180, -1)):
        first, second = samples.values[:, ring] @ waves
        size = float(np.linalg.norm(first))
        if samples.first[ring] == pole_deg and size > 0.2 * peak:
            miss = float(np.linalg.norm(second - sense * first * [1j, -1j]))
            return miss / size if miss > 4 * floor / math.sqrt(len(phi)) else 0.0
    return 0.0


def leakage(samples: NearField, peak: float, noise: float) -> complex:
    """At a pole the antenna's signal has no mean over φ. Leakage is the same in both rotations."""
    rings = [ring for ring, pole_deg in ((0, 0), (-1, 180)) if samples.first[ring] == pole_deg]
    for ring in sorted(rings, key=lambda ring: np.abs(samples.values[:, ring]).max())[:1]:
        first, second = samples.values[:, ring].mean(axis=1)
        least = max(4 * noise / math.sqrt(len(samples.second)), 1e-5 * peak)
        if abs(first - second) < 0.2 * abs(first) and abs(first) > least:
            return complex(first + second) / 2
    return 0j


def misalignment(samples: NearField) -> tuple[float, float, bool]:
    """θ's zero and the axes' miss, which put a step or a kink at the pole, and so high harmonics.

    The changes that each would make to the smooth part of the field are fitted to those.
    """
    faded, widening = faded_ends(samples)
    radius_rad = samples.k * samples.scan.antenna.radius_m
    beyond = orders_of(samples, 1) > highest_order(radius_rad, 1) + widening / 2
    if samples.first[0] != 0 or beyond.sum() < 3:
        return 0.0, 0.0, False
    found = harmonics_of(samples, 1, faded)[:, beyond].ravel()
    if (share := intensity(found).sum() / (intensity(faded).sum() + 1e-300)) < 1e-7:
        return 0.0, 0.0, False
    small_m, smooth = 1e-3 / samples.k, faded
    for _ in range(_FITS):
        clean = samples.like(samples.like(smooth).filtered(1, np.where(beyond, 0.0, 1.0)))
        changes = np.array([clean.slopes[0], (clean.off_axis(small_m) - clean.values) / small_m])
        model = np.array([harmonics_of(samples, 1, one)[:, beyond].ravel() for one in changes])
        sizes = np.linalg.norm(model, axis=1) + 1e-300
        fit = np.linalg.lstsq((model.view(float) / sizes[:, None]).T, found.view(float))[0] / sizes
        left = intensity(found - fit @ model).sum() / intensity(found).sum()
        if left > EXPLAINED:
            break
        smooth = faded - np.tensordot(fit, changes, 1)
    if left > 1 - EXPLAINED:
        return 0.0, 0.0, False
    return float(fit[0]), float(fit[1]), bool(left < 1 - SURE or share > 4e-4)
