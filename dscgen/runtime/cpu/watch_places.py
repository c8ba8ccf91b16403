"""Where watches find the values at their places: in a sweep, in the state, or among samples."""

from typing import NamedTuple

import numpy as np

from dscgen.codegen.plan.plan import Plan
from dscgen.runtime.cpu.layout import Layout
from dscgen.runtime.cpu.readings import Reading
from dscgen.support.arrays import Array, Flags, Integers

_GROUPS_PER_WATCH = 32  # of those that look values up: enough to hide a call, and work for threads
_FEWEST_IN_GROUP = 4  # faces: fewer are sampled in less time than it takes to call a watch


class Grouping(NamedTuple):
    """A reading's places in groups of lanes, and the runs of those that make one watch each."""

    groups: Integers
    lanes: Integers
    """Of each place."""
    starts: Integers
    segments: Integers
    first: Integers
    """Each watch's first group, its segment, and where its values or their indices begin."""
    rows: Integers
    """Of each sample in a group."""
    group_rows: int
    """From one group to the next."""


def in_sweep(reading: Reading, layout: Layout, plan: Plan) -> Grouping:
    """Groups cells as their sweep does."""
    keys, lanes = np.divmod(layout.grouped(reading.indices[0], 1), layout.lanes)
    groups, starts, segments, in_segments = _runs(keys, layout)
    first = in_segments * len(plan.watched) * layout.lanes
    return Grouping(groups, lanes, starts, segments, first, reading.at[:, 0], len(plan.watched))


def fills_groups(reading: Reading, lanes: int) -> Flags:
    """Flags a wall's faces whose values lie side by side in the state, and fill most of a group."""
    _, groups, counts = np.unique(reading.at[0] // lanes, return_inverse=True, return_counts=True)
    is_in_one_cell = bool((reading.indices == reading.indices[0]).all())
    is_alike = not np.ptp(reading.at - reading.at[0], axis=1).any()
    return (counts[groups] >= max(lanes // 2, _FEWEST_IN_GROUP)) & is_in_one_cell & is_alike


def in_state(reading: Reading, layout: Layout, plan: Plan) -> Grouping:
    """Groups faces for which `fills_groups` holds."""
    group_rows, rows = 1 if plan.is_stencil else plan.row_count, reading.at[:, 0] // layout.lanes
    keys, lanes = np.divmod(layout.grouped(reading.indices[0], 1), layout.lanes)
    addresses = reading.at[rows.argmin()] - lanes
    keys += addresses // layout.lanes % group_rows * layout.group_count  # a cell has several faces
    groups, starts, segments, _ = _runs(keys, layout)
    first = np.empty(groups.max() + 1, np.int64)
    first[groups] = addresses
    return Grouping(groups, lanes, starts, segments, first[starts], rows - rows.min(), group_rows)


def _runs(keys: Integers, layout: Layout) -> tuple[Integers, ...]:
    """Numbers the keys, which are groups of the layout plus multiples of their count.

    Also gives where each run in one segment starts, that segment, and the run's first group in it.
    """
    is_used, first_groups = np.zeros(keys.max() + 1, bool), layout.segments["first_group"]
    is_used[keys] = True
    held = (used := np.flatnonzero(is_used)) % layout.group_count
    segments = first_groups.searchsorted(held, side="right") - 1
    in_segments = held - first_groups[segments]
    starts = np.flatnonzero((np.diff(used, prepend=-2) != 1) | (in_segments == 0))
    return (np.cumsum(is_used) - 1)[keys], starts, segments[starts], in_segments[starts]


def looked_up(reading: Reading, layout: Layout, first_index: int) -> tuple[Grouping, Array]:
    """Groups places in turn, and also returns their indices among the samples.

    Their watches need no sweep, and belong to the segment after the last.
    """
    rows = max(1, len(reading.at))
    groups, lanes = np.divmod(np.arange(len(reading.chosen)), layout.lanes)
    indices = np.zeros((groups[-1] + 1, rows, layout.lanes), np.uint32)
    indices[groups, : len(reading.at), lanes] = reading.at.T
    starts = np.arange(0, len(indices), _GROUPS_PER_WATCH)
    segments, first = np.full(len(starts), layout.count), first_index + starts * indices[0].size
    return Grouping(groups, lanes, starts, segments, first, np.arange(rows), rows), indices.ravel()
