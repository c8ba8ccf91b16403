"""The processes that share a mesh. One alone counts too, so that no caller needs two paths.

All ranks must call a communicator's methods in the same order.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import wraps
from inspect import unwrap
from typing import Any, TypeVar, cast

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])
Buffers = Mapping[int, Any]


class Communicator:
    """The collective operations, as a process that is alone performs them."""

    rank, size = 0, 1

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def gather(self, value: T) -> list[T]:
        """Every rank's value."""
        return [value]

    def deliver(self, letters: Mapping[int, T]) -> dict[int, T]:
        """Takes values by their receivers, and gives those that arrive by their senders."""
        return dict(letters)

    def exchange(self, outgoing: Buffers, incoming: Buffers) -> Callable[[], None]:
        """Starts to send arrays to other ranks and to fill others. The result waits for that."""
        return lambda: None

    def sum(self, value: Any) -> Any:
        """Of numbers, or of arrays that are alike on all ranks."""
        return value

    def max(self, value: Any) -> Any:
        """NaN if any is."""
        return max(self.gather(value), key=lambda found: (found != found, found))

    def any(self, flag: Any) -> bool:
        return any(self.gather(bool(flag)))

    def all(self, flag: Any) -> bool:
        return all(self.gather(bool(flag)))

    def first(self, value: T | None) -> T:
        """That of the lowest rank that has one."""
        return next(found for found in self.gather(value) if found is not None)

    def wait(self) -> None:
        """Until all ranks are here."""
        self.gather(None)

    @contextmanager
    def leader_first(self) -> Iterator[None]:
        """For work whose result is cached on disk. It must not use the communicator."""
        if not self.leads:
            self.wait()
        yield
        if self.leads:
            self.wait()

    @contextmanager
    def together(self) -> Iterator[None]:
        """An error on any rank inside this is raised on all. It sets `current`."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def pooling_warnings(self) -> AbstractContextManager[None]:
        """Where the ranks may warn of different things, all give one rank's warnings."""
        return nullcontext()


ALONE = Communicator()

_current = ContextVar("communicator", default=ALONE)


def collective(communicator_of: Callable[[Any], Communicator]) -> Callable[[F], F]:
    """Runs a function `together` with the communicator that belongs to its first argument."""

    def decorate(function: F) -> F:
        @wraps(function)
        def guarded(*args: Any, **options: Any) -> Any:
            first = args[0] if args else options.get(unwrap(function).__code__.co_varnames[0])
            try:
                communicator = communicator_of(first)
            except AttributeError:  # the function will say what is wrong with its arguments
                communicator = ALONE
            with communicator.together():
                return function(*args, **options)

        return cast(F, guarded)

    return decorate


def current() -> Communicator:
    """For functions that are given a rank's vectors without their mesh."""
    return _current.get()
