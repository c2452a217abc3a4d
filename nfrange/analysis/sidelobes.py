"""The highest sidelobes of the whole valid region."""

import math
from dataclasses import dataclass

import numpy as np

from nfrange.analysis.cuts import EQUAL, TWIN, TWIN_NULL
from nfrange.analysis.peak import Peak, apart, climb, level_of, survey_of
from nfrange.analysis.view import View
from nfrange.data.result import PeakSidelobe
from nfrange.geometry.directions import angles_deg, unit_vectors
from nfrange.physics import BoolArray, FloatArray, decibels
from nfrange.transforms.far_field import STRONG_SHARE, strong_lobes

_AT_ONCE, _MOST_ROUNDS = 16, 8
_MOST_PATH_STEPS = 400
# A twin lies nearer than any grating lobe can, and the two fill most of the way between them.
_TWIN_DEG, _TWIN_FILL = 45.0, 0.47


@dataclass(frozen=True, eq=False)
class Sidelobes:
    """The highest first. The flank of a lobe that the valid region cuts off counts as one."""

    directions: FloatArray
    """[lobe, 3]"""

    levels: FloatArray
    """|F|² over the peak's."""

    others: FloatArray
    """[lobe, 3]: the separate main lobes, which are as high as the peak or are its twin."""

    @property
    def has_equal_lobes(self) -> bool:
        return bool(len(self.others))

    @property
    def highest(self) -> PeakSidelobe | None:
        if not self.levels.size:
            return None
        theta, phi = (round(float(angle), 3) for angle in angles_deg(self.directions[0]))
        phi = 0.0 if min(theta, 180 - theta) < 0.01 else phi % 360
        return PeakSidelobe(level_db=decibels(self.levels[0]), theta_deg=theta, phi_deg=phi)


def find_sidelobes(view: View, peak: Peak, cone_deg: float, in_cuts: FloatArray) -> Sidelobes:
    """Climbs a survey's lobes, the highest first, until the rest are too low to matter.

    These are main lobes: one as high as the peak, one joined to such a lobe above half power, a
    difference beam's twin, and one less than `cone_deg` from the peak's θ.

    The cuts' own lobes, the unit vectors `in_cuts`, count too: one may be a ridge, which has no
    top. With several main lobes they do not, since a cut may graze one.
    """
    starts, sampled = _starts(view, peak, cone_deg)
    near_rad = min(math.pi / view.field.order, 0.1) / 2
    mains = unit_vectors([peak.theta_deg], [peak.phi_deg])[0]
    tops, levels, others = np.empty((0, 3)), np.empty(0), np.empty((0, 3))
    share = 1.0
    for _ in range(_MOST_ROUNDS):
        if not len(starts) or sampled[0] < share * levels.max(initial=0):
            break
        chosen = apart(starts, near_rad, _AT_ONCE)
        found, height, arrived = climb(view, starts[chosen], each=True)
        own = np.exp(height) / peak.level
        # The survey may miss another top by twice as many dB as it missed any of these.
        missed = float(np.min(sampled[chosen] / (own + 1e-300)))
        share = max(min(share, 0.9 * missed**2), STRONG_SHARE)
        starts, sampled = starts[chosen[-1] + 1 :], sampled[chosen[-1] + 1 :]
        kept = arrived & (own > 0) & _off_the_cone(found, peak, cone_deg)
        for index in np.argsort(-own)[: np.count_nonzero(own >= TWIN)]:
            if not kept[index]:
                continue
            nearest = mains[np.argmax(mains @ found[index])]
            is_joined = path(view, nearest, found[index])[1].min() >= TWIN * peak.level
            if is_joined or own[index] >= EQUAL:
                others = others if is_joined else np.vstack([others, found[index]])
                mains, kept[index] = np.vstack([mains, found[index]]), False
        tops, levels = np.vstack([tops, found[kept]]), np.append(levels, own[kept])

    def in_order(tops: FloatArray, levels: FloatArray) -> tuple[FloatArray, FloatArray]:
        order = np.argsort(-np.round(levels / levels.max(initial=1e-300), 4), kind="stable")
        order = order[apart(tops[order], near_rad, _AT_ONCE)]
        return tops[order], levels[order]

    tops, levels = in_order(tops, levels)
    if np.count_nonzero(levels >= TWIN) == 1 and _is_twin(view, mains[0], tops[0]):
        return Sidelobes(tops[1:], levels[1:], np.vstack([others, tops[0]]))
    if len(in_cuts) and not len(others):
        own = level_of(view.towards(in_cuts)) / peak.level
        tops, levels = in_order(np.vstack([tops, in_cuts]), np.append(levels, own))
    return Sidelobes(tops, levels, others)


def path(view: View, start: FloatArray, stop: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Unit vectors along the shortest way between two, and |F|² at each."""
    cosine = float(np.clip(start @ stop, -1, 1))
    across = stop - cosine * start
    if np.linalg.norm(across) < 1e-6:  # Between opposite directions any way will do.
        across = unit_vectors(*angles_deg(start))[1]
    count = min(math.ceil(3 * math.acos(cosine) * view.field.order / math.pi), _MOST_PATH_STEPS)
    angle = np.linspace(0, math.acos(cosine), count + 8)[:, None]
    directions = np.cos(angle) * start + np.sin(angle) * across / np.linalg.norm(across)
    return directions, level_of(view.towards(directions))


def _is_twin(view: View, main: FloatArray, other: FloatArray) -> bool:
    if main @ other <= math.cos(math.radians(_TWIN_DEG)):
        return False
    level = path(view, main, other)[1]
    dips = np.count_nonzero((level[1:-1] < level[:-2]) & (level[1:-1] <= level[2:]))
    is_near = np.mean(level >= level[-1] / 2) >= _TWIN_FILL
    return bool(dips == 1 and is_near and level.min() <= TWIN_NULL * level[0])


def _off_the_cone(directions: FloatArray, peak: Peak, cone_deg: float) -> BoolArray:
    return np.asarray(np.abs(angles_deg(directions)[0] - peak.theta_deg) >= cone_deg)


def _starts(view: View, peak: Peak, cone_deg: float) -> tuple[FloatArray, FloatArray]:
    """Unit vectors near the tops of the valid lobes, and about their levels; the highest first."""
    survey = survey_of(view)[0]
    valid = view.is_valid(*survey.angles(survey.first[:, None], survey.second))
    level = np.where(valid, survey.level, 0.0)
    if not level.any():
        return np.empty((0, 3)), np.empty(0)
    *places, sampled = strong_lobes(level, survey.first, survey.second, share=1e-20)
    directions = view.from_scan_frame(unit_vectors(*survey.angles(*places))[0])
    order = np.argsort(-np.round(sampled / sampled.max(), 12), kind="stable")
    order = order[_off_the_cone(directions[order], peak, cone_deg)]
    return directions[order], sampled[order] / survey.level.max()
