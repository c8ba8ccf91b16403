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

from dscgen.solvers.factors import factorised
from dscgen.solvers.numbering import Numbering, SlotBlock
from dscgen.solvers.system import Matrix
from dscgen.support.arrays import Array, Flags, Integers

_COARSEST = 200  # a smaller level costs more in calls than its factors do
_WEAK_COUPLING = 0.8  # of a port to other faces' ports, over that to itself. Jacobi fails at 1
_SAMPLES = 20_000  # faces looked at for that; fewer bad ones than it misses cost few iterations
_UNDOMINATED = 2.8  # a row's other entries over its diagonal; split tetrahedra mostly stay below 2
_SMOOTHABLE = 1.5  # the median of that: 1.3 on sound tetrahedra, and 1.9 on a sheet's flat ones
_THIN = 1500  # the band of the ordered matrix, up to which its factors cost about 200 cycles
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
        self, matrix: Matrix, restriction: Matrix, prolongation: Matrix, patch: Integers
    ) -> None:
        self.matrix, self.restriction, self.prolongation = matrix, restriction, prolongation
        self.patch = patch
        if len(self.patch):
            self._rows = matrix[self.patch]
            self._factors = factorised(self._rows[:, self.patch])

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
        self._scales, (nodes, *faces) = scales, numbering.blocks
        self._on_faces: bool = like._on_faces if like else _is_skewed(matrix, numbering)
        self._is_gone: Flags = np.arange(len(scales)) >= nodes.stop
        if self._on_faces:  # a given value needs no multigrid either
            self._is_gone = ~self._is_gone | (np.diff(matrix.indptr) == 1)
            like = like if like and np.array_equal(self._is_gone, like._is_gone) else None
            self._kept = like._kept if like else _local_order(matrix, ~self._is_gone)
            self._local = _inverse_triangle(matrix, self._is_gone)
            if like and np.array_equal(scales[nodes.stop :], like._scales[nodes.stop :]):
                self._natural = like._natural
            else:
                self._natural = _natural_rows(matrix, scales, numbering)[self._kept]
        else:
            self._kept = np.arange(nodes.stop)
            self._local = _inverse_blocks(matrix, nodes.stop, faces)
            self._natural = _diagonal(1 / scales)[: nodes.stop]
        placed = _diagonal(np.ones(len(scales)))[self._kept].T.tocsr()
        rows, width = self._natural @ matrix, nodes.width
        self._restriction = self._natural - rows @ self._local
        self._prolongation = placed - self._local @ matrix @ placed
        reduced = rows @ self._prolongation
        self._levels: list[_Level] = []
        if like:
            for level in like._levels:
                ways = level.restriction, level.prolongation
                self._levels.append(_Level(_shaped(reduced, width), *ways, level.patch))
                reduced = level.restriction @ (reduced @ level.prolongation)
        elif not (self._on_faces and _is_better_factorised(reduced)):
            *levels, last = _hierarchy(_shaped(reduced, width), width).levels
            for each in levels:  # a coarse level has no cells, and a patch there can do harm
                patch = np.zeros(0, int) if self._levels else _worst_rows(each.A)
                self._levels.append(_Level(each.A, each.R, each.P, patch))
            reduced = last.A
        # A pseudo-inverse would drop weakly attached parts.
        self._coarsest = factorised(reduced, self._on_faces)

    def __call__(self, right: Array) -> Array:
        result = self._prolongation @ self._cycle(0, self._restriction @ right)
        result += self._local @ right
        return result

    def _cycle(self, depth: int, right: Array) -> Array:
        """A V-cycle that smooths only on the way up, and so needs no residuals."""
        if depth == len(self._levels):
            return self._coarsest.solve(right)
        level = self._levels[depth]
        x = level.prolongation @ self._cycle(depth + 1, level.restriction @ right)
        level.sweep(x, right, forward=True)
        level.sweep(x, right, forward=False)
        return x


