"""Algebraic multigrid for the equations of nodes and ports.

One kind of unknown is eliminated first. On nearly orthogonal cells a face's ports hardly feel the
other faces', so eliminating them leaves a finite-volume method on the nodes. On skewed cells, such
as split tetrahedra, that fails. There the nodes go instead, exactly, which leaves a hybrid method
on the faces: three times the size, but as easy for multigrid on any cell.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from dscgen.solvers.coarsening import Transfers, coarsening, replaying
from dscgen.solvers.elimination import (
    diagonal_matrix,
    inverse_blocks,
    inverse_triangle,
    natural_rows,
)
from dscgen.solvers.factors import factorised
from dscgen.solvers.krylov import Operator
from dscgen.solvers.numbering import Numbering
from dscgen.solvers.operators import matmul, moduli, operator_of
from dscgen.solvers.system import Matrix
from dscgen.support.arrays import Array, Flags, Integers

_WEAK_COUPLING = 0.8  # of a port to other faces' ports, over that to itself. Jacobi fails at 1
_SAMPLES = 20_000  # faces looked at for that; fewer bad ones than it misses cost few iterations
_UNDOMINATED = 2.8  # a row's other entries over its diagonal; split tetrahedra mostly stay below 2
_DAMPED = 0.15  # a row's sum over its diagonal, at which sweeps alone converge as quickly
_TRIALS = 8  # cycles, after which only what is slow is left of a random error
_USUALLY_SEEN = 0.3  # of the slowest error, by one cycle
_MOST_PATCHED = 0.003  # of the rows, so that the patch costs little beside a sweep


class _Level:
    """A matrix with its smoother, and the ways to and from the next coarser one.

    Gauss-Seidel can diverge at a few very distorted cells. The `patch` of unknowns around them is
    solved for exactly after each sweep.
    """

    def __init__(self, matrix: Matrix, transfers: Transfers, patch: Integers) -> None:
        self.matrix, self.operator, self.transfers = matrix, operator_of(matrix), transfers
        self.restriction, self.prolongation = map(operator_of, transfers)
        self.patch = patch
        if len(self.patch):
            self._rows = matrix[self.patch]
            self._factors = factorised(self._rows[:, self.patch])

    def sweep(self, x: Array, right: Array, forward: bool) -> None:
        self.operator.sweep(x, right, forward)
        if len(self.patch):
            x[self.patch] += self._factors.solve(right[self.patch] - self._rows @ x)


class Multigrid:
    """A preconditioner: a call takes a residual to an estimate of the error.

    Args:
        matrix: With its rows multiplied by `scales`.
        like: One for a similar matrix, whose coarse spaces are used again.

    Raises:
        LinAlgError: If what is to be eliminated is singular.
    """

    _kept: Integers
    _natural: Matrix
    _coarsest: Any
    """Its factors, or None where smoothing alone will do."""

    def __init__(
        self, matrix: Matrix, scales: Array, numbering: Numbering, like: "Multigrid | None" = None
    ) -> None:
        self._scales, (nodes, *faces) = scales, numbering.blocks
        self._on_faces: bool = like._on_faces if like else _is_skewed(matrix, numbering)
        self._is_gone: Flags = np.arange(len(scales)) >= nodes.stop
        if self._on_faces:  # a given value needs no multigrid either
            self._is_gone = ~self._is_gone | (np.diff(matrix.indptr) == 1)
            like = like if like and np.array_equal(self._is_gone, like._is_gone) else None
            self._kept = like._kept if like else _local_order(matrix, ~self._is_gone)
            self._local = inverse_triangle(matrix, self._is_gone)
            if like and np.array_equal(scales[nodes.stop :], like._scales[nodes.stop :]):
                self._natural = like._natural
            else:
                self._natural = natural_rows(matrix, scales, numbering)[self._kept]
        else:
            self._kept = np.arange(nodes.stop)
            self._local = inverse_blocks(matrix, nodes.stop, faces)
            self._natural = diagonal_matrix(1 / scales)[: nodes.stop]
        placed = diagonal_matrix(np.ones(len(scales)))[self._kept].T.tocsr()
        rows, width = matmul(self._natural, matrix), nodes.width
        prolongation = placed - matmul(matmul(self._local, matrix), placed)
        ways = (self._natural - matmul(rows, self._local), prolongation, self._local)
        self._restriction, self._prolongation, self._elimination = map(operator_of, ways)
        reduced = matmul(rows, prolongation)
        self._levels: list[_Level] = []
        self.hidden: float = like.hidden if like else 1.0
        """By how much more than is usual an error may exceed its estimate."""
        if like:
            coarsen = replaying([level.transfers for level in like._levels])
        else:
            coarsen = coarsening(_shaped(reduced, width), self._on_faces)
        while transfers := coarsen(reduced := _shaped(reduced, width)):
            patch = np.zeros(0, int)  # a coarse level has no cells, and a patch there can do harm
            if not self._levels:
                patch = like._levels[0].patch if like else _worst_rows(reduced)
            self._levels.append(_Level(reduced, transfers, patch))
            if like and _is_damped(reduced):  # as in a short step
                self._coarsest = None
                return
            reduced = matmul(transfers[0], matmul(reduced, transfers[1]))
        # A pseudo-inverse would drop weakly attached parts.
        self._coarsest = factorised(reduced, self._on_faces)

    def __call__(self, right: Array) -> Array:
        return self._extended(self._cycle(0, self._restriction @ right), right)

    def preconditioned(self, matrix: Matrix, right: Array) -> tuple[Operator, Array, Operator]:
        """Returns its own system in a form for GMRES, and what takes that solution to the whole.

        Where the elimination is exact, it is done only once.
        """
        if self._on_faces and self._levels:
            reduced, start = self._levels[0].operator, self._cycle(0, self._restriction @ right)
            return lambda x: self._cycle(0, reduced @ x), start, lambda x: self._extended(x, right)
        whole = operator_of(matrix)
        return lambda x: self(whole @ x), self(right), lambda x: x

    def calibrate(self) -> None:
        """Prepares for rough solves, which trust it to see every error.

        An error that some cycles leave, as around a sliver, is patched. What is slow even then
        sets `hidden`.
        """
        if not self._on_faces or not self._levels:
            return
        level = self._levels[0]
        error = np.random.default_rng(0).normal(size=len(self._kept))
        for cycle in range(_TRIALS + _TRIALS // 2):
            if cycle == _TRIALS:
                slowest = np.argsort(-abs(error))[: 1 + int(_MOST_PATCHED * len(error))]
                patch = np.union1d(level.patch, level.matrix[slowest].indices)
                self._levels[0] = _Level(level.matrix, level.transfers, patch)
            error /= np.linalg.norm(error) or 1
            seen = self._cycle(0, level.operator @ error)
            error -= seen
        self.hidden = float(_USUALLY_SEEN / np.clip(np.linalg.norm(seen), 1e-3, _USUALLY_SEEN))

    def _extended(self, kept: Array, right: Array) -> Array:
        result = self._prolongation @ kept
        result += self._elimination @ right
        return result

    def _cycle(self, depth: int, right: Array) -> Array:
        """A V-cycle that smooths only on the way up, and so needs no residuals."""
        if depth == len(self._levels):
            return self._coarsest.solve(right)
        level = self._levels[depth]
        if depth + 1 == len(self._levels) and self._coarsest is None:
            x = np.zeros_like(right)
        else:
            x = level.prolongation @ self._cycle(depth + 1, level.restriction @ right)
        level.sweep(x, right, forward=True)
        level.sweep(x, right, forward=False)
        return x


def _is_damped(matrix: Matrix) -> bool:
    """Whether a constant is no slow error anywhere, so that coarser levels have nothing to do."""
    if matrix.format != "csr" or np.iscomplexobj(matrix):
        return False
    diagonal = matrix.diagonal()
    return bool((matrix @ np.ones(len(diagonal)) * diagonal > _DAMPED * diagonal**2).all())


def _worst_rows(matrix: Matrix) -> Integers:
    """Those that are furthest from diagonal dominance, with their neighbours."""
    if matrix.format != "csr":
        return np.zeros(0, int)
    diagonal = matrix.diagonal()
    excess = moduli(matrix) @ np.ones(len(diagonal)) - (1 + _UNDOMINATED) * diagonal.real
    worst = np.flatnonzero(excess > 0)
    order = np.argsort(-excess[worst] / (abs(diagonal[worst]) + 1e-300), kind="stable")
    return np.unique(matrix[worst[order[: 1 + int(_MOST_PATCHED * len(excess))]]].indices)


def _shaped(matrix: Matrix, width: int) -> Matrix:
    """In the form that pyamg takes."""
    matrix = sparse.csr_array(matrix)
    matrix.indices, matrix.indptr = (
        a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr)
    )
    return matrix if width == 1 else matrix.tobsr((width, width))


def _local_order(matrix: Matrix, is_kept: Flags) -> Integers:
    """Neighbours lie close together, which suits the cache and lets a sweep carry far."""
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    return order[is_kept[order]]


def _is_skewed(matrix: Matrix, numbering: Numbering) -> bool:
    """Whether a real scalar field has ports that depend strongly on those of other faces."""
    nodes, faces = numbering.blocks[:2]
    if not numbering.is_scalar or not faces.sites or np.iscomplexobj(matrix):
        return False
    sample = np.arange(faces.start, faces.stop, -(-faces.sites // _SAMPLES))
    ports = abs(matrix[sample][:, nodes.stop :])
    own = ports[np.arange(len(sample)), sample - nodes.stop]
    return bool((ports.sum(axis=1) > (1 + _WEAK_COUPLING) * own).any())
