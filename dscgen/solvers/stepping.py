"""Where the solvers meet the time domain."""

from dscgen.maps.cycle import Form
from dscgen.maps.derive import default_form
from dscgen.model.model import Model
from dscgen.problem.problem import Problem
from dscgen.simulation import Simulation


def has_lines(model: Model) -> bool:
    """Link lines carry a signal across the mesh in few steps, so the cycle itself solves well."""
    return default_form(model) == Form.SCATTERING


def stable_step(problem: Problem, step: float | None, force: bool = False) -> float:
    from dscgen.stability import choose_step

    return float(choose_step(problem, step=step, end=None, force=force).time_step)


def simulation_of(
    problem: Problem, time_step: float, is_complex: bool, backend: str, threads: int | None
) -> Simulation:
    return Simulation(
        problem, time_step, backend=backend, threads=threads, complex_fields=is_complex
    )
