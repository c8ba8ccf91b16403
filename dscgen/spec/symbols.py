"""The symbols that a spec is given, and what each stands for."""

import sys
import warnings

import sympy
from sympy import Expr, ImmutableMatrix, MatrixBase, Symbol

from dscgen.ir.variables import Var
from dscgen.spec.operators import Value
from dscgen.support.errors import DscgenWarning

_LIBRARIES = ("sympy.", "mpmath.", "numpy.", "dscgen.")


class Declared(Symbol):
    """A symbol of the spec. It is never equal to one that the author makes with sympy."""

    def __eq__(self, other: object) -> bool:
        if isinstance(other, int | float):
            self._warn_of_test(other)
        return Symbol.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        if isinstance(other, int | float):
            self._warn_of_test(other)
        return Symbol.__ne__(self, other)

    __hash__ = Symbol.__hash__

    def _warn_of_test(self, number: float) -> None:
        frame = sys._getframe(2)
        is_sparsity_test = number == 0 and self.name.endswith("]")
        if not (is_sparsity_test or frame.f_globals.get("__name__", "").startswith(_LIBRARIES)):
            warnings.warn(
                f"{frame.f_code.co_filename}:{frame.f_lineno}: {self.name} is a symbol here, so "
                f"Python finds it unequal to {number} whatever value it gets. To branch on its "
                f"value, use sympy's Piecewise((..., sympy.Eq({self.name}, {number})), ...).",
                DscgenWarning,
                stacklevel=3,
            )


class BuiltIn(Symbol):
    """Geometry and time. Never equal to a declared symbol of the same name."""


class Symbols:
    """Each symbol is a variable, or a name for an expression."""

    def __init__(self) -> None:
        self.variables: dict[Symbol, Var] = {}
        self.named: dict[Symbol, Expr] = {}
        self.variants: dict[Symbol, tuple[str, Expr]] = {}
        """What some names stand for instead, where a problem's laws have a certain key."""

    def variable(self, name: str, var: Var, kind: type[Symbol] = Declared) -> Symbol:
        """Return the symbol of a variable. Primes tell it from others of that name."""
        symbol = kind(name)
        while symbol in self.named or self.variables.setdefault(symbol, var) != var:
            symbol = kind(symbol.name + "'")
        return symbol

    def name(self, name: str, value: Value, kind: type[Symbol] = Declared) -> Value:
        """Return a symbol for the value, or a matrix of them in which zeros stay zeros."""
        if isinstance(value, MatrixBase):

            def entry(i: int, j: int) -> Expr:
                index = f"{i}" if value.cols == 1 else f"{i},{j}"
                return value[i, j] and self.name(f"{name}[{index}]", value[i, j], kind)

            return ImmutableMatrix(value.rows, value.cols, entry)
        symbol = kind(name)
        while symbol in self.named or symbol in self.variables:
            symbol = kind(symbol.name + "'")
        self.named[symbol] = sympy.sympify(value, strict=True)
        return symbol

    def reached_from(self, expression: Expr) -> set[Var]:
        """Return the variables in an expression, and in the names that it uses."""
        seen: set[Symbol] = set()
        pending = expression.free_symbols
        while pending:
            seen |= pending
            inner = (self.named[symbol].free_symbols for symbol in pending if symbol in self.named)
            pending = set().union(*inner) - seen
        return {self.variables[symbol] for symbol in seen if symbol in self.variables}
