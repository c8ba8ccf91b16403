"""Algebraic multigrid for the equations of nodes and ports.

One kind of unknown is eliminated first. On nearly orthogonal cells a face's ports hardly feel the
other faces', so eliminating them leaves a finite-volume method on the nodes. On skewed cells, such
as split tetrahedra, that fails. There the nodes go instead, exactly, which leaves a hybrid method
on the faces: three times the size, but as easy for multigrid on any cell.
"""

from typing import Any

import numpy as np
import pyamg
from pyamg.amg_core import gauss_seidel
from pyamg.relaxation.relaxation import block_gauss_seidel
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from dscgen.solvers.numbering import Numbering, SlotBlock
from dscgen.solvers.system import Matrix
from dscgen.support.arrays import Array, Flags, Integers

_COARSEST = 200  # a smaller level costs more in calls than its factors do
_WEAK_COUPLING = 0.8  # of a port to other faces' ports, over that to itself. Jacobi fails at 1
_SAMPLES = 20_000  # faces looked at for that; fewer bad ones than it misses cost few iterations
_UNDOMINATED = 2.8  # a row's other entries over its diagonal; split tetrahedra mostly stay below 2
_MOST_PATCHED = 0.003  # of the rows, so that the patch costs little beside a sweep
_MISFIT = 8  # skew alone makes a wall's row differ from its estimated size by less than this
_PENALTY = 1e-3  # a bond this much stiffer than a cell stands in for a rigid one

# Where the diagonal varies by more than this, but for outliers, Ruge and Stueben's second pass
# is worth its denser levels: it keeps the iterations from growing with the contrast.
_CONTRAST, _OUTLIERS = 300, 0.01
_STRENGTH = {False: 0.1, True: 0.5}  # the quickest on split tetrahedra, without and with that pass


class _Level:
    """A matrix with its smoother, and the ways to and from the next coarser one.

    Gauss-Seidel can diverge at a few very distorted cells. The `patch` of unknowns around them is
    solved for exactly after each sweep.
    """

    def __init__(
        self, matrix: Matrix, restriction: Matrix, prolongation: Matrix, patch: Integers | None
    ) -> None:
        self.matrix, self.restriction, self.prolongation = matrix, restriction, prolongation
        self.patch = _worst_rows(matrix) if patch is None else patch
        if len(self.patch):
            self._rows = matrix[self.patch]
            self._factors = _factorised(self._rows[:, self.patch])

    def sweep(self, x: Array, right: Array, forward: bool) -> None:
        matrix = self.matrix
        if matrix.format == "csr":
            rows = (0, len(x), 1) if forward else (len(x) - 1, -1, -1)
            gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, right, *rows)
        else:
            block_gauss_seidel(matrix, x, right, sweep="symmetric", blocksize=matrix.blocksize[0])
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

    def __init__(
        self, matrix: Matrix, scales: Array, numbering: Numbering, like: "Multigrid | None" = None
    ) -> None:
        self._scales, blocks = scales, numbering.blocks
        cut, width = blocks[0].stop, blocks[0].width
        self._on_faces: bool = like._on_faces if like else _is_skewed(matrix, numbering)
        self._gone: Any = slice(cut, None)
        self._kept: Any = slice(0, cut)
        if self._on_faces:
            is_gone = np.diff(matrix.indptr) == 1  # a given value needs no multigrid
            is_gone[:cut] = True
            self._gone = np.flatnonzero(is_gone)
            like = like if like and np.array_equal(self._gone, like._gone) else None
            self._kept = like._kept if like else _local_order(matrix, ~is_gone)
        gone, kept = matrix[self._gone], matrix[self._kept]
        if self._on_faces:
            self._local = _inverse_triangle(gone[:, self._gone])
            if like is None or not np.array_equal(scales[cut:], like._scales[cut:]):
                self._natural = _natural_rows(matrix, scales, numbering)[self._kept][:, self._kept]
            else:
                self._natural = like._natural
        else:
            self._local = _inverse_blocks(matrix, blocks[1:])
            self._natural = sparse.diags_array(1 / scales[:cut], format="csr")
        self._to_kept, self._from_kept = kept[:, self._gone], self._local @ gone[:, self._kept]
        reduced = self._natural @ (kept[:, self._kept] - self._to_kept @ self._from_kept)
        self._levels: list[_Level] = []
        if like:
            for level in like._levels:
                ways = level.restriction, level.prolongation
                self._levels.append(_Level(_shaped(reduced, width), *ways, level.patch))
                reduced = level.restriction @ (reduced @ level.prolongation)
        else:
            *levels, last = _hierarchy(_shaped(reduced, width), width).levels
            self._levels = [_Level(each.A, each.R, each.P, None) for each in levels]
            reduced = last.A
        self._coarsest = _factorised(reduced)  # a pseudo-inverse would drop weakly attached parts

    def __call__(self, right: Array) -> Array:
        result = np.empty_like(right)
        gone = self._local @ right[self._gone]
        kept = self._cycle(0, self._natural @ (right[self._kept] - self._to_kept @ gone))
        result[self._kept], result[self._gone] = kept, gone - self._from_kept @ kept
        return result

    def _cycle(self, depth: int, right: Array) -> Array:
        """A V-cycle, without the checks and residual norms that pyamg's own would compute."""
        if depth == len(self._levels):
            return self._coarsest.solve(right)
        level, x = self._levels[depth], np.zeros_like(right)
        level.sweep(x, right, forward=True)
        left = level.restriction @ (right - level.matrix @ x)
        x += level.prolongation @ self._cycle(depth + 1, left)
        level.sweep(x, right, forward=False)
        return x


