"""Equations as their author wrote them, and where."""

import inspect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import sympy
from sympy import Expr, MatrixBase

from dscgen.spec.operators import Value
from dscgen.support.errors import SpecError

_HERE = str(Path(__file__).parent)


def caller() -> str:
    """`file:line` of the author's code that is running."""
    frame = inspect.currentframe()
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_HERE):
        frame = frame.f_back
    return f"{frame.f_code.co_filename}:{frame.f_lineno}" if frame else "unknown place"


@dataclass(frozen=True)
class Equation:
    lhs: Value
    rhs: Value
    place: str
    label: str | None = None

    def __str__(self) -> str:
        return f"{self.lhs} = {self.rhs}"

    def scalars(self) -> Iterator["Equation"]:
        for lhs, rhs in zip(*entries_alike(self.lhs, self.rhs), strict=True):
            yield replace(self, lhs=lhs, rhs=rhs)


def Eq(lhs: Value, rhs: Value = 0) -> Equation:
    """Like sympy's `Eq`, which serves too, but it keeps its line and equates a vector with 0."""
    entries_alike(lhs, rhs)
    return Equation(lhs, rhs, caller())


def entries(value: Value) -> list[Expr]:
    values = value if isinstance(value, MatrixBase | list | tuple) else [value]
    try:
        result = [sympy.sympify(entry, strict=True) for entry in values]
    except sympy.SympifyError:
        result = [None]
    if not all(isinstance(entry, Expr) for entry in result):
        raise SpecError(f"{value!r} is not a sympy expression, a number or a vector of them.")
    return result


def entries_alike(lhs: Value, rhs: Value) -> tuple[list[Expr], list[Expr]]:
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
    """The equations in an equation, an expression that is to vanish, or any nesting of them."""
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
