"""Declaring a scheme's parameters and sources, and fetching what has been declared."""

from dataclasses import replace
from typing import Any, TypeVar

from dscgen.ir.variables import Role, Var
from dscgen.spec.declarations import Quantity, Shape
from dscgen.spec.definition import Definition
from dscgen.spec.geometry import Cell
from dscgen.spec.lineage import Lineage
from dscgen.spec.operators import Value
from dscgen.spec.shapes import fitted, given, shaped
from dscgen.spec.symbols import BuiltIn, Symbols
from dscgen.support.errors import SpecError, unknown_name

T = TypeVar("T")

# Case files give these a meaning of their own.
RESERVED = ("region", "where", "kind", "partner")
_OPTIONS = ("default", "above", "at_least", "at_most", "symmetric", "pointwise")


def require_usable(name: str, reserved: tuple[str, ...] = RESERVED) -> None:
    """Refuse a name that a case could not use."""
    if not isinstance(name, str) or not name.strip() or any(c in name for c in ".#"):
        raise SpecError(f"{name!r} cannot be a name. Use text without '.' and '#'.")
    if name in reserved:
        raise SpecError(f"case files use the name {name!r} for something else. Choose another.")


class Inputs:
    """The part of `Spec` that declares parameters and sources.

    Attributes:
        cell: The geometry, as symbols.
        tau: The time step.
        t: The time of the new port values, midway between the old and the new node values.
    """

    def __init__(
        self, name: str, place: str, dimension: int, lineage: Lineage | None = None
    ) -> None:
        self._symbols = symbols = Symbols()
        self._lineage = lineage or Lineage()
        self.cell = Cell(dimension, symbols)
        self.tau = symbols.variable("tau", Var(Role.STEP), BuiltIn)
        self.t = symbols.variable("t", Var(Role.TIME), BuiltIn)
        self._definition = Definition(name, place, symbols, self.cell)

    def __getitem__(self, name: str) -> Any:
        """Return what was declared or named, here or in a scheme that this one extends.

        Raises:
            SpecError: If the name is unknown, or two stacked schemes both have it.
        """
        return self._lineage.lookup(name)

    def parameter(self, name: str, shape: Shape = "scalar", **limits: Any) -> Value:
        """Declare a value per cell, which a case gives under `[[material]]`.

        Args:
            name: The key in a case.
            shape: `"scalar"`, or a Cartesian `"vector"` or `"tensor"`.
            **limits: `default`, `above`, `at_least`, `at_most` and `symmetric`, as for `given`.
                With `pointwise=True`, `at_point` can read a case's formula anywhere in the cell.

        Returns:
            A symbol, or a matrix of symbols.

        Raises:
            SpecError: If the name is taken or reserved, or an option is wrong.

        Examples:
            >>> from dscgen.spec import scheme
            >>> @scheme(extends="heat")
            ... def hall(s):
            ...     print(s.parameter("K", "tensor", default=1, symmetric=False))
            >>> hall.declarations(2).parameters["K"].defaults(2)
            Matrix([[K.xx, K.xy], [K.yx, K.yy]])
            (1.0, 0.0, 0.0, 1.0)
        """
        for option in limits.keys() - _OPTIONS:
            raise SpecError(unknown_name("option", option, _OPTIONS))
        pointwise = limits.pop("pointwise", False)
        return self._parameter(replace(given(shape, **limits), name=name, pointwise=pointwise))

    def optional(self, name: str, *, default: float = 0.0, **limits: Any) -> Value:
        """Declare a scalar parameter that costs nothing unless a case gives it.

        Until then the equations hold the number `default` in its place, so a nonlinear term that it
        multiplies is not there. `derive`, `verify` and `generate` see that scheme.

        Args:
            name: The key in a case.
            default: Its value where none is given.
            **limits: `above`, `at_least` and `at_most`, as for `given`.

        Raises:
            SpecError: If the name is taken or reserved, or an option is wrong.
        """
        for option in limits.keys() - _OPTIONS:
            raise SpecError(unknown_name("option", option, _OPTIONS))
        quantity = replace(given(default=default, **limits), name=name, is_optional=True)
        called = fitted(self._claimed(name, quantity), self.cell.dimension)
        self._definition.parameters[called.name] = called
        symbol = self._symbols.name(called.name, called.default, BuiltIn)
        self._symbols.variants[symbol] = (called.name, self._inputs(called, Role.PARAMETER))
        return self._declare(name, symbol)

    def source(self, name: str, shape: Shape = "scalar", *, symmetric: bool = True) -> Value:
        """Declare a parameter that drives the fields. It is zero unless a case gives it.

        Args:
            name: The key in a case.
            shape: As for `parameter`.
            symmetric: Whether a tensor is.

        Returns:
            A symbol, or a matrix of symbols.
        """
        quantity = given(shape, default=0, symmetric=symmetric)
        return self._parameter(replace(quantity, name=name, is_source=True))

    def _parameter(self, quantity: Quantity) -> Value:
        called = fitted(self._claimed(quantity.name, quantity), self.cell.dimension)
        value = self._declare(quantity.name, self._inputs(called, Role.PARAMETER))
        self._definition.parameters[called.name] = called
        return value

    def _inputs(self, quantity: Quantity, role: Role, suffix: str = "") -> Value:
        require_usable(quantity.name)
        names = quantity.components(self.cell.dimension)
        symbols = [self._symbols.variable(name + suffix, Var(role, name)) for name in names]
        return self._shaped(quantity, symbols)

    def _shaped(self, quantity: Quantity, parts: list[Value]) -> Value:
        return shaped(quantity, parts, self.cell.dimension)

    def _claimed(self, name: str, quantity: Quantity) -> Quantity:
        require_usable(name)
        return replace(quantity, name=self._lineage.claim("quantity", name))

    def _declare(self, name: str, value: T) -> T:
        require_usable(name)
        self._lineage.bind(name, value)
        return value
