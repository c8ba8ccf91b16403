"""Evaluating terms in all cells, on all inner faces or on a wall, a cacheful at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dscgen.ir.cell_constants import CellConstantNaming
from dscgen.ir.evaluate import Evaluator, Lookup
from dscgen.ir.graph import Rewriter, changes, merging
from dscgen.ir.rotation import Signed, rotating
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import CHANGING, Role, Var
from dscgen.mesh.base import slices
from dscgen.pipeline import model_of
from dscgen.problem.inputs import CellInputs, WallInputs
from dscgen.problem.problem import Problem
from dscgen.solvers.numbering import Numbering, SlotView
from dscgen.support.arrays import Array
from dscgen.support.threads import threaded_map

_CHUNK = 1 << 14  # sites: a few arrays of this length stay in the second-level cache


def dtype_of(problem: Problem) -> type:
    """Return the type of a problem's coefficients, which its scheme alone can make complex."""
    return complex if problem.is_complex or model_of(problem).is_complex else float


class Chunk(NamedTuple):
    """Some successive sites, and the constants there."""

    places: slice
    sides: Sequence[SlotView]
    constants: Lookup


Chunks = Callable[[], Iterator[Chunk]]


class Evaluation:
    """Fixed terms on fixed sites. What stays the same between calls is computed in the first."""

    def __init__(self, terms: Sequence[Term], chunks: Chunks, numbering: Numbering) -> None:
        self._chunks, self._numbering = chunks, numbering
        self._changes = any(term.depends & CHANGING for term in terms)
        names: dict[Term, Var] = {}

        def name(node: Term, rebuilt: Term) -> Term:
            if node.depends & CHANGING or node.is_number:
                return rebuilt
            return leaf(names.setdefault(node, Var(Role.CELL_CONSTANT, at=(len(names),))))

        if self._changes:
            terms = Rewriter(name, changes).all(terms)
        self._evaluator, self._constants = Evaluator(terms), Evaluator(list(names))
        self._kept: list[tuple[Chunk, list[Any], dict[Var, Any]]] | None = None

    def __call__(self, new: Array, old: Array, time: float) -> Iterator[tuple[Chunk, list[Any]]]:
        """Yields the terms' values, chunk by chunk, given the vectors of unknowns."""
        if not self._changes:
            yield from threaded_map(lambda c: (c, self._evaluator(c.constants)), self._chunks())
            return
        if self._kept is None:
            self._kept = [
                (
                    chunk._replace(constants=dict[Var, Any]().__getitem__),
                    self._constants(chunk.constants),
                    {},
                )
                for chunk in self._chunks()
            ]
        for chunk, constants, located in self._kept:

            def lookup(var: Var, kept: Any = (chunk.sides, constants, located)) -> Any:
                sides, constants, located = kept
                if var.role != Role.UNKNOWN:
                    return time if var.role == Role.TIME else constants[var.at[0]]
                if var not in located:
                    numbers, signs = self._numbering.locate(var, sides[var.side])
                    located[var] = numbers, None if np.all(signs == 1) else signs
                numbers, signs = located[var]
                values = (old if var.delay else new).take(numbers)
                return values if signs is None else values * signs

            yield chunk, self._evaluator(lookup)


class Sites:
    """The sites of block 0 are cells, of block 1 inner faces, and of the others walls."""

    def __init__(self, problem: Problem, numbering: Numbering, time_step: float) -> None:
        self._problem, self._numbering, self._time_step = problem, numbering, time_step

    def prepare(self, block: int, terms: Sequence[Term], every_face: bool = False) -> Evaluation:
        """Makes the terms ready. `every_face` visits both sides of an interface, each alone."""
        terms = merging().all(terms)
        if block == 1:
            return Evaluation(*self._on_faces(terms), self._numbering)
        chunks = self._cells if block == 0 else lambda: self._wall(block - 2, every_face)
        return Evaluation(terms, chunks, self._numbering)

    def _cells(self) -> Iterator[Chunk]:
        for cells in self._problem.mesh.chunks():
            yield Chunk(
                cells, [SlotView(cells, 0)], CellInputs(self._problem, cells, self._time_step)
            )

    def _wall(self, number: int, every_face: bool) -> Iterator[Chunk]:
        wall, numbering = self._problem.walls[number], self._numbering
        sides = [numbering.walls[number]] if every_face else numbering.wall_sides[number]
        for places in slices(len(sides[0].cells), _CHUNK):
            faces = places if every_face else numbering.wall_sites[number][places]
            inputs = WallInputs(self._problem, wall, self._time_step, faces)
            yield Chunk(places, [side.part(places) for side in sides], inputs)

    def _on_faces(self, terms: Sequence[Term]) -> tuple[Sequence[Term], Chunks]:
        """What one cell contributes is computed once in that cell, for all of its faces."""
        naming = CellConstantNaming()
        named = naming.all(terms)

        def chunks() -> Iterator[Chunk]:
            table, places = self._tabulated(naming.constants)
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
        table: Array = np.empty((len(rows), mesh.n_cells), dtype_of(self._problem))
        evaluator = Evaluator(list(rows))

        def fill(chunk: Chunk) -> None:
            for row, values in zip(table, evaluator(chunk.constants), strict=True):
                row[chunk.places] = values

        list(threaded_map(fill, self._cells() if rows else ()))
        return table, places
