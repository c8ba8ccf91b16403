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
from dscgen.stability.step.bound import SHORTEST, longest_passing
from dscgen.support.arrays import Floats, Integers

# A double eigenvalue at 1 is only found to about 1e-8.
_NO_GROWTH, _CLEAR_GROWTH = 1e-6, 1e-2
_RESOLVED = 0.3


class VonNeumannTest:
    batch = 12

    def __init__(self, problem: Problem, cycle: LinearCycle) -> None:
        self._problem, self._cycle = problem, cycle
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
        """A cell that grows at every step gets the step at which it begins to grow faster."""

        def growth(steps: Floats) -> Floats:
            return self._growth(cells, state, steps, self._waves)

        def longest(allowed: Any) -> Floats:
            return longest_passing(lambda steps: growth(steps) < allowed, len(cells), 2e-3)

        least = growth(np.full(len(cells), SHORTEST)).clip(1)
        loose = longest(least + _CLEAR_GROWTH)
        is_clear = growth(np.nan_to_num(loose * 0.98, posinf=1)) < least + _NO_GROWTH
        if is_clear.all():
            return loose * 0.98
        strict = longest(least + _NO_GROWTH)
        return np.where(is_clear, loose * 0.98, np.where(strict > loose / 30, strict, loose))

    def screen(self, cells: Cells, state: State, time_step: float) -> tuple[Any, Any]:
        numbers = self._problem.mesh.numbers(cells)
        growth = self._growth(numbers, state, time_step, self._shortest_wave)
        return growth < 1 + _CLEAR_GROWTH, growth

    def _growth(self, cells: Integers, state: State, steps: Any, waves: Any) -> Floats:
        """The largest factor per step, leaving out growth of the equations that is resolved."""
        with np.errstate(all="ignore"):
            step = Step(self._cycle, self._problem, cells, steps, state, repeated=True)
            symbols = step.symbols(waves)
        finite = np.isfinite(symbols).all(axis=(2, 3))
        factors = np.linalg.eigvals(np.where(finite[..., None, None], symbols, 0))
        is_physical = (abs(factors - 1) < _RESOLVED) & (factors.real > 1)
        return np.where(finite, (abs(factors) * ~is_physical).max(axis=2), np.inf).max(axis=0)
