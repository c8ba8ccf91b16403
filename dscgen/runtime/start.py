"""The outputs in cells before the first step."""

from collections.abc import Sequence

import numpy as np

from dscgen.ir.evaluate import Evaluator
from dscgen.problem.inputs import CellInputs
from dscgen.runtime.engine import Request
from dscgen.support.arrays import Array, Integers
from dscgen.support.threads import available_threads, thread_limit, threaded_map

_DENSE_SHARE = 0.25  # from which a whole run of cells is quicker, since they share their corners


def start_outputs(request: Request, components: Sequence[str], cells: Integers) -> Array:
    """Returns `[component, cell]` for some cells, whose numbers rise."""
    problem, mesh = request.problem, request.problem.mesh
    evaluator = Evaluator([request.cycle.start_outputs[name] for name in components])
    values = np.empty((len(components), len(cells)), complex if request.is_complex else float)

    def fill(chunk: slice) -> None:
        part = slice(*cells.searchsorted([chunk.start, chunk.stop]))
        if not len(chosen := cells[part]):
            return
        is_dense = len(chosen) >= _DENSE_SHARE * (chunk.stop - chunk.start)
        inputs = CellInputs(problem, chunk if is_dense else chosen, request.time_step)
        for row, value in zip(values, evaluator(inputs), strict=True):
            row[part] = value[chosen - chunk.start] if is_dense and np.ndim(value) else value

    with thread_limit(request.threads or available_threads(mesh.communicator)):
        list(threaded_map(fill, mesh.chunks()))
    return values
