"""The commands that come before a scan: single cuts, and alignment."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import nfrange
from nfrange.cli.output import JsonFlag, emit_json, say, show_facts, show_table, warn
from nfrange.cli.progress import showing
from nfrange.cli.scans import DryRun, JobFile, Out, WireLog
from nfrange.errors import InputError
from nfrange.units import format_duration

if TYPE_CHECKING:
    from nfrange.data.lines import Alignment, CutSummary

_COLUMNS = {
    "peak_db": "Peak reading, dB",
    "edge_level_db": "Edge, dB",
    "gain_dbi": "Gain, dBi",
    "peak_angle_deg": "Peak, deg",
    "beamwidth_deg": "Beamwidth, deg",
    "sidelobe_db": "Sidelobe, dB",
    "axial_ratio_db": "Axial ratio, dB",
    "tilt_deg": "Tilt, deg",
}


def cut(
    job: JobFile,
    axis: Annotated[
        list[str],
        typer.Option(
            "--axis", metavar="AXIS", help="x, y, z, r, theta, phi or chi; or several, as x,y."
        ),
    ],
    out: Out,
    chi: Annotated[
        str, typer.Option(metavar="0|90|both", help="The probe's rotation, or any other angle.")
    ] = "both",
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="AXIS=VALUE", help="Hold another axis there, as in phi=90deg."),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", help="One end, such as -60deg. Default: the scan's.")
    ] = None,
    stop: Annotated[str | None, typer.Option("--to", help="The other end.")] = None,
    step: Annotated[str | None, typer.Option(help="Such as 0.5deg or 5mm.")] = None,
    standard: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A gain standard's cut, or its run.")
    ] = None,
    standard_gain: Annotated[
        str | None, typer.Option(metavar="GAIN|FILE", help="Its gain, such as 16.5dBi.")
    ] = None,
    dry_run: DryRun = False,
    log_wire: WireLog = False,
    json: JsonFlag = False,
) -> None:
    """Measure and plot one line or cut, with no transform."""
    from nfrange.config.reduction import with_options
    from nfrange.config.setup import load_setup
    from nfrange.config.toml import read_toml
    from nfrange.runs.cuts import SUMMARY

    held = [part.partition("=") for given in at or () for part in given.split(",")]
    if wrong := [name for name, sign, _ in held if not sign]:
        raise InputError(f'--at: "{wrong[0]}" is not AXIS=VALUE, as in phi=90deg')
    own: Path | nfrange.Job = job
    if standard or standard_gain:
        standard = standard / SUMMARY if standard and (standard / SUMMARY).exists() else standard
        given = {"gain": "comparison", "standard": standard, "standard_gain": standard_gain}
        text = with_options(read_toml(job)[0], {k: v for k, v in given.items() if v is not None})
        own = nfrange.Job(load_setup(job, text=text))
    with showing() as progress:
        found = nfrange.cut(
            own,
            out,
            ",".join(axis),
            chi=chi,
            at={name.strip(): value for name, _, value in held},
            start=start,
            stop=stop,
            step=step,
            dry_run=dry_run,
            progress=progress,
            log_wire=log_wire,
        )
    show_series(found, json)


def align(
    job: JobFile,
    out: Out,
    theta_max: Annotated[
        str | None, typer.Option(help="How far the flip tests go. Default: up to 90deg.")
    ] = None,
    dry_run: DryRun = False,
    log_wire: WireLog = False,
    json: JsonFlag = False,
) -> None:
    """Run a sphere's flip tests, or on a plane the 180 deg test of the boresight."""
    with showing() as progress:
        found = nfrange.align(
            job, out, theta_max=theta_max, dry_run=dry_run, progress=progress, log_wire=log_wire
        )
    show_series(found, json)


def show_series(found: "Alignment | CutSummary", json: bool) -> None:
    from nfrange.data.lines import CutSummary

    if isinstance(found, CutSummary):
        _show_cuts(found)
    elif found.difference_db:
        _show_flips(found)
    else:
        _show_boresight(found)
    warn(*found.warnings)
    say(f"Range time: {format_duration(found.range_time_s)}{', simulated' * found.simulated}")
    say(f"Wrote {', '.join(found.files)}")
    if json:
        emit_json(found)


def _cell(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{round(value, digits) + 0.0:.{digits}f}"


def _show_cuts(found: "CutSummary") -> None:
    keys = [key for key in _COLUMNS if any(one.get(key) is not None for one in found.results)]
    rows = [["Frequency", "Along", "Region", *(_COLUMNS[key] for key in keys)]]
    for one in found.results:
        rows.append([one.case.label, one.axis, one.region, *(_cell(one.get(key)) for key in keys)])
    show_table(rows)
    for size in found.centre_lines:
        text = f"At {size.case.label} the edge is {-size.edge_level_db:.1f} dB down"
        if size.gain_error_db is not None:
            text += f", which costs a scan's gain at most {size.gain_error_db:.3f} dB"
        say(f"{text}.")
        for span_m, why in (
            (size.least_span_m, "with no other error"),
            (size.span_m, "leaving room for the others"),
        ):
            if span_m:
                spans = ", ".join(f'"{math.ceil(1e3 * one)} mm"' for one in span_m)
                say(f"  The target needs span = [{spans}], {why}.")
        if size.extrapolated:
            say("  The field beyond the lines' ends is extrapolated.")


def _show_flips(found: "Alignment") -> None:
    def error(value: float | None, expanded: float | None, unit: str, scale: float = 1) -> str:
        if value is None or expanded is None:
            return "not determined"
        return f"{round(scale * value, 3) + 0.0:+.3f} +/- {max(scale * expanded, 0.001):.3f} {unit}"

    miss = found.axis_intersection_m, found.axis_intersection_expanded_m
    roll = error(found.chi_zero_deg, found.chi_zero_expanded_deg, "deg")
    differ = "{before:.0f} dB; {after:.0f} dB once allowed for; noise gives {noise:.0f} dB"
    show_facts(
        [
            ("Theta zero", error(found.theta_zero_deg, found.theta_zero_expanded_deg, "deg")),
            ("Axes miss by", error(*miss, "mm", 1e3)),
            (
                "Probe roll zero",
                roll + ", if the antenna is mirror-symmetric" * (found.chi_zero_deg is not None),
            ),
            ("Flips differ by", differ.format_map(found.difference_db or {})),
        ]
    )
    for sentence in found.adjustments:
        say(sentence)
    if found.theta_zero_deg is not None and not found.adjustments:
        say("Nothing needs adjusting.")


def _show_boresight(found: "Alignment") -> None:
    def cells(angles_deg: Sequence[float] | None, cone_deg: float | None) -> list[str]:
        return [_cell(one, 3) for one in (*(angles_deg or (None, None)), cone_deg)]

    say("In degrees: the beam from the mount's axis, and that axis from the scanner's normal.")
    rows = [["Frequency", "Beam to +x", "to +y", "+/-", "Axis to +x", "to +y", "+/-"]]
    for one in found.results:
        beam = cells(one.boresight_deg, one.boresight_expanded_deg)
        rows.append(
            [one.case.label, *beam, *cells(one.scanner_tilt_deg, one.scanner_tilt_expanded_deg)]
        )
    show_table(rows)
