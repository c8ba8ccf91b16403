"""Finding the structured blocks of a mesh."""

import numpy as np

from dscgen.mesh.base import Mesh, frozen
from dscgen.mesh.block import Block, Partition
from dscgen.mesh.box import Box
from dscgen.mesh.growth import Grid, grow_grids
from dscgen.mesh.locality import local_order
from dscgen.support import cell
from dscgen.support.arrays import Integers


def find_blocks(mesh: Mesh, may_turn: bool = True) -> Partition:
    """The mesh's blocks, largest first. Periodic joins are never inside a block.

    If `may_turn`, x is each block's longest axis. Otherwise all turns are 0.
    """
    if mesh.division and may_turn in mesh.division.blocks:
        return mesh.division.blocks[may_turn]
    if isinstance(mesh, Box):
        turn = longest_first(mesh.shape) if may_turn else 0
        return one_block(mesh.shape, turn)
    is_loose, blocks = np.ones(mesh.n_cells, dtype=bool), []
    for grid in grow_grids(mesh, may_turn):
        is_loose[grid.cells] = False
        blocks.append(block_of(grid, longest_first(grid.cells.shape[::-1]) if may_turn else 0))
    blocks.sort(key=lambda block: -block.size)
    return Partition(tuple(blocks), frozen(local_order(mesh, np.flatnonzero(is_loose))))


def one_block(shape: tuple[int, ...], turn: int) -> Partition:
    return Partition((_Run(0, shape, turn),), np.empty(0, dtype=np.int64))


def longest_first(shape: tuple[int, ...]) -> int:
    """The first turn that makes x the longest axis."""
    return int((np.abs(cell.turns(len(shape)))[:, 0] @ shape).argmax())


def _turned_positions(shape: tuple[int, ...], turn: int, positions: Integers) -> Integers:
    """Where the cells of a box stood before the whole box was turned."""
    matrix, strides = cell.turns(len(shape))[turn], np.cumprod((1, *shape[:-1]))
    before = np.zeros_like(positions)
    for row in matrix:
        axis = int(np.abs(row).argmax())
        positions, index = np.divmod(positions, shape[axis])
        before += strides[axis] * (index if row[axis] > 0 else shape[axis] - 1 - index)
    return before


def _turned_shape(shape: tuple[int, ...], turn: int) -> tuple[int, ...]:
    return tuple((np.abs(cell.turns(len(shape))[turn]) @ shape).tolist())


def block_of(grid: Grid, turn: int) -> Block:
    shape, cells, turns = grid.cells.shape[::-1], grid.cells.ravel(), grid.turns.ravel()
    if not turns.any() and (np.diff(cells) == 1).all():
        return _Run(int(cells[0]), shape, turn)
    if turn:
        order = _turned_positions(shape, turn, np.arange(len(cells)))
        cells, turns = cells[order], cell.compositions(len(shape))[turn, turns[order]]
    return _Listed(_turned_shape(shape, turn), cells, turns)


class _Run(Block):
    """Consecutive cells that are numbered like a box. Stores nothing per cell."""

    def __init__(self, first: int, shape: tuple[int, ...], turn: int) -> None:
        self.shape = _turned_shape(shape, turn)
        self._first, self._own_shape, self._turn = first, shape, turn

    def cells(self, start: int = 0, stop: int | None = None) -> slice | Integers:
        start, stop, _ = slice(start, stop).indices(self.size)
        if not self._turn:
            return slice(self._first + start, self._first + stop)
        return self._first + _turned_positions(self._own_shape, self._turn, np.arange(start, stop))

    def turns(self, start: int = 0, stop: int | None = None) -> int | Integers:
        return self._turn


class _Listed(Block):
    def __init__(self, shape: tuple[int, ...], cells: Integers, turns: Integers) -> None:
        self.shape, self._cells = shape, cells
        self._turns = turns.astype(np.int8) if np.ptp(turns) else int(turns[0])

    def cells(self, start: int = 0, stop: int | None = None) -> slice | Integers:
        cells = self._cells[start:stop].astype(np.int64)
        if len(cells) and (np.diff(cells) == 1).all():
            return slice(int(cells[0]), int(cells[-1]) + 1)
        return cells

    def turns(self, start: int = 0, stop: int | None = None) -> int | Integers:
        if isinstance(self._turns, int):
            return self._turns
        return self._turns[start:stop].astype(np.int64)
