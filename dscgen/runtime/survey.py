"""Finding the inputs that are zero, uniform or equal to each other over the whole mesh."""

import numpy as np

from dscgen.algebra.terms import Term, leaf, number
from dscgen.algebra.variables import Role, Var
from dscgen.mesh.geometry import Floats
from dscgen.problem.coefficients import Wall
from dscgen.problem.inputs import geometry_variables
from dscgen.runtime.order import Order, Ranks

_SAMPLES = 512
# Differences of coordinates carry their rounding errors. More than this is a real difference.
_ROUNDING = 8 * np.finfo(float).eps
_MOST_RELATIVE = 1e-12


def known_inputs(order: Order) -> dict[Var, Term]:
    """For the cells as they are turned in their blocks."""
    return {Var(Role.STEP): number(order.time_step)} | _geometry(order) | _parameters(order)


def known_arguments(wall: Wall) -> dict[Var, Term]:
    values = wall.values.items()
    return {Var(Role.ARGUMENT, name): number(float(v)) for name, v in values if not np.ndim(v)}


def _parameters(order: Order) -> dict[Var, Term]:
    known: dict[Var, Term] = {}
    first_with: dict[int, Var] = {}
    for name, value in order.problem.cell_values(slice(0, 1)).items():
        var = Var(Role.PARAMETER, name)
        if not np.ndim(value):
            known[var] = number(float(value))
        elif first_with.setdefault(id(value), var) != var:
            known[var] = leaf(first_with[id(value)])
    return known


def _geometry(order: Order) -> dict[Var, Term]:
    mesh = order.mesh
    names = geometry_variables(mesh.dimension)

    def values(ranks: Ranks) -> Floats:
        inputs = order.inputs(ranks)
        return np.array([inputs(var) for var in names])

    share = mesh.share()
    drawn = share.own_places(np.random.default_rng(0).integers(share.total, size=_SAMPLES))
    sample = np.hstack(mesh.team.gather(values(order.ranks(drawn))))
    centres, shape = sample[: mesh.dimension], sample[mesh.dimension :]
    shortest = np.linalg.norm(
        shape[: mesh.dimension**2].reshape(mesh.dimension, -1, _SAMPLES), axis=1
    )
    tolerance = min(
        _ROUNDING * (abs(centres).max() + abs(shape).max()), _MOST_RELATIVE * shortest.min()
    )
    typical = np.median(shape, axis=1, keepdims=True)
    typical[abs(typical) <= tolerance] = 0
    is_uniform = (abs(shape - typical) <= tolerance).all(axis=1)
    for ranks in () if mesh.is_uniform else order.batches():
        if is_uniform.any():
            is_uniform &= (abs(values(ranks)[mesh.dimension :] - typical) <= tolerance).all(axis=1)
    is_uniform = np.all(mesh.team.gather(is_uniform), axis=0)
    rows = zip(names[mesh.dimension :], typical[:, 0], is_uniform, strict=True)
    return {var: number(float(value)) for var, value, holds in rows if holds}
