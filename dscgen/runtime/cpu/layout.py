"""Where each cell's values stand in a kernel's arrays.

A *segment* is a row of a block or a pencil of loose cells: the unit that takes a step. It is stored
in *groups* of one vector's lanes. The templates describe the order within a segment.
"""

import numpy as np

from dscgen.codegen.plan.plan import Plan
from dscgen.runtime.cpu.order import BlockRange, Indices, Order
from dscgen.support.arrays import Integers
from dscgen.support.errors import InputError

_ADDRESS_LIMIT = 2**32

SEGMENT = np.dtype(
    [(name, np.uint32) for name in ("state", "coefficients", "first_group")]
    + [(name, np.int32) for name in ("groups", "count", "is_row")]
    + [(name, np.int32, 2) for name in ("up", "down")]
    + [(name, np.int32) for name in ("dy", "dz", "tasks", "samples", "face_samples", "width")]
)


class Layout:
    """`segments` ends with one more entry than there are. `places` is `[(y, z), segment]`."""

    def __init__(self, order: Order, plan: Plan) -> None:
        self.order, self.lanes, self._is_stencil = order, plan.lanes, plan.is_stencil
        self._rows = plan.row_count
        loose = order.loose.start + order.pencil_starts
        starts = [np.arange(s.indices.start, s.indices.stop, s.shape[0]) for s in order.blocks]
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
        offsets, rows = plan.coefficient_offsets, sum(map(len, starts))
        segments["width"] = self.lanes * offsets[1]  # loose cells have no faces along strides
        segments["width"][:rows] = self.lanes * offsets[-1]
        sizes = segments["width"].astype(np.int64) * segments["groups"]
        segments["coefficients"] = np.cumsum(sizes) - sizes
        self.coefficient_size = int(sizes.sum())

        self.places = np.zeros((2, self.count), np.int64)
        self._ghosted_size = first = height = 0
        for span in order.blocks:
            first = self._add_block(span, first, height)
            height += span.shape[2]
        self.places[:, first:] = order.pencil_places + np.array([[0], [height]])

        self.stride = self._ghosted_size if plan.is_stencil else self.lanes
        """From one of a cell's values to its next."""
        lanes = self.group_count * self.lanes
        self.state_size = self._rows * (self._ghosted_size if plan.is_stencil else lanes)
        if max(self.state_size, self.coefficient_size) >= _ADDRESS_LIMIT:
            raise InputError(
                f"{order.mesh.n_cells:,} cells need more than {_ADDRESS_LIMIT:,} values, which is "
                "the most that one process addresses. Run under mpiexec with more ranks."
            )

    def _add_block(self, span: BlockRange, first: int, height: int) -> int:
        nx, ny, nz = span.shape
        z, y = np.divmod(np.arange(ny * nz), ny)
        numbers = first + np.arange(ny * nz)
        rows = self.segments[first : first + ny * nz]
        rows["is_row"] = 1
        for axis, (index, size, step) in enumerate(((y, ny, 1), (z, nz, ny))):
            rows["up"][:, axis] = np.where(index < size - 1, numbers + step, -1)
            rows["down"][:, axis] = np.where(index > 0, numbers - step, -1)
        self.places[:, numbers] = y, z + height
        if self._is_stencil:
            # One more group in each row holds the ghost cells of its end and of the next's start.
            dy = (-(-nx // self.lanes) + 1) * self.lanes
            rows["dy"], rows["dz"] = dy, dy * (ny + 2)
            ghost_planes = int(self.order.mesh.dimension == 3)
            rows["state"] = self._ghosted_size + dy * ((z + ghost_planes) * (ny + 2) + y + 1)
            self._ghosted_size += dy * (ny + 2) * (nz + 2 * ghost_planes)
        return first + ny * nz

    def segments_of(self, indices: Indices) -> Integers:
        if not isinstance(indices, slice):
            return self.first_indices.searchsorted(indices, side="right") - 1
        low, high = self.segments_of(np.array([indices.start, indices.stop - 1]))
        ends = self.first_indices[low : high + 2].clip(indices.start, indices.stop)
        return np.repeat(np.arange(low, high + 1), np.diff(ends))

    def locate(self, indices: Indices) -> tuple[Integers, Integers, Integers]:
        """Each cell's segment, its group in that, and its lane."""
        segments = self.segments_of(indices)
        x = self.order.mesh.numbers(indices) - self.first_indices[segments]
        if self._is_stencil:
            return segments, x // self.lanes, x % self.lanes
        lanes, groups = np.divmod(x, self.segments["groups"][segments])
        return segments, groups, lanes

    def grouped(self, indices: Indices, rows: int) -> Integers:
        """Where each cell's first value is in an array of groups that have this many rows."""
        segments, groups, lanes = self.locate(indices)
        return (self.segments["first_group"][segments] + groups) * rows * self.lanes + lanes

    def coefficient_addresses(self, indices: Indices) -> Integers:
        """Of each cell's first coefficient."""
        segments, groups, lanes = self.locate(indices)
        starts, widths = (self.segments[name][segments] for name in ("coefficients", "width"))
        return starts + groups * widths + lanes

    def addresses(self, indices: Indices) -> Integers:
        """Of each cell's first value in the state."""
        if not self._is_stencil:
            return self.grouped(indices, self._rows)
        segments, groups, lanes = self.locate(indices)
        return self.segments["state"][segments] + groups * self.lanes + lanes

    def ghosts(self, indices: Integers, faces: Integers) -> Integers:
        rows = self.segments[self.segments_of(indices)]
        steps = np.choose(faces // 2, [1, rows["dy"], rows["dz"]])
        return self.addresses(indices) + (2 * (faces % 2) - 1) * steps
