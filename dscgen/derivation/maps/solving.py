"""Solving the author's equations, and saying so in their terms when that cannot be done."""

from collections.abc import Callable, Sequence

from dscgen.derivation.model.checks import fault, listed
from dscgen.derivation.model.model import Relation
from dscgen.ir.solve import Singular, Solution, inlined, solve
from dscgen.ir.terms import Term
from dscgen.ir.variables import Role, Var
from dscgen.support.errors import SpecError


def solved(
    relations: Sequence[Relation],
    equations: Sequence[Term],
    unknowns: Sequence[Var],
    previous: Callable[[Var], Term],
    guess_linear: bool,
) -> Solution:
    """Solve `equations`, which are the `relations` as the derivation has rewritten them."""
    try:
        return inlined(solve(equations, unknowns, previous, guess_linear))
    except Singular as singular:
        idle = relations[singular.equations[0] if singular.equations else -1]
        free = [
            v._replace(role=Role.PORT) if v.role == Role.INCIDENT else v for v in singular.unknowns
        ]
        cause = (
            f"the system is singular: this equation says nothing new about the unknowns, and "
            f"{listed(free)} cannot be found. Check which values are [new] and which are [old]."
        )
        raise fault(idle.place, cause, idle.text) from None
    except SpecError as error:
        raise fault(relations[0].place, str(error)) from None
