"""A job in Python, and the example jobs that ship with nfrange."""

import hashlib
import os
import shutil
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nfrange.config.setup import Setup, export_setup, load_setup
from nfrange.config.toml import read_toml, with_keys
from nfrange.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
_FILES = ("job.toml", "range.toml")


EXAMPLES = ("planar", "cylindrical", "spherical", "low-cost")

PathLike = str | os.PathLike[str]


class Job:
    """One scan of one antenna on one range, with its keys checked. It never changes.

    Keys and values are those of a job file, so every quantity is a string with its unit.

    Example:
        >>> job = nfrange.Job.load("job.toml").with_settings({"scan.distance": "150 mm"})
        >>> nfrange.plan(job).duration_s
    """

    def __init__(self, setup: Setup, *, is_file: bool = False) -> None:
        """Use `load`, `from_dict` or `example`."""
        if not isinstance(setup, Setup):
            raise InputError("Make a job with Job.load, Job.from_dict or Job.example")
        self._setup, self._is_file = setup, is_file

    @classmethod
    def load(cls, path: PathLike) -> "Job":
        """Reads a job file, and the range file that it names.

        Example:
            >>> job = nfrange.Job.load("job.toml")
        """
        return cls(load_setup(as_path(path).absolute()), is_file=True)

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], folder: PathLike = ".") -> "Job":
        """Makes a job from the tables that a job file would have.

        Args:
            tables: Its "range" is the path of a range file, or the tables of one.
            folder: Where the paths in it start from.

        Example:
            >>> job = nfrange.Job.from_dict({
            ...     "range": "range.toml",
            ...     "probe": "WR-90",
            ...     "antenna": {"radius": "40 mm"},
            ...     "scan": {"geometry": "spherical", "frequencies": "10 GHz", "distance": "1 m"},
            ... })
        """
        return cls._changed(as_path(folder).absolute() / "job.toml", "", None, tables)

    @classmethod
    def example(cls, name: str = "planar") -> "Job":
        """Gives the job that `nfrange init` writes, as if it lay in the current folder.

        Args:
            name: "planar", "cylindrical", "spherical" or "low-cost".

        Example:
            >>> run = nfrange.run(nfrange.Job.example("spherical"), "demo", dry_run=True)
        """
        if name not in EXAMPLES:
            raise InputError(f"{name!r} is not an example. Choose from {', '.join(EXAMPLES)}")
        text, range_text = (read_toml(example(name) / file)[0] for file in _FILES)
        return cls(load_setup(Path("job.toml").absolute(), text=text, range_text=range_text))

    def with_settings(self, settings: Mapping[str, Any]) -> "Job":
        """Gives a checked copy with other settings.

        Args:
            settings: Values by dotted key. None removes a key. A key that starts with "range."
                belongs to the range file. A path given as a string starts from the job's folder,
                and one given as a `Path` from the current folder.

        Example:
            >>> job.with_settings({"scan.distance": "150 mm", "range.receiver.averages": 4})
        """
        setup = self._setup
        return self._changed(setup.job_path, setup.job_text, setup.range_text, settings)

    @classmethod
    def _changed(
        cls, path: Path, text: str, range_text: str | None, settings: Mapping[str, Any]
    ) -> "Job":
        if not isinstance(settings, Mapping):
            raise InputError('Give the settings as a dict, such as {"scan.distance": "150 mm"}')
        of_range = {k: v for k, v in settings.items() if str(k).startswith("range.")}
        own = {key: value for key, value in settings.items() if key not in of_range}
        if isinstance(own.get("range"), Mapping):
            range_text, own["range"] = with_keys("", own["range"]), "range.toml"
        elif "range" in own:
            range_text = None
        text = with_keys(text, own)
        if of_range:
            range_text = range_text or load_setup(path, text=text).range_text
            range_text = with_keys(
                range_text, {k.removeprefix("range."): v for k, v in of_range.items()}
            )
        return cls(load_setup(path, text=text, range_text=range_text))

    def to_dict(self) -> dict[str, Any]:
        """Gives the job's tables, with those of its range under "range".

        Example:
            >>> job.to_dict()["scan"]["distance"]
        """
        return tomllib.loads(self._setup.job_text) | {
            "range": tomllib.loads(self._setup.range_text)
        }

    def save(self, folder: PathLike) -> Path:
        """Writes job.toml, range.toml and the files that they name. Returns the path of the first.

        Args:
            folder: It is made if need be. A job or a range file in it is never written over.

        Example:
            >>> nfrange.Job.example("planar").save("my-range")
        """
        if as_path(folder).suffix == ".toml":
            raise InputError(f"{folder}: a job is saved with its other files. Give a folder's name")
        _check_is_free(Path(folder))
        return export_setup(self._setup, Path(folder))

    def __repr__(self) -> str:
        job = self._setup.job
        return (
            f"<Job: {job.scan.geometry} scan of {job.antenna.name!r} on {self._setup.range.name!r}>"
        )


JobLike = Job | PathLike


def as_path(given: PathLike) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{given!r} is not a path. Give the name of a file or a folder")
    return Path(given)


def setup_of(job: JobLike, *, processing: bool = True) -> Setup:
    """Without `processing` that table is left out: it may name a through reading not yet made."""
    ignoring = () if processing else ("processing",)
    if not isinstance(job, Job):
        return load_setup(as_path(job), ignoring)
    return load_setup(job._setup.job_path, ignoring, job._setup.job_text, job._setup.range_text)


def path_of(job: JobLike) -> Path:
    """Gives its file, or where that would be."""
    return job._setup.job_path if isinstance(job, Job) else as_path(job)


def text_of(job: JobLike) -> str | None:
    """Gives a Job's text, and None for a file, which is still to be read."""
    return job._setup.job_text if isinstance(job, Job) else None


def identity_of(job: JobLike) -> str:
    """Gives the name by which a queue knows it again: its file, and any changes made in Python."""
    file = str(path_of(job).resolve())
    if not isinstance(job, Job) or job._is_file:
        return file
    text = job._setup.job_text + job._setup.range_text
    return f"{file}#{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def example(name: str) -> Path:
    """Its folder: inside the package when installed from a wheel, beside it in a checkout."""
    installed = _PACKAGE / "configs"
    return (installed if installed.is_dir() else _PACKAGE.parent / "configs") / name


def write_example(name: str, folder: Path) -> list[Path]:
    _check_is_free(folder)
    folder.mkdir(parents=True, exist_ok=True)
    return [shutil.copyfile(example(name) / file, folder / file) for file in _FILES]


def _check_is_free(folder: Path) -> None:
    if taken := [str(folder / file) for file in _FILES if (folder / file).exists()]:
        raise InputError(f"{' and '.join(taken)} would be written over. Choose another folder")


def unused_folder(stem: str) -> Path:
    """`stem`, or the first of `stem-2`, `stem-3`, … that does not exist."""
    number, path = 1, Path(stem)
    while path.exists():
        number += 1
        path = Path(f"{stem}-{number}")
    return path