def _factorised(matrix: Matrix) -> Any:
    try:
        return splu(sparse.csc_array(matrix))
    except RuntimeError as error:
        raise np.linalg.LinAlgError from error


def _worst_rows(matrix: Matrix) -> Integers:
    """Those that are furthest from diagonal dominance, with their neighbours."""
    if matrix.format != "csr":
        return np.zeros(0, int)
    excess = abs(matrix).sum(axis=1) - (1 + _UNDOMINATED) * matrix.diagonal().real
    worst = np.flatnonzero(excess > 0)
    order = np.argsort(-excess[worst] / (abs(matrix.diagonal()[worst]) + 1e-300), kind="stable")
    return np.unique(matrix[worst[order[: 1 + int(_MOST_PATCHED * len(excess))]]].indices)


def _shaped(matrix: Matrix, width: int) -> Matrix:
    """In the form that pyamg takes."""
    matrix = sparse.csr_array(matrix)
    matrix.indices, matrix.indptr = (
        a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr)
    )
    return matrix if width == 1 else matrix.tobsr((width, width))


def _hierarchy(matrix: Matrix, width: int) -> Any:
    options = {"max_coarse": _COARSEST, "presmoother": None, "postsmoother": None}
    if width == 1 and not np.iscomplexobj(matrix):
        sizes = np.abs(matrix.diagonal())
        low, high = np.quantile(sizes, [_OUTLIERS, 1 - _OUTLIERS]) if len(sizes) else (1, 1)
        is_rough = bool(high > _CONTRAST * low)
        # Skew gives entries of the wrong sign, which must not count as strong ties.
        strength = {"theta": _STRENGTH[is_rough], "norm": "min"}
        return pyamg.ruge_stuben_solver(
            matrix,
            ("classical", strength),
            CF=("RS", {"second_pass": is_rough}),
            interpolation="classical" if is_rough else "direct",
            **options,
        )
    return pyamg.smoothed_aggregation_solver(
        matrix,
        symmetry="nonsymmetric",
        smooth=("jacobi", {"weighting": "local"}),  # the default draws random numbers
        improve_candidates=None,
        **options,
    )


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


