"""Where the solvers meet the time domain."""

import warnings

from dscgen.problem.problem import Problem
from dscgen.runtime.simulation import Simulation
from dscgen.support.errors import DscgenWarning


def stable_step(problem: Problem, step: float | None, force: bool = False) -> float:
    """Returns the step that an explicit run would take, or refuses an unstable one."""
    from dscgen.stability.choice import choose_step

    return float(choose_step(problem, step=step, end=None, force=force).time_step)


def nominal_step(problem: Problem, step: float | None) -> float:
    """A step for the equations to hold. It is never taken, so it need not be stable."""
    with warnings.catch_warnings(action="ignore", category=DscgenWarning):
        return stable_step(problem, step, force=True)


def simulation_of(
    problem: Problem, time_step: float, is_complex: bool, backend: str, threads: int | None
) -> Simulation:
    """Returns a simulation without probes, which a solver reads only from its solution."""
    return Simulation(
        problem._unprobed(), time_step, backend=backend, threads=threads, complex_fields=is_complex
    )
