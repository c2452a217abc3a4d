"""The uncertainty budget of a run. See docs/uncertainty.md."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.analysis.frame import View, turned_axes
from nfrange.analysis.gain import Calibration
from nfrange.budget.combine import COVERAGE
from nfrange.budget.declared import Subject
from nfrange.budget.measured import Evidence
from nfrange.budget.surface import Samples
from nfrange.budget.table import assess, headline
from nfrange.budget.terms import Trial
from nfrange.config.budget import Tolerances
from nfrange.config.limits import Limits
from nfrange.config.processing import Processing
from nfrange.config.setup import load_setup
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats.calibration import read_linearity
from nfrange.physics import FloatArray
from nfrange.probes.waveguide import WaveguideProbe
from nfrange.storage.folder import Folder, read_json
from nfrange.storage.scan_h5 import Record, read_record, read_scan_h5
from nfrange.units import format_frequency
from nfrange.workflow import cleanup, far_fields
from nfrange.workflow.bounds import bounds_of_run, stored_tolerances, watched
from nfrange.workflow.executor import Executor, open_executor
from nfrange.workflow.processing import check_processing, probe_for
from nfrange.workflow.self_comparison import Tests, column_of, scan_path

LOG = logging.getLogger(__name__)

TRIALS = 8
NO_BUDGET = "There is no uncertainty budget"
_MODEL_GAIN_DB = 1.0
# By default, no more frequencies and beam states than this, nor than hold so many samples in all.
_MOST_CASES, _MOST_SAMPLES = 3, 20_000
# No beam state passes a limit without a budget of its own, so a job with limits is given more.
_MOST_JUDGED_STATES, _MOST_JUDGED_SAMPLES = 16, 200_000


@dataclass(frozen=True)
class Choices:
    trials: int = TRIALS
    seed: int = 0
    frequency_hz: Sequence[float] = ()
    state: str | None = None
    tests: Sequence[Path] = ()
    tolerances: Tolerances | None = None
    """In place of those that the run's range had."""

    also: Sequence[tuple[str | None, float]] = ()
    """Beam states and frequencies to assess besides."""


@dataclass(frozen=True)
class _Transform:
    """The transform as the job's [processing] has it. It goes to the workers."""

    processing: Processing
    scale: complex

    def __call__(self, trial: Trial) -> View:
        options = self.processing
        sieve = cleanup.mode_filter(options, trial.scan)
        scan = cleanup.clean_plane(trial.scan, None, sieve)[0]
        return replace(
            next(far_fields.views(scan, trial.probe, options.algorithm, sieve)),
            scale=self.scale,
            origin_m=np.array(options.origin_m) if options.origin_m else None,
            axes=turned_axes(*options.rotation_deg) if options.rotation_deg else None,
        )


def budget_of_scan(
    scan: Scan,
    tolerances: Tolerances,
    evidence: Evidence,
    processing: Processing,
    calibration: Calibration | None,
    executor: Executor,
    *,
    trials: int = TRIALS,
    seed: int = 0,
    sense: FloatArray | float = 1.0,
    with_cuts: bool = True,
) -> dict[str, Any]:
    """Of a scan with one frequency."""
    far_fields.check_signal(scan)
    probe = probe_for(scan, None)
    transform = _Transform(processing, calibration.scale if calibration else 1)
    view = transform(Trial(scan, probe))
    plain = replace(view, scale=1, origin_m=None, axes=None)
    subject = Subject(Samples(scan), probe, plain, trials, seed, sense)
    return assess(
        subject,
        view,
        tolerances,
        evidence,
        transform,
        executor.map,
        absolute=calibration is not None,
        with_cuts=with_cuts,
    )


