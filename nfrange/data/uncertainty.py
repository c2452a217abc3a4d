"""A budget, and a verdict on limits. docs/uncertainty.md and docs/report.md give the keys."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from nfrange.data.json_object import JsonObject, Warned
from nfrange.data.notice import Notice
from nfrange.physics import FloatArray, amplitude, amplitude_db
from nfrange.units import format_frequency

Outcome = Literal["fail", "inconclusive", "pass"]
OUTCOMES: tuple[Outcome, ...] = ("fail", "inconclusive", "pass")
"""The worst first."""


class Case(NamedTuple):
    """The settings that one result belongs to."""

    frequency_hz: float
    state: str | None = None

    @property
    def label(self) -> str:
        return (f"{self.state}, " if self.state else "") + format_frequency(self.frequency_hz)

    def as_json(self) -> dict[str, Any]:
        return ({"state": self.state} if self.state else {}) | {"frequency_hz": self.frequency_hz}


class OfCase(JsonObject):
    frequency_hz: float
    state: str | None = None

    @property
    def case(self) -> Case:
        return Case(self.frequency_hz, self.state)


class Interval(JsonObject):
    """A figure with its uncertainty, in dB. A sidelobe's also says where that lobe is."""

    value_db: float
    standard_db: float
    expanded_db: float
    coverage_factor: float
    cut: str = ""
    offset_deg: float | None = None


class Term(JsonObject):
    """One error's standard uncertainty in each figure, in dB."""

    number: int
    name: str
    title: str
    source: Literal["measured", "simulated", "declared", "not assessed"]
    applies: bool
    gain_db: float | None
    directivity_db: float | None
    sidelobe_db: float | None
    note: str


class Uncertainty(OfCase):
    """The budget of one frequency and beam state."""

    gain: Interval | None
    directivity: Interval
    sidelobe: Interval | None
    ranked_by: Literal["gain", "directivity"]
    terms: Sequence[Term]
    fix_first: str | None
    not_assessed: Sequence[str]
    cuts: Mapping[str, Mapping[str, Sequence[float | None]]]
    headline: str = ""

    @property
    def figures(self) -> dict[str, Interval]:
        """Those that it has, by name."""
        every = {"gain": self.gain, "directivity": self.directivity, "sidelobe": self.sidelobe}
        return {name: figure for name, figure in every.items() if figure}

    def of(self, name: str, cut: str = "") -> float | None:
        """Gives the expanded uncertainty of a figure, in dB."""
        figure = self.figures.get(name)
        return figure.expanded_db if figure and figure.cut == cut else None

    def at_level(self, name: str, level_db: float) -> float | None:
        """Gives the same for a figure like it. A lower sidelobe errs as much in amplitude."""
        if not (figure := self.figures.get(name)):
            return None
        if name != "sidelobe":
            return figure.expanded_db
        ratio = (amplitude(figure.expanded_db) - 1) * amplitude(figure.value_db - level_db)
        return 20 * math.log10(1 + ratio)

    def band(self, cut: str) -> FloatArray | None:
        """Gives [offset, level, lower or upper; angle] of the total power, NaN where not valid."""
        lists = self.cuts.get(cut)
        keys = "offset_deg", "level_db", "lower_db", "upper_db"
        return np.array([lists[key] for key in keys], float) if lists else None

    def about(self, cut: str, offset_deg: FloatArray, level_db: FloatArray) -> FloatArray | None:
        """Gives [lower or upper, angle] in dB, for levels with the band's errors in amplitude."""
        band = self.band(cut)
        if band is None or not (known := np.isfinite(band).all(axis=0)).any():
            return None
        level, *ends = 10 ** (band[1:, known] / 20)
        errors = [np.interp(offset_deg, band[0, known], end - level) for end in ends]
        found = amplitude_db(np.maximum(10 ** (level_db / 20) + errors, 1e-10))
        return np.array([np.minimum(found[0], level_db), np.maximum(found[1], level_db)])


class Budget(Warned):
    """The uncertainty of a run, at the frequencies and beam states that were assessed."""

    results: Sequence[Uncertainty]
    assessed: str
    coverage_probability: float
    seed: int
    trials: int
    worst_case: Mapping[str, Any] | None
    warnings: Sequence[Notice]
    tests: Sequence[str] = ()
    """The paths of the self-comparison tests that it rests on."""

    range: str | None = None
    """The path of the range file whose tolerances replace the run's own."""

    def at(self, case: Case) -> Uncertainty | None:
        return next((own for own in self.results if own.case == case), None)

    def nearest(self, case: Case) -> Uncertainty | None:
        """Gives that of the nearest frequency, in this beam state if it was assessed."""
        return min(
            self.results,
            key=lambda own: (own.state != case.state, abs(own.frequency_hz - case.frequency_hz)),
            default=None,
        )


class LimitCheck(OfCase):
    """One limit at one frequency and beam state. A mask's also says where it was decided."""

    key: str
    limit: float | None
    value: float | None
    margin_db: float | None
    uncertainty_db: float | None
    verdict: Outcome
    reason: str | None
    cut: str | None = None
    offset_deg: float | None = None
    points: Sequence[Sequence[float]] = ()


class Verdict(JsonObject):
    """Every check of a job's limits, and the worst of their verdicts."""

    verdict: Outcome
    checks: Sequence[LimitCheck]
