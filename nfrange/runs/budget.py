"""The uncertainty budget of a stored scan: which cases are assessed, and on what evidence."""

import math
import os
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.analysis.gain import Calibration
from nfrange.budget.assess import TRIALS, assess
from nfrange.budget.bounds.of_scan import bounds_of_scan, worst_case
from nfrange.budget.combine import COVERAGE
from nfrange.budget.measured import Evidence
from nfrange.config.budget import Tolerances
from nfrange.config.setup import load_range
from nfrange.config.toml import validate
from nfrange.data.frequencies import find_frequency, nearest_frequency
from nfrange.data.notice import Code, Notice
from nfrange.data.result import Lobe
from nfrange.data.scan import Scan
from nfrange.data.selection import coordinates
from nfrange.data.uncertainty import Budget, Case, Interval
from nfrange.errors import InputError
from nfrange.formats.alignment import read_alignment
from nfrange.physics import FloatArray
from nfrange.processing.alignment import with_what_remains
from nfrange.processing.cleanup import scan_notices
from nfrange.processing.executor import Executor, open_executor
from nfrange.processing.stream import Processor, standard_processor
from nfrange.runs.selfcheck import SelfComparison
from nfrange.storage.scan_h5 import Record, read_record
from nfrange.transforms.gating import MOST_DROOP_DB
from nfrange.units import format_band, format_frequency

# Assessed frequencies lie no further apart than this ratio. The rest are interpolated.
_WIDEST_GAP = 1.3
# With more samples than this in all the beam states of a frequency, the middle one is not added.
_MOST_SAMPLES = 20_000
# A frequency whose level departs this far from its neighbours' has another ratio to the noise.
_NOTCH_DB, _MOST_ADDED = 6.0, 16
_MOST_LISTED = 12


@dataclass(frozen=True)
class BudgetOptions:
    trials: int = TRIALS
    seed: int = 0
    frequency_hz: Sequence[float] = ()
    state: str | None = None
    tests: Sequence[Path] = ()
    range: Path | None = None
    """A range file whose tolerances replace the run's own."""

    scheduler: str | None = None
    also: Sequence[Case] = ()
    """To assess besides, where the gate leaves them valid."""

    whole: bool = False
    """Whether to cover every beam state and the whole band, even if some were asked for."""

    @classmethod
    def of(cls, budget: Budget, run: Path) -> "BudgetOptions":
        """Gives those that a run's budget was made with, less any file that has gone since."""
        ranges = [run / budget.range] if budget.range else []
        return cls(
            trials=budget.trials,
            seed=budget.seed,
            tests=[run / name for name in budget.tests if (run / name).exists()],
            range=next(filter(Path.exists, ranges), None),
            also=[result.case for result in budget.assessed_results],
        )


