"""Filling in the cells' coefficients and start state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dscgen.codegen.plan.complex_parts import with_parts
from dscgen.codegen.plan.plan import LINE_BYTES, CellConstants
from dscgen.ir.variables import Var
from dscgen.mesh.base import slices
from dscgen.mesh.geometry import place
from dscgen.runtime.cpu.layout import Layout
from dscgen.runtime.cpu.order import Indices, Order
from dscgen.runtime.cpu.program import Program
from dscgen.support.arrays import Array, Floats, Integers
from dscgen.support.cell import box_orientations, views
from dscgen.support.errors import InputError


def aligned(size: int, dtype: str) -> Array:
    """Zeros in memory that nothing has touched yet."""
    raw = np.zeros(size * np.dtype(dtype).itemsize + LINE_BYTES, np.uint8)
    start = -raw.ctypes.data % LINE_BYTES
    return raw[start : start + len(raw) - LINE_BYTES].view(dtype)


def require_finite(values: Floats, precision: str, order: Order, indices: Indices) -> None:
    largest = np.finfo(precision).max
    if values.size and not -largest <= values.min() <= values.max() <= largest:
        bad = np.flatnonzero(~(abs(values) <= largest).all(axis=0))[:1]
        cell = order.mesh.numbers(order.cells(order.mesh.numbers(indices)[bad]))
        raise InputError(
            f"the scheme's maps are not finite in {precision} in cell {cell[0]} at "
            f"{place(order.mesh.centres(cell)[0])}: its equations are singular there, or out of "
            "range. Check the materials, boundary values and the cell's shape."
        )


class TraitTable:
    """The cells' cell constants, by storage index."""

    def __init__(self, cell_constants: CellConstants, count: int) -> None:
        self.values = np.empty((len(cell_constants.values), count))
        self._of_rotation = np.array(cell_constants.of_rotation, dtype=np.int64)

    def lookup(self, *sides: tuple[Integers, Any]) -> Callable[[Var], Floats]:
        """Each side is the cells' indices and the rotations by which they are viewed."""

        def value(var: Var) -> Floats:
            indices, rotations = sides[var.side]
            rows, signs = self._of_rotation[rotations, var.at[0]].T
            return signs * self.values[rows, indices]

        return value


def fill_cells(program: Program, layout: Layout, state: Array, coefficients: Array) -> TraitTable:
    plan, order = program.plan, layout.order
    cell_constants = TraitTable(plan.cell_constants, order.mesh.n_cells)
    offsets = plan.coefficient_offsets

    def store(values: Floats, indices: slice, first_row: int) -> None:
        at = layout.coefficient_addresses(indices)
        for row, value in enumerate(values, first_row):
            coefficients[row * layout.lanes :][at] = value

    for indices in order.batches():
        values = program.set_up(
            "cells", with_parts(order.inputs(indices)), indices.stop - indices.start
        )
        require_finite(values, plan.precision, order, indices)
        own, cell_constants.values[:, indices], start = np.split(
            values, [offsets[1], -len(plan.start)]
        )
        store(own, indices, 0)
        at = layout.addresses(indices)
        for var, value in zip(plan.start, start, strict=True):
            state[plan.rows[var] * layout.stride :][at] = value

    dimension = plan.dimension
    for axis in (axis for axis, loop in enumerate(plan.strided) if loop.coefficients):
        seen = views(dimension)[[2 * axis + 1, 2 * axis], [0, box_orientations(dimension)[axis]]]
        for span in order.blocks:
            step, size = int(np.prod(span.shape[:axis])), span.shape[axis]
            for part in slices(span.indices.stop - span.first):
                indices = slice(span.first + part.start, span.first + part.stop)
                low = order.mesh.numbers(indices)
                is_linked = (low - span.first) // step % size < size - 1
                lookup = cell_constants.lookup((low, seen[0]), (low + step * is_linked, seen[1]))
                values = np.where(is_linked, program.set_up(f"strided_{axis}", lookup, len(low)), 0)
                require_finite(values, plan.precision, order, indices)
                store(values, indices, offsets[1 + axis])
    return cell_constants


def share_equal_segments(layout: Layout, coefficients: Array) -> Array:
    """Lets segments with equal coefficients, as in one material on a regular mesh, share them."""
    segments = layout.segments[:-1]
    ends = layout.segments["coefficients"].tolist()
    first_with: dict[bytes, int] = {}
    originals = np.arange(len(segments))
    for number in range(len(segments) if len(coefficients) else 0):
        own = coefficients[ends[number] : ends[number + 1]]
        other = first_with.setdefault(
            own[:: 1 + len(own) // 61].tobytes() + own.sum().tobytes(), number
        )
        if other != number and np.array_equal(own, coefficients[ends[other] : ends[other + 1]]):
            originals[number] = other
    sizes = np.diff(ends) * (originals == np.arange(len(segments)))
    if 2 * sizes.sum() >= len(coefficients):
        return coefficients
    starts = np.cumsum(sizes) - sizes
    shared = aligned(int(sizes.sum()), coefficients.dtype.name)
    for number in np.flatnonzero(sizes).tolist():
        shared[starts[number] :][: sizes[number]] = coefficients[ends[number] : ends[number + 1]]
    segments["coefficients"] = starts[originals]
    return shared
