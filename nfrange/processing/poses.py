"""Where the probe truly was, and the correction of a grid's samples for that and for its probe."""

from dataclasses import replace

import numpy as np

from nfrange.config.processing import Processing
from nfrange.data.notice import Code, Notice
from nfrange.data.points import Points
from nfrange.data.scan import Scan
from nfrange.data.selection import at_frequency, coordinates, displaced
from nfrange.errors import InputError
from nfrange.formats.alignment import read_alignment
from nfrange.formats.survey import CARTESIAN, read_position_table
from nfrange.physics import wavelength_m
from nfrange.probes import Probe
from nfrange.processing.alignment import aligned_points
from nfrange.processing.cleanup import Remarks
from nfrange.transforms.correction import step_of
from nfrange.transforms.solvers import SOLVERS
from nfrange.units import format_position

_UNCONVERGED = Notice(
    Code.POSITIONS_UNCORRECTED,
    "The correction for the probe and its positions did not converge: the errors leave gaps "
    "between the samples, or the antenna is larger than stated. Scan with a smaller step.",
)


def true_points(options: Processing, scan: Scan) -> tuple[Points | None, list[Notice]]:
    """Gives the probe's poses with the errors to correct for, if there are any, and notices."""
    points, notices = _with_position_errors(options, scan)
    if not options.alignment:
        return points, notices
    points, more = aligned_points(read_alignment(options.alignment), scan, points or scan.points)
    return points, notices + more


def at_true_points(options: Processing, scan: Scan) -> Scan:
    points = true_points(options, scan)[0]
    return scan if points is None else scan.at_points(points, scan.samples)


def _with_position_errors(options: Processing, scan: Scan) -> tuple[Points | None, list[Notice]]:
    if not (options.correct_positions or options.position_errors):
        return None, []
    errors, notices = np.zeros((6, len(scan.samples[0]))), []
    keys = [f"d{key}" for key in scan.axes]
    for axis, key in enumerate(scan.axes if options.correct_positions else ()):
        if key in scan.position_error:
            errors[axis] = np.nan_to_num(scan.position_error[key]).ravel()
        else:
            text = f"The scan has no read-back of {key.rpartition('_')[0]} for correct_positions."
            notices.append(Notice(Code.POSITIONS_UNCORRECTED, text))
    if options.position_errors:
        table = read_position_table(options.position_errors, scan.rules)
        for key, error in table.at(*coordinates(scan)[:2]).items():
            errors[[*keys, "dr_m", *CARTESIAN].index(key)] += error
    if not errors.any():
        return None, notices
    wavelength = wavelength_m(scan.frequency_hz[-1])
    limits = [*map(step_of, scan.axes.values()), *[wavelength] * 4]
    names = [*scan.axes, "r_m", "x_m", "y_m", "z_m"]
    for key, worst, limit in zip(names, np.abs(errors).max(axis=1), limits, strict=True):
        if worst > limit:
            name, _, unit = key.rpartition("_")
            raise InputError(
                f"A position error of {format_position(worst, unit)} in {name} is beyond the "
                f"{format_position(limit, unit)} that can be corrected. Check its unit"
            )
    points = displaced(scan, *errors[:3])
    return replace(points, position_m=points.position_m + errors[3:].T), notices


def onto_nominal_grid(
    scan: Scan, probe: Probe, true: Points | None, whole_probe: bool
) -> tuple[Scan, Remarks]:
    """Corrects for the `true` poses and, if `whole_probe`, for what the FFT leaves of the probe."""
    solver, values, failed_hz = SOLVERS[scan.geometry], None, []
    for index, frequency_hz in enumerate(scan.frequency_hz.tolist()):
        one = at_frequency(scan, index)
        if true or (whole_probe and solver.needs_whole_probe(one, probe)):
            values = scan.values.copy() if values is None else values
            values[index], converged = solver.onto_grid(one, probe, true or scan.points)
            failed_hz += [frequency_hz] * (not converged)
    corrected = scan if values is None else replace(scan, values=values)
    return corrected, {_UNCONVERGED: failed_hz} if failed_hz else {}
