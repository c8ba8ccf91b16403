"""Letting a run reach a checkpoint before a signal ends it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

from dscgen.support.errors import reduce_exception

_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Interrupted(KeyboardInterrupt):
    """A signal ended a run. Like Ctrl-C, it passes through `except Exception`."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number

    __reduce__ = reduce_exception


class _Abandoned(BaseException):
    """Unwinds the work inside `abandoned_on_signal`."""


class StopRequest:
    """While entered, a signal only sets `received`. A second Ctrl-C interrupts at once.

    Signals that are ignored, as under nohup, stay so.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self._is_shielded = self._abandons = False
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _STOPPING:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._handlers[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    @contextmanager
    def shielded(self) -> Iterator[None]:
        """Even a second Ctrl-C waits: HDF5 does not survive an exception in mid-write."""
        self._is_shielded = True
        try:
            yield
        finally:
            self._is_shielded = False

    def _receive(self, number: int, _: object) -> None:
        if number == self.received == signal.SIGINT and not self._is_shielded:
            raise Interrupted("stopped at once. --resume goes on from the last checkpoint.", number)
        self.received = number
        if self._abandons:
            self._abandons = False
            raise _Abandoned


def abandoned_on_signal(work: Callable[[], object]) -> None:
    """Do work that can be begun anew, but drop it as soon as a `StopRequest` gets a signal."""
    stop = getattr(signal.getsignal(signal.SIGTERM), "__self__", None)
    if not isinstance(stop, StopRequest) or threading.current_thread() != threading.main_thread():
        work()
        return
    with suppress(_Abandoned):
        try:
            stop._abandons = True
            if not stop.received:
                work()
        finally:
            stop._abandons = False
