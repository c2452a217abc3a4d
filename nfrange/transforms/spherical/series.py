"""Tangential fields on a sphere as double Fourier series, to and from their samples.

With U = (F_θ, −jF_φ), and b = cos for even m and sin for odd m,

    sin θ·U(θ, φ) = Σ_m exp(jmφ) Σ_k c[m, k] b(kθ).

Each b(kθ) is even or odd about the equator, so the sum and the difference of two rings that mirror
each other meet only half the terms each.

A hemisphere's series is *folded*: Lewis and Wittmann mirror its −m into the empty back half of +m.
The probe correction does not depend on m, so each comes out on its own half, for half the work.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import fft

from nfrange.data.memory import fresh_zeros
from nfrange.physics import ComplexArray, FloatArray
from nfrange.threads import taking_threads, thread_count
from nfrange.transforms.azimuth import fft_indices, fft_turn, sum_around
from nfrange.transforms.far_field import distinct
from nfrange.transforms.spherical.grid import SphereGrid, moment_matrices
from nfrange.transforms.spherical.rotation import quotient_basis, term_count, waves

Algorithm = Literal["sphere", "hemisphere", "equatorial"]
"""What is yielded: every direction; those with z ≥ 0; or those with x ≥ 0, from even m alone."""

# Above this many scattered directions a non-uniform FFT is cheaper than the sums.
_DIRECT_POINTS = 2000
_MANY_RINGS = 64


@dataclass(frozen=True, eq=False)
class Series:
    """c of one field or of several, laid out so that every large step is a real matrix product
    that needs no copy: one field over all m, or one |m| over all fields.
    """

    order: int
    max_m: int
    terms: FloatArray
    """[parity of m, parity of k, m ≥ 0 or m < 0, part of U, field, real or imaginary, |m| // 2,
    k // 2]"""

    @classmethod
    def zeros(cls, order: int, max_m: int, fields: int = 1, *, folded: bool = False) -> "Series":
        shape = 2, 2, 1 if folded else 2, 2, fields, 2, max_m // 2 + 1, term_count(order)
        return cls(order, max_m, fresh_zeros(shape, np.float64))

    @property
    def folded(self) -> bool:
        return bool(self.terms.shape[2] == 1)

    def field(self, index: int) -> "Series":
        """A view of one field."""
        return Series(self.order, self.max_m, self.terms[:, :, :, :, index : index + 1])

    def block(self, m: int) -> FloatArray:
        """A view of one |m|: [parity of k, sign of m, part, field, real or imaginary, k // 2]."""
        return self.terms[m % 2, ..., m // 2, :]

    def rows(self, odd_m: int, odd_k: int, part: int) -> FloatArray:
        """A view of a single field: for each sign of m, a matrix with a column for each k."""
        terms = self.terms[odd_m, odd_k, :, part]
        return np.reshape(terms, (len(terms), -1, terms.shape[-1]))

    def places(self, odd_m: int) -> Iterator[tuple[int, slice, slice]]:
        """For each sign of the m of one parity: the sign, their |m| // 2, and their FFT's bins."""
        count = (self.max_m - odd_m) // 2 + 1
        yield 1, slice(count), slice(odd_m, odd_m + 2 * count, 2)
        yield -1, slice(1 - odd_m, count), slice(odd_m - 2, -odd_m - 2 * count, -2)


def integration(grid: SphereGrid, order: int) -> FloatArray:
    """`moment_matrices` for the rings that are left once mirror images have been combined."""
    used = (grid.theta_count + 1) // 2 if _is_mirrored(grid.theta_deg) else grid.theta_count
    return moment_matrices(grid, order)[:, :, :used]


def fill_with_moments(
    series: Series,
    components: ComplexArray,
    grid: SphereGrid,
    algorithm: Algorithm = "sphere",
    *,
    integrate: bool = True,
) -> None:
    """∫∫ U exp(−jmφ) b(kθ) dθ dφ/2π in the place of c, from samples [θ or φ part, theta, phi].

    Lewis and Wittmann's (12) to (17). Unless it is to `integrate` over θ, it leaves the rings in
    the place of the first k, and their product with `integration` to the caller.
    """
    mirrored, matrices = _is_mirrored(grid.theta_deg), integration(grid, series.order)
    used = matrices.shape[2]
    turn = np.exp(-1j * np.radians(grid.phi_start_deg) * fft_indices(grid.phi_count))
    samples = np.empty((used, grid.phi_count), complex)
    for part, is_even in np.ndindex(2, 2):
        if mirrored:
            north, south = components[part, :used], components[part, ::-1][:used]
            (np.add if is_even else np.subtract)(north, south, out=samples)
            samples[grid.theta_count // 2 :] /= 2  # The equator is its own mirror image.
        elif not is_even:
            samples[:] = components[part]
        if mirrored or not is_even:
            spectrum = fft.fft(samples, norm="forward", overwrite_x=True, workers=thread_count())
            if part or grid.phi_start_deg:
                spectrum *= turn * (-1j) ** part
        for odd_m in range(1 if algorithm == "equatorial" else 2):
            odd_k = odd_m if is_even else 1 - odd_m
            rings = np.moveaxis(series.terms[odd_m, odd_k, :, part, 0], -1, 1)[:, :used]
            if integrate:
                rings = np.zeros((len(rings), used, *rings.shape[2:]))
            for sign, own, bins in series.places(odd_m):
                for i, values in enumerate((spectrum.real, spectrum.imag)):
                    target = rings[min(sign, 0), :, i, own]
                    if series.folded and sign < 0:
                        (np.add if is_even else np.subtract)(target, values[:, bins], out=target)
                    else:
                        target[:] = values[:, bins]
            if integrate:
                columns = rings.reshape(len(rings), used, -1).mT
                np.matmul(columns, matrices[odd_m, odd_k], out=series.rows(odd_m, odd_k, part))


def on_grid(series: Series, theta_deg: FloatArray, phi_deg: FloatArray) -> ComplexArray:
    """The field [θ or φ part, theta, phi]: Lewis and Wittmann's (24) and (25)."""
    bandwidth = 2 * series.max_m + 1
    length = fft_turn(phi_deg, bandwidth)
    if length is None:
        return _phi_spectrum(series, theta_deg, bandwidth) @ _phi_waves(series, phi_deg).T
    return sum_around(_phi_spectrum(series, theta_deg, length), phi_deg, thread_count())


def at(series: Series, theta_deg: FloatArray, phi_deg: FloatArray) -> ComplexArray:
    """The field [θ or φ part, direction]."""
    bandwidth = 2 * series.max_m + 1
    if len(theta_deg) <= _DIRECT_POINTS:
        cones, cone = distinct(np.radians(theta_deg))
        with taking_threads():
            spectrum = _phi_spectrum(series, np.degrees(cones), bandwidth)[:, cone]
        return np.asarray(np.vecdot(_phi_waves(series, -phi_deg), spectrum), np.complex128)
    import finufft

    rings = 2 * series.order + 1
    spectrum = _phi_spectrum(series, np.arange(rings) * 360 / rings, bandwidth)
    terms = fft.fft(spectrum, axis=1, norm="forward", overwrite_x=True)
    theta, phi = np.radians(theta_deg % 360), np.radians(phi_deg % 360)
    field = finufft.nufft2d2(theta, phi, terms, isign=1, eps=1e-12, modeord=1, nthreads=1)
    return np.asarray(field, np.complex128)


def _is_mirrored(theta_deg: FloatArray) -> bool:
    return len(theta_deg) > 8 and bool(np.abs(theta_deg + theta_deg[::-1] - 180).max() < 1e-12)


def _phi_waves(series: Series, phi_deg: FloatArray) -> ComplexArray:
    """exp(jmφ), [phi, m], with m in the order of an FFT."""
    positive = waves(np.radians(phi_deg), series.max_m)
    return np.concatenate([positive, positive[:, :0:-1].conj()], axis=1)


def _phi_spectrum(series: Series, theta_deg: FloatArray, length: int) -> ComplexArray:
    """[θ or φ part, theta, m], with m in the order of an FFT of this length."""
    mirrored = _is_mirrored(theta_deg)
    used = (len(theta_deg) + 1) // 2 if mirrored else len(theta_deg)
    theta = np.radians(theta_deg[:used])
    basis = (
        quotient_basis(theta, series.order)
        if used < _MANY_RINGS
        else grid_basis(theta.tobytes(), series.order)
    )
    spectrum = np.zeros((2, len(theta_deg), length), complex)
    for part, odd_m in np.ndindex(2, 2):
        even, odd = (
            _product(basis[odd_m, k], series.rows(odd_m, k, part)) for k in (odd_m, 1 - odd_m)
        )
        direct, mirror = even + odd, np.subtract(even, odd, out=even)
        for sign, own, bins in series.places(odd_m):
            north, south = (mirror, direct) if series.folded and sign < 0 else (direct, mirror)
            halves = (north, spectrum[part]), (south, spectrum[part, ::-1])
            for rings, target in halves[: 1 + mirrored]:
                target.real[:used, bins] = rings[min(sign, 0), :, 0, own]
                target.imag[:used, bins] = rings[min(sign, 0), :, 1, own]
    spectrum[1] *= 1j
    return spectrum


def _product(basis: FloatArray, rows: FloatArray) -> FloatArray:
    """[sign of m, theta, real or imaginary, |m| // 2], in the order that BLAS finds faster."""
    rings = (rows @ basis.T).mT if len(basis) < _MANY_RINGS else basis @ rows.mT
    return np.reshape(rings, (len(rows), len(basis), 2, rows.shape[1] // 2))


@lru_cache(maxsize=2)
def grid_basis(theta_rad: bytes, order: int) -> FloatArray:
    """Every frequency is wanted on the same grid."""
    return quotient_basis(np.frombuffer(theta_rad), order)
