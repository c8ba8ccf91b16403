"""What can be seen of a mesh from one direction, as flat polygons."""

import numpy as np

from dscgen.cell import Integers
from dscgen.mesh.base import Mesh
from dscgen.mesh.geometry import Floats, vtk_order

_AZIMUTH, _ELEVATION = np.radians([-58, 27])
_LIGHT = np.array([-0.35, 0.6, 0.72])  # to the right, upwards and towards the viewer


class View:
    """All cells of a 2-D mesh, or the outer faces of a 3-D one that face us, the farthest first.

    `basis` takes coordinates to the picture's right, up and depth.
    """

    basis: Floats
    cells: Integers
    faces: Integers
    polygons: Floats
    brightness: Floats

    def __init__(self, mesh: Mesh, from_behind: bool = False) -> None:
        if mesh.dimension == 2:
            self.basis, self.faces = np.eye(2), mesh.boundary_faces
            self.cells, self.brightness = np.arange(mesh.n_cells), np.ones(mesh.n_cells)
            self.polygons = mesh.corners()[:, vtk_order(2)]
            return
        right = np.array([-np.sin(_AZIMUTH), np.cos(_AZIMUTH), 0])
        towards = np.cos(_ELEVATION) * np.cross(right, [0, 0, 1]) + [0, 0, np.sin(_ELEVATION)]
        self.basis = np.array([right, np.cross(towards, right), towards])
        if from_behind:
            self.basis[::2] *= -1
        faces = np.concatenate([mesh.boundary_faces, mesh.joins.faces])
        normals = mesh.face_vectors(faces) @ self.basis.T
        faces, normals = faces[normals[:, 2] > 0], normals[normals[:, 2] > 0]
        points = mesh.face_points(faces)[:, vtk_order(2)] @ self.basis.T
        order = np.argsort(points[:, :, 2].mean(axis=1))
        self.faces, self.cells, self.polygons = (
            faces[order],
            faces[order] // 6,
            points[order, :, :2],
        )
        lit = normals[order] @ _LIGHT / np.linalg.norm(normals[order], axis=1)
        self.brightness = 0.74 + 0.28 * lit.clip(-0.3, 0.92)
