"""Serving a job's simulated instruments on loopback, for real runs to connect to."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from nfrange.config.setup import export_setup
from nfrange.config.toml import read_toml
from nfrange.errors import InputError
from nfrange.runs.job import JobLike, PathLike, as_path, path_of
from nfrange.runs.prepare import prepare


@contextlib.contextmanager
def sim(job: JobLike, folder: PathLike, speed: float = 1.0) -> Iterator[Mapping[str, str]]:
    """Serves a job's instruments as simulators on loopback, for the length of a `with` block.

    Args:
        job: A `Job`, or the path of a job file.
        folder: Where to write a job.toml that leads to the simulators.
        speed: How many times faster than real time they run.

    Yields:
        Their addresses, by instrument.

    Example:
        >>> with nfrange.sim("job.toml", "served", speed=50):
        ...     run = nfrange.run("served/job.toml", "runs/rehearsal")
    """
    from nfrange_simulators.server import Server

    if not (speed > 0 and math.isfinite(speed)):
        raise InputError(f"--speed {speed:g} is impossible. Give more than 0; 1 is real time")
    prepared = prepare(job)
    bench = prepared.simulate()
    folder = as_path(folder)
    _clear(folder, path_of(job))
    with Server(bench.timeline, bench.devices, speed=speed) as server:
        addresses = {name: {"address": address} for name, address in server.addresses.items()}
        changes: dict[str, Any] = {"receiver": addresses.pop("receiver"), "controllers": addresses}
        export_setup(prepared.setup, folder, changes | {"simulated": {"speed": speed}})
        yield server.addresses


def _clear(folder: Path, source: Path) -> None:
    """Remove an earlier `sim`'s job file. A user's own files are never written over."""
    job, range_ = folder / "job.toml", folder / "range.toml"
    ours = range_.exists() and "simulated" in read_toml(range_)[1]
    if job.resolve() == source.resolve() or ((job.exists() or range_.exists()) and not ours):
        raise InputError(f"{folder} has a job or range file of its own. Give --write a new folder")
    job.unlink(missing_ok=True)
