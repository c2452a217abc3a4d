"""Each trade's figures and an array's elements, as rows for the report and the terminal."""

from collections.abc import Sequence

from nfrange.data.result import Result
from nfrange.data.trade import TRADE_FIGURES, TradeFigure
from nfrange.data.uncertainty import WITHHELD, Uncertainty
from nfrange.units import format_position

_EVERY_GAIN = ("total_efficiency", "radiation_efficiency")


def shown_figures(results: Sequence[Result], with_efficiency: bool = True) -> list[TradeFigure]:
    """Those that were asked for. Any absolute pattern has its efficiency, which is not enough
    without `with_efficiency`.
    """
    keys = [
        key
        for key in TRADE_FIGURES
        if key != "peak_level_db"
        and any(r.get(key) is not None or key in (r.undetermined or {}) for r in results)
    ]
    return (
        [TRADE_FIGURES[key] for key in keys] if with_efficiency or {*keys} - {*_EVERY_GAIN} else []
    )


def trade_rows(result: Result) -> list[list[str]]:
    """A header, then each figure with its interval and what it refers to."""
    rows, budget = [["Figure", "Value", "95% interval", "Of"]], result.uncertainty
    for figure in shown_figures([result]):
        bounds = budget.trade.get(figure.key) if budget else None
        if (value := result.get(figure.key)) is None:
            rows.append([figure.title, "-", "", (result.undetermined or {})[figure.key]])
            continue
        spread = _interval(figure, budget) if bounds and budget else "not assessed"
        rows.append([figure.title, figure.text(value), spread, _about(figure.key, result)])
    return rows


def bounds_rows(budget: Uncertainty) -> list[list[str]]:
    """Each figure of a budget, with its value and its interval."""
    return [
        [figure.title, figure.text(budget.trade[key].value), _interval(figure, budget)]
        for key, figure in TRADE_FIGURES.items()
        if key in budget.trade and key != "peak_level_db"
    ]


def _interval(figure: TradeFigure, budget: Uncertainty) -> str:
    if (bounds := budget.trade[figure.key]).withheld:
        return f"{WITHHELD}: {bounds.withheld}"
    ends = f"{figure.number(bounds['lower'])} to {figure.text(bounds['upper'])}"
    return ends + f" ({budget.caveat})" * bool(budget.caveat)


def _about(key: str, result: Result) -> str:
    cone = f"within {result.coverage_deg or 0:g} deg of the axis"
    if key == "gain_dbic":
        return f"{result.hand}-hand, at the peak"
    if key == "phase_centre_offset_m":
        return f"at {place_text(result.coverage_phase_centre_m or ())}"
    if TRADE_FIGURES[key].trade == "circular":
        return f"{result.hand}-hand, {cone}"
    if key == "downtilt_deg":
        return f"with {result.up} up"
    if key == "sector_xpd_db":
        return f"{result.sector_slant_deg:g} deg from vertical, over {result.sector_deg:g} deg"
    if key == "beam_efficiency":
        return f"within {result.beam_cone_deg:.3g} deg of the peak"
    if key == "pointing_error_deg":
        return "commanded theta {:g}, phi {:g} deg".format(*result["commanded_deg"])
    return f"against {result.scan_loss_from}" if key == "scan_loss_db" else ""


def place_text(place_m: Sequence[float]) -> str:
    return ", ".join(format_position(round(one_m, 5), "m") for one_m in place_m)


def sweep_rows(results: Sequence[Result], with_efficiency: bool = True) -> list[list[str]]:
    """A header, then a row for each frequency and beam state. It is empty with no such figure."""
    if not (figures := shown_figures(results, with_efficiency)):
        return []
    rows = [["Frequency", *(f"{figure.title}, {figure.shown_unit}" for figure in figures)]]
    for result in results:
        values = ((figure, result.get(figure.key)) for figure in figures)
        rows.append([result.case.label, *("-" if v is None else f.number(v) for f, v in values)])
    return rows


def array_rows(results: Sequence[Result]) -> list[list[str]]:
    """The same for what the elements' excitations show."""
    rows = []
    for result in results:
        if found := result.elements:
            errors = (found.amplitude_rms_db, found.phase_rms_deg)
            counts = map(str, (found.count, len(found.dead), found.undetermined))
            rms = ("-" if error is None else f"{error:.2f}" for error in errors)
            rows.append([result.case.label, *counts, f"{found.residual_db:.1f}", *rms])
    heads = "Elements", "Dead", "Undetermined", "Unexplained, dB", "From target, dB rms", "deg rms"
    return [["Frequency", *heads], *rows] if rows else []
