"""One frequency's uncertainty budget. Every trial takes the chain that the scan itself took."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nfrange.budget.combine import Combination
from nfrange.budget.declared import Baseline, declared_errors, declared_origins
from nfrange.budget.measured import Evidence, findings, read_back
from nfrange.budget.propagate import Directions, directions_of, propagate
from nfrange.budget.surface import NearField
from nfrange.budget.terms import GAIN_ONLY, POLAR_TITLES, TITLES, Origin
from nfrange.config.budget import Tolerances
from nfrange.data.scan import Scan
from nfrange.data.uncertainty import Case, Interval, Term, Uncertainty
from nfrange.physics import FloatArray, decibels
from nfrange.processing.chain import Chain
from nfrange.processing.executor import Executor

TRIALS = 8
FIGURES = ("gain", "directivity", "sidelobe")
_WORTH_FIXING_DB = 0.001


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
    view, absolute = chain.view(scan), bool(chain.calibrations)
    plain = replace(view, scale=1, origin_m=None, axes=None)
    baseline = Baseline(NearField(scan), chain.probe, plain, trials, seed, sense)
    origins = declared_origins(limits, scan.rules)
    errors = list(declared_errors(baseline, limits))
    if origins["position_along"].source == "declared":
        errors += read_back(baseline)
    for term, origin, own in findings(baseline, evidence):
        origins[term] = origin
        errors = [error for error in errors if error.term != term] + own
    if len(scan.chi_deg) == 1:
        origins["probe_polarisation"] = Origin("not assessed", "scan both probe rotations")
        errors = [error for error in errors if error.term != "probe_polarisation"]
    where = directions_of(view, with_cuts)
    combination = Combination(*propagate(view, where, errors, chain, executor), seed)
    level, lobe = where.cuts.peak.level, where.sidelobe
    values = (
        decibels(level) if absolute else None,
        decibels(4 * math.pi * level / view.power()),
        decibels(lobe[1].level) if lobe else None,
    )
    spreads = zip(
        FIGURES, values, combination.standard_db(), combination.expanded_db(), strict=True
    )
    totals = {
        name: _interval(value, *spread) for name, value, *spread in spreads if value is not None
    }
    if lobe:
        totals["sidelobe"] = totals["sidelobe"].replaced(cut=lobe[0], offset_deg=lobe[1].offset_deg)

    terms = []
    for number, (name, title) in enumerate(
        (POLAR_TITLES if scan.rules.has_poles else TITLES).items(), 1
    ):
        unknown = origins[name].source == "not assessed"
        unknown |= name == "normalisation" and limits.normalisation_db is None
        own_db = None if unknown else combination.standard_db(name)
        terms.append(_term(number, name, title, origins[name], own_db, totals))

    def size_db(term: Term) -> float | None:
        return term.gain_db if absolute else term.directivity_db

    terms.sort(key=lambda term: (not term.applies, size_db(term) is None, -(size_db(term) or 0)))
    result = Uncertainty(
        **Case(baseline.samples.frequency_hz, state).as_json(),
        gain=totals.get("gain"),
        directivity=totals["directivity"],
        sidelobe=totals.get("sidelobe"),
        ranked_by="gain" if absolute else "directivity",
        terms=terms,
        fix_first=terms[0].name if (size_db(terms[0]) or 0) >= _WORTH_FIXING_DB else None,
        not_assessed=[
            term.name for term in terms if term.applies and term.source == "not assessed"
        ],
        cuts=_bands(where, combination) if with_cuts else {},
    )
    return result.replaced(headline=_headline(result))


def _interval(value_db: float, standard_db: float, expanded_db: float) -> Interval:
    factor = expanded_db / standard_db if standard_db > 1e-9 else 2.0
    return Interval(
        value_db=value_db, standard_db=standard_db, expanded_db=expanded_db, coverage_factor=factor
    )


def _term(
    number: int,
    name: str,
    title: str,
    origin: Origin,
    standard_db: list[float] | None,
    totals: Mapping[str, Interval],
) -> Term:
    applies = "gain" in totals or name not in GAIN_ONLY
    gain_db, directivity_db, sidelobe_db = (
        round(standard_db[index], 9)
        if standard_db and figure in totals and (figure == "gain" or name not in GAIN_ONLY)
        else None
        for index, figure in enumerate(FIGURES)
    )
    return Term(
        number=number,
        name=name,
        title=title,
        source=origin.source,
        applies=applies,
        gain_db=gain_db,
        directivity_db=directivity_db,
        sidelobe_db=sidelobe_db,
        note=origin.note if applies else "the gain is not absolute",
    )


def _bands(where: Directions, combination: Combination) -> dict[str, Any]:
    bands = np.full((3, *where.valid.shape), np.nan)
    bands[:, where.valid] = combination.band_db()[:, 2:]
    cuts = {}
    for cut, name in enumerate(where.cuts.names):
        inside = np.flatnonzero(where.valid[cut])
        part = slice(inside[0], inside[-1] + 1) if inside.size else slice(0)
        columns = np.round([where.offset_deg[part], *bands[:, cut, part]], 3).tolist()
        cuts[name] = {
            key: [None if math.isnan(value) else value for value in column]
            for key, column in zip(
                ("offset_deg", "level_db", "lower_db", "upper_db"), columns, strict=True
            )
        }
    return cuts


def _headline(result: Uncertainty) -> str:
    name, missing = result.ranked_by, len(result.not_assessed)
    total = result.figures[name]
    digits = 2 if total.expanded_db >= 0.095 else 3
    text = (
        f"{name} {total.value_db:.{digits}f} dBi "
        f"± {max(total.expanded_db, 0.001):.{digits}f} dB "
        f"(k = {total.coverage_factor:.1f})"
    )
    if missing:
        text += f" without {missing} term{'s' * (missing > 1)} not assessed"
    if result.fix_first:
        text += f", and the term to fix first is {result.terms[0].title}"
    elif missing:
        text += ", so declare the range's [tolerances] first"
    return text
