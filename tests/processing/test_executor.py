import socket
import sys
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import nfrange
from nfrange import threads
from nfrange.errors import InputError
from nfrange.processing import executor as module
from nfrange.processing.executor import open_executor
from nfrange.threads import thread_count
from tests.clusters import local_cluster


def test_threads_keep_order_draw_lazily_and_do_not_multiply(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    together, drawn = threading.Barrier(3, timeout=20), []

    def work(item):
        if item < 3:
            together.wait()
        with open_executor() as inner:
            blas = {i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"}
            return item, inner.workers, blas

    with open_executor() as executor:
        items = (drawn.append(item) or item for item in range(10))
        for count, (item, inner, blas) in enumerate(executor.map(work, items)):
            assert (item, inner) == (count, 1)
            assert blas <= {1}
            assert len(drawn) <= count + 3
    assert count == 9


def test_omp_num_threads_is_obeyed(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert thread_count() == 1


def test_a_cluster_gives_the_same_pattern_and_the_same_refusals():
    line = np.linspace(-0.1, 0.1, 17)
    values = np.random.default_rng(0).normal(size=(5, 2, 17, 17, 2)) @ [1, 1j]
    scan = nfrange.Scan.from_arrays(
        "planar",
        frequency_hz=np.linspace(9e9, 10e9, 5),
        x_m=line,
        y_m=line,
        values=values,
        distance_m=0.1,
        aut_radius_m=0.03,
    )
    here = nfrange.transform(scan, "WR-90", [0, 20], [0, 70])
    with local_cluster(2) as cluster:
        address = cluster.scheduler_address
        there = nfrange.transform(scan, "WR-90", [0, 20], [0, 70], scheduler=address)
        assert cluster.scheduler.n_tasks >= 2
        with open_executor(address) as executor, pytest.raises(InputError, match="is unknown"):
            list(executor.map(nfrange.probes.as_probe, ["horn"]))
    assert np.array_equal(here.e_theta, there.e_theta)
    assert here.results == there.results


def test_refusals(monkeypatch):
    monkeypatch.setattr(module, "CLUSTER_DEADLINE_S", 0.5)
    with local_cluster(0) as cluster, pytest.raises(InputError, match="no workers"):
        open_executor(cluster.scheduler_address).__enter__()
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            open_executor(address).__enter__()
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"nfrange\[dask\]"):
            open_executor(address).__enter__()
