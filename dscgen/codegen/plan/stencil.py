"""Fusing the whole cycle into a stencil, where the state is a function of the node totals.

Where a block ends, a ghost cell stands in for what lies beyond. If all links are alike and linear,
it holds the totals for which a link would return the right values, and no cell needs coefficients
for its links. Otherwise it holds the returned values, and cells know whether they lie at an `edge`.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dscgen.codegen.plan.facts import Facts
from dscgen.codegen.plan.neighbours import across, edge, side_across
from dscgen.codegen.plan.specialise import Known, Node, folding, specialised
from dscgen.derivation.maps.cycle import Cycle, returned, sent
from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import Rewriter, postorder, replacing, variables, varies
from dscgen.ir.linear import assembled, linear_form
from dscgen.ir.rotation import rotating
from dscgen.ir.shifts import delayed, swapping_sides
from dscgen.ir.solve import Singular, inlined, solve
from dscgen.ir.terms import NOW, ONE, TIME_STEP, ZERO, Term, call, leaf, total
from dscgen.ir.variables import TIME, Role, Var
from dscgen.support.cell import box_orientations, views

# A stencil computes a cell's messages again for each neighbour, which pays only with these calls.
_CHEAP_CALLS = ("select", "less", "less_equal", "max", "min", "abs")


class Stencil(NamedTuple):
    """A cycle in the `held_total`s of a cell and of those `across` its faces."""

    start: dict[Var, Term]
    update: dict[Var, Term]
    outputs: dict[str, Term]
    """In the variables of `observed`."""
    observed: dict[Var, Term]
    messages: dict[Var, Term]
    links: list[dict[Var, Term]]
    """Per face, the ghost cell's values where a block meets another."""
    walls: list[list[dict[Var, Term]]]
    """The same, per wall and face."""


def held_total(total: Var) -> Var:
    """The variable of a stencil's state that holds a node total."""
    return Var(Role.MEMORY, total.name)


def as_stencil(cycle: Cycle, node: Node, facts: Facts) -> Stencil | None:
    """Collapses the cycle, whose reflection is `node`, if its equations and the mesh allow that."""
    is_one_sided = not any(wall.two_sided for wall in cycle.walls)
    if not (facts.all_in_blocks and (facts.aligned or is_one_sided)):
        return None
    if not node.totals or any(var.at for var in node.totals):
        return None
    plain = _Collapse(cycle, node, facts, facts.known)
    if plain.is_possible and plain.is_plain:
        return plain.stencil()
    if not facts.aligned:
        return None
    # Rounded numbers hide that weights add up to one, and what cancels in products of fields.
    exact = _without_floats(facts.known)
    general = _Collapse(cycle, specialised(cycle, exact, facts.settled), facts, exact)
    return general.stencil() if general.is_possible else None


