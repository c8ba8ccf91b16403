"""Filling in the cells' coefficients and start state."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from dscgen.codegen.plan.complex_parts import with_parts
from dscgen.codegen.plan.neighbours import side_across
from dscgen.codegen.plan.plan import CellConstants
from dscgen.ir.variables import Var
from dscgen.mesh.base import CHUNK, slices
from dscgen.mesh.geometry import place
from dscgen.runtime.cpu.layout import Layout, require_addressable
from dscgen.runtime.cpu.order import BlockRange, Indices, Order
from dscgen.runtime.cpu.program import Program
from dscgen.runtime.cpu.storage import ALIKE, SharedRows, aligned
from dscgen.support.arrays import Array, Floats, Integers, distinct
from dscgen.support.cell import box_orientations, views
from dscgen.support.errors import InputError
from dscgen.support.threads import threaded_map

_SHARED_AT_ONCE = 1 << 18  # values, which stay in the cache while they are compared


class FalsePremise(Exception):
    """A cell does not meet a premise of the plan."""


def require_finite(values: Floats, precision: str, order: Order, indices: Indices) -> None:
    """Refuses `[value, cell]` that the precision cannot hold, and names the first such cell."""
    largest = np.finfo(precision).max
    if values.size and not -largest <= values.min() <= values.max() <= largest:
        bad = np.flatnonzero(~(abs(values) <= largest).all(axis=0))[:1]
        cell = order.mesh.numbers(order.cells(order.mesh.numbers(indices)[bad]))
        raise InputError(
            f"the scheme's maps are not finite in {precision} in cell {cell[0]} at "
            f"{place(order.mesh.centres(cell)[0])}: its equations are singular there, or out of "
            "range. Check the materials, boundary values and the cell's shape."
        )


class CellTable:
    """The cells' `cell_constant`s, by storage index."""

    def __init__(self, cell_constants: CellConstants, count: int) -> None:
        self.values = np.empty((len(cell_constants.values), count))
        self._of_rotation = np.array(cell_constants.of_rotation, dtype=np.int64)

    def lookup(self, *sides: tuple[Indices, Any]) -> Callable[[Var], Floats]:
        """Each side is the cells' indices and the rotations by which they are viewed."""

        def value(var: Var) -> Floats:
            indices, rotations = sides[var.side]
            rows, signs = self._of_rotation[rotations, var.at[0]].T
            return signs * self.values[rows, indices]

        return value


def fill_cells(
    program: Program, layout: Layout, state: Array | None, coefficients: Array | None
) -> CellTable:
    """Writes the start state and the coefficients of a kernel that works in place, if given."""
    plan, order = program.plan, layout.order
    table, regions = CellTable(plan.cell_constants, order.mesh.n_cells), plan.regions

    def store(array: Array, values: Floats, at: Integers, rows: Iterable[int]) -> None:
        program.scatter(array, values, at, [row * layout.stride for row in rows])

    def fill(batch: tuple[int, Indices]) -> None:
        position, indices = batch
        region, count = regions[position], len(order.mesh.numbers(indices))
        inputs = with_parts(order.inputs(indices))
        if state is not None and not program.set_up("premises", inputs, count).all():
            raise FalsePremise
        values = program.set_up(f"cells_{position}", inputs, count)
        require_finite(values, plan.precision, order, indices)
        own, table.values[:, indices], start = np.split(
            values, [-len(region.start) - len(table.values), -len(region.start)]
        )
        if coefficients is not None and len(own):
            store(coefficients, own, layout.coefficient_addresses(indices), range(len(own)))
        for rows, addresses in ((plan.rows, layout.addresses), (region.rows, layout.own_addresses)):
            # New memory is zero already, and many runs start from rest.
            held = {i: rows[v] for i, v in enumerate(region.start) if v in rows and start[i].any()}
            if state is not None and held:
                store(state, start[list(held)], addresses(indices), held.values())

    list(threaded_map(fill, _by_region(layout, len(regions))))
    if coefficients is not None:
        _fill_strided(program, layout, table, coefficients)
    return table


def _fill_strided(program: Program, layout: Layout, table: CellTable, coefficients: Array) -> None:
    plan, order, dimension = program.plan, layout.order, program.plan.dimension

    def fill(rows: tuple[BlockRange, slice]) -> None:
        span, indices = rows
        low = order.mesh.numbers(indices)
        at = layout.coefficient_addresses(indices, is_strided=True)
        for axis in range(dimension):
            seen = views(dimension)[
                [2 * axis + 1, 2 * axis], [0, box_orientations(dimension)[axis]]
            ]
            high = _next_cells(span, low, 2 * axis + 1)
            lookup = table.lookup((indices, seen[0]), (high, seen[1]))
            values = np.where(high != low, program.set_up(f"strided_{axis}", lookup, len(low)), 0)
            require_finite(values, plan.precision, order, indices)
            program.scatter(
                coefficients, values, at, range(0, len(values) * plan.lanes, plan.lanes)
            )
            at += len(values) * plan.lanes

    list(threaded_map(fill, _whole_rows(order) if plan.strided_count else ()))


