"""The loops of a kernel that knows nothing of its mesh or materials.

Inputs that change stay in the loops, as variables with the role `Role.INPUT`. An argument's `at`
is the number of its kind.
"""

from dscgen.codegen.plan.hoist import hoisted
from dscgen.codegen.plan.plan import Loop, Plan
from dscgen.codegen.plan.planner import general_plan
from dscgen.codegen.standalone.changing import Derived, rewritten
from dscgen.ir.graph import Rewriter, replacing
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import Role, Var


def plan_of(derived: Derived, precision: str) -> Plan:
    """Plan the loops over cells and inner faces, as the fitted kernel's are without any facts."""
    return general_plan(rewritten(derived.cycle, _unhoisting(derived)), precision)


def undriven(plan: Plan) -> dict[Var, Term]:
    """Return the reflection of cells whose changing sources are all zero."""
    drop = replacing(lambda var: ZERO if var.role == Role.INPUT else None)
    return {var: drop(term) for var, term in plan.reflection.results.items()}


def wall_loop(derived: Derived) -> Loop:
    """Hoist all kinds of wall together, so that a wall can change its kind between steps.

    A result is `Var(RETURNED, at=(kind, position))`, or `Var(PORT, output, (kind,))`.
    """
    results: dict[Var, Term] = {}
    for kind, wall in enumerate(derived.cycle.walls):
        terms = {Var(Role.RETURNED, at=(kind, i)): term for i, term in enumerate(wall.returns)}
        terms |= {Var(Role.PORT, name, (kind,)): term for name, term in wall.outputs.items()}
        results |= zip(terms, _unhoisting(derived, kind).all(terms.values()), strict=True)
    return hoisted(results, exact_division=True)


def _unhoisting(derived: Derived, kind: int | None = None) -> Rewriter:
    """Make the changing inputs look like fields, and tie arguments to their kind."""

    def replace(var: Var) -> Term | None:
        if var.role == Role.PARAMETER and (None, var.name) in derived.changing:
            return leaf(var._replace(role=Role.INPUT))
        if var.role != Role.ARGUMENT or kind is None:
            return None
        changes = (derived.cycle.walls[kind].kind, var.name) in derived.changing
        return leaf(Var(Role.INPUT if changes else Role.ARGUMENT, var.name, (kind,)))

    return replacing(replace)
