"""The uncertainty of the frequencies that lie between assessed ones."""

from collections.abc import Mapping, Sequence
from typing import Any

from nfrange.budget.intervals import (
    SCALES,
    headline,
    interval,
    width_interval,
    withheld,
    without_bands,
)
from nfrange.budget.trades import trade_between, with_scan_loss_bounds
from nfrange.data.notice import Code, why_no_gain_in
from nfrange.data.result import Result
from nfrange.data.uncertainty import AngleInterval, Budget, Interval, Uncertainty

# What one frequency may have that its neighbours lack, and that their budgets do not allow for.
_OWN_FAULTS: Mapping[str, str] = {
    Code.OUTLIER: "a sample is an outlier",
    Code.MODES_NOT_DECAYED: "the modes have not decayed",
    Code.STRONG_EDGE: "the field at the edge is strong",
    Code.PROBE_BAND: "the probe is outside its band",
    Code.PROBE_BLIND: "the probe is nearly blind",
}


def filled(budget: Budget, results: Sequence[Result]) -> Budget:
    """Gives a budget with an entry for each of these results that lies between two of its own."""
    assessed = {own.case: own for own in budget.assessed_results}
    notices = {result.case: {one.code for one in result.notices} for result in results}
    by_state: dict[str | None, list[Uncertainty]] = {}
    for own in sorted(assessed.values(), key=lambda own: own.frequency_hz):
        by_state.setdefault(own.state, []).append(own)
    entries = dict(assessed)
    for result in results:
        if result.case in assessed or not (known := by_state.get(result.state)):
            continue
        # Only where the gate leaves nothing valid does a result lie beyond them.
        low = next((own for own in known[::-1] if own.frequency_hz < result.frequency_hz), None)
        high = next((own for own in known if own.frequency_hz > result.frequency_hz), None)
        if not (low and high) and not result.doubt:
            continue
        low, high = low or known[0], high or known[-1]
        new = notices[result.case] - notices.get(low.case, set()) - notices.get(high.case, set())
        fault = next((cause for code, cause in _OWN_FAULTS.items() if code in new), None)
        entries[result.case] = _between(result, low, high, result.doubt or fault)
    entries = with_scan_loss_bounds(entries, results)
    return budget.replaced(results=sorted(entries.values(), key=lambda own: own.frequency_hz))


def _between(result: Result, low: Uncertainty, high: Uncertainty, doubt: str | None) -> Uncertainty:
    span_hz = high.frequency_hz - low.frequency_hz
    share = (result.frequency_hz - low.frequency_hz) / span_hz if span_hz else 0.0
    pair = (low, 1 - share), (high, share)

    def mixed(name: str, cut: str | None = None) -> tuple[float, float, str | None]:
        """How far below and above the value the interval reaches, or why there is none."""
        found = []
        for own, weight in pair:
            figure = own.get(name) if cut is None else own.interval(name, cut)
            if figure and figure.withheld:
                return 0.0, 0.0, f"at {own.case.label}, {figure.withheld}"
            found += [(_reach(name, figure), weight)] if figure else []
        if not found:
            return 0.0, 0.0, "the assessed frequencies lack this figure"
        total = sum(weight for _, weight in found) or 1.0
        below, above = (sum(ends[i] * weight for ends, weight in found) / total for i in (0, 1))
        return below, above, None

    def level(name: str, value_db: float | None, **where: Any) -> Any:
        if value_db is None:
            return None
        below, above, cause = mixed(name)
        cause = doubt or (why_no_gain_in(result.notices) if name == "gain" else None) or cause
        return withheld(interval(name, value_db, below, above, **where), cause)

    def width(name: str, cut: str, value_deg: float) -> Any:
        below, above, cause = mixed(name, cut)
        return withheld(width_interval(value_deg, below, above), doubt or cause)

    figures = {
        "gain": level("gain", result.gain_dbi),
        "directivity": level("directivity", result.directivity_dbi),
        "sidelobe": None,
    }
    for cut, lobe in (result.highest_sidelobe or {}).items():
        if lobe and lobe is result.worst_sidelobe:
            figures["sidelobe"] = level(
                "sidelobe", lobe.level_db, cut=cut, offset_deg=lobe.offset_deg
            )
    if top := result.peak_sidelobe:
        place = {"theta_deg": top.theta_deg, "phi_deg": top.phi_deg}
        figures["peak_sidelobe"] = level("peak_sidelobe", top.level_db, **place)
    for name in ("cross_polar", "axial_ratio", "front_to_back"):
        if (value_db := result.get(f"{name}_db")) is not None:
            figures[name] = level(name, value_db)
    for name in ("beamwidth", "arc_beamwidth"):
        widths = (result.get(f"{name}_deg") or {}).items()
        figures[name] = {cut: width(name, cut, value) for cut, value in widths if value is not None}
    spread_deg, _, cause = mixed("pointing")
    cone = AngleInterval(
        theta_deg=result.peak_theta_deg, phi_deg=result.peak_phi_deg, expanded_deg=spread_deg
    )
    figures["pointing"] = withheld(cone, doubt or cause)
    figures["trade"] = trade_between(result, pair, doubt)

    nearer = low if share < 0.5 else high
    kept = "ranked_by", "terms", "fix_first", "not_assessed", "example_tolerances"
    own = Uncertainty(
        **result.case.as_json(),
        **figures,
        **{key: nearer[key] for key in kept},
        doubt=doubt or low.doubt or high.doubt,
        interpolated=True,
        cuts=without_bands(nearer.cuts),
    )
    return own.replaced(headline=headline(own))


def _reach(name: str, figure: Interval | AngleInterval) -> tuple[float, float]:
    """Below and above the value, on the figure's scale."""
    if isinstance(figure, AngleInterval):
        if figure.value_deg is None:
            return figure["expanded_deg"], figure["expanded_deg"]
        return figure.value_deg - figure["lower_deg"], figure["upper_deg"] - figure.value_deg
    linear = SCALES[name].linear
    value, (least, most) = linear(figure.value_db), sorted(map(linear, figure.ends_db or ()))
    if name in ("gain", "directivity"):
        return value - least, most - value
    # An end may have met the end of the scale.
    return max(value - least, most - value), most - value if most < 0.999 else value - least
