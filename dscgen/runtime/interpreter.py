"""Stepping a cycle on a mesh, in the mesh's own numbering and in double precision."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.evaluate import Bound, evaluate
from dscgen.ir.variables import Role, Var
from dscgen.mesh.base import ALL, Mesh
from dscgen.problem.inputs import CellInputs, WallInputs
from dscgen.problem.problem import Problem
from dscgen.support.arrays import Array, Integers
from dscgen.support.cell import views


class Side(NamedTuple):
    """One side of each inner face."""

    cells: Integers
    faces: Integers
    orientations: Integers


def inner_faces(mesh: Mesh) -> tuple[Side, Side]:
    """List both sides of each inner face. Where a rank's part ends, a face is both its sides."""
    across, their_faces, orientations = mesh.neighbours()
    own = np.arange(across.size).reshape(across.shape)
    cells, faces = np.nonzero(across * across.shape[1] + their_faces >= own)
    at = (cells, faces)
    return Side(cells, faces, 0 * faces), Side(across[at], their_faces[at], orientations[at])


class Interpreter:
    """Steps a cycle with NumPy, as the reference for all generated code.

    A step is `connect`, then `reflect`. `messages` and `returns` are `[face, position, cell]`.
    """

    def __init__(self, cycle: Cycle, problem: Problem, time_step: float, is_complex: bool) -> None:
        self.cycle, self.time_step, self.steps = cycle, time_step, 0
        self._mesh = mesh = problem.mesh
        self._dtype = complex if is_complex else float
        self.messages = np.zeros((len(cycle.faces), cycle.message_count, mesh.n_cells), self._dtype)
        self.returns = np.zeros((len(cycle.faces), cycle.return_count, mesh.n_cells), self._dtype)
        self.memory: dict[Var, Array] = {}

        in_cells = CellInputs(problem, ALL, time_step)
        for var, value in zip(
            cycle.start, evaluate([*cycle.start.values()], in_cells), strict=True
        ):
            self.set(var, value)
        self.outputs = self._named(
            cycle.start_outputs, evaluate([*cycle.start_outputs.values()], in_cells)
        )
        self.node_totals: dict[Var, Array] = {}
        results = (cycle.reflection, cycle.outputs, cycle.node_totals)
        self._reflection = Bound((term for terms in results for term in terms.values()), in_cells)

        self.sides = inner_faces(mesh)
        viewed = [
            CellInputs(problem, s.cells, time_step, views(mesh.dimension)[s.faces, s.orientations])
            for s in self.sides
        ]
        self._connection = Bound(sum(cycle.connection, ()), lambda var: viewed[var.side](var))
        self._walls = [
            (inputs, Bound(derived.returns, inputs), Bound(derived.outputs.values(), inputs))
            for derived, wall in zip(cycle.walls, problem.walls, strict=True)
            for inputs in [WallInputs(problem, wall, time_step)]
        ]

    @property
    def port_time(self) -> float:
        """The time of the ports in the step to come."""
        return (self.steps + 0.5) * self.time_step

    def connect(self) -> None:
        """Turn the messages at each face into the values returned to its cells."""
        return_orientations = np.array(
            [orientation.returns for orientation in self.cycle.orientations], dtype=int
        )
        values = iter(self._connection(self.port_time, lambda v: self._sent(self.sides[v.side], v)))
        for side in self.sides:
            for i in range(self.cycle.return_count):
                positions, signs = return_orientations[side.orientations, i].T
                self.returns[side.faces, positions, side.cells] = signs * next(values)
        for at, returns, _ in self._walls:
            for i, value in enumerate(self._on_wall(returns, at, self.port_time)):
                self.returns[at.faces, i, at.cells] = value

    def reflect(self) -> None:
        """Turn what was returned to each cell, and its memory, into its new state and outputs."""

        def known(var: Var) -> Array:
            return self.memory[var] if var.role == Role.MEMORY else self.returns[var.at]

        values = iter(self._reflection(self.port_time, known))
        state = self._named(self.cycle.reflection, values)
        self.outputs = self._named(self.cycle.outputs, values)
        self.node_totals = self._named(self.cycle.node_totals, values)
        for var, value in state.items():
            self.set(var, value)
        self.steps += 1

    def wall_outputs(self) -> dict[str, Array]:
        """Compute the wall outputs' components on `mesh.boundary_faces`."""
        everywhere = self._mesh.boundary_faces
        time = (self.steps + self.cycle.wall_lead) * self.time_step
        results: dict[str, Array] = {}
        for derived, (at, _, outputs) in zip(self.cycle.walls, self._walls, strict=True):
            positions = everywhere.searchsorted(at.cells * len(self.cycle.faces) + at.faces)
            for name, value in zip(derived.outputs, self._on_wall(outputs, at, time), strict=True):
                results.setdefault(name, np.zeros(len(everywhere), self._dtype))[positions] = value
        return results

    def get(self, var: Var) -> Array:
        """Return a copy of a message or a memory in all cells."""
        return (self.memory[var] if var.role == Role.MEMORY else self.messages[var.at]).copy()

    def set(self, var: Var, values: Any) -> None:
        """Set a message or a memory in all cells."""
        if var.role == Role.MEMORY:
            self.memory[var] = np.full(self._mesh.n_cells, values, self._dtype)
        else:
            self.messages[var.at] = values

    def _on_wall(self, terms: Bound, at: WallInputs, time: float) -> list[Any]:
        def message(var: Var) -> Array:
            if var.side:
                return self._sent(Side(at.partner_cells, at.partner_faces, at.orientations), var)
            return self.messages[at.faces, var.at[1], at.cells]

        return terms(time, message)

    def _sent(self, side: Side, var: Var) -> Array:
        """Return a message of the cells on one side of some faces, in their oriented view."""
        table = np.array([o.messages[var.at[1]] for o in self.cycle.orientations], dtype=int)
        positions, signs = table[side.orientations].T
        return signs * self.messages[side.faces, positions, side.cells]

    def _named(self, names: Iterable[Any], values: Iterable[Any]) -> dict[Any, Array]:
        pairs = zip(names, values, strict=False)
        return {name: np.full(self._mesh.n_cells, value, self._dtype) for name, value in pairs}
