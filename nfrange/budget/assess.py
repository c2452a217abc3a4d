"""One frequency's uncertainty budget. Every trial takes the chain that the scan itself took."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nfrange.analysis.figures import MainBeam
from nfrange.analysis.near_field import NearField
from nfrange.analysis.peak import find_peak
from nfrange.analysis.symptoms import Symptoms
from nfrange.budget.combine import Combination
from nfrange.budget.declared import Baseline, declared_errors, declared_origins, example_keys
from nfrange.budget.fitted import FittedSamples, fit_findings
from nfrange.budget.gain import gain_findings, scaling_terms, why_no_gain
from nfrange.budget.gauges import bands, cut_sidelobe, gauges
from nfrange.budget.intervals import headline, interval, withheld, without_bands
from nfrange.budget.measured import Evidence, Finding, findings, read_back, row_doubt, row_shift
from nfrange.budget.propagate import Directions, propagate
from nfrange.budget.shown import probe_findings, symptom_findings
from nfrange.budget.terms import (
    DIRECT_ONLY,
    GAIN_ONLY,
    POLAR_TITLES,
    STANDARD_TITLES,
    TITLES,
    Error,
    Origin,
)
from nfrange.budget.trades import TradeGauge
from nfrange.budget.unscanned import Unscanned, discarded, unscanned
from nfrange.config.budget import Tolerances
from nfrange.config.processing import Processing
from nfrange.data.notice import UNRELIABLE, Code
from nfrange.data.scan import Scan
from nfrange.data.uncertainty import Case, Term, Uncertainty
from nfrange.geometry.directions import unit_vectors
from nfrange.physics import ComplexArray, FloatArray, amplitude, decibels
from nfrange.processing.chain import Chain
from nfrange.processing.cleanup import scan_notices
from nfrange.processing.executor import Executor
from nfrange.transforms.fit import FittedFarField
from nfrange.transforms.solvers import solver_for

TRIALS = 8
FIGURES = ("gain", "directivity", "sidelobe")
"""Those to which each term's part is given."""
_WORTH_FIXING_DB = 0.001
# What is taken to remain of the probe's response outside μ = ±1, once it is corrected for.
_HIGHER_ORDER_DOUBT = 0.5
# An error above this, relative to the signal, is no longer small, and its trial cannot be trusted.
_GROSS = amplitude(-15)


