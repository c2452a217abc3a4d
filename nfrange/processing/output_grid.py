"""The directions in which a pattern is given."""

import math

import numpy as np
from numpy.typing import ArrayLike

from nfrange.config.processing import Processing, Span
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.physics import FloatArray, wavenumber

# Directions times frequencies. The first two take 33 bytes each, and a table about 75.
_MOST_BY_DEFAULT = 30_000_000
_MOST = 400_000_000
_MOST_AT_ONE_FREQUENCY = 20_000_000
_MOST_IN_TABLES = 100_000_000
_STEPS_DEG = (5, 3, 2, 1, 0.5, 0.25, 0.2, 0.125, 0.1, 0.05)


def output_grid(
    scan: Scan,
    processing: Processing,
    theta_deg: ArrayLike | None = None,
    phi_deg: ArrayLike | None = None,
) -> tuple[FloatArray, FloatArray]:
    """θ and φ as given, as `processing` has them, or else by default. Refuses too large a grid."""
    default_theta, default_phi = _default_grid(scan, turned=processing.rotation_deg is not None)
    theta = _axis("theta", theta_deg, processing.theta, default_theta)
    phi = _axis("phi", phi_deg, processing.phi, default_phi)
    frequencies = len(scan.frequency_hz)
    most = _MOST if processing.basis is None and processing.tilt_deg is None else _MOST_IN_TABLES
    _check_size("theta and phi", len(theta) * len(phi), frequencies, most)
    for names, first, second in (
        ("azimuth and elevation", processing.azimuth, processing.elevation),
        ("u and v", processing.u, processing.v),
    ):
        if first and second:
            _check_size(names, first.count * second.count, frequencies, _MOST_IN_TABLES)
    return theta, phi


def _default_grid(scan: Scan, *, turned: bool) -> tuple[Span, Span]:
    """At least three θ steps to the narrowest beam that an antenna of this size can make, λ/D."""
    antenna, size_m = scan.antenna, scan.rules.antenna_reach_m(scan.surface).max()
    if antenna.height_m is None:  # it is seldom more than half as long as the scan
        size_m = max(antenna.radius_m, size_m / 2)
    k = wavenumber(scan.frequency_hz[-1])
    across_m = size_m if turned else antenna.axial_radius_m
    wanted = min(1, 60 / (k * size_m)), 90 / (k * across_m)
    top = 180 if turned else scan.rules.theta_span_deg
    most = min(_MOST_BY_DEFAULT / len(scan.frequency_hz), _MOST_AT_ONE_FREQUENCY / 10)
    for finest in reversed(_STEPS_DEG):
        theta, phi = (next(s for s in _STEPS_DEG if s <= max(w, finest)) for w in wanted)
        rows, columns = round(top / theta) + 1, round(360 / phi)
        if rows * columns <= most:
            break
    return Span(0, top, rows), Span(0, 360 - phi, columns)


def _axis(name: str, given: ArrayLike | None, sweep: Span | None, default: Span) -> FloatArray:
    if given is None:
        return (sweep or default).values
    if sweep is not None:
        raise InputError(f"{name} and {name}_deg say the same thing. Give one of them")
    try:
        angles = np.atleast_1d(np.asarray(given))
    except ValueError:
        angles = np.empty(0)
    real = angles.dtype.kind in "iuf"
    if not (real and angles.ndim == 1 and angles.size and (np.abs(angles) <= 720).all()):
        raise InputError(
            f"{name}_deg is not a list of angles. Give one or more, in degrees from -720 to 720"
        )
    return angles.astype(np.float64)


def _check_size(names: str, directions: int, frequencies: int, most: int) -> None:
    limit = min(_MOST_AT_ONE_FREQUENCY, math.floor(most / frequencies))
    if directions > limit:
        raise InputError(
            f"{names} ask for {directions:,} directions, and the limit for this scan is {limit:,}. "
            "Use larger steps or narrower ranges"
        )
