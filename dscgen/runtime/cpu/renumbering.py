"""The state in the mesh's own order and numbering, whatever the kernel's layout."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dscgen.codegen.plan.plan import Plan, Region
from dscgen.codegen.plan.rotations import Images
from dscgen.ir.variables import Var
from dscgen.mesh.base import CHUNK, slices
from dscgen.runtime.cpu.kernel_state import KernelState
from dscgen.runtime.cpu.order import Indices
from dscgen.support.arrays import Array, Integers
from dscgen.support.cell import inverses
from dscgen.support.threads import threaded_map

# Where one kernel finds exact zeros, another leaves rounding errors of this many of its last bits.
_ROUNDING = 64


class _Cells(NamedTuple):
    """Some cells: their columns of the tables, and the addresses of their two kinds of value."""

    columns: Any
    common: Array
    own: Array | None


class Renumbering:
    """Reads and writes a kernel's `state` by variable. What a cell does not hold is zero."""

    def __init__(self, kernel_state: KernelState, images: list[Images] | None) -> None:
        self._kernel_state, self._order = kernel_state, kernel_state.layout.order
        plan, used = kernel_state.plan, self._order.turns()
        if images is None or plan.is_stencil:
            images = [{var: (var, 1) for var in plan.start}] * len(inverses(plan.dimension))
        undoing = [images[rotation] for rotation in inverses(plan.dimension)]
        self._tables = {
            var: np.array(
                [[_held(plan, r, *image[var]) for image in undoing] for r in plan.regions]
            )
            .reshape(-1, 3)
            .T.copy()
            for var in images[0]
            if any(undoing[rotation][var][0] in plan.start for rotation in used)
        }
        """For each variable, what `_held` gives, with a column for each region and rotation."""
        self._rotation_count = len(undoing)
        self.state = tuple(sorted(self._tables))
        self._places: dict[Var, tuple[Integers, Any, bool]] = {}
        self._writes = Counter[Var]()

    def _everywhere(self, var: Var) -> tuple[Integers, Any, bool]:
        """A variable's place in all cells, and whether they all hold it."""
        if found := self._places.get(var):
            return found
        addresses, signs = self._place(var, self._all)
        place = addresses, signs, bool(np.all(signs))
        if self._writes[var] > 1:  # a solver is at work, and this is worth its memory
            self._places[var] = place
        return place

    def _place(self, var: Var, cells: _Cells) -> tuple[Integers, Any]:
        """The addresses of a variable, and the factors, which are 0 where it is not held."""
        (rows, signs, is_own), columns = self._tables[var], cells.columns
        first = cells.common
        if cells.own is not None and is_own.any():
            first = np.where(is_own.astype(bool).take(columns), cells.own, first)
        rows, signs = rows * self._kernel_state.layout.stride, signs.astype(np.int8)
        return first + _in_columns(rows, columns), _in_columns(signs, columns)

    def _cells(self, indices: Indices) -> _Cells:
        layout, rotations = self._kernel_state.layout, self._order.rotations(indices)
        if not self._kernel_state.plan.special:
            return _Cells(rotations, layout.addresses(indices), None)
        columns = layout.regions_of(indices).astype(np.int64) * self._rotation_count + rotations
        return _Cells(columns, layout.addresses(indices), layout.own_addresses(indices))

    def places(self, wanted: Mapping[Var, Integers]) -> tuple[Integers, Array]:
        """Returns the addresses and factors of some cells, one variable after another."""
        found = [
            np.broadcast_arrays(*self._place(var, self._cells(self._order.indices(cells))))
            for var, cells in wanted.items()
        ]
        addresses, signs = map(np.concatenate, zip(*found, strict=True))
        return addresses, signs

    def get(self, var: Var) -> Array:
        """Returns a variable in all cells."""
        return self.stored_in(self._kernel_state.state, var)

    def stored_in(self, state: Array, var: Var) -> Array:
        """Returns it from an array that is laid out like the kernel's state."""

        def read(addresses: Integers, signs: Any, is_held: bool = False) -> Array:
            values = state.take(addresses)
            values *= signs
            return values if is_held or np.all(signs) else np.where(signs, values, 0)

        if var in self._places:
            return read(*self._places[var])
        every: tuple[Any, ...] = self._all
        found = np.empty(len(self._all.common), state.dtype)

        def fill(part: slice) -> None:
            some = _Cells(*(column[part] if np.ndim(column) else column for column in every))
            found[part] = read(*self._place(var, some))

        list(threaded_map(fill, slices(len(found), 4 * CHUNK)))
        return found

    def set(self, var: Var, values: Any) -> None:
        """Sets a variable in the cells that hold it."""
        addresses, signs, is_held = self._everywhere(var)
        self._writes[var] += 1
        if is_held:
            self._kernel_state.state[addresses] = signs * values
        elif np.any(signs):
            held = np.flatnonzero(signs)
            self._kernel_state.state[addresses[held]] = (signs * values)[held]

    def would_lose(self, var: Var, values: Array) -> bool:
        """Whether any cell that does not hold the variable has more than a rounding error of it."""
        if var not in self._tables:
            return bool(np.any(values))
        if self._tables[var][1].all():
            return False
        dropped = abs(np.where(self._everywhere(var)[1], 0, values)).max()
        rounding = _ROUNDING * np.finfo(self._kernel_state.plan.precision).eps
        return not dropped <= rounding * abs(values).max()

    @cached_property
    def _all(self) -> _Cells:
        order, count = self._order, self._order.mesh.n_cells
        found = list[Any](self._cells(slice(0, 1)))
        varying = [i for i, value in enumerate(found) if np.ndim(value)]
        for i in varying:
            found[i] = np.empty(count, np.uint32 if i else np.uint8)
        for indices, some in zip(
            order.batches(), threaded_map(self._cells, order.batches()), strict=True
        ):
            for i in varying:
                found[i][order.cells(indices)] = some[i]
        return _Cells(*found)


def _in_columns(row: Array, columns: Any) -> Any:
    """A row of a table for each cell, or one number if that serves all."""
    return row[0] if (row == row[0]).all() else row.take(columns)


def _held(plan: Plan, region: Region, var: Var, sign: int) -> tuple[int, int, int]:
    """A variable's row, its sign or else 0, and whether it is among its region's own."""
    if var not in region.start:
        return 0, 0, 0
    return (region.rows[var], sign, 1) if var in region.rows else (plan.rows[var], sign, 0)
