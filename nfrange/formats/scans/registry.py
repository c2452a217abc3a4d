"""Reading and writing a scan in any format."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats.contents import check_is_near
from nfrange.formats.options import ScanOptions, chosen_frequencies, options_for
from nfrange.formats.overwrite import check_keeps_scans
from nfrange.formats.scans.irregular import build_scan
from nfrange.formats.scans.samples import Samples, joined, with_box
from nfrange.formats.suffixes import (
    ARRAY_SUFFIXES,
    HDF5_SUFFIXES,
    OWN,
    Format,
    check_exists,
    choose,
    identify,
)

_OWN = Format("nfrange.storage.scan_h5")
WRITERS = {
    **dict.fromkeys(HDF5_SUFFIXES, _OWN),
    **dict.fromkeys((".csv", ".txt"), Format(".scans.table")),
    **dict.fromkeys(ARRAY_SUFFIXES, Format(".scans.arrays")),
}


def scan_file(path: Path) -> Path:
    """A run's folder stands for its scan.h5."""
    check_exists(path)
    return path / "scan.h5" if (path / "scan.h5").is_file() else path


def read(path: Path, given: Mapping[str, Any]) -> Scan:
    path = scan_file(path)
    known = identify(path, given.get("columns"))
    # nfrange's own file says for itself what it holds.
    doubts = () if known is OWN else check_is_near(path, known, given)
    options = scan_options(path, given)
    with np.errstate(all="ignore"):  # What a damaged file overflows is refused as not finite.
        if known is OWN:
            scan: Scan = _OWN.module.read_scan_h5(
                path, state=options.state or None, allow_incomplete=options.allow_incomplete
            )
            scan = with_box(scan, options)
        else:
            scan = build_scan(path, _samples(path, options), options)
            scan = replace(scan, warnings=(*scan.warnings, *doubts))
    if options.frequency_hz is not None:
        kept = chosen_frequencies(path, scan.frequency_hz, options.frequency_hz)
        if len(kept) < len(scan.frequency_hz):
            scan = replace(scan, frequency_hz=scan.frequency_hz[kept], values=scan.values[kept])
    return _centred(scan) if options.centre else scan


def _centred(scan: Scan) -> Scan:
    if not scan.axes:
        raise InputError("--centre does not apply to free poses. Give them in the antenna's frame")
    middles = {key: (at[0] + at[-1]) / 2 for key, at in scan.axes.items() if key.endswith("_m")}
    scan = replace(scan, axes={key: at - middles.get(key, 0.0) for key, at in scan.axes.items()})
    if scan.is_grid:
        return scan
    position_m = scan.points.position_m - [middles.get(f"{axis}_m", 0.0) for axis in "xyz"]
    return scan.at_points(replace(scan.points, position_m=position_m), scan.values)


def scan_options(path: Path, given: Mapping[str, Any]) -> ScanOptions:
    reader = _reader(path, given.get("columns"))
    return options_for(ScanOptions, given, path, (*reader.options, "field"))


def _reader(path: Path, columns: object) -> Format:
    if (reader := identify(path, columns).scan) is None:
        raise InputError(f"{path} holds a far-field pattern. Give a near-field scan")
    return reader


def _samples(path: Path, options: ScanOptions) -> Samples:
    # Where a format has names for its signals, --chi90 may be one of those.
    reader = _reader(path, options.columns)
    is_name = (
        identify(path, options.columns).names_signals and not Path(options.chi90 or ".").suffix
    )
    if options.chi90 is None or is_name:
        samples: Samples = reader.function(path, options)
        facts = dict(samples.facts)
        is_conjugate = facts.pop("time_convention", None) == "-iwt"
        values = samples.values.conj() if is_conjugate else samples.values
        return replace(samples, values=values, facts=facts)
    other = Path(options.chi90)
    check_exists(other)
    is_alike = _reader(other, options.columns) == reader
    if options.chi_deg not in (None, 0) or not is_alike or other.samefile(path):
        raise InputError("--chi90 takes a second file of the same kind; the first is for chi = 0")
    return joined(
        _samples(path, replace(options, chi90=None, chi_deg=0.0)),
        _samples(other, replace(options, chi90=None, chi_deg=90.0)),
    )


def write(scan: Scan, path: Path) -> tuple[str, ...]:
    writer = choose(WRITERS, path, "write a scan to")
    if not isinstance(scan, Scan):
        raise InputError("Give a Scan to write; a pattern goes to write_pattern")
    if path.resolve().suffix != path.suffix:  # a link to a file of another format
        check_keeps_scans(path)
    if writer is _OWN:
        writer.module.write_scan_h5(scan, path)
        return ()
    writer.module.write(scan, path)
    lost = {
        "the probe's pattern (give it again with --probe)": not isinstance(scan.probe, str | None),
        "the measured positions": bool(scan.position_error),
    }
    return tuple(
        Notice(Code.FILE_OMISSION, f"A {path.suffix} file does not keep {what}")
        for what, had in lost.items()
        if had
    )
