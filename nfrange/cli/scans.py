"""The commands that describe, make and follow scans."""

import enum
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from nfrange.cli.output import JsonFlag, emit_json, say, show_facts, show_results, warn
from nfrange.cli.progress import showing
from nfrange.cli.report import show_limits
from nfrange.cli.uncertainty_table import show_headlines
from nfrange.errors import InputError
from nfrange.units import format_duration, format_position


class Geometry(enum.StrEnum):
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


def demo(
    geometry: Annotated[Geometry, typer.Argument(metavar="[GEOMETRY]")] = Geometry.planar,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new nfrange-demo-GEOMETRY.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Dry-run a planar, cylindrical or spherical example."""
    from nfrange.workflow.examples import example, unused_folder

    out = out or unused_folder(f"nfrange-demo-{geometry}")
    run(example(geometry) / "job.toml", out, dry_run=True, json=json)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    geometry: Annotated[Geometry, typer.Option()] = Geometry.planar,
    low_cost: Annotated[
        bool, typer.Option("--low-cost", help="A planar Grbl scanner with a NanoVNA.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Write a commented job file and range file."""
    from nfrange.workflow.examples import write_example

    if low_cost and geometry != Geometry.planar:
        raise InputError("the low-cost example is planar. Leave out --geometry or --low-cost")
    job, range_ = write_example("low-cost" if low_cost else geometry, folder)
    say(f"Wrote {job} and {range_}. Next: nfrange plan {job}")
    if json:
        emit_json({"job": str(job), "range": str(range_)})


def plan(job: JobFile, json: JsonFlag = False) -> None:
    """Check a job and describe its scan. Touches no instrument."""
    from nfrange.workflow.prepare import prepare

    prepared = prepare(job)
    facts, fly = prepared.describe(), prepared.plan.fly
    lines = [("Geometry", facts["geometry"])]
    for key, axis in facts["axes"].items():
        name, _, unit = key.rpartition("_")
        start, stop, step, limit = (
            format_position(value, unit)
            for value in (
                axis["start"],
                axis["stop"],
                facts["steps"][key],
                facts["step_limits"][key],
            )
        )
        lines.append(
            (name, f"{start} to {stop}: {axis['count']} in steps of {step} (limit {limit})")
        )
    name, _, unit = facts["fast_axis"].rpartition("_")
    motion = f"{facts['motion']} along {name}"
    if fly:
        motion += f" at {format_position(float(f'{fly.speed:.4g}'), unit)}/s, limited by"
        motion += f" {fly.limited_by}; a sample smears over {fly.smear:.1%} of a step"
    turn, count = prepared.plan.itinerary.chi_turn, facts["frequencies"]
    show_facts(
        [
            *lines,
            (
                "Points",
                f"{facts['points']}, at {count} {'frequency' if count == 1 else 'frequencies'}",
            ),
            ("Motion", motion),
            ("Probe", "has two ports" if turn == "never" else f"turns once a {turn}"),
            ("Valid region", facts["valid_region"]),
            ("Duration", format_duration(facts["duration_s"])),
            ("File size", f"{facts['file_size_bytes'] / 1e6:.1f} MB"),
            ("Error forecast", facts["forecast"]["summary"]),
        ]
    )
    for warning in facts["warnings"]:
        warn(warning)
    if json:
        emit_json(facts)


def run(
    job: JobFile,
    out: Out,
    dry_run: DryRun = False,
    log_wire: WireLog = False,
    json: JsonFlag = False,
) -> None:
    """Scan, transform and report."""
    from nfrange.workflow.run import start_run

    with showing() as progress:
        summary = start_run(job, out, dry_run, log_wire, progress)
    _show_summary(summary, out, json)


def resume(
    folder: RunFolder,
    home: Annotated[bool, typer.Option("--home", help="Home the axes first.")] = False,
    trust_position: Annotated[
        bool, typer.Option("--trust-position", help="Go on although a controller has restarted.")
    ] = False,
    log_wire: WireLog = False,
    json: JsonFlag = False,
) -> None:
    """Finish an interrupted run or queue."""
    from nfrange.acquisition.position import Recovery
    from nfrange.storage.folder import Folder
    from nfrange.workflow.queue import run_queue
    from nfrange.workflow.run import resume_run

    recovery = Recovery(home=home, trust=trust_position)
    is_queue = Folder(folder).queue.exists()
    with showing() as progress:
        result = (run_queue if is_queue else resume_run)(folder, recovery, log_wire, progress)
    if is_queue:
        _end_queue(result, folder, json)
    else:
        _show_summary(result, folder, json)


def queue(
    jobs: Annotated[list[Path], typer.Argument(metavar="JOB...", help="The job files, in order.")],
    out: Out,
    dry_run: DryRun = False,
    log_wire: WireLog = False,
    json: JsonFlag = False,
) -> None:
    """Check many jobs, then run them in turn."""
    from nfrange.workflow.queue import create_queue

    with showing():
        create_queue(jobs, out, dry_run)
    resume(out, log_wire=log_wire, json=json)


def status(folder: RunFolder, json: JsonFlag = False) -> None:
    """Show how far a run or a queue has got."""
    from nfrange.workflow.status import read_status

    _show_status(read_status(folder), json)


def pause(folder: RunFolder) -> None:
    """Pause a running scan after its present point or row."""
    _send(folder, "pause")


def continue_(folder: RunFolder) -> None:
    """Go on with a paused scan."""
    _send(folder, "continue")


def abort(folder: RunFolder) -> None:
    """Stop a running scan or queue safely. It can be resumed."""
    _send(folder, "abort")


def _send(folder: Path, command: Any) -> None:
    from nfrange.storage.folder import Folder

    Folder(folder).send(command)
    say(f"Asked {folder} to {command}.")


def _show_summary(summary: Mapping[str, Any], folder: Path, json: bool) -> None:
    show_results(summary)
    show_limits(summary)
    simulated = ", simulated" if summary["simulated"] else ""
    say(f"Range time: {format_duration(summary['range_time_s'])}{simulated}")
    if summary["results"]:
        say(f"Report: {folder / 'report.html'}")
    show_headlines(summary.get("budget"))
    if json:
        emit_json(summary)


def _show_status(status: Mapping[str, Any], json: bool) -> None:
    for run_ in status.get("runs", [status]):
        text = f"{run_['state']}: {run_['points_done']} of {run_['points']} points"
        if run_["points_suspect"]:
            text += f", {run_['points_suspect']} to be measured again"
        if run_["phase"] == "scanning" and run_["remaining_s"] is not None:
            text += f", {format_duration(run_['remaining_s'])} remaining"
        elif run_["phase"]:
            text += f", {run_['phase']}"
        say(f"{run_['name']}: {text}" if "name" in run_ else text)
        if run_["message"]:
            say(f"  {run_['message']}")
    if json:
        emit_json(status)


def _end_queue(status: Mapping[str, Any], folder: Path, json: bool) -> None:
    _show_status(status, json)
    if status["state"] != "complete":
        say(f"error: every scan was measured, but not all were processed: nfrange resume {folder}")
        raise typer.Exit(2)
