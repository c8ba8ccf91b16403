"""A kernel with its arrays: all that the C code sees of a run."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dscgen.codegen.plan.plan import LINE_BYTES
from dscgen.ir.variables import Var
from dscgen.runtime.cpu.cells import CellFiller, CellTable
from dscgen.runtime.cpu.faces import FaceLists, joined, with_interfaces
from dscgen.runtime.cpu.fitting import Fitted
from dscgen.runtime.cpu.layout import Layout
from dscgen.runtime.cpu.order import Meeting
from dscgen.runtime.cpu.schedule import Graph, make_schedule
from dscgen.runtime.cpu.sharing import shared_coefficients
from dscgen.runtime.cpu.storage import aligned
from dscgen.runtime.cpu.thresholds import threshold
from dscgen.runtime.cpu.tiles import choose_tiles
from dscgen.runtime.exchange import reach_of_outputs
from dscgen.support.arrays import Array, Flags, Integers, distinct
from dscgen.support.memory import require_memory

_CELLS_PER_THREAD = 2048  # with fewer, a barrier costs more than the thread saves
_LINK_BYTES = 16  # of a listed face's addresses and task
_NO_FAILURE = 2**31 - 1


class Failure(NamedTuple):
    """The step of a call at which the state left its bounds, and the worst cell."""

    step: int
    storage_index: int
    is_nan: bool


class KernelState:
    """Lays a problem out for its kernel, and steps it.

    A rank's halo may be changed in the middle of a pass: see `advance`. Its cells are copies of
    another rank's: they hold nothing of use after a pass, and never count as failed.
    """

    def __init__(self, fitted: Fitted) -> None:
        self.program, order, self._links = fitted.program, fitted.order, fitted.links
        plan, self._library = self.program.plan, self.program.library
        meeting = with_interfaces(order, self._links)
        if order.piece_length:
            meeting = joined([meeting, seams := order.seams()])
            if not plan.is_stencil:  # whose pieces lie end to end, and so read each other
                self._links = joined([self._links, seams])
        self.plan, self.layout = plan, Layout(order, plan, meeting, fitted.regions)
        layout, buffers = self.layout, 1 + plan.is_stencil
        itemsize = np.dtype(plan.precision).itemsize
        size = (buffers * layout.state_size + layout.coefficient_size) * itemsize
        linked = min(order.mesh.n_cells, self._links.indices.size)
        require_memory(size + 8 * len(plan.cell_constants.values) * linked, "the kernel's data")
        self._buffers = [aligned(layout.state_size, plan.precision) for _ in range(buffers)]
        self._done = np.zeros(layout.count, np.int32)
        self._alive: dict[str, Any] = {}
        self._run = run = self._library.ffi.new("struct dsc_run *")

        cells = order.mesh.n_cells
        run.threads = max(1, min(self.program.threads, cells // threshold(_CELLS_PER_THREAD)))
        run.stride, run.time_step = layout.stride, order.time_step
        self._late = order.indices(order.mesh.division.cells.halo) if order.mesh.division else None
        self._point(state=self._buffers[0], spare_state=self._buffers[-1], done=self._done)
        self._point(segments=layout.segments, regions=layout.regions, places=layout.offsets)
        self.set_scalars(fitted.scalars)
        stored = layout.coefficient_size * itemsize * (not plan.is_factored)  # else little is left
        if plan.is_stencil:  # its tiles depend on how many coefficients its rows share
            stored = self.fill(self.state).nbytes
        # The weights of fused reductions are taken to be shared as much as the coefficients are.
        columns = sum(len(result.columns) for result in plan.fused_results.values())
        stored += stored * columns // max(1, len(plan.reflection.coefficients) + plan.strided_count)
        size = buffers * layout.state_size * itemsize + stored
        self._plan_passes(size + _LINK_BYTES * len(meeting.orientations), meeting)
        if plan.is_stencil:  # its start moves to memory that each thread has touched first
            self._point(state=self._buffers[1])
            self._library.lib.dsc_touch(run, self._schedule.phases)
            self._buffers[1][:] = self._buffers[0]
            self._buffers = [self._buffers[1], aligned(layout.state_size, plan.precision)]
            self._point(state=self._buffers[0], spare_state=self._buffers[1])
        else:
            coefficients = aligned(layout.coefficient_size, plan.precision)
            self._point(coefficients=coefficients)
            self._library.lib.dsc_touch(run, self._schedule.phases)
            self.fill(self.state, coefficients)

    def _plan_passes(self, size: int, links: Meeting) -> None:
        layout, run, order = self.layout, self._run, self.layout.order
        most_steps = is_late = is_spare = None
        if order.mesh.division and self._late is not None:
            most_steps = order.mesh.division.depth - reach_of_outputs(self.program.cycle)
            counts = np.bincount(layout.segments_of(self._late), minlength=layout.count)
            is_late, is_spare = counts > 0, counts == layout.segments["count"][:-1]
            for wall in (wall for wall in order.problem.walls if wall.two_sided):
                own, across = layout.segments_of(order.meeting(wall).indices)
                is_spare[across[~is_spare[own]]] = False  # wall outputs read these at every step
        in_rows = 2 * order.loose.start >= order.mesh.n_cells
        tiles = choose_tiles(size, layout.places, run.threads, most_steps, in_rows)
        self._schedule = make_schedule(_graph(layout, links), tiles, run.threads, is_late, is_spare)
        run.pass_steps = tiles.steps
        self._point(order=self._schedule.order, parts=self._schedule.parts)

    def set_scalars(self, inputs: Sequence[float]) -> None:
        """Sets the kernel's numbers, and the `input_value`s before them."""
        exact = np.array([*inputs[::-1], *self.program.kernel.scalars, 0.0])[len(inputs) :]
        with np.errstate(over="ignore"):  # in one that only the set-up reads, which is exact
            self._point(scalars=exact.astype(self.plan.precision), exact_scalars=exact)

    def fill(self, state: Array | None = None, coefficients: Array | None = None) -> Array:
        """Computes and returns the cells' coefficients; also the faces', and the start `state`."""
        layout = self.layout
        filler = CellFiller(self.program, layout, state, self._links.indices)
        if self.plan.is_stencil:
            coefficients, rows = filler.of_stencil()
            self._point(coefficient_rows=rows)
        else:
            size = layout.pack_coefficients()
            if coefficients is None:
                coefficients = aligned(size, self.plan.precision)
            filler.in_place(coefficients)
            coefficients = shared_coefficients(self.plan, layout, coefficients, filler.factors)
        self._point(coefficients=coefficients, factors=filler.factors)
        self._table = filler.table if self.program.has_inputs else None
        self.fill_faces(filler.table)
        return coefficients

    def fill_faces(self, table: CellTable | None = None) -> None:
        """Lists the faces and computes their coefficients."""
        table, run = table or self._table, self._run
        assert table
        self._faces = faces = FaceLists(self.program, self.layout, self._links, table)
        self._point(tasks=faces.tasks)
        for position, arrays in enumerate(zip(faces.addresses, faces.coefficients, strict=True)):
            for pointers, array in zip((run.addresses, run.face_coefficients), arrays, strict=True):
                pointers[position] = self._library.ffi.cast("void *", array.ctypes.data)
        if not self.program.has_inputs:
            self._links = Meeting(*(array[..., :0].copy() for array in self._links))

    @property
    def threads(self) -> int:
        """How many step it."""
        return int(self._run.threads)

    @property
    def state(self) -> Array:
        """The values of all cells after the last step."""
        return self._buffers[0]

    @property
    def pass_steps(self) -> int:
        """The steps in one pass through memory."""
        return self._run.pass_steps

    def watch(self, function: int, watches: int, segments: Integers) -> None:
        """Has sweeps call the C `function` on the `watches` at an address, one per `segments`."""
        layout, run, ffi = self.layout, self._run, self._library.ffi
        layout.segments["watches"][1:] = np.cumsum(np.bincount(segments, minlength=layout.count))
        run.watch, run.watches = (
            ffi.cast(ffi.typeof(run.watch), function),
            ffi.cast("void *", watches),
        )

    def sweep_for_monitors(self, is_watched: Flags) -> None:
        """Has these segments give their watched values, and do the fused reductions."""
        layout, run = self.layout, self._run
        layout.segments["is_watched"][:-1] = is_watched
        size = int(layout.segments["groups"].max()) * len(self.plan.watched) * layout.lanes
        run.watched_size = size + 2 * LINE_BYTES  # so that no two threads write to one line
        self._point(watched=aligned(run.threads * run.watched_size, self.plan.precision))

    def fuse(self, table: Array, is_taken: Flags) -> None:
        """Sets each segment's part in the fused reductions, and the groups that they reach."""
        self._point(fused=table, is_taken=is_taken)

    def accumulate_in(self, accumulators: Array) -> None:
        """Has the next call's reductions go to this `[step, thread, accumulator]`."""
        self._point(accumulators=accumulators)
        self._run.accumulator_count = accumulators.shape[2]

    def stencil_coefficient(self, position: int, indices: slice) -> Array:
        """Returns one of a stencil's coefficients in some cells."""
        segments, groups, lanes = self.layout.locate(indices)
        starts = self._alive["coefficient_rows"][segments, position]
        return self._alive["coefficients"][starts + groups * self.layout.lanes + lanes]

    def sample(
        self, indices: Integers, sampled_indices: Integers, sampled_slots: Integers
    ) -> tuple[Integers, Integers]:
        """Has steps observe the cells at `indices`, and then copy the `sampled_slots`.

        Returns where in a step's samples each cell's first value is, and where in its face samples
        each slot is.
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
        segments["watches"] = 0  # any earlier ones read other samples
        self._run.sample_count, self._run.face_sample_count = len(first), len(sampled_slots)
        self._records: list[Array] = [np.empty(0)]
        return rows * len(self.plan.observed) * layout.lanes + lanes, by_segment.argsort()

    def room_to_capture(self, observed: Sequence[Var]) -> Array:
        """Has the last step of a call keep these of the values that it observes, and no others."""
        rows = [list(self.plan.observed).index(var) for var in observed]
        self._point(captured_rows=np.array(rows, np.int32))
        self._run.captured_count = len(rows)
        return aligned(self.layout.group_count * len(rows) * self.plan.lanes, self.plan.precision)

    @property
    def record_sizes(self) -> tuple[int, int]:
        """How many samples and face samples a step leaves."""
        run = self._run
        return run.sample_count * len(self.plan.observed) * self.layout.lanes, run.face_sample_count

    def advance(
        self,
        first_step: int,
        due: Flags,
        limit: float,
        captured: Array | None,
        midway: Callable[[], None] | None = None,
    ) -> tuple[Array, Array, Failure | None]:
        """Takes a step for each of `due`, and returns the samples and face samples of those due.

        `captured` is from `room_to_capture`. With `midway`, the steps must fit one pass.
        It is called before the halo is read. The next call overwrites the samples.
        """
        steps = len(due)
        run, schedule, advance = self._run, self._schedule, self._library.lib.dsc_advance
        if len(self._records[0]) < steps:  # kept, since new memory costs more than filling it
            self._records = [np.empty((steps, n), self.plan.precision) for n in self.record_sizes]
        samples, face_samples = (record[:steps] for record in self._records)
        self._point(samples=samples, face_samples=face_samples, captured=captured, due=due)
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
        rows = (
            self.plan.rows[v] * self.layout.stride for v in self.plan.start if v in self.plan.rows
        )
        return np.sum([abs(self.state[at + row]) for row in rows], axis=0, dtype=float)

    def _point(self, **arrays: Array | None) -> None:
        self._alive |= arrays
        for name, array in arrays.items():
            address = 0 if array is None else array.ctypes.data
            setattr(self._run, name, self._library.ffi.cast("void *", address))


def _graph(layout: Layout, links: Meeting) -> Graph:
    segments = layout.segments[:-1]
    rows, axes = np.nonzero(segments["up"] >= 0)
    own, other = (layout.segments_of(indices) for indices in links.indices)
    own, other = np.divmod(distinct((own * layout.count + other)[own != other]), layout.count)
    low, high = np.concatenate([rows, own]), np.concatenate([segments["up"][rows, axes], other])
    weights = segments["count"].astype(np.int64)
    return Graph(np.concatenate([low, high]), np.concatenate([high, low]), weights, layout.places)
