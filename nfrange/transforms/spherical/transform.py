"""From a spherical scan to its far field, and from modes back to a scan."""

from dataclasses import replace

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.physics import ComplexArray, FloatArray, wavenumber
from nfrange.probes import Probe
from nfrange.threads import in_shares
from nfrange.transforms.correction import both_rotations
from nfrange.transforms.spherical.algorithm import corrected_fields
from nfrange.transforms.spherical.correction import probe_correction
from nfrange.transforms.spherical.field import SphericalFarField
from nfrange.transforms.spherical.filtering import ModeFilter
from nfrange.transforms.spherical.grid import SphereGrid
from nfrange.transforms.spherical.modes import Modes, series_from_modes
from nfrange.transforms.spherical.response import ProbeOperator
from nfrange.transforms.spherical.series import Algorithm, on_grid

# Below this order the arrays are so small that threads only contend for the interpreter.
_THREADED_ORDER = 100

_EDGE_WARNING_DB = -25


def far_fields(
    scan: Scan,
    probe: Probe,
    *,
    mode_filter: ModeFilter | bool = False,
    algorithm: Algorithm | None = None,
) -> list[SphericalFarField]:
    """The probe-corrected far field at each frequency of a spherical scan.

    `mode_filter` drops the modes that the antenna cannot radiate, and with them most of a room's
    echoes; True takes the scan's radius about the origin. `algorithm` is by default "hemisphere"
    for an unfiltered scan that stops at θ = 90°, and otherwise "sphere". "equatorial" uses the
    samples within 90° of φ = 0 alone.
    """
    grid = SphereGrid.from_axes(scan.axes["theta_deg"], scan.axes["phi_deg"])
    algorithm = algorithm or ("hemisphere" if grid.is_hemisphere and not mode_filter else "sphere")
    if algorithm == "hemisphere" and not grid.is_hemisphere:
        raise InputError(
            "The hemispherical algorithm needs theta from 0 to 90 deg, and this scan has "
            f'{grid.theta_start_deg:g} to {grid.theta_stop_deg:g} deg. Use "sphere"'
        )
    frequencies = scan.frequency_hz.tolist()
    corrections = [
        probe_correction(probe, frequency_hz, grid, scan.distance_m, scan.antenna.radius_m)
        for frequency_hz in frequencies
    ]
    own_filter = ModeFilter(scan.antenna.radius_m) if mode_filter is True else mode_filter

    def transform(share: range) -> list[SphericalFarField]:
        signals = (_signal(scan, i, algorithm == "equatorial") for i in share)
        fields = corrected_fields(signals, grid, [corrections[i] for i in share], algorithm)
        for position, i in enumerate(share):
            field = (
                own_filter.apply(fields[position], frequencies[i])
                if own_filter
                else fields[position]
            )
            warnings = field.warnings + _edge_warnings(scan.values[i], grid, algorithm)
            fields[position] = replace(field, warnings=warnings)
        return fields

    return in_shares(transform, len(frequencies), split=corrections[-1].order >= _THREADED_ORDER)


def probe_signal(
    modes: Modes,
    probe: Probe,
    frequency_hz: float,
    distance_m: float,
    theta_deg: FloatArray,
    phi_deg: FloatArray,
) -> ComplexArray:
    """S21 [χ = 0 and 90°, theta, phi] of a probe's μ = ±1 part, at any distance from the antenna.

    With the modes of a transformed scan, this is Lewis and Wittmann's (30). Nearer than the scan
    was, it amplifies the noise in the modes above n = kr: use the mode filter.
    """
    if not distance_m > 0:
        raise InputError(f"distance_m: is {distance_m}. Give a positive distance")
    operator = ProbeOperator.of(probe, frequency_hz)
    response = operator.response(wavenumber(frequency_hz) * distance_m, modes.order)
    matrices = np.zeros((modes.order + 1, 2, 2), complex)
    matrices[1 : len(response) + 1] = response[:, :2]
    return on_grid(series_from_modes(modes, matrices), theta_deg, phi_deg)


def _signal(scan: Scan, index: int, equatorial: bool) -> ComplexArray:
    """One frequency's samples at both χ."""
    values = both_rotations(scan, index)
    if equatorial:
        # The even m of twice the front half are those of that half repeated behind.
        ahead = np.round(np.cos(np.radians(scan.axes["phi_deg"])), 9)
        values = values * (1 + np.sign(ahead))
    return values


def _edge_warnings(
    values: ComplexArray, grid: SphereGrid, algorithm: Algorithm
) -> tuple[Notice, ...]:
    """A strong field where the samples end puts ripple even into the valid region."""
    ends = [ring for ring, missing in zip((0, -1), grid.missing_rings, strict=True) if missing]
    if algorithm != "equatorial" and not ends:
        return ()
    level = np.abs(values)
    edge = level[:, ends].max(initial=0)
    if algorithm == "equatorial":
        ahead = np.cos(np.radians(grid.phi_deg)) > -1e-9
        outermost = ahead & ~(np.roll(ahead, 1) & np.roll(ahead, -1))
        level, edge = level[..., ahead], max(edge, level[..., outermost].max())
    if edge <= 10 ** (_EDGE_WARNING_DB / 20) * level.max():
        return ()
    return (
        Notice(
            Code.STRONG_EDGE,
            f"The field where the sphere is cut off is less than {-_EDGE_WARNING_DB} dB below its "
            "peak, so truncation ripples the pattern and its directivity. Scan more of the sphere.",
        ),
    )
