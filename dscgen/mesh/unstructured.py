"""A mesh stored as points and the corners of each cell."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh import geometry
from dscgen.mesh.base import ALL, Cells, Mesh, frozen
from dscgen.mesh.periodic import join_twins
from dscgen.mesh.topology import Indices, compacted, connect, index_type
from dscgen.support import cell
from dscgen.support.arrays import Floats, Integers


class Unstructured(Mesh):
    """A mesh of right-handed cells, with their corners numbered as in `support.cell`."""

    def __init__(self, points: Floats, nodes: Indices) -> None:
        self.n_cells, self.dimension = len(nodes), points.shape[1]
        self.n_points = len(points)
        self.points = frozen(np.ascontiguousarray(points))
        self.nodes = frozen(np.ascontiguousarray(nodes, dtype=index_type(len(points))))
        self._across, self._orientations = connect(self.points, self.nodes)
        self.boundary_faces = frozen(np.flatnonzero(self._across.ravel() < 0))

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


def shuffled(mesh: Mesh, seed: int) -> Mesh:
    """Puts a mesh's cells and points in random order, and rotates each cell at random.

    Args:
        mesh: A whole mesh.
        seed: The same seed gives the same result.

    Returns:
        The same geometry, groups, periodic pairs and cuts in another numbering.
    """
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
    result.notes, result.axisymmetric = mesh.notes, mesh.axisymmetric
    result.groups = mesh.groups.renumbered(new_cells.__getitem__, new_faces)
    if len(mesh.uncut.joins.faces):
        a, b = (new_faces(faces) for faces in mesh.uncut.joins[:2])
        a, b = a[a < b], b[a < b]
        result = result.joined(join_twins(a, result.face_points(a), b, result.face_points(b))[0])
    return result.cut(new_faces(mesh.cuts.faces))
