"""Norms and Krylov methods, for vectors that may be divided among ranks.

A vector holds a rank's own entries and copies of some of its neighbours'. Products are summed over
all of them, which gives the copied entries more weight and is as good a product as any.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dscgen.support.arrays import Array
from dscgen.support.communicator import Communicator, current

Operator = Callable[[Array], Array]

_BASIS_BYTES = 2e9  # what a workstation can spare
_RESTARTS = (10, 150)  # a shorter basis stalls, and a longer one is mostly orthogonalised
_IN_THE_MEAN, _ANYWHERE = 0.5, 4.0  # of a tolerance
_STALLED = 0.9  # a cycle that gains less than a tenth will not converge by being repeated


def inner(a: Array, b: Array) -> complex:
    """Returns the inner product over all ranks."""
    return current().sum(np.vdot(a, b)).item()


def norm(vector: Array) -> float:
    """Returns the Euclidean norm over all ranks."""
    return float(np.sqrt(abs(inner(vector, vector))))


def largest(vector: Array) -> float:
    """Returns the largest modulus over all ranks."""
    return current().max(float(np.abs(vector).max(initial=0)))


def error_norm(errors: Array) -> float:
    """Of errors over their tolerances. One in a few cells soon spreads, and shrinks as it does."""
    mean = norm(errors) / math.sqrt(current().sum(len(errors)))
    return max(mean / _IN_THE_MEAN, largest(errors) / _ANYWHERE)


def basis_size(like: Array) -> int:
    """How many such vectors GMRES may keep."""
    return int(np.clip(_BASIS_BYTES / current().sum(like.nbytes), *_RESTARTS))


def gmres(operator: Operator, right: Array, tolerance: float) -> tuple[Array, int]:
    """Runs one cycle of GMRES, for a costly operator. Returns its solution and iterations."""
    return gmres_cycle(current(), operator, right, tolerance, basis_size(right))[:2]


def arnoldi(operator: Operator, start: Array, steps: int) -> tuple[Array, Array]:
    """The eigenvalues that `start` excites most, and their residuals."""
    basis, hessenberg = [start / norm(start)], np.zeros((steps + 1, steps))
    for j in range(steps):
        vector = operator(basis[j])
        size = norm(vector)
        for i in 2 * list(range(j + 1)):  # twice is enough to keep the basis orthogonal
            overlap = inner(basis[i], vector).real
            hessenberg[i, j] += overlap
            vector = vector - overlap * basis[i]
        hessenberg[j + 1, j] = rest = norm(vector)
        if rest <= 1e-10 * size:
            break
        basis.append(vector / rest)
    values, vectors = np.linalg.eig(hessenberg[: j + 1, : j + 1])
    return values, rest * abs(vectors[-1])


def gmres_cycle(
    communicator: Communicator,
    operator: Operator,
    right: Array,
    tolerance: float,
    limit: int,
    is_near_identity: bool = False,
) -> tuple[Array, int, float]:
    """Runs GMRES without restarts. Returns the solution, iterations and relative residual.

    If the operator `is_near_identity`, the last residual is one more correction, for free.
    """

    def norm(vector: Array) -> float:
        return float(np.sqrt(communicator.sum(np.vdot(vector, vector).real)))

    if not (size := norm(right)):
        return right, 0, 0.0
    basis = np.empty((limit + 1, len(right)), right.dtype)  # a row takes memory once it is used
    basis[0] = right / size
    # `rotated` takes the Hessenberg matrix to the triangle; its first column holds the residual.
    triangle, rotated = (
        np.zeros((limit + 1, limit), right.dtype),
        np.eye(limit + 1, dtype=right.dtype),
    )
    for j in range(limit):
        vector, column = operator(basis[j]), triangle[: j + 2, j]
        # Most of the vector lies along the last few. What cancels after those is done again.
        before = np.inf
        for start in (max(0, j - 1), 0, 0):
            known = basis[start : j + 1]
            overlaps = communicator.sum((known @ vector.conj()).conj())
            vector = vector - overlaps @ known
            column[start:-1] += overlaps
            if (rest := norm(vector)) > before / 2:
                break
            before = rest
        column[-1] = rest
        column[:] = rotated[: j + 2, : j + 2] @ column
        a, b = column[j:]
        if not 0 < (length := np.hypot(abs(a), abs(b))) < np.inf:
            return 0 * right, j + 1, 1.0
        rotated[j : j + 2] = np.array([[a.conj(), b.conj()], [-b, a]]) / length @ rotated[j : j + 2]
        column[j:] = length, 0
        np.divide(vector, rest or 1, out=basis[j + 1])
        if (residual := abs(rotated[j + 1, 0])) <= tolerance:
            break
    weights = np.append(np.linalg.solve(triangle[: j + 1, : j + 1], rotated[: j + 1, 0]), 0)
    if is_near_identity and residual <= tolerance:
        weights += rotated[j + 1, 0] * rotated[j + 1, : j + 2].conj()
    return size * weights @ basis[: j + 2], j + 1, float(residual)


def restarted_gmres(
    communicator: Communicator,
    operator: Operator,
    right: Array,
    tolerance: float,
    cycle: int,
    limit: int,
    is_near_identity: bool = False,
) -> tuple[Array, int, float]:
    """Repeats cycles of GMRES until they converge or stall. Returns the same as one."""
    solution: Any = 0
    left, iterations = 1.0, 0
    while iterations < limit:
        residual = right - operator(solution) if iterations else right
        change, count, gain = gmres_cycle(
            communicator, operator, residual, tolerance / left, cycle, is_near_identity
        )
        solution, left, iterations = solution + change, left * gain, iterations + count
        if left <= tolerance or gain > _STALLED:
            break
    return solution, iterations, left