def budget_of_run(
    path: Path,
    processing: Processing,
    reported: Sequence[Mapping[str, Any]],
    choices: Choices,
) -> dict[str, Any]:
    """summary.json's `budget`, for the scan.h5 at `path` whose `results` are `reported`."""
    record = read_record(path)
    tolerances = choices.tolerances or stored_tolerances(record, path)
    tests, cases = Tests.gather(choices.tests, path, record), _cases(record, choices)
    results, worst, warnings = [], [], _limitations(processing)
    with open_executor(processing.scheduler) as executor:
        for state, column in cases:
            scan = corrected(
                read_scan_h5(path, state=state, frequencies=slice(column, column + 1)), processing
            )
            frequency_hz = float(scan.frequency_hz[0])
            calibrations = check_processing(
                processing, scan.geometry, probe_for(scan, None), scan.frequency_hz
            )[0]
            if _gain_rests_on_a_model(scan, processing):
                least_db = _MODEL_GAIN_DB + (tolerances.normalisation_db or 0)
                declared_db = max(tolerances.probe_and_input_db or 0, least_db)
                tolerances = tolerances.model_copy(update={"probe_and_input_db": declared_db})
                warnings.append(
                    f"With no probe_gain, the probe's gain counts as within {_MODEL_GAIN_DB:g} dB "
                    "of its model's, whatever the range file declares."
                )
            evidence = tests.evidence(scan, state, lambda other: corrected(other, processing))
            noise, drift = watched(record).get(frequency_hz, (None, None))
            curve = None if processing.linearity else evidence.linearity
            result = budget_of_scan(
                scan,
                tolerances,
                replace(evidence, noise=noise, drift=drift, linearity=curve),
                processing,
                calibrations.get(frequency_hz),
                executor,
                trials=choices.trials,
                seed=choices.seed,
                sense=_sense(record, scan),
            )
            named = {"state": state} if state else {}
            if processing.gate_s:
                _take_values(result, reported, state)
            results.append(named | {"headline": headline(result)} | result)
            warnings += [*far_fields.scan_warnings(scan), *tests.doubts(result)]
            if scan.geometry == "planar":
                lobe = result["sidelobe"]
                lobes = {"": lobe and lobe | {"level_db": lobe["value_db"]}}
                figures = [{"frequency_hz": frequency_hz, "highest_sidelobe": lobes}]
                worst.append((named, bounds_of_run(scan, figures, tolerances, record)))
    return {
        "results": results,
        "assessed": _in_words(record, cases),
        "coverage_probability": COVERAGE,
        "seed": choices.seed,
        "trials": choices.trials,
        "worst_case": _joined(worst),
        "warnings": list(dict.fromkeys(warnings)),
    }


