"""Totals as incident plus outgoing fields, and the cancelling of the factor `1 - q`.

The node total `n = a + b` stands in for the outgoing field, so the port total is
`p = a + q b = (1 - q) a + q n`, with `q` the delay by one step.
"""

from dscgen.derivation.model.model import Model
from dscgen.ir.graph import Rewriter, varies
from dscgen.ir.linear import Form, assembled, linear_form
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import HISTORIES, TIME, Role, Var


def node_total(model: Model, channel: Var) -> Var:
    """Return the node total of a channel. A field's channels share one."""
    shared = Var(Role.NODE, channel.name) in model.node_unknowns
    return channel._replace(role=Role.NODE, at=() if shared else channel.at)


def incident(channel: Var) -> Var:
    """Return the incident field of a channel."""
    return channel._replace(role=Role.INCIDENT)


def earlier(var: Var) -> Var:
    """Return the variable one step before."""
    return var._replace(delay=var.delay + 1)


def scattering(model: Model) -> Rewriter:
    """Return the rewriter that removes port totals, and running sums of differences."""

    def change(node: Term, rebuilt: Term) -> Term:
        if node.op == "var" and node.value.role == Role.PORT:
            a, n = incident(node.value), node_total(model, node.value)
            return leaf(a) + (leaf(earlier(n)) - leaf(earlier(a)))
        if node.op == "sum":
            summed = exact_sum(rewriter(node.args[0]))
            return rebuilt if summed is None else summed
        return rebuilt

    rewriter = Rewriter(change, varies)
    return rewriter


def exact_sum(increment: Term) -> Term | None:
    """Return the `x` with `increment = (1 - q) x`, if there is one."""
    divided = divide_by_difference(increment)
    return divided[0] if divided and not divided[1] else None


def divide_by_difference(term: Term) -> tuple[Term, Term] | None:
    """Return `(x, rest)` with `term = (1 - q) x + rest`, where `rest` has no linear part."""
    polynomials: dict[Var, dict[int, Term]] = {}
    rest: Form = {}
    for atom, coefficient in linear_form(term).items():
        if atom.op == "var" and atom.value.role in HISTORIES and not coefficient.depends & TIME:
            polynomials.setdefault(atom.value._replace(delay=0), {})[atom.value.delay] = coefficient
        else:
            rest[atom] = coefficient
    quotient: Form = {}
    for var, polynomial in polynomials.items():
        partial = ZERO
        for delay in range(max(polynomial) + 1):
            partial += polynomial.get(delay, ZERO)
            if partial:
                quotient[leaf(var._replace(delay=delay))] = partial
        if partial:
            return None
    return (assembled(quotient), assembled(rest)) if quotient else None
