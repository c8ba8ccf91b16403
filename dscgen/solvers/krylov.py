"""All that the solvers reduce over a whole mesh: norms, and the Krylov methods built on them."""

from collections.abc import Callable

import numpy as np

from dscgen.interpreter.interpreter import Array
from dscgen.solvers.shared import gmres_cycle
from dscgen.team import current

Operator = Callable[[Array], Array]

_BASIS_BYTES = 2e9
_RESTARTS = (10, 150)
_MOST_BREAKDOWNS = 4


def inner(a: Array, b: Array) -> complex:
    return current().sum(np.vdot(a, b)).item()


def norm(vector: Array) -> float:
    return float(np.sqrt(abs(inner(vector, vector))))


def largest(vector: Array) -> float:
    return current().max(float(np.abs(vector).max(initial=0)))


def basis_size(like: Array) -> int:
    """How many such vectors GMRES may keep."""
    return int(np.clip(_BASIS_BYTES / current().sum(like.nbytes), *_RESTARTS))


def gmres(operator: Operator, right: Array, tolerance: float) -> tuple[Array, int]:
    """One cycle, for a costly operator. Returns the best solution found and its iterations."""
    if (team := current()).size > 1:
        return gmres_cycle(team, operator, right, tolerance, basis_size(right))[:2]
    from scipy.sparse import linalg

    history: list[float] = []
    limit = basis_size(right)

    def apply(vector: Array) -> Array:
        # scipy ends with a product only to check its answer, which the caller does anyway.
        is_over = history and (history[-1] < tolerance or len(history) == limit)
        return right if is_over else operator(vector)

    solution, _ = linalg.gmres(
        linalg.LinearOperator((len(right),) * 2, apply, dtype=right.dtype),
        right,
        rtol=tolerance,
        restart=limit,
        maxiter=1,
        callback=history.append,
        callback_type="pr_norm",
    )
    return solution, len(history)


def bicgstab(
    operator: Operator, preconditioner: Operator, right: Array, tolerance: float, limit: int
) -> tuple[Array | None, int]:
    """For a cheap operator. The solution is None if it was not reached."""
    from scipy.sparse import linalg

    size, rounds = norm(right), 1

    def count(_: Array) -> None:
        nonlocal rounds
        rounds += 1

    if not size:
        return right, 0
    matrix, inverse = (
        linalg.LinearOperator((len(right),) * 2, apply, dtype=right.dtype)
        for apply in (operator, preconditioner)
    )
    right = right / size  # the test for a breakdown is absolute
    # Rows that the preconditioner solves exactly would cause one, were they in the first residual.
    solution = preconditioner(right)
    for _ in range(_MOST_BREAKDOWNS):
        solution, status = linalg.bicgstab(
            matrix, right, solution, rtol=tolerance, maxiter=limit, M=inverse, callback=count
        )
        if status >= 0:
            break
    return None if status else size * solution, rounds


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
