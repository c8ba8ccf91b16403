"""Deciding a Max or Min from the signs of the user's symbols."""

from collections.abc import Collection
from math import prod

from dscgen.algebra.graph import Rewriter, postorder
from dscgen.algebra.terms import Term
from dscgen.algebra.variables import FIELD, Role


def deciding(positive: Collection[str], then: Rewriter) -> Rewriter:
    """Applies a substitution, and drops each Max or Min whose outcome that makes certain."""

    def change(_: Term, term: Term) -> Term:
        if term.op == "call" and term.value in ("max", "min") and not term.depends & FIELD:
            first, second = term.args
            if (order := _sign(first - second, positive)) or first == second:
                return first if (order > 0) == (term.value == "max") else second
        return term

    decide = Rewriter(change)
    return Rewriter(lambda node, _: decide(then(node)), lambda _: False)


def _sign(term: Term, positive: Collection[str]) -> int:
    """1 or -1 where the way that the term is built shows it, and else 0."""
    signs: dict[int, int] = {}
    for node in postorder([term]):
        inner = [signs[id(arg)] for arg in node.args]
        if node.is_number:
            sign = (node.value > 0) - (node.value < 0)
        elif node.op == "var":
            sign = int(node.value.role == Role.TRAIT and node.value.name in positive)
        elif node.op in ("mul", "div", "neg"):
            sign = -inner[0] if node.op == "neg" else prod(inner)
        elif node.op == "add" and (ratio := node.args[1] / node.args[0]).is_number:
            sign = inner[0] * (1 if ratio.value > -1 else -1)
        elif node.op == "add" or node.value in ("max", "min", "sqrt"):
            sign = inner[0] if len(set(inner)) == 1 else 0
        else:
            sign = 0
        signs[id(node)] = sign
    return signs[id(term)]
