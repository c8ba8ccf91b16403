"""The longest step at which a cell's R is passive, where its memory gives no formula for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dscgen.ir.terms import Term
from dscgen.mesh.base import Cells
from dscgen.problem.lookups import State, in_cells, spread
from dscgen.problem.problem import Problem
from dscgen.stability.certificates.gain import StateSpace, activity
from dscgen.stability.certificates.linear_map import LinearMap
from dscgen.stability.step.bound import LONGEST
from dscgen.stability.step.von_neumann import VonNeumannTest
from dscgen.support.arrays import Flags, Floats, Integers

# The search starts from von Neumann's bound, which is necessary, and tries these shares of it.
_SHARES = 1.1 * 0.5 ** np.arange(6)
_BISECTIONS = 30  # for nine digits
# A step that is too long shows first in waves that change sign in every step.
_ALTERNATING = -1.001
_SLACK = 1 + 1e-7  # for the round-off of eigenvalues on the unit circle
_SCREENED_AT_ONCE = 1024  # whose matrices take some megabytes


class PassivityTest:
    """A test of cells by the gain of R, which is decided from its numbers.

    Args:
        problem: The mesh and values.
        reflection: R.
        lattice: It gives the steps to start from.
    """

    batch = 6  # each takes some dozen eigenvalue problems of a millisecond or more

    def __init__(self, problem: Problem, reflection: LinearMap, lattice: VonNeumannTest) -> None:
        self._problem, self._reflection, self._von_neumann = problem, reflection, lattice
        self.terms: Sequence[Term] = lattice.terms
        self.is_alike = lattice.is_alike

    def meets_premises(self, state: State) -> bool:
        """Tell whether a sample of cells is passive at some useful step."""
        cells = spread(1 if self.is_alike else self._problem.mesh.n_cells, self.batch)
        start = self._von_neumann.steps(cells, state)
        return not np.isnan(self._first_passive(cells, state, start)).any()

    def steps(self, cells: Integers, state: State) -> Floats:
        """Find each cell's bound by bisection. One that is never passive keeps von Neumann's."""
        start = self._von_neumann.steps(cells, state)
        low = self._first_passive(cells, state, start)
        high = 2 * low
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            passes = self._is_passive(cells, state, middle)
            low, high = np.where(passes, middle, low), np.where(passes, high, middle)
        return np.where(np.isnan(low) | np.isinf(start), start, low)

    def allows(self, cells: Integers, state: State, time_step: float) -> bool:
        """Tell whether all the cells are passive at this step."""
        return bool(self._is_passive(cells, state, np.full(len(cells), time_step)).all())

    def screen(self, cells: Cells, state: State, time_step: float) -> tuple[Any, Any]:
        """Return whether each cell is passive for alternating waves, and its gain for them."""
        numbers = self._problem.mesh.numbers(cells)
        gains = []
        for part in np.array_split(numbers, 1 + len(numbers) // _SCREENED_AT_ONCE):
            systems = _systems(self._problem, self._reflection, part, state, time_step)
            finite, gain = systems.is_finite(), np.full(len(part), np.inf)
            systems = systems.at(finite)
            gain[finite] = np.maximum(systems.radius(), systems.gain(_ALTERNATING))
            gains.append(gain)
        strain = np.concatenate(gains)
        return strain < _SLACK, strain

    def _first_passive(self, cells: Integers, state: State, start: Floats) -> Floats:
        found = np.full(len(cells), np.nan)
        for share in _SHARES:
            steps = share * np.minimum(start, LONGEST)
            found = np.where(np.isnan(found) & self._is_passive(cells, state, steps), steps, found)
        return found

    def _is_passive(self, cells: Integers, state: State, steps: Floats) -> Flags:
        return are_passive(self._problem, self._reflection, cells, state, steps)


def are_passive(
    problem: Problem, reflection: LinearMap, cells: Integers, state: State, steps: Floats
) -> Flags:
    """Decide from its numbers whether R is passive in each cell, at that cell's step."""
    systems = _systems(problem, reflection, cells, state, steps)
    return np.array([activity(systems.at(i)) is None for i in range(len(cells))])


def _systems(
    problem: Problem, reflection: LinearMap, cells: Integers, state: State, steps: Any
) -> StateSpace:
    lookup = state.lookup(in_cells(problem, cells, steps))
    return reflection.systems(reflection.values(lookup, len(cells)))
