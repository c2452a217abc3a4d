"""Probes as a few dipoles in the probe's own frame."""

import cmath
import math
from functools import lru_cache, partial

import numpy as np

from nfrange.config.simulation import ProbeError
from nfrange.errors import InputError
from nfrange.physics import FloatArray, wavenumber
from nfrange.probes import Probe
from nfrange.probes.waveguide import WaveguideProbe
from nfrange.units import format_frequency
from nfrange_simulators.chamber.dipoles import Dipoles, unit_vectors
from nfrange_simulators.chamber.fitting import (
    FarField,
    Layout,
    cartesian,
    gauss_grid,
    spiral,
    weighted_directions,
)
from nfrange_simulators.chamber.waveguide import SimulatedWaveguide

IDEAL = {
    "dipole": math.sqrt(1.5) * np.array([[1, 0, 0, 0, 0, 0]], complex),
    "magnetic-dipole": math.sqrt(1.5) * np.array([[0, 0, 0, 0, 1, 0]], complex),
    "huygens": math.sqrt(0.75) * np.array([[1, 0, 0, 0, 1, 0]], complex),
}

_GOOD_ENOUGH = 10 ** (-72 / 20)
# Below this error, a fit that has stopped improving has met the pattern's own noise.
_NOISE_AT_MOST = 10 ** (-25 / 20)
_RIDGE = 1e-5
_LINE_PITCH_RAD = 1.3
_LINES = [("line", count) for count in range(1, 11)]
# A shell's half-axes for each order of modes. It is flat, so as to keep clear of the antenna.
_SHELL_RAD = np.array([0.55, 0.55, 0.2])
_SHELL_ORDERS = (2, 3, 4, 5, 6, 8, 10, 12, 15, 19, 24)


def ideal_probe(name: str) -> Dipoles:
    return Dipoles(np.zeros((1, 3)), IDEAL[name])


def probe_dipoles(probe: Probe, frequency_hz: float) -> tuple[Dipoles, float]:
    """The dipoles that stand for a probe, and their rms error. A waveguide lends its name alone."""
    if isinstance(probe, WaveguideProbe):
        return SimulatedWaveguide(probe.name).dipoles(frequency_hz), 0.0
    return fit_probe(probe, frequency_hz)


def fit_probe(probe: Probe, frequency_hz: float) -> tuple[Dipoles, float]:
    """The fewest dipoles that radiate the probe's pattern, and their rms error in front of it.

    Dipoles along its axis serve a small probe whose modes have μ = ±1. Any other gets a shell.
    """
    far_field = partial(probe.field, frequency_hz)
    order = min(max(probe.order(frequency_hz), 8), 32) // 4 * 4 + 8
    theta_deg, phi_deg, _ = gauss_grid(order)
    wanted = cartesian(far_field, theta_deg, phi_deg).reshape(-1, 3)
    directions, _ = weighted_directions(order, front=True)
    if not np.any(wanted[directions[:, 2] > 0]):
        raise InputError(
            f"The pattern of probe {probe.name} is zero in front of it at "
            f"{format_frequency(frequency_hz)}. Give it with its boresight along +z"
        )
    centre = _phase_centre(far_field, order)
    wanted = wanted * np.exp(-1j * directions @ centre)[:, None]

    fits: list[tuple[Dipoles, float]] = []
    for shape, size in _LINES + [("shell", n) for n in _SHELL_ORDERS if n <= order - 4]:
        fits.append(_layout(shape, size, order).fit(wanted))
        error = fits[-1][1]
        stalled = len(fits) > len(_LINES) + 2 and fits[-3][1] / 1.4 < error < _NOISE_AT_MOST
        if error < _GOOD_ENOUGH or stalled:
            break
    least = min(error for _, error in fits)
    enough = _GOOD_ENOUGH if least < _GOOD_ENOUGH else 1.2 * least
    dipoles, error = next(fit for fit in fits if fit[1] <= enough)
    positions_m = (dipoles.positions_m + centre) / wavenumber(frequency_hz)
    return Dipoles(positions_m, dipoles.moments), error


@lru_cache(maxsize=48)
def _layout(shape: str, size: int, order: int) -> Layout:
    if shape == "line":
        places = np.outer(np.arange(size) - (size - 1) / 2, [0, 0, _LINE_PITCH_RAD])
        return Layout(places, np.eye(6)[[0, 1, 3, 4]], order, front=True, ridge=_RIDGE)
    # Six moments a place, and a fifth more of them than the 2n(n + 2) modes of this order.
    count = math.ceil(0.4 * size * (size + 2))
    return Layout(size * _SHELL_RAD * spiral(count), np.eye(6), order, front=True, ridge=_RIDGE)


def _phase_centre(far_field: FarField, order: int) -> FloatArray:
    """The point, in radians, that best explains the slope of the pattern's phase in front."""
    theta_deg, phi_deg, _ = gauss_grid(order)
    _, weights = weighted_directions(order, front=True)
    normal, moment = np.zeros((3, 3)), np.zeros(3)
    for d_theta, d_phi in ((0.1, 0.0), (0.0, 0.1)):
        ends = [(theta_deg + s * d_theta, phi_deg + s * d_phi) for s in (-1, 1)]
        before, after = (cartesian(far_field, *end).reshape(-1, 3) for end in ends)
        step = (unit_vectors(*ends[1])[0] - unit_vectors(*ends[0])[0]).reshape(-1, 3)
        product = np.sum(before.conj() * after, axis=1)
        weight = weights / np.sum(step**2, axis=1)
        normal += step.T * (weight * np.abs(product)) @ step
        moment += step.T @ (weight * product.imag)
    return np.asarray(np.linalg.lstsq(normal, moment)[0], dtype=np.float64)


def with_errors(probe: Dipoles, error: ProbeError, frequency_hz: float) -> Dipoles:
    """The probe with its errors of gain, polarisation and pattern."""
    positions, moments = probe.positions_m, probe.moments * 10 ** (error.gain_db / 20)
    if error.cross_polarisation_db is not None:
        quarter_turn = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
        ratio = cmath.rect(
            10 ** (error.cross_polarisation_db / 20), math.radians(error.cross_phase_deg)
        )
        turned = ratio * (moments.reshape(-1, 3) @ quarter_turn).reshape(-1, 6)
        lands = np.abs(positions[:, None] - positions @ quarter_turn).max(axis=-1) < 1e-12
        if (lands.sum(axis=0) == 1).all():
            moments = moments + lands @ turned
        else:
            positions = np.vstack([positions, positions @ quarter_turn])
            moments = np.vstack([moments, turned])
    if error.pattern_db:
        # A close pair of copies differentiates along z, which multiplies the pattern by cos θ:
        # 1 − cos θ ≈ (1 − exp(jδ(cos θ − 1)))/jδ.
        delta = 1e-3
        slope = 2 * (10 ** (error.pattern_db / 20) - 1) / (1j * delta)
        ahead = positions + np.array([0, 0, delta / wavenumber(frequency_hz)])
        positions = np.vstack([positions, ahead])
        moments = np.vstack([moments * (1 + slope), -slope * cmath.exp(-1j * delta) * moments])
    return Dipoles(positions, moments)
