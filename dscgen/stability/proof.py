"""Checking a certificate on a mesh."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dscgen.algebra.evaluate import Evaluator
from dscgen.cell import Integers
from dscgen.mesh.base import Cells, Mesh, slices
from dscgen.mesh.geometry import Flags
from dscgen.problem.inputs import WallInputs
from dscgen.problem.lookups import (
    START,
    Lookup,
    across_faces,
    describe_cell,
    every_cell,
    in_cells,
    spread,
)
from dscgen.problem.problem import Problem
from dscgen.stability.certificate import Certificate, Condition, holds
from dscgen.stability.specialising import specialised

_Places = Iterable[tuple[Integers, Lookup]]


class Gap(NamedTuple):
    """Where a certificate fails, and how."""

    reason: str
    cell: int


def gaps(
    problem: Problem, certificate: Certificate, time_step: float, sample: int | None = None
) -> Iterator[Gap]:
    """The first failure in cells, on faces and on each wall. A `sample` can show no proof."""
    mesh = problem.mesh

    def chunks(checked: Sequence[Condition]) -> Iterable[Cells]:
        terms = [x for each in checked for row in (*each.matrix, each.scale) for x in row]
        return [spread(mesh.n_cells, sample)] if sample else every_cell(problem, terms)

    def faces() -> _Places:
        for chunk in [spread(mesh.n_cells, sample)] if sample else mesh.chunks():
            met = mesh.neighbours(chunk)
            rows, local = inner = np.nonzero((met[0] >= 0) & ~_is_cut(mesh, chunk, met))
            cells = mesh.numbers(chunk)[rows]
            yield cells, across_faces(problem, time_step, (cells, local), [x[inner] for x in met])

    checked = [*certificate.cells, *certificate.limits]
    cells = ((mesh.numbers(c), in_cells(problem, c, time_step)) for c in chunks(checked))
    yield from _first_gap(problem, checked, cells, "in")
    yield from _first_gap(problem, certificate.faces, faces(), "at a face of")
    for wall, demanded in zip(problem.walls, certificate.walls, strict=True):
        where = f"at the {wall.kind} wall of"
        if not len(wall.faces):  # it lies on other ranks
            continue
        if isinstance(demanded, str):
            cell = int(wall.faces[0] // (2 * mesh.dimension))
            yield Gap(f"{where} {describe_cell(problem, cell)}, {demanded}", cell)
        else:
            parts = (WallInputs(problem, wall, time_step, part) for part in slices(len(wall.faces)))
            yield from _first_gap(problem, demanded, ((p.cells, p) for p in parts), where)


def _is_cut(mesh: Mesh, cells: Cells, met: Sequence[Integers]) -> Flags:
    """Where a rank's part ends, a face meets itself."""
    return (met[0] == mesh.numbers(cells)[:, None]) & (met[1] == np.arange(2 * mesh.dimension))


def _first_gap(
    problem: Problem, checked: Sequence[Condition], places: _Places, where: str
) -> Iterator[Gap]:
    if not checked:
        return
    tests = specialised(problem, checked, lambda: (holds([each]) for each in checked), turned=True)
    evaluator = Evaluator(tests)
    for cells, lookup in places:
        for condition, passes in zip(checked, evaluator(START.lookup(lookup)), strict=True):
            if len(cells) and not np.all(passes):
                cell = int(cells[np.argmin(passes)])
                yield Gap(f"{where} {describe_cell(problem, cell)}, {condition.fault}", cell)
                return
