"""`nfrange transform`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from nfrange.cli.import_options import with_import_options
from nfrange.cli.output import JsonFlag, emit_json, say, show_facts, show_results, show_table
from nfrange.errors import InputError
from nfrange.units import format_frequency


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


_RANGE = "A:B:STEP"
_Text = str | None


@with_import_options
def transform(
    context: typer.Context,
    scan: Annotated[Path, typer.Argument(metavar="SCAN", help="A scan, in any format.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The pattern, by suffix.")],
    probe: Annotated[
        _Text,
        _option(
            "NAME|FILE",
            "dipole, magnetic-dipole, huygens, a size such as WR-90, or a pattern file. "
            "Default: the scan's own, else dipole.",
        ),
    ] = None,
    theta: Annotated[_Text, _option(_RANGE, "Degrees, both ends included.")] = None,
    phi: Annotated[_Text, _option(_RANGE, "Degrees, both ends included.")] = None,
    azimuth: Annotated[_Text, _option(_RANGE, "With --elevation: a table on that grid.")] = None,
    elevation: Annotated[_Text, _option(_RANGE, "Degrees.")] = None,
    u: Annotated[_Text, _option(_RANGE, "With --v: a table over direction cosines.")] = None,
    v: Annotated[_Text, _option(_RANGE, "From -1 to 1.")] = None,
    origin: Annotated[_Text, _option("X,Y,Z", "Move the origin, such as 0mm,0mm,25mm.")] = None,
    rotation: Annotated[_Text, _option("PHI,THETA,CHI", "Turn the frame, in degrees.")] = None,
    basis: Annotated[_Text, _option("NAME", "ludwig3, ludwig2, theta-phi or circular.")] = None,
    tilt: Annotated[_Text, _option("DEG", "Of the reference polarisation, from x to y.")] = None,
    figures: Annotated[_Text, _option("all|peak", "peak is quicker. Default: all.")] = None,
    modes: Annotated[bool, typer.Option("--modes", help="Write modes and spectra.")] = False,
    algorithm: Annotated[_Text, _option("NAME", "sphere, hemisphere or equatorial.")] = None,
    back_projection: Annotated[
        _Text, _option("LENGTH", "Write the field on this plane at the antenna, such as 0mm.")
    ] = None,
    facing: Annotated[_Text, _option("+z", "That plane's normal, from +x to -z.")] = None,
    mode_filter: Annotated[
        _Text, _option("RADIUS", "Drop echoes from outside the antenna's own radius.")
    ] = None,
    mode_filter_centre: Annotated[_Text, _option("X,Y,Z", "The antenna's centre.")] = None,
    gate: Annotated[_Text, _option("START,STOP", "Delays to keep, such as 0ns,3ns.")] = None,
    correct_positions: Annotated[
        bool, typer.Option("--correct-positions", help="On a plane: from the scan's read-back.")
    ] = False,
    position_errors: Annotated[_Text, _option("FILE", "On a plane: measured errors.")] = None,
    linearity: Annotated[_Text, _option("FILE", "The receiver's linearity curve.")] = None,
    scheduler: Annotated[_Text, _option("ADDRESS", "Work on this Dask cluster.")] = None,
    gain: Annotated[_Text, _option("direct|comparison", "Make the pattern absolute.")] = None,
    through: Annotated[_Text, _option("FILE", "The through reading, a .s2p.")] = None,
    probe_gain: Annotated[_Text, _option("DBI|FILE", "The probe's boresight gain.")] = None,
    standard: Annotated[_Text, _option("SCAN", "A scan of the standard antenna.")] = None,
    standard_gain: Annotated[_Text, _option("DBI|FILE", "The standard's peak gain.")] = None,
    antenna_match: Annotated[_Text, _option("FILE", "S11 of the antenna.")] = None,
    antenna_cable_match: Annotated[_Text, _option("FILE", "S11 into the antenna's cable.")] = None,
    probe_match: Annotated[_Text, _option("FILE", "S11 of the probe.")] = None,
    probe_cable_match: Annotated[_Text, _option("FILE", "S11 into the probe's cable.")] = None,
    standard_match: Annotated[_Text, _option("FILE", "S11 of the standard.")] = None,
    as_json: JsonFlag = False,
    *,
    importing: dict[str, Any],
) -> None:
    """Transform a scan to a probe-corrected far field, with its gain and beam figures."""
    from nfrange.formats.patterns import registry as patterns
    from nfrange.formats.scans.source import open_scan
    from nfrange.workflow.processing import as_processing
    from nfrange.workflow.to_file import transform_to_file

    processing = as_processing(_as_in_a_job(context.params))
    inputs = scan, scan / "scan.h5", probe, standard, probe_gain, standard_gain, position_errors
    for source in (*inputs, importing.get("chi90"), importing.get("positions")):
        if source and out.exists() and Path(source).exists() and out.samefile(source):
            raise InputError(f"--out would overwrite the input {source}. Choose another name")
    patterns.writer_for(out, {})  # a wrong name is refused before the work
    written = transform_to_file(open_scan(scan, importing), out, processing, probe)
    summary: dict[str, Any] = written.summary | {"files": [str(path) for path in written.files]}
    show_facts([("Probe", summary["probe"]), ("Valid region", summary["valid_region"])])
    if processing.figures == "all":
        _show_beams(summary["results"])
    show_results(summary)
    say(f"Wrote {', '.join(summary['files'])}")
    if as_json:
        emit_json(summary)


def _as_in_a_job(flags: dict[str, Any]) -> dict[str, Any]:
    """The processing flags as a job's keys. On the command line, degrees and dBi go unsaid."""
    from nfrange.config.processing import Processing

    def with_unit(text: str, unit: str) -> str:
        return f"{text} {unit}" if re.fullmatch(r"\s*[-+]?[\d.]+\s*", text) else text

    keys = [field.alias or name for name, field in Processing.model_fields.items()]
    options = {key: flags[key] for key in keys if flags.get(key) is not None}
    for key, unit in (("tilt", "deg"), ("probe_gain", "dBi"), ("standard_gain", "dBi")):
        if key in options:
            options[key] = with_unit(options[key], unit)
    if "rotation" in options:
        options["rotation"] = [with_unit(part, "deg") for part in options["rotation"].split(",")]
    for key in options.keys() & {"origin", "mode_filter_centre", "gate"}:
        options[key] = options[key].split(",")
    return options


def _show_beams(results: list[dict[str, Any]]) -> None:
    def cell(value: float | None) -> str:
        return "-" if value is None else f"{value:.2f}"

    heads = "Beamwidths, deg", "Sidelobe, dB", "Cross-polar, dB", "Its basis", "Axial ratio, dB"
    rows = [["Frequency", *heads]]
    for result in results:
        lobes = [lobe["level_db"] for lobe in result["highest_sidelobe"].values() if lobe]
        rows.append(
            [
                f"{result.get('state', '')} {format_frequency(result['frequency_hz'])}".strip(),
                ", ".join(f"{cut} {cell(width)}" for cut, width in result["beamwidth_deg"].items()),
                cell(max(lobes, default=None)),
                cell(result["cross_polar_db"]),
                result["cross_polar_basis"] or "-",
                f"{cell(result['axial_ratio_db'])} {result['sense'] or ''}".strip(),
            ]
        )
    show_table(rows)
