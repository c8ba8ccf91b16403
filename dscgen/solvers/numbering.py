"""Where each cell's slots lie in the vector of unknowns."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dscgen.ir.rotation import Signed
from dscgen.ir.variables import Var
from dscgen.problem.problem import Problem
from dscgen.runtime.interpreter import inner_faces
from dscgen.solvers.equations import Equations, signed
from dscgen.support.arrays import Array, Integers
from dscgen.support.cell import views


class SlotView(NamedTuple):
    """Cells, each under a rotation. One rotation for all of them is an int."""

    cells: Any
    rotations: Any

    def part(self, chosen: slice) -> "SlotView":
        """Returns some of the cells."""
        rotations = self.rotations[chosen]
        return SlotView(
            self.cells[chosen],
            int(rotations[0]) if (rotations == rotations[0]).all() else rotations,
        )

    def gather(self, table: Array, places: Mapping[int, Signed]) -> tuple[Array, Any]:
        """From `table[row, cell]`, and the signs. `places` has each rotation's row and sign."""
        if isinstance(self.rotations, int):
            row, sign = places[self.rotations]
            return table[row][self.cells], sign
        rows, signs = np.array(
            [places.get(rotation, (0, 0)) for rotation in range(max(places) + 1)]
        ).T
        return table[rows[self.rotations], self.cells], signs[self.rotations]


class SlotBlock(NamedTuple):
    """Some cells or faces, each with `width` successive unknowns and as many equations."""

    start: int
    sites: int
    width: int

    @property
    def stop(self) -> int:
        """The number after its last unknown."""
        return self.start + self.sites * self.width


