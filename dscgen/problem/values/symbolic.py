"""Laws as sympy expressions, for the derivation."""

from collections.abc import Callable

import sympy

from dscgen.ir.tables import Interpolated
from dscgen.problem.values.formula import COMPARISONS, Formula

_CONNECTIVES = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not}
_OPERATIONS: dict[str, Callable[..., sympy.Expr]] = {
    "add": sympy.Add,
    "mul": sympy.Mul,
    "neg": lambda a: -a,
    "inverse": lambda a: 1 / a,
    "pow": sympy.Pow,
    "min": lambda *args: sympy.Min(*args, evaluate=False),
    "max": lambda *args: sympy.Max(*args, evaluate=False),
    "abs": lambda a: sympy.Abs(a, evaluate=False),
    "real": lambda a: sympy.re(a, evaluate=False),
    "imag": lambda a: sympy.im(a, evaluate=False),
}


def to_sympy(law: Formula) -> sympy.Expr:
    """Convert a formula that holds no data."""
    if law.op == "name":
        return sympy.Symbol(law.value)
    if law.op == "number":
        return sympy.Rational(law.value.real) + sympy.I * sympy.Rational(law.value.imag)
    if law.op in COMPARISONS or law.op in _CONNECTIVES:
        return sympy.Piecewise((1, _truth(law)), (0, True), evaluate=False)
    if law.op == "select":
        test, yes, no = law.args
        return sympy.Piecewise((to_sympy(yes), _truth(test)), (to_sympy(no), True), evaluate=False)
    args = [to_sympy(arg) for arg in law.args]
    if law.op == "table":
        return Interpolated(*args, *map(sympy.Float, law.value))
    return (_OPERATIONS.get(law.op) or getattr(sympy, law.op))(*args)


def _truth(test: Formula) -> sympy.Basic:
    if test.op in _CONNECTIVES:
        return _CONNECTIVES[test.op](*map(_truth, test.args))
    return sympy.Rel(*map(to_sympy, test.args), test.op, evaluate=False)
