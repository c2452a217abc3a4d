"""What must be said about a scan or a result. Programs read the code, and people the text."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import StrEnum, auto
from typing import Any, Self

from nfrange.units import format_frequency, parse_quantity


class Code(StrEnum):
    """The kinds of notice. docs/notices.md explains each. A released code keeps its meaning."""

    NOTE = auto()
    # The plan and the range
    REACTIVE_ZONE = auto()
    SETTING_UNUSED = auto()
    STEP_CHANGED = auto()
    BOX_ASSUMED = auto()
    BOX_TOO_SMALL = auto()
    APERTURE_OFF_CENTRE = auto()
    LITTLE_SAVED = auto()
    WAVELENGTHS = auto()
    TARGET_AT_RISK = auto()
    LIMIT_UNDECIDABLE = auto()
    RECEIVER_SETTING = auto()
    OPEN_LOOP = auto()
    CONTROLLER_SETTING = auto()
    # The scan
    UNDERSAMPLED = auto()
    INCOMPLETE_SCAN = auto()
    FILLED_IN = auto()
    NO_SIGNAL = auto()
    ONE_POLARISATION = auto()
    UNWATCHED_POINTS = auto()
    LEVEL_JUMP = auto()
    POSITION_DOUBT = auto()
    LAG_NOT_MEASURED = auto()
    COMPRESSION = auto()
    OFF_GRID = auto()
    REPEATS_DIFFER = auto()
    OUTLIER = auto()
    NOISY = auto()
    UNSTEADY = auto()
    ROW_LAG = auto()
    ROWS_DIFFER = auto()
    LEAKAGE = auto()
    FIELD_OUTSIDE = auto()
    MISALIGNED = auto()
    ROTATIONS_DIFFER = auto()
    # Files
    FILE_ASSUMPTION = auto()
    FILE_OVERRIDDEN = auto()
    FILE_OMISSION = auto()
    RESAMPLED = auto()
    UNPHYSICAL_PATTERN = auto()
    PHASE_UNIT = auto()
    FIELD_BACKWARDS = auto()
    # The probe
    PROBE_TABLE = auto()
    PROBE_BAND = auto()
    PROBE_ORIENTATION = auto()
    PROBE_CIRCULAR = auto()
    PROBE_HIGHER_ORDER = auto()
    PROBE_BLIND = auto()
    PROBE_GAIN = auto()
    PROBE_RELATIVE = auto()
    # Processing
    NO_VALID_REGION = auto()
    UNKNOWN_VALID_REGION = auto()
    BEAM_OUTSIDE = auto()
    EQUAL_LOBES = auto()
    STRONG_EDGE = auto()
    STRONG_RIM = auto()
    MODES_NOT_DECAYED = auto()
    FIXTURE_NEAR = auto()
    FIT_POOR = auto()
    FIT_FAILED = auto()
    FIT_UNCONVERGED = auto()
    GATE_EDGE = auto()
    GATE_REMOVES_SIGNAL = auto()
    FILTER_REMOVES_SIGNAL = auto()
    POSITIONS_UNCORRECTED = auto()
    BEYOND_LINEARITY = auto()
    MISMATCH_UNCORRECTED = auto()
    GAIN_UNCALIBRATED = auto()
    THROUGH_GAINS = auto()
    THROUGH_WEAK = auto()
    GAIN_EXCEEDS_DIRECTIVITY = auto()
    STANDARD_SCAN = auto()
    STANDARD_UNRELIABLE = auto()
    NOT_EXTRAPOLATED = auto()
    FIGURE_UNDETERMINED = auto()
    DEAD_ELEMENTS = auto()
    ELEMENTS_UNDETERMINED = auto()
    ELEMENTS_MISFIT = auto()
    RELATIVE_LEVEL = auto()
    PARTLY_COMPARED = auto()
    PROCESSED_LOCALLY = auto()
    # Cuts and alignment
    NEAR_FIELD_CUT = auto()
    FLIPS_DIFFER = auto()
    ROLL_UNDETERMINED = auto()
    NOT_TURNED = auto()
    # The budget and the run
    NO_BUDGET = auto()
    BUDGET_OMISSION = auto()
    EXAMPLE_TOLERANCES = auto()
    OTHER_TOLERANCES = auto()
    TESTS_LOST = auto()
    WORST_CASE = auto()
    PATTERN_REPLACED = auto()
    RESULTS_OUTDATED = auto()


UNRELIABLE: Mapping[str, str] = {
    Code.UNDERSAMPLED: "the scan is undersampled",
    Code.INCOMPLETE_SCAN: "the scan is incomplete",
    Code.NO_VALID_REGION: "the scan has no valid region",
    Code.FIT_FAILED: "no antenna of the declared size explains the samples",
    Code.FIXTURE_NEAR: "the fixture is too near to be told from the antenna",
    Code.FIT_UNCONVERGED: "the fit did not converge",
    Code.GATE_EDGE: "the gate leaves no valid direction this near to the end of the band",
    Code.BEAM_OUTSIDE: "the main beam is not wholly in the valid region",
}
"""The codes under which no figure can be relied on, each with the reason in a few words."""

NO_GAIN: Mapping[str, str] = {
    Code.GAIN_UNCALIBRATED: "direct gain has no through, and the scan is not declared calibrated",
    Code.THROUGH_GAINS: "the through reading is more than joined cables can give",
    Code.PROBE_RELATIVE: "the probe's pattern seems to be relative, and it has no probe_gain",
    Code.STANDARD_UNRELIABLE: "the standard's scan is not reliable",
    Code.GAIN_EXCEEDS_DIRECTIVITY: "the gain exceeds the directivity, and active is not set",
}
"""The same for the gain alone."""


def why_no_gain_in(notices: Iterable["Notice"]) -> str | None:
    return next((NO_GAIN[one.code] for one in notices if one.code in NO_GAIN), None)


class Notice(str):
    """A warning with a code. It is a string, its own text, so every list of `warnings` holds them.

    Attributes:
        code: What kind it is, such as "undersampled". docs/notices.md lists them.
        frequency_hz: The frequencies that it concerns. Empty if it concerns all.
        states: The beam states that it concerns. Empty if it concerns all.
        level_db: The size of the error that it measured, relative to the signal; or None.

    Example:
        >>> doubts = [notice.text for notice in run.notices if notice.code == "strong_edge"]
    """

    code: str
    frequency_hz: tuple[float, ...]
    states: tuple[str, ...]
    level_db: float | None
    _rounded_hz: frozenset[str]

    def __new__(
        cls,
        code: str,
        text: str,
        frequency_hz: Iterable[float] = (),
        states: Iterable[str] = (),
        level_db: float | None = None,
    ) -> Self:
        notice = super().__new__(cls, text)
        notice.level_db = None if level_db is None else round(level_db, 1)
        notice.code, notice.frequency_hz, notice.states = str(code), (*frequency_hz,), (*states,)
        notice._rounded_hz = frozenset(map(format_frequency, notice.frequency_hz))
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, self.text

    @property
    def text(self) -> str:
        return str(self)

    def concerns(self, frequency_hz: float, state: str | None = None) -> bool:
        """Tells whether it holds at this frequency and in this beam state."""
        in_band = not self.frequency_hz or format_frequency(frequency_hz) in self._rounded_hz
        return in_band and (not self.states or state is None or state in self.states)

    def reworded(self, text: str, code: str | None = None) -> "Notice":
        return Notice(code or self.code, text, self.frequency_hz, self.states, self.level_db)

    def at(self, frequency_hz: Sequence[float], total: int) -> "Notice":
        """Narrows it to these of `total` frequencies, and says so in its text."""
        if len(frequency_hz) >= total:
            return self
        where = _first_of(format_frequency(frequency_hz[0]), frequency_hz)
        return Notice(self.code, f"{self} (At {where}.)", frequency_hz, self.states, self.level_db)

    def as_json(self) -> dict[str, Any]:
        scope = {
            "frequency_hz": list(self.frequency_hz),
            "states": list(self.states),
            "level_db": self.level_db,
        }
        return {
            "code": self.code,
            "text": self.text,
            **{k: v for k, v in scope.items() if v not in ([], None)},
        }


def _first_of(first: str, every: Collection[object]) -> str:
    return first + f" and {len(every) - 1} more" * (len(every) > 1)


def as_notices(warnings: Iterable[str]) -> tuple[Notice, ...]:
    """Gives a user's own plain sentences the code "note"."""
    return tuple(one if isinstance(one, Notice) else Notice(Code.NOTE, one) for one in warnings)


