"""Which modes a scan determines at one frequency, and the matrices that take the probe out."""

import math
from dataclasses import dataclass

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError
from nfrange.geometry import mode_order
from nfrange.physics import ComplexArray, FloatArray, wavenumber
from nfrange.probes import Probe
from nfrange.probes.waveguide import WaveguideProbe
from nfrange.transforms.spherical.grid import SphereGrid
from nfrange.transforms.spherical.response import ProbeOperator
from nfrange.units import format_frequency

# Against the probe's response to the lowest modes. A mode that the antenna may radiate is given up
# only where the probe is blind; one beyond the sampling rule as soon as it would amplify noise.
_BLIND = 1e-4
_FAINT = 10 ** (-30 / 20)
_WEAK = 0.1

# The share of the probe's response to a mode, in power, that may lie outside μ = ±1 unremarked.
_HIGHER_ORDER_LIMIT = 1e-4
# Every rectangular guide passes that, so one that is named is remarked only when very near.
_WAVEGUIDE_LIMIT = 0.1


@dataclass(frozen=True, eq=False)
class Correction:
    matrices: ComplexArray
    """[n, h, μ]: the far field's harmonics from the signal's; Lewis and Wittmann's (22)."""

    max_m: int
    warnings: tuple[Notice, ...] = ()

    @classmethod
    def truncation(cls, order: int) -> "Correction":
        """Leaves the modes up to this order as they are."""
        return cls(np.broadcast_to(np.eye(2, dtype=complex), (order + 1, 2, 2)), order)

    @property
    def order(self) -> int:
        return len(self.matrices) - 1


def probe_correction(
    probe: Probe, frequency_hz: float, grid: SphereGrid, distance_m: float, radius_m: float
) -> Correction:
    k = wavenumber(frequency_hz)
    needed = mode_order(radius_m, frequency_hz)
    # Twice the rule forgives a radius that was understated, and bounds the work on a fine grid.
    order = min(grid.order, 2 * needed)
    probe = probe.at_distance(frequency_hz, distance_m, radius_m)
    response = ProbeOperator.of(probe, frequency_hz).response(k * distance_m, order)
    strongest, weakest = _singular_values(response[:, :2])
    # In the reactive zone TE and TM modes differ in strength by a factor kr, with any probe.
    reference = strongest[0] * min(1.0, k * distance_m)
    if not weakest[0] > _BLIND * reference:
        raise InputError(
            f"The probe {probe.name} does not measure two polarisations by its two rotations at "
            f"{format_frequency(frequency_hz)}. Use a linearly polarised probe, and give its "
            "pattern with the boresight along +z"
        )
    n = np.arange(1, len(response) + 1)
    seen = weakest > np.where(n <= needed, _BLIND, _WEAK) * reference
    matrices = np.zeros((len(n) + 1, 2, 2), complex)
    matrices[1:][seen] = np.linalg.inv(response[seen, :2])

    radiated = slice(math.ceil(k * radius_m) + 1)
    warnings = probe.losses + _higher_order_warnings(probe, response[radiated])
    if (weakest[radiated] < _FAINT * reference).any():
        warnings += (
            Notice(
                Code.PROBE_BLIND,
                f"The probe {probe.name} is more than 30 dB down for some of the antenna's modes, "
                "so noise is amplified or modes are lost. Use a less directive, linearly polarised "
                "probe, or a greater distance.",
            ),
        )
    order = int(n[seen][-1])
    return Correction(matrices[: order + 1], min(grid.max_m, order), warnings)


def _singular_values(matrices: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """The larger and the smaller of each 2×2 matrix, to within √2."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    larger = np.sqrt((np.abs(matrices) ** 2).sum(axis=(1, 2)))
    return larger, np.abs(a * d - b * c) / np.maximum(larger, np.finfo(float).tiny)


def share_outside_first_order(response: ComplexArray) -> float:
    """Gives the greatest share, in power, that μ other than ±1 have in the response to a mode."""
    power = (np.abs(response) ** 2).sum(axis=2)
    return float((power[:, 2:].sum(axis=1) / power.sum(axis=1)).max())


def _higher_order_warnings(probe: Probe, response: ComplexArray) -> tuple[Notice, ...]:
    outside = share_outside_first_order(response)
    limit = _WAVEGUIDE_LIMIT if isinstance(probe, WaveguideProbe) else _HIGHER_ORDER_LIMIT
    if not outside > limit:
        return ()
    # Rounded to 10 dB, so that a band's frequencies share one message.
    level_db = 10 * math.ceil(math.log10(outside))
    return (
        Notice(
            Code.PROBE_HIGHER_ORDER,
            f"The probe {probe.name} is corrected through its mu = +-1 part alone. The rest gives "
            f"{level_db - 10} to {level_db} dB of its response to the antenna's modes, and errors "
            "may reach that level. Use a rotationally symmetric probe or a greater distance.",
        ),
    )
