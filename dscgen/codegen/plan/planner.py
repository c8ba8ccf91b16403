"""Choosing a kernel's shape, and putting its loops together."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from dscgen.codegen.plan.faces import Connection, at_wall, settled_wall_outputs, uses_cell_constants
from dscgen.codegen.plan.facts import Facts
from dscgen.codegen.plan.fused import fused_reductions
from dscgen.codegen.plan.hoist import hoisted
from dscgen.codegen.plan.neighbours import tabulated
from dscgen.codegen.plan.plan import (
    CellConstants,
    Loop,
    Plan,
    Region,
    clock_value,
    coefficient,
    lane_count,
)
from dscgen.codegen.plan.regroup import regrouped
from dscgen.codegen.plan.shared_sums import operations, with_shared_sums
from dscgen.codegen.plan.specialise import Known, Node, folding, gives, specialised
from dscgen.codegen.plan.stencil import Stencil, as_stencil
from dscgen.codegen.plan.watched import watched_values
from dscgen.derivation.maps.cycle import Cycle, Form, returned, sent
from dscgen.ir.graph import replacing, variables, varies
from dscgen.ir.linearity import is_linear
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import Role, Var

# In operations: a value of the state is loaded and stored, and a coefficient is loaded.
_STATE_COST, _COEFFICIENT_COST = 6, 3
# A region's own reflection costs compile time, and must be at least this much cheaper.
_WORTH_A_REGION = 0.85


def make_plan(cycle: Cycle, precision: str, facts: Facts) -> Plan:
    """Fits a kernel to the facts: a stencil if the cycle collapses to one, or else in place."""
    node = specialised(cycle, facts.known, facts.settled, facts.kept, facts.in_parts)
    if stencil := as_stencil(cycle, node, facts):
        plan = _stencil_plan(cycle, precision, stencil, facts)
    else:
        plan = _with_regions(cycle, _in_place_plan(cycle, precision, node, facts), facts)
    wanted = {name: plan.outputs[name] for name in sorted(facts.watched)}
    watched, outputs = watched_values(wanted, plan.observed)
    premises = folding(facts.known).all(gives(*pair) for pair in facts.settled.items())
    return replace(
        plan,
        fused=fused_reductions(plan, facts.fused),
        watched=watched,
        watched_outputs=outputs,
        wall_outputs=settled_wall_outputs(cycle, facts.settled),
        premises=tuple(premise for premise in premises if not premise.is_number),
    )


def general_plan(cycle: Cycle, precision: str) -> Plan:
    """Plans a kernel that works in place, knows nothing of its problem, and has no wall loops."""
    facts = Facts({}, [], {}, all_in_blocks=False)
    return _in_place_plan(cycle, precision, specialised(cycle, {}), facts, has_blocks=False)


def _slot_rows(cycle: Cycle, node: Node) -> dict[Var, int]:
    """Numbers each face's slots, shared by its messages and returned values, then the memory."""
    rows = {
        make(position, face): face * cycle.slot_count + position
        for make, count in ((sent, cycle.message_count), (returned, cycle.return_count))
        for face in cycle.faces
        for position in range(count)
    }
    memory = [var for var in node.state if var.role == Role.MEMORY]
    return rows | {var: len(cycle.faces) * cycle.slot_count + i for i, var in enumerate(memory)}


def _divides_exactly(cycle: Cycle, precision: str) -> bool:
    """Whether faces must divide: a rounded reciprocal acts on a mean as a steady source."""
    return precision == "float32" and cycle.form == Form.TOTAL


def _reflection(
    cycle: Cycle, node: Node, needed: Sequence[Var], timed: Known
) -> tuple[Loop, dict[Var, Term]]:
    """Hoists the new state and the `needed` values together, so that they share coefficients."""
    close, time = node.closing(), replacing(timed.get)
    observed = (ZERO if v.role == Role.MEMORY and v not in node.state else leaf(v) for v in needed)
    terms: Sequence[Term] = time.all(close.all([*node.state.values(), *observed]))
    # The total form keeps its differences as written, which is why a level field stays level.
    if may_reorder := cycle.form == Form.SCATTERING and all(map(is_linear, terms)):
        terms = regrouped(terms)
    marked = [var._replace(side=1) for var in needed]
    both = hoisted(dict(zip([*node.state, *marked], terms, strict=True)))
    results = both.results
    if may_reorder:
        shared = with_shared_sums(list(results.values()), len(node.state))
        results = dict(zip(results, shared, strict=True))
    reflection = both._replace(results={var: results[var] for var in node.state})
    return reflection, {var: results[var._replace(side=1)] for var in needed}


