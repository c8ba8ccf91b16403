"""Whether a problem's numbers suit the range of float32."""

import numpy as np

from dscgen.codegen.plan.hoist import is_extreme
from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import varies
from dscgen.ir.terms import leaf
from dscgen.ir.variables import Role, Var
from dscgen.problem.inputs import CellInputs
from dscgen.problem.lookups import spread
from dscgen.problem.problem import Problem

_SAMPLE = 64  # cells
_SMALLEST = 1e-30  # of a stored value, for fields near 1; its last digits are then flushed


def out_of_range(cycle: Cycle, problem: Problem, time_step: float) -> str | None:
    """Says why float32 may underflow, which unlike an overflow would go unnoticed."""
    if not len(cells := spread(problem.mesh.n_cells, _SAMPLE)):
        return None
    sources = {name for name, q in problem.declarations.parameters.items() if q.is_source}
    for name, values in problem.cell_values(cells).items():
        size = float(np.max(np.abs(values)))
        if size < 1 and is_extreme(size) and name.partition(".")[0] not in sources:
            return f"{name} is only {size:.2g}"
    inputs, random = CellInputs(problem, cells, time_step), np.random.default_rng(0)

    def value(var: Var) -> object:
        is_free = varies(leaf(var)) or var.role == Role.TIME
        return random.uniform(0.5, 1) if is_free else inputs(var)

    sizes = [float(np.max(np.abs(x))) for x in evaluate(list(cycle.reflection.values()), value)]
    small = [size for size in sizes if 0 < size < _SMALLEST]
    return f"the scheme stores values of {min(small):.0e} times its fields" if small else None
