"""Reading a point near an edge or a corner of the boundary, where no samples surround it.

The value must be extrapolated there, and a steep layer at one wall must not enter as a slope along
the other. So a wall that holds the value, as a fixed temperature does, is followed on its own
faces. Between walls that leave it free, each adds the change from the cell's centre to its face.
"""

from collections.abc import Callable, Collection
from functools import lru_cache
from typing import Any

import numpy as np

from dscgen.ir.evaluate import Evaluator
from dscgen.ir.graph import postorder, variables
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import HISTORIES, Role, Var
from dscgen.mesh.base import Mesh
from dscgen.problem.inputs import ProblemValues, WallInputs
from dscgen.problem.models import model_of
from dscgen.problem.probes.stencils import ProbeStencil, Weighted, across_in_space, node_vectors
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.cell import VIEWED_FACE

# Three walls whose faces follow their cell by less than this would together overshoot.
_HOLDING = 2 / 3
_TIE = 1e-6  # between freedoms, and between a point and the middle of its cell
_NUDGE = 1e-4  # of a start value, to see how a wall follows it


def corner_stencil(
    mesh: Mesh,
    point: Floats,
    cell: int,
    alike: Callable[[Integers], Flags],
    freedom: Callable[[int], float],
    along_wall: Callable[[Floats, int], ProbeStencil],
) -> ProbeStencil | None:
    """Return weights that are exact for linear fields, or None if the point is in no corner.

    Args:
        mesh: The mesh.
        point: In or near the cell.
        cell: Its number.
        alike: Flags those of some cells that have this one's material.
        freedom: By what part of a change in its cell the value on a boundary face follows.
        along_wall: Gives the weights for a point from the wall around one of its faces.
    """
    own, size = np.array([cell]), mesh.dimension
    faces, centre = 2 * size * cell + np.arange(2 * size), mesh.centres(own)[0]
    is_wall = mesh.neighbours(own)[0][0] < 0
    local = 2 * (point - centre) @ np.linalg.inv(node_vectors(mesh, own)[0])
    towards = 2 * np.arange(size) + (local > 0)
    walls = [int(side) for side in towards[(np.abs(local) > _TIE) & is_wall[towards]]]
    if len(walls) < 2:
        return None

    across = across_in_space(mesh, own)[0]
    usable = is_wall | ((across >= 0) & alike(np.where(across >= 0, across, cell)))
    sides = np.where(usable[towards] | ~usable[towards ^ 1], towards, towards ^ 1)
    sides = sides[is_wall[sides] | (across[sides] >= 0)]
    neighbours, ends = across[sides[~is_wall[sides]]], faces[sides[is_wall[sides]]]
    arms = np.concatenate([mesh.centres(neighbours), mesh.face_centres(ends)]) - centre

    def change(offset: Floats) -> ProbeStencil:
        weights = offset @ np.linalg.pinv(arms)
        in_cells, on_faces = np.split(weights, [len(neighbours)])
        cells = Weighted(np.append(neighbours, cell), np.append(in_cells, -weights.sum()))
        return ProbeStencil(cells, Weighted(ends, on_faces))

    freedoms = {side: freedom(int(faces[side])) for side in walls}

    def value(at: Floats, left: list[int]) -> ProbeStencil:
        least = min((freedoms[side] for side in left), default=1.0)
        if least >= _HOLDING:
            return _sum((1, ProbeStencil(Weighted(own, np.ones(1)))), (1, change(at - centre)))
        firmest, terms = [side for side in left if freedoms[side] <= least + _TIE], []
        for side in firmest:
            arm = mesh.face_centres(faces[side : side + 1])[0] - centre
            share = min(abs(local[side // 2]), 1.0)
            on_wall = along_wall(at + (1 - share) * arm, int(faces[side]))
            inside = value(at - share * arm, [other for other in left if other != side])
            terms += [(share / len(firmest), on_wall), ((1 - share) / len(firmest), inside)]
        return _sum(*terms)

    found = value(point, walls)
    (cells, in_cells), (used, on_faces) = found
    reached = in_cells @ mesh.centres(cells) + on_faces @ mesh.face_centres(used)
    return _sum((1, found), (1, change(point - reached)))


def _sum(*terms: tuple[float, ProbeStencil]) -> ProbeStencil:
    def part(k: int) -> Weighted:
        numbers = np.concatenate([stencil[k].numbers for _, stencil in terms])
        weights = np.concatenate([factor * stencil[k].weights for factor, stencil in terms])
        numbers, weights = Weighted(numbers, weights).merged()
        return Weighted(numbers[np.abs(weights) > 1e-13], weights[np.abs(weights) > 1e-13])

    return ProbeStencil(part(0), part(1))


def wall_freedom(problem: ProblemValues, components: Collection[str], face: int) -> float:
    """Return by what part of a change in its cell an output on a boundary face follows at first.

    It is 0 on a wall that prescribes the output, and 1 where that is not known.
    """
    model = model_of(problem)
    wall, modelled = next(
        pair for pair in zip(problem.walls, model.walls, strict=True) if face in pair[0].faces
    )
    inputs = WallInputs(problem, wall, np.nan, wall.faces.searchsorted([face]))
    starts = problem.initial_values(inputs.cells)

    def freedom(name: str) -> float:
        port = Var(Role.PORT, name, (VIEWED_FACE,))
        if wall.two_sided or name not in starts or model.wall_outputs[name] != leaf(port):
            return 1.0
        equations = [_compiled(relation.term) for relation in modelled.equations]
        found = [evaluator for evaluator, read in equations if port in read]
        if len(found) != 1 or found[0] is None:
            return 1.0
        nudge = _NUDGE * (1 + np.abs(starts[name]))

        def value(var: Var) -> Any:
            """Three trials: the start, the face alone nudged, and all else nudged."""
            if var.role not in HISTORIES:
                return 0.0 if var.role == Role.TIME else inputs(var)
            shifts = [0, 1, 0] if var == port else [0, 0, var.name == name]
            return starts.get(var.name, 0.0) + nudge * np.array(shifts)

        with np.errstate(all="ignore"):
            start, own, others = np.real(found[0](value)[0])
            slope = (start - others) / (own - start)
        return float(slope) if np.isfinite(slope) else 1.0

    return max(map(freedom, components))


@lru_cache(maxsize=16)
def _compiled(equation: Term) -> tuple[Evaluator | None, set[Var]]:
    """Return an equation's evaluator, unless it needs its own past, and its variables."""
    has_past = any(node.op in ("sum", "held") for node in postorder([equation]))
    return None if has_past else Evaluator([equation]), set(variables([equation]))
