"""A run in Python: starting it, following it, and working with its results."""

import logging
import os
import shutil
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Self

from nfrange import formats
from nfrange.acquisition.position import Recovery
from nfrange.budget.assess import TRIALS
from nfrange.config.reduction import Reduction, load_reduction, taken_from, with_options
from nfrange.config.toml import read_toml, with_keys
from nfrange.data.display import html_card
from nfrange.data.notice import Notice
from nfrange.data.pattern import Pattern
from nfrange.data.result import Result, Summary
from nfrange.data.scan import Scan
from nfrange.data.uncertainty import Budget, Verdict
from nfrange.errors import InputError, quoted
from nfrange.formats.options import number_list
from nfrange.formats.scans.registry import scan_file
from nfrange.formats.suffixes import HDF5_SUFFIXES
from nfrange.runs.budget import BudgetOptions
from nfrange.runs.job import Job, JobLike, PathLike, as_path, path_of, text_of
from nfrange.runs.logs import logging_to
from nfrange.runs.results import assess_stored, save_budget
from nfrange.runs.start import reprocess, resume_run, start_run
from nfrange.runs.status import Progress, Status, check_holds_run, checked_progress, read_status
from nfrange.runs.stored import complete_summary, read_pattern, read_summary
from nfrange.storage.folder import Folder
from nfrange.storage.scan_h5 import read_record
from nfrange.units import format_duration

LOG = logging.getLogger(__name__)


class WorkFolder:
    """A folder that a process may be working in. It can be given wherever a path can."""

    def __init__(self, path: PathLike) -> None:
        self._folder = Folder(as_path(path))

    @property
    def path(self) -> Path:
        """Its folder."""
        return self._folder.path

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def status(self) -> Status:
        """How far it has got, at this moment."""
        return read_status(self.path)

    def pause(self) -> None:
        """Pauses the scan that another process or thread is making, after its point or row."""
        self._folder.send("pause")

    def proceed(self) -> None:
        """Lets a paused scan go on, as `nfrange continue` does."""
        self._folder.send("continue")

    def abort(self) -> None:
        """Stops the scan that another process or thread is making. It can be resumed."""
        self._folder.send("abort")


