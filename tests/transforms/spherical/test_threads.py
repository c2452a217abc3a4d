import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from nfrange.threads import in_shares, thread_count
from nfrange.transforms.spherical import far_fields
from tests.transforms.spherical import dipoles


@pytest.fixture
def two_threads(require):
    require(any(pool["user_api"] == "blas" for pool in threadpool_info()), "needs a known BLAS")
    with threadpool_limits(2):
        yield


def test_shares_run_on_other_threads_with_one_blas_thread_each(two_threads):
    def work(share):
        return [(i, thread_count(), threading.current_thread() is main) for i in share]

    main = threading.current_thread()
    assert in_shares(work, 5, split=True) == [(i, 1, False) for i in range(5)]
    assert in_shares(work, 2, split=False) == [(0, 1, True), (1, 1, True)]
    assert thread_count() == 2
    with threadpool_limits(1):
        assert in_shares(work, 2, split=True) == [(0, 1, True), (1, 1, True)]


def test_threads_give_each_frequency_its_own_far_field(two_threads):
    antenna = dipoles.random_antenna(11, count=2)
    axes = dipoles.turn(216)[:109], dipoles.turn(216)
    scan = dipoles.scan_of(antenna, dipoles.DIPOLE, 40, *axes, ratios=(0.5, 0.8, 1))
    for field, frequency_hz in zip(
        far_fields(scan, dipoles.DIPOLE), scan.frequency_hz, strict=True
    ):
        assert dipoles.error_db(field, antenna, frequency_hz=frequency_hz) < -200
