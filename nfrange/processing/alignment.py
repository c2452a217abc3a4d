"""The probe's true poses on a sphere whose axes are out of true, as `nfrange align` found them."""

from dataclasses import replace

import numpy as np

from nfrange.config.budget import Tolerances
from nfrange.data.lines import Alignment
from nfrange.data.notice import Code, Notice
from nfrange.data.points import Points
from nfrange.data.scan import Scan
from nfrange.data.selection import coordinates
from nfrange.errors import InputError
from nfrange.geometry.spherical import misaligned_poses

_AT_A_POLE = Notice(
    Code.POSITIONS_UNCORRECTED,
    "The scan does not say at which phi its samples at a pole were taken, so their correction for "
    "the alignment may be wrong. Leave those samples out.",
)


def check_suits(found: Alignment, is_simulated: bool) -> None:
    if found.simulated and not is_simulated:
        raise InputError("alignment: it is a rehearsal's, and this scan is not. Align the range")


def aligned_points(found: Alignment, scan: Scan, points: Points) -> tuple[Points, list[Notice]]:
    """Moves the scan's points, which may have been corrected for other errors, by these."""
    check_suits(found, scan.simulated)
    theta_deg, phi_deg, distance_m = coordinates(scan)
    indicated, notices = scan.indicated, []
    if indicated.phi_deg is not None and len(indicated.phi_deg) == len(points):
        phi_deg = np.where(np.abs(np.sin(np.radians(theta_deg))) < 1e-9, indicated.phi_deg, phi_deg)
    elif not scan.is_grid and (np.abs(np.sin(np.radians(theta_deg))) < 1e-9).any():
        notices.append(_AT_A_POLE)
    sense = indicated.sense(phi_deg)
    angles = sense * theta_deg, phi_deg + 90 * (1 - sense), float(np.median(distance_m))

    zero_deg, roll_deg = (_left_deg(found, scan, name) for name in ("theta", "chi"))
    old = misaligned_poses(*angles, 0.0, 0.0)
    new = misaligned_poses(*angles, zero_deg, found.axis_intersection_m or 0.0)
    cos, sin = np.cos(np.radians(roll_deg)), np.sin(np.radians(roll_deg))
    rolled = np.stack([cos * new.u + sin * new.v, cos * new.v - sin * new.u, new.normal], -1)
    turn = rolled @ np.stack([old.u, old.v, old.normal], 1)
    look, pol = (np.einsum("pij,pj->pi", turn, one) for one in (points.look, points.pol))
    position_m = points.position_m + new.origin_m - old.origin_m
    return replace(points, position_m=position_m, look=look, pol=pol), notices


def with_what_remains(tolerances: Tolerances, found: Alignment) -> Tolerances:
    """Gives the tolerances with the doubt of each corrected error in place of its own."""
    doubts = {
        "theta_zero_deg": found.theta_zero_expanded_deg,
        "axis_intersection_m": found.axis_intersection_expanded_m,
    }
    known = {k: doubt for k, doubt in doubts.items() if None not in (doubt, found.get(k))}
    # A table that is a copy of the example's stays one, with two values fewer.
    return tolerances.model_copy(update=known | {"example": bool(tolerances.example_keys)})


def _left_deg(found: Alignment, scan: Scan, name: str) -> float:
    """Gives a zero error, less what a later change of the range file's offset took out."""
    error_deg = found.get(f"{name}_zero_deg")
    if error_deg is None:
        return 0.0
    then_deg = (found.measured_offsets_deg or {}).get(name)
    now_deg = scan.indicated.offsets_deg.get(name)
    left_deg = error_deg if then_deg is None or now_deg is None else error_deg - now_deg + then_deg
    # A roll that is within its own doubt is more likely the antenna's asymmetry than the probe's.
    is_doubtful = name == "chi" and abs(left_deg) <= (found.chi_zero_expanded_deg or 0)
    return 0.0 if is_doubtful else float(left_deg)
