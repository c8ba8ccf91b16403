"""Finding the structured blocks of a mesh."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh, Submesh, frozen
from dscgen.mesh.block import Block, Partition
from dscgen.mesh.box import Box
from dscgen.mesh.growth import Grid, grow_grids
from dscgen.mesh.locality import local_order
from dscgen.mesh.ownership import positions_in
from dscgen.support import cell
from dscgen.support.arrays import Integers

_MOST_PIECES = 64  # into which a block is split: each costs the kernel its own lists of faces
_ROW_COST = 40  # cells that take as long as a row's ends and its padding
_BEYOND_CACHES = 200_000  # cells, from which steps are tiled and the set-up counts
_LONG_ROW = 1600  # cells: so few such rows fit a tile that they step at half the rate
CUT_ROW = 128  # cells in a piece of a long row, which is tiled with those beside it on one axis
CUT_GAIN = 3  # how many times smaller than the row these must be, to repay their seams
_TURN_COST = 1.1  # a turned box is slower to set up, which a smaller gain does not repay


def find_blocks(mesh: Mesh, may_rotate: bool = True) -> Partition:
    """Finds the mesh's blocks, largest first. No block holds a periodic join or a cut.

    If `may_rotate`, x is each block's best axis. Otherwise all rotations are 0. The blocks of
    a cut mesh or a subset are pieces of the original's, if those need only a few splits.
    """
    return _inherited(mesh, may_rotate) or _grown(mesh, may_rotate)


def _inherited(mesh: Mesh, may_rotate: bool) -> Partition | None:
    """The blocks that follow from how the mesh was made."""
    if mesh.uncut is not mesh:
        return _split(mesh, find_blocks(mesh.uncut, may_rotate), None)
    if isinstance(mesh, Submesh):
        known = _inherited(mesh.parent, may_rotate)
        pieces = known and _split(mesh, known, mesh.parent_cells)
        return _along_best_axis(pieces) if pieces and may_rotate and not mesh.division else pieces
    if mesh.division:
        return mesh.division.blocks.get(may_rotate)
    if isinstance(mesh, Box):
        return one_block(mesh.shape, best_turn(mesh.shape) if may_rotate else 0)
    return None


def _split(mesh: Mesh, known: Partition, kept: Integers | None) -> Partition | None:
    """Splits blocks at the mesh's boundary faces. `kept` numbers its cells as the blocks do."""

    def present(block_cells: Integers) -> Integers:
        return block_cells if kept is None else positions_in(kept, block_cells)

    sides, blocks = 2 * mesh.dimension, []
    has_wall = np.zeros(mesh.n_cells + 1, dtype=np.uint8)  # the last is for absent cells
    np.bitwise_or.at(
        has_wall, mesh.boundary_faces // sides, (1 << mesh.boundary_faces % sides).astype(np.uint8)
    )
    for block in known.blocks:
        whole = grid_of(block)
        cells = present(whole.cells)
        at = np.nonzero(has_wall[cells])
        local = cell.old_faces(mesh.dimension)[whole.rotations[at]]
        rows, faces = np.nonzero(has_wall[cells[at]][:, None] >> local & 1)
        walls = _Walls(np.array(at)[:, rows], mesh.dimension - 1 - faces // 2, faces % 2)
        windows = list(islice(_clear_windows(walls, cells), _MOST_PIECES + 1))
        if len(windows) > _MOST_PIECES:
            return None
        blocks += [block_of(Grid(cells[w], whole.rotations[w]), 0) for w in windows]
    loose = present(known.loose)
    return Partition(tuple(sorted(blocks, key=lambda b: -b.size)), frozen(loose[loose >= 0]))


class _Walls(NamedTuple):
    """Boundary faces in a grid: `[axis, face]` of their cells, their axes, and their ends."""

    indices: Integers
    axes: Integers
    ends: Integers


def _clear_windows(walls: _Walls, cells: Integers) -> Iterator[tuple[slice, ...]]:
    """Covers the present cells with bricks that have no wall inside, split at the fullest plane."""
    planes = walls.indices[walls.axes, np.arange(len(walls.axes))] + walls.ends
    waiting = [(np.zeros(cells.ndim, np.int64), np.array(cells.shape), np.arange(len(planes)))]
    while waiting:
        low, high, near = waiting.pop()
        axes = walls.axes[near]
        near = near[(low[axes] < planes[near]) & (planes[near] < high[axes])]
        if not len(near):
            if cells[tuple(low)] >= 0:
                yield tuple(map(slice, low, high))
            continue
        keys, counts = np.unique(planes[near] * cells.ndim + walls.axes[near], return_counts=True)
        # The share of its plane that is wall. On a tie, rows along x stay whole.
        shares = counts * (high - low)[keys % cells.ndim]
        plane, axis = divmod(int(keys[np.lexsort((keys % cells.ndim, -shares))[0]]), cells.ndim)
        is_below, is_axis = walls.indices[axis, near] < plane, np.arange(cells.ndim) == axis
        waiting.append((np.where(is_axis, plane, low), high, near[~is_below]))
        waiting.append((low, np.where(is_axis, plane, high), near[is_below]))


def _along_best_axis(partition: Partition) -> Partition:
    """Turns all blocks alike, so that equal cells stay equal, to their best rows."""
    if not partition.blocks:
        return partition
    rotation = best_turn(*(block.shape for block in partition.blocks))
    blocks = tuple(block_of(grid_of(block), rotation) for block in partition.blocks)
    return partition._replace(blocks=blocks)


def grid_of(block: Block) -> Grid:
    """The block's cells and rotations as arrays."""
    cells, shape = block.cells(), block.shape[::-1]
    numbers = np.arange(cells.start, cells.stop) if isinstance(cells, slice) else cells
    return Grid(numbers.reshape(shape), np.full(block.size, block.rotations()).reshape(shape))


def _grown(mesh: Mesh, may_rotate: bool) -> Partition:
    is_loose, blocks = np.ones(mesh.n_cells, dtype=bool), []
    for grid in grow_grids(mesh, may_rotate):
        is_loose[grid.cells] = False
        blocks.append(block_of(grid, best_turn(grid.cells.shape[::-1]) if may_rotate else 0))
    blocks.sort(key=lambda block: -block.size)
    return Partition(tuple(blocks), frozen(local_order(mesh, np.flatnonzero(is_loose))))


def one_block(shape: tuple[int, ...], rotation: int) -> Partition:
    """The partition of a box, which is one block."""
    return Partition((_Run(0, shape, rotation),), np.empty(0, dtype=np.int64))


def best_turn(*shapes: tuple[int, ...]) -> int:
    """The rotation that makes x the axis along which the rows of these blocks step quickest."""
    lengths = np.array(shapes)
    cells = lengths.prod(axis=1, keepdims=True)
    costs = cells * (1 + _ROW_COST / lengths)
    if cells.sum() > _BEYOND_CACHES:
        thinnest = np.stack([_thinnest(np.roll(lengths, -m, 1)) for m in range(len(shapes[0]))], 1)
        costs *= 1 + np.sqrt(np.minimum(lengths, CUT_GAIN * CUT_ROW * thinnest) / _LONG_ROW)
        costs[:, 1:] *= _TURN_COST
    return int((np.abs(cell.rotations(lengths.shape[1]))[:, 0] @ costs.sum(axis=0)).argmin())


def _thinnest(shapes: Integers) -> Integers:
    """The fewest cells across each `[block, axis]`'s rows along x. A plane is one cell thick."""
    return shapes[:, 1:].min(axis=1) if shapes.shape[1] == 3 else np.ones(len(shapes), np.int64)


def _rotated_positions(shape: tuple[int, ...], rotation: int, positions: Integers) -> Integers:
    """Where the cells of a box stood before the whole box was rotated."""
    matrix, strides = cell.rotations(len(shape))[rotation], np.cumprod((1, *shape[:-1]))
    before = np.zeros_like(positions)
    for row in matrix:
        axis = int(np.abs(row).argmax())
        positions, index = np.divmod(positions, shape[axis])
        before += strides[axis] * (index if row[axis] > 0 else shape[axis] - 1 - index)
    return before


def _rotated_shape(shape: tuple[int, ...], rotation: int) -> tuple[int, ...]:
    return tuple((np.abs(cell.rotations(len(shape))[rotation]) @ shape).tolist())


def block_of(grid: Grid, rotation: int) -> Block:
    """Makes a block of a grid, turned as a whole by `rotation`."""
    shape, cells, rotations = grid.cells.shape[::-1], grid.cells.ravel(), grid.rotations.ravel()
    if not rotations.any() and (np.diff(cells) == 1).all():
        return _Run(int(cells[0]), shape, rotation)
    if rotation:
        order = _rotated_positions(shape, rotation, np.arange(len(cells)))
        cells, rotations = cells[order], cell.compositions(len(shape))[rotation, rotations[order]]
    return _Listed(_rotated_shape(shape, rotation), cells, rotations)


class _Run(Block):
    """Consecutive cells that are numbered like a box. Stores nothing per cell."""

    def __init__(self, first: int, shape: tuple[int, ...], rotation: int) -> None:
        self.shape = _rotated_shape(shape, rotation)
        self._first, self._own_shape, self._rotation = first, shape, rotation

    def cells(self, start: int = 0, stop: int | None = None) -> slice | Integers:
        start, stop, _ = slice(start, stop).indices(self.size)
        if not self._rotation:
            return slice(self._first + start, self._first + stop)
        return self._first + _rotated_positions(
            self._own_shape, self._rotation, np.arange(start, stop)
        )

    def rotations(self, start: int = 0, stop: int | None = None) -> int | Integers:
        return self._rotation


class _Listed(Block):
    def __init__(self, shape: tuple[int, ...], cells: Integers, rotations: Integers) -> None:
        self.shape, self._cells = shape, cells
        self._rotations = rotations.astype(np.int8) if np.ptp(rotations) else int(rotations[0])

    def cells(self, start: int = 0, stop: int | None = None) -> slice | Integers:
        cells = self._cells[start:stop].astype(np.int64)
        if len(cells) and (np.diff(cells) == 1).all():
            return slice(int(cells[0]), int(cells[-1]) + 1)
        return cells

    def rotations(self, start: int = 0, stop: int | None = None) -> int | Integers:
        if isinstance(self._rotations, int):
            return self._rotations
        return self._rotations[start:stop].astype(np.int64)
