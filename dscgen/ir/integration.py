"""Definite integrals of terms over one variable, in closed form where there is one.

Exact are polynomials, tables, the usual shapes of a peak or a step, and any of them pieced
together at thresholds. The rest is left to Gauss's rule.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from dscgen.ir.calculus import derivative
from dscgen.ir.graph import Rewriter, postorder, replacing, varies
from dscgen.ir.linear import depending_on, linear_form
from dscgen.ir.lookup import Table
from dscgen.ir.terms import ONE, ZERO, Term, call, leaf, total
from dscgen.ir.variables import Var

# Exact to degree 7. A step changes a field so little that a smooth law is far below that.
_GAUSS_POINTS = 4
# A function of unknown shape may still have a peak, so it gets more samples than a polynomial.
_PANELS = 4

_SWITCHES = ("less", "less_equal", "max", "min", "abs")


def _softplus(u: Term) -> Term:
    """`log(1 + exp(u))`, without overflow."""
    return call("max", u, ZERO) + call("log", 1 + call("exp", -call("abs", u)))


def _logistic(u: Term) -> Term:
    return 1 / (1 + call("exp", -u))


def _sech(u: Term) -> Term:
    return 1 / call("cosh", u)


def _tanh(u: Term) -> Term:
    return call("tanh", u)


_Function = Callable[[Term], Term]
_PRIMITIVES: list[tuple[_Function, _Function]] = [
    (lambda u: call("exp", u), lambda u: call("exp", u)),
    (lambda u: call("sin", u), lambda u: -call("cos", u)),
    (lambda u: call("cos", u), lambda u: call("sin", u)),
    (lambda u: call("sqrt", u), lambda u: u * call("sqrt", u) * 2 / 3),
    (_tanh, lambda u: _softplus(2 * u) - u),
    (lambda u: _tanh(u) * _tanh(u), lambda u: u - _tanh(u)),
    (lambda u: 1 - _tanh(u) * _tanh(u), _tanh),
    (lambda u: _sech(u) * _sech(u), _tanh),
    (_sech, lambda u: 2 * call("atan", _tanh(u / 2))),
    (lambda u: _logistic(-u), lambda u: -_softplus(-u)),
    (lambda u: call("exp", u) * _logistic(-u) * _logistic(-u), lambda u: _tanh(u / 2) / 2),
]


def integral(term: Term, var: Var, lower: Term, upper: Term) -> Term:
    """Integrate a term over a variable that is a field, between limits that may hold it too."""
    return _Integration(var).of(term, lower, upper)


class _Integration:
    def __init__(self, var: Var) -> None:
        self._var = var

    def of(self, term: Term, a: Term, b: Term) -> Term:
        form = linear_form(term, depending_on({self._var}, [term]))
        return total(c * (b - a if x == ONE else self._of_atom(x, a, b)) for x, c in form.items())

    def _of_atom(self, atom: Term, a: Term, b: Term) -> Term:
        if atom.op == "call" and atom.value == "select" and not self._holds(atom.args[0]):
            return call("select", atom.args[0], *(self.of(x, a, b) for x in atom.args[1:]))
        if thresholds := self._thresholds(atom):
            return self._in_pieces(atom, thresholds, a, b)
        if (exact := self._closed_form(atom, a, b)) is not None:
            return exact
        if self._is_polynomial(atom):
            return self._gauss(atom, a, b, 1)
        if atom.op != "mul":
            return self._gauss(atom, a, b, _PANELS)
        # Each factor's own integral catches its peak, and Gauss's rule gets a small remainder.
        f, g = atom.args
        f0, g0 = (self._at(x, (a + b) / 2) for x in atom.args)
        apart = g0 * self.of(f, a, b) + f0 * self.of(g, a, b) - f0 * g0 * (b - a)
        return apart + self._gauss((f - f0) * (g - g0), a, b, 1)

    def _thresholds(self, atom: Term) -> dict[Term, Term]:
        """The switches that flip at one value of the variable, and those values."""
        found = {}
        for node in self._nodes(atom):
            if node.op == "call" and node.value in _SWITCHES:
                gap = node.args[0] - total(node.args[1:])
                if (slope := self._linear_slope(gap)) is not None:
                    found[node] = call("select", slope, -self._at(gap, ZERO) / slope, ZERO)
        return found

    def _in_pieces(self, atom: Term, thresholds: dict[Term, Term], a: Term, b: Term) -> Term:
        ends = list(dict.fromkeys(thresholds.values()))
        for last in range(len(ends) - 1, 0, -1):  # a sorting network
            for i in range(last):
                ends[i : i + 2] = call("min", *ends[i : i + 2]), call("max", *ends[i : i + 2])
        outside = [ends[0] - call("abs", ends[0]) - 1, ends[-1] + call("abs", ends[-1]) + 1]
        pieces = []
        for i, (low, high) in enumerate(pairwise([outside[0], *ends, outside[1]])):
            limits = [call("max", x, low) if i else x for x in (a, b)]
            limits = [call("min", x, high) if i < len(ends) else x for x in limits]
            pieces.append(self.of(self._decided(atom, thresholds, (low + high) / 2), *limits))
        return total(pieces)

    def _decided(self, atom: Term, switches: dict[Term, Term], x: Term) -> Term:
        """The atom with these switches left as they are at `x`."""

        def change(node: Term, rebuilt: Term) -> Term:
            if node not in switches:
                return rebuilt
            if node.value in ("less", "less_equal"):
                return self._at(node, x)
            first, second = (node.args[0], -node.args[0]) if node.value == "abs" else node.args
            if node.value == "min":
                return call("select", self._at(call("less", first, second), x), first, second)
            return call("select", self._at(call("less", second, first), x), first, second)

        return Rewriter(change, varies)(atom)

    def _closed_form(self, atom: Term, a: Term, b: Term) -> Term | None:
        def change(primitive: Term) -> Term:
            return self._at(primitive, b) - self._at(primitive, a)

        for node in self._nodes(atom):
            u = node.args[-1] if node.op in ("call", "div") else None
            if u is None or not self._holds(u):
                continue
            if (slope := self._linear_slope(u)) is None:
                if (peak := self._peak(atom, u)) is not None:
                    return call("select", peak[0], change(peak[1]), self._gauss(atom, a, b, 1))
            elif isinstance(node.value, Table) and node == atom:
                x, y, area = (call(part, u) for part in node.value.last_row)
                return self._scaled(
                    change(area) + change((u - x) * (y + atom) / 2), slope, atom, a, b
                )
            elif node.op == "call":
                for shape, primitive in _PRIMITIVES:
                    if (factor := self._constant(atom / shape(u))) is not None:
                        return self._scaled(factor * change(primitive(u)), slope, atom, a, b)
        return None

    def _scaled(self, over_u: Term, slope: Term, atom: Term, a: Term, b: Term) -> Term:
        """From the integral over a linear function of the variable, which may be level."""
        return call("select", slope, over_u / slope, self._at(atom, a) * (b - a))

    def _peak(self, atom: Term, q: Term) -> tuple[Term, Term] | None:
        """If the atom is a multiple of `exp(q)` or `1 / q`: whether it peaks, and its primitive."""
        if not self._is_polynomial(q):
            return None
        rise = derivative(q, self._var)
        if not (curvature := self._linear_slope(rise)):
            return None
        offset = rise / curvature
        top = self._at(q, -self._at(offset, ZERO))
        if (factor := self._constant(atom / call("exp", q))) is not None:
            rate = call("sqrt", -curvature / 2)
            height = factor * call("exp", top) * (math.sqrt(math.pi) / 2)
            return call("less", curvature, ZERO), height / rate * call("erf", rate * offset)
        if (factor := self._constant(atom * q)) is not None:
            rate = call("sqrt", curvature / (2 * top))
            primitive = factor / (top * rate) * call("atan", rate * offset)
            return call("less", ZERO, curvature * top), primitive
        return None

    def _gauss(self, term: Term, a: Term, b: Term, panels: int) -> Term:
        points, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        samples = (
            float(weight / 2) * self._at(term, a + float((k + (1 + x) / 2) / panels) * (b - a))
            for k in range(panels)
            for x, weight in zip(points, weights, strict=True)
        )
        return total(samples) * (b - a) / panels

    def _linear_slope(self, term: Term) -> Term | None:
        return self._constant(derivative(term, self._var)) if self._is_polynomial(term) else None

    def _is_polynomial(self, term: Term) -> bool:
        return all(
            node.op in ("var", "add", "neg", "mul")
            or (node.op == "div" and not self._holds(node.args[1]))
            or (node.value == "select" and not self._holds(node.args[0]))
            for node in self._nodes(term)
        )

    def _constant(self, term: Term) -> Term | None:
        """The term without the variable, if its value does not depend on it."""
        if not self._holds(term):
            return term
        other = self._at(term, leaf(self._var._replace(side=1)))
        return self._cancelled(term) if other == term else None

    def _cancelled(self, term: Term) -> Term:
        """Functions of the variable cancel like unknowns, so 2 in their place is safe."""
        holds = depending_on({self._var}, [term])

        def change(node: Term, rebuilt: Term) -> Term:
            is_opaque = node.op == "var" or (node.op == "call" and node.value != "select")
            return 2 * ONE if is_opaque and holds(node) else rebuilt

        result = Rewriter(change, varies)(term)
        return result if result == term else self._at(term, ONE)

    def _nodes(self, term: Term) -> list[Term]:
        """Those that depend on the variable."""
        return list(filter(depending_on({self._var}, [term]), postorder([term], varies)))

    def _holds(self, term: Term) -> bool:
        return depending_on({self._var}, [term])(term)

    def _at(self, term: Term, value: Term) -> Term:
        return replacing({self._var: value}.get, varies)(term)
