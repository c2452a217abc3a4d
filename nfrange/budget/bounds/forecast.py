"""The bounds before there is a scan: from a parameter file or a job, forwards and backwards."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from nfrange.budget.bounds.aperture import shadow_level
from nfrange.budget.bounds.design import WIDEST_SCAN, Goal, allowed_eta, design, smallest_scan
from nfrange.budget.bounds.formulas import (
    Direction,
    Errors,
    Measurement,
    is_in_total,
    omitted_eta,
    sidelobe,
)
from nfrange.budget.bounds.of_scan import CAUTION, ONLY_PLANAR, declared, level_db, planar_case
from nfrange.budget.bounds.table import budget, estimate, figures_of
from nfrange.config.budget import Parameters, Target
from nfrange.data.notice import Code, Notice, warned
from nfrange.errors import InputError
from nfrange.geometry import Surface
from nfrange.physics import amplitude, wavelength_m
from nfrange.planning.plan import Plan
from nfrange.units import format_frequency

# A job does not describe the aperture's field. These are of the paper's typical antenna.
_TAPER_FACTOR = 3.0
_RIM_DB = -10.0
_ASSUMED = (
    f"a broadside beam, a taper factor of {_TAPER_FACTOR:g}, the aperture's rim at {_RIM_DB:g} dB, "
    "and no noise or drift"
)


def goals_of(
    target: Target, case: Measurement, sidelobe_angle_deg: float | None = None
) -> dict[str, Goal]:
    goals = {}
    if target.gain_db:
        goals["gain"] = Goal(Direction("peak"), allowed_eta(target.gain_db))
    if target.sidelobe_db and target.sidelobe_error_db:
        where = sidelobe(case, target.sidelobe_db, sidelobe_angle_deg)
        goals["sidelobe"] = Goal(where, allowed_eta(target.sidelobe_error_db))
    if target.null_depth_db and target.null_depth_error_db:
        where = Direction("null", target.null_depth_db)
        goals["null_depth"] = Goal(where, allowed_eta(target.null_depth_error_db))
    if target.null_shift_deg:
        goals["null_shift"] = Goal(Direction("shift"), math.radians(target.null_shift_deg))
    return goals


@dataclass(frozen=True)
class _Proposal:
    """A measurement at one frequency, with the errors expected in it."""

    frequency_hz: float
    case: Measurement
    errors: Errors
    sidelobe_angle_deg: float | None = None

    def goals(self, target: Target) -> dict[str, Goal]:
        return goals_of(target, self.case, self.sidelobe_angle_deg)

    def budget(self, sidelobe_db: float | None, null_depth_db: float | None) -> dict[str, Any]:
        lobe = sidelobe(self.case, sidelobe_db, self.sidelobe_angle_deg) if sidelobe_db else None
        figures = figures_of(self.case, "both", lobe, null_depth_db)
        return {"frequency_hz": self.frequency_hz, **budget(self.errors, self.case, figures)}

    def shortfalls(self, target: Target | None) -> list[Notice]:
        """A sentence for each part of the target that is not known to be met."""
        found = []
        unknown = [term for term, error in self.errors.items() if error is None]
        for name, goal in (self.goals(target) if target else {}).items():
            about = f"target.{name} {{}} at {format_frequency(self.frequency_hz)}: {{}}".format
            total = estimate(self.errors, self.case, goal.where)
            if total.eta is None:
                found.append(about("cannot be judged", total.reason))
            elif total.eta > goal.eta:
                etas = {
                    term: estimate({term: error}, self.case, goal.where).eta or 0
                    for term, error in self.errors.items()
                    if is_in_total(term, goal.where)
                }
                why = (
                    f"the worst case is {total.eta / goal.eta:.2f} times the error allowed, and "
                    f"its largest term is {max(etas, key=etas.__getitem__)}. See `nfrange design`"
                )
                found.append(about("cannot be met", why))
            elif (omitted := omitted_eta(self.errors, self.case, goal.where)) > goal.eta:
                why = (
                    "the total leaves out the receiver's phase, which by its own formula is "
                    f"{omitted / goal.eta:.2f} times the error allowed"
                )
                found.append(about("may not be met", why))
            elif unknown:
                found.append(about("cannot be judged", f"{', '.join(unknown)} not assessed"))
        return [Notice(Code.TARGET_AT_RISK, text) for text in found]


def bounds_of_parameters(parameters: Parameters) -> dict[str, Any]:
    """Gives the JSON of `nfrange budget` on a parameter file."""
    proposal = _of_parameters(parameters)
    if missing := [term for term, error in proposal.errors.items() if error is None]:
        raise InputError(
            *(f"tolerances.{key}: is missing. Give it, if only as zero" for key in missing)
        )
    result = proposal.budget(parameters.antenna.sidelobe_db, parameters.antenna.null_depth_db)
    warnings = [
        *(
            Notice(Code.WORST_CASE, text)
            for text in dict.fromkeys(result["total"]["reasons"].values())
        ),
        *result["warnings"],
        *proposal.shortfalls(parameters.target),
    ]
    return result | {"method": CAUTION, **warned(warnings)}


def forecast(plan: Plan) -> dict[str, Any]:
    """The budget expected at each end of a job's band. Only a target gives `warnings`."""
    target = plan.setup.job.target
    if not plan.geometry.is_flat:
        warnings = (
            [
                Notice(
                    Code.TARGET_AT_RISK,
                    f"the target cannot be judged before the scan: {ONLY_PLANAR}",
                )
            ]
            if target
            else []
        )
        summary = f"none: {ONLY_PLANAR}. A dry run gives the budget of a simulated antenna"
        return {"results": [], "summary": summary, **warned(warnings)}
    proposals = _of_plan(plan)
    levels = (target.sidelobe_db, target.null_depth_db) if target else (None, None)
    results = [proposal.budget(*levels) for proposal in proposals]
    return {
        "results": results,
        "summary": _summary(results),
        "assumed": _ASSUMED,
        **warned(notice for proposal in proposals for notice in proposal.shortfalls(target)),
    }


