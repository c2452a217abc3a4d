"""The errors on top of the declared ones: the probe's own, and those that the scan shows."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from nfrange.analysis.near_field import NearField
from nfrange.analysis.symptoms import Symptoms
from nfrange.analysis.symptoms.spectrum import beyond_the_antenna
from nfrange.analysis.symptoms.windows import strongest
from nfrange.budget.declared import RMS, Baseline
from nfrange.budget.measured import Evidence, Finding
from nfrange.budget.terms import Error, Origin, Trial
from nfrange.config.budget import Tolerances
from nfrange.data.notice import Code
from nfrange.physics import ComplexArray, amplitude, amplitude_db

# A smaller excess over what is known is within the estimate's own scatter.
_EXCESS = 1.25
# Of the samples' rms. A near plane shows so little of such an error that its size would run away.
_MOST_UNEVEN = {"linear": 0.1, "turn": 0.3, "polar": 0.3}
# Less than these is found on faultless scans too.
_LEAST_ROTATIONS, _LEAST_SCATTER, _LEAST_ROUGHNESS = 0.003, 0.002, 10**-4.8


def probe_findings(baseline: Baseline, uncorrected: ComplexArray | None) -> Iterator[Finding]:
    """`uncorrected` is the part of the samples that the transform does not correct for."""
    samples = baseline.samples
    if others := baseline.probe.doubts():
        trials = (Trial(samples.scan, other, levels_only=True) for other in others)
        errors = [Error("probe_pattern", "estimate", [trial]) for trial in trials]
        yield "probe_pattern", Origin("simulated", "the doubt of the probe's model"), errors
    if uncorrected is not None:
        error = Error("probe_pattern", "estimate", [baseline.reading(samples.values - uncorrected)])
        note = "the part of the probe's response outside mu = +-1 that is not corrected for"
        yield "probe_pattern", Origin("simulated", note), [error]


def _uneven_rows(
    samples: NearField, axis: int, share: float, random: np.random.Generator
) -> ComplexArray:
    """With a level and a phase that change along this axis, by as much as gives that roughness."""
    values, shape = samples.values, (-1, 1) if axis == 1 else (-1,)
    steps = random.normal(size=(2, values.shape[axis]))
    # A line shows too little of a slow wander to size it by.
    level, phase = steps if samples.kind(axis) == "linear" else steps.cumsum(axis=1)
    walk = (level / 2 + 1j * phase).reshape(shape)
    change = values * (walk - np.vdot(values, values * walk) / np.vdot(values, values))
    own = beyond_the_antenna(samples.like(change), axis, strongest(samples))[1]
    size = min(math.sqrt(share / own), _MOST_UNEVEN[samples.kind(axis)]) if own else 0.0
    return np.asarray(values + change * size * np.linalg.norm(values) / np.linalg.norm(change))


def symptom_findings(
    baseline: Baseline, found: Symptoms, limits: Tolerances, evidence: Evidence
) -> Iterator[Finding]:
    """Those that exceed what was declared, or measured otherwise."""
    samples, values = baseline.samples, baseline.samples.values

    def shown(note: str, error: Error) -> Finding:
        return error.term, Origin("measured", f"the scan shows {note}", from_scan=True), [error]

    def once(term: str, changed: ComplexArray) -> Error:
        return Error(term, "estimate", [baseline.reading(changed)])

    def shaken(random: np.random.Generator) -> ComplexArray:
        level, phase = random.normal(0, found.scatter, (2, *values.shape))
        return np.asarray(values * np.exp(level / 2 + 1j * phase))

    if found.noise > _EXCESS * (evidence.noise or 0):
        yield shown(
            f"a floor {-amplitude_db(found.noise, samples.peak):.0f} dB down",
            baseline.noise(found.noise),
        )
    if found.scatter > max(_EXCESS * RMS * samples.k * (limits.z_random_m or 0), _LEAST_SCATTER):
        yield shown("scatter, as from a loose cable", baseline.draws("random", shaken))
    if any(found.lag):
        yield shown("lag between rows", once("position_along", values - found.row_change))
    elif any(found.alternation):
        yield shown("alternate rows that differ", once("phase", values - found.row_change))
    for axis, share in enumerate(found.roughness, start=1):
        # Half of what a periodic error of the declared size scatters.
        if share > max((samples.k * (limits.z_systematic_m or 0)) ** 2 / 4, _LEAST_ROUGHNESS):
            error = baseline.draws("random", partial(_uneven_rows, samples, axis, share))
            yield shown("changes from row to row", error)
    if evidence.leakage is None and abs(found.leakage) > _EXCESS * amplitude(
        limits.leakage_db or -400
    ):
        yield shown("a constant at the pole", once("leakage", values - found.leakage))
    if abs(found.theta_zero_deg) > (limits.theta_zero_deg or 0):
        changed = values - found.theta_zero_deg * samples.slopes[0]
        yield shown("what may be an error of theta's zero", once("position_along", changed))
    if abs(found.axis_intersection_m) > (limits.axis_intersection_m or 0):
        changed = samples.off_axis(-found.axis_intersection_m)
        yield shown("what may be axes that miss each other", once("position_normal", changed))
    if found.rotations > max(_LEAST_ROTATIONS, evidence.drift or 0):
        second = values * np.array([0, 1])[:, None, None]
        yield shown("rotations that disagree", baseline.stray("random", [found.rotations * second]))
    if found.has_field_outside:
        error = Error("room", "estimate", stray=math.sqrt(found.outside))
        yield shown("field from outside the antenna", error)
    repeats = (n.level_db for n in samples.scan.notices if n.code == Code.REPEATS_DIFFER)
    if (level_db := max(filter(None, repeats), default=None)) is not None:
        yield shown("poses that differ when measured twice", baseline.drift(amplitude(level_db)))
