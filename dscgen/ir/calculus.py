"""Derivatives of terms."""

import math
from collections.abc import Callable
from itertools import pairwise

from dscgen.ir.graph import Rewriter, postorder
from dscgen.ir.terms import ONE, ZERO, Term, call, running_sum, total
from dscgen.ir.variables import Var
from dscgen.support.errors import SpecError


def _sqrt(x: Term) -> Term:
    return call("sqrt", x)


def _gaussian(x: Term) -> Term:
    return 2 / math.sqrt(math.pi) * call("exp", -x * x)


def _table_slope(x: Term, *table: Term) -> Term:
    points = zip(table[: len(table) // 2], table[len(table) // 2 :], strict=True)
    return total(
        call("less_equal", x0, x) * call("less", x, x1) * ((y1 - y0) / (x1 - x0))
        for (x0, y0), (x1, y1) in pairwise(points)
    )


# Each takes the call and its arguments, and gives the partial derivatives.
_PARTIALS: dict[str, Callable[..., list[Term]]] = {
    "sqrt": lambda f, x: [1 / (2 * f)],
    "exp": lambda f, x: [f],
    "log": lambda f, x: [1 / x],
    "sin": lambda f, x: [call("cos", x)],
    "cos": lambda f, x: [-call("sin", x)],
    "tan": lambda f, x: [1 + f * f],
    "asin": lambda f, x: [1 / _sqrt(1 - x * x)],
    "acos": lambda f, x: [-1 / _sqrt(1 - x * x)],
    "atan": lambda f, x: [1 / (1 + x * x)],
    "sinh": lambda f, x: [call("cosh", x)],
    "cosh": lambda f, x: [call("sinh", x)],
    "tanh": lambda f, x: [1 - f * f],
    "asinh": lambda f, x: [1 / _sqrt(x * x + 1)],
    "acosh": lambda f, x: [1 / _sqrt(x * x - 1)],
    "atanh": lambda f, x: [1 / (1 - x * x)],
    "pow": lambda f, x, y: [y * call("pow", x, y - 1), f * call("log", x)],
    "atan2": lambda f, y, x: [x / (x * x + y * y), -y / (x * x + y * y)],
    "erf": lambda f, x: [_gaussian(x)],
    "erfc": lambda f, x: [-_gaussian(x)],
    "abs": lambda f, x: [call("less", ZERO, x) - call("less", x, ZERO)],
    "max": lambda f, x, y: [call("less_equal", y, x), call("less", x, y)],
    "min": lambda f, x, y: [call("less_equal", x, y), call("less", y, x)],
    "interpolate": lambda f, x, *table: [_table_slope(x, *table)],
    "floor": lambda f, x: [],
    "less": lambda f, x, y: [],
    "less_equal": lambda f, x, y: [],
}


def derivative(term: Term, var: Var, is_fixed: Callable[[Term], bool] = lambda _: False) -> Term:
    """Differentiate by a variable of any role. Nodes for which `is_fixed` holds are constants."""
    bits = var.depends
    return tangent(
        term,
        lambda node: ONE if node.value == var else ZERO,
        lambda node: node.depends & bits == bits and not is_fixed(node),
    )


def tangent(
    term: Term,
    seed: Callable[[Term], Term],
    descend: Callable[[Term], object],
    about: Rewriter | None = None,
) -> Term:
    """Propagate changes of the variables through a term: forward-mode differentiation.

    Args:
        seed: Gives the change of a variable.
        descend: Nodes that fail it do not change.
        about: Gives the values at which partial derivatives are taken, if not the present ones.
    """
    slopes: dict[int, Term] = {}
    for node in postorder([term], descend):
        inner = [slopes[id(arg)] for arg in node.args] if descend(node) else []
        if not any(inner):
            slope = seed(node) if node.op == "var" and descend(node) else ZERO
        elif node.op == "sum":
            slope = running_sum(inner[0], node.value)
        elif about:
            slope = _chain_rule(
                Term(node.op, about.all(node.args), node.value, about(node).key), inner
            )
        else:
            slope = _chain_rule(node, inner)
        slopes[id(node)] = slope
    return slopes[id(term)]


def is_differentiable(node: Term) -> bool:
    """Whether the node's own operation has a derivative."""
    return node.op != "call" or node.value == "select" or node.value in _PARTIALS


def _chain_rule(node: Term, inner: list[Term]) -> Term:
    match node.op:
        case "add":
            return inner[0] + inner[1]
        case "neg":
            return -inner[0]
        case "mul":
            return inner[0] * node.args[1] + node.args[0] * inner[1]
        case "div":
            return (inner[0] - node * inner[1]) / node.args[1]
        case "call" if node.value == "select":
            return call("select", node.args[0], *inner[1:])
        case "call" if node.value in _PARTIALS:
            partials = _PARTIALS[node.value](node, *node.args)
            return total(p * slope for p, slope in zip(partials, inner, strict=False))
    name = node.value if node.op == "call" else node.op
    raise SpecError(
        f"{name} has no derivative, so Newton's method cannot solve for a value inside it. "
        "Give it the previous step's values instead."
    )
