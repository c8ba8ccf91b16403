"""Keeping the linear algebra libraries on one thread.

NumPy and SciPy each bring a pool of threads that spin between calls. The solvers' vectors are too
short to gain by them, and they take the cores from the kernel's threads and from other runs.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def start_on_one_thread() -> None:
    """Spare a process those pools, unless they are asked for. NumPy must not be imported yet."""
    for name in _VARIABLES:
        os.environ.setdefault(name, "1")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the pools of a user's own process for a while, unless the environment sizes them."""
    if not os.environ.keys().isdisjoint(_VARIABLES):
        yield
        return
    with _pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _pools() -> Any:
    import scipy.linalg  # noqa: F401  (only libraries that are loaded are found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
