"""Diagnosis and clean-up of a scan's samples, as docs/cleanup.md describes. All work on copies."""

import numpy as np

from nfrange.analysis.glitches import find_glitches
from nfrange.config.processing import Processing
from nfrange.data.notice import Code, Notice
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.geometry.base import STEP_SLACK
from nfrange.physics import ComplexArray, FloatArray
from nfrange.storage.spool import BLOCK_SAMPLES, Spool
from nfrange.transforms.correction import step_of
from nfrange.transforms.gating import Gate, strongest_delay_s
from nfrange.transforms.solvers import SOLVERS
from nfrange.transforms.spherical import ModeFilter
from nfrange.units import format_frequency, format_position

Remarks = dict[Notice, list[float]]
"""Notices, and the frequencies at which each was raised."""


def inspect(scan: Scan) -> Remarks:
    """Refuses a frequency that has no signal, and finds outliers."""
    for frequency_hz, values in zip(scan.frequency_hz, scan.values, strict=True):
        if 1e-100 < abs(np.vdot(values, values)) < 1e100:
            continue
        where = format_frequency(frequency_hz)
        if values.any():
            raise InputError(
                f"The scan has absurd values at {where}, up to {np.abs(values).max():.3g}. "
                "Give S21 as a linear ratio"
            )
        raise InputError(
            f"The scan is zero everywhere at {where}, so it has no far field. "
            "Check that the source was on and connected, and that the right columns were read"
        )
    return glitch_remarks(scan) if scan.is_grid else {}


def scan_notices(scan: Scan, is_fitted: bool = False) -> list[Notice]:
    """Lists the scan's own notices, and what its rotations, steps and size imply."""
    notices = list(scan.notices)
    if len(scan.chi_deg) == 1:
        text = (
            f"The scan has one polarisation only (chi = {scan.chi_deg[0]:g} deg). The missing "
            "polarisation is taken as zero, so cross-polar results mean nothing. Unless the "
            "antenna is linearly polarised along the probe, the directivity, the gain and the "
            "direction of the peak may be wrong too."
        )
        notices.append(Notice(Code.ONE_POLARISATION, text))
    geometry, highest_hz = scan.rules, float(scan.frequency_hz[-1])
    limits = geometry.step_limits(scan.antenna, highest_hz)
    # The poses of a scan that is fitted are judged by its fit.
    has_steps = scan.is_grid and not is_fitted
    hint = ' With its box, solver = "fit" may still determine it.' if scan.antenna.box else ""
    for axis, limit in zip(geometry.axes, limits, strict=True) if has_steps else ():
        if (step := step_of(scan.axes[axis.key])) > limit * (1 + STEP_SLACK):
            text = (
                f"The scan is undersampled: its {axis.name} step of "
                f"{format_position(step, axis.unit)} is too coarse for the sampling limit of "
                f"{format_position(limit, axis.unit)} at {format_frequency(highest_hz)}. "
                f"The pattern may be aliased.{hint}"
            )
            notices.append(Notice(Code.UNDERSAMPLED, text))
    if (region := geometry.valid_region(scan.surface)).is_empty or not region.is_known:
        code = Code.NO_VALID_REGION if region.is_empty else Code.UNKNOWN_VALID_REGION
        notices.append(Notice(code, f"The valid region is {region.text}."))
    return notices


def glitch_remarks(scan: Scan) -> Remarks:
    remarks: Remarks = {}
    axes = scan.rules.axes
    for frequency_hz, values in zip(scan.frequency_hz.tolist(), scan.values, strict=True):
        for (chi, *indices), kind in find_glitches(values):
            place = ", ".join(
                f"{axis.name} = {format_position(round(scan.axes[axis.key][i], 9), axis.unit)}"
                for axis, i in zip(axes, indices, strict=True)
            )
            text = Notice(
                Code.OUTLIER,
                f"The sample at {place}, chi = {scan.chi_deg[chi]:g} deg is an outlier: it looks "
                f"{kind} beside its neighbours, and was used as it is. Measure that point again.",
            )
            remarks.setdefault(text, []).append(frequency_hz)
    return remarks


def mode_filter(options: Processing, scan: Scan) -> ModeFilter | None:
    if options.mode_filter_m is False or options.asks_for_a_fit or not scan.is_grid:
        return None
    own_m = scan.rules.enclosed_radius_m(scan.antenna)
    x, y, z = options.mode_filter_centre_m or (0.0, 0.0, 0.0)
    chosen = ModeFilter(
        own_m if options.mode_filter_m is True else options.mode_filter_m, (x, y, z)
    )
    SOLVERS[scan.geometry].check_filter(scan, chosen)
    return chosen


def gate_in_place(
    sweeps: Spool | ComplexArray, gate: Gate, frequency_hz: FloatArray
) -> list[Notice]:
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
        Notice(
            Code.GATE_REMOVES_SIGNAL,
            "The gate removed more than half the power, and probably the antenna's own. The "
            f"strongest signal arrives at {delay_s * 1e9:.2f} ns, cables included.",
        )
    ]
