"""How a kernel holds the values that may change between steps."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from dscgen.codegen.plan.plan import input_value
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.problem.problem import Problem
from dscgen.runtime.inputs import quantity_of

_CELLS = -1


class ChangingInputs:
    """The constants of a problem that belong to some of its quantities.

    A source or argument that is one number is *timed*: the kernel reads it at each step. All others
    enter coefficients, which are computed again. Tensors are taken to keep their zeros off the
    diagonal, and their equal entries.
    """

    def __init__(self, problem: Problem, names: Collection[str]) -> None:
        self._names, quantities = names, problem.declarations.parameters
        self.variables: set[Var] = set()
        self.known: dict[Var, Term] = {}
        self._timed: dict[tuple[int, Var], Term] = {}
        values = dict(self._values(problem))
        for (place, var), value in values.items():
            self.variables.add(var)
            quantity, _, axes = var.name.partition(".")
            if place != _CELLS or quantities[quantity_of(var.name)].is_source:
                if not np.ndim(value):
                    self._timed[place, var] = leaf(input_value(len(self._timed)))
            elif len(axes) == 2:
                first = var._replace(name=f"{quantity}.xx")
                if axes[0] != axes[1] and _same(value, 0.0):
                    self.known[var] = ZERO
                elif var != first and _same(value, values.get((place, first))):
                    self.known[var] = leaf(first)

    def timed(self, wall: int = _CELLS) -> dict[Var, Term]:
        """Returns the timed arguments of a wall, or by default the timed sources."""
        return {var: term for (place, var), term in self._timed.items() if place == wall}

    def scalars(self, problem: Problem) -> list[float]:
        """Returns the `input_value`s."""
        values = dict(self._values(problem))
        return [float(values[key]) for key in self._timed]

    def suits(self, problem: Problem) -> bool:
        """Whether what the kernel takes for granted holds for these values too."""
        values = dict(self._values(problem))
        return not any(np.ndim(values[key]) for key in self._timed) and all(
            _same(values[_CELLS, var], values[_CELLS, term.value] if term else 0.0)
            for var, term in self.known.items()
        )

    def changed(self, old: Problem, new: Problem) -> set[Var]:
        """Returns the constants that may differ between two problems."""
        before = dict(self._values(old))
        return {
            var
            for (place, var), value in self._values(new)
            if (place == _CELLS and np.ndim(value)) or not np.array_equal(before[place, var], value)
        }

    def _values(self, problem: Problem) -> Iterator[tuple[tuple[int, Var], Any]]:
        """Of those in cells, only the first cell's."""
        tables: list[Mapping[str, Any]] = [problem.cell_values(slice(0, 1))] if self._names else []
        for place, table in enumerate(
            [*tables, *(w.values for w in problem.walls if tables)], _CELLS
        ):
            role = Role.PARAMETER if place == _CELLS else Role.ARGUMENT
            for name, value in table.items():
                if quantity_of(name) in self._names:
                    yield (place, Var(role, name)), value


def _same(value: Any, other: Any) -> bool:
    """Whether two of `cell_values` are equal in all cells: equal columns share one array."""
    return value is other or (not np.ndim(value) and not np.ndim(other) and value == other)
