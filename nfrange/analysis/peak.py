"""The direction and level of a far field's maximum."""

import math
from dataclasses import dataclass

import numpy as np

from nfrange.analysis.view import View
from nfrange.geometry.directions import angles_deg, unit_vectors
from nfrange.physics import BoolArray, FloatArray
from nfrange.transforms.far_field import Components, Survey, Surveyed, intensity, strong_lobes

Sampled = tuple[FloatArray, FloatArray, Components]
"""θ, φ and the view on that grid."""

_CANDIDATES = 8
_ITERATIONS = 30
_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1]])


@dataclass(frozen=True)
class Peak:
    theta_deg: float
    phi_deg: float
    level: float
    """|F|²."""

    is_valid: bool


def level_of(found: Components) -> FloatArray:
    level = intensity(found[0])
    level += intensity(found[1])
    return level


def find_peak(view: View, sampled: Sampled | None = None) -> Peak:
    """Climbs the strongest lobes of a survey of the whole field, by Newton's method on log |F|².

    `sampled` saves the survey of a large antenna, if it covers the sphere as finely.
    """
    spacing = math.pi / view.field.order
    best, height, _ = climb(view, _candidates(view, sampled, spacing))
    winner = int(np.argmax(height >= height.max() - 1e-8))
    theta, phi = (round(float(angle), 4) for angle in angles_deg(best[winner]))
    on_pole = min(theta, 180 - theta) < 1e-3
    return Peak(
        theta, 0.0 if on_pole else phi % 360, math.exp(height[winner]), view.holds(best[winner])
    )


def climb(
    view: View, starts: FloatArray, each: bool = False
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """From unit vectors: the tops that they lead to, log |F|² there, and which were reached.

    With `each`, every climb goes on and keeps to its own lobe and to the valid region. Otherwise
    one is given up when it cannot be the highest.
    """
    spacing = math.pi / view.field.order
    trial, best, height = starts.copy(), starts.copy(), np.full(len(starts), -np.inf)
    reach = np.full(len(trial), min(spacing, 0.1) / (3 if each else 1))
    promise, climbing = np.zeros(len(trial)), np.arange(len(trial))
    for _ in range(_ITERATIONS):
        here, moves, rise, valid = _newton(view, trial[climbing], reach[climbing], spacing / 1000)
        rose = (here > height[climbing]) & (valid | (not each))
        up, down = climbing[rose], climbing[~rose]
        best[up], height[up], promise[up] = trial[up], here[rose], rise[rose]
        trial[up] += moves[rose]
        trial[down] = (best[down] + trial[down]) / 2
        reach[down] /= 2
        promise[down] /= 2
        trial /= np.linalg.norm(trial, axis=1, keepdims=True)
        # So near the top, the next step lands on it and needs no check.
        arrived = rose & (rise < (1e-4 if each else 1e-6))
        if not each:
            best[climbing[arrived]] = trial[climbing[arrived]]
        height[climbing[arrived]] += rise[arrived]
        hopeful = each | ((height + 3 * promise)[climbing] >= height.max())
        moving = np.linalg.norm(trial - best, axis=1)[climbing] > (3e-3 if each else 1e-5) * spacing
        climbing = climbing[hopeful & moving & ~arrived]
        if not climbing.size:
            break
    return best, height, ~np.isin(np.arange(len(best)), climbing)


def survey_of(view: View, sampled: Sampled | None = None) -> tuple[Survey, bool]:
    """Gives a survey, and whether it is in the scan's frame and not in the view's."""
    if isinstance(view.field, Surveyed):
        return view.field.survey(), True
    steps = 2 * max(math.ceil(view.field.order / 2), min(view.field.order, 90), 18)
    if sampled and steps > 180 and _covers(sampled, 180 / view.field.order):
        return Survey(level_of(sampled[2]), *sampled[:2]), False
    theta, phi = np.linspace(0, 180, steps + 1), np.arange(2 * steps) * 180 / steps
    return Survey(level_of(view.field.on_grid(theta, phi)), theta, phi), True


def _candidates(view: View, sampled: Sampled | None, spacing: float) -> FloatArray:
    """Unit vectors near the tops of the strongest few lobes."""
    survey, in_scan_frame = survey_of(view, sampled)
    *places, level = strong_lobes(survey.level, survey.first, survey.second)
    directions = unit_vectors(*survey.angles(*places))[0]
    if in_scan_frame:
        directions = view.from_scan_frame(directions)
    # Rounded, so that round-off does not choose among the equal lobes of a symmetric pattern.
    directions = directions[np.argsort(-np.round(level / level.max(), 9), kind="stable")]
    return directions[apart(directions, min(spacing, 0.1) / 2, _CANDIDATES)]


def apart(directions: FloatArray, least_rad: float, most: int) -> list[int]:
    """Picks the first so many unit vectors that are not near an earlier one."""
    left, chosen = np.arange(len(directions)), list[int]()
    while left.size and len(chosen) < most:
        chosen.append(int(left[0]))
        left = left[directions[left] @ directions[left[0]] < math.cos(least_rad)]
    return chosen


def _covers(sampled: Sampled, step_deg: float) -> bool:
    theta, phi, _ = sampled
    gaps = np.concatenate(
        [np.diff(theta, prepend=0, append=180), np.diff(phi, append=phi[0] + 360)]
    )
    return bool(gaps.min() >= 0 and gaps.max() <= 1.01 * step_deg)


def _stencil(view: View, directions: FloatArray, h: float) -> tuple[FloatArray, FloatArray]:
    """Six points about each direction, and the two tangents along which they lie `h` apart.

    They lie on three of the field's cones, which halves their cost, unless those bend too sharply.
    """
    frame = view.from_scan_frame(getattr(view.field, "cone_frame", np.eye(3)))
    theta, phi = (angle[:, None] for angle in angles_deg(directions @ frame.T))
    sine = np.sin(np.radians(theta))
    down, across = math.degrees(h) * _STENCIL.T
    on_cones, *along = unit_vectors(theta + down, phi + across / np.maximum(sine, h))
    tangents = np.stack([vectors[:, 0] for vectors in along], axis=1) @ frame
    straight = directions[:, None] + h * _STENCIL @ tangents
    return np.where(sine[..., None] > 1e4 * h, on_cones @ frame, straight), tangents


def _newton(
    view: View, directions: FloatArray, reach: FloatArray, h: float
) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray]:
    """At each direction: log |F|², a move towards the top within `reach`, the rise expected, and
    whether the direction is valid.
    """
    around, tangents = _stencil(view, directions, h)
    level = level_of(found := view.towards(around))
    here, east, west, north, south, corner = np.log(level + 1e-300).T
    slope = np.stack([east - west, north - south], axis=1) / (2 * h)
    twist = corner - east - north + here
    bend = np.array([[east + west - 2 * here, twist], [twist, north + south - 2 * here]]) / h**2
    curvature, axes = np.linalg.eigh(np.moveaxis(bend, 2, 0))
    along = np.einsum("pi,pij->pj", slope, axes)
    # On a ridge or a saddle, go uphill as far as allowed, unless the slope is only round-off.
    along[np.abs(along) < 1e-12 / h] = 0
    steps = along / np.maximum(-curvature, np.abs(along) / reach[:, None] + 1e-300)
    moves = np.einsum("pj,pij,pik->pk", steps, axes, tangents)
    return here, moves, np.sum(along * steps, axis=1) / 2, found[2][:, 0]
