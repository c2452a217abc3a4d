"""The errors of the gain's calibration, and the causes for which its interval is withheld."""

from collections.abc import Iterator

from nfrange.analysis.gain import MOST_EFFICIENCY, Calibration
from nfrange.budget.declared import Baseline
from nfrange.budget.measured import Evidence, Finding
from nfrange.budget.terms import (
    DIRECT_ONLY,
    STANDARD_TITLES,
    Error,
    Origin,
)
from nfrange.config.processing import Processing
from nfrange.data.notice import NO_GAIN, Code
from nfrange.physics import amplitude


def gain_findings(calibration: Calibration | None, evidence: Evidence) -> Iterator[Finding]:
    def normal(term: str, standard_db: float) -> list[Error]:
        return [Error(term, "estimate", factors=(amplitude(standard_db) - 1,))]

    if calibration and calibration.model_db:
        origin = Origin(
            "simulated", "the doubt of the probe's own gain, since there is no probe_gain"
        )
        yield "probe_gain", origin, normal("probe_gain", calibration.model_db)
    if not calibration or calibration.certificate_db is None:
        yield (
            "standard_gain",
            Origin("not assessed", "give standard_uncertainty in [processing]"),
            [],
        )
    else:
        origin = Origin(
            "declared", "from standard_uncertainty, the gain's table or a horn's formula"
        )
        yield "standard_gain", origin, normal("standard_gain", calibration.certificate_db / 2)
    if evidence.standard and evidence.standard.expanded_db is not None:
        origin = Origin("simulated", "the same budget, of the peak of the standard's scan")
        yield "standard_scan", origin, normal("standard_scan", evidence.standard.expanded_db / 2)
    else:
        yield "standard_scan", Origin("not assessed", "scan the standard again"), []


def scaling_terms(baseline: Baseline) -> tuple[str, ...]:
    """The terms of the gain's own method."""
    return (*STANDARD_TITLES,) if baseline.by_comparison else DIRECT_ONLY


def why_no_gain(
    calibration: Calibration | None, efficiency: float, options: Processing, evidence: Evidence
) -> str | None:
    if calibration is None or calibration.doubt:
        return calibration.doubt if calibration else None
    accepted = 1 - abs(calibration.antenna_reflection or 0) ** 2
    if efficiency > MOST_EFFICIENCY * accepted and not options.active:
        return NO_GAIN[Code.GAIN_EXCEEDS_DIRECTIVITY]
    if evidence.standard and evidence.standard.withheld:
        return f"for the standard, {evidence.standard.withheld}"
    if options.gain == "comparison" and calibration.certificate_db is None:
        return "the standard's own uncertainty is not given as standard_uncertainty"
    return None
