"""From a scan of any geometry to its far fields, and what must be said about that scan."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from nfrange.analysis.frame import View
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.geometry import GEOMETRIES
from nfrange.geometry.base import STEP_SLACK
from nfrange.physics import wavenumber
from nfrange.probes import Probe
from nfrange.transforms import cylindrical, planar, spherical
from nfrange.transforms.correction import step_of
from nfrange.transforms.far_field import FarField
from nfrange.transforms.spherical.field import Algorithm
from nfrange.units import format_frequency, format_position

_CHUNK_FREQUENCIES = 32
_CHUNK_SAMPLES = 20_000_000


def chunks(scan: Scan) -> Iterator[Scan]:
    """The scan, as many frequencies at a time as are worth transforming together."""
    size = max(1, min(_CHUNK_FREQUENCIES, _CHUNK_SAMPLES // scan.values[0].size))
    for start in range(0, len(scan.frequency_hz), size):
        part = slice(start, start + size)
        yield replace(scan, frequency_hz=scan.frequency_hz[part], values=scan.values[part])


def views(
    scan: Scan,
    probe: Probe,
    algorithm: Algorithm | None = None,
    sieve: spherical.ModeFilter | None = None,
) -> Iterator[View]:
    """Each frequency's far field, unscaled and in the scan's frame. None is kept once passed on."""
    fields: list[FarField]
    if scan.geometry == "spherical":
        fields = [
            *spherical.far_fields(scan, probe, algorithm=algorithm, mode_filter=sieve or False)
        ]
    elif scan.geometry == "cylindrical":
        fields = cylindrical.far_fields(scan, probe, mode_filter=sieve)
    else:  # a plane's filter has already worked on its samples
        fields = planar.far_fields(scan, probe)
    is_valid = partial(GEOMETRIES[scan.geometry].is_valid, scan.surface)
    for frequency_hz in scan.frequency_hz.tolist():
        view = View(field=fields.pop(0), wavenumber=wavenumber(frequency_hz), is_valid=is_valid)
        if not view.power() > 0:
            raise InputError(
                f"No far field results at {format_frequency(frequency_hz)}: the probe is blind "
                "wherever the scan has a signal. Check the probe's pattern, whose boresight must "
                "be +z and which must not be nearly circularly polarised, and the scan's units"
            )
        yield view


def check_signal(scan: Scan, subject: str = "The scan") -> None:
    for frequency_hz, values in zip(scan.frequency_hz, scan.values, strict=True):
        if 1e-100 < abs(np.vdot(values, values)) < 1e100:
            continue
        where = format_frequency(frequency_hz)
        if values.any():
            raise InputError(
                f"{subject} has absurd values at {where}, up to {np.abs(values).max():.3g}. "
                "Give S21 as a linear ratio"
            )
        raise InputError(
            f"{subject} is zero everywhere at {where}, so it has no far field. "
            "Check that the source was on and connected, and that the right columns were read"
        )


def valid_region(scan: Scan) -> str:
    return GEOMETRIES[scan.geometry].valid_region(scan.surface).text


def scan_warnings(scan: Scan) -> list[str]:
    warnings = list(scan.warnings)
    if len(scan.chi_deg) == 1:
        warnings.append(
            f"The scan has one polarisation only (chi = {scan.chi_deg[0]:g} deg). The missing "
            "polarisation is taken as zero, so cross-polar results mean nothing."
        )
    geometry, highest_hz = GEOMETRIES[scan.geometry], float(scan.frequency_hz[-1])
    limits = geometry.step_limits(scan.antenna, highest_hz)
    for axis, limit in zip(geometry.axes, limits, strict=True):
        if (step := step_of(scan.axes[axis.key])) > limit * (1 + STEP_SLACK):
            warnings.append(
                f"The scan is undersampled: its {axis.name} step of "
                f"{format_position(step, axis.unit)} is too coarse for the sampling limit of "
                f"{format_position(limit, axis.unit)} at {format_frequency(highest_hz)}. "
                "The pattern may be aliased."
            )
    if (region := valid_region(scan)).startswith(("unknown", "none")):
        warnings.append(f"The valid region is {region}.")
    return warnings
