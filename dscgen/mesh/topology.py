"""Which faces meet, and with which orientation."""

from functools import cache
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.geometry import place
from dscgen.support import cell
from dscgen.support.arrays import Floats, Integers, scrambled
from dscgen.support.errors import InputError

Indices = NDArray[np.signedinteger[Any]]

_PAIRS_AT_ONCE = 1 << 16  # keeps temporaries to a few MB


def index_type(largest: int) -> type[np.signedinteger[Any]]:
    """The smallest of the usual integer types that holds this number."""
    return np.int32 if largest < 2**31 else np.int64


@cache
def meeting_corners(dimension: int) -> tuple[Integers, Integers]:
    """`[face]` and `[other face, orientation]`: two cells' corners, in the order they meet."""
    old, faces = cell.old_corners(dimension), cell.face_corners(dimension)
    viewed = old[cell.views(dimension)[:, 0]][:, faces[cell.VIEWED_FACE]]
    return viewed, old[cell.facing_views(dimension)][:, :, faces[0]]


def face_nodes(nodes: Indices, faces: Indices) -> Indices:
    """`[face, corner]`: point numbers, given those of the cells."""
    dimension = nodes.shape[1].bit_length() - 1
    cells, local = np.divmod(faces, 2 * dimension)
    return nodes[cells[:, None], cell.face_corners(dimension)[local]]


def row_labels(rows: Indices) -> Integers:
    """Equal numbers for rows that hold the same set of values."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum((rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    return labels


def connect(points: Floats, nodes: Indices) -> tuple[Indices, NDArray[np.int8]]:
    """`[cell, face]`: the number of the face that it meets, or -1, and the orientation."""
    sides = 2 * points.shape[1]
    for seed in count():
        first, second = _faces_with_equal_hashes(len(points), nodes, seed)
        orientations = np.empty(len(first), dtype=np.int8)
        for start in range(0, len(first), _PAIRS_AT_ONCE):
            part = slice(start, start + _PAIRS_AT_ONCE)
            orientations[part] = _orientations(nodes, first[part], second[part])
        misfits = orientations < 0
        ours, theirs = (np.sort(face_nodes(nodes, side[misfits])) for side in (first, second))
        if np.array_equal(ours, theirs):  # otherwise two hashes were equal by chance
            break

    def where(face: Indices) -> str:
        return place(points[face_nodes(nodes, face[:1])[0]].mean(axis=0))

    crowded = second[:-1] == first[1:]
    if crowded.any():
        faces = np.count_nonzero(np.diff(crowded, prepend=False) & crowded)
        raise InputError(
            f"{faces} face(s) are shared by three or more cells, the first at "
            f"{where(second[:-1][crowded])}. Remove the duplicate or overlapping cells there."
        )
    if misfits.any():
        raise InputError(
            f"the mesh is tangled: at {misfits.sum()} face(s) both cells lie on the same side and "
            f"overlap, the first at {where(first[misfits])}. Remove duplicate cells there, or "
            "smooth the mesh."
        )
    partners = np.full(len(nodes) * sides, -1, dtype=first.dtype)
    all_orientations = np.zeros(len(partners), dtype=np.int8)
    partners[first], partners[second] = second, first
    all_orientations[first] = all_orientations[second] = orientations
    return partners.reshape(-1, sides), all_orientations.reshape(-1, sides)


def _faces_with_equal_hashes(n_points: int, nodes: Indices, seed: int) -> tuple[Indices, Indices]:
    """Finds the pairs of faces that probably have the same corners.

    Sorting one word a face takes a fraction of the time and memory of sorting its corners.
    """
    corners = cell.face_corners(nodes.shape[1].bit_length() - 1)
    words = scrambled(seed * n_points + np.arange(n_points))
    hashes = np.empty((len(nodes), len(corners)), dtype=np.uint64)
    incidence = np.zeros((nodes.shape[1], len(corners)), dtype=np.uint64)
    np.put_along_axis(incidence, corners.T, 1, axis=0)
    for start in range(0, len(nodes), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        hashes[part] = words[nodes[part]] @ incidence
    flat = hashes.ravel()
    order = np.argsort(flat).astype(index_type(len(flat)))
    flat.sort()
    equal = flat[1:] == flat[:-1]
    return order[:-1][equal], order[1:][equal]


def _orientations(nodes: Indices, first: Indices, second: Indices) -> Integers:
    """The orientation of each pair of faces, or -1 if none brings all corners together."""
    dimension = nodes.shape[1].bit_length() - 1
    viewed, facing = meeting_corners(dimension)
    (a, f), (b, g) = np.divmod(first, 2 * dimension), np.divmod(second, 2 * dimension)
    ours = np.take_along_axis(nodes.take(a, axis=0), viewed[f], axis=1)
    others = nodes.take(b, axis=0)
    orientations = (np.take_along_axis(others, facing[g, :, 0], axis=1) == ours[:, :1]).argmax(
        axis=1
    )
    fits = (np.take_along_axis(others, facing[g, orientations], axis=1) == ours).all(axis=1)
    return np.where(fits, orientations, -1)


def compacted(nodes: Indices) -> tuple[Integers, Integers]:
    """The sorted point numbers in use, and `nodes` as indices into them."""
    if not nodes.size or np.ptp(nodes) > 8 * nodes.size:
        used, inverse = np.unique(nodes, return_inverse=True)
        return used.astype(np.int64), inverse.reshape(nodes.shape)
    lowest = nodes.min()
    present = np.zeros(np.ptp(nodes) + 1, dtype=bool)
    present[nodes - lowest] = True
    return np.flatnonzero(present) + lowest, (np.cumsum(present) - 1)[nodes - lowest]