def design_for(given: Plan | Parameters, keep: Collection[str] = ()) -> dict[str, Any]:
    """Gives the JSON of `nfrange design`, for the target of a job or a parameter file."""
    if isinstance(given, Parameters):
        target, tolerances = given.target, given.tolerances
        proposals, assumed = [_of_parameters(given)], None
    elif given.geometry.is_flat:
        target, tolerances = given.setup.job.target, given.setup.range.tolerances
        proposals, assumed = _of_plan(given), _ASSUMED
    else:
        raise InputError(f"{ONLY_PLANAR}. Give a planar job or a parameter file")
    if target is None:
        raise InputError('target: is missing. Add a [target], such as gain = "0.1 dB"')
    usable = {term: error for term, error in declared(tolerances).items() if error is not None}
    if wrong := [term for term in keep if term not in usable]:
        raise InputError(
            f"--keep {wrong[0]}: no such tolerance is declared. "
            + (f"Choose from {', '.join(usable)}" if usable else "Add it to [tolerances]")
        )
    kept = {term: usable[term] for term in keep}
    results = [_designed(proposal, target, kept) for proposal in proposals]
    return {"results": results, "assumed": assumed, "method": CAUTION}


def _designed(proposal: _Proposal, target: Target, kept: dict[str, float]) -> dict[str, Any]:
    goals, edge = proposal.goals(target), proposal.errors["finite_scan"]
    needed = design(proposal.case, goals, kept)
    smallest = smallest_scan(proposal.case, edge, goals, kept) if edge else None
    reason = (
        f"the edge level cannot be forecast, or is too high at {WIDEST_SCAN} aperture widths. "
        "Scan nearer the antenna, or ease the target"
    )
    return {
        "frequency_hz": proposal.frequency_hz,
        "needed": _specification(proposal.case, needed),
        "present": _specification(proposal.case, proposal.errors),
        "smallest_scan": _specification(*smallest) if smallest else None,
        "reasons": {} if smallest else {"smallest_scan": reason},
    }


