"""θ's zero and the axes' non-intersection, from the flip tests of a roll-over-azimuth range.

The poses (θ, φ, χ) and (−θ, φ + 180°, χ + 180°) are one and the same on a perfect range, whatever
the antenna and however it is mounted. With a zero error t and a non-intersection d, the first is
at R·r̂(θ + t) + d·ρ̂ and the second at R·r̂(θ − t) − d·ρ̂, where ρ̂ points away from the φ axis.
The fit finds the t and d for which both cuts are samples of one outgoing wave.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, linalg, optimize, special, stats

from nfrange.geometry.base import mode_order
from nfrange.physics import ComplexArray, FloatArray, amplitude_db, wavenumber
from nfrange.probes import Probe

MOST_ZERO_DEG, MOST_MISS_M = 10.0, 0.03
"""How far the search reaches."""

# The least and the first level of noise that the fit assumes, over the rms of the readings.
_LEAST_NOISE, _FIRST_NOISE = 1e-4, 0.1


@dataclass(frozen=True, eq=False)
class Flips:
    """The flip tests at one frequency."""

    frequency_hz: float
    theta_deg: FloatArray
    """Evenly spaced, and the same either side of zero."""

    values: ComplexArray
    """[plane, χ = 0° or 90°, unflipped or flipped, θ]. A flipped cut is listed at the θ of the
    unflipped pose that it should equal.
    """

    noise: float
    """The rms of repeated readings."""


@dataclass(frozen=True)
class FlipFit:
    """The two errors, signed as in `[simulation]`, and the half-widths of their 95% intervals."""

    theta_zero_deg: float
    theta_zero_expanded_deg: float
    intersection_m: float
    intersection_expanded_m: float

    before_db: float
    """The rms difference between flipped and unflipped cuts, over their rms. So is `after_db`,
    with the two errors allowed for, and `noise_db`, the difference that noise would leave.
    """

    after_db: float
    noise_db: float


class _Waves:
    """Each cut as a sum of outgoing waves exp(jnθ), whose rays pass the origin at n/k."""

    def __init__(self, flips: Flips, probe: Probe, distance_m: float, radius_m: float) -> None:
        self.flips, self._distance_m = flips, distance_m
        self.size = float(np.sqrt(np.mean(np.abs(flips.values) ** 2)))
        self.noise = _FIRST_NOISE
        k, order = wavenumber(flips.frequency_hz), mode_order(radius_m, flips.frequency_hz)
        self._n = n = np.arange(-order, order + 1)
        kr, ka = k * distance_m, k * radius_m
        self._radial = k * special.h2vp(n, kr) / special.hankel2(n, kr) - 0.5 / distance_m
        # Rays from outside a cut's plane advance more slowly along the radius. The planes are
        # evenly spaced, so on the whole they lie as far out of each as they lie aside in it.
        slope = interpolate.CubicSpline(np.radians(flips.theta_deg), flips.values, axis=3)
        aside = min(_rms(slope(slope.x, 1)) / self.size, ka)
        self.slowing = (aside / kr) ** 2 / 2
        self._radial += 1j * k * self.slowing
        self._weight = np.where(np.abs(n) <= ka + 2, 1, special.jv(np.abs(n), ka + 2))
        self._weight[np.abs(n) > ka + 2] /= special.jv(ka + 2, ka + 2)
        self._ray_deg = np.degrees(np.arcsin(np.clip(n, -ka, ka) / kr))
        off_deg = np.linspace(-120, 120, 481)
        planes = np.array(
            [
                probe.field(flips.frequency_hz, off_deg, 0)[0],
                -probe.field(flips.frequency_hz, off_deg, 90)[1],
            ]
        )
        self._probe = interpolate.CubicSpline(off_deg, planes / np.abs(planes).max(), axis=1)

    def misfit(self, zero_deg: float, miss_m: float) -> ComplexArray:
        """[plane, …]: how unlikely the cuts are as one wave in the assumed noise, whitened."""
        return np.hstack([misfit for _, misfit in self._whitened(zero_deg, miss_m)])

    def unexplained(self, zero_deg: float, miss_m: float) -> float:
        """Gives the noise that would leave as much unexplained, over the rms of the readings."""
        left = freedom = 0.0
        for root, misfit in self._whitened(zero_deg, miss_m):
            whitening = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
            left += np.linalg.norm(misfit @ whitening.conj()) ** 2 / len(misfit)
            freedom += np.linalg.norm(whitening.conj().T @ whitening) ** 2
        return math.sqrt(left / freedom)

    def _whitened(
        self, zero_deg: float, miss_m: float
    ) -> Iterator[tuple[ComplexArray, ComplexArray]]:
        """Yields for each χ the root of the readings' covariance, and the misfit of each plane."""
        side = np.array([[1], [-1]])
        aim = np.radians(self.flips.theta_deg + side * zero_deg)
        place = (self._distance_m + 1j * side * miss_m * np.exp(-1j * aim)).ravel()
        aside, further_m = np.angle(place), np.abs(place) - self._distance_m
        waves = np.outer(aim.ravel() + aside, 1j * self._n) + np.outer(further_m, self._radial)
        seen = self._probe(self._ray_deg - np.degrees(aside)[:, None])
        bases = np.exp(waves) * seen * self._weight / np.linalg.norm(self._weight)
        for basis, cuts in zip(bases, self.flips.values.swapaxes(0, 1) / self.size, strict=True):
            covariance = basis @ basis.conj().T + self.noise**2 * np.eye(len(basis))
            root = linalg.cholesky(covariance, lower=True)
            apart = np.einsum("pst,sq->qtsp", cuts, np.eye(2)).reshape(len(basis), -1)
            white = linalg.solve_triangular(root, apart, lower=True)
            one, other = white.T.reshape(2, len(cuts), -1)
            # A cable that is twisted by half a turn changes the whole cut by some factor.
            factor = -np.sum(other.conj() * one, 1) / (np.sum(np.abs(other) ** 2, 1) + 1e-300)
            yield root, one + factor[:, None] * other


