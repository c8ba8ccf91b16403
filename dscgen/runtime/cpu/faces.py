"""Lists of the faces that no stride reaches: walls, and the links at the edges of blocks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dscgen.derivation.maps.cycle import returned
from dscgen.mesh.base import slices
from dscgen.runtime.cpu.cells import TraitTable, require_finite
from dscgen.runtime.cpu.layout import Layout
from dscgen.runtime.cpu.order import Order
from dscgen.runtime.cpu.pointwise import Lookup
from dscgen.runtime.cpu.program import Program
from dscgen.support.arrays import Array, Integers
from dscgen.support.cell import old_faces, orientation_count, views

TASK = np.dtype(
    [("loop", np.int32), ("other", np.int32), ("first", np.uint32), ("count", np.uint32)]
)


class Links(NamedTuple):
    """Inner faces, each once, as `[side, link]` in the numbering of the rotated cells."""

    indices: Array
    faces: Array
    orientations: Array


def listed_links(order: Order) -> Links:
    mesh, found = order.mesh, []
    for indices, faces in _open_faces(order):
        mesh_faces = old_faces(mesh.dimension)[order.rotations(indices[:, None]), faces]
        rows = np.arange(len(indices))[:, None]
        across, their_faces, orientations = (
            t[rows, mesh_faces] for t in mesh.neighbours(order.cells(indices))
        )
        rows, columns = np.nonzero(across >= 0)
        own, other = indices[rows], order.indices(across[rows, columns])
        own_faces, own_spins = order.held_faces(
            own, np.broadcast_to(mesh_faces, across.shape)[rows, columns]
        )
        other_faces, other_spins = order.held_faces(other, their_faces[rows, columns])
        orientations = (orientations[rows, columns] - own_spins - other_spins) % orientation_count(
            mesh.dimension
        )
        once = (own < other) | ((own == other) & (own_faces <= other_faces))
        found.append(
            Links(
                np.array([own[once], other[once]], np.uint32),
                np.array([own_faces[once], other_faces[once]], np.int8),
                orientations[once].astype(np.int8),
            )
        )
    return Links(*(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)))


def _open_faces(order: Order) -> Iterator[tuple[Integers, Integers]]:
    sides = np.arange(2 * order.mesh.dimension)
    for span in order.blocks:
        for face in sides:
            yield span.surface(int(face)), sides[[face]]
    for part in slices(order.loose.stop - order.loose.start):
        yield order.loose.start + np.arange(part.start, part.stop), sides


class FaceLists:
    """For each listed loop, the two addresses and the coefficients of each face."""

    def __init__(
        self, program: Program, layout: Layout, links: Links, cell_constants: TraitTable
    ) -> None:
        self._program, self._layout, self._loops = program, layout, program.plan.listed
        self._parts: list[list[tuple[Array, Array, Array]]] = [[] for _ in self._loops]
        for part in slices(len(links.orientations)):
            self._add_links(Links(*(a[..., part].astype(np.int64) for a in links)), cell_constants)
        for position, wall in enumerate(layout.order.problem.walls):
            for part in slices(len(wall.faces)):
                self._add_wall(position, part)
        self.addresses: list[Array] = []
        self.coefficients: list[Array] = []
        owners, tasks = zip(*map(self._sorted, range(len(self._loops))), strict=True)
        owner = np.concatenate(owners)
        self.tasks = np.concatenate(tasks)[np.argsort(owner, kind="stable")]
        layout.segments["tasks"][1:] = np.cumsum(np.bincount(owner, minlength=layout.count))

    def _slots(self, indices: Integers, faces: Integers) -> Integers:
        plan = self._program.plan
        slots = plan.rows[returned(0, face=1)]
        return self._layout.addresses(indices) + faces * slots * self._layout.lanes

    def _add_links(self, links: Links, cell_constants: TraitTable) -> None:
        plan, layout = self._program.plan, self._layout
        if plan.is_stencil:
            for side in (0, 1):
                indices, ghosts = (
                    links.indices[side],
                    layout.ghosts(links.indices[side], links.faces[side]),
                )
                addresses = [layout.addresses(links.indices[1 - side]), ghosts]
                self._add(
                    self._loops.index(plan.links[0]),
                    [indices, indices],
                    addresses,
                    cell_constants.lookup(),
                )
            return
        loops = np.array([self._loops.index(loop) for loop in plan.links])[links.orientations]
        for loop in np.unique(loops):
            indices, faces, orientations = (array[..., loops == loop] for array in links)
            seen = views(plan.dimension)[faces[0], 0], views(plan.dimension)[faces[1], orientations]
            addresses = [self._slots(*side) for side in zip(indices, faces, strict=True)]
            self._add(
                loop,
                list(indices),
                addresses,
                cell_constants.lookup(*zip(indices, seen, strict=True)),
            )

    def _add_wall(self, position: int, part: slice) -> None:
        plan, layout, order = self._program.plan, self._layout, self._layout.order
        wall = order.problem.walls[position]
        cells, mesh_faces = np.divmod(wall.faces[part], 2 * plan.dimension)
        all_indices = order.indices(cells)
        all_faces, _ = order.held_faces(all_indices, mesh_faces)
        loops = np.array([self._loops.index(loop) for loop in plan.walls[position]])[all_faces]
        for loop in np.unique(loops):
            chosen = np.flatnonzero(loops == loop)
            indices, faces = all_indices[chosen], all_faces[chosen]
            if plan.is_stencil:
                addresses = [layout.addresses(indices), layout.ghosts(indices, faces)]
            else:
                addresses = [self._slots(indices, faces)] * 2
            self._add(
                loop, [indices, indices], addresses, order.wall_inputs(wall, part.start + chosen)
            )

    def _add(
        self, loop: int, indices: list[Integers], addresses: list[Integers], lookup: Lookup
    ) -> None:
        precision = self._program.plan.precision
        values = self._program.set_up(f"listed_{loop}", lookup, len(indices[0]))
        require_finite(values, precision, self._layout.order, indices[0])
        own, other = map(self._layout.segments_of, indices)
        pairs = own * self._layout.count + other
        self._parts[loop].append(
            (pairs, np.array(addresses, np.uint32).T, values.T.astype(precision))
        )

    def _sorted(self, loop: int) -> tuple[Integers, Array]:
        """Puts a loop's faces in runs by their segments. Gives each run as a task of each."""
        nothing = np.zeros(0, np.int64)
        parts, self._parts[loop] = (
            self._parts[loop] or [(nothing, nothing.reshape(0, 2), nothing)],
            [],
        )
        pairs, addresses, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        del parts
        order = np.lexsort((addresses[:, 0], pairs))
        self.addresses.append(addresses[order])
        self.coefficients.append(values[order])
        pairs = pairs[order]
        first = np.flatnonzero(np.diff(pairs, prepend=-1))
        own, other = np.divmod(pairs[first], self._layout.count)
        tasks = np.zeros(len(first), TASK)
        tasks["loop"], tasks["other"], tasks["first"] = loop, other, first
        tasks["count"] = np.diff(first, append=len(pairs))
        mirrored = tasks[own != other]
        mirrored["other"] = own[own != other]
        return np.concatenate([own, other[own != other]]), np.concatenate([tasks, mirrored])
