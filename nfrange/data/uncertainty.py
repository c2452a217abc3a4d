"""A budget, and a verdict on limits. docs/uncertainty.md and docs/report.md give the keys."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np

from nfrange.data.json_object import JsonObject, Warned
from nfrange.data.notice import Notice
from nfrange.data.trade import Bounds
from nfrange.physics import FloatArray, amplitude_db
from nfrange.units import format_frequency

Outcome = Literal["fail", "inconclusive", "pass"]
OUTCOMES: tuple[Outcome, ...] = ("fail", "inconclusive", "pass")
"""The worst first."""
Source = Literal["measured", "simulated", "declared", "example", "not assessed"]

WITHHELD, EXAMPLES = "uncertainty withheld", "example tolerances"
# An interval is shown as ± if its sides are as even as this, and by one end if it is wider.
_EVEN, _WIDE_DB = 0.8, 30.0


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
    """A level in dB, and the interval that holds the truth 95% of the time.

    `expanded_db` is the distance to the farther end. If the interval is withheld, all but the value
    are None, and `withheld` says why. A sidelobe's also says where that lobe is.
    """

    value_db: float
    standard_db: float | None
    expanded_db: float | None
    coverage_factor: float | None
    lower_db: float | None = None
    upper_db: float | None = None
    withheld: str | None = None
    cut: str = ""
    offset_deg: float | None = None
    theta_deg: float | None = None
    phi_deg: float | None = None

    @property
    def ends_db(self) -> tuple[float, float] | None:
        if self.expanded_db is None:
            return None
        if self.lower_db is None or self.upper_db is None:  # stored as ± alone
            return self.value_db - self.expanded_db, self.value_db + self.expanded_db
        return self.lower_db, self.upper_db

    @property
    def text(self) -> str:
        """The interval in words, to follow the value."""
        if not (ends := self.ends_db):
            return WITHHELD
        below, above = self.value_db - ends[0], ends[1] - self.value_db
        if max(below, above) > _WIDE_DB:
            return f"at most {ends[1]:.1f} dB" if ends[1] < 0 else f"at least {ends[0]:.1f} dB"
        digits = 2 if max(below, above) >= 0.095 else 3
        if min(below, above) >= _EVEN * max(below, above):
            return f"± {max(below, above, 0.001):.{digits}f} dB"
        return f"+{above:.{digits}f}/-{below:.{digits}f} dB"


class AngleInterval(JsonObject):
    """The same for a beamwidth. Pointing has a direction, and `expanded_deg` is a cone's radius."""

    expanded_deg: float | None
    value_deg: float | None = None
    lower_deg: float | None = None
    upper_deg: float | None = None
    theta_deg: float | None = None
    phi_deg: float | None = None
    withheld: str | None = None

    @property
    def text(self) -> str:
        if self.expanded_deg is None:
            return WITHHELD
        below = self.expanded_deg if self.value_deg is None else self.value_deg - self["lower_deg"]
        if below >= _EVEN * self.expanded_deg:
            return f"± {max(self.expanded_deg, 0.01):.2f}°"
        return f"+{self.expanded_deg:.2f}/-{below:.2f}°"


class Term(JsonObject):
    """One error's standard uncertainty in each figure, in dB."""

    number: int
    name: str
    title: str
    source: Source
    applies: bool
    gain_db: float | None
    directivity_db: float | None
    sidelobe_db: float | None
    note: str

    from_scan: bool = False
    """Whether the scan's own samples measured it, and not a test."""


class Uncertainty(OfCase):
    """The budget of one frequency and beam state. A figure that does not exist is None."""

    gain: Interval | None
    directivity: Interval
    sidelobe: Interval | None
    peak_sidelobe: Interval | None = None
    cross_polar: Interval | None = None
    axial_ratio: Interval | None = None
    front_to_back: Interval | None = None
    pointing: AngleInterval | None = None
    beamwidth: Mapping[str, AngleInterval] | None = None
    arc_beamwidth: Mapping[str, AngleInterval] | None = None
    ranked_by: Literal["gain", "directivity"]
    terms: Sequence[Term]
    fix_first: str | None
    not_assessed: Sequence[str]
    cuts: Mapping[str, Mapping[str, Sequence[float | None]]]
    headline: str = ""

    trade: Mapping[str, Bounds] = MappingProxyType({})
    """The intervals of the trades' figures, by their keys in a result."""

    example_tolerances: Sequence[str] = ()
    """The keys of [tolerances] that it rests on, and that are still the example's."""

    doubt: str | None = None
    """Why every interval is withheld, if that is so."""

    interpolated: bool = False
    """Whether it lies between two assessed frequencies. Its terms are then the nearer's."""

    @property
    def figures(self) -> dict[str, Interval]:
        """Those that have a column among the terms, by name."""
        every = {"gain": self.gain, "directivity": self.directivity, "sidelobe": self.sidelobe}
        return {name: figure for name, figure in every.items() if figure}

    def interval(self, name: str, cut: str = "") -> Interval | AngleInterval | None:
        """Gives that of any figure. One that belongs to a cut needs the cut's name."""
        found = self.get(name)
        if isinstance(found, Interval | AngleInterval):
            return found if found.get("cut", "") == cut else None
        return found.get(cut) if isinstance(found, Mapping) else None

    def of(self, name: str, cut: str = "") -> float | None:
        """Gives the expanded uncertainty of a figure, in its own unit."""
        found = self.interval(name, cut)
        return found.get("expanded_db", found.get("expanded_deg")) if found else None

    @property
    def caveat(self) -> str:
        """What must be said beside each of its intervals."""
        marks = ["interpolated"] * self.interpolated + [EXAMPLES] * bool(self.example_tolerances)
        is_bare = 2 * len(self.get("not_assessed", ())) > len(self.get("terms", ())) > 0
        return ", ".join(marks + ["most terms not assessed"] * is_bare)

    def text(self, name: str, cut: str = "") -> str:
        """Gives a figure's interval in words, with the caveat. It is empty if there is none."""
        if not (found := self.interval(name, cut)):
            return ""
        if found.withheld:
            return f"{found.text}: {found.withheld}"
        return found.text + f" ({self.caveat})" * bool(self.caveat)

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
    """The uncertainty of a run, at each frequency and beam state."""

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

    @property
    def assessed_results(self) -> list[Uncertainty]:
        return [own for own in self.results if not own.interpolated]

    def at(self, case: Case) -> Uncertainty | None:
        return next((own for own in self.results if own.case == case), None)

    def nearest(self, case: Case) -> Uncertainty | None:
        """Gives that of the nearest assessed frequency, in this beam state if it has any."""
        return min(
            self.assessed_results,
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

    angle_deg: float | None = None
    """The true angle at which a mask in dBi was decided."""

    figure: str | None = None
    """The key of a trade's figure. `margin` and `uncertainty` are then in that key's unit."""

    margin: float | None = None
    uncertainty: float | None = None


class Verdict(JsonObject):
    """Every check of a job's limits, and the worst of their verdicts."""

    verdict: Outcome
    checks: Sequence[LimitCheck]
