"""A certificate's limits on the step, as a test of cells."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from operator import mul
from typing import Any

import numpy as np

from dscgen.ir.evaluate import Bound, Evaluator, evaluate
from dscgen.ir.graph import postorder, replacing
from dscgen.ir.terms import Term, call, leaf
from dscgen.ir.variables import Role, Var
from dscgen.mesh.base import Cells
from dscgen.problem.lookups import State, are_alike, in_cells, spread
from dscgen.problem.problem import Problem
from dscgen.stability.certificates.certificate import STORAGE, Certificate, holds, strain
from dscgen.stability.certificates.specialising import specialised
from dscgen.stability.step.bound import LONGEST, StepBound, longest_passing
from dscgen.stability.step.passive_step import are_passive
from dscgen.support.arrays import Floats, Integers
from dscgen.support.errors import DscgenError

_TOLERANCE = 1e-14  # round-off only, since a run may take the bound itself
_LAX_TOLERANCE = 1e-9
_COMPILED_ABOVE = 4e8  # operations in all, which NumPy does in the time of a compilation
_FEW = 8  # cells, in each of which passivity may have to be decided from the numbers
_TRIED_SHARES = (0.05, 0.98, 1.02)  # of a bound: far below it, and on either side
_ROUGHLY = 1e-3  # the precision of a bound that is only tried so
_TRIAL_STEP = Var(Role.UNKNOWN, "step")


class LimitTest:
    """A test of cells by the conditions of a certificate that hold the step.

    Args:
        problem: The mesh and values.
        certificate: It must have a formula.
        required: A cell in which one of these is zero allows no step.
    """

    batch = 1024  # NumPy takes little longer for this many than for one

    def __init__(
        self, problem: Problem, certificate: Certificate, required: Sequence[Term]
    ) -> None:
        self._problem, self._certificate = problem, certificate
        self.margin, self.is_unproven = certificate.margin, certificate.limits_are_unproven

        def screening() -> list[Term]:
            passes = holds(certificate.limits)
            if certificate.relaxed:
                passes = call("max", passes, holds(certificate.relaxed))
            passes = reduce(mul, required, passes)
            trying = replacing(lambda var: leaf(_TRIAL_STEP) if var.role == Role.STEP else None)
            return [passes, strain(certificate.limits), trying(passes)]

        key = ("limits", certificate.limits, certificate.relaxed, required)
        *terms, self._trial = specialised(problem, key, screening)
        self.terms: Sequence[Term] = terms
        self.is_alike = are_alike(problem, self.terms)

    def steps(self, cells: Integers, state: State, precision: float = 1e-15) -> Floats:
        """Find each cell's bound by bisection, or NaN if it has none."""
        inputs = in_cells(self._problem, cells, 0)
        strict, lax = (
            Bound([self._trial], state.lookup(inputs, x)) for x in (_TOLERANCE, _LAX_TOLERANCE)
        )
        steps = longest_passing(
            lambda step: strict(state.time, lambda _: step)[0], len(cells), precision
        )
        # A step may pass only because it is so short that its gain is lost in the tolerance.
        is_spurious = (lax(state.time, lambda _: 10 * steps)[0] != 0) & np.isfinite(steps)
        return np.where(is_spurious, np.nan, steps * (1 - 2 * _TOLERANCE))

    def allows(self, cells: Integers, state: State, time_step: float) -> bool:
        """Tell whether all the cells allow this step."""
        return bool(np.all(self.screen(cells, state, time_step)[0]))

    def screen(self, cells: Cells, state: State, time_step: float) -> tuple[Any, Any]:
        """Return whether each cell allows this step, and how strained it is."""
        lookup = state.lookup(in_cells(self._problem, cells, time_step), _TOLERANCE)
        passes, strained = self._screen(lookup)
        return passes, strained

    def has_bound(self, state: State) -> bool:
        """Tell whether the limits hold good in most of a few cells.

        A formula may have no value there. One that is unproven must also be where passivity ends.
        """
        cells = spread(1 if self.is_alike else self._problem.mesh.n_cells, _FEW)
        steps, reflection = self.steps(cells, state, _ROUGHLY), self._certificate.maps.cell
        is_good = ~np.isnan(steps)
        if self._certificate.limits_are_unproven and reflection:
            ever, below, above = (
                are_passive(self._problem, reflection, cells, state, np.nan_to_num(share * steps))
                for share in _TRIED_SHARES
            )
            # Where nothing is passive, they are as good a guide as a formula would be.
            is_good &= ~above & (below | ~ever)
        return bool(is_good.mean() > 0.5)

    def meets_premises(self, state: State) -> bool:
        """Tell whether a sample of cells has a bound at which the whole certificate holds."""
        cells = spread(self._problem.mesh.n_cells, self.batch)
        step = min(self.steps(cells, state).min(), LONGEST)
        lookup = state.lookup(in_cells(self._problem, cells, step))
        return bool(step > 0 and np.all(evaluate([holds(self._certificate.cells)], lookup)[0]))

    def empties_memory(self, bound: StepBound) -> bool:
        """Tell whether, at the bound, some of the stubs vanish in most cells."""
        if bound.cell is None or bound.typical > bound.time_step * (1 + 1e-9):
            return False
        lookup = bound.state.lookup(
            in_cells(self._problem, np.array([bound.cell]), bound.time_step)
        )
        return any(
            all(np.all(abs(x) < 1e-9) for x in evaluate(relative, lookup))
            for limit in self._certificate.limits
            if limit.fault == STORAGE
            for relative in [[limit.matrix[i][i] / size for i, size in enumerate(limit.scale)]]
        )

    @cached_property
    def _screen(self) -> Callable[[Callable[[Var], Any]], Any]:
        if self._problem.mesh.n_cells * len(postorder(self.terms)) > _COMPILED_ABOVE:
            from dscgen.runtime.cpu.pointwise import compiled

            with suppress(DscgenError):  # there may be no compiler
                return compiled(self.terms)
        return Evaluator(self.terms)