def stencil_coefficients(program: Program, layout: Layout, table: CellTable) -> tuple[Array, Array]:
    """Returns a stencil's coefficients, and where each `[segment, coefficient]` begins in them."""
    plan, order, lanes = program.plan, layout.order, layout.lanes
    count, segments = len(plan.reflection.coefficients), layout.segments
    shared = SharedRows(count * layout.group_count * lanes, plan.precision, ALIKE[plan.precision])
    starts = np.zeros((layout.count, count), np.uint32)

    def computed(batch: tuple[BlockRange, slice]) -> tuple[int, Array]:
        """The first segment, and `[segment, coefficient, cell]` from there on."""
        span, indices = batch
        own, length = order.mesh.numbers(indices), span.shape[0]
        cells = [own, *(_next_cells(span, own, face) for face in range(2 * plan.dimension))]

        def value(var: Var) -> Any:
            if var.name == "edge":
                return cells[side_across(var.at[0])] == cells[0]
            return table.values[var.at[0]].take(cells[var.side])

        values = program.set_up("stencil", value, len(own))
        require_finite(values, plan.precision, order, indices)
        rows = np.zeros((len(own) // length, count, length + -length % lanes), plan.precision)
        rows[..., :length] = values.reshape(count, -1, length).swapaxes(0, 1)
        return int(layout.segments_of(own[:1])[0]), rows

    for first, rows in threaded_map(computed, _whole_rows(order) if count else ()):
        before = shared.size
        found = shared.add(rows.reshape(-1, rows.shape[-1])).reshape(len(rows), count)
        require_addressable(shared.size, order)
        starts[first : first + len(rows)] = found
        # A row's last coefficients, if new, are those that are worth fetching early.
        is_new, these = found >= before, segments[first : first + len(rows)]
        these["coefficients"] = np.where(is_new, found, 0).max(axis=1)
        these["coefficient_count"] = rows.shape[-1] * is_new.any(axis=1)
    return shared.values, starts


def _by_region(layout: Layout, count: int) -> Iterator[tuple[int, Indices]]:
    for indices in layout.order.batches():
        regions = layout.regions_of(indices) if count > 1 else [0]
        present = distinct(regions).tolist()
        for region in present:
            some = np.flatnonzero(regions == region) + indices.start
            yield region, some if len(present) > 1 else indices


def _whole_rows(order: Order) -> Iterator[tuple[BlockRange, slice]]:
    for span in order.blocks:
        length = span.shape[0]
        for part in slices(span.indices.stop - span.first, length * max(1, CHUNK // length)):
            yield span, slice(span.first + part.start, span.first + part.stop)


def _next_cells(span: BlockRange, indices: Integers, face: int) -> Integers:
    """The cells across a face, in whole rows of a block. Where it ends, the cells themselves."""
    axis, is_high = divmod(face, 2)
    step, size = prod(span.shape[:axis]), span.shape[axis]
    rows = indices.reshape(-1, span.shape[0])
    along = ((rows[:, :1] if axis else rows[:1]) - span.first) // step % size
    return np.ravel(rows + (step if is_high else -step) * (along != is_high * (size - 1)))


def share_equal_segments(layout: Layout, coefficients: Array) -> Array:
    """Lets segments with equal coefficients, as in one material on a regular mesh, share them."""
    segments = layout.segments[:-1]
    if not len(coefficients):
        return coefficients
    shared = SharedRows.within(coefficients)
    sizes, ends = np.diff(layout.segments["coefficients"]), layout.segments["coefficients"].tolist()
    breaks = [0, *(np.flatnonzero(np.diff(sizes)) + 1).tolist(), len(sizes)]
    for first, last in pairwise(breaks):
        size = int(sizes[first])
        for part in slices(last - first, max(1, _SHARED_AT_ONCE // size)) if size else ():
            rows = coefficients[ends[first + part.start] : ends[first + part.stop]]
            segments["coefficients"][first:last][part] = shared.add(rows.reshape(-1, size))
    if 2 * shared.size >= len(coefficients):
        return coefficients
    compact = aligned(shared.size, coefficients.dtype.name)
    compact[:] = coefficients[: shared.size]
    return compact
