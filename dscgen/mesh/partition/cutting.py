"""Choosing which rank owns which cells, and how deep a halo they get."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh, slices
from dscgen.mesh.locality import local_order
from dscgen.support.arrays import Flags, Floats, Integers, distinct, without
from dscgen.support.errors import InputError
from dscgen.support.launch import INSTALL
from dscgen.support.passes import PASS_LENGTHS

_DEPTHS = [steps for steps in PASS_LENGTHS if steps <= 16]
_PASS_COST = 3.3  # of starting a pass, in half steps: fitted to benchmarks/mpi.py
_CELLS_FOR_METIS = 8  # a rank: with fewer it may leave one empty


class Brick(NamedTuple):
    """The cells of a block from the indices `low` up to `high`, x first."""

    block: int
    low: tuple[int, ...]
    high: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(high - low for low, high in zip(self.low, self.high, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def window(self) -> tuple[slice, ...]:
        """The brick as an index into the block's cells, `[(z,) y, x]`."""
        return tuple(map(slice, self.low[::-1], self.high[::-1]))

    def split(self, share: float) -> tuple["Brick", "Brick"]:
        """Cuts the brick in two, with this share in the first.

        Kernels run along a block's rows, so those are cut only if that saves much.
        """
        lengths = [n / 2 if axis == 0 and n > 2 else n for axis, n in enumerate(self.shape)]
        axis = max(range(len(lengths)), key=lambda axis: (lengths[axis], axis))
        at = self.low[axis] + round(share * self.shape[axis])
        high, low = ((*ends[:axis], at, *ends[axis + 1 :]) for ends in (self.high, self.low))
        return self._replace(high=high), self._replace(low=low)


def bisected(
    bricks: Sequence[Brick], ranks: int, centre: Callable[[Brick], Floats] | None = None
) -> list[list[Brick]]:
    """Shares bricks among ranks by recursive bisection. A single brick needs no `centre`."""
    if ranks == 1 or not bricks:
        return [list(bricks)] * ranks
    if centre and len(bricks) > 1:
        centres = np.array([centre(brick) for brick in bricks])
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        bricks = [bricks[i] for i in order]
    ends = np.cumsum([brick.size for brick in bricks])
    goal = ends[-1] * (ranks // 2) / ranks
    i = int(ends.searchsorted(goal))
    before, after = bricks[i].split(1 - (ends[i] - goal) / bricks[i].size)
    halves = ([*bricks[:i], before], ranks // 2), ([after, *bricks[i + 1 :]], ranks - ranks // 2)
    return [
        found
        for half, count in halves
        for found in bisected([brick for brick in half if brick.size], count, centre)
    ]


def graph_owners(mesh: Mesh, ranks: int) -> Integers:
    """Each cell's rank, for a mesh without structure."""
    try:
        import pymetis
    except ImportError:
        raise InputError(f"dividing an unstructured mesh needs pymetis. {INSTALL}") from None

    if mesh.n_cells >= _CELLS_FOR_METIS * ranks:
        counts, neighbours = zip(*(_adjacent(mesh, chunk) for chunk in mesh.chunks()), strict=True)
        graph = pymetis.CSRAdjacency(np.cumsum(np.r_[0, *counts]), np.concatenate(neighbours))
        owners = np.asarray(pymetis.part_graph(ranks, graph)[1])
        if len(distinct(owners)) == ranks:
            return owners
    return np.argsort(local_order(mesh, np.arange(mesh.n_cells))) * ranks // mesh.n_cells


def _adjacent(mesh: Mesh, cells: slice) -> tuple[Integers, Integers]:
    """The graph's edges, without the loops and doubles of periodic pairs, which METIS refuses."""
    across = np.sort(mesh.neighbours(cells)[0], axis=1)
    is_new = (np.diff(across, axis=1, prepend=-1) > 0) & (across != mesh.numbers(cells)[:, None])
    return is_new.sum(axis=1), across[is_new]


def halo_depth(dimension: int, surface: float) -> int:
    """Chooses how many layers of cells the halo has.

    `surface` is the size of the halo's first layer, relative to the part.

    A deeper halo allows more steps in a pass through memory, at the price of more cells to step.
    A probe's stencil needs `dimension` layers.
    """
    return max([dimension, *(depth for depth in _DEPTHS if depth**2 * surface <= _PASS_COST)])


def layers_around(
    mesh: Mesh, edge: Integers, is_own: Callable[[Integers], Flags], depth: int
) -> list[Integers]:
    """The cells at 1 to `depth` faces from a part. `edge` holds all that are next to those."""
    layers = [edge[:0], edge]
    for _ in range(depth):
        found = [edge[:0]]
        for chunk in slices(len(layers[-1])):
            across = mesh.neighbours(layers[-1][chunk])[0]
            across = across[across >= 0]
            found.append(across[~is_own(across)])
        layers.append(without(np.concatenate(found), np.concatenate(layers[-2:])))
    return layers[2:]


def bricks_of(indices: Sequence[Integers]) -> list[Brick]:
    """Bricks that hold just the cells at these indices, which are x first and sorted by x last."""
    dimension = len(indices)
    lows = np.array(indices)
    highs = lows + 1
    for axis in range(dimension):  # cells join into rows, rows into planes, and those into bricks
        others = np.delete(np.concatenate([lows, highs]), [axis, dimension + axis], axis=0)
        order = np.lexsort([lows[axis], *others]) if axis else slice(None)
        lows, highs, others = lows[:, order], highs[:, order], others[:, order]
        joins = (others[:, 1:] == others[:, :-1]).all(axis=0) & (lows[axis, 1:] == highs[axis, :-1])
        lows, highs = lows[:, np.append(True, ~joins)], highs[:, np.append(~joins, True)]
    pairs = zip(lows.T.tolist(), highs.T.tolist(), strict=True)
    return [Brick(0, tuple(low), tuple(high)) for low, high in pairs]


def require_cells(sizes: Sequence[int]) -> None:
    """Refuses a division that leaves a rank without cells."""
    if not all(sizes):
        raise InputError(
            f"{sum(sizes):,} cells are too few for {len(sizes)} ranks. Use fewer ranks."
        )
