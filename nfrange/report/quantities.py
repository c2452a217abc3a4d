"""The figures and the checks of a result, as the report and the terminal show them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from nfrange.budget.verdict import worst_checks
from nfrange.data.result import Fit, Result
from nfrange.data.trade import TRADE_FIGURES, TradeFigure
from nfrange.data.uncertainty import AngleInterval, LimitCheck, Uncertainty, Verdict

_FIT_BADNESS: tuple[Callable[[Fit], float], ...] = (
    lambda fit: not fit.converged,
    lambda fit: fit.residual_db,
    lambda fit: -math.inf if fit.check_error_db is None else fit.check_error_db,
    lambda fit: -fit.supported_share,
)


@dataclass(frozen=True)
class Quantity:
    name: str
    title: str
    unit: str
    key: str
    decimals: int = 2
    floor: float = -math.inf
    """A value below this is round-off, or the exact zero of an ideal antenna."""

    def values(self, result: Result) -> dict[str, float]:
        """By cut, or under "" if it belongs to none. Those that do not exist are left out."""
        found = result.get(self.key)
        if self.name == "arc_beamwidth" and found == result.beamwidth_deg:
            return {}
        by_cut = found if type(found) is dict else {"": found}
        return {
            cut: value["level_db"] if isinstance(value, Mapping) else value
            for cut, value in by_cut.items()
            if value is not None
        }

    def text(self, value: float) -> str:
        if value < self.floor:
            return f"< {self.floor:g}".replace("-", "−")
        return f"{round(value, self.decimals) + 0.0:.{self.decimals}f}".replace("-", "−")


QUANTITIES = (
    Quantity("gain", "Realized gain", "dBi", "gain_dbi"),
    Quantity("directivity", "Directivity", "dBi", "directivity_dbi"),
    Quantity("peak_theta", "Peak θ", "deg", "peak_theta_deg"),
    Quantity("peak_phi", "Peak φ", "deg", "peak_phi_deg"),
    Quantity("beamwidth", "Beamwidth", "deg", "beamwidth_deg"),
    Quantity("arc_beamwidth", "Beamwidth in arc", "deg", "arc_beamwidth_deg"),
    Quantity("peak_sidelobe", "Peak sidelobe", "dB", "peak_sidelobe", 1),
    Quantity("sidelobe", "Highest sidelobe in the cuts", "dB", "highest_sidelobe", 1),
    Quantity("cross_polar", "Cross-polar", "dB", "cross_polar_db", 1, floor=-120),
    Quantity("axial_ratio", "Axial ratio", "dB", "axial_ratio_db"),
    Quantity("front_to_back", "Front to back", "dB", "front_to_back_db", 1),
    Quantity("true_directivity", "True directivity", "dBi", "true_directivity_dbi"),
    Quantity("error", "Error against true field", "dB", "error_db", 1),
)
BY_NAME = {quantity.name: quantity for quantity in QUANTITIES}


def fit_rows(results: Sequence[Result], most: int = 12) -> list[list[str]]:
    """A header and a row for each fit, if there is any. Of many, an even choice and the worst."""
    fits = [(result.case.label, result.fit) for result in results if result.fit]
    if not fits:
        return []
    if len(fits) > most:
        worst = {
            max(range(len(fits)), key=lambda n: badness(fits[n][1])) for badness in _FIT_BADNESS
        }
        even = most - len(worst)
        chosen = worst | {round(n * (len(fits) - 1) / (even - 1)) for n in range(even)}
        fits = [fits[n] for n in sorted(chosen)]
    rows = [["Frequency", "Fitted", "Unknowns", "Samples", "Residual, dB", "Check error, dB"]]
    rows[0] += ["Supported", "Solved"]
    for label, fit in fits:
        check = "-"
        if fit.check_error_db is not None:
            check = f"{fit.check_error_db:.1f} at {fit.check_points:,} points"
        solved = f"in {fit.iterations} iterations" if fit.iterations else "directly"
        rows.append(
            [
                label,
                fit.sources,
                f"{fit.unknowns:,}",
                f"{fit.samples:,}",
                f"{fit.residual_db:.1f}",
                check,
                f"{fit.supported_share:.0%}",
                solved if fit.converged else "NOT CONVERGED",
            ]
        )
    return rows


def is_circular(result: Result) -> bool:
    return result.basis is not None and result.basis.name == "circular"


def interval_rows(budget: Uncertainty) -> list[list[str]]:
    """Gives a header, then a row for each figure with its interval."""
    rows = [["Figure", "Value", "95% interval"]]
    for quantity in QUANTITIES:
        name, found = quantity.name, budget.get(quantity.name)
        if name == "peak_theta" and (pointing := budget.pointing):
            place = f"theta {pointing.theta_deg:.2f}, phi {pointing.phi_deg:.2f} deg"
            rows.append(["Pointing", place, budget.text("pointing")])
        if not found or (name == "arc_beamwidth" and _values(found) == _values(budget.beamwidth)):
            continue
        for cut, figure in found.items() if type(found) is dict else [(found.cut, found)]:
            value = quantity.text(figure.get("value_db", figure.get("value_deg")))
            title = quantity.title + f", {cut}" * bool(cut)
            rows.append(
                [title, f"{value} {quantity.unit}".replace("−", "-"), budget.text(name, cut)]
            )
    return rows


def _values(widths: Mapping[str, AngleInterval] | None) -> dict[str, float | None]:
    return {cut: width.value_deg for cut, width in (widths or {}).items()}


def _of_trade(check: LimitCheck, figure: TradeFigure) -> tuple[str, str]:
    required = f"{'>=' if check.key.startswith('min') else '<='} {figure.text(check['limit'])}"
    found = "-" if check.value is None else figure.text(check.value)
    if check.uncertainty is not None:
        unit = "dB" if figure.unit.startswith("dB") else figure.shown_unit
        found += f" +/- {figure.number(check.uncertainty)} {unit}"
    return required, found


def limit_rows(limits: Verdict) -> list[list[str]]:
    """Gives a header, then a row for each limit. The page and the terminal both show it."""
    rows = [["Limit", "Verdict", "Passed", "Required", "Worst found", "At", "Note"]]
    for check, passed, count in worst_checks(limits):
        key, where = check.key, check.case.label
        unit = "dBi" if key.endswith(("gain", "directivity")) or "component" in check else "dB"
        required = found = "-"
        if check.limit is not None:
            required = f"{'>=' if key.startswith('min') else '<='} {check.limit:.2f} {unit}"
        if check.value is not None:
            quantity = BY_NAME.get(key.partition("_")[2])
            floor = quantity.floor if quantity else -math.inf
            found = f"< {floor:g}" if check.value < floor else f"{check.value:.2f}"
            found += f" {unit}"
        if check.uncertainty_db is not None:
            found += f" +/- {check.uncertainty_db:.2f} dB"
        if check.offset_deg is not None:
            where += f", {check.cut} cut, {check.offset_deg:+.1f} deg"
        if check.angle_deg is not None:
            held, along = ("phi", "theta") if "phi_deg" in check else ("theta", "phi")
            where += f", {held} {check[f'{held}_deg']:g}, {along} {check.angle_deg:+.2f} deg"
        if check.figure:
            required, found = _of_trade(check, TRADE_FIGURES[check.figure])
        verdict = check.verdict.upper()
        rows.append(
            [key, verdict, f"{passed} of {count}", required, found, where, check.reason or ""]
        )
    return rows
