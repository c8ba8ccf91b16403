"""A rank's part of a box, which like the box stores neither points nor connectivity."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from dscgen.mesh.base import Cells, Mesh, Selection
from dscgen.mesh.box import Box
from dscgen.mesh.partition.cutting import Brick
from dscgen.support.arrays import Floats, Integers


class BrickNumbers:
    """The numbers of a brick's cells in a box. It reads like their sorted array, unstored."""

    def __init__(self, brick: Brick, shape: tuple[int, ...]) -> None:
        self._brick, self._shape = brick, shape

    def __len__(self) -> int:
        return self._brick.size

    def __getitem__(self, places: Any) -> Any:
        if isinstance(places, slice):
            places = np.arange(*places.indices(len(self)))
        numbers = 0
        for axis, (low, count) in enumerate(zip(self._brick.low, self._brick.shape, strict=True)):
            places, index = np.divmod(places, count)
            numbers += (low + index) * prod(self._shape[:axis])
        return numbers

    def searchsorted(self, numbers: Any) -> Any:
        before: Any = 0
        is_inside, brick = True, self._brick
        for axis in reversed(range(len(self._shape))):
            index, numbers = np.divmod(numbers, prod(self._shape[:axis]))
            index -= brick.low[axis]
            before += is_inside * index.clip(0, brick.shape[axis]) * prod(brick.shape[:axis])
            is_inside &= (index >= 0) & (index < brick.shape[axis])
        return before


class BoxPart(Selection):
    """Cells of a box, with its geometry to the last bit. Quickest if they are one `brick`."""

    def __init__(self, whole: Box, numbers: Integers, brick: Brick | None) -> None:
        bare = whole.window((0,) * whole.dimension, whole.shape)
        bare.is_uniform = whole.is_uniform
        super().__init__(bare, numbers)
        self._window = brick and whole.window(brick.low, brick.high)

    def chunks(self) -> Iterator[slice]:
        return self._window.chunks() if self._window else super().chunks()

    def lattices(self, cells: Cells) -> Iterator[Floats]:
        return self._window.lattices(cells) if self._window else super().lattices(cells)

    def _partners(self, cells: Cells) -> tuple[Integers, Integers]:
        return self._window._partners(cells) if self._window else super()._partners(cells)

    def _cells_near(self, point: Floats) -> Integers:
        return super()._cells_near(point) if self.is_uniform else Mesh._cells_near(self, point)
