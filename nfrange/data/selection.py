"""One frequency of a scan, and its points by their axes."""

from dataclasses import replace

import numpy as np

from nfrange.data.points import Points
from nfrange.data.scan import Scan
from nfrange.physics import FloatArray


def at_frequency(scan: Scan, index: int) -> Scan:
    one = slice(index, index + 1)
    return replace(scan, frequency_hz=scan.frequency_hz[one], values=scan.values[one])


def coordinates(scan: Scan) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Gives each point's two axes and its distance."""
    if scan.irregular is not None:
        return scan.rules.coordinates(scan.irregular.position_m)
    _, first, second = np.meshgrid(scan.chi_deg, *scan.axes.values(), indexing="ij")
    return first.ravel(), second.ravel(), np.full(first.size, scan.distance_m)


def displaced(scan: Scan, *errors: FloatArray | float) -> Points:
    """Gives the poses with errors of the two axes and of the distance, each by point."""
    points, nominal = scan.points, coordinates(scan)
    moved = [one + error for one, error in zip(nominal, errors, strict=True)]
    old, new = scan.rules.poses_at(*nominal), scan.rules.poses_at(*moved)
    turn = np.stack([new.u, new.v, new.normal], -1) @ np.stack([old.u, old.v, old.normal], 1)
    look, pol = (np.einsum("pij,pj->pi", turn, one) for one in (points.look, points.pol))
    return Points(points.position_m + new.origin_m - old.origin_m, look, pol, points.is_check)
