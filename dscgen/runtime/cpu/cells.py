"""Filling in the cells' coefficients and start state."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from math import prod
from typing import Any, NamedTuple

import numpy as np

from dscgen.codegen.plan.complex_parts import with_parts
from dscgen.codegen.plan.neighbours import side_across
from dscgen.ir.variables import Var
from dscgen.mesh.base import slices
from dscgen.mesh.geometry import place
from dscgen.runtime.cpu.factors import factored
from dscgen.runtime.cpu.layout import Layout, batch_size, require_addressable
from dscgen.runtime.cpu.order import BlockRange, Indices, Order
from dscgen.runtime.cpu.program import Program
from dscgen.runtime.cpu.storage import ALIKE, SharedRows
from dscgen.runtime.cpu.thresholds import threshold
from dscgen.support.arrays import Array, Floats, Integers, distinct
from dscgen.support.cell import box_orientations, views
from dscgen.support.errors import InputError
from dscgen.support.threads import threaded_map

_BATCHES_PER_SLAB = 16  # enough to keep the threads busy, and few enough to take little memory

Rows = tuple[BlockRange, slice]
"""Some whole rows of a block."""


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


class CellTable(NamedTuple):
    """The `cell_constant`s of some cells, and what gives their columns for storage indices."""

    values: Floats
    columns: Callable[[Any], Any]
    of_rotation: Integers

    def lookup(self, *sides: tuple[Integers, Any]) -> Callable[[Var], Floats]:
        """Each side is the cells' indices and the rotations by which they are viewed."""
        columns = cache(lambda side: self.columns(sides[side][0]))

        def value(var: Var) -> Floats:
            rows, signs = self.of_rotation[sides[var.side][1], var.at[0]].T
            return signs * self.values[rows, columns(var.side)]

        return value


