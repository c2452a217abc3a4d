"""From the errors that are acceptable in the far field to the range that keeps within them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nfrange.budget.bounds.aperture import shadow_level
from nfrange.budget.bounds.formulas import (
    DB_PER_NEPER,
    Direction,
    Errors,
    Measurement,
    term_eta,
    total_eta,
)
from nfrange.budget.bounds.validity import MOST_EDGE_DB, MOST_PHASE_RAD, PHASE_TERMS, objection
from nfrange.errors import InputError

DESIGNED_TERMS = (
    "finite_scan",
    *PHASE_TERMS,
    "nonlinearity",
    "reflection",
    "probe_and_input",
    "noise",
)
WIDEST_SCAN = 20
"""In aperture widths."""


@dataclass(frozen=True)
class Goal:
    where: Direction
    eta: float
    """The most that is allowed."""


def allowed_eta(error_db: float) -> float:
    """Both limits of (2b) are within ±`error_db` if the lower one is."""
    return -math.expm1(-error_db / DB_PER_NEPER)


def design(case: Measurement, goals: Mapping[str, Goal], kept: Mapping[str, float]) -> Errors:
    """The largest errors that meet every goal; None for a term on which none of them depends.

    For each goal, what the `kept` errors leave is shared equally by the other terms. A term that
    the total leaves out takes nothing from them, but is held to a share of the same size.
    """
    limits: dict[str, list[float]] = {term: [] for term in DESIGNED_TERMS}
    for name, goal in goals.items():
        for term in DESIGNED_TERMS:
            if reason := objection(term, kept.get(term, 0.0), case, goal.where):
                raise InputError(f"target.{name}: cannot be designed for: {reason}")
        if (used := total_eta(kept, case, goal.where)) >= goal.eta:
            raise InputError(
                f"target.{name}: {' and '.join(kept)} alone would use {used / goal.eta:.0%} of "
                "the error allowed. Keep fewer tolerances, or ease the target"
            )
        for term, limit in shared_out(case, goal, kept).items():
            limits[term].append(limit)
    return {term: min(found, default=None) for term, found in limits.items()} | dict(kept)


def resized(case: Measurement, scan_width_m: float) -> Measurement:
    """The same antenna at the same distance, under a centred scan of another width."""
    angle = math.atan2(scan_width_m - case.width_m, 2 * case.distance_m)
    return replace(
        case,
        scan_width_m=scan_width_m,
        valid_angle_deg=math.degrees(angle),
        noise_area_m2=case.noise_area_m2 * scan_width_m / case.scan_width_m,
    )


def smallest_scan(
    case: Measurement, edge: float, goals: Mapping[str, Goal], kept: Mapping[str, float]
) -> tuple[Measurement, Errors] | None:
    """The narrowest scan whose edge is low enough, with its design. None if there is none.

    `edge` is the level at the edge of `case`'s scan. It is taken to fall as in Appendix A.
    """

    def shadow(scan: Measurement) -> float | None:
        rho_m = scan.scan_width_m / 2
        return shadow_level(scan.width_m / 2, scan.wavelength_m, rho_m, scan.distance_m)

    if not (present := shadow(case)):
        return None
    for ratio in np.geomspace(1, WIDEST_SCAN, 300):
        scan = resized(case, case.width_m * float(ratio))
        if (level := shadow(scan)) is None:
            continue
        level *= edge / present
        if any(objection("finite_scan", level, scan, goal.where) for goal in goals.values()):
            continue
        errors = design(scan, goals, kept)
        if level <= (errors["finite_scan"] or 1):
            return scan, errors
    return None


def shared_out(case: Measurement, goal: Goal, kept: Mapping[str, float]) -> dict[str, float]:
    where = goal.where
    # Each η is its value at an error of 1, times the error or its square.
    laws = {
        term: (at_one, math.log2(term_eta(term, 2.0, case, where) / at_one))
        for term in DESIGNED_TERMS
        if term not in kept and (at_one := term_eta(term, 1.0, case, where))
    }
    # A lenient goal must not lead outside the formulas' range.
    most = {term: MOST_PHASE_RAD / case.phase_rad(term, 1.0) for term in PHASE_TERMS}
    most["finite_scan"] = 10 ** (MOST_EDGE_DB / 20)

    def errors_at(share: float) -> dict[str, float]:
        return {
            term: min((share / at_one) ** (1 / power), 0.999 * most.get(term, math.inf))
            for term, (at_one, power) in laws.items()
        }

    low, high = 0.0, goal.eta
    for _ in range(30):
        share = (low + high) / 2
        fits = total_eta({**errors_at(share), **kept}, case, where) <= goal.eta
        low, high = (share, high) if fits else (low, share)
    return errors_at(low)
