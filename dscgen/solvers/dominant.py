"""The quick way to a steady state: one linear system, where that plainly has one solution."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from dscgen.solvers.krylov import largest
from dscgen.solvers.linear import LinearSolver, NotSolved
from dscgen.solvers.numbering import Numbering
from dscgen.solvers.solution import FixedPoint
from dscgen.solvers.system import Matrix, System
from dscgen.support.arrays import Array
from dscgen.support.errors import RunError

# Of the solve, of a cheap check of its error, and of ever more careful corrections if that fails.
_TOLERANCES = (1e-8, 1e-2, 1e-4, 1e-6, 1e-8, 1e-8)
_LAST_CORRECTION = 1e-6  # known to a hundredth, it leaves an error of 1e-8
_ROUND_OFF = 1e-11  # of a row's sum over its diagonal


def solve_if_dominant(system: System, guess: Array | None) -> FixedPoint | None:
    """Solves a linear system of one field, or returns None if it may have no single solution.

    A small residual can hide a large error, so that is solved for too.
    """
    equations = system.equations
    if len(equations.node) != 1 or len(equations.channels) != 1:
        return None
    zero = np.zeros(system.size)
    matrix = system.stiffness(zero)
    if not _is_dominant(matrix, system.numbering):
        return None
    state, right = zero if guess is None else guess, -system.residual(zero)
    try:
        solver = LinearSolver(matrix, system.numbering)
        for tolerance in _TOLERANCES:
            correction = solver.solve(right - matrix @ state, tolerance)
            state = state + correction
            if largest(correction) <= _LAST_CORRECTION * largest(state):
                residual = solver.relative(right - matrix @ state, right)
                return FixedPoint(state, residual, solver.iterations)
    except NotSolved as failure:
        if not system.problem.mesh.division:
            raise failure.explained() from None
    if system.problem.mesh.division:  # cuts magnify round-off, which implicit steps keep in check
        return None
    raise RunError(
        "the steady state is lost in round-off, as some part is attached very weakly. Bring the "
        "largest and smallest material values closer, or leave that part out."
    )


def _is_dominant(matrix: Matrix, numbering: Numbering) -> bool:
    """Whether a constant is fed nowhere, and is drained somewhere in each body."""
    communicator, rim, diagonal = numbering.mesh.communicator, numbering.at_rim, matrix.diagonal()
    diagonal[rim] = np.inf
    if not communicator.all(diagonal.all()):
        return False
    drains = matrix @ np.ones(len(diagonal)) / diagonal
    if not communicator.all(drains.min() > -_ROUND_OFF):
        return False
    of_cells = matrix[: numbering.blocks[0].stop]  # these few rows mostly show all to be one body
    of_cells.resize(matrix.shape)
    count, bodies = connected_components(of_cells, connection="weak")
    if count > 1:
        count, bodies = connected_components(matrix, connection="weak")
    is_drained, reached = np.zeros(count, bool), drains > _ROUND_OFF
    while communicator.any(not is_drained[bodies[reached]].all()):  # each round crosses one cut
        is_drained[bodies[reached]] = True
        reached = numbering.refreshed(is_drained[bodies].astype(np.int8)) != 0
    return communicator.all(np.delete(is_drained[bodies], rim).all())
