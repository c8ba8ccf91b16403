"""A problem's equations `F(new, old) = 0` on its mesh, and their sparse derivatives."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dscgen.derivation.maps.start import start_histories, starting
from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import variables
from dscgen.ir.linearity import is_linear
from dscgen.ir.terms import Term
from dscgen.ir.variables import Role, Var
from dscgen.pipeline import model_of
from dscgen.problem.inputs import CellInputs
from dscgen.problem.problem import Problem
from dscgen.solvers.equations import Equations, at_rest, at_zero, slopes
from dscgen.solvers.numbering import Numbering
from dscgen.solvers.sites import Chunk, Evaluation, Sites, dtype_of
from dscgen.support.arrays import Array

Matrix = Any
"""A scipy sparse array."""

Slopes = Sequence[Mapping[Var, Term]]
"""For each equation of a site, its derivatives by the unknowns."""


class System:
    """A problem's equations over one vector of unknowns.

    If `old = (1 - e) new`, the Jacobian is `stiffness + e * mass`. Two channels that a port
    equation makes equal are one unknown if it `shares_ports`.
    """

    def __init__(self, problem: Problem, time_step: float, shares_ports: bool = True) -> None:
        self.problem, self.equations = problem, Equations(model_of(problem), shares_ports)
        self.numbering = Numbering(problem, self.equations)
        self.size = self.numbering.size
        self._resting = [at_rest().all(group) for group in self.equations.groups]
        self._names = [s.value.name if s.op == "var" else "" for s in self.equations.slots]
        self.use_step(time_step)

    def use_step(self, time_step: float) -> None:
        """Gives `tau` this value in the equations."""
        self.time_step = time_step
        self._sites = Sites(self.problem, self.numbering, time_step)
        self._prepared: dict[Any, Evaluation] = {}

    @property
    def is_linear_at_rest(self) -> bool:
        """Whether `residual` is linear, as it is where only a capacity depends on the fields."""
        return all(is_linear(term) for group in self._resting for term in group)

    @property
    def rest_depends_on_step(self) -> bool:
        """Whether a steady state, or an output of it, holds `tau`."""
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
        """Returns the name of an unknown's field, which is empty for a running sum."""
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
        values = np.concatenate([self.values(i, g, state).T.ravel() for i, g in enumerate(groups)])
        values[self.numbering.at_rim] = 0
        return values

    def stiffness(self, state: Array) -> Matrix:
        """The Jacobian of `residual`."""
        return stacked([self.rows(i, rows, state) for i, rows in enumerate(self._stiffness_rows)])

    def mass(self, state: Array) -> Matrix:
        """Minus the Jacobian by the old step."""
        return -stacked([self.rows(i, rows, state) for i, rows in enumerate(self._mass_rows)])

    def outputs(
        self, state: Array, delay: complex = 1
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Evaluates the outputs in cells and on walls, by component, where `old = delay * new`."""

        def simplest(terms: Mapping[str, Term]) -> Mapping[str, Term]:
            return {name: at_rest()(term) for name, term in terms.items()} if delay == 1 else terms

        equations, old = self.equations, delay * state
        return (
            self.in_cells(simplest(equations.outputs), state, old),
            self.on_walls(simplest(equations.wall_outputs), state, old),
        )

    def in_cells(
        self, terms: Mapping[str, Term], new: Array, old: Array, time: float = 0.0
    ) -> dict[str, Array]:
        """Evaluates named terms in every cell."""
        values = self.values(0, list(terms.values()), new, old, time)
        if terms:
            self.problem.mesh.ownership().refreshed(values.T)
        return dict(zip(terms, values, strict=True))

    def on_walls(
        self, terms: Mapping[str, Term], new: Array, old: Array, time: float = 0.0
    ) -> dict[str, Array]:
        """Evaluates named terms on `mesh.boundary_faces`."""
        if not terms:
            return {}
        mesh = self.problem.mesh
        values = np.zeros((len(terms), len(mesh.boundary_faces)), new.dtype)
        for block, wall in enumerate(self.problem.walls, 2):
            positions = mesh.boundary_faces.searchsorted(wall.faces)
            for chunk, found in self._evaluated(block, list(terms.values()), new, old, time, True):
                for row, value in zip(values, found, strict=True):
                    row[positions[chunk.places]] = value
        mesh.ownership(on_boundary=True).refreshed(values.T)
        return dict(zip(terms, values, strict=True))

    def values(
        self,
        block: int,
        terms: Sequence[Term],
        new: Array,
        old: Array | None = None,
        time: float = 0.0,
    ) -> Array:
        """Evaluates terms on a block, as `[term, site]`. By default `old` is `new`."""
        results = np.zeros((len(terms), self.numbering.blocks[block].sites), new.dtype)
        for chunk, values in self._evaluated(block, terms, new, old, time):
            for row, value in zip(results, values, strict=True):
                row[chunk.places] = value
        return results

    def rows(
        self, block: int, rows: Slopes, new: Array, old: Array | None = None, time: float = 0.0
    ) -> Matrix:
        """Assembles a block's rows of a Jacobian. All its sites have the same pattern."""
        from scipy.sparse import csr_array

        entries = [entry for row in rows for entry in row.items()]
        shape = (self.numbering.blocks[block].sites, len(entries))
        kind = np.int32 if max(shape[0] * shape[1], self.size) < 2**31 else np.int64
        data: Array = np.empty(shape, dtype_of(self.problem))
        columns = np.empty(shape, kind)
        for chunk, values in self._evaluated(block, [term for _, term in entries], new, old, time):
            size = (len(entries), len(data[chunk.places]))  # whole rows are quicker to write
            own_data, own_columns = np.empty(size, data.dtype), np.empty(size, kind)
            for j, ((var, _), value) in enumerate(zip(entries, values, strict=True)):
                own_columns[j], signs = self.numbering.locate(var, chunk.sides[var.side])
                own_data[j] = value * signs
            data[chunk.places], columns[chunk.places] = own_data.T, own_columns.T
        starts = np.append(0, np.tile([*map(len, rows)], shape[0]).cumsum()).astype(kind)
        return csr_array((data.ravel(), columns.ravel(), starts), (len(starts) - 1, self.size))

    @cached_property
    def _stiffness_rows(self) -> list[Slopes]:
        return [[slopes(term, 0) for term in group] for group in self._resting]

    @cached_property
    def _mass_rows(self) -> list[Slopes]:
        return [[slopes(term, 1) for term in group] for group in self.equations.groups]

    def _evaluated(
        self,
        block: int,
        terms: Sequence[Term],
        new: Array,
        old: Array | None,
        time: float,
        every_face: bool = False,
    ) -> Iterator[tuple[Chunk, list[Any]]]:
        if not any(terms):
            return iter(())
        if (key := (block, every_face, *terms)) not in self._prepared:
            self._prepared[key] = self._sites.prepare(block, terms, every_face)
        return self._prepared[key](new, new if old is None else old, time)


def stacked(blocks: Sequence[Matrix]) -> Matrix:
    """Joins the rows of all blocks into one matrix."""
    from scipy.sparse import vstack

    return vstack(blocks, format="csr")
