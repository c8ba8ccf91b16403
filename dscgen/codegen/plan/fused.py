"""Reductions that are fused with the sweep: each cell adds its term while it is in registers.

An output is taken apart into *atoms*, which change from step to step, and their constant factors.
The set-up multiplies those by a probe's weights, so a linear output costs one multiply-add an atom.
"""

from collections.abc import Sequence

from dscgen.codegen.plan.hoist import hoisted
from dscgen.codegen.plan.plan import RUNNING_TOTAL, Fused, FusedResult, Plan, Reduced, weight
from dscgen.ir.graph import changes, replacing, variables
from dscgen.ir.linear import cheapest, grouped, linear_form
from dscgen.ir.terms import ONE, ZERO, Term, call, leaf, total
from dscgen.ir.variables import TIME, Var


def fused_reductions(plan: Plan, asked: Sequence[Reduced]) -> tuple[Fused, ...]:
    """Plans what each cell gives to these reductions."""
    opened, differences = _stencil_ports(plan)
    insert = replacing(opened.get)

    def result(reduced: Reduced, names: Sequence[str]) -> FusedResult:
        parts = insert.all(plan.outputs[name] for name in names)
        form = linear_form(_modulus(parts) if reduced.modulus else parts[0], changes, differences)
        return _weighted(reduced.operation, grouped(form) or {ZERO: ONE})

    return tuple(Fused(r.operation, tuple(result(r, names) for names in r.results)) for r in asked)


def _modulus(parts: Sequence[Term]) -> Term:
    return call("sqrt", total(x * x for x in parts)) if parts[1:] else call("abs", parts[0])


def _weighted(operation: str, atoms: dict[Term, Term]) -> FusedResult:
    """`atoms` are by their factors."""
    # An extreme has a positive scale, so only a positive factor can be left to it.
    signs = [-1 if factor.is_number and factor.value < 0 else 1 for factor in atoms]
    signed = (sign * cheapest(atom) for sign, atom in zip(signs, atoms.values(), strict=True))
    loop = hoisted({weight(i): atom for i, atom in enumerate(signed)}, exact_division=True)
    start = leaf(RUNNING_TOTAL) if operation == "sum" else ZERO
    result = sum((leaf(var) * atom for var, atom in loop.results.items()), start)
    factors = tuple(sign * factor for sign, factor in zip(signs, atoms, strict=True))
    return FusedResult(loop._replace(results={RUNNING_TOTAL: result}), factors)


def _stencil_ports(plan: Plan) -> tuple[dict[Var, Term], set[Term]]:
    """The observed values that a stencil interpolates, and the differences that its update takes.

    Opened up, such a value gives its coefficients to the weights, and costs nothing of its own.
    """
    opened, differences = dict[Var, Term](), set[Term]()
    for var, term in plan.observed.items() if plan.is_stencil else ():
        is_updated = term in plan.reflection.results.values()
        if not (is_updated or term.depends & TIME or any(x.args for x in linear_form(term))):
            opened[var] = term
    for var in (var for var in variables(opened.values()) if var.side):
        difference = leaf(var) - leaf(var._replace(at=(), side=0))
        differences |= {difference, -difference}
    return opened, differences
