"""The commands that process a scan: into a pattern file, within its run, or into a new run."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import nfrange
from nfrange.cli.options import with_import_options, with_processing_options
from nfrange.cli.output import JsonFlag, emit_json, say, show_facts, show_results, show_table
from nfrange.cli.progress import showing
from nfrange.cli.report import Strict
from nfrange.cli.scans import Out, show_run
from nfrange.errors import InputError

if TYPE_CHECKING:
    from nfrange.data.result import Result

_Scan = Annotated[Path, typer.Argument(metavar="SCAN", help="A scan, in any format.")]
_OtherJob = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Take this job's probe, [processing] and [limits]."),
]


@with_import_options
@with_processing_options
def transform(
    scan: _Scan,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The pattern, by suffix.")],
    as_json: JsonFlag = False,
    *,
    processing: dict[str, Any],
    importing: dict[str, Any],
) -> None:
    """Transform a scan to a probe-corrected far field, with its gain and beam figures."""
    from nfrange.formats.patterns.registry import writer_for
    from nfrange.formats.scans.source import check_one_calibration_serves, open_scan
    from nfrange.processing.output import as_processing, transform_to_file

    probe = processing.pop("probe", None)
    options = as_processing(processing)
    files = [value for _, value in options if isinstance(value, Path)]
    for source in (
        scan,
        scan / "scan.h5",
        probe,
        *files,
        *map(importing.get, ("chi90", "positions")),
    ):
        if source and out.exists() and Path(source).exists() and out.samefile(source):
            raise InputError(f"--out would overwrite the input {source}. Choose another name")
    writer_for(out, {})  # a wrong name is refused before the work

    opened = open_scan(scan, importing)
    if options.gain:
        check_one_calibration_serves(opened)
    summary = transform_to_file(opened, out, options, probe)
    show_facts([("Probe", summary.probe), ("Valid region", summary.valid_region)])
    if options.figures == "all":
        _show_beams(summary.results)
    show_results(summary)
    say(f"Wrote {', '.join(summary.files)}")
    if as_json:
        emit_json(summary)


@with_processing_options
def reprocess(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run.")],
    job: _OtherJob = None,
    without: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY", help="Remove this option, such as gate, or limits. May be repeated."
        ),
    ] = None,
    aut_size: Annotated[
        str | None, typer.Option(metavar="W,H,D", help="The box that holds the antenna.")
    ] = None,
    aut_centre: Annotated[
        str | None, typer.Option(metavar="X,Y,Z", help="The centre of that box.")
    ] = None,
    strict: Strict = False,
    as_json: JsonFlag = False,
    *,
    processing: dict[str, Any],
) -> None:
    """Redo a run's pattern, budget, verdict and report from its scan, with changed options."""
    box = {"aut_size": aut_size, "aut_centre": aut_centre}
    processing |= {key: text.split(",") for key, text in box.items() if text is not None}
    removed = dict.fromkeys(key.replace("-", "_") for key in without or ())
    if both := sorted(removed.keys() & processing.keys()):
        raise InputError(f"{both[0]} is both given and named in --without. Leave out one")
    with showing():
        run = nfrange.Run.open(folder).reprocess(job, **removed, **processing)
    show_run(run.summary, folder, as_json, strict)


@with_import_options
@with_processing_options
def import_(
    scan: _Scan,
    out: Out,
    job: _OtherJob = None,
    tolerances: Annotated[
        Path | None, typer.Option("--range", metavar="FILE", help="Take this file's [tolerances].")
    ] = None,
    strict: Strict = False,
    as_json: JsonFlag = False,
    *,
    processing: dict[str, Any],
    importing: dict[str, Any],
) -> None:
    """Make a run of a scan from elsewhere, with its budget and a full report."""
    with showing():
        given = nfrange.read_scan(scan, **importing) if importing else scan
        run = nfrange.Run.from_scan(given, out, job=job, tolerances=tolerances, **processing)
    show_run(run.summary, out, as_json, strict)


def _show_beams(results: Sequence["Result"]) -> None:
    def cell(value: float | None) -> str:
        return "-" if value is None else f"{value:.2f}"

    heads = "Beamwidths, deg", "Sidelobe, dB", "Cross-polar, dB", "Its basis", "Axial ratio, dB"
    rows = [["Frequency", *heads]]
    for result in results:
        lobe, widths = result.peak_sidelobe, result.beamwidth_deg or {}
        rows.append(
            [
                result.case.label,
                ", ".join(f"{cut} {cell(width)}" for cut, width in widths.items()),
                cell(lobe.level_db if lobe else None),
                cell(result.cross_polar_db),
                result.cross_polar_basis or "-",
                f"{cell(result.axial_ratio_db)} {result.sense or ''}".strip(),
            ]
        )
    show_table(rows)
