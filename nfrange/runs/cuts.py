"""Single cuts: measuring them, and their figures, table and plot."""

import csv
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.analysis import lines
from nfrange.analysis.gain import Calibration
from nfrange.budget.bounds.centre_lines import check_centre_lines
from nfrange.config.setup import Setup
from nfrange.data.frequencies import find_frequency, nearest_frequency
from nfrange.data.lines import CutResult, CutSummary, ScanSize
from nfrange.data.notice import Code, Notice
from nfrange.data.polarisation import SENSES, ellipse
from nfrange.data.result import Case
from nfrange.errors import InputError
from nfrange.geometry import GEOMETRIES
from nfrange.physics import ComplexArray, FloatArray, amplitude_db, decibels, wavelength_m
from nfrange.planning.lines import CutPlan, plan_cut, step_limit
from nfrange.probes import as_probe
from nfrange.processing.gain import Conditions, calibrate
from nfrange.processing.stream import standard_peaks
from nfrange.runs.commission import jog_amount
from nfrange.runs.job import JobLike, PathLike, as_path, setup_of
from nfrange.runs.prepare import blaming
from nfrange.runs.series import Errand, ReadingSeries
from nfrange.runs.status import Progress, checked_progress
from nfrange.storage.atomic import writing_text
from nfrange.storage.folder import Folder, read_json, write_json
from nfrange.units import format_frequency, format_position

SUMMARY, _TABLE, _PLOT = "cut.json", "cut.csv", "cut.png"
_LEAST_SNR = 10


def cut(
    job: JobLike,
    out: PathLike,
    axis: str | Sequence[str],
    *,
    chi: str = "both",
    at: Mapping[str, str] | None = None,
    start: str | None = None,
    stop: str | None = None,
    step: str | None = None,
    dry_run: bool = False,
    progress: Progress | None = None,
    log_wire: bool = False,
) -> CutSummary:
    """Measures one line or cut, with no transform, and writes its figures, table and plot.

    Args:
        job: A `Job` or a job file. Its whole scan need not be possible.
        out: A new folder.
        axis: Such as "theta". Several, such as ["x", "y"], give a cut each.
        chi: The probe's rotation, such as "90 deg", or "both" for 0° and 90°.
        at: Where other axes stand, such as {"phi": "90 deg"}. Default: the scan's centre.
        start, stop: The ends, with their unit. Default: the scan's, as far as the travel allows.
        step: With its unit. Default: within the sampling rule, and fine enough to plot.
        dry_run, progress, log_wire: As for `run`.

    Returns:
        The JSON of `nfrange cut`, whose keys are also attributes.

    Example:
        >>> nfrange.cut(job, "cuts/h-plane", "theta", at={"phi": "90 deg"}).results[0].beamwidth_deg
    """
    names = axis.split(",") if isinstance(axis, str) else axis
    if not isinstance(names, Sequence) or not names or not isinstance(at or {}, Mapping):
        raise InputError('give an axis such as "x", and positions such as at={"y": "10 mm"}')
    options: dict[str, Any] = {
        "axes": list(dict.fromkeys(str(name).strip() for name in names)),
        "chi": str(chi),
        "at": {str(name): str(where) for name, where in (at or {}).items()},
    }
    for key, given in (("start", start), ("stop", stop), ("step", step)):
        options[key] = None if given is None else str(given)
    errand = Errand("cut", options, dry_run, checked_progress(progress), log_wire=log_wire)
    return make_cuts(setup_of(job), Folder(as_path(out)), errand)


