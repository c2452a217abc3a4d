"""How a trade's figure is read from the far field, in a frame that suits its antenna.

The same readout gives the figure from the field itself, and its interval from draws of the field.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nfrange.analysis.peak import Peak
from nfrange.analysis.view import View
from nfrange.data.trade import TRADE_FIGURES
from nfrange.geometry.directions import angles_deg, unit_vectors
from nfrange.physics import BoolArray, ComplexArray, FloatArray

_ZOOMS, _RIVALS = 4, 4
# Directions that a budget's trials are asked for, besides the tops.
_HIGHEST, _SPREAD = 40, 120


def axis_vector(name: str) -> FloatArray:
    """Such as "-y"."""
    return np.asarray(np.eye(3)["xyz".index(name[1])] * (1 if name[0] == "+" else -1))


def frame_about(z: FloatArray, x: FloatArray | None = None) -> FloatArray:
    """Rows x′, y′ and z′. By default x′ is as near to x as it can be, or else to y."""
    if x is None:
        x = np.eye(3)[int(abs(z[0]) > 0.9)]
    x = x - z * (x @ z)
    x = x / np.linalg.norm(x)
    return np.array([x, np.cross(z, x), z])


@dataclass(frozen=True, eq=False)
class Rays:
    """A list of directions, by their angles in a frame whose axes are the rows of `frame`."""

    frame: FloatArray
    polar_deg: FloatArray
    azimuth_deg: FloatArray

    @classmethod
    def of(cls, frame: FloatArray, polar_deg: Any, azimuth_deg: Any) -> "Rays":
        """The angles broadcast."""
        polar, azimuth = np.broadcast_arrays(np.asarray(polar_deg, float), azimuth_deg)
        return cls(frame, polar.ravel(), azimuth.ravel().astype(float))

    @classmethod
    def to(cls, peak: Peak, frame: FloatArray) -> "Rays":
        return cls.of(frame, *angles_deg(frame @ unit_vectors(peak.theta_deg, peak.phi_deg)[0]))

    def __getitem__(self, chosen: Any) -> "Rays":
        return Rays(self.frame, self.polar_deg[chosen], self.azimuth_deg[chosen])

    def __add__(self, other: "Rays") -> "Rays":
        polar, azimuth = self.polar_deg, self.azimuth_deg
        return Rays(self.frame, np.r_[polar, other.polar_deg], np.r_[azimuth, other.azimuth_deg])

    @property
    def angles(self) -> tuple[FloatArray, FloatArray]:
        """θ and φ in the pattern's frame."""
        return angles_deg(unit_vectors(self.polar_deg, self.azimuth_deg)[0] @ self.frame)

    def own(self, fields: ComplexArray) -> ComplexArray:
        """Takes [..., E_θ or E_φ, direction] to the same two components of this frame."""
        theirs = np.array(unit_vectors(*self.angles)[1:])
        ours = np.array(unit_vectors(self.polar_deg, self.azimuth_deg)[1:]) @ self.frame
        turn = np.einsum("ink,jnk->ijn", ours, theirs)
        return np.asarray(turn[:, 0] * fields[..., :1, :] + turn[:, 1] * fields[..., 1:, :])

    def look(self, view: View) -> tuple[ComplexArray, BoolArray]:
        """The field in this frame's components, [component, direction], and where it is valid."""
        e_theta, e_phi, valid = view.at(*self.angles)
        return self.own(np.array([e_theta, e_phi])), valid


Sizes = Callable[[ComplexArray, FloatArray], Any]
"""From the field on the rays, [draw, component, direction], and the total power, [draw], to
vectors [draw, component, candidate]. The greatest or least of their lengths is the figure's size.
"""


@dataclass(frozen=True, eq=False)
class Readout:
    key: str
    value: float
    rays: Rays
    sizes: Sizes
    is_least: bool = False

    on_beam: bool = False
    """Whether its directions turn with the antenna, as its lobes do."""

    @classmethod
    def on(cls, key: str, view: View, rays: Rays, sizes: Sizes, **how: bool) -> "Readout":
        found = sizes(rays.look(view)[0][None], np.array([view.power()]))
        lengths = np.linalg.norm(found[0], axis=0)
        size = lengths.min() if how.get("is_least") else lengths.max()
        return cls(key, TRADE_FIGURES[key].measure.value(float(size)), rays, sizes, **how)


@dataclass
class Found:
    """What one trade gives at one frequency."""

    readouts: list[Readout] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    """Further keys of the result."""

    undetermined: dict[str, str] = field(default_factory=dict)
    """By figure, why there is none."""


def ratio(unwanted: ComplexArray, wanted: ComplexArray) -> ComplexArray:
    """It stays finite where the wanted component has a null."""
    return np.asarray(unwanted / (wanted + 1e-10 * np.abs(unwanted) + 1e-300))


def worst_rays(
    view: View,
    frame: FloatArray,
    polar_deg: FloatArray,
    azimuth_deg: FloatArray,
    badness: Callable[[Rays, ComplexArray], FloatArray],
    sampled: ComplexArray | None = None,
) -> Rays | None:
    """Finds where `badness` is greatest on and between the points of an even grid.

    It gives those tops, the worst points, and others all over; or None if any point is not valid.
    `sampled` is the field on the grid, if that is known to be valid.
    """
    grid = Rays.of(frame, polar_deg[:, None], azimuth_deg)
    if sampled is None:
        sampled, valid = grid.look(view)
        if not valid.all():
            return None
    bad = badness(grid, sampled).reshape(len(polar_deg), -1)
    walled = np.pad(bad, 1, constant_values=-np.inf)
    around = walled[2:, 1:-1], walled[:-2, 1:-1], walled[1:-1, 2:], walled[1:-1, :-2]
    order = np.argsort(-bad.ravel())
    tops = grid[order[(bad >= np.max(around, axis=0)).ravel()[order]][:_RIVALS]]
    axes = polar_deg, azimuth_deg
    for zoom in range(_ZOOMS):
        down, across = (
            np.linspace(-1, 1, 7) * (axis[1] - axis[0]) / 3**zoom if len(axis) > 1 else np.zeros(1)
            for axis in axes
        )
        near = Rays.of(
            frame,
            np.clip(tops.polar_deg[:, None, None] + down[:, None], *polar_deg[[0, -1]]),
            np.clip(tops.azimuth_deg[:, None, None] + across, *azimuth_deg[[0, -1]]),
        )
        own = badness(near, near.look(view)[0]).reshape(len(tops.polar_deg), -1)
        tops = near[np.arange(len(own)) * own.shape[1] + own.argmax(axis=1)]
    spread = np.linspace(0, bad.size - 1, _SPREAD).astype(int)
    return tops + grid[np.union1d(order[:_HIGHEST], spread)]


def resolving(view: View, start_deg: float, stop_deg: float, widest_deg: float = 2.5) -> FloatArray:
    """Even angles with three or more on each lobe, and on each half turn of the phase."""
    moved = 0.0 if view.origin_m is None else view.wavenumber * float(np.linalg.norm(view.origin_m))
    step_deg = min(widest_deg, 60 / (view.field.order + moved))
    return np.linspace(start_deg, stop_deg, 1 + max(2, int((stop_deg - start_deg) / step_deg) + 1))
