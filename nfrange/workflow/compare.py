"""Two patterns of one antenna: their equivalent stray signal, and their mean."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nfrange import formats
from nfrange.analysis.figures import decibels
from nfrange.budget.measured import cropped
from nfrange.data.pattern import Pattern
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.physics import BoolArray, ComplexArray
from nfrange.storage.folder import Folder
from nfrange.transforms.far_field import intensity
from nfrange.units import format_frequency
from nfrange.workflow.processing import transform

_FEWEST_ROWS = 4


def patterns_to_compare(
    first: Path, second: Path | None, crop: float | None, thin: int | None, state: str | None
) -> tuple[Pattern, Pattern]:
    """Without `second`, the patterns of a scan and of a part of it."""
    if (second is None) == (crop is None and thin is None):
        raise InputError("give either a second pattern or run, or else --crop or --thin")
    options = {"state": state} if state else {}
    if second is not None:
        one, other = (
            formats.read_pattern(Folder(path).pattern if path.is_dir() else path, **options)
            for path in (first, second)
        )
        return one, other
    part = scan = formats.read_scan(first, **options)
    if crop is not None:
        part = _crop(part, crop)
    if thin is not None:
        part = _thin(part, thin)
    whole = transform(scan)
    return whole, transform(part, None, whole.theta_deg, whole.phi_deg)


def _crop(scan: Scan, fraction: float) -> Scan:
    if not 0 < fraction < 1:
        raise InputError(f"--crop is {fraction:g}. Give a fraction between 0 and 1, such as 0.8")
    counts = scan.values.shape[2:]
    if scan.geometry == "spherical":
        kept = min(round(fraction * counts[0]), counts[0] - 1)
        return _part(scan, slice(kept), slice(None), "--crop")
    rows = [max(1, round((1 - fraction) * (count - 1) / 2)) for count in counts]
    return _part(cropped(scan, rows), slice(None), slice(None), "--crop")


def _thin(scan: Scan, step: int) -> Scan:
    """An angle is thinned only if its samples still divide the turn."""
    turns = {key: round(360 / (line[1] - line[0])) for key, line in scan.axes.items()}
    steps = [step if key.endswith("_m") or turns[key] % step == 0 else 1 for key in scan.axes]
    if max(steps) == 1:
        raise InputError(f"--thin: {step} does not divide the samples in a turn. Give another")
    notes = tuple(
        f"{key} was not thinned, since {step} does not divide its {turns[key]} samples in a turn."
        for key, own in zip(scan.axes, steps, strict=True)
        if own == 1
    )
    part = _part(scan, slice(None, None, steps[0]), slice(None, None, steps[1]), "--thin")
    return replace(part, warnings=part.warnings + notes)


def _part(scan: Scan, first: slice, second: slice, flag: str) -> Scan:
    values = scan.values[..., first, second]
    if min(values.shape[2:]) < _FEWEST_ROWS:
        raise InputError(f"{flag} leaves fewer than {_FEWEST_ROWS} rows. Keep more of the scan")
    axes = {k: line[p] for (k, line), p in zip(scan.axes.items(), (first, second), strict=True)}
    return replace(scan, axes=axes, values=values, position_error={})


def _shared(one: Pattern, other: Pattern) -> tuple[Pattern, Pattern]:
    """Each at the frequencies and angles that both have."""
    kept = []
    for name, digits in (("frequency_hz", -1), ("theta_deg", 4), ("phi_deg", 4)):
        lines = [np.round(getattr(pattern, name), digits) for pattern in (one, other)]
        if name == "phi_deg":
            lines = [np.round(line % 360, digits) for line in lines]
        _, mine, theirs = np.intersect1d(lines[0], lines[1], return_indices=True)
        if not mine.size:
            raise InputError(
                f"the two patterns share no value of {name}. Give both the same frequencies, "
                "and transform them with the same --theta and --phi"
            )
        kept.append((np.sort(mine), theirs[np.argsort(mine)]))

    def part(pattern: Pattern, side: int) -> Pattern:
        f, theta, phi = (pair[side] for pair in kept)
        where = np.ix_(f, theta, phi)
        return replace(
            pattern,
            frequency_hz=pattern.frequency_hz[f],
            theta_deg=pattern.theta_deg[theta],
            phi_deg=pattern.phi_deg[phi],
            e_theta=pattern.e_theta[where],
            e_phi=pattern.e_phi[where],
            valid=pattern.valid[where],
        )

    return part(one, 0), part(other, 1)


def _aligned(
    one: Pattern, other: Pattern, fit_level: bool
) -> Iterator[tuple[ComplexArray, ComplexArray, complex, BoolArray]]:
    """By frequency: both fields, the factor that best takes B to A, and where both are valid."""
    for index, frequency_hz in enumerate(one.frequency_hz):
        a, b = (np.array([p.e_theta[index], p.e_phi[index]]) for p in (one, other))
        valid = one.valid[index] & other.valid[index]
        if not (a[:, valid].any() and b[:, valid].any()):
            raise InputError(
                f"at {format_frequency(frequency_hz)} there is no direction where both patterns "
                "are valid and have a field. Check their valid regions"
            )
        factor = np.exp(1j * np.angle(np.vdot(b[:, valid], a[:, valid])))
        if fit_level:
            factor *= np.linalg.norm(a[:, valid]) / np.linalg.norm(b[:, valid])
        yield a, b, complex(factor), valid


def compare_patterns(one: Pattern, other: Pattern, normalise: bool = False) -> dict[str, Any]:
    """The stray signal is the vector difference of the fields, relative to A's peak."""
    fit_level = normalise or not (one.absolute and other.absolute)
    a_part, b_part = _shared(one, other)
    warnings = [text for text in other.warnings if text not in one.warnings]
    if a_part.valid.size < min(one.valid.size, other.valid.size):
        warnings.append("Only the frequencies and angles that both patterns have were compared.")
    weights = np.abs(np.sin(np.radians(a_part.theta_deg)))[:, None] + 1e-9
    results = []
    for frequency_hz, (a, b, factor, valid) in zip(
        a_part.frequency_hz.tolist(), _aligned(a_part, b_part, fit_level), strict=True
    ):
        peak_a, peak_b = (intensity(field).sum(axis=0)[valid].max() for field in (a, b))
        stray = intensity(a - factor * b).sum(axis=0) * valid / peak_a
        row, column = np.unravel_index(np.argmax(stray), stray.shape)
        results.append(
            {
                "frequency_hz": frequency_hz,
                "stray_db": decibels(stray.max()),
                "rms_stray_db": decibels(np.sum(stray * weights) / np.sum(valid * weights)),
                "theta_deg": float(a_part.theta_deg[row]),
                "phi_deg": float(a_part.phi_deg[column]),
                "peak_difference_db": decibels(peak_b / peak_a),
            }
        )
    fitted = "phase and level" if fit_level else "phase"
    return {"results": results, "fitted": fitted, "warnings": warnings}


def write_average(one: Pattern, other: Pattern, path: Path) -> tuple[str, ...]:
    """Of scans a quarter wavelength apart, the mean is free of the first multiple reflection."""
    if path.exists():
        raise InputError(f"{path} exists, and is never overwritten. Give another --average")
    one, other = _shared(one, other)
    fields = np.array([(a + factor * b) / 2 for a, b, factor, _ in _aligned(one, other, False)])
    mean = replace(
        one,
        e_theta=fields[:, 0],
        e_phi=fields[:, 1],
        valid=one.valid & other.valid,
        absolute=one.absolute and other.absolute,
        simulated=one.simulated or other.simulated,
        results=(),
        tables={},
        warnings=tuple(dict.fromkeys(one.warnings + other.warnings)),
    )
    return formats.write_pattern(mean, path)
