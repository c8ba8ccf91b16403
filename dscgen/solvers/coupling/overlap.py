"""Parts that live on some cells of one mesh, and carrying values from one to another."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh, Submesh
from dscgen.mesh.ownership import positions_in
from dscgen.mesh.periodic import TOLERANCE
from dscgen.support.arrays import Array, Flags, Integers
from dscgen.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Footprint:
    """Where a part's `mesh` lies in the `whole` one, which is not cut."""

    mesh: Mesh
    whole: Mesh

    @cached_property
    def cells(self) -> Integers:
        """The whole mesh's number of each cell."""
        cells = np.arange(self.mesh.n_cells)
        for each in _ancestors(self.mesh):
            if _is_same(each, self.whole):
                break
            assert isinstance(each, Submesh)
            cells = each.parent_cells[cells]
        return cells

    @cached_property
    def faces(self) -> Integers:
        """The whole mesh's number of each boundary face."""
        cells, local = np.divmod(self.mesh.boundary_faces, 2 * self.mesh.dimension)
        return self.cells[cells] * 2 * self.mesh.dimension + local

    def spread(self, values: Array, onto: Mesh, on_walls: bool) -> Array:
        """Return values on all cells or boundary faces of a cut of the whole, NaN where absent."""
        count = len(onto.boundary_faces) if on_walls else onto.n_cells
        if len(values) == count:
            return values
        spread = np.full((count, *values.shape[1:]), np.nan, values.dtype)
        spread[onto.boundary_faces.searchsorted(self.faces) if on_walls else self.cells] = values
        return spread


class Transfer(NamedTuple):
    """Carries a part's values to the cells of `target`, or to its boundary faces.

    `positions` tells where each place's value is among the source's, or is -1 for 0. It is None if
    the places are the same. `touching` are faces that take theirs from another body, and the
    numbers of the source's faces there among those of all ranks.
    """

    source: Mesh
    target: Mesh
    on_walls: bool
    positions: Integers | None = None
    touching: tuple[Integers, Integers] | None = None

    def __call__(self, values: Array) -> Array:
        if self.positions is None:
            return values
        carried = np.append(values, 0)[self.positions]
        if self.touching is not None:
            faces, numbers = self.touching
            carried[faces] = self.source.ownership(on_boundary=True).whole(values)[numbers]
        return self.target.ownership(self.on_walls).refreshed(carried)

    def reaches(self, on_walls: bool) -> Flags:
        """Flag the target's cells or boundary faces that get a value."""
        if self.positions is None:
            return np.ones(
                len(self.target.boundary_faces) if on_walls else self.target.n_cells, bool
            )
        reached = self.positions >= 0
        if self.touching is not None:
            reached[self.touching[0]] = True
        return self.target.ownership(self.on_walls).refreshed(reached)


def transfer(source: Footprint, from_walls: bool, target: Footprint, to_walls: bool) -> Transfer:
    """Find the source's place for each of the target's.

    A face takes the same face or the cell behind it, and failing that, what lies across.
    """
    own, wanted = (source.faces, target.faces) if from_walls else (source.cells, target.cells)
    if source.whole.communicator.all(np.array_equal(own, wanted)):
        return Transfer(source.mesh, target.mesh, from_walls)
    index = positions_in(own, wanted)
    if to_walls:
        sides = 1 if from_walls else 2 * source.whole.dimension
        across = source.whole.opposite(target.faces)[0]
        index = positions_in(own, target.faces // sides)
        index = np.where(index >= 0, index, positions_in(own, across // sides))
        if from_walls:
            touching = _touching(source.mesh, target.mesh, (index < 0) & (across < 0))
            return Transfer(source.mesh, target.mesh, to_walls, index, touching)
    return Transfer(source.mesh, target.mesh, to_walls, index)


def walls_within(source: Footprint, target: Footprint) -> Integers:
    """Return the source's boundary faces that are plain inner faces to the target."""
    sides, faces = 2 * source.whole.dimension, source.faces
    cells = np.array([faces, source.whole.opposite(faces)[0]]) // sides
    is_inside = (positions_in(target.cells, cells) >= 0).all(axis=0)
    return faces[is_inside & (positions_in(target.faces, faces) < 0)]


def whole_mesh(meshes: Mapping[str, Mesh]) -> Mesh:
    """Return the smallest mesh that each of the parts' is, or is a subset of."""
    candidates = list(_ancestors(next(iter(meshes.values()))))
    for name, mesh in meshes.items():
        candidates = [c for c in candidates if any(_is_same(c, a) for a in _ancestors(mesh))]
        if not candidates:
            raise InputError(
                f"the part {name!r} is on another mesh. All parts must share one, or subsets of it."
            )
    return candidates[0]


def with_all_walls(whole: Mesh, footprints: Mapping[str, Footprint]) -> Mesh:
    """Cut the whole mesh so that each part's boundary faces are among its own."""
    faces = np.concatenate([footprint.faces for footprint in footprints.values()])
    inner = np.setdiff1d(faces, whole.boundary_faces)
    return whole.cut(inner) if whole.communicator.any(len(inner)) else whole


def _ancestors(mesh: Mesh) -> Iterator[Mesh]:
    yield (mesh := mesh.uncut)
    while isinstance(mesh, Submesh):
        yield (mesh := mesh.parent.uncut)


def _is_same(a: Mesh, b: Mesh) -> bool:
    return a is b or (
        a.ownership().total == b.ownership().total and a.fingerprint() == b.fingerprint()
    )


def _touching(source: Mesh, target: Mesh, sought: Flags) -> tuple[Integers, Integers] | None:
    """Match outer faces of bodies that touch, but share no nodes, by their centres."""
    if not target.communicator.any(sought.any()):
        return None
    from scipy.spatial import KDTree

    centres = source.gather(source.face_centres(source.boundary_faces), on_boundary=True)
    corners = target.face_points(target.boundary_faces[sought])
    distances, numbers = KDTree(centres).query(corners.mean(axis=1))
    sizes = np.linalg.norm(corners[:, 1:] - corners[:, :1], axis=2).min(axis=1)
    is_met = distances <= TOLERANCE * sizes
    if not target.communicator.any(is_met.any()):
        return None
    return np.flatnonzero(sought)[is_met], numbers[is_met]
