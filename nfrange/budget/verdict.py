"""Pass, fail or inconclusive, against a job's limits. docs/report.md gives the rules."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from nfrange.analysis.beam import Beam
from nfrange.analysis.gain_mask import TrueCut, mask_levels
from nfrange.analysis.pattern_cuts import level_reference
from nfrange.budget.combine import FLOOR_DB
from nfrange.config.limits import GainMask, Limits, Mask
from nfrange.data.notice import Code, why_no_gain_in
from nfrange.data.result import Result
from nfrange.data.trade import TRADE_FIGURES
from nfrange.data.uncertainty import (
    OUTCOMES,
    Budget,
    Case,
    LimitCheck,
    Outcome,
    Uncertainty,
    Verdict,
)
from nfrange.physics import FloatArray, amplitude_db

_MISSING = {
    "gain": "the pattern is relative: set gain in [processing]",
    "directivity": "the pattern has no directivity",
    "sidelobe": 'no sidelobe was found in the valid region, or figures is not "all"',
    "cross_polar": 'it needs both probe rotations, a valid peak and figures = "all"',
    "axial_ratio": 'it needs both probe rotations and figures = "all"',
    "front_to_back": 'it needs a valid direction opposite the peak, and figures = "all"',
    "pointing_error_deg": "it needs a beam state with theta_deg, or commanded in [processing]",
    "scan_loss_db": "it needs two or more beam states, each with its theta_deg",
}
_NO_FIELD = "the pattern's grid cannot be interpolated: give finer theta and phi, all round"
_NO_INTERVAL = "the budget has no interval for it: reprocess the run"
_REFINED_LOBES = 3

_Sampled = Callable[[FloatArray], tuple[FloatArray, bool]]
"""Gives [angle, level or ceiling; angle] where a mask holds and is valid, and whether all is."""
_Band = Callable[[FloatArray, FloatArray], FloatArray | None]
"""From angles and levels to [lower or upper, angle]."""


def judge(
    limits: Limits,
    results: Sequence[Result],
    budget: Budget | None,
    beams: Callable[[Sequence[Case]], Iterable[Beam]],
) -> Verdict:
    """Checks every limit at every result in its band. The `beams` are asked for only by masks."""
    results = [result for result in results if limits.apply_at(result.frequency_hz)]
    has_masks = (limits.mask or limits.gain_mask) and results
    each_beam = iter(beams([result.case for result in results]) if has_masks else ())
    checks: list[LimitCheck] = []
    entries = {own.case: own for own in budget.results} if budget else {}
    for result in results:
        nearest = budget.nearest(result.case) if budget else None
        own = _Judge(result, entries.get(result.case), nearest)
        lobe = result.get("peak_sidelobe", result.worst_sidelobe)
        for key, limit, value in (
            ("min_gain", limits.min_gain_dbi, result.gain_dbi),
            ("max_gain", limits.max_gain_dbi, result.gain_dbi),
            ("min_directivity", limits.min_directivity_dbi, result.directivity_dbi),
            ("max_sidelobe", limits.max_sidelobe_db, lobe.level_db if lobe else None),
            ("max_cross_polar", limits.max_cross_polar_db, result.cross_polar_db),
            ("max_axial_ratio", limits.max_axial_ratio_db, result.axial_ratio_db),
            ("min_front_to_back", limits.min_front_to_back_db, result.front_to_back_db),
        ):
            if limit is not None:
                checks.append(own.level(key, limit, value))
        checks += (own.trade(*limit) for limit in limits.of_trades())
        if beam := next(each_beam, None):
            for number, mask in enumerate(limits.mask, 1):
                checks += own.mask(f"mask {number}", mask, beam)
            for number, in_dbi in enumerate(limits.gain_mask, 1):
                checks += own.gain_mask(f"gain_mask {number}", in_dbi, beam)
    outcomes: list[Outcome] = [check.verdict for check in checks] or ["inconclusive"]
    return Verdict(verdict=min(outcomes, key=OUTCOMES.index), checks=checks)


def worst_checks(verdict: Verdict) -> list[tuple[LimitCheck, int, int]]:
    """Lists the worst check of each limit, with how many of its checks passed, and of how many."""

    def rank(check: LimitCheck) -> tuple[int, float]:
        margin = check.get("margin", check.margin_db)
        return OUTCOMES.index(check.verdict), np.inf if margin is None else margin

    by_key: dict[str, list[LimitCheck]] = {}
    for check in verdict.checks:
        by_key.setdefault(check.key, []).append(check)
    return [
        (min(own, key=rank), sum(check.verdict == "pass" for check in own), len(own))
        for own in by_key.values()
    ]


class _Judge:
    """Judges one result on its own intervals. A mask takes the bands of the `nearest` budget."""

    def __init__(
        self, result: Result, own: Uncertainty | None, nearest: Uncertainty | None
    ) -> None:
        self._result, self._own, self._nearest = result, own, nearest

    @property
    def _no_gain(self) -> str | None:
        return why_no_gain_in(self._result.notices)

    def level(self, key: str, limit: float, value: float | None) -> LimitCheck:
        name, doubt = key.partition("_")[2], self._result.doubt
        if value is None:
            return self._check(key, limit, None, doubt=_MISSING[name])
        if name == "gain":
            doubt = doubt or self._no_gain
        own, plus_minus = self._own, None
        is_in_cuts = name == "sidelobe" and "peak_sidelobe" not in self._result
        judged = "peak_sidelobe" if name == "sidelobe" and not is_in_cuts else name
        figure = own.get(judged) if own else None
        if figure and (ends := figure.ends_db):
            plus_minus = ends[1] - figure.value_db if limit > value else figure.value_db - ends[0]
        elif figure:
            doubt = doubt or figure.withheld
        elif own and name in ("axial_ratio", "front_to_back"):
            doubt = doubt or _NO_INTERVAL
        check = _credited(self._check(key, limit, value, plus_minus, doubt), own)
        if (
            check.reason
            and plus_minus
            and name == "sidelobe"
            and figure
            and figure.lower_db == FLOOR_DB
            and limit < value
        ):
            check = check.replaced(
                reason=f"{check.reason}; errors this large may have made the lobe"
            )
        if is_in_cuts and check.verdict == "pass":
            reason = "these results searched two cuts only: transform or reprocess the scan again"
            return check.replaced(verdict="inconclusive", reason=reason)
        hand, sense = self._result.hand, self._result.sense
        if name == "axial_ratio" and not doubt and hand and sense not in (hand, "linear"):
            return check.replaced(verdict="fail", reason=f"it is {sense}-handed")
        check = self._if_assessed(check)
        if name == "sidelobe" and any(n.code == Code.EQUAL_LOBES for n in self._result.notices):
            note = "a lobe about as high as the peak counts as a main lobe"
            return check.replaced(reason="; ".join(filter(None, (check.reason, note))))
        return check

    def trade(self, key: str, name: str, limit: float) -> LimitCheck:
        """`name` is the key of one of the trades' figures."""
        figure, result, own, plus_minus = TRADE_FIGURES[name], self._result, self._own, None
        doubt = result.doubt or (self._no_gain if "gain" in figure.needs else None)
        if (value := result.get(name)) is None:
            asks = [f'trade = "{figure.trade}"'] * bool(figure.trade) + [*figure.needs]
            doubt = (result.undetermined or {}).get(name) or _MISSING.get(name)
            doubt = doubt or f"it needs {' and '.join(asks)} in [processing]"
        elif bounds := own.trade.get(name) if own else None:
            doubt = doubt or bounds.withheld
            if not bounds.withheld:
                plus_minus = abs(bounds["upper" if limit > value else "lower"] - bounds.value)
        elif own:
            doubt = doubt or _NO_INTERVAL
        check = self._if_assessed(_credited(self._check(key, limit, value, plus_minus, doubt), own))
        sizes: dict[str, Any] = {"margin": check.margin_db, "uncertainty": check.uncertainty_db}
        if not figure.unit.startswith("dB"):
            sizes |= {"margin_db": None, "uncertainty_db": None}
        return check.replaced(figure=name, **sizes)

    def mask(self, key: str, mask: Mask, beam: Beam) -> Iterator[LimitCheck]:
        names, points = beam.cuts.names, [list(point) for point in mask.points]
        if not beam.field:
            yield self._check(key, None, None, doubt=_NO_FIELD)
        elif mask.cut not in (None, *names):
            yield self._check(key, None, None, doubt=f"this beam's cuts are {' and '.join(names)}")
        else:
            for cut in (cut for cut in (0, 1) if mask.cut in (None, names[cut])):
                yield self._relative(key, points, beam, cut).replaced(cut=names[cut], points=points)

    def _relative(self, key: str, points: list[list[float]], beam: Beam, cut: int) -> LimitCheck:
        def sampled(offset_deg: FloatArray) -> tuple[FloatArray, bool]:
            # Nothing is above the peak, so a mask of 0 dB asks nothing.
            trace = beam.trace(cut, offset_deg[mask_levels(points, offset_deg) < 0])
            rows = trace.angle_deg, beam.along(trace)[0], mask_levels(points, trace.angle_deg)
            return np.array(rows)[:, trace.valid], bool(trace.valid.all())

        def band(offset_deg: FloatArray, level: FloatArray) -> FloatArray | None:
            name = beam.cuts.names[cut]
            return self._nearest.about(name, offset_deg, level) if self._nearest else None

        return self._along(key, points, beam.step_deg, sampled, band, beam.error)

    def gain_mask(self, key: str, mask: GainMask, beam: Beam) -> Iterator[LimitCheck]:
        quantity = level_reference(beam)[0] if beam.field else None
        if quantity in (None, "relative"):
            doubt = "the pattern's file gives no level in dBi" if quantity else _NO_FIELD
            yield self._check(key, None, None, doubt=doubt)
        elif mask.component == "cross" and not beam.has_cross:
            yield self._check(key, None, None, doubt="it needs both probe rotations")
        else:
            held = "theta" if mask.theta_deg else "phi"
            for angle_deg in [mask.theta_deg] if mask.theta_deg else mask.phi_deg or (0.0, 90.0):
                cut = TrueCut(beam, held, angle_deg, mask.component == "cross")
                yield self._in_dbi(key, mask, cut, str(quantity))

    def _in_dbi(self, key: str, mask: GainMask, cut: TrueCut, quantity: str) -> LimitCheck:
        points, peak_dbi, nearest = [list(p) for p in mask.points], cut.peak_dbi, self._nearest
        peak = self._own.figures.get(quantity) if self._own else None
        doubt = (self._no_gain if quantity == "gain" else None) or (peak.withheld if peak else None)

        def sampled(angle_deg: FloatArray) -> tuple[FloatArray, bool]:
            ceiling = mask_levels(points, angle_deg, mask.scale == "log")
            angle_deg, ceiling = angle_deg[np.isfinite(ceiling)], ceiling[np.isfinite(ceiling)]
            level, valid, _ = cut.levels(angle_deg)
            return np.array([angle_deg, level, ceiling])[:, valid], bool(valid.all())

        def band(angle_deg: FloatArray, level: FloatArray) -> FloatArray | None:
            """The widest that the budget's cuts have as far from the peak, and then the peak's."""
            if not (nearest and peak and peak.ends_db):
                return None
            offset_deg, below = cut.levels(angle_deg)[2], level - peak_dbi
            found = (nearest.about(c, s * offset_deg, below) for c in nearest.cuts for s in (-1, 1))
            if not (known := [ends for ends in found if ends is not None]):
                return None
            # A band is of the total power, so its lower side says little of a weak component.
            size, most = 10 ** (below / 20), 10 ** (np.max(known, axis=0)[1] / 20)
            lower = np.minimum(np.min(known, axis=0)[0], amplitude_db((2 * size - most).clip(0)))
            ends = np.array([lower, amplitude_db(most)])
            return np.asarray(ends + peak_dbi + (np.array(peak.ends_db) - peak.value_db)[:, None])

        error = cut.beam.error * 10 ** (peak_dbi / 20)
        check = self._along(key, points, cut.beam.step_deg, sampled, band, error, doubt)
        notes = [check.reason, "it is judged on directivity" * (quantity != "gain")]
        if nearest and check.verdict == "pass" and check.uncertainty_db is None:
            check, notes = check.replaced(verdict="inconclusive"), [_NO_INTERVAL]
        where = {f"{cut.held}_deg": cut.held_deg, "angle_deg": check.pop("offset_deg", None)}
        shape = {"points": points, "scale": mask.scale, "component": mask.component}
        return check.replaced(reason="; ".join(filter(None, notes)) or None, **where, **shape)

    def _along(
        self,
        key: str,
        points: list[list[float]],
        step_deg: float,
        sampled: _Sampled,
        band: _Band,
        error: float,
        doubt: str | None = None,
    ) -> LimitCheck:
        """`error` is that of interpolation, as an amplitude on the scale of the mask."""
        # On a steep flank the worst level is at a corner of the mask, between two samples.
        corners = (np.array(points)[:, :1] + [-1e-6, 0, 1e-6]).ravel()
        every = np.linspace(-180, 180, 1 + 2 * round(180 / step_deg))
        found, is_whole = sampled(np.unique(np.r_[every, corners, -corners]))
        if found.size:  # and otherwise at the top of a lobe
            nearest = found[0, np.argsort(found[2] - found[1])[:_REFINED_LOBES], None]
            finer = nearest + step_deg * np.linspace(-1, 1, 17)
            found = np.hstack([found, sampled(finer.ravel())[0]])
        check = self._against(key, found, band, error, doubt)
        if check.verdict != "fail" and not is_whole:
            reason = self._result.doubt or "part of the mask lies outside the valid region"
            return check.replaced(verdict="inconclusive", reason=reason)
        return check

    def _against(
        self, key: str, found: FloatArray, about: _Band, error: float, doubt: str | None
    ) -> LimitCheck:
        """Checks at the angle that decides the verdict."""
        if not found.size:
            return self._check(key, None, None)
        offset_deg, level, ceiling = found
        band = about(offset_deg, level)
        ends = np.array([level, level]) if band is None else band
        excess = ends - ceiling
        end = 0 if excess[0].max() > 0 else 1
        at = int(excess[end].argmax())
        plus_minus = None if band is None else float(abs(ends[end, at] - level[at]))
        doubt = self._result.doubt or (self._own.doubt if self._own else None) or doubt
        if abs(np.max(10 ** (level / 20) - 10 ** (ceiling / 20))) < error:
            doubt = doubt or "too near to tell on this grid: give finer theta and phi"
        check = self._check(key, float(ceiling[at]), float(level[at]), plus_minus, doubt)
        check = self._if_assessed(_credited(check, self._nearest))
        return check.replaced(offset_deg=round(float(offset_deg[at]), 4))

    def _if_assessed(self, check: LimitCheck) -> LimitCheck:
        """A stored budget may lack this case, which then cannot pass."""
        if self._own or not self._nearest or check.verdict != "pass":
            return check
        reason = "it has no budget of its own: run `nfrange budget RUN --save`"
        return check.replaced(verdict="inconclusive", uncertainty_db=None, reason=reason)

    def _check(
        self,
        key: str,
        limit: float | None,
        value: float | None,
        plus_minus: float | None = None,
        doubt: str | None = None,
    ) -> LimitCheck:
        margin = None
        if value is not None and limit is not None:
            margin = value - limit if key.startswith("min") else limit - value
            if not doubt and plus_minus is not None and abs(margin) < plus_minus:
                doubt = "within its uncertainty of the limit"
        return LimitCheck(
            **self._result.case.as_json(),
            key=key,
            limit=limit,
            value=value,
            margin_db=margin,
            uncertainty_db=plus_minus,
            verdict="inconclusive"
            if doubt or margin is None
            else "pass"
            if margin >= 0
            else "fail",
            reason=doubt or ("no uncertainty was assessed" if plus_minus is None else None),
        )


def _credited(check: LimitCheck, budget: Uncertainty | None) -> LimitCheck:
    """Adds a note on an uncertainty that is borrowed or incomplete."""
    if not budget or check.uncertainty_db is None:
        return check
    notes = [check.reason, budget.caveat]
    if budget.case != check.case:
        notes.append(f"the uncertainty is that of {budget.case.label}")
    if missing := len(budget.not_assessed):
        notes.append(f"{missing} of the budget's terms not assessed")
    return check.replaced(reason="; ".join(filter(None, notes)) or None)
