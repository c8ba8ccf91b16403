"""All of a part but its geometry: how its cells and faces stand in the whole mesh."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh, frozen, slices
from dscgen.mesh.block import Partition
from dscgen.mesh.division import Division
from dscgen.mesh.groups import MeshGroups
from dscgen.mesh.ownership import RankOwnership, positions_in
from dscgen.mesh.periodic import Joins
from dscgen.support.arrays import Integers
from dscgen.support.communicator import Communicator


class Outline(NamedTuple):
    """A part without its geometry, as plain arrays to send or store. See `Division`."""

    totals: Integers
    """The whole mesh's cells and boundary faces, the halo's depth, and whether it is revolved."""
    numbers: Integers
    halo: Integers
    owners: Integers
    layers: Integers
    boundary_faces: Integers
    face_numbers: Integers
    joins: Integers
    groups: MeshGroups
    """With every name of the whole mesh, even if nothing is left of its group."""

    def apply(
        self,
        mesh: Mesh,
        communicator: Communicator,
        fingerprint: str,
        blocks: Mapping[bool, Partition],
        own_box: Mesh | None = None,
    ) -> Mesh:
        """Makes a new mesh of the part's cells into that part."""
        n_cells, n_faces, depth, is_revolved = self.totals.tolist()
        sides, joins = 2 * mesh.dimension, Joins(*self.joins)
        behind = positions_in(self.halo, self.boundary_faces // sides)
        copies = np.flatnonzero(behind >= 0)
        mesh.division = Division(
            cells=RankOwnership(communicator, n_cells, self.numbers, self.halo, self.owners),
            faces=RankOwnership(
                communicator, n_faces, self.face_numbers, copies, self.owners[behind[copies]]
            ),
            depth=depth,
            layers=self.layers,
            fingerprint=fingerprint,
            rim=np.unique(joins.faces[joins.faces == joins.partners] // sides),
            blocks=blocks,
            own_box=own_box,
        )
        mesh.communicator, mesh.joins, mesh.boundary_faces = (
            communicator,
            joins,
            frozen(self.boundary_faces),
        )
        mesh.groups, mesh.axisymmetric = self.groups, bool(is_revolved)
        return mesh


def outline_of(
    whole: Mesh,
    numbers: Integers,
    halo: Integers,
    layers: Sequence[Integers],
    owners_of: Callable[[Integers], Integers],
) -> Outline:
    """Outlines the cells with these sorted `numbers`. Those at the places `halo` are copies."""
    sides, copies = 2 * whole.dimension, numbers[halo]

    def places(faces: Integers) -> Integers:
        """The part's numbers of these faces, negative where the cell is not held."""
        return positions_in(numbers, faces // sides) * sides + faces % sides

    def held(found: Integers) -> Integers:
        return found[found >= 0]

    distances = np.full(len(halo), len(layers) + 1)
    for distance, layer in enumerate(layers, 1):
        distances[copies.searchsorted(layer)] = distance
    periodic = np.array(
        [places(whole.joins.faces), places(whole.joins.partners), whole.joins.orientations]
    )
    joins = Joins(*periodic[:, (periodic[:2] >= 0).all(axis=0)])
    cuts = [halo[:0]]
    for chunk in slices(len(halo)):
        across = whole.neighbours(copies[chunk])[0]
        rows, faces = np.nonzero((across >= 0) & (positions_in(numbers, across) < 0))
        cuts.append(halo[chunk][rows] * sides + faces)
    cut, outer = np.concatenate(cuts), places(whole.boundary_faces)
    groups = whole.groups.renumbered(lambda cells: positions_in(numbers, cells), places)
    surfaces = {name: np.setdiff1d(faces, cut) for name, faces in groups.surfaces.items()}
    return Outline(
        totals=np.array(
            [whole.n_cells, len(whole.boundary_faces), len(layers), whole.axisymmetric]
        ),
        numbers=numbers,
        halo=halo,
        owners=owners_of(copies),
        layers=distances,
        boundary_faces=held(outer),
        face_numbers=np.flatnonzero(outer >= 0),
        joins=np.array(joins.merged(Joins(cut, cut, 0 * cut))),
        groups=groups._replace(surfaces=surfaces),
    )
