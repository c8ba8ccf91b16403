"""A cycle as the paper writes it: in incident and outgoing fields, or totals, not in messages."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from dscgen.algebra.graph import Rewriter, postorder, replacing, variables, varies
from dscgen.algebra.shifts import swapping_sides
from dscgen.algebra.terms import ZERO, Term, leaf
from dscgen.algebra.turning import turning
from dscgen.algebra.variables import OTHER_CELL, Role, Var
from dscgen.cell import VIEWED_FACE, half_turn
from dscgen.maps.cycle import Cycle, Form
from dscgen.maps.scattering import earlier, incident, node_total
from dscgen.maps.start import all_channels, starting
from dscgen.model.model import Model

Rules = dict[Var, Term]
"""Each value, in terms of a map's inputs and of the values before it."""


def outgoing(channel: Var) -> Var:
    """No message is left in the rules, so their role is free to stand for the outgoing field."""
    return channel._replace(role=Role.SENT)


@dataclass(frozen=True)
class CycleRules:
    """The neighbour's axes run like the cell's. Memory is read with delay 1."""

    reflection: Rules
    connection: Rules
    walls: dict[str, Rules]
    start: Rules

    @property
    def groups(self) -> list[Rules]:
        return [self.reflection, self.connection, *self.walls.values(), self.start]

    def rewritten(self, rewrite: Callable[[Term], Term]) -> "CycleRules":
        first, second, *walls, start = (
            {var: rewrite(term) for var, term in rules.items()} for rules in self.groups
        )
        return CycleRules(first, second, dict(zip(self.walls, walls, strict=True)), start)

    def pruned(self) -> "CycleRules":
        """Without the memory that stays zero, or that nothing else reads."""
        rules, memory = self.reflection, [v for v in self.reflection if v.role == Role.MEMORY]
        silent = {var for var in memory if not self.start[var]}
        while True:
            silence = replacing({earlier(var): ZERO for var in silent}.get, varies)
            updates = explicit({var: silence(term) for var, term in rules.items()})
            if not (sounding := {var for var in silent if updates[var]}):
                break
            silent -= sounding
        rules = {var: silence(term) for var, term in rules.items()}
        live = set(rules) - set(memory)
        while (
            read := {
                v._replace(delay=0) for v in variables(map(rules.__getitem__, live))
            }.intersection(memory)
            - live
        ):
            live |= read
        return replace(
            self,
            reflection={var: term for var, term in rules.items() if var in live},
            start={v: term for v, term in self.start.items() if v in live or v not in memory},
        )


def explicit(rules: Rules) -> Rules:
    """Each value in terms of the map's inputs alone."""
    result: Rules = {}
    insert = replacing(result.get, varies)
    for var, term in rules.items():
        result[var] = insert(term)
    return result


def rules_of(model: Model, cycle: Cycle) -> CycleRules:
    channels = all_channels(model)
    scatters = cycle.form == Form.SCATTERING
    unknowns = [incident(channel) if scatters else channel for channel in model.channels]
    at_face = _at_face(model, cycle)
    facing = turning(model.dimension, half_turn(model.dimension), side=1)
    reflection = _reflection(model, cycle)
    start = {v: x for v, x in cycle.start_histories.items() if v in model.start or not scatters}
    if scatters:
        first = cycle.start_histories
        start = {var: term for var, term in start.items() if var.role != Role.PORT}
        start |= {incident(c): first[incident(c)] for c in channels}
        start |= {outgoing(c): first[node_total(model, c)] - first[incident(c)] for c in channels}
    start = {var: term for var, term in start.items() if scatters or var.role != Role.INCIDENT}
    start |= {var: cycle.start[var] for var in reflection if var.role == Role.MEMORY}
    return CycleRules(
        reflection,
        {v: facing(at_face(x)) for v, x in zip(unknowns, cycle.connection[0], strict=True)},
        {w.kind: dict(zip(unknowns, at_face.all(w.returns), strict=True)) for w in cycle.walls},
        start,
    ).pruned()


def _reflection(model: Model, cycle: Cycle) -> Rules:
    """The total form names its past outright. Stubs and the like read better as memory."""
    scatters = cycle.form == Form.SCATTERING
    kept = [v for v in cycle.reflection if v.role == Role.MEMORY and scatters]
    meanings = cycle.meanings | {var: leaf(earlier(var)) for var in kept}
    read = replacing(meanings.get, varies)
    totals = {var: read(term) for var, term in cycle.node_totals.items()}
    named = sorted(
        (var for var in totals if var in model.start),
        key=lambda var: len(postorder([totals[var]], varies)),
    )
    rules = {var: _naming(named[:i], totals)(totals[var]) for i, var in enumerate(named)}
    in_totals = _naming(named, totals)
    order = {var: i for i, var in enumerate(model.node_unknowns)}
    if not any(var in rules for var in variables(rules.values())):
        rules = {var: rules[var] for var in sorted(rules, key=order.__getitem__)}
    for channel in all_channels(model):
        node = node_total(model, channel)
        if scatters:
            rules[outgoing(channel)] = in_totals(totals[node]) - leaf(incident(channel))
        elif node not in rules:
            rules[node] = in_totals(totals[node])
    return rules | {var: in_totals(read(cycle.reflection[var])) for var in kept}


def _naming(named: Iterable[Var], totals: Rules) -> Rewriter:
    names = {sign * totals[var]: sign * leaf(var) for var in named for sign in (-1, 1)}
    return Rewriter(
        lambda node, rebuilt: names.get(node, rebuilt) if varies(node) else node, varies
    )


def _at_face(model: Model, cycle: Cycle) -> Rewriter:
    """Opens the messages of both cells."""
    swap, at_start = swapping_sides(), starting(model, cycle.start_histories)

    def in_waves(node: Term, rebuilt: Term) -> Term:
        if node.op == "held":
            return swap(at_start(swap(node))) if node.depends & OTHER_CELL else at_start(node)
        if node.op == "var" and node.value.role == Role.NODE and cycle.form == Form.SCATTERING:
            channel = node.value._replace(at=node.value.at or (VIEWED_FACE,))
            return leaf(incident(channel)) + leaf(outgoing(channel))
        return rebuilt

    opened = Rewriter(in_waves, varies)

    def meaning(var: Var) -> Term | None:
        if var.role != Role.SENT:
            return None
        term = opened(cycle.meanings[var._replace(side=0)])
        return swap(term) if var.side else term

    return replacing(meaning, varies)
