"""The uncertainty budget of a stored scan: which cases are assessed, and on what evidence."""

import os
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.budget.assess import TRIALS, assess
from nfrange.budget.bounds.of_scan import bounds_of_scan, worst_case
from nfrange.budget.combine import COVERAGE
from nfrange.config.budget import Tolerances
from nfrange.config.limits import Limits
from nfrange.config.setup import load_range
from nfrange.config.toml import validate
from nfrange.data.frequencies import find_frequency, nearest_frequency
from nfrange.data.notice import Code, Notice
from nfrange.data.result import Lobe
from nfrange.data.scan import Scan
from nfrange.data.uncertainty import Budget, Case
from nfrange.errors import InputError
from nfrange.physics import FloatArray
from nfrange.probes.waveguide import WaveguideProbe
from nfrange.processing.cleanup import scan_notices
from nfrange.processing.executor import open_executor
from nfrange.processing.stream import Processor
from nfrange.runs.selfcheck import SelfComparison
from nfrange.storage.scan_h5 import Record, read_record
from nfrange.transforms.gating import MOST_DROOP_DB
from nfrange.units import format_band, format_frequency

_MODEL_GAIN_DB = 1.0
# By default, no more frequencies and beam states than this, nor than hold so many samples in all.
_MOST_CASES, _MOST_SAMPLES = 3, 20_000
# No beam state passes a limit without a budget of its own, so a job with limits is given more.
_MOST_JUDGED_STATES, _MOST_JUDGED_SAMPLES = 16, 200_000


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

    @classmethod
    def of(cls, budget: Budget, run: Path) -> "BudgetOptions":
        """Gives those that a run's budget was made with, less any file that has gone since."""
        ranges = [run / budget.range] if budget.range else []
        return cls(
            trials=budget.trials,
            seed=budget.seed,
            tests=[run / name for name in budget.tests if (run / name).exists()],
            range=next(filter(Path.exists, ranges), None),
            also=[result.case for result in budget.results],
        )


def judged_cases(processor: Processor, limits: Limits | None, every: bool) -> list[Case]:
    """Lists the beam states, in the middle of the limits' band. Without `every`, the first few."""
    band_hz = [f for f in _valid_band(processor) if limits and limits.apply_at(f)]
    room = min(_MOST_JUDGED_SAMPLES // processor.outline.values[0].size, _MOST_JUDGED_STATES)
    states = processor.source.states[: None if every else room]
    return [Case(band_hz[len(band_hz) // 2], state) for state in states if band_hz]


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
    notices = list(_omissions(processor))
    if _gain_rests_on_a_model(processor):
        least_db = _MODEL_GAIN_DB + (tolerances.normalisation_db or 0)
        declared_db = max(tolerances.probe_and_input_db or 0, least_db)
        tolerances = tolerances.model_copy(update={"probe_and_input_db": declared_db})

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
                replace(evidence, noise=noise, drift=drift, linearity=curve),
                executor,
                state=case.state,
                trials=options.trials,
                seed=options.seed,
                sense=_sense(record, scan),
            )
            notices += [*scan_notices(scan), *tests.doubts(result)]
            if scan.rules.is_flat:
                own = result.sidelobe
                lobe = Lobe(offset_deg=own.offset_deg or 0, level_db=own.value_db) if own else None
                worst[case] = case.as_json() | bounds_of_scan(scan, lobe, tolerances, noise, drift)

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
    """Lists those that were asked for, or else the middle and the ends of the band."""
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
    if not cases:
        middle, others = band[len(band) // 2], () if options.state else states[1:]
        wanted = [Case(middle, one) for one in (state, *others)] + [
            Case(band[-1], state),
            Case(band[0], state),
        ]
        room = int(np.clip(_MOST_SAMPLES // processor.outline.values[0].size, 1, _MOST_CASES))
        cases = list(dict.fromkeys(wanted))[:room]
    cases += [case for case in options.also if case.frequency_hz in band]
    return sorted(dict.fromkeys(cases), key=lambda case: case.frequency_hz)


def _in_words(record: Record, cases: Sequence[Case]) -> str:
    listed = "; ".join(case.label for case in cases)
    total = len(record.frequency_hz) * max(len(record.states), 1)
    if len(cases) == total:
        return listed
    kind = "frequencies" + " and beam states" * bool(record.states)
    return f"{listed}: {len(cases)} of the {total} {kind}"


def _sense(record: Record, scan: Scan) -> FloatArray | float:
    """Gives, by φ, −1 where the scan was taken at negative θ."""
    if not scan.rules.has_poles or record.axes["theta_deg"].min() >= 0:
        return 1.0
    beyond_deg = (scan.axes["phi_deg"] - record.axes["phi_deg"].min() + 1e-6) % 360
    return np.where(beyond_deg < 180, 1.0, -1.0)


def _gain_rests_on_a_model(processor: Processor) -> bool:
    uncalibrated = processor.options.gain == "direct" and processor.options.probe_gain is None
    return uncalibrated and isinstance(processor.probe, WaveguideProbe)


def _omissions(processor: Processor) -> Iterator[Notice]:
    if processor.options.gate_s:
        yield Notice(
            Code.BUDGET_OMISSION,
            "The budget takes no credit for the echoes and the noise that the gate removes, and "
            f"does not count the gate's own error, of up to {MOST_DROOP_DB:g} dB.",
        )
    if processor.options.gain == "comparison":
        yield Notice(
            Code.BUDGET_OMISSION,
            "The standard's gain and the errors of its scan count only as far as probe_and_input "
            "declares them.",
        )
    if _gain_rests_on_a_model(processor):
        yield Notice(
            Code.PROBE_GAIN,
            f"With no probe_gain, the probe's gain counts as within {_MODEL_GAIN_DB:g} dB of its "
            "model's, whatever the range file declares.",
        )
