"""Equations as their author wrote them, and where."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import sympy
from sympy import Expr, MatrixBase

from dscgen.spec.operators import Value
from dscgen.support.errors import SpecError

_HERE = str(Path(__file__).parent)


def caller() -> str:
    """Return `file:line` of the author's code that is running."""
    frame = inspect.currentframe()
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_HERE):
        frame = frame.f_back
    return f"{frame.f_code.co_filename}:{frame.f_lineno}" if frame else "unknown place"


@dataclass(frozen=True)
class Equation:
    """Two sides, where they were written, and the name and number by which to find them."""

    lhs: Value
    rhs: Value
    place: str
    label: str | None = None
    number: int | None = None

    def __str__(self) -> str:
        return f"{self.lhs} = {self.rhs}"

    def scalars(self) -> Iterator["Equation"]:
        """Yield the equation of each component."""
        for lhs, rhs in zip(*entries_alike(self.lhs, self.rhs), strict=True):
            yield replace(self, lhs=lhs, rhs=rhs)


def Eq(lhs: Value, rhs: Value = 0) -> Equation:
    """State that two scalars, vectors or tensors are equal.

    sympy's `Eq` serves too, but this one keeps its line for messages and equates a vector with 0.

    Args:
        lhs: The left side, to which `Spec.deflect` adds.
        rhs: The right side.

    Raises:
        SpecError: If the sides have different numbers of components.

    Examples:
        >>> from sympy.abc import a, b
        >>> [str(part) for part in Eq([a, b], 0).scalars()]
        ['a = 0', 'b = 0']
    """
    entries_alike(lhs, rhs)
    return Equation(lhs, rhs, caller())


def entries(value: Value) -> list[Expr]:
    """Return the components of a value, a matrix's row by row."""
    values = value if isinstance(value, MatrixBase | list | tuple) else [value]
    try:
        result = [sympy.sympify(entry, strict=True) for entry in values]
    except sympy.SympifyError:
        result = [None]
    if not all(isinstance(entry, Expr) for entry in result):
        raise SpecError(f"{value!r} is not a sympy expression, a number or a vector of them.")
    return result


def entries_alike(lhs: Value, rhs: Value) -> tuple[list[Expr], list[Expr]]:
    """Return the components of two values, of which a plain 0 takes the other's shape."""
    left, right = entries(lhs), entries(rhs)
    if right == [0]:
        right *= len(left)
    elif left == [0]:
        left *= len(right)
    if len(left) != len(right):
        raise SpecError(
            f"one side has {len(left)} components and the other {len(right)}. Make them alike."
        )
    return left, right


def gathered(written: object, place: str) -> Iterator[Equation]:
    """Yield the equations in an equation, an expression that is to vanish, or a nest of them."""
    if isinstance(written, Equation):
        yield written
    elif isinstance(written, sympy.Equality):
        yield Equation(written.lhs, written.rhs, place)
    elif isinstance(written, Expr | MatrixBase):
        yield Equation(written, 0, place)
    elif isinstance(written, Iterable) and not isinstance(written, str):
        for item in written:
            yield from gathered(item, place)
    elif written is not sympy.true:
        raise SpecError(
            f"{place}: expected equations, but got {written!r}. Return Eq(lhs, rhs), with Eq from "
            "dscgen.spec; `==` compares at once and gives no equation."
        )


def labelled(equations: Iterable[Equation], label: str | None) -> list[Equation]:
    """Return the equations under a name."""
    return [replace(equation, label=label) for equation in equations]


def place_of(function: Callable[..., object]) -> str:
    """Return `file:line` of the head of a function."""
    code = getattr(function, "__code__", None)
    return f"{code.co_filename}:{code.co_firstlineno}" if code else caller()
