"""Pairing boundary faces that are translates of each other."""

from typing import NamedTuple

import numpy as np

from dscgen.mesh.geometry import place
from dscgen.mesh.ownership import positions_in
from dscgen.mesh.topology import meeting_corners
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.cell import face_corners
from dscgen.support.errors import InputError

TOLERANCE = 1e-3  # of a face's shortest edge: mesh files may hold only six digits
REMEDY = "Mesh one side as a translated copy of the other (in gmsh: Periodic Surface or Curve)."


class Joins(NamedTuple):
    """Sorted faces, each with the face that it meets and their orientation."""

    faces: Integers
    partners: Integers
    orientations: Integers

    @staticmethod
    def none() -> "Joins":
        return Joins(*np.empty((3, 0), dtype=np.int64))

    def merged(self, other: "Joins") -> "Joins":
        table = np.hstack([self, other])
        return Joins(*table[:, np.argsort(table[0])])

    def where(self, chosen: Flags) -> "Joins":
        return Joins(*(column[chosen] for column in self))

    def find(self, faces: Integers) -> tuple[Flags, Integers]:
        """Which of the faces are joined, and where those stand in the table."""
        at = positions_in(self.faces, faces)
        return at >= 0, at[at >= 0]


def match_periodic(a: Integers, points_a: Floats, b: Integers, points_b: Floats) -> Joins:
    """Pairs the faces `a` with their translates among `b`, or refuses."""
    if len(a) != len(b) or not len(a):
        raise InputError(f"they have {len(a)} and {len(b)} faces. {REMEDY}")
    if shared := len(np.intersect1d(a, b)):
        raise InputError(f"they have {shared} faces in common. Name two opposite sides.")
    shift = points_b.mean(axis=(0, 1)) - points_a.mean(axis=(0, 1))
    centres, targets = points_a.mean(axis=1) + shift, points_b.mean(axis=1)
    tolerance = TOLERANCE * np.linalg.norm(points_a[:, 1:] - points_a[:, :1], axis=2).min(axis=1)
    order = _nearest(centres, targets, tolerance)
    joins, gaps = join_twins(a, points_a, b[order], points_b[order])
    unmatched = gaps + np.abs(targets[order] - centres).max(axis=1) > tolerance
    if unmatched.any():
        raise InputError(
            f"{unmatched.sum()} of {len(a)} faces have no opposite twin after the translation by "
            f"{place(shift)}, the first at {place(centres[unmatched][0] - shift)}. {REMEDY}"
        )
    return joins


def join_twins(
    a: Integers, points_a: Floats, b: Integers, points_b: Floats
) -> tuple[Joins, Floats]:
    """Join faces pair by pair in the orientation that fits best, and say by how much it misses."""
    dimension = points_a.shape[2]
    viewed, facing = meeting_corners(dimension)
    rank = np.zeros((2 * dimension, 2**dimension), dtype=np.int64)
    np.put_along_axis(rank, face_corners(dimension), np.arange(2 ** (dimension - 1)), axis=1)

    def outline(faces: Integers, points: Floats, corners: Integers) -> Floats:
        order = np.take_along_axis(rank, corners, axis=1)[faces % (2 * dimension)]
        return points[np.arange(len(faces))[:, None], order] - points.mean(axis=1, keepdims=True)

    ours = outline(a, points_a, viewed)
    gaps = np.array(
        [
            np.abs(outline(b, points_b, corners) - ours).max(axis=(1, 2))
            for corners in facing.swapaxes(0, 1)
        ]
    )
    orientations = gaps.argmin(axis=0)
    return Joins(a, b, orientations).merged(Joins(b, a, orientations)), gaps.min(axis=0)


def _nearest(points: Floats, targets: Floats, tolerance: Floats) -> Integers:
    if (np.abs(points - targets).max(axis=1) <= tolerance).all():
        return np.arange(len(points))  # as in a box, which so starts without importing scipy
    from scipy.spatial import KDTree

    return KDTree(targets).query(points)[1]
