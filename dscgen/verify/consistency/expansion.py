"""The values of terms whose variables are power series."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from dscgen.ir.calculus import derivative
from dscgen.ir.graph import postorder, varies
from dscgen.ir.terms import Term, call, leaf
from dscgen.ir.variables import Role, Var
from dscgen.verify.consistency.coefficients import Formulas, Undecided
from dscgen.verify.consistency.series import Ring, Series

Lookup = Callable[[Var], Series]

# A number this far below what it is added to only guards a division, as in a limiter's
# `a / (b + 1e-30)`. Taken literally it would outweigh `b` as h goes to 0, which no mesh reaches.
_GUARD = 1e-9

_ARGUMENT = Var(Role.UNKNOWN)


class Expansion:
    """Evaluates terms. What does not depend on the fields is kept from call to call."""

    def __init__(self, ring: Ring, inputs: Lookup) -> None:
        self.ring, self._inputs = ring, inputs
        self._kept: dict[Term, Series | Undecided] = {}

    def __call__(self, terms: Iterable[Term], fields: Lookup | None = None) -> list[Series]:
        terms, kept = list(terms), self._kept
        known: dict[Term, Series | Undecided] = {}
        for node in postorder(terms, lambda node: node not in kept):
            if node in kept:
                known[node] = kept[node]
            elif node not in known:
                try:  # a fault counts only if it is in a branch that is taken
                    known[node] = self._value(node, [known[arg] for arg in node.args], fields)
                except Undecided as fault:
                    known[node] = fault
                if not varies(node):
                    kept[node] = known[node]
        return [_sound(known[term]) for term in terms]

    def _value(self, node: Term, args: list[Any], fields: Lookup | None) -> Series:
        ring, field = self.ring, self.ring.field
        if node.value == "select" and (truth := field.truth(_sound(args[0]).lead)) is not None:
            return _sound(args[1] if truth else args[2])
        args = [_sound(arg) for arg in args]
        match node.op:
            case "number":
                return _finite(ring.constant(field.of(node.value)))
            case "var" if node.value.role == Role.IMAGINARY:
                return ring.constant(field.imaginary_unit)
            case "var":
                return (fields if fields and varies(node) else self._inputs)(node.value)
            case "neg":
                return -args[0]
            case "add":
                return self._without_guard(node, args) or args[0] + args[1]
            case "mul":
                return args[0] * args[1]
            case "div":
                return args[0] * args[1].inverse()
            case "call" if node.value == "pow" and node.args[1].is_number:
                return _finite(_power(args[0], Fraction(node.args[1].value)))
            case "call" if node.value == "max" and (kept := self._without_guard(node, args)):
                return _larger(kept, ring.zero)
            case "call" if node.value in _SPECIAL:
                return _finite(_SPECIAL[node.value](*args))
            case "call" if len(args) == 1:
                return _finite(_analytic(node.value, args[0]))
        raise Undecided(f"{node.value or node.op} has no power series")

    def _without_guard(self, node: Term, args: list[Series]) -> Series | None:
        for term, guard, other in zip(node.args, args, args[::-1], strict=True):
            if term.is_number and other and other.order > 0:
                size = self.ring.field.magnitude
                if 0 < size(guard.lead) < _GUARD * size(other.lead):
                    return other
        return None


def _sound(value: Series | Undecided) -> Series:
    if isinstance(value, Undecided):
        raise value
    return value


def _finite(value: Series) -> Series:
    if not math.isfinite(value.ring.field.magnitude(value.lead)):
        raise Undecided("its equations are not finite for the values that were tried")
    return value


def _power(x: Series, exponent: Fraction) -> Series:
    field = x.ring.field
    if not x and exponent > 0:
        return Series(x.ring, x.values, math.floor(x.order * exponent), -1)
    if exponent == Fraction(1, 2):
        return x.power(exponent, field.call("sqrt", x.lead))
    simple = exponent.limit_denominator(1000)  # 1 / 3 may have been a Python float
    exponent = simple if math.isclose(simple, exponent, rel_tol=1e-12) else exponent
    return x.power(exponent, field.call("pow", x.lead, field.of(exponent)))


def _general_power(x: Series, y: Series) -> Series:
    if y.is_constant and y.order == 0:
        return x.power(y.lead, x.ring.field.call("pow", x.lead, y.lead))
    return _analytic("exp", y * _analytic("log", x))


@cache
def _derivative(name: str, order: int) -> Term:
    if order == 0:
        return call(name, leaf(_ARGUMENT))
    return derivative(_derivative(name, order - 1), _ARGUMENT)


def _at_origin(x: Series, name: str) -> Any:
    if x.order < 0:
        raise Undecided(f"the argument of {name} grows without bound as the cells shrink")
    return x.lead if x.order == 0 else x.ring.field.of(0)


def _analytic(name: str, x: Series) -> Series:
    ring, value = x.ring, _at_origin(x, name)
    change = x - ring.constant(value)
    orders = range(ring.degree + 1 if change else 2)
    taylor = [ring.field.put_into(_derivative(name, n), value) / math.factorial(n) for n in orders]
    return change.polynomial(taylor)


def _is_less(a: Series, b: Series, name: str = "less") -> Series:
    """Compare as h goes to 0."""
    field, difference = a.ring.field, _real(a - b)
    return a.ring.constant(field.call(name, difference.lead, field.of(0)))


def _select(condition: Series, yes: Series, no: Series) -> Series:
    ring, field = yes.ring, yes.ring.field
    if (truth := field.truth(condition.lead)) is not None:
        return yes if truth else no
    a, b, order, known = yes.aligned(no)
    values = ring.zeros()
    values[:] = [field.call("select", condition.lead, x, y) for x, y in zip(a, b, strict=True)]
    return ring.series(values, order, known)


def _with_lead(x: Series, name: str, *args: Series) -> Series:
    """A formula reads better with the function itself than with its branches."""
    if not isinstance(x.ring.field, Formulas) or not x or any(a.order < x.order for a in args):
        return x
    leads = [a.lead if a.order == x.order else x.ring.field.of(0) for a in args]
    if x.lead.value != "select" or (len(leads) == 2 and leads[0] == leads[1]):
        return x
    values = x.values.copy()
    values[0] = call(name, *leads)
    return Series(x.ring, values, x.order, x.known)


def _larger(a: Series, b: Series) -> Series:
    return _with_lead(_select(_is_less(a, b), b, a), "max", a, b)


def _smaller(a: Series, b: Series) -> Series:
    return _with_lead(_select(_is_less(a, b), a, b), "min", a, b)


def _part(name: str, x: Series) -> Series:
    ring, values = x.ring, x.ring.zeros()
    for at in x.live:
        values[at] = ring.field.call(name, x.values[at])
    return ring.series(values, x.order, x.known)


def _real(x: Series) -> Series:
    return _part("real", x) if x.ring.field.is_complex else x


def _imaginary(x: Series) -> Series:
    return _part("imag", x) if x.ring.field.is_complex else x.ring.zero


def _mean_product(a: Series, b: Series) -> Series:
    if not a.ring.field.is_complex:
        return a * b
    return (_real(a) * _real(b) + _imaginary(a) * _imaginary(b)).scaled(a.ring.field.of(0.5))


def _magnitude(x: Series) -> Series:
    if x.ring.field.is_complex and x:
        square = _mean_product(x, x).scaled(x.ring.field.of(2))
        return square.power(Fraction(1, 2), x.ring.field.call("abs", x.lead))
    return _with_lead(_select(_is_less(x, x.ring.zero), -x, x), "abs", x)


def _angle(y: Series, x: Series) -> Series:
    ring, (b, a, _, _) = x.ring, y.aligned(x)
    turned = (y.scaled(a[0]) - x.scaled(b[0])) * (x.scaled(a[0]) + y.scaled(b[0])).inverse()
    return ring.constant(ring.field.call("atan2", b[0], a[0])) + _analytic("atan", turned)


def _largest_eigenvalue(*upper: Series) -> Series:
    """Right to first order. The rest only moves a smooth coefficient by a smooth amount."""
    ring, order = upper[0].ring, min(x.order for x in upper)
    leads = [x.lead if x.order == order else ring.field.of(0) for x in upper]
    if isinstance(ring.field, Formulas):
        return ring.constant(call("largest_eigenvalue", *leads), order)
    size = math.isqrt(2 * len(upper))
    matrix, (rows, columns) = np.zeros((size, size)), np.triu_indices(size)
    matrix[rows, columns] = np.real(leads)
    vector = np.linalg.eigh(matrix, UPLO="U")[1][:, -1]
    weights = vector[rows] * vector[columns] * np.where(rows == columns, 1, 2)
    return sum((x.scaled(w) for x, w in zip(upper, weights, strict=True)), ring.zero)


_SPECIAL: dict[str, Callable[..., Series]] = {
    "sqrt": lambda x: _power(x, Fraction(1, 2)),
    "pow": _general_power,
    "less": _is_less,
    "less_equal": lambda a, b: _is_less(a, b, "less_equal"),
    "select": _select,
    "max": _larger,
    "min": _smaller,
    "abs": _magnitude,
    "real": _real,
    "imag": _imaginary,
    "mean_product": _mean_product,
    "atan2": _angle,
    "floor": lambda x: x.ring.constant(x.ring.field.call("floor", _at_origin(x, "floor"))),
    "largest_eigenvalue": _largest_eigenvalue,
}
