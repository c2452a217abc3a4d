"""A gain standard that an earlier job of the same queue measures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nfrange.config.setup import copy_files, load_setup, names_of_copies
from nfrange.config.toml import read_toml, with_keys
from nfrange.errors import InputError
from nfrange.runs.job import Job, JobLike, path_of, text_of
from nfrange.runs.prepare import Prepared
from nfrange.storage.atomic import writing_text
from nfrange.storage.folder import Folder


def naming_jobs(jobs: Sequence[JobLike], folders: Sequence[Path]) -> list[JobLike]:
    """A job file may name the folder that an earlier run will have. That stands for its job."""
    named: list[JobLike] = []
    for number, job in enumerate(jobs):
        named.append(job)
        if isinstance(job, Job) or not path_of(job).is_file():
            continue
        text, tables = read_toml(path := path_of(job))
        given = tables.get("processing")
        given = given.get("standard") if isinstance(given, dict) else None
        if not isinstance(given, str) or "\0" in given:
            continue
        for earlier, folder in zip(jobs[:number], folders, strict=False):
            if (path.parent / given).resolve() in (folder.resolve(), Folder(folder.resolve()).scan):
                text = with_keys(text, {"processing.standard": path_of(earlier)})
                named[-1] = Job(load_setup(path, text=text))
    return named


def earlier_standards(jobs: Sequence[JobLike], runs: Sequence[Prepared]) -> dict[int, int]:
    """For each job whose standard is a job file: the last before it that is that file."""
    found, problems = {}, []
    for number, run in enumerate(runs):
        own, blamed = run.setup.job, f"{path_of(jobs[number])}: processing.standard"
        if not own.processing.awaits_standard:
            continue
        assert own.processing.standard
        path = own.processing.standard.resolve()
        earlier = [
            index
            for index, job in enumerate(jobs[:number])
            if path_of(job).resolve() == path and text_of(job) in (None, read_toml(path)[0])
        ]
        if not earlier:
            problems.append(
                f"{blamed}: {path.name} is not an earlier job of the queue. Put it first"
            )
            continue
        found[number] = earlier[-1]
        its = runs[earlier[-1]].setup.job
        misses = np.abs(np.divide.outer(own.scan.frequency_hz, its.scan.frequency_hz) - 1)
        for is_wrong, remedy in (
            (misses.min(axis=1).max() > 1e-9, "Scan it at all of this job's frequencies"),
            (its.probe != own.probe and not _is_same_file(its.probe, own.probe), "Use one probe"),
            (its.beams is not None, "Leave out its [beams]"),
        ):
            problems += [f"{blamed}: {path.name} does not suit this job. {remedy}"] * bool(is_wrong)
    if problems:
        raise InputError(*problems)
    return found


def _is_same_file(one: str | Path, other: str | Path) -> bool:
    if isinstance(one, Path) and isinstance(other, Path):
        return one.samefile(other)
    return str(one).lower().replace("-", "") == str(other).lower().replace("-", "")


def take_standard(run: Folder, standard: Folder) -> None:
    """Copies the standard's scan among a locked run's inputs, and names it in the run's job."""
    files = {"standard": standard.scan}
    name = names_of_copies(files, run.job.parent)["standard"]
    copy_files(files, run.job.parent)
    text = with_keys(read_toml(run.job)[0], {"processing.standard": name})
    with writing_text(run.job) as file:
        file.write(text)
