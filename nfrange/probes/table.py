"""A probe known by a table of its pattern.

The table is fitted with vector spherical harmonics, up to the order at which they sink into its
noise. That interpolates exactly where the table is fine enough, takes any θ values, and leaves no
noise in high orders for the cylindrical and spherical probe corrections to amplify.
"""

import copy
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.physics import ComplexArray, FloatArray, wavenumber
from nfrange.probes.base import Probe
from nfrange.probes.fit import (
    SPINS,
    fit,
    last_significant,
    ripples_at_horizon,
    translatable,
    without_empty_back,
)
from nfrange.units import format_frequency

_MAX_ORDER = 90
_SAME_FREQUENCY = 1e-6
# Shares of the power that may go unremarked: left out by the fit, and too high in order to be used.
_MISFIT, _UNTRANSLATED = 1e-3, 1e-5
_CONVENTIONS = (
    "its components are co and cross (Ludwig 3) rather than E_theta and E_phi, or its sign at "
    "negative theta is the other one (the unit vectors must run on through the pole)"
)


def _rings(pattern: Pattern) -> dict[float, tuple[FloatArray, ComplexArray]]:
    """For each θ in 0..180 that is all valid: its φ, and [frequency, spin, φ] of E_θ ± jE_φ."""
    theta = np.round((pattern.theta_deg + 180) % 360 - 180, 6)
    spin = np.stack([pattern.e_theta + s * 1j * pattern.e_phi for s in SPINS], axis=1)
    rings = {}
    for ring in np.unique(np.abs(theta)):
        rows = np.flatnonzero(np.abs(theta) == ring)
        if not pattern.valid[:, rows].all():
            continue
        sides = [(row, theta[row] < 0) for row in rows]
        if ring in (0, 180):  # a pole lies on both halves of every cut
            sides += [(row, not behind) for row, behind in sides]
        phi = np.concatenate([pattern.phi_deg + 180 * behind for _, behind in sides])
        values = np.concatenate([spin[:, :, row] * (1 - 2 * behind) for row, behind in sides], -1)
        _, first = np.unique(np.round(phi % 360, 3) % 360, return_index=True)
        rings[float(ring)] = phi[first] % 360, values[..., first]
    # Some programs fill the half that they did not compute with zeros.
    last = max((ring for ring, (_, values) in rings.items() if values.any()), default=-1)
    if sum(ring > last for ring in rings) > 1:
        return {ring: rings[ring] for ring in rings if ring <= last}
    return rings


def _azimuthal_limit(phi_deg: FloatArray) -> int:
    """The highest |μ| that samples at these φ resolve."""
    ordered = np.sort(phi_deg)
    widest = np.diff(ordered, append=ordered[0] + 360).max()
    return min(math.ceil(180 / widest - 1e-3) - 1, _MAX_ORDER)


def _missing_back(theta_deg: FloatArray) -> FloatArray:
    step = float(np.diff(theta_deg).max())
    has_back = theta_deg[-1] + 2 * step >= 180
    return np.arange(180.0, 180 if has_back else theta_deg[-1] + step / 2, -step)


def _fitted(
    theta_deg: FloatArray, by_mu: ComplexArray, most: int
) -> tuple[list[ComplexArray], FloatArray]:
    """Each frequency's series up to this order at most, and the share of the power it explains."""
    back = _missing_back(theta_deg)
    resolved = round(180 / np.diff(theta_deg).max()) - 1
    order = max(1, min(resolved, len(theta_deg) + len(back) - 2, most))
    spectra = np.sqrt(np.sum(np.abs(by_mu) ** 2, axis=(1, 2)))
    middle = by_mu.shape[-1] // 2
    folded = np.hypot(spectra[:, middle:], spectra[:, middle::-1])
    limit = min(order, max(1, *(last_significant(one, 1e-10) for one in folded)))
    series, kept = fit(theta_deg, by_mu[..., middle - limit : middle + limit + 1], order, back)
    return series, kept / np.maximum(np.sum(spectra**2, axis=1), np.finfo(float).tiny)


def _is_broken_at_pole(theta_deg: FloatArray, by_mu: ComplexArray, power: FloatArray) -> bool:
    """At the pole a field has μ = −spin alone, and any other part grows from nothing."""
    middle = by_mu.shape[-1] // 2
    smooth = np.abs(by_mu[:, 0, :, middle - 1]) ** 2 + np.abs(by_mu[:, 1, :, middle + 1]) ** 2
    other = (power - smooth) / power.max(axis=1, keepdims=True)
    broken = (other[:, :2] > 0.1) & (other[:, :2] > 0.7 * other[:, 1:3]) & (theta_deg[:2] <= 15)
    return bool(broken.any())


def _padded(series: ComplexArray, like: ComplexArray) -> ComplexArray:
    extra = np.maximum(np.subtract(like.shape, series.shape), 0) // 2
    return np.pad(series, [(n, n) for n in extra])


