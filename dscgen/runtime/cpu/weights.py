"""Rows of a reduction's weights, which are held once apart from a scale for each."""

import numpy as np

from dscgen.mesh.base import slices
from dscgen.runtime.cpu.storage import SharedRows
from dscgen.support.arrays import Array, Flags, Floats, Integers, distinct

_GROUPS_AT_ONCE = 1 << 15  # which are copied to be compared


def row_scales(low: Floats, high: Floats, operation: str) -> Floats:
    """Returns each row's largest weight, from its least and its greatest. None is zero.

    Apart from these, the rows of a graded box have the same weights. An extreme's are positive.
    """
    scales = np.where(high >= -low, high, low if operation == "sum" else -low)
    return np.where(scales, scales, 1)


def leading(flags: Flags, starts: Integers) -> Integers:
    """Counts in each row the flags that are set before the first that is not."""
    unset = np.append(np.flatnonzero(~flags), len(flags))
    return np.minimum(unset[unset.searchsorted(starts)], np.append(starts[1:], len(flags))) - starts


def add_rows(store: SharedRows, groups: Array, starts: Integers) -> Integers:
    """Adds the rows that begin at `starts` among `[group, ...]`. Returns where each is held."""
    counts, found = np.diff(starts, append=len(groups)), np.empty(len(starts), np.int64)
    for count in distinct(counts).tolist():
        alike = np.flatnonzero(counts == count)
        for part in slices(len(alike), max(1, _GROUPS_AT_ONCE // count)):
            rows = groups[starts[alike[part], None] + np.arange(count)]
            found[alike[part]] = store.add(rows.reshape(len(rows), -1))
    return found
