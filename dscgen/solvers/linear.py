"""Solving a sparse system: directly if it is small, and otherwise with algebraic multigrid."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dscgen.solvers.krylov import basis_size, bicgstab, norm, restarted_gmres
from dscgen.solvers.numbering import Numbering, SlotBlock
from dscgen.solvers.system import Matrix
from dscgen.support.arrays import Array
from dscgen.support.errors import RunError

# By dimension: the unknowns up to which elimination is quicker, and up to which it is bearable.
_DIRECT = {2: 60_000, 3: 10_000}
_LAST_RESORT = {2: 3_000_000, 3: 250_000}
_MOST_ITERATIONS = 400
_MOST_SHARED_ITERATIONS = 5000
_LEAST_RESIDUAL = 1e-13
_COARSEST = 100


class NotSolved(Exception):
    def __init__(self, iterations: int) -> None:
        self.iterations = iterations

    def explained(self) -> RunError:
        return RunError(
            f"found no steady state: a linear system was not solved in {self.iterations:,} "
            "iterations. It may be singular or not finite. Check the values, or step through time."
        )


class LinearSolver:
    """Rows are scaled to a largest entry of 1, so that residuals have the unknowns' units.

    On a rank's part, the multigrid or the factors are those of the part with its rim held at
    rest, and they precondition GMRES on the whole mesh (restricted additive Schwarz).
    """

    def __init__(self, matrix: Matrix, numbering: Numbering) -> None:
        self._numbering, self.iterations = numbering, 0
        lengths = np.diff(matrix.indptr)
        self._communicator = communicator = numbering.mesh.communicator
        if communicator.any(not lengths.all() or not np.isfinite(matrix.data).all()):
            raise NotSolved(0)
        sizes = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
        self.scales = 1 / np.where(sizes > 0, sizes, 1)
        own_scales = self.scales.copy()
        self.scales[numbering.at_rim] = 0
        data = matrix.data * np.repeat(self.scales, lengths)
        self.matrix = sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        if communicator.size > 1:
            self.matrix = self.matrix + sparse.diags_array(1.0 * (self.scales == 0), format="csr")
        self._factors: Any = None
        self._multigrid: Multigrid | None = None
        if communicator.max(numbering.size) > _DIRECT[numbering.dimension]:
            with suppress(np.linalg.LinAlgError):
                self._multigrid = Multigrid(self.matrix, own_scales, numbering.blocks)
        if communicator.any(self._multigrid is None):
            self._factorise()

    @property
    def is_direct(self) -> bool:
        return self._multigrid is None and self._communicator.size == 1

    def relative(self, residual: Array, reference: Array) -> float:
        return norm(self.scales * residual) / (norm(self.scales * reference) or 1)

    def solve(self, right: Array, tolerance: float) -> Array:
        right = self.scales * right
        if self._communicator.size > 1:
            return self._solve_together(right, tolerance)
        if self._multigrid:
            solution, count = bicgstab(
                self.matrix.dot, self._multigrid, right, tolerance, _MOST_ITERATIONS
            )
            self.iterations += count
            if solution is not None:
                return solution
            self._factorise()
        self.iterations += 1
        return self._factors.solve(right)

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
        def preconditioned(vector: Array) -> Array:
            return self._numbering.refreshed((self._multigrid or self._factors.solve)(vector))

        def operator(vector: Array) -> Array:
            product = self.matrix @ preconditioned(vector)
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
            return preconditioned(found)
        if not self._multigrid:
            raise NotSolved(self.iterations)
        self._factorise()
        return self._solve_together(right, tolerance)

    def _factorise(self) -> None:
        self._multigrid = self._factors = None
        if self._communicator.max(self._numbering.size) > _LAST_RESORT[self._numbering.dimension]:
            raise NotSolved(self.iterations)
        with suppress(RuntimeError):  # it is singular
            self._factors = splu(self.matrix.tocsc())
        if self._communicator.any(self._factors is None):
            raise NotSolved(self.iterations)


class Multigrid:
    """A preconditioner. Each face's ports are eliminated as if the other faces' were at rest.

    That leaves equations between neighbouring nodes, like those of a finite-volume method.
    """

    def __init__(self, matrix: Matrix, scales: Array, blocks: list[SlotBlock]) -> None:
        import pyamg

        self._cut = cut = blocks[0].stop
        nodes, ports = matrix[:cut], matrix[cut:]
        self._local = _inverse_blocks(matrix, blocks[1:])
        self._to_nodes, self._from_nodes = nodes[:, cut:], self._local @ ports[:, :cut]
        reduced = nodes[:, :cut] - self._to_nodes @ self._from_nodes
        # Multigrid is best on the nearly symmetric rows that the author wrote.
        self._unscale = 1 / scales[:cut]
        reduced = sparse.csr_array(sparse.diags_array(self._unscale) @ reduced)
        # The coarsest level is factorised: a pseudo-inverse would drop weakly attached parts.
        if (width := blocks[0].width) == 1 and not np.iscomplexobj(reduced):
            self._levels = pyamg.ruge_stuben_solver(
                reduced,
                max_coarse=_COARSEST,
                coarse_solver="splu",
                interpolation="direct",
                presmoother=("gauss_seidel", {"sweep": "forward"}),
                postsmoother=("gauss_seidel", {"sweep": "backward"}),
            )
        else:
            self._levels = pyamg.smoothed_aggregation_solver(
                reduced.tobsr((width, width)),
                symmetry="nonsymmetric",
                smooth=("jacobi", {"weighting": "local"}),  # the default draws random numbers
                improve_candidates=None,
                max_coarse=_COARSEST,
                coarse_solver="splu",
            )

    def __call__(self, right: Array) -> Array:
        ports = self._local @ right[self._cut :]
        nodes = self._cycle(0, self._unscale * (right[: self._cut] - self._to_nodes @ ports))
        ports -= self._from_nodes @ nodes
        return np.concatenate([nodes, ports])

    def _cycle(self, depth: int, right: Array) -> Array:
        """A V-cycle, without the residual norms that pyamg's own would compute."""
        level = self._levels.levels[depth]
        if depth == len(self._levels.levels) - 1:
            return self._levels.coarse_solver(level.A, right)
        x = np.zeros_like(right)
        level.presmoother(level.A, x, right)
        x += level.P @ self._cycle(depth + 1, level.R @ (right - level.A @ x))
        level.postsmoother(level.A, x, right)
        return x


def _inverse_blocks(matrix: Matrix, blocks: list[SlotBlock]) -> Matrix:
    """The inverse of the part that ties each face's unknowns to each other."""
    reach = max(block.width for block in blocks)
    diagonals = {k: matrix.diagonal(k) for k in range(1 - reach, reach)}
    if reach == 1:
        if not (diagonal := diagonals[0][blocks[0].start :]).all():
            raise np.linalg.LinAlgError
        return sparse.diags_array(1 / diagonal, format="csr")
    inverses = []
    for start, count, width in (block for block in blocks if block.sites):
        first = start + width * np.arange(count)
        entries = [
            [diagonals[j - i][first + min(i, j)] for j in range(width)] for i in range(width)
        ]
        inverse = np.linalg.inv(np.moveaxis(np.array(entries), 2, 0))
        inverses.append(sparse.bsr_array((inverse, np.arange(count), np.arange(count + 1))))
    return sparse.block_diag(inverses, format="csr")
