"""How many threads a process may use, and sharing a pass over a large mesh among them."""

import os
import platform
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import chain, islice
from typing import TypeVar

from dscgen.support.communicator import ALONE, Communicator, current
from dscgen.support.launch import launch

T = TypeVar("T")
R = TypeVar("R")

_MOST_WORKERS = 4  # more would wait for the interpreter's lock between NumPy's calls
_FEWEST_ITEMS = 4  # that repay starting the workers

_limit = ContextVar[int | None]("threads", default=None)
_users_code = threading.RLock()


def available_threads(communicator: Communicator = ALONE) -> int:
    """The `thread_limit`, OMP_NUM_THREADS, or else this process's share of its cores."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    rivals = communicator.gather(place := (platform.node(), cores)).count(place)
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    share = max(1, (len(cores) if cores else os.cpu_count() or 1) // rivals)
    return _limit.get() or (int(asked) if asked.isdigit() else 0) or share


@contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Make so many threads available for a while. None changes nothing."""
    token = _limit.set(count or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


@contextmanager
def one_at_a_time() -> Iterator[None]:
    """Guard a call of a user's function, which need not be safe on several threads."""
    with _users_code, thread_limit(1):
        yield


def threaded_map(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Do as `map` does, a few items ahead on other threads. NumPy and C then run side by side.

    The first item is done alone, which fills the caches that the function reads. Under MPI all
    are, since the ranks have the cores.
    """
    items = iter(items)
    first = list(islice(items, _FEWEST_ITEMS))
    is_shared = len(first) == _FEWEST_ITEMS and launch().size == 1 == current().size
    if not is_shared or (workers := min(available_threads(), _MOST_WORKERS)) < 2:
        yield from map(function, chain(first, items))
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    yield function(first[0])
    alone = thread_limit(1)(function)
    with ThreadPoolExecutor(workers) as pool:
        pending = deque[Future[R]]()
        for item in chain(first[1:], items):
            pending.append(pool.submit(copy_context().run, alone, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
