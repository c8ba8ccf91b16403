"""One linearised step on a set of cells, as an operator."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.derivation.maps.cycle import Cycle, returned, sent
from dscgen.derivation.maps.derive import derive
from dscgen.derivation.model.model import Model
from dscgen.ir.evaluate import Evaluator
from dscgen.ir.graph import merging
from dscgen.ir.linear import linear_form
from dscgen.ir.store import cached
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import IMAGINARY, Role, Var
from dscgen.mesh.ownership import positions_in
from dscgen.problem.inputs import WallInputs
from dscgen.problem.lookups import LEVEL, Lookup, State, across_faces, in_cells
from dscgen.problem.problem import Problem
from dscgen.support.arrays import Floats, Integers
from dscgen.support.cell import box_orientations


class Jacobian:
    """The factors of some variables in linear terms. A call gives `[term, variable, place]`."""

    def __init__(self, terms: tuple[Term, ...], among: list[Var]) -> None:
        self._shape = (len(terms), len(among))
        forms = map(linear_form, terms)
        entries = merging().all(form.get(leaf(var), ZERO) for form in forms for var in among)
        positions: dict[Term, int] = {}
        self._positions = np.array([positions.setdefault(x, len(positions)) for x in entries], int)
        self.terms = tuple(positions)
        self.dtype = complex if any(term.depends & IMAGINARY for term in self.terms) else float

    def __call__(self, lookup: Lookup, count: int) -> NDArray[Any]:
        values: NDArray[Any] = np.empty((len(self.terms), count), self.dtype)
        for row, value in zip(values, self._evaluator(lookup), strict=True):
            row[:] = value
        return values[self._positions].reshape(*self._shape, count)

    @cached_property
    def _evaluator(self) -> Evaluator:
        """Made late, since it does not survive the cache."""
        return Evaluator(self.terms)


class LinearCycle:
    """The Jacobians of R, C and the walls. The state is the messages by face, then the memory."""

    def __init__(self, cycle: Cycle) -> None:
        self.faces, self.messages = len(cycle.faces), cycle.message_count
        memory = [var for var in cycle.reflection if var.role == Role.MEMORY]
        state = [sent(i, face) for face in cycle.faces for i in range(self.messages)] + memory
        returns = [returned(i, face) for face in cycle.faces for i in range(cycle.return_count)]
        shown = [sent(i, side=side) for side in (0, 1) for i in range(self.messages)]
        self.size, self.returns = len(state), cycle.return_count
        self.reflection = Jacobian(tuple(cycle.reflection[v] for v in state), returns + memory)
        self.connection = Jacobian(cycle.connection[0], shown)
        self.walls = [Jacobian(wall.returns, shown) for wall in cycle.walls]
        jacobians = (self.reflection, self.connection, *self.walls)
        self.dtype = np.result_type(*(jacobian.dtype for jacobian in jacobians))
        self.orientations = np.array(
            [orientation.messages for orientation in cycle.orientations], dtype=int
        ).reshape(len(cycle.orientations), self.messages, 2)


def linear_cycle(model: Model) -> LinearCycle:
    """Derive the maps of a linear model as matrices of terms, or fetch them from the cache."""
    return cached(f"linear {model.fingerprint}", lambda: LinearCycle(derive(model)))


def met(problem: Problem, cells: Integers) -> tuple[Integers, Integers, Integers]:
    """Return what `Mesh.neighbours` does, with the cells across interfaces too."""
    across, faces, orientations = (x.copy() for x in problem.mesh.neighbours(cells))
    count = 2 * problem.mesh.dimension
    for wall in problem.walls:
        if wall.two_sided and len(wall.faces):
            at = positions_in(wall.faces, (cells[:, None] * count + np.arange(count)).ravel())
            here, at = (at >= 0).reshape(across.shape), at[at >= 0]
            across[here], faces[here] = np.divmod(wall.partners[at], count)
            orientations[here] = wall.orientations[at]
    return across, faces, orientations


def _on_wall(inputs: WallInputs, state: State) -> Lookup:
    lookup = state.lookup(inputs)

    def value(var: Var) -> Any:
        name = var.name.removeprefix(LEVEL)
        if var.name.startswith(LEVEL) and name in state.fields:
            return state.fields[name][inputs.partner_cells if var.side else inputs.cells]
        return lookup(var)

    return value


class Step:
    """The step as an operator on flat vectors that hold `[row of the state, cell]`.

    Args:
        cycle: The linearised maps.
        problem: The mesh and values.
        cells: Sorted. Those outside are held at rest.
        time_step: One for all, or, if `repeated`, one for each cell.
        state: About which the maps are taken.
        repeated: Whether each cell is to meet copies of itself, and not its neighbours.
        between_walls: Whether a repeated cell keeps its walls where two are opposite.
    """

    def __init__(
        self,
        cycle: LinearCycle,
        problem: Problem,
        cells: Integers,
        time_step: float | Floats,
        state: State,
        repeated: bool = False,
        between_walls: bool = False,
    ) -> None:
        self._cycle, self.cells, count = cycle, cells, len(cells)
        self.size, self.dtype = cycle.size * count, cycle.dtype
        self._reflection = cycle.reflection(
            state.lookup(in_cells(problem, cells, time_step)), count
        )

        faces, own = np.indices((cycle.faces, count))
        if repeated:
            orientations = box_orientations(problem.mesh.dimension)[faces // 2]
            across, their_faces, other = cells[own], faces ^ 1, own
            is_wall = np.zeros(faces.shape, bool)
            if between_walls:
                is_wall = met(problem, cells)[0].T < 0
                is_wall &= is_wall[faces ^ 1, own]
        else:
            across, their_faces, orientations = (x.T for x in met(problem, cells))
            other = cells.searchsorted(across).clip(max=count - 1)
            is_wall = problem.mesh.neighbours(cells)[0].T < 0
        inner, meets = ~is_wall, across >= 0
        steps = time_step[own[inner]] if isinstance(time_step, np.ndarray) else time_step
        sides = (
            (cells[own[inner]], faces[inner]),
            (across[inner], their_faces[inner], orientations[inner]),
        )
        self._factors = np.zeros((cycle.returns, 2 * cycle.messages, *faces.shape), self.dtype)
        lookup = state.lookup(across_faces(problem, steps, *sides))
        self._factors[..., inner] = cycle.connection(lookup, inner.sum())
        if is_wall.any():
            self._add_walls(problem, float(time_step), state, is_wall)

        positions, signs = cycle.orientations[orientations * meets].transpose(3, 2, 0, 1)
        self._factors[:, cycle.messages :] *= signs * (cells[other] == across)
        rows = np.arange(cycle.messages)[:, None, None] + faces * cycle.messages
        their_rows = positions + their_faces * meets * cycle.messages
        self._sources = np.concatenate([rows * count + own, their_rows * count + other])

    def _add_walls(self, problem: Problem, time_step: float, state: State, is_wall: Any) -> None:
        faces, own = np.nonzero(is_wall)
        numbers = self.cells[own] * self._cycle.faces + faces
        for wall, jacobian in zip(problem.walls, self._cycle.walls, strict=True):
            at = positions_in(wall.faces, numbers)
            if (here := at >= 0).any():
                lookup = _on_wall(WallInputs(problem, wall, time_step, at[here]), state)
                self._factors[..., faces[here], own[here]] = jacobian(lookup, here.sum())

    def __call__(self, vector: NDArray[Any]) -> NDArray[Any]:
        returns = np.einsum("rkfc,kfc->frc", self._factors, vector.take(self._sources))
        memory = vector.reshape(-1, len(self.cells))[self._cycle.faces * self._cycle.messages :]
        known = np.concatenate([returns.reshape(-1, len(self.cells)), memory])
        return np.einsum("oic,ic->oc", self._reflection, known).ravel()

    @cached_property
    def undefined_cell(self) -> int | None:
        """A cell in which the maps are not finite, if there is one."""
        sums = self._reflection.sum(axis=(0, 1)) + self._factors.sum(axis=(0, 1, 2))
        return None if np.isfinite(sums).all() else int(self.cells[np.isfinite(sums).argmin()])

    def symbols(self, phases: NDArray[Any]) -> NDArray[Any]:
        """Return `[wave, cell, row, row]` of repeated cells, for `phases[wave, axis]` a cell."""
        cycle, count = self._cycle, len(self.cells)
        shift = np.stack([np.conj(phases), phases], axis=2).reshape(len(phases), 1, 1, -1, 1)
        sided = np.arange(2 * cycle.messages)[:, None, None] >= cycle.messages
        factors = self._factors * np.where(sided, shift, 1)
        picks = np.eye(cycle.size)[self._sources // count]
        returns = factors.transpose(0, 4, 3, 1, 2) @ picks.transpose(2, 1, 0, 3)
        returns = returns.reshape(len(phases), count, -1, cycle.size)
        reflection, split = self._reflection.transpose(2, 0, 1), cycle.faces * cycle.returns
        result = reflection[..., :split] @ returns
        result[..., cycle.faces * cycle.messages :] += reflection[..., split:]
        return result
