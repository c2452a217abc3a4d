"""The power that passes outside an open surface, and that directivity therefore lacks.

Cropping cannot show it, since a few rows hold little of it. Part of it shows at the scan's edge.
The rest leaves no trace, and has an allowance. docs/uncertainty.md gives the rules.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nfrange.analysis.near_field import NearField
from nfrange.analysis.peak import level_of
from nfrange.analysis.view import View
from nfrange.geometry.directions import angles_deg, unit_vectors
from nfrange.physics import FloatArray, amplitude
from nfrange.transforms.correction import step_of
from nfrange.transforms.far_field import intensity
from nfrange.transforms.fit import FittedFarField

_CELLS = 90, 120
"""In θ and φ. Only sums over many of them are used, so they need not resolve each lobe."""

# What may go backwards unseen, over the power that was found: 6 dB of front-to-back.
_BEHIND = 0.25
# What the edge shows counts so many times, since a lobe may rise beyond it.
_RISE = 3.0
# A grating lobe near a cylinder's axis shows about this small a part of its power at the edge.
_FOOT, _MOST_FOOT = 70.0, 1.2
# With more than this at the edge, a lobe is leaving the scan and nothing bounds it.
_MOST_SHOWN, _STRONGEST_EDGE = 0.04, amplitude(-19)


@dataclass(frozen=True)
class Unscanned:
    """Limits, over the power that was found."""

    shown: float = 0.0
    allowance: float = 0.0
    doubt: str | None = None

    @property
    def limit_db(self) -> float:
        return 10 * math.log10(1 + self.shown + self.allowance)


def unscanned(
    samples: NearField, view: View, peak: FloatArray, declared: float | None, is_equatorial: bool
) -> Unscanned:
    """`view` and the unit vector `peak` are in the scan's frame.

    What the user `declared` replaces the allowance.
    """
    lost = discarded(samples) if is_equatorial else 0.0
    is_open = np.any(samples.geometry.open_edges(samples.scan.surface))
    if not (is_open or (isinstance(view.field, FittedFarField) and view.field.support.share < 1)):
        return Unscanned(_RISE * lost)
    if (shown := at_the_edge(samples, view)) is None:
        return Unscanned(doubt="the scan has no valid region")
    allowance = _allowance(view, peak, shown) if declared is None else declared
    if shown > _MOST_SHOWN or (
        samples.scan.is_grid and _edge(samples) > _STRONGEST_EDGE * samples.peak
    ):
        return Unscanned(shown, doubt="a lobe leaves the scan, so the total power is not known")
    return Unscanned(_RISE * (shown + lost), allowance)


def _edge(samples: NearField) -> float:
    """The strongest reading where the scan stops."""
    ends = enumerate(samples.geometry.open_edges(samples.scan.surface), start=1)
    rims = (samples.values.take(np.array([0, -1])[list(is_open)], axis) for axis, is_open in ends)
    return max(float(np.abs(rim).max(initial=0)) for rim in rims)


def discarded(samples: NearField) -> float:
    """The power behind x = 0, which the equatorial algorithm leaves out, over that in front."""
    flux = intensity(samples.values).sum(axis=0).T @ np.sin(np.radians(samples.first))
    ahead = (1 + np.sign(np.round(np.cos(np.radians(samples.second)), 9))) / 2
    return float(flux @ (1 - ahead) / (flux @ ahead + 1e-300))


def _allowance(view: View, peak: FloatArray, shown: float) -> float:
    """For a back lobe, or a lobe whose foot the edge shows; and for lobes in the blind part of the
    half-space about the beam.
    """
    ahead, down, across = unit_vectors(*angles_deg(peak))
    # A spiral that covers the disc of direction cosines evenly.
    index = np.arange(1000)[:, None] + 0.5
    sine, turn = np.sqrt(index / len(index)), index * math.pi * (3 - math.sqrt(5))
    directions = np.sqrt(1 - sine**2) * ahead + sine * (np.cos(turn) * down + np.sin(turn) * across)
    blind = 1 - float(view.is_valid(*angles_deg(directions)).mean())
    return max(_BEHIND * (not view.holds(-ahead)), min(_FOOT * shown, _MOST_FOOT)) + 2 * blind**2


def at_the_edge(samples: NearField, view: View) -> float | None:
    """What is missing if the pattern falls no further beyond the edge. None if nothing is valid."""
    if samples.geometry.has_poles and samples.scan.is_grid:
        return _beyond_the_last_rings(samples)
    return _beyond_the_valid_region(view, samples.geometry.theta_span_deg)


def _beyond_the_last_rings(samples: NearField) -> float:
    """On a sphere the probe faces the antenna everywhere, so its reading stands for the flux."""
    theta_deg = samples.first
    level = intensity(samples.values).sum(axis=0).mean(axis=1)
    walls_deg = np.append(theta_deg, theta_deg[-1] + step_of(theta_deg)) - step_of(theta_deg) / 2
    cosines = np.cos(np.radians(np.clip(walls_deg, 0, 180)))
    # The last ring may lie in a null. Half the narrowest lobe, λ/4a, reaches from there to a top.
    reach_deg = 90 / (samples.k * samples.scan.antenna.radius_m)
    caps = (theta_deg[0], 1 - cosines[0]), (theta_deg[-1], 1 + cosines[-1])
    open_ends = samples.geometry.open_edges(samples.scan.surface)[0]
    missing = sum(
        level[np.abs(theta_deg - edge_deg) <= reach_deg].mean() * cap
        for (edge_deg, cap), is_open in zip(caps, open_ends, strict=True)
        if is_open
    )
    return float(missing / (level @ -np.diff(cosines)))


def _beyond_the_valid_region(view: View, span_deg: float) -> float | None:
    """The true power there is between none and that at the rim's level; some is already counted."""
    rings, spokes = _CELLS
    walls_deg = np.linspace(0, span_deg, rings + 1)
    found = view.on_grid((walls_deg[1:] + walls_deg[:-1]) / 2, np.arange(spokes) * 360 / spokes)
    level, outside = level_of(found), ~found[2]
    if outside.all():
        return None
    solid_angle = -np.diff(np.cos(np.radians(walls_deg)))[:, None] * 2 * math.pi / spokes * outside
    nearest = ndimage.distance_transform_edt(
        outside, (span_deg / rings, 360 / spokes), return_distances=False, return_indices=True
    )
    held, counted = np.sum(level[tuple(nearest)] * solid_angle), np.sum(level * solid_angle)
    return float(max(held - counted, counted) / view.power())