def make_cuts(setup: Setup, folder: Folder, errand: Errand) -> CutSummary:
    with blaming(setup.job_path):
        plans = [_plan(setup, name, errand.options) for name in errand.options["axes"]]
        series = ReadingSeries(
            setup, folder, errand, [one for plan in plans for one in plan.strokes]
        )
        calibrations, notices = _calibrate(series)
    with series.working():
        readings = [series.measure(f"along {plan.axis}", plan.strokes) for plan in plans]
        if setup.range.dual_port:
            top = int(np.argmax(np.linalg.norm(readings[0][:, :, 0], axis=(0, 2))))
            balance = series.balance(plans[0].strokes[0].poses[top])
            for values in readings:
                values[1] /= balance
        series.let_go()
        cuts = [
            _Measured.of(series, plan, Case(f, state), values[:, :, s, n], calibrations.get(f))
            for plan, values in zip(plans, readings, strict=True)
            for s, state in enumerate(series.states)
            for n, f in enumerate(series.frequency_hz.tolist())
        ]
        sizes, doubts = _centre_lines(setup, cuts)
        notices += _gathered(
            [*doubts, *((c.result.case, n) for c in cuts for n in c.notices)], series
        )
        _write_table(folder.path / _TABLE, cuts)
        _plot(folder.path / _PLOT, series, cuts)
        summary = CutSummary(
            **series.facts(_PLOT, _TABLE, SUMMARY),
            results=[one.result for one in cuts],
            centre_lines=sizes,
            warnings=list(dict.fromkeys([*series.notices, *notices])),
        )
        write_json(folder.path / SUMMARY, summary)
    return summary


def _plan(setup: Setup, axis: str, options: Mapping[str, Any]) -> CutPlan:
    def amount(name: str, text: str) -> float:
        # Degrees may go unsaid.
        is_bare = not text.strip(" +-.0123456789") and name in ("theta", "phi", "chi")
        return jog_amount(setup.range, name, f"{text} deg" if is_bare else text)

    if axis not in (axes := setup.range.axes.present()):
        raise InputError(f'this range has no axis "{axis}". Use one of: {", ".join(axes)}')
    chi, chi_deg = options["chi"].removesuffix("deg").strip(" °"), [0.0, 90.0]
    if chi != "both":
        try:
            chi_deg = [float(chi)]
        except ValueError:
            raise InputError(
                f'chi: "{options["chi"]}" is no rotation. Give 0, 90 or both'
            ) from None
    at = {name: amount(name, text) for name, text in options["at"].items()}
    if "chi" in at or (axis in at and len(options["axes"]) == 1):
        name, remedy = ("chi", "--chi") if "chi" in at else (axis, "--from and --to")
        raise InputError(f"at: {name} is not held there. Give it with {remedy}")
    start, stop, step = (
        None if options[key] is None else amount(axis, options[key])
        for key in ("start", "stop", "step")
    )
    if step is not None and step <= 0:
        raise InputError("step: must be more than zero")
    return plan_cut(setup, axis, chi_deg, at, (start, stop), step)


