"""Making conditions cheaper to test, with what a problem's inputs have in common."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dscgen.ir.graph import merging, replacing
from dscgen.ir.store import cached, fingerprint
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.problem.inputs import geometry_variables
from dscgen.problem.lookups import in_cells, is_shape
from dscgen.problem.problem import Problem


def specialised(
    problem: Problem, key: object, make: Callable[[], Iterable[Term]], rotated: bool = False
) -> tuple[Term, ...]:
    """Make the terms that `key` stands for, without inputs that are zero or the same as another.

    The zeros in the shape of a uniform mesh's cell do not hold for `rotated` cells.
    """
    known: dict[Var, Term] = {}
    first: dict[Any, Var] = {}
    for name, value in problem.cell_values(slice(0, 2)).items():
        var = Var(Role.PARAMETER, name)
        same = first.setdefault(("array", id(value)) if np.ndim(value) else value, var)
        known[var] = leaf(same) if np.ndim(value) or value else ZERO
    if problem.mesh.is_uniform and not rotated:
        inputs, names = (
            in_cells(problem, slice(0, 1), 0),
            geometry_variables(problem.mesh.dimension),
        )
        known |= {var: ZERO for var in names if is_shape(var) and not inputs(var)}
    return cached(
        f"specialised {fingerprint((key, known))}",
        lambda: merging().all(replacing(known.get).all(make())),
    )
