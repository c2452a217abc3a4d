"""The commands for gain standards and probes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import nfrange
from nfrange.cli.options import horn_table, with_unit
from nfrange.cli.output import JsonFlag, emit_json, hertz, say, show_table, warn
from nfrange.cli.progress import showing
from nfrange.cli.scans import DryRun, JobFile
from nfrange.cli.self_comparison import ask_for_distance
from nfrange.errors import InputError
from nfrange.units import format_frequency

_COLUMNS = {
    "name": "Antenna",
    "gain_dbi": "Gain, dBi",
    "uncertainty_db": "+/-, dB",
    "pattern_uncertainty_db": "At 60 deg +/-, dB",
    "axial_ratio_db": "Axial ratio, dB",
    "tilt_deg": "Tilt, deg",
    "sense": "Sense",
}


def _show(results: Sequence[Mapping[str, Any]]) -> None:
    def cell(value: object) -> str:
        return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)

    keys = [key for key in _COLUMNS if key in results[0]]
    rows = (
        [format_frequency(one["frequency_hz"]), *(cell(one[k]) for k in keys)] for one in results
    )
    show_table([["Frequency", *(_COLUMNS[key] for key in keys)], *rows])


def horn(
    dimensions: Annotated[
        str, typer.Argument(metavar="GUIDE,WIDTH,HEIGHT,LENGTH", help="As WR-90,109mm,79mm,232mm.")
    ],
    frequency: Annotated[
        str | None, typer.Option(metavar="F[,F...]", help="Default: over the guide's band.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Give a pyramidal standard gain horn's gain from its dimensions."""
    try:
        table = horn_table(dimensions)
    except ValueError as error:
        raise InputError(str(error)) from None
    at_hz = None if frequency is None else [hertz(text) for text in frequency.split(",")]
    found = nfrange.horn_gain(**table, frequency_hz=at_hz)
    rows = zip(found["frequency_hz"], found["gain_dbi"], strict=True)
    _show([found | {"frequency_hz": one_hz, "gain_dbi": gain_dbi} for one_hz, gain_dbi in rows])
    if json:
        emit_json(found)


def pair(
    job: JobFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .csv file to write.")],
    farthest: Annotated[
        str, typer.Option(metavar="LENGTH", help="The last distance. The first is the job's.")
    ],
    count: Annotated[int, typer.Option(help="How many distances.")] = 12,
    dry_run: DryRun = False,
    json: JsonFlag = False,
) -> None:
    """Record two antennas against distance, for the three-antenna method."""
    from nfrange.runs.connection import distance_setter

    with showing():
        setter = distance_setter(job) or ask_for_distance
        found = nfrange.pair(job, out, farthest, count=count, set_distance=setter, dry_run=dry_run)
    warn(*found["warnings"])
    say(f"Wrote {out}. Give three such files to `nfrange three-antenna`.")
    if json:
        emit_json(found)


def three_antenna(
    ab: Annotated[Path, typer.Argument(metavar="AB", help="The first and the second antenna.")],
    ac: Annotated[Path, typer.Argument(metavar="AC", help="The first and the third.")],
    bc: Annotated[Path, typer.Argument(metavar="BC", help="The second and the third.")],
    through: Annotated[Path | None, typer.Option(metavar="FILE", help="A .s2p file.")] = None,
    calibrated: Annotated[
        bool, typer.Option("--calibrated", help="The records are true S21.")
    ] = False,
    range_file: Annotated[
        Path | None, typer.Option("--range", metavar="FILE", help="Count its [tolerances].")
    ] = None,
    names: Annotated[str, typer.Option(metavar="A,B,C", help="Of the antennas.")] = "a,b,c",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each antenna's gain table here.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Give three antennas' gain and polarisation from their pairs, with no standard."""
    found = nfrange.three_antenna(
        ab,
        ac,
        bc,
        through=through,
        calibrated=calibrated,
        range_file=range_file,
        names=[name.strip() for name in names.split(",")],
        out=out,
    )
    _show(found.results)
    added = ", ".join(f"{one_db:+.2f}" for one_db in found.distance_correction_db)
    say(f"Allowing for the distance added up to {added} dB to the pairs.")
    if found.simulated:
        say("These records are simulated.")
    warn(*found.warnings)
    if found.files:
        say(f"Wrote {', '.join(found.files)}")
    if json:
        emit_json(found)


def probe(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run whose antenna was the probe.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .h5 file to write.")],
    gain: Annotated[
        str | None, typer.Option(metavar="DBI|FILE", help="On boresight. Default: the run's.")
    ] = None,
    uncertainty: Annotated[
        str | None, typer.Option(metavar="DB", help="Of that gain, at k = 2.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Make a probe file, with its gain and uncertainty, from a scan of the probe."""
    found = nfrange.calibrate_probe(
        run,
        out,
        gain=gain and with_unit("dBi")(gain),
        uncertainty=uncertainty and with_unit("dB")(uncertainty),
    )
    _show(found["results"])
    warn(*found["warnings"])
    say(f'Wrote {out}. To use it, set probe = "{out.as_posix()}" in a job.')
    if json:
        emit_json(found)
