"""The order in which a kernel holds the cells: block by block and row by row, then the rest.

A cell's place in it is its *storage index*. Cells of a block are rotated to be numbered alike.
"""

from collections.abc import Iterator
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Cells, slices
from dscgen.mesh.block import Partition
from dscgen.problem.inputs import CellInputs, WallInputs
from dscgen.problem.problem import Problem
from dscgen.problem.values.coefficients import Wall
from dscgen.runtime.cpu.pencils import cut_into_pencils
from dscgen.support.arrays import Integers
from dscgen.support.cell import old_faces, spin_of, views

Indices = slice | Integers


class BlockRange(NamedTuple):
    """The indices of a block of `shape`, which has three entries."""

    first: int
    shape: tuple[int, ...]

    @property
    def indices(self) -> slice:
        return slice(self.first, self.first + prod(self.shape))

    def surface(self, face: int) -> Integers:
        indices = [np.arange(size) for size in self.shape]
        indices[face // 2] = indices[face // 2][[-(face % 2)]]
        z, y, x = np.ix_(*indices[::-1])
        return self.first + (x + self.shape[0] * (y + self.shape[1] * z)).ravel()


class Order:
    def __init__(self, problem: Problem, partition: Partition, time_step: float) -> None:
        self.problem, self.mesh, self.time_step = problem, problem.mesh, time_step
        blocks, count = partition.blocks, self.mesh.n_cells
        ends = np.cumsum([0, *(block.size for block in blocks)]).tolist()
        self.blocks = [
            BlockRange(end, (*b.shape, 1)[:3]) for end, b in zip(ends, blocks, strict=False)
        ]
        self.loose = slice(ends[-1], count)
        loose, self.pencil_starts, self.pencil_places = cut_into_pencils(self.mesh, partition.loose)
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

    def batches(self) -> Iterator[slice]:
        return slices(self.mesh.n_cells)

    def cells(self, indices: Indices) -> Cells:
        return indices if self._cells is None else self._cells[indices]

    def indices(self, cells: Cells) -> Integers:
        return self.mesh.numbers(cells) if self._cells is None else self._indices[cells]

    def rotations(self, indices: Indices = slice(None)) -> int | Integers:
        return (
            self._rotations[indices] if isinstance(self._rotations, np.ndarray) else self._rotations
        )

    def inputs(self, indices: Indices) -> CellInputs:
        return CellInputs(
            self.problem, self.cells(indices), self.time_step, self.rotations(indices)
        )

    def wall_inputs(self, wall: Wall, chosen: Integers) -> WallInputs:
        cells, faces = np.divmod(wall.faces[chosen], 2 * self.mesh.dimension)
        _, spins = self.held_faces(self.indices(cells), faces)
        seen = views(self.mesh.dimension)[faces, spins]
        return WallInputs(self.problem, wall, self.time_step, chosen, seen)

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