class Numbering:
    """The places of all unknowns: the cells' first, then the inner faces', then each wall's.

    `walls` views every face of each wall. `wall_sides` views its sites: the same faces, or for an
    interface each pair once, from both sides. `wall_sites` are their places among its faces.
    """

    def __init__(self, problem: Problem, equations: Equations) -> None:
        mesh, self._equations = problem.mesh, equations
        self.dimension, rotation_of = mesh.dimension, views(mesh.dimension)
        own, other = (
            SlotView(s.cells, rotation_of[s.faces, s.orientations]) for s in inner_faces(mesh)
        )
        order = np.argsort(
            own.rotations.astype(np.int8), kind="stable"
        )  # runs of one turn are quick
        self.sides = [SlotView(side.cells[order], side.rotations[order]) for side in (own, other)]
        self.walls = [
            SlotView(cells, rotation_of[faces, 0])
            for cells, faces in (np.divmod(w.faces, 2 * mesh.dimension) for w in problem.walls)
        ]
        self.wall_sites: list[Integers] = []
        self.wall_sides: list[list[SlotView]] = []
        for wall, view in zip(problem.walls, self.walls, strict=True):
            sites, sides = np.arange(len(wall.faces)), [view]
            if wall.two_sided:
                sites = np.flatnonzero(wall.faces < wall.partners)
                cells, faces = np.divmod(wall.partners[sites], 2 * mesh.dimension)
                across = SlotView(cells, rotation_of[faces, wall.orientations[sites]])
                sides = [SlotView(view.cells[sites], view.rotations[sites]), across]
            self.wall_sites.append(sites)
            self.wall_sides.append(sides)
        self.blocks = [SlotBlock(0, mesh.n_cells, len(equations.node))]
        self.blocks.append(SlotBlock(self.blocks[0].stop, len(order), len(equations.port)))
        for sites, sides in zip(self.wall_sites, self.wall_sides, strict=True):
            width = len(sides) * len(equations.channels)
            self.blocks.append(SlotBlock(self.blocks[-1].stop, len(sites), width))
        self.is_scalar = len(equations.node) == len(equations.port) == len(equations.channels) == 1
        self.size = self.blocks[-1].stop

        shape = (len(equations.slots), mesh.n_cells)
        self.numbers = np.empty(shape, np.int32 if self.size < 2**31 else np.int64)
        self.signs = np.ones(shape, np.int8)
        self.numbers[len(equations.ports) :] = self._numbers(self.blocks[0])
        ends = [channel._replace(side=side) for side in (0, 1) for channel in equations.channels]
        free = [var for var in ends if var not in equations.shared]
        numbers = dict(zip(free, self._numbers(self.blocks[1]), strict=True))
        for var in free:
            self._assign(var, self.sides[var.side], numbers[var], 1)
        for var, partner in equations.shared.items():
            term, sign = signed(partner)
            self._assign(var, self.sides[1], numbers[term.value], sign)
        for sides, block in zip(self.wall_sides, self.blocks[2:], strict=True):
            for var, own_numbers in zip(ends, self._numbers(block), strict=False):
                self._assign(var, sides[var.side], own_numbers, 1)
        self._is_signed = bool((self.signs < 0).any())
        self.mesh = mesh

    def by_cell(self, vector: Array) -> Array:
        """`[slot, cell]`, in which a shared port stands twice."""
        return vector[self.numbers] * self.signs

    def from_cells(self, table: Array) -> Array:
        """Undoes `by_cell`."""
        vector = np.zeros(self.size, table.dtype)
        vector[self.numbers] = table.reshape(self.numbers.shape) * self.signs
        return vector

    def refreshed(self, vector: Array) -> Array:
        """The same vector, with the unknowns that other ranks own as those have them."""
        if self.mesh.division:
            unknowns, cells, slots = self._copies
            ownership = self.mesh.division.cells
            table = np.zeros(self.numbers.T.shape, vector.dtype)
            for lent in ownership.lent.values():
                table[lent] = (vector[self.numbers[:, lent]] * self.signs[:, lent]).T
            ownership.refreshed(table)
            vector[unknowns] = table[cells, slots] * self.signs[slots, cells]
        return vector

    @cached_property
    def at_rim(self) -> Integers:
        """The equations that lack a neighbour, where a rank's part ends."""
        is_rim = np.zeros(self.mesh.n_cells, bool)
        is_rim[self.mesh.division.rim if self.mesh.division else []] = True
        on_faces = (self.sides, *self.wall_sides)
        sites = [is_rim, *(np.any([is_rim[s.cells] for s in sides], axis=0) for sides in on_faces)]
        rows = [at.repeat(block.width) for at, block in zip(sites, self.blocks, strict=True)]
        return np.flatnonzero(np.concatenate(rows))

    @property
    def copies(self) -> Integers:
        """The unknowns that other ranks own."""
        return self._copies[0] if self.mesh.division else np.zeros(0, int)

    @cached_property
    def _copies(self) -> tuple[Integers, Integers, Integers]:
        """An unknown belongs to the owner of the first cell that has it."""
        unknowns, first = np.unique(self.numbers.T, return_index=True)
        cells, slots = np.divmod(first, len(self.numbers))
        is_copy = ~self.mesh.ownership().owns(cells)
        return unknowns[is_copy], cells[is_copy], slots[is_copy]

    def locate(self, var: Var, view: SlotView) -> tuple[Integers, Any]:
        """The positions of an unknown of the equations in the vector, and its signs."""
        places = self._equations.places[var.at[0]]
        numbers, signs = view.gather(self.numbers, places)
        return numbers, signs * view.gather(self.signs, places)[0] if self._is_signed else signs

    @staticmethod
    def _numbers(block: SlotBlock) -> Integers:
        return np.arange(block.start, block.stop).reshape(block.sites, block.width).T

    def _assign(self, var: Var, view: SlotView, numbers: Integers, sign: int) -> None:
        places = self._equations.places[var.at[0]]
        slots, signs = np.array([places[rotation] for rotation in range(len(places))]).T
        at = (slots[view.rotations], view.cells)
        self.numbers[at], self.signs[at] = numbers, sign * signs[view.rotations]
