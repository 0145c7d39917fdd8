import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from fpca_bids.numerics.blocks import map_blocks


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("threads", [1, 2])
def test_blocks_cover_the_rows_in_order(threads):
    with threadpool_limits(threads):
        parts = map_blocks(lambda rows: np.arange(23)[rows], 23, 5)
    assert [len(part) for part in parts] == [5, 5, 5, 5, 3]
    assert np.concatenate(parts).tolist() == list(range(23))
    assert map_blocks(lambda rows: rows, 0, 5) == []


def test_blocks_share_the_threads_of_blas_and_give_them_back():
    both_running = threading.Barrier(2, timeout=30)

    def work(rows):
        both_running.wait()
        return blas_threads()

    with threadpool_limits(2):
        if blas_threads() != {2}:
            pytest.skip("this BLAS offers no second thread")
        assert map_blocks(work, 2, 1) == [{1}, {1}]
        assert blas_threads() == {2}


def test_an_error_in_a_thread_reaches_the_caller():
    with threadpool_limits(2), pytest.raises(ZeroDivisionError):
        map_blocks(lambda rows: 1 / (rows.start - 2), 4, 1)
