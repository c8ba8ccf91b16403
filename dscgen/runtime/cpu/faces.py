"""Lists of the faces that no stride reaches: walls, and the links at the edges of blocks."""

from collections.abc import Iterator, Sequence

import numpy as np

from dscgen.codegen.plan.plan import Loop
from dscgen.ir.evaluate import Lookup
from dscgen.mesh.base import slices
from dscgen.runtime.cpu.cells import CellTable, require_finite
from dscgen.runtime.cpu.layout import Layout
from dscgen.runtime.cpu.order import Meeting, Order
from dscgen.runtime.cpu.program import Program
from dscgen.support.arrays import Array, Integers, distinct
from dscgen.support.cell import box_orientations, old_faces, orientation_count, views

TASK = np.dtype(
    [("list", np.int32), ("other", np.int32), ("first", np.uint32), ("count", np.uint32)]
)


def listed_links(order: Order) -> Meeting:
    """Returns the inner faces that lie in no block, each once."""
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
            Meeting(
                np.array([own[once], other[once]], np.uint32),
                np.array([own_faces[once], other_faces[once]], np.int8),
                orientations[once].astype(np.int8),
            )
        )
    return joined(found)


def with_interfaces(order: Order, links: Meeting) -> Meeting:
    """Returns the links, and the faces of two-sided walls."""
    found = [order.meeting(wall) for wall in order.problem.walls if wall.two_sided]
    return joined([links, *found]) if found else links


