"""Two far fields of one antenna: their equivalent stray signal, and their mean."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from nfrange.data.json_object import JsonObject, Warned
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.physics import BoolArray, ComplexArray, FloatArray, decibels
from nfrange.transforms.far_field import intensity
from nfrange.units import format_frequency

_FEWEST_ROWS = 4
_MOST_TRUE_DIRECTIONS = 3000


class StraySignal(JsonObject):
    """The largest vector difference at one frequency, relative to the first pattern's peak."""

    frequency_hz: float
    stray_db: float
    rms_stray_db: float
    theta_deg: float
    phi_deg: float
    peak_difference_db: float


class Comparison(Warned):
    results: Sequence[StraySignal]
    fitted: str
    warnings: Sequence[Notice]


def cropped(scan: Scan, fraction: float) -> Scan:
    """Keeps this fraction of each linear axis about its middle, or of θ from its start."""
    if not 0 < fraction < 1:
        raise InputError(f"--crop is {fraction:g}. Give a fraction between 0 and 1, such as 0.8")

    def kept(kind: str, count: int) -> slice:
        if kind == "polar":
            return slice(min(round(fraction * count), count - 1))
        rows = max(1, round((1 - fraction) * (count - 1) / 2)) if kind == "linear" else 0
        return slice(rows, count - rows)

    if not scan.axes:
        raise InputError("--crop needs a scan surface, and free poses have none. Compare two scans")
    first, second = map(kept, (axis.kind for axis in scan.rules.axes), map(len, scan.axes.values()))
    return _part(scan, first, second, "--crop")


def thinned(scan: Scan, step: int) -> Scan:
    """An angle is thinned only if its samples still divide the turn."""
    if not isinstance(step, Integral) or step < 2:
        raise InputError(f"--thin is {step!r}. Give a whole number, 2 or more")
    if not scan.is_grid:
        raise InputError(
            "--thin needs a grid, and this scan is none. The error at its check points, or a "
            "second scan, shows whether it has samples enough"
        )
    turns = {key: round(360 / (line[1] - line[0])) for key, line in scan.axes.items()}
    steps = [step if key.endswith("_m") or turns[key] % step == 0 else 1 for key in scan.axes]
    if max(steps) == 1:
        raise InputError(f"--thin: {step} does not divide the samples in a turn. Give another")
    notes = tuple(
        Notice(
            Code.PARTLY_COMPARED,
            f"{key} was not thinned, since {step} does not divide its {turns[key]} samples in a "
            "turn.",
        )
        for key, own in zip(scan.axes, steps, strict=True)
        if own == 1
    )
    part = _part(scan, slice(None, None, steps[0]), slice(None, None, steps[1]), "--thin")
    return replace(part, warnings=part.warnings + notes)


def _part(scan: Scan, first: slice, second: slice, flag: str) -> Scan:
    axes = {k: line[p] for (k, line), p in zip(scan.axes.items(), (first, second), strict=True)}
    if min(map(len, axes.values())) < _FEWEST_ROWS:
        raise InputError(f"{flag} leaves fewer than {_FEWEST_ROWS} rows. Keep more of the scan")
    if scan.is_grid:
        return replace(scan, axes=axes, values=scan.values[..., first, second], position_error={})
    kept = np.ones(len(scan.points), bool)
    places = scan.rules.coordinates(scan.points.position_m)
    for axis, line, at in zip(scan.rules.axes, axes.values(), places, strict=False):
        if axis.kind != "turn":
            kept &= (at > line[0] - 1e-6) & (at < line[-1] + 1e-6)
    if not kept.any():
        raise InputError(f"{flag} leaves no sample. Keep more of the scan")
    return replace(scan, axes=axes).at_points(scan.points[kept], scan.values[:, kept])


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


def compare_patterns(one: Pattern, other: Pattern, normalise: bool = False) -> Comparison:
    """The stray signal is the vector difference of the fields, relative to A's peak."""
    fit_level = normalise or not (one.absolute and other.absolute)
    a_part, b_part = _shared(one, other)
    warnings = [text for text in other.notices if text not in one.warnings]
    if a_part.valid.size < min(one.valid.size, other.valid.size):
        warnings.append(
            Notice(
                Code.PARTLY_COMPARED,
                "Only the frequencies and angles that both patterns have were compared.",
            )
        )
    weights = np.abs(np.sin(np.radians(a_part.theta_deg)))[:, None] + 1e-9
    results = []
    for frequency_hz, (a, b, factor, valid) in zip(
        a_part.frequency_hz.tolist(), _aligned(a_part, b_part, fit_level), strict=True
    ):
        peak_a, peak_b = (intensity(field).sum(axis=0)[valid].max() for field in (a, b))
        stray = intensity(a - factor * b).sum(axis=0) * valid / peak_a
        row, column = np.unravel_index(np.argmax(stray), stray.shape)
        results.append(
            StraySignal(
                frequency_hz=frequency_hz,
                stray_db=decibels(stray.max()),
                rms_stray_db=decibels(np.sum(stray * weights) / np.sum(valid * weights)),
                theta_deg=float(a_part.theta_deg[row]),
                phi_deg=float(a_part.phi_deg[column]),
                peak_difference_db=decibels(peak_b / peak_a),
            )
        )
    fitted = "phase and level" if fit_level else "phase"
    return Comparison(results=results, fitted=fitted, warnings=warnings)


def mean_pattern(one: Pattern, other: Pattern) -> Pattern:
    """Averages them. Of scans λ/4 apart, the mean is free of the first multiple reflection."""
    one, other = _shared(one, other)
    fields = np.array([(a + factor * b) / 2 for a, b, factor, _ in _aligned(one, other, False)])
    return replace(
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


def error_against_truth_db(
    pattern: Pattern,
    index: int,
    truth: Callable[[float, FloatArray, FloatArray], tuple[ComplexArray, ComplexArray]],
) -> float | None:
    """Gives the longest vector difference in the valid region at one frequency, over the peak.

    One complex constant is fitted first. `truth` takes a frequency, θ and φ.
    """
    valid = np.flatnonzero(pattern.valid[index])
    if len(valid) > _MOST_TRUE_DIRECTIONS:
        valid = np.random.default_rng(0).choice(valid, _MOST_TRUE_DIRECTIONS, replace=False)
    rows, columns = np.unravel_index(valid, pattern.valid.shape[1:])
    found = np.array([pattern.e_theta[index, rows, columns], pattern.e_phi[index, rows, columns]])
    if not found.any():
        return None
    frequency_hz = float(pattern.frequency_hz[index])
    true = np.array(truth(frequency_hz, pattern.theta_deg[rows], pattern.phi_deg[columns]))
    difference = found * np.vdot(found, true) / np.vdot(found, found) - true
    worst, peak = (np.linalg.norm(field, axis=0).max() for field in (difference, true))
    return 20 * math.log10(max(worst / peak, 1e-16)) if peak else None
