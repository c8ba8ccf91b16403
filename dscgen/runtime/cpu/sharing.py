"""Holding equal coefficients of a kernel that works in place only once."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dscgen.codegen.plan.plan import Plan
from dscgen.runtime.cpu.factors import floors
from dscgen.runtime.cpu.layout import Layout
from dscgen.runtime.cpu.storage import ALIKE, SharedRows, aligned
from dscgen.support.arrays import Array, distinct

_SHARED_AT_ONCE = 1 << 18  # values, which stay in the cache while they are compared


def shared_coefficients(plan: Plan, layout: Layout, coefficients: Array, factors: Array) -> Array:
    """Returns the distinct pieces of the coefficients, and points the layout at them.

    A piece is a segment's, as in one material on a regular mesh. Patterns are shared region by
    region, since those in a layer at the end of a row need not be like any others.
    """
    if not len(coefficients):
        return coefficients
    segments, places = layout.segments[:-1], layout.offsets[:, 1]
    is_first = np.diff(layout.regions, prepend=0).astype(bool) & plan.is_factored
    is_first[segments["first_group"]] = True
    firsts = np.flatnonzero(is_first)
    owners = segments["first_group"].searchsorted(firsts, side="right") - 1
    starts = places[firsts].astype(np.int64)
    sizes, moved = np.diff(starts, append=len(coefficients)), np.zeros_like(starts)
    kinds = 2 * layout.regions[firsts].astype(np.int64) + segments["is_row"][owners]
    kinds *= plan.is_factored
    shared = SharedRows.within(coefficients, ALIKE[plan.precision] * plan.is_factored)

    def floor(pieces: Array) -> Array | None:
        if not plan.is_factored:
            return None
        region, is_row = divmod(int(kinds[pieces[0]]), 2)
        columns = [*range(plan.strided_count * is_row), *plan.factor_columns(region)]
        of_group = np.repeat(floors(factors[owners[pieces, None], columns]), layout.lanes, axis=1)
        return np.tile(of_group, sizes[pieces[0]] // of_group.shape[1])

    keys = sizes * (kinds.max() + 1) + kinds
    breaks = np.flatnonzero(np.diff(starts // _SHARED_AT_ONCE, prepend=-1, append=-1))
    for first, last in pairwise(breaks.tolist()):
        some = first + np.flatnonzero(sizes[first:last])
        alike = [some[keys[some] == key] for key in distinct(keys[some])]
        if len(alike) == 1:
            size = sizes[some[0]]
            rows = [coefficients[starts[first] :][: size * len(some)].reshape(-1, size)]
        else:  # all are copied before any is overwritten
            rows = [sliding_window_view(coefficients, sizes[at[0]])[starts[at]] for at in alike]
        for pieces, values in zip(alike, rows, strict=True):
            moved[pieces] = shared.add(values, floor(pieces))
    places[:] = places + np.repeat(moved - starts, np.diff(firsts, append=len(places)))
    # A segment's last piece in memory is the one that is worth fetching early.
    segments["coefficients"] = np.maximum.reduceat(moved, owners.searchsorted(range(layout.count)))
    if 2 * shared.size >= len(coefficients):
        return coefficients
    compact = aligned(shared.size, coefficients.dtype.name)
    compact[:] = shared.values
    return compact
