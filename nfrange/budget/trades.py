"""The intervals of each trade's figures: from draws, between frequencies, and between states."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from nfrange.analysis.trades import scan_references
from nfrange.analysis.trades.readout import Found, Readout
from nfrange.budget.combine import COVERAGE, FEW_DRAWS, Combination, Indices
from nfrange.budget.propagate import Directions
from nfrange.budget.terms import GAIN_ONLY
from nfrange.data.notice import why_no_gain_in
from nfrange.data.result import Result
from nfrange.data.trade import TRADE_FIGURES, Bounds
from nfrange.data.uncertainty import AngleInterval, Case, Uncertainty

_MOST_VALUES, _FEWEST_DRAWS = 400_000, 400
_NO_PHASE = "the budget counts the errors of the far field's phase on a sphere only"


class TradeGauge:
    """Names the directions that the readouts need, and later gives their intervals."""

    def __init__(self, found: Found, where: Directions, peak_level: float, power: float) -> None:
        self._found, self._peak, self._power = found, math.sqrt(peak_level), power
        self._at = [where.add(*one.rays.angles, on_beam=one.on_beam) for one in found.readouts]

    def read(
        self,
        errors: Combination,
        pointing: AngleInterval,
        *,
        doubt: str | None,
        gain_doubt: str | None,
        unscanned_db: float,
        power_doubt: str | None,
        has_phase: bool,
    ) -> dict[str, Bounds]:
        """`unscanned_db` is the most by which the total power may exceed what was found."""
        bounds = {}
        for readout, at in zip(self._found.readouts, self._at, strict=True):
            figure = TRADE_FIGURES[readout.key]
            causes = (
                doubt,
                gain_doubt if "gain" in figure.needs else None,
                power_doubt if figure.power else None,
                _NO_PHASE if figure.unit == "m" and not has_phase else None,
            )
            if cause := next(filter(None, causes), None):
                bounds[figure.key] = Bounds.without(readout.value, cause)
                continue
            spread, shift = self._spread(readout, at, errors, unscanned_db)
            reach = spread - min(shift, 0), spread + max(shift, 0)
            bounds[figure.key] = Bounds.about(figure.key, readout.value, *reach)
        if (error_deg := self._found.facts.get("pointing_error_deg")) is not None:
            cone_deg, key = pointing.expanded_deg or 0.0, "pointing_error_deg"
            bounds[key] = (
                Bounds.without(error_deg, pointing.withheld)
                if pointing.withheld
                else Bounds.about(key, error_deg, cone_deg, cone_deg)
            )
        return bounds

    def _spread(
        self, readout: Readout, at: Indices, errors: Combination, unscanned_db: float
    ) -> tuple[float, float]:
        """The error of the figure's size, and its change if the most power missed the scan."""
        at = np.append(0, at)
        count = int(np.clip(_MOST_VALUES // len(at), _FEWEST_DRAWS, FEW_DRAWS))
        # Every beam state has the same calibration, so its errors cancel in scan loss.
        shared = GAIN_ONLY if readout.key == "peak_level_db" else ()
        fields, powers = errors.draws_with_power(at, count, without=shared)
        fields = np.concatenate([errors.field[None, :, at]] * 2 + [fields])[..., 1:] * self._peak
        powers = np.r_[1, 10 ** (unscanned_db / 10), powers] * self._power
        vectors = readout.sizes(readout.rays.own(fields), powers)
        lengths = np.linalg.norm(vectors, axis=1)
        sizes = lengths.min(axis=1) if readout.is_least else lengths.max(axis=1)
        which = lengths[0].argmin() if readout.is_least else lengths[0].argmax()
        # Errors may have made the extreme, so every direction that could hold the true one counts.
        changes = np.abs(lengths[2:] - lengths[0])
        rivals = np.abs(lengths[0] - sizes[0]) <= 2 * np.quantile(changes, COVERAGE, axis=0)
        along, whole = (
            float(np.quantile(change, COVERAGE))
            for change in (
                changes[:, rivals].max(axis=1),
                np.linalg.norm((vectors[2:] - vectors[0])[..., which], axis=1),
            )
        )
        # A size that is not well above the error may be the error itself.
        return max(along, whole * (sizes[0] < 2 * whole)), float(sizes[1] - sizes[0])


def trade_between(
    result: Result, pair: Iterable[tuple[Uncertainty, float]], doubt: str | None
) -> dict[str, Bounds]:
    """About this result's own figures, with widths weighted between two assessed frequencies'."""
    bounds, pair = {}, list(pair)
    no_gain = why_no_gain_in(result.notices)
    for key, figure in TRADE_FIGURES.items():
        if (value := result.get(key)) is None or key == "scan_loss_db":
            continue
        known = [(own, own.trade[key], weight) for own, weight in pair if key in own.trade]
        causes = [doubt, no_gain if "gain" in figure.needs else None]
        causes += [f"at {own.case.label}, {one.withheld}" for own, one, _ in known if one.withheld]
        causes += ["an assessed frequency lacks this figure"] * (len(known) < len(pair))
        if cause := next(filter(None, causes), None):
            bounds[key] = Bounds.without(value, cause)
        else:
            reaches = (
                np.array(one.reach(key)) * weight * _scaled(key, one, value)
                for _, one, weight in known
            )
            bounds[key] = Bounds.about(key, value, *sum(reaches, np.zeros(2)).tolist())
    return bounds


def _scaled(key: str, known: Bounds, value: float) -> float:
    """The error of an absolute level grows with it. That of a ratio to the peak does not."""
    figure = TRADE_FIGURES[key]
    if "gain" not in figure.needs and key != "peak_level_db":
        return 1.0
    growth = figure.measure.size(value) / (figure.measure.size(known.value) or 1.0)
    # The weakest direction may be a dip, whose error is not its own.
    return max(growth, 1.0) if key == "coverage_gain_dbic" else growth


def with_scan_loss_bounds(
    entries: Mapping[Case, Uncertainty], results: Sequence[Result]
) -> dict[Case, Uncertainty]:
    """The errors of two states' peak levels are taken as independent, which is cautious."""
    references, found = scan_references(results), dict(entries)
    level: Callable[[Case], Bounds | None] = lambda case: (  # noqa: E731
        entries[case].trade.get("peak_level_db") if case in entries else None
    )
    for result in results:
        if result.scan_loss_db is None or result.case not in entries:
            continue
        reference, loss_db = references[result.frequency_hz].case, result.scan_loss_db
        own, other = level(result.case), level(reference)
        if not (own and other):
            bounds = Bounds.without(loss_db, f"the beam state {reference.state} has no budget")
        elif own.withheld or other.withheld:
            bounds = Bounds.without(
                loss_db, own.withheld or f"in {reference.state}, {other.withheld}"
            )
        else:
            spread_db = math.hypot(*(one.value - one["lower"] for one in (own, other)))
            spread_db *= result.case != reference
            bounds = Bounds.about("scan_loss_db", loss_db, spread_db, spread_db)
        entry = entries[result.case]
        found[result.case] = entry.replaced(trade={**entry.trade, "scan_loss_db": bounds})
    return found
