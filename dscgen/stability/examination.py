"""The questions about one problem's stability, each answered when it is first asked."""

import math
from collections.abc import Sequence
from functools import cached_property

from dscgen.derivation.maps.derive import cycle_of
from dscgen.ir.graph import variables
from dscgen.ir.terms import TIME_STEP, Term
from dscgen.pipeline import lawless_model_of, model_of
from dscgen.problem.lookups import State
from dscgen.problem.preconditions import check_requirements, fixed_step
from dscgen.problem.problem import Problem
from dscgen.stability.analysis import Analysis
from dscgen.stability.certificates.certificate import MARGIN, Certificate, stated_limits
from dscgen.stability.certificates.proof import Gap, gaps
from dscgen.stability.lattice_growth import lattice_growth
from dscgen.stability.limiters import RoughLattice, has_limiters
from dscgen.stability.linear import has_complex_coefficients
from dscgen.stability.spectral.search import QUICK, THOROUGH, Effort, Search
from dscgen.stability.spectral.stepping import LinearCycle, linear_cycle
from dscgen.stability.spectral.tracing import Cause, Growth, traced
from dscgen.stability.states import States
from dscgen.stability.step.bound import CellTest, StepBound, step_bound
from dscgen.stability.step.limits import LimitTest
from dscgen.stability.step.margins import STEPS_WITHOUT_LIMIT, landed, moves, step_under
from dscgen.stability.step.passive_step import PassivityTest
from dscgen.stability.step.von_neumann import VonNeumannTest
from dscgen.support.communicator import Communicator
from dscgen.support.errors import SpecError

_SAMPLE = 1024  # cells in which a run tries the certificate, so that its cost does not grow
# Growth a step in a lattice of one cell that the mesh's own spectrum may overrule. It is given
# as many steps as would let such growth gain the exponent below.
_OVERRULED, _VISIBLE = (1e-2, 2.5e-3), 10
_CLEAR = 1 - 1e-3  # of a singular stub's step: any closer, round-off in its inverse spoils a proof