class Run(WorkFolder):
    """A run's folder. `run`, `resume`, `Run.open` and `Run.from_scan` give one.

    It always shows the folder as it is now.

    Example:
        >>> run = nfrange.Run.open("runs/horn")
        >>> run.status.state, run.results[0].directivity_dbi
    """

    _pattern: tuple[object, Pattern] | None = None

    @classmethod
    def open(cls, path: PathLike) -> "Run":
        """Opens the run in a folder, be it complete, interrupted or still running.

        Example:
            >>> run = nfrange.Run.open("runs/horn")
        """
        run = cls(as_path(path).absolute())
        if check_holds_run(run._folder).queue.exists():
            raise InputError(f"{path} holds a queue. Open one of its runs, or use Queue.open")
        return run

    @classmethod
    def from_scan(
        cls,
        scan: Scan | PathLike,
        out: PathLike,
        *,
        job: JobLike | None = None,
        tolerances: Mapping[str, Any] | PathLike | None = None,
        **options: Any,
    ) -> "Run":
        """Makes a run of a scan from elsewhere, with its pattern, budget, verdict and report.

        Args:
            scan: A `Scan`, or a file that `read_scan` takes with no options.
            out: A new folder.
            job: A job whose probe, [processing] and [limits] to take.
            tolerances: The keys of a range's [tolerances], or a TOML file that has that table.
                Without them the budget has only the terms that the scan itself shows.
            **options: As for `reprocess`.

        Example:
            >>> scan = nfrange.read_scan("lab.csv")
            >>> run = nfrange.Run.from_scan(scan, "runs/lab", tolerances={"xy": "0.1 mm"})
        """
        folder = Folder(as_path(out).absolute())
        folder.check_is_free()
        text = with_keys("", {"tolerances": _tolerances(tolerances)})
        reduction, write = _changed(folder, text, job, options), _writer_of(scan)
        with folder.locked():
            folder.check_is_free()
            with logging_to(folder.log):
                reprocess(folder, reduction, write)
        return cls(folder.path)

    @property
    def summary(self) -> Summary:
        """All that summary.json holds. Only a complete run has one."""
        return complete_summary(self._folder)

    @property
    def results(self) -> tuple[Result, ...]:
        """The figures of each frequency, beam state by beam state."""
        return self.summary.linked_results()

    @property
    def budget(self) -> Budget | None:
        """The stored uncertainty budget. If there is none, a notice says why."""
        return self.summary.budget

    @property
    def limits(self) -> Verdict | None:
        """The verdict and its checks, if the job has limits."""
        return self.summary.limits

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings about its results."""
        return self.summary.notices

    @property
    def job(self) -> Job:
        """The job that repeats it. An imported scan has none."""
        if "scan" not in read_toml(self._folder.job)[1]:
            raise InputError(f"{self.path} is an imported scan, so no job repeats it")
        return Job.load(self._folder.job)

    @property
    def scan(self) -> Scan:
        """The samples. For one of several beam states, use `read_scan(run, state=...)`."""
        return formats.read_scan(self._folder.scan)

    @property
    def pattern(self) -> Pattern:
        """The far field. For one of several beam states, use `read_pattern(run, state=...)`."""
        self._folder.settle()
        files = self._folder.pattern, self._folder.summary
        stamp = [
            (s.st_mtime_ns, s.st_ino) for s in (path.stat() for path in files if path.exists())
        ]
        if self._pattern is None or self._pattern[0] != stamp:
            self._pattern = stamp, read_pattern(self.path)
        return self._pattern[1]

    def resume(
        self,
        *,
        progress: Progress | None = None,
        home: bool = False,
        trust_position: bool = False,
        log_wire: bool = False,
    ) -> Self:
        """Measures and processes whatever is missing. `nfrange.resume` describes the arguments.

        Example:
            >>> nfrange.Run.open("runs/horn").resume(home=True).status.state
        """
        resume_run(self.path, Recovery(home, trust_position), log_wire, checked_progress(progress))
        return self

    def reprocess(self, job: JobLike | None = None, **options: Any) -> Self:
        """Makes the pattern, budget, verdict and report again from the raw scan.

        The changes are stored in the run. If it is refused or stopped, the run stays as it was.

        Args:
            job: A job whose [processing] and [limits] replace the run's, as does any probe in it.
            **options: Keys of [processing] to change, written as they are there; None removes one.
                Also `probe`, and `limits` as a dict of the limits to change. Paths start from the
                current folder.

        Example:
            >>> run.reprocess(gain="direct", through="through.s2p", limits={"min_gain": "20 dBi"})
        """
        folder = self._folder
        if not folder.scan.exists():
            raise InputError(f"{self.path} holds no scan.h5. Give the folder of a run")
        with folder.locked():
            if not (record := read_record(folder.scan)).is_complete:
                raise InputError(
                    f"{self.path} has only {record.shortfall}. "
                    f"Finish it with `nfrange resume {quoted(self.path)}`"
                )
            text = read_toml(folder.job)[0] if folder.job.exists() else ""
            reduction = _changed(folder, text, job, options)
            with logging_to(folder.log):
                reprocess(folder, reduction)
        return self

    def assess(
        self,
        *,
        frequency_hz: float | Sequence[float] | None = None,
        state: str | None = None,
        tests: Iterable[PathLike] = (),
        range_file: PathLike | None = None,
        trials: int = TRIALS,
        seed: int = 0,
        scheduler: str | None = None,
        save: bool = False,
    ) -> Budget:
        """Makes an uncertainty budget, as `nfrange budget` does.

        Args:
            frequency_hz: Those to assess. Default: the middle and the ends of the band.
            state: The beam state to assess. Default: the first few.
            tests: The runs, queues and curves of self-comparison tests.
            range_file: A range file whose tolerances replace the run's own.
            trials: How many for each random error, from 2 to 1000.
            seed: Of the random errors.
            scheduler: The address of a Dask cluster.
            save: Whether to store it in the run, with a new verdict and report.

        Example:
            >>> run.assess(frequency_hz=9.5e9).results[0].directivity.expanded_db
        """
        for name, value, least, most in (("trials", trials, 2, 1000), ("seed", seed, 0, 2**63)):
            if not isinstance(value, Integral) or not least <= value <= most:
                raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most}")
        options = BudgetOptions(
            trials=int(trials),
            seed=int(seed),
            frequency_hz=()
            if frequency_hz is None
            else list(number_list("frequency_hz", frequency_hz)),
            state=state,
            tests=[
                as_path(one) for one in ([tests] if isinstance(tests, str | os.PathLike) else tests)
            ],
            range=as_path(range_file) if range_file else None,
            scheduler=scheduler,
        )
        if not save:
            return assess_stored(self.path, options)
        budget = save_budget(self.path, options).budget
        assert budget
        return budget

    def __repr__(self) -> str:
        return f"<Run {str(self.path)!r}: {self.status.state}>"

    def _repr_html_(self) -> str:
        status, summary = self.status, read_summary(self._folder)
        facts: list[tuple[str, object]] = [
            ("State", f"{status.state}, {status.points_done} of {status.points} points")
        ]
        if not summary:
            return html_card(f"Run {self.path}", [*facts, ("Message", status.message)])
        facts += [
            ("Antenna", summary.name + ", simulated" * summary.simulated),
            ("Geometry", summary.geometry),
            ("Probe", summary.probe),
            ("Valid region", summary.valid_region),
            ("Range time", summary.range_time_s and format_duration(summary.range_time_s)),
            ("Limits", summary.limits and summary.limits.verdict.upper()),
        ]
        return html_card(f"Run {self.path}", facts, summary.warnings, summary.linked_results())


def run(
    job: JobLike,
    out: PathLike,
    *,
    dry_run: bool = False,
    progress: Progress | None = None,
    log_wire: bool = False,
) -> Run:
    """Scans, transforms and reports. However it ends, the axes are stopped and RF is off.

    Args:
        job: A `Job`, or the path of a job file.
        out: A new folder for the results.
        dry_run: Whether to use simulators on a virtual clock. No address is then opened.
        progress: Is called as points are stored, with the points done, the points in all, and the
            range time that is left in seconds. If it raises, the scan stops and can be resumed.
        log_wire: Whether to put every byte sent and received in run.log.

    Raises:
        InputError: If the job is refused. Nothing has then moved.
        InstrumentError: After a fault. What was measured is kept, and `resume` goes on.

    Example:
        >>> run = nfrange.run("job.toml", "runs/horn", dry_run=True)
        >>> run.results[0].directivity_dbi
    """
    start_run(job, as_path(out), dry_run, log_wire, checked_progress(progress))
    return Run(Path(out).absolute())


def _changed(
    folder: Folder, text: str, job: JobLike | None, options: Mapping[str, Any]
) -> Reduction:
    """Gives a run's job with another job's processing, and then with these options."""
    blamed = Path("options") if options else path_of(job) if job else folder.job
    if job is not None:
        ours, theirs = tomllib.loads(text), read_toml(path_of(job), text_of(job))[1]
        if not theirs.keys() & {"probe", "processing", "limits"}:
            raise InputError(
                f"{path_of(job)} has no probe, [processing] or [limits]. Give a job file"
            )
        for key in ("antenna", "scan"):
            if theirs.get(key, ours.get(key)) != ours.get(key):
                LOG.warning("%s: [%s] is not used, since the scan has its own", path_of(job), key)
        text = taken_from(text, path_of(job), text_of(job))
    options = dict(options)
    scheduler = options.pop("scheduler", None)  # where the work runs is no part of the run
    reduction = load_reduction(folder.job, with_options(text, options), blamed)
    if scheduler is None:
        return reduction
    processing = reduction.tables.processing.model_copy(update={"scheduler": scheduler})
    return replace(reduction, tables=reduction.tables.model_copy(update={"processing": processing}))


def _tolerances(given: Mapping[str, Any] | PathLike | None) -> object:
    if given is None or isinstance(given, Mapping):
        return given
    if "tolerances" not in (tables := read_toml(as_path(given))[1]):
        raise InputError(f"{given} has no [tolerances] table. Give a range file that has one")
    return tables["tolerances"]


def _writer_of(scan: Scan | PathLike) -> Callable[[Path], object]:
    """A scan.h5 is copied, and so keeps its beam states and its reference readings."""
    if isinstance(scan, Scan):
        return partial(formats.write_scan, scan)
    path = scan_file(as_path(scan))
    if path.suffix.lower() not in HDF5_SUFFIXES:
        return partial(formats.write_scan, formats.read_scan(path))
    if not read_record(path).is_complete:
        formats.read_scan(path)  # which refuses it
    return partial(shutil.copyfile, path)
