"""The numbers that requirements and stability conditions read, in cells, on faces and on walls."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dscgen.ir.evaluate import Lookup
from dscgen.ir.graph import variables
from dscgen.ir.terms import Term
from dscgen.ir.variables import Role, Var
from dscgen.mesh.base import Cells
from dscgen.mesh.geometry import place
from dscgen.problem.inputs import CellInputs
from dscgen.problem.problem import Problem
from dscgen.support.arrays import Floats, Integers, distinct
from dscgen.support.cell import views

LEVEL = "#level "
"""Starts the name of a parameter that holds the value about which a field is linearised."""

TOLERANCE = Var(Role.PARAMETER, "#tolerance")
"""The round-off that a condition forgives, relative to its `scale`."""

ROUND_OFF = 1e-10
"""How far a proof lets a matrix miss its condition, relatively. Mesh files are no more exact."""

_CELL = Var(Role.PARAMETER, "#cell")


@dataclass(frozen=True)
class State:
    """The time and fields about which a problem is linearised: by default, those at the start."""

    time: float = 0.0
    levels: Mapping[str, float] = field(default_factory=dict)
    """Values that hold in every cell."""
    fields: Mapping[str, Floats] = field(default_factory=dict)
    """Values for each cell of the mesh."""

    def lookup(self, inputs: Lookup, tolerance: float = ROUND_OFF) -> Lookup:
        """Return a lookup that knows this state, and asks `inputs` for all else."""

        def value(var: Var) -> Any:
            if var.role == Role.TIME:
                return self.time
            if var == TOLERANCE:
                return tolerance
            if not var.name.startswith(LEVEL):
                return inputs(var)
            name = var.name.removeprefix(LEVEL)
            if name in self.levels:
                return self.levels[name]
            if name in self.fields:
                return self.fields[name][inputs(_CELL._replace(side=var.side))]
            if name.startswith("#"):  # no field, but a slope of one: see stability/linear.py
                return 1.0
            return np.real(inputs(Var(Role.INITIAL, name, side=var.side)))

        return value


START = State()


def in_cells(problem: Problem, cells: Cells, time_step: Any) -> Lookup:
    """Return the lookup of some cells. On a uniform mesh their shape is plain numbers."""
    inputs, first = (CellInputs(problem, each, time_step) for each in (cells, slice(0, 1)))

    def value(var: Var) -> Any:
        if var == _CELL:
            return cells
        return first(var)[0] if problem.mesh.is_uniform and is_shape(var) else inputs(var)

    return value


def is_shape(var: Var) -> bool:
    """Whether a variable is geometry that does not change when the cell is moved."""
    return var.role == Role.GEOMETRY and var.name != "centre"


def across_faces(
    problem: Problem, time_step: Any, own: Sequence[Integers], other: Sequence[Integers]
) -> Lookup:
    """Return the lookup of inner faces, from cells and faces, and those met with orientations."""
    rotations = views(problem.mesh.dimension)
    sides = (
        CellInputs(problem, own[0], time_step, rotations[own[1], 0]),
        CellInputs(problem, other[0], time_step, rotations[other[1], other[2]]),
    )
    return lambda var: (own, other)[var.side][0] if var.name == _CELL.name else sides[var.side](var)


def are_alike(problem: Problem, terms: Sequence[Term]) -> bool:
    """Whether the terms have the same value in every cell."""
    lookup = START.lookup(in_cells(problem, slice(0, 2), 1.0))
    read = (var for var in variables(terms) if var.role in (Role.GEOMETRY, Role.PARAMETER))
    return not any(np.ndim(lookup(var)) for var in read)


def every_cell(problem: Problem, terms: Sequence[Term]) -> Iterator[slice]:
    """Return chunks that cover all the values of the terms."""
    return iter([slice(0, 1)]) if are_alike(problem, terms) else problem.mesh.chunks()


def spread(total: int, count: int) -> Integers:
    """Pick up to `count` numbers below `total`, scattered so as not to line up with a grid."""
    if total <= count:
        return np.arange(total)
    return distinct((np.arange(count) * 0.6180339887 % 1 * total).astype(np.int64))


def describe_cell(problem: Problem, cell: int) -> str:
    """Name a cell and its place, for a message."""
    mesh = problem.mesh
    return f"cell {mesh.ownership().numbers(cell)} at {place(mesh.centres(np.array([cell]))[0])}"
