"""Dropping memory that stays zero, or that nothing reads."""

from dataclasses import replace

from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.graph import Rewriter, replacing, variables, varies
from dscgen.ir.terms import ZERO, Term
from dscgen.ir.variables import Role, Var


def pruned(cycle: Cycle) -> Cycle:
    silent = {v for v in cycle.reflection if v.role == Role.MEMORY and not cycle.start[v]}
    while True:
        silence = _zeroing(silent)
        still = {var for var in silent if not silence(cycle.reflection[var])}
        if still == silent:
            break
        silent = still
    updates = {var: silence(term) for var, term in cycle.reflection.items() if var not in silent}
    outputs = {name: silence(term) for name, term in cycle.outputs.items()}
    totals = {var: silence(term) for var, term in cycle.node_totals.items()}
    live = {var for var in updates if var.role == Role.SENT}
    fresh = [*(updates[var] for var in live), *outputs.values(), *totals.values()]
    while fresh:
        read = {var for var in variables(fresh) if var in updates} - live
        live |= read
        fresh = [updates[var] for var in read]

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


def _zeroing(silent: set[Var]) -> Rewriter:
    return replacing(lambda var: ZERO if var in silent else None, varies)
