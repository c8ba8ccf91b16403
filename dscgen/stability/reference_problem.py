"""A problem on which to judge a scheme that comes without a case."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dscgen.mesh import Mesh, box_mesh
from dscgen.problem.problem import Problem
from dscgen.spec.declarations import Quantity
from dscgen.spec.schemes import Scheme
from dscgen.stability.examination import Examination

_SIDE = 6  # cells, so that most meet no wall


def reference_problem(scheme: Scheme, mesh: Mesh | None = None) -> Problem:
    """Build a problem with plain values and the default wall, on unit cells or on `mesh`."""
    dimension = max(scheme.dimensions)
    problem = Problem(scheme, mesh or box_mesh([_SIDE] * dimension, [_SIDE] * dimension))
    values = _plain_values(problem.declarations.parameters, problem.mesh.dimension)
    return problem.with_material(**values) if values else problem


def wall_obstacles(problem: Problem, time_step: float) -> dict[str, str | None]:
    """Say for each kind why there is no proof with it, or None.

    A boundary kind is put all round, and an interface kind on the inner faces of a few cells.
    """
    declared, mesh = problem.declarations, problem.mesh
    inner = np.flatnonzero(mesh.neighbours(slice(0, min(_SIDE, mesh.n_cells)))[0] >= 0)
    found = {}
    for kind, arguments in {**declared.boundaries, **declared.interfaces}.items():
        values = _plain_values(arguments, mesh.dimension)
        if kind in declared.boundaries:
            walled = problem.with_boundary(kind, **values)
        elif len(inner):
            walled = problem.with_interface(kind, where=inner, **values)
        else:
            continue
        examination = Examination(walled, time_step, None)
        reasons = (gap.reason for gap in examination.gaps(time_step, everywhere=True))
        found[kind] = examination.analysis.obstacle or next(reasons, None)
    return found


def _plain_values(quantities: Mapping[str, Quantity], dimension: int) -> dict[str, Any]:
    """Choose for those without a default: 1, or else a value well inside their bounds."""

    def plain(quantity: Quantity) -> Any:
        least = max(quantity.at_least or 0.0, quantity.above or 0.0)
        value = max(1.0, quantity.at_least or 0.0, 2 * (quantity.above or 0.0))
        if quantity.at_most is not None and value > quantity.at_most:
            value = (min(least, quantity.at_most) + quantity.at_most) / 2
        return [value] * dimension if quantity.shape == "vector" else value

    return {name: plain(q) for name, q in quantities.items() if q.default is None}
