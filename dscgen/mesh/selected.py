"""The geometry of some cells of another mesh."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dscgen.mesh.cells import ALL, CellGeometry, Cells, frozen
from dscgen.mesh.ownership import positions_in
from dscgen.support.arrays import Floats, Integers


class SelectedCells(CellGeometry):
    """The cells of `source` with these sorted `numbers`. It computes their geometry."""

    def __init__(self, source: CellGeometry, numbers: Integers) -> None:
        self._source, self._numbers = source, numbers
        self.n_cells, self.dimension = len(numbers), source.dimension
        self.is_uniform, self.axisymmetric = source.is_uniform, source.axisymmetric

    def lattices(self, cells: Cells) -> Iterator[Floats]:
        return self._source.lattices(self._numbers[cells])

    def points_and_cells(self, cells: Cells = ALL) -> tuple[Floats, Integers]:
        return self._source.points_and_cells(self._numbers[cells])

    @property
    def n_points(self) -> int:  # type: ignore[override]
        return len(self._built[0])

    def coordinates(self, points: slice = ALL) -> Floats:
        return self._built[0][points]

    def connectivity(self, cells: Cells = ALL) -> Integers:
        return self._built[1][cells]

    @cached_property
    def _built(self) -> tuple[Floats, Integers]:
        points, nodes = self.points_and_cells()
        return frozen(points), frozen(nodes)

    def _terms(self, cells: Cells, terms: list[tuple[int, ...]]) -> Floats:
        if self.is_uniform:
            return self._source._terms(self._numbers[cells], terms)
        return super()._terms(cells, terms)

    def own_faces(self, faces: Integers) -> Integers:
        """Returns this mesh's numbers of the other's faces, or -1 for those that it lacks."""
        cells, local = np.divmod(faces, 2 * self.dimension)
        cells = positions_in(self._numbers, cells)
        return np.where(cells < 0, -1, cells * 2 * self.dimension + local)

    def _cells_near(self, point: Floats) -> Integers:
        places = positions_in(self._numbers, self._source._cells_near(point))
        return places[places >= 0]
