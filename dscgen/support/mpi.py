"""A communicator of MPI ranks, in which an error on one is raised on all.

Every collective operation begins with the same kind of gather. So a rank that has failed can
join the others wherever they have got to, and hand them its error in place of a value.
"""

import os
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from dscgen.support.communicator import Buffers, Communicator, T
from dscgen.support.errors import DscgenError, RunError

_SLOT = 256  # bytes for each rank in a gather's first round, which is most often the only one
_LENGTH = 8
_SMALL_SUM = 8
_EAGER_SECONDS = 1e-4
_LONGEST_NAP = 0.005
_PATIENCE_SECONDS = 60.0
_INTERRUPTED_SECONDS = 3.0


class _Failure(NamedTuple):
    error: BaseException


class _Abandoned(Exception):
    """Another rank has failed. Unlike its error, no handler on the way out mistakes this."""


def mpi_communicator(comm: Any) -> "MpiCommunicator":
    """Wrap an mpi4py communicator."""
    if (ranks := comm.Get_attr(_key())) is None:
        comm.Set_attr(
            _key(), ranks := MpiCommunicator(comm.Dup())
        )  # apart from the caller's own messages
    return ranks


@cache
def _key() -> int:
    return MPI.Comm.Create_keyval()


class MpiCommunicator(Communicator):
    """A communicator of several MPI ranks."""

    def __init__(self, comm: Any) -> None:
        self._comm, self.rank, self.size = comm, comm.rank, comm.size
        self._is_guarded = False

    def gather(self, value: T) -> list[T]:
        values, is_interrupted = self._gather(value)
        for found in values:
            if isinstance(found, _Failure):
                raise _Abandoned(found.error) if self._is_guarded else found.error
        if is_interrupted:
            raise KeyboardInterrupt
        return values

    def deliver(self, letters: Mapping[int, T]) -> dict[int, T]:
        outgoing = {rank: np.frombuffer(pickle.dumps(x), np.uint8) for rank, x in letters.items()}
        announced = self.gather({rank: len(data) for rank, data in outgoing.items()})
        incoming = {
            sender: np.empty(sizes[self.rank], np.uint8)
            for sender, sizes in enumerate(announced)
            if self.rank in sizes
        }
        self.exchange(outgoing, incoming)()
        return {sender: pickle.loads(data.data) for sender, data in incoming.items()}

    def exchange(self, outgoing: Buffers, incoming: Buffers) -> Callable[[], None]:
        requests = [self._comm.Irecv(array, rank) for rank, array in incoming.items()]
        requests += [self._comm.Isend(array, rank) for rank, array in outgoing.items()]
        MPI.Request.Testall(requests)  # some libraries move nothing until they are asked
        return lambda: _complete(requests)

    def sum(self, value: Any) -> Any:
        if np.size(value) <= _SMALL_SUM:
            return np.sum(self.gather(np.asarray(value).tolist()), axis=0).reshape(np.shape(value))[
                ()
            ]
        total = np.array(value, np.result_type(*self.gather(value.dtype.str)), order="C")
        _complete([self._comm.Iallreduce(MPI.IN_PLACE, total)])
        return total

    @contextmanager
    def together(self) -> Iterator[None]:
        was_guarded, self._is_guarded = self._is_guarded, True
        try:
            with super().together():
                yield
                if not was_guarded:
                    self.wait()
        except BaseException as error:
            if not was_guarded and isinstance(error, _Abandoned):
                raise error.args[0] from None
            if not was_guarded:
                self._announce(error)
            raise
        finally:
            self._is_guarded = was_guarded

    @contextmanager
    def pooling_warnings(self) -> Iterator[None]:  # type: ignore[override]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        for message in max(self.gather([each.message for each in caught]), key=len):
            warnings.warn(message, stacklevel=3)

    def _announce(self, error: BaseException) -> None:
        patience = _PATIENCE_SECONDS if isinstance(error, Exception) else _INTERRUPTED_SECONDS
        try:
            self._gather(_Failure(self._portable(error)), time.monotonic() + patience)
        except TimeoutError:
            message = f"dscgen: error on rank {self.rank}: {str(error) or type(error).__name__}"
            print(message, file=sys.__stderr__, flush=True)
            self._comm.Abort(1)

    def _portable(self, error: BaseException) -> BaseException:
        try:
            copy: BaseException = pickle.loads(pickle.dumps(error))
        except Exception:  # its class takes arguments of its own
            if isinstance(error, KeyboardInterrupt):
                return KeyboardInterrupt(str(error))
            name = "" if isinstance(error, DscgenError) else f"{type(error).__name__}: "
            copy = RunError(f"{name}{error}")
        copy.add_note(f"It arose on rank {self.rank}.")
        return copy

    def _gather(self, value: Any, deadline: float = np.inf) -> tuple[list[Any], bool]:
        data = pickle.dumps(value)
        slot = (len(data).to_bytes(_LENGTH, "little") + data[: _SLOT - _LENGTH]).ljust(_SLOT, b"\0")
        slots = np.empty((self.size, _SLOT), np.uint8)
        request = self._comm.Iallgather(np.frombuffer(slot, np.uint8), slots)
        is_interrupted = False
        try:
            _complete([request], deadline)
        except KeyboardInterrupt:  # Ctrl-C waits for this gather, or the ranks would be out of step
            is_interrupted = True
            _complete([request], deadline)
        lengths = slots.view("<i8")[:, 0].tolist()
        if max(lengths) <= _SLOT - _LENGTH:
            return [pickle.loads(row[_LENGTH:].data) for row in slots], is_interrupted
        joined = np.empty(sum(lengths), np.uint8)
        request = self._comm.Iallgatherv(np.frombuffer(data, np.uint8), (joined, lengths))
        _complete([request], deadline)
        parts = np.split(joined, np.cumsum(lengths)[:-1])
        return [pickle.loads(part.data) for part in parts], is_interrupted


def _complete(requests: list[Any], deadline: float = np.inf) -> None:
    """MPI's own wait would spin, and take the core from a rank or a compiler that has work."""
    started = time.monotonic()
    while not MPI.Request.Testall(requests):
        now = time.monotonic()
        if now > deadline:
            raise TimeoutError
        if now - started < _EAGER_SECONDS:
            os.sched_yield()
        else:
            time.sleep(min((now - started) / 16, _LONGEST_NAP))
