"""Measures of the shape of each cell."""

from typing import NamedTuple

import numpy as np

from dscgen.mesh import geometry
from dscgen.mesh.base import Cells, Mesh
from dscgen.support.arrays import Floats


class Quality(NamedTuple):
    """The measures of each cell's shape."""

    scaled_jacobian: Floats  # at the worst corner: 1 for right angles, below 0 if concave
    aspect_ratio: Floats  # the longest node vector against the shortest
    non_orthogonality: Floats  # the largest angle from a node vector to its face vector, degrees
    thickness: Floats  # the least distance between opposite faces, which bounds the time step


def quality_of(mesh: Mesh, cells: Cells) -> Quality:
    """Measures the shapes of these cells."""
    dimension, corners = mesh.dimension, []
    for lattice in mesh.lattices(cells):
        lengths = geometry.edge_lengths(lattice).prod(axis=1)
        corners.append((geometry.corner_jacobians(lattice) / lengths).min(axis=0))
    vectors = mesh.frames(cells)[dimension : dimension * (dimension + 1)].T
    vectors = vectors.reshape(-1, dimension, dimension)
    lengths = np.linalg.norm(vectors, axis=2)
    heights = 1 / np.linalg.norm(np.linalg.inv(vectors), axis=1)
    return Quality(
        np.concatenate(corners),
        lengths.max(axis=1) / lengths.min(axis=1),
        np.degrees(np.arccos((heights / lengths).min(axis=1).round(14).clip(max=1))),
        heights.min(axis=1),
    )