def assess(
    scan: Scan,
    chain: Chain,
    limits: Tolerances,
    evidence: Evidence,
    executor: Executor,
    *,
    state: str | None = None,
    trials: int = TRIALS,
    seed: int = 0,
    sense: FloatArray | float = 1.0,
    with_cuts: bool = True,
) -> Uncertainty:
    """Gives the budget of corrected samples at one frequency. `sense` is as in `Baseline`."""
    view, options = chain.view(scan), chain.options
    fitted = view.field if isinstance(view.field, FittedFarField) else None
    samples = FittedSamples(scan, chain.probe, fitted) if fitted else NearField(scan)
    calibration = chain.calibrations.get(samples.frequency_hz)
    beam = chain.main_beam(view, find_peak(view), scan)
    plain = replace(view, scale=1, origin_m=None, axes=None)
    # The peak and the highest sidelobe, in the scan's frame.
    aim = np.vstack(
        [unit_vectors(beam.peak.theta_deg, beam.peak.phi_deg)[0], *beam.sidelobes.directions[:1]]
    )
    aim = aim if view.axes is None else aim @ view.axes
    baseline = Baseline(
        samples,
        chain.probe,
        plain,
        beam.peak.level / abs(view.scale) ** 2,
        trials,
        seed,
        sense,
        aim=(aim[0], aim[1]) if len(aim) > 1 else None,
        by_comparison=options.gain == "comparison",
    )
    symptoms = Symptoms(samples) if fitted else chain.symptoms(samples, view)
    uncorrected = solver_for(scan).uncorrected(plain.field, scan, chain.probe)
    if uncorrected is not None and chain.has_whole_probe(scan):
        uncorrected *= _HIGHER_ORDER_DOUBT
    is_equatorial = options.algorithm == "equatorial" and not fitted
    share_db = options.unscanned_power_db
    missing = unscanned(
        samples, plain, aim[0], None if share_db is None else 10 ** (share_db / 10), is_equatorial
    )
    more = [
        *probe_findings(baseline, uncorrected),
        *symptom_findings(baseline, symptoms, limits, evidence),
        *(fit_findings(baseline, fitted, view, evidence) if fitted else ()),
        *gain_findings(calibration, evidence),
        *_power_findings(missing),
        *([_other_half(samples)] if is_equatorial else []),
        *([row_doubt(baseline, *evidence.row_doubt)] if evidence.row_doubt else []),
        *([row_shift(baseline, *evidence.row_shift)] if evidence.row_shift else []),
    ]
    origins, errors = _gather(baseline, limits, evidence, more)
    for term in ("position_along", "position_normal") if options.alignment else ():
        note = f"{origins[term].note}; the axes are corrected for, as the alignment found them"
        origins[term] = replace(origins[term], note=note)
    # Cropping shows too little of what a lobe beyond the edge does.
    if missing.doubt and not fitted:
        errors = [replace(e, weight=2 * e.weight) if e.term == "truncation" else e for e in errors]

    where = Directions()
    where.add(beam.peak.theta_deg, beam.peak.phi_deg, on_beam=True)
    in_cuts, lobe = cut_sidelobe(beam, where)
    each = [in_cuts, *gauges(beam, where, has_cross=len(scan.chi_deg) == 2)]
    each += [bands(beam, where)] if with_cuts else []
    asked = chain.trades.find(view, beam.peak, chain.subject(scan, samples.frequency_hz, state))
    trades = TradeGauge(asked, where, beam.peak.level, view.power())
    combination = Combination(
        *propagate(view, where, errors, replace(chain, near=fitted), executor), seed
    )
    standard_db = combination.standard_db()

    figures: dict[str, Any] = dict.fromkeys(FIGURES)
    gain_db, directivity_db = combination.expanded_db()
    efficiency = view.power() / (4 * math.pi)
    gain_doubt = why_no_gain(calibration, efficiency, options, evidence)
    below_db = directivity_db + missing.limit_db
    if calibration:
        gain = interval("gain", decibels(beam.peak.level), gain_db, gain_db, standard_db[0])
        figures["gain"] = withheld(gain, gain_doubt)
        if not (gain_doubt or options.active) and all(
            origins[term].source != "not assessed" for term in scaling_terms(baseline)
        ):
            # No passive antenna's directivity is below its gain.
            below_db = max(min(below_db, gain_db - decibels(efficiency)), directivity_db)
    value_db = decibels(beam.peak.level / efficiency)
    directivity = interval("directivity", value_db, below_db, directivity_db, standard_db[1])
    figures["directivity"] = withheld(directivity, missing.doubt)
    for gauge in each:
        figures |= gauge(combination)
    cuts = figures.pop("cuts", {})
    if doubt := evidence.doubt or _doubt(options, beam, symptoms, uncorrected):
        figures = {name: withheld(one, doubt) for name, one in figures.items()}
        cuts = without_bands(cuts)
    figures["trade"] = trades.read(
        combination,
        figures["pointing"],
        doubt=doubt,
        gain_doubt=gain_doubt,
        unscanned_db=below_db - directivity_db,
        power_doubt=missing.doubt,
        has_phase=scan.rules.has_poles,
    )

    terms = _terms(baseline, limits, origins, combination, lobe, figures)
    first_db = terms[0].gain_db if calibration else terms[0].directivity_db
    used = [term for term in terms if term.applies]
    result = Uncertainty(
        **Case(samples.frequency_hz, state).as_json(),
        **figures,
        ranked_by="gain" if calibration else "directivity",
        terms=terms,
        fix_first=terms[0].name if (first_db or 0) >= _WORTH_FIXING_DB else None,
        not_assessed=[term.name for term in used if term.source == "not assessed"],
        example_tolerances=example_keys(
            limits, (t.name for t in used if t.source == "example" or t.from_scan)
        ),
        doubt=doubt,
        interpolated=False,
        cuts=cuts,
    )
    return result.replaced(headline=headline(result))


def _gather(
    baseline: Baseline, limits: Tolerances, evidence: Evidence, more: list[Finding]
) -> tuple[dict[str, Origin], list[Error]]:
    """What was declared, with what was measured in its place, and then `more` on top."""
    scan = baseline.samples.scan
    origins, errors = declared_origins(limits, scan.rules), list(declared_errors(baseline, limits))
    if origins["position_along"].source != "not assessed":
        errors += read_back(baseline)
    for term, origin, own in findings(baseline, evidence):
        origins[term] = origin
        errors = [error for error in errors if error.term != term] + own
    if len(scan.chi_deg) == 1:
        origins["probe_polarisation"] = Origin("not assessed", "scan both probe rotations")
        errors = [error for error in errors if error.term != "probe_polarisation"]
    for term, origin, own in more:
        errors += own
        if (known := origins.get(term)) and known.source != "not assessed":
            is_new = origin.from_scan and known.source != "measured"
            origin = replace(origin if is_new else known, note=f"{known.note}; {origin.note}")
        origins[term] = origin
    return origins, errors


