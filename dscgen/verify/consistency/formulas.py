"""From the long terms that elimination leaves to short sympy expressions."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import Rewriter, postorder, replacing, variables
from dscgen.ir.linear import linear_form
from dscgen.ir.linearity import is_linear
from dscgen.ir.rational import Fractions, TooLong
from dscgen.ir.terms import IMAGINARY_UNIT, Term, number
from dscgen.ir.variables import Role, Var
from dscgen.support.arrays import Array
from dscgen.verify.consistency.coefficients import CANCELLED

_SIMPLE = 1000  # the largest numerator and denominator that is shown as a ratio
_EFFORT = 10  # long terms on the way to a limit mostly cancel
_LONGEST_WITH_ROOTS = 1000  # operations, up to which factoring takes a second or so

_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    "pow": sympy.Pow,
    "abs": sympy.Abs,
    "max": sympy.Max,
    "min": sympy.Min,
    "real": sympy.re,
    "imag": sympy.im,
    "less": lambda x, y: sympy.Piecewise((1, x < y), (0, True)),
    "less_equal": lambda x, y: sympy.Piecewise((1, x <= y), (0, True)),
    "select": lambda test, yes, no: sympy.Piecewise(
        (yes, sympy.piecewise_fold(sympy.Ne(test, 0))),
        *(no.args if no.is_Piecewise else [(no, True)]),
    ),
}


class Simplifier:
    """Converts terms. `points` gives a variable's random values, and `symbol` its symbol.

    A call raises `TooLong` if the formula is.
    """

    def __init__(self, points: Callable[[Var], Array], symbol: Callable[[Var], Expr]) -> None:
        self._points, self._symbol = points, symbol

    def __call__(self, term: Term) -> Expr:
        if not is_linear(term):
            return self._rational(term)
        form = linear_form(term).items()
        return sympy.Add(*(self._rational(x) * self._rational(atom) for atom, x in form))

    def _rational(self, term: Term) -> Expr:
        """In lowest terms, with each function that is left as an unknown of its own."""
        term = self._essential(term)
        nodes = postorder([term], lambda node: node.op != "call")
        atoms = list(dict.fromkeys(node for node in nodes if node.op in ("var", "call")))
        fractions = Fractions((sympy.Dummy() for _ in atoms), _EFFORT)
        generators = fractions.generators
        values: dict[Term, Any] = dict(zip(atoms, generators, strict=False))
        for node in nodes:
            if node.is_number:
                values[node] = fractions.number(node.value)
            elif node not in values:
                values[node] = fractions.apply(node.op, *(values[arg] for arg in node.args))
        value = values[term]
        left = np.maximum(value.numer.degrees(), value.denom.degrees()) > 0
        parts = [self._atom(atom) if kept else 1 for atom, kept in zip(atoms, left, strict=False)]
        # Taken apart, a rate of change does not share the denominator of the flows.
        rates = [x for x, atom in zip(generators, atoms, strict=False) if _is_rate(atom)]
        pieces = [value.diff(x) * x for x in rates]
        pieces.append(value - sum(pieces))
        return sympy.Add(*(_with_roots_reduced(x.as_expr(*parts, 1)) for x in pieces))

    def _atom(self, node: Term) -> Expr:
        if node.op == "var":
            return sympy.I if node == IMAGINARY_UNIT else self._symbol(node.value)
        function = _FUNCTIONS.get(node.value) or getattr(sympy, node.value, None)
        return (function or sympy.Function(node.value))(*map(self._rational, node.args))

    def _essential(self, term: Term) -> Term:
        """Without the branches and the variables that make no difference to its value."""
        values = np.atleast_1d(evaluate([term], self._points)[0])
        if not np.isfinite(values).any():
            return term
        at = int(np.isfinite(values).argmax())
        unbranched = Rewriter(lambda _, node: self._branch(node, at))(term)
        if _are_equal(evaluate([unbranched], self._points)[0], values):
            term = unbranched
        # A function of a number would be rounded, and then not cancel.
        inner = set(variables(node for node in postorder([term]) if node.op == "call"))
        among = [v for v in variables([term]) if v.role != Role.IMAGINARY and v not in inner]
        if not among:
            return term
        is_fixed = dict(zip(among, np.eye(len(among), dtype=bool)[..., None], strict=True))
        (changed,) = evaluate(
            [term], lambda v: np.where(is_fixed.get(v, False), self._points(v)[at], self._points(v))
        )
        idle = {
            var: number(Fraction(f"{self._points(var)[at].real:.3g}"))
            for var, row in zip(among, changed, strict=True)
            if _are_equal(row, values)
        }
        return replacing(idle.get)(term)

    def _branch(self, node: Term, at: int) -> Term:
        """The branch that one of the points takes."""
        if node.value not in ("select", "max", "min", "abs", "less", "less_equal"):
            return node
        own, *args = evaluate([node, *node.args], lambda var: self._points(var)[at])
        match node.value:
            case "select":
                return node.args[1 if args[0] else 2]
            case "abs":
                return node.args[0] if own == args[0] else -node.args[0]
            case "max" | "min":
                return node.args[int(own != args[0])]
        return number(int(own))


def _is_rate(atom: Term) -> bool:
    return atom.op == "var" and atom.value.role == Role.INITIAL and bool(atom.value.at[-1])


def _with_roots_reduced(formula: Expr) -> Expr:
    """A root of a sum is no unknown of its own: its powers combine with that sum."""

    def roots(x: Expr) -> list[Expr]:
        powers = sympy.ordered(x.atoms(sympy.Pow))
        return [y for y in powers if y.base.is_Add and y.exp.is_Rational and not y.exp.is_Integer]

    if not roots(formula) or sympy.count_ops(formula) > _LONGEST_WITH_ROOTS:
        return formula
    above, below = sympy.fraction(sympy.cancel(formula))
    parts = sympy.collect(above, roots(above), evaluate=False, exact=True)
    return sympy.Add(*(sympy.factor(root * x / below) for root, x in parts.items()))


def _are_equal(a: Array, b: Array) -> bool:
    """Wherever `b` has a value."""
    a, b = (x[np.isfinite(b)] for x in np.broadcast_arrays(a, b))
    return bool(np.all(abs(a - b) <= CANCELLED * (abs(b) + np.median(abs(b)))))


def is_simple(value: Expr) -> bool:
    """Return whether a number is a ratio of small whole numbers."""
    return bool(value.is_Rational and max(abs(value.p), value.q) <= _SIMPLE)


def recognised(value: Any) -> Expr:
    """Return a number as a simple ratio, its root or a multiple of pi, or else as a float."""
    for unit, power in ((sympy.S.One, 1), (sympy.S.One, 2), (sympy.pi, 1)):
        scaled = (abs(float(value)) / float(unit)) ** power
        ratio = sympy.Rational(Fraction(scaled).limit_denominator(_SIMPLE))
        if is_simple(ratio) and abs(float(ratio) - scaled) <= 1e-11 * scaled:
            return sympy.sign(value) * unit * sympy.root(ratio, power)
    return sympy.Float(float(value))


def with_short_numbers(expression: Expr) -> Expr:
    """Return the expression with each long ratio recognised."""
    long = (x for x in expression.atoms(sympy.Rational) if not is_simple(x))
    return expression.xreplace({x: recognised(x) for x in long})


def determinant(matrix: sympy.Matrix) -> Expr:
    """Return the numerator of a determinant, with roots and floats as unknowns of their own.

    Raises:
        TooLong: If it is, or has no value.
    """
    if matrix.has(sympy.nan, sympy.zoo):
        raise TooLong
    others = {x for x in matrix.atoms(sympy.Pow) if not x.exp.is_Integer}
    others |= matrix.atoms(sympy.Function, sympy.Max, sympy.Min, sympy.Float, sympy.NumberSymbol)
    others |= {x for x in matrix.atoms(sympy.Rational) if not is_simple(x)} | {sympy.I}
    names = {x: sympy.Dummy() for x in sympy.ordered(others)}
    named = matrix.xreplace(names)
    fractions = Fractions(sympy.ordered(named.free_symbols))
    rows = [list(map(fractions.field.from_expr, row)) for row in named.tolist()]
    value = fractions.determinant(rows).numer.as_expr()
    value = sympy.expand(value.xreplace({name: x for x, name in names.items()}))
    if not value or value.has(sympy.Float):
        return value
    factors = sympy.factor_terms(value)
    return sympy.Mul(*(x for x in sympy.Mul.make_args(factors) if not x.is_number))
