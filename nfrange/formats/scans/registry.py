"""Reading and writing a scan in any format."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats.options import ScanOptions, chosen_frequencies, options_for
from nfrange.formats.overwrite import check_keeps_scans
from nfrange.formats.scans.irregular import build_scan
from nfrange.formats.scans.samples import BOX, Samples, joined, with_box
from nfrange.formats.suffixes import (
    ARRAY_SUFFIXES,
    HDF5_SUFFIXES,
    TABLE_SUFFIXES,
    Format,
    check_exists,
    choose,
    holds_pattern,
)

_SIZES = ("distance_m", "aut_radius_m", "aut_height_m", *BOX)
_FACTS = (*_SIZES, "frequency_hz", "time_convention", "centre")
_COLUMNS = (*_FACTS, "geometry", "chi_deg", "chi90", "columns", "length_unit", "angle_unit")
_OWN = Format("nfrange.storage.scan_h5", (*BOX, "frequency_hz", "state", "allow_incomplete"))
_FOLDER = Format(".scans.touchstone_folder", (*_COLUMNS, "positions", "parameter"))
READERS = {
    **dict.fromkeys(HDF5_SUFFIXES, _OWN),
    **dict.fromkeys(TABLE_SUFFIXES, Format(".scans.table", (*_COLUMNS, "frequency_unit"))),
    **dict.fromkeys(ARRAY_SUFFIXES, Format(".scans.arrays", (*_COLUMNS, "frequency_unit"))),
    ".efe": Format(".scans.efe", _FACTS),
}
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
    reader = _reader(path)
    options = options_for(ScanOptions, given, path, reader.options)
    with np.errstate(all="ignore"):  # What a damaged file overflows is refused as not finite.
        if reader is _OWN:
            scan: Scan = reader.module.read_scan_h5(
                path, state=options.state or None, allow_incomplete=options.allow_incomplete
            )
            scan = with_box(scan, options)
        else:
            scan = build_scan(path, _samples(path, options), options)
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


def _reader(path: Path) -> Format:
    return _FOLDER if path.is_dir() else choose(READERS, path, "read a scan from")


def _samples(path: Path, options: ScanOptions) -> Samples:
    is_told = options.columns or (options.geometry and options.distance_m)
    if path.suffix.lower() in TABLE_SUFFIXES and not is_told and holds_pattern(path):
        raise InputError(f"{path} holds a far-field pattern. Give a near-field scan")
    if options.chi90 is None:
        samples: Samples = _reader(path).module.read(path, options)
        facts = dict(samples.facts)
        is_conjugate = facts.pop("time_convention", None) == "-iwt"
        values = samples.values.conj() if is_conjugate else samples.values
        return replace(samples, values=values, facts=facts)
    other = Path(options.chi90)
    check_exists(other)
    if options.chi_deg not in (None, 0) or _reader(other) != _reader(path) or other.samefile(path):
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
