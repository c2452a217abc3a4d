"""Antennas and probes made of point dipoles, coupled by reciprocity with no spherical mode.

The wavelength is 1 m.
"""

from dataclasses import dataclass

import numpy as np

from nfrange.data.scan import Scan
from nfrange.physics import SPEED_OF_LIGHT_M_S
from nfrange.probes import Probe

FREQUENCY_HZ = SPEED_OF_LIGHT_M_S


def frame(theta_deg, phi_deg):
    """r̂, θ̂ and φ̂, each [..., 3]."""
    t, p = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    return (
        np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], -1),
        np.stack([np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)], -1),
        np.stack([-np.sin(p), np.cos(p), 0 * p], -1),
    )


def dot(a, b):
    return (a * b).sum(-1, keepdims=True)


@dataclass
class Dipoles(Probe):
    """Its pattern is Σ (p⊥ − r̂ × m) exp(jk r̂·position)."""

    position: np.ndarray
    p: np.ndarray
    m: np.ndarray
    name: str = "dipoles"

    def __post_init__(self):
        self.position, self.p, self.m = map(np.atleast_2d, (self.position, self.p, self.m))

    @property
    def radius_m(self):
        return float(np.linalg.norm(self.position, axis=1).max())

    def order(self, frequency_hz):
        ka = 2 * np.pi * frequency_hz / FREQUENCY_HZ * self.radius_m
        return int(ka) + 16 if ka else 1

    def field(self, frequency_hz, theta_deg, phi_deg):
        r, t, p = frame(theta_deg, phi_deg)
        phase = np.exp(2j * np.pi * frequency_hz / FREQUENCY_HZ * r @ self.position.T)
        total = phase @ self.p - np.cross(r, phase @ self.m)
        return dot(total, t)[..., 0], dot(total, p)[..., 0]

    def near_fields(self, points, k):
        """E and Z₀H at points [..., 3]."""
        e = h = 0
        for position, p, m in zip(self.position, self.p, self.m, strict=True):
            r = np.linalg.norm(points - position, axis=-1, keepdims=True)
            u, x = (points - position) / r, 1 / (1j * k * r)
            wave = np.exp(-1j * k * r) / r
            across, along = 1 + x + x * x, 1 + 3 * x + 3 * x * x
            e = e + wave * (across * p - along * u * dot(u, p) - (1 + x) * np.cross(u, m))
            h = h + wave * (across * m - along * u * dot(u, m) + (1 + x) * np.cross(u, p))
        return e, h


DIPOLE = Dipoles([0, 0, 0], [1, 0, 0], [0, 0, 0])
MAGNETIC = Dipoles([0, 0, 0], [0, 0, 0], [0, 1, 0])
HUYGENS = Dipoles([0, 0, 0], [1, 0, 0], [0, 1, 0])
# Transverse dipoles on the axis radiate μ = ±1 alone.
ENDFIRE = Dipoles(
    [[0, 0, 0.1], [0, 0, -0.15], [0, 0, -0.3]],
    [[1, 0.1j, 0], [0.8j, 0.05, 0], [-0.3, 0, 0]],
    [[0.1, 0.7, 0], [0, 0.5j, 0], [0.05j, -0.2, 0]],
)


def random_antenna(radius_m, count=8, seed=1):
    rng = np.random.default_rng(seed)
    position = rng.normal(size=(count, 3))
    position *= radius_m / np.linalg.norm(position, axis=1).max()
    return Dipoles(position, *(rng.normal(size=(2, count, 3, 2)) @ [1, 1j]))


def tapered_array(theta_deg=10.0, phi_deg=30.0):
    """7 × 7 Huygens sources in the xy plane, with binomial weights, steered."""
    x, y = (np.mgrid[:7, :7].reshape(2, -1) - 3) * 0.45
    position = np.stack([x, y, 0 * x], -1)
    taper = np.outer(*[[1, 6, 15, 20, 15, 6, 1]] * 2).ravel() / 4096
    weight = (taper * np.exp(-2j * np.pi * position @ frame(theta_deg, phi_deg)[0]))[:, None]
    return Dipoles(position, weight * [1, 0.3j, 0], weight * [-0.3j, 1, 0])


def coupling(antenna, probe, distance_m, theta_deg, phi_deg, frequency_hz=FREQUENCY_HZ):
    """S21 [chi, theta, phi], which far apart is −j (λ/4πr) exp(−jkr) F·F."""
    k = 2 * np.pi * frequency_hz / FREQUENCY_HZ
    normal, u, v = frame(np.asarray(theta_deg)[:, None], phi_deg)
    values = np.zeros((2, *normal.shape[:2]), complex)
    for chi, x in enumerate((u, v)):
        axes = np.stack([x, np.cross(-normal, x), -normal], -1)
        for position, p, m in zip(probe.position, probe.p, probe.m, strict=True):
            e, h = antenna.near_fields(distance_m * normal + axes @ position, k)
            values[chi] += (dot(e, axes @ p) - dot(h, axes @ m))[..., 0]
    return -0.5j / k * values


def turn(count, start_deg=0.0):
    return start_deg + np.arange(count) * 360 / count


def scan_of(antenna, probe, distance_m, theta_deg, phi_deg, ratios=(1.0,), **options):
    frequency_hz = FREQUENCY_HZ * np.array(ratios)
    return Scan.from_arrays(
        "spherical",
        frequency_hz=frequency_hz,
        theta_deg=theta_deg,
        phi_deg=phi_deg,
        values=[coupling(antenna, probe, distance_m, theta_deg, phi_deg, f) for f in frequency_hz],
        distance_m=distance_m,
        **{"aut_radius_m": antenna.radius_m, **options},
    )


def error_db(field, antenna, theta_max_deg=180.0, frequency_hz=FREQUENCY_HZ, phi_deg=None):
    """The largest vector error against the peak, with no constant fitted."""
    theta_deg = np.linspace(0, theta_max_deg, 41)
    phi_deg = turn(50) if phi_deg is None else phi_deg
    true = np.array(antenna.field(frequency_hz, theta_deg[:, None], phi_deg))
    error = np.array(field.on_grid(theta_deg, phi_deg)[:2]) - true
    return 20 * np.log10(np.linalg.norm(error, axis=0).max() / np.linalg.norm(true, axis=0).max())
