"""Derivatives of terms."""

import math
from collections.abc import Callable

from dscgen.ir.graph import Rewriter, postorder
from dscgen.ir.lookup import Table
from dscgen.ir.terms import ONE, ZERO, Term, call, running_sum, total
from dscgen.ir.variables import Var
from dscgen.support.errors import SpecError

# Relative. It leaves four digits of a slope in single precision, and six in double.
_DIFFERENCE = 1e-3


def _sqrt(x: Term) -> Term:
    return call("sqrt", x)


def _gaussian(x: Term) -> Term:
    return 2 / math.sqrt(math.pi) * call("exp", -x * x)


def _unless_zero(x: Term, slope: Term) -> Term:
    """A slope that is infinite where `x` is zero counts as zero there.

    So `x * sqrt(abs(x))` gets its true slope, and Newton's method can leave such a point.
    """
    return call("select", call("abs", x), slope, ZERO)


def _inverse_root(x: Term) -> Term:
    return _unless_zero(x, 1 / _sqrt(x))


def _of_power(f: Term, x: Term, y: Term) -> list[Term]:
    slope = y * call("pow", x, y - 1)
    is_finite = y.is_number and y.value >= 1
    return [slope if is_finite else _unless_zero(x, slope), _unless_zero(x, f * call("log", x))]


def _of_eigenvalue(node: Term, inner: list[Term]) -> Term:
    """By a central difference, which is defined where eigenvalues meet too."""
    sizes = [total(call("abs", x) for x in entries) for entries in (node.args, inner)]
    step = _DIFFERENCE * sizes[0] / sizes[1]
    ahead, behind = (
        call(node.value, *(x + h * dx for x, dx in zip(node.args, inner, strict=True)))
        for h in (step, -step)
    )
    return _unless_zero(sizes[0] * sizes[1], (ahead - behind) / (2 * step))


# Each takes the call and its arguments, and gives the partial derivatives.
_PARTIALS: dict[str, Callable[..., list[Term]]] = {
    "sqrt": lambda f, x: [_unless_zero(x, 1 / (2 * f))],
    "exp": lambda f, x: [f],
    "log": lambda f, x: [1 / x],
    "sin": lambda f, x: [call("cos", x)],
    "cos": lambda f, x: [-call("sin", x)],
    "tan": lambda f, x: [1 + f * f],
    "asin": lambda f, x: [_inverse_root(1 - x * x)],
    "acos": lambda f, x: [-_inverse_root(1 - x * x)],
    "atan": lambda f, x: [1 / (1 + x * x)],
    "sinh": lambda f, x: [call("cosh", x)],
    "cosh": lambda f, x: [call("sinh", x)],
    "tanh": lambda f, x: [1 - f * f],
    "asinh": lambda f, x: [1 / _sqrt(x * x + 1)],
    "acosh": lambda f, x: [_inverse_root(x * x - 1)],
    "atanh": lambda f, x: [1 / (1 - x * x)],
    "pow": _of_power,
    "atan2": lambda f, y, x: [_unless_zero(z, z / (x * x + y * y)) for z in (x, -y)],
    "erf": lambda f, x: [_gaussian(x)],
    "erfc": lambda f, x: [-_gaussian(x)],
    "abs": lambda f, x: [call("less", ZERO, x) - call("less", x, ZERO)],
    "max": lambda f, x, y: [call("less_equal", y, x), call("less", x, y)],
    "min": lambda f, x, y: [call("less_equal", x, y), call("less", y, x)],
    # These three as for real values.
    "real": lambda f, x: [ONE],
    "imag": lambda f, x: [],
    "mean_product": lambda f, x, y: [y, x],
    "input": lambda f, time, value: [ZERO, ONE],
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
    """Return whether the node's own operation has a derivative in closed form."""
    return node.op != "call" or node.value != "largest_eigenvalue"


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
        case "call" if isinstance(node.value, Table):
            return call(node.value.slope, *node.args) * inner[0]
        case "call" if node.value == "largest_eigenvalue":
            return _of_eigenvalue(node, inner)
        case "call":
            partials = _PARTIALS[node.value](node, *node.args)
            return total(p * slope for p, slope in zip(partials, inner, strict=False))
        case "held":
            return ZERO
    raise SpecError("the root of a Newton iteration has no derivative.")
