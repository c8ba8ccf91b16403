"""A kernel with its arrays: all that the C code sees of a run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dscgen.runtime.cpu.cells import aligned, fill_cells, share_equal_segments
from dscgen.runtime.cpu.faces import FaceLists, Links, listed_links
from dscgen.runtime.cpu.layout import Layout
from dscgen.runtime.cpu.order import Order
from dscgen.runtime.cpu.program import Program
from dscgen.runtime.cpu.schedule import Graph, make_schedule
from dscgen.runtime.cpu.thresholds import threshold
from dscgen.runtime.cpu.tiles import choose_tiles
from dscgen.support.arrays import Array, Integers
from dscgen.support.memory import require_memory

_CELLS_PER_THREAD = 2048
_LINK_BYTES = 16
_NO_FAILURE = 2**31 - 1


class Failure(NamedTuple):
    step: int
    storage_index: int
    is_nan: bool


class KernelState:
    """The cells at the `late` indices may be changed in the middle of a pass: see `advance`.

    They are copies of another process's cells: they hold nothing of use after a pass, and never
    count as failed.
    """

    def __init__(self, program: Program, order: Order, late: Integers | None = None) -> None:
        plan, self._library = program.plan, program.library
        self.plan, self.layout = plan, Layout(order, plan)
        layout, buffers = self.layout, 1 + plan.is_stencil
        size = (buffers * layout.state_size + layout.coefficient_size) * np.dtype(
            plan.precision
        ).itemsize
        require_memory(
            size + 8 * len(plan.cell_constants.values) * order.mesh.n_cells, "the kernel's data"
        )
        self._buffers = [aligned(layout.state_size, plan.precision) for _ in range(buffers)]
        self._done = np.zeros(layout.count, np.int32)
        self._alive: dict[str, Any] = {}
        self._run = run = self._library.ffi.new("struct dsc_run *")

        links = listed_links(order)
        threads = max(1, min(program.threads, order.mesh.n_cells // threshold(_CELLS_PER_THREAD)))
        most_steps = order.mesh.division.depth if order.mesh.division else None
        segment_bytes = (size + _LINK_BYTES * len(links.orientations)) / layout.count
        in_rows = 2 * order.loose.start >= order.mesh.n_cells
        tiles = choose_tiles(segment_bytes, layout.places, threads, most_steps, in_rows)
        self._late = late
        is_late = is_spare = None
        if late is not None:
            counts = np.bincount(layout.segments_of(late), minlength=layout.count)
            is_late, is_spare = counts > 0, counts == layout.segments["count"][:-1]
        self._schedule = make_schedule(_graph(layout, links), tiles, threads, is_late, is_spare)
        run.threads, run.pass_steps, run.stride = threads, tiles.steps, layout.stride
        run.time_step = order.time_step
        coefficients = aligned(layout.coefficient_size, plan.precision)
        with np.errstate(over="ignore"):  # in one that only the set-up reads, which is exact
            scalars = np.array(program.kernel.scalars, plan.precision)
        self._point(
            state=self._buffers[0],
            spare_state=self._buffers[-1],
            coefficients=coefficients,
            segments=layout.segments,
            order=self._schedule.order,
            parts=self._schedule.parts,
            done=self._done,
            scalars=scalars,
            exact_scalars=np.array(program.kernel.scalars),
        )
        self._library.lib.dsc_touch(run, self._schedule.phases)

        cell_constants = fill_cells(program, layout, self.state, coefficients)
        self._point(coefficients=share_equal_segments(layout, coefficients))
        self._faces = faces = FaceLists(program, layout, links, cell_constants)
        self._point(tasks=faces.tasks)
        for loop, arrays in enumerate(zip(faces.addresses, faces.coefficients, strict=True)):
            for pointers, array in zip((run.addresses, run.face_coefficients), arrays, strict=True):
                pointers[loop] = self._library.ffi.cast("void *", array.ctypes.data)

    @property
    def state(self) -> Array:
        return self._buffers[0]

    @property
    def pass_steps(self) -> int:
        return self._run.pass_steps

    def watch(
        self, indices: Integers, sampled_indices: Integers, sampled_slots: Integers
    ) -> tuple[Integers, Integers]:
        """Have each step observe the cells at `indices`, and then copy the `sampled_slots`.

        Returns where in a step's samples each cell's first value is, and where in its peeks.
        """
        layout, segments = self.layout, self.layout.segments
        owners, groups, lanes = layout.locate(indices)
        _, first, rows = np.unique(
            segments["first_group"][owners] + groups, return_index=True, return_inverse=True
        )
        samplers = layout.segments_of(sampled_indices)
        by_segment = np.argsort(samplers, kind="stable")
        for name, numbers in (("samples", owners[first]), ("face_samples", samplers)):
            segments[name][1:] = np.cumsum(np.bincount(numbers, minlength=layout.count))
        self._point(
            sampled_groups=groups[first].astype(np.int32),
            sampled_slots=sampled_slots[by_segment].astype(np.uint32),
        )
        self._run.sample_count, self._run.face_sample_count = len(first), len(sampled_slots)
        return rows * len(self.plan.observed) * layout.lanes + lanes, by_segment.argsort()

    @property
    def record_sizes(self) -> tuple[int, int]:
        """How many samples and peeks a step leaves."""
        run = self._run
        return run.sample_count * len(self.plan.observed) * self.layout.lanes, run.face_sample_count

    def advance(
        self,
        first_step: int,
        steps: int,
        limit: float,
        captured: Array | None,
        midway: Callable[[], None] | None = None,
    ) -> tuple[Array, Array, Failure | None]:
        """Returns each step's samples and peeks. `captured` gets all that the last step observes.

        With `midway`, the steps must fit one pass. It is called before the late cells are read.
        """
        run, schedule, advance = self._run, self._schedule, self._library.lib.dsc_advance
        samples, face_samples = (
            np.empty((steps, n), self.plan.precision) for n in self.record_sizes
        )
        self._point(samples=samples, face_samples=face_samples, captured=captured)
        self._done[:] = 0
        run.first_step, run.steps, run.limit, run.failed_step = (
            first_step,
            steps,
            limit,
            _NO_FAILURE,
        )
        if midway:
            advance(run, 0, steps, 0, schedule.early_phases)
            midway()
        advance(run, 0, steps, schedule.early_phases if midway else 0, schedule.phases)
        if self._done.max() % 2:
            self._buffers.reverse()
        self._point(state=self._buffers[0], spare_state=self._buffers[-1], captured=None)
        if run.failed_step == _NO_FAILURE:
            return samples, face_samples, None
        index = int(self.layout.first_indices[run.failed_segment]) + run.failed_cell
        failure = Failure(run.failed_step, index, run.failed_size == np.inf)
        if self._late is not None and index in self._late:
            sizes = self._sizes()
            sizes[self._late] = 0
            if sizes.max() <= limit:
                return samples, face_samples, None
            failure = Failure(steps, int(sizes.argmax()), bool(np.isnan(sizes.max())))
        return samples[: failure.step - 1], face_samples[: failure.step - 1], failure

    def _sizes(self) -> Array:
        """Of each cell's state, by storage index."""
        at = self.layout.addresses(slice(0, self.layout.order.mesh.n_cells))
        rows = (self.plan.rows[var] * self.layout.stride for var in self.plan.start)
        return np.sum([abs(self.state[at + row]) for row in rows], axis=0, dtype=float)

    def _point(self, **arrays: Array | None) -> None:
        self._alive |= arrays
        for name, array in arrays.items():
            address = 0 if array is None else array.ctypes.data
            setattr(self._run, name, self._library.ffi.cast("void *", address))


def _graph(layout: Layout, links: Links) -> Graph:
    segments = layout.segments[:-1]
    rows, axes = np.nonzero(segments["up"] >= 0)
    own, other = (layout.segments_of(indices) for indices in links.indices)
    own, other = np.divmod(np.unique((own * layout.count + other)[own != other]), layout.count)
    low, high = np.concatenate([rows, own]), np.concatenate([segments["up"][rows, axes], other])
    weights = segments["count"].astype(np.int64)
    return Graph(np.concatenate([low, high]), np.concatenate([high, low]), weights, layout.places)