def is_aligned(order: Order, links: Meeting) -> bool:
    """Whether all these cells meet as those of one block do. A rank's rim does not count."""
    (a, b), (own, other) = links.indices, links.faces
    expected = box_orientations(order.mesh.dimension)[own // 2]
    is_straight = (own ^ 1 == other) & (links.orientations == expected)
    return bool(np.all(is_straight | ((a == b) & (own == other))))


def joined(parts: list[Meeting]) -> Meeting:
    """Returns all the faces of the parts."""
    return Meeting(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def _open_faces(order: Order) -> Iterator[tuple[Integers, Integers]]:
    sides = np.arange(2 * order.mesh.dimension)
    for span in order.blocks:
        for face in sides:
            yield span.surface(int(face)), sides[[face]]
    for part in slices(order.loose.stop - order.loose.start):
        yield order.loose.start + np.arange(part.start, part.stop), sides


class FaceLists:
    """For each listed loop two lists, of faces and of groups, with addresses and coefficients."""

    def __init__(
        self, program: Program, layout: Layout, links: Meeting, cell_constants: CellTable
    ) -> None:
        self._program, self._layout, self._loops = program, layout, program.plan.listed
        self._parts: list[list[tuple[Array, Array, Array]]] = [[] for _ in self._loops]
        for part in slices(len(links.orientations)):
            some = Meeting(*(array[..., part].astype(np.int64) for array in links))
            self._add_links(some, cell_constants)
        for position, wall in enumerate(layout.order.problem.walls):
            for part in slices(len(wall.faces)):
                self._add_wall(position, np.arange(part.start, part.stop))
        self.addresses: list[Array] = []
        self.coefficients: list[Array] = []
        lists = (each for loop in range(len(self._loops)) for each in self._sorted(loop))
        owners, tasks = zip(*(self._tasks(*each) for each in lists), strict=True)
        owner = np.concatenate(owners)
        self.tasks = np.concatenate(tasks)[np.argsort(owner, kind="stable")]
        layout.segments["tasks"][1:] = np.cumsum(np.bincount(owner, minlength=layout.count))

    def _addresses(self, indices: Integers, faces: Integers) -> list[Integers]:
        plan, layout = self._program.plan, self._layout
        cells = layout.addresses(indices)
        if plan.is_stencil:
            return [cells[0], layout.ghosts(indices[0], faces[0]), cells[1]]
        return list(cells + faces * plan.slot_count * layout.lanes)

    def _by_loop(self, loops: Sequence[Loop], keys: Integers) -> Iterator[tuple[int, Integers]]:
        """The position of each listed loop that the keys choose, and which keys do."""
        positions = np.array([self._loops.index(loop) for loop in loops])[keys]
        return ((loop, np.flatnonzero(positions == loop)) for loop in distinct(positions).tolist())

    def _add_links(self, links: Meeting, cell_constants: CellTable) -> None:
        plan, order = self._program.plan, self._layout.order
        if plan.is_stencil:  # each side fills its own ghost
            for sides in ([0, 1], [1, 0]):
                for loop, chosen in self._by_loop(plan.links, links.faces[sides[0]]):
                    indices, faces = (array[sides][:, chosen] for array in links[:2])
                    self._add(loop, indices, faces, _by_side(list(map(order.inputs, indices))))
            return
        for loop, chosen in self._by_loop(plan.links, links.orientations):
            indices, faces, orientations = (array[..., chosen] for array in links)
            seen = views(plan.dimension)[faces, [0 * orientations, orientations]]
            self._add(loop, indices, faces, cell_constants.lookup(*zip(indices, seen, strict=True)))

    def _add_wall(self, position: int, part: Integers) -> None:
        plan, order = self._program.plan, self._layout.order
        wall = order.problem.walls[position]
        is_paired = wall.two_sided and not plan.is_stencil  # then one loop serves both sides
        if is_paired:
            part = part[wall.faces[part] < wall.partners[part]]
        indices, faces, orientations = order.meeting(wall, part)
        sides = "held held" if plan.is_stencil else "viewed viewed"
        for loop, at in self._by_loop(
            plan.walls[position], orientations if is_paired else faces[0]
        ):
            self._add(loop, indices[:, at], faces[:, at], order.wall_inputs(wall, part[at], sides))

    def _add(self, loop: int, indices: Integers, faces: Integers, lookup: Lookup) -> None:
        precision, addresses = self._program.plan.precision, self._addresses(indices, faces)
        values = self._program.set_up(f"listed_{loop}", lookup, len(indices[0]))
        require_finite(values, precision, self._layout.order, indices[0])
        own, other = map(self._layout.segments_of, indices)
        pairs = own * self._layout.count + other
        self._parts[loop].append(
            (pairs, np.array(addresses, np.uint32).T, values.T.astype(precision))
        )

    def _sorted(self, loop: int) -> Iterator[tuple[Integers, Array, Array]]:
        """A loop's single faces and its groups: their pairs of segments, addresses and values."""
        lanes, nothing = self._layout.lanes, np.zeros((0, 1), np.int64)
        parts, self._parts[loop] = self._parts[loop] or [(nothing[:, 0], nothing, nothing)], []
        pairs, addresses, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        del parts
        order = np.lexsort((addresses[:, 0], pairs))
        firsts = _whole_groups(pairs, addresses, order, lanes)
        grouped = firsts[:, None] + np.arange(lanes)
        single, grouped = np.delete(order, grouped), order[grouped]
        del order
        yield pairs[single], addresses[single], values[single]
        yield pairs[grouped[:, 0]], addresses[grouped[:, 0]], values[grouped].swapaxes(1, 2).copy()

    def _tasks(self, pairs: Integers, addresses: Array, values: Array) -> tuple[Integers, Array]:
        """Adds a list. Each run of it between two segments is a task of both, given with them."""
        first = np.flatnonzero(np.diff(pairs, prepend=-1))
        own, other = np.divmod(pairs[first], self._layout.count)
        tasks = np.zeros(len(first), TASK)
        tasks["list"], tasks["other"], tasks["first"] = len(self.addresses), other, first
        self.addresses.append(addresses)
        self.coefficients.append(values)
        tasks["count"] = np.diff(first, append=len(pairs))
        mirrored = tasks[own != other]
        mirrored["other"] = own[own != other]
        return np.concatenate([own, other[own != other]]), np.concatenate([tasks, mirrored])


def _whole_groups(pairs: Integers, addresses: Array, order: Integers, lanes: int) -> Integers:
    """The places in the `order` from which faces fill a group, and follow on in all addresses."""
    firsts = np.flatnonzero(addresses[order[: max(0, len(order) - lanes + 1)], 0] % lanes == 0)
    for lane in range(lanes - 1, 0, -1):
        first, later = order[firsts], order[firsts + lane]
        follows = (addresses[later] == addresses[first] + lane).all(axis=1)
        firsts = firsts[follows & (pairs[later] == pairs[first])]
    return firsts


def _by_side(lookups: Sequence[Lookup]) -> Lookup:
    return lambda var: lookups[var.side](var)