def budget_of_scan(
    path: Path, processor: Processor, declared: Tolerances | None, options: BudgetOptions, run: Path
) -> Budget:
    """Assesses the scan.h5 that `processor` reads. Paths are recorded from the folder `run`.

    Without `declared`, the tolerances are those of the range file that is stored in the scan.
    """
    record, processing = read_record(path), processor.options
    if options.range:
        declared = load_range(options.range)[0].tolerances
    stored = tomllib.loads(record.attributes.get("range", "")).get("tolerances", {})
    tolerances = declared or validate(Tolerances, stored, path)
    if processing.alignment:
        tolerances = with_what_remains(tolerances, read_alignment(processing.alignment))
    notices = list(_omissions(processor))
    standard = _standard(processor, tolerances, options)
    tests, cases = SelfComparison.gather(options.tests, path, record), _cases(processor, options)
    chain = processor.chain(case.frequency_hz for case in cases)
    by_state = sorted(cases, key=lambda case: case.state or "")
    results, worst = {}, {}
    with open_executor(options.scheduler) as executor:
        for scan, case in zip(processor.samples(by_state), by_state, strict=True):
            evidence = tests.evidence(scan, case.state, processor)
            noise, drift = record.noise_and_drift(
                nearest_frequency(record.frequency_hz, case.frequency_hz)
            )
            curve = None if processing.linearity else evidence.linearity
            results[case] = result = assess(
                scan,
                chain,
                tolerances,
                replace(
                    evidence,
                    noise=noise,
                    drift=drift,
                    linearity=curve,
                    row_doubt=_along_rows(record, scan, record.position_doubt),
                    row_shift=_along_rows(
                        record, scan, record.attributes.get("fast_axis_shift_limit", 0.0)
                    ),
                    standard=standard(case.frequency_hz),
                    doubt=_probe_doubt(processor, case.frequency_hz),
                ),
                executor,
                state=case.state,
                trials=options.trials,
                seed=options.seed,
                sense=_sense(scan),
            )
            notices += [*scan_notices(scan), *tests.doubts(result)]
            if scan.rules.is_flat and scan.is_grid:
                own = result.sidelobe
                lobe = Lobe(offset_deg=own.offset_deg or 0, level_db=own.value_db) if own else None
                worst[case] = case.as_json() | bounds_of_scan(scan, lobe, tolerances, noise, drift)

    if copied := [*dict.fromkeys(k for own in results.values() for k in own.example_tolerances)]:
        text = (
            f"The budget rests on {len(copied)} example tolerances, which are not this range's. "
            "Put your own in the range file's [tolerances], and then set example = false there."
        )
        notices.append(Notice(Code.EXAMPLE_TOLERANCES, text))
    files: dict[str, Any] = (
        {"tests": [_from(run, one) for one in options.tests]} if options.tests else {}
    )
    if options.range:
        files["range"] = _from(run, options.range)
        text = "The budget's tolerances are those of another range file than the run's own."
        notices.append(Notice(Code.OTHER_TOLERANCES, text))
    return Budget(
        results=[results[case] for case in cases],
        assessed=_in_words(record, cases),
        coverage_probability=COVERAGE,
        seed=options.seed,
        trials=options.trials,
        worst_case=worst_case([worst[case] for case in cases]) if worst else None,
        warnings=list(dict.fromkeys(notices)),
        **files,
    )


def _from(run: Path, path: Path) -> str:
    """Gives a path that still holds when the run and its tests are moved together."""
    with suppress(ValueError):  # they are on different drives
        return Path(os.path.relpath(path.resolve(), run.resolve())).as_posix()
    return path.resolve().as_posix()


def _valid_band(processor: Processor) -> list[float]:
    return [f for f in processor.source.frequency_hz.tolist() if f not in processor.badly_gated_hz]


def _cases(processor: Processor, options: BudgetOptions) -> list[Case]:
    """Lists those that were asked for, or else enough to interpolate between in every state."""
    present, states, band = (
        processor.source.frequency_hz,
        processor.source.states,
        _valid_band(processor),
    )
    state = options.state or next(iter(states), None)
    if options.state and options.state not in states:
        remedy = f"Choose from {', '.join(states)}" if states else "It has none: leave out --state"
        raise InputError(f"the scan has no beam state {options.state}. {remedy}")
    asked = [float(present[find_frequency(present, f, "The scan")]) for f in options.frequency_hz]
    if invalid := [f for f in asked or ([] if band else present.tolist()) if f not in band]:
        raise InputError(
            f"the gate leaves no valid direction at {format_frequency(invalid[0])}. "
            + (f"Choose among {format_band(band)}" if band else "Change the gate, or leave it out")
        )
    cases = [Case(f, state) for f in asked]
    if options.whole or not cases:
        wanted = [state] if options.state and not options.whole else states or [None]
        is_small = len(wanted) * processor.outline.values[0].size <= _MOST_SAMPLES
        even_hz = _spread_over(band, 3 if is_small else 2)
        for one in wanted:
            cases += [Case(f, one) for f in _with_notches(even_hz, band, processor, one)]
    cases += [case for case in options.also if case.frequency_hz in band]
    return sorted(dict.fromkeys(cases), key=lambda case: case.frequency_hz)


