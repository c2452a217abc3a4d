"""From the size of a figure's error to its interval, and the line that ends a run."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from nfrange.budget.combine import FLOOR_DB
from nfrange.data.polarisation import MAX_AXIAL_RATIO_DB
from nfrange.data.uncertainty import AngleInterval, Interval, Uncertainty
from nfrange.physics import amplitude


@dataclass(frozen=True)
class Scale:
    """Between a figure in dB and the quantity in which its errors add."""

    linear: Callable[[float], float]
    level_db: Callable[[float], float]


def _level_db(size: float) -> float:
    return 20 * math.log10(max(size, amplitude(FLOOR_DB)))


def _axial_ratio_db(share: float) -> float:
    share = min(max(share, 0), 1)
    return min(_level_db(1 + share) - _level_db(1 - share), MAX_AXIAL_RATIO_DB)


_DECIBELS, _AMPLITUDE = Scale(float, float), Scale(amplitude, _level_db)
SCALES = {
    "gain": _DECIBELS,
    "directivity": _DECIBELS,
    "sidelobe": _AMPLITUDE,
    "peak_sidelobe": _AMPLITUDE,
    "cross_polar": _AMPLITUDE,
    "front_to_back": Scale(lambda db: amplitude(-db), lambda size: -_level_db(size)),
    # The weaker circular component over the stronger.
    "axial_ratio": Scale(lambda db: math.tanh(db * math.log(10) / 40), _axial_ratio_db),
}


def interval(
    name: str,
    value_db: float,
    below: float,
    above: float,
    standard_db: float | None = None,
    **where: Any,
) -> Interval:
    """`below` and `above` are on the figure's scale. By default the standard uncertainty is half
    the nearer end's distance.
    """
    scale = SCALES[name]
    ends = [scale.level_db(scale.linear(value_db) + change) for change in (-below, above)]
    lower_db, upper_db = min(*ends, value_db), max(*ends, value_db)
    expanded_db = max(value_db - lower_db, upper_db - value_db)
    nearer_db = min(value_db - lower_db, upper_db - value_db) or expanded_db
    standard_db = nearer_db / 2 if standard_db is None else standard_db
    return Interval(
        value_db=value_db,
        standard_db=standard_db,
        expanded_db=expanded_db,
        coverage_factor=expanded_db / standard_db if standard_db > 1e-9 else 2.0,
        lower_db=lower_db,
        upper_db=upper_db,
        **where,
    )


def width_interval(value_deg: float, below_deg: float, above_deg: float) -> AngleInterval:
    return AngleInterval(
        value_deg=value_deg,
        expanded_deg=max(below_deg, above_deg),
        lower_deg=max(value_deg - below_deg, 0.0),
        upper_deg=value_deg + above_deg,
    )


def withheld(figure: Any, cause: str | None) -> Any:
    """If there is a cause, leaves an interval, or a mapping of them, its value and place alone."""
    if not (cause and figure) or "withheld" in figure:
        return figure
    if not isinstance(figure, Interval | AngleInterval):
        return {cut: withheld(one, cause) for cut, one in figure.items()}
    spreads = (
        key
        for key in figure
        if key.startswith(("standard", "expanded", "coverage", "lower", "upper"))
    )
    return figure.replaced(**dict.fromkeys(spreads), withheld=cause)


def without_bands(cuts: Mapping[str, Mapping[str, object]]) -> dict[str, dict[str, list[float]]]:
    """Keeps the keys of the cuts, and empties their lists."""
    return {name: {key: [] for key in lists} for name, lists in cuts.items()}


def headline(result: Uncertainty) -> str:
    name, missing = result.ranked_by, len(result.not_assessed)
    total = result.figures[name]
    if total.expanded_db is None:
        return f"{name} {total.value_db:.2f} dBi, {result.text(name)}"
    is_even = total.text.startswith("±")
    factor = f"k = {total.coverage_factor:.1f}" if is_even else "power may pass the scan unseen"
    digits = 2 if total.expanded_db >= 0.095 else 3
    notes = "; ".join(filter(None, (factor, result.caveat)))
    text = f"{name} {total.value_db:.{digits}f} dBi {total.text} ({notes})"
    if missing:
        text += f", leaving out {missing} unassessed term{'s' * (missing > 1)}"
    if result.fix_first:
        text += f", and the term to fix first is {result.terms[0].title}"
    elif missing:
        text += ", so declare the range's [tolerances] first"
    return text
