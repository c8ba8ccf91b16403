"""A consistent state from given total fields.

Before the start, totals have always had their start values. Where those leave a choice, the
incident and outgoing fields are the smallest that satisfy the node equations without memory.
"""

from dscgen.derivation.maps.scattering import exact_sum, incident, node_total, scattering
from dscgen.derivation.model.model import Model
from dscgen.ir.graph import Rewriter, postorder, replacing, varies
from dscgen.ir.linear import Form, Span, assembled, depending_on, linear_form
from dscgen.ir.rotation import rotated_variable
from dscgen.ir.shifts import delayed
from dscgen.ir.solve import inlined, solve
from dscgen.ir.terms import NOW, ONE, TIME_STEP, ZERO, Term, leaf, total
from dscgen.ir.variables import CHANGING, HISTORIES, Role, Var
from dscgen.support.cell import views


def all_channels(model: Model) -> list[Var]:
    """List the channels of all faces of a cell."""
    return [
        rotated_variable(channel, model.dimension, int(rotation))[0]
        for rotation in views(model.dimension)[:, 0]
        for channel in model.channels
    ]


def start_histories(model: Model) -> dict[Var, Term]:
    """Return the totals and incident fields before the first step."""
    channels = all_channels(model)
    nodes = {channel: node_total(model, channel) for channel in channels}
    a = {channel: leaf(incident(channel)) for channel in channels}
    # A port's symbol is free here, and serves as the outgoing field.
    both = {channel: a[channel] + leaf(channel) for channel in channels}
    free = {n: both[channel] for channel, n in nodes.items() if n not in model.start}
    known = replacing(lambda var: free.get(var, model.start.get(var)), varies)
    conditions = [both[c] - model.start[n] for c, n in nodes.items() if n in model.start]
    scatter = scattering(model)
    for relation in model.node:
        equation = scatter(relation.term)
        if _is_memoryless(equation):
            conditions.append(known(equation))
    values = _smallest_solution(conditions, [*map(incident, channels), *channels])
    histories = {incident(channel): values[incident(channel)] for channel in channels}
    for channel, n in nodes.items():
        histories[n] = histories[channel] = values[incident(channel)] + values[channel]
    return histories | model.start


def starting(model: Model, histories: dict[Var, Term]) -> Rewriter:
    """Return the rewriter that gives the value of a term of one cell in step 0."""
    scatter = scattering(model)

    def change(node: Term, rebuilt: Term) -> Term:
        if node is NOW:
            return -TIME_STEP / 2
        if node.op == "held":
            return rewriter(node.args[0])
        if node.op == "sum":
            summed = exact_sum(scatter(node.args[0]))
            later = (delayed(node.args[0], -steps) for steps in range(1, node.value + 1))
            return rewriter(-total(later) if summed is None else summed)
        if node.op != "var" or node.value.role not in HISTORIES:
            return rebuilt
        var = node.value._replace(delay=0)
        if var.role != Role.INCIDENT:
            return histories[var]
        drift = histories[var._replace(role=Role.PORT)] - histories[node_total(model, var)]
        return histories[var] - node.value.delay * drift

    rewriter = Rewriter(change, lambda n: n.depends & CHANGING and n.op not in ("held", "sum"))
    return rewriter


def _is_memoryless(equation: Term) -> bool:
    """Whether it is linear in values of the new step alone."""
    form = linear_form(equation)
    if any(node is NOW for node in postorder([equation])):
        return False
    return all(atom == ONE or (atom.op == "var" and not atom.value.delay) for atom in form)


def _smallest_solution(conditions: list[Term], unknowns: list[Var]) -> dict[Var, Term]:
    """By Lagrange multipliers. Conditions that repeat or contradict earlier ones are left out."""
    is_unknown = depending_on(set(unknowns), conditions)
    span = Span()
    rows: dict[Var, Form] = {}
    for i, condition in enumerate(conditions):
        row = linear_form(condition, is_unknown)
        multiplier = Var(Role.MEMORY, at=(i,))
        if span.add(leaf(multiplier), {atom: c for atom, c in row.items() if atom != ONE}):
            rows[multiplier] = row
    combinations = {
        var: total(row.get(leaf(var), ZERO) * leaf(m) for m, row in rows.items())
        for var in unknowns
    }
    combine = replacing(combinations.get, varies)
    multipliers = inlined(solve([combine(assembled(row)) for row in rows.values()], list(rows)))
    insert = replacing(multipliers.get, varies)
    return {var: insert(term) for var, term in combinations.items()}
