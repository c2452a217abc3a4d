"""The worst-case estimates of a planar scan, from what it shows and what its range declares."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nfrange.budget.bounds.formulas import (
    Direction,
    Errors,
    Measurement,
    least_reflection_eta,
    sidelobe,
)
from nfrange.budget.bounds.observe import Observed, observe
from nfrange.budget.bounds.table import NOT_ASSESSED, budget, figures_of, limits_db
from nfrange.config.budget import Tolerances
from nfrange.data.notice import warned
from nfrange.data.result import Lobe
from nfrange.data.scan import Scan
from nfrange.geometry import Surface
from nfrange.physics import amplitude_db, wavelength_m
from nfrange.units import format_frequency

CAUTION = (
    "First-order worst-case estimates after NBS Technical Note 667: "
    "neither strict bounds nor standard uncertainties"
)
ONLY_PLANAR = "the formulas of NBS Technical Note 667 are for planar scans"
_TOLERANCE_KEYS = {
    "xy": "xy_m",
    "z_systematic": "z_systematic_m",
    "z_random": "z_random_m",
    "phase": "phase_deg",
    "nonlinearity": "nonlinearity",
    "reflection": "reflection",
    "probe_and_input": "probe_and_input_db",
}


def level_db(amplitude: float) -> float:
    return float(amplitude_db(amplitude))


def declared(tolerances: Tolerances) -> dict[str, float | None]:
    return {term: getattr(tolerances, name) for term, name in _TOLERANCE_KEYS.items()}


def planar_case(surface: Surface, frequency_hz: float, taper_factor: float) -> Measurement:
    """An aperture of unknown shape is taken as a circle; the valid angle is the tightest side's."""
    antenna, axes = surface.antenna, (surface.first, surface.second)
    sizes = [size or 2 * antenna.radius_m for size in (antenna.width_m, antenna.height_m)]
    margin_m = min(min(-a[0], a[-1]) - size / 2 for a, size in zip(axes, sizes, strict=True))
    cell_m2 = math.prod(np.ptp(axis) / max(len(axis) - 1, 1) for axis in axes)
    return Measurement(
        wavelength_m=wavelength_m(frequency_hz),
        area_m2=min(math.prod(sizes), math.pi * antenna.radius_m**2),
        width_m=max(sizes),
        taper_factor=taper_factor,
        scan_width_m=float(max(map(np.ptp, axes))),
        valid_angle_deg=math.degrees(math.atan2(margin_m, surface.distance_m)),
        distance_m=surface.distance_m,
        noise_area_m2=float(cell_m2) * math.sqrt(math.prod(map(len, axes))),
    )


def bounds_of_scan(
    scan: Scan,
    lobe: Lobe | None,
    tolerances: Tolerances,
    noise: float | None = None,
    drift: float | None = None,
) -> dict[str, Any]:
    """Gives the JSON of the estimates at a planar scan's one frequency, with their `inputs`.

    `lobe` is the highest sidelobe. `noise` and `drift` are as in `Evidence`.
    """
    (frequency_hz,), (values,) = scan.frequency_hz.tolist(), scan.values
    x_m, y_m = scan.axes.values()
    seen = observe(values, x_m, y_m, wavelength_m(frequency_hz))
    case = _seen_case(planar_case(scan.surface, frequency_hz, 1.0), seen)
    read_back_m = _read_back_m(scan, seen)
    errors: dict[str, float | None] = {"finite_scan": seen.edge, **declared(tolerances)}
    if tolerances.xy_m is not None:  # encoders see the servo's error, and none of the frame's
        errors["xy"] = tolerances.xy_m + (read_back_m or 0)
    errors |= {"noise": noise and noise / seen.peak, "drift": drift}
    where = sidelobe(case, lobe.level_db, abs(lobe.offset_deg)) if lobe else None
    inputs = _inputs(case, seen, errors, where, read_back_m) | {
        name: _input(getattr(tolerances, name), "declared") for name in _TOLERANCE_KEYS.values()
    }
    return {"frequency_hz": frequency_hz, **_budget(errors, case, seen, where), "inputs": inputs}


