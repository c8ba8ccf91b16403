"""The differential equations that a spec says it approximates."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sympy import Expr, Function, LeviCivita, MatrixBase, Symbol
from sympy import ImmutableMatrix as Matrix

from dscgen.spec.definition import StatedPDE
from dscgen.spec.equations import caller, entries, gathered
from dscgen.spec.operators import Value, each
from dscgen.spec.quantities import Quantities
from dscgen.support.errors import SpecError, unknown_name

TIME_AXIS = 3


class Partial(Function):
    """The derivative of the first argument along the axis x, y, z or t, numbered from 0."""


class FieldValue(Symbol):
    """A component of a field or output, such as `E.x`, as a smooth function of place and time."""


class Calculus(Quantities):
    """The part of `Spec` that states differential equations."""

    def pde(self, function: Callable[..., object]) -> Callable[..., object]:
        """State the differential equations that the scheme is meant to approximate.

        `verify` fails if the scheme approximates anything else. A parameter that has a default
        and does not appear in the statement is held at that default. An extension that changes
        the node or port equations does not inherit the statement, and may make its own.

        Args:
            function: Returns one equation or several, written with `dt`, `grad`, `div`, `curl`
                and `laplacian`. Its arguments are named after fields or outputs, and are their
                Cartesian values as cases see them.

        Returns:
            The function, so that `pde` serves as a decorator.

        Raises:
            SpecError: If an argument names no field or output, or no equation is returned.

        Examples:
            >>> from dscgen.spec import Eq, scheme
            >>> @scheme(extends="heat_hein")
            ... def stated(s):
            ...     c, K = s["heat_capacity"], s["conductivity"]
            ...     s.pde(lambda T: Eq(c * s.dt(T), s.div(K * s.grad(T))))
            >>> stated.declarations(2).dimension
            2
        """
        if not inspect.isfunction(function):
            raise SpecError("pde takes a function of the fields: s.pde(lambda u: Eq(s.dt(u), 0)).")
        outputs, values = self._definition.outputs, {}
        for name in inspect.signature(function).parameters:
            if (called := self._lineage.resolve("quantity", name)) not in outputs:
                raise SpecError(unknown_name("field or output", name, outputs))
            quantity = outputs[called].quantity
            parts = map(FieldValue, quantity.components(self.cell.dimension))
            values[name] = self._shaped(quantity, list(parts))
        author = self._lineage.author.name  # tells a statement made again from one inherited
        equations = tuple(replace(e, label=author) for e in gathered(function(**values), caller()))
        if not equations:
            raise SpecError("the function given to pde returns no equation. Return Eq(lhs, rhs).")
        self._definition.pde = StatedPDE(equations, caller())
        return function

    def dt(self, value: Value, order: int = 1) -> Value:
        """Return the time derivative of a scalar, vector or tensor, for use in `pde`.

        Args:
            value: An expression in the fields and parameters.
            order: How often to differentiate.
        """
        for _ in range(order):
            value = _along(value, TIME_AXIS)
        return value

    def grad(self, value: Value) -> Matrix:
        """Return the gradient of a scalar, or of a vector `v` with `dv_i/dx_j` in row `i`.

        Args:
            value: An expression in the fields and parameters, for use in `pde`.

        Raises:
            SpecError: If the value is a tensor.
        """
        axes = range(self.cell.dimension)
        if not isinstance(value, MatrixBase):
            return Matrix([_along(value, axis) for axis in axes])
        return Matrix([[_along(x, axis) for axis in axes] for x in self._vector("grad", value)])

    def div(self, value: Value) -> Value:
        """Return the divergence of a vector, or the vector of those of a tensor's rows.

        Args:
            value: An expression in the fields and parameters, for use in `pde`.

        Raises:
            SpecError: If the value is a scalar.
        """
        if getattr(value, "shape", None) == (self.cell.dimension,) * 2:
            return Matrix([self.div(value[row, :]) for row in range(value.rows)])
        return sum(_along(x, axis) for axis, x in enumerate(self._vector("div", value)))

    def curl(self, value: Value) -> Value:
        """Return the curl of a vector. In 2-D it is a scalar, and that of a scalar is a vector.

        Args:
            value: An expression in the fields and parameters, for use in `pde`.

        Raises:
            SpecError: If the value has another shape.
        """
        if self.cell.dimension == 2 and not isinstance(value, MatrixBase):
            return Matrix([_along(value, 1), -_along(value, 0)])
        v, axes = self._vector("curl", value), range(3)
        if self.cell.dimension == 2:
            return _along(v[1], 0) - _along(v[0], 1)
        return Matrix(
            [sum(LeviCivita(i, j, k) * _along(v[k], j) for j in axes for k in axes) for i in axes]
        )

    def laplacian(self, value: Value) -> Value:
        """Return `div(grad(value))` of a scalar or vector, for use in `pde`."""
        return self.div(self.grad(value))

    def _vector(self, operator: str, value: Any) -> list[Expr]:
        parts = entries(value)
        if len(parts) != self.cell.dimension:
            raise SpecError(
                f"{operator} needs a vector of {self.cell.dimension} components here, "
                f"and got {len(parts)}."
            )
        return parts


def _along(value: Value, axis: int) -> Value:
    return each(lambda entry: Partial(entry, axis), value)
