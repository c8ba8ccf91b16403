"""What eliminating one kind of unknown takes: its inverse, and a scale for the other rows."""

import numpy as np
from scipy import sparse

from dscgen.solvers.numbering import Numbering, SlotBlock
from dscgen.solvers.operators import matmul, moduli
from dscgen.solvers.system import Matrix
from dscgen.support.arrays import Array, Flags, Integers

_MISFIT = 8  # skew alone makes a wall's row differ from its estimated size by less than this
_PENALTY = 1e-3  # a bond this much stiffer than a cell stands in for a rigid one


def inverse_triangle(matrix: Matrix, is_chosen: Flags) -> Matrix:
    """Of some rows and columns, where a row's other entries lead only to rows that have none."""
    inverse = diagonal_matrix(is_chosen * _reciprocals(np.where(is_chosen, matrix.diagonal(), 1)))
    inverse.eliminate_zeros()
    return 2 * inverse - matmul(matmul(inverse, matrix), inverse)


def inverse_blocks(matrix: Matrix, first: int, blocks: list[SlotBlock]) -> Matrix:
    """The inverse of what ties each face's unknowns, from the `first` on, to each other."""
    diagonal, inverses = matrix.diagonal(), [sparse.csr_array((first, first), dtype=matrix.dtype)]
    for block in (block for block in blocks if block.sites):
        if block.width == 1:
            inverses.append(diagonal_matrix(_reciprocals(diagonal[block.start : block.stop])))
        else:
            own = np.arange(block.start, block.stop).reshape(block.sites, block.width)
            inverses.append(_block_diagonal(np.linalg.inv(_entries(matrix, own, own))))
    return _joined(inverses)


def natural_rows(matrix: Matrix, scales: Array, numbering: Numbering) -> Matrix:
    """What takes the scaled rows to balances of flux, which are nearly symmetric.

    An inner face's row is one as its author wrote it. A wall's may be in any units, and the two
    rows of an interface in any combination. They are made to depend on their nodes as the nodes
    depend on them.
    """
    nodes, faces, *walls = numbering.blocks
    cut, signs = nodes.stop, np.where(matrix.diagonal() < 0, -1, 1)
    is_inner, sizes = np.zeros(len(scales)), moduli(matrix)
    is_inner[faces.start : faces.stop] = 1
    on_ports = (sizes @ is_inner)[:cut]
    on_nodes = (is_inner / scales @ sizes)[:cut]
    units = np.divide(on_nodes, on_ports, out=1 / scales[:cut], where=on_ports * on_nodes > 0)
    parts = [diagonal_matrix((signs / scales)[: faces.stop])]
    for block, sides in zip(walls, numbering.wall_sides, strict=True):
        if not block.sites:
            continue
        ports = np.arange(block.start, block.stop).reshape(block.sites, block.width)
        cells = np.stack([side.cells for side in sides], axis=1)
        wanted = units[cells] * np.abs(matrix[cells.ravel(), ports.ravel()]).reshape(cells.shape)
        found = _entries(matrix, ports, cells)
        if block.width == 1:
            factors = _wall_factors(1 / scales[ports[:, 0]], wanted[:, 0], abs(found[:, 0, 0]))
            parts.append(diagonal_matrix(signs[ports[:, 0]] * factors))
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


def diagonal_matrix(values: Array) -> Matrix:
    """Returns the matrix that has these values on its diagonal."""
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
