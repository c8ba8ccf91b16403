"""From the contents of a file to a checked mesh."""

from collections import defaultdict

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.build import build_mesh
from dscgen.mesh.geometry import place
from dscgen.mesh.io.contents import Contents, Group, split_by
from dscgen.mesh.io.naming import named_groups
from dscgen.mesh.io.stream import damaged
from dscgen.mesh.splitting import Elements
from dscgen.mesh.topology import Indices, index_type
from dscgen.support.errors import InputError

NO_VOLUME = (
    "gmsh does not save a volume that is in no physical group: add a Physical Volume "
    "(a Physical Surface in 2-D) and mesh it"
)


def assemble(contents: Contents, scale: float) -> Mesh:
    """Makes the mesh. Empties `contents` as it goes, to keep the peak of memory low."""
    _check_shapes(contents)
    groups = list(contents.groups.values())
    elements = _Gatherer(contents).elements(groups, scale)
    contents.batches.clear()
    mesh = build_mesh(elements, [repr(group.label) for group in groups])
    mesh.groups, notes = named_groups(mesh.groups, groups)
    mesh.notes = tuple(dict.fromkeys([*contents.notes, *mesh.notes, *notes]))
    return mesh


def _check_shapes(contents: Contents) -> None:
    for batch in contents.batches:
        highest = max(batch.corners.max(), 0 if batch.middles is None else batch.middles.max())
        if batch.corners.min() < 0 or highest >= len(contents.points):
            raise damaged(f"some {batch.shape.plural} use points that the file does not define")
    if (dimension := contents.dimension) < 2:
        raise InputError(
            f"there are no plane or solid cells among its {contents.n_elements} elements. "
            f"Export the meshed volume; {NO_VOLUME}."
        )
    cells = [batch for batch in contents.batches if batch.shape.dimension == dimension]
    if others := [batch for batch in cells if not batch.shape.corners]:
        count, total = (sum(len(batch.numbers) for batch in found) for found in (others, cells))
        first = contents.points[others[0].corners[0]].mean(axis=0)
        raise InputError(
            f"{count} of its {total} cells are {others[0].shape.plural}, the first at "
            f"{place(first)}. Mesh it again with the usual shapes, or divide these (in ParaView: "
            f"{'Tetrahedralize' if dimension == 3 else 'Triangulate'})."
        )


class _Gatherer:
    """Sorts elements into cells and the faces of groups. Those of lower dimension mark nothing."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.dimension = contents, contents.dimension
        self.elements_called: dict[str, list[Indices]] = defaultdict(list)
        for group in contents.groups.values():
            self.elements_called[group.label] += group.elements
        kind = index_type(contents.n_elements)
        self.batch_of, self.row_of = np.full((2, contents.n_elements), -1, kind)
        is_cell = np.zeros(contents.n_elements, dtype=bool)
        for k, batch in enumerate(contents.batches):
            self.batch_of[batch.numbers] = k
            self.row_of[batch.numbers] = np.arange(len(batch.numbers))
            is_cell[batch.numbers] = batch.shape.dimension == self.dimension
        self.cell_of = np.where(is_cell, np.cumsum(is_cell) - 1, -1).astype(kind)

    def elements(self, groups: list[Group], scale: float) -> Elements:
        """The cells, and each group under its position in the list."""
        points, kind = self.contents.points, index_type(len(self.contents.points))
        cells = [
            batch._replace(
                corners=batch.corners.astype(kind, copy=False), numbers=self.cell_of[batch.numbers]
            )
            for batch in self.contents.batches
            if batch.shape.dimension == self.dimension
        ]
        found = Elements(points if scale == 1 else points * scale, cells)
        for key, group in ((str(k), group) for k, group in enumerate(groups)):
            members = _joined(group.elements)
            found.regions[key] = self._cells(members)
            found.facets[key] = self._facets(members) + self._sides(group)
            if group.skins:
                found.skins[key] = self._cells(_joined(group.skins))
            if group.points:
                nodes = np.unique(_joined(group.points))
                if len(nodes) and not 0 <= nodes[0] <= nodes[-1] < len(points):
                    raise damaged(f"the set {group.label} holds points that are not defined")
                if self._fills_region(group, nodes):
                    group.is_incidental = True
                else:
                    found.point_sets[key] = nodes
        return found

    def _by_batch(self, members: Indices) -> list[tuple[int, Indices]]:
        return [(k, at) for k, at in split_by(self.batch_of[members]) if k >= 0]

    def _cells(self, members: Indices) -> Indices:
        cells = self.cell_of[members]
        return cells[cells >= 0]

    def _facets(self, members: Indices) -> list[Indices]:
        members = members[self.cell_of[members] < 0]
        return [
            batch.corners[self.row_of[members[at]]]
            for k, at in self._by_batch(members)
            if (batch := self.contents.batches[k]).shape.dimension == self.dimension - 1
        ]

    def _sides(self, group: Group) -> list[Indices]:
        """The corners of the faces that are given as sides of cells."""
        found = []
        for numbers, sides in group.sides:
            sides = np.broadcast_to(sides, numbers.shape)
            for k, at in self._by_batch(numbers):
                batch = self.contents.batches[k]
                if batch.shape.dimension < self.dimension:
                    continue
                faces = self.contents.faces[batch.shape]
                for side, chosen in split_by(sides[at]):
                    if not 0 <= side < len(faces):
                        raise InputError(
                            f"{group.label!r} names side {side + 1} of {batch.shape.plural}, "
                            f"which have {len(faces)}. Correct that, or export the mesh again."
                        )
                    found.append(batch.corners[self.row_of[numbers[at[chosen]]]][:, faces[side]])
        return found

    def _fills_region(self, group: Group, nodes: Indices) -> bool:
        """Whether these are the points of all cells, or of the region of that name.

        Pre-processors save those with each region, and they mark no boundary.
        """
        if len(nodes) == len(self.contents.points):
            return True
        members = _joined(self.elements_called[group.label])
        members = members[self.cell_of[members] >= 0]
        return bool(len(members)) and all(
            np.isin(self.contents.batches[k].corners[self.row_of[members[at]]], nodes).all()
            for k, at in self._by_batch(members)
        )


def _joined(parts: list[Indices]) -> Indices:
    return np.concatenate([np.empty(0, dtype=np.int64), *parts])
