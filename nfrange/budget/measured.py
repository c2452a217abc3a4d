"""The errors that a scan shows of itself, and those that self-comparison tests measure."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nfrange.budget.declared import Baseline
from nfrange.budget.surface import aliased
from nfrange.budget.terms import Error, Origin, Trial
from nfrange.data.linearity import Linearity
from nfrange.data.scan import Scan
from nfrange.data.uncertainty import Interval
from nfrange.physics import ComplexArray, FloatArray, wavenumber
from nfrange.transforms.correction import both_rotations

_CROPS = 4
# Nearer than this to a multiple of half a wavelength, two distances show too little of the ripple.
_LEAST_SINE = 0.5

Finding = tuple[str, Origin, list[Error]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """What was measured beside one frequency of a scan."""

    noise: float | None = None
    """The rms of one reading."""

    drift: float | None = None
    """The largest relative error that the drift correction may have left."""

    row_doubt: tuple[int, float] | None = None
    """On the fly: the axis of the rows, and the rms doubt of the positions along it."""

    row_shift: tuple[int, float] | None = None
    """Where they all went one way: that axis, and how far the whole scan may lie along it."""

    repeats: Sequence[Scan] = ()
    distances: Sequence[Scan] = ()
    leakage: Scan | None = None
    ripple: float | None = None
    linearity: Linearity | None = None

    standard: Interval | None = None
    """For gain by comparison: the peak level of the standard's scan."""

    doubt: str | None = None
    """Why no interval can be given, if the scan itself does not show it."""


def ripple_fraction(distance_m: FloatArray, values: ComplexArray, frequency_hz: float) -> float:
    """The relative amplitude of the ripple whose period is half a wavelength, about a parabola."""
    phase = 2 * wavenumber(frequency_hz) * (distance_m - distance_m.mean())
    model = np.column_stack([np.cos(phase), np.sin(phase), np.vander(phase, 3)])
    return math.hypot(*np.linalg.lstsq(model, np.log(np.abs(values)))[0][:2])


def findings(baseline: Baseline, evidence: Evidence) -> Iterator[Finding]:
    """Each takes the place of what was declared for its term."""
    if baseline.samples.scan.is_grid:
        yield _aliasing(baseline)
        yield _truncation(baseline)
    yield _noise(baseline, evidence.noise)
    yield _random(baseline, evidence)
    yield from _reflections(baseline, evidence)
    if (scan := evidence.leakage) is not None:
        rms = float(np.sqrt(np.mean(np.abs(scan.values) ** 2)))
        error = baseline.stray(
            "leakage", [both_rotations(scan, 0) if same_grid(scan, baseline.samples.scan) else rms]
        )
        yield "leakage", Origin("measured", "from a scan with the port terminated"), [error]
    if evidence.linearity is not None:
        trial = Trial(evidence.linearity.correct(baseline.samples.scan), baseline.probe)
        origin = Origin("measured", "from the linearity curve, which was not corrected for")
        yield "linearity", origin, [Error("linearity", "estimate", [trial])]


def same_grid(one: Scan, other: Scan) -> bool:
    pairs = zip(one.axes.values(), other.axes.values(), strict=True)
    alike = (a.shape == b.shape and np.allclose(a, b, atol=1e-9) for a, b in pairs)
    return one.is_grid and other.is_grid and all(alike)


def read_back(baseline: Baseline) -> Iterator[Error]:
    """The position errors that the encoders show, which add to those that they cannot see."""
    samples, scan = baseline.samples, baseline.samples.scan
    errors = [np.nan_to_num(scan.position_error.get(key, 0.0)) for key in scan.axes]
    if any(np.any(error) for error in errors):
        values = samples.values + errors[0] * samples.slopes[0] + errors[1] * samples.slopes[1]
        yield Error("position_along", "estimate", [baseline.reading(values)])


def row_doubt(baseline: Baseline, axis: int, doubt: float) -> Finding:
    """Half of its variance is common to a row, and half is each sample's own."""
    samples = baseline.samples
    shape, (count, row) = samples.values.shape, samples.rows(axis)

    def shifted(random: np.random.Generator) -> ComplexArray:
        shift = doubt / math.sqrt(2) * (random.normal(size=count)[row] + random.normal(size=shape))
        return np.asarray(samples.values + shift * samples.slopes[axis])

    origin = Origin("measured", "the doubt of positions that were taken on the fly")
    return "position_along", origin, [baseline.draws("position_along", shifted)]