def find_axes(tests: Sequence[Flips], probe: Probe, distance_m: float, radius_m: float) -> FlipFit:
    """Fits both errors to the flip tests of one or more frequencies, in three or more planes."""
    models = [_Waves(flips, probe, distance_m, radius_m) for flips in tests]
    k = wavenumber(max(flips.frequency_hz for flips in tests))
    unit = np.array([math.degrees(1 / (k * radius_m + 2)), 1 / k])

    def misfit(step: FloatArray, start: FloatArray) -> FloatArray:
        scaled = start + step - 1  # about 1, since the solver's differences are relative
        parts = [model.misfit(*scaled * unit) for model in models]
        return np.ascontiguousarray(np.hstack(parts)).view(float).ravel()

    found = _roughly(tests[0], distance_m, radius_m) / unit
    for _ in range(3):
        fit = optimize.least_squares(
            misfit,
            np.ones(2),
            args=(found,),
            diff_step=[1e-4],
            xtol=1e-5,
            max_nfev=30,
        )
        found = found + fit.x - 1
        left = [model.unexplained(*found * unit) for model in models]
        for model, own in zip(models, left, strict=True):
            model.noise = max(own, _LEAST_NOISE)
    zero_deg, miss_m = (found * unit).tolist()

    noise = [model.flips.noise / model.size for model in models]
    planes = len(tests[0].values)
    expanded = _expanded(np.asarray(fit.jac), fit.fun, planes, _rms(noise) / _rms(left)) * unit
    slanted_m = abs(miss_m) * max(model.slowing for model in models)
    differences = [_rms(np.diff(m.flips.values, axis=2)) / m.size for m in models]
    return FlipFit(
        theta_zero_deg=zero_deg,
        theta_zero_expanded_deg=math.hypot(expanded[0], math.degrees(2 * slanted_m / distance_m)),
        intersection_m=miss_m,
        intersection_expanded_m=math.hypot(expanded[1], slanted_m),
        before_db=float(amplitude_db(_rms(differences))),
        after_db=float(amplitude_db(math.sqrt(2) * _rms(left))),
        noise_db=float(amplitude_db(math.sqrt(2) * _rms(noise))),
    )


def _rms(values: ComplexArray | Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def _roughly(flips: Flips, distance_m: float, radius_m: float) -> FloatArray:
    """Gives the errors whose shift and phase slope best lay the flipped cuts over the others."""
    theta_deg, k = flips.theta_deg, wavenumber(flips.frequency_hz)
    cuts = interpolate.CubicSpline(theta_deg, flips.values, axis=3)
    reach_deg = min(MOST_ZERO_DEG, theta_deg[-1] / 3)
    shifts_deg = (
        np.linspace(-1, 1, 2 * math.ceil(6 * reach_deg / np.diff(theta_deg)[0]) + 1) * reach_deg
    )
    reach_m = min(MOST_MISS_M, radius_m)
    misses_m = np.linspace(-1, 1, 2 * math.ceil(4 * k * reach_m) + 1) * reach_m
    likeness = []
    for shift_deg in shifts_deg:
        shared = theta_deg[np.abs(theta_deg) + abs(shift_deg) <= theta_deg[-1]]
        one, other = cuts(shared - shift_deg)[:, :, 0], cuts(shared + shift_deg)[:, :, 1]
        slopes = np.exp(2j * k * np.outer(np.sin(np.radians(shared)), misses_m))
        alike = np.abs((one * other.conj()) @ slopes).sum(axis=(0, 1))
        likeness.append(alike / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-300))
    shift, miss = np.unravel_index(np.argmax(likeness), np.shape(likeness))
    return np.array([shifts_deg[shift] - math.degrees(misses_m[miss] / distance_m), misses_m[miss]])


def _expanded(slopes: FloatArray, misfit: FloatArray, planes: int, noisy: float) -> FloatArray:
    """Gives the 95% half-widths. `noisy` is the share of the misfit's rms that noise explains.

    A cable or a bearing whose error looks like a misalignment leaves no misfit in one plane, but
    makes the planes disagree. So their scatter counts too, by the jackknife.
    """
    information = slopes.T @ slopes
    least = 1e-12 * np.trace(information) * np.eye(2) + 1e-30 * np.eye(2)
    leverage = np.sqrt(np.diag(np.linalg.inv(information + least)))
    # What noise does not explain is smooth, and does not average out over the readings.
    smooth = math.sqrt(max(1 - 2 * noisy**2, 0)) / 6
    standard = leverage * math.sqrt(0.5 + smooth**2 * len(misfit) / 2)
    parts = zip(np.split(slopes, planes), np.split(misfit, planes), strict=True)
    without = [np.linalg.solve(information - j.T @ j + least, j.T @ r) for j, r in parts]
    scatter = np.std(without, axis=0) * math.sqrt(planes - 1)
    return np.asarray(np.maximum(2 * standard, stats.t.ppf(0.975, planes - 1) * scatter))
