"""The power that passes outside an open surface, and that directivity therefore lacks.

Cropping cannot show it, since a few rows hold little of it. Its limit here is what it would be if
the pattern fell no further beyond the edge. A lobe that rises out there is not seen.
"""

import math

import numpy as np
from scipy import ndimage

from nfrange.analysis.peak import level_of
from nfrange.analysis.view import View
from nfrange.budget.surface import NearField
from nfrange.transforms.correction import step_of
from nfrange.transforms.far_field import intensity

_CELLS = 90, 120
"""In θ and φ. Only sums over many of them are used, so they need not resolve each lobe."""


def unscanned_power(samples: NearField, view: View) -> float | None:
    """The limit, over the power that was found. None if no direction is valid."""
    if samples.geometry.has_poles:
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