def row_shift(baseline: Baseline, axis: int, limit: float) -> Finding:
    """Unlike the doubt of each row, it makes no false lobes: it moves or turns the antenna."""
    samples = baseline.samples
    sense = baseline.sense if axis == 0 else 1.0
    shifted = baseline.reading(samples.values + limit * sense * samples.slopes[axis])
    origin = Origin("declared", "the guessed lag of rows that were flown one way")
    return "position_along", origin, [Error("position_along", "limit", [shifted])]


def _aliasing(baseline: Baseline) -> Finding:
    samples = baseline.samples
    if samples.is_undersampled:
        note = "an undersampled scan cannot show its own aliases; compare it with a finer one"
        return "aliasing", Origin("not assessed", note), []
    errors = [
        Error("aliasing", "estimate", [baseline.reading(aliased(samples, a))]) for a in (1, 2)
    ]
    return "aliasing", Origin("simulated", "by thinning the scan by a tenth"), errors


def _cropped(scan: Scan, axis: int, rows: int) -> Scan:
    """Leaves out so many rows at each open edge of one axis.

    Rings of θ are set to zero and stay in the grid, so that its order does not change.
    """
    (low, high), key = scan.rules.open_edges(scan.surface)[axis], scan.rules.axes[axis].key
    kept = slice(rows * low, len(scan.axes[key]) - rows * high)
    where = (slice(None),) * (2 + axis) + (kept,)
    if scan.rules.axes[axis].kind == "polar":
        values = np.zeros_like(scan.values)
        values[where] = scan.values[where]
        return replace(scan, values=values)
    axes = {**scan.axes, key: scan.axes[key][kept]}
    return replace(scan, axes=axes, values=scan.values[where], position_error={})


def _truncation(baseline: Baseline) -> Finding:
    scan = baseline.samples.scan
    open_axes = [axis for axis, ends in enumerate(scan.rules.open_edges(scan.surface)) if any(ends)]
    if not open_axes:
        return "truncation", Origin("measured", "the whole sphere was scanned"), []
    most = min(_CROPS, (min(scan.values.shape[2:]) - 3) // 4)
    if most < 1:
        return "truncation", Origin("not assessed", "the scan is too small to crop"), []
    if scan.rules.valid_region(scan.surface).is_empty:
        return "truncation", Origin("not assessed", "no direction is valid; enlarge the scan"), []

    def crops(axis: int) -> Iterator[Trial]:
        for rows in range(1, most + 1):
            yield Trial(_cropped(scan, axis, rows), baseline.probe)

    # A crop shows the difference between the waves of two edges, of which one is the error.
    errors = [
        Error("truncation", "estimate", crops(axis), weight=math.sqrt(0.5)) for axis in open_axes
    ]
    return "truncation", Origin("simulated", f"by cropping up to {most} rows"), errors


def _noise(baseline: Baseline, noise: float | None) -> Finding:
    if noise is None:
        return "dynamic_range", Origin("not assessed", "scan with [watch] enabled"), []
    origin = Origin("measured", "from repeated readings of the reference point")
    return "dynamic_range", origin, [baseline.noise(noise)] if noise else []


def _random(baseline: Baseline, evidence: Evidence) -> Finding:
    if evidence.repeats:
        trials = [Trial(scan, baseline.probe) for scan in evidence.repeats]
        origin = Origin("measured", f"from {len(trials) + 1} scans alike")
        return "random", origin, [Error("random", "sample", trials, weight=math.sqrt(0.5))]
    if (drift := evidence.drift) is None:
        return "random", Origin("not assessed", "repeat the scan, and give it with --with"), []
    origin = Origin("measured", "from what the drift correction may leave; repeat scans show more")
    return "random", origin, [baseline.drift(drift)] if drift > 1e-9 else []


def _reflections(baseline: Baseline, evidence: Evidence) -> Iterator[Finding]:
    samples = baseline.samples
    sines = {
        abs(math.sin(samples.k * (scan.distance_m - samples.scan.distance_m))): scan
        for scan in evidence.distances
    }
    if (sine := max(sines, default=0)) >= _LEAST_SINE:
        # The echo's phase turns by 2kΔ, so the two scans differ by 2 sin kΔ of it.
        trial = Trial(sines[sine], baseline.probe)
        error = Error("reflections", "estimate", [trial], weight=1 / (2 * sine))
        yield "reflections", Origin("measured", "from scans at two distances"), [error]
    elif evidence.ripple is not None:
        origin = Origin("measured", "from the ripple with distance")
        yield "reflections", origin, [baseline.reflections(evidence.ripple)]
