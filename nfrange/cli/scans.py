"""The commands that describe, make and follow scans."""

import contextlib
import enum
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import nfrange
from nfrange.cli.output import JsonFlag, emit_json, say, show_facts, show_results, warn
from nfrange.cli.progress import showing
from nfrange.cli.report import Strict, exit_unless_passed, show_limits
from nfrange.cli.uncertainty_table import show_headlines
from nfrange.errors import InputError, quoted
from nfrange.units import format_duration

if TYPE_CHECKING:
    from nfrange.data.result import Summary
    from nfrange.runs.queue import Queue
    from nfrange.runs.run import Run
    from nfrange.runs.status import Progress, Status


class Example(enum.StrEnum):
    planar = "planar"
    cylindrical = "cylindrical"
    spherical = "spherical"


JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="The job file.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a queue.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Use simulators on a virtual clock; open no address.")
]
WireLog = Annotated[
    bool, typer.Option("--log-wire", help="Put every byte sent and received in run.log.")
]
InPlaceOfKey = Annotated[
    str | None, typer.Option(metavar="TEXT", help="In place of the job's key of this name.")
]


def demo(
    geometry: Annotated[Example, typer.Argument(metavar="[GEOMETRY]")] = Example.planar,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new nfrange-demo-GEOMETRY.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Dry-run a planar, cylindrical or spherical example."""
    from nfrange.runs.job import example, unused_folder

    out = out or unused_folder(f"nfrange-demo-{geometry}")
    run(example(geometry) / "job.toml", out, dry_run=True, json=json)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    geometry: Annotated[Example, typer.Option()] = Example.planar,
    low_cost: Annotated[
        bool, typer.Option("--low-cost", help="A planar Grbl scanner with a NanoVNA.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Write a commented job file and range file."""
    from nfrange.runs.job import write_example

    if low_cost and geometry != Example.planar:
        raise InputError("the low-cost example is planar. Leave out --geometry or --low-cost")
    job, range_ = write_example("low-cost" if low_cost else geometry, folder)
    say(f"Wrote {job} and {range_}. Next: nfrange plan {quoted(job)}")
    if json:
        emit_json({"job": str(job), "range": str(range_)})


def plan(job: JobFile, json: JsonFlag = False) -> None:
    """Check a job and describe its scan. Touches no instrument."""
    facts = nfrange.plan(job)
    show_facts(facts.facts())
    warn(*facts.warnings)
    if json:
        emit_json(facts)


def run(
    job: JobFile,
    out: Out,
    dry_run: DryRun = False,
    log_wire: WireLog = False,
    serial_number: InPlaceOfKey = None,
    operator: InPlaceOfKey = None,
    notes: InPlaceOfKey = None,
    strict: Strict = False,
    json: JsonFlag = False,
) -> None:
    """Scan, transform and report."""
    given = {"serial_number": serial_number, "operator": operator, "notes": notes}
    changes = {key: text for key, text in given.items() if text is not None}
    own = nfrange.Job.load(job).with_settings(changes) if changes else job
    with showing() as progress:
        made = nfrange.run(own, out, dry_run=dry_run, progress=progress, log_wire=log_wire)
    show_run(made.summary, out, json, strict)


def resume(
    folder: RunFolder,
    home: Annotated[bool, typer.Option("--home", help="Home the axes first.")] = False,
    trust_position: Annotated[
        bool, typer.Option("--trust-position", help="Go on although a controller has restarted.")
    ] = False,
    log_wire: WireLog = False,
    strict: Strict = False,
    json: JsonFlag = False,
) -> None:
    """Finish an interrupted run, queue, cut or alignment."""
    from nfrange.cli.lines import show_series
    from nfrange.storage.folder import Folder

    if Folder(folder).holds_series:
        with showing() as progress:
            found: Any = nfrange.resume(
                folder,
                progress=progress,
                home=home,
                trust_position=trust_position,
                log_wire=log_wire,
            )
        show_series(found, json)
        return
    with _following(folder, json, strict) as progress:
        nfrange.resume(
            folder, progress=progress, home=home, trust_position=trust_position, log_wire=log_wire
        )


def queue(
    jobs: Annotated[list[Path], typer.Argument(metavar="JOB...", help="The job files, in order.")],
    out: Out,
    dry_run: DryRun = False,
    log_wire: WireLog = False,
    strict: Strict = False,
    json: JsonFlag = False,
) -> None:
    """Check many jobs, then run them in turn."""
    with _following(out, json, strict) as progress:
        nfrange.queue(jobs, out, dry_run=dry_run, progress=progress, log_wire=log_wire)


def status(folder: RunFolder, json: JsonFlag = False) -> None:
    """Show how far a run or a queue has got."""
    _show_status(_open(folder).status, json)


def pause(folder: RunFolder) -> None:
    """Pause a running scan after its present point or row."""
    _open(folder).pause()
    say(f"Asked {folder} to pause.")


def continue_(folder: RunFolder) -> None:
    """Go on with a paused scan."""
    _open(folder).proceed()
    say(f"Asked {folder} to continue.")


def abort(folder: RunFolder) -> None:
    """Stop a running scan or queue safely. It can be resumed."""
    _open(folder).abort()
    say(f"Asked {folder} to abort.")


def _open(folder: Path) -> "Run | Queue":
    from nfrange.runs.queue import open_folder

    return open_folder(folder)


@contextlib.contextmanager
def _following(folder: Path, json: bool, strict: bool) -> Iterator["Progress"]:
    """Shows the progress of a run or a queue, and then how it ended."""
    from nfrange.runs.queue import UnprocessedError

    try:
        with showing() as progress:
            yield progress
    except UnprocessedError as error:
        _show_status(_open(folder).status, json)
        say(f"error: {error}")
        raise typer.Exit(2) from None
    if isinstance(ended := _open(folder), nfrange.Run):
        show_run(ended.summary, folder, json, strict)
        return
    _show_status(ended.status, json)
    if strict:
        verdicts = {one.path.name: one.limits for one in ended.runs}
        for name, limits in verdicts.items():
            say(f"{name}: {f'Limits: {limits.verdict.upper()}' if limits else 'no limits'}")
        exit_unless_passed(*verdicts.values())


def show_run(summary: "Summary", folder: Path, json: bool, strict: bool = False) -> None:
    show_results(summary)
    show_limits(summary.limits)
    if summary.range_time_s:
        say(
            "Range time: "
            f"{format_duration(summary.range_time_s)}{', simulated' * summary.simulated}"
        )
    if summary.results:
        say(f"Report: {folder / 'report.html'}")
    show_headlines(summary.budget)
    if json:
        emit_json(summary)
    if strict:
        exit_unless_passed(summary.limits)


def _show_status(status: "Status", json: bool) -> None:
    for run_ in status.runs or [status]:
        text = f"{run_.state}: {run_.points_done} of {run_.points} points"
        if run_.points_suspect:
            text += f", {run_.points_suspect} to be measured again"
        if run_.phase == "scanning" and run_.remaining_s is not None:
            text += f", {format_duration(run_.remaining_s)} remaining"
        elif run_.phase:
            text += f", {run_.phase}"
        say(f"{run_.name}: {text}" if run_.name else text)
        if run_.message:
            say(f"  {run_.message}")
    if json:
        emit_json(status)
