"""Fusing the whole cycle into a stencil, where the state is a function of the node totals."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dscgen.codegen.plan.faces import Connection, uses_cell_constants
from dscgen.codegen.plan.specialise import Known, Node
from dscgen.derivation.maps.cycle import Cycle, returned, sent
from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import postorder, replacing, variables, varies
from dscgen.ir.linear import assembled, linear_form
from dscgen.ir.shifts import delayed
from dscgen.ir.solve import Singular, inlined, solve
from dscgen.ir.terms import NOW, ONE, TIME_STEP, ZERO, Term, leaf, total
from dscgen.ir.variables import Role, Var


class Stencil(NamedTuple):
    start: dict[Var, Term]
    update: dict[Var, Term]
    outputs: dict[str, Term]
    """In the variables of `observed`."""
    observed: dict[Var, Term]
    messages: dict[Var, Term]
    ghosts: list[dict[Var, Term]]
    """Per face: the neighbour's values for which the connection gives the `returned` values."""

    def at_wall(self, face: int, returns: dict[Var, Term]) -> dict[Var, Term]:
        """The values of the ghost cell that stands in for a wall."""
        show = replacing(lambda v: self.messages[sent(v.at[1], face)] if _is_sent(v) else None)
        insert = replacing(lambda var: show(returns[var]) if var in returns else None, varies)
        return {var: _expanded(insert(term)) for var, term in self.ghosts[face].items()}


def across(var: Var, face: int) -> Var:
    return var._replace(at=(face,), side=1)


def as_stencil(cycle: Cycle, node: Node, connection: Connection, known: Known) -> Stencil | None:
    """None unless all faces along an axis connect alike, and linearly."""
    if any(var.at for var in node.totals):
        return None
    held = {var: Var(Role.MEMORY, var.name) for var in node.totals}
    fold = replacing(known.get)
    start = {held[var]: fold(cycle.start_histories[var]) for var in node.totals}
    hold = replacing(lambda var: leaf(held[var]) if var in held else None, varies)
    state = {var: hold(_expanded(term)) for var, term in node.state.items()}
    if any(varies(leaf(var)) and var not in start for var in variables(state.values())):
        return None
    messages = {var: term for var, term in state.items() if _is_sent(var)}
    links = [connection.along(axis) for axis in range(cycle.dimension)]
    link_terms = [term for link in links for term in link.values()]
    if uses_cell_constants(link_terms) or not all(
        map(_is_plain, [*messages.values(), *link_terms])
    ):
        return None
    if not _starts_alike(node.start, state, start, fold(-TIME_STEP / 2)):
        return None

    returns = {
        var._replace(side=0): _pulled(term, var, messages, list(start))
        for link in links
        for var, term in link.items()
    }
    try:
        ghosts = [_ghost(face, returns, cycle.return_count) for face in cycle.faces]
    except Singular:
        return None
    earlier = {var: fold(delayed(term)) for var, term in state.items() if not _is_sent(var)}
    pull = replacing((returns | earlier).get, varies)
    update = {held[var]: _differenced(pull(term), held[var]) for var, term in node.totals.items()}
    observed = {
        var: update[held[var]] if var in held else pull(leaf(var))
        for var in variables(node.outputs.values())
        if varies(leaf(var))
    }
    return Stencil(start, update, node.outputs, observed, messages, ghosts)


def _is_sent(var: Var) -> bool:
    return var.role == Role.SENT


def _expanded(term: Term) -> Term:
    return assembled(linear_form(term))


def _is_plain(term: Term) -> bool:
    return all(not atom.args and c.is_number for atom, c in linear_form(term).items())


def _starts_alike(
    expected: dict[Var, Term], state: dict[Var, Term], totals: dict[Var, Term], time: Term
) -> bool:
    begin = replacing((totals | {NOW.value: time}).get)
    generator = np.random.default_rng(0)
    sample = cache(lambda _: generator.uniform(0.5, 1))
    ours = evaluate([begin(state[var]) for var in expected], sample)
    return np.allclose(ours, evaluate(list(expected.values()), sample), rtol=1e-10, atol=0)


def _pulled(term: Term, result: Var, messages: dict[Var, Term], held: list[Var]) -> Term:
    """A value that a link returns, in the totals of its receiver and of the cell across."""
    shift = replacing({var: leaf(across(var, result.at[0])) for var in held}.get)

    def message(var: Var) -> Term:
        own = messages[var._replace(side=0)]
        return own if var.side == result.side else shift(own)

    return _expanded(replacing(message)(term))


def _ghost(face: int, returns: dict[Var, Term], count: int) -> dict[Var, Term]:
    equations = [returns[returned(i, face)] - leaf(returned(i)) for i in range(count)]
    unknowns = [var for var in variables(equations) if var.side]
    solution = inlined(solve(equations, unknowns))
    return {var._replace(at=()): term for var, term in solution.items()}


def _differenced(update: Term, own: Var) -> Term:
    """With neighbours entering as differences, so that rounding cannot make a constant drift."""
    if any(node.op == "newton" for node in postorder([update], varies)):
        return update
    form = linear_form(update)
    groups: dict[Term, list[Term]] = {}
    for atom in list(form):
        if atom.op == "var" and atom.value.side and atom.value.name == own.name:
            groups.setdefault(form.pop(atom), []).append(atom)
    weight = form.pop(leaf(own), ZERO) + total(len(atoms) * c for c, atoms in groups.items())
    change = total(c * (total(atoms) - len(atoms) * leaf(own)) for c, atoms in groups.items())
    constant = form.pop(ONE, ZERO)
    return weight * leaf(own) + (change + (assembled(form) + constant))
