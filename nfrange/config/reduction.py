"""The part of a job that turns a scan into results: probe, processing and limits.

It needs no range file and no driver, so a run can be processed again on any computer.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator

from nfrange.config.budget import Tolerances
from nfrange.config.job import Particulars, named_probe
from nfrange.config.limits import Limits
from nfrange.config.processing import GAIN_KEYS, NO_OPTIONS, Processing, names_a_file
from nfrange.config.setup import names_of_copies, renamed
from nfrange.config.toml import read_toml, validate, with_keys
from nfrange.errors import InputError
from nfrange.probes import is_builtin

# Each key goes when the one that it depends on is removed.
_DEPENDS_ON = {
    "mode_filter_centre": "mode_filter",
    "element_pattern": "elements",
    "element_target": "elements",
    "azimuth": "elevation",
    "elevation": "azimuth",
    "u": "v",
    "v": "u",
}


class ReductionTables(Particulars):
    probe: Annotated[str | Path, PlainValidator(named_probe)] | None = None
    processing: Processing = NO_OPTIONS
    limits: Limits | None = None
    tolerances: Tolerances | None = None
    """An imported scan's. A measured one has those of its range."""


@dataclass(frozen=True)
class Reduction:
    tables: ReductionTables
    text: str
    """Of the whole job, as it is stored with its `files` beside it."""

    files: Mapping[str, Path]
    is_measured: bool
    """Whether the job also describes a scan, as all but an imported scan's do."""


def load_reduction(path: Path, text: str | None = None, blamed: Path | None = None) -> Reduction:
    """Reads a run's job file, or a `text` for it. Faults are laid to the file `blamed`."""
    text, tables = read_toml(path, text)
    own = {key: tables[key] for key in ReductionTables.model_fields if key in tables}
    files: dict[str, Path] = {}
    checked = validate(ReductionTables, own, blamed or path, files, path.parent)
    if checked.limits:
        checked = checked.model_copy(
            update={"processing": checked.limits.asking(checked.processing)}
        )
    return Reduction(
        checked, renamed(text, names_of_copies(files, path.parent)), files, "scan" in tables
    )


def taken_from(text: str, path: Path, other_text: str | None = None) -> str:
    """Replaces a job's [processing] and [limits] with another's, and its probe if that has one."""
    other = read_toml(path, other_text)[1]
    processing = other.get("processing")
    if isinstance(processing, dict):
        processing = _anchored(processing, path.parent)
    changes = {"processing": processing, "limits": other.get("limits")}
    if "scan" not in read_toml(path, text)[1]:  # a measured run keeps its own
        changes |= {key: other[key] for key in Particulars.model_fields if key in other}
    if "probe" in other:
        changes |= _anchored({"probe": other["probe"]}, path.parent)
    return with_keys(text, changes)


def with_options(text: str, options: Mapping[str, Any]) -> str:
    """Sets keys of a job's [processing], its `probe`, or keys of its `limits`. None removes a key.

    Paths start from the current folder. Keys that lose their meaning by the change are removed.
    """
    known = [field.alias or name for name, field in Processing.model_fields.items()]
    for key in options.keys() - {"probe", "limits", *known}:
        if options[key] is None:  # any other is refused with the rest, by name
            raise InputError(f"{key}: is not a key of [processing]. Choose from {', '.join(known)}")
    options = _anchored(options, Path())
    changes = {key: None for key, needed in _DEPENDS_ON.items() if not options.get(needed, True)}
    if "gain" in options:
        changes |= {
            key: None for key, methods in GAIN_KEYS.items() if options["gain"] not in methods
        }
    keys = {
        key if key in ("probe", "limits") else f"processing.{key}": value
        for key, value in (changes | options).items()
    }
    if isinstance(limits := keys.get("limits"), Mapping):
        del keys["limits"]
        keys |= {f"limits.{key}": value for key, value in limits.items()}
    return with_keys(text, keys)


def _anchored(options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Makes every path absolute, since it is about to stand in a file elsewhere."""

    def is_path(key: str, value: object) -> bool:
        if key == "probe" and isinstance(value, str):
            return not is_builtin(value)
        return isinstance(value, os.PathLike) or names_a_file(key, value)

    return {key: folder / value if is_path(key, value) else value for key, value in options.items()}
