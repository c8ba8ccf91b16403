"""Exact algebra on fractions of polynomials, within an allowance that no machine changes."""

import math
import operator
from collections.abc import Iterable
from typing import Any

import sympy

_OPERATORS: dict[str, Any] = {
    "add": operator.add,
    "neg": operator.neg,
    "mul": operator.mul,
    "div": operator.truediv,
}
# Such algebra costs about the product of the operands' lengths. These limits keep it to a second or
# two, and a formula that needs more would be too long to read.
_LONGEST_PRODUCT, _ALL_PRODUCTS = 4000, 200_000


class TooLong(Exception):
    """The algebra has used up its allowance, or has no finite value."""


class Fractions:
    """sympy's `field` of rational functions in some symbols, which are its `generators`.

    `effort` multiplies the allowance.
    """

    def __init__(self, symbols: Iterable[sympy.Symbol], effort: int = 1) -> None:
        self.field, *self.generators = sympy.field([*symbols, sympy.Dummy()], sympy.QQ)
        self._longest, self._left = effort * _LONGEST_PRODUCT, effort * _ALL_PRODUCTS

    def number(self, value: Any) -> Any:
        """Return a number as an element."""
        if not math.isfinite(value):
            raise TooLong
        return self.field(sympy.Rational(value))

    def apply(self, op: str, *args: Any) -> Any:
        """Return the result of an arithmetic operation, named as in a term."""
        self.spend(math.prod(len(arg.numer) + len(arg.denom) - 1 for arg in args))
        if op == "div" and not args[1]:
            raise TooLong
        return _OPERATORS[op](*args)

    def determinant(self, rows: list[list[Any]]) -> Any:
        """Return a determinant but for its sign, by elimination with the shortest pivots."""
        value = self.field.one
        while rows:
            entries = ((x, i, j) for i, row in enumerate(rows) for j, x in enumerate(row) if x)
            found = min(entries, key=lambda e: len(e[0].numer) + len(e[0].denom), default=None)
            if found is None:
                return self.field.zero
            pivot, i, j = found
            value, used = self.apply("mul", value, pivot), rows[i]
            rows = [list(row) for row in rows if row is not used]
            for row in rows:
                factor = self.apply("div", -row[j], pivot)
                for k, x in enumerate(used):
                    if factor and x and k != j:
                        row[k] = self.apply("add", row[k], self.apply("mul", factor, x))
                del row[j]
        return value

    def spend(self, products: int) -> None:
        """Count some work, and raise `TooLong` if it is too much."""
        self._left -= products
        if products > self._longest or self._left < 0:
            raise TooLong