class Examination:
    """A problem's analysis, its bound on the step, and searches for growth.

    Args:
        problem: What is examined.
        given: The step that the user gave, if any.
        end: The end of the run, if it is known.
    """

    def __init__(self, problem: Problem, given: float | None, end: float | None) -> None:
        self.problem, self.end, self.model = problem, end, model_of(problem.check())
        is_complex = has_complex_coefficients(self.model) and has_complex_coefficients(
            lawless_model_of(problem)  # so not through its materials alone
        )
        self.analysis = Analysis(self.model, is_complex)
        hidden = [
            component
            for layer in problem.declarations.layers.values()
            for each in layer.inputs.values()
            for component in each.quantity.components(problem.mesh.dimension)
        ]
        self.has_layers = bool(hidden)
        # A layer need not be passive, so it is left to the search for growth to shorten the step.
        self._plain = Analysis(self.model, is_complex, hidden) if hidden else self.analysis
        self.states = States(problem, self.model, self.analysis.linear.model, end)
        self.fixed_step = fixed_step(problem, self.analysis.linear.model, given)
        self.examined_cells = 0

    @property
    def test(self) -> CellTest | None:
        """What sets the bound. None if the scheme has no free step, or cannot be linearised."""
        return self._tested[0]

    @property
    def bound(self) -> StepBound:
        """The longest step that every cell allows."""
        return self._tested[1]

    @property
    def has_free_step(self) -> bool:
        """Whether another step would give other maps."""
        return self.fixed_step is None and self.analysis.holds_step

    @cached_property
    def stated(self) -> tuple[LimitTest, StepBound] | None:
        """The test and bound of the spec's own limits, and of its requirements of the step."""
        model = self.analysis.linear.model
        required = [x for x in model.requirements.values() if x not in self._required]
        limits = stated_limits(model.step_limits, "the scheme's own limit is passed")
        if isinstance(self.test, LimitTest) and self.test.is_unproven:
            limits = []
        if self.fixed_step is not None or not (limits or required):
            return None
        test = LimitTest(self.problem, Certificate("", limits, (), (), (), MARGIN), required)
        return test, step_bound(self.problem, test, self.states.sampled(test.terms))

    @property
    def tests(self) -> list[tuple[CellTest, StepBound]]:
        """All that limits a free step."""
        found = [(self.test, self.bound)] if self.test else []
        return [*found, self.stated] if self.stated else found

    @property
    def bound_moves(self) -> bool:
        """Whether a bound follows the fields or the time."""
        return any(moves(test) for test, _ in self.tests)

    def default_step(self) -> float:
        """Choose a step just under the bounds, or a bound itself if a cell then stores less."""
        if self.fixed_step is not None:
            return self.fixed_step
        steps = [
            step_under(test, bound, self.states, self.end, self._ranks)
            for test, bound in self.tests
            if math.isfinite(bound.time_step)
        ]
        return min(steps, default=self.end / STEPS_WITHOUT_LIMIT if self.end else 1.0)

    def first_step(self, given: float | None) -> tuple[float, Growth | None]:
        """Return the step to judge, and any growth that limiters cause at it on this rank.

        A default step is shortened until they cause none, if that helps.
        """
        step = self.fixed_step or given or self.default_step()
        self._require_suitable(step)
        if not has_limiters(self.model):
            return step, None
        growth = self._limiter_growth(step)
        helping = growth.stable_step if growth and given is None else None
        shorter = min(self._ranks.gather(helping or step))
        return (self.landed(shorter), None) if shorter < step else (step, growth)

    def takes_many_steps(self, step: float) -> bool:
        """Tell whether a default step is set by the length of the run, and not by a bound."""
        is_bounded = any(math.isfinite(bound.time_step) for _, bound in self.tests)
        is_loose = any(self.states.may_leave_range(test.terms) for test, _ in self.tests)
        return is_bounded and is_loose and math.isclose(STEPS_WITHOUT_LIMIT * step, self.end or 0)

    def landed(self, step: float) -> float:
        """Return the longest step up to this one that divides the run."""
        return landed(step, self.end)

    def _require_suitable(self, step: float) -> None:
        """Raise `InputError` if a cell fails a requirement of the scheme.

        The search for the bound tests them too, which mostly saves a pass over the mesh.
        """
        model = self.analysis.linear.model
        is_searched = self.bound.is_whole and isinstance(self.test, LimitTest)
        if not is_searched or len(self._required) < len(model.requirements):
            check_requirements(self.problem, model, step)

    def gaps(self, step: float, everywhere: bool) -> list[Gap]:
        """List where the certificate, if there is one, fails: `everywhere`, or in a sample."""
        certificate = self.analysis.certificate
        sample = None if everywhere else _SAMPLE
        return list(gaps(self.problem, certificate, step, sample)) if certificate else []

    def grows(self, step: float, failures: list[Gap]) -> bool:
        """Tell whether a quick search finds growth."""
        search = self._search(self.bound, failures, QUICK)
        return bool(search and search.confirmed_mode(step))

    def growth(
        self,
        step: float,
        failures: list[Gap],
        state: State | None = None,
        suspects: Sequence[int] = (),
        allowed: float | None = None,
    ) -> Growth | None:
        """Search thoroughly for growth, and for what shorter steps make of it.

        Args:
            step: The step that is judged.
            failures: The search looks around their cells too.
            state: About which the equations are taken; by default, the one that sets the bound.
            suspects: The cells to look around first in that state.
            allowed: The bound on the step in that state, if it is known.
        """
        bound = self.bound._replace(state=state, suspects=(*suspects,)) if state else self.bound
        if allowed is not None:
            bound = bound._replace(time_step=allowed)
        if (search := self._search(bound, failures, THOROUGH)) is None:
            return None
        self.examined_cells = len(search.cells)
        if (mode := search.confirmed_mode(step)) is None:
            assert self._cycle
            is_free = self.has_free_step
            return lattice_growth(self.problem, self._cycle, bound, step) if is_free else None
        if math.isinf(mode.factor) and self.analysis.linear.is_nonlinear:
            self.examined_cells = 0  # it may be the slopes alone that have no value
            return None
        if not self.has_free_step:
            return Growth(*mode, Cause.SCHEME)
        return traced(mode, search.mode_at, step, bound.time_step)

    def _limiter_growth(self, step: float) -> Growth | None:
        """Try the cell that sets the bound, or else the first."""
        bound, roughness = self.bound, self.states.resolutions
        is_limited = self._ranks.any(bound.cell is not None)
        if not self._cycle or (bound.cell is None if is_limited else self._ranks.rank):
            return None
        maps = cycle_of(self.model), self._cycle
        lattice = RoughLattice(self.problem, *maps, bound.cell or 0, bound.state, roughness)
        if (mode := lattice.mode_at(step)) is None:
            return None
        stable = self.has_free_step and traced(mode, lattice.mode_at, step, step).stable_step
        # Such growth sets in gradually, so it is there before it can be seen.
        return Growth(*mode, Cause.LIMITER, stable / 2 if stable else None)

    def _search(self, bound: StepBound, failures: list[Gap], effort: Effort) -> Search | None:
        faces = 2 * self.problem.mesh.dimension
        seeds = [*bound.suspects[:1], bound.cell, *(gap.cell for gap in failures), *bound.suspects]
        seeds += [wall.faces[0] // faces for wall in self.problem.walls if len(wall.faces)]
        chosen = [int(seed) for seed in seeds if seed is not None] or [0]
        cycle = self._cycle
        return Search(self.problem, cycle, bound.state, chosen, effort) if cycle else None

    @cached_property
    def _tested(self) -> tuple[CellTest | None, StepBound]:
        test, bound = self._test_cells()
        if test and math.isinf(bound.time_step) and not bound.is_whole and self.states.levels:
            self.states.nudge()
            return self._test_cells()
        return test, bound

    def _test_cells(self) -> tuple[CellTest | None, StepBound]:
        if self.fixed_step is not None:
            return None, StepBound(self.fixed_step, None, self.fixed_step, self.states.start)
        test = self._best_test() if self.analysis.holds_step else None
        if test is None:
            return None, StepBound(state=self.states.start)
        bound = step_bound(self.problem, test, self.states.sampled(test.terms))
        if isinstance(test, VonNeumannTest) and not test.is_alike:
            return self._overruled(test, bound)
        if isinstance(test, LimitTest) and test.is_unproven and self.model.step_limits:
            return test, self._short_of_singular(test, bound)
        return test, bound

    def _short_of_singular(self, test: LimitTest, bound: StepBound) -> StepBound:
        """Stay clear of a stub that is singular without vanishing, since a spec may invert it."""
        if self._ranks.any(test.empties_memory(bound)):
            return bound
        return bound._replace(time_step=_CLEAR * bound.time_step, typical=_CLEAR * bound.typical)

    def _best_test(self) -> CellTest | None:
        certificate, start = self._plain.certificate, self.states.start
        if certificate and certificate.has_formula:
            test = LimitTest(self.problem, certificate, self._required)
            is_useful = test.has_bound(start) if certificate.guides else test.meets_premises(start)
            if self._ranks.all(is_useful):
                return test
        if certificate and certificate.maps.cell and self._lattice:
            numerical = PassivityTest(self.problem, certificate.maps.cell, self._lattice)
            if self._ranks.all(numerical.meets_premises(start)):
                return numerical
        return self._lattice

    def _overruled(self, strict: VonNeumannTest, bound: StepBound) -> tuple[CellTest, StepBound]:
        """Lengthen a bound that slow growth in one cell's lattice sets, if the mesh shows none."""
        if not self._ranks.any(
            bound.cell is not None and not strict.is_sharp(bound.cell, bound.state)
        ):
            return strict, bound
        assert self._cycle
        for tolerated in _OVERRULED:
            test = VonNeumannTest(self.problem, self._cycle, tolerated)
            longer = step_bound(self.problem, test, self.states.sampled(test.terms))
            search = self._search(longer, [], THOROUGH)
            if not search or not bound.time_step < longer.time_step < math.inf:
                break
            mode = search.confirmed_mode(longer.time_step, int(_VISIBLE / tolerated))
            if not self._ranks.any(mode is not None):
                return test, longer
        return strict, bound

    @property
    def _ranks(self) -> Communicator:
        return self.problem.mesh.communicator

    @property
    def _required(self) -> list[Term]:
        terms = self.analysis.linear.model.requirements.values()
        return [term for term in terms if TIME_STEP.value not in variables([term])]

    @cached_property
    def _cycle(self) -> LinearCycle | None:
        """None if the linearised equations are singular, though the true ones are not."""
        try:
            return linear_cycle(self.analysis.linear.model)
        except SpecError:
            cycle_of(self.model)
            return None

    @cached_property
    def _lattice(self) -> VonNeumannTest | None:
        return VonNeumannTest(self.problem, self._cycle) if self._cycle else None
