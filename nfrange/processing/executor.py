"""Independent pieces of work, on local threads or on a Dask cluster.

with open_executor(scheduler) as executor:
    for result in executor.map(function, items): ...

For a cluster, the function (a module's own, or a `partial` of one) and the items must pickle.
"""

import importlib.metadata
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from nfrange.errors import InputError
from nfrange.threads import hold_blas_to_one_thread, taking_threads

Item = TypeVar("Item")
Output = TypeVar("Output")

CLUSTER_DEADLINE_S = 10.0
"""For the scheduler to answer, and for it to have a worker."""

_REMEDY = "or leave --scheduler out to work on this computer"


class ClusterError(InputError):
    """The cluster is missing or failed; the work itself may be sound."""


_Start = Callable[[Callable[[Any], Any], Any], Callable[[], Any]]
"""Starts function(item), and returns the call that waits for its result."""


@dataclass(frozen=True)
class Executor:
    workers: int = 1
    _start: _Start = partial

    def map(self, function: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
        """The results, in order. Items are drawn in the caller's thread as workers come free, so
        that no more than one for each worker is in memory.
        """
        pending: deque[Callable[[], Output]] = deque()
        for item in items:
            pending.append(self._start(function, item))
            del item
            if len(pending) >= self.workers:
                yield pending.popleft()()
        while pending:
            yield pending.popleft()()


@contextmanager
def open_executor(scheduler: str | None = None) -> Iterator[Executor]:
    """Local threads, or the Dask cluster at that address.

    Inside another executor's work it has one worker, so nesting never multiplies the threads.
    """
    with _local() if scheduler is None else _cluster(scheduler) as executor:
        yield executor


@contextmanager
def _local() -> Iterator[Executor]:
    with taking_threads() as (threads, pool):
        yield Executor(threads, lambda f, item: pool.submit(f, item).result) if pool else Executor()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        distributed = importlib.import_module("distributed")
    except ImportError:
        raise ClusterError(
            f'--scheduler needs Dask. Run: pip install "nfrange[dask]", {_REMEDY}'
        ) from None
    if not isinstance(address, str) or not address.strip():
        raise ClusterError(f"--scheduler is {address!r}. Give one such as tcp://127.0.0.1:8786")
    try:
        client = distributed.Client(address, timeout=CLUSTER_DEADLINE_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ClusterError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, {_REMEDY}"
        ) from None
    with client:
        workers = _await_workers(client, address)
        _check_versions(client, address)

        def start(function: Callable[[Any], Any], item: Any) -> Callable[[], Any]:
            # Wrapped, so that Dask does not look inside the item for tasks of its own.
            with _cluster_faults(address):
                (work,) = client.scatter([partial(function, item)], hash=False)
                future = client.submit(_run_alone, work, pure=False)
            return partial(_result, client, future, address)

        yield Executor(workers, start)


@contextmanager
def _cluster_faults(address: str) -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except (OSError, CancelledError, KilledWorker) as error:
        raise ClusterError(
            f"The Dask cluster at {address} lost the work ({error}). Try again, {_REMEDY}"
        ) from None


def _await_workers(client: Any, address: str) -> int:
    """The cluster's threads, once it has any."""
    deadline = time.monotonic() + CLUSTER_DEADLINE_S
    with _cluster_faults(address):
        while not (threads := sum(_threads(client).values())):
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"The Dask scheduler at {address} has no workers. Start some, {_REMEDY}"
                )
            time.sleep(0.1)
    return int(threads)


def _threads(client: Any) -> Any:
    return client.sync(client.scheduler.ncores, callback_timeout=CLUSTER_DEADLINE_S)


def _check_versions(client: Any, address: str) -> None:
    """Another version could give another result, and nothing would show it."""
    from nfrange import __version__

    with _cluster_faults(address):
        found = client.run(
            importlib.metadata.version,
            "nfrange",
            on_error="return",
            callback_timeout=CLUSTER_DEADLINE_S,
        )
    if wrong := [worker for worker, version in found.items() if version != __version__]:
        raise ClusterError(
            f"The Dask worker {wrong[0]} lacks nfrange {__version__}. Install it there, {_REMEDY}"
        )


def _result(client: Any, future: Any, address: str) -> Any:
    """Work may take any time, but only while the scheduler answers and has a worker."""
    with _cluster_faults(address):
        while True:
            try:
                return future.result(timeout=CLUSTER_DEADLINE_S)
            except TimeoutError:
                _await_workers(client, address)


def _run_alone(work: Callable[[], Output]) -> Output:
    """A worker's threads are Dask's to share out."""
    hold_blas_to_one_thread()
    return work()
