"""Finding the structured blocks of a mesh."""

import numpy as np

from dscgen.mesh.base import Mesh, frozen
from dscgen.mesh.block import Block, Partition
from dscgen.mesh.box import Box
from dscgen.mesh.growth import Grid, grow_grids
from dscgen.mesh.locality import local_order
from dscgen.support import cell
from dscgen.support.arrays import Integers


def find_blocks(mesh: Mesh, may_rotate: bool = True) -> Partition:
    """The mesh's blocks, largest first. Periodic joins are never inside a block.

    If `may_rotate`, x is each block's longest axis. Otherwise all rotations are 0.
    """
    if mesh.division and may_rotate in mesh.division.blocks:
        return mesh.division.blocks[may_rotate]
    if isinstance(mesh, Box):
        rotation = longest_first(mesh.shape) if may_rotate else 0
        return one_block(mesh.shape, rotation)
    is_loose, blocks = np.ones(mesh.n_cells, dtype=bool), []
    for grid in grow_grids(mesh, may_rotate):
        is_loose[grid.cells] = False
        blocks.append(block_of(grid, longest_first(grid.cells.shape[::-1]) if may_rotate else 0))
    blocks.sort(key=lambda block: -block.size)
    return Partition(tuple(blocks), frozen(local_order(mesh, np.flatnonzero(is_loose))))


def one_block(shape: tuple[int, ...], rotation: int) -> Partition:
    return Partition((_Run(0, shape, rotation),), np.empty(0, dtype=np.int64))


def longest_first(shape: tuple[int, ...]) -> int:
    """The first turn that makes x the longest axis."""
    return int((np.abs(cell.rotations(len(shape)))[:, 0] @ shape).argmax())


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
