"""A mesh stored as points and the corners of each cell."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh import geometry
from dscgen.mesh.base import ALL, Cells, Groups, Mesh, frozen
from dscgen.mesh.periodic import join_twins
from dscgen.mesh.topology import Indices, compacted, connect, index_type
from dscgen.support import cell
from dscgen.support.arrays import Floats, Integers


class Unstructured(Mesh):
    """Takes right-handed cells, with their corners numbered as in `support.cell`."""

    def __init__(self, points: Floats, nodes: Indices) -> None:
        self.n_cells, self.dimension = len(nodes), points.shape[1]
        self.n_points = len(points)
        self.points = frozen(np.ascontiguousarray(points))
        self.nodes = frozen(np.ascontiguousarray(nodes, dtype=index_type(len(points))))
        self._across, self._orientations = connect(self.points, self.nodes)
        self.boundary_faces = frozen(np.flatnonzero(self._across.ravel() < 0))
        self._regions, self._boundaries = {}, {}

    def name_groups(self, regions: Groups, boundaries: Groups) -> None:
        """Completes the construction: boundaries are found once the faces are known."""
        self._regions = {name: _sorted(cells) for name, cells in regions.items()}
        self._boundaries = {name: _sorted(faces) for name, faces in boundaries.items()}

    def lattices(self, cells: Cells) -> Iterator[Floats]:
        yield geometry.lattice_of(self.corners(cells))

    def corners(self, cells: Cells = ALL) -> Floats:
        return self.points.take(self.nodes[cells], axis=0)

    def points_and_cells(self, cells: Cells = ALL) -> tuple[Floats, Integers]:
        used, nodes = compacted(self.nodes[cells][:, geometry.vtk_order(self.dimension)])
        return self.points[used], nodes

    def coordinates(self, points: slice = ALL) -> Floats:
        return self.points[points]

    def connectivity(self, cells: Cells = ALL) -> Integers:
        return self.nodes[cells][:, geometry.vtk_order(self.dimension)].astype(np.int64)

    def _partners(self, cells: Cells) -> tuple[Integers, Integers]:
        return self._across[cells].astype(np.int64), self._orientations[cells].astype(np.int64)

    def _identity(self) -> Iterator[NDArray[Any]]:
        yield self.points
        yield self.nodes


def _sorted(numbers: Integers) -> Integers:
    numbers = np.sort(numbers).astype(np.int64)
    return frozen(numbers[np.diff(numbers, prepend=-1) > 0])


def shuffled(mesh: Mesh, seed: int) -> Mesh:
    """The same mesh with its cells and points in random order and each cell rotated at random."""
    dimension, sides = mesh.dimension, 2 * mesh.dimension
    random = np.random.default_rng(seed)
    points, nodes = mesh.points_and_cells()
    old_cells, old_points = random.permutation(len(nodes)), random.permutation(len(points))
    rotations = random.integers(len(cell.rotations(dimension)), size=len(nodes))
    corners = np.array(geometry.vtk_order(dimension))[cell.old_corners(dimension)]
    nodes = np.argsort(old_points)[nodes[old_cells[:, None], corners[rotations]]]
    new_cells, new_local = np.argsort(old_cells), np.argsort(cell.old_faces(dimension), axis=1)

    def new_faces(faces: Integers) -> Integers:
        cells = new_cells[faces // sides]
        return cells * sides + new_local[rotations[cells], faces % sides]

    result = Unstructured(points[old_points], nodes)
    result.notes = mesh.notes
    result.name_groups(
        {name: new_cells[cells] for name, cells in mesh.regions.items()},
        {name: new_faces(faces) for name, faces in mesh.boundaries.items()},
    )
    if len(mesh.joins.faces):
        a, b = (new_faces(faces) for faces in mesh.joins[:2])
        a, b = a[a < b], b[a < b]
        return result.joined(join_twins(a, result.face_points(a), b, result.face_points(b))[0])
    return result
