"""Declaring a scheme's inputs and unknowns: the first half of the spec language."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar, get_args

from sympy import ImmutableMatrix as Matrix

from dscgen.ir.variables import Role, Var
from dscgen.spec.declarations import Quantity, Shape
from dscgen.spec.definition import Definition, OutputDefinition, SourceExpression
from dscgen.spec.equations import caller, entries
from dscgen.spec.fields import Channels, Field, History, history_symbol
from dscgen.spec.geometry import Cell
from dscgen.spec.operators import Value, new
from dscgen.spec.symbols import BuiltIn, Symbols
from dscgen.support.cell import VIEWED_FACE
from dscgen.support.errors import SpecError, unknown_name

T = TypeVar("T")

# Case files give these a meaning of their own.
_RESERVED = ("region", "where", "kind", "partner")
_LIMITS = ("default", "above", "at_least", "at_most")
_COORDINATES = ("x", "y", "z", "t")


def given(
    shape: Shape = "scalar",
    *,
    default: float | None = None,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Quantity:
    """Describes an argument of a boundary kind, as `Spec.parameter` does a parameter."""
    if shape not in get_args(Shape):
        raise SpecError(unknown_name("shape", str(shape), get_args(Shape)))
    limits = (default, above, at_least, at_most)
    default, above, at_least, at_most = map(_number, _LIMITS, limits)
    return _with_sound_limits(Quantity("", shape, default, above, at_least, at_most))


def _number(name: str, value: Any) -> float | None:
    with suppress(TypeError, ValueError):
        if value is None or math.isfinite(value):
            return None if value is None else float(value)
    raise SpecError(f"{name} must be a finite number, not {value!r}.")


def _with_sound_limits(quantity: Quantity) -> Quantity:
    def allows(value: float) -> bool:
        return (
            (quantity.above is None or value > quantity.above)
            and (quantity.at_least is None or value >= quantity.at_least)
            and (quantity.at_most is None or value <= quantity.at_most)
        )

    if quantity.at_most is not None and not allows(quantity.at_most):
        raise SpecError("no value lies within these bounds. Correct them.")
    if quantity.default is not None and not allows(quantity.default):
        raise SpecError(f"the default {quantity.default:g} is outside the bounds. Correct either.")
    return quantity


def require_usable(name: str, reserved: tuple[str, ...] = _RESERVED) -> None:
    if not isinstance(name, str) or not name.strip() or any(c in name for c in ".#"):
        raise SpecError(f"{name!r} cannot be a name. Use text without '.' and '#'.")
    if name in reserved:
        raise SpecError(f"case files use the name {name!r} for something else. Choose another.")


class Quantities:
    def __init__(self, name: str, place: str, dimension: int) -> None:
        self._symbols = symbols = Symbols()
        self._declared: dict[str, Any] = {}
        self.cell = Cell(dimension, symbols)
        self.tau = symbols.variable("tau", Var(Role.STEP), BuiltIn)
        """The time step."""
        self.t = symbols.variable("t", Var(Role.TIME), BuiltIn)
        """The time of the new port values, midway between the old and the new node values."""
        self._definition = Definition(name, place, symbols, self.cell)

    def __getitem__(self, name: str) -> Any:
        """What was declared under a name, here or in the scheme that this one extends."""
        if name not in self._declared:
            raise SpecError(unknown_name("declaration", name, self._declared))
        return self._declared[name]

    def parameter(self, name: str, shape: Shape = "scalar", **limits: float) -> Value:
        """A value per cell. `limits` are `default`, `above`, `at_least` and `at_most`."""
        for limit in limits.keys() - _LIMITS:
            raise SpecError(unknown_name("option", limit, _LIMITS))
        return self._parameter(replace(given(shape, **limits), name=name))

    def source(self, name: str, shape: Shape = "scalar") -> Value:
        """A parameter that drives the fields. It is zero unless a case gives it."""
        return self._parameter(Quantity(name, shape, default=0.0, is_source=True))

    def field(self, name: str) -> Field:
        """A scalar with a total at the node, `n`, and one at each face, `p(face)`."""
        field = self._declare(name, Field(name, False, self.cell.dimension, self._symbols))
        node = Var(Role.NODE, name)
        self._definition.channels.append(Var(Role.PORT, name, (VIEWED_FACE,)))
        self._unknowns(Quantity(name), [node], field.n[new])
        for face in self.cell.faces:
            port, value = (Var(role, name, (face.index,)) for role in (Role.PORT, Role.INITIAL))
            self._definition.start[port] = self._symbols.variable(f"{name}({face.index})", value)
        at_wall = SourceExpression(field.p(self.cell.faces[VIEWED_FACE])[new], caller())
        self._definition.wall_outputs[name] = OutputDefinition(Quantity(name), [at_wall])
        return field

    def channels(self, name: str, tangential: bool = False) -> Channels:
        """One channel per face, or per face and tangential axis, with `n(face)` and `p(face)`."""
        for face in self.cell.faces:
            places = [(face.index, m) for m in face.tangents] if tangential else [(face.index,)]
            self._definition.node_unknowns += [Var(Role.NODE, name, at) for at in places]
            if face.index == VIEWED_FACE:
                self._definition.channels += [Var(Role.PORT, name, at) for at in places]
        return self._declare(name, Channels(name, tangential, self.cell.dimension, self._symbols))

    def variable(self, name: str, shape: Shape = "scalar", basis: Matrix | None = None) -> History:
        """A value at the node alone.

        With a `basis` such as `cell.B`, the equations see `basis * vector`, in local axes, while
        cases and results hold the Cartesian vector.
        """
        quantity = replace(given(shape if basis is None else "vector"), name=name)
        dimension = self.cell.dimension
        if basis is None:
            parts = [Var(Role.VARIABLE, part) for part in quantity.components(dimension)]
        elif getattr(basis, "shape", None) == (dimension, dimension):
            parts = [Var(Role.VARIABLE, name, (axis,)) for axis in range(dimension)]
        else:
            raise SpecError(f"the basis of {name} must be a {dimension} by {dimension} matrix.")

        def value(delay: int) -> Value:
            return self._shaped(quantity, [history_symbol(self._symbols, v, delay) for v in parts])

        history = self._declare(name, History(name, value))
        self._unknowns(quantity, parts, history[new], basis)
        return history

    def _unknowns(
        self, quantity: Quantity, parts: list[Var], value: Value, basis: Matrix | None = None
    ) -> None:
        require_usable(quantity.name, _RESERVED + _COORDINATES)
        start = self._inputs(quantity, Role.INITIAL, "(start)")
        if basis is not None:
            inverse = basis.adjugate(method="laplace") / basis.det(method="laplace")
            value = self._symbols.name(f"basis_{quantity.name}_inverse", inverse) * value
            start = basis * start
        definition = self._definition
        definition.node_unknowns += parts
        definition.start |= dict(zip(parts, self._components(quantity, start), strict=True))
        definition.fields[quantity.name] = quantity
        definition.outputs[quantity.name] = self._output(quantity, value)

    def _output(self, quantity: Quantity, value: Value) -> OutputDefinition:
        return OutputDefinition(
            quantity, [SourceExpression(x, caller()) for x in self._components(quantity, value)]
        )

    def _parameter(self, quantity: Quantity) -> Value:
        value = self._declare(quantity.name, self._inputs(quantity, Role.PARAMETER))
        self._definition.parameters[quantity.name] = quantity
        return value

    def _inputs(self, quantity: Quantity, role: Role, suffix: str = "") -> Value:
        require_usable(quantity.name)
        names = quantity.components(self.cell.dimension)
        symbols = [self._symbols.variable(name + suffix, Var(role, name)) for name in names]
        return self._shaped(quantity, symbols)

    def _upper_triangle(self) -> list[tuple[int, int]]:
        size = self.cell.dimension
        return [(i, j) for i in range(size) for j in range(i, size)]

    def _shaped(self, quantity: Quantity, parts: list[Value]) -> Value:
        if quantity.shape != "tensor":
            return Matrix(parts) if quantity.shape == "vector" else parts[0]
        upper = dict(zip(self._upper_triangle(), parts, strict=True))
        size = self.cell.dimension
        return Matrix(size, size, lambda i, j: upper[min(i, j), max(i, j)])

    def _components(self, quantity: Quantity, value: Value) -> list[Value]:
        if quantity.shape == "tensor":
            return [value[at] for at in self._upper_triangle()]
        return entries(value)

    def _declare(self, name: str, value: T) -> T:
        require_usable(name)
        if name in self._declared:
            raise SpecError(
                f"{name!r} is declared twice. Rename one, or fetch it with s[{name!r}]."
            )
        self._declared[name] = value
        return value
