"""The time-harmonic state of a linear scheme."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real

import numpy as np

from dscgen.derivation.maps.derive import has_link_lines
from dscgen.derivation.model.model import Model
from dscgen.ir.linearity import Kind, kind_of
from dscgen.ir.terms import Term
from dscgen.pipeline import model_of
from dscgen.problem.preconditions import require_timeless
from dscgen.problem.problem import Problem
from dscgen.solvers.matrix_free import MatrixFreeSolver
from dscgen.solvers.solution import FixedPoint, Solution
from dscgen.solvers.stepping import simulation_of, stable_step
from dscgen.solvers.system import System
from dscgen.support.arrays import Array
from dscgen.support.communicator import collective
from dscgen.support.errors import DscgenWarning, InputError, RunError

_MOST_ITERATIONS = 1000
_MOST_REFINEMENTS = 3
_FEWEST_STEPS_PER_PERIOD = 1000  # where the step is ours to choose and costs nothing


@collective(lambda problem: problem.mesh.communicator)
def solve_frequency(
    problem: Problem,
    frequency: float,
    *,
    step: float | None = None,
    tolerance: float = 1e-8,
    start: Solution | None = None,
    backend: str = "c",
    threads: int | None = None,
    force: bool = False,
) -> Solution:
    """The amplitudes `X` of the fields `real(X exp(2 pi i frequency t))`.

    Every source and boundary value is such an amplitude, and a `mean_product` becomes its mean
    over a period. `start` is the solution of a similar problem on the same mesh.
    """
    for name, value in (("frequency", frequency), ("tolerance", tolerance)):
        if not isinstance(value, Real) or not 0 < value < math.inf:
            raise InputError(f"the {name} must be a positive number, not {value!r}.")
    model = model_of(problem.check())
    require_timeless(problem, model, "a state at one frequency")
    _require_linear(problem, model)
    # Link lines carry a signal across the mesh in few steps, so the cycle itself solves well.
    is_wave = has_link_lines(model)
    time_step = stable_step(problem, step, force)
    if not is_wave and step is None and model.time_step is None:
        time_step = min(time_step, 1 / (_FEWEST_STEPS_PER_PERIOD * frequency))
    if frequency * time_step >= 0.5:
        raise InputError(
            f"a period at {frequency:g} Hz is no longer than two steps of {time_step:g} s. "
            "Check the frequency and the mesh's units, or use a finer mesh."
        )
    rotation = 2 * math.pi * frequency * time_step
    guess = None if start is None else start.unknowns
    if is_wave:
        matrix_free = MatrixFreeSolver(
            simulation_of(problem, time_step, True, backend, threads), rotation
        )
        if guess is None or guess.shape != matrix_free.start.shape:
            guess = np.zeros_like(matrix_free.start)
        found, converged = matrix_free.fixed_point(
            guess.astype(complex), tolerance, _MOST_ITERATIONS
        )
        in_cells, on_walls = matrix_free.outputs(found.state)
    else:
        system = System(problem, time_step)
        found = _solve_sparse(system, rotation, tolerance)
        converged = found.residual <= tolerance
        in_cells, on_walls = system.outputs(found.state, np.exp(-1j * rotation))
        found = found._replace(state=system.numbering.by_cell(found.state).ravel())
    if not converged:
        raise RunError(
            f"the state at {frequency:g} Hz did not converge: its residual is {found.residual:.2g} "
            f"after {found.iterations:,} iterations. Without losses there is no such state at a "
            "resonance, and near many it is hard to find. Add a loss, or change the frequency."
        )
    if not problem.mesh.communicator.any(found.state.any()):
        message = "nothing drives the fields, so they are zero. Give a source or a boundary value."
        warnings.warn(message, DscgenWarning, stacklevel=2)
    # Sources and walls belong to the ports' time, and the nodes are half a step later.
    in_cells = _amplitudes(in_cells, model.outputs, np.exp(-0.5j * rotation))
    on_walls = _amplitudes(on_walls, model.wall_outputs, 1)
    return Solution(problem, in_cells, on_walls, *found, time_step)


def _require_linear(problem: Problem, model: Model) -> None:
    if relation := model.first_nonlinear:
        laws = dict.fromkeys(q for name in model.outputs for q in problem.depending_on(name))
        cause = (
            f"{' and '.join(laws)} depends on the fields"
            if laws
            else f"the equation at {relation.place} is nonlinear"
        )
        raise InputError(
            f"only a linear problem has a state at one frequency, but {cause}. "
            "Step through time instead."
        )


def _solve_sparse(system: System, rotation: float, tolerance: float) -> FixedPoint:
    """The same fixed point, where the cycle diffuses and would take too long to cross the mesh."""
    from dscgen.solvers.linear import LinearSolver, NotSolved

    state = np.zeros(system.size, complex)
    matrix = system.stiffness(state) - np.expm1(-1j * rotation) * system.mass(state)
    right = -system.residual(state)
    try:
        solver = LinearSolver(matrix, system.numbering)
        for _ in range(_MOST_REFINEMENTS):
            state = state + solver.solve(right - matrix @ state, tolerance / 10)
            if solver.relative(right - matrix @ state, right) <= tolerance:
                break
    except NotSolved as failure:
        return FixedPoint(state, 1.0, failure.iterations)
    return FixedPoint(state, solver.relative(right - matrix @ state, right), solver.iterations)


def _amplitudes(
    values: Mapping[str, Array], terms: Mapping[str, Term], phase: complex
) -> dict[str, Array]:
    results = {}
    for name, value in values.items():
        kind = kind_of(terms[name])
        if kind == Kind.OTHER:
            message = (
                f"{name} is neither linear nor a mean_product, so it has no value at one "
                "frequency and is given as NaN."
            )
            warnings.warn(message, DscgenWarning, stacklevel=3)
            results[name] = np.full(len(value), np.nan)
        else:
            results[name] = value * phase if kind == Kind.LINEAR else value.real.copy()
    return results
