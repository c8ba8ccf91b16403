"""Stepping a problem implicitly, by TR-BDF2 with the error estimate of Hosea and Shampine.

A step is a trapezoidal stage and a BDF2 stage, which have the same matrix. The method is of second
order, L-stable, and needs no past but to guess from.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real

import numpy as np

from dscgen.mesh.ownership import OwnershipMap
from dscgen.pipeline import model_of
from dscgen.problem.preconditions import check_requirements, require_real
from dscgen.problem.problem import Problem
from dscgen.solvers.implicit.limit import semi_discrete
from dscgen.solvers.implicit.ranges import Ranges
from dscgen.solvers.implicit.signals import NUDGE, Signals
from dscgen.solvers.implicit.stages import NotConverged, Stage, StageSolver
from dscgen.solvers.implicit.state import State
from dscgen.solvers.krylov import error_norm, largest
from dscgen.solvers.system import System
from dscgen.support.arrays import Array, Floats
from dscgen.support.blas import one_blas_thread
from dscgen.support.communicator import collective
from dscgen.support.errors import Diverged, InputError, RunError, unknown_name

TOLERANCE = 1e-3

_DIAGONAL, _WEIGHT = 1 - math.sqrt(2) / 2, math.sqrt(2) / 4
_ESTIMATE = np.array([1 - 4 * _WEIGHT, 1, -2 * _DIAGONAL]) / 3

_LEAST_TOLERANCE = 1e-8  # a step's own share of it is then near round-off
_LOOSEST = 4e-3  # the tolerance that a single step may use up; see `_step_tolerance`
_LOOSEST_SOLVE = 1e-2  # the tolerance beyond which solves get no rougher
_SOLVES_ALONE = 1e-6  # the tolerance of the solves, where the steps are given
_SAFETY = 0.85  # of the step that the estimate allows, so that few are rejected
_GROWTH, _SHRINKING = 5.0, 0.1  # beyond these factors the estimate says little
_WORTH_A_CHANGE = 1.15  # less growth does not repay a new matrix
_FEWEST_STEPS = 20  # so that the probes can be drawn as curves
_TYPICAL = 2  # a typical step is so many times as short as the longest
_FIRST = 1.0  # of the quickest cell's time, a step that resolves a jump at a wall
_INSTANT = {True: 1e-13, False: 1e-6}  # of that time; a singular mass cannot take the first
_EXPECTED, _MOST_PEAKS = 0.03, 4  # a rough forecast of the ranges counts this much, at few times
_OF_OWN_STEP = 0.25  # equations that keep their step are no truer on a shorter scale than this
_SHORTEST = NUDGE / 10  # of the time reached: the step at which the run is given up
_HUGE = 1e40  # no physical state comes near this

_together = collective(lambda simulation: simulation.problem.mesh.communicator)


class ImplicitSimulation:
    """A problem at its start, ready to `advance_to` any time by implicit steps.

    The steps follow an estimate of their error. They land on the corners of tables and conditions
    in `t`, and resolve pulses. Nothing is compiled, and all is in float64. On a distributed mesh
    all ranks make each call.

    Args:
        problem: Of any scheme that is not a lossless wave.
        end: The time that is to be reached, if it is known. No step is then longer than a
            twentieth of it.
        tolerance: The error to aim for, relative to each field's range. By default 1e-3.
        step: Take steps of this length instead, with no estimate of their error.
        integrand: A function of a state, whose integral over time is kept in `integral`.

    Raises:
        InputError: If the problem has no implicit steps, or an argument is out of range.

    Examples:
        >>> import dscgen
        >>> rod = dscgen.Problem("heat", dscgen.box_mesh((40, 1), (1, 1)))
        >>> rod = rod.with_material(conductivity=1, heat_capacity=1)
        >>> rod = rod.with_boundary("temperature", region="xmin", value=1)
        >>> simulation = ImplicitSimulation(rod.with_probe("far", "T", region="xmax"))
        >>> simulation.advance_to(0.5)[-1].round(2).tolist()
        [0.5, 0.63]
    """

    def __init__(
        self,
        problem: Problem,
        *,
        end: float | None = None,
        tolerance: float | None = None,
        step: float | None = None,
        integrand: Callable[[State], Floats] | None = None,
    ) -> None:
        for name, value in (("end", end), ("tolerance", tolerance), ("step", step)):
            if value is not None and not (isinstance(value, Real) and 0 < value < math.inf):
                raise InputError(f"the {name} must be a positive number, not {value!r}.")
        if tolerance is not None and not _LEAST_TOLERANCE <= tolerance < 1:
            raise InputError(f"give a tolerance from {_LEAST_TOLERANCE:g} to below 1.")
        self.problem, self._end, self._given, self._integrand = problem, end, step, integrand
        self.tolerance = tolerance or (_SOLVES_ALONE if step else TOLERANCE)
        self.time, self.steps, self.rejected, self.time_step = 0.0, 0, 0, 0.0
        """The time reached, the steps taken and those tried in vain, and the last one's length."""
        self._past: list[tuple[float, Floats]] = []
        self._begin()

    @_together
    @one_blas_thread()
    def _begin(self) -> None:
        self._adopt(self.problem, None)
        self._ranges = Ranges(self._system, self._values)
        self._next = self._given or _FIRST * self._quickest
        self._look_ahead(self._end or self._given or _FEWEST_STEPS * self._quickest)
        try:
            self._settle()
        except NotConverged as failure:
            raise RunError(
                f"the ports and walls cannot be solved for at the start: {failure}. "
                'Check the initial values, or use method = "explicit".'
            ) from None
        self.integral = 0 * self._integrated(self.time, self._values)
        """Of the `integrand`, from the start."""

    def _adopt(self, problem: Problem, earlier: StageSolver | None) -> None:
        if problem.check(self._end).is_complex:
            raise InputError('implicit steps need real values. Use method = "explicit".')
        require_real(model_of(problem), "the implicit method")
        system = System(problem, 0.0)
        equations = semi_discrete(system.equations)
        if not equations.is_limit:  # the two sides of a link start apart, which sets its phase
            system = System(problem, 0.0, shares_ports=False)
            equations = semi_discrete(system.equations)
        self._system, self._equations = system, equations
        if equations.holds_step:
            from dscgen.solvers.stepping import nominal_step

            system.use_step(nominal_step(problem, None))
        if earlier is None:
            self._values = system.start()
        self._stages = StageSolver(system, equations, self._values, earlier)
        self._quickest = min(self._stages.shortest_time(), self._end or self._given or math.inf)
        self._quickest = 1.0 if math.isinf(self._quickest) else self._quickest
        check_requirements(problem, system.equations.model, system.time_step or self._quickest / 8)
        if not equations.is_limit and self._stages.is_lossless(system.time_step):
            raise InputError(
                "these are waves without losses, which implicit steps would damp and not speed "
                'up. Use method = "explicit".'
            )
        self.problem, self._has_jumped = problem, True
        self._least = 0.0 if equations.is_limit else _OF_OWN_STEP * system.time_step

    def _look_ahead(self, end: float, spare: float = 1.0) -> None:
        """Prepares for the way to `end`. The signals are searched `spare` times as far."""
        self._scan(spare * end)
        longest = self._given or end / _FEWEST_STEPS
        self._stages.expect(_DIAGONAL * longest / (1 if self._given else _TYPICAL))
        if len(self._system.equations.node) > 1 and not self._given:
            # A field that another feeds starts like a power of t, whose share of errors is fixed.
            change = self._stages.response(Stage(self._values, 0.0, 0.0, longest, 0.0))
            self._ranges.expect(_EXPECTED**2 * change)
        peaks = [] if self._given else self._signals.peaks(end)
        for peak in peaks[:: -(-len(peaks) // _MOST_PEAKS) or 1]:
            # Without this the far tail of a pulse would be followed to its own tolerance.
            length = self._signals.longest_step(
                peak, min(longest, self._signals.next_corner(peak) - peak)
            )
            at_first = self._stages.rates(self._values, self._values, 0.0)
            stage = Stage(self._values, 0.0, peak, length, at_first)
            self._ranges.expect(_EXPECTED * self._stages.response(stage))

    def _scan(self, end: float) -> None:
        groups = [
            [*a, *b] for a, b in zip(self._equations.storage, self._equations.rates, strict=True)
        ]
        self._signals = Signals(self._system, groups, end, min(0.02, 10 * self.tolerance))

    def __repr__(self) -> str:
        return f"<ImplicitSimulation of {self.problem.scheme.name!r} at t = {self.time:g}>"

    @property
    def is_free_of_step(self) -> bool:
        """Whether the equations are the limit of the scheme's, and do not hold its own step."""
        return self._equations.is_limit

    @property
    def iterations(self) -> int:
        """Of the linear solver, since this object was made."""
        return self._stages.iterations

    @_together
    @one_blas_thread()
    def advance_to(self, time: float, *, most_steps: int | None = None) -> Array:
        """Steps to a time, and returns a row per step: the time, then the probes' columns.

        Args:
            time: Not before the present. The last step lands on it.
            most_steps: Return after so many steps, even if the time is not reached.

        Raises:
            Diverged: If the fields blow up, or no step is short enough to be solved.
        """
        if not isinstance(time, Real) or not self.time * (1 - NUDGE) <= time < math.inf:
            raise InputError(f"expected a time from {self.time:g} on, not {time!r}.")
        if time > self._signals.end * (1 + NUDGE):
            self._look_ahead(float(time), spare=4.0)
        rows = [np.zeros((0, 1 + len(self.problem.sampler.columns)))]
        while self.time < time * (1 - NUDGE) and len(rows) - 1 != most_steps:
            try:
                self._advance(float(time))
            except NotConverged as failure:
                message = f"the run stops at t = {self.time:.6g} s, after {self.steps:,} steps: "
                raise Diverged(f"{message}{failure}.", self.steps, 0, np.vstack(rows)) from None
            self.steps += 1
            rows.append(self.probe_row()[None])
        return np.vstack(rows)

    def _advance(self, target: float) -> None:
        """One step. A given one is divided at corners, and where Newton's method needs it."""
        if not self._given:
            return self._step(target)
        multiple = (math.floor(self.time / self._given + 1e-6) + 1) * self._given
        target = multiple if multiple < target * (1 - NUDGE) else target
        while self.time < target:
            self._step(target)

    def _step(self, target: float) -> None:
        if self._has_jumped:
            self._settle()
        corner = self._signals.next_corner(self.time)
        stop, cause = corner if corner < target * (1 - NUDGE) else target, ""
        while True:
            length = self._length(stop - self.time)
            if self._next < _SHORTEST * max(self.time, self._quickest * (not self.steps)):
                cause = cause or _too_fast(self._values)
                raise NotConverged(f"{cause}, even with a step of {length:.3g} s")
            end = stop if length == stop - self.time else self.time + length
            try:
                middle, values, error = self._attempt(end, length)
            except NotConverged as failure:
                self._next, self._past, cause = length / 4, [], str(failure)
            else:
                factor = _SAFETY / error ** (1 / 3) if error else math.inf
                if error <= 1 or (length <= self._least and error < math.inf):
                    break
                self._next = max(length * max(_SHRINKING, factor), self._least * (error < math.inf))
                cause = _too_fast(values)
            self.rejected += 1
        if not largest(values) < _HUGE:
            raise NotConverged(f"the fields have grown beyond {_HUGE:g}")
        # A step that was cut short to land says nothing against the longer one that was planned.
        longest = max(_GROWTH * length, self._next) if not cause else length
        keeps = 1 <= factor < _WORTH_A_CHANGE
        wanted = longest if factor > _GROWTH else length if keeps else factor * length
        self._next = min(max(min(wanted, longest), self._least), self._given or math.inf)
        self._accept(end, length, middle, values)

    def _length(self, left: float) -> float:
        """Of the next attempt. The way to a stop is divided evenly, so that no sliver remains."""
        length = min(self._next, left)
        if not self._given:
            length = min(length, (self._end or math.inf) / _FEWEST_STEPS)
            length = self._signals.longest_step(self.time, length)
        if length > left * (1 - 1e-6):
            return left
        return left / math.ceil(left / length - 1e-6) if left < 3 * length else length

    def _attempt(self, end: float, length: float) -> tuple[Floats, Floats, float]:
        """Returns the states after both stages, and the error over what is permitted."""
        stages, old, start = self._stages, self._values, self._after(self.time)
        inner = self.time + 2 * _DIAGONAL * length
        # Lengths that differ by round-off share their factors.
        stage = Stage(old, start, inner, _DIAGONAL * float(f"{length:.12g}"), 0.0)
        stages.begin_step()
        first, known = -stages.rates(old, old, start), [*self._past, (self.time, old)]
        middle, second = stages.solve(
            stage._replace(known=first), _fitted(known, inner), self._weights
        )
        stage = stage._replace(time=self._before(end), known=_WEIGHT / _DIAGONAL * (first + second))
        guess = _fitted([*known[-2:], (inner, middle)], end)
        values, third = stages.solve(stage, guess, self._weights)
        if self._given:
            return middle, values, 0.0
        missed = _ESTIMATE[0] * first + _ESTIMATE[1] * second + _ESTIMATE[2] * third
        error = error_norm(self._weights(values) * stages.filtered(missed / _DIAGONAL))
        return middle, values, error if error < math.inf else math.inf

    def _accept(self, end: float, length: float, middle: Floats, values: Floats) -> None:
        start, old, inner = self.time, self._values, self.time + 2 * _DIAGONAL * length
        self._past = [(start, old), (inner, middle)]
        self.time, self.time_step, self._values = end, length, values
        self._ranges.include(values)
        self._has_jumped = self._signals.is_corner(end) and self._signals.jumps(end)
        early = self._integrated(self._after(start), old) + self._integrated(inner, middle)
        late = self._integrated(self._before(end), values)
        self.integral = self.integral + length * (_WEIGHT * early + _DIAGONAL * late)

    def _settle(self) -> None:
        """Lets what has no inertia, such as the ports, follow a jump of the values."""
        time, instant = self._after(self.time), _INSTANT[self._equations.is_limit] * self._quickest
        self._stages.begin_step()
        stage = Stage(self._values, time, time, instant, 0.0)
        self._values = self._stages.solve(stage, self._values, self._weights)[0]
        self._ranges.include(self._values)
        self._past, self._has_jumped = [], False

    def _weights(self, values: Floats, share: float = 1.0) -> Floats:
        tolerance = _step_tolerance(self.tolerance)
        if share < 1:  # a solve's error is extrapolated to the next guess, and must stay small
            tolerance = share * min(tolerance, _LOOSEST_SOLVE)
        return self._ranges.weights(values, tolerance)

    def _before(self, time: float) -> float:
        return time * (1 - NUDGE) if self._signals.is_corner(time) else time

    def _after(self, time: float) -> float:
        return (
            time * (1 + NUDGE) if self._signals.is_corner(time) else time or NUDGE * self._quickest
        )

    def _integrated(self, time: float, values: Floats) -> Floats:
        return self._integrand(self._state(time, values)) if self._integrand else np.zeros(0)

    def _state(self, time: float, values: Floats) -> State:
        slopes = None
        if self._equations.holds_step and self._past:
            known, half = [*self._past, (self.time, self._values)], self.time_step / 2
            slopes = (_fitted(known, time + half) - _fitted(known, time - half)) / (2 * half)
        return State(self._system, self._equations, time, values, slopes)

    @_together
    def probe_row(self) -> Array:
        """Returns the time and the probes' columns now."""
        row = self._state(self._before(self.time), self._values).probe_row()
        row[0] = self.time
        return row

    @_together
    def field(self, name: str) -> Array:
        """Returns an output now, as `[cell]` or `[cell, component]`."""
        return self._state(self._before(self.time), self._values).field(name)

    @_together
    def wall_field(self, name: str) -> Array:
        """Returns a wall output now, on `mesh.boundary_faces`."""
        return self._state(self._before(self.time), self._values).wall_field(name)

    @_together
    def set_problem(self, problem: Problem) -> None:
        """Goes on from the present state with other values, on the same mesh and walls."""
        if problem.mesh.n_cells != self.problem.mesh.n_cells:
            raise InputError("a simulation keeps its mesh. Make a new one for another.")
        before, table = self._system, self._system.numbering.by_cell(self._values)
        self._adopt(problem, self._stages)
        if self._system.numbering.blocks != before.numbering.blocks:
            raise InputError("a simulation keeps its scheme and walls. Make a new one for others.")
        self._values = self._system.numbering.from_cells(table)
        self._scan(self._signals.end)

    state_names = ("implicit.now", "implicit.past", "implicit.control")
    """The arrays that, with `steps`, determine all later steps."""

    def ownership_of(self, name: str) -> OwnershipMap | None:
        """Returns what the rows of an array of the state belong to: the cells, or nothing."""
        return None if name == "implicit.control" else self.problem.mesh.ownership()

    @_together
    def get_state(self, name: str) -> Array:
        """Returns one of the arrays in `state_names`."""
        if name not in self.state_names:
            raise InputError(unknown_name("state", name, self.state_names))
        by_cell, past = self._system.numbering.by_cell, self._past or [(-1.0, self._values)] * 2
        if name == "implicit.now":
            return by_cell(self._values).T.copy()
        if name == "implicit.past":
            return np.vstack([by_cell(values) for _, values in past]).T.copy()
        numbers = (self.time, self.time_step, self._next, self.rejected, self._has_jumped)
        times = [time for time, _ in past]
        return np.concatenate([numbers, times, self._ranges.extremes.ravel(), self.integral])

    @_together
    def set_state(self, steps: int, state: Mapping[str, Array]) -> None:
        """Goes back, or on, to what `get_state` gave after so many steps."""
        if any(np.shape(state.get(n, ())) != self.get_state(n).shape for n in self.state_names):
            raise InputError("the state is not that of an implicit run of this problem.")
        now, past, control = (np.array(state[name]) for name in self.state_names)
        from_cells, extremes = self._system.numbering.from_cells, self._ranges.extremes
        numbers, times, ends, self.integral = np.split(control, [5, 7, 7 + extremes.size])
        self.time, self.time_step, self._next, rejected, has_jumped = numbers.tolist()
        self.steps, self.rejected, self._has_jumped = int(steps), int(rejected), bool(has_jumped)
        self._values, self._ranges.extremes = from_cells(now.T), ends.reshape(extremes.shape)
        pairs = zip(times.tolist(), map(from_cells, np.split(past.T, 2)), strict=True)
        self._past = list(pairs) if times[0] >= 0 else []


def _too_fast(values: Floats) -> str:
    return f"the fields, which reach {largest(values):.3g}, change too fast to follow"


def _step_tolerance(tolerance: float) -> float:
    """The steps' errors add up, and their number grows as the cube root of one over each."""
    return tolerance * min(1, math.sqrt(tolerance / _LOOSEST))


def _fitted(points: Sequence[tuple[float, Floats]], time: float) -> Floats:
    """The polynomial through some states, as changes from the last so that rest stays exact."""
    result = last = points[-1][1]
    for i, (own, values) in enumerate(points[:-1]):
        others = (other for j, (other, _) in enumerate(points) if j != i)
        result = result + math.prod((time - t) / (own - t) for t in others) * (values - last)
    return result
