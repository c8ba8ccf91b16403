"""Growing boxes of cells from seeds, a layer at a time, for as long as the mesh stays regular.

Many boxes grow at once, so that the cost lies in whole-array operations even where all boxes stay
small. When two meet, the later seed gives way and is tried again, so every box is maximal.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.topology import Indices, index_type
from dscgen.support import cell
from dscgen.support.arrays import Flags, Integers

LEAST_CELLS = 256  # a smaller block costs more in lists of faces than its strides save
LEAST_ROW = 8  # a shorter row leaves lanes of a vector idle
LEAST_THICKNESS = 4  # unless walls bound it: a thinner block would be all surface

_CELLS_PER_SEED = 16  # so that even the smallest block gets many seeds
_SPARSENESS = 4  # boxes that grow together aim to cover at most this part of the cells left
_FREE, _TAKEN = -1, -2


class Grid(NamedTuple):
    """`[(z,) y, x]`: cell numbers, and the rotations that number the cells alike."""

    cells: Integers
    rotations: Integers


def grow_grids(mesh: Mesh, may_rotate: bool) -> Iterator[Grid]:
    """Finds the boxes of cells that are large enough to be blocks."""
    links = _Links(mesh, may_rotate)
    owners = np.full(mesh.n_cells + 1, _FREE, dtype=index_type(mesh.n_cells))
    owners[-1] = _TAKEN  # what lies beyond a wall, as cell -1
    seeds = _seeds(mesh.n_cells)
    is_spent, batch = np.zeros(mesh.n_cells, dtype=bool), 1
    while len(seeds):
        boxes = _Boxes(links, owners, seeds[:batch])
        boxes.grow()
        yield from boxes.harvest(is_spent)
        typical = boxes.shapes()[boxes.is_alive].prod(axis=1).mean()
        seeds = seeds[~is_spent[seeds]]
        room = len(seeds) * _CELLS_PER_SEED / (_SPARSENESS * max(typical, _CELLS_PER_SEED))
        batch = int(np.clip(room, min(batch + 1, 8), 4 * batch))


def _seeds(count: int) -> Integers:
    """Cell 0 and a fixed sample, dense enough to hit even the smallest block many times."""
    sample = np.random.default_rng(0).choice(count, count // _CELLS_PER_SEED, replace=False)
    return np.append(0, sample[sample > 0])


class _Links:
    """Steps from cell to cell that carry a numbering along."""

    def __init__(self, mesh: Mesh, may_rotate: bool) -> None:
        self.dimension, self.may_rotate = mesh.dimension, bool(may_rotate)
        self._compose = cell.compositions(mesh.dimension).astype(np.int8)
        self._old_faces = cell.old_faces(mesh.dimension)
        back = cell.inverses(mesh.dimension)[cell.views(mesh.dimension)[:, 0]]
        shape = mesh.n_cells, 2 * mesh.dimension
        across, rotations = np.empty(shape, index_type(mesh.n_cells)), np.empty(shape, np.int8)
        for chunk in mesh.chunks():
            across[chunk], faces, orientations = mesh.neighbours(chunk)
            rotations[chunk] = self._compose[
                back, cell.facing_views(mesh.dimension)[faces, orientations]
            ]
        self._across, self._rotations = across.ravel(), rotations.ravel()
        self._across[mesh.joins.faces] = -1

    def step(self, cells: Integers, rotations: Integers, face: int) -> tuple[Integers, Integers]:
        """The cells across a face of rotated cells, and the rotations that number them alike."""
        at = self._old_faces[rotations, face] + 2 * self.dimension * cells.astype(np.int64)
        return self._across[at], self._compose[rotations, self._rotations[at]]


class _Members(NamedTuple):
    boxes: Integers
    cells: Integers
    rotations: Integers
    places: Indices  # [member, axis], from the box's seed

    def where(self, chosen: Flags) -> "_Members":
        rows = np.flatnonzero(chosen)
        return _Members(*(column.take(rows, axis=0) for column in self))

    @staticmethod
    def joined(parts: list["_Members"]) -> "_Members":
        return _Members(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


class _Boxes:
    def __init__(self, links: _Links, owners: Integers, seeds: Integers) -> None:
        self.links, self.owners, self.seeds = links, owners, seeds
        count, sides = len(seeds), 2 * links.dimension
        self.ends = np.zeros((count, sides), dtype=np.int32)
        self.is_open = np.ones((count, sides), dtype=bool)
        self.is_walled = np.zeros((count, sides), dtype=bool)
        self.is_alive = np.ones(count, dtype=bool)
        owners[seeds] = numbers = np.arange(count, dtype=owners.dtype)
        places = np.zeros((count, links.dimension), dtype=np.int32)
        first = _Members(numbers, seeds.astype(owners.dtype), np.zeros(count, np.int8), places)
        self.layers, self.fronts = [first], [[first] for _ in range(sides)]

    def shapes(self) -> Integers:
        return (self.ends[:, 1::2] - self.ends[:, ::2] + 1).astype(np.int64)

    def _is_thin(self) -> Flags:
        """Whether a box has stopped short along some axis."""
        stopped = ~(self.is_open[:, ::2] | self.is_open[:, 1::2])
        walled = self.is_walled[:, ::2] & self.is_walled[:, 1::2]
        return np.logical_or.reduce(stopped & ~walled & (self.shapes() < LEAST_THICKNESS), axis=1)

    def grow(self) -> None:
        while self.is_open.any():
            for face in np.flatnonzero(self.is_open.any(axis=0)).tolist():
                self._add_layer(face)
            self.is_open[self._is_thin() | ~self.is_alive] = False

    def _add_layer(self, face: int) -> None:
        is_open = self.is_open[:, face]
        front = _Members.joined(self.fronts[face])
        front = front.where((is_open & self.is_alive)[front.boxes])
        cells, rotations = self.links.step(front.cells, front.rotations, face)
        self.is_walled[front.boxes, face] = True
        self.is_walled[front.boxes[cells >= 0], face] = False
        is_open[front.boxes[~self._fits(front, cells, rotations, face)]] = False
        layer = front._replace(cells=cells, rotations=rotations).where(is_open[front.boxes])
        layer = self._claim(layer, is_open)

        layer.places[:, face // 2] += 2 * (face % 2) - 1
        self.ends[layer.boxes, face] = layer.places[:, face // 2]
        self.layers.append(layer)
        self.fronts[face] = [layer]
        for side in np.flatnonzero(self.is_open.any(axis=0)).tolist():
            if side // 2 != face // 2:
                at_end = layer.places[:, side // 2] == self.ends[layer.boxes, side]
                self.fronts[side].append(layer.where(at_end))

    def _fits(self, front: _Members, cells: Integers, rotations: Integers, face: int) -> Flags:
        """Whether each new cell is free, and meets the next as the cells behind them do."""
        owners, step = self.owners[cells], self.links.step
        fits = (
            (owners != _TAKEN)
            & (owners != front.boxes)
            & (self.links.may_rotate | (rotations == 0))
        )
        for axis in cell.tangents(self.links.dimension, face):
            side = 2 * axis + 1
            inner = np.flatnonzero(fits & (front.places[:, axis] < self.ends[front.boxes, side]))
            if len(inner):
                one = step(*step(front.cells[inner], front.rotations[inner], side), face)
                other = step(cells[inner], rotations[inner], side)
                fits[inner] = (one[0] == other[0]) & (one[1] == other[1])
        return fits

    def _claim(self, layer: _Members, is_open: Flags) -> _Members:
        """Settle which boxes get their new layers."""
        order = np.lexsort((layer.boxes, layer.cells))
        twice = np.flatnonzero(np.diff(layer.cells[order]) == 0)
        earlier, later = layer.boxes[order[twice]], layer.boxes[order[twice + 1]]
        is_open[later[earlier == later]] = False
        self.is_alive[later[earlier != later]] = False
        rivals = self.owners[layer.cells]
        clashes = (rivals >= 0) & self.is_alive[rivals] & (is_open & self.is_alive)[layer.boxes]
        self.is_alive[np.maximum(rivals, layer.boxes)[clashes]] = False
        layer = layer.where((is_open & self.is_alive)[layer.boxes])
        self.owners[layer.cells] = layer.boxes
        return layer

    def harvest(self, is_spent: Flags) -> Iterator[Grid]:
        """The boxes that are large enough. Marks the cells that need no longer be seeds."""
        members, shapes = _Members.joined(self.layers), self.shapes()
        self.layers.clear()
        sizes, rows = (
            shapes.prod(axis=1),
            shapes.max(axis=1) if self.links.may_rotate else shapes[:, 0],
        )
        is_whole = self.is_alive & ~self._is_thin()
        is_large = (sizes >= LEAST_CELLS) & (rows >= LEAST_ROW) | (sizes == len(is_spent))
        is_spent[self.seeds[self.is_alive]] = True
        is_spent[members.cells[is_whole[members.boxes]]] = True
        self.owners[members.cells] = _FREE
        kept = is_whole & is_large
        members = members.where(kept[members.boxes])
        self.owners[members.cells] = _TAKEN

        starts = np.cumsum(sizes * kept) - sizes
        at, strides = starts[members.boxes], shapes.cumprod(axis=1) // shapes
        for axis, places in enumerate(members.places.T):
            at += (places - self.ends[members.boxes, 2 * axis]) * strides[members.boxes, axis]
        cells, rotations = np.empty_like(members.cells), np.empty_like(members.rotations)
        cells[at], rotations[at] = members.cells, members.rotations
        for box in np.flatnonzero(kept):
            part, shape = slice(starts[box], starts[box] + sizes[box]), shapes[box, ::-1]
            yield Grid(cells[part].reshape(shape), rotations[part].reshape(shape))
