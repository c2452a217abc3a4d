"""A job together with its range, read from files and written back to others."""

import filecmp
import shutil
from collections.abc import Collection, Mapping, MutableMapping, MutableSequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit

from nfrange.config.consistency import range_faults
from nfrange.config.job import JobTables
from nfrange.config.range import Range
from nfrange.config.toml import read_toml, validate
from nfrange.config.wavelengths import with_wavelengths
from nfrange.data.notice import Notice
from nfrange.errors import InputError
from nfrange.storage.atomic import replacing


@dataclass(frozen=True)
class Setup:
    job: JobTables
    range: Range
    job_path: Path
    job_text: str
    range_text: str
    files: Mapping[str, Path]
    """Every file that the job names, by the name that it has there."""

    notices: tuple[Notice, ...] = ()
    """How what the job leaves open was read."""


def load_range(path: Path, text: str | None = None) -> tuple[Range, str]:
    """Gives a range file's range and its text. A given `text` stands for the file."""
    text, tables = read_toml(path, text)
    range_ = validate(Range, tables, path)
    if faults := [f"{path}: {fault}" for fault in range_faults(range_)]:
        raise InputError(*faults)
    return range_, text


def is_range_file(path: Path) -> bool:
    return "axes" in read_toml(path)[1]


def load_setup(
    path: Path,
    ignoring: Collection[str] = (),
    text: str | None = None,
    range_text: str | None = None,
) -> Setup:
    """Reads a job and its range. One InputError lists the faults of both.

    A `text` or a `range_text` stands for that file, which then need not exist.
    """
    text, tables = read_toml(path, text)
    if "axes" in tables:
        raise InputError(f"{path}: this is a range file. Give the job file that names it")
    tables = {key: table for key, table in tables.items() if key not in ignoring}
    tables, notices = with_wavelengths(tables)
    files: dict[str, Path] = {}
    if range_text is not None and isinstance(name := tables.get("range"), str):
        files[name] = path.parent / name
    problems: list[str] = []
    try:
        job = validate(JobTables, tables, path, files)
    except InputError as error:
        problems += error.problems
    if range_path := files.get(str(tables.get("range"))):
        try:
            range_, range_text = load_range(range_path, range_text)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    assert range_text is not None
    return Setup(job, range_, path, text, range_text, files, notices)


def export_setup(setup: Setup, folder: Path, range_changes: Mapping[str, Any] = {}) -> Path:
    """Write a job that needs nothing outside `folder`, and return its path.

    The job file is written last, so that whoever waits for it finds the rest in place.
    """
    own = {name: path for name, path in setup.files.items() if path != setup.job.range}
    copies = dict.fromkeys(setup.files, "range.toml") | names_of_copies(own, folder)
    copy_files(own, folder)
    range_document = tomlkit.parse(setup.range_text)
    if setup.range.notify:
        range_document["notify"] = str((setup.job.range.parent / setup.range.notify).resolve())
    _merge(range_document, range_changes)
    texts = {"range.toml": range_document.as_string(), "job.toml": renamed(setup.job_text, copies)}
    for name, text in texts.items():
        with replacing(folder / name) as temporary:
            temporary.write_text(text, encoding="utf-8")
    return folder / "job.toml"


def names_of_copies(files: Mapping[str, Path], folder: Path) -> dict[str, str]:
    """Gives each of a job's files a name in `folder` that no other file there has."""
    copies, taken = {}, {"job.toml", "range.toml"}
    for name, path in files.items():
        copy = path.name
        while copy.lower() in taken or _is_another(folder / copy, path):
            copy = f"_{copy}"
        taken.add(copy.lower())
        copies[name] = copy
    return copies


def copy_files(files: Mapping[str, Path], folder: Path) -> None:
    for name, copy in names_of_copies(files, folder).items():
        if not (folder / copy).exists():
            with replacing(folder / copy) as temporary:
                shutil.copyfile(files[name], temporary)


def renamed(text: str, names: Mapping[str, str]) -> str:
    """Gives a job's text with these names for its files."""
    document = tomlkit.parse(text)
    _rename(document, names)
    return document.as_string()


def _is_another(copy: Path, original: Path) -> bool:
    return copy.exists() and not filecmp.cmp(copy, original, shallow=False)


def _merge(table: MutableMapping[str, Any], changes: Mapping[str, Any]) -> None:
    for key, change in changes.items():
        if isinstance(change, Mapping) and key in table:
            _merge(table[key], change)
        else:
            table[key] = change


def _rename(node: Any, names: Mapping[str, str]) -> None:
    keys = list(node) if isinstance(node, MutableMapping) else range(len(node))
    for key in keys:
        if isinstance(node[key], str) and names.get(node[key], node[key]) != node[key]:
            node[key] = names[node[key]]
        elif isinstance(node[key], MutableMapping | MutableSequence):
            _rename(node[key], names)
