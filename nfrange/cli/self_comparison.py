"""The commands that measure the terms of the budget."""

from pathlib import Path
from typing import Annotated

import typer

import nfrange
from nfrange.cli.output import JsonFlag, emit_json, say, show_table, warn
from nfrange.cli.progress import showing
from nfrange.cli.scans import DryRun, JobFile
from nfrange.errors import InputError, quoted
from nfrange.units import format_frequency, format_position

_Curve = Annotated[Path | None, typer.Option(metavar="FILE", help="Default: beside the job.")]


def selfcheck(
    job: JobFile,
    write: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the jobs.")],
    json: JsonFlag = False,
) -> None:
    """Write a job's self-comparison tests, as jobs for a queue."""
    jobs = [str(path) for path in nfrange.selfcheck(job, write)]
    runs = write / "runs"
    say(f"Wrote the tests. Next: nfrange queue {' '.join(map(quoted, jobs))} --out {quoted(runs)}")
    say(f"And then: nfrange budget {quoted(runs / '01-reference')} --with {quoted(runs)} --save")
    if json:
        emit_json({"jobs": jobs})


def linearity(
    job: JobFile,
    pad: Annotated[str, typer.Option(help="In a dry run, the pad between the cables.")] = "20 dB",
    out: _Curve = None,
    dry_run: DryRun = False,
    json: JsonFlag = False,
) -> None:
    """Record the receiver's linearity, with the two cables joined by a pad."""
    out = out or job.with_name("linearity.csv")
    with showing():
        found = nfrange.linearity(job, out, pad, dry_run)
    say(
        f"Over {found['range_db']:.0f} dB the error reaches {found['error_db']:.3f} dB and "
        f"{found['error_deg']:.2f} deg."
    )
    say(f'Wrote {out}. To correct for it, set linearity = "{out.name}" in the job\'s [processing].')
    if json:
        emit_json(found)


def ask_for_distance(distance_m: float) -> None:
    say(f"Set the distance to {format_position(distance_m, 'm')}, and press Enter.")
    try:
        input()
    except EOFError:
        raise InputError("nobody is there to set the distance. Run it in a terminal") from None


def ripple(
    job: JobFile, out: _Curve = None, dry_run: DryRun = False, json: JsonFlag = False
) -> None:
    """Record the ripple at the peak as the probe's distance is stepped."""
    from nfrange.runs.connection import distance_setter

    out = out or job.with_name("ripple.csv")
    with showing():
        found = nfrange.ripple(job, out, distance_setter(job) or ask_for_distance, dry_run)
    rows = (
        [format_frequency(r["frequency_hz"]), f"{r['reflection']:.4f}"] for r in found["results"]
    )
    show_table([["Frequency", "reflection"], *rows])
    say(f"Wrote {out}. Give it to `nfrange budget` with --with, or put it in [tolerances].")
    if json:
        emit_json(found)


def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="A run, or a pattern file.")],
    second: Annotated[Path | None, typer.Argument(metavar="[B]", help="Another.")] = None,
    crop: Annotated[
        float | None, typer.Option(help="For B, keep this fraction of the span of A's scan.")
    ] = None,
    thin: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="For B, keep every Nth sample of it.")
    ] = None,
    normalise: Annotated[
        bool, typer.Option("--normalise", help="Fit B's level to A's, even if both are absolute.")
    ] = False,
    average: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the mean of the two patterns.")
    ] = None,
    state: Annotated[str | None, typer.Option(help="The beam state, if there are several.")] = None,
    json: JsonFlag = False,
) -> None:
    """Give the equivalent stray signal between two patterns or runs."""
    found = nfrange.compare(
        first, second, crop=crop, thin=thin, normalise=normalise, average=average, state=state
    )
    columns = {
        "stray_db": "Stray signal, dB",
        "rms_stray_db": "Its rms, dB",
        "theta_deg": "At theta, deg",
        "phi_deg": "At phi, deg",
        "peak_difference_db": "B less A at the peak, dB",
    }
    rows = (
        [format_frequency(result.frequency_hz), *(f"{result[key]:.2f}" for key in columns)]
        for result in found.results
    )
    show_table([["Frequency", *columns.values()], *rows])
    say(f"Fitted out: a common {found.fitted}.")
    if average:
        say(f"Wrote {average}")
    warn(*found.warnings)
    if json:
        emit_json(found)
