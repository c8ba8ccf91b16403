"""GMRES for vectors that the ranks of a team share.

A vector holds a rank's own entries and copies of some of its neighbours'. Products are summed over
all of them, which gives the copied entries more weight and is as good a product as any.
"""

from collections.abc import Callable

import numpy as np

from dscgen.support.arrays import Array
from dscgen.support.communicator import Team

Operator = Callable[[Array], Array]

_STALLED = 0.9


def gmres_cycle(
    team: Team, operator: Operator, right: Array, tolerance: float, limit: int
) -> tuple[Array, int, float]:
    """Returns the best solution found, its iterations and its relative residual."""

    def norm(vector: Array) -> float:
        return float(np.sqrt(team.sum(np.vdot(vector, vector).real)))

    if not (size := norm(right)):
        return right, 0, 0.0
    basis = np.empty((limit + 1, len(right)), right.dtype)  # a row takes memory once it is used
    basis[0] = right / size
    # `turned` takes the Hessenberg matrix to the triangle; its first column holds the residual.
    triangle, turned = (
        np.zeros((limit + 1, limit), right.dtype),
        np.eye(limit + 1, dtype=right.dtype),
    )
    for j in range(limit):
        vector, column = operator(basis[j]), triangle[: j + 2, j]
        for _ in range(2):  # twice is enough to keep the basis orthogonal
            overlaps = team.sum((basis[: j + 1] @ vector.conj()).conj())
            vector = vector - overlaps @ basis[: j + 1]
            column[:-1] += overlaps
        column[-1] = rest = norm(vector)
        column[:] = turned[: j + 2, : j + 2] @ column
        a, b = column[j:]
        if not 0 < (length := np.hypot(abs(a), abs(b))) < np.inf:
            return 0 * right, j + 1, 1.0
        turned[j : j + 2] = np.array([[a.conj(), b.conj()], [-b, a]]) / length @ turned[j : j + 2]
        column[j:] = length, 0
        if (residual := abs(turned[j + 1, 0])) <= tolerance:
            break
        basis[j + 1] = vector / rest
    weights = np.linalg.solve(triangle[: j + 1, : j + 1], size * turned[: j + 1, 0])
    return weights @ basis[: j + 1], j + 1, float(residual)


def restarted_gmres(
    team: Team, operator: Operator, right: Array, tolerance: float, cycle: int, limit: int
) -> tuple[Array, int, float]:
    """Returns the same as a cycle."""
    solution, left, iterations = np.zeros_like(right), 1.0, 0
    while iterations < limit:
        residual = right - operator(solution) if iterations else right
        change, count, gain = gmres_cycle(team, operator, residual, tolerance / left, cycle)
        solution, left, iterations = solution + change, left * gain, iterations + count
        if left <= tolerance or gain > _STALLED:
            break
    return solution, iterations, left
