"""Folding known inputs into the reflection, and dropping the state that this leaves idle."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from dscgen.derivation.maps.cycle import Cycle
from dscgen.derivation.maps.pruning import pruned
from dscgen.ir.graph import Rewriter, naming, replacing, varies
from dscgen.ir.linear import cheapest, linear_form
from dscgen.ir.terms import ZERO, Term
from dscgen.ir.variables import Role, Var

Known = Mapping[Var, Term]
"""Inputs that are one number everywhere, or equal to another input."""


class Node(NamedTuple):
    """The reflection, with the totals that the whole node shares left as variables."""

    totals: dict[Var, Term]
    state: dict[Var, Term]
    outputs: dict[str, Term]
    start: dict[Var, Term]

    def closing(self) -> Rewriter:
        return replacing(self.totals.get, varies)

    def rewritten(self, rewrite: Rewriter) -> "Node":
        def each(terms: dict[Var, Term]) -> dict[Var, Term]:
            return {var: rewrite(term) for var, term in terms.items()}

        return Node(each(self.totals), each(self.state), self.outputs, each(self.start))


def settling(settled: Mapping[Term, Term]) -> Rewriter:
    """Replaces calls by the arguments that they are known to give."""
    rewriter = Rewriter(lambda node, new: rewriter(settled[node]) if node in settled else new)
    return rewriter


def specialised(cycle: Cycle, known: Known) -> Node:
    fold = replacing(known.get)
    shared = {
        var: term
        for var, term in cycle.node_totals.items()
        if (var.role == Role.VARIABLE or not var.at) and varies(term)
    }
    opening = naming(shared, shared)
    totals = {var: fold(term) for var, term in shared.items()}
    state = {var: fold(opening(term)) for var, term in cycle.reflection.items()}
    outputs = {name: fold(opening(term)) for name, term in cycle.outputs.items()}
    start = {var: _exactly(fold(term)) for var, term in cycle.start.items()}

    close = replacing(totals.get, varies)
    closed = replace(
        cycle,
        reflection={var: close(term) for var, term in state.items()},
        outputs={name: close(term) for name, term in outputs.items()},
        node_totals={},
        start=start,
    )
    live = pruned(closed).reflection
    drop = replacing(lambda var: ZERO if var in state and var not in live else None, varies)
    messages = {var: cheapest(drop(term)) for var, term in state.items() if var.role == Role.SENT}
    memory = {v: cheapest(drop(state[v]), messages.values()) for v in live if v not in messages}
    return Node(
        totals={var: drop(term) for var, term in totals.items()},
        state=messages | memory,
        outputs={name: drop(term) for name, term in outputs.items()},
        start={var: start[var] for var in live},
    )


def _exactly(term: Term) -> Term:
    """Zero if its numbers cancel. Keys cannot tell, since floats round."""
    return term if linear_form(term, lambda node: not node.is_number) else ZERO