def _natural_rows(matrix: Matrix, scales: Array, numbering: Numbering) -> Matrix:
    """What takes the scaled rows to balances of flux, which are nearly symmetric.

    An inner face's row is one as its author wrote it. A wall's may be in any units, and the two
    rows of an interface in any combination. They are made to depend on their nodes as the nodes
    depend on them.
    """
    nodes, faces, *walls = numbering.blocks
    cut, signs = nodes.stop, np.where(matrix.diagonal() < 0, -1, 1)
    inner = slice(faces.start, faces.stop)
    on_ports = abs(matrix[:cut][:, inner]).sum(axis=1)
    on_nodes = (1 / scales[inner]) @ abs(matrix[inner][:, :cut])
    units = np.divide(on_nodes, on_ports, out=1 / scales[:cut], where=on_ports * on_nodes > 0)
    parts = [sparse.diags_array((signs / scales)[: faces.stop])]
    for block, sides in zip(walls, numbering.wall_sides, strict=True):
        if not block.sites:
            continue
        ports = np.arange(block.start, block.stop).reshape(block.sites, block.width)
        cells = np.stack([side.cells for side in sides], axis=1)
        wanted = units[cells] * np.abs(matrix[cells.ravel(), ports.ravel()]).reshape(cells.shape)
        found = _entries(matrix, ports, cells)
        if block.width == 1:
            factors = _wall_factors(1 / scales[ports[:, 0]], wanted[:, 0], abs(found[:, 0, 0]))
            parts.append(sparse.diags_array(signs[ports[:, 0]] * factors))
        else:
            own = _entries(matrix, ports, ports)
            parts.append(_block_diagonal(_interface_factors(own, wanted, found)))
    return sparse.block_diag(parts, format="csr")


def _wall_factors(written: Array, wanted: Array, found: Array) -> Array:
    """The author's own scale is exact, so it stays unless it is plainly in other units."""
    known = wanted * found > 0
    factors = np.divide(wanted, found, out=written.copy(), where=known)
    misfit = np.median(np.log(factors / written)[known]) if known.any() else 0
    return factors if abs(misfit) > np.log(_MISFIT) else written


def _interface_factors(own: Array, wanted: Array, found: Array) -> Array:
    """`[site, row, row]`. `own` and `found` are the rows' entries at their ports and nodes."""
    is_rigid = np.abs(found).max(axis=2, keepdims=True) < _PENALTY
    wanted = np.where(wanted > 0, wanted, 1)
    factors = -wanted[:, :, None] * np.linalg.pinv(np.where(is_rigid, -_PENALTY * own, found))
    bonds = np.abs((factors @ own)[:, [0, 1], [1, 0]])  # what leaves one side enters the other
    balance = np.divide(
        bonds[:, ::-1], bonds, out=np.ones_like(bonds), where=bonds * bonds[:, ::-1] > 0
    )
    return np.sqrt(balance)[:, :, None] * factors


def _entries(matrix: Matrix, rows: Integers, columns: Integers) -> Array:
    """`[site, row, column]`, from `[site, row]` and `[site, column]`."""
    rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    return matrix[rows.ravel(), columns.ravel()].reshape(rows.shape)


def _block_diagonal(blocks: Array) -> Matrix:
    return sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))


def _inverse_diagonal(diagonal: Array) -> Matrix:
    if not diagonal.all():
        raise np.linalg.LinAlgError
    return sparse.diags_array(1 / diagonal, format="csr")


def _inverse_triangle(matrix: Matrix) -> Matrix:
    """Of a matrix whose rows depend, beside the diagonal, only on rows that have nothing else."""
    inverse = _inverse_diagonal(matrix.diagonal())
    return 2 * inverse - inverse @ matrix @ inverse


def _inverse_blocks(matrix: Matrix, blocks: list[SlotBlock]) -> Matrix:
    """The inverse of the part that ties each face's unknowns to each other."""
    diagonal, inverses = matrix.diagonal(), []
    for block in (block for block in blocks if block.sites):
        if block.width == 1:
            inverses.append(_inverse_diagonal(diagonal[block.start : block.stop]))
        else:
            own = np.arange(block.start, block.stop).reshape(block.sites, block.width)
            inverses.append(_block_diagonal(np.linalg.inv(_entries(matrix, own, own))))
    return sparse.block_diag(inverses, format="csr")
