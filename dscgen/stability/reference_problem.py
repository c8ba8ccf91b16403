"""A problem on which to judge a scheme that comes without a case."""

from collections.abc import Mapping
from typing import Any

from dscgen.mesh import Mesh, box_mesh
from dscgen.problem.problem import Problem
from dscgen.spec.declarations import Quantity
from dscgen.spec.schemes import Scheme
from dscgen.stability.examination import Examination

_SIDE = 6


def reference_problem(scheme: Scheme, mesh: Mesh | None = None) -> Problem:
    """Unit cubes or squares unless a mesh is given, the default wall, and plain values."""
    dimension = max(scheme.dimensions)
    problem = Problem(scheme, mesh or box_mesh([_SIDE] * dimension, [_SIDE] * dimension))
    values = _plain_values(problem.declarations.parameters, problem.mesh.dimension)
    return problem.with_material(**values) if values else problem


def wall_obstacles(problem: Problem, time_step: float) -> dict[str, str | None]:
    """For each boundary kind, why there is no proof with it all round, or None."""
    found = {}
    for kind, arguments in problem.declarations.boundaries.items():
        walled = problem.with_boundary(kind, **_plain_values(arguments, problem.mesh.dimension))
        examination = Examination(walled, time_step, None)
        reasons = (gap.reason for gap in examination.gaps(time_step, everywhere=True))
        found[kind] = examination.analysis.obstacle or next(reasons, None)
    return found


def _plain_values(quantities: Mapping[str, Quantity], dimension: int) -> dict[str, Any]:
    """For those without a default: 1, or the nearest that their bounds allow."""

    def plain(quantity: Quantity) -> Any:
        value = max(1.0, quantity.at_least or 0.0, 2 * (quantity.above or 0.0))
        value = value if quantity.at_most is None else min(value, quantity.at_most)
        return [value] * dimension if quantity.shape == "vector" else value

    return {name: plain(q) for name, q in quantities.items() if q.default is None}
