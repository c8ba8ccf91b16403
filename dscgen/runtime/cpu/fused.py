"""The weights of the reductions that are fused with a kernel's sweep."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dscgen.codegen.plan.complex_parts import with_parts
from dscgen.codegen.plan.plan import Fused
from dscgen.ir.evaluate import Lookup
from dscgen.ir.graph import variables
from dscgen.ir.variables import Role, Var
from dscgen.problem.probes.monitors import Weighted
from dscgen.runtime.cpu.kernel_state import KernelState
from dscgen.runtime.cpu.storage import ALIKE, SharedRows
from dscgen.support.arrays import Array, Flags, Floats, Integers, distinct
from dscgen.support.threads import threaded_map

_LEFT_OUT = 2.0  # no scaled weight is so large, and rows with NaN would never compare as equal


class _Rows(NamedTuple):
    """A result's `[group, column, lane]` in some segments, and what is known of each of those."""

    segments: Integers
    values: Array
    scales: Floats
    even_groups: Integers


class _OutOfRange(Exception):
    """The kernel's precision cannot hold a value that a reduction needs."""


class FusedReductions:
    """Sets a kernel's fused reductions up, for one term each.

    `is_done` tells whether it does them. If not, their weights were out of its range.
    """

    def __init__(self, kernel_state: KernelState, terms: Sequence[Weighted]) -> None:
        self._kernel_state, self._plan = kernel_state, kernel_state.plan
        self._layout = layout = kernel_state.layout
        count = len(self._plan.fused)
        fields = [("weights", np.uintp, (count,)), ("scales", np.float64, (count,))]
        kind = np.dtype([*fields, ("even_groups", np.int32)], align=True)
        self._table = table = np.zeros(layout.count, kind)
        table["even_groups"], self._stores = layout.segments["groups"][:-1], list[Array]()
        is_used = np.zeros(layout.count, bool)
        firsts = sorted({fused.first for fused in self._plan.fused})
        try:
            for first, term in zip(firsts, terms, strict=True):
                is_used |= self._add(first, term)
            self.is_done = True
        except _OutOfRange:
            self._set_aside()
            is_used[:] = self.is_done = False
        self.is_used: Flags = is_used
        kernel_state.fuse(table)

    @property
    def variables(self) -> list[Var]:
        """The inputs on which the weights depend."""
        plan = self._plan
        read = variables(term for fused in plan.fused for term in fused.columns)
        for terms in (plan.reflection.coefficients, plan.cell_constants.values):
            named = [v for v in read if v.role == Role.CELL_CONSTANT and v.name != "edge"]
            read = [v for v in read if v not in named] + variables(terms[v.at[0]] for v in named)
        return read

    def _add(self, first: int, term: Weighted) -> Flags:
        """Fills in the results of one reduction, and returns the segments that it reaches."""
        plan, layout, table = self._plan, self._layout, self._table
        weights = np.zeros(layout.order.mesh.n_cells)
        weights[layout.order.indices(term.places)] = term.weights
        results = [i for i, fused in enumerate(plan.fused) if fused.first == first]
        stores = [self._new_store(plan.fused[i]) for i in results]
        is_used = np.zeros(layout.count, bool)
        batches = [batch for batch in layout.batches() if weights[batch].any()]
        for found in threaded_map(partial(self._rows, results, weights), batches):
            for i, store, rows in zip(results, stores, found, strict=True):
                table["weights"][rows.segments, i] = self._shared(store, rows)
                table["scales"][rows.segments, i] = rows.scales
                table["even_groups"][rows.segments] = np.minimum(
                    table["even_groups"][rows.segments], rows.even_groups
                )
                is_used[rows.segments] |= rows.scales != 0
        table["even_groups"][~is_used] = 0
        for i, store in zip(results, stores, strict=True):
            table["scales"][~is_used, i] = 1
            self._finish(i, store)
        return is_used

    def _new_store(self, fused: Fused) -> SharedRows:
        """Its first row leaves all cells out, and serves the segments that are given no other."""
        layout, precision, width = self._layout, self._plan.precision, len(fused.columns)
        longest = int(layout.segments["groups"].max())
        capacity = (layout.group_count + longest) * width * layout.lanes
        store = SharedRows(capacity, precision, ALIKE[precision])
        store.add(np.full((1, longest * width * layout.lanes), _LEFT_OUT, precision))
        return store

    def _finish(self, result: int, store: SharedRows) -> None:
        fused, values = self._plan.fused[result], store.values
        groups = values.reshape(-1, len(fused.columns), self._layout.lanes)
        for column in range(len(fused.factors)):
            groups[:, column][groups[:, column] == _LEFT_OUT] = np.nan
        starts = self._table["weights"][:, result]
        starts[:] = values.ctypes.data + starts * values.itemsize
        self._stores.append(values)

    def _set_aside(self) -> None:
        """Leaves all cells out, in case a sweep is made for the sake of a watch."""
        self._table[:], self._stores = 0, []
        self._table["scales"] = 1
        for result, fused in enumerate(self._plan.fused):
            self._finish(result, self._new_store(fused))

    def _shared(self, store: SharedRows, rows: _Rows) -> Integers:
        counts = self._layout.segments["groups"][rows.segments].astype(np.int64)
        starts, found = np.cumsum(counts) - counts, np.zeros(len(counts), np.int64)
        for count in distinct(counts).tolist():
            alike = np.flatnonzero((counts == count) & (rows.scales != 0))
            if len(alike):
                values = rows.values[starts[alike, None] + np.arange(count)]
                found[alike] = store.add(values.reshape(len(alike), -1))
        return found

    def _rows(self, results: Sequence[int], weights: Floats, batch: slice) -> list[_Rows]:
        """Each result's rows in a batch of whole segments. One that is left out has the scale 0."""
        layout, precision, lanes = self._layout, self._plan.precision, self._layout.lanes
        low, high = layout.segments_of(np.array([batch.start, batch.stop - 1]))
        segments, weights = np.arange(low, high + 1), weights[batch]
        starts, is_in = layout.first_indices[segments] - batch.start, weights != 0
        counts, group_counts = (layout.segments[name][segments] for name in ("count", "groups"))
        first_groups = np.cumsum(group_counts) - group_counts
        groups, in_lanes = np.divmod(
            np.arange(len(weights)) + np.repeat(first_groups * lanes - starts, counts), lanes
        )
        inputs, found = self._inputs(batch), []
        for result in results:
            fused = self._plan.fused[result]
            values = self._kernel_state.program.set_up(f"fused_{result}", inputs, len(weights))
            values[:, ~is_in] = 0
            factors, inner = np.split(values, [len(fused.factors)])
            factors *= weights
            if not (np.isfinite(factors).all() and _fits(inner, precision)):
                raise _OutOfRange
            scales = _scales(factors, starts, fused.operation)
            factors /= np.repeat(scales, counts)
            factors[:, ~is_in] = _LEFT_OUT
            padded = np.full((group_counts.sum(), len(values), lanes), _LEFT_OUT, precision)
            self._kernel_state.program.scatter(
                padded, values, groups * padded[0].size + in_lanes, range(0, padded[0].size, lanes)
            )
            is_uneven = (abs(padded[:, 0] - 1) > ALIKE[precision]).any(axis=1)
            uneven = np.append(np.flatnonzero(is_uneven), len(padded))
            even_groups = uneven[uneven.searchsorted(first_groups)] - first_groups
            scales *= np.logical_or.reduceat(is_in, starts)
            found.append(_Rows(segments, padded, scales, even_groups))
        return found

    def _inputs(self, batch: slice) -> Lookup:
        of_cells = with_parts(self._layout.order.inputs(batch))

        def value(var: Var) -> Any:
            if var.role == Role.CELL_CONSTANT:
                return self._kernel_state.stencil_coefficient(var.at[0], batch)
            return of_cells(var)

        return value


def _scales(factors: Floats, starts: Integers, operation: str) -> Floats:
    """Each segment's largest factor. Apart from it, the rows of a graded box have the same ones."""
    low, high = (f.reduceat(f.reduce(factors), starts) for f in (np.minimum, np.maximum))
    scales = np.where(high >= -low, high, low if operation == "sum" else -low)
    return np.where(scales, scales, 1)


def _fits(values: Floats, precision: str) -> bool:
    """Whether each row's values keep the digits that count beside its largest."""
    sizes, limits = abs(values).max(axis=1), np.finfo(precision)
    return bool(
        ((sizes <= limits.max) & ((sizes == 0) | (sizes >= limits.tiny / limits.eps))).all()
    )
