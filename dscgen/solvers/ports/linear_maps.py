"""The maps R and C of a linear problem as numbers, found by applying them to unit vectors."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dscgen.derivation.maps.cycle import returned, sent
from dscgen.derivation.maps.derive import cycle_of
from dscgen.ir.evaluate import evaluate
from dscgen.ir.terms import Term
from dscgen.ir.variables import Role, Var
from dscgen.mesh.base import ALL
from dscgen.pipeline import model_of
from dscgen.problem.inputs import CellInputs, WallInputs
from dscgen.problem.problem import Problem
from dscgen.runtime.interpreter import Side, inner_faces
from dscgen.support.arrays import Array, Integers
from dscgen.support.cell import views


class Blocks(NamedTuple):
    """Small matrices `values[site, i, k]`, at `rows[site, i]` and `columns[site, k]` of a large."""

    rows: Integers
    columns: Integers
    values: Array


class LinearMaps:
    """Messages and returned values are numbered by cell, then face, then position."""

    def __init__(self, problem: Problem, time_step: float) -> None:
        self._problem, self._time_step = problem, time_step
        self.cycle = cycle = cycle_of(model_of(problem))
        kept = [var for var in cycle.reflection if var.role == Role.MEMORY]
        given = [returned(i, face) for face in cycle.faces for i in range(cycle.return_count)]
        shown = [sent(i, face) for face in cycle.faces for i in range(cycle.message_count)]
        terms = [cycle.reflection[var] for var in (*shown, *kept)]
        inputs = CellInputs(problem, ALL, time_step)
        self._in_cells = _slopes(terms, [*given, *kept], inputs, problem.mesh.n_cells)
        self._widths = len(shown), len(given)

    def reflection(self, z: complex) -> Blocks:
        """Return the messages from the returned values, where each step multiplies all by `z`."""
        (shown, given), matrix = self._widths, self._in_cells
        own = matrix[:, shown:, given:]
        kept = np.linalg.solve(z * np.eye(own.shape[1]) - own, matrix[:, shown:, :given])
        values = (matrix[:, :shown, :given] + matrix[:, :shown, given:] @ kept) / z
        rows, columns = (np.arange(len(matrix) * n).reshape(-1, n) for n in self._widths)
        return Blocks(rows, columns, values)

    def connection(self) -> list[Blocks]:
        """Return the returned values from the messages, at all inner faces."""
        cycle, mesh = self.cycle, self._problem.mesh
        sides, turns = inner_faces(mesh), views(mesh.dimension)
        viewed = [
            CellInputs(self._problem, s.cells, self._time_step, turns[s.faces, s.orientations])
            for s in sides
        ]
        found = []
        for side, terms in zip(sides, cycle.connection, strict=True):
            columns, values = self._from_messages(terms, sides, lambda v: viewed[v.side](v))
            rows, signs = self._places(side, "returns")
            found.append(Blocks(rows, columns, signs[:, :, None] * values))
        return found

    def at_wall(self, number: int, terms: Sequence[Term]) -> Blocks:
        """Return terms of a wall from the messages. The rows are those of its returned values."""
        inputs = WallInputs(self._problem, self._problem.walls[number], self._time_step)
        sides = [Side(inputs.cells, inputs.faces, 0 * inputs.faces)]
        if self.cycle.walls[number].two_sided:
            sides.append(Side(inputs.partner_cells, inputs.partner_faces, inputs.orientations))
        rows = self._places(sides[0], "returns")[0]
        return Blocks(rows, *self._from_messages(terms, sides, inputs))

    def from_arguments(self, number: int, terms: Sequence[Term], names: Sequence[str]) -> Array:
        """Return terms of a wall from some of its arguments, as `[face, term, argument]`."""
        wall = self._problem.walls[number]
        inputs = WallInputs(self._problem, wall, self._time_step)
        return _slopes(terms, [Var(Role.ARGUMENT, n) for n in names], inputs, len(wall.faces))

    def _from_messages(
        self, terms: Sequence[Term], sides: Sequence[Side], inputs: Callable[[Var], Any]
    ) -> tuple[Integers, Array]:
        count = self.cycle.message_count
        unknowns = [sent(i, side=side) for side in range(len(sides)) for i in range(count)]
        places = zip(*(self._places(side, "messages") for side in sides), strict=True)
        columns, signs = map(np.hstack, places)
        return columns, _slopes(terms, unknowns, inputs, len(columns)) * signs[:, None, :]

    def _places(self, side: Side, kind: str) -> tuple[Integers, Integers]:
        """The numbers and signs of a side's messages or returns, in its oriented view."""
        table = np.array([getattr(each, kind) for each in self.cycle.orientations], int)
        positions, signs = np.moveaxis(table[side.orientations], -1, 0)
        faces = side.cells * len(self.cycle.faces) + side.faces
        return faces[:, None] * table.shape[1] + positions, signs


def _slopes(
    terms: Sequence[Term], unknowns: Sequence[Var], inputs: Callable[[Var], Any], sites: int
) -> Array:
    """`[site, term, unknown]`. The last trial has all unknowns zero, and shows the sources."""
    trials = dict(zip(unknowns, np.eye(len(unknowns), len(unknowns) + 1)[..., None], strict=True))

    def value(var: Var) -> Any:
        if var in trials:
            return trials[var]
        return 0.0 if var.role in (Role.TIME, Role.SENT) else inputs(var)

    shape = (len(unknowns) + 1, sites)
    found = np.array([np.broadcast_to(x, shape) for x in evaluate(terms, value)])
    return (found[:, :-1] - found[:, -1:]).transpose(2, 0, 1)