@dataclass(frozen=True, eq=False)
class _Measured:
    """One cut at one frequency and beam state. Arrays are [rotation, position]."""

    plan: CutPlan
    unit: str
    values: ComplexArray
    result: CutResult
    notices: list[Notice]
    angle_deg: FloatArray | None = None

    pattern: ComplexArray | None = None
    """In the far field: scaled to gain, or else to its peak."""

    @classmethod
    def of(
        cls,
        series: ReadingSeries,
        plan: CutPlan,
        case: Case,
        values: ComplexArray,
        calibration: Calibration | None,
    ) -> "_Measured":
        setup, frequency_hz = series.setup, case.frequency_hz
        job, axes = setup.job, setup.range.axes.present()
        geometry, unit = GEOMETRIES[job.scan.geometry], axes[plan.axis].unit
        where: dict[str, Any] = plan.held | {plan.axis: plan.positions}
        distance_m = where.get(setup.range.distance_axis or "", job.scan.distance_m)
        far_m = lines.far_field_distance_m(job.antenna.radius_m, frequency_hz)
        is_far, level = np.min(distance_m) >= far_m, np.linalg.norm(values, axis=0)
        result = CutResult(
            **case.as_json(),
            axis=plan.axis,
            at={f"{name}_{axes[name].unit}": at for name, at in plan.held.items()},
            region="far field" if is_far else "near field",
            far_field_distance_m=far_m,
            peak_db=float(amplitude_db(level.max())),
            peak_position=float(plan.positions[level.argmax()]),
        )
        notices = [] if is_far else [_near_field(job.antenna.radius_m, series, bool(calibration))]
        noise = series.noise[nearest_frequency(series.frequency_hz, frequency_hz)]
        if level.max() <= max(_LEAST_SNR * noise, 1e-12):
            text = (
                f"The cut along {plan.axis} is only noise, so it has no figures. Check the cables"
            )
            notices.append(Notice(Code.NO_SIGNAL, f"{text}, the power and the probe's rotation."))
            return cls(plan, unit, values, result, notices)
        is_scanned = plan.axis in (axis.name for axis in geometry.axes)
        if is_scanned and unit == "m":
            edge = lines.edge_envelope(plan.positions, level, frequency_hz)[[0, -1]].max()
            result = result.replaced(edge_level_db=float(amplitude_db(edge, level.max())))
        if plan.axis == "chi":
            if (spun := lines.spun_field(plan.positions, values[0])) is None:
                return cls(plan, unit, values, result, [*notices, _FEW_ROLLS])
            return cls(plan, unit, values, result.replaced(**_polarisation(spun)), notices)
        if not (is_far and is_scanned):
            return cls(plan, unit, values, result, notices)

        first, second = (np.asarray(where[axis.name]) for axis in geometry.axes)
        poses, probe = geometry.poses_at(first, second, distance_m), as_probe(series.probe)
        field = lines.as_far_field(values, poses, np.array(plan.chi_deg), probe, frequency_hz)
        angle_deg, limit = plan.positions, step_limit(setup, plan.axis)
        if unit == "m":
            aside_m = np.sqrt(np.sum(poses.origin_m**2, axis=1) - plan.positions**2)
            angle_deg = np.degrees(np.arctan2(plan.positions, aside_m))
            limit = max(limit, distance_m * wavelength_m(frequency_hz) / (4 * job.antenna.radius_m))
        if plan.positions[1] - plan.positions[0] > limit * 1.001:
            text = f"The step along {plan.axis} is too coarse for a beam's figures. Leave it out, "
            notices.append(
                Notice(Code.UNDERSAMPLED, f"{text}or give at most {axes[plan.axis].show(limit)}.")
            )
            return cls(plan, unit, values, result, notices, angle_deg, field / np.abs(field).max())

        beam = lines.beam_along(angle_deg, field)
        notices += [_EQUAL_LOBES] * beam.has_equal_lobes
        if not beam.is_inside:
            notices.append(_PEAK_OUTSIDE)
            return cls(
                plan, unit, values, result, notices, angle_deg, field / math.sqrt(beam.level)
            )
        scale = calibration.scale if calibration else beam.level**-0.5
        result = result.replaced(
            peak_angle_deg=beam.angle_deg,
            beamwidth_deg=beam.width_deg,
            sidelobe_db=beam.sidelobe_db,
            sidelobe_angle_deg=beam.sidelobe_angle_deg,
            uncalibrated_gain_db=decibels(beam.level),
            gain_dbi=decibels(beam.level * abs(scale) ** 2) if calibration else None,
        )
        if len(field) == 2:
            result = result.replaced(**_polarisation(beam.field, plan.chi_deg[0]))
        elif calibration:
            notices.append(_PARTIAL_GAIN)
        return cls(plan, unit, values, result, notices, angle_deg, field * scale)


_EQUAL_LOBES = Notice(
    Code.EQUAL_LOBES, "Another lobe is as high as the peak, and does not count as a sidelobe."
)
_PEAK_OUTSIDE = Notice(
    Code.BEAM_OUTSIDE,
    "The cut is highest at one of its ends, so it has no beam figures and no gain. Lengthen it.",
)
_FEW_ROLLS = Notice(
    Code.ONE_POLARISATION,
    "These rolls of the probe see one polarisation only, so they give no ellipse. "
    "Turn it through 90 deg or more, in steps of at most that.",
)
_PARTIAL_GAIN = Notice(
    Code.ONE_POLARISATION, "The gain is only that of the one polarisation that was read."
)


