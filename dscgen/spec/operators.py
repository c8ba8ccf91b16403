"""What a spec can write besides sympy's own functions."""

from collections.abc import Callable
from typing import Any

import sympy
from sympy import Expr, Function, MatrixBase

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


def each(function: Callable[[Expr], Expr], value: Value) -> Value:
    """Applies a function that keeps zero to an expression, or to a matrix's entries."""
    if isinstance(value, MatrixBase):
        return value.applyfunc(lambda entry: each(function, entry))
    value = sympy.sympify(value, strict=True)
    return value if value == 0 else function(value)


def delayed(value: Value, steps: int = 1) -> Value:
    """Any expression as it was `steps` steps earlier."""
    return each(lambda entry: Delayed(entry, steps), value)


def running_sum(increment: Value) -> Value:
    """The quantity `x` with `x[new] - x[old] = increment`, such as a link's current."""
    return each(RunningSum, increment)


def largest_eigenvalue(matrix: MatrixBase) -> Expr:
    """Of the symmetric part of a square matrix."""
    size = matrix.rows
    upper = ((matrix[i, j] + matrix[j, i]) / 2 for i in range(size) for j in range(i, size))
    return LargestEigenvalue(*upper)


def mean_product(a: Value, b: Value) -> Expr:
    """`a * b`, or `a . b` for vectors; in the frequency domain, its mean over a period."""
    if isinstance(a, MatrixBase):
        return sympy.Add(*(MeanProduct(x, y) for x, y in zip(a, b, strict=True)))
    return MeanProduct(a, b)


def total(values: Any) -> Value:
    """Like `sum`, for matrices too."""
    first, *rest = values
    return sum(rest, first)
