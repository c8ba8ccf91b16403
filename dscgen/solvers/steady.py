"""The state that stepping would reach, found without stepping there."""

import numpy as np

from dscgen.derivation.maps.derive import has_link_lines
from dscgen.pipeline import model_of
from dscgen.problem.preconditions import require_real, require_timeless
from dscgen.problem.problem import Problem
from dscgen.problem.value_warnings import warn_of_values
from dscgen.solvers.krylov import largest
from dscgen.solvers.matrix_free import MatrixFreeSolver
from dscgen.solvers.solution import FixedPoint, Solution
from dscgen.solvers.stepping import nominal_step, simulation_of, stable_step
from dscgen.solvers.system import System
from dscgen.support.arrays import Array
from dscgen.support.blas import one_blas_thread
from dscgen.support.communicator import collective
from dscgen.support.errors import InputError, RunError

_TOLERANCE = 1e-10  # of link lines' residual, for about 1e-9 in the fields
_MOST_ITERATIONS = 1000  # each is hundreds of steps, so more would hardly beat stepping
_WATCHED_STRIDES = 512  # over which a wave must be seen to die away


@collective(lambda problem: problem.mesh.communicator)
@one_blas_thread()
def solve_steady(
    problem: Problem,
    *,
    step: float | None = None,
    start: Solution | None = None,
    backend: str = "c",
    threads: int | None = None,
) -> Solution:
    """Finds the state that stepping would settle in, by solving for it.

    Args:
        problem: With no value that depends on `t`. Of several steady states, its initial values
            choose the one that they lead to.
        step: The scheme's time step, if the steady state depends on it.
        start: The solution of a similar problem on the same mesh, to begin from instead.
        backend: `"c"` or `"interpreter"`. Only schemes of link lines need one.
        threads: For that kernel.

    Returns:
        The outputs and probes in that state.

    Raises:
        InputError: If a value depends on the time, or is complex.
        RunError: If there is no steady state, or it cannot be found.

    Examples:
        >>> import dscgen
        >>> slab = dscgen.Problem("heat", dscgen.box_mesh((4, 1), (1, 1)))
        >>> slab = slab.with_material(conductivity=2, heat_capacity=1)
        >>> slab = slab.with_boundary("temperature", region="xmin", value=20)
        >>> slab = slab.with_boundary("flux", region="xmax", value=100)
        >>> print(solve_steady(slab.with_probe("hot", "T", region="xmax")).probes["hot"].round(6))
        70.0
    """
    from dscgen.solvers.continuation import solve_by_continuation
    from dscgen.solvers.dominant import solve_if_dominant

    model = model_of(problem.check())
    require_timeless(problem, model, "a steady state")
    warn_of_values(problem)
    if problem.is_complex:
        raise InputError("complex values are amplitudes at one frequency. Use solve_frequency.")
    is_linear = model.first_nonlinear is None
    if is_linear and has_link_lines(model):
        time_step = stable_step(problem, step)
        matrix_free = MatrixFreeSolver(
            simulation_of(problem, time_step, False, backend, threads), 0
        )
        found = _solve_matrix_free(matrix_free, _guess(start, len(matrix_free.start)))
        in_cells, on_walls = matrix_free.outputs(found.state)
        return Solution(problem, in_cells, on_walls, *found, time_step)

    require_real(model, "the steady solver")
    system = System(problem, 0.0)
    numbering = system.numbering
    guess = _guess(start, numbering.numbers.size)
    guess = guess if guess is None else numbering.refreshed(numbering.from_cells(guess))
    needs_step = system.rest_depends_on_step or model.time_step or model.requirements
    if needs_step:
        system.use_step(nominal_step(problem, step))
    direct = solve_if_dominant(system, guess) if system.is_linear_at_rest else None
    if direct is None and not needs_step:
        system.use_step(nominal_step(problem, step))
    found = direct or solve_by_continuation(
        system, system.start() if guess is None else guess, is_linear
    )
    in_cells, on_walls = system.outputs(found.state)
    found = found._replace(state=numbering.by_cell(found.state).ravel())
    return Solution(problem, in_cells, on_walls, *found, system.time_step if needs_step else 0.0)


def _guess(start: Solution | None, size: int) -> Array | None:
    fits = start and start.unknowns.shape == (size,) and not np.iscomplexobj(start.unknowns)
    return start.unknowns if start and fits else None


def _solve_matrix_free(matrix_free: MatrixFreeSolver, guess: Array | None) -> FixedPoint:
    """Each correction is a sum of steps, so whatever the steps conserve is kept."""
    guess = matrix_free.start if guess is None else guess
    found, converged = matrix_free.fixed_point(guess, _TOLERANCE, _MOST_ITERATIONS)
    if not converged:
        raise RunError(
            f"found no steady state: the residual stays at {found.residual:.2g} after "
            f"{found.iterations:,} iterations. Something may pile up for ever, or ring without "
            "losses. Add a loss or an outlet, or step through time."
        )
    _require_dying_waves(matrix_free, guess, found.state)
    return found


def _require_dying_waves(matrix_free: MatrixFreeSolver, start: Array, steady: Array) -> None:
    """Undamped waves swing about a fixed point that they never reach."""
    simulation = matrix_free.simulation
    names = list(simulation.problem.declarations.fields or simulation.problem.declarations.outputs)

    def after(steps: int) -> list[Array]:
        """The mean of two steps: what only flips its sign is of the grid, and no loss damps it."""
        simulation.advance(steps, outputs=names)
        first = [simulation.field(name) for name in names]
        simulation.advance(1, outputs=names)
        return [(a + simulation.field(name)) / 2 for a, name in zip(first, names, strict=True)]

    def distances(first: list[Array], second: list[Array]) -> Array:
        return np.array([largest(a - b) for a, b in zip(first, second, strict=True)])

    matrix_free.set(steady)
    goal = previous = after(1)
    matrix_free.set(start)
    gaps, moves = [], []
    for sample in range(_WATCHED_STRIDES):
        now = after(matrix_free.stride + sample % 2)  # two strides, so that no period is hidden
        gaps.append(distances(now, goal))
        moves.append(distances(now, previous))
        previous = now
    early, late = (part.max(axis=0) for part in np.split(np.array(gaps), 4)[::3])
    swings = np.sum(moves[_WATCHED_STRIDES // 2 :], axis=0) > 3 * late
    matters = late > 1e-3 * max(early.max(), *map(largest, goal))
    if (ringing := np.flatnonzero(swings & matters & (late > 0.7 * early))).size:
        raise RunError(
            f"there is no steady state: {names[ringing[0]]} still oscillates after "
            f"{simulation.steps:,} steps, about as strongly as at first. Add a loss or an "
            "absorbing wall, step through time, or give a frequency."
        )
