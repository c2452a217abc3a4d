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
    """Reads a scan.

    Args:
        path: A run, or a file in any format that docs/importing.md lists.
        **options: What the file does not say: `geometry`, `distance_m`, `aut_radius_m`,
            `aut_height_m`, `aut_size_m` and `aut_centre_m` (the antenna's box, each along x, y and
            z), `frequency_hz`, `chi_deg`, `chi90` (a second file), `columns`, `length_unit`,
            `angle_unit`, `frequency_unit`, `time_convention`, `centre`, `step`, `points`,
            `field`, `positions` and `parameter`. `nfrange.inspect` says which a file needs.
            A scan.h5 takes the box, `frequency_hz`, `state` and `allow_incomplete`.

    Example:
        >>> scan = nfrange.read_scan("a.csv", geometry="planar", distance_m=0.09, aut_radius_m=0.1)
    """
    from nfrange.formats.scans import registry as scans

    return scans.read(Path(path), options)


def write_scan(scan: "Scan", path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Writes a scan, whole or not at all. Returns notices of what the format leaves out.

    Args:
        scan: What to write.
        path: Its suffix sets the format: .h5, .csv or, for a grid only, .mat or .npz.

    Example:
        >>> nfrange.write_scan(run.scan, "scan.csv")
    """
    from nfrange.formats.scans import registry as scans

    return scans.write(scan, Path(path))


def read_pattern(path: str | os.PathLike[str], **options: Any) -> "Pattern":
    """Reads a pattern file. `nfrange.read_pattern` describes the options."""
    from nfrange.formats.patterns import registry as patterns

    return patterns.read(Path(path), options)


def write_pattern(
    pattern: "Pattern | Mapping[str, Pattern]", path: str | os.PathLike[str], **options: Any
) -> tuple[str, ...]:
    """Writes a pattern, whole or not at all. Returns notices of what was assumed or left out.

    Args:
        pattern: What to write. A .h5 file also takes a mapping of beam states to patterns.
        path: Its suffix sets the format, as docs/file-formats.md lists them.
        **options: `basis` and `conical` for TICRA's files, and `up` for .msi.

    Example:
        >>> nfrange.write_pattern(run.pattern, "horn.cut", basis="ludwig3")
    """
    from nfrange.formats.patterns import registry as patterns

    return patterns.write(pattern, Path(path), options)
