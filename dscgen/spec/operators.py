"""What a spec can write besides sympy's own functions."""

from collections.abc import Callable
from typing import Any

import sympy
from sympy import Expr, Function, MatrixBase

from dscgen.support.errors import SpecError

Value = Any
"""A sympy expression, a number, or a matrix of them."""

new = 0
"""The index of the values that a step computes: first the ports', then the nodes'."""
old = -1
"""The index of the step before. `old - 1` is the one before that."""


class Across(Function):
    """The argument as it is in the neighbouring cell."""


class Delayed(Function):
    """The first argument as it was a number of steps earlier."""


class RunningSum(Function):
    """The sum of the argument over the steps so far."""


class LargestEigenvalue(Function):
    """Of the symmetric matrix with this upper triangle."""


class MeanProduct(Function):
    """The product of real values; of complex amplitudes, its mean over a period."""


class LawIntegral(Function):
    """Of the first argument over the second, an old node value, from the third to the fourth."""


class AtPoint(Function):
    """The first argument, with the point that the others give in place of the cell's centre."""


def each(function: Callable[[Expr], Expr], value: Value) -> Value:
    """Apply a function that keeps zero to an expression, or to a matrix's entries."""
    if isinstance(value, MatrixBase):
        return value.applyfunc(lambda entry: each(function, entry))
    value = sympy.sympify(value, strict=True)
    return value if value == 0 else function(value)


def delayed(value: Value, steps: int = 1) -> Value:
    """Return any expression as it was some steps earlier.

    Args:
        value: A scalar or a matrix. Its fields, its time and the laws of its inputs all go back.
        steps: A whole number.
    """
    return each(lambda entry: Delayed(entry, steps), value)


def running_sum(increment: Value) -> Value:
    """Return the quantity `x` with `x[new] - x[old] = increment`, such as a link's current.

    Args:
        increment: A scalar or a matrix. At a face it must be linear in each cell's changing values.
    """
    return each(RunningSum, increment)


def integral(coefficient: Value, field: Any, lower: Value, upper: Value) -> Expr:
    """Return the integral of a coefficient over a field, on which a case may let it depend.

    With a heat capacity for the coefficient it is the change of enthalpy. It is exact for
    polynomials, tables, Gaussian and other usual peaks, and for these pieced together at
    thresholds. Other laws are sampled at 16 points.

    Args:
        coefficient: An expression in parameters, and in the old node value of the field.
        field: A scalar field or variable, as `Spec.field` or `Spec.variable` returns it.
        lower: The value of the field to integrate from, such as `T.n[old]`.
        upper: The value to integrate to.

    Raises:
        SpecError: If `field` is anything else.
    """
    history = getattr(field, "n", field)
    variable = history[old] if hasattr(history, "_at_delay") else None
    if not isinstance(variable, sympy.Symbol):
        raise SpecError("integral takes a scalar field itself, as in integral(c, T, 0, T.n[new]).")
    return LawIntegral(coefficient, variable, lower, upper)


def at_point(value: Value, point: MatrixBase) -> Value:
    """Return a parameter's value at a point in or on the cell, and not at its centre.

    The two differ only if the parameter is `pointwise` and a case gives it as a formula of place.

    Args:
        value: A scalar or matrix in parameters.
        point: Cartesian coordinates, such as `face.centre`.
    """
    return each(lambda entry: AtPoint(entry, *point), value)


def largest_eigenvalue(matrix: MatrixBase) -> Expr:
    """Return the largest eigenvalue of the symmetric part of a matrix.

    Args:
        matrix: Square, and of any size.
    """
    size = matrix.rows
    upper = ((matrix[i, j] + matrix[j, i]) / 2 for i in range(size) for j in range(i, size))
    return LargestEigenvalue(*upper)


def mean_product(a: Value, b: Value) -> Expr:
    """Return the product of two real values or, in the frequency domain, its mean over a period.

    Args:
        a: A scalar, or a vector for a dot product.
        b: The other factor, of the same shape.
    """
    if isinstance(a, MatrixBase):
        return sympy.Add(*(MeanProduct(x, y) for x, y in zip(a, b, strict=True)))
    return MeanProduct(a, b)


def total(values: Any) -> Value:
    """Add values up, as `sum` does, but matrices too.

    Args:
        values: At least one.

    Examples:
        >>> total(sympy.Matrix([k, 1]) for k in range(3)).T
        Matrix([[3, 3]])
    """
    first, *rest = values
    return sum(rest, first)
