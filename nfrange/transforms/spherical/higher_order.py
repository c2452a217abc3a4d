"""What a probe's parts outside μ = ±1 add to a scan. The transform takes it for the antenna's."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from nfrange.data.scan import Scan
from nfrange.geometry import mode_order
from nfrange.physics import ComplexArray, wavenumber
from nfrange.probes import Probe
from nfrange.transforms.far_field import FarField
from nfrange.transforms.spherical.response import ProbeOperator
from nfrange.transforms.spherical.wigner import rotations

# A μ with less of the response to the antenna's modes than this, in power, is left out.
_NEGLIGIBLE = 1e-7


def higher_order_signal(field: FarField, scan: Scan, probe: Probe) -> ComplexArray | None:
    """S21 [χ = 0 and 90°, θ, φ] between this far field and those parts. None if it has none."""
    frequency_hz, radius_m = float(scan.frequency_hz[0]), scan.antenna.radius_m
    k, order = wavenumber(frequency_hz), min(field.order, mode_order(radius_m, frequency_hz))
    probe = probe.at_distance(frequency_hz, scan.distance_m, radius_m)
    operator = ProbeOperator.of(probe, frequency_hz)
    response = operator.response(k * scan.distance_m, order)
    power = (np.abs(response[: math.ceil(k * radius_m) + 1]) ** 2).sum(axis=2)
    share = (power / power.sum(axis=1, keepdims=True)).max(axis=0)
    if not (others := [i for i in range(2, len(operator.mu)) if share[i] > _NEGLIGIBLE]):
        return None
    order = len(response)
    m = np.arange(-order, order + 1)
    harmonics = _harmonics(field, m)
    theta, phi = (np.radians(axis) for axis in scan.axes.values())
    signal = np.zeros((2, len(m), len(theta)), complex)
    for index in others:
        mu = int(operator.mu[index])
        weights = np.einsum("nh,nhm->nm", response[:, index], harmonics)
        each = rotations(m[:, None], mu, theta, order)
        rings = sum(weight[:, None] * y for weight, y in zip(weights, each, strict=True))
        signal += np.multiply.outer([1, 1j**mu], rings)
    return np.asarray(signal.transpose(0, 2, 1) @ np.exp(1j * np.outer(m, phi)) / math.sqrt(2))


def _harmonics(field: FarField, m: NDArray[np.int_]) -> ComplexArray:
    """[n − 1, h, m]: of yⁿ_mh(θ) exp(jmφ) (θ̂ + jh φ̂)/√2, for h = +1 and −1."""
    order = int(m[-1])
    cosines, weights = np.polynomial.legendre.leggauss((order + field.order) // 2 + 2)
    theta, count = np.arccos(cosines), order + field.order + 1
    e_theta, e_phi, _ = field.on_grid(np.degrees(theta), np.arange(count) * 360 / count)
    found = np.empty((order, 2, len(m)), complex)
    for index, h in enumerate((1, -1)):
        rings = fft.fft(e_theta - 1j * h * e_phi, norm="forward")[:, m].T * weights / math.sqrt(2)
        found[:, index] = [
            np.sum(rings * y, axis=1) for y in rotations(m[:, None], h, theta, order)
        ]
    return found
