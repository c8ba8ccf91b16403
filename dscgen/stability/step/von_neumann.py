"""Von Neumann's analysis of each cell as if it filled all space: a guide, for any scheme."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from dscgen.ir.terms import Term
from dscgen.mesh.base import Cells
from dscgen.problem.lookups import State, are_alike
from dscgen.problem.problem import Problem
from dscgen.stability.spectral.stepping import LinearCycle, Step
from dscgen.stability.step.bound import LONGEST, SHORTEST, longest_passing
from dscgen.support.arrays import Flags, Floats, Integers

NO_GROWTH = 1e-6  # a double eigenvalue at 1 is only found to about 1e-8
_CLEAR_GROWTH = 1e-2  # a step that is 0.5% past a sharp bound gives this
_BELOW_ONSET = 0.98  # of the step with clear growth, which is then below a sharp bound
_PRECISION = 2e-3  # of a bound; a tenth of what _BELOW_ONSET gives away
_RESOLVED = 0.3  # a factor this near to 1 follows a growth of the equations themselves
# Growth that is first seen this far below the clear onset has none, and only falls out of sight.
_NO_ONSET = 30
# A cell takes some hundred eigenvalue problems, whose cost is the cube of its state's size.
_BATCHES, _WORK = (2, 12), 12 * 24**3
_SMALL_STATE, _FEW_WAVES = 12, 4  # up to this size, building the matrices costs more than all waves


class VonNeumannTest:
    """A test of cells: no wave may grow in a lattice of copies of the cell.

    Args:
        problem: The mesh and values.
        cycle: The linearised maps.
        tolerated: The growth in a step that counts as none.
    """

    def __init__(self, problem: Problem, cycle: LinearCycle, tolerated: float = NO_GROWTH) -> None:
        self._problem, self._cycle, self._tolerated = problem, cycle, tolerated
        self.batch = int(np.clip(_WORK / cycle.size**3, *_BATCHES))
        self.terms: Sequence[Term] = [*cycle.reflection.terms, *cycle.connection.terms]
        self.is_alike = are_alike(problem, self.terms)
        dimension = problem.mesh.dimension
        angles = [*product((0, 1), repeat=dimension), *product((0, 0.5, -0.5), repeat=dimension)]
        is_real = cycle.dtype == np.float64  # then opposite waves grow alike
        angles = [a for a in dict.fromkeys(angles) if not is_real or a >= tuple(-x for x in a)]
        long_waves = np.kron([[1 / 4], [1 / 16]], np.vstack([np.eye(dimension), [1] * dimension]))
        self._waves = np.exp(1j * np.pi * np.vstack([angles, long_waves]))
        self._shortest_wave = -np.ones((1, dimension))

    def steps(self, cells: Integers, state: State) -> Floats:
        """Find each cell's bound. One that always grows gets the step where it grows faster."""
        least, clear, is_sharp = self._onset(cells, state)
        if is_sharp.all():
            return clear * _BELOW_ONSET
        strict = self._longest(cells, state, least + self._tolerated)
        gradual = np.where(strict > clear / _NO_ONSET, strict, clear)
        return np.where(is_sharp, clear * _BELOW_ONSET, gradual)

    def allows(self, cells: Integers, state: State, time_step: float) -> bool:
        """Tell whether no wave grows in any of the cells, which one trial shows."""
        return bool(all(self._growth(cells, state, time_step, self._waves) < 1 + self._tolerated))

    def is_sharp(self, cell: int, state: State) -> bool:
        """Tell whether growth sets in at once at the cell's bound, as at a Courant limit."""
        return bool(self._onset(np.array([cell]), state)[2][0])

    def screen(self, cells: Cells, state: State, time_step: float) -> tuple[Any, Any]:
        """Try the shortest wave alone, and return whether each cell passes and its growth."""
        numbers = self._problem.mesh.numbers(cells)
        growth = self._growth(numbers, state, time_step, self._shortest_wave)
        return growth < 1 + _CLEAR_GROWTH, growth

    def growth(self, cells: Integers, state: State, time_step: float) -> Floats:
        """Return each cell's largest factor per step, of the waves that the mesh has room for.

        Where a cell has walls on both sides, as in a single row, no wave runs that way.
        """
        return self._growth(cells, state, time_step, self._waves, between_walls=True)

    def _onset(self, cells: Integers, state: State) -> tuple[Floats, Floats, Flags]:
        """The growth at the shortest steps, the step at which more is clear, and if it is sharp."""
        least = self._growth(cells, state, np.full(len(cells), SHORTEST), self._waves)
        least = np.nan_to_num(least, posinf=1).clip(1)
        clear = self._longest(cells, state, least + _CLEAR_GROWTH)
        below = np.nan_to_num(clear * _BELOW_ONSET, posinf=1)
        return least, clear, self._growth(cells, state, below, self._waves) < least + NO_GROWTH

    def _longest(self, cells: Integers, state: State, allowed: Floats) -> Floats:
        """A large state is bisected for one wave, and again for any that the result lets grow."""
        is_large = self._cycle.size > _SMALL_STATE
        waves = self._shortest_wave if is_large else self._waves

        def passes(steps: Floats) -> Flags:
            return self._growth(cells, state, steps, waves) < allowed

        while True:
            steps = longest_passing(passes, len(cells), _PRECISION)
            if len(waves) >= len(self._waves):
                return steps
            factors = self._by_wave(cells, state, np.fmin(steps, LONGEST), self._waves)
            if not (fails := ~np.isnan(steps) & (factors.max(axis=0) >= allowed)).any():
                return steps
            # Far beyond a bound, the wave that grows most need not be the one that sets it.
            worst = self._waves[np.unique(factors.argmax(axis=0)[fails])]
            waves = np.vstack([waves, worst]) if len(waves) < _FEW_WAVES else self._waves

    def _growth(
        self, cells: Integers, state: State, steps: Any, waves: Any, between_walls: bool = False
    ) -> Floats:
        return self._by_wave(cells, state, steps, waves, between_walls).max(axis=0)

    def _by_wave(
        self, cells: Integers, state: State, steps: Any, waves: Any, between_walls: bool = False
    ) -> Floats:
        """`[wave, cell]`: the largest factor per step, but for resolved growth of the equations."""
        with np.errstate(all="ignore"):
            step = Step(self._cycle, self._problem, cells, steps, state, True, between_walls)
            symbols = step.symbols(waves)
        finite = np.isfinite(symbols).all(axis=(2, 3))
        factors = np.linalg.eigvals(np.where(finite[..., None, None], symbols, 0))
        is_physical = (abs(factors - 1) < _RESOLVED) & (factors.real > 1)
        largest = (abs(factors) * ~is_physical).max(axis=2, initial=0)
        return np.where(finite, largest, np.inf)
