"""The memory of a kernel's arrays: aligned, in huge pages, and with equal rows held once."""

import mmap
from contextlib import suppress

import numpy as np

from dscgen.codegen.plan.plan import LINE_BYTES
from dscgen.support.arrays import Array, Integers

# On a graded box a coefficient depends on one axis, but for rounding errors of about this size.
ALIKE = {"float64": 2e-13, "float32": 2.0**-23}
_HUGE_PAGE = 2 << 20  # a tile visits rows all over its arrays, and small pages would miss the TLB
# Rows are put in buckets by a weighted sum, less these last bits, in which rounding errors lie.
_IGNORED_BITS = {8: 22, 4: 34}


def aligned(size: int, dtype: str) -> Array:
    """Returns zeros that begin at a cache line, in memory that nothing has touched yet."""
    length = size * np.dtype(dtype).itemsize
    if length >= 2 * _HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE"):
        try:
            pages = mmap.mmap(-1, length + _HUGE_PAGE, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
        except OSError as error:
            raise MemoryError(f"no room for {length:,} bytes") from error
        with suppress(OSError):  # the system may have none
            pages.madvise(mmap.MADV_HUGEPAGE)
        raw, boundary = np.frombuffer(pages, np.uint8), _HUGE_PAGE
    else:
        raw, boundary = np.zeros(length + LINE_BYTES, np.uint8), LINE_BYTES
    start = -raw.ctypes.data % boundary
    return raw[start : start + length].view(dtype)


class SharedRows:
    """A store for up to `capacity` values, which holds rows that agree to `tolerance` once."""

    def __init__(self, capacity: int, dtype: str, tolerance: float = 0.0) -> None:
        self._store, self._tolerance = aligned(capacity, dtype), tolerance
        self._starts: dict[tuple[int, int], int] = {}
        self.size = 0

    @classmethod
    def within(cls, array: Array, tolerance: float) -> "SharedRows":
        """Returns a store that overwrites an array, whose own rows are added from its start on."""
        shared = cls(0, array.dtype.name, tolerance)
        shared._store = array
        return shared

    @property
    def values(self) -> Array:
        """All rows that are held."""
        return self._store[: self.size]

    def add(self, rows: Array, floors: Array | None = None) -> Integers:
        """Adds `[row, value]`, and returns where each begins in the `values`.

        The tolerance is relative to each value's size, plus its entry in `floors`.
        """
        count, length = rows.shape
        with np.errstate(all="ignore"):
            sums = np.einsum("ij,j->i", rows, 1.5 + np.sin(np.arange(length) ** 2.0))
        ignored = _IGNORED_BITS[rows.itemsize] if self._tolerance else 0
        buckets, first, bucket_of = np.unique(
            sums.view(np.int64) >> ignored, return_index=True, return_inverse=True
        )
        keys = [(length, bucket) for bucket in buckets.tolist()]
        earlier = np.array([self._starts.get(key, -1) for key in keys])[bucket_of]
        twins = first[bucket_of]
        is_new = np.ones(count, bool)

        def differ(at: Integers, others: Array) -> Array:
            found = np.asarray((rows[at] != others).any(axis=1))
            if self._tolerance:
                at, others = at[found], others[found]
                sizes = abs(rows[at]) + (0 if floors is None else floors[at])
                found[found] = (abs(rows[at] - others) > self._tolerance * sizes).any(axis=1)
            return found

        if len(at := np.flatnonzero(earlier >= 0)):
            held = np.lib.stride_tricks.sliding_window_view(self._store, length)[earlier[at]]
            is_new[at] = differ(at, held)
        if len(at := np.flatnonzero((earlier < 0) & (twins != np.arange(count)))):
            is_new[at] = differ(at, rows[twins[at]])
        starts = self.size + length * (np.cumsum(is_new) - 1)
        starts = np.where(is_new, starts, np.where(earlier < 0, starts[twins], earlier))
        room = self._store[self.size : self.size + length * int(is_new.sum())]
        if room.ctypes.data != rows.ctypes.data or not is_new.all():
            room[:] = rows[is_new].ravel()
        self.size += len(room)
        self._starts.update(zip(keys, starts[first].tolist(), strict=True))
        return starts
