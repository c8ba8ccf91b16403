"""Finding what a problem's inputs have in common over the whole mesh: values, and branches."""

import numpy as np

from dscgen.codegen.plan.specialise import Known
from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import postorder, replacing
from dscgen.ir.terms import Term, call, leaf, number
from dscgen.ir.variables import OWN_CELL, Role, Var
from dscgen.problem.inputs import geometry_variables
from dscgen.problem.values.coefficients import Wall
from dscgen.runtime.cpu.order import Indices, Order
from dscgen.runtime.cpu.pointwise import compiled
from dscgen.runtime.cpu.thresholds import threshold
from dscgen.support.arrays import Floats

_SAMPLES = 512
# Differences of coordinates carry their rounding errors. More than this is a real difference.
_ROUNDING = 8 * np.finfo(float).eps
_MOST_RELATIVE = 1e-12


def known_inputs(order: Order) -> dict[Var, Term]:
    """For the cells as they are rotated in their blocks."""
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

    def values(indices: Indices) -> Floats:
        inputs = order.inputs(indices)
        return np.array([inputs(var) for var in names])

    ownership = mesh.ownership()
    drawn = ownership.own_places(np.random.default_rng(0).integers(ownership.total, size=_SAMPLES))
    sample = np.hstack(mesh.communicator.gather(values(order.indices(drawn))))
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
    for indices in () if mesh.is_uniform else order.batches():
        if is_uniform.any():
            is_uniform &= (abs(values(indices)[mesh.dimension :] - typical) <= tolerance).all(
                axis=1
            )
    is_uniform = np.all(mesh.communicator.gather(is_uniform), axis=0)
    rows = zip(names[mesh.dimension :], typical[:, 0], is_uniform, strict=True)
    return {var: number(float(value)) for var, value, holds in rows if holds}


_WORTH_A_SCAN = 4000  # cells
_WORTH_COMPILING = 20_000


def settled_branches(cycle: Cycle, order: Order, known: Known, threads: int) -> dict[Term, Term]:
    """Each such call, after folding what is `known`, and the argument that it always gives."""
    if order.mesh.n_cells < threshold(_WORTH_A_SCAN):
        return {}
    nodes = postorder(replacing(known.get).all(cycle.reflection.values()))
    choices = [
        n for n in nodes if n.op == "call" and n.value in ("max", "min") and n.depends == OWN_CELL
    ]
    trials = [(n, n.args[i], _wins(n, i)) for n in choices for i in (0, 1)]
    sample = order.inputs(np.random.default_rng(0).integers(order.mesh.n_cells, size=_SAMPLES))
    in_sample = evaluate([wins for *_, wins in trials], sample)
    trials = [trial for trial, wins in zip(trials, in_sample, strict=True) if np.all(wins)]
    if not trials:
        return {}
    tests = [wins for *_, wins in trials]
    is_large = order.mesh.n_cells >= _WORTH_COMPILING
    test = compiled(tests, threads) if is_large else lambda inputs: evaluate(tests, inputs)
    holds = np.ones(len(trials), bool)
    for indices in order.batches():
        holds &= [np.all(wins) for wins in test(order.inputs(indices))]
    return {choice: winner for (choice, winner, _), ok in zip(trials, holds, strict=True) if ok}


def _wins(choice: Term, position: int) -> Term:
    own, other = choice.args[position], choice.args[1 - position]
    return call("less_equal", *((other, own) if choice.value == "max" else (own, other)))
