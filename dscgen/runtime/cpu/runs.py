"""Copying scattered values of a kernel's state to and from a message, a run of them at a time."""

import zlib
from collections.abc import Iterable
from functools import cache

import numpy as np

from dscgen.codegen.emit.render import C_TYPES, render
from dscgen.codegen.jit.library import Library, load_library
from dscgen.runtime.cpu.kernel_state import KernelState
from dscgen.support.arrays import Array, Integers

_RUN = np.dtype([("start", np.uint32), ("length", np.uint32), ("sign", np.int32)])
_DECLARATIONS = """
struct dsc_stretch;
void dsc_pack(int64_t n, const struct dsc_stretch *runs, const void *values, void *packed);
void dsc_unpack(int64_t n, const struct dsc_stretch *runs, void *values, const void *packed);
"""


@cache
def copying_library(precision: str) -> Library:
    """Returns the compiled functions that pack and unpack messages."""
    return load_library(render("fitted/runs.c.j2", real=C_TYPES[precision]), _DECLARATIONS)


def rising_order(addresses: Integers) -> bytes:
    """Returns the order that sorts the addresses, packed: its differences are very regular."""
    return zlib.compress(np.diff(addresses.argsort(kind="stable"), prepend=0).tobytes(), 1)


class Runs:
    """The message holds the state at each `(addresses, signs, order)`."""

    def __init__(
        self, kernel_state: KernelState, places: Iterable[tuple[Integers, Array, bytes]]
    ) -> None:
        self._kernel_state, self._library = (
            kernel_state,
            copying_library(kernel_state.plan.precision),
        )
        self._runs = np.concatenate([_runs(*batch) for batch in places])
        self.message = np.empty(self._runs["length"].sum(), kernel_state.plan.precision)

    def pack(self) -> None:
        """Copies the state to the message."""
        self._call("dsc_pack")

    def unpack(self) -> None:
        """Copies the message to the state."""
        self._call("dsc_unpack")

    def _call(self, name: str) -> None:
        arrays = (self._runs, self._kernel_state.state, self.message)
        pointers = (self._library.ffi.cast("void *", array.ctypes.data) for array in arrays)
        getattr(self._library.lib, name)(len(self._runs), *pointers)


def _runs(addresses: Integers, signs: Array, packed_order: bytes) -> Array:
    order = np.frombuffer(zlib.decompress(packed_order), np.int64).cumsum()
    addresses, signs = addresses[order], signs[order]
    first = np.flatnonzero((np.diff(addresses, prepend=-2) != 1) | (np.diff(signs, prepend=0) != 0))
    runs = np.empty(len(first), _RUN)
    runs["start"], runs["sign"] = addresses[first], signs[first]
    runs["length"] = np.diff(first, append=len(addresses))
    return runs
