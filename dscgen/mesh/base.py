"""What every mesh offers, however it is stored."""

import copy
import hashlib
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dscgen.mesh import geometry
from dscgen.mesh.block import Partition
from dscgen.mesh.locate import bounds, containing_cell, may_hold, within
from dscgen.mesh.ownership import OwnershipMap, RankOwnership
from dscgen.mesh.periodic import Joins, match_periodic
from dscgen.support.arrays import Floats, Integers
from dscgen.support.communicator import ALONE, Communicator
from dscgen.support.errors import DscgenWarning, InputError, unknown_name

Cells = slice | NDArray[np.integer]
Groups = Mapping[str, Integers]

ALL = slice(None)
CHUNK = 1 << 15

# A set-up asks for the frames of one chunk many times over.
_recent: WeakKeyDictionary["Mesh", tuple[Any, Floats]] = WeakKeyDictionary()


def slices(count: int, step: int = CHUNK) -> Iterator[slice]:
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


class Mesh(ABC):
    """An immutable, conforming mesh of right-handed quadrilaterals or hexahedra.

    `cells` is a slice or an array of cell numbers, so that a large mesh can be handled in
    `chunks()`. Face `f` of cell `c` has the number `2 * dimension * c + f`. `regions` maps names
    to sorted cell numbers and `boundaries` to sorted face numbers. `notes` are warnings.

    What `distribute` gives is one rank's part: its own cells, and copies of others around them.
    """

    n_cells: int
    n_points: int
    dimension: int
    is_uniform = False
    notes: tuple[str, ...] = ()
    boundary_faces: Integers
    joins = Joins.none()
    communicator: Communicator = ALONE
    division: "Division | None" = None
    _regions: dict[str, Integers]
    _boundaries: dict[str, Integers]
    _chunk_bounds: Sequence[tuple[Floats, Floats]] = ()

    @property
    def regions(self) -> Groups:
        return MappingProxyType(self._regions)

    @property
    def boundaries(self) -> Groups:
        return MappingProxyType(self._boundaries)

    def __repr__(self) -> str:
        kind = "hexahedra" if self.dimension == 3 else "quadrilaterals"
        return (
            f"<Mesh of {self.n_cells:,} {kind}, "
            f"regions {list(self.regions)}, boundaries {list(self.boundaries)}"
            + "".join(f"\n  note: {note}" for note in self.notes)
            + ">"
        )

    @abstractmethod
    def lattices(self, cells: Cells) -> Iterator[Floats]:
        """The cells in order, as one or more lattices (see `geometry`)."""

    @abstractmethod
    def points_and_cells(self, cells: Cells = ALL) -> tuple[Floats, Integers]:
        """The points that these cells use, and each cell's indices into them in VTK's order."""

    @abstractmethod
    def coordinates(self, points: slice = ALL) -> Floats:
        """`[point, coordinate]`, for a range of the mesh's `n_points` points."""

    @abstractmethod
    def connectivity(self, cells: Cells = ALL) -> Integers:
        """`[cell, corner]`: the numbers of the cells' points, in VTK's order."""

    @abstractmethod
    def _partners(self, cells: Cells) -> tuple[Integers, Integers]:
        """New arrays of the face met by each face, or -1, and the orientation, without `joins`."""

    def ownership(self, on_boundary: bool = False) -> OwnershipMap:
        """How the cells, or the `boundary_faces`, stand among those of the whole mesh."""
        if self.division:
            return self.division.faces if on_boundary else self.division.cells
        return OwnershipMap(len(self.boundary_faces) if on_boundary else self.n_cells)

    # The released names of `ownership` and `communicator`.
    share = ownership

    @property
    def team(self) -> Communicator:
        return self.communicator

    def gather(self, values: ArrayLike, on_boundary: bool = False) -> NDArray[Any]:
        """Values on the cells or boundary faces of each rank's part, as those of the whole mesh."""
        with self.communicator.together():
            return self.ownership(on_boundary).whole(np.asarray(values))

    def chunks(self) -> Iterator[slice]:
        return slices(self.n_cells)

    def numbers(self, cells: Cells) -> Integers:
        if isinstance(cells, slice):
            return np.arange(*cells.indices(self.n_cells))
        return np.asarray(cells, dtype=np.int64)

    def corners(self, cells: Cells = ALL) -> Floats:
        """`[cell, corner, coordinate]`."""
        return np.concatenate([geometry.corners_of(part) for part in self.lattices(cells)])

    def centres(self, cells: Cells = ALL) -> Floats:
        frames = self._recent_frames(cells)
        return (
            self._terms(cells, [()])[0] if frames is None else frames[: self.dimension].copy()
        ).T

    def volumes(self, cells: Cells = ALL) -> Floats:
        return geometry.volumes_of(self._terms(cells, geometry.frame_terms(self.dimension)))

    def frames(self, cells: Cells = ALL) -> Floats:
        """`[row, cell]`: the coordinates of the centre, of each node vector and of each twist."""
        frames = self._recent_frames(cells)
        if frames is None:
            terms = self._terms(cells, geometry.frame_terms(self.dimension))
            frames = frozen(terms.reshape(self.dimension * len(terms), -1))
            if frames.shape[1] <= 4 * CHUNK:
                _recent[self] = (copy.copy(cells), frames)
        return frames

    def _recent_frames(self, cells: Cells) -> Floats | None:
        known, frames = _recent.get(self, (np.zeros(0), None))
        return frames if np.array_equal(known, np.asarray(cells)) else None

    def _terms(self, cells: Cells, terms: list[tuple[int, ...]]) -> Floats:
        parts = [geometry.frames_of(part, terms) for part in self.lattices(cells)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def neighbours(self, cells: Cells = ALL) -> tuple[Integers, Integers, Integers]:
        """`[cell, face]` of the cell across (-1 on the boundary), its face, and the orientation."""
        partners, orientations = self._partners(cells)
        sides = 2 * self.dimension
        if len(self.joins.faces):
            rows, faces = np.nonzero(partners < 0)
            joined, at = self.joins.find(self.numbers(cells)[rows] * sides + faces)
            partners[rows[joined], faces[joined]] = self.joins.partners[at]
            orientations[rows[joined], faces[joined]] = self.joins.orientations[at]
        across = partners // sides
        return across, partners - sides * across, orientations

    def face_points(self, faces: ArrayLike) -> Floats:
        """`[face, corner, coordinate]`, with the corners in the order of `cell.face_corners`."""
        cells, local = np.divmod(np.asarray(faces, dtype=np.int64), 2 * self.dimension)
        points = np.empty((len(cells), 2 ** (self.dimension - 1), self.dimension))
        for part in slices(len(cells)):
            points[part] = geometry.corners_of_faces(self.corners(cells[part]), local[part])
        return points

    def face_centres(self, faces: ArrayLike) -> Floats:
        return self.face_points(faces).mean(axis=1)

    def face_vectors(self, faces: ArrayLike) -> Floats:
        """Outward normals as long as the faces' areas."""
        local = np.asarray(faces, dtype=np.int64) % (2 * self.dimension)
        return geometry.face_vectors_of(self.face_points(faces), local)

    def with_periodic(self, faces_a: str | ArrayLike, faces_b: str | ArrayLike) -> Self:
        """The mesh with two boundaries, names or face numbers, joined by a translation."""
        if self.division:
            raise InputError("make the pairs periodic before the mesh is distributed.")
        a, b = self._open_faces(faces_a), self._open_faces(faces_b)
        try:
            joins = match_periodic(a, self.face_points(a), b, self.face_points(b))
        except InputError as error:
            named = isinstance(faces_a, str) and isinstance(faces_b, str)
            pair = f"{faces_a!r} and {faces_b!r}" if named else "the two sets of faces"
            raise InputError(f"cannot make {pair} periodic: {error}") from None
        return self.joined(joins)

    def joined(self, joins: Joins) -> Self:
        mesh = copy.copy(self)
        mesh.joins = self.joins.merged(joins)
        mesh.boundary_faces = frozen(self.boundary_faces[~joins.find(self.boundary_faces)[0]])
        left = {name: faces[~joins.find(faces)[0]] for name, faces in self.boundaries.items()}
        mesh._boundaries = {name: frozen(faces) for name, faces in left.items() if len(faces)}
        return mesh

    def _open_faces(self, faces: str | ArrayLike) -> Integers:
        if isinstance(faces, str):
            if faces not in self.boundaries:
                raise InputError(unknown_name("boundary", faces, self.boundaries))
            return self.boundaries[faces]
        numbers = np.unique(np.asarray(faces, dtype=np.int64))
        if inner := np.count_nonzero(~np.isin(numbers, self.boundary_faces)):
            raise InputError(
                f"{inner} of the faces to be made periodic are inside the mesh or periodic "
                "already. Choose among `boundary_faces`."
            )
        return numbers

    def locate(self, point: ArrayLike) -> int:
        """The cell that holds the point, or -1. Points on the boundary are inside."""
        position = np.asarray(point, dtype=np.float64)
        if position.shape != (self.dimension,):
            raise InputError(
                f"a point in this mesh has {self.dimension} coordinates, not {position.size}."
            )
        if not np.isfinite(position).all():
            return -1
        nearby = self._cells_near(position)
        found = containing_cell(self.corners(nearby), position)
        return int(nearby[found]) if found >= 0 else -1

    def _cells_near(self, point: Floats) -> Integers:
        """At least the cells whose bounding boxes hold the point."""
        if not self._chunk_bounds:
            self._chunk_bounds = [bounds(self.lattices(chunk)) for chunk in self.chunks()]
        nearby = [np.empty(0, dtype=np.int64)]
        for chunk, (low, high) in zip(self.chunks(), self._chunk_bounds, strict=True):
            if within(low, high, point):
                found = np.concatenate([may_hold(part, point) for part in self.lattices(chunk)])
                nearby.append(chunk.start + np.flatnonzero(found))
        return np.concatenate(nearby)

    def fingerprint(self) -> str:
        """A digest of the cells' numbering, shapes and joins."""
        if self.division:
            return self.division.fingerprint
        digest = hashlib.sha256()
        for array in (*self._identity(), *self.joins):
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).ravel().data)
        return digest.hexdigest()[:32]

    @abstractmethod
    def _identity(self) -> Iterator[NDArray[Any]]:
        """The arrays that tell this mesh from others."""


@dataclass(frozen=True, eq=False)
class Division:
    """How a mesh is one rank's part of a whole.

    Where the part ends, each face is joined to itself. What that spoils moves in by a cell a step,
    so the rank's own cells can take `depth` steps before the halo is needed anew.
    """

    cells: RankOwnership
    faces: RankOwnership
    depth: int
    layers: Integers
    """How far each cell of the halo is from the own ones. More than `depth` if out of reach."""
    fingerprint: str
    """The whole mesh's."""
    rim: Integers
    """The cells with a face at which the part ends."""
    blocks: Mapping[bool, Partition]
    """By whether cells may be rotated. If the whole is all blocks, these are pieces of them."""
    own_box: Mesh | None = None


_told: WeakSet[Mesh] = WeakSet()


def warn_of_notes(mesh: Mesh) -> None:
    if mesh not in _told:
        _told.add(mesh)
        for note in mesh.notes:
            warnings.warn(note, DscgenWarning, stacklevel=3)
