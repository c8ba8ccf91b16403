"""Solving a sparse system: directly if it is small, and otherwise with algebraic multigrid."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dscgen.solvers.factors import factorised
from dscgen.solvers.krylov import Operator, basis_size, error_norm, norm, restarted_gmres
from dscgen.solvers.numbering import Numbering
from dscgen.solvers.system import Matrix
from dscgen.support.arrays import Array
from dscgen.support.errors import RunError

# By dimension: the unknowns up to which elimination is quicker, and up to which it is bearable.
_DIRECT = {2: 60_000, 3: 10_000}
_LAST_RESORT = {2: 3_000_000, 3: 250_000}
_MOST_ITERATIONS = 400  # ten times what multigrid needs where it works at all
_MOST_SHARED_ITERATIONS = 5000  # ranks share no coarse level, so theirs grow with the mesh
_LEAST_RESIDUAL = 1e-13  # round-off leaves about this much
_RESTART = 20  # a longer basis costs more to keep orthogonal than a V-cycle does
_USEFUL = 1e-2  # a solution this good can be refined by solving again


class NotSolved(Exception):
    """A linear system was not solved. `cause` continues the words "a linear system"."""

    def __init__(self, iterations: int, cause: str = "") -> None:
        self.iterations = iterations
        self.cause = cause or (
            f"was not solved in {iterations:,} iterations, for a reason that is not known, and is "
            "too large to factorise"
        )

    def explained(self) -> RunError:
        """Returns the error of a steady run."""
        return RunError(
            f"found no steady state: a linear system {self.cause}. "
            "Check the values, or step through time."
        )


def is_small(numbering: Numbering) -> bool:
    """Returns whether a matrix over these unknowns is factorised."""
    return numbering.mesh.communicator.max(numbering.size) <= _DIRECT[numbering.dimension]


def without_empty_rows(matrix: Matrix) -> Matrix:
    """Holds at rest each unknown whose equation has no slope just now, as `x**3` has none at 0."""
    is_empty = abs(matrix) @ np.ones(matrix.shape[1]) == 0
    return matrix + sparse.diags_array(1.0 * is_empty, format="csr") if is_empty.any() else matrix


class LinearSolver:
    """Solves one matrix for any number of right sides.

    Rows are scaled to a largest entry of 1, so that residuals have the unknowns' units.

    On a rank's part, the multigrid or the factors are those of the part with its rim held at
    rest, and they precondition GMRES on the whole mesh (restricted additive Schwarz).

    Args:
        like: The solver of a similar matrix, whose coarse spaces are used again.

    Raises:
        NotSolved: If the matrix is singular or not finite.
    """

    def __init__(
        self, matrix: Matrix, numbering: Numbering, like: "LinearSolver | None" = None
    ) -> None:
        self._numbering, self.iterations = numbering, 0
        lengths = np.diff(matrix.indptr)
        self._communicator = communicator = numbering.mesh.communicator
        if communicator.any(not np.isfinite(matrix.data).all()):
            raise NotSolved(0, "is not finite")
        if communicator.any(not lengths.all()):
            raise NotSolved(0, "is singular")
        sizes = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
        self.scales = 1 / np.where(sizes > 0, sizes, 1)
        own_scales = self.scales.copy()
        self.scales[numbering.at_rim] = 0
        data = matrix.data * np.repeat(self.scales, lengths)
        self.matrix = sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        if communicator.size > 1:
            self.matrix = self.matrix + sparse.diags_array(1.0 * (self.scales == 0), format="csr")
        self._factors: Any = None
        self._multigrid: Any = None
        if not is_small(numbering):
            from dscgen.solvers.multigrid import Multigrid  # late, since it imports pyamg

            with suppress(np.linalg.LinAlgError):
                earlier = like._multigrid if like else None
                self._multigrid = Multigrid(self.matrix, own_scales, numbering, earlier)
        if communicator.any(self._multigrid is None):
            self._factorise()

    @property
    def is_direct(self) -> bool:
        """Whether the matrix is factorised whole."""
        return self._multigrid is None and self._communicator.size == 1

    def relative(self, residual: Array, reference: Array) -> float:
        """Returns the size of one residual over that of another."""
        return norm(self.scales * residual) / (norm(self.scales * reference) or 1)

    def solve(self, right: Array, tolerance: float) -> Array:
        """Returns the solution, to a relative tolerance."""
        right = self.scales * right
        if self._communicator.size > 1:
            return self._solve_together(right, tolerance)
        if self._multigrid:
            # The preconditioned residual is like the error. The plain one would not see a part
            # that is weakly attached.
            operator, start, extended = self._multigrid.preconditioned(self.matrix, right)
            cycle = min(basis_size(right), 2 * _RESTART)
            solution, count, left = restarted_gmres(
                self._communicator, operator, start, tolerance, cycle, _MOST_ITERATIONS
            )
            self.iterations += count
            if left <= max(tolerance, _USEFUL):
                return extended(solution)
            self._factorise()
        self.iterations += 1
        return self._factors.solve(right)

    def calibrate(self) -> None:
        """Prepares this solver, and those that are made `like` it, for `solve_nearby`."""
        if self._multigrid:
            with suppress(np.linalg.LinAlgError):
                self._multigrid.calibrate()

    def estimate(self, right: Array) -> Array:
        """Returns a rough solution, for the price of one iteration."""
        return self._preconditioned(self.scales * right)

    def solve_nearby(self, product: Operator, right: Array, weights: Array) -> Array:
        """Solves another operator, which it preconditions, to errors of about `1 / weights`."""

        def operator(vector: Array) -> Array:
            return weights * self.estimate(product(vector / weights))

        if self._multigrid and self._communicator.size == 1:
            weights = weights * self._multigrid.hidden
        first = weights * self.estimate(right)
        self.iterations += 1
        if not 1 < (size := error_norm(first)) < np.inf:
            return first / weights
        goal, limit = 1 / size, _MOST_ITERATIONS
        if self._communicator.size > 1:
            goal, limit = goal / self._hidden, _MOST_SHARED_ITERATIONS
        cycle = _RESTART if self._communicator.size == 1 else basis_size(right)
        found, count, left = restarted_gmres(
            self._communicator, operator, first, max(goal, _LEAST_RESIDUAL), cycle, limit, True
        )
        self.iterations += count
        if left <= max(1 / size, _LEAST_RESIDUAL**0.5):
            return found / weights
        if not self._multigrid:
            raise NotSolved(self.iterations, "did not converge")
        self._factorise()
        return self.solve_nearby(product, right, weights)

    def _preconditioned(self, vector: Array) -> Array:
        return self._numbering.refreshed((self._multigrid or self._factors.solve)(vector))

    @cached_property
    def _hidden(self) -> float:
        """By how much an error may exceed its estimate, as no rank sees across its rim."""
        ownership = self._numbering.mesh.ownership()
        return self._contrast * ownership.total ** (1 / self._numbering.dimension)

    @cached_property
    def _contrast(self) -> float:
        """Of the rows' sizes, among those of one equation."""
        ratios = [1.0]
        for block in self._numbering.blocks[:2]:
            scales = self.scales[block.start : block.stop].reshape(block.sites, block.width)
            ends = scales.min(0, initial=np.inf, where=scales > 0), scales.max(0, initial=0)
            lows, highs = zip(*self._communicator.gather(ends), strict=True)
            ratios.extend(np.max(highs, axis=0) / np.min(lows, axis=0))
        return max(ratios)

    def _solve_together(self, right: Array, tolerance: float) -> Array:
        def operator(vector: Array) -> Array:
            product = self.matrix @ self._preconditioned(vector)
            product[self._numbering.at_rim] = 0
            return product

        right = right.astype(np.result_type(right, self.matrix.dtype))
        # No rank's preconditioner sees a weakly attached body that lies across a cut. An error in
        # its level leaves a residual that is smaller by the contrast of the materials.
        goal = max(tolerance / self._contrast, min(tolerance, _LEAST_RESIDUAL))
        found, count, left = restarted_gmres(
            self._communicator, operator, right, goal, basis_size(right), _MOST_SHARED_ITERATIONS
        )
        self.iterations += count
        if left <= tolerance:
            return self._preconditioned(found)
        if not self._multigrid:
            raise NotSolved(self.iterations, "did not converge, and may be singular")
        self._factorise()
        return self._solve_together(right, tolerance)

    def _factorise(self) -> None:
        self._multigrid = self._factors = None
        if self._communicator.max(self._numbering.size) > _LAST_RESORT[self._numbering.dimension]:
            raise NotSolved(self.iterations)
        with suppress(np.linalg.LinAlgError):
            self._factors = factorised(self.matrix, self._numbering.is_scalar)
        if self._communicator.any(self._factors is None):
            raise NotSolved(self.iterations, "is singular")
