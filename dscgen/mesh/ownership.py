"""What one rank holds of a mesh that is divided among a communicator."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.support.arrays import Array, Integers
from dscgen.support.communicator import ALONE, Communicator

_SLAB = 1 << 20  # values at a time, so that the leader never holds a whole field
_NONE = np.empty(0, np.int64)


def positions_in(held: Integers, numbers: Integers) -> Integers:
    """Where the numbers stand among the sorted `held` ones, or -1."""
    if not len(held):
        return np.full(np.shape(numbers), -1)
    at = held.searchsorted(numbers).clip(max=len(held) - 1)
    return np.where(held[at] == numbers, at, -1)


class OwnershipMap:
    """The cells, or the boundary faces, that a rank holds: its own, and a *halo* of others'.

    A *place* counts among those held, and a *number* among the `total` of the whole mesh, both in
    the same order. This class is the share of a process that is alone.
    """

    communicator: Communicator = ALONE
    halo: Integers = _NONE

    def __init__(self, total: int) -> None:
        self.total = total

    def numbers(self, places: Any = slice(None)) -> Any:
        return np.arange(*places.indices(self.total)) if isinstance(places, slice) else places

    def owns(self, places: Integers) -> NDArray[np.bool_]:
        return positions_in(self.halo, places) < 0

    def own_places(self, numbers: Integers) -> Integers:
        """The places of those among the numbers that this rank owns."""
        return numbers

    def refreshed(self, values: Array) -> Array:
        """The same array, with the owners' values in the halo."""
        return values

    def whole(self, values: Array) -> Array:
        """The values of all ranks, on each."""
        return values

    def routed(self, places: Integers, weights: Array) -> tuple[Integers, Array]:
        """Weights on places, each moved to the rank that owns the place."""
        return places, weights


class RankOwnership(OwnershipMap):
    """What one of several ranks holds. `owners` are the ranks that own the places of the `halo`."""

    def __init__(
        self,
        communicator: Communicator,
        total: int,
        numbers: Integers,
        halo: Integers,
        owners: Integers,
    ) -> None:
        self.communicator, self.total, self._numbers, self.halo = communicator, total, numbers, halo
        self.owners = owners
        self.copied = {rank: halo[owners == rank] for rank in np.unique(owners).tolist()}
        """The places that are copies, by their owner."""
        asked = communicator.deliver(
            {rank: numbers[places] for rank, places in self.copied.items()}
        )
        self.lent = {rank: numbers.searchsorted(wanted) for rank, wanted in asked.items()}
        """The places of which each other rank has copies, in the same order."""

    @property
    def own(self) -> NDArray[np.bool_]:
        is_own = np.ones(len(self._numbers), bool)
        is_own[self.halo] = False
        return is_own

    def numbers(self, places: Any = slice(None)) -> Any:
        return self._numbers[places]

    def places(self, numbers: Integers) -> Integers:
        """Where these numbers are held, or -1."""
        return positions_in(self._numbers, numbers)

    def own_places(self, numbers: Integers) -> Integers:
        places = self.places(numbers)
        return places[(places >= 0) & self.owns(places)]

    def refreshed(self, values: Array) -> Array:
        outgoing = {rank: values[places].copy() for rank, places in self.lent.items()}
        incoming = {rank: values[places].copy() for rank, places in self.copied.items()}
        # Besides, no rank starts to wait for one that has failed.
        if len(set(self.communicator.gather(values.dtype.str))) > 1:
            raise TypeError("the ranks' arrays differ in type")
        self.communicator.exchange(outgoing, incoming)()
        for rank, places in self.copied.items():
            values[places] = incoming[rank]
        return values

    def whole(self, values: Array) -> Array:
        own, result = (
            np.flatnonzero(self.own),
            np.empty((self.total, *values.shape[1:]), values.dtype),
        )
        for numbers, theirs in self.communicator.gather((self._numbers[own], values[own])):
            result[numbers] = theirs
        return result

    def slabs(self, values: Array) -> Iterator[Array]:
        """The values of all ranks in order, a few at a time. Only the leader gets them."""
        own = self.own
        for start in range(0, self.total, _SLAB):
            stop = min(start + _SLAB, self.total)
            held = slice(*self._numbers.searchsorted([start, stop]))
            letter = self._numbers[held][own[held]] - start, values[held][own[held]]
            if arrived := self.communicator.deliver({0: letter} if len(letter[0]) else {}):
                slab = np.empty((stop - start, *values.shape[1:]), values.dtype)
                for at, theirs in arrived.values():
                    slab[at] = theirs
                yield slab

    def routed(self, places: Integers, weights: Array) -> tuple[Integers, Array]:
        letters = {
            rank: (self._numbers[places[theirs]], weights[theirs])
            for rank, copies in self.copied.items()
            if (theirs := positions_in(copies, places) >= 0).any()
        }
        own = self.owns(places)
        arrived = self.communicator.deliver(letters).values()
        return (
            np.concatenate([places[own], *(self._numbers.searchsorted(n) for n, _ in arrived)]),
            np.concatenate([weights[own], *(theirs for _, theirs in arrived)]),
        )
