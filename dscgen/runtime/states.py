"""Reading a state that another engine wrote, which may have held more of it, or less.

The interpreter holds every message and all memory. A kernel leaves out memory that the problem's
values keep at zero or never read, and a stencil holds the node totals alone.
"""

from collections.abc import Mapping

import numpy as np

from dscgen.codegen.plan.specialise import opened
from dscgen.codegen.plan.stencil import held_total
from dscgen.derivation.maps.cycle import Cycle, state_name
from dscgen.ir.evaluate import Evaluator
from dscgen.ir.graph import varies
from dscgen.ir.terms import leaf
from dscgen.ir.variables import Role, Var
from dscgen.problem.inputs import CellInputs
from dscgen.runtime.engine import Engine, Request, Retained
from dscgen.support.arrays import Array
from dscgen.support.errors import InputError

State = dict[Var, Array]

# Terms that cancel for the problem's values leave this much of their size, at the most.
_CANCELLED = 1e-9


def parsed(request: Request, state: Mapping[str, Array], own: Engine) -> State:
    """Checks the arrays' names, shapes and types, and that none is missing which a step reads.

    Raises:
        InputError: If this is no state of the problem.
    """
    count, names = request.problem.mesh.n_cells, {state_name(var): var for var in own.state}
    if set(state) != set(names):
        names = _foreign_names(request, set(state), own)
    found = {names[name]: np.asarray(values) for name, values in state.items()}
    for var, values in found.items():
        if values.shape != (count,) or values.dtype.kind not in "iufc":
            raise InputError(
                f"the state {state_name(var)} needs one value per cell, not {values.shape}."
            )
        if np.iscomplexobj(values) and not request.is_complex:
            raise InputError("a complex state needs Simulation(..., complex_fields=True).")
    return found


def _foreign_names(request: Request, given: set[str], own: Engine) -> dict[str, Var]:
    """The variables of another engine's state."""
    totals = map(held_total, opened(request.cycle).totals)
    if given and given == set(names := {state_name(var): var for var in totals}):
        return names
    names = {state_name(var): var for var in request.cycle.reflection}
    if given <= set(names):
        from dscgen.runtime.cpu.uniform_inputs import needed_state

        if given == set(names) or needed_state(request) <= {names[name] for name in given}:
            return names
    raise InputError(f"a state of this simulation holds {', '.join(map(state_name, own.state))}.")


def is_totals(cycle: Cycle, state: Mapping[Var, object]) -> bool:
    """Whether these variables are a stencil's."""
    return state.keys().isdisjoint(cycle.reflection)


def from_totals(request: Request, steps: int, totals: State) -> State:
    """Returns the messages and memory that follow from a stencil's state.

    Raises:
        InputError: If they depend on more than the totals in this problem.
    """
    problem, node = request.problem, opened(request.cycle)
    evaluator, kind = Evaluator(list(node.state.values())), np.result_type(float, *totals.values())
    state = {var: np.empty(problem.mesh.n_cells, kind) for var in node.state}
    scale, generator = (
        max(abs(values).max() for values in totals.values()),
        np.random.default_rng(0),
    )
    for cells in problem.mesh.chunks():
        inputs = CellInputs(problem, cells, request.time_step)

        def value(
            var: Var, rest: float, cells: slice = cells, inputs: CellInputs = inputs
        ) -> object:
            if var.role == Role.TIME:
                return (steps - 0.5) * request.time_step
            if var in node.totals:
                return totals[held_total(var)][cells].astype(kind)
            return rest * generator.uniform(0.5, 1) if varies(leaf(var)) else inputs(var)

        plain, stirred = (
            evaluator(lambda var, rest=rest: value(var, rest))  # type: ignore[misc]
            for rest in (0.0, scale)
        )
        full = evaluator(lambda var: scale if varies(leaf(var)) else value(var, 0.0))
        for var, ours, theirs, size in zip(state, plain, stirred, full, strict=True):
            if np.max(abs(ours - theirs)) > _CANCELLED * max(np.max(abs(ours)), np.max(abs(size))):
                raise InputError("the node totals alone are not a whole state of this problem.")
            state[var][cells] = ours
    return state


def retention(request: Request, engine: Engine, state: State) -> Retained:
    """Returns what an engine must hold to take these messages and this memory without loss."""
    retained, communicator = request.retained, request.problem.mesh.communicator
    if is_totals(request.cycle, dict.fromkeys(engine.state)):
        return retained._replace(messages=True)
    lost = {var for var, values in state.items() if engine.would_lose(var, values)}
    lost = lost.union(*communicator.gather(lost))
    if lost <= retained.variables:
        return retained._replace(everywhere=retained.everywhere or bool(lost & set(engine.state)))
    return retained._replace(variables=retained.variables | lost)
