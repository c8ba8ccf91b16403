"""A problem's equations `F(new, old) = 0` on its mesh, and their sparse derivatives."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dscgen.derivation.maps.start import start_histories, starting
from dscgen.ir.evaluate import Evaluator, evaluate
from dscgen.ir.graph import merging, variables
from dscgen.ir.terms import Term
from dscgen.ir.variables import Role, Var
from dscgen.pipeline import model_of
from dscgen.problem.inputs import CellInputs
from dscgen.problem.problem import Problem
from dscgen.solvers.equations import Equations, at_rest, at_zero, slopes
from dscgen.solvers.numbering import Numbering
from dscgen.solvers.sites import Chunk, Sites
from dscgen.support.arrays import Array

Matrix = Any
"""A scipy sparse array."""


class System:
    """If `old = (1 - e) new`, the Jacobian is `stiffness + e * mass`."""

    def __init__(self, problem: Problem, time_step: float) -> None:
        self.problem, self.equations = problem, Equations(model_of(problem))
        self.numbering = Numbering(problem, self.equations)
        self.size = self.numbering.size
        self._groups = [self.equations.node, self.equations.port, *self.equations.walls]
        self._resting = [at_rest().all(group) for group in self._groups]
        self._names = [s.value.name if s.op == "var" else "" for s in self.equations.slots]
        self.use_step(time_step)

    def use_step(self, time_step: float) -> None:
        self.time_step = time_step
        self._sites = Sites(self.problem, self.numbering, time_step)
        self._prepared: dict[Any, tuple[Evaluator, Callable[[], Iterator[Chunk]]]] = {}

    @property
    def rest_depends_on_step(self) -> bool:
        outputs = [*self.equations.outputs.values(), *self.equations.wall_outputs.values()]
        terms = [*at_rest().all(outputs), *(term for group in self._resting for term in group)]
        return Var(Role.STEP) in variables(terms)

    @cached_property
    def fields(self) -> Array:
        """For each unknown, a number that is the same for those of one field."""
        names = self._names
        fields = np.zeros(self.size, np.int16)
        fields[self.numbering.numbers] = np.array([names.index(name) for name in names])[:, None]
        return fields

    def field_name(self, unknown: Any) -> str:
        """Empty for a running sum."""
        return self._names[self.fields[unknown]]

    def start(self) -> Array:
        """The unknowns before the first step. A shared port takes the mean of its two sides."""
        model, numbering = self.equations.model, self.numbering
        terms = starting(model, start_histories(model)).all(self.equations.slots)
        values = np.empty(numbering.numbers.shape)
        for cells in self.problem.mesh.chunks():
            inputs = CellInputs(self.problem, cells, self.time_step)
            for row, value in zip(values, evaluate(terms, inputs), strict=True):
                row[cells] = value
        numbers = numbering.numbers.ravel()
        sums = np.bincount(numbers, (values * numbering.signs).ravel(), self.size)
        return numbering.refreshed(sums / np.bincount(numbers, minlength=self.size).clip(1))

    def residual(self, state: Array) -> Array:
        """`F(state, state)`."""
        groups = self._resting if state.any() else [at_zero().all(g) for g in self._resting]
        values = np.concatenate([self._values(i, g, state).T.ravel() for i, g in enumerate(groups)])
        values[self.numbering.at_rim] = 0
        return values

    def stiffness(self, state: Array) -> Matrix:
        return self._matrix(self._stiffness_rows, state)

    def mass(self, state: Array) -> Matrix:
        return -self._matrix(self._mass_rows, state)

    def outputs(
        self, state: Array, delay: complex = 1
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """In cells and on walls, by component, where `old = delay * new`."""

        def values(block: int, terms: dict[str, Term]) -> Array:
            simplest = at_rest().all(terms.values()) if delay == 1 else tuple(terms.values())
            return self._values(block, simplest, state, delay)

        equations, faces = self.equations, self.problem.mesh.boundary_faces
        on_walls = np.empty((len(equations.wall_outputs), len(faces)), state.dtype)
        for block, wall in enumerate(self.problem.walls, 2):
            on_walls[:, faces.searchsorted(wall.faces)] = values(block, equations.wall_outputs)
        in_cells, mesh = values(0, equations.outputs), self.problem.mesh
        mesh.ownership().refreshed(in_cells.T)
        mesh.ownership(on_boundary=True).refreshed(on_walls.T)
        return (
            dict(zip(equations.outputs, in_cells, strict=True)),
            dict(zip(equations.wall_outputs, on_walls, strict=True)),
        )

    @cached_property
    def _stiffness_rows(self) -> list[list[dict[Var, Term]]]:
        return [[slopes(term, 0) for term in group] for group in self._resting]

    @cached_property
    def _mass_rows(self) -> list[list[dict[Var, Term]]]:
        return [[slopes(term, 1) for term in group] for group in self._groups]

    def _matrix(self, rows: list[list[dict[Var, Term]]], state: Array) -> Matrix:
        """All sites of a block have the same pattern, so the rows are written in place."""
        from scipy.sparse import csr_array

        counts = [block.sites for block in self.numbering.blocks]
        lengths = [np.tile([*map(len, group)], n) for group, n in zip(rows, counts, strict=True)]
        starts = np.concatenate([[0], *lengths]).cumsum()
        kind = np.int32 if starts[-1] < 2**31 else np.int64
        is_complex = self.problem.is_complex
        data = np.empty(starts[-1], complex if is_complex else float)
        columns = np.empty(starts[-1], kind)
        for number, (group, block) in enumerate(zip(rows, self.numbering.blocks, strict=True)):
            entries = [entry for row in group for entry in row.items()]
            own = slice(starts[block.start], starts[block.stop])
            own_data, own_columns = (
                a[own].reshape(block.sites, len(entries)) for a in (data, columns)
            )
            for chunk, values in self._evaluated(number, [term for _, term in entries], state, 1):
                for j, ((var, _), value) in enumerate(zip(entries, values, strict=True)):
                    numbers, signs = self.numbering.locate(var, chunk.sides[var.side])
                    own_data[chunk.places, j], own_columns[chunk.places, j] = value * signs, numbers
        return csr_array((data, columns, starts.astype(kind)), shape=(self.size, self.size))

    def _values(self, block: int, terms: Sequence[Term], state: Array, delay: complex = 1) -> Array:
        """`[term, site]`."""
        results = np.zeros((len(terms), self.numbering.blocks[block].sites), state.dtype)
        for chunk, values in self._evaluated(block, terms, state, delay):
            for row, value in zip(results, values, strict=True):
                row[chunk.places] = value
        return results

    def _evaluated(
        self, block: int, terms: Sequence[Term], state: Array, delay: complex
    ) -> Iterator[tuple[Chunk, list[Any]]]:
        if not any(terms):
            return
        if (key := (block, *terms)) not in self._prepared:
            prepared, chunks = self._sites.prepare(block, merging().all(terms))
            self._prepared[key] = Evaluator(prepared), chunks
        evaluator, chunks = self._prepared[key]
        for chunk in chunks():

            def lookup(var: Var, chunk: Chunk = chunk) -> Any:
                if var.role != Role.UNKNOWN:
                    return chunk.constants(var)
                numbers, signs = self.numbering.locate(var, chunk.sides[var.side])
                return state[numbers] * (signs * delay**var.delay)

            yield chunk, evaluator(lookup)
