"""Where the formulas do not apply. The paper gives most limits in words; the numbers are ours."""

import math

from nfrange.budget.bounds.formulas import Direction, Measurement

LEAST_WIDTH_WAVELENGTHS = 10
MOST_STEERING_DEG = 2.0
MOST_PHASE_RAD = 0.5
MOST_EDGE_DB = -20.0
MOST_TAPER_FACTOR = 10

PHASE_TERMS = ("xy", "z_systematic", "z_random", "phase")
# These three need no model of the aperture.
_GENERAL_TERMS = ("probe_and_input", "noise", "drift")


def objection(term: str, error: float, case: Measurement, where: Direction) -> str | None:
    """Why this term's formula does not hold here, if it does not."""
    if term in _GENERAL_TERMS:
        return None
    if reason := not_an_aperture_in_its_near_field(case):
        return reason
    if term == "finite_scan":
        return truncation_objection(error, case, where)
    if term != "reflection" and case.steering_deg > MOST_STEERING_DEG:
        return (
            f"the beam is steered by {case.steering_deg:.1f} deg; the position and receiver "
            f"formulas need it within {MOST_STEERING_DEG:g} deg of the scan's normal"
        )
    if term in PHASE_TERMS and (phase := case.phase_rad(term, error)) > MOST_PHASE_RAD:
        return f"the {term} error is {phase:.2g} rad; the formulas need {MOST_PHASE_RAD} or less"
    return None


def is_loose(case: Measurement) -> bool:
    """(34): the edge-level form still holds, but is far too high."""
    return 0 < case.sin_valid < math.sqrt(case.wavelength_m / case.distance_m)


def not_an_aperture_in_its_near_field(case: Measurement) -> str | None:
    # A width of exactly ten wavelengths at a rounded frequency still counts.
    if (width := case.width_m / case.wavelength_m) < LEAST_WIDTH_WAVELENGTHS - 0.05:
        return (
            f"the aperture is small, {width:.1f} wavelengths wide; "
            f"the formulas need {LEAST_WIDTH_WAVELENGTHS}"
        )
    if not case.has_uniform_phase or case.taper_factor > MOST_TAPER_FACTOR:
        return "the field on the scan is far from one beam of uniform phase filling the aperture"
    distance = case.distance_m / case.wavelength_m
    farthest = case.area_m2 / case.wavelength_m / case.wavelength_m / 4
    if not 1 <= distance <= farthest:
        return (
            f"the probe is {distance:.3g} wavelengths from the aperture; "
            f"the formulas need its radiating near field, from 1 to {farthest:.3g}"
        )
    return None


def truncation_objection(edge: float, case: Measurement, where: Direction) -> str | None:
    if case.valid_angle_deg <= 0:
        return "the scan does not reach past the aperture on every side"
    if edge > 10 ** (MOST_EDGE_DB / 20):
        return (
            f"the scan's edge is only {-20 * math.log10(edge):.1f} dB below its peak; "
            f"the finite-scan formulas need {-MOST_EDGE_DB:g} dB"
        )
    theta_deg = case.steering_deg + math.degrees(where.offset_rad)
    if theta_deg >= (limit_deg := math.degrees(math.asin(case.sin_valid / 2))):  # (33)
        return (
            f"the angle is too wide, {theta_deg:.1f} deg; with a valid angle of "
            f"{case.valid_angle_deg:.1f} deg the finite-scan formulas end at {limit_deg:.1f} deg"
        )
    return None
