"""Reducing and transforming outputs in C, where there are too many places for NumPy.

A *watch* covers some groups of places. Most of those in cells take their values straight from a
sweep, and those along the rows at a wall from the state after it. The others look theirs up among
the samples of a number of steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dscgen.codegen.emit.render import MOST_COMPONENTS
from dscgen.codegen.emit.watches import (
    TRANSFORM,
    WatchFunction,
    emit_watches,
    sample,
)
from dscgen.codegen.jit.library import load_library
from dscgen.codegen.jit.toolchain import find_toolchain
from dscgen.codegen.plan.hoist import hoisted
from dscgen.ir.evaluate import Evaluator
from dscgen.ir.graph import replacing
from dscgen.ir.linear import linear_form
from dscgen.ir.terms import ONE, Term, leaf, number
from dscgen.ir.variables import CHANGING, Role, Var
from dscgen.mesh.base import slices
from dscgen.runtime.cpu.kernel_state import KernelState
from dscgen.runtime.cpu.readings import Reading
from dscgen.runtime.cpu.storage import ALIKE, SharedRows
from dscgen.runtime.cpu.watch_places import Grouping, in_state, in_sweep, looked_up
from dscgen.runtime.cpu.weights import add_rows, leading, row_scales
from dscgen.support.arrays import Array, Flags, Floats, Integers

WATCH = np.dtype(
    [
        (name, np.int32)
        for name in ("function", "groups", "frequencies", "even_groups", "on_boundary", "phases")
    ]
    + [(name, np.int64) for name in ("first", "coefficients", "target")]
    + [("scales", np.float64, MOST_COMPONENTS)],
    align=True,
)

_VALUES_PER_THREAD = 1 << 15  # fewer take less time than waking a thread


class Channel(NamedTuple):
    """A reading whose terms are each reduced with real weights, or are two parts to transform."""

    reading: Reading
    operation: str
    weights: Floats
    on_boundary: bool = False
    in_sweep: bool = False
    accumulator: int = 0
    frequencies: int = 0
    first_phase: int = 0


class Watches:
    """Computes channels in C.

    `targets` has for each transform the index in `transforms` of each place's first real part.
    """

    def __init__(
        self, kernel_state: KernelState, channels: Sequence[Channel], wall_lead: float
    ) -> None:
        self._kernel_state, self._layout = kernel_state, kernel_state.layout
        self._functions: dict[WatchFunction, int] = {}
        self._rows: list[tuple[Array, Integers]] = []
        self._indices: list[Array] = [np.zeros(0, np.uint32)]
        self._transform_size = 0
        self.targets: list[Integers] = []
        self.is_used = np.zeros(self._layout.count, bool)
        """Whether a segment's sweep must give its watched values."""
        watches, segments = map(np.concatenate, zip(*map(self._added, channels), strict=True))
        watches = watches.astype(WATCH)  # joining arrays drops the padding
        watches["coefficients"], coefficients = self._shared_coefficients()
        by_segment = np.argsort(segments, kind="stable")
        self._count, self._in_sweeps = len(watches), int((segments < self._layout.count).sum())
        self._looked_up = int(watches["groups"][segments == self._layout.count].sum())
        self.transforms = np.zeros(self._transform_size)

        source, declarations, scalars = emit_watches(
            kernel_state.plan, list(self._functions), find_toolchain().vector_bytes
        )
        self._library = library = load_library(source, declarations)
        self._all, self._alive = library.ffi.new("struct dsc_watches *"), dict[str, Array]()
        self._all.wall_delay = (wall_lead + 0.5) * self._layout.order.time_step
        self._point(watches=watches[by_segment], indices=np.concatenate(self._indices))
        self._point(coefficients=coefficients, scalars=np.array([*scalars, 0.0]))
        self._point(transforms=self.transforms)
        pointers = (library.ffi.addressof(library.lib, "dsc_watch_sweep"), self._all)
        function, address = (int(library.ffi.cast("uintptr_t", pointer)) for pointer in pointers)
        kernel_state.watch(function, address, segments[segments < self._layout.count])

    def _grouping(self, channel: Channel) -> Grouping:
        reading, layout, plan = channel.reading, self._layout, self._kernel_state.plan
        if not channel.in_sweep:
            grouping, indices = looked_up(reading, layout, sum(map(len, self._indices)))
            self._indices.append(indices)
            return grouping
        if channel.on_boundary:
            return in_state(reading, layout, plan)
        grouping = in_sweep(reading, layout, plan)
        self.is_used[grouping.segments] = True
        return grouping

    def _added(self, channel: Channel) -> tuple[Array, Integers]:
        """A channel's watches, and their segments."""
        reading, layout, lanes = channel.reading, self._layout, self._layout.lanes
        groups, in_lanes, starts, segments, first, rows, group_rows = self._grouping(channel)
        names = {sample(i): leaf(sample(row)) for i, row in enumerate(rows.tolist())}
        names[Var(Role.STEP)] = number(layout.order.time_step)
        terms, weights = replacing(names.get).all(reading.terms), [channel.weights]
        if channel.operation != TRANSFORM:
            split = [_without_factor(term, channel) for term in terms]
            terms, weights = tuple(term for term, _ in split), [weight for _, weight in split]
        loop = hoisted({sample(i): term for i, term in enumerate(terms)}, exact_division=True)
        function = WatchFunction.of(loop, channel.operation, group_rows, not channel.in_sweep)

        count, results = int(groups.max()) + 1, len(weights)
        values = np.zeros((count, results + len(loop.coefficients), lanes))
        for row, weight in enumerate(weights):
            values[groups, row, in_lanes] = weight
        evaluator = Evaluator(loop.coefficients)
        for part in slices(len(groups)) if loop.coefficients else ():
            for row, value in enumerate(evaluator(reading.inputs(part)), results):
                values[groups[part], row, in_lanes[part]] = value

        watches = np.zeros(len(starts), WATCH)
        watches["function"] = self._functions.setdefault(function, len(self._functions))
        watches["groups"], watches["first"] = np.diff(starts, append=count), first
        watches["on_boundary"], watches["frequencies"] = channel.on_boundary, channel.frequencies
        relative = values[:, :results]
        low, high = (
            f.reduceat(f.reduce(relative, axis=2), starts) for f in (np.minimum, np.maximum)
        )
        watches["scales"][:, :results] = scales = row_scales(low, high, channel.operation)
        relative /= np.repeat(scales, watches["groups"], axis=0)[..., None]
        is_even = (abs(relative - 1) <= ALIKE["float64"]).all(axis=(1, 2))
        watches["even_groups"] = leading(np.asarray(is_even), starts)
        self._rows.append((values, starts))
        if channel.operation == TRANSFORM:
            size = 2 * channel.frequencies * lanes
            watches["target"] = self._transform_size + starts * size
            watches["phases"] = channel.first_phase
            self.targets.append(self._transform_size + groups * size + in_lanes)
            self._transform_size += count * size
        else:
            watches["target"] = channel.accumulator
        return watches, segments

    def _shared_coefficients(self) -> tuple[Integers, Array]:
        size = sum(values.size for values, *_ in self._rows)
        shared, found = SharedRows(size, "float64", ALIKE["float64"]), []
        while self._rows:
            found.append(add_rows(shared, *self._rows.pop(0)))
        return np.concatenate(found), shared.values

    def begin(self, due: Flags, phases: Array) -> None:
        """Prepares for some steps."""
        self._point(due=due, phases=np.ascontiguousarray(phases, complex))
        self._all.phase_count = 2 * phases.shape[1]

    def finish(
        self, first_step: int, in_cells: Array, on_faces: Array, accumulators: Array
    ) -> None:
        """Adds what the samples of those steps give to `[step, thread, accumulator]`."""
        ffi, steps = self._library.ffi, len(in_cells)
        work = steps * self._looked_up * self._layout.lanes // _VALUES_PER_THREAD
        self._library.lib.dsc_watch_samples(
            self._all,
            self._in_sweeps,
            self._count,
            [ffi.cast("void *", samples.ctypes.data) for samples in (in_cells, on_faces)],
            [in_cells.shape[1], on_faces.shape[1]],
            first_step,
            steps,
            self._layout.order.time_step,
            ffi.cast("void *", accumulators.ctypes.data),
            accumulators.shape[2],
            accumulators.shape[1],
            max(1, min(self._kernel_state.threads, work)),
        )

    def _point(self, **arrays: Array) -> None:
        self._alive |= arrays
        for name, array in arrays.items():
            setattr(self._all, name, self._library.ffi.cast("void *", array.ctypes.data))


def _without_factor(term: Term, channel: Channel) -> tuple[Term, Floats]:
    """Moves a term's constant factor into the weights, which rows share whatever their scales."""
    (atom, factor), *others = linear_form(term).items() or [(term, ONE)]
    if others or atom == ONE or factor.depends & CHANGING:
        return term, channel.weights
    evaluator, values = Evaluator([factor]), np.empty(len(channel.weights))
    for part in slices(len(values)):
        values[part] = evaluator(channel.reading.inputs(part))[0]
    if channel.operation == "sum" or values.min() > 0:
        return atom, values * channel.weights
    # An extreme skips the weights that are zero, and is quickest if all are positive.
    return (-atom, -values * channel.weights) if values.max() < 0 else (term, channel.weights)
