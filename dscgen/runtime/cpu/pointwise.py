"""Evaluating terms on large arrays in C."""

from collections.abc import Sequence

import numpy as np

from dscgen.codegen.emit.pointwise import Pointwise, pointwise
from dscgen.codegen.emit.printer import Scalars
from dscgen.codegen.emit.render import render
from dscgen.codegen.jit.library import Library, load_library
from dscgen.codegen.plan.plan import LINE_BYTES
from dscgen.ir.evaluate import Lookup
from dscgen.ir.graph import postorder
from dscgen.ir.store import cached, fingerprint
from dscgen.ir.terms import Term
from dscgen.support.arrays import Floats
from dscgen.support.threads import available_threads

_PLACES_PER_THREAD = 2048  # fewer take less time than waking a thread
_PER_LINE = LINE_BYTES // 8


class CompiledTerms:
    """A call gives `[term, place]`, for real inputs that are numbers or of one length."""

    def __init__(self, library: Library, function: Pointwise, scalars: Sequence[float]) -> None:
        self._library, self._function = library, function
        self._scalars = np.array([*scalars, 0.0])

    def __call__(self, lookup: Lookup, count: int | None = None) -> Floats:
        values = [lookup(var) for var in self._function.inputs]
        count = max(map(np.size, values), default=1) if count is None else count
        # An odd number of cache lines, or all rows would compete for one set of the cache.
        stride = _PER_LINE * (-(-count // _PER_LINE) | 1)
        inputs, outputs = (
            np.empty((n, stride)) for n in (len(values), self._function.output_count)
        )
        for row, value in zip(inputs, values, strict=True):
            row[:count] = value
        inputs[:, count:] = inputs[:, :1]
        arrays = (inputs, outputs, self._scalars)
        getattr(self._library.lib, f"dsc_{self._function.name}")(
            count,
            stride,
            *(self._library.ffi.cast("double *", array.ctypes.data) for array in arrays),
            max(1, min(available_threads(), count // _PLACES_PER_THREAD)),
        )
        return outputs[:, :count]


def compiled(terms: Sequence[Term]) -> CompiledTerms:
    """Compiles terms, to be evaluated on the threads that are available at each call."""

    def written() -> tuple[Pointwise, list[float], str, str]:
        scalars = Scalars()
        function, body = pointwise("terms", terms, scalars)
        source, declarations = (
            render(template, set_up=[(function, body)], line_bytes=LINE_BYTES)
            for template in ("fitted/terms.c.j2", "fitted/pointwise.h.j2")
        )
        return function, scalars.values, source, declarations

    # A float's key is rounded, so the numbers go in as they are.
    numbers = [node.value for node in postorder(terms) if isinstance(node.value, float)]
    function, values, *text = cached(f"terms {fingerprint((list(terms), numbers))}", written)
    return CompiledTerms(load_library(*text), function, values)
