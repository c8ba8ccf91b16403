"""What every mesh offers, however it is stored."""

import copy
import hashlib
import warnings
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, Self
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dscgen.mesh.cells import ALL, CHUNK, CellGeometry, Cells, frozen, slices
from dscgen.mesh.division import Division
from dscgen.mesh.groups import NO_GROUPS, Groups, NamedGroups, as_group, members_of
from dscgen.mesh.locate import bounds
from dscgen.mesh.ownership import OwnershipMap, positions_in
from dscgen.mesh.periodic import TOLERANCE, Joins, match_periodic
from dscgen.mesh.selected import SelectedCells
from dscgen.support.arrays import Integers, distinct, without
from dscgen.support.communicator import ALONE, Communicator
from dscgen.support.errors import DscgenWarning, InputError, unknown_name

__all__ = ["ALL", "CHUNK", "Cells", "Mesh", "Submesh", "frozen", "slices"]

_ON_AXIS = 1e-6  # of the largest radius: a mesher leaves points this far beyond the axis


class Mesh(CellGeometry):
    """An immutable, conforming mesh of right-handed quadrilaterals or hexahedra.

    Make one with `read_mesh`, `box_mesh`, `graded_mesh` or `mesh_from_arrays`. Face `f` of cell
    `c` has the number `2 * dimension * c + f`, so a face between two cells has two numbers, one
    for each side. `distribute` gives one rank's part: its own cells, and copies around them.

    Attributes:
        n_cells: The number of cells.
        dimension: 2 or 3.
        boundary_faces: The sorted faces that have no cell across.
        notes: What was mended or is doubtful, as sentences.
        joins: The periodic faces, each with its partner and their orientation.
        cuts: The same for the faces that `cut` has made boundary faces.

    Examples:
        >>> from dscgen import box_mesh
        >>> mesh = box_mesh([3, 2], [3.0, 2.0])
        >>> mesh.n_cells, list(mesh.boundaries)
        (6, ['xmin', 'xmax', 'ymin', 'ymax'])
        >>> mesh.locate([2.5, 0.5])
        2
    """

    notes: tuple[str, ...] = ()
    boundary_faces: Integers
    joins = cuts = Joins.none()
    groups = NO_GROUPS
    communicator: Communicator = ALONE
    division: Division | None = None
    _uncut: "Mesh | None" = None

    @property
    def regions(self) -> Groups:
        """The sorted cells of each region, by its name or by its number in the file."""
        return NamedGroups(self.groups.regions, self.groups.cell_aliases)

    @property
    def boundaries(self) -> Groups:
        """The sorted outer faces of each boundary, by its name or by its number in the file."""
        return NamedGroups(self.groups.boundaries, self.groups.face_aliases)

    @property
    def surfaces(self) -> Groups:
        """The sorted faces of each named surface inside the mesh, with both sides of each."""
        return NamedGroups(self.groups.surfaces, self.groups.face_aliases)

    @property
    def uncut(self) -> "Mesh":
        """The mesh before any `cut`."""
        return self._uncut or self

    def __repr__(self) -> str:
        kind = "hexahedra" if self.dimension == 3 else "quadrilaterals"
        return (
            f"<Mesh of {self.n_cells:,} {kind}, "
            f"regions {list(self.regions)}, boundaries {list(self.boundaries)}"
            + (f", surfaces {list(self.surfaces)}" if self.surfaces else "")
            + "".join(f"\n  note: {note}" for note in self.notes)
            + ">"
        )

    @abstractmethod
    def _partners(self, cells: Cells) -> tuple[Integers, Integers]:
        """New arrays of the face that each meets, or -1, and the orientation, as points say."""

    @abstractmethod
    def _identity(self) -> Iterator[NDArray[Any]]:
        """The arrays that tell this mesh from others."""

    def ownership(self, on_boundary: bool = False) -> OwnershipMap:
        """Returns how the cells, or the `boundary_faces`, stand among those of the whole mesh."""
        if self.division:
            return self.division.faces if on_boundary else self.division.cells
        return OwnershipMap(len(self.boundary_faces) if on_boundary else self.n_cells)

    # The released names of `ownership` and `communicator`.
    share = ownership

    @property
    def team(self) -> Communicator:
        """Another name for `communicator`, the ranks that share the mesh."""
        return self.communicator

    def gather(self, values: ArrayLike, on_boundary: bool = False) -> NDArray[Any]:
        """Collects values from all ranks' parts. All ranks call it together.

        Args:
            values: One for each cell of this rank's part.
            on_boundary: The values belong to the `boundary_faces` instead.

        Returns:
            The values of the whole mesh, on every rank.
        """
        with self.communicator.together():
            return self.ownership(on_boundary).whole(np.asarray(values))

    def neighbours(self, cells: Cells = ALL) -> tuple[Integers, Integers, Integers]:
        """Finds what lies across each face of these cells.

        Returns:
            Three arrays `[cell, face]`: the cell across, which is -1 on the boundary and at a
            cut; the local face with which it meets; and their orientation.
        """
        partners, orientations = self._partners(cells)
        sides = 2 * self.dimension
        if len(self.joins.faces):
            rows, faces = np.nonzero(partners < 0)
            joined, at = self.joins.find(self.numbers(cells)[rows] * sides + faces)
            partners[rows[joined], faces[joined]] = self.joins.partners[at]
            orientations[rows[joined], faces[joined]] = self.joins.orientations[at]
        if len(self.cuts.faces):
            firsts = self.numbers(cells) * sides
            rows = np.flatnonzero(
                self.cuts.faces.searchsorted(firsts) < self.cuts.faces.searchsorted(firsts + sides)
            )
            at, faces = np.nonzero(self.cuts.find(firsts[rows, None] + np.arange(sides))[0])
            partners[rows[at], faces], orientations[rows[at], faces] = -1, 0
        across = partners // sides
        return across, partners - sides * across, orientations

    def opposite(self, faces: ArrayLike) -> tuple[Integers, Integers]:
        """Returns the other side of each face, or -1 on the boundary, and their orientation."""
        sides = 2 * self.dimension
        cells, local = np.divmod(np.asarray(faces, dtype=np.int64), sides)
        found = np.empty((3, len(cells)), dtype=np.int64)
        for part in slices(len(cells)):
            rows = np.arange(part.stop - part.start)
            found[:, part] = [table[rows, local[part]] for table in self.neighbours(cells[part])]
        return found[0] * sides + found[1], found[2]

    def with_periodic(self, faces_a: str | ArrayLike, faces_b: str | ArrayLike) -> Self:
        """Joins two boundaries that are translates of each other.

        Args:
            faces_a: One side, as the name of a boundary or as face numbers.
            faces_b: The other side.

        Returns:
            A mesh in which those faces are neighbours, and no longer boundary faces.

        Raises:
            InputError: If the sides do not match, or the mesh is cut or distributed.
        """
        if self.division or self._uncut:
            done = "distributed" if self.division else "cut"
            raise InputError(f"make the pairs periodic before the mesh is {done}.")
        a, b = self._open_faces(faces_a), self._open_faces(faces_b)
        try:
            joins = match_periodic(a, self.face_points(a), b, self.face_points(b))
        except InputError as error:
            named = isinstance(faces_a, str) and isinstance(faces_b, str)
            pair = f"{faces_a!r} and {faces_b!r}" if named else "the two sets of faces"
            raise InputError(f"cannot make {pair} periodic: {error}") from None
        if self.axisymmetric:
            self._require_axial(joins)
        return self.joined(joins)

    def joined(self, joins: Joins) -> Self:
        """Returns the mesh with these boundary faces joined in pairs, unchecked."""
        mesh = copy.copy(self)
        mesh.joins = self.joins.merged(joins)
        mesh.boundary_faces = frozen(self.boundary_faces[~joins.find(self.boundary_faces)[0]])
        left = {name: faces[~joins.find(faces)[0]] for name, faces in self.boundaries.items()}
        mesh.groups = self.groups._replace(
            boundaries={name: frozen(faces) for name, faces in left.items() if len(faces)}
        )
        return mesh

    def _open_faces(self, faces: str | ArrayLike) -> Integers:
        if isinstance(faces, str):
            if faces not in self.boundaries:
                raise InputError(unknown_name("boundary", faces, self.boundaries))
            return self.boundaries[faces]
        numbers = distinct(np.asarray(faces, dtype=np.int64))
        if inner := np.count_nonzero(~np.isin(numbers, self.boundary_faces)):
            raise InputError(
                f"{inner} of the faces to be made periodic are inside the mesh or periodic "
                "already. Choose among `boundary_faces`."
            )
        return numbers

    def revolved(self) -> Self:
        """Makes a 2-D mesh the section of a body of revolution about the y axis, with x the radius.

        Returns:
            An `axisymmetric` mesh, whose volumes and areas are those of whole rings.

        Raises:
            InputError: If the mesh is 3-D, reaches to negative x, is periodic along x, or is cut
                or distributed already.
        """
        if self.division or self._uncut:
            raise InputError("revolve the mesh before it is cut or distributed.")
        if self.dimension != 2:
            raise InputError("only a 2-D mesh can be revolved about the y axis, and this is 3-D.")
        low, high = bounds(part for chunk in self.chunks() for part in self.lattices(chunk))
        if low[0] < -_ON_AXIS * high[0]:
            raise InputError(
                f"x is the radius of an axisymmetric mesh, but this one reaches to x = {low[0]:g}. "
                "Mesh only the half on the right of the y axis."
            )
        mesh = copy.copy(self)
        mesh.axisymmetric = True
        mesh._require_axial(self.joins)
        return mesh

    def _require_axial(self, joins: Joins) -> None:
        ours, theirs = (self.face_centres(faces)[:, 0] for faces in joins[:2])
        if np.abs(ours - theirs).max(initial=0) > TOLERANCE * ours.max(initial=0):
            raise InputError("an axisymmetric mesh can be periodic only along its axis, y.")

    def cut(self, faces: str | ArrayLike) -> Self:
        """Makes both sides of some inner faces boundary faces. All ranks call it together.

        Cells, faces and groups keep their numbers, and `cuts` records which faces belong together.

        Args:
            faces: The name of a surface, or the numbers of either side of each face. Periodic
                faces count as inner ones, and those that are cut already stay so.

        Returns:
            The cut mesh.

        Raises:
            InputError: If a face is not between two cells.

        Examples:
            >>> from dscgen import box_mesh
            >>> box_mesh([2, 1], [2.0, 1.0]).cut([1]).cuts.partners
            array([4, 1])
        """
        whole, sides, division = self.uncut, 2 * self.dimension, self.uncut.division
        with self.communicator.together():
            chosen = members_of(faces, "surface", self.surfaces, "face", sides * self.n_cells)
            others = whole.opposite(chosen)[0]
            if outer := np.count_nonzero(others < 0):
                raise InputError(f"{outer} of the faces to be cut are not between two cells.")
            chosen = numbers = as_group(np.concatenate([chosen, others, self.cuts.faces]))
            if division:  # each rank cuts what any has chosen
                chosen = chosen[whole.opposite(chosen)[0] != chosen]
                gathered = self.communicator.gather(division.face_numbers(chosen, sides))
                numbers = as_group(np.concatenate(gathered))
                chosen = division.face_places(numbers, sides)
            if not len(numbers):
                return self
            table = np.array([chosen, *whole.opposite(chosen)])
            mesh = copy.copy(self)
            mesh._uncut, mesh.cuts = whole, Joins(*table[:, table[0] != table[1]])  # not the rim
            mesh.joins = whole.joins.where(~mesh.cuts.find(whole.joins.faces)[0])
            mesh.boundary_faces = as_group(np.append(whole.boundary_faces, mesh.cuts.faces))
            if division:
                mesh.division = replace(
                    division.with_boundary(mesh.boundary_faces, sides),
                    fingerprint=_digest([numbers], division.fingerprint),
                )
        if self in _told:
            _told.add(mesh)
        return mesh

    def subset(self, cells: str | ArrayLike) -> "Submesh":
        """Makes a mesh of some of the cells, in their order. All ranks call it together.

        Groups, periodic pairs and cuts are kept as far as they reach. The faces that are uncovered
        form the boundary `removed`, and those of a named surface also a boundary of that name.

        Args:
            cells: The name of a region, cell numbers, or a flag for each cell.

        Returns:
            The mesh of those cells, with its `parent`, `parent_cells` and `parent_faces`.

        Raises:
            InputError: If no cell is left, or none to some rank.

        Examples:
            >>> from dscgen import box_mesh
            >>> left = box_mesh([3, 1], [3.0, 1.0]).subset([0, 1])
            >>> left.face_centres(left.boundaries["removed"])
            array([[2. , 0.5]])
        """
        with self.communicator.together():
            is_kept = np.zeros(self.n_cells, dtype=bool)
            is_kept[members_of(cells, "region", self.regions, "cell", self.n_cells)] = True
            kept = np.flatnonzero(self.ownership().refreshed(is_kept))
            has_cells = self.communicator.gather(bool(self.ownership().owns(kept).any()))
            if not any(has_cells):
                raise InputError("no cell is left. Keep at least one.")
            if not all(has_cells):
                raise InputError(
                    f"rank {has_cells.index(False)} owns none of the chosen cells, but each rank "
                    "needs some. Use fewer ranks."
                )
            mesh = Submesh(self.uncut, kept)
            if self._uncut:
                both = mesh.own_faces(np.array(self.cuts[:2]))
                mesh = mesh.cut(both[0, (both >= 0).all(axis=0)])
                mesh.parent = self
        if self in _told:
            _told.add(mesh)
        return mesh

    def fingerprint(self) -> str:
        """Returns a digest of the whole mesh's numbering, shapes, joins and cuts."""
        if self.division:
            return self.division.fingerprint
        if self._uncut:
            return _digest([self.cuts.faces], self._uncut.fingerprint())
        return _digest(chain(self._identity(), self.joins), "revolved" * self.axisymmetric)


