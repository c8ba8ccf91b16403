"""Where each cell's values stand in a kernel's arrays.

A *segment* is the unit that takes a step: a row of a block, a piece of a long row, or a pencil of
loose cells. It is stored in *groups* of one vector's lanes, each of which lies in one region.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from dscgen.codegen.plan.plan import Plan
from dscgen.mesh.base import CHUNK
from dscgen.runtime.cpu.order import BlockRange, Indices, Meeting, Order
from dscgen.runtime.cpu.thresholds import threshold
from dscgen.support.arrays import Array, Integers, distinct
from dscgen.support.errors import InputError

_ADDRESS_LIMIT = 2**32  # addresses are 32 bits, which halves the lists of faces

SEGMENT = np.dtype(
    [(name, np.uint32) for name in ("state", "own", "coefficients", "first_group")]
    + [(name, np.int32) for name in ("groups", "count", "is_row")]
    + [(name, np.int32, 2) for name in ("up", "down")]
    + [(name, np.int32) for name in ("dy", "dz", "tasks", "samples", "face_samples", "watches")]
    + [(name, np.int32) for name in ("coefficient_count", "own_count", "is_watched", "full_groups")]
)


class Layout:
    """The segments of an order. `segments` ends with one more entry than there are.

    `places` is `[(y, z), segment]`. Blocks that the `links` join stand side by side in it.
    The argument `regions` gives the region of the cells between any storage indices, and the
    attribute holds each group's.
    `offsets` is `[group, (own memory, coefficients)]`: where those begin, the first in its
    segment's.
    """

    def __init__(
        self, order: Order, plan: Plan, links: Meeting, regions: Callable[[Integers], Integers]
    ) -> None:
        self.order, self.lanes, self._is_stencil = order, plan.lanes, plan.is_stencil
        self._rows, self._strided = plan.row_count, plan.strided_count * plan.lanes
        self._widths = plan.lanes * np.array([len(r.reflection.coefficients) for r in plan.regions])
        loose = order.loose.start + order.pencil_starts
        starts = [order.piece_starts(span).ravel() for span in order.blocks]
        self.first_indices = np.concatenate([*starts, loose, [order.mesh.n_cells]])
        self.count = len(self.first_indices) - 1
        self.segments = segments = np.zeros(self.count + 1, SEGMENT)
        segments["count"][:-1] = np.diff(self.first_indices)
        segments["groups"] = -(-segments["count"] // self.lanes)
        segments["up"] = segments["down"] = -1
        first_groups = np.cumsum(segments["groups"], dtype=np.int64) - segments["groups"]
        self.group_count = int(first_groups[-1])
        segments["first_group"] = first_groups
        segments["state"] = first_groups * self.lanes * self._rows
        segments["is_row"][: sum(map(len, starts))] = 1
        self._share_out(plan, regions)
        self.coefficient_size = self.pack_coefficients()

        self._ghosted_size = first = 0
        origins, height = _origins(order, links)
        places = np.zeros((3, self.count), np.int64)
        for span, origin in zip(order.blocks, origins, strict=True):
            first = self._add_block(span, first, origin, places)
        self.places = places[1:]
        if order.piece_length:  # tiles take in the thinnest axis, and travel along the longest
            wider = max(self.places, key=np.max)
            self.places = np.array(sorted([wider, places[0] // order.piece_length], key=np.max))
            height = int(self.places[1].max()) + 1
        self.places[:, first:] = order.pencil_places + np.array([[0], [height]])

        self.stride = self._ghosted_size if plan.is_stencil else self.lanes
        """From one of a cell's values to its next."""
        lanes = self.group_count * self.lanes
        common = self._rows * (self._ghosted_size if plan.is_stencil else lanes)
        sizes = segments["own_count"].astype(np.int64)
        segments["own"] = (common + np.cumsum(sizes) - sizes) * (sizes > 0)
        self.state_size = common + int(sizes.sum())
        require_addressable(max(self.state_size, self.coefficient_size), order)

    def _share_out(self, plan: Plan, regions: Callable[[Integers], Integers]) -> None:
        """Finds each group's region, and makes room for its own memory."""
        if plan.is_stencil:  # it has one region, and places its coefficients as it fills them
            self.regions, self.offsets = np.zeros(1, np.uint8), np.zeros((1, 2), np.uint32)
            return
        segments = self.segments[:-1]
        owners = np.repeat(np.arange(self.count), segments["groups"])
        firsts = segments["first_group"].astype(np.int64)
        starts = self.first_indices[owners] + self.lanes * (np.arange(len(owners)) - firsts[owners])
        self.regions = regions(np.append(starts, self.first_indices[-1])).astype(np.uint8)
        own = self.lanes * np.array([len(region.rows) for region in plan.regions])[self.regions]
        before = np.cumsum(own) - own
        self.offsets = np.zeros((len(own), 2), np.uint32)
        self.offsets[:, 0] = before - before[firsts][owners]
        segments["own_count"] = np.add.reduceat(own, firsts)

    def pack_coefficients(self) -> int:
        """Gives each group coefficients of its own, and returns the number of all."""
        if self._is_stencil:
            return 0
        segments = self.segments[:-1]
        sizes = self._widths[self.regions]
        sizes += self._strided * np.repeat(segments["is_row"], segments["groups"])
        self.offsets[:, 1] = np.cumsum(sizes) - sizes
        segments["coefficients"] = self.offsets[segments["first_group"], 1]
        segments["coefficient_count"] = np.add.reduceat(sizes, segments["first_group"])
        return int(sizes.sum())

    def _add_block(self, span: BlockRange, first: int, origin: Integers, places: Integers) -> int:
        (nx, ny, nz), cuts = span.shape, self.order.cuts(span)
        z, y, piece = np.indices((nz, ny, len(cuts))).reshape(3, -1)
        numbers = first + np.arange(len(piece))
        rows = self.segments[first : first + len(piece)]
        for axis, (index, size, step) in enumerate(((y, ny, len(cuts)), (z, nz, ny * len(cuts)))):
            rows["up"][:, axis] = np.where(index < size - 1, numbers + step, -1)
            rows["down"][:, axis] = np.where(index > 0, numbers - step, -1)
        places[:, numbers] = origin[:, None] + [cuts[piece], y, z]
        if self._is_stencil:
            # One more group in each row holds the ghost cells of its end and of the next's start.
            dy = (-(-nx // self.lanes) + 1) * self.lanes
            rows["dy"], rows["dz"] = dy, dy * (ny + 2)
            ghost_planes = int(self.order.mesh.dimension == 3)
            row = (z + ghost_planes) * (ny + 2) + y + 1
            rows["state"] = self._ghosted_size + dy * row + cuts[piece]
            self._ghosted_size += dy * (ny + 2) * (nz + 2 * ghost_planes)
        return first + len(piece)

    def batches(self) -> list[slice]:
        """Returns the storage indices of whole segments, about a cacheful at a time."""
        ends = self.first_indices
        cuts = ends[ends.searchsorted(np.arange(0, ends[-1], batch_size(self.order)))]
        return [slice(*pair) for pair in pairwise(distinct(np.append(cuts, ends[-1:])).tolist())]

    def segments_of(self, indices: Indices) -> Integers:
        """Each cell's segment."""
        if not isinstance(indices, slice):
            return self.first_indices.searchsorted(indices, side="right") - 1
        low, high = self.segments_of(np.array([indices.start, indices.stop - 1]))
        ends = self.first_indices[low : high + 2].clip(indices.start, indices.stop)
        return np.repeat(np.arange(low, high + 1), np.diff(ends))

    def locate(self, indices: Indices) -> tuple[Integers, Integers, Integers]:
        """Each cell's segment, its group in that, and its lane."""
        segments = self.segments_of(indices)
        x = self.order.mesh.numbers(indices) - self.first_indices[segments]
        return segments, x // self.lanes, x & (self.lanes - 1)

    def grouped(self, indices: Indices, rows: int) -> Integers:
        """Where each cell's first value is in an array of groups that have this many rows."""
        segments, groups, lanes = self.locate(indices)
        return (self.segments["first_group"][segments] + groups) * rows * self.lanes + lanes

    def regions_of(self, indices: Indices) -> Array:
        """Each cell's region."""
        return self.regions[self.grouped(indices, 1) // self.lanes]

    def coefficient_addresses(self, indices: Indices, is_strided: bool = False) -> Integers:
        """Of each cell's first coefficient: of its reflection, or else of the strided loops."""
        segments, groups, lanes = self.locate(indices)
        found = self.offsets[self.segments["first_group"][segments] + groups, 1] + lanes
        if is_strided or not self._strided:
            return found
        return found + self._strided * (self.order.mesh.numbers(indices) < self.order.loose.start)

    def addresses(self, indices: Indices) -> Integers:
        """Of each cell's first value in the state."""
        if not self._is_stencil:
            return self.grouped(indices, self._rows)
        segments, groups, lanes = self.locate(indices)
        return self.segments["state"][segments] + groups * self.lanes + lanes

    def own_addresses(self, indices: Indices) -> Integers:
        """Of each cell's first value among those that only its region holds."""
        segments, groups, lanes = self.locate(indices)
        groups += self.segments["first_group"][segments]
        return lanes + self.segments["own"][segments] + self.offsets[groups, 0]

    def ghosts(self, indices: Integers, faces: Integers) -> Integers:
        """Of the first value of the ghost cell across each face."""
        rows = self.segments[self.segments_of(indices)]
        steps = np.choose(faces // 2, [1, rows["dy"], rows["dz"]])
        return self.addresses(indices) + (2 * (faces % 2) - 1) * steps


def batch_size(order: Order) -> int:
    """The cells of a batch. With lowered thresholds a small mesh has several, but not hundreds."""
    return min(CHUNK, max(threshold(CHUNK), order.mesh.n_cells // 5))


def require_addressable(size: int, order: Order) -> None:
    """Refuses an array of more values than a kernel's addresses reach."""
    if size >= _ADDRESS_LIMIT:
        raise InputError(
            f"{order.mesh.n_cells:,} cells need more than {_ADDRESS_LIMIT:,} values, which is "
            "the most that one process addresses. Run under mpiexec with more ranks."
        )


def _origins(order: Order, links: Meeting) -> tuple[Integers, int]:
    """The `[block, (x, y, z)]` at which blocks begin, and the z above them all."""
    count = len(order.blocks)
    firsts = np.array([*(span.first for span in order.blocks), order.loose.start])
    shapes = np.array([span.shape for span in order.blocks], np.int64).reshape(count, 3)
    blocks = firsts.searchsorted(links.indices, side="right") - 1
    joins = (blocks[0] != blocks[1]) & (blocks < count).all(axis=0)
    joins = np.flatnonzero(joins & (links.faces[0] ^ 1 == links.faces[1]))
    joins = joins[np.unique(blocks[0, joins] * count + blocks[1, joins], return_index=True)[1]]
    pairs, faces = blocks[:, joins], links.faces[0, joins]
    row, x = np.divmod(links.indices[:, joins] - firsts[pairs], shapes[pairs, 0])
    z, y = np.divmod(row, shapes[pairs, 1])
    steps = (2 * (faces % 2) - 1) * (faces // 2 == np.arange(3)[:, None])
    beside: list[list[tuple[int, Integers]]] = [[] for _ in range(count)]
    for a, b, shift in zip(*pairs, (steps - np.diff([x, y, z], axis=1)[:, 0]).T, strict=True):
        beside[a].append((b, shift))
        beside[b].append((a, -shift))
    origins, is_placed, height = np.zeros((count, 3), np.int64), np.zeros(count, bool), 0
    for seed in range(count):
        if is_placed[seed]:
            continue
        body, is_placed[seed] = [seed], True
        for block in body:
            for other, shift in beside[block]:
                if not is_placed[other]:
                    origins[other], is_placed[other] = origins[block] + shift, True
                    body.append(other)
        origins[body] += [0, 0, height] - origins[body].min(axis=0)
        height = int((origins[body, 2] + shapes[body, 2]).max())
    return origins, height
