"""The budget: what each error, and all together, can do to each figure of the antenna."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from nfrange.budget.bounds.formulas import (
    DB_PER_NEPER,
    Direction,
    Errors,
    Measurement,
    is_in_total,
    omitted_eta,
    term_eta,
    total_eta,
)
from nfrange.budget.bounds.validity import is_loose, objection
from nfrange.data.notice import Code, Notice, warned

# |E|/(θ·d|E|/dθ) at half power, in (5b), for a uniform circle. A square has 1.34, a Gaussian 1.44.
BEAM_SLOPE = 1.35
NOT_ASSESSED = "not assessed"
_ROUGH_ETA = 0.3

Figures = Mapping[str, Direction | None]
"""The direction of each figure wanted, by name; None for one that this antenna does not have."""


@dataclass(frozen=True)
class Estimate:
    eta: float | None
    reason: str | None = None
    """Why `eta` is None, or is too large for the formulas."""


def figures_of(
    case: Measurement,
    pattern: Literal["sum", "difference", "both"],
    sidelobe: Direction | None,
    null_depth_db: float | None,
) -> Figures:
    lobes = Direction("off-axis", 0.0, case.beam_rad)
    peak = lobes if pattern == "difference" else Direction("peak")
    half_power = Direction("off-axis", -10 * math.log10(2), 0.6 * case.beam_rad)
    return {
        "gain": peak,
        "sidelobe": sidelobe,
        "beamwidth": None if pattern == "difference" else half_power,
        "polarisation": peak,
        "null_depth": None if null_depth_db is None else Direction("null", null_depth_db),
        "null_shift": None if pattern == "sum" else Direction("shift"),
        "lobes": lobes if pattern == "both" and null_depth_db is not None else None,
    }


def estimate(errors: Errors, case: Measurement, where: Direction) -> Estimate:
    """Of the known errors together, which is None if any of them is outside its formula's range."""
    known = {term: error for term, error in errors.items() if error is not None}
    if not known:
        return Estimate(None, NOT_ASSESSED)
    alone = len(errors) == 1
    for term, error in known.items():
        counts = alone or is_in_total(term, where)
        if counts and (reason := objection(term, error, case, where)):
            return Estimate(None, reason)
    eta = term_eta(*known.popitem(), case, where) if alone else total_eta(known, case, where)
    if not eta < 1:
        return Estimate(eta, f"the error can exceed the field itself (eta = {eta:.3g})")
    return Estimate(eta)


def budget(errors: Errors, case: Measurement, figures: Figures) -> dict[str, Any]:
    """JSON-ready: a row for each of `terms` and for the `total`, which omits `not_assessed`."""
    terms = {term: row({term: error}, case, figures) for term, error in errors.items()}
    total = row(errors, case, figures)
    gain = figures["gain"]
    gains = {t: own["gain_db"] for t, own in terms.items() if gain and is_in_total(t, gain)}
    warnings = [
        Notice(
            Code.WORST_CASE,
            f"the total for {name.replace('_', ' ')} is rough: eta = {eta:.2f} is not small",
        )
        for name, eta in total["eta"].items()
        if eta > _ROUGH_ETA
    ]
    for name, eta in total["eta"].items():
        if (where := figures[name]) and (omitted := omitted_eta(errors, case, where)) > eta:
            warnings.append(
                Notice(
                    Code.WORST_CASE,
                    f"the total for {name.replace('_', ' ')} (eta = {eta:.2g}) leaves out the "
                    f"receiver's phase, which by its own formula is larger (eta = {omitted:.3g})",
                )
            )
    if is_loose(case) and gains.get("finite_scan") is not None:
        warnings.append(
            Notice(
                Code.WORST_CASE, "the finite-scan term is far too high at so small a valid angle"
            )
        )
    return {
        "total": total,
        "terms": terms,
        "largest_term": max(gains, key=lambda t: gains[t] or 0) if total["gain_db"] else None,
        "not_assessed": [term for term, error in errors.items() if error is None],
        **warned(warnings),
    }


def row(errors: Errors, case: Measurement, figures: Figures) -> dict[str, Any]:
    """The figures' errors, with the `eta` behind each and the `reasons` for those with none."""
    values: dict[str, float | None] = {}
    etas, reasons = {}, {}
    for name, where in figures.items():
        found = _estimate_for(name, errors, case, where) if where else Estimate(None)
        eta = None if found.reason else found.eta
        values |= _EFFECTS.get(name, _level)(name, eta, case)
        if found.reason:
            reasons[name] = found.reason
        elif eta is not None and name != "null_shift":
            etas[name] = eta
    if "polarisation" in etas and values["tilt_deg"] is None:
        reasons["tilt"] = "the polarisation is too nearly circular to have a tilt"
    return values | {"eta": etas, "reasons": reasons}


def limits_db(eta: float) -> tuple[float, float]:
    """(2b): the upper limit, and the lower, which is the larger."""
    return DB_PER_NEPER * math.log1p(eta), DB_PER_NEPER * math.log1p(-eta) + 0.0


def _estimate_for(name: str, errors: Errors, case: Measurement, where: Direction) -> Estimate:
    if name == "beamwidth" and errors.get("probe_and_input"):  # a scale leaves the shape alone
        errors = {**errors, "probe_and_input": 0.0}
    found = estimate(errors, case, where)
    if name == "polarisation" and found.eta is not None and not found.reason:  # footnote 11
        between = (errors.get("nonlinearity") or 0) * case.channel_difference_db / DB_PER_NEPER
        return Estimate(found.eta + between)
    return found


def _level(name: str, eta: float | None, case: Measurement) -> dict[str, float | None]:
    upper, lower = (None, None) if eta is None else limits_db(eta)
    return {f"{name}_db": upper, f"{name}_db_lower": lower}


def _beamwidth(name: str, eta: float | None, case: Measurement) -> dict[str, float | None]:
    return {"beamwidth_fraction": None if eta is None else BEAM_SLOPE * eta}


def _polarisation(name: str, eta: float | None, case: Measurement) -> dict[str, float | None]:
    """(4a) and (4b). An error that can make the polarisation circular leaves it no tilt."""
    ratio = case.polarisation_ratio
    change = None if eta is None else (1 + ratio**2) * eta
    if change is None or ratio + change >= 1:
        return {"polarisation_ratio": change, "tilt_deg": None}
    return {"polarisation_ratio": change, "tilt_deg": math.degrees(change / (1 - ratio**2))}


def _shift(name: str, shift_rad: float | None, case: Measurement) -> dict[str, float | None]:
    return {"null_shift_deg": None if shift_rad is None else math.degrees(shift_rad)}


_EFFECTS = {"beamwidth": _beamwidth, "polarisation": _polarisation, "null_shift": _shift}