def _in_place_plan(
    cycle: Cycle, precision: str, node: Node, facts: Facts, has_blocks: bool = True
) -> Plan:
    hoist = partial(hoisted, exact_division=_divides_exactly(cycle, precision))
    connection = Connection(cycle, facts.known, facts.settled)
    needed = [var for var in variables(node.outputs.values()) if varies(leaf(var))]
    reflection, observed = _reflection(cycle, node, needed, facts.timed)
    strided = tuple(hoist(connection.along(axis)) for axis in range(cycle.dimension) if has_blocks)
    links = tuple(
        hoist(connection.anywhere(orientation)) for orientation in range(len(cycle.orientations))
    )
    has_cell_constants = uses_cell_constants(
        [term for loop in (*strided, *links) for term in loop.coefficients]
    )
    return Plan(
        dimension=cycle.dimension,
        precision=precision,
        lanes=lane_count(precision, facts.vector_bytes),
        vector_bytes=facts.vector_bytes,
        is_stencil=False,
        rows=_slot_rows(cycle, node),
        start=node.start,
        reflection=reflection,
        observed=observed,
        outputs=node.outputs,
        strided=strided,
        links=links,
        walls=tuple(
            tuple(map(hoist, at_wall(cycle, wall, facts.known, given)))
            * (1 if cycle.walls[wall].two_sided else len(cycle.faces))
            for wall, given in enumerate(facts.arguments)
        ),
        cell_constants=connection.cell_constants() if has_cell_constants else CellConstants(),
        messages={var: leaf(var) for var in node.state if var.role == Role.SENT},
    )


def _with_regions(cycle: Cycle, plan: Plan, facts: Facts) -> Plan:
    """Gives the regions that gain by it their own reflections, and moves their memory apart."""

    def region(reflection: Loop, observed: dict[Var, Term], start: dict[Var, Term]) -> Region:
        arithmetic = operations(list(reflection.results.values()))
        coefficients = len(reflection.coefficients) + plan.strided_count
        cost = arithmetic + _STATE_COST * len(start) + _COEFFICIENT_COST * coefficients
        return Region(reflection, observed, start, {}, cost)

    general, special = region(plan.reflection, plan.observed, plan.start), list[Region | None]()
    for more in facts.regions:
        fold = replacing(more.get)
        known = {var: fold(term) for var, term in facts.known.items()} | dict(more)
        node = specialised(cycle, known, facts.settled, facts.kept, facts.in_parts)
        found = region(*_reflection(cycle, node, list(plan.observed), facts.timed), node.start)
        pays = (
            found.cost < _WORTH_A_REGION * general.cost and found.start.keys() <= plan.start.keys()
        )
        special.append(found if pays else None)
    if not any(special):
        return plan
    common = [var for var in plan.start if all(var in r.start for r in special if r)]

    def apart(found: Region) -> Region:
        own = (var for var in found.start if var not in common)
        return found._replace(rows={var: row for row, var in enumerate(own)})

    return replace(
        plan,
        rows=_slot_rows(cycle, Node({}, dict.fromkeys(common, ZERO), {}, {})),
        special=tuple(found and apart(found) for found in special),
        general=apart(general),
    )


def _stencil_plan(cycle: Cycle, precision: str, stencil: Stencil, facts: Facts) -> Plan:
    hoist = partial(hoisted, exact_division=_divides_exactly(cycle, precision))
    time = replacing(facts.timed.get)
    # Each coefficient is an array of its own, so the update loads none that only outputs need.
    updated = {term: var for var, term in stencil.update.items()}
    others = {var: term for var, term in stencil.observed.items() if term not in updated}
    update, observed = (
        hoisted({var: time(term) for var, term in terms.items()})
        for terms in (stencil.update, others)
    )
    coefficients = tuple(dict.fromkeys(update.coefficients + observed.coefficients))
    places = {
        coefficient(i): coefficient(coefficients.index(term))
        for i, term in enumerate(observed.coefficients)
    }
    places |= {
        clock_value(i): clock_value(len(update.clock) + i) for i in range(len(observed.clock))
    }
    move = replacing(lambda var: leaf(places[var]) if var in places else None)
    table, coefficients = tabulated(coefficients)
    return Plan(
        dimension=cycle.dimension,
        precision=precision,
        lanes=lane_count(precision),
        vector_bytes=facts.vector_bytes,
        is_stencil=True,
        rows={var: row for row, var in enumerate(stencil.start)},
        start=stencil.start,
        reflection=Loop(update.results, coefficients, update.clock + observed.clock),
        observed={
            var: move(observed.results[var]) if var in others else update.results[updated[term]]
            for var, term in stencil.observed.items()
        },
        outputs=stencil.outputs,
        strided=(),
        links=tuple(map(hoist, stencil.links)),
        walls=tuple(tuple(map(hoist, wall)) for wall in stencil.walls),
        cell_constants=CellConstants(table),
        messages=stencil.messages,
    )
