"""A rank's part of a box, which like the box stores neither points nor connectivity."""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.cell import Integers
from dscgen.mesh.base import ALL, Cells, Mesh
from dscgen.mesh.blocks import Partition, block_of, longest_first
from dscgen.mesh.box import Box
from dscgen.mesh.geometry import Flags, Floats
from dscgen.mesh.growth import Grid
from dscgen.mesh.share import positions_in
from dscgen.parallel import cutting
from dscgen.parallel.cutting import Brick
from dscgen.parallel.outline import outline_of
from dscgen.team import Team


def part_of_box(whole: Box, team: Team) -> Mesh:
    """Each rank works out its own, and looks at no other cells than those it will hold."""
    bricks = _bricks(whole.shape, team.size)
    own = bricks[team.rank]

    def is_own(cells: Integers) -> Flags:
        return _holds(own, whole.indices(cells))

    edge = np.concatenate([_cells(side, whole) for side in _sides(own)])
    surface = len(cutting.layers_around(whole, edge, is_own, 1)[0]) / own.size
    depth = cutting.halo_depth(whole.dimension, team.max(surface))
    layers = cutting.layers_around(whole, edge, is_own, depth)
    low, high = (
        np.subtract(own.low, depth).clip(0),
        np.minimum(np.add(own.high, depth), whole.shape),
    )
    main = Brick(0, tuple(low.tolist()), tuple(high.tolist()))
    beyond = np.sort(np.concatenate(layers))  # across a periodic pair
    beyond = beyond[~_holds(main, whole.indices(beyond))]
    numbers = _cells(main, whole)
    numbers = np.insert(numbers, numbers.searchsorted(beyond), beyond)
    is_copy = np.ones(len(numbers), bool)
    is_copy[numbers.searchsorted(_cells(own, whole))] = False

    pieces = [main, *(cutting.bricks_of(whole.indices(beyond)) if len(beyond) else ())]
    grids = [numbers.searchsorted(_cells(b, whole)).reshape(b.shape[::-1]) for b in pieces]
    blocks = {
        may_turn: Partition(
            tuple(block_of(Grid(grid, np.zeros(grid.shape, np.int8)), turn) for grid in grids),
            numbers[:0].copy(),
        )
        for may_turn, turn in ((False, 0), (True, longest_first(whole.shape)))
    }
    outline = outline_of(
        whole, numbers, np.flatnonzero(is_copy), layers, lambda c: _owners(bricks, whole.indices(c))
    )
    part = BoxPart(whole, numbers, None if len(beyond) else main)
    fingerprint = team.first(whole.fingerprint() if team.leads else None)
    return outline.apply(part, team, fingerprint, blocks, whole.window(own.low, own.high))


def _bricks(shape: tuple[int, ...], ranks: int) -> list[Brick]:
    """Each rank's. They are cut with the longest axis first, as the kernel will hold them."""
    axes = np.roll(np.arange(len(shape)), -int(np.argmax(shape)))

    def reordered(brick: Brick, order: Integers) -> Brick:
        return Brick(0, *(tuple(ends[axis] for axis in order) for ends in brick[1:]))

    found = cutting.bisected([reordered(Brick(0, (0,) * len(shape), shape), axes)], ranks)
    cutting.require_cells([sum(brick.size for brick in own) for own in found])
    return [reordered(brick, axes.argsort()) for (brick,) in found]


def _sides(brick: Brick) -> Iterator[Brick]:
    for axis, (low, high) in enumerate(zip(brick.low, brick.high, strict=True)):
        for at in (low, high - 1):
            yield Brick(
                0,
                (*brick.low[:axis], at, *brick.low[axis + 1 :]),
                (*brick.high[:axis], at + 1, *brick.high[axis + 1 :]),
            )


def _cells(brick: Brick, box: Box) -> Integers:
    return np.ravel_multi_index(tuple(np.ogrid[brick.window]), box.shape[::-1]).ravel()


def _holds(brick: Brick, indices: Sequence[Integers]) -> Flags:
    ranges = zip(indices, brick.low, brick.high, strict=True)
    return reduce(np.logical_and, ((low <= at) & (at < high) for at, low, high in ranges))


def _owners(bricks: Sequence[Brick], indices: Sequence[Integers]) -> Integers:
    owners = np.empty(len(indices[0]), np.int64)
    present = [np.flatnonzero(np.bincount(index)) for index in indices]
    for rank, brick in enumerate(bricks):
        ranges = zip(present, brick.low, brick.high, strict=True)
        if all(at.searchsorted(low) < at.searchsorted(high) for at, low, high in ranges):
            owners[_holds(brick, indices)] = rank
    return owners


class BoxPart(Mesh):
    """Its geometry is the box's to the last bit. It is quickest if its cells are one `brick`."""

    def __init__(self, whole: Box, numbers: Integers, brick: Brick | None) -> None:
        self._whole, self._numbers = whole.window((0,) * whole.dimension, whole.shape), numbers
        self._window = brick and whole.window(brick.low, brick.high)
        self.n_cells, self.dimension, self.notes = len(numbers), whole.dimension, whole.notes
        self.is_uniform = self._whole.is_uniform = whole.is_uniform

    def chunks(self) -> Iterator[slice]:
        return self._window.chunks() if self._window else super().chunks()

    def lattices(self, cells: Cells) -> Iterator[Floats]:
        if self._window:
            return self._window.lattices(cells)
        return self._whole.lattices(self._numbers[cells])

    def points_and_cells(self, cells: Cells = ALL) -> tuple[Floats, Integers]:
        return self._whole.points_and_cells(self._numbers[cells])

    @property
    def n_points(self) -> int:  # type: ignore[override]
        return len(self._built[0])

    def coordinates(self, points: slice = ALL) -> Floats:
        return self._built[0][points]

    def connectivity(self, cells: Cells = ALL) -> Integers:
        return self._built[1][cells]

    @cached_property
    def _built(self) -> tuple[Floats, Integers]:
        return self.points_and_cells()

    def _terms(self, cells: Cells, terms: list[tuple[int, ...]]) -> Floats:
        if self.is_uniform:
            return self._whole._terms(self._numbers[cells], terms)
        return super()._terms(cells, terms)

    def _partners(self, cells: Cells) -> tuple[Integers, Integers]:
        if self._window:
            return self._window._partners(cells)
        partners, twists = self._whole._partners(self._numbers[cells])
        across, faces = np.divmod(partners, 2 * self.dimension)
        across = positions_in(self._numbers, across)
        return np.where(across < 0, -1, across * 2 * self.dimension + faces), twists * (across >= 0)

    def _cells_near(self, point: Floats) -> Integers:
        if not self.is_uniform:
            return super()._cells_near(point)
        places = positions_in(self._numbers, self._whole._cells_near(point))
        return places[places >= 0]

    def _identity(self) -> Iterator[NDArray[Any]]:
        yield self._numbers
