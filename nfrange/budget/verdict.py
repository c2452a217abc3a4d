"""Pass, fail or inconclusive, against a job's limits. docs/report.md gives the rules."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from nfrange.analysis.beam import Beam
from nfrange.budget.combine import FLOOR_DB
from nfrange.config.limits import Limits, Mask
from nfrange.data.notice import NO_GAIN, Code
from nfrange.data.result import Result
from nfrange.data.uncertainty import (
    OUTCOMES,
    Budget,
    Case,
    LimitCheck,
    Outcome,
    Uncertainty,
    Verdict,
)
from nfrange.physics import FloatArray

_MISSING = {
    "gain": "the pattern is relative: set gain in [processing]",
    "directivity": "the pattern has no directivity",
    "sidelobe": 'no sidelobe was found in the valid region, or figures is not "all"',
    "cross_polar": 'it needs both probe rotations, a valid peak and figures = "all"',
}
_REFINED_LOBES = 3


def judge(
    limits: Limits,
    results: Sequence[Result],
    budget: Budget | None,
    beams: Callable[[Sequence[Case]], Iterable[Beam]],
) -> Verdict:
    """Checks every limit at every result in its band. The `beams` are asked for only by masks."""
    results = [result for result in results if limits.apply_at(result.frequency_hz)]
    each_beam = iter(beams([result.case for result in results]) if limits.mask and results else ())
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
        ):
            if limit is not None:
                checks.append(own.level(key, limit, value))
        if beam := next(each_beam, None):
            for number, mask in enumerate(limits.mask, 1):
                checks += own.mask(f"mask {number}", mask, beam)
    outcomes: list[Outcome] = [check.verdict for check in checks] or ["inconclusive"]
    return Verdict(verdict=min(outcomes, key=OUTCOMES.index), checks=checks)


def worst_checks(verdict: Verdict) -> list[tuple[LimitCheck, int, int]]:
    """Lists the worst check of each limit, with how many of its checks passed, and of how many."""

    def rank(check: LimitCheck) -> tuple[int, float]:
        return OUTCOMES.index(check.verdict), np.inf if check.margin_db is None else check.margin_db

    by_key: dict[str, list[LimitCheck]] = {}
    for check in verdict.checks:
        by_key.setdefault(check.key, []).append(check)
    return [
        (min(own, key=rank), sum(check.verdict == "pass" for check in own), len(own))
        for own in by_key.values()
    ]


def mask_levels(points: Sequence[Sequence[float]], offset_deg: FloatArray) -> FloatArray:
    """NaN where the mask says nothing. One with no negative angle holds on both sides."""
    angles, levels = np.transpose(points)
    at = np.abs(offset_deg) if angles[0] >= 0 else offset_deg
    # On a step the higher level holds, whichever way the step goes.
    sides = (np.interp(at + nudge, angles, levels) for nudge in (-1e-9, 1e-9))
    return np.where((at >= angles[0]) & (at <= angles[-1]), np.maximum(*sides), np.nan)


class _Judge:
    """Judges one result on its own intervals. A mask takes the bands of the `nearest` budget."""

    def __init__(
        self, result: Result, own: Uncertainty | None, nearest: Uncertainty | None
    ) -> None:
        self._result, self._own, self._nearest = result, own, nearest

    def level(self, key: str, limit: float, value: float | None) -> LimitCheck:
        name, doubt = key.partition("_")[2], self._result.doubt
        if value is None:
            return self._check(key, limit, None, doubt=_MISSING[name])
        if name == "gain":
            doubt = doubt or next(
                filter(None, (NO_GAIN.get(n.code) for n in self._result.notices)), None
            )
        own, plus_minus = self._own, None
        is_in_cuts = name == "sidelobe" and "peak_sidelobe" not in self._result
        judged = "peak_sidelobe" if name == "sidelobe" and not is_in_cuts else name
        figure = own.get(judged) if own else None
        if figure and (ends := figure.ends_db):
            plus_minus = ends[1] - figure.value_db if limit > value else figure.value_db - ends[0]
        elif figure:
            doubt = doubt or figure.withheld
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
        check = self._if_assessed(check)
        if name == "sidelobe" and any(n.code == Code.EQUAL_LOBES for n in self._result.notices):
            note = "a lobe about as high as the peak counts as a main lobe"
            return check.replaced(reason="; ".join(filter(None, (check.reason, note))))
        return check

    def mask(self, key: str, mask: Mask, beam: Beam) -> Iterator[LimitCheck]:
        names, points = beam.cuts.names, [list(point) for point in mask.points]
        if not beam.field:
            doubt = "the pattern's grid cannot be interpolated: give finer theta and phi, all round"
            yield self._check(key, None, None, doubt=doubt)
        elif mask.cut not in (None, *names):
            yield self._check(key, None, None, doubt=f"this beam's cuts are {' and '.join(names)}")
        else:
            for cut in (cut for cut in (0, 1) if mask.cut in (None, names[cut])):
                yield self._along(key, points, beam, cut).replaced(cut=names[cut], points=points)

    def _along(self, key: str, points: list[list[float]], beam: Beam, cut: int) -> LimitCheck:
        def sampled(offset_deg: FloatArray) -> tuple[FloatArray, bool]:
            """Gives [offset, level or ceiling; angle] where valid, and whether all is."""
            # Nothing is above the peak, so a mask of 0 dB asks nothing.
            trace = beam.trace(cut, offset_deg[mask_levels(points, offset_deg) < 0])
            rows = trace.angle_deg, beam.along(trace)[0], mask_levels(points, trace.angle_deg)
            return np.array(rows)[:, trace.valid], bool(trace.valid.all())

        # On a steep flank the worst level is at a corner of the mask, between two samples.
        corners = (np.array(points)[:, :1] + [-1e-6, 0, 1e-6]).ravel()
        every = np.linspace(-180, 180, 1 + 2 * round(180 / beam.step_deg))
        found, is_whole = sampled(np.unique(np.r_[every, corners, -corners]))
        if found.size:  # and otherwise at the top of a lobe
            nearest = found[0, np.argsort(found[2] - found[1])[:_REFINED_LOBES], None]
            finer = nearest + beam.step_deg * np.linspace(-1, 1, 17)
            found = np.hstack([found, sampled(finer.ravel())[0]])
        check = self._against(key, beam.cuts.names[cut], found, beam.error)
        if check.verdict != "fail" and not is_whole:
            reason = self._result.doubt or "part of the mask lies outside the valid region"
            return check.replaced(verdict="inconclusive", reason=reason)
        return check

    def _against(self, key: str, cut: str, found: FloatArray, error: float) -> LimitCheck:
        """Checks at the angle that decides the verdict. `error` is that of interpolation."""
        if not found.size:
            return self._check(key, None, None)
        offset_deg, level, ceiling = found
        band = self._nearest.about(cut, offset_deg, level) if self._nearest else None
        ends = np.array([level, level]) if band is None else band
        excess = ends - ceiling
        end = 0 if excess[0].max() > 0 else 1
        at = int(excess[end].argmax())
        plus_minus = None if band is None else float(abs(ends[end, at] - level[at]))
        doubt = self._result.doubt or (self._own.doubt if self._own else None)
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
