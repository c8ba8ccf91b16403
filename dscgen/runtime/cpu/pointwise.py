"""Evaluating terms on large arrays in C."""

import os
import platform
from collections.abc import Sequence

import numpy as np

from dscgen.codegen.emit.pointwise import Pointwise, pointwise
from dscgen.codegen.emit.printer import Scalars
from dscgen.codegen.emit.render import render
from dscgen.codegen.jit.library import Library, load_library
from dscgen.ir.evaluate import Lookup
from dscgen.ir.graph import postorder
from dscgen.ir.store import cached, fingerprint
from dscgen.ir.terms import Term
from dscgen.support.arrays import Floats
from dscgen.support.communicator import ALONE, Communicator

_PLACES_PER_THREAD = 2048  # fewer take less time than waking a thread


def available_threads(communicator: Communicator = ALONE) -> int:
    """OMP_NUM_THREADS, or else this process's share of the cores that it may use."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    rivals = communicator.gather(place := (platform.node(), cores)).count(place)
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdigit() and int(asked):
        return int(asked)
    return max(1, (len(cores) if cores else os.cpu_count() or 1) // rivals)


class CompiledTerms:
    """A call gives `[term, place]`, for real inputs that are numbers or of one length."""

    def __init__(
        self, library: Library, function: Pointwise, scalars: Sequence[float], threads: int
    ) -> None:
        self._library, self._function, self._threads = library, function, threads
        self._scalars = np.array([*scalars, 0.0])

    def __call__(self, lookup: Lookup, count: int | None = None) -> Floats:
        values = [lookup(var) for var in self._function.inputs]
        count = max(map(np.size, values), default=1) if count is None else count
        inputs = np.empty((len(values), count))
        for row, value in zip(inputs, values, strict=True):
            row[:] = value
        outputs = np.empty((self._function.output_count, count))
        arrays = (inputs, outputs, self._scalars)
        getattr(self._library.lib, f"dsc_{self._function.name}")(
            count,
            *(self._library.ffi.cast("double *", array.ctypes.data) for array in arrays),
            max(1, min(self._threads, count // _PLACES_PER_THREAD)),
        )
        return outputs


def compiled(terms: Sequence[Term], threads: int | None = None) -> CompiledTerms:
    """Compiles terms, to be evaluated on `threads`: by default, all that are available."""

    def written() -> tuple[Pointwise, list[float], str, str]:
        scalars = Scalars()
        function, body = pointwise("terms", terms, scalars)
        source, declarations = (
            render(template, set_up=[(function, body)])
            for template in ("fitted/terms.c.j2", "fitted/pointwise.h.j2")
        )
        return function, scalars.values, source, declarations

    # A float's key is rounded, so the numbers go in as they are.
    numbers = [node.value for node in postorder(terms) if isinstance(node.value, float)]
    function, values, *text = cached(f"terms {fingerprint((list(terms), numbers))}", written)
    return CompiledTerms(load_library(*text), function, values, threads or available_threads())
