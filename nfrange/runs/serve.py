"""Serving a job's simulated instruments on loopback, for real runs to connect to."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from nfrange.config.range import Served
from nfrange.config.setup import export_setup
from nfrange.config.toml import read_toml
from nfrange.errors import InputError, InstrumentError
from nfrange.runs.job import JobLike, PathLike, as_path, path_of
from nfrange.runs.prepare import prepare

# No controller can have this name.
_CABLES = ""
_CABLES_TIMEOUT_S = 5.0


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
    from nfrange_simulators.cables import Cables
    from nfrange_simulators.server import Server

    if not (speed > 0 and math.isfinite(speed)):
        raise InputError(f"--speed {speed:g} is impossible. Give more than 0; 1 is real time")
    prepared = prepare(job)
    bench = prepared.simulate()
    folder = as_path(folder)
    _clear(folder, path_of(job))
    cables = Cables(bench.timeline, bench.connect_through)
    with Server(bench.timeline, {**bench.devices, _CABLES: cables}, speed=speed) as server:
        served = {"speed": speed, "cables": server.addresses.pop(_CABLES)}
        addresses = {name: {"address": address} for name, address in server.addresses.items()}
        changes: dict[str, Any] = {"receiver": addresses.pop("receiver"), "controllers": addresses}
        export_setup(prepared.setup, folder, changes | {"simulated": served})
        yield server.addresses


@contextlib.contextmanager
def joined_cables(served: Served, loss_db: float) -> Iterator[None]:
    """Has a served range's cables joined through a pad, until the block ends."""
    from nfrange_drivers.transports import open_port

    remedy = "Start `nfrange sim` again, and use the job that it writes"
    if served.cables is None:
        raise InputError(f"this simulated range cannot join its cables. {remedy}")
    with contextlib.ExitStack() as stack:
        try:
            port = stack.enter_context(
                contextlib.closing(open_port(served.cables, _CABLES_TIMEOUT_S))
            )
            port.send(f"{loss_db}\n".encode())
            answer = port.receive(_CABLES_TIMEOUT_S, None)
        except OSError:
            answer = b""
        if not answer:
            raise InstrumentError(
                f"the simulated range at {served.cables} does not answer. {remedy}"
            )
        yield


def _clear(folder: Path, source: Path) -> None:
    """Remove an earlier `sim`'s job file. A user's own files are never written over."""
    job, range_ = folder / "job.toml", folder / "range.toml"
    ours = range_.exists() and "simulated" in read_toml(range_)[1]
    if job.resolve() == source.resolve() or ((job.exists() or range_.exists()) and not ours):
        raise InputError(f"{folder} has a job or range file of its own. Give --write a new folder")
    job.unlink(missing_ok=True)