def _near_field(radius_m: float, series: ReadingSeries, wants_gain: bool) -> Notice:
    far_m = lines.far_field_distance_m(radius_m, series.frequency_hz[-1])
    return Notice(
        Code.NEAR_FIELD_CUT,
        "This is the near field, and not the antenna's pattern"
        + ", so it gives no gain" * wants_gain
        + f". The far field of the whole band begins at {far_m:.3g} m.",
    )


def _polarisation(field: ComplexArray, chi_deg: float = 0.0) -> dict[str, Any]:
    ratio_db, tilt_deg, sense = (float(one[0]) for one in ellipse(field[:1], field[1:]))
    tilt_deg = 90 - (90 - tilt_deg - chi_deg) % 180
    return {"axial_ratio_db": ratio_db, "tilt_deg": tilt_deg, "sense": SENSES[int(sense)]}


def _gathered(raised: Sequence[tuple[Case, Notice]], series: ReadingSeries) -> Iterator[Notice]:
    """Yields each notice once, with the frequencies that it concerns."""
    where: dict[Notice, set[float]] = {}
    for case, notice in raised:
        where.setdefault(notice, set()).add(case.frequency_hz)
    return (notice.at(sorted(own), len(series.frequency_hz)) for notice, own in where.items())


def _calibrate(series: ReadingSeries) -> tuple[dict[float, Calibration], list[Notice]]:
    options, probe = series.setup.job.processing, as_probe(series.probe)
    notices = list(probe.check_covers(series.frequency_hz.tolist()))
    for key, is_set in (("gate", options.gate_s), ("linearity", options.linearity)):
        text = f"processing.{key} is not applied to a cut."
        notices += [Notice(Code.SETTING_UNUSED, text)] * bool(is_set)
    own = Conditions(series.probe, series.simulated)
    peaks = partial(standard_peaks, options, probe, own, series.frequency_hz)
    if options.standard and options.standard.suffix.lower() == ".json":
        peaks = partial(_peaks_of_cut, series)
    calibrations, more = calibrate(options, probe, series.frequency_hz, peaks)
    return calibrations, notices + more


def _peaks_of_cut(
    series: ReadingSeries, path: Path, frequency_hz: FloatArray
) -> tuple[FloatArray, list[Notice]]:
    """Gives the peak |F|² of a standard's far-field cuts."""
    try:
        stored = CutSummary.from_json(read_json(path))
        results = [one for one in stored["results"] if one.uncalibrated_gain_db is not None]
        present_hz = np.array([one.frequency_hz for one in results], float)
        levels_db = np.array([one.uncalibrated_gain_db for one in results], float)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{path} is no cut's {SUMMARY}. Give the standard's cut, or run") from None
    if not results:
        raise InputError(
            f"{path} has no far-field beam. Cut the standard through its peak, beyond 2D^2/lambda"
        )
    for key, own in (("probe", as_probe(series.probe).name), ("simulated", series.simulated)):
        if stored.get(key) != own:
            raise InputError(
                f"{path}: its {key} is {stored.get(key)}, and this cut's is {own}. "
                "Measure the standard in the same way as the antenna"
            )
    remedy = "Cut the standard in its far field, at the same frequencies as the antenna"
    same = (
        present_hz == present_hz[find_frequency(present_hz, f, path, remedy)] for f in frequency_hz
    )
    return 10 ** (np.array([levels_db[own].max() for own in same]) / 10), [
        notice.reworded(f"The standard's cut: {notice}", Code.STANDARD_SCAN)
        for notice in stored.notices
    ]


