"""Where the check before a scan looks for the peak. No I/O."""

import numpy as np

from nfrange.planning.itinerary import Index, Itinerary
from nfrange.planning.sampling import Line

SAMPLES = 7
REFERENCE_READINGS = 4
NOISE_READINGS = 10


def _picks(line: Line, reach_m: float) -> list[int]:
    """A few indices along a line; along a linear one, only within reach of the antenna."""
    near = np.arange(line.count)
    if line.axis.unit == "m" and np.any(inside := np.abs(line.values()) <= reach_m):
        near = near[inside]
    picks = near[np.linspace(0, len(near) - 1, SAMPLES).round().astype(int)]
    return sorted(set(picks.tolist()))


def first_cut(
    itinerary: Itinerary, chis: tuple[int, ...], reach_m: float, across: int | None = None
) -> list[Index]:
    """Along the first axis, and back at the other χ."""
    along = _picks(itinerary.lines[0], reach_m)
    if across is None:
        across = likely_peak(itinerary, 0)[2]
    return [(chi, i, across) for turn, chi in enumerate(chis) for i in along[:: 1 - 2 * turn]]


def second_cut(itinerary: Itinerary, best: Index, reach_m: float) -> list[Index]:
    return [(best[0], best[1], j) for j in _picks(itinerary.lines[1], reach_m)]


def likely_peak(itinerary: Itinerary, chi: int) -> Index:
    """Near the boresight, but off the planes of symmetry, where a polarisation may have a null."""
    first, second = (
        int(np.argmin(np.abs(line.values() - (line.step if line.axis.unit == "m" else 25))))
        for line in itinerary.lines
    )
    return chi, first, second