def in_their_states(by_state: Sequence[tuple[str | None, Iterable[Notice]]]) -> list[Notice]:
    """Lists each beam state's notices once. One that some states lack names those that have it."""
    raised: dict[tuple[Notice, tuple[float, ...]], list[str]] = {}
    for state, notices in by_state:
        for notice in notices:
            raised.setdefault((notice, notice.frequency_hz), []).append(state or "")
    return [
        notice
        if len(states) >= len(by_state)
        else Notice(
            notice.code,
            f"{notice} (In beam state {_first_of(states[0], states)}.)",
            at_hz,
            states,
            notice.level_db,
        )
        for (notice, at_hz), states in raised.items()
    ]


def warned(warnings: Iterable[str]) -> dict[str, Any]:
    """Gives the two JSON keys that stand together: `warnings` and `notices`."""
    notices = as_notices(warnings)
    return {"warnings": list(notices), "notices": [notice.as_json() for notice in notices]}


# Files that were stored without codes have these words, which are never written anew.
_STORED_WORDS = {
    "The standard's scan": Code.STANDARD_SCAN,
    "is undersampled": Code.UNDERSAMPLED,
    "undersampled, by allow_undersampling": Code.UNDERSAMPLED,
    "the scan is incomplete": Code.INCOMPLETE_SCAN,
    "one polarisation only": Code.ONE_POLARISATION,
    "valid region is none": Code.NO_VALID_REGION,
    "lies outside the valid region": Code.BEAM_OUTSIDE,
    "the pattern is marked invalid there": Code.GATE_EDGE,
    "There is no uncertainty budget": Code.NO_BUDGET,
    "of another range file than": Code.OTHER_TOLERANCES,
}
_STORED_FREQUENCY = re.compile(r"\(At ([\d.]+ [kMG]?Hz)\.\)")


def stored_notices(
    warnings: Iterable[object], notices: Iterable[Mapping[str, Any]] | None = None
) -> tuple[Notice, ...]:
    """Reads a file's `notices`. If it has none, its `warnings` get the codes that decide a verdict.

    Such a warning is taken to concern every frequency, unless it names exactly one.
    """
    if notices is not None:
        return tuple(
            Notice(
                one["code"],
                one["text"],
                one.get("frequency_hz", ()),
                one.get("states", ()),
                one.get("level_db"),
            )
            for one in notices
        )
    return tuple(
        Notice(
            next((code for words, code in _STORED_WORDS.items() if words in text), Code.NOTE),
            text,
            (parse_quantity(one, "Hz", "") for one in _STORED_FREQUENCY.findall(text)),
        )
        for text in map(str, warnings)
    )
