"""The one table of the formats that are read: how each is known, its module and its options."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from nfrange.errors import InputError
from nfrange.formats.text.files import read_head

TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".dat", ".tab", ".prn", ".asc")
HDF5_SUFFIXES = (".h5", ".hdf5")
ARRAY_SUFFIXES = (".mat", ".npz")

Entry = TypeVar("Entry")


class Holds(Enum):
    """What a file says that it holds."""

    SCAN = auto()
    PATTERN = auto()
    BOTH = auto()
    LIKELY_PATTERN = auto()
    """E_θ and E_φ under titles that a pattern table may have, and nothing else to go by."""

    EITHER = auto()
    """E_θ and E_φ under HFSS's kind of titles, which do not say near or far."""

    UNKNOWN = auto()
    """Numbers with no names."""


@dataclass(frozen=True)
class Format:
    """A function that reads or writes a file, and the options that it takes."""

    module_name: str
    options: tuple[str, ...] = ()
    function_name: str = "read"

    @property
    def module(self) -> ModuleType:
        return import_module(self.module_name, "nfrange.formats")

    @property
    def function(self) -> Callable[..., Any]:
        found: Callable[..., Any] = getattr(self.module, self.function_name)
        return found


@dataclass(frozen=True)
class Readable:
    name: str
    suffixes: tuple[str, ...]
    scan: Format | None = None
    pattern: Format | None = None

    judge: Format | None = None
    """Where both kinds occur: gives a file's `Holds`."""

    mark: str = ""
    """What the start of its text matches. That tells it whatever the suffix, if that is a table's
    or is unknown."""

    names_signals: bool = False

    def holds(self, path: Path, columns: object = None) -> Holds:
        if self.judge is None:
            return Holds.SCAN if self.scan else Holds.PATTERN
        found: Holds = self.judge.function(path, *[columns] * len(self.judge.options))
        return found


_BOX = ("aut_size_m", "aut_centre_m")
_FACTS = (
    *("geometry", "distance_m", "aut_radius_m", "aut_height_m", *_BOX),
    *("frequency_hz", "time_convention", "centre"),
)
_CHI = ("chi_deg", "chi90")
_COLUMNS = (*_FACTS, *_CHI, "columns", "length_unit", "angle_unit")
_ANY_LAYOUT = (*_COLUMNS, "frequency_unit", "step", "points")
_GRID = ("theta_deg", "phi_deg")


def _either(
    name: str,
    suffix: str,
    module: str,
    mark: str = "",
    scan: tuple[str, ...] = (),
    grid: tuple[str, ...] = (),
) -> Readable:
    """A format whose module in `either` has `read_scan`, `read_pattern` and `holds`."""
    module = f".either.{module}"
    return Readable(
        name,
        (suffix,),
        Format(module, (*_FACTS, *scan), "read_scan"),
        Format(module, grid, "read_pattern"),
        Format(module, (), "holds"),
        mark,
    )


