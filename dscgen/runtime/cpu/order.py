"""The order in which a kernel holds the cells: block by block and row by row, then the rest.

A cell's place in it is its *storage index*. Cells of a block are rotated to be numbered alike.
"""

import copy
from collections.abc import Iterator
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from dscgen.ir.evaluate import Lookup
from dscgen.ir.variables import Role, Var
from dscgen.mesh.base import Cells, slices
from dscgen.mesh.block import Partition
from dscgen.mesh.blocks import CUT_GAIN, CUT_ROW
from dscgen.problem.inputs import CellInputs
from dscgen.problem.problem import Problem
from dscgen.problem.values.coefficients import Wall
from dscgen.runtime.cpu.pencils import cut_into_pencils
from dscgen.runtime.cpu.thresholds import threshold
from dscgen.support.arrays import Array, Integers, distinct
from dscgen.support.cell import box_orientations, old_faces, orientation_count, spin_of, views

Indices = slice | Integers

_SHORTEST_PIECE = 32  # cells: a whole number of the widest vectors


class BlockRange(NamedTuple):
    """The indices of a block of `shape`, which has three entries."""

    first: int
    shape: tuple[int, ...]

    @property
    def indices(self) -> slice:
        """Those of all its cells."""
        return slice(self.first, self.first + prod(self.shape))

    def surface(self, face: int) -> Integers:
        """Returns the indices of the cells at one of its faces."""
        indices = [np.arange(size) for size in self.shape]
        indices[face // 2] = indices[face // 2][[-(face % 2)]]
        z, y, x = np.ix_(*indices[::-1])
        return self.first + (x + self.shape[0] * (y + self.shape[1] * z)).ravel()


class Meeting(NamedTuple):
    """Faces as the rotated cells number them: `[side, face]`, and the orientation of each pair."""

    indices: Array
    faces: Array
    orientations: Array


class Order:
    """A problem's cells by storage index. Loose cells of different `kinds` share no pencil."""

    def __init__(
        self, problem: Problem, partition: Partition, time_step: float, kinds: Array | None = None
    ) -> None:
        self.problem, self.mesh, self.time_step = problem, problem.mesh, time_step
        self.partition = partition
        blocks, count = partition.blocks, self.mesh.n_cells
        ends = np.cumsum([0, *(block.size for block in blocks)]).tolist()
        self.blocks = [
            BlockRange(end, (*b.shape, 1)[:3]) for end, b in zip(ends, blocks, strict=False)
        ]
        self.loose = slice(ends[-1], count)
        self.piece_length = _piece_length(self.blocks)
        """The cells after which a row is cut, or 0 if rows stay whole."""
        loose, self.pencil_starts, self.pencil_places = cut_into_pencils(
            self.mesh, partition.loose, kinds
        )
        cells, rotations = (
            [block.cells() for block in blocks],
            [block.rotations() for block in blocks],
        )
        is_whole = len(blocks) == 1 and not len(partition.loose)
        self._cells: Integers | None = None
        if not (is_whole and isinstance(cells[0], slice)):
            self._cells = np.concatenate([*map(self.mesh.numbers, cells), loose])
        self._rotations: int | Integers = rotations[0] if is_whole else 0
        if not is_whole and any(map(np.any, rotations)):
            self._rotations = np.zeros(count, np.int64)
            for span, rotation in zip(self.blocks, rotations, strict=True):
                self._rotations[span.indices] = rotation

    def of(self, problem: Problem) -> "Order":
        """Returns the same order, with the values of another problem on this mesh."""
        order = copy.copy(self)
        order.problem = problem
        return order

    def turns(self) -> list[int]:
        """Returns the rotations that any cell has, on any rank."""
        own = distinct(self._rotations).tolist()
        return sorted(set().union(*self.mesh.communicator.gather(own)))

    def batches(self) -> Iterator[slice]:
        """Returns the storage indices, a cacheful at a time."""
        return slices(self.mesh.n_cells)

    def cells(self, indices: Indices) -> Cells:
        """Returns the mesh's numbers of the cells at these indices."""
        return indices if self._cells is None else self._cells[indices]

    def indices(self, cells: Cells) -> Integers:
        """Returns the storage indices of these cells of the mesh."""
        return self.mesh.numbers(cells) if self._cells is None else self._indices[cells]

    def rotations(self, indices: Indices = slice(None)) -> int | Integers:
        """Returns how the cells are turned in their blocks: one number if all are alike."""
        return (
            self._rotations[indices] if isinstance(self._rotations, np.ndarray) else self._rotations
        )

    def inputs(self, indices: Indices) -> CellInputs:
        """Returns a lookup of the inputs of these cells, as they are turned."""
        return CellInputs(
            self.problem, self.cells(indices), self.time_step, self.rotations(indices)
        )

    def cuts(self, span: BlockRange) -> Integers:
        """Returns where the pieces of each of a block's rows begin."""
        return np.arange(0, span.shape[0], self.piece_length or span.shape[0])

    def piece_starts(self, span: BlockRange) -> Integers:
        """Returns `[row, piece]`: the index of each one's first cell."""
        return np.arange(span.first, span.indices.stop, span.shape[0])[:, None] + self.cuts(span)

    def seams(self) -> Meeting:
        """Returns the faces at which rows are cut."""
        starts = (self.piece_starts(span)[:, 1:].ravel() for span in self.blocks)
        after = np.concatenate([np.zeros(0, np.int64), *starts]).astype(np.uint32)
        ones = np.ones(len(after), np.int8)
        orientation = int(box_orientations(self.mesh.dimension)[0])
        return Meeting(np.array([after - 1, after]), np.array([ones, 0 * ones]), orientation * ones)

    def meeting(self, wall: Wall, chosen: Cells = slice(None)) -> Meeting:
        """Returns the cells at some of a wall's faces. A one-sided wall has each on both sides."""
        return self._seen(wall, chosen)[0]

    def wall_inputs(self, wall: Wall, chosen: Cells, sides: str = "viewed viewed") -> Lookup:
        """Returns a lookup of a wall's arguments and of the inputs of the cells on its two sides.

        `sides` says for each value of a variable's `side` whether its cell is `viewed` through the
        face or `held` as in its block. Odd sides are those across the face.
        """
        meeting, viewed = self._seen(wall, chosen)
        cells = [
            CellInputs(
                self.problem, self.cells(meeting.indices[i % 2]), self.time_step, viewed[i % 2]
            )
            if how == "viewed"
            else self.inputs(meeting.indices[i % 2])
            for i, how in enumerate(sides.split())
        ]

        def value(var: Var) -> Any:
            if var.role != Role.ARGUMENT:
                return cells[var.side](var)
            given = wall.values[var.name]
            return given[chosen] if np.ndim(given) else given

        return value

    def _seen(self, wall: Wall, chosen: Cells) -> tuple[Meeting, Integers]:
        dimension, count = self.mesh.dimension, orientation_count(self.mesh.dimension)
        both = (
            [wall.faces[chosen], wall.partners[chosen]] if wall.two_sided else [wall.faces[chosen]]
        )
        cells, faces = np.divmod(both, 2 * dimension)
        indices = self.indices(cells)
        held, spins = self.held_faces(indices, faces)
        if not wall.two_sided:
            seen = views(dimension)[faces, spins]
            return Meeting(indices[[0, 0]], held[[0, 0]], 0 * held[0]), seen[[0, 0]]
        orientations = (wall.orientations[chosen] - spins.sum(axis=0)) % count
        seen = views(dimension)[faces, [spins[0], (spins[1] + orientations) % count]]
        return Meeting(indices, held, orientations), seen

    def held_faces(self, indices: Integers, faces: Integers) -> tuple[Integers, Integers]:
        """Local faces as the rotated cells number them, and the orientations of their views."""
        dimension, rotations = self.mesh.dimension, self.rotations(indices)
        held = old_faces(dimension).argsort(axis=1)[rotations, faces]
        return held, spin_of(dimension)[rotations, held]

    @cached_property
    def _indices(self) -> Integers:
        indices = np.empty(self.mesh.n_cells, np.int64)
        indices[self._cells] = np.arange(len(indices))
        return indices


def _piece_length(blocks: list[BlockRange]) -> int:
    """Rows are cut where tiles then travel along them, and a place in a tile gets much smaller."""
    if not blocks:
        return 0
    length, thinnest = blocks[0].shape[0], min(blocks[0].shape[1:])
    piece = CUT_ROW * max(1, 8 // thinnest)
    is_long = length >= threshold(CUT_GAIN * piece * thinnest)
    return max(_SHORTEST_PIECE, threshold(piece)) * is_long
