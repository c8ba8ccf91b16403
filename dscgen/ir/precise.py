"""The values of terms in many digits, where round-off could hide a small difference."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import mpmath

from dscgen.ir.graph import postorder
from dscgen.ir.lookup import Table
from dscgen.ir.terms import Term
from dscgen.ir.variables import Role, Var

# Beyond this, exp and its kin overflow in C, and would take mpmath for ever.
_LARGEST_EXPONENT = 10**4


def _comparing(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: mpmath.mpf(1) * function(*(arg.real for arg in args))


def _size(*upper: Any) -> Any:
    """Stands in for an eigenvalue: it is as blind to the order and signs of the axes."""
    return mpmath.sqrt(sum(x * x for x in upper))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": lambda x, y: x + y,
    "neg": lambda x: -x,
    "mul": lambda x, y: x * y,
    "div": lambda x, y: x / y if y else mpmath.nan,
    "pow": lambda x, y: mpmath.power(x, y) if x or y.real >= 0 else mpmath.nan,
    "abs": abs,
    "real": mpmath.re,
    "imag": mpmath.im,
    "max": _comparing(max),
    "min": _comparing(min),
    "less": _comparing(lambda x, y: x < y),
    "less_equal": _comparing(lambda x, y: x <= y),
    "select": lambda condition, yes, no: yes if condition else no,
    "mean_product": lambda x, y: x * y,
    "largest_eigenvalue": _size,
    "input": lambda time, value: value * (2 + mpmath.sin(time)),
}
_GROWING = ("exp", "sinh", "cosh", "erfc", "pow")


def _function(node: Term, args: list[Any]) -> Any:
    name = node.value if node.op == "call" else node.op
    if isinstance(name, Table):
        x = float(args[0].real)
        return mpmath.mpf(float(name(x))) + float(name.slope(x)) * (args[0].real - x)
    if name in _GROWING and not abs(args[-1]) < _LARGEST_EXPONENT:
        return mpmath.nan
    return (_FUNCTIONS.get(name) or getattr(mpmath, name))(*args)


def precise_values(
    terms: Sequence[Term],
    lookup: Callable[[Var], Any],
    known: dict[int, Any],
    number: Callable[[Fraction | float], Any],
) -> list[Any]:
    """Evaluate terms without iterations or running sums, at mpmath's working precision.

    Eigenvalues and changing inputs are replaced by other functions with their symmetries.

    Args:
        lookup: Gives the value of a variable.
        known: The values of nodes by their ids. Those computed are added.
        number: Gives the value of a number.
    """
    for node in postorder(terms, lambda node: id(node) not in known):
        if id(node) in known:
            continue
        if node.is_number:
            value = number(node.value)
        elif node.op == "var":
            value = mpmath.j if node.value.role == Role.IMAGINARY else lookup(node.value)
        else:
            value = _function(node, [known[id(arg)] for arg in node.args])
        known[id(node)] = value
    return [known[id(term)] for term in terms]
