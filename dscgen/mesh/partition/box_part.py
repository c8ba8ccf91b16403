"""A rank's part of a box, which like the box stores neither points nor connectivity."""

from collections.abc import Iterator
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.base import ALL, Cells, Mesh
from dscgen.mesh.box import Box
from dscgen.mesh.ownership import positions_in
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
        partners, orientations = self._whole._partners(self._numbers[cells])
        across, faces = np.divmod(partners, 2 * self.dimension)
        across = positions_in(self._numbers, across)
        return np.where(across < 0, -1, across * 2 * self.dimension + faces), orientations * (
            across >= 0
        )

    def _cells_near(self, point: Floats) -> Integers:
        if not self.is_uniform:
            return super()._cells_near(point)
        places = positions_in(self._numbers, self._whole._cells_near(point))
        return places[places >= 0]

    def _identity(self) -> Iterator[NDArray[Any]]:
        yield self._numbers[:]
