"""A run from end to end: check the job, scan, process, and say how to go on after a fault."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from nfrange import windows
from nfrange.acquisition.control import Control
from nfrange.acquisition.position import PositionLostError, Recovery
from nfrange.config.job import JobTables
from nfrange.config.reduction import Reduction, load_reduction
from nfrange.config.setup import export_setup
from nfrange.data.result import Summary
from nfrange.errors import InputError, InstrumentError, MotionError, quoted
from nfrange.formats.alignment import read_alignment
from nfrange.processing.alignment import check_suits
from nfrange.processing.gain import check_has_standard
from nfrange.runs.job import JobLike
from nfrange.runs.logs import Notifier, logging_to
from nfrange.runs.measure import Session, measure
from nfrange.runs.prepare import Prepared, check_space, prepare
from nfrange.runs.results import make_results
from nfrange.runs.status import Live, Progress, no_progress
from nfrange.runs.stored import read_summary
from nfrange.runs.wiring import claimed
from nfrange.storage.folder import Folder
from nfrange.storage.scan_h5 import read_record
from nfrange.units import format_duration

LOG = logging.getLogger(__name__)
QUIET = {"shown": True}
"""The `extra` of a log record that its caller shows in another way."""


def check_ready(prepared: Prepared, dry_run: bool) -> None:
    """What else could refuse the job, before a folder is made for it."""
    Notifier(prepared.setup)
    if path := prepared.setup.job.processing.alignment:
        check_suits(read_alignment(path), dry_run or prepared.setup.range.simulated is not None)
    if dry_run:
        prepared.simulate()


def start_run(
    job: JobLike, out: Path, dry_run: bool, wire_log: bool = False, progress: Progress = no_progress
) -> Summary:
    prepared, folder = prepare(job), Folder(out)
    check_has_standard(prepared.setup.job.processing)
    check_ready(prepared, dry_run)
    folder.check_is_free()
    check_space(out, prepared.space_needed_bytes)
    with contextlib.nullcontext() if dry_run else claimed(prepared.setup.range), folder.locked():
        folder.check_is_free()
        with logging_to(folder.log, wire_log):
            export_setup(prepared.setup, folder.job.parent)
            scan(folder, prepared, dry_run, Control(out), Recovery(), progress)
            return process(folder, prepared)


def resume_run(
    out: Path,
    recovery: Recovery,
    wire_log: bool = False,
    progress: Progress = no_progress,
) -> Summary:
    folder = Folder(out)
    folder.settle()
    if not folder.scan.exists():
        raise InputError(
            f"{out} holds no scan.h5, so nothing was measured there. "
            "Give a run's folder, or start again with `nfrange run`"
        )
    with folder.locked(), windows.keeping_awake():
        record = read_record(folder.scan)
        processed = folder.pattern.exists() and folder.report.exists()
        if record.is_complete and processed and (summary := read_summary(folder)):
            return summary
        with logging_to(folder.log, wire_log):
            if record.is_complete and not load_reduction(folder.job).is_measured:
                return reprocess(folder, load_reduction(folder.job))
            prepared = prepare(folder.job)
            if not record.is_complete:
                dry_run = bool(record.attributes["dry_run"])
                scan(folder, prepared, dry_run, Control(out), recovery, progress)
            return process(folder, prepared)


def scan(
    folder: Folder,
    prepared: Prepared,
    dry_run: bool,
    control: Control,
    recovery: Recovery,
    progress: Progress,
    resume_with: Path | None = None,
) -> None:
    """Measure into a locked folder. `resume_with` is the folder of the queue, if there is one."""
    plan, notifier, live = prepared.plan, Notifier(prepared.setup), Live(folder)

    def alert(text: str) -> None:
        LOG.warning(text)
        live.update(phase="paused" if text.startswith("paused") else "scanning", message=text)
        notifier.post("the scan needs attention", f"{folder.path}: {text}")

    LOG.info(
        "%s%s: %d points, about %s of range time",
        "dry run of " if dry_run else "",
        prepared.setup.job.antenna.name,
        plan.points,
        format_duration(plan.duration_s),
    )
    for warning in plan.warnings:
        LOG.warning(warning)
    session = Session(folder, prepared, control, live, dry_run, recovery, progress, alert)
    with reporting(folder, notifier, live, resume_with), control.catching_signals():
        if prepared.setup.job.prompt and not dry_run and not folder.scan.exists():
            await_operator(prepared.setup.job, folder, control, alert)
        measure(session)
    live.update(phase="measured", message=None)
    notifier.wait()


def await_operator(
    job: JobTables, folder: Folder, control: Control, alert: Callable[[str], None]
) -> None:
    """Before any instrument is touched, so that the chamber may be entered."""
    control.paused = True
    alert(f"paused: {job.prompt}. Then: nfrange continue {quoted(folder.path)}")
    deadline_s = time.monotonic() + job.watch.max_pause_s
    while control.paused:
        if time.monotonic() > deadline_s:
            raise InstrumentError(f'nobody answered "{job.prompt}" within watch.max_pause')
        time.sleep(0.05)
        control.check()


def process(folder: Folder, prepared: Prepared) -> Summary:
    notifier, live = Notifier(prepared.setup), Live(folder)
    live.update(phase="processing")
    with reporting(folder, notifier, live), folder.replacing_results() as new:
        summary = make_results(folder, new, load_reduction(folder.job), prepared)
    live.update(phase="complete")
    LOG.info("complete: %s", folder.report, extra=QUIET)
    notifier.send("scan complete", f"{prepared.setup.job.antenna.name}: {folder.path}")
    return summary


def reprocess(
    folder: Folder, reduction: Reduction, write_scan: Callable[[Path], object] | None = None
) -> Summary:
    """Makes a locked run's results anew. Whatever stops it leaves the run as it was."""
    live = Live(folder)
    live.update(phase="processing")
    try:
        with folder.replacing_results() as new:
            if write_scan:
                write_scan(new.scan)
            summary = make_results(folder, new, reduction)
    finally:
        live.update(phase="idle")
    LOG.info("processed with %s", summary.options or "the default options", extra=QUIET)
    return summary


