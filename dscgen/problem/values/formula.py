"""Formulas: the trees that values are held in, and their meaning in NumPy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from dscgen.ir.functions import ANALYTIC, FUNCTIONS
from dscgen.spec.declarations import AXES

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_TESTS: dict[str, Callable[..., Any]] = {
    **COMPARISONS,
    "and": lambda *args: reduce(np.logical_and, args),
    "or": lambda *args: reduce(np.logical_or, args),
    "not": np.logical_not,
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "add": lambda *args: reduce(np.add, args),
    "neg": np.negative,
    "inverse": np.reciprocal,
    "min": lambda *args: reduce(np.minimum, args),
    "max": lambda *args: reduce(np.maximum, args),
}

CONDITIONS = frozenset(_TESTS)
TAKES_COMPLEX = frozenset(ANALYTIC) | {"add", "neg", "mul", "inverse", "select"}
MAKES_REAL = frozenset({"abs", "real", "imag"})


@dataclass(frozen=True)
class Formula:
    """An expression tree.

    `op` is an operation, a test, `mul`, or one of four that have a `value`.
    Those are `number`, `name`, `table` (all xs, then all ys) and `data` (a function of `Places`).
    A test gives 0 or 1.
    """

    op: str
    args: tuple[Formula, ...] = ()
    value: Any = None

    @cached_property
    def names(self) -> frozenset[str]:
        """The variables that it reads."""
        own = [self.value] if self.op == "name" else []
        return frozenset(own).union(*(arg.names for arg in self.args))

    @cached_property
    def is_complex(self) -> bool:
        """Whether its value can have an imaginary part, though its variables have none."""
        if self.op in ("number", "data"):
            return isinstance(self.value, complex) or getattr(self.value, "is_complex", False)
        return self.op in TAKES_COMPLEX and any(arg.is_complex for arg in self.args)

    @cached_property
    def holds_data(self) -> bool:
        """Whether it needs places to be evaluated, whatever its names."""
        return self.op == "data" or any(arg.holds_data for arg in self.args)

    @property
    def varies(self) -> bool:
        """Whether it can change during a run."""
        return not self.names <= set(AXES)

    def __str__(self) -> str:
        parts = [*map(str, self.args), *([] if self.value is None else [str(self.value)])]
        return f"{self.op}({', '.join(parts)})" if self.args else parts[0]

    def substituted(self, formulas: Mapping[str, Formula]) -> Formula:
        """Return it with formulas in place of some names."""
        if self.names.isdisjoint(formulas):
            return self
        if self.op == "name":
            return formulas[self.value]
        return Formula(self.op, tuple(arg.substituted(formulas) for arg in self.args), self.value)

    def evaluate(self, places: Any = None) -> Any:
        """Compute it, as a scalar or an array. `places[name]` gives the value of each name."""
        with np.errstate(all="ignore"):
            return _evaluate(self, places)


def _evaluate(formula: Formula, places: Any) -> Any:
    op = formula.op
    if op == "number":
        return np.asarray(formula.value)[()]
    if op == "name":
        return places[formula.value]
    if op == "data":
        return formula.value(places)
    if op == "mul":
        product: Any = np.float64(1)
        for arg in formula.args:  # a true division keeps floor(x / h) as its author meant it
            if arg.op == "inverse":
                product = product / _evaluate(arg.args[0], places)
            else:
                product = product * _evaluate(arg, places)
        return product
    args = [_evaluate(arg, places) for arg in formula.args]
    if op == "table":
        return FUNCTIONS["interpolate"](*args, *formula.value)
    return 1.0 * _TESTS[op](*args) if op in _TESTS else _OPERATIONS[op](*args)


def number(value: complex) -> Formula:
    """Make the formula of a number."""
    value = complex(value)
    return Formula("number", value=value if value.imag else value.real)


def named(name: str) -> Formula:
    """Make the formula of a variable."""
    return Formula("name", value=name)


def apply(op: str, *args: Formula) -> Formula:
    """Make the formula of an operation, with nested sums and products made flat."""
    if op in ("add", "mul"):
        args = tuple(part for arg in args for part in (arg.args if arg.op == op else [arg]))
        if len(args) < 2:
            return args[0] if args else number(op == "mul")
    return Formula(op, args)


ZERO, ONE = number(0), number(1)
