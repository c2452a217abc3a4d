"""A pattern's cut at a chosen φ or θ, in dBi."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nfrange.analysis.beam import Beam
from nfrange.analysis.view import View
from nfrange.data.cut import Cut
from nfrange.data.frequencies import find_frequency
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern, at_frequency
from nfrange.data.polarisation import Basis
from nfrange.data.unfolding import mean_power, whole_sphere
from nfrange.errors import InputError, one_number
from nfrange.geometry.directions import as_components, as_vectors, unit_vectors
from nfrange.physics import BoolArray, ComplexArray, FloatArray, decibels
from nfrange.units import format_band

_NOTABLE_ERROR_DB = -50


def cut_through(
    pattern: Pattern,
    exact: Callable[[float], View | None] | None,
    phi_deg: float | None,
    theta_deg: float | None,
    frequency_hz: float | None,
    angle_deg: ArrayLike | None,
    basis: Basis | None,
) -> Cut:
    """Does the work of `Pattern.cut`, which describes the arguments."""
    if (phi_deg is None) == (theta_deg is None):
        raise InputError("give either phi_deg or theta_deg, such as cut(phi_deg=0)")
    is_conical = phi_deg is None
    held = one_number("theta_deg", theta_deg) if is_conical else one_number("phi_deg", phi_deg)
    if is_conical and not 0 <= held <= 180:
        raise InputError(f"theta_deg is {held:g}. Give the cone's angle from +z, from 0 to 180")
    single = at_frequency(pattern, _index(pattern, frequency_hz))
    frequency_hz = float(single.frequency_hz[0])
    beam = Beam(single, exact(frequency_hz) if exact else None, basis)

    angles = _default_angles(beam, is_conical) if angle_deg is None else _checked(angle_deg)
    theta, phi = np.broadcast_arrays(*((held, angles) if is_conical else (angles, held)))
    notices = [notice for notice in single.notices if notice.concerns(frequency_hz)]
    if beam.field:
        fields, valid = beam.at(theta, phi)
        if (error_db := 2 * decibels(beam.error)) > _NOTABLE_ERROR_DB:
            text = f"Interpolation on this grid may be off by up to {error_db:.0f} dB of the peak."
            notices.append(Notice(Code.FILE_ASSUMPTION, text))
    else:
        fields, valid, present = _own_samples(single, theta, phi)
        if present.sum() < (len(angles) if angle_deg is not None else min(len(angles), 2)):
            raise InputError(
                "this cut does not lie on the pattern's grid, which is too coarse or too partial "
                "to interpolate. Choose angles of the grid, or read the pattern from its run's "
                "folder"
            )
        angles, theta, phi = angles[present], theta[present], phi[present]
        fields, valid = fields[:, present], valid[present]
    quantity, power, more = level_reference(beam)
    co, cross = beam.components(fields, theta, phi) / math.sqrt(power or 1)
    return Cut(
        frequency_hz=frequency_hz,
        phi_deg=None if is_conical else held,
        theta_deg=held if is_conical else None,
        angle_deg=angles,
        co=co,
        cross=cross,
        valid=valid,
        quantity=quantity,
        polarisation=beam.polarisation,
        has_cross=beam.has_cross,
        simulated=pattern.simulated,
        notices=(*notices, *more),
    )


def _index(pattern: Pattern, frequency_hz: float | None) -> int:
    if frequency_hz is not None:
        wanted_hz = one_number("frequency_hz", frequency_hz)
        return find_frequency(pattern.frequency_hz, wanted_hz, "The pattern")
    if len(pattern.frequency_hz) > 1:
        band = format_band(pattern.frequency_hz.tolist())
        raise InputError(f"The pattern has several frequencies ({band}). Give frequency_hz")
    return 0


def _checked(angle_deg: ArrayLike) -> FloatArray:
    angles = np.atleast_1d(np.asarray(angle_deg, object))
    if angles.ndim != 1 or not angles.size:
        raise InputError("angle_deg is not a list of angles. Give one or more, in degrees")
    return np.array([one_number("angle_deg", angle) for angle in angles])


def _default_angles(beam: Beam, is_conical: bool) -> FloatArray:
    """Gives φ once round, or θ as far to either side as the pattern's grid goes."""
    theta_deg = (beam.pattern.theta_deg + 180) % 360 - 180
    if not beam.field:
        own = beam.pattern.phi_deg if is_conical else np.append(theta_deg, -theta_deg)
        return np.unique(np.round(own, 9)) + 0.0
    in_a_degree = 4 * math.ceil(0.25 / beam.step_deg - 1e-9)
    if is_conical:
        return np.arange(360 * in_a_degree + 1) / in_a_degree
    count = math.floor(np.abs(theta_deg).max() * in_a_degree + 1e-6)
    return np.arange(-count, count + 1) / in_a_degree


def _own_samples(
    pattern: Pattern, theta: FloatArray, phi: FloatArray
) -> tuple[ComplexArray, BoolArray, BoolArray]:
    """Gives the field and its validity, and which of the directions the grid has at all."""
    from scipy.spatial import KDTree

    grid = [a.ravel() for a in np.meshgrid(pattern.theta_deg, pattern.phi_deg, indexing="ij")]
    miss, nearest = KDTree(unit_vectors(*grid)[0]).query(unit_vectors(theta, phi)[0])
    e_theta, e_phi = pattern.e_theta.ravel()[nearest], pattern.e_phi.ravel()[nearest]
    vectors = as_vectors(e_theta, e_phi, grid[0][nearest], grid[1][nearest])
    fields = np.array(as_components(vectors, theta, phi))
    return fields, pattern.valid.ravel()[nearest], np.asarray(miss < 1e-7)


def level_reference(
    beam: Beam,
) -> tuple[Literal["gain", "directivity", "relative"], float, list[Notice]]:
    """Gives what the levels are of, the |F|² that is 0 dB, and what had to be assumed."""
    pattern = beam.pattern
    if pattern.absolute:
        return "gain", 1.0, []
    if beam.exact:
        return "directivity", beam.exact.power() / (4 * math.pi), []
    peak = float(np.sum(np.abs(beam.at_peak[0]) ** 2))
    if beam.field and pattern.results and pattern.results[0].get("directivity_dbi") is not None:
        return "directivity", peak / 10 ** (pattern.results[0].directivity_dbi / 10), []
    if (theta := np.abs(pattern.theta_deg)).min() < 1e-6 and theta.max() >= 90 and beam.field:
        whole, notes = whole_sphere(pattern)
        if (mean := mean_power(whole)) is not None:
            return "directivity", float(mean[0]), notes
    text = (
        "The pattern's grid is too coarse or too partial to give its directivity, so the levels "
        "are relative to its peak. Read it from its run's folder, or transform its scan."
    )
    return "relative", peak, [Notice(Code.RELATIVE_LEVEL, text)]
