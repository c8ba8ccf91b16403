"""The reference square and cube: how corners and faces are numbered, and how a cell turns.

Corner `i + 2j + 4k` lies at local coordinates `(i, j, k)`. Faces `2m` and `2m + 1` are the low
and high faces along axis `m`. A *turn* renumbers a cell and keeps it right-handed: it is an index
into `rotations(dimension)`, whose row `m` gives new axis `m` as a signed old axis. Turn 0 is none.

Two cells meet at faces `f` and `g` with *orientation* `k` when the first, rotated by `views[f, 0]`,
and the second, by `facing_views[g, k]`, are numbered alike, like neighbours along x in a box.
The orientation is the same seen from either cell. Quadrilaterals have only orientation 0.
"""

from functools import cache
from itertools import permutations, product

import numpy as np

from dscgen.support.arrays import Integers

VIEWED_FACE = 1


def orientation_count(dimension: int) -> int:
    """Return the number of ways in which two faces can meet."""
    return 4 if dimension == 3 else 1


def tangents(dimension: int, face: int) -> list[int]:
    """The local axes that run along a face, ascending."""
    return [axis for axis in range(dimension) if axis != face // 2]


@cache
def corner_signs(dimension: int) -> Integers:
    """`[corner, axis]`: -1 at the low end of the axis and 1 at the high end."""
    return 2 * (np.arange(2**dimension)[:, None] >> np.arange(dimension) & 1) - 1


@cache
def face_corners(dimension: int) -> Integers:
    """`[face]`: its corners, ascending."""
    signs = corner_signs(dimension)
    return np.array(
        [np.flatnonzero(signs[:, axis] == end) for axis in range(dimension) for end in (-1, 1)]
    )


@cache
def rotations(dimension: int) -> Integers:
    """`[rotation, new axis, old axis]`: the 4 or 24 rotations, as signed permutation matrices."""
    identity = np.eye(dimension, dtype=np.int64)
    signed = (
        identity[list(order)] * np.array(signs)[:, None]
        for order in permutations(range(dimension))
        for signs in product((1, -1), repeat=dimension)
    )
    return np.array([matrix for matrix in signed if np.linalg.det(matrix) > 0])


def rotation_of(matrix: Integers) -> int:
    """Return the number of the rotation with this matrix."""
    return int(np.flatnonzero((rotations(len(matrix)) == matrix).all(axis=(1, 2)))[0])


@cache
def compositions(dimension: int) -> Integers:
    """`[second, first]`: the rotation that equals `first` followed by `second`."""
    matrices = rotations(dimension)
    products = matrices[:, None] @ matrices[None, :]
    return (products[:, :, None] == matrices).all(axis=(3, 4)).argmax(axis=2)


@cache
def inverses(dimension: int) -> Integers:
    """`[rotation]`: the rotation that undoes each."""
    return (compositions(dimension) == 0).argmax(axis=0)


@cache
def old_corners(dimension: int) -> Integers:
    """`[rotation, new corner]`: the number that corner had before the rotation."""
    return (corner_signs(dimension) @ rotations(dimension) > 0) @ (1 << np.arange(dimension))


@cache
def old_faces(dimension: int) -> Integers:
    """`[rotation, new face]`: the number that face had before the rotation."""
    normals = np.kron(np.eye(dimension, dtype=np.int64), [[-1], [1]]) @ rotations(dimension)
    return 2 * np.abs(normals).argmax(axis=2) + (normals.sum(axis=2) > 0)


@cache
def views(dimension: int) -> Integers:
    """`[face, orientation]`: the rotation that makes the face `VIEWED_FACE`, so oriented."""
    quarter = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]) if dimension == 3 else np.eye(2)
    spins = [
        rotation_of(np.linalg.matrix_power(quarter, k)) for k in range(orientation_count(dimension))
    ]
    viewed = old_faces(dimension)[:, VIEWED_FACE]
    plain = [int(np.flatnonzero(viewed == face)[0]) for face in range(2 * dimension)]
    return compositions(dimension)[np.ix_(spins, plain)].T


@cache
def half_turn(dimension: int) -> int:
    """The rotation about z that swaps faces 0 and 1."""
    return rotation_of(np.diag([-1, -1, 1][:dimension]))


@cache
def facing_views(dimension: int) -> Integers:
    """`[face, orientation]`: the rotation that makes the face number 0, facing a viewed one."""
    return compositions(dimension)[half_turn(dimension), views(dimension)]


@cache
def box_orientations(dimension: int) -> Integers:
    """`[axis]`: the orientation between two cells numbered alike, across faces of that axis."""
    plain, facing = views(dimension)[1::2, :1], facing_views(dimension)[0::2]
    return (plain == facing).argmax(axis=1)


@cache
def spin_of(dimension: int) -> Integers:
    """`[rotation, new face]`: the orientation of that face's view against its view before."""
    viewing = compositions(dimension)[views(dimension)[:, 0]].T
    before = views(dimension)[old_faces(dimension)]
    return (before == viewing[:, :, None]).argmax(axis=2)
