"""The weights of the reductions that are fused with a kernel's sweep."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dscgen.codegen.emit.render import MOST_COMPONENTS
from dscgen.codegen.plan.complex_parts import with_parts
from dscgen.codegen.plan.plan import FusedResult
from dscgen.ir.evaluate import Lookup
from dscgen.ir.graph import variables
from dscgen.ir.variables import Role, Var
from dscgen.problem.probes.monitors import Weighted
from dscgen.runtime.cpu.kernel_state import KernelState
from dscgen.runtime.cpu.storage import ALIKE, SharedRows, aligned
from dscgen.runtime.cpu.weights import add_rows, leading, row_scales
from dscgen.support.arrays import Array, Flags, Floats
from dscgen.support.threads import threaded_map

_FUSED = np.dtype([("weights", np.uintp, MOST_COMPONENTS), ("scales", np.float64, MOST_COMPONENTS)])
_NO_WEIGHT = 2.0  # stands for NaN while rows are compared: no scaled weight is so large


class _Rows(NamedTuple):
    """A result's `[group, column, lane]` in some segments, and the scale of each."""

    values: Array
    scales: Floats


class _OutOfRange(Exception):
    """The kernel's precision cannot hold a value that a reduction needs."""


class FusedReductions:
    """Sets a kernel's fused reductions up, with the places and weights of one term for each.

    If some value is out of the kernel's range they leave all cells out, and `is_done` is false.
    """

    def __init__(self, kernel_state: KernelState, terms: Sequence[Weighted]) -> None:
        self._kernel_state, self._plan = kernel_state, kernel_state.plan
        self._layout = layout = kernel_state.layout
        table = aligned(layout.count * len(terms) * _FUSED.itemsize, "uint8").view(_FUSED)
        self._table, self._stores = table.reshape(layout.count, -1), list[Array]()
        try:
            covers, self.is_done = [self._fill(*each) for each in enumerate(terms)], True
        except _OutOfRange:
            covers, self.is_done = [self._fill(r, None) for r in range(len(terms))], False
        has_some, has_all = np.any(covers, axis=0)[0], np.all(covers, axis=0)[1]
        segments = layout.segments[:-1]
        firsts = segments["first_group"].astype(np.int64)
        self.is_used: Flags = np.logical_or.reduceat(has_some, firsts)
        """Whether they take any cell of a segment."""
        segments["full_groups"] = leading(has_all, firsts)
        kernel_state.fuse(table, has_some)

    @property
    def variables(self) -> list[Var]:
        """The inputs on which the weights depend."""
        plan = self._plan
        read = variables(term for each in plan.fused_results.values() for term in each.columns)
        for terms in (plan.reflection.coefficients, plan.cell_constants.values):
            named = [v for v in read if v.role == Role.CELL_CONSTANT and v.name != "edge"]
            read = [v for v in read if v not in named] + variables(terms[v.at[0]] for v in named)
        return read

    def _fill(self, position: int, term: Weighted | None) -> Flags:
        """Fills one reduction in. Returns of each group whether it is covered at all, and in full.

        Where a plan has even weights, only those count as covering in full.
        """
        layout, table = self._layout, self._table[:, position]
        results, weights = self._plan.fused[position].results, np.zeros(layout.order.mesh.n_cells)
        if term is not None:
            weights[layout.order.indices(term.places)] = term.weights
        table["weights"], table["scales"][:, : len(results)] = 0, 1
        stores = list(map(self._new_store, results))
        covers = np.zeros((2, layout.group_count), bool)
        batches = [batch for batch in layout.batches() if weights[batch].any()]
        computed = threaded_map(partial(self._rows, position, weights), batches)
        for batch, found in zip(batches, computed, strict=True):
            segments = self._segments(batch)
            ends = layout.segments["first_group"][segments.start : segments.stop + 1].astype(int)
            groups, starts = slice(ends[0], ends[-1]), ends[:-1] - ends[0]
            firsts = np.array([rows.values[:, 0] for rows in found])
            is_in = firsts != _NO_WEIGHT
            is_even = abs(firsts - 1) <= ALIKE[self._plan.precision]
            covers[0, groups] = is_in[0].any(axis=1)
            covers[1, groups] = (is_even if self._plan.has_even_weights else is_in).all(axis=(0, 2))
            for i, (store, rows) in enumerate(zip(stores, found, strict=True)):
                table["weights"][segments, i] = add_rows(store, rows.values, starts)
                table["scales"][segments, i] = rows.scales
        for i, (store, result) in enumerate(zip(stores, results, strict=True)):
            values = store.values.reshape(-1, len(result.columns), layout.lanes)
            for column in range(len(result.factors)):
                values[:, column][values[:, column] == _NO_WEIGHT] = np.nan
            table["weights"][:, i] = values.ctypes.data + table["weights"][:, i] * values.itemsize
            self._stores.append(values)
        return covers

    def _segments(self, batch: slice) -> slice:
        return slice(*self._layout.first_indices.searchsorted([batch.start, batch.stop]))

    def _new_store(self, result: FusedResult) -> SharedRows:
        """Its first row leaves all cells out, and serves the segments that are given no other."""
        layout, precision = self._layout, self._plan.precision
        longest, width = int(layout.segments["groups"].max()), len(result.columns) * layout.lanes
        store = SharedRows((layout.group_count + longest) * width, precision, ALIKE[precision])
        store.add(np.full((1, longest * width), _NO_WEIGHT, precision))
        return store

    def _rows(self, position: int, weights: Floats, batch: slice) -> list[_Rows]:
        """Each result's rows in a batch of whole segments."""
        layout, program = self._layout, self._kernel_state.program
        fused = self._plan.fused[position]
        segments, weights, precision = self._segments(batch), weights[batch], self._plan.precision
        starts, is_out = layout.first_indices[segments] - batch.start, weights == 0
        places = layout.grouped(batch, 1)
        groups, lanes = np.divmod(places - places[0], layout.lanes)
        inputs, found = self._inputs(batch), []
        for i, result in enumerate(fused.results):
            values = program.set_up(f"fused_{position}_{i}", inputs, len(weights))
            values[:, is_out] = 0
            factors, others = np.split(values, [len(result.factors)])
            factors *= weights
            if not (np.isfinite(factors).all() and _fits(others, precision)):
                raise _OutOfRange
            low, high = (f.reduceat(f.reduce(factors), starts) for f in (np.minimum, np.maximum))
            scales = row_scales(low, high, fused.operation)
            factors /= np.repeat(scales, layout.segments["count"][segments])
            factors[:, is_out] = _NO_WEIGHT
            padded = np.full((groups[-1] + 1, len(values), layout.lanes), _NO_WEIGHT, precision)
            width = padded[0].size
            program.scatter(padded, values, groups * width + lanes, range(0, width, layout.lanes))
            found.append(_Rows(padded, scales))
        return found

    def _inputs(self, batch: slice) -> Lookup:
        of_cells = with_parts(self._layout.order.inputs(batch))

        def value(var: Var) -> Any:
            if var.role == Role.CELL_CONSTANT:
                return self._kernel_state.stencil_coefficient(var.at[0], batch)
            return of_cells(var)

        return value


def _fits(values: Floats, precision: str) -> bool:
    """Whether each row's values keep the digits that count beside its largest."""
    sizes, limits = abs(values).max(axis=1), np.finfo(precision)
    is_large_enough = (sizes == 0) | (sizes >= limits.tiny / limits.eps)
    return bool(np.all(is_large_enough & (sizes <= limits.max)))