def _centre_lines(
    setup: Setup, cuts: Sequence[_Measured]
) -> tuple[list[ScanSize], list[tuple[Case, Notice]]]:
    job, geometry = setup.job, GEOMETRIES[setup.job.scan.geometry]
    names = [axis.name for axis in geometry.axes] if geometry.is_flat else []
    by_case: dict[Case, list[_Measured]] = {}
    for one in cuts:
        if one.plan.axis in names and one.result.edge_level_db is not None:
            by_case.setdefault(one.result.case, []).append(one)
    sizes, doubts = [], []
    for case, own in by_case.items():
        size, notices = check_centre_lines(
            {names.index(one.plan.axis): (one.plan.positions, one.values) for one in own},
            job.antenna.size,
            own[0].plan.held.get(setup.range.distance_axis or "", job.scan.distance_m),
            case.frequency_hz,
            job.target,
        )
        sizes.append(size.replaced(**case.as_json()))
        doubts += [(case, notice) for notice in notices]
    return sizes, doubts


def _write_table(path: Path, cuts: Sequence[_Measured]) -> None:
    """One row a reading. An axis that is not the cut's own has the position where it was held."""
    keys = dict.fromkeys(k for one in cuts for k in (f"{one.plan.axis}_{one.unit}", *one.result.at))
    columns = ["cut", "region", "state", "frequency_hz", *(keys | {"chi_deg": None})]
    columns += ["re", "im", "level_db", "phase_deg", "angle_deg", "pattern_db", "gain_dbi"]
    with writing_text(path) as file:
        table = csv.DictWriter(file, columns, lineterminator="\n")
        table.writeheader()
        for one in cuts:
            plan, result = one.plan, one.result
            common = {"cut": plan.axis, "region": result.region, **result.case.as_json()}
            for turn, values in enumerate(one.values):
                arrays: dict[str, Any] = {
                    "chi_deg": plan.chi_deg[turn] if plan.chi_deg else plan.positions + 90 * turn,
                    "re": values.real,
                    "im": values.imag,
                    "level_db": amplitude_db(values).round(4),
                    "phase_deg": np.angle(values, deg=True).round(3),
                }
                arrays.setdefault(f"{plan.axis}_{one.unit}", plan.positions)
                if one.pattern is not None:
                    level_db = amplitude_db(one.pattern[turn])
                    arrays["angle_deg"] = one.angle_deg
                    arrays["pattern_db"] = (level_db - (result.gain_dbi or 0)).round(4)
                    arrays |= {} if result.gain_dbi is None else {"gain_dbi": level_db.round(4)}
                table.writerows(
                    {**common, **result.at, **dict(zip(arrays, row, strict=True))}
                    for row in np.transpose(np.broadcast_arrays(*arrays.values())).tolist()
                )


def _plot(path: Path, series: ReadingSeries, cuts: Sequence[_Measured]) -> None:
    """Draws the first beam state, at the ends and the middle of the band."""
    from nfrange.report.lines import Traces, save_traces

    band_hz = series.frequency_hz[[0, len(series.frequency_hz) // 2, -1]].tolist()
    rows = []
    for one in cuts:
        plan, result = one.plan, one.result
        if result.frequency_hz not in band_hz or result.state != series.states[0]:
            continue
        held = [
            f"{key.rpartition('_')[0]} = {format_position(at, key.rpartition('_')[2])}"
            for key, at in result.at.items()
        ]
        along, position = f"{plan.axis}, deg", plan.positions
        if one.unit == "m":
            along, position = f"{plan.axis}, mm", 1e3 * plan.positions
        level, values = "Reading, dB", one.values
        if one.pattern is not None and one.angle_deg is not None:
            along = along if one.unit == "deg" else f"Angle along {plan.axis}, deg"
            level = "Far field, dB from the peak" if result.gain_dbi is None else "Gain, dBi"
            position, values = one.angle_deg, one.pattern
        labels = [f"χ = {chi:g}°" for chi in plan.chi_deg] or ["First port", "Second port"]
        title = ", ".join(
            filter(None, [result.state, format_frequency(result.frequency_hz), *held])
        )
        mark = "NEAR FIELD: not the pattern" * (result.region == "near field")
        rows.append(
            Traces(title, along, position, level, dict(zip(labels, values, strict=False)), mark)
        )
    save_traces(path, series.title, rows, series.simulated)
