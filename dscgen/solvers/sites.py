"""Evaluating terms in all cells, on all inner faces or on a wall, a cacheful at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dscgen.ir.evaluate import Evaluator, Lookup
from dscgen.ir.graph import Rewriter
from dscgen.ir.rotation import Signed, rotating
from dscgen.ir.shifts import swapping_sides
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import FIELD, OTHER_CELL, OWN_CELL, Role, Var
from dscgen.mesh.base import slices
from dscgen.problem.inputs import CellInputs, WallInputs
from dscgen.problem.problem import Problem
from dscgen.solvers.numbering import Numbering, SlotView

_CHUNK = 1 << 14


class Chunk(NamedTuple):
    places: slice
    sides: Sequence[SlotView]
    constants: Lookup


Prepared = tuple[Sequence[Term], Callable[[], Iterator[Chunk]]]
"""Terms as they are to be evaluated, and the chunks that give their constants."""


class Sites:
    """The sites of block 0 are cells, of block 1 inner faces, and of the others walls."""

    def __init__(self, problem: Problem, numbering: Numbering, time_step: float) -> None:
        self._problem, self._numbering, self._time_step = problem, numbering, time_step

    def prepare(self, block: int, terms: Sequence[Term]) -> Prepared:
        if block == 1:
            return self._on_faces(terms)
        return terms, self._cells if block == 0 else lambda: self._wall(block - 2)

    def _cells(self) -> Iterator[Chunk]:
        for cells in self._problem.mesh.chunks():
            yield Chunk(
                cells, [SlotView(cells, 0)], CellInputs(self._problem, cells, self._time_step)
            )

    def _wall(self, number: int) -> Iterator[Chunk]:
        wall = self._problem.walls[number]
        for faces in slices(len(wall.faces), _CHUNK):
            inputs = WallInputs(self._problem, wall, self._time_step, faces)
            yield Chunk(faces, [self._numbering.walls[number].part(faces)], inputs)

    def _on_faces(self, terms: Sequence[Term]) -> Prepared:
        """What one cell contributes is computed once in that cell, for all of its faces."""
        cell_constants: dict[Term, int] = {}

        def is_cell_constant(node: Term) -> bool:
            return node.depends & (FIELD | OWN_CELL | OTHER_CELL) in (OWN_CELL, OTHER_CELL)

        def name(node: Term, rebuilt: Term) -> Term:
            if not is_cell_constant(node):
                return rebuilt
            side = int(bool(node.depends & OTHER_CELL))
            own = swapping_sides()(node) if side else node
            return leaf(
                Var(
                    Role.CELL_CONSTANT,
                    at=(cell_constants.setdefault(own, len(cell_constants)),),
                    side=side,
                )
            )

        named = Rewriter(name, lambda node: not is_cell_constant(node)).all(terms)
        table, places = self._tabulated(list(cell_constants))

        def chunks() -> Iterator[Chunk]:
            for faces in slices(self._numbering.blocks[1].sites, _CHUNK):
                sides = [side.part(faces) for side in self._numbering.sides]

                def constant(var: Var, sides: Sequence[SlotView] = sides) -> Any:
                    if var.role == Role.STEP:
                        return self._time_step
                    values, signs = sides[var.side].gather(table, places[var.at[0]])
                    return values * signs

                yield Chunk(faces, sides, constant)

        return named, chunks

    def _tabulated(self, cell_constants: list[Term]) -> tuple[Any, list[dict[int, Signed]]]:
        mesh, sides = self._problem.mesh, self._numbering.sides
        counts = sum(np.bincount(side.rotations, minlength=24) for side in sides)
        rows: dict[Term, int] = {}

        def place(term: Term) -> Signed:
            return (rows[-term], -1) if -term in rows else (rows.setdefault(term, len(rows)), 1)

        seen = np.flatnonzero(counts).tolist()
        places = [
            {t: place(rotating(mesh.dimension, t)(cell_constant)) for t in seen}
            for cell_constant in cell_constants
        ]
        table = np.empty((len(rows), mesh.n_cells), complex if self._problem.is_complex else float)
        evaluator = Evaluator(list(rows))
        for chunk in self._cells() if rows else ():
            for row, values in zip(table, evaluator(chunk.constants), strict=True):
                row[chunk.places] = values
        return table, places
