"""The one controller of threads.

The limit on BLAS belongs to the process, so one caller at a time takes all the threads and holds
BLAS to one. Whatever runs inside gets no more. The FFTs and FINUFFT are only ever called with one.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")

_taken = threading.Lock()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads both numpy's BLAS and scipy's own)

    return ThreadpoolController().select(user_api="blas")


def hold_blas_to_one_thread() -> Any:
    """Sets the limit. Used as a context manager, the result lifts it again."""
    return _blas().limit(limits=1)


def thread_count() -> int:
    """Counts the threads that the CPU affinity, OMP_NUM_THREADS and any limit on BLAS allow."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    limits += [int(library.num_threads) for library in _blas().lib_controllers]
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if asked.isdecimal() and int(asked):
        limits.append(int(asked))
    return min(limits)


@contextmanager
def taking_threads() -> Iterator[tuple[int, ThreadPoolExecutor | None]]:
    """Yields the number of free threads, and their pool if there are several."""
    threads = thread_count()
    if threads < 2 or not _taken.acquire(blocking=False):
        yield 1, None
        return
    # An OpenMP BLAS keeps its limit by thread.
    pool = ThreadPoolExecutor(threads, "nfrange", hold_blas_to_one_thread)
    try:
        with hold_blas_to_one_thread():
            try:
                yield threads, pool
            finally:
                pool.shutdown(cancel_futures=True)
    finally:
        _taken.release()


def in_shares(work: Callable[[range], list[Item]], count: int, *, split: bool) -> list[Item]:
    """Joins `work` on each thread's share of range(count), in order. Only a `split` shares it.

    BLAS is held to one thread either way, since its own only slow down small products.
    """
    with taking_threads() as (threads, pool):
        parts = min(threads, count) if split else 1
        if pool is None or parts < 2:
            return work(range(count))
        shares = [range(count * i // parts, count * (i + 1) // parts) for i in range(parts)]
        return [item for items in pool.map(work, shares) for item in items]