def _power_findings(missing: Unscanned) -> Iterator[Finding]:
    if missing.doubt or not missing.limit_db:
        return
    note = (
        "directivity from an open surface leaves out the power that was not scanned, and so reads "
        f"high: by up to {10 * math.log10(1 + missing.shown):.3f} dB as its edge shows, and "
        f"{missing.limit_db:.2f} dB with what it cannot see, which unscanned_power declares"
    )
    error = Error("truncation", "deficit", powers=(missing.shown,))
    yield "truncation", Origin("simulated", note), [error]


def _other_half(samples: NearField) -> Finding:
    """The equatorial algorithm takes the half behind for a copy of the one in front."""
    behind = np.cos(np.radians(samples.second)) < 1e-9
    error = Error(
        "truncation", "estimate", stray=np.abs(samples.values[..., behind]).max() / samples.peak / 2
    )
    return (
        "truncation",
        Origin("simulated", "the half that the equatorial algorithm leaves out"),
        [error],
    )


def _doubt(
    options: Processing, beam: MainBeam, symptoms: Symptoms, uncorrected: ComplexArray | None
) -> str | None:
    """Why no figure has an interval, if that is so."""
    scan = symptoms.samples.scan
    codes = {notice.code for notice in (*scan_notices(scan), *beam.view.field.warnings)}
    codes |= {Code.BEAM_OUTSIDE} if not (beam.is_inside and beam.peak.is_valid) else set()
    if known := next((cause for code, cause in UNRELIABLE.items() if code in codes), None):
        return known
    if len(scan.chi_deg) == 1 and scan.rules.has_poles:
        return "a sphere needs both rotations of the probe"
    if len(scan.chi_deg) == 1 and not options.co_polar:
        return "one rotation of the probe was scanned, and it is not declared co_polar"
    if (
        options.algorithm == "equatorial"
        and scan.is_grid
        and discarded(symptoms.samples) > _GROSS**2
    ):
        return "the equatorial algorithm leaves out a half that holds much of the power"
    if uncorrected is not None and np.linalg.norm(uncorrected) > _GROSS * np.linalg.norm(
        scan.values
    ):
        return "much of the probe's response lies outside mu = +-1, and is not corrected for"
    if symptoms.outside > _GROSS**2:
        return "much of the field comes from outside the antenna's stated radius"
    if symptoms.misalignment > 2 * _GROSS:
        return "the positioner is far out of alignment"
    return None


def _terms(
    baseline: Baseline,
    limits: Tolerances,
    origins: Mapping[str, Origin],
    combination: Combination,
    lobe: int,
    figures: Mapping[str, Any],
) -> list[Term]:
    """The largest first."""
    titles = POLAR_TITLES if baseline.samples.geometry.has_poles else TITLES
    titles = titles | STANDARD_TITLES if baseline.by_comparison else titles
    terms = []
    for number, (name, title) in enumerate(titles.items(), 1):
        origin, unused = origins[name], ""
        if name in GAIN_ONLY and not figures["gain"]:
            unused = "the gain is not absolute"
        elif name in DIRECT_ONLY and baseline.by_comparison:
            unused = "it cancels in a comparison"
        is_known = origin.source != "not assessed" and not unused
        is_known &= name != "normalisation" or limits.normalisation_db is not None
        sizes_db = combination.standard_db(name, lobe) if is_known else []
        gain_db, directivity_db, sidelobe_db = (
            round(sizes_db[index], 9)
            if sizes_db and figures[figure] and (figure == "gain" or name not in GAIN_ONLY)
            else None
            for index, figure in enumerate(FIGURES)
        )
        term = Term(
            number=number,
            name=name,
            title=title,
            source=origin.source,
            applies=not unused,
            gain_db=gain_db,
            directivity_db=directivity_db,
            sidelobe_db=sidelobe_db,
            note=unused or origin.note,
        )
        terms.append(term.replaced(from_scan=True) if origin.from_scan else term)

    def rank(term: Term) -> tuple[bool, bool, float]:
        size_db = term.gain_db if figures["gain"] else term.directivity_db
        return not term.applies, size_db is None, -(size_db or 0)

    return sorted(terms, key=rank)