def _is_better_factorised(matrix: Matrix) -> bool:
    """Whether smoothing is poor, as on flat tetrahedra, and the body thin enough to do without."""
    if not (count := matrix.shape[0]):
        return True
    sample = np.arange(0, count, -(-count // _SAMPLES))
    rows = matrix[sample]
    others = _moduli(rows) @ np.ones(count) / (abs(matrix.diagonal()[sample]) + 1e-300) - 1
    bands = sample - np.minimum.reduceat(rows.indices, rows.indptr[:-1].clip(max=rows.nnz - 1))
    return bool(np.median(others) > _SMOOTHABLE and np.mean(bands**2.0) < _THIN**2)


def _worst_rows(matrix: Matrix) -> Integers:
    """Those that are furthest from diagonal dominance, with their neighbours."""
    if matrix.format != "csr":
        return np.zeros(0, int)
    diagonal = matrix.diagonal()
    excess = _moduli(matrix) @ np.ones(len(diagonal)) - (1 + _UNDOMINATED) * diagonal.real
    worst = np.flatnonzero(excess > 0)
    order = np.argsort(-excess[worst] / (abs(diagonal[worst]) + 1e-300), kind="stable")
    return np.unique(matrix[worst[order[: 1 + int(_MOST_PATCHED * len(excess))]]].indices)


def _moduli(matrix: Matrix) -> Matrix:
    """As `abs`, which would sort the entries first."""
    return sparse.csr_array((abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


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
    is_inner, sizes = np.zeros(len(scales)), _moduli(matrix)
    is_inner[faces.start : faces.stop] = 1
    on_ports = (sizes @ is_inner)[:cut]
    on_nodes = (is_inner / scales @ sizes)[:cut]
    units = np.divide(on_nodes, on_ports, out=1 / scales[:cut], where=on_ports * on_nodes > 0)
    parts = [_diagonal((signs / scales)[: faces.stop])]
    for block, sides in zip(walls, numbering.wall_sides, strict=True):
        if not block.sites:
            continue
        ports = np.arange(block.start, block.stop).reshape(block.sites, block.width)
        cells = np.stack([side.cells for side in sides], axis=1)
        wanted = units[cells] * np.abs(matrix[cells.ravel(), ports.ravel()]).reshape(cells.shape)
        found = _entries(matrix, ports, cells)
        if block.width == 1:
            factors = _wall_factors(1 / scales[ports[:, 0]], wanted[:, 0], abs(found[:, 0, 0]))
            parts.append(_diagonal(signs[ports[:, 0]] * factors))
        else:
            own = _entries(matrix, ports, ports)
            parts.append(_block_diagonal(_interface_factors(own, wanted, found)))
    return _joined(parts)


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


def _diagonal(values: Array) -> Matrix:
    return _block_diagonal(values[:, None, None])


def _block_diagonal(blocks: Array) -> Matrix:
    starts = np.arange(len(blocks) + 1, dtype=np.int32)
    return sparse.bsr_array((blocks, starts[:-1], starts)).tocsr()


def _joined(parts: list[Matrix]) -> Matrix:
    """Square matrices along the diagonal of one."""
    ends = np.cumsum([part.shape[0] for part in parts]).tolist()
    rows = [
        sparse.csr_array((m.data, m.indices + (end - m.shape[0]), m.indptr), (m.shape[0], ends[-1]))
        for m, end in zip(parts, ends, strict=True)
    ]
    return sparse.vstack(rows, format="csr")


def _reciprocals(values: Array) -> Array:
    if not values.all():
        raise np.linalg.LinAlgError
    return 1 / values


def _inverse_triangle(matrix: Matrix, is_chosen: Flags) -> Matrix:
    """Of some rows and columns, where a row's other entries lead only to rows that have none."""
    inverse = _diagonal(is_chosen * _reciprocals(np.where(is_chosen, matrix.diagonal(), 1)))
    inverse.eliminate_zeros()
    return 2 * inverse - inverse @ matrix @ inverse


def _inverse_blocks(matrix: Matrix, first: int, blocks: list[SlotBlock]) -> Matrix:
    """The inverse of what ties each face's unknowns, from the `first` on, to each other."""
    diagonal, inverses = matrix.diagonal(), [sparse.csr_array((first, first), dtype=matrix.dtype)]
    for block in (block for block in blocks if block.sites):
        if block.width == 1:
            inverses.append(_diagonal(_reciprocals(diagonal[block.start : block.stop])))
        else:
            own = np.arange(block.start, block.stop).reshape(block.sites, block.width)
            inverses.append(_block_diagonal(np.linalg.inv(_entries(matrix, own, own))))
    return _joined(inverses)
