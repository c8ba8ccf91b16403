"""The shape, default and bounds of a quantity, and its components as a sympy value."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from sympy import ImmutableMatrix as Matrix
from sympy import MatrixBase

from dscgen.spec.declarations import Quantity, Shape
from dscgen.spec.equations import entries
from dscgen.spec.operators import Value
from dscgen.support.errors import SpecError, unknown_name


def given(
    shape: Shape = "scalar",
    *,
    default: float | Sequence[Any] | None = None,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    symmetric: bool = True,
) -> Quantity:
    """Describe an argument of a boundary or interface kind, as `Spec.parameter` does a parameter.

    Args:
        shape: `"scalar"`, or a Cartesian `"vector"` or `"tensor"`.
        default: The value where a case gives none. A vector takes one number for all components
            or one for each, and a tensor a number, a diagonal or a matrix.
        above: A bound that the value must exceed. Bounds apply to a tensor's eigenvalues.
        at_least: A lower bound that it may reach.
        at_most: An upper bound that it may reach.
        symmetric: Whether a tensor is. If not, bounds apply to its symmetric part.

    Raises:
        SpecError: If the shape is unknown, or the default and the bounds do not agree.

    Examples:
        >>> given("vector", default=[0, -9.81]).defaults(2)
        (0.0, -9.81)
    """
    if shape not in get_args(Shape):
        raise SpecError(unknown_name("shape", str(shape), get_args(Shape)))
    if not symmetric and shape != "tensor":
        raise SpecError("only a tensor can be other than symmetric. Give the shape 'tensor'.")
    above, at_least, at_most = map(
        _number, ("above", "at_least", "at_most"), (above, at_least, at_most)
    )
    quantity = Quantity("", shape, as_default(default), above, at_least, at_most, False, symmetric)
    if at_most is not None and not _allows(quantity, at_most):
        raise SpecError("no value lies within these bounds. Correct them.")
    if isinstance(quantity.default, float):
        _require_allowed(quantity, quantity.default)
    return quantity


def as_default(value: Any) -> float | tuple[float, ...] | None:
    """Return a default as one number, or as a flat tuple of several."""
    if not isinstance(value, list | tuple | MatrixBase | np.ndarray):
        return _number("default", value)
    return tuple(_number("default", x) or 0.0 for x in np.array(value, dtype=object).ravel())


def fitted(quantity: Quantity, dimension: int) -> Quantity:
    """Return the quantity with a default of several numbers as one for each component.

    A default written for 3-D serves in 2-D too, unless a vector would lose a part of it.
    """
    if not isinstance(quantity.default, tuple):
        return quantity
    values = np.array(quantity.default)
    if quantity.shape == "tensor" and len(values) in (dimension, 3, dimension**2, 9):
        size = math.isqrt(len(values))
        values = np.diag(values) if len(values) < 4 else values.reshape(size, size)
        values = values[:dimension, :dimension]
        if quantity.symmetric and (values != values.T).any():
            raise SpecError(f"the default of {quantity.name} needs symmetric=False.")
        for eigenvalue in np.linalg.eigvalsh((values + values.T) / 2):
            _require_allowed(quantity, eigenvalue)
    elif quantity.shape != "vector" or len(values) < dimension or values[dimension:].any():
        raise SpecError(
            f"the default of {quantity.name} has {len(values)} numbers, which make no "
            f"{quantity.shape} in {dimension}-D. Correct it or the shape."
        )
    return replace(quantity, default=tuple(float(values[i]) for i in quantity.indices(dimension)))


def shaped(quantity: Quantity, parts: Sequence[Value], dimension: int) -> Value:
    """Return the scalar, vector or matrix that has these components."""
    if quantity.shape != "tensor":
        return Matrix(parts) if quantity.shape == "vector" else parts[0]
    own = dict(zip(quantity.indices(dimension), parts, strict=True))
    return Matrix(dimension, dimension, lambda i, j: own[(i, j) if (i, j) in own else (j, i)])


def parts_of(quantity: Quantity, value: Value, dimension: int) -> list[Value]:
    """Return the components of a value, in the order of `Quantity.components`."""
    if quantity.shape == "tensor":
        return [value[at] for at in quantity.indices(dimension)]
    return entries(value)


def quantity_of(name: str, value: Value, dimension: int) -> Quantity:
    """Return the quantity that a value is. A tensor is symmetric if it is written so."""
    if getattr(value, "shape", None) == (dimension, dimension):
        return Quantity(name, "tensor", symmetric=value == value.T)
    count = len(entries(value))
    if count not in (1, dimension):
        raise SpecError(f"{name} has {count} components. Give a scalar, a vector or a tensor.")
    return Quantity(name, "scalar" if count == 1 else "vector")


def _number(name: str, value: Any) -> float | None:
    with suppress(TypeError, ValueError):
        if value is None or math.isfinite(value):
            return None if value is None else float(value)
    raise SpecError(f"{name} must be a finite number, not {value!r}.")


def _allows(quantity: Quantity, value: float) -> bool:
    return (
        (quantity.above is None or value > quantity.above)
        and (quantity.at_least is None or value >= quantity.at_least)
        and (quantity.at_most is None or value <= quantity.at_most)
    )


def _require_allowed(quantity: Quantity, default: float) -> None:
    if not _allows(quantity, default):
        raise SpecError(f"the default {default:g} is outside the bounds. Correct either.")
