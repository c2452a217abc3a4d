"""The commands that make a report again and save its plots."""

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import nfrange
from nfrange.cli.output import JsonFlag, emit_json, hertz, say, show_table, warn
from nfrange.cli.progress import showing

if TYPE_CHECKING:
    from nfrange.data.uncertainty import Verdict


class PlotName(enum.StrEnum):
    cuts = "cuts"
    maps = "maps"
    coverage = "coverage"
    gain_masks = "gain-masks"
    results = "results"
    near_field = "near-field"
    aperture = "aperture"
    elements = "elements"
    currents = "currents"
    spectrum = "spectrum"
    drift = "drift"
    budget = "budget"


Target = Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder, or a pattern file.")]
ScanFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The scan that a pattern file was made from.")
]
Strict = Annotated[
    bool, typer.Option("--strict", help="Exit with 4 if a limit fails, or 5 if one is undecided.")
]


def report(
    target: Target,
    scan: ScanFile = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Default: the run's report.html, or PATTERN.html."),
    ] = None,
    frequency: Annotated[
        list[str] | None,
        typer.Option(metavar="F", help="Plot these, such as 9.5GHz,10GHz. Default: the middle."),
    ] = None,
    state: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Plot this beam state; may be repeated. Default: the first."
        ),
    ] = None,
    limits: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Judge by the [limits] of this TOML file.")
    ] = None,
    strict: Strict = False,
    json: JsonFlag = False,
) -> None:
    """Make the report of a run again, or one for a pattern file."""
    frequencies = [hertz(text) for given in frequency or () for text in given.split(",")]
    made = nfrange.write_report(
        target, out, scan=scan, frequency_hz=frequencies, states=state or (), limits=limits
    )
    warn(*made.warnings)
    show_limits(made.limits)
    say(f"Report: {made.report}")
    if json:
        emit_json(made)
    if strict:
        exit_unless_passed(made.limits)


def plot(
    target: Target,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png or .svg file.")],
    kind: Annotated[PlotName, typer.Option(help="Which of the report's plots.")] = PlotName.cuts,
    scan: ScanFile = None,
    frequency: Annotated[
        str | None, typer.Option(metavar="F", help="Such as 10GHz. Default: the middle.")
    ] = None,
    state: Annotated[
        str | None, typer.Option(metavar="NAME", help="A beam state. Default: the first.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Save one of the report's plots as PNG or SVG."""
    frequency_hz = None if frequency is None else hertz(frequency)
    with showing():
        nfrange.plot(target, kind, out, scan=scan, frequency_hz=frequency_hz, state=state)
    say(f"Wrote {out}")
    if json:
        emit_json({"plot": str(out)})


def exit_unless_passed(*verdicts: "Verdict | None") -> None:
    """Ends the command with the status of the worst verdict, as --strict asks."""
    outcomes = {limits.verdict for limits in verdicts if limits}
    if not outcomes:
        warn("--strict has nothing to judge, since there are no [limits]")
    for outcome, status in (("fail", 4), ("inconclusive", 5)):
        if outcome in outcomes:
            raise typer.Exit(status)


def show_limits(limits: "Verdict | None") -> None:
    if not limits:
        return
    from nfrange.report.quantities import limit_rows

    rows = limit_rows(limits)
    if not limits.checks:
        say("No frequency lies in the band of the limits.")
    else:
        show_table([row[:-1] for row in rows])
    for key, *_, note in rows[1:]:
        if note:
            say(f"{key}: {note}")
    say(f"Limits: {limits.verdict.upper()}")
