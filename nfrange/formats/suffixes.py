"""Which module reads or writes a file, and which options it takes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from nfrange.errors import InputError
from nfrange.formats.text.files import read_head

TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".dat", ".tab", ".prn", ".asc")
HDF5_SUFFIXES = (".h5", ".hdf5")
ARRAY_SUFFIXES = (".mat", ".npz")


@dataclass(frozen=True)
class Format:
    module_name: str
    options: tuple[str, ...] = ()

    @property
    def module(self) -> ModuleType:
        return import_module(self.module_name, "nfrange.formats")


def choose(formats: Mapping[str, Format], path: Path, action: str) -> Format:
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
    """For the suffixes that serve both kinds, whether a file has a pattern and not a scan."""
    suffix = path.suffix.lower()
    if suffix in HDF5_SUFFIXES:
        from nfrange.storage import hdf5

        with hdf5.reading(path) as file:
            return hdf5.kind_of(file) == "pattern"
    if suffix in ARRAY_SUFFIXES:
        from nfrange.formats.arrays import load_arrays

        return "e_theta" in load_arrays(path)
    if suffix not in TABLE_SUFFIXES or states_geometry(path):
        return False
    return is_nsi_listing(path) or names_far_field(read_head(path))


def states_geometry(path: Path) -> bool:
    """Whether a table says that it is a scan, whose two components may be E_θ and E_φ too."""
    stated = r'(^|[\r\ufeff])[ "]*[#%!/]+ *geometry *[:=]\W*(planar|cylindrical|spherical|free)\b'
    return re.search(stated, read_head(path), re.I | re.M) is not None


def is_nsi_listing(path: Path) -> bool:
    head = read_head(path).lower()
    return "nsi2000" in head and "far-field display setup" in head


def names_far_field(text: str) -> bool:
    """Whether a line has titles for both E_θ and E_φ."""
    lines = text.casefold().replace("_", "").replace("θ", "theta").replace("φ", "phi").splitlines()
    return any(
        all(f"e{name}" in line or f"(e {name}" in line for name in ("theta", "phi"))
        for line in lines
    )
