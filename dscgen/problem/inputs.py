"""The numbers that a problem gives to the constant variables of a model."""

from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np

from dscgen.ir.rotation import rotated_variable
from dscgen.ir.variables import Role, Var
from dscgen.mesh.base import ALL, Cells, Mesh
from dscgen.mesh.geometry import frame_terms
from dscgen.problem.values.coefficients import Wall
from dscgen.support.arrays import Floats, Integers
from dscgen.support.cell import rotations, views


class ProblemValues(Protocol):
    """What of a `Problem` its model and that model's numbers are made from."""

    scheme: Any
    mesh: Mesh

    @property
    def laws(self) -> dict[str, Any]: ...

    @property
    def laws_key(self) -> str: ...

    @property
    def walls(self) -> tuple[Wall, ...]: ...

    def cell_values(self, cells: Cells = ALL) -> dict[str, Any]: ...

    def initial_values(self, cells: Cells = ALL, face: int | None = None) -> dict[str, Any]: ...


def geometry_variables(dimension: int) -> list[Var]:
    """List the variables of a cell's shape, in the order of the rows of `Mesh.frames`."""
    return [
        Var(Role.GEOMETRY, ("centre", "B", "twist")[len(axes)], (*axes, k))
        for axes in frame_terms(dimension)
        for k in range(dimension)
    ]


@cache
def _under_all_rotations(var: Var, dimension: int) -> tuple[list[Var], Integers, Integers]:
    """The variables that it can be, and for each rotation which one it is, and with what sign."""
    choices = [rotated_variable(var, dimension, turn) for turn in range(len(rotations(dimension)))]
    distinct = list(dict.fromkeys(old for old, _ in choices))
    rows, signs = np.array([(distinct.index(old), sign) for old, sign in choices]).T
    return distinct, rows, signs


class CellInputs:
    """A lookup for `evaluate`: a number or an array per variable, for cells that may be rotated."""

    def __init__(
        self, problem: ProblemValues, cells: Cells, time_step: float, rotation: int | Integers = 0
    ) -> None:
        self._problem, self._cells, self._time_step, self._rotation = (
            problem,
            cells,
            time_step,
            rotation,
        )
        self._dimension = problem.mesh.dimension
        self._initial: dict[tuple[int, ...], dict[str, Any]] = {}

    def __call__(self, var: Var) -> Any:
        var = var._replace(side=0)
        if not var.at:
            return self._unrotated(var)
        if not isinstance(self._rotation, np.ndarray):
            old, sign = rotated_variable(var, self._dimension, int(self._rotation))
            return self._unrotated(old) if sign > 0 else -self._unrotated(old)
        distinct, rows, signs = _under_all_rotations(var, self._dimension)
        values = np.stack(np.broadcast_arrays(*map(self._unrotated, distinct), self._rotation)[:-1])
        return signs[self._rotation] * values[rows[self._rotation], np.arange(len(self._rotation))]

    def _unrotated(self, var: Var) -> Any:
        match var.role:
            case Role.STEP:
                return self._time_step
            case Role.GEOMETRY:
                return self._geometry[var]
            case Role.PARAMETER:
                return self._parameters[var.name]
        assert var.role == Role.INITIAL, var
        if var.at not in self._initial:
            self._initial[var.at] = self._problem.initial_values(self._cells, *var.at)
        return self._initial[var.at][var.name]

    @cached_property
    def _geometry(self) -> dict[Var, Floats]:
        frames = self._problem.mesh.frames(self._cells)
        return dict(zip(geometry_variables(self._dimension), frames, strict=True))

    @cached_property
    def _parameters(self) -> dict[str, Any]:
        return self._problem.cell_values(self._cells)


class WallInputs:
    """The same for some of a wall's faces, each as the viewed face of its cell.

    On a two-sided wall, variables of side 1 are those of the cell across, in its oriented view.
    Whoever gives other `rotations` for such a wall gives the `partner_rotations` that suit them.
    """

    def __init__(
        self,
        problem: ProblemValues,
        wall: Wall,
        time_step: float,
        chosen: Cells = slice(None),
        rotations: Integers | None = None,
        partner_rotations: Integers | None = None,
    ) -> None:
        dimension = problem.mesh.dimension
        self.cells, self.faces = np.divmod(wall.faces[chosen], 2 * dimension)
        rotations = views(dimension)[self.faces, 0] if rotations is None else rotations
        self._sides = [CellInputs(problem, self.cells, time_step, rotations)]
        if wall.two_sided:
            cells, faces = np.divmod(wall.partners[chosen], 2 * dimension)
            self.partner_cells, self.partner_faces = cells, faces
            self.orientations = wall.orientations[chosen]
            if partner_rotations is None:
                partner_rotations = views(dimension)[faces, self.orientations]
            self._sides.append(CellInputs(problem, cells, time_step, partner_rotations))
        self._wall, self._chosen = wall, chosen

    def __call__(self, var: Var) -> Any:
        if var.role != Role.ARGUMENT:
            return self._sides[var.side](var)
        value = self._wall.values[var.name]
        return value[self._chosen] if np.ndim(value) else value
