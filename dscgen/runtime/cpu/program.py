"""The kernel that is fitted to a problem, loaded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dscgen.codegen.emit.kernel import Kernel
from dscgen.codegen.jit.library import Library
from dscgen.codegen.plan.plan import Plan
from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.evaluate import Lookup
from dscgen.runtime.cpu.pointwise import CompiledTerms
from dscgen.support.arrays import Array, Floats, Integers


@dataclass(frozen=True)
class Program:
    """A cycle's plan, C and library. With `has_inputs`, its set-up may be run again."""

    cycle: Cycle
    plan: Plan
    kernel: Kernel
    library: Library
    threads: int
    has_inputs: bool = False

    def set_up(self, name: str, lookup: Lookup, count: int) -> Floats:
        """Returns `[value, place]` of one of the kernel's set-up functions."""
        if name not in self.kernel.set_up:
            return np.empty((0, count))
        function = CompiledTerms(self.library, self.kernel.set_up[name], self.kernel.scalars)
        return function(lookup, count)

    def scatter(self, array: Array, values: Floats, at: Integers, offsets: Sequence[int]) -> None:
        """Writes `values[row, place]` to `array[at[place] + offsets[row]]`."""
        assert values.strides[1] == values.itemsize == 8 or values.shape[1] < 2 or not values.size
        arrays = (array, values, np.ascontiguousarray(at, np.int64), np.array(offsets, np.int64))
        pointers = (self.library.ffi.cast("void *", each.ctypes.data) for each in arrays)
        self.library.lib.dsc_scatter(*pointers, *values.shape, values.strides[0] // 8)
