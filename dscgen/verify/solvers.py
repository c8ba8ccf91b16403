"""The solvers on one back end against the other, and implicit steps against explicit ones."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from dscgen.derivation.maps.derive import has_link_lines
from dscgen.pipeline import model_of
from dscgen.problem.problem import Problem
from dscgen.runtime.simulation import Simulation
from dscgen.solvers.equations import Equations
from dscgen.solvers.frequency import solve_frequency
from dscgen.solvers.implicit import ImplicitSimulation
from dscgen.solvers.implicit.limit import semi_discrete
from dscgen.solvers.solution import Solution
from dscgen.solvers.steady import solve_steady
from dscgen.solvers.stepping import simulation_of
from dscgen.support.errors import DscgenWarning, InputError, RunError
from dscgen.verify.report import Finding, relative

# Both back ends stop at a residual of 1e-10, which the condition of these small systems magnifies.
SOLVER_TOLERANCE, _RESIDUAL = 1e-6, 1e-10
_STEPS_PER_PERIOD = 7  # few, so that a slip of half a step is large

IMPLICIT_TOLERANCE = 1e-3  # of the fields' change; the implicit steps aim at a hundredth of it
_STEPS = (16, 32, 64)  # over the time of four ordinary ones


def build_for_solvers(problem: Problem, time_step: float) -> None:
    """Compile into the cache the kernel for one frequency, if the solver needs one."""
    if _steps_the_cycle(problem):
        simulation_of(problem, time_step, True, "c", 1)


def solver_findings(problem: Problem, time_step: float, steady: bool) -> Iterator[Finding]:
    """Compare the state at one frequency, and the `steady` one, if the interpreter finds them."""
    frequency = 1 / (_STEPS_PER_PERIOD * time_step)
    solvers: dict[str, Callable[..., Solution]] = {
        "the steady state": partial(solve_steady, problem, step=time_step),
        "the state at one frequency": partial(
            solve_frequency, problem, frequency, step=time_step, tolerance=_RESIDUAL, force=True
        ),
    }
    for name, solve in list(solvers.items())[not steady :] if _steps_the_cycle(problem) else ():
        with warnings.catch_warnings(action="ignore", category=DscgenWarning):
            try:
                expected = solve(backend="interpreter")
            except (InputError, RunError):
                continue
            try:
                found = solve(backend="c", threads=1)
            except RunError as error:
                yield Finding(np.inf, f"{name} with the kernel: {error}")
                continue
        for output, quantity in problem.declarations.fields.items():
            values = expected.field(output)
            # A field may vanish in such a state. Its random start has its natural size.
            start = problem.initial_values()[quantity.components(problem.mesh.dimension)[0]]
            errors = relative(found.field(output) - values, abs(values).max() + np.max(abs(start)))
            cell = int(np.unravel_index(errors.argmax(), errors.shape)[0])
            yield Finding(float(errors.max()), f"{output} in {name}", cell=cell)


def _steps_the_cycle(problem: Problem) -> bool:
    """The solvers of other problems assemble a matrix, whatever the back end."""
    model = model_of(problem)
    return has_link_lines(model) and model.first_nonlinear is None


def implicit_findings(problem: Problem, time_step: float) -> Iterator[Finding]:
    """Compare implicit steps with the limit of explicit ones, if they are meant to be that.

    The error is what exceeds the uncertainty of that limit, which is extrapolated twice.
    """
    end = 4 * time_step
    with warnings.catch_warnings(action="ignore", category=DscgenWarning):
        try:
            if not semi_discrete(Equations(model_of(problem))).is_limit:
                return
            implicit = ImplicitSimulation(problem, end=end, tolerance=IMPLICIT_TOLERANCE / 100)
        except InputError:
            return
        runs = [Simulation(problem, end / count, backend="interpreter") for count in _STEPS]
        start = {name: runs[0].field(name) for name in problem.declarations.fields}
        try:
            for run, count in zip(runs, _STEPS, strict=True):
                run.advance(count)
        except RunError:  # it has no limit to compare with
            return
        try:
            implicit.advance_to(end)
        except RunError as error:
            yield Finding(np.inf, f"the implicit steps failed: {error}")
            return
    for name, first in start.items():
        coarse, middle, fine = (run.field(name) for run in runs)
        limit = 2 * fine - middle
        uncertainty = 2 * abs(limit - (2 * middle - coarse)).max()
        excess = (abs(implicit.field(name) - limit) - uncertainty).clip(0)
        errors = relative(excess, abs(limit - first).max() + 1e-3 * abs(first).max())
        cell = int(np.unravel_index(errors.argmax(), errors.shape)[0])
        yield Finding(float(errors.max()), f"{name} after implicit steps", cell=cell)
