"""Folding known inputs into the reflection, and dropping the state that this leaves idle."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

from dscgen.codegen.plan.complex_parts import part_of, whole_of
from dscgen.codegen.plan.inline import expanded, inner_totals
from dscgen.derivation.maps.cycle import Cycle, Form
from dscgen.derivation.maps.pruning import pruned
from dscgen.ir.graph import Rewriter, naming, postorder, replacing, varies
from dscgen.ir.linear import cheapest, linear_form
from dscgen.ir.terms import ONE, ZERO, Term, call
from dscgen.ir.variables import Role, Var

Known = Mapping[Var, Term]
"""Inputs that are one number everywhere, or equal to another input."""
Settled = Mapping[Term, Term]
"""Calls of `max` and `min` in a cycle, each with the argument that it gives in every cell."""

NOTHING_SETTLED: Settled = MappingProxyType({})


class Node(NamedTuple):
    """The reflection, with the totals that the whole node shares left as variables."""

    totals: dict[Var, Term]
    state: dict[Var, Term]
    outputs: dict[str, Term]
    start: dict[Var, Term]

    def closing(self) -> Rewriter:
        """Returns a rewriter that replaces the totals by their values."""
        return replacing(self.totals.get, varies)


def folding(known: Known, settled: Settled = NOTHING_SETTLED) -> Rewriter:
    """Returns a rewriter that puts in the known inputs and the settled calls."""

    def change(node: Term, rebuilt: Term) -> Term:
        if node.op == "var":
            return known.get(node.value, node)
        return fold(settled[node]) if node in settled else rebuilt

    fold = Rewriter(change, lambda node: node not in settled)
    return fold


def gives(choice: Term, argument: Term) -> Term:
    """Returns the condition under which a call of `max` or `min` gives this argument."""
    other = choice.args[choice.args[0] == argument]
    return call("less_equal", *((other, argument) if choice.value == "max" else (argument, other)))


def opened(cycle: Cycle) -> Node:
    """Returns the cycle's reflection in terms of the totals that the whole node shares."""
    shared = {
        var: term
        for var, term in cycle.node_totals.items()
        if (var.role == Role.VARIABLE or not var.at) and varies(term)
    }
    opening = naming(shared, shared)
    state = {var: opening(term) for var, term in cycle.reflection.items()}
    outputs = {name: opening(term) for name, term in cycle.outputs.items()}
    return Node(shared, state, outputs, cycle.start)


def specialised(
    cycle: Cycle,
    known: Known,
    settled: Settled = NOTHING_SETTLED,
    kept: Collection[Var] = (),
    in_parts: bool = False,
) -> Node:
    """Folds facts into the reflection, and drops memory that then stays zero or is never read.

    Args:
        cycle: The maps.
        known: Inputs with known values.
        settled: Calls with known outcomes.
        kept: Memory that may be given values, though it would stay zero from the start.
        in_parts: The variables are real and imaginary parts, of which both may be given values
            if one is held.
    """
    fold, node = folding(known, settled), opened(cycle)
    totals = {var: fold(term) for var, term in node.totals.items()}
    state = {var: fold(term) for var, term in node.state.items()}
    outputs = {name: fold(term) for name, term in node.outputs.items()}
    start = {var: _exactly(fold(term)) for var, term in node.start.items()}

    close = replacing(totals.get, varies)
    closed = replace(
        cycle,
        reflection={var: close(term) for var, term in state.items()},
        outputs={name: close(term) for name, term in outputs.items()},
        node_totals={},
    )
    given = set(kept)
    while True:
        live = pruned(replace(closed, start=start | dict.fromkeys(given, ONE))).reflection
        partners = {part_of(whole_of(var), i) for var in live for i in (0, 1) if in_parts}
        if partners <= given.union(live):
            break
        given |= partners
    drop = replacing(lambda var: ZERO if var in state and var not in live else None, varies)
    messages = {var: cheapest(drop(term)) for var, term in state.items() if var.role == Role.SENT}
    memory = {v: cheapest(drop(state[v]), messages.values()) for v in live if v not in messages}
    totals = {var: drop(term) for var, term in totals.items()}
    # The total form keeps its differences as written.
    written = node.state.values() if cycle.form == Form.SCATTERING else ()
    inner = inner_totals(node.totals, written, node.outputs.values())
    return Node(
        totals=totals,
        state=expanded(messages, memory, totals, {v: drop(fold(t)) for v, t in inner.items()}),
        outputs={name: drop(term) for name, term in outputs.items()},
        start={var: start[var] for var in live},
    )


def _exactly(term: Term) -> Term:
    """Zero if its numbers cancel. Keys cannot tell, since floats round.

    So variables are first taken in units in which their factors are simple ratios.
    """
    units = {
        node.args[1].value: node.args[1] / node.args[0]
        for node in postorder([term])
        if node.op == "mul" and isinstance(node.args[0].value, float) and node.args[1].op == "var"
        if math.isfinite(node.args[0].value)
    }
    return term if linear_form(replacing(units.get)(term), lambda n: not n.is_number) else ZERO
