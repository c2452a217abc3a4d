"""The two principal cuts through a beam's peak, and the widths, lobes and nulls along them."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from nfrange.analysis.peak import Peak, level_of
from nfrange.analysis.view import View
from nfrange.data.polarisation import Basis
from nfrange.geometry.directions import angles_deg, unit_vectors
from nfrange.physics import BoolArray, FloatArray

# A beam further than this from the z axis looks sideways. No common steering angle lies near it.
_SIDEWAYS_DEG = 52.0
# A beam that stays above this all round the z axis is omnidirectional: ±3 dB about its mean.
_ROUND = 0.25
# A difference beam's other lobe is within 3 dB, beyond a null 10 dB deep, and looks the same way.
TWIN, TWIN_NULL, _TWIN_DEG = 0.5, 0.1, 90.0
EQUAL_DB = 0.5
"""A lobe that comes this near to the peak is a main lobe too."""
EQUAL = 10 ** (-EQUAL_DB / 10)
# Ludwig's third basis has no direction at θ = 180°, so from here on it faces backward.
_BACKWARD_DEG = 135.0
_RAYS = ((0, -1), (0, 1), (1, -1), (1, 1))


@dataclass(frozen=True)
class Cuts:
    """For a beam near ±z, "xz" and "yz": the great circles that leave the peak along Ludwig's third
    x and y vectors. For one that looks sideways, "elevation" at its φ and "azimuth" at its θ.
    """

    peak: Peak

    facing: str | None = None
    """The way that the antenna faces, such as "+z". If it is given, it chooses the cuts and the
    beam does not, and both are great circles. They then turn smoothly as a beam is steered.
    """

    @property
    def sideways(self) -> bool:
        if self.facing:
            return self.facing[1] != "z"
        return abs(self.peak.theta_deg - 90) < 90 - _SIDEWAYS_DEG

    @property
    def names(self) -> tuple[str, str]:
        return ("elevation", "azimuth") if self.sideways else ("xz", "yz")

    def basis(self, tilt_deg: float = 0.0) -> Basis:
        """The basis whose two vectors, untilted, point along the cuts at the peak."""
        if self.sideways:
            return Basis("theta-phi", tilt_deg)
        turning_deg = {"+z": _BACKWARD_DEG, "-z": 180 - _BACKWARD_DEG}.get(self.facing or "", 90)
        return Basis("ludwig3", tilt_deg, backward=self.peak.theta_deg > turning_deg)

    def is_like(self, other: "Cuts") -> bool:
        """Tells whether both follow the same two circles, to within a hundredth of a degree."""
        is_conical = self.sideways and abs(self.peak.theta_deg - 90) > 0.01
        return self.basis() == other.basis() and not is_conical

    def angles(
        self, first_deg: FloatArray, second_deg: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """θ and φ at these offsets from the peak along the two cuts."""
        theta, phi = self.peak.theta_deg, self.peak.phi_deg
        if self.sideways and not self.facing:
            return theta + first_deg, phi + second_deg
        out, along_theta, along_phi = unit_vectors(theta, phi)
        bearing = self.basis().angle(np.array(theta), np.array(phi))
        bearing = (bearing + np.arctan2(second_deg, first_deg))[..., None]
        offset = np.radians(np.hypot(first_deg, second_deg))[..., None]
        across = np.cos(bearing) * along_theta + np.sin(bearing) * along_phi
        return angles_deg(np.cos(offset) * out + np.sin(offset) * across)

    def levels(
        self, view: View, cut: FloatArray | int, offset_deg: FloatArray
    ) -> tuple[FloatArray, BoolArray]:
        """|F|² relative to the peak, and validity, at offsets along cut 0 or 1."""
        found = view.at(*self.angles(offset_deg * (1 - cut), offset_deg * cut))
        return level_of(found) / self.peak.level, found[2]


def half_power_offsets(view: View, cuts: Cuts) -> tuple[FloatArray, bool]:
    """[cut, side] signed offsets in degrees at which the level first falls to a half, NaN where it
    never does or the field ends first; and whether all that were found lie in the valid region.
    """
    cut, side = np.array(_RAYS, np.float64).T
    step = min(60 / view.field.order, 2.0)
    # Even steps across the narrowest possible beam, then growing ones.
    ladder = [0.0]
    while ladder[-1] < 180:
        ladder.append(min(180, ladder[-1] + max(step, ladder[-1] / 6)))
    rungs = np.array(ladder)
    levels = np.ones((4, len(rungs)))
    start, count = 1, 3
    while start < len(rungs) and (open_ := levels.min(axis=1) > 0.5).any():
        part = slice(start, start + count)
        levels[open_, part] = cuts.levels(view, cut[open_, None], side[open_, None] * rungs[part])[
            0
        ]
        start, count = start + count, 2 * count

    offsets = np.full(4, np.nan)
    rays = np.flatnonzero(levels.min(axis=1) <= 0.5)
    if not rays.size:
        return offsets.reshape(2, 2), True
    below = np.argmax(levels[rays] <= 0.5, axis=1)
    inner, outer = rungs[below - 1], rungs[below]
    high, low = (np.sqrt(levels[rays, rung]) - math.sqrt(0.5) for rung in (below - 1, below))
    # False position on the amplitude, with Illinois's halving of an end that stays put.
    was_inside = np.zeros(len(rays), bool)
    for iteration in range(30):
        middle = inner + (outer - inner) * high / (high - low)
        level, valid = cuts.levels(view, cut[rays], side[rays] * middle)
        miss = np.sqrt(level) - math.sqrt(0.5)
        met = np.abs(miss) < 2e-5
        if met.all():
            break
        inside = miss > 0
        kept = np.where((inside == was_inside) & (iteration > 0), 0.5, 1.0)
        inner, high = np.where(inside, middle, inner), np.where(inside, miss, high * kept)
        outer, low = np.where(inside, outer, middle), np.where(inside, low * kept, miss)
        was_inside = inside
    # A step down to zero is the edge of what the transform yields, and not of the beam.
    offsets[rays[met]] = (side[rays] * middle)[met]
    return offsets.reshape(2, 2), bool(valid[met].all())


def cone_width_deg(view: View, peak: Peak, half_power_deg: FloatArray) -> float:
    """Half the width in θ of a beam that is a cone or a disc about z, and so meets a cut a second
    time. For any other beam, zero.
    """
    for count in (3, 72):  # A few directions settle it for most beams.
        found = view.at(np.array(peak.theta_deg), peak.phi_deg + np.arange(count) * 360 / count)
        if level_of(found).min() < _ROUND * peak.level:
            return 0.0
    return float(np.nan_to_num(np.abs(half_power_deg), nan=45).min())


@dataclass(frozen=True)
class Feature:
    offset_deg: float
    level: float
    """Relative to the peak."""


@dataclass(frozen=True)
class Lobes:
    """Within the valid region. The pairs are on the negative and the positive side of the peak."""

    first_nulls: tuple[Feature | None, ...]
    first_sidelobes: tuple[Feature | None, ...]
    highest_sidelobe: Feature | None


def _is_twin(null: Feature | None, lobe: Feature | None) -> bool:
    if null is None or lobe is None:
        return False
    return lobe.level >= TWIN and null.level <= TWIN_NULL and abs(lobe.offset_deg) < _TWIN_DEG


def find_lobes(
    view: View, cuts: Cuts, cut: int, half_power_deg: FloatArray, cone_deg: float
) -> Lobes:
    """The nulls and sidelobes beyond the half-power points of one cut.

    A lobe less than `cone_deg` from the peak's θ is the main beam itself. So are a difference
    beam's twin lobe, and a lobe as high as the peak.
    """
    count = max(3 * view.field.order, 180)
    step = 180 / count
    # One step more at the far end, so that a lobe straight behind the peak is found too.
    offsets = np.append(np.linspace(-180, 180, 2 * count + 1), 180 + step)
    level, valid = cuts.levels(view, cut, offsets)
    before, here, after = level[:-2], level[1:-1], level[2:]
    usable = valid[:-2] & valid[1:-1] & valid[2:]
    offsets = offsets[1:-1]
    tops, dips = (here > before) & (here >= after), (here < before) & (here <= after)
    theta_deg = cuts.angles(offsets * (1 - cut), offsets * cut)[0]
    tops &= np.abs(np.abs((theta_deg + 180) % 360 - 180) - cuts.peak.theta_deg) >= cone_deg

    def refined(index: int) -> Feature:
        """A parabola fits |F|² at the top of a lobe and at the bottom of a null alike."""
        centre = offsets[index]
        for h in (step, step / 8, step / 64):
            left, middle, right = cuts.levels(view, cut, centre + np.array([-h, 0, h]))[0]
            bend = 2 * (2 * middle - left - right)
            centre += h * np.clip((right - left) / bend, -1, 1) if bend else 0
        centre -= 360 * (centre > 180 + 1e-6)
        return Feature(float(centre), float(cuts.levels(view, cut, np.array([centre]))[0][0]))

    nulls, firsts, seconds, others = [], [], [], []
    for side, edge in zip((-1, 1), half_power_deg, strict=True):
        outward = np.flatnonzero(side * offsets > side * edge)[::side]
        # A null or a lobe is the first only if no gap in the valid region comes before it.
        unbroken = outward[np.logical_and.accumulate(usable[outward] & (offsets[outward] < 180))]
        nulls.append(next(map(refined, unbroken[dips[unbroken]]), None))
        firsts.append(next(map(refined, unbroken[tops[unbroken]]), None))
        seconds.append(unbroken[tops[unbroken]][1:2])
        others.append(list(outward[tops[outward] & usable[outward]]))
    twins = list(map(_is_twin, nulls, firsts))
    if sum(twins) == 1:  # With one on each side, they are fringes or grating lobes.
        side = twins.index(True)
        firsts[side] = next(map(refined, seconds[side]), None)
        del others[side][0]
    lower = sorted((i for i in others[0] + others[1] if here[i] < EQUAL), key=lambda i: -here[i])
    strongest = islice((lobe for lobe in map(refined, lower) if lobe.level < EQUAL), 3)
    firsts = [lobe if lobe and lobe.level < EQUAL else None for lobe in firsts]
    return Lobes(tuple(nulls), tuple(firsts), max(strongest, key=lambda f: f.level, default=None))
