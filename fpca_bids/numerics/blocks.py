"""Work on the rows of a large matrix block by block, on the threads that BLAS may use."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


def row_blocks(n_rows: int, block_rows: int) -> list[slice]:
    """Split `n_rows` into consecutive slices of at most `block_rows` rows."""
    step = max(1, block_rows)
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def rows_in_cache(width: int) -> int:
    """Enough rows of this width for a fast matrix product, and few enough to stay in the cache."""
    return min(512, max(32, 2**17 // width))


def map_blocks(function: Callable[[slice], Result], n_rows: int, block_rows: int) -> list[Result]:
    """Call `function` on each block of rows, and return the results in order.

    Whole blocks go to the threads, so the steps between matrix products run in parallel too.
    BLAS keeps to one thread inside, which makes the results independent of the thread count.
    """
    blocks = row_blocks(n_rows, block_rows)
    blas = _blas()
    allowed = min((library["num_threads"] for library in blas.info()), default=1)
    n_threads = min(allowed, len(blocks))
    with blas.limit(limits=1):
        if n_threads <= 1:
            return [function(block) for block in blocks]
        with ThreadPoolExecutor(n_threads) as pool:
            return list(pool.map(function, blocks))


def threads_for_matrix(size: int) -> AbstractContextManager:
    """Keep algebra on small square matrices to one thread.

    More would gain nothing, and once woken they spin on the cores that `map_blocks` needs next.
    """
    return _blas().limit(limits=1) if size < 600 else nullcontext()


def thread_pools() -> ThreadpoolController:
    """The loaded libraries that start threads."""
    return _find_pools(len(sys.modules))


def _blas() -> ThreadpoolController:
    """The loaded BLAS libraries."""
    return thread_pools().select(user_api="blas")


@lru_cache(maxsize=1)
def _find_pools(n_modules: int) -> ThreadpoolController:
    """Search for the libraries.

    That takes milliseconds, so it is repeated only after an import, which changes `n_modules`.
    """
    return ThreadpoolController()
