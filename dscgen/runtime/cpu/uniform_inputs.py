"""Finding what a problem's inputs have in common over the whole mesh: values, and branches."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dscgen.codegen.plan.rotations import Images, state_images
from dscgen.codegen.plan.specialise import Known, folding, gives, specialised
from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.evaluate import Evaluator, evaluate
from dscgen.ir.graph import postorder, variables
from dscgen.ir.store import cached
from dscgen.ir.terms import Term, leaf, number
from dscgen.ir.variables import OWN_CELL, Role, Var
from dscgen.mesh.blocks import find_blocks
from dscgen.problem.inputs import geometry_variables
from dscgen.problem.values.coefficients import Wall
from dscgen.runtime.cpu.order import Indices, Order
from dscgen.runtime.cpu.pointwise import compiled
from dscgen.runtime.cpu.thresholds import threshold
from dscgen.runtime.engine import Request
from dscgen.runtime.inputs import quantity_of
from dscgen.support.arrays import Floats, median, scrambled
from dscgen.support.cell import inverses
from dscgen.support.threads import threaded_map

_SAMPLES = 512  # cells, which settle most questions before any look at all of them
# Differences of coordinates carry their rounding errors. More than this is a real difference.
_ROUNDING = 8 * np.finfo(float).eps
_MOST_RELATIVE = 1e-12
_WORTH_A_SCAN = 4000  # cells: on fewer, a kernel of their own costs more than it saves
_WORTH_COMPILING = 20_000  # cells, from which NumPy's eigenvalues take longer than the compiler


def ordered(request: Request) -> tuple[Order, list[Images] | None]:
    """Returns the cells in their blocks, and what turning a cell does to its state."""
    cycle, problem = request.cycle, request.problem
    images = cached(f"rotations {cycle.fingerprint}", lambda: state_images(cycle))
    partition = find_blocks(problem.mesh, may_rotate=images is not None)
    return Order(problem, partition, request.time_step), images


def needed_state(request: Request) -> set[Var]:
    """Returns the variables that even the leanest kernel holds for a problem, unless a stencil."""
    cycle, (order, images) = request.cycle, ordered(request)
    known = known_inputs(order)
    live = specialised(cycle, known, settled_branches(cycle, order, known)).start
    if images is None:
        return set(live)
    undoing = [images[inverses(cycle.dimension)[turn]] for turn in order.turns()]
    return {var for var in cycle.reflection if any(image[var][0] in live for image in undoing)}


def known_inputs(order: Order, inputs: Collection[str] = ()) -> dict[Var, Term]:
    """Returns what holds in all cells as their blocks turn them, but for the changing `inputs`."""
    values = order.problem.cell_values(slice(0, 1))
    known = _known_values(Role.PARAMETER, values, inputs)
    return {Var(Role.STEP): number(order.time_step)} | _geometry(order) | known


def known_arguments(wall: Wall, inputs: Collection[str] = ()) -> dict[Var, Term]:
    """Returns a wall's arguments that are one number, but for the changing `inputs`."""
    return _known_values(Role.ARGUMENT, wall.values, inputs)


def _known_values(
    role: Role, values: Mapping[str, Any], inputs: Collection[str]
) -> dict[Var, Term]:
    known: dict[Var, Term] = {}
    first_with: dict[int, Var] = {}
    for name, value in values.items():
        var = Var(role, name)
        if quantity_of(name) in inputs:
            continue
        if not np.ndim(value):
            known[var] = number(float(value))
        elif role == Role.PARAMETER and first_with.setdefault(id(value), var) != var:
            known[var] = leaf(first_with[id(value)])
    return known


def _geometry(order: Order) -> dict[Var, Term]:
    mesh = order.mesh
    names = geometry_variables(mesh.dimension)

    def values(indices: Indices) -> Floats:
        inputs = order.inputs(indices)
        return np.array([inputs(var) for var in names])

    ownership, words = mesh.ownership(), scrambled(np.arange(_SAMPLES))
    drawn = ownership.own_places((words % ownership.total).astype(np.int64))
    sample = np.hstack(mesh.communicator.gather(values(order.indices(drawn))))
    centres, shape = sample[: mesh.dimension], sample[mesh.dimension :]
    shortest = np.linalg.norm(
        shape[: mesh.dimension**2].reshape(mesh.dimension, -1, _SAMPLES), axis=1
    )
    tolerance = min(
        _ROUNDING * (abs(centres).max() + abs(shape).max()), _MOST_RELATIVE * shortest.min()
    )
    typical = median(shape)[:, None]
    typical[abs(typical) <= tolerance] = 0
    is_uniform = (abs(shape - typical) <= tolerance).all(axis=1)
    candidates = np.flatnonzero(is_uniform)

    def stay_so(indices: Indices) -> list[bool]:
        inputs = order.inputs(indices)
        found = ((inputs(names[mesh.dimension + row]), typical[row, 0]) for row in candidates)
        return [max(x.max() - usual, usual - x.min()) <= tolerance for x, usual in found]

    if len(candidates) and not mesh.is_uniform:
        is_uniform[candidates] = np.all(list(threaded_map(stay_so, order.batches())), axis=0)
    is_uniform = np.all(mesh.communicator.gather(is_uniform), axis=0)
    rows = zip(names[mesh.dimension :], typical[:, 0], is_uniform, strict=True)
    return {var: number(float(value)) for var, value, holds in rows if holds}


def settled_branches(
    cycle: Cycle,
    order: Order,
    known: Known,
    inputs: Collection[Var] = (),
    may_compile: bool = False,
    by_sample: bool = False,
) -> dict[Term, Term]:
    """Finds the calls of `max` and `min` that fall one way in all cells, and the way they fall.

    `by_sample` leaves the proof to the caller.
    """
    mesh = order.mesh
    if mesh.ownership().total < threshold(_WORTH_A_SCAN):
        return {}
    choices = dict.fromkeys(
        node
        for node in postorder(cycle.reflection.values())
        if node.op == "call" and node.value in ("max", "min") and node.depends == OWN_CELL
    )
    fold = folding(known)
    trials = [(n, arg, fold(gives(n, arg))) for n in choices for arg in n.args]
    trials = [trial for trial in trials if set(inputs).isdisjoint(variables(trial[2:]))]
    sample = order.inputs(np.random.default_rng(0).integers(mesh.n_cells, size=_SAMPLES))
    holds = np.array([np.all(w) for w in evaluate([wins for *_, wins in trials], sample)], bool)
    holds = np.all(mesh.communicator.gather(holds), axis=0)
    doubtful = [i for i, (*_, wins) in enumerate(trials) if holds[i] and not wins.is_number]
    if not by_sample and (tests := [trials[i][2] for i in doubtful]):
        test = (
            compiled(tests)
            if may_compile and mesh.n_cells >= _WORTH_COMPILING
            else Evaluator(tests)
        )
        for found in threaded_map(lambda indices: test(order.inputs(indices)), order.batches()):
            holds[doubtful] &= [np.all(wins) for wins in found]
    holds = np.all(mesh.communicator.gather(holds), axis=0)
    return {choice: winner for (choice, winner, _), ok in zip(trials, holds, strict=True) if ok}
