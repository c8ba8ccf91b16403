"""The geometry of multilinear cells.

A *lattice* holds corner coordinates as `[coordinate, (z,) y, x, ...]`. It is either a piece of a
grid, whose cells share their points, or separate cells, with two points along each local axis and
the cells along a last axis. The same differences and means serve both.
"""

from itertools import combinations, product

import numpy as np

from dscgen.support.arrays import Floats, Integers
from dscgen.support.cell import corner_signs, face_corners


def vtk_order(dimension: int) -> list[int]:
    """Takes corners from VTK's order to ours, and back."""
    return [0, 1, 3, 2, 4, 5, 7, 6][: 2**dimension]


def place(point: Floats) -> str:
    """A point as messages show it."""
    return "(" + ", ".join(f"{coordinate + 0.0:.6g}" for coordinate in point) + ")"


def lattice_of(corners: Floats) -> Floats:
    """The lattice of separate cells given as `[cell, corner, coordinate]`."""
    count, _, dimension = corners.shape
    return np.ascontiguousarray(corners.T).reshape(dimension, *(2,) * dimension, count)


def cell_ends(lattice: Floats, axis: int, high: int) -> Floats:
    """The values at the low or high end of every cell along a local axis."""
    whole = (slice(None),) * (len(lattice) - axis)
    return lattice[(*whole, slice(1, None) if high else slice(None, -1))]


def corners_of(lattice: Floats) -> Floats:
    """The corners of a lattice's cells, as `[cell, corner, coordinate]`."""
    dimension = len(lattice)
    corners = [lattice]
    for axis in range(dimension):
        corners = [cell_ends(corner, axis, high) for high in (0, 1) for corner in corners]
    return np.stack(corners).reshape(2**dimension, dimension, -1).transpose(2, 0, 1)


def frame_terms(dimension: int) -> list[tuple[int, ...]]:
    """The local axes of each term of a frame: the centre, the node vectors, the twists."""
    return [axes for order in range(3) for axes in combinations(range(dimension), order)]


def frames_of(lattice: Floats, terms: list[tuple[int, ...]]) -> Floats:
    """`[term, coordinate, cell]`: differences along the term's axes and means along the rest."""
    dimension = len(lattice)
    partial: dict[tuple[int, ...], Floats] = {(): lattice}
    for axis in range(dimension - 1):
        wanted = {tuple(m for m in term if m <= axis) for term in terms}
        partial = {term: _reduce(partial, term, axis) for term in wanted}
    last = dimension - 1
    frames = np.empty((len(terms), *cell_ends(next(iter(partial.values())), last, 0).shape))
    for frame, term in zip(frames, terms, strict=True):
        _reduce(partial, term, last, out=frame)
        frame *= 0.5 ** (dimension - len(term))
    return frames.reshape(len(terms), dimension, -1)


def _reduce(
    partial: dict[tuple[int, ...], Floats],
    term: tuple[int, ...],
    axis: int,
    out: Floats | None = None,
) -> Floats:
    values = partial[tuple(m for m in term if m != axis)]
    combine = np.subtract if axis in term else np.add
    return combine(cell_ends(values, axis, 1), cell_ends(values, axis, 0), out=out)


def determinant(*rows: Floats) -> Floats:
    """The determinant of two or three vectors, each given as `[coordinate, ...]`."""
    if len(rows) == 2:
        a, b = rows
        return a[0] * b[1] - a[1] * b[0]
    a, b, c = rows
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


def volumes_of(frames: Floats) -> Floats:
    """The exact integral of the Jacobian, from all terms of the frames."""
    if frames.shape[1] == 2:
        return determinant(*frames[1:3])
    _, x, y, z, xy, xz, yz = frames
    orienting = determinant(x, xy, xz) + determinant(xy, y, yz) + determinant(xz, yz, z)
    return determinant(x, y, z) + orienting / 12


def ring_volumes_of(frames: Floats) -> Floats:
    """The exact volumes that quadrilaterals sweep about the y axis."""
    centre, a, b, twist = frames
    leaning = a[0] * determinant(a, twist) + b[0] * determinant(twist, b)
    return 2 * np.pi * (centre[0] * determinant(a, b) + leaning / 12)


def corner_edges(lattice: Floats) -> list[list[Floats]]:
    """`[corner][axis]`: the edges that meet at each corner, pointing along the local axes."""
    dimension = len(lattice)
    along = [cell_ends(lattice, axis, 1) - cell_ends(lattice, axis, 0) for axis in range(dimension)]
    edges = [list(along) for _ in range(2**dimension)]
    for corner, axis, other in product(range(2**dimension), range(dimension), range(dimension)):
        if other != axis:
            edges[corner][axis] = cell_ends(edges[corner][axis], other, corner >> other & 1)
    return edges


def corner_jacobians(lattice: Floats) -> Floats:
    """`[corner, cell]`."""
    return np.array([determinant(*edges).ravel() for edges in corner_edges(lattice)])


def edge_lengths(lattice: Floats) -> Floats:
    """`[corner, axis, cell]`."""
    return np.array(
        [[np.linalg.norm(edge, axis=0).ravel() for edge in at] for at in corner_edges(lattice)]
    )


def corners_of_faces(corners: Floats, local_faces: Integers) -> Floats:
    """`[face, corner, coordinate]`, for one face of each cell."""
    return corners[np.arange(len(corners))[:, None], face_corners(corners.shape[2])[local_faces]]


def face_vectors_of(face_points: Floats, local_faces: Integers) -> Floats:
    """The outward cross products of the mean edges."""
    dimension = face_points.shape[2]
    edges = corner_signs(dimension - 1).T @ (face_points - face_points[:, :1])
    if dimension == 2:
        vectors = edges[:, 0, ::-1] * [1, -1]
    else:
        vectors = np.cross(edges[:, 0], edges[:, 1]) / 4
    return vectors * np.array([-1, 1, 1, -1, -1, 1])[local_faces, None]
