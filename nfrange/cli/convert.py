"""`nfrange convert`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from nfrange.cli.options import with_import_options
from nfrange.cli.output import JsonFlag, emit_json, say, show_table, warn
from nfrange.data.notice import warned
from nfrange.errors import InputError, quoted
from nfrange.units import format_frequency

_Grid = Annotated[
    str | None,
    typer.Option(
        metavar="A:B:STEP",
        help="Degrees, ends included: the grid for a .sph or a resampled file.",
    ),
]


@with_import_options
def convert(
    source: Annotated[Path, typer.Argument(metavar="IN", help="A scan or a pattern.")],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="Its suffix sets the format.")],
    theta: _Grid = None,
    phi: _Grid = None,
    basis: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="In .cut and .grd: theta-phi (default), ludwig3, circular."
        ),
    ] = None,
    conical: Annotated[
        bool, typer.Option("--conical", help="In .cut: conical, not polar.")
    ] = False,
    up: Annotated[
        str | None, typer.Option(metavar="x|y|z", help="In .msi: the axis that points to the sky.")
    ] = None,
    as_json: JsonFlag = False,
    *,
    importing: dict[str, Any],
) -> None:
    """Convert a scan or a pattern to another format, by suffix.

    Scans are written as .h5, .csv, .mat or .npz; patterns also as .cut, .grd, .sph, .ffe, .ffs,
    .ffd or .msi. The files of HFSS, CST, GRASP, Feko, NEC-2, NSI2000, MVG and PyChamber are read:
    `nfrange inspect IN` says what one holds and needs.
    """
    for read in (source, importing.get("chi90"), importing.get("positions")):
        if read and target.exists() and Path(read).exists() and target.samefile(read):
            raise InputError(f"{target} would overwrite its own input. Choose another name")
    reading = importing | {"theta_deg": _angles("--theta", theta), "phi_deg": _angles("--phi", phi)}
    writing = {"basis": basis, "conical": conical, "up": up}
    if _is_pattern(source, target, importing):
        summary = _convert_pattern(source, target, reading, writing)
    else:
        summary = _convert_scan(source, target, reading | writing)
    warn(*summary["warnings"])
    say(f"Wrote {target}")
    if as_json:
        emit_json({"file": str(target), **summary, **warned(summary["warnings"])})


def _angles(flag: str, text: str | None) -> Any:
    if text is None:
        return None
    from nfrange.config.processing import parse_sweep

    try:
        return parse_sweep(text).values
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _is_pattern(source: Path, target: Path, importing: dict[str, Any]) -> bool:
    from nfrange.formats.contents import is_read_as_pattern
    from nfrange.formats.suffixes import Holds, identify

    known = identify(source, importing.get("columns"))
    if (
        "field" not in importing
        and _holds_patterns_only(target)
        and known.holds(source) is Holds.BOTH
    ):
        return True
    return is_read_as_pattern(source, known, importing)


def _holds_patterns_only(target: Path) -> bool:
    from nfrange.formats.patterns import registry as patterns
    from nfrange.formats.scans import registry as scans

    return target.suffix.lower() in patterns.WRITERS.keys() - scans.WRITERS.keys()


def _convert_scan(source: Path, target: Path, options: dict[str, Any]) -> dict[str, Any]:
    from nfrange.formats import read_scan, suffixes, write_scan
    from nfrange.formats.scans import registry as scans

    if _holds_patterns_only(target):
        raise InputError(
            f"{source} is not a far field, which is all that a {target.suffix} file holds. For a "
            f"scan, run: nfrange transform {quoted(source)} --out {quoted(target)}"
        )
    suffixes.choose(scans.WRITERS, target, "write a scan to")
    scan = read_scan(source, **options)
    notes = write_scan(scan, target)
    frequencies, points = scan.samples.shape
    layout = f"{points:,} poses of the probe, on no grid"
    if scan.is_grid:
        layout = "{2} x {3} positions, {1} probe rotation(s)".format(*scan.values.shape)
    say(
        f"A {scan.geometry} scan: {layout}, "
        f"{frequencies} frequenc{'y' if frequencies == 1 else 'ies'}"
    )
    return {
        "kind": "scan",
        "geometry": scan.geometry,
        "frequency_hz": scan.frequency_hz.tolist(),
        "points": points,
        "warnings": [*scan.warnings, *notes],
    }


def _convert_pattern(
    source: Path, target: Path, reading: dict[str, Any], writing: dict[str, Any]
) -> dict[str, Any]:
    from nfrange.formats.contents import assumed_far
    from nfrange.formats.patterns import registry as patterns
    from nfrange.formats.patterns.levels import grid_figures
    from nfrange.formats.suffixes import identify

    patterns.writer_for(target, writing)
    need_frequency = target.suffix.lower() not in patterns.NEED_NO_FREQUENCY
    pattern = patterns.read(source, reading, need_frequency=need_frequency)
    doubts = assumed_far(source, identify(source, reading.get("columns")), reading)
    notes = (*patterns.write(pattern, target, writing), *doubts)
    results = grid_figures(pattern)
    rows = [["Frequency", "Peak level, dB", "Directivity, dBi"]]
    for frequency, *levels in (result.values() for result in results):
        cells = ("-" if level is None else f"{level:.3f}" for level in levels)
        rows.append(["not stated" if frequency is None else format_frequency(frequency), *cells])
    say(f"A pattern: {len(pattern.theta_deg)} theta x {len(pattern.phi_deg)} phi. On that grid:")
    show_table(rows)
    return {"kind": "pattern", "results": results, "warnings": [*pattern.warnings, *notes]}
