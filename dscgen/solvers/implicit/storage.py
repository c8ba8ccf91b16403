"""Newton's method at a peak of the capacity, such as latent heat.

A step in temperature taken with the capacity beside a peak leaps over it, and the next leaps back.
The stored amount that such a step predicts is good all the same, so each cell is moved to where it
holds that amount.
"""

from typing import NamedTuple

import numpy as np

from dscgen.ir.evaluate import Bound
from dscgen.ir.graph import varies
from dscgen.ir.terms import Term
from dscgen.problem.inputs import CellInputs
from dscgen.solvers.equations import slopes, unknowns_of
from dscgen.solvers.krylov import largest
from dscgen.solvers.system import System
from dscgen.support.arrays import Floats, Integers

_TRUSTED = 0.1  # a prediction that misses by less than this share is left to the next iteration
_ROUNDS = 80  # of bisection, which finds a peak of any width that floats can hold
_ROUND_OFF = 1e-14  # of a field's size


class Correction(NamedTuple):
    """`has_moved` calls for a new Jacobian, and `is_settled` allows the iteration to end."""

    has_moved: bool
    is_settled: bool


class NonlinearStorage:
    """The storage of a scheme with one node value, where it is a nonlinear function of that."""

    def __init__(self, system: System, storage: Term, slope: Term) -> None:
        self._system, self._terms = system, [storage, slope]
        self._slope = self._stiffness = np.zeros(0)

    @staticmethod
    def of(system: System, storage: list[Term]) -> "NonlinearStorage | None":
        """Returns None unless the cells' storage is of this kind."""
        if len(storage) != 1 or not all(map(system.equations.is_node, unknowns_of(*storage))):
            return None
        found = list(slopes(storage[0], 0, resting=False).values())
        return NonlinearStorage(system, storage[0], found[0]) if any(map(varies, found)) else None

    def linearise(self, new: Floats, old: Floats, time: float, diagonal: Floats) -> None:
        """Notes the slopes of a new Jacobian, whose diagonal is given in the storage's units."""
        (self._slope,) = self._system.values(0, self._terms[1:], new, old, time)
        stiffness = diagonal[: len(self._slope)] - self._slope
        self._stiffness = np.where(stiffness * self._slope > 0, stiffness, 0)

    def correct(
        self, new: Floats, change: Floats, old: Floats, time: float, tolerance: float
    ) -> Correction:
        """Alters a change of `new`, in place. `tolerance` is relative to the cells' gains."""
        system, count = self._system, len(self._slope)
        (before,), (after,) = (
            system.values(0, self._terms[:1], x, old, time) for x in (new, new + change)
        )
        steps, slopes = change[:count], self._slope + self._stiffness
        missed = abs(after - before - self._slope * steps)
        noise = _ROUND_OFF * largest(new + change)  # a melting point may be 0
        communicator, gains = system.problem.mesh.communicator, abs(after)
        usual = communicator.sum(gains.sum()) / communicator.sum(count)
        matters = missed > tolerance * (gains + usual) + noise * abs(slopes)
        cells = np.flatnonzero(matters & (missed > _TRUSTED * abs(slopes * steps)) & (steps != 0))
        if len(cells):
            steps[cells] *= self._shares(cells, new, steps[cells], before[cells], old, time)
        system.numbering.refreshed(change)
        return Correction(communicator.any(len(cells)), not communicator.any(matters.any()))

    def _shares(
        self, cells: Integers, new: Floats, steps: Floats, before: Floats, old: Floats, time: float
    ) -> Floats:
        """Of the steps, at which storage and stiffness together give what was predicted."""
        evaluate = Bound(
            self._terms, CellInputs(self._system.problem, cells, self._system.time_step)
        )
        stiffness = self._stiffness[cells]
        predicted = (self._slope[cells] + stiffness) * steps
        low, shares, high = (np.full(len(cells), value) for value in (0, 1.0, np.inf))
        for _ in range(_ROUNDS):
            values = (new[cells] + shares * steps, old[cells])
            stored, slope = evaluate(time, lambda var, values=values: values[var.delay])  # type: ignore[misc]
            excess = (stored - before + stiffness * shares * steps) / predicted - 1
            newton = shares - excess * predicted / ((slope + stiffness) * steps)
            is_found = abs((newton - shares) * steps) <= _ROUND_OFF * abs(values[0])
            if (is_found := is_found | (abs(excess) < 1e-6)).all():
                break
            low, high = np.where(excess < 0, shares, low), np.where(excess < 0, high, shares)
            halved = np.where(np.isinf(high), 2 * low, (low + high) / 2)
            better = np.where((low < newton) & (newton < high), newton, halved)
            shares = np.where(is_found, shares, better)
        return shares
