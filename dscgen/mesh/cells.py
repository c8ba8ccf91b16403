"""The geometry of a mesh's cells and faces, however they are stored."""

import copy
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dscgen.mesh import geometry
from dscgen.mesh.locate import bounds, containing_cell, may_hold, within
from dscgen.support.arrays import Floats, Integers
from dscgen.support.errors import InputError
from dscgen.support.threads import threaded_map

Cells = slice | NDArray[np.integer]

ALL = slice(None)
CHUNK = 1 << 15  # cells at a time: numpy's overhead vanishes, and temporaries stay a few MB


class _Recent(threading.local):
    """Each thread's last frames of each mesh. A set-up asks for those of a chunk many times."""

    def __init__(self) -> None:
        self.frames: WeakKeyDictionary[CellGeometry, tuple[Any, Floats]] = WeakKeyDictionary()


_recent = _Recent()


def slices(count: int, step: int = CHUNK) -> Iterator[slice]:
    """Consecutive slices of at most `step` that cover `range(count)`."""
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array


class CellGeometry(ABC):
    """The points, cells and faces of a mesh, without how they meet.

    `cells` is a slice or an array of cell numbers, so that a large mesh can be handled in
    `chunks()`. Face `f` of cell `c` has the number `2 * dimension * c + f`.
    """

    n_cells: int
    n_points: int
    dimension: int
    is_uniform = False
    """Whether all cells are known to be translates of one rectangle or cuboid."""
    axisymmetric = False
    """Whether the cells stand for the rings that they sweep about the y axis."""
    _chunk_bounds: Sequence[tuple[Floats, Floats]] = ()

    @abstractmethod
    def lattices(self, cells: Cells) -> Iterator[Floats]:
        """Yields the corners of these cells in order, as one or more lattices (see `geometry`)."""

    @abstractmethod
    def points_and_cells(self, cells: Cells = ALL) -> tuple[Floats, Integers]:
        """Returns the points that these cells use, and their corners among them in VTK's order."""

    @abstractmethod
    def coordinates(self, points: slice = ALL) -> Floats:
        """Returns a range of the mesh's `n_points` points, as `[point, coordinate]`."""

    @abstractmethod
    def connectivity(self, cells: Cells = ALL) -> Integers:
        """Returns the numbers of these cells' points, as `[cell, corner]` in VTK's order."""

    def chunks(self) -> Iterator[slice]:
        """Yields all cells, in slices small enough to work on at once."""
        return slices(self.n_cells)

    def numbers(self, cells: Cells) -> Integers:
        """Returns a slice or an array of cells as an array of their numbers."""
        if isinstance(cells, slice):
            return np.arange(*cells.indices(self.n_cells))
        return np.asarray(cells, dtype=np.int64)

    def corners(self, cells: Cells = ALL) -> Floats:
        """Returns the corners of these cells, as `[cell, corner, coordinate]`."""
        return np.concatenate([geometry.corners_of(part) for part in self.lattices(cells)])

    def centres(self, cells: Cells = ALL) -> Floats:
        """Returns the mean of each of these cells' corners, as `[cell, coordinate]`."""
        frames = self._recent_frames(cells)
        return (
            self._terms(cells, [()])[0] if frames is None else frames[: self.dimension].copy()
        ).T

    def volumes(self, cells: Cells = ALL) -> Floats:
        """Returns the exact volumes of these cells: in 2-D their areas, unless `axisymmetric`."""
        terms = self._terms(cells, geometry.frame_terms(self.dimension))
        return geometry.ring_volumes_of(terms) if self.axisymmetric else geometry.volumes_of(terms)

    def frames(self, cells: Cells = ALL) -> Floats:
        """Returns the coordinates of the centre, each node vector and each twist, `[row, cell]`."""
        frames = self._recent_frames(cells)
        if frames is None:
            terms = self._terms(cells, geometry.frame_terms(self.dimension))
            frames = frozen(terms.reshape(self.dimension * len(terms), -1))
            if frames.shape[1] <= 4 * CHUNK:
                _recent.frames[self] = (copy.copy(cells), frames)
        return frames

    def _recent_frames(self, cells: Cells) -> Floats | None:
        known, frames = _recent.frames.get(self, (np.zeros(0), None))
        return frames if np.array_equal(known, np.asarray(cells)) else None

    def _terms(self, cells: Cells, terms: list[tuple[int, ...]]) -> Floats:
        parts = [geometry.frames_of(part, terms) for part in self.lattices(cells)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def face_points(self, faces: ArrayLike) -> Floats:
        """Returns the corners of these faces, as `[face, corner, coordinate]`.

        They stand in the order of `support.cell.face_corners`.
        """
        cells, local = np.divmod(np.asarray(faces, dtype=np.int64), 2 * self.dimension)
        points = np.empty((len(cells), 2 ** (self.dimension - 1), self.dimension))
        for part in slices(len(cells)):
            points[part] = geometry.corners_of_faces(self.corners(cells[part]), local[part])
        return points

    def face_centres(self, faces: ArrayLike) -> Floats:
        """Returns the mean of each of these faces' corners, as `[face, coordinate]`."""
        return self.face_points(faces).mean(axis=1)

    def face_vectors(self, faces: ArrayLike) -> Floats:
        """Returns the outward normals of these faces, each as long as the face's area.

        If the mesh is `axisymmetric` that is the area of a ring, which is zero on the axis.
        """
        local, points = np.asarray(faces, np.int64) % (2 * self.dimension), self.face_points(faces)
        vectors = geometry.face_vectors_of(points, local)
        if self.axisymmetric:
            vectors *= 2 * np.pi * points[:, :, :1].mean(axis=1).clip(0)
        return vectors

    def face_normals(self, faces: ArrayLike) -> Floats:
        """Returns the outward unit normals of these faces."""
        local = np.asarray(faces, dtype=np.int64) % (2 * self.dimension)
        vectors = geometry.face_vectors_of(self.face_points(faces), local)
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def locate(self, point: ArrayLike) -> int:
        """Finds the cell that holds a point. Points on the boundary are inside.

        Args:
            point: Its two or three coordinates.

        Returns:
            The cell's number, or -1 if the point is outside the mesh.

        Raises:
            InputError: If the point has the wrong number of coordinates.
        """
        position = np.asarray(point, dtype=np.float64)
        if position.shape != (self.dimension,):
            raise InputError(
                f"a point in this mesh has {self.dimension} coordinates, not {position.size}."
            )
        if not np.isfinite(position).all():
            return -1
        nearby = self._cells_near(position)
        found = containing_cell(self.corners(nearby), position) if len(nearby) else -1
        return int(nearby[found]) if found >= 0 else -1

    def _cells_near(self, point: Floats) -> Integers:
        """At least the cells whose bounding boxes hold the point."""
        if not self._chunk_bounds:
            self._chunk_bounds = [*threaded_map(bounds, map(self.lattices, self.chunks()))]
        nearby = [np.empty(0, dtype=np.int64)]
        for chunk, (low, high) in zip(self.chunks(), self._chunk_bounds, strict=True):
            if within(low, high, point):
                found = np.concatenate([may_hold(part, point) for part in self.lattices(chunk)])
                nearby.append(chunk.start + np.flatnonzero(found))
        return np.concatenate(nearby)