def _spread_over(band_hz: list[float], least: int) -> list[float]:
    """Picks the ends of the band, and frequencies evenly between them."""
    count = max(least, 1 + math.ceil(math.log(band_hz[-1] / band_hz[0], _WIDEST_GAP) - 0.5))
    if count == 3:  # The middle one is that which the report shows.
        return [band_hz[0], band_hz[len(band_hz) // 2], band_hz[-1]]
    present = np.array(band_hz)
    wanted = np.geomspace(band_hz[0], band_hz[-1], count)
    return [band_hz[nearest_frequency(present, f)] for f in wanted]


def _with_notches(
    chosen_hz: list[float], band_hz: list[float], processor: Processor, state: str | None
) -> list[float]:
    """Adds frequencies until the samples' level is near a line through the chosen ones' levels."""
    chosen = np.isin(band_hz, chosen_hz)
    if chosen.all():
        return band_hz
    present = processor.source.frequency_hz
    level_db, at_hz = (
        np.array(processor.levels_db(state))[np.isin(present, band_hz)],
        np.array(band_hz),
    )
    for _ in range(_MOST_ADDED):
        departure_db = np.abs(level_db - np.interp(at_hz, at_hz[chosen], level_db[chosen]))
        if departure_db.max() <= _NOTCH_DB:
            break
        chosen[departure_db.argmax()] = True
    return [float(f) for f in at_hz[chosen]]


def _in_words(record: Record, cases: Sequence[Case]) -> str:
    total = len(record.frequency_hz) * max(len(record.states), 1)
    listed = "; ".join(case.label for case in cases[:_MOST_LISTED])
    listed += f"; and {len(cases) - _MOST_LISTED} more" * (len(cases) > _MOST_LISTED)
    if len(cases) == total:
        return listed
    kind = "frequencies" + " and beam states" * bool(record.states)
    return f"{listed}: {len(cases)} of the {total} {kind}"


def _along_rows(record: Record, scan: Scan, size: float) -> tuple[int, float] | None:
    return (list(scan.axes).index(record.attributes["fast_axis"]), size) if size else None


def _sense(scan: Scan) -> FloatArray | float:
    """Gives, by φ, −1 where the scan was taken at negative θ."""
    if not scan.rules.has_poles:
        return 1.0
    return scan.indicated.sense(scan.axes["phi_deg"] if scan.is_grid else coordinates(scan)[1])


def _standard(
    processor: Processor, tolerances: Tolerances, options: BudgetOptions
) -> Callable[[float], Interval | None]:
    """Gives, by frequency, the interval of the peak level of a gain standard's own scan."""
    if (path := processor.options.standard) is None:
        return lambda frequency_hz: None
    own = standard_processor(
        processor.options, processor.probe, processor.source.frequency_hz, path
    )[0]
    # These cancel, or are counted with the antenna's.
    keys = "probe_and_input_db", "normalisation_db", "port_match_db"
    limits = tolerances.model_copy(update=dict.fromkeys(keys))

    @cache
    def peak(frequency_hz: float) -> Interval | None:
        (scan,) = own.samples([Case(frequency_hz)])
        chain = own.chain([frequency_hz])
        lossless = Calibration(math.sqrt(4 * math.pi / chain.view(scan).power()))
        chain = replace(chain, calibrations={frequency_hz: lossless})
        how: dict[str, Any] = {"trials": options.trials, "seed": options.seed, "with_cuts": False}
        return assess(scan, chain, limits, Evidence(), Executor(), **how).gain

    return peak


def _probe_doubt(processor: Processor, frequency_hz: float) -> str | None:
    if processor.probe_is_assumed:
        return "no probe is named, so none is corrected for"
    if any(one.code == Code.PROBE_BAND for one in processor.probe.check_covers([frequency_hz])):
        return "the probe is outside its band"
    return None


def _omissions(processor: Processor) -> Iterator[Notice]:
    if processor.options.gate_s:
        yield Notice(
            Code.BUDGET_OMISSION,
            "The budget takes no credit for the echoes and the noise that the gate removes, and "
            f"does not count the gate's own error, of up to {MOST_DROOP_DB:g} dB.",
        )
