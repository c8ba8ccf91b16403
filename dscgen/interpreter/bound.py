"""Terms tied to the constants of some cells or faces."""

from collections.abc import Iterable
from typing import Any

from dscgen.algebra.evaluate import Evaluator, Lookup, evaluate
from dscgen.algebra.graph import Rewriter
from dscgen.algebra.terms import Term, leaf
from dscgen.algebra.variables import CHANGING, Role, Var


class Bound:
    """What is constant in time is evaluated once; a call gives the time and the fields."""

    def __init__(self, terms: Iterable[Term], constants: Lookup) -> None:
        names: dict[Term, Var] = {}

        def name(node: Term, rebuilt: Term) -> Term:
            if node.depends & CHANGING or node.is_number:
                return rebuilt
            return leaf(names.setdefault(node, Var(Role.TRAIT, at=(len(names),))))

        self._evaluator = Evaluator(Rewriter(name, lambda n: n.depends & CHANGING).all(terms))
        self._constants = dict(zip(names.values(), evaluate(list(names), constants), strict=True))

    def __call__(self, time: float, fields: Lookup) -> list[Any]:
        def lookup(var: Var) -> Any:
            if var.role == Role.TRAIT:
                return self._constants[var]
            return time if var.role == Role.TIME else fields(var)

        return self._evaluator(lookup)