def _specification(case: Measurement, errors: Errors) -> dict[str, float | None]:
    edge, noise = errors["finite_scan"], errors.get("noise")
    return {
        "scan_width_m": case.scan_width_m,
        "valid_angle_deg": case.valid_angle_deg,
        "edge_level_db": level_db(edge) if edge else None,
        "signal_to_noise_db": -level_db(noise) if noise else None,
        "xy_m": errors["xy"],
        "z_systematic_m": errors["z_systematic"],
        "z_random_m": errors["z_random"],
        "phase_deg": errors["phase"],
        "nonlinearity": errors["nonlinearity"],
        "reflection": errors["reflection"],
        "probe_and_input_db": errors["probe_and_input"],
    }


def _of_parameters(parameters: Parameters) -> _Proposal:
    antenna, scan = parameters.antenna, parameters.scan
    wavelength = wavelength_m(parameters.frequency_hz)
    margin_m = (scan.width_m - antenna.width_m) / 2
    case = Measurement(
        wavelength_m=wavelength,
        area_m2=antenna.area_m2,
        width_m=antenna.width_m,
        taper_factor=antenna.taper_factor,
        scan_width_m=scan.width_m,
        valid_angle_deg=scan.valid_angle_deg,
        distance_m=margin_m / math.tan(math.radians(scan.valid_angle_deg)),
        noise_area_m2=scan.width_m * wavelength / 2,
        steering_deg=antenna.steering_deg,
        polarisation_ratio=antenna.polarisation_ratio,
        channel_difference_db=antenna.channel_difference_db,
    )
    if antenna.lobe_imbalance is not None:
        case = replace(case, lobe_imbalance=antenna.lobe_imbalance)
    errors = {"finite_scan": amplitude(scan.edge_level_db), **declared(parameters.tolerances)}
    if scan.signal_to_noise_db:
        errors["noise"] = amplitude(-scan.signal_to_noise_db)
    return _Proposal(parameters.frequency_hz, case, errors, antenna.sidelobe_angle_deg)


def _of_plan(plan: Plan) -> list[_Proposal]:
    """At both ends of the band: truncation is worst at the lower, position at the upper."""
    job = plan.setup.job
    x_m, y_m = (line.values() for line in plan.itinerary.lines)
    surface = Surface(x_m, y_m, job.scan.distance_m, job.antenna.size)
    proposals = []
    for frequency_hz in dict.fromkeys((job.scan.frequency_hz[0], job.scan.frequency_hz[-1])):
        case = planar_case(surface, frequency_hz, _TAPER_FACTOR)
        radius_m = case.width_m / 2
        margin_m = case.distance_m * math.tan(math.radians(case.valid_angle_deg))
        shadow = shadow_level(radius_m, case.wavelength_m, radius_m + margin_m, case.distance_m)
        edge = shadow and shadow * amplitude(_RIM_DB)
        errors = {"finite_scan": edge, **declared(plan.setup.range.tolerances)}
        proposals.append(_Proposal(frequency_hz, case, errors))
    return proposals


def _summary(results: Sequence[dict[str, Any]]) -> str:
    for result in results:
        if result["total"]["gain_db"] is None:
            at = format_frequency(result["frequency_hz"])
            return f"none: at {at}, {result['total']['reasons']['gain']}"
    worst = max(results, key=lambda result: result["total"]["gain_db"])
    text = "gain {gain_db:+.2f}/{gain_db_lower:+.2f} dB at worst".format(**worst["total"])
    if worst["largest_term"]:
        text += f"; largest term: {worst['largest_term']}"
    if left_out := dict.fromkeys(term for result in results for term in result["not_assessed"]):
        text += f"; not assessed: {', '.join(left_out)}"
    return text
