"""Cells with new axes, and the two sides of a face, from corner coordinates alone.

The interpreter and the kernels use the tables of `support.cell`. These do not, so they check them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from dscgen.ir.variables import Var
from dscgen.mesh.base import Mesh
from dscgen.support.arrays import Floats, Integers


@dataclass(frozen=True)
class Frames:
    """Cells with new axes. `axes[place, new axis]` is a signed unit vector in their own."""

    mesh: Mesh
    cells: Integers
    axes: Integers

    def geometry(self, var: Var) -> Floats:
        *axes, coordinate = var.at
        return self._difference(axes)[:, coordinate]

    def own_axis(self, axis: int) -> tuple[Integers, Integers]:
        """The number that the cell gives to a new axis, and -1 where it runs the other way."""
        return abs(self.axes[:, axis]).argmax(axis=1), self.axes[:, axis].sum(axis=1)

    def own_face(self, face: int) -> Integers:
        axis, sign = self.own_axis(face // 2)
        return 2 * axis + (sign == (1 if face % 2 else -1))

    def edge(self, face: int, axis: int) -> Floats:
        """The face's mean edge along an axis."""
        return self._difference([axis]) + (face % 2 - 0.5) * self._difference([axis, face // 2])

    def _difference(self, axes: list[int]) -> Floats:
        """Of the corners along these axes, and their mean along the others."""
        corners = self._corners
        if not axes:
            return corners.mean(axis=1)
        count, dimension = corners.shape[1:]
        ends = 2 * (np.arange(count)[:, None] >> np.arange(dimension) & 1) - 1
        weights = (self.axes[:, axes] @ ends.T).prod(axis=1) * 2 ** len(axes) / count
        return np.einsum("pc,pcx->px", weights, corners - corners[:, :1])

    @cached_property
    def _corners(self) -> Floats:
        return self.mesh.corners(self.cells)


def as_numbered(mesh: Mesh, cells: Integers) -> Frames:
    """Return cells with their own axes."""
    return Frames(mesh, cells, np.tile(np.eye(mesh.dimension, dtype=int), (len(cells), 1, 1)))


def behind(mesh: Mesh, faces: Integers) -> Frames:
    """Return the faces' cells, right-handed, with the first axis pointing out through the face."""
    dimension = mesh.dimension
    cells, local = np.divmod(faces, 2 * dimension)
    axes = np.eye(dimension, dtype=int)[(local[:, None] // 2 + np.arange(dimension)) % dimension]
    axes[local % 2 == 0, 0] *= -1
    axes[np.linalg.det(axes) < 0, 1] *= -1
    return Frames(mesh, cells, axes)


def beyond(near: Frames, partners: Integers) -> Frames:
    """Return the partner faces' cells, with axes that run like those of the `near` cells."""
    far = behind(near.mesh, partners)
    tangents = range(1, near.mesh.dimension)
    edges = np.array([sign * far.edge(1, axis) for axis in tangents for sign in (1, -1)])
    choices = np.array([sign * far.axes[:, axis] for axis in tangents for sign in (1, -1)])
    axes = [-far.axes[:, 0]]
    for axis in tangents:
        nearest = np.linalg.norm(edges - near.edge(1, axis), axis=2).argmin(axis=0)
        axes.append(choices[nearest, np.arange(len(partners))])
    return Frames(near.mesh, far.cells, np.stack(axes, axis=1))


def meeting_faces(mesh: Mesh) -> tuple[Integers, Integers]:
    """Return every face that is not on the boundary, and the one that it meets."""
    every = np.arange(2 * mesh.dimension * mesh.n_cells)
    inner = np.setdiff1d(every, np.concatenate([mesh.boundary_faces, mesh.joins.faces]))
    partners = inner
    if len(inner):
        centres = mesh.face_centres(inner)
        partners = inner[KDTree(centres).query(centres, k=2)[1]].sum(axis=1) - inner
    return np.append(inner, mesh.joins.faces), np.append(partners, mesh.joins.partners)