class TabulatedProbe(Probe):
    def __init__(self, pattern: Pattern) -> None:
        self.name = pattern.name or "pattern table"
        self._title = f'The probe pattern "{pattern.name}"' if pattern.name else "The probe pattern"
        if not (np.isfinite(pattern.e_theta).all() and np.isfinite(pattern.e_phi).all()):
            raise InputError(f"{self._title} holds values that are not finite. Export it again")
        self.warnings = tuple(
            Notice(Code.PROBE_TABLE, f"{self._title}: {warning}") for warning in pattern.warnings
        )
        theta, by_mu, ring_power = self._split_by_mu(pattern)
        broken = _is_broken_at_pole(theta, by_mu, ring_power)
        unresolved = 1 - np.sum(np.abs(by_mu) ** 2, axis=(1, 2, 3)) / ring_power.sum(axis=1)
        theta, by_mu = without_empty_back(theta, by_mu)
        series, explained = _fitted(theta, by_mu, _MAX_ORDER)
        if ripples_at_horizon(theta, by_mu, series[-1]):
            # The ripple lies in the last orders, so half of them leave it out.
            order = max(one.shape[1] for one in series) // 4
            theta, by_mu = theta[theta <= 80], by_mu[:, :, theta <= 80]
            series, explained = _fitted(theta, by_mu, order)
            self.warnings += (
                Notice(
                    Code.PROBE_TABLE,
                    f"{self._title} ripples, as the modes of a pattern without a back half do, and "
                    "errors may reach -30 dB. Give the table that it was made from.",
                ),
            )
        if len(_missing_back(theta)):
            self.warnings += (
                Notice(
                    Code.PROBE_TABLE,
                    f"{self._title} ends at theta = {theta[-1]:.3g} deg. Beyond that it is taken "
                    "as the smooth continuation with the least power.",
                ),
            )
        misfit = float(np.max(1 - explained * (1 - unresolved)))
        if misfit > _MISFIT and broken:
            raise InputError(
                f"{self._title} is discontinuous at its boresight (theta = 0), as no field is. "
                f"Most likely {_CONVENTIONS}. Convert it, or export it again"
            )
        if misfit > _MISFIT:
            self.warnings += (
                Notice(
                    Code.PROBE_TABLE,
                    f"{self._title} departs from the smooth pattern fitted to it by "
                    f"{10 * math.log10(misfit):.0f} dB. It is noisy, its steps are too coarse, "
                    f"{_CONVENTIONS}.",
                ),
            )
        ascending = np.argsort(pattern.frequency_hz)
        self._frequency_hz = pattern.frequency_hz[ascending]
        self._series = [series[i] for i in ascending]

    def _split_by_mu(self, pattern: Pattern) -> tuple[FloatArray, ComplexArray, FloatArray]:
        """The θ values, the harmonics [frequency, spin, θ, μ], and the power [frequency, θ]."""
        rings = _rings(pattern)
        theta = np.array(list(rings))
        if len(theta) < 3 or theta[0] > np.diff(theta).max() or theta[-1] < 30:
            raise InputError(
                f"{self._title} has too few valid, non-zero theta values. Give it from its "
                "boresight (theta = 0) to at least 30 deg, and better over the whole sphere"
            )
        inner = [phi for ring, (phi, _) in rings.items() if 0 < ring < 180]
        limit = min(_azimuthal_limit(phi) for phi in inner)
        if limit >= 2:
            mus = np.arange(-limit, limit + 1)
        elif all(np.abs(np.sin(np.radians(phi - phi[0]))).max() > 0.7 for phi in inner):
            limit, mus = 1, np.array([-1, 1])
            self.warnings += (
                Notice(
                    Code.PROBE_TABLE,
                    f"{self._title} is known on a few cuts only. Between them it is taken to vary "
                    "as cos(phi) and sin(phi), as a first-order probe does.",
                ),
            )
        else:
            raise InputError(
                f"{self._title} covers too little of phi. Give a whole turn, or at least the cuts "
                "at phi = 0 and 90 deg"
            )
        by_mu = np.zeros((len(pattern.frequency_hz), 2, len(theta), 2 * limit + 1), np.complex128)
        power = np.zeros((len(by_mu), len(theta)))
        inverses: dict[bytes, ComplexArray] = {}
        for row, (phi, values) in enumerate(rings.values()):
            if phi.tobytes() not in inverses:
                inverses[phi.tobytes()] = np.linalg.pinv(
                    np.exp(1j * np.outer(mus, np.radians(phi)))
                )
            by_mu[:, :, row, mus + limit] = values @ inverses[phi.tobytes()]
            power[:, row] = np.sum(np.mean(np.abs(values) ** 2, axis=-1), axis=-1)
        if not power.any(axis=1).all():
            silent = format_frequency(pattern.frequency_hz[np.argmin(power.max(axis=1))])
            raise InputError(f"{self._title} is zero everywhere at {silent}. Export it again")
        return theta, by_mu, power

    def _neighbours(self, frequency_hz: float) -> tuple[ComplexArray, ComplexArray, float]:
        """The series on either side of a frequency, and how far it lies towards the second."""
        known = self._frequency_hz
        nearest = int(np.argmin(np.abs(known - frequency_hz)))
        if abs(known[nearest] - frequency_hz) <= _SAME_FREQUENCY * frequency_hz:
            return self._series[nearest], self._series[nearest], 0.0
        if not known[0] < frequency_hz < known[-1]:
            span = " to ".join(format_frequency(f) for f in np.unique(known[[0, -1]]))
            raise InputError(
                f"{self._title} covers {span}, not {format_frequency(frequency_hz)}. "
                "Give a pattern that spans every frequency of the scan"
            )
        i = int(np.searchsorted(known, frequency_hz))
        below, above = self._series[i - 1 : i + 1]
        fraction = (frequency_hz - known[i - 1]) / (known[i] - known[i - 1])
        return _padded(below, above), _padded(above, below), float(fraction)

    def _series_at(self, frequency_hz: float) -> ComplexArray:
        below, above, fraction = self._neighbours(frequency_hz)
        if not fraction:
            return below
        # A feed line turns the whole pattern's phase; averaging across that would cancel the field.
        turn = np.angle(np.vdot(below, above))
        mixed = (1 - fraction) * below + fraction * above * np.exp(-1j * turn)
        size = (1 - fraction) * np.linalg.norm(below) + fraction * np.linalg.norm(above)
        return np.asarray(mixed * (size / np.linalg.norm(mixed) * np.exp(1j * fraction * turn)))

    def field(
        self, frequency_hz: float, theta_deg: ArrayLike, phi_deg: ArrayLike
    ) -> tuple[ComplexArray, ComplexArray]:
        series = self._series_at(frequency_hz)
        along, around = _powers(theta_deg, series.shape[1]), _powers(phi_deg, series.shape[2])
        by_mu = np.tensordot(series, along, axes=(1, 0))
        if along.ndim > 2 and along.shape[-1] == 1 and (1, *around.shape[1:], 1)[-3] == 1:
            # A column of θ against rows of φ is a matrix product.
            shape = np.broadcast_shapes(along.shape[1:], around.shape[1:])
            columns = np.moveaxis(by_mu[..., 0], 1, -1)
            rows = np.moveaxis(around.reshape(len(around), *around.shape[1:-2], -1), 0, -2)
            e_theta, e_phi = ((part @ rows).reshape(shape) for part in columns)
        else:
            e_theta, e_phi = (np.einsum("m...,m...->...", part, around) for part in by_mu)
        return e_theta, e_phi

    def order(self, frequency_hz: float) -> int:
        return int(self._neighbours(frequency_hz)[0].shape[1]) // 2

    def at_distance(self, frequency_hz: float, distance_m: float, radius_m: float) -> Probe:
        k, near = wavenumber(frequency_hz), copy.copy(self)
        series, lost = translatable(self._series_at(frequency_hz), k * distance_m, k * radius_m)
        near._frequency_hz, near._series, near.losses = np.array([frequency_hz]), [series], ()
        if lost > _UNTRANSLATED:
            # Rounded to 10 dB, so that a band's frequencies share one message.
            level_db = 10 * math.ceil(math.log10(lost))
            near.losses = (
                Notice(
                    Code.PROBE_TABLE,
                    f"{self._title} has detail that no probe within the gap to the antenna can "
                    f"have. That part, {level_db - 10} to {level_db} dB of its power, is left out, "
                    "and errors may reach that level. Give a smooth pattern, with its phase "
                    "referred to the probe's aperture, and check the distance and the antenna's "
                    "radius.",
                ),
            )
        return near

    def check_covers(self, frequencies: Iterable[float]) -> tuple[Notice, ...]:
        overlaps = [
            np.vdot(below, above) / (np.linalg.norm(below) * np.linalg.norm(above))
            for below, above, fraction in map(self._neighbours, frequencies)
            if fraction
        ]
        if any(abs(overlap) < 0.98 or overlap.real < 0 for overlap in overlaps):
            return (
                Notice(
                    Code.PROBE_TABLE,
                    f"{self._title} changes much in shape or phase between its frequencies, so "
                    "interpolating it is doubtful. Give it at the scan's own frequencies.",
                ),
            )
        return ()


def _powers(angle_deg: ArrayLike, count: int) -> ComplexArray:
    """exp(jnα) along a new first axis, for `count` values of n centred on zero."""
    angle = np.radians(np.asarray(angle_deg, dtype=np.float64))
    turn, middle = np.exp(1j * angle), count // 2
    powers = np.ones((count, *angle.shape), np.complex128)
    for n in range(middle + 1, count):
        powers[n] = powers[n - 1] * turn
    np.conjugate(powers[:middle:-1], out=powers[:middle])
    return powers
