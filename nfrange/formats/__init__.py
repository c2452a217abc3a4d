"""Scans and patterns in files, by suffix. docs/file-formats.md lists the formats.

Each format's module is imported when it is needed, so that reading a table loads no HDF5.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nfrange.data.pattern import Pattern
    from nfrange.data.scan import Scan

__all__ = ["read_pattern", "read_scan", "write_pattern", "write_scan"]


def read_scan(path: str | os.PathLike[str], **options: Any) -> "Scan":
    """A scan from scan.h5, a table, .mat, .npz, .efe, or a folder of Touchstone files.

    The options say what the file does not: `geometry`, `distance_m`, `aut_radius_m`,
    `aut_height_m`, `frequency_hz`, `chi_deg`, `chi90` (a second file), `columns`, `length_unit`,
    `angle_unit`, `frequency_unit`, `time_convention`, `centre`, `positions` and `parameter`.
    """
    from nfrange.formats.scans import registry as scans

    return scans.read(Path(path), options)


def write_scan(scan: "Scan", path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Write .h5, .csv, .mat or .npz, whole or not at all. Returns notes on what was left out."""
    from nfrange.formats.scans import registry as scans

    return scans.write(scan, Path(path))


def read_pattern(path: str | os.PathLike[str], **options: Any) -> "Pattern":
    """A pattern from pattern.h5, a table, .cut, .grd, .sph, .ffe, .ffs, .ffd, .mat or NSI2000.

    `frequency_hz` chooses among the file's frequencies, or states them if the file does not.
    `theta_deg` and `phi_deg` are the grid for a mode file, and `state` names a beam state. A table
    also takes `columns`, `angle_unit` and `frequency_unit`, and any file `time_convention`.
    """
    from nfrange.formats.patterns import registry as patterns

    return patterns.read(Path(path), options)


def write_pattern(
    pattern: "Pattern | Mapping[str, Pattern]", path: str | os.PathLike[str], **options: Any
) -> tuple[str, ...]:
    """Write a pattern whole or not at all, or to .h5 a mapping of beam states to patterns.

    `basis` and `conical` apply to TICRA's files, and `up` to .msi. Returns notes on what the
    format made it assume or leave out.
    """
    from nfrange.formats.patterns import registry as patterns

    return patterns.write(pattern, Path(path), options)
