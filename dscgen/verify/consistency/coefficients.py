"""The two kinds of coefficient that a power series can have: numbers and formulas."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from dscgen.ir.evaluate import evaluate
from dscgen.ir.functions import FUNCTIONS
from dscgen.ir.graph import postorder, replacing
from dscgen.ir.terms import IMAGINARY_UNIT, ZERO, Term, as_term, call
from dscgen.ir.variables import Var
from dscgen.support.arrays import Array, Integers

# A sum this far below its terms is round-off. Sizes are balanced, so no true sum comes near it.
CANCELLED = 1e-9


class Undecided(Exception):
    """The analysis cannot go on, for the reason given."""


def flushed(total: Array, size: Array, tolerance: float = CANCELLED) -> Array:
    """Return a sum with exact zeros where its terms, whose magnitudes add up to `size`, cancel."""
    return np.where(abs(total) <= tolerance * size, 0, total)


class Numbers:
    """Floating-point coefficients, in which what cancels becomes exactly zero."""

    def __init__(self, is_complex: bool) -> None:
        self.is_complex, self.tolerance = is_complex, CANCELLED
        self.imaginary_unit: Any = 1j

    def zeros(self, *shape: int) -> Array:
        return np.zeros(shape, complex if self.is_complex else float)

    def of(self, value: Fraction | float) -> Any:
        return float(value)

    def add(self, a: Array, b: Array) -> Array:
        return flushed(a + b, abs(a) + abs(b), self.tolerance)

    def convolve(self, a: Array, b: Array, pairs: Integers, starts: Integers) -> Array:
        """Multiply two series. `pairs` are sorted by their product, whose runs have `starts`."""
        terms = a[pairs[0]] * b[pairs[1]]
        total, size = np.add.reduceat(terms, starts), np.add.reduceat(abs(terms), starts)
        return flushed(total, size, self.tolerance)

    def call(self, name: str, *args: Any) -> Any:
        return FUNCTIONS[name](*args)

    def put_into(self, function: Term, value: Any) -> Any:
        """Evaluate a function of one variable."""
        return evaluate([function], lambda _: value)[0]

    def magnitude(self, value: Any) -> float:
        return float(abs(value))

    def truth(self, condition: Any) -> bool | None:
        return bool(condition)


class Formulas(Numbers):
    """Terms as coefficients.

    Terms know every rational identity. Those between functions, such as
    `max(x, 0) + min(x, 0) = x`, are recognised by their values at random points.
    """

    def __init__(self, is_complex: bool, points: Callable[[Var], Array]) -> None:
        self.is_complex, self.imaginary_unit, self._points = is_complex, IMAGINARY_UNIT, points
        self._values: dict[Term, Any] = {IMAGINARY_UNIT: 1j}

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, ZERO, object)

    def of(self, value: Fraction | float) -> Any:
        return as_term(value)

    def add(self, a: Array, b: Array) -> Array:
        total = a.copy()
        for at in zip(*np.nonzero(b), strict=True):
            total[at] = self._sum(a[at], b[at])
        return total

    def convolve(self, a: Array, b: Array, pairs: Integers, starts: Integers) -> Array:
        total = self.zeros(len(a))
        live = np.flatnonzero(a.astype(bool)[pairs[0]] & b.astype(bool)[pairs[1]])
        for i, j, k in zip(*pairs[:, live], starts.searchsorted(live, "right") - 1, strict=True):
            total[k] = self._sum(total[k], a[i] * b[j])
        return total

    def call(self, name: str, *args: Any) -> Any:
        return call(name, *args)

    def put_into(self, function: Term, value: Any) -> Any:
        return replacing(lambda _: value)(function)

    def magnitude(self, value: Any) -> float:
        sizes = np.abs(np.atleast_1d(self.sampled(value)))
        return float(sizes[np.isfinite(sizes)].mean()) if np.isfinite(sizes).any() else np.nan

    def truth(self, condition: Any) -> bool | None:
        return bool(condition) if condition.is_number else None

    def sampled(self, term: Term) -> Any:
        """Return the term's values at the random points."""
        values = self._values
        for node in postorder([term], lambda node: node not in values):
            if node not in values:
                values[node] = self._value(node, [values[arg] for arg in node.args])
        return values[term]

    def _sum(self, a: Term, b: Term) -> Term:
        total = a + b
        if not (a and b and total):
            return total
        x, y = self.sampled(a), self.sampled(b)
        size = np.abs(x) + np.abs(y)
        value = flushed(x + y, size)
        if np.any(size > 0) and not np.any(abs(value) > 0):
            return ZERO
        self._values.setdefault(total, value)
        return total

    def _value(self, node: Term, args: list[Any]) -> Any:
        match node.op:
            case "number":
                return np.float64(node.value)
            case "var":
                return self._points(node.value)
            case "add":
                return args[0] + args[1]
            case "neg":
                return -args[0]
            case "mul":
                return args[0] * args[1]
            case "div":
                return args[0] / args[1]
        return FUNCTIONS[node.value](*args)