OWN = Readable(
    "nfrange's own HDF5 file",
    HDF5_SUFFIXES,
    Format("nfrange.storage.scan_h5", (*_BOX, "frequency_hz", "state", "allow_incomplete")),
    Format("nfrange.storage.pattern_h5", ("state",)),
    Format(".contents", (), "hdf5_holds"),
)
TABLE = Readable(
    "a table",
    TABLE_SUFFIXES,
    Format(".scans.table", _ANY_LAYOUT),
    Format(".patterns.table", ("columns", "angle_unit", "frequency_unit")),
    Format(".contents", ("columns",), "table_holds"),
)
ARRAYS = Readable(
    "named arrays",
    ARRAY_SUFFIXES,
    Format(".scans.arrays", _ANY_LAYOUT),
    Format(".patterns.arrays"),
    Format(".contents", (), "arrays_hold"),
    names_signals=True,
)
FOLDER = Readable(
    "a folder of Touchstone files",
    (),
    Format(".scans.touchstone_folder", (*_COLUMNS, "positions", "parameter")),
)
READABLE = (
    OWN,
    TABLE,
    ARRAYS,
    _either("TICRA cuts", ".cut", "cut"),
    _either("a TICRA grid", ".grd", "grd", scan=("length_unit",), grid=_GRID),
    _either(
        "a NEC-2 listing",
        ".out",
        "nec",
        mark=r"numerical\s+electromagnetics\s+code|- +(?-i:RADIATION PATTERNS|NEAR \w+ FIELDS) +-",
    ),
    _either(
        "an MVG file",
        ".trx",
        "mvg",
        mark=r"^\W*TRXV\d|\bE(\((theta|phi)\)|[HV]) ?\. Real\s+part|Polar\s+[12HV]\s+Real\s+Part",
    ),
    Readable("a Feko near field", (".efe",), Format(".scans.efe", _FACTS[1:])),
    Readable(
        "an HFSS field",
        (".fld",),
        Format(".scans.hfss", (*_FACTS, "length_unit"), "read_fld"),
        mark=r"Grid\s+Output\s+Min:|X\W+Y\W+Z\W+(Complex|Vector|Scalar)[\w ]*\sdata\b",
    ),
    Readable(
        "an HFSS near field",
        (".nfd",),
        Format(".scans.hfss", (*_FACTS, "length_unit"), "read_nfd"),
        mark=r"#Index\W+X\W+Y\W+Z\W+[EH]x\(real",
    ),
    Readable(
        "a PyChamber result",
        (".mdif", ".mdf"),
        Format(".scans.mdif", (*_FACTS, *_CHI)),
        mark=r"^BEGIN\s+ACDATA",
        names_signals=True,
    ),
    Readable("spherical modes", (".sph", ".swe", ".swef"), pattern=Format(".patterns.sph", _GRID)),
    Readable("a Feko far field", (".ffe",), pattern=Format(".patterns.ffe")),
    Readable("a CST far-field source", (".ffs",), pattern=Format(".patterns.ffs")),
    Readable("an HFSS far field", (".ffd",), pattern=Format(".patterns.ffd")),
    Readable(
        "a CST far field as text",
        (),
        pattern=Format(".patterns.cst", _GRID),
        mark=r"\[deg\.\].*\[deg\.\].*\bAbs\(.*\bAbs\(.*\bAbs\(",
    ),
    Readable(
        "an NSI2000 far-field listing",
        (),
        pattern=Format(".patterns.nsi", _GRID),
        mark=r"(?s)\A(?!\s*near-field)(?=.*nsi2000).*far-field\s+display\s+setup",
    ),
)


def identify(path: Path, columns: object = None) -> Readable:
    """A file's format, by its suffix and, where that says little, by its text.

    A file with a table's suffix whose columns the user names is a table, whoever wrote it.
    """
    check_exists(path)
    if path.is_dir():
        return FOLDER
    by_suffix = {suffix: one for one in READABLE for suffix in one.suffixes}
    found = by_suffix.get(path.suffix.lower())
    if found is None or (found is TABLE and not columns) or path.suffix.lower() == ".out":
        head = read_head(path)
        for one in READABLE:
            if one.mark and re.search(one.mark, head, re.I | re.M):
                return one
        if path.suffix.lower() == ".out":  # Many programs call a table so.
            return TABLE
    if path.suffix.lower() in (".msi", ".pln"):
        raise InputError(
            f"{path}: a Planet file has two cuts of amplitude and no phase, so it is not read"
        )
    return choose(by_suffix, path, "read")


def choose(formats: Mapping[str, Entry], path: Path, action: str) -> Entry:
    suffix = path.suffix.lower()
    if suffix not in formats:
        kind = f"a {suffix} file" if suffix else "a file with no suffix"
        raise InputError(
            f"{path}: nfrange cannot {action} {kind}. "
            f"The suffixes for that are {', '.join(formats)}"
        )
    return formats[suffix]


def check_exists(path: Path) -> None:
    if not path.exists():
        raise InputError(f"{path}: no such file. Check the name and the folder")


def holds_pattern(path: Path) -> bool:
    """Whether a file can be read as a pattern with no more said."""
    return identify(path).holds(path) not in (Holds.SCAN, Holds.UNKNOWN)