class CellFiller:
    """Computes the cells' coefficients, and their start if it is given a `state` to write.

    It goes through the mesh in slabs, so that the cells' constants are never all held at once.
    `table` keeps those of the `linked` cells, for the lists of faces.
    """

    def __init__(
        self, program: Program, layout: Layout, state: Array | None, linked: Array
    ) -> None:
        self._program, self._layout, self._state = program, layout, state
        self._plan, self._order = plan, order = program.plan, layout.order
        self._coefficients = np.empty(0, plan.precision)
        self.factors = np.zeros((layout.count, len(plan.has_offsets), 2), plan.precision)
        count, self._is_kept = len(plan.cell_constants.values), np.zeros(order.mesh.n_cells, bool)
        self._is_kept[linked] = bool(count) and not plan.is_stencil
        kept = np.count_nonzero(self._is_kept)
        columns = np.cumsum(self._is_kept if kept else [], dtype=np.uint32) - 1
        of_rotation = np.array(plan.cell_constants.of_rotation, dtype=np.int64)
        self.table = CellTable(np.empty((count, kept)), columns.__getitem__, of_rotation)

    def in_place(self, coefficients: Array) -> None:
        """Writes the coefficients of a kernel that works in place, and their `factors`."""
        self._coefficients = coefficients
        for table, rows in self._slabs():
            if self._plan.strided_count:
                list(threaded_map(partial(self._fill_strided, table), rows))

    def of_stencil(self) -> tuple[Array, Array]:
        """Returns a stencil's coefficients, and where each `[segment, coefficient]` begins."""
        plan, layout = self._plan, self._layout
        count = len(plan.reflection.coefficients)
        capacity = count * layout.group_count * layout.lanes
        shared = SharedRows(capacity, plan.precision, ALIKE[plan.precision])
        starts = np.zeros((layout.count, count), np.uint32)
        for table, ready in self._slabs():
            computed = threaded_map(partial(self._stencil, table), ready if count else ())
            for (span, indices), rows in zip(ready, computed, strict=False):
                before = shared.size
                found = shared.add(rows.reshape(-1, rows.shape[-1])).reshape(len(rows), count)
                require_addressable(shared.size, self._order)
                cuts, first = (
                    self._order.cuts(span),
                    layout.first_indices.searchsorted(indices.start),
                )
                is_new = np.repeat(found >= before, len(cuts), axis=0)
                found = (found[:, None] + cuts[:, None]).reshape(-1, count)
                starts[first : first + len(found)] = found
                # A row's last coefficients, if new, are those that are worth fetching early.
                these = layout.segments[first : first + len(found)]
                these["coefficients"] = np.where(is_new, found, 0).max(axis=1)
                these["coefficient_count"] = these["groups"] * layout.lanes * is_new.any(axis=1)
        return shared.values, starts

    def _slabs(self) -> Iterator[tuple[CellTable, list[Rows]]]:
        """Fills each slab. Then gives the rows whose neighbours are done, and a table of those."""
        batches, waiting = self._layout.batches(), list(_whole_rows(self._order))
        first, held = 0, self.table.values[:, :0]
        for slab in (batches[part] for part in slices(len(batches), threshold(_BATCHES_PER_SLAB))):
            start, stop = slab[0].start, slab[-1].stop
            needed = min(start, _reach(waiting[0]).start) if waiting else start
            values = np.empty((len(held), stop - needed))
            values[:, : start - needed] = held[:, needed - first :]
            first, held = needed, values
            table = self.table._replace(values=values, columns=partial(np.add, -first))
            list(threaded_map(partial(self._fill, table), slab))
            kept = start + np.flatnonzero(self._is_kept[start:stop])
            self.table.values[:, self.table.columns(kept)] = values[:, table.columns(kept)]
            ready = [rows for rows in waiting if _reach(rows).stop <= stop]
            waiting = waiting[len(ready) :]
            yield table, ready

    def _fill(self, table: CellTable, batch: slice) -> None:
        program, plan, layout, order = self._program, self._plan, self._layout, self._order
        for position, indices in _by_region(layout, batch, len(plan.regions)):
            region, numbers = plan.regions[position], order.mesh.numbers(indices)
            inputs, count = with_parts(order.inputs(indices)), len(numbers)
            if self._state is not None and not program.set_up("premises", inputs, count).all():
                raise FalsePremise
            values = program.set_up(f"cells_{position}", inputs, count)
            require_finite(values, plan.precision, order, indices)
            own, constants, start = np.split(
                values, [-len(region.start) - len(table.values), -len(region.start)]
            )
            columns = table.columns(numbers)
            if isinstance(indices, slice):  # which is copied several times as quickly
                columns = slice(columns[0], columns[-1] + 1)
            table.values[:, columns] = constants
            if len(own):
                at = layout.coefficient_addresses(indices)
                self._store(own, indices, at, plan.factor_columns(position).start)
            for rows, at_of in ((plan.rows, layout.addresses), (region.rows, layout.own_addresses)):
                # New memory is zero already, and many runs start from rest.
                held = {
                    i: rows[v] for i, v in enumerate(region.start) if v in rows and start[i].any()
                }
                if self._state is not None and held:
                    offsets = [row * layout.stride for row in held.values()]
                    program.scatter(self._state, start[list(held)], at_of(indices), offsets)

    def _store(self, values: Floats, indices: Indices, at: Integers, first_column: int) -> None:
        """Writes `[coefficient, cell]`, for all the cells that some segments have in a region."""
        if self._plan.is_factored:
            segments = self._layout.segments_of(indices)
            starts = np.flatnonzero(np.diff(segments, prepend=-1))
            columns = slice(first_column, first_column + len(values))
            values, factors = factored(values, starts, self._plan.has_offsets[columns])
            self.factors[segments[starts], columns] = factors
        lanes = self._layout.lanes
        self._program.scatter(self._coefficients, values, at, range(0, len(values) * lanes, lanes))

    def _fill_strided(self, table: CellTable, rows: Rows) -> None:
        (span, indices), plan, order = rows, self._plan, self._order
        low, column, dimension = order.mesh.numbers(indices), 0, plan.dimension
        at = self._layout.coefficient_addresses(indices, is_strided=True)
        for axis in range(dimension):
            seen = views(dimension)[
                [2 * axis + 1, 2 * axis], [0, box_orientations(dimension)[axis]]
            ]
            high = _next_cells(span, low, 2 * axis + 1)
            lookup = table.lookup((low, seen[0]), (high, seen[1]))
            values = self._program.set_up(f"strided_{axis}", lookup, len(low))
            values = np.where(high != low, values, 0)
            require_finite(values, plan.precision, order, indices)
            self._store(values, indices, at + column * plan.lanes, column)
            column += len(values)

    def _stencil(self, table: CellTable, rows: Rows) -> Array:
        """A stencil's `[row, coefficient, cell]`."""
        (span, indices), plan, order = rows, self._plan, self._order
        own, length = order.mesh.numbers(indices), span.shape[0]
        cells = [own, *(_next_cells(span, own, face) for face in range(2 * plan.dimension))]
        cells = list(map(table.columns, cells))

        def value(var: Var) -> Any:
            if var.name == "edge":
                return cells[side_across(var.at[0])] == cells[0]
            return table.values[var.at[0]].take(cells[var.side])

        values = self._program.set_up("stencil", value, len(own))
        require_finite(values, plan.precision, order, indices)
        shape = len(own) // length, len(values), length + -length % plan.lanes
        padded = np.zeros(shape, plan.precision)
        padded[..., :length] = values.reshape(len(values), -1, length).swapaxes(0, 1)
        return padded


def _by_region(layout: Layout, batch: slice, count: int) -> Iterable[tuple[int, Indices]]:
    regions = layout.regions_of(batch) if count > 1 else [0]
    if len(present := distinct(regions).tolist()) == 1:
        return [(present[0], batch)]
    return ((region, np.flatnonzero(regions == region) + batch.start) for region in present)


def _whole_rows(order: Order) -> Iterator[Rows]:
    for span in order.blocks:
        length, size = span.shape[0], span.indices.stop - span.first
        for part in slices(size, length * max(1, batch_size(order) // length)):
            yield span, slice(span.first + part.start, span.first + part.stop)


def _reach(rows: Rows) -> slice:
    """The indices among which these rows have their neighbours in the block."""
    span, indices = rows
    step = prod(span.shape[:2] if span.shape[2] > 1 else span.shape[:1])
    return slice(max(span.first, indices.start - step), min(span.indices.stop, indices.stop + step))


def _next_cells(span: BlockRange, indices: Integers, face: int) -> Integers:
    """The cells across a face, in whole rows of a block. Where it ends, the cells themselves."""
    axis, is_high = divmod(face, 2)
    step, size = prod(span.shape[:axis]), span.shape[axis]
    rows = indices.reshape(-1, span.shape[0])
    along = ((rows[:, :1] if axis else rows[:1]) - span.first) // step % size
    return np.ravel(rows + (step if is_high else -step) * (along != is_high * (size - 1)))
