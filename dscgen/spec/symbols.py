"""The symbols that a spec is given, and what each stands for."""

import sympy
from sympy import Expr, ImmutableMatrix, MatrixBase, Symbol

from dscgen.ir.variables import Var
from dscgen.spec.operators import Value


class Declared(Symbol):
    """Never equal to a symbol that the author makes with sympy."""


class BuiltIn(Symbol):
    """Geometry and time. Never equal to a declared symbol of the same name."""


class Symbols:
    """Each symbol is a variable, or a name for an expression."""

    def __init__(self) -> None:
        self.variables: dict[Symbol, Var] = {}
        self.named: dict[Symbol, Expr] = {}

    def variable(self, name: str, var: Var, kind: type[Symbol] = Declared) -> Symbol:
        symbol = kind(name)
        while self.variables.setdefault(symbol, var) != var:
            symbol = kind(symbol.name + "'")
        return symbol

    def name(self, name: str, value: Value, kind: type[Symbol] = Declared) -> Value:
        """A symbol for the value, or a matrix of them. The zeros of a matrix stay zeros."""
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
