"""A cycle as the paper writes it: in incident and outgoing fields, or totals, not in messages."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from dscgen.derivation.maps.cycle import Cycle, Form
from dscgen.derivation.maps.pruning import reachable, staying_zero
from dscgen.derivation.maps.scattering import earlier, incident, node_total
from dscgen.derivation.maps.start import all_channels, starting
from dscgen.derivation.model.model import Model
from dscgen.ir.graph import Rewriter, naming, postorder, replacing, variables, varies
from dscgen.ir.rotation import rotating
from dscgen.ir.shifts import swapping_sides
from dscgen.ir.solve import inlined
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.support.cell import VIEWED_FACE, half_turn

Rules = dict[Var, Term]
"""Each value, in terms of a map's inputs and of the values before it."""


def outgoing(channel: Var) -> Var:
    """Return a channel's outgoing field. It takes the role of messages, which rules lack."""
    return channel._replace(role=Role.SENT)


@dataclass(frozen=True)
class CycleRules:
    """A cycle's maps. The neighbour's axes run like the cell's, and memory is read with delay 1."""

    reflection: Rules
    connection: Rules
    walls: dict[str, Rules]
    start: Rules

    @property
    def groups(self) -> list[Rules]:
        """The rules of each map."""
        return [self.reflection, self.connection, *self.walls.values(), self.start]

    def rewritten(self, rewrite: Callable[[Term], Term]) -> "CycleRules":
        """Return the rules with each term rewritten."""
        first, second, *walls, start = (
            {var: rewrite(term) for var, term in rules.items()} for rules in self.groups
        )
        return CycleRules(first, second, dict(zip(self.walls, walls, strict=True)), start)

    def pruned(self) -> "CycleRules":
        """Return the rules without the memory that stays zero, or that nothing else reads."""
        memory = [v for v in self.reflection if v.role == Role.MEMORY]

        def without(zero: set[Var]) -> Rules:
            silence = replacing({earlier(var): ZERO for var in zero}.get, varies)
            return {var: silence(term) for var, term in self.reflection.items()}

        starting_zero = {var for var in memory if not self.start[var]}
        rules = without(staying_zero(starting_zero, lambda zero: inlined(without(zero))))
        updates = {key: rules[var] for var in memory for key in (var, earlier(var))}
        read = reachable([term for var, term in rules.items() if var not in memory], updates)
        live = {var._replace(delay=0) for var in read}
        numbers = {v: v._replace(at=(i,)) for i, v in enumerate(v for v in memory if v in live)}
        renumber = replacing({earlier(v): leaf(earlier(w)) for v, w in numbers.items()}.get, varies)

        def kept(rules: Rules) -> Rules:
            chosen = (var for var in rules if var in live or var not in memory)
            return {numbers.get(var, var): renumber(rules[var]) for var in chosen}

        return CycleRules(kept(rules), self.connection, self.walls, kept(self.start))


def rules_of(model: Model, cycle: Cycle) -> CycleRules:
    """Write a cycle in waves or totals."""
    scatters = cycle.form == Form.SCATTERING
    unknowns = [incident(channel) if scatters else channel for channel in model.channels]
    at_face = _at_face(model, cycle)
    facing = rotating(model.dimension, half_turn(model.dimension), side=1)

    def solved_for(returns: tuple[Term, ...]) -> Rules:
        return {var: at_face(facing(x)) for var, x in zip(unknowns, returns, strict=True)}

    reflection = _reflection(model, cycle)
    start = _start(model, cycle) | {v: cycle.start[v] for v in reflection if v.role == Role.MEMORY}
    fields = [var for var in model.start if var.role != Role.PORT and model.start[var].args]
    in_fields = naming(fields, model.start)
    start = {var: term if var in fields else in_fields(term) for var, term in start.items()}
    return CycleRules(
        reflection,
        solved_for(cycle.connection[0]),
        {wall.kind: solved_for(wall.returns) for wall in cycle.walls},
        start,
    ).pruned()


def _start(model: Model, cycle: Cycle) -> Rules:
    first, channels = cycle.start_histories, all_channels(model)
    if cycle.form == Form.TOTAL:
        return {var: first[var] for var in (*model.start, *model.node_unknowns, *channels)}
    return {
        **{var: term for var, term in model.start.items() if var.role != Role.PORT},
        **{incident(c): first[incident(c)] for c in channels},
        **{outgoing(c): first[node_total(model, c)] - first[incident(c)] for c in channels},
    }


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
    rules = {var: naming(named[:i], totals)(totals[var]) for i, var in enumerate(named)}
    in_totals = naming(named, totals)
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


def _at_face(model: Model, cycle: Cycle) -> Rewriter:
    """Opens the messages of both cells."""
    at_start = starting(model, cycle.start_histories)
    facing = rotating(model.dimension, half_turn(model.dimension))

    def in_waves(face: int, node: Term, rebuilt: Term) -> Term:
        if node.op == "held":
            return at_start(node)
        if node.op == "var" and node.value.role == Role.NODE and cycle.form == Form.SCATTERING:
            channel = node.value._replace(at=node.value.at or (face,))
            return leaf(incident(channel)) + leaf(outgoing(channel))
        return rebuilt

    own, other = (Rewriter(partial(in_waves, VIEWED_FACE ^ side), varies) for side in (0, 1))

    def meaning(var: Var) -> Term | None:
        if var.role != Role.SENT:
            return None
        term = cycle.meanings[var._replace(side=0)]
        return swapping_sides()(other(facing(term))) if var.side else own(term)

    return replacing(meaning, varies)
