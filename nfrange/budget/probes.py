"""A probe that differs a little from the one that was named."""

import numpy as np
from numpy.typing import ArrayLike

from nfrange.geometry.directions import angles_deg, as_components, as_vectors, unit_vectors
from nfrange.physics import ComplexArray, FloatArray
from nfrange.probes import Probe


class AlteredProbe(Probe):
    """`fraction` is the change at 60° from boresight, and grows as 1 − cos θ. `axes` turns it."""

    def __init__(self, probe: Probe, fraction: float = 0.0, axes: FloatArray | None = None) -> None:
        self.name = probe.name
        self._probe, self._fraction, self._axes = probe, fraction, axes

    def order(self, frequency_hz: float) -> int:
        return self._probe.order(frequency_hz) + bool(self._fraction)

    def at_distance(self, frequency_hz: float, distance_m: float, radius_m: float) -> Probe:
        near = self._probe.at_distance(frequency_hz, distance_m, radius_m)
        return AlteredProbe(near, self._fraction, self._axes)

    def field(
        self, frequency_hz: float, theta_deg: ArrayLike, phi_deg: ArrayLike
    ) -> tuple[ComplexArray, ComplexArray]:
        if self._axes is None:
            e_theta, e_phi = self._probe.field(frequency_hz, theta_deg, phi_deg)
        else:
            own = angles_deg(unit_vectors(theta_deg, phi_deg)[0] @ self._axes.T)
            vectors = as_vectors(*self._probe.field(frequency_hz, *own), *own) @ self._axes
            e_theta, e_phi = as_components(vectors, theta_deg, phi_deg)
        factor = 1 + 2 * self._fraction * (1 - np.cos(np.radians(theta_deg)))
        return e_theta * factor, e_phi * factor


def rotation(axis: int, angle_deg: float) -> FloatArray:
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.roll([[1, 0, 0], [0, cos, -sin], [0, sin, cos]], axis, axis=(0, 1))
