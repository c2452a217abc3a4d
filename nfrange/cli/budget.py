"""The commands that say how far to trust a result, and what a range needs to meet a target."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import nfrange
from nfrange.cli.bounds_table import show_bounds, show_design, show_inputs
from nfrange.cli.output import JsonFlag, emit_json, hertz, say, warn
from nfrange.cli.progress import showing
from nfrange.cli.report import show_limits
from nfrange.cli.uncertainty_table import show_headlines, show_uncertainty
from nfrange.errors import InputError, quoted
from nfrange.units import format_frequency

if TYPE_CHECKING:
    from nfrange.data.uncertainty import Budget

# These worst-case terms have a number even where the paper does not apply.
_OF_ANY_ANTENNA = ("probe_and_input", "noise", "drift")


def budget(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A parameter file, a run's folder or its scan.h5."),
    ],
    state: Annotated[str | None, typer.Option(help="The beam state, if a run has several.")] = None,
    frequency: Annotated[
        list[str] | None, typer.Option(help='Assess this one, such as "10 GHz". May be repeated.')
    ] = None,
    tests: Annotated[
        list[Path] | None,
        typer.Option("--with", help="A test's run, queue or curve. May be repeated."),
    ] = None,
    range_: Annotated[
        Path | None, typer.Option("--range", help="Take the tolerances of this range file.")
    ] = None,
    trials: Annotated[
        int | None, typer.Option(min=2, max=1000, help="For each random error. Default: 8.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Default: 0.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask cluster.")] = None,
    save: Annotated[
        bool, typer.Option("--save", help="Store it in the run; remake its verdicts and report.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Give the error budget of a run, or of a planar measurement's parameters."""
    from nfrange.formats.suffixes import ARRAY_SUFFIXES, HDF5_SUFFIXES, TABLE_SUFFIXES

    if file.is_dir() or file.suffix.lower() in HDF5_SUFFIXES:
        from nfrange.budget.assess import TRIALS

        run = nfrange.Run(file)
        with showing():
            assessed = run.assess(
                frequency_hz=[hertz(text) for text in frequency] if frequency else None,
                state=state,
                tests=tests or (),
                range_file=range_,
                seed=seed or 0,
                scheduler=scheduler,
                save=save,
                trials=trials or TRIALS,
            )
        _show_run(assessed)
        if save:
            summary = nfrange.Run.open(file if file.is_dir() else file.parent).summary
            warn(*summary.replaced_pattern)
            show_limits(summary.limits)
            say("Stored in the run's summary.json and report.html.")
        found: Mapping[str, Any] = assessed
    elif file.is_file() and file.suffix.lower() in (*TABLE_SUFFIXES, *ARRAY_SUFFIXES):
        raise InputError(
            f"{file}: a budget needs a run, a scan in .h5, or a .toml parameter file. Make a "
            f"run of this scan: nfrange import {quoted(file)} --out {quoted(file.with_suffix(''))}"
        )
    else:
        if (
            any(x is not None for x in (state, range_, trials, seed, scheduler))
            or frequency
            or tests
            or save
        ):
            raise InputError(
                f"{file}: only a run has beam states, tests and trials. Give no option but --json"
            )
        found = nfrange.worst_case(file)
        show_bounds(found)
        say(found["method"])
    warn(*found["warnings"])
    if json:
        emit_json(found)


def _show_run(found: "Budget") -> None:
    for result in found.assessed_results:
        show_uncertainty(result)
        say("")
    if found.worst_case:
        _show_worst_case(found.worst_case)
    say(f"Assessed: {found.assessed}")
    show_headlines(found)


def _show_worst_case(worst: Mapping[str, Any]) -> None:
    refusals, shown = [], False
    for result in worst["results"]:
        rows = [row for term, row in result["terms"].items() if term not in _OF_ANY_ANTENNA]
        reasons = set(result["total"]["reasons"].values())
        if len(reasons) == 1 and not any(row["eta"] for row in rows):
            refusals.append((format_frequency(result["frequency_hz"]), *reasons))
            continue
        shown = True
        if "state" in result:
            say(f"Beam state {result['state']}")
        show_bounds(result)
        show_inputs(result["inputs"])
    if shown:
        say(f"{worst['method']}. They are no part of the uncertainty.")
    if refusals:
        frequencies = ", ".join(dict.fromkeys(at for at, _ in refusals))
        first, reason = refusals[0]
        reason = reason if frequencies == first else f"at {first} {reason}"
        say(f"TN 667's worst-case estimates do not apply at {frequencies}: {reason}")
    warn(*worst["warnings"])
    say("")


def design(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A planar job or parameter file, with a [target]."),
    ],
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY", help="Keep this declared tolerance as it is. May be repeated."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Give the tolerances, scan size and signal-to-noise that a target needs."""
    found = nfrange.design(file, keep or ())
    for result in found["results"]:
        show_design(result)
    if found["assumed"]:
        say(f"Assumed: {found['assumed']}")
    say(found["method"])
    if json:
        emit_json(found)
