"""Dropping memory that stays zero, or that nothing reads."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.graph import Rewriter, replacing, variables, varies
from dscgen.ir.terms import ZERO, Term
from dscgen.ir.variables import Role, Var


def pruned(cycle: Cycle) -> Cycle:
    """Drop the cycle's idle memory."""
    silent = staying_zero(
        {var for var in cycle.reflection if var.role == Role.MEMORY and not cycle.start[var]},
        lambda zero: dict(
            zip(zero, _zeroing(zero).all(cycle.reflection[v] for v in zero), strict=True)
        ),
    )
    silence = _zeroing(silent)
    updates = {var: silence(term) for var, term in cycle.reflection.items() if var not in silent}
    outputs = {name: silence(term) for name, term in cycle.outputs.items()}
    totals = {var: silence(term) for var, term in cycle.node_totals.items()}
    messages = [term for var, term in updates.items() if var.role == Role.SENT]
    live = reachable([*messages, *outputs.values(), *totals.values()], updates)

    def kept(terms: dict[Var, Term]) -> dict[Var, Term]:
        return {var: term for var, term in terms.items() if var in live or var.role != Role.MEMORY}

    return replace(
        cycle,
        reflection=kept(updates),
        outputs=outputs,
        node_totals=totals,
        start=kept(cycle.start),
        meanings=kept(cycle.meanings),
    )


def staying_zero(
    starting_zero: set[Var], updates: Callable[[set[Var]], Mapping[Var, Term]]
) -> set[Var]:
    """Find the largest subset whose `updates` vanish while all its members are zero."""
    silent = starting_zero
    while sounding := {var for var, term in updates(silent).items() if term and var in silent}:
        silent = silent - sounding
    return silent


def reachable(terms: Iterable[Term], updates: Mapping[Var, Term]) -> set[Var]:
    """Find the variables among `updates` that the terms read, now or through earlier steps."""
    live: set[Var] = set()
    while read := {var for var in variables(terms) if var in updates} - live:
        live |= read
        terms = [updates[var] for var in read]
    return live


def _zeroing(silent: set[Var]) -> Rewriter:
    return replacing(lambda var: ZERO if var in silent else None, varies)