@contextlib.contextmanager
def reporting(
    folder: Folder, notifier: Notifier, live: Live, resume_with: Path | None = None
) -> Iterator[None]:
    """Whatever ends the work is logged, sent on, and told with the way to go on."""
    try:
        yield
    except BaseException as error:
        onward = _way_on(error, folder, resume_with)
        stopped = isinstance(error, KeyboardInterrupt)
        text = (
            f"stopped on request. {onward}" if stopped else f"{str(error) or repr(error)}. {onward}"
        )
        LOG.warning(text) if stopped else LOG.error(text, extra=QUIET)
        live.update(phase="stopped", message=text)
        if not stopped:
            notifier.send("the scan has stopped", f"{folder.path}: {text}")
        if isinstance(error, InstrumentError):
            raise type(error)(text) from error
        if isinstance(error, InputError):
            raise InputError(text) from error
        if not stopped:
            error.add_note(onward)
        raise


def _way_on(error: BaseException, folder: Folder, queue: Path | None) -> str:
    resume = f"nfrange resume {quoted(queue or folder.path)}"
    if not (folder.scan.exists() or folder.readings.exists()) and queue is None:
        if isinstance(error, MotionError):
            return "Nothing was measured. Clear the fault, use `nfrange home`, and run it again"
        return "Nothing was measured. Run it again"
    if (
        isinstance(error, InputError)
        and folder.scan.exists()
        and read_record(folder.scan).is_complete
    ):
        return f"The scan is kept. To use other options: nfrange reprocess {quoted(folder.path)}"
    if isinstance(error, PositionLostError):
        return f"Run: {resume} --home (or --trust-position, if you know that it reads true)"
    if isinstance(error, MotionError):
        return f"What was measured is kept. Look at the range and clear the fault, then: {resume}"
    return f"What was measured is kept. To go on: {resume}"
