"""What one cut shows: the far field along it, its beam, and a spinning probe's ellipse."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import interpolate

from nfrange.analysis.cuts import EQUAL
from nfrange.data.points import Points
from nfrange.geometry.base import Poses
from nfrange.geometry.directions import angles_deg, as_vectors
from nfrange.physics import ComplexArray, FloatArray, decibels, wavelength_m, wavenumber
from nfrange.probes import Probe

_FINER = 32
# A lesser rise after a dip is a ripple on a flank, and no lobe.
_LEAST_LOBE = 10**0.02
# Even rolls over some 20° see this much across their middle, relative to along it.
_LEAST_ACROSS = 0.1


@dataclass(frozen=True)
class CutBeam:
    """The beam along one cut. Levels are of the power in all the rotations that were read."""

    level: float
    angle_deg: float
    field: ComplexArray
    """At the peak, by rotation."""

    is_inside: bool
    """Whether the peak lies within the cut, and not at one of its ends."""

    width_deg: float | None
    sidelobe_db: float | None
    sidelobe_angle_deg: float | None
    has_equal_lobes: bool


def far_field_distance_m(radius_m: float, frequency_hz: float) -> float:
    """2D²/λ, where D is the diameter of the minimum sphere."""
    return 2 * (2 * radius_m) ** 2 / wavelength_m(frequency_hz)


def as_far_field(
    values: ComplexArray, poses: Poses, chi_deg: FloatArray, probe: Probe, frequency_hz: float
) -> ComplexArray:
    """Inverts S21 = −j (λ/4πr) exp(−jkr) F·P, for the part of F along each rotation's P.

    `values` and the result are [rotation, pose]. Off a plane's centre lines the two P are not at
    right angles, and the second part is then the one at right angles to the first.
    """
    range_m = np.linalg.norm(poses.origin_m, axis=-1)
    k = wavenumber(frequency_hz)
    parts = values * 2j * k * range_m * np.exp(1j * k * range_m)
    first = np.zeros((len(range_m), 3), complex)
    for number, chi in enumerate(chi_deg.tolist()):
        frames = Points.on(poses, chi).frames
        towards = angles_deg(np.einsum("pij,pj->pi", frames, -poses.origin_m))
        own = np.einsum(
            "pi,pij->pj", as_vectors(*probe.field(frequency_hz, *towards), *towards), frames
        )
        shared = np.sum(own * first.conj(), axis=1)
        own -= shared[:, None] * first
        size = np.maximum(np.linalg.norm(own, axis=1), 1e-12)
        parts[number] = (parts[number] - shared * parts[0]) / size
        first = own / size[:, None]
    return np.asarray(parts)


def beam_along(angle_deg: FloatArray, field: ComplexArray) -> CutBeam:
    """Finds the figures between the samples of `field`, [rotation, angle]. The angles ascend."""
    low, high = angle_deg[[0, -1]].tolist()
    is_closed = high - low + (angle_deg[1] - angle_deg[0]) > 360 - 1e-6
    if is_closed:  # then the cut is seen from its peak, wherever its seam lies
        once = angle_deg < low + 360 - 1e-6
        top_deg = angle_deg[np.argmax(np.sum(np.abs(field) ** 2, axis=0))]
        angle_deg = np.concatenate([angle_deg[once] + turn for turn in (-360, 0, 360)])
        field = np.tile(field[:, once], 3)
        ends = top_deg - 190, top_deg + 190
    else:
        ends = low, high
    spline = interpolate.make_interp_spline(angle_deg, field, min(5, len(angle_deg) - 1), axis=1)
    fine_deg = np.linspace(*ends, _FINER * len(angle_deg) + 1)
    level = np.sum(np.abs(spline(fine_deg)) ** 2, axis=0)
    middle = len(level) // 2
    start = middle - 3 * _FINER if is_closed else 0
    top = start + int(np.argmax(level[start : middle + 3 * _FINER if is_closed else None]))
    peak = float(level[top]) or 1e-300

    halves, lobes = list[float](), list[tuple[float, float]]()
    for side in (-1, 1):
        along, at_deg = level[top::side] / peak, fine_deg[top::side]
        if (below := np.flatnonzero(along <= 0.5)).size and (first := int(below[0])):
            pair = slice(first, first - 2 if first > 1 else None, -1)
            halves.append(float(np.interp(0.5, along[pair], at_deg[pair])))
            along, at_deg = along[first:], at_deg[first:]
            here = along[1:-1]
            is_lobe = (here > along[:-2]) & (here >= along[2:])
            is_lobe &= here > _LEAST_LOBE * np.minimum.accumulate(here)
            lobes += zip(here[is_lobe].tolist(), at_deg[1:-1][is_lobe].tolist(), strict=True)
    lobe = max((one for one in lobes if one[0] < EQUAL), default=None)

    def shown(at_deg: float) -> float:
        return round((at_deg - low) % 360 + low if is_closed else at_deg, 6) + 0.0

    return CutBeam(
        level=peak,
        angle_deg=shown(float(fine_deg[top])),
        field=spline(fine_deg[top]),
        is_inside=is_closed or 0 < top < len(level) - 1,
        width_deg=halves[1] - halves[0] if len(halves) == 2 else None,
        sidelobe_db=lobe and decibels(lobe[0]),
        sidelobe_angle_deg=lobe and shown(lobe[1]),
        has_equal_lobes=any(one[0] >= EQUAL for one in lobes),
    )


def spun_field(chi_deg: FloatArray, values: ComplexArray) -> ComplexArray | None:
    """Gives the readings at χ = 0° and 90° that best explain those at all these rolls.

    None if the rolls lie so nearly along one line that the field across it is not seen.
    """
    chi = np.radians(chi_deg)
    field, _, _, seen = np.linalg.lstsq(np.array([np.cos(chi), np.sin(chi)]).T, values)
    return np.asarray(field) if seen[1] > _LEAST_ACROSS * seen[0] else None


def edge_envelope(position_m: FloatArray, level: FloatArray, frequency_hz: float) -> FloatArray:
    """Gives at each position the highest level from a wavelength further in, to the nearer end.

    So a null that happens to lie on a scan's edge does not flatter it.
    """
    top = int(level.argmax())
    falling = np.concatenate(
        [np.maximum.accumulate(level[:top]), np.maximum.accumulate(level[top:][::-1])[::-1]]
    )
    inward = math.floor(wavelength_m(frequency_hz) / (position_m[1] - position_m[0]) + 1e-6)
    index = np.arange(len(level))
    return np.asarray(
        falling[
            np.where(index < top, np.minimum(index + inward, top), np.maximum(index - inward, top))
        ]
    )
