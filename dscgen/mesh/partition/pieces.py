"""Cutting a stored mesh into pieces, each of which is all that its rank needs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.block import Block, Partition
from dscgen.mesh.blocks import block_of, find_blocks, grid_of
from dscgen.mesh.geometry import vtk_order
from dscgen.mesh.growth import Grid
from dscgen.mesh.partition import cutting
from dscgen.mesh.partition.cutting import Brick
from dscgen.mesh.partition.outline import Outline, outline_of
from dscgen.mesh.unstructured import Unstructured
from dscgen.support.arrays import Floats, Integers
from dscgen.support.communicator import Communicator


class Subdomain(NamedTuple):
    """All that one rank needs of a mesh."""

    outline: Outline
    points: Floats
    nodes: Integers
    grids: list[Grid]
    """Its cells as pieces of the whole mesh's blocks, if that is all blocks."""
    fingerprint: str
    notes: Sequence[str]

    def as_mesh(self, communicator: Communicator) -> Mesh:
        mesh = Unstructured(self.points, self.nodes[:, vtk_order(self.points.shape[1])])
        mesh.notes = tuple(self.notes)
        blocks = Partition(tuple(block_of(grid, 0) for grid in self.grids), np.empty(0, np.int64))
        return self.outline.apply(
            mesh, communicator, self.fingerprint, {True: blocks} if self.grids else {}
        )


def pieces_of(whole: Mesh, ranks: int) -> Iterator[Subdomain]:
    """Cuts a mesh into a piece for each rank.

    A mesh that is all blocks is cut along their planes, so that it keeps its fast kernel.
    """
    blocks, loose = find_blocks(whole)
    structure = None if len(loose) else _Structure(whole, blocks)
    owners = structure.owners(ranks) if structure else cutting.graph_owners(whole, ranks)
    sizes = np.bincount(owners, minlength=ranks)
    cutting.require_cells(sizes.tolist())
    members = np.split(np.argsort(owners, kind="stable"), np.cumsum(sizes)[:-1])

    def layers(rank: int, depth: int) -> list[Integers]:
        return cutting.layers_around(whole, members[rank], lambda c: owners[c] == rank, depth)

    surface = max(len(layers(rank, 1)[0]) / size for rank, size in enumerate(sizes))
    depth, fingerprint = cutting.halo_depth(whole.dimension, surface), whole.fingerprint()
    for rank in range(ranks):
        around = layers(rank, depth)
        numbers = np.sort(np.concatenate([members[rank], *around]))
        halo = np.flatnonzero(owners[numbers] != rank)
        outline = outline_of(whole, numbers, halo, around, owners.__getitem__)
        grids = structure.grids(numbers) if structure else []
        yield Subdomain(outline, *whole.points_and_cells(numbers), grids, fingerprint, whole.notes)


class _Structure:
    def __init__(self, mesh: Mesh, blocks: Sequence[Block]) -> None:
        self._mesh, self._shapes = mesh, [block.shape for block in blocks]
        self._grids = [grid_of(block) for block in blocks]
        self._starts = np.cumsum([0, *(block.size for block in blocks)])
        self._positions = np.argsort(np.concatenate([grid.cells.ravel() for grid in self._grids]))

    def owners(self, ranks: int) -> Integers:
        owners = np.empty(self._mesh.n_cells, np.int64)
        whole = [Brick(i, (0,) * len(shape), shape) for i, shape in enumerate(self._shapes)]
        for rank, bricks in enumerate(cutting.bisected(whole, ranks, self._centre)):
            for brick in bricks:
                owners[self._grids[brick.block].cells[brick.window]] = rank
        return owners

    def grids(self, numbers: Integers) -> list[Grid]:
        """The blocks of the cells with these sorted numbers, by their places among them."""
        positions = np.sort(self._positions[numbers])
        by_block = np.split(positions, positions.searchsorted(self._starts[1:-1]))
        return [
            Grid(numbers.searchsorted(grid.cells[brick.window]), grid.rotations[brick.window])
            for grid, start, held in zip(self._grids, self._starts, by_block, strict=False)
            if len(held)
            for brick in cutting.bricks_of(np.unravel_index(held - start, grid.cells.shape)[::-1])
        ]

    def _centre(self, brick: Brick) -> Floats:
        middle = tuple(np.add(brick.low, brick.high)[::-1] // 2)
        return self._mesh.centres(np.array([self._grids[brick.block].cells[middle]]))[0]
