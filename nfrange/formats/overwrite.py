"""A scan can cost a night, and a pattern seconds. No other output takes a scan's place."""

import os
import re
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import TextIO

from nfrange.errors import InputError
from nfrange.formats.suffixes import (
    ARRAY_SUFFIXES,
    HDF5_SUFFIXES,
    TABLE,
    TABLE_SUFFIXES,
    Holds,
    identify,
)
from nfrange.formats.text.columns import parse_title
from nfrange.formats.text.files import read_head
from nfrange.formats.text.numbers import parse_number
from nfrange.storage.atomic import has_content, unread, writing_text

_PLAIN_HEADER = re.compile(r"[a-z]\w*(,[a-z]\w*)+", re.A)
# Titles of the results that have two axes and a signal, as a scan has.
_OF_RESULTS = {"weight_re", "e_x_re", "axial_ratio_db"}


def check_keeps_scans(path: Path) -> None:
    """Refuses a path at which a result would replace a scan, be it through a link."""
    try:
        may_hold_scan = _may_hold_scan(Path(os.path.realpath(path)))
    except InputError as error:
        raise unread(path, error) from None
    if may_hold_scan:
        raise InputError(
            f"{path} holds a scan, or data that may be one, which is never overwritten with "
            "anything else. Use another name, or delete that file first"
        )


def writing_result(path: str | os.PathLike[str]) -> AbstractContextManager[TextIO]:
    """Opens a text file that is written whole or not at all, and never in place of a scan."""
    check_keeps_scans(Path(path))
    return writing_text(path)


def _may_hold_scan(path: Path) -> bool:
    """With --columns, any arrays and any table of numbers can be a scan."""
    suffix = path.suffix.lower()
    if not has_content(path):
        return False
    if suffix in HDF5_SUFFIXES:
        from nfrange.storage import hdf5

        with hdf5.reading(path) as file:
            return hdf5.kind_of(file) == "scan"
    if suffix in (".cut", ".grd"):
        with suppress(InputError):  # A damaged one may be replaced.
            return identify(path).holds(path) is Holds.SCAN
    if suffix not in ARRAY_SUFFIXES + TABLE_SUFFIXES:
        return False
    known = identify(path)
    if (holds := known.holds(path)) is Holds.PATTERN:
        return False
    is_plain = known is TABLE and holds in (Holds.SCAN, Holds.UNKNOWN)
    return not is_plain or _may_be_scan_table(read_head(path).splitlines())


def _may_be_scan_table(lines: list[str]) -> bool:
    if lines and _PLAIN_HEADER.fullmatch(lines[0]):  # as every table of results starts
        if _OF_RESULTS & {*(titles := lines[0].split(","))}:
            return False
        names = {parse_title(title).name for title in titles}
        has_axes = len(names & {"x", "y", "z", "theta", "phi"}) > 1
        parts = {(name or "").rpartition("_")[2] for name in names}  # "co_re" counts as "re"
        return has_axes and bool(parts & {"chi", "re", "mag"})
    for line in lines:
        cells = re.split(r'[\s,;|"]+', line.strip())
        numbers = sum(parse_number(cell) is not None for cell in cells)
        if numbers >= max(4, len(cells) / 2):
            return True
    return False
