"""Aligning a range: flip tests on a sphere, and on a plane two scans half a turn apart."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from nfrange.acquisition.position import Recovery
from nfrange.analysis import boresight, flips, probe_roll
from nfrange.analysis.view import View
from nfrange.config.setup import Setup
from nfrange.data.lines import Alignment, Boresight, CutSummary
from nfrange.data.notice import Code, Notice
from nfrange.data.result import Result
from nfrange.errors import InputError
from nfrange.geometry import GEOMETRIES
from nfrange.geometry.directions import unit_vectors
from nfrange.geometry.spherical import misaligned_poses
from nfrange.physics import ComplexArray, FloatArray
from nfrange.planning.lines import FLIP_PLANES_DEG, plan_flips, plan_patch
from nfrange.probes import as_probe
from nfrange.runs.commission import jog_amount
from nfrange.runs.cuts import SUMMARY as CUT_SUMMARY
from nfrange.runs.cuts import make_cuts
from nfrange.runs.job import Job, JobLike, PathLike, as_path, setup_of
from nfrange.runs.prepare import blaming
from nfrange.runs.queue import Queue, create_queue
from nfrange.runs.series import Errand, ReadingSeries
from nfrange.runs.status import Progress, checked_progress
from nfrange.runs.stored import processor_of
from nfrange.storage.folder import Folder, read_json, write_json
from nfrange.units import format_frequency

SUMMARY, _PLOT = "alignment.json", "flips.png"
_FEWEST_PATCH_POINTS = 30
# Flipped cuts that differ by more than these, once allowed for, show some other fault; or that
# nothing can be fitted to them.
_LARGE_MISFIT_DB, _NO_FIT_DB = -35.0, -15.0
_TURN = "Turn the antenna by 180 deg about its mount's axis, and change nothing else"


def align(
    job: JobLike,
    out: PathLike,
    *,
    theta_max: str | None = None,
    dry_run: bool = False,
    progress: Progress | None = None,
    log_wire: bool = False,
) -> Alignment:
    """Finds a spherical range's θ zero, non-intersection and probe roll zero, by flip tests.

    On a plane it makes two scans, between which the operator turns the antenna by 180°. They
    separate its electrical boresight from the scanner's tilt.

    Args:
        job: A `Job` or a job file.
        out: A new folder.
        theta_max: How far each flip test goes either side of the pole. Default: up to "90 deg".
        dry_run, progress, log_wire: As for `run`.

    Returns:
        The JSON of `nfrange align`, whose keys are also attributes.

    Example:
        >>> found = nfrange.align(job, "alignment")
        >>> found.theta_zero_deg, found.axis_intersection_m, found.adjustments
    """
    errand = Errand("align", {"theta_max": theta_max}, dry_run, checked_progress(progress))
    errand, folder = replace(errand, log_wire=log_wire), Folder(as_path(out))
    setup = setup_of(job, processing=False)
    geometry = GEOMETRIES[setup.job.scan.geometry]
    if geometry.has_poles:
        return _flip(setup, folder, errand)
    if not geometry.is_flat or theta_max is not None:
        raise InputError(
            f"{setup.job_path}: flip tests need a spherical range, and the boresight test a planar "
            f"one, with no theta_max. This one is {geometry.name}"
        )
    folder.check_is_free()
    create_queue(_upright_and_turned(setup), folder.path, dry_run)
    write_json(folder.series, {"command": "align", "options": {}, "dry_run": dry_run})
    return _boresight(folder, errand)


def resume_series(
    folder: Folder, recovery: Recovery, log_wire: bool, progress: Progress
) -> Alignment | CutSummary:
    """Finishes a cut or an alignment. A complete one is left as it is."""
    stored = read_json(folder.series)
    if not stored.keys() >= {"command", "options", "dry_run"}:
        raise InputError(f"{folder.series} is damaged. Start again in another folder")
    errand = Errand(
        stored["command"], stored["options"], stored["dry_run"], progress, recovery, log_wire
    )
    is_cut = errand.command == "cut"
    done = read_json(folder.path / (CUT_SUMMARY if is_cut else SUMMARY))
    if done and stored.get("complete"):
        return CutSummary.from_json(done) if is_cut else Alignment.from_json(done)
    if folder.queue.exists():
        return _boresight(folder, errand)
    return (make_cuts if is_cut else _flip)(setup_of(folder.job, processing=is_cut), folder, errand)


def _flip(setup: Setup, folder: Folder, errand: Errand) -> Alignment:
    with blaming(setup.job_path):
        reach = errand.options["theta_max"]
        reach_deg = None if reach is None else jog_amount(setup.range, "theta", reach)
        if reach_deg is not None and not 5 <= reach_deg <= 180:
            raise InputError(f'theta_max: "{reach}" will not do. Give 5 to 180 deg')
        theta_deg, pairs = plan_flips(setup, reach_deg)
        job = setup.job
        some = np.unique([0, len(job.scan.frequency_hz) // 2, len(job.scan.frequency_hz) - 1])
        middle = int(some[len(some) // 2])
        patch_hz, radius_m = job.scan.frequency_hz[middle], job.antenna.radius_m
        # The patch will lie about the beam, and only its size is known yet.
        like = plan_patch(setup, *probe_roll.patch(0, 0, patch_hz, radius_m), reach_deg)
        series = ReadingSeries(
            setup, folder, errand, [s for pair in pairs.values() for s in pair], like
        )
    with series.working():
        cuts = _in_planes([series.measure(*pair)[:, :, 0] for pair in pairs.items()])
        series.check_has_signal()
        power = np.sum(np.abs(cuts[:, :, 0, :, middle]) ** 2, axis=1)
        plane, top = np.unravel_index(power.argmax(), power.shape)
        directions = probe_roll.patch(
            float(theta_deg[top]), FLIP_PLANES_DEG[plane], patch_hz, radius_m
        )
        strokes, patch = plan_patch(setup, *directions, reach_deg), None
        poses = strokes[0].poses
        if len(poses) >= _FEWEST_PATCH_POINTS:
            patch = series.measure("about the beam", strokes)[:, :, 0, middle]
            patch[1] /= series.balance(poses[int(np.abs(patch).sum(axis=0).argmax())])[middle]
        series.let_go()

        tests = [
            flips.Flips(job.scan.frequency_hz[n], theta_deg, cuts[..., n], float(series.noise[n]))
            for n in some.tolist()
        ]
        axes = flips.find_axes(tests, as_probe(series.probe), job.scan.distance_m, radius_m)
        is_fitted, roll = axes.after_db < _NO_FIT_DB, None
        if is_fitted and patch is not None:
            theta, phi = np.array([(pose["theta"], pose["phi"]) for pose in poses]).T
            true = misaligned_poses(
                theta, phi, job.scan.distance_m, axes.theta_zero_deg, axes.intersection_m
            )
            roll = probe_roll.find_roll(
                true, patch, patch_hz, radius_m, float(series.noise[middle])
            )
        _plot(folder.path / _PLOT, series, tests[len(some) // 2])
        found = Alignment(
            **series.facts(_PLOT, SUMMARY),
            theta_zero_deg=axes.theta_zero_deg if is_fitted else None,
            theta_zero_expanded_deg=axes.theta_zero_expanded_deg if is_fitted else None,
            axis_intersection_m=axes.intersection_m if is_fitted else None,
            axis_intersection_expanded_m=axes.intersection_expanded_m if is_fitted else None,
            chi_zero_deg=roll.zero_deg if roll else None,
            chi_zero_expanded_deg=roll.expanded_deg if roll else None,
            difference_db={
                "before": axes.before_db,
                "after": axes.after_db,
                "noise": axes.noise_db,
            },
            warnings=[*series.notices, *_doubts(axes, roll, patch is not None)],
        )
        found = _with_advice(found, setup)
        write_json(folder.path / SUMMARY, found)
    return found


def _in_planes(pairs: list[ComplexArray]) -> ComplexArray:
    """From each pair's [flip and port, θ, frequency] to [plane, χ, flip, θ, frequency]."""
    cuts = np.array(pairs)
    cuts = cuts.reshape(-1, len(FLIP_PLANES_DEG), 2, len(cuts[0]) // 2, *cuts.shape[2:])
    return np.moveaxis(cuts, (0, 3), (1, 2)).reshape(len(FLIP_PLANES_DEG), 2, 2, *cuts.shape[4:])


def _doubts(axes: flips.FlipFit, roll: probe_roll.Roll | None, has_patch: bool) -> Iterator[Notice]:
    if axes.after_db >= _NO_FIT_DB:
        text = (
            "No misalignment explains how the flipped cuts differ. Check the signal, the antenna's "
            "radius, the scale of theta and phi, and that nothing is loose."
        )
        yield Notice(Code.FLIPS_DIFFER, text, level_db=axes.after_db)
        return
    if axes.after_db > max(_LARGE_MISFIT_DB, axes.noise_db + 6):
        text = (
            f"With both errors allowed for, the flipped cuts still differ by {axes.after_db:.0f} "
            "dB, which widens the intervals. Look for echoes, a cable that flexes, a sagging mast "
            "or a probe at the wrong height, and check the antenna's radius."
        )
        yield Notice(Code.FLIPS_DIFFER, text, level_db=axes.after_db)
    if not has_patch:
        text = (
            "The probe's roll zero is not found, since too few of the poses about the beam lie "
            "within theta_max, the travel limits and the keep-out zones. Let theta go further."
        )
        yield Notice(Code.ROLL_UNDETERMINED, text)
    elif roll is None:
        text = (
            "This antenna does not show the probe's roll zero. That needs a strong signal from a "
            "linearly polarised one with a plane of symmetry and a beam that is not round, such as "
            "a pyramidal horn."
        )
        yield Notice(Code.ROLL_UNDETERMINED, text)


def _with_advice(found: Alignment, setup: Setup) -> Alignment:
    """Adds what to change, for each error that its own uncertainty does not explain."""
    axes, advice, offsets = setup.range.axes.present(), [], {}
    miss_m = found.axis_intersection_m or 0.0
    if abs(miss_m) > max(found.axis_intersection_expanded_m or 0, 5e-6):
        advice.append(
            f"Turn theta to +90 deg. Then slide the roll positioner {abs(miss_m) * 1e3:.2f} mm "
            f"{'towards' if miss_m > 0 else 'away from'} the probe, at right angles to its axis."
        )
    for name in ("theta", "chi"):
        error_deg = found[f"{name}_zero_deg"] or 0.0
        if abs(error_deg) <= max(found[f"{name}_zero_expanded_deg"] or 0, 5e-4):
            continue
        if name not in axes or setup.range.controllers[axes[name].controller].driver_class.attended:
            advice.append(
                f"Turn the probe in its mount by {abs(error_deg):.2f} deg, "
                f"{'clockwise' if error_deg > 0 else 'anticlockwise'} as seen from behind it."
            )
            continue
        offsets[name] = round(axes[name].offset + error_deg, 3)
        advice.append(
            f'In the range file\'s [axes.{name}], set offset = "{offsets[name]:g} deg". To keep '
            f"the same travel, add {error_deg:.3f} deg to its min, its max and any keep-out zone."
        )
    return found.replaced(
        measured_offsets_deg={n: axes[n].offset for n in ("theta", "chi") if n in axes},
        offsets_deg=offsets,
        adjustments=advice,
    )


def _plot(path: Path, series: ReadingSeries, test: flips.Flips) -> None:
    """Draws the principal planes, each at its stronger rotation."""
    from nfrange.report.lines import Traces, save_traces

    rows = []
    for plane in (0, len(FLIP_PLANES_DEG) // 2):
        chi = int(np.linalg.norm(test.values[plane], axis=(1, 2)).argmax())
        title = f"φ = {FLIP_PLANES_DEG[plane]:g}°, χ = {90 * chi}°, "
        title += format_frequency(test.frequency_hz)
        values = dict(zip(("As it is", "Flipped"), test.values[plane, chi], strict=True))
        rows.append(Traces(title, "theta, deg", test.theta_deg, "Reading, dB", values))
    save_traces(path, series.title, rows, series.simulated)


def _upright_and_turned(setup: Setup) -> list[Job]:
    """Both keep the scanner's frame. Neither is judged, since the turned one is upside down."""
    unused = ("limits", "processing.origin", "processing.rotation", "processing.figures")
    upright = Job(setup).with_settings(dict.fromkeys(unused))
    mount = setup.job.simulation.misalignment
    x, y, z = (mount.x_deg, mount.y_deg, mount.z_deg) if mount else (0.0, 0.0, 0.0)
    # These turns come to half a turn about the antenna's own z axis, and then the mount's tilt.
    turned = {"x": f"{-x} deg", "y": f"{-y} deg", "z": f"{z + 180} deg"}
    changes: dict[str, object] = {"prompt": _TURN, "simulation.misalignment": turned}
    if any(setup.job.scan.centre_m):
        changes["scan.centre"] = [f"{-at} m" for at in setup.job.scan.centre_m]
    return [upright, upright.with_settings(changes)]


def _boresight(folder: Folder, errand: Errand) -> Alignment:
    recovery = errand.recovery or Recovery()
    runs = (
        Queue(folder.path)
        .resume(
            progress=errand.progress,
            home=recovery.home,
            trust_position=recovery.trust,
            log_wire=errand.log_wire,
        )
        .runs
    )
    summaries, processors = [r.summary for r in runs], [processor_of(Folder(r.path)) for r in runs]
    results, notices = [], [notice for summary in summaries for notice in summary.notices]
    for pair in zip(*(summary.linked_results() for summary in summaries), strict=True):
        case, views = pair[0].case, [one.view(*pair[0].case) for one in processors]
        peaks = [unit_vectors(one.peak_theta_deg, one.peak_phi_deg)[0] for one in pair]
        beams = [_beam(*one) for one in zip(pair, views, peaks, strict=True)]
        angles: tuple[list[float] | None, ...] = None, None
        if boresight.is_unturned(views[0], views[1], peaks[0]) and beams[0] is peaks[0]:
            text = (
                "The second scan repeats the first, so the antenna seems not to have been turned."
            )
            notices.append(Notice(Code.NOT_TURNED, text))
        elif beams[0] is not None and beams[1] is not None:
            angles = boresight.separate(beams[0], beams[1])
        cones = [
            one.uncertainty.pointing.expanded_deg
            for one in pair
            if angles[0] and one.uncertainty and one.uncertainty.pointing
        ]
        known = [cone for cone in cones if cone is not None]
        results.append(
            Boresight(
                **case.as_json(),
                boresight_deg=angles[0],
                boresight_expanded_deg=math.hypot(*known) / 2 if len(known) == 2 else None,
                scanner_tilt_deg=angles[1],
                # An error of the scanner is the same in both scans, and adds up in their mean.
                scanner_tilt_expanded_deg=sum(known) / 2 if len(known) == 2 else None,
            )
        )
    kept = "name", "serial_number", "operator", "notes", "simulated", "probe", "distance_m"
    found = Alignment(
        **{key: summaries[0][key] for key in kept if key in summaries[0]},
        points=sum(summary.points or 0 for summary in summaries),
        range_time_s=sum(summary.range_time_s for summary in summaries),
        files=[str(folder.path / SUMMARY)],
        results=results,
        warnings=list(dict.fromkeys(notices)),
    )
    write_json(folder.path / SUMMARY, found)
    write_json(folder.series, read_json(folder.series) | {"complete": True})
    return found


def _beam(result: Result, view: View, peak: FloatArray) -> FloatArray | None:
    """Gives the peak, or a difference beam's null. None if neither can be relied on."""
    if not result.is_reliable:
        return None
    if all(notice.code != Code.EQUAL_LOBES for notice in result.notices):
        return peak
    width_deg = min(filter(None, (result.beamwidth_deg or {}).values()), default=10.0)
    return boresight.null_beside(view, result.peak_theta_deg, result.peak_phi_deg, width_deg)
