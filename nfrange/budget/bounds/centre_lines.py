"""TN 667's centre-line check: from the lines through a plane's centre to the size of its scan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nfrange.analysis.lines import edge_envelope
from nfrange.budget.bounds.aperture import shadow_level
from nfrange.budget.bounds.design import WIDEST_SCAN, resized, shared_out
from nfrange.budget.bounds.forecast import goals_of
from nfrange.budget.bounds.formulas import Direction, Measurement, term_eta
from nfrange.budget.bounds.of_scan import level_db, planar_case
from nfrange.budget.bounds.validity import not_an_aperture_in_its_near_field, truncation_objection
from nfrange.config.budget import Target
from nfrange.data.lines import ScanSize
from nfrange.data.notice import Code, Notice
from nfrange.geometry import AntennaSize, Surface
from nfrange.physics import ComplexArray, FloatArray, wavenumber

Lines = Mapping[int, tuple[FloatArray, ComplexArray]]
"""By axis, 0 for x and 1 for y: the positions, and the readings [rotation, position]."""


@dataclass(frozen=True, eq=False)
class _Edges:
    """How the field falls along the lines, relative to their peak."""

    lines: list[tuple[FloatArray, FloatArray, float]]
    """Each line's positions, its envelope, and the aperture's size along it."""

    case: Measurement

    def at(self, margin_m: float) -> tuple[float, bool] | None:
        """Gives the level this far beyond the aperture, and whether that is beyond a line."""
        levels, is_beyond = [], False
        for position_m, envelope, size_m in self.lines:
            for side, end in ((-1, 0), (1, -1)):
                rho_m, end_m = size_m / 2 + margin_m, side * position_m[end]
                levels.append(float(np.interp(side * rho_m, position_m, envelope)))
                if rho_m > end_m + 1e-9:
                    there, here = (
                        shadow_level(size_m / 2, self.case.wavelength_m, at, self.case.distance_m)
                        for at in (rho_m, end_m)
                    )
                    if not (there and here):
                        return None
                    levels[-1], is_beyond = levels[-1] * there / here, True
        return max(levels), is_beyond


def check_centre_lines(
    lines: Lines,
    antenna: AntennaSize,
    distance_m: float,
    frequency_hz: float,
    target: Target | None,
) -> tuple[ScanSize, list[Notice]]:
    """Gives the edge level and its error by (32), and the smallest scan that meets the target.

    The field is taken to be separable in x and y. A line that is missing is taken to be like the
    other. As in `nfrange design`, truncation gets an equal share of the error that is allowed.
    """
    sizes_m = [size or 2 * antenna.radius_m for size in (antenna.width_m, antenna.height_m)]
    levels = {axis: np.linalg.norm(values, axis=0) for axis, (_, values) in lines.items()}
    peak = max(level.max() for level in levels.values())
    envelopes = {a: edge_envelope(lines[a][0], levels[a], frequency_hz) / peak for a in lines}
    fills, sines = np.transpose([_fill(*lines[a], sizes_m[a], frequency_hz) for a in lines])
    some = next(iter(lines))
    first, second = (
        lines[a][0]
        if a in lines
        else lines[some][0][[0, -1]] + np.array([-1, 1]) * (sizes_m[a] - sizes_m[some]) / 2
        for a in (0, 1)
    )
    case = planar_case(Surface(first, second, distance_m, antenna), frequency_hz, 1.0)
    effective_m2 = math.prod(sizes_m) * math.prod(fills) ** (2 / len(fills))
    case = replace(
        case,
        taper_factor=max(case.area_m2 / effective_m2, 1.0),
        steering_deg=math.degrees(math.asin(min(math.hypot(*sines), 1))),
    )
    edge, on_peak = max(float(own[[0, -1]].max()) for own in envelopes.values()), Direction("peak")
    why_not = truncation_objection(edge, case, on_peak)
    found = ScanSize(
        frequency_hz=frequency_hz,
        edge_level_db=level_db(edge),
        taper_factor=case.taper_factor,
        gain_error_db=None
        if why_not
        else level_db(1 + term_eta("finite_scan", edge, case, on_peak)),
    )
    text = (
        "The edge's error is not known. That needs an edge 20 dB down, and lines that reach well "
        "past the aperture and the beam."
    )
    notices = [Notice(Code.WORST_CASE, text)] if why_not else []
    if not_an_aperture_in_its_near_field(case):
        text = (
            "The edge's error and the scan's size are rough. TN 667 is for an aperture ten "
            "wavelengths wide or more, of uniform phase, with the probe in its near field."
        )
        notices.append(Notice(Code.WORST_CASE, text))
    if target is None:
        return found, notices

    edges = _Edges([(lines[a][0], envelopes[a], sizes_m[a]) for a in lines], case)
    for margin_m in (case.width_m * (np.geomspace(1.02, WIDEST_SCAN, 300) - 1) / 2).tolist():
        if not (seen := edges.at(margin_m)):
            break
        scan = resized(case, case.width_m + 2 * margin_m)
        goals = goals_of(target, scan).values()
        if any(truncation_objection(seen[0], scan, goal.where) for goal in goals):
            continue
        span_m = [size_m + 2 * margin_m for size_m in sizes_m]
        alone = (term_eta("finite_scan", seen[0], scan, goal.where) <= goal.eta for goal in goals)
        if not found.least_span_m and all(alone):
            found = found.replaced(least_span_m=span_m, extrapolated=seen[1])
        allowed = min(shared_out(scan, goal, {}).get("finite_scan", 0.1) for goal in goals)
        if seen[0] <= allowed:
            return found.replaced(
                span_m=span_m,
                valid_angle_deg=scan.valid_angle_deg,
                needed_edge_level_db=level_db(allowed),
                extrapolated=seen[1],
            ), notices
    text = (
        "No scan that these lines can judge keeps truncation within its share of the target. "
        "Measure longer lines with --from and --to, move the probe nearer, or ease the target."
    )
    return found, [*notices, Notice(Code.TARGET_AT_RISK, text)]


def _fill(
    position_m: FloatArray, values: ComplexArray, size_m: float, frequency_hz: float
) -> tuple[float, float]:
    """Gives |∫E| towards the beam over the peak and the aperture's size, and the beam's sine."""
    step_m, count = position_m[1] - position_m[0], 16 * len(position_m)
    sines = -2 * np.pi * np.fft.fftfreq(count, step_m) / wavenumber(frequency_hz)
    spectrum = np.linalg.norm(np.fft.fft(values, count), axis=0) * (np.abs(sines) <= 1)
    largest = np.linalg.norm(values, axis=0).max()
    return float(spectrum.max() * step_m / largest / size_m), float(sines[spectrum.argmax()])
