"""The questions about one problem's stability, each answered when it is first asked."""

import math
from functools import cached_property
from typing import NamedTuple

from dscgen.ir.graph import variables
from dscgen.ir.terms import TIME_STEP, Term
from dscgen.ir.variables import TIME
from dscgen.pipeline import lawless_model_of, model_of
from dscgen.problem.preconditions import check_requirements, fixed_step
from dscgen.problem.problem import Problem
from dscgen.stability.analysis import analysis_of
from dscgen.stability.certificates.certificate import MARGIN
from dscgen.stability.certificates.proof import Gap, gaps
from dscgen.stability.linear import has_complex_coefficients
from dscgen.stability.spectral.spectrum import Growth, Mode, ModeAt, growing_mode, patches, traced
from dscgen.stability.spectral.stepping import LinearCycle, Step, linear_cycle
from dscgen.stability.states import followed_fields, may_leave_range, states_of
from dscgen.stability.step.bound import CellTest, StepBound, step_bound
from dscgen.stability.step.limits import LimitTest
from dscgen.stability.step.passive_step import PassivityTest
from dscgen.stability.step.von_neumann import VonNeumannTest

_SAMPLE = 1024
_VON_NEUMANN_MARGIN = 0.9
# For a bound that moves with the fields or the time, of which only some values are known.
_MOVING_MARGIN = 0.6
_STEPS_WITHOUT_LIMIT = 1000


class _Effort(NamedTuple):
    cells: int
    patch: int
    updates: float
    """Of one value of the state, in all."""
    thorough: bool


_QUICK, _THOROUGH = _Effort(1800, 500, 2.5e6, False), _Effort(8000, 1500, 4e7, True)


class Examination:
    def __init__(self, problem: Problem, given: float | None, end: float | None) -> None:
        self.problem, self._end, self.model = problem, end, model_of(problem.check())
        is_complex = has_complex_coefficients(self.model) and has_complex_coefficients(
            lawless_model_of(problem)  # so not through its materials alone
        )
        self.analysis = analysis_of(self.model, is_complex)
        self.fixed_step = fixed_step(problem, self.analysis.linear.model, given)
        self.examined_cells = 0

    @cached_property
    def bound(self) -> StepBound:
        if self.fixed_step is not None:
            return StepBound(self.fixed_step, None, self.fixed_step)
        if not self.analysis.holds_step:
            return StepBound()
        states = states_of(self.problem, self.model, self.test.terms, self._end)
        return step_bound(self.problem, self.test, states)

    @property
    def bound_moves(self) -> bool:
        """With the fields or the time."""
        if (
            self.fixed_step is not None
            or not self.analysis.holds_step
            or not self.analysis.linear.loss
        ):
            return False
        terms = self.test.terms
        return bool(followed_fields(terms)) or any(term.depends & TIME for term in terms)

    def default_step(self) -> float:
        """A little under the bound, or the bound itself if that leaves a cell less to store."""
        bound = self.bound
        if math.isinf(bound.time_step):
            return self._end / _STEPS_WITHOUT_LIMIT if self._end else 1.0
        test = self.test
        if self._end and may_leave_range(self.problem, self.model, test.terms, self._end):
            # The bound may soon tighten, and a few long steps would be wrong without diverging.
            longest = self._end / _STEPS_WITHOUT_LIMIT
            return self.landed(min(_MOVING_MARGIN * bound.time_step, longest))
        if self.bound_moves:
            margin = _MOVING_MARGIN
        elif not isinstance(test, LimitTest):
            margin = MARGIN if isinstance(test, PassivityTest) else _VON_NEUMANN_MARGIN
        elif self.problem.mesh.communicator.any(test.empties_memory(bound)) and bound.time_step < (
            self._end or math.inf
        ):
            return bound.time_step
        else:
            margin = test.margin
        step = self.landed(margin * bound.time_step)
        if self._end and margin > 0.9 > step / bound.time_step and step < self._end:
            longer = self._end / (round(self._end / step) - 1)
            return longer if longer < 0.995 * bound.time_step else step
        return step

    def landed(self, step: float) -> float:
        """The longest step up to this one that divides the run."""
        return self._end / math.ceil(self._end / step * (1 - 1e-12)) if self._end else step

    def require_suitable(self, step: float) -> None:
        """The search for the bound tests the requirements too, which saves a pass over the mesh."""
        model = self.analysis.linear.model
        is_searched = self.bound.is_whole and isinstance(self.test, LimitTest)
        if not is_searched or len(self._required) < len(model.requirements):
            check_requirements(self.problem, model, step)

    def gaps(self, step: float, everywhere: bool) -> list[Gap]:
        """Where the certificate, if there is one, fails."""
        certificate = self.analysis.certificate
        sample = None if everywhere else _SAMPLE
        return list(gaps(self.problem, certificate, step, sample)) if certificate else []

    def grows(self, step: float, failures: list[Gap]) -> bool:
        """By a quick search."""
        return self._search(step, failures, _QUICK)[0] is not None

    def growth(self, step: float, failures: list[Gap]) -> Growth | None:
        """By a thorough search, with what shorter steps make of it."""
        mode, mode_at = self._search(step, failures, _THOROUGH)
        if mode is None:
            return None
        if self.fixed_step is not None or not self.analysis.holds_step:
            return Growth(*mode, None, False)
        return traced(mode, mode_at, step, min(step, self.bound.time_step * 1.25))

    def _search(
        self, step: float, failures: list[Gap], effort: _Effort
    ) -> tuple[Mode | None, ModeAt]:
        mesh, bound = self.problem.mesh, self.bound
        seeds = [*bound.suspects[:1], bound.cell, *(gap.cell for gap in failures)]
        seeds += [
            *bound.suspects,
            *(w.faces[0] // (2 * mesh.dimension) for w in self.problem.walls if len(w.faces)),
        ]
        chosen = [int(seed) for seed in seeds if seed is not None] or [0]
        cells = patches(mesh, chosen, effort.patch, effort.cells)
        self.examined_cells = len(cells)

        def mode_at(time_step: float, more: int) -> Mode | None:
            operator = Step(self._cycle, self.problem, cells, time_step, bound.state)
            count = min(max(effort.updates / operator.size, 200), 4000 if effort.thorough else 400)
            return growing_mode(operator, int(more * count), effort.thorough)

        mode = mode_at(step, 1)
        if (
            mode and len(cells) < mesh.ownership().total
        ):  # the patch's own edge must not be the cause
            cells = patches(mesh, [mode.cell], effort.cells, effort.cells * 2)
            mode = mode_at(step, 1)
        return mode, mode_at

    @property
    def _required(self) -> list[Term]:
        terms = self.analysis.linear.model.requirements.values()
        return [term for term in terms if TIME_STEP.value not in variables([term])]

    @cached_property
    def _cycle(self) -> LinearCycle:
        return linear_cycle(self.analysis.linear.model)

    @cached_property
    def test(self) -> CellTest:
        certificate = self.analysis.certificate
        communicator = self.problem.mesh.communicator
        if certificate and certificate.has_formula:
            test = LimitTest(self.problem, certificate, self._required)
            if certificate.guides or communicator.all(test.meets_premises()):
                return test
        lattice = VonNeumannTest(self.problem, self._cycle)
        if certificate and certificate.maps.cell:
            numerical = PassivityTest(self.problem, certificate.maps.cell, lattice)
            if communicator.all(numerical.meets_premises()):
                return numerical
        return lattice
