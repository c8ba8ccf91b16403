"""From sympy expressions to terms."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from operator import mul
from typing import Any

import sympy
from sympy import Basic, Symbol

from dscgen.ir.functions import ANALYTIC
from dscgen.ir.graph import changes, replacing
from dscgen.ir.integration import integral
from dscgen.ir.linear import Form, assembled, linear_form
from dscgen.ir.lookup import Table
from dscgen.ir.rotation import rotating
from dscgen.ir.shifts import delayed, swapping_sides
from dscgen.ir.tables import Interpolated
from dscgen.ir.terms import IMAGINARY_UNIT, ONE, ZERO, Term, call, number, running_sum, total
from dscgen.ir.variables import FIELD, IMAGINARY, OTHER_CELL, OWN_CELL, WALL, Role, Var
from dscgen.spec.operators import (
    Across,
    AtPoint,
    Delayed,
    LargestEigenvalue,
    LawIntegral,
    MeanProduct,
    RunningSum,
)
from dscgen.support.cell import half_turn
from dscgen.support.errors import SpecError

_CALLS: dict[type, str] = {
    **{getattr(sympy, name): name for name in ANALYTIC if name not in ("sqrt", "pow")},
    **{getattr(sympy, name): name for name in ("atan2", "erf", "erfc", "floor")},
    sympy.Abs: "abs",
    sympy.StrictLessThan: "less",
    sympy.LessThan: "less_equal",
    LargestEigenvalue: "largest_eigenvalue",
    MeanProduct: "mean_product",
}


def is_in_one_cell(term: Term) -> bool:
    """Return whether a term needs the values of one cell at most, and none of a wall."""
    return term.depends & _PLACES in (0, OWN_CELL, OTHER_CELL)


def separated_sum(increment: Term) -> Term:
    """The running sum, as a combination of sums that each hold the values of one cell."""
    if is_in_one_cell(increment):
        return running_sum(increment)
    groups: dict[tuple[Term, int], Form] = {}
    for atom, coefficient in linear_form(increment, changes).items():
        if not is_in_one_cell(atom):
            raise SpecError(
                "a running sum is kept in a cell, so what changes in it must be linear in the "
                "values of each cell, and cannot be a boundary's own data. Sum each cell's part."
            )
        place = (atom * coefficient).depends & _PLACES
        if is_in_one_cell(atom * coefficient):
            groups.setdefault((ONE, place), {})[atom] = coefficient
        elif (-coefficient, atom.depends & _PLACES) in groups:
            groups[-coefficient, atom.depends & _PLACES][atom] = -ONE
        else:
            groups.setdefault((coefficient, atom.depends & _PLACES), {})[atom] = ONE
    return total(factor * running_sum(assembled(form)) for (factor, _), form in groups.items())


def _sign(x: Term) -> Term:
    return call("less", ZERO, x) - call("less", x, ZERO)


def _equal(x: Term, y: Term) -> Term:
    return call("less_equal", x, y) * call("less_equal", y, x)


def _is_real(x: Term) -> bool:
    """Fields may be complex. A parameter that is has a law, which holds the imaginary unit."""
    return not x.depends & (FIELD | IMAGINARY)


_COMPOSED: dict[type, Any] = {
    sympy.re: lambda x: x if _is_real(x) else call("real", x),
    sympy.im: lambda x: ZERO if _is_real(x) else call("imag", x),
    sympy.Add: lambda *args: total(args),
    sympy.Max: lambda *args: reduce(lambda x, y: call("max", x, y), args),
    sympy.Min: lambda *args: reduce(lambda x, y: call("min", x, y), args),
    sympy.And: lambda *args: reduce(mul, args),
    sympy.Or: lambda *args: 1 - reduce(mul, (1 - arg for arg in args)),
    sympy.Not: lambda x: 1 - x,
    sympy.ITE: lambda *args: call("select", *args),
    sympy.StrictGreaterThan: lambda x, y: call("less", y, x),
    sympy.GreaterThan: lambda x, y: call("less_equal", y, x),
    sympy.Equality: _equal,
    sympy.Unequality: lambda x, y: 1 - _equal(x, y),
    sympy.sign: _sign,
    sympy.Heaviside: lambda x, at_zero: call("less", ZERO, x) + at_zero * _equal(x, ZERO),
    sympy.ceiling: lambda x: -call("floor", -x),
    sympy.Mod: lambda x, y: x - y * call("floor", x / y),
    sympy.conjugate: lambda x: call("real", x) - IMAGINARY_UNIT * call("imag", x),
    sympy.cot: lambda x: 1 / call("tan", x),
    sympy.sec: lambda x: 1 / call("cos", x),
    sympy.csc: lambda x: 1 / call("sin", x),
    sympy.coth: lambda x: 1 / call("tanh", x),
    sympy.sech: lambda x: 1 / call("cosh", x),
    sympy.UnevaluatedExpr: lambda x: x,
    RunningSum: separated_sum,
}

# Up to here, products are quicker than `pow`, and let equal expressions be seen to be equal.
_LARGEST_EXPANDED_POWER = 16


class Converter:
    """Turns sympy expressions into terms. `resolve` gives the term of a symbol."""

    def __init__(self, dimension: int, resolve: Callable[[Symbol], Term]) -> None:
        self._dimension, self._resolve = dimension, resolve
        self._done: dict[Basic, Term] = {}

    def __call__(self, expression: Basic) -> Term:
        if expression not in self._done:
            self._done[expression] = self._convert(expression)
        return self._done[expression]

    def _convert(self, expression: Basic) -> Term:
        kind, args = type(expression), expression.args
        if isinstance(expression, Symbol):
            return self._resolve(expression)
        if not args:
            return _constant(expression)
        if kind is sympy.Mul:
            return self._product(args)
        if kind is sympy.Pow:
            return self._power(*args)
        if kind is sympy.Piecewise:
            result = number(math.nan)
            for value, condition in reversed(args):
                result = call("select", self(condition), self(value), result)
            return result
        if kind is Delayed:
            if not args[1].is_Integer:
                raise SpecError(f"a delay is a whole number of steps, not {args[1]}.")
            return delayed(self(args[0]), int(args[1]))
        if kind is Across:
            facing = rotating(self._dimension, half_turn(self._dimension))
            return swapping_sides()(facing(self(args[0])))
        if kind is Interpolated:
            if not all(entry.is_number and entry.is_real for entry in args[1:]):
                raise SpecError("the rows of a table must be real numbers.")
            rows = tuple(map(float, args[1:]))
            return call(Table(rows[: len(rows) // 2], rows[len(rows) // 2 :]), self(args[0]))
        if kind is AtPoint:
            value, *point = map(self, args)
            centre = {Var(Role.GEOMETRY, "centre", (k,)): x for k, x in enumerate(point)}
            return replacing(centre.get)(value)
        if kind is LawIntegral:
            coefficient, variable, *limits = map(self, args)
            return integral(coefficient, variable.value, *limits)
        if kind in _CALLS:
            return call(_CALLS[kind], *map(self, args))
        if kind in _COMPOSED:
            return _COMPOSED[kind](*map(self, args))
        raise SpecError(
            f"C has no function {kind.__name__}. Write it with arithmetic, powers, exp, log, the "
            "trigonometric and hyperbolic functions, erf, Abs, Min, Max or Piecewise."
        )

    def _product(self, factors: tuple[Basic, ...]) -> Term:
        """Constant factors are multiplied first, so that they can leave the time loop."""
        above, below = [ONE], [ONE]
        for factor in factors:
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                below.append(self._power(factor.base, -factor.exp))
            else:
                above.append(self(factor))
        above, below = (sorted(terms, key=_volatility) for terms in (above, below))
        if not all(below):
            raise SpecError(f"{sympy.Mul(*factors)} divides by zero.")
        return reduce(mul, above) / reduce(mul, below)

    def _power(self, base: Basic, exponent: Basic) -> Term:
        power = self(exponent)
        if power.is_number and power.value < 0 and not self(base):
            raise SpecError(f"{sympy.Pow(base, exponent)} divides by zero.")
        if (
            not power.is_number
            or (2 * power.value) % 1
            or abs(power.value) > _LARGEST_EXPANDED_POWER
        ):
            return call("pow", self(base), power)
        whole, half = divmod(int(abs(2 * power.value)), 2)
        result = _whole_power(self(base), whole) * (call("sqrt", self(base)) if half else ONE)
        return result if power.value > 0 else 1 / result


def _volatility(term: Term) -> tuple[int, int]:
    return -term.lag, term.depends


def _whole_power(base: Term, exponent: int) -> Term:
    if exponent < 2:
        return base if exponent else ONE
    root = _whole_power(base, exponent // 2)
    return root * root * _whole_power(base, exponent % 2)


def _constant(atom: Basic) -> Term:
    if atom in (sympy.true, sympy.false):
        return number(int(bool(atom)))
    if atom is sympy.I:
        return IMAGINARY_UNIT
    if atom.is_Rational:
        return number(Fraction(atom.p, atom.q))
    if atom.is_real and math.isfinite(atom):
        return number(Fraction(repr(float(atom))))
    raise SpecError(f"{atom} is not a finite number. Is something divided by zero?")


_PLACES = OWN_CELL | OTHER_CELL | WALL
