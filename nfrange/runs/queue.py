"""Many jobs in turn. A finished scan is processed by a worker while the next is measured."""

import contextlib
import logging
import os
import re
import subprocess
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Self

from nfrange.acquisition.control import Control
from nfrange.acquisition.position import Recovery
from nfrange.config.setup import export_setup
from nfrange.data.display import html_card
from nfrange.data.lines import Alignment, CutSummary
from nfrange.errors import InputError, quoted
from nfrange.runs.job import Job, JobLike, PathLike, as_path, identity_of, path_of
from nfrange.runs.logs import Notifier, logging_to
from nfrange.runs.prepare import Prepared, check_space, prepare
from nfrange.runs.queued_standard import earlier_standards, naming_jobs, take_standard
from nfrange.runs.run import Run, WorkFolder
from nfrange.runs.start import check_ready, scan
from nfrange.runs.status import Progress, Status, check_holds_run, checked_progress, read_status
from nfrange.runs.wiring import claimed
from nfrange.storage.folder import Folder, read_json, write_json
from nfrange.storage.scan_h5 import read_record

LOG = logging.getLogger(__name__)
_PROCESSING_DEADLINE_S = 24 * 3600.0


class UnprocessedError(InputError):
    """Every scan of a queue was measured, but not all were processed."""


class Queue(WorkFolder):
    """A folder of runs that are made in turn. `queue`, `resume` and `Queue.open` give one.

    Example:
        >>> [run.status.state for run in nfrange.Queue.open("runs/night").runs]
    """

    @classmethod
    def open(cls, path: PathLike) -> "Queue":
        """Opens the queue in a folder.

        Example:
            >>> nfrange.Queue.open("runs/night").status.points_done
        """
        if not check_holds_run(Folder(as_path(path))).queue.exists():
            raise InputError(f"{path} holds one run and no queue. Use Run.open")
        return cls(Path(path).absolute())

    @property
    def runs(self) -> tuple[Run, ...]:
        """In the order of their jobs."""
        return tuple(
            Run(self.path / name) for name in read_json(self._folder.queue).get("runs", [])
        )

    def resume(
        self,
        *,
        progress: Progress | None = None,
        home: bool = False,
        trust_position: bool = False,
        log_wire: bool = False,
    ) -> Self:
        """Does what is left of the queue. `nfrange.resume` describes the arguments.

        Example:
            >>> nfrange.Queue.open("runs/night").resume()
        """
        status = run_queue(
            self.path, Recovery(home, trust_position), log_wire, checked_progress(progress)
        )
        if status.state != "complete":
            raise UnprocessedError(
                "every scan was measured, but not all were processed: "
                f"nfrange resume {quoted(self.path)}"
            )
        return self

    def __repr__(self) -> str:
        return f"<Queue {str(self.path)!r}: {len(self.runs)} runs, {self.status.state}>"

    def _repr_html_(self) -> str:
        facts = (
            (one.name, f"{one.state}, {one.points_done} of {one.points} points")
            for one in self.status.runs
        )
        return html_card(f"Queue {self.path}", facts)


def queue(
    jobs: Iterable[JobLike],
    out: PathLike,
    *,
    dry_run: bool = False,
    progress: Progress | None = None,
    log_wire: bool = False,
) -> Queue:
    """Checks many jobs, and then runs them in turn. Each is processed while the next is measured.

    Args:
        jobs: Each a `Job`, or the path of a job file.
        out: A new folder, or one that holds this same queue, which then goes on.
        dry_run: As for `run`.
        progress: As for `run`. It starts again with each job.
        log_wire: As for `run`.

    Example:
        >>> jobs = [job.with_settings({"scan.distance": f"{d} mm"}) for d in (120, 127.5)]
        >>> near, far = nfrange.queue(jobs, "runs/two-distances").runs
    """
    if isinstance(jobs, Job | str | os.PathLike) or not (listed := list(jobs)):
        raise InputError("give a list of one or more jobs")
    progress = checked_progress(progress)
    create_queue(listed, as_path(out), dry_run)
    Queue(Path(out)).resume(progress=progress, log_wire=log_wire)
    return Queue(Path(out).absolute())


def resume(
    folder: PathLike,
    *,
    progress: Progress | None = None,
    home: bool = False,
    trust_position: bool = False,
    log_wire: bool = False,
) -> Run | Queue | CutSummary | Alignment:
    """Finishes an interrupted run, queue, cut or alignment. A complete one is left as it is.

    Args:
        folder: The one that it was started in.
        progress: As for `run`.
        home: Whether to home the axes first.
        trust_position: Whether to go on although a controller has restarted.
        log_wire: As for `run`.

    Example:
        >>> run = nfrange.resume("runs/horn", home=True)
    """
    path = as_path(folder)
    if Folder(path).holds_series:
        from nfrange.runs.align import resume_series

        recovery = Recovery(home, trust_position)
        return resume_series(Folder(path), recovery, log_wire, checked_progress(progress))
    kind = Queue if Folder(path).queue.exists() else Run
    kind(path).resume(
        progress=progress, home=home, trust_position=trust_position, log_wire=log_wire
    )
    return kind(path.absolute())


def open_folder(path: Path) -> Run | Queue:
    return Queue(path) if check_holds_run(Folder(path)).queue.exists() else Run(path)


