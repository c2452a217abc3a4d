"""The commands that set up a range, or stand in for one."""

import collections
import math
import re
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import nfrange
from nfrange.cli.output import JsonFlag, emit_json, say, show_facts, warn
from nfrange.cli.progress import announce, showing
from nfrange.cli.scans import DryRun, JobFile
from nfrange.errors import InputError, quoted
from nfrange.units import format_frequency, format_position

AnyFile = Annotated[Path, typer.Argument(metavar="FILE", help="A job file or a range file.")]

_LEVELS_SHOWN = 8


def check(
    file: AnyFile,
    directions: Annotated[
        bool, typer.Option("--directions", help="Nudge each axis, and say what you should see.")
    ] = False,
    triggers: Annotated[
        bool, typer.Option("--triggers", help="Move a little, and see that trigger pulses arrive.")
    ] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a file to send to a driver's author.")
    ] = None,
    within: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LOW..HIGH",
            help="Let the report's checks move an axis, as in x=-50mm..50mm, or sweep a frequency.",
        ),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Connect to everything; list identities, positions and signal."""
    if within and not report:
        raise InputError("--within is for the checks of a report. Add --report FILE")
    with showing():
        found = _report(file, report, within or []) if report else nfrange.check(file)
        _show_check(found)
        if directions and not found["failures"]:
            with nfrange.connect(file) as rig:
                # The wait is the time to read, and look up.
                rig.show_directions(announce, wait_s=5.0 * sys.stdin.isatty())
            say("If an axis went the other way, change its sign in the range file.")
        if triggers and not found["failures"]:
            with nfrange.connect(file) as rig:
                found["triggers"] = rig.check_triggers()
            show_facts((name, f"all {n} pulses arrived") for name, n in found["triggers"].items())
    if json:
        emit_json(found)
    if found["failures"]:
        raise typer.Exit(3)


def home(
    file: AnyFile,
    axes: Annotated[
        list[str] | None, typer.Argument(metavar="[AXIS]...", help="In this order. Default: all.")
    ] = None,
    ignore_keep_out: Annotated[
        bool, typer.Option("--ignore-keep-out", help="Home although the way may cross a zone.")
    ] = False,
    trust_position: Annotated[
        bool, typer.Option("--trust-position", help="Move nothing: the axes already read true.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Home the axes, one at a time."""
    from nfrange.runs.commission import axes_to_home, load_bench

    axes_to_home(load_bench(file)[0], axes or ())  # refuses before anything is connected
    with showing(), nfrange.connect(file) as rig:
        positions = rig.home(
            *axes or (), ignore_keep_out=ignore_keep_out, trust_position=trust_position
        )
    _show_positions(positions, json)


def jog(
    file: AnyFile,
    axis: Annotated[str, typer.Argument(metavar="AXIS", help="x, y, z, r, theta, phi or chi.")],
    to: Annotated[str | None, typer.Option(help='A position, such as "120 mm".')] = None,
    by: Annotated[str | None, typer.Option(help='A distance, such as "-5 deg".')] = None,
    json: JsonFlag = False,
) -> None:
    """Move one axis, within its limits."""
    from nfrange.runs.commission import jog_amount, load_bench

    if (to is None) == (by is None):
        raise InputError('give either --to or --by, such as --by "5 mm"')
    amount = to or by or ""
    jog_amount(load_bench(file)[0], axis, amount)  # refuses before anything is connected
    with showing(), nfrange.connect(file) as rig:
        positions = (rig.move_by if to is None else rig.move)(**{axis: amount})
    _show_positions(positions, json)


def through(
    job: JobFile,
    pad: Annotated[str, typer.Option(help="The loss of the pad between the cables.")] = "0 dB",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: through.s2p beside the job.")
    ] = None,
    dry_run: DryRun = False,
    json: JsonFlag = False,
) -> None:
    """Record the reading with the two cables joined, for direct gain."""
    out = out or job.with_name("through.s2p")

    def ask() -> None:
        say(f"Take the cables off the antenna and the probe, and join them. The pad is {pad}.")
        if sys.stdin and sys.stdin.isatty():  # A script has joined them already.
            announce("Then press Enter.")
            if not sys.stdin.readline():
                raise InputError("nobody said that the cables are joined, so nothing was recorded")

    with showing():
        found = nfrange.through(job, out, pad, dry_run, ask)
    levels_db, loss_db = found["levels_db"], found["pad_loss_db"]
    say(f"Read {min(levels_db):.2f} to {max(levels_db):.2f} dB through a pad of {loss_db:g} dB.")
    say(f'Wrote {out}. In the job\'s [processing], set gain = "direct" and through = "{out.name}".')
    warn(*found["warnings"])
    if json:
        emit_json(found)


def sim(
    job: JobFile,
    write: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write a job that uses the simulators.")
    ],
    speed: Annotated[float, typer.Option(help="How many times faster than real time.")] = 1.0,
) -> None:
    """Serve a job's instruments as simulators, on loopback."""
    with nfrange.sim(job, write, speed) as addresses:
        show_facts(addresses.items())
        say(f"Serving until Ctrl-C. Try: nfrange run {quoted(write / 'job.toml')} --out DIR")
        while True:
            time.sleep(0.2)


def _report(file: Path, out: Path, within: list[str]) -> dict[str, Any]:
    from nfrange.conformance.report import write_report

    limits = {}
    for text in within:
        if not (parts := re.fullmatch(r"(\w+)=(.+)\.\.(.+)", text)):
            raise InputError(f'--within: "{text}" is not NAME=LOW..HIGH, as in x=-50mm..50mm')
        limits[parts[1]] = parts[2], parts[3]
    found = write_report(file, out, limits)
    counts = collections.Counter(check["result"] for check in found["conformance"])
    say(f"Wrote {out}. Conformance: {', '.join(f'{n} {what}' for what, n in counts.items())}")
    found["failures"] += (
        f"{check['instrument']} failed the check {check['name']}: {check['detail']}"
        for check in found["conformance"]
        if check["result"] == "failed"
    )
    return found


def _show_check(found: Mapping[str, Any]) -> None:
    show_facts(found["instruments"].items())
    for name, axis in found["axes"].items():
        at, low, high = (
            "unknown" if axis[key] is None else format_position(axis[key], axis["unit"])
            for key in ("position", "min", "max")
        )
        homed = {True: ", referenced", False: ", not homed", None: ""}[axis["homed"]]
        show_facts([(name, f"at {at}, limits {low} to {high}{homed}")])
    for entry in found["signal"][:: math.ceil(len(found["signal"]) / _LEVELS_SHOWN) or 1]:
        level = "no signal" if entry["level_db"] is None else f"{entry['level_db']:.1f} dB"
        show_facts([(entry["parameter"], f"{level} at {format_frequency(entry['frequency_hz'])}")])
    warn(*found["warnings"])
    for failure in found["failures"]:
        say(f"error: {failure}")


def _show_positions(positions: Mapping[str, float], json: bool) -> None:
    named = ((*key.rpartition("_"), at) for key, at in positions.items())
    show_facts((name, format_position(at, unit)) for name, _, unit, at in named)
    if json:
        emit_json({"positions": positions})