class Selection(SelectedCells, Mesh):
    """Some cells of another mesh, which meet as they do there."""

    _source: Mesh

    def __init__(self, source: Mesh, numbers: Integers) -> None:
        super().__init__(source, numbers)
        self.notes = source.notes

    def _partners(self, cells: Cells) -> tuple[Integers, Integers]:
        partners, orientations = self._source._partners(self._numbers[cells])
        partners = self.own_faces(partners)
        return partners, orientations * (partners >= 0)

    def _identity(self) -> Iterator[NDArray[Any]]:
        yield self._numbers[:]


class Submesh(Selection):
    """The mesh that `Mesh.subset` gives. It stores no points of its own.

    Attributes:
        parent: The mesh from which it was taken.
        parent_cells: The parent's number of each cell. Local faces are the same in both.
    """

    def __init__(self, parent: Mesh, cells: Integers) -> None:
        super().__init__(parent, frozen(cells))
        self.parent, self.parent_cells, self.communicator = parent, cells, parent.communicator
        pairs = self.own_faces(np.array(parent.joins[:2]))
        self.joins = Joins(
            *np.vstack([pairs, parent.joins.orientations])[:, pairs.min(axis=0) >= 0]
        )
        sides = 2 * self.dimension
        outer = [sides * c.start + np.flatnonzero(self.neighbours(c)[0] < 0) for c in self.chunks()]
        self.boundary_faces = frozen(np.concatenate(outer))
        uncovered = without(self.boundary_faces, self.own_faces(parent.boundary_faces))
        groups = parent.groups.renumbered(lambda old: positions_in(cells, old), self.own_faces)
        self.groups = groups.uncovering(uncovered, self.communicator)
        if division := parent.division:
            own = division.cells.numbers(cells[division.cells.owns(cells)])
            gathered = self.communicator.deliver({0: own}).values()
            kept = [np.sort(np.concatenate(list(gathered)))] if gathered else []
            self.division = replace(
                division.restricted(cells).with_boundary(self.boundary_faces, sides),
                fingerprint=self.communicator.gather(_digest(kept, division.fingerprint))[0],
            )

    def parent_faces(self, faces: ArrayLike) -> Integers:
        """Returns the parent's numbers of these faces. `own_faces` is the way back."""
        cells, local = np.divmod(np.asarray(faces, dtype=np.int64), 2 * self.dimension)
        return self.parent_cells[cells] * 2 * self.dimension + local

    def fingerprint(self) -> str:
        if self.division or self._uncut:
            return super().fingerprint()
        inherited = self.own_faces(np.array(self._source.joins[:2]))
        added = self.joins.where(~np.isin(self.joins.faces, inherited[0, inherited[1] >= 0]))
        arrays = [self.parent_cells, *(added if len(added.faces) else ())]
        is_revolved = self.axisymmetric and not self._source.axisymmetric
        return _digest(arrays, self._source.fingerprint() + "revolved" * is_revolved)


def _digest(arrays: Iterable[NDArray[Any]], start: str = "") -> str:
    digest = hashlib.sha256(start.encode())
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array).ravel().data)
    return digest.hexdigest()[:32]


_told: WeakSet[Mesh] = WeakSet()


def warn_of_notes(mesh: Mesh) -> None:
    """Gives the mesh's notes as warnings, once."""
    if mesh not in _told:
        _told.add(mesh)
        for note in mesh.notes:
            warnings.warn(note, DscgenWarning, stacklevel=3)
