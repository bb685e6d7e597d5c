"""Many small fits at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (SciPy brings its own BLAS, which must be loaded to be seen)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
MAX_THREADS = 8
"""Each thread holds a kernel matrix or two."""


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> Any:
    """A context in which BLAS runs on one thread."""
    return _blas().limit(limits=1)


def map_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Spend the threads that BLAS was allowed on whole items, with BLAS itself on one.

    That is faster for matrices of a thousand rows, and the numbers do not depend on the cores.
    """
    allowed = min((pool.num_threads for pool in _blas().lib_controllers), default=1)
    if allowed == 1:
        return [function(item) for item in items]
    with one_blas_thread(), ThreadPoolExecutor(min(allowed, MAX_THREADS)) as pool:
        return list(pool.map(function, items))
