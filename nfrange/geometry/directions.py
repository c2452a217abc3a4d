"""Directions as angles and as vectors. A vector's components lie along the last axis."""

import numpy as np
from numpy.typing import ArrayLike

from nfrange.physics import ComplexArray, FloatArray


def unit_vectors(
    theta_deg: ArrayLike, phi_deg: ArrayLike
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """r̂, θ̂ and φ̂. The angles broadcast, and θ may be signed."""
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    sin_t, cos_t, sin_p, cos_p = np.broadcast_arrays(
        np.sin(theta), np.cos(theta), np.sin(phi), np.cos(phi)
    )
    return (
        np.stack([sin_t * cos_p, sin_t * sin_p, cos_t], axis=-1),
        np.stack([cos_t * cos_p, cos_t * sin_p, -sin_t], axis=-1),
        np.stack([-sin_p, cos_p, np.zeros_like(sin_p)], axis=-1),
    )


def angles_deg(vectors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """θ in 0..180 and φ in 0..360."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x)) % 360


def as_vectors(
    e_theta: ComplexArray, e_phi: ComplexArray, theta_deg: ArrayLike, phi_deg: ArrayLike
) -> ComplexArray:
    """A field's x, y and z components."""
    _, theta, phi = unit_vectors(theta_deg, phi_deg)
    return e_theta[..., None] * theta + e_phi[..., None] * phi


def as_components(
    field: ComplexArray, theta_deg: ArrayLike, phi_deg: ArrayLike
) -> tuple[ComplexArray, ComplexArray]:
    """E_θ and E_φ of a field given by its x, y and z components."""
    _, theta, phi = unit_vectors(theta_deg, phi_deg)
    return np.sum(field * theta, axis=-1), np.sum(field * phi, axis=-1)
