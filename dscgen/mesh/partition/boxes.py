"""Dividing a box, without building it."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from dscgen.mesh.base import Mesh, slices
from dscgen.mesh.block import Partition
from dscgen.mesh.blocks import best_turn, block_of, one_block
from dscgen.mesh.box import Box
from dscgen.mesh.growth import Grid
from dscgen.mesh.partition import cutting
from dscgen.mesh.partition.box_part import BoxPart, BrickNumbers
from dscgen.mesh.partition.cutting import Brick
from dscgen.mesh.partition.outline import outline_of
from dscgen.support.arrays import Flags, Integers
from dscgen.support.communicator import Communicator


def part_of_box(whole: Box, communicator: Communicator) -> Mesh:
    """Makes this rank's part of a box, looking at no other cells than those it will hold."""
    bricks = _bricks(whole.shape, communicator.size)
    own = bricks[communicator.rank]

    def is_own(cells: Integers) -> Flags:
        return _holds(own, whole.indices(cells))

    edge = np.concatenate([_cells(side, whole) for side in _sides(own)])
    surface = len(cutting.layers_around(whole, edge, is_own, 1)[0]) / own.size
    depth = cutting.halo_depth(whole.dimension, communicator.max(surface))
    layers = cutting.layers_around(whole, edge, is_own, depth)
    low = tuple(max(at - depth, 0) for at in own.low)
    main = Brick(0, low, tuple(map(min, (at + depth for at in own.high), whole.shape)))
    beyond = np.sort(np.concatenate(layers))  # across a periodic pair
    beyond = beyond[~_holds(main, whole.indices(beyond))]
    numbers, blocks = _with_beyond(whole, main, beyond) if len(beyond) else _alone(whole, main)
    halo = np.concatenate(
        [np.flatnonzero(~is_own(numbers[s])) + s.start for s in slices(len(numbers))]
    )
    outline = outline_of(whole, numbers, halo, layers, lambda c: _owners(bricks, whole.indices(c)))
    part = BoxPart(whole, numbers, None if len(beyond) else main)
    fingerprint = communicator.first(whole.fingerprint() if communicator.leads else None)
    return outline.apply(part, communicator, fingerprint, blocks, whole.window(own.low, own.high))


def _alone(whole: Box, brick: Brick) -> tuple[Any, dict[bool, Partition]]:
    """The numbers of the cells held, and their blocks. These are rotated like the whole box."""
    blocks = {
        may_rotate: one_block(brick.shape, rotation) for may_rotate, rotation in _rotations(whole)
    }
    return BrickNumbers(brick, whole.shape), blocks


def _with_beyond(whole: Box, brick: Brick, beyond: Integers) -> tuple[Any, dict[bool, Partition]]:
    numbers = np.sort(np.concatenate([_cells(brick, whole), beyond]))
    grids = [
        Grid(numbers.searchsorted(_cells(b, whole)).reshape(shape), np.zeros(shape, np.int64))
        for b in (brick, *cutting.bricks_of(whole.indices(beyond)))
        for shape in [b.shape[::-1]]
    ]
    return numbers, {
        may_rotate: Partition(
            tuple(block_of(grid, rotation) for grid in grids), np.empty(0, np.int64)
        )
        for may_rotate, rotation in _rotations(whole)
    }


def _rotations(whole: Box) -> list[tuple[bool, int]]:
    return [(False, 0), (True, best_turn(whole.shape))]


def _bricks(shape: tuple[int, ...], ranks: int) -> list[Brick]:
    """Each rank's brick, cut with the longest axis first, as the kernel will hold it."""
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