def create_queue(jobs: Sequence[JobLike], out: Path, dry_run: bool) -> None:
    """Check every job, then copy each into a folder of its own. The same queue may be there."""
    folder = Folder(out)
    wanted = {"jobs": [identity_of(job) for job in jobs], "dry_run": dry_run}
    if wanted.items() <= read_json(folder.queue).items():
        LOG.info("going on with the queue in %s, and with its own copies of the jobs", out)
        return
    names = [f"{number:02d}-{_slug(path_of(job))}" for number, job in enumerate(jobs, 1)]
    runs = _prepare_all(naming_jobs(jobs, [out / name for name in names]), dry_run)
    standards = {names[own]: names[its] for own, its in earlier_standards(jobs, runs).items()}
    folder.check_is_free()
    check_space(out, sum(run.space_needed_bytes for run in runs))
    with folder.locked():
        folder.series.unlink(missing_ok=True)  # of a cut that never began
        for name in names:
            Folder(out / name).check_is_free(may_have_inputs=True)
        for name, run in zip(names, runs, strict=True):
            export_setup(run.setup, Folder(out / name).job.parent)
        write_json(
            folder.queue, {"format_version": 1, **wanted, "runs": names, "standards": standards}
        )


def run_queue(out: Path, recovery: Recovery, wire_log: bool, progress: Progress) -> Status:
    """Do what is left of the queue, and return its status. A hardware fault ends it."""
    folder = Folder(out)
    if "runs" not in (queue := read_json(folder.queue)):
        raise InputError(f"{out} holds no queue. Name the jobs to start one")
    dry_run = bool(queue["dry_run"])
    with folder.locked(), contextlib.ExitStack() as stack:
        left = [Folder(out / name) for name in queue["runs"]]
        left = [run for run in left if read_status(run.path).state != "complete"]
        prepared = _prepare_all([run.job for run in left], dry_run)
        to_scan = [(r, p) for r, p in zip(left, prepared, strict=True) if not _is_measured(r)]
        check_space(out, sum(p.space_needed_bytes for r, p in to_scan if not r.scan.exists()))
        for _, job in () if dry_run else to_scan:
            stack.enter_context(claimed(job.setup.range))
        control = Control()
        worker = stack.enter_context(_Worker(control))
        for run, job in zip(left, prepared, strict=True):
            if job.setup.job.processing.awaits_standard:
                with run.locked():
                    take_standard(run, Folder(out / queue["standards"][run.path.name]))
            if not _is_measured(run):
                LOG.info("%s", run.path)
                with run.locked(), logging_to(run.log, wire_log):
                    control.folders = [out, run.path]
                    scan(run, job, dry_run, control, recovery, progress, resume_with=out)
                recovery = Recovery()
            control.folders = [out]
            worker.submit(run)
    status = read_status(out)
    if prepared:
        done = sum(run.state == "complete" for run in status.runs)
        Notifier(prepared[-1].setup).send(
            "queue finished", f"{out}: {done} of {len(status.runs)} runs are complete"
        )
    return status


def _prepare_all(jobs: Sequence[JobLike], dry_run: bool) -> list[Prepared]:
    runs: list[Prepared] = []
    problems: list[str] = []
    for job in jobs:
        try:
            runs.append(prepare(job))
            check_ready(runs[-1], dry_run)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return runs


def _slug(job: Path) -> str:
    name = job.resolve().parent.name if job.stem == "job" else job.stem
    return re.sub(r"[^\w-]+", "-", name)[:40] or "job"


def _is_measured(run: Folder) -> bool:
    return run.scan.exists() and read_record(run.scan).is_complete


class _Worker:
    """Processes one run at a time, each in a process of its own, whose crash harms no scan."""

    def __init__(self, control: Control) -> None:
        self._control = control
        self._pool = ThreadPoolExecutor(1)
        self._jobs: list[Future[None]] = []
        self._process: subprocess.Popen[str] | None = None
        self._cancelled = False

    def __enter__(self) -> "_Worker":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """What was measured is still processed after a hardware fault, but not after a stop."""
        try:
            for job in () if isinstance(error, KeyboardInterrupt) else self._jobs:
                while not job.done():
                    self._control.check()
                    with contextlib.suppress(TimeoutError):
                        job.exception(timeout=0.05)
        finally:
            self._cancelled = True
            if self._process:
                self._process.kill()
            self._pool.shutdown(cancel_futures=True)

    def submit(self, run: Folder) -> None:
        self._jobs.append(self._pool.submit(self._work, run))

    def _work(self, run: Folder) -> None:
        # With every point measured, `resume` only processes.
        command = [sys.executable, "-P", "-m", "nfrange", "resume", str(run.path.absolute())]
        quiet = subprocess.DEVNULL
        with subprocess.Popen(
            command,
            stdin=quiet,
            stdout=quiet,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
            encoding="utf-8",
            errors="replace",
        ) as self._process:
            try:
                timeout_s = 0 if self._cancelled else _PROCESSING_DEADLINE_S
                said = self._process.communicate(timeout=timeout_s)[1].strip()
            except subprocess.TimeoutExpired:
                self._process.kill()
                said = "it took over a day"
        if self._process.returncode and not self._cancelled:
            why = said.rpartition("\n")[2] or f"its process ended with {self._process.returncode}"
            LOG.warning("%s was measured but not processed: %s", run.path, why)
