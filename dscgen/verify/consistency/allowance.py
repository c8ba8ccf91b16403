"""A limit on the time of symbolic algebra, whose cost cannot be told beforehand."""

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from dscgen.verify.consistency.coefficients import Undecided

T = TypeVar("T")

_POLL = 0.1  # seconds


def within(seconds: float, compute: Callable[[], T]) -> T:
    """Return what `compute` returns, unless that takes more than so much processor time.

    sympy has no way to be stopped, and a signal reaches only the main thread. So a second thread
    raises an exception in the calling one.

    Raises:
        Undecided: If the time is up.
    """

    class Expired(BaseException):
        """One class for each call, so that limits nest. It passes sympy's `except Exception`."""

    caller, deadline = ctypes.c_ulong(threading.get_ident()), time.process_time() + seconds
    done, lock = threading.Event(), threading.Lock()

    def watch() -> None:
        while not done.wait(_POLL):
            with lock:
                if not done.is_set() and time.process_time() > deadline:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(caller, ctypes.py_object(Expired))
                    return

    watcher = threading.Thread(target=watch, daemon=True)
    try:
        try:
            watcher.start()
            return compute()
        finally:
            with lock:
                done.set()
            watcher.join()
    except Expired:
        raise Undecided(f"its formulas were not simplified within {seconds:g} s") from None
