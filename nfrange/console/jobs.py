"""Job files as the page edits them, kept from reaching outside the console's folder."""

import contextlib
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from nfrange.config.fields import as_typed
from nfrange.config.setup import load_setup
from nfrange.config.toml import read_toml
from nfrange.console import form
from nfrange.console.home import Home
from nfrange.errors import InputError
from nfrange.runs.job import Job, write_example
from nfrange.runs.prepare import plan
from nfrange.storage.atomic import writing_text

# Every other string is treated as a path, so that a key added later is confined too.
_FREE_TEXT = ("antenna.name", "beams.states")
_KEYED = re.compile(r"([a-z_]+(?:\.[a-z_]+)*)(?:\[\d+\])?[\w.]*: (.*)", re.DOTALL)


def list_jobs(home: Home) -> list[str]:
    names = []
    for path in filter(home.holds, home.contents().toml_files):
        with contextlib.suppress(InputError):
            names += [home.name(path)] * _is_job(path)
    return names


def read_job(home: Home, job: str) -> str:
    if not _is_job(path := home.job(job)):
        raise InputError(f"{job} is not a job file. Choose one from the list")
    return read_toml(path)[0]


def add_example(home: Home, example: str) -> str:
    number, folder = 1, home.root / example
    while folder.exists() or folder.is_symlink():
        number += 1
        folder = home.root / f"{example}-{number}"
    return home.name(write_example(example, folder)[0])


def confined(home: Home, path: Path) -> Path:
    """A job file that names nothing outside the console's folder."""
    _check_paths(home, home.path(str(path)), read_toml(home.path(str(path)))[1])
    return path


def review(home: Home, job: str, text: str, changes: Mapping[str, str]) -> dict[str, Any]:
    """The text with the form's changes, and its plan or else its refusals, each with its key."""
    path = home.job(job)
    found: dict[str, Any] = {"text": text, "fields": None, "plan": None, "refusals": []}
    try:
        found["text"] = text = form.changed(text, changes)
        found["fields"] = form.fields(text)
        _check_edit(home, path, text)
        setup = load_setup(path, text=text)
        found["plan"] = plan(Job(setup)) | {"range": setup.range.name}
    except InputError as error:
        for problem in error.problems:
            problem = problem.replace(f"{path}: ", "")
            keyed = _KEYED.fullmatch(problem)
            found["refusals"].append({"key": keyed[1] if keyed else "", "text": problem})
    return found


def save(home: Home, job: str, original: str, text: str, name: str) -> str:
    """Write the job under this file name, in its own folder. `original` is as it was opened."""
    path = home.job(job)
    if name != path.name and not re.fullmatch(r"\w[\w .-]{0,80}\.toml", name):
        raise InputError(f'"{name}" will not do. Use letters and digits, as in horn-2.toml')
    target = home.job(str(path.with_name(name)))
    if target != path and target.exists():
        raise InputError(f"{name} would be written over. Choose another name")
    if target == path and read_job(home, job) != original:
        raise InputError(f"{job} has changed since it was opened. Save a copy, or reload the page")
    _check_edit(home, path, text)
    if target != path or text != original:
        with writing_text(target) as file:
            file.write(text)
    return home.name(target)


def _is_job(path: Path) -> bool:
    tables = read_toml(path)[1]
    return "scan" in tables and "axes" not in tables


def _check_edit(home: Home, path: Path, text: str) -> None:
    before, tables = tomllib.loads(read_job(home, str(path))), form.parse(text).unwrap()
    if "scan" not in tables or "axes" in tables:
        raise InputError("this is no longer a job file. It needs [scan], and cannot have [axes]")
    if tables.get("beams") != before.get("beams"):
        raise InputError(
            "beams: names Python code to run, so the console does not change it. "
            "Put it back, and use a text editor"
        )
    _check_paths(home, path, tables)


def _check_paths(home: Home, path: Path, tables: Mapping[str, Any]) -> None:
    if outside := [
        f"{key}: {name} is outside the console's folder. Copy it in, or use the command line"
        for key, name in _strings(tables, "")
        if not all(home.holds(path.parent / spelled) for spelled in (name, as_typed(name)))
    ]:
        raise InputError(*outside)


def _strings(node: object, key: str) -> Iterator[tuple[str, str]]:
    if key in _FREE_TEXT:
        return
    if isinstance(node, str):
        yield key, node
    elif isinstance(node, Mapping):
        for name, inner in node.items():
            yield from _strings(inner, f"{key}.{name}" if key else name)
    elif isinstance(node, list):
        for inner in node:
            yield from _strings(inner, key)