class _Collapse:
    def __init__(self, cycle: Cycle, node: Node, facts: Facts, known: Known) -> None:
        self._cycle, self._node, self._facts = cycle, node, facts
        self._fold, self._finish = folding(known, facts.settled), _on_all_sides(facts.known)
        self._held = held = {var: held_total(var) for var in node.totals}
        self._start = {held[var]: self._fold(cycle.start_histories[var]) for var in held}
        hold = replacing(lambda var: leaf(held[var]) if var in held else None, varies)
        self._state = {var: _in_totals(hold(t), self._start) for var, t in node.state.items()}
        self._messages = {var: t for var, t in self._state.items() if var.role == Role.SENT}
        self.is_possible = self._follows_from_totals()
        self._links = [
            self._returns(cycle.connection[0], face) for face in cycle.faces if self.is_possible
        ]
        terms = [*self._messages.values(), *(term for link in self._links for term in link)]
        self.is_plain = all(map(_is_plain, terms))
        self.is_possible &= self.is_plain or cycle.return_count <= len(held)

    def _follows_from_totals(self) -> bool:
        read, messages = variables(self._state.values()), self._messages.values()
        if any(v in self._facts.inputs or (varies(leaf(v)) and v not in self._start) for v in read):
            return False
        if any(term.depends & TIME for term in messages) or any(
            varies(n) and n.op in ("call", "root") and n.value not in _CHEAP_CALLS
            for n in postorder(messages, varies)
        ):
            return False
        begin = replacing((self._start | {NOW.value: self._fold(-TIME_STEP / 2)}).get)
        generator, expected = np.random.default_rng(0), self._node.start
        sample = cache(lambda _: generator.uniform(0.5, 1))
        ours = evaluate([begin(self._state[var]) for var in expected], sample)
        return np.allclose(ours, evaluate(list(expected.values()), sample), rtol=1e-10, atol=0)

    def _returns(self, terms: Sequence[Term], face: int) -> list[Term]:
        """A face's map in the totals and inputs of two cells that lie alike in their blocks."""
        dimension, swap = self._cycle.dimension, swapping_sides()
        orientation = int(box_orientations(dimension)[face // 2])
        shift = replacing({v._replace(side=1): leaf(across(v, face)) for v in self._start}.get)

        def message(var: Var) -> Term | None:
            if var.role != Role.SENT:
                return None
            if not var.side:
                return self._messages[sent(var.at[1], face)]
            position, sign = self._cycle.orientations[orientation].messages[var.at[1]]
            return sign * shift(swap(self._messages[sent(position, face ^ 1)]))

        own = rotating(dimension, int(views(dimension)[face, 0]))
        other = rotating(dimension, int(views(dimension)[face ^ 1, orientation]), 1)
        folded = (swap(self._fold(swap(self._fold(own(other(term)))))) for term in terms)
        return [_expanded(term) for term in replacing(message, varies).all(folded)]

    def stencil(self) -> Stencil | None:
        cycle, node, held = self._cycle, self._node, self._held
        try:
            ghosts = [self._ghost(face) for face in cycle.faces]
        except Singular:
            return None
        returns = {
            returned(i, face): self._pulled(term, face, i)
            for face, link in enumerate(self._links)
            for i, term in enumerate(link)
        }
        memory = (var for var in self._state if var not in self._messages)
        earlier = {var: self._fold(delayed(self._state[var])) for var in memory}
        pull = replacing((returns | earlier).get, varies)
        update = {held[var]: _differenced(pull(t), held[var]) for var, t in node.totals.items()}

        def seen(var: Var) -> Term:
            if var in held:
                return update[held[var]]
            term = pull(leaf(var))
            read = [v for v in variables([term]) if v in self._start]
            return _differenced(term, read[0]) if len(read) == 1 else term

        observed = {v: seen(v) for v in variables(node.outputs.values()) if varies(leaf(v))}

        def finished(terms: dict[Var, Term]) -> dict[Var, Term]:
            return {var: self._finish(term) for var, term in terms.items()}

        def filling(face: int, values: Sequence[Term], arguments: Known) -> dict[Var, Term]:
            given = replacing(arguments.get).all(values)
            insert = replacing({returned(i): term for i, term in enumerate(given)}.get, varies)
            return finished({var: _expanded(insert(t)) for var, t in ghosts[face].items()})

        copy = {var._replace(side=1): leaf(across(var, 0)) for var in self._start}
        return Stencil(
            finished(self._start),
            finished(update),
            {name: self._finish(term) for name, term in node.outputs.items()},
            finished(observed),
            finished(self._messages),
            [copy if self.is_plain else filling(f, link, {}) for f, link in enumerate(self._links)],
            [
                [filling(face, self._returns(wall.returns, face), given) for face in cycle.faces]
                for wall, given in zip(cycle.walls, self._facts.arguments, strict=True)
            ],
        )

    def _ghost(self, face: int) -> dict[Var, Term]:
        """The ghost cell's values, in terms of those that are to be returned."""
        link = self._links[face]
        if not self.is_plain:
            pairs = zip(range(len(link)), self._start, strict=False)
            return {var._replace(side=1): leaf(returned(i)) for i, var in pairs}
        equations = [term - leaf(returned(i)) for i, term in enumerate(link)]
        solution = inlined(solve(equations, [var for var in variables(equations) if var.side]))
        return {var._replace(at=()): term for var, term in solution.items()}

    def _pulled(self, link: Term, face: int, position: int) -> Term:
        """The value returned to any cell of a block at this face."""
        if self.is_plain:
            return link
        link = replacing(
            lambda v: leaf(v._replace(side=side_across(face))) if _is_other_input(v) else None
        )(link)
        slot, form = list(self._start)[position], linear_form(link)
        ghost, is_edge = leaf(across(slot, face)), leaf(edge(face))
        # A ghost is differenced with the cell's own total, so it must be a like value, not a flux.
        weights = (c for x, c in form.items() if x.op == "var" and x.value.name == slot.name)
        if any(atom.args for atom in form) or total(weights) != ONE:
            return call("select", is_edge, ghost, link)
        return _expanded((1 - is_edge) * link + is_edge * ghost)


def _is_other_input(var: Var) -> bool:
    return bool(var.side) and not varies(leaf(var))


def _without_floats(known: Known) -> Known:
    """Leaves rounded numbers as variables, one for each value."""
    first: dict[float, Var] = {}
    return {
        var: leaf(first.setdefault(term.value, var))
        if isinstance(term.value, float) and var.role != Role.STEP
        else term
        for var, term in known.items()
        if var.role != Role.STEP
    }


def _on_all_sides(known: Known) -> Rewriter:
    def number(var: Var) -> Term | None:
        value = known.get(var._replace(side=0))
        return value if value is not None and value.is_number else None

    return replacing(number)


def _in_totals(term: Term, totals: dict[Var, Term]) -> Term:
    """The term without the other values of the step, if those cancel."""
    bare = replacing(lambda var: None if var in totals or not varies(leaf(var)) else ZERO, varies)(
        term
    )
    return _expanded(bare if bare == term else term)


def _expanded(term: Term) -> Term:
    return assembled(linear_form(term))


def _is_plain(term: Term) -> bool:
    return all(not atom.args and c.is_number for atom, c in linear_form(term).items())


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
