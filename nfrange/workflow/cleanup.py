"""Diagnosis and clean-up of a scan's samples, as docs/cleanup.md describes. All work on copies."""

from dataclasses import replace

import numpy as np

from nfrange.analysis.glitches import find_glitches
from nfrange.config.processing import Processing
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats.calibration import read_position_table
from nfrange.geometry import GEOMETRIES
from nfrange.physics import ComplexArray, FloatArray, wavelength_m, wavenumber
from nfrange.storage.spool import BLOCK_SAMPLES, Spool
from nfrange.transforms.correction import step_of
from nfrange.transforms.echoes import filter_plane
from nfrange.transforms.gating import Gate, gate_widths, strongest_delay_s
from nfrange.transforms.spherical import ModeFilter
from nfrange.transforms.spherical.filtering import TOO_NARROW
from nfrange.units import format_position

Remarks = dict[str, list[float]]
"""Warnings, and the frequencies at which each was raised."""


def check_cleanup(options: Processing, geometry: str, frequency_hz: FloatArray) -> None:
    if (options.correct_positions or options.position_errors) and geometry != "planar":
        raise InputError(
            "correct_positions and position_errors are for a plane, and this scan is "
            f"{geometry}. Leave them out"
        )
    if options.position_errors:
        read_position_table(options.position_errors)
    if options.gate_s:
        gate_widths(*options.gate_s, frequency_hz)


def glitch_remarks(scan: Scan) -> Remarks:
    remarks: Remarks = {}
    axes = GEOMETRIES[scan.geometry].axes
    for frequency_hz, values in zip(scan.frequency_hz.tolist(), scan.values, strict=True):
        for (chi, *indices), kind in find_glitches(values):
            place = ", ".join(
                f"{axis.name} = {format_position(round(scan.axes[axis.key][i], 9), axis.unit)}"
                for axis, i in zip(axes, indices, strict=True)
            )
            text = (
                f"The sample at {place}, chi = {scan.chi_deg[chi]:g} deg is an outlier: it looks "
                f"{kind} beside its neighbours, and was used as it is. Measure that point again."
            )
            remarks.setdefault(text, []).append(frequency_hz)
    return remarks


def mode_filter(options: Processing, scan: Scan) -> ModeFilter | None:
    if options.mode_filter_m is False:
        return None
    own_m = scan.antenna.axial_radius_m if scan.geometry == "cylindrical" else scan.antenna.radius_m
    x, y, z = options.mode_filter_centre_m or (0.0, 0.0, 0.0)
    sieve = ModeFilter(own_m if options.mode_filter_m is True else options.mode_filter_m, (x, y, z))
    if scan.geometry == "cylindrical" and np.hypot(x, y) >= scan.distance_m:
        raise InputError("mode_filter_centre lies outside the scan's cylinder. Check its unit")
    if scan.geometry == "planar":
        if scan.distance_m - z < 2 * wavelength_m(scan.frequency_hz[0]):
            raise InputError(
                "mode_filter needs the plane two wavelengths or more in front of the antenna's "
                "centre. Check mode_filter_centre, or leave the filter out"
            )
        for centre_m, axis in zip((x, y), scan.axes.values(), strict=True):
            if not axis[0] <= centre_m - sieve.radius_m < centre_m + sieve.radius_m <= axis[-1]:
                raise InputError(
                    "mode_filter reaches beyond the edge of the scan. Check its radius and centre"
                )
            if step_of(axis) > 0.501 * wavelength_m(scan.frequency_hz[-1]):
                raise InputError(
                    "mode_filter needs steps of at most half a wavelength on a plane. "
                    "Leave it out, or drop the highest frequencies"
                )
    return sieve


def position_errors(options: Processing, scan: Scan) -> tuple[FloatArray | None, list[str]]:
    """[χ, 3, x, y] to correct for, if any, and warnings."""
    if not (options.correct_positions or options.position_errors):
        return None, []
    x_m, y_m = scan.axes.values()
    error_m = np.zeros((len(scan.chi_deg), 3, len(x_m), len(y_m)))
    warnings = []
    if options.correct_positions:
        for axis, key in enumerate(scan.axes):
            if key in scan.position_error:
                error_m[:, axis] = np.nan_to_num(scan.position_error[key])
            else:
                warnings.append(f"The scan has no read-back of {key[0]} for correct_positions.")
    if options.position_errors:
        error_m += read_position_table(options.position_errors).at(x_m, y_m)
    limits_m = step_of(x_m), step_of(y_m), wavelength_m(scan.frequency_hz[-1])
    for name, worst_m, limit_m in zip("xyz", abs(error_m).max((0, 2, 3)), limits_m, strict=True):
        if worst_m > limit_m:
            raise InputError(
                f"A position error of {format_position(worst_m, 'm')} in {name} is beyond the "
                f"{format_position(limit_m, 'm')} that can be corrected. Check its unit"
            )
    return (error_m if error_m.any() else None), warnings


def clean_plane(
    scan: Scan, error_m: FloatArray | None, sieve: ModeFilter | None
) -> tuple[Scan, Remarks]:
    if scan.geometry != "planar" or (error_m is None and sieve is None):
        return scan, {}
    from nfrange.transforms.positions import onto_grid

    x_m, y_m = scan.axes.values()
    cleaned = scan.values.copy()
    remarks: Remarks = {}
    for frequency_hz, values in zip(scan.frequency_hz.tolist(), cleaned, strict=True):
        k, raised = wavenumber(frequency_hz), set()
        for chi, errors in enumerate(() if error_m is None else error_m):
            values[chi], converged = onto_grid(values[chi], errors, x_m, y_m, k)
            if not converged:
                raised.add(
                    "The position correction did not converge: the errors leave gaps between "
                    "the samples. Scan with a smaller step."
                )
        if sieve:
            before = np.linalg.norm(values)
            values[:] = filter_plane(values, x_m, y_m, scan.distance_m, k, sieve)
            if np.linalg.norm(values) ** 2 < before**2 / 2:
                raised.add(TOO_NARROW)
        for text in sorted(raised):
            remarks.setdefault(text, []).append(frequency_hz)
    return replace(scan, values=cleaned), remarks


def gate_in_place(sweeps: Spool | ComplexArray, gate: Gate, frequency_hz: FloatArray) -> list[str]:
    """Gates [frequency, point], a block of points at a time. Returns warnings."""
    size = max(1, BLOCK_SAMPLES // len(frequency_hz))
    before = after = highest = delay_s = 0.0
    for start in range(0, sweeps.shape[1], size):
        where = slice(None), slice(start, start + size)
        block = sweeps[where]
        power = np.sum(np.abs(block) ** 2, axis=0)
        if power.max() > highest:
            highest = power.max()
            delay_s = strongest_delay_s(block[:, power.argmax()], frequency_hz)
        gated = gate.matrix @ block
        before += np.sum(np.abs(block[gate.is_valid]) ** 2)
        after += np.sum(np.abs(gated[gate.is_valid]) ** 2)
        sweeps[where] = gated
    if after >= before / 2:
        return []
    return [
        "The gate removed more than half the power, and probably the antenna's own. The strongest "
        f"signal arrives at {delay_s * 1e9:.2f} ns, cables included."
    ]
