"""What every probe offers, and the ideal ones."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from nfrange.data.notice import Notice
from nfrange.physics import ComplexArray, FloatArray


class Probe(ABC):
    """The pattern that a probe transmits in its own frame: boresight +z, main polarisation x."""

    name: str

    warnings: tuple[Notice, ...] = ()
    """What was assumed about it."""

    losses: tuple[Notice, ...] = ()
    """Warnings of what `at_distance` left out."""

    gain_doubt_db: float = 0.0
    """The standard uncertainty of a model's realized gain on boresight."""

    @abstractmethod
    def field(
        self, frequency_hz: float, theta_deg: ArrayLike, phi_deg: ArrayLike
    ) -> tuple[ComplexArray, ComplexArray]:
        """E_θ and E_φ. The angles broadcast, and θ may be signed."""

    @abstractmethod
    def order(self, frequency_hz: float) -> int:
        """A bound on its spherical mode order."""

    def at_distance(self, frequency_hz: float, distance_m: float, radius_m: float) -> "Probe":
        """For this frequency alone, without the orders that would be amplified so near to an
        antenna of this radius. A model has none.
        """
        return self

    def check_covers(self, frequencies: Iterable[float]) -> tuple[Notice, ...]:
        """Refuses frequencies at which it is unknown; returns warnings about doubtful ones."""
        return ()

    def doubts(self) -> tuple["Probe", ...]:
        """At most four probes with this one's field on boresight. The pattern of each differs from
        this one's by one standard deviation of one independent kind of doubt.
        """
        return ()


class TwoPlaneProbe(Probe):
    """A μ = ±1 probe: E_θ = E(θ) cos φ and E_φ = −H(θ) sin φ. Real and positive on boresight."""

    @abstractmethod
    def planes(self, frequency_hz: float, cos_theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """E(θ) and H(θ), whose squares are the gains in the E and H planes."""

    def field(
        self, frequency_hz: float, theta_deg: ArrayLike, phi_deg: ArrayLike
    ) -> tuple[ComplexArray, ComplexArray]:
        e_plane, h_plane = self.planes(frequency_hz, np.cos(np.radians(theta_deg)))
        phi = np.radians(phi_deg)
        return (
            np.asarray(e_plane * np.cos(phi), dtype=np.complex128),
            np.asarray(-h_plane * np.sin(phi), dtype=np.complex128),
        )


class IdealProbe(TwoPlaneProbe):
    """A lossless, matched point: an electric dipole along x and a magnetic one along y."""

    def __init__(self, name: str, electric: float, magnetic: float) -> None:
        self.name = name
        scale = math.sqrt(1.5) / math.hypot(electric, magnetic)
        self._electric, self._magnetic = electric * scale, magnetic * scale

    def planes(self, frequency_hz: float, cos_theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        return (
            self._electric * cos_theta + self._magnetic,
            self._electric + self._magnetic * cos_theta,
        )

    def order(self, frequency_hz: float) -> int:
        return 1