def judged_cases(record: Record, limits: Limits | None) -> list[tuple[str | None, float]]:
    """Each beam state, in the middle of the frequencies that the limits hold at."""
    band_hz = [f for f in sorted(record.frequency_hz.tolist()) if limits and limits.apply_at(f)]
    return [(state, band_hz[len(band_hz) // 2]) for state in record.states] if band_hz else []


def add_budget(
    summary: dict[str, Any], path: Path, processing: Processing, limits: Limits | None
) -> None:
    """The last step of a run, which must never cost it the pattern or the report."""
    local = processing.model_copy(update={"scheduler": None})
    try:
        record = read_record(path)
        room = min(_MOST_JUDGED_SAMPLES // record.points, _MOST_JUDGED_STATES)
        choices = Choices(also=judged_cases(record, limits)[:room])
        summary["budget"] = budget_of_run(path, local, summary["results"], choices)
    except Exception as error:
        LOG.debug("the budget failed", exc_info=True)
        summary["budget"] = None
        summary["warnings"].append(
            f"{NO_BUDGET}: {error or type(error).__name__}. "
            f"Try again with: nfrange budget {path.parent} --save"
        )


def budget_of_stored_run(run: Path, choices: Choices, scheduler: str | None) -> dict[str, Any]:
    path = scan_path(run)
    folder = Folder(path.parent)
    is_run = path == folder.scan and folder.job.exists()
    processing = load_setup(folder.job).job.processing if is_run else Processing.model_validate({})
    reported = read_json(folder.summary).get("results", []) if is_run else []
    return budget_of_run(
        path, processing.model_copy(update={"scheduler": scheduler}), reported, choices
    )


def corrected(scan: Scan, processing: Processing) -> Scan:
    """With the corrections of the samples that work on one frequency at a time."""
    if processing.linearity:
        scan = read_linearity(processing.linearity).correct(scan)
    scan = cleanup.clean_plane(scan, cleanup.position_errors(processing, scan)[0], None)[0]
    return replace(scan, position_error={}) if processing.correct_positions else scan


def _gain_rests_on_a_model(scan: Scan, processing: Processing) -> bool:
    uncalibrated = processing.gain == "direct" and processing.probe_gain is None
    return uncalibrated and isinstance(probe_for(scan, None), WaveguideProbe)


def _cases(record: Record, choices: Choices) -> list[tuple[str | None, int]]:
    """The beam states and the columns of the frequencies to assess."""
    also = [(state, column_of(record.frequency_hz, f, "the budget")) for state, f in choices.also]
    return sorted(dict.fromkeys([*_chosen(record, choices), *also]), key=lambda case: case[1])


def _chosen(record: Record, choices: Choices) -> list[tuple[str | None, int]]:
    state = choices.state or next(iter(record.states), None)
    if choices.frequency_hz:
        columns = {column_of(record.frequency_hz, f, "--frequency") for f in choices.frequency_hz}
        return [(state, column) for column in sorted(columns)]
    order = np.argsort(record.frequency_hz).tolist()
    middle = order[len(order) // 2]
    others = () if choices.state else record.states[1:]
    wanted = [(state, middle), *((other, middle) for other in others)]
    wanted += [(state, order[-1]), (state, order[0])]
    room = int(np.clip(_MOST_SAMPLES // record.points, 1, _MOST_CASES))
    return list(dict.fromkeys(wanted))[:room]


def _in_words(record: Record, cases: Sequence[tuple[str | None, int]]) -> str:
    listed = "; ".join(
        f"{state}, " * bool(state) + format_frequency(record.frequency_hz[column])
        for state, column in cases
    )
    total = len(record.frequency_hz) * max(len(record.states), 1)
    if len(cases) == total:
        return listed
    kind = "frequencies" + " and beam states" * bool(record.states)
    return f"{listed}: {len(cases)} of the {total} {kind}"


def _sense(record: Record, scan: Scan) -> FloatArray | float:
    if scan.geometry != "spherical" or record.axes["theta_deg"].min() >= 0:
        return 1.0
    beyond_deg = (scan.axes["phi_deg"] - record.axes["phi_deg"].min() + 1e-6) % 360
    return np.where(beyond_deg < 180, 1.0, -1.0)


def _take_values(
    result: dict[str, Any], reported: Sequence[Mapping[str, Any]], state: str | None
) -> None:
    """A gate needs the whole band, so the gated values are those that the run found."""
    for own in reported:
        if (own.get("state"), own["frequency_hz"]) == (state, result["frequency_hz"]):
            for figure in filter(result.get, ("gain", "directivity")):
                result[figure]["value_db"] = own[f"{figure}_dbi"]
            return
    raise InputError("the run is gated, and has no results yet. Finish it with `nfrange resume`")


def _limitations(processing: Processing) -> list[str]:
    warnings = []
    if processing.gate_s:
        warnings.append(
            "The errors, the sidelobe and the cuts are those of the samples before the gate, "
            "and the gate's own error is not counted."
        )
    if processing.gain == "comparison":
        warnings.append(
            "The standard's gain and the errors of its scan count only as far as probe_and_input "
            "declares them."
        )
    return warnings


def _joined(worst: Sequence[tuple[dict[str, str], dict[str, Any]]]) -> dict[str, Any] | None:
    if not worst:
        return None
    return {
        "method": worst[0][1]["method"],
        "results": [named | found["results"][0] for named, found in worst],
        "warnings": list(dict.fromkeys(text for _, found in worst for text in found["warnings"])),
    }
