"""Meshes that strain a scheme."""

import numpy as np

from dscgen.mesh import box_mesh, mesh_from_arrays
from dscgen.problem import Problem


def conducting(mesh, scheme="heat", **values):
    unit = {"conductivity": 1, "heat_capacity": 1}
    return Problem(scheme, mesh).with_material(**unit | values)


def cubes(count=4, side=1.0, dimension=3):
    return box_mesh([count] * dimension, [count * side] * dimension)


def jittered(count, amount, seed, dimension=3, matrix=None):
    """The unit box with its points moved by up to `amount` cells, then times `matrix`."""
    points, cells = cubes(count, 1 / count, dimension).points_and_cells()
    points = points + amount / count * np.random.default_rng(seed).uniform(-1, 1, points.shape)
    return mesh_from_arrays(points if matrix is None else points @ matrix, cells)


def equal_angles(degrees):
    """Three unit vectors with this angle between any two."""
    cosine = np.cos(np.radians(degrees))
    return np.linalg.cholesky((1 - cosine) * np.eye(3) + cosine)


def sheared(degrees, count=5):
    return jittered(count, 0, 0, matrix=equal_angles(degrees))


def kershaw(count, epsilon=0.3):
    def right(v):
        return np.where(v <= 0.5, (2 - epsilon) * v, 1 + epsilon * (v - 1))

    def bend(x, y, z):
        share = np.interp(x, np.arange(7) / 6, [0, 0, 1, 0.5, 0, 1, 1])
        return x, *((1 - share) * (1 - right(1 - v)) + share * right(v) for v in (y, z))

    return box_mesh([count] * 3, [1] * 3, bend)
