"""All that the solvers reduce over a whole mesh: norms, and the Krylov methods built on them."""

from collections.abc import Callable

import numpy as np

from dscgen.solvers.shared import gmres_cycle
from dscgen.support.arrays import Array
from dscgen.support.communicator import current

Operator = Callable[[Array], Array]

_BASIS_BYTES = 2e9
_RESTARTS = (10, 150)
_STRETCH = 40
_USEFUL = 1e-2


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
    """For a cheap operator. The solution is None if it is too poor to be refined.

    The tolerance is on the preconditioned residual, which is like the error. The plain one would
    not see a part that is weakly attached.
    """
    from scipy.sparse import linalg

    right, rounds = preconditioner(right), 1
    if not (size := norm(right)):
        return right, 0

    def count(_: Array) -> None:
        nonlocal rounds
        rounds += 1

    matrix = linalg.LinearOperator(
        (len(right),) * 2, lambda x: preconditioner(operator(x)), dtype=right.dtype
    )
    right, solution, error = right / size, None, np.inf  # the test for a breakdown is absolute
    for _ in range(limit // _STRETCH):
        solution, status = linalg.bicgstab(
            matrix, right, solution, rtol=tolerance, maxiter=_STRETCH, callback=count
        )
        before, error = error, norm(right - matrix @ solution) if status else 0.0
        if before / 2 < error < _USEFUL or not status:  # round-off may set a floor
            break
    return size * np.asarray(solution) if error < _USEFUL else None, rounds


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
