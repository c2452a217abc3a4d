"""An antenna's electrical boresight, from two scans between which it was turned by 180°."""

import math

import numpy as np
from scipy import optimize

from nfrange.analysis.cuts import TWIN, TWIN_NULL
from nfrange.analysis.peak import climb, level_of
from nfrange.analysis.view import View
from nfrange.geometry.directions import angles_deg, as_vectors, unit_vectors
from nfrange.physics import FloatArray


def null_beside(
    view: View, theta_deg: float, phi_deg: float, width_deg: float
) -> FloatArray | None:
    """Gives the null between a difference beam's lobe and its twin. None if it has no such twin."""
    peak, along_theta, along_phi = unit_vectors(theta_deg, phi_deg)
    around, width = np.radians(np.arange(0, 360, 30))[:, None], math.radians(width_deg)
    starts = peak + 1.5 * width * (np.cos(around) * along_theta + np.sin(around) * along_phi)
    tops, heights, _ = climb(
        view, starts / np.linalg.norm(starts, axis=1, keepdims=True), each=True
    )
    heights[np.linalg.norm(tops - peak, axis=1) < width / 2] = -np.inf
    twin = tops[heights.argmax()]

    def level(share: float) -> float:
        return float(level_of(view.towards((peak + share * (twin - peak))[None]))[0])

    null = optimize.minimize_scalar(level, bounds=(0, 1), method="bounded")
    if math.exp(heights.max()) < TWIN * level(0) or null.fun > TWIN_NULL * level(0):
        return None
    between = peak + null.x * (twin - peak)
    return np.asarray(between / np.linalg.norm(between))


def separate(upright: FloatArray, turned: FloatArray) -> tuple[list[float], list[float]]:
    """Gives the beam from the mount's axis, and that axis from the scanner's normal.

    Half a turn takes the beam to the opposite side of the axis, which so lies midway between the
    two unit vectors. Each result is its angles towards +x and towards +y, in degrees.
    """
    axis = (upright + turned) / np.linalg.norm(upright + turned)
    x = np.cross([0, 1, 0], axis)
    x /= np.linalg.norm(x)
    own = np.array([x, np.cross(axis, x), axis]) @ upright
    boresight, tilt = (np.degrees(np.arctan2(one[:2], one[2])).tolist() for one in (own, axis))
    return boresight, tilt


def is_unturned(upright: View, turned: View, peak: FloatArray) -> bool:
    """Tells whether the second scan repeats the first. Half a turn reverses a sum beam's field."""
    angles = angles_deg(peak[None])
    one, other = (as_vectors(*view.at(*angles)[:2], *angles) for view in (upright, turned))
    return bool(np.linalg.norm(one - other) < 0.3 * np.linalg.norm(one))
