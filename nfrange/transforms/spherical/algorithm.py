"""Lewis and Wittmann's algorithm: samples to moments, to corrected harmonics, to a series."""

from collections.abc import Iterable, Sequence

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.physics import ComplexArray, FloatArray
from nfrange.transforms.spherical.correction import Correction
from nfrange.transforms.spherical.field import HemisphericalFarField, SphericalFarField
from nfrange.transforms.spherical.grid import SphereGrid
from nfrange.transforms.spherical.harmonics import expand, in_te_tm, project
from nfrange.transforms.spherical.rotation import fourier_tables
from nfrange.transforms.spherical.series import Algorithm, Series, fill_with_moments, integration

# The share of the power in the last two orders above which a spectrum has not decayed.
_UNDECAYED = 1e-4


def corrected_fields(
    signals: Iterable[ComplexArray],
    grid: SphereGrid,
    corrections: Sequence[Correction],
    algorithm: Algorithm = "sphere",
) -> list[SphericalFarField]:
    """A far field from each signal [chi, theta, phi] and its correction."""
    order = max(correction.order for correction in corrections)
    max_m = max(correction.max_m for correction in corrections)
    batch = Series.zeros(order, max_m, len(corrections), folded=algorithm == "hemisphere")
    # With many frequencies it is less work to integrate the tables over θ than the signals.
    matrices = integration(grid, order)
    *_, rings, terms = matrices.shape
    late = rings <= terms and batch.block(0)[0, ..., 0].size > order / 3
    for index, signal in enumerate(signals):
        fill_with_moments(batch.field(index), signal, grid, algorithm, integrate=not late)
    by_n, by_m = _correct(batch, corrections, algorithm, matrices if late else None)
    kind = HemisphericalFarField if algorithm == "hemisphere" else SphericalFarField
    fields = []
    for index, correction in enumerate(corrections):
        n_power, m_power = by_n[index, : correction.order + 1], by_m[index, : correction.max_m + 1]
        warnings = correction.warnings + _decay_warnings(n_power, m_power)
        fields.append(kind(batch.field(index), n_power, algorithm, warnings))
    return fields


def _correct(
    batch: Series,
    corrections: Sequence[Correction],
    algorithm: Algorithm,
    over_theta: FloatArray | None,
) -> tuple[FloatArray, FloatArray]:
    """Turn each signal's moments into its far field's series, in place, one |m| at a time.

    Returns the power [frequency, n] and [frequency, |m|]. The frequencies share each table of
    rotation coefficients as the columns of one matrix product.
    """
    order, max_m, count = batch.order, batch.max_m, len(corrections)
    matrices = np.zeros((2, order + 1, 1, 2, count), complex)
    for index, correction in enumerate(corrections):
        columns = in_te_tm(correction.matrices).transpose(2, 0, 1)
        matrices[:, : correction.order + 1, 0, :, index] = columns
    limits = np.array([correction.max_m for correction in corrections])
    by_n, by_m = np.zeros((order + 1, count)), np.zeros((max_m + 1, count))
    for m, table in fourier_tables(order, max_m):
        if algorithm == "equatorial" and m % 2:
            continue
        signal = project(m, table, batch.block(m), over_theta)
        harmonics = matrices[0, m:] * signal[:, :, :1]
        harmonics += matrices[1, m:] * signal[:, :, 1:]
        harmonics[..., limits < m] = 0

        parts = harmonics.reshape(len(harmonics), -1, count).view(float)
        squares = np.einsum("nif,nif->nf", parts, parts)
        power = squares[:, ::2] + squares[:, 1::2]
        by_n[m:] += power
        by_m[m] = power.sum(axis=0)
        expand(m, table, harmonics, batch.block(m))
    scale = np.pi if algorithm == "equatorial" else 2 * np.pi
    return scale * by_n.T, scale * by_m.T


def _decay_warnings(by_n: FloatArray, by_m: FloatArray) -> tuple[Notice, ...]:
    """A spectrum that is cut off while it still holds power."""
    limit = _UNDECAYED * by_n.sum()
    warnings = []
    if by_n[-2:].sum() > limit:
        warnings.append(
            Notice(
                Code.MODES_NOT_DECAYED,
                "The spherical mode spectrum has not decayed in n: its last two orders hold more "
                "than -40 dB of the power. The theta step is too coarse, the antenna's radius is "
                "understated, or the scan has echoes, noise or a strong field at its edge.",
            )
        )
    if len(by_m) < len(by_n) and by_m[-2:].sum() > limit:
        warnings.append(
            Notice(
                Code.MODES_NOT_DECAYED,
                "The spherical mode spectrum has not decayed in m: its last two orders hold more "
                "than -40 dB of the power. Use a finer phi step, or centre the antenna on the z "
                "axis.",
            )
        )
    return tuple(warnings)
