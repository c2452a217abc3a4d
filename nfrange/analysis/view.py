"""A transform's far field as the user asked to see it: scaled, and in a moved or turned frame."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nfrange.geometry.directions import angles_deg, as_components, as_vectors, unit_vectors
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.transforms.far_field import Components, FarField


def turned_axes(phi_deg: float, theta_deg: float, chi_deg: float) -> FloatArray:
    """Rows x′, y′ and z′ after turning by φ about z, by θ about the new y and by χ about the new z.

    z′ then points to (θ, φ).
    """
    z, x, y = unit_vectors(theta_deg, phi_deg)
    cos, sin = np.cos(np.radians(chi_deg)), np.sin(np.radians(chi_deg))
    return np.array([cos * x + sin * y, cos * y - sin * x, z])


@dataclass(frozen=True, eq=False, kw_only=True)
class View:
    """Angles and components are in the new frame. The third array of its `Components` is where the
    probe sees and the direction lies in the valid region as well.
    """

    field: FarField
    wavenumber: float
    is_valid: Callable[[FloatArray, FloatArray], BoolArray]
    scale: complex = 1

    origin_m: FloatArray | None = None
    """The new origin, in the scan's frame."""

    axes: FloatArray | None = None
    """The new axes as rows, in the scan's frame."""

    def power(self) -> float:
        return abs(self.scale) ** 2 * self.field.power()

    def from_scan_frame(self, vectors: FloatArray) -> FloatArray:
        return vectors if self.axes is None else vectors @ self.axes.T

    def holds(self, direction: FloatArray) -> bool:
        """Whether the valid region holds this vector."""
        in_scan_frame = direction if self.axes is None else direction @ self.axes
        return bool(self.is_valid(*angles_deg(in_scan_frame)))

    def on_grid(self, theta_deg: FloatArray, phi_deg: FloatArray) -> Components:
        if self.axes is not None:
            return self.at(theta_deg[:, None], phi_deg)
        return self._finish(self.field.on_grid(theta_deg, phi_deg), theta_deg[:, None], phi_deg)

    def towards(self, directions: FloatArray) -> Components:
        """At vectors, which need not be of unit length."""
        return self.at(*angles_deg(directions))

    def at(self, theta_deg: FloatArray, phi_deg: FloatArray) -> Components:
        """At angles that broadcast."""
        theta, phi = np.broadcast_arrays(theta_deg, phi_deg)
        if self.axes is not None:
            theta, phi = angles_deg(unit_vectors(theta, phi)[0] @ self.axes)
        e_theta, e_phi, seen = self.field.at(theta.ravel(), phi.ravel())
        e_theta, e_phi, valid = self._finish(
            (e_theta.reshape(theta.shape), e_phi.reshape(theta.shape), seen.reshape(theta.shape)),
            theta,
            phi,
        )
        if self.axes is not None:
            vectors = as_vectors(e_theta, e_phi, theta, phi) @ self.axes.T
            e_theta, e_phi = as_components(vectors, theta_deg, phi_deg)
        return e_theta, e_phi, valid

    def _finish(self, found: Components, theta_deg: FloatArray, phi_deg: FloatArray) -> Components:
        """Scale, shift and flag what was found at these angles of the scan's frame."""
        e_theta, e_phi, seen = found
        valid = seen & self.is_valid(theta_deg, phi_deg)
        factor: complex | ComplexArray = self.scale
        if self.origin_m is not None:
            path_m = unit_vectors(theta_deg, phi_deg)[0] @ self.origin_m
            factor = factor * np.exp(-1j * self.wavenumber * path_m)
        elif self.scale == 1:
            return e_theta, e_phi, valid
        return e_theta * factor, e_phi * factor, valid
