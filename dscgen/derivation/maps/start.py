"""A consistent state from given total fields.

Before the start, totals have always had their start values. Where those leave a choice, the
incident and outgoing fields are the smallest that satisfy the node equations without memory.
Cells in a layer choose as the others do.
"""

from collections.abc import Sequence
from dataclasses import replace

from dscgen.derivation.maps.cycle import Cycle
from dscgen.derivation.maps.scattering import exact_sum, incident, node_total, scattering
from dscgen.derivation.model.model import Model
from dscgen.ir.graph import Rewriter, postorder, replacing, variables, varies
from dscgen.ir.linear import Form, Span, assembled, combined, depending_on, linear_form
from dscgen.ir.rotation import rotated_variable
from dscgen.ir.shifts import delayed
from dscgen.ir.solve import inlined, solve
from dscgen.ir.terms import NOW, ONE, TIME_STEP, ZERO, Term, call, leaf, total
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
    return start_with_divisors(model)[0]


def start_with_divisors(model: Model) -> tuple[dict[Var, Term], set[Term]]:
    """Return those of `start_histories`, and the divisors in them that may be zero."""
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
    unknowns = [*map(incident, channels), *channels]
    outside = replacing(dict.fromkeys(model.layer_inputs, ZERO).get)
    rows, divisors = _independent(outside.all(conditions), unknowns)
    values = _smallest_solution(rows, unknowns)
    histories = {incident(channel): values[incident(channel)] for channel in channels}
    for channel, n in nodes.items():
        histories[n] = histories[channel] = values[incident(channel)] + values[channel]
    return histories | model.start, divisors


def guarded(cycle: Cycle, divisors: set[Term]) -> Cycle:
    """Make the start take a quotient as zero in the cells where one of these divisors is.

    It comes last, since the derivation cannot see what cancels behind such a switch.
    """
    if not divisors:
        return cycle

    def change(node: Term, rebuilt: Term) -> Term:
        if node.op == "div" and not divisors.isdisjoint((node.args[1], -node.args[1])):
            return call("select", call("abs", node.args[1]), rebuilt, ZERO)
        return rebuilt

    guard = Rewriter(change)
    return replace(
        cycle,
        start={var: guard(term) for var, term in cycle.start.items()},
        start_outputs={name: guard(term) for name, term in cycle.start_outputs.items()},
        start_histories={var: guard(term) for var, term in cycle.start_histories.items()},
    )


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


def _independent(
    conditions: Sequence[Term], unknowns: list[Var]
) -> tuple[dict[Var, Form], set[Term]]:
    """The conditions that neither repeat nor contradict earlier ones, by their multipliers.

    One that says nothing new on cubes, or where a parameter is zero, would make the others
    singular there. What is new in it is divided by a coefficient, and those are returned too.
    """
    is_unknown = depending_on(set(unknowns), conditions)
    span, divisors = Span(), set()
    rows: dict[Var, Form] = {}
    for i, condition in enumerate(conditions):
        row = linear_form(condition, is_unknown)
        own = {atom: c for atom, c in row.items() if atom != ONE}
        new, known = span.split(own)
        if new and not all(factor.is_number for factor in known.values()):
            new, known = own, {}  # that reduction may itself divide by zero
        if new and _can_vanish(list(new.values())):
            for name, factor in known.items():
                row = combined(row, rows[name.value], -factor)
            divisors.add(divisor := next(iter(new.values())))
            row = {atom: c / divisor for atom, c in row.items()}
        multiplier = Var(Role.MEMORY, at=(i,))
        if span.add(leaf(multiplier), {atom: c for atom, c in row.items() if atom != ONE}):
            rows[multiplier] = row
    return rows, divisors


def _can_vanish(terms: list[Term]) -> bool:
    """Whether all are zero at once on rectangular cells, or where a parameter is."""
    used = variables(terms)
    skew = [v for v in used if v.role == Role.GEOMETRY and (len(v.at) > 2 or len(set(v.at)) > 1)]
    names = {var.name.partition(".")[0] for var in used if var.role == Role.PARAMETER}
    cases = [skew, *([v for v in used if v.name.partition(".")[0] == name] for name in names)]
    return any(not any(replacing(dict.fromkeys(case, ZERO).get).all(terms)) for case in cases)


def _smallest_solution(rows: dict[Var, Form], unknowns: list[Var]) -> dict[Var, Term]:
    """By Lagrange multipliers."""
    combinations = {
        var: total(row.get(leaf(var), ZERO) * leaf(m) for m, row in rows.items())
        for var in unknowns
    }
    combine = replacing(combinations.get, varies)
    multipliers = inlined(solve([combine(assembled(row)) for row in rows.values()], list(rows)))
    insert = replacing(multipliers.get, varies)
    return {var: insert(term) for var, term in combinations.items()}