def worst_case(results: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Gives a budget's `worst_case` from its frequencies' estimates."""
    notices = dict.fromkeys(
        notice.reworded(f"at {format_frequency(result['frequency_hz'])}, {notice}")
        for result in results
        for notice in result["warnings"]
    )
    return {"method": CAUTION, "results": list(results), **warned(notices)}


def _seen_case(case: Measurement, seen: Observed) -> Measurement:
    return replace(
        case,
        taper_factor=max(case.area_m2 / seen.effective_area_m2, 1.0),
        steering_deg=seen.steering_deg,
        has_uniform_phase=seen.has_uniform_phase,
        # Lobes that happen to read alike do not make the first-order term vanish.
        lobe_imbalance=max(seen.lobe_imbalance or 0, case.lobe_imbalance),
        polarisation_ratio=seen.polarisation_ratio,
        channel_difference_db=seen.channel_difference_db,
    )


def _budget(
    errors: Errors, case: Measurement, seen: Observed, lobe: Direction | None
) -> dict[str, Any]:
    if seen.null_depth_db is None:
        figures = figures_of(case, "sum", lobe, None)
    else:  # its sidelobe's angle is known from one lobe, and the formulas need it from the axis
        figures = figures_of(case, "difference", None, seen.null_depth_db)
    result = budget(errors, case, figures)
    finite, reflection = result["terms"]["finite_scan"], result["terms"]["reflection"]
    finite["edge_integral_gain_db"] = reflection["least_gain_db"] = None
    if finite["gain_db"] is not None:
        finite["edge_integral_gain_db"] = level_db(1 + seen.edge_integral / case.sin_valid)
    if reflection["gain_db"] is not None:
        least = least_reflection_eta(errors["reflection"] or 0, seen.mean_edge, case)
        reflection["least_gain_db"] = limits_db(least)[0]
    return result


def _read_back_m(scan: Scan, seen: Observed) -> float | None:
    """The largest position error that the encoders show in the beam. A rigid shift is harmless."""
    if not scan.position_error:
        return None
    errors = [error[:, seen.beam] for error in scan.position_error.values()]
    return float(np.sqrt(sum((error - error.mean()) ** 2 for error in errors)).max())


def _input(value: object, source: str) -> dict[str, Any]:
    return {"value": value, "source": NOT_ASSESSED if value is None else source}


def _inputs(
    case: Measurement,
    seen: Observed,
    errors: Errors,
    lobe: Direction | None,
    read_back_m: float | None,
) -> dict[str, dict[str, Any]]:
    noise = errors["noise"]
    measured = {
        "pattern": "sum" if seen.null_depth_db is None else "difference",
        "scan_width_m": case.scan_width_m,
        "valid_angle_deg": case.valid_angle_deg,
        "edge_level_db": level_db(seen.edge),
        "taper_factor": case.taper_factor,
        "steering_deg": case.steering_deg,
        "polarisation_ratio": case.polarisation_ratio,
        "channel_difference_db": case.channel_difference_db,
        "position_read_back_m": read_back_m,
        "signal_to_noise_db": None if noise is None else -level_db(noise),
        "drift": errors["drift"],
    }
    if seen.null_depth_db is not None:
        measured |= {"null_depth_db": seen.null_depth_db, "lobe_imbalance": seen.lobe_imbalance}
    elif lobe:
        measured["sidelobe_db"] = lobe.level_db
        measured["sidelobe_angle_deg"] = math.degrees(lobe.offset_rad)
    return {
        "area_m2": _input(case.area_m2, "declared"),
        "width_m": _input(case.width_m, "declared"),
        **{name: _input(value, "measured") for name, value in measured.items()},
    }
