"""Splitting cells of any shape into conforming quadrilaterals or hexahedra."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from dscgen.mesh import geometry
from dscgen.mesh.curving import Curving
from dscgen.mesh.shapes import EDGES, FACES, FACET_SHAPES, TENSOR_SHAPES, Batch, Shape
from dscgen.mesh.subdivision import Subdivision, by_corners
from dscgen.mesh.topology import Indices
from dscgen.mesh.validity import require_cell_memory
from dscgen.support import cell
from dscgen.support.arrays import Floats, Integers

# Which corners of a quadrilateral or hexahedron are one node when it stands for another shape.
_COLLAPSED = {
    2: {Shape.TRIANGLE: [0, 1, 2, 2]},
    3: {
        Shape.WEDGE: [0, 1, 2, 2, 3, 4, 5, 5],
        Shape.PYRAMID: [0, 1, 2, 3, 4, 4, 4, 4],
        Shape.TETRAHEDRON: [0, 1, 2, 2, 3, 3, 3, 3],
    },
}


@dataclass
class Elements:
    """Cells of any shape, and groups. Cells are numbered from 0 over all batches."""

    points: Floats
    cells: list[Batch]
    regions: dict[str, Indices] = field(default_factory=dict)
    facets: dict[str, list[Indices]] = field(default_factory=dict)
    """Faces as `[face, corner]`. If cells are to be split, the corners run around each."""
    skins: dict[str, Indices] = field(default_factory=dict)
    """Cells whose outer faces are a boundary."""
    point_sets: dict[str, Indices] = field(default_factory=dict)

    @property
    def n_cells(self) -> int:
        return sum(len(batch.numbers) for batch in self.cells)


def tensor_cells(elements: Elements) -> tuple[Elements, list[str], bool]:
    """Gives only quadrilaterals or hexahedra, with notes, and whether the cells were split."""
    batches = [reduced for batch in elements.cells for reduced in _uncollapsed(batch)]
    dimension, count = batches[0].shape.dimension, elements.n_cells
    target = TENSOR_SHAPES[dimension]
    if all(batch.shape is target for batch in batches):
        return elements, _straight_note(elements.cells, count), False
    shapes: Counter[str] = Counter()
    for batch in batches:
        shapes[batch.shape.plural] += len(batch.numbers)
    facets = {name: _distinct_corners(parts) for name, parts in elements.facets.items()}
    if has_pyramids := Shape.PYRAMID.plural in shapes:
        batches = [_tetrahedra(batch) for batch in batches]
        facets = {name: [_triangles(part) for part in parts] for name, parts in facets.items()}
    total = sum(batch.corners.size for batch in batches)
    listed = " and ".join(f"{number:,} {plural}" for plural, number in shapes.items())
    require_cell_memory(total, f"splitting {listed} into {total:,} {target.plural}")
    result, straightened = _split(elements, batches, facets)
    notes = [f"{listed} were split into {total:,} {target.plural}."]
    if has_pyramids:
        notes[0] += (
            " Because of the pyramids, all cells became tetrahedra first: a mesh without them "
            "gives fewer and better cells."
        )
    if any(batch.middles is not None for batch in elements.cells):
        notes[0] += " Their mid-side nodes keep curved edges curved."
    if straightened:
        notes.append(
            f"{straightened} curved edge(s) were made flatter or straight, because they would "
            "tangle a cell. Refine the mesh at tightly curved walls."
        )
    unfollowed = [batch for batch in elements.cells if batch.middles is None]
    return result, notes + _straight_note(unfollowed, count), True


def _straight_note(batches: list[Batch], total: int) -> list[str]:
    if curved := sum(len(batch.numbers) for batch in batches if batch.is_curved):
        return [
            f"{curved} of {total} cells are of second or higher order. Only their corners are "
            "used, so curved edges become straight."
        ]
    return []


def _uncollapsed(batch: Batch) -> Iterator[Batch]:
    """Gives their true shapes to the cells that are stored with repeated corners."""
    dimension, corners = batch.shape.dimension, batch.corners
    if batch.shape is not TENSOR_SHAPES[dimension]:
        yield batch
        return
    is_left = np.ones(len(corners), dtype=bool)
    repeats = np.logical_or.reduce([corners[:, a] == corners[:, b] for a, b in EDGES[batch.shape]])
    rows, order = np.flatnonzero(repeats), np.array(geometry.vtk_order(dimension))
    for shape, pattern in _COLLAPSED[dimension].items() if len(rows) else ():
        firsts = [pattern.index(corner) for corner in range(shape.corners)]
        for rotation in order[cell.old_corners(dimension)][:, order]:
            turned = corners[rows][:, rotation]
            fits = (turned == turned[:, firsts][:, pattern]).all(axis=1) & is_left[rows]
            fits &= np.diff(np.sort(turned[:, firsts])).all(axis=1)
            if fits.any():
                is_left[rows[fits]] = False
                yield Batch(shape, turned[fits][:, firsts], batch.numbers[rows[fits]])
    if is_left.all():
        yield batch
    elif is_left.any():
        yield Batch(batch.shape, corners[is_left], batch.numbers[is_left])


def _distinct_corners(parts: list[Indices]) -> list[Indices]:
    """The faces without repeated corners, and without those that have shrunk to less."""
    found = []
    for corners in parts:
        is_new = corners != np.roll(corners, 1, axis=1)
        for count in range(min(3, corners.shape[1]), corners.shape[1] + 1):
            rows = is_new.sum(axis=1) == count
            found.append(corners[rows][is_new[rows]].reshape(-1, count))
    return found


def _triangles(faces: Indices) -> Indices:
    """Halves quadrilaterals along the diagonal from their lowest point, as both their cells do."""
    if faces.shape[1] == 3:
        return faces
    turned = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return turned[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def _tetrahedra(batch: Batch) -> Batch:
    """Joins each cell's lowest point to the triangles of the faces that do not hold it.

    Four edges meet at a pyramid's tip, so no hexahedron fits there, as one does at other corners.
    """
    lowest, corners, numbers = batch.corners.min(axis=1), [], []
    for face in FACES[batch.shape]:
        rows = np.flatnonzero((batch.corners[:, face] != lowest[:, None]).all(axis=1))
        bases, owners = _triangles(batch.corners[rows][:, face]), rows.repeat(len(face) - 2)
        corners.append(np.column_stack([bases, lowest[owners]]))
        numbers.append(batch.numbers[owners])
    return Batch(Shape.TETRAHEDRON, np.concatenate(corners), np.concatenate(numbers))


def _split(
    old: Elements, batches: list[Batch], facets: dict[str, list[Indices]]
) -> tuple[Elements, int]:
    """The children of the cells, in their order, and how many curved edges had to give way."""
    dimension = batches[0].shape.dimension
    templates = [by_corners(batch.shape, True) for batch in batches]
    lists = [(template, batch.corners) for template, batch in zip(templates, batches, strict=True)]
    for parts in facets.values():
        lists += [(by_corners(FACET_SHAPES[part.shape[1]], False), part) for part in parts]
    division = Subdivision(len(old.points), lists)
    children = iter(rows.reshape(-1, rows.shape[2]) for rows in division.children)
    nodes = np.concatenate([next(children) for _ in batches])
    parents = np.concatenate([batch.numbers.repeat(batch.shape.corners) for batch in batches])
    nodes = nodes[np.argsort(parents, kind="stable")][:, geometry.vtk_order(dimension)]
    counts = np.bincount(parents)
    starts = np.cumsum(counts) - counts

    def offspring(cells: Indices) -> Integers:
        sizes = counts[cells]
        return (starts[cells] - np.cumsum(sizes) + sizes).repeat(sizes) + np.arange(sizes.sum())

    curving = Curving(old.points, old.cells, division)
    cells = list(zip(templates, batches, division.nodes, strict=False))
    points, straightened = curving.points(cells)
    new = replace(
        old,
        points=points,
        cells=[Batch(TENSOR_SHAPES[dimension], nodes, np.arange(len(nodes)))],
        regions={name: offspring(cells) for name, cells in old.regions.items()},
        facets={name: [next(children) for _ in parts] for name, parts in facets.items()},
        skins={name: offspring(cells) for name, cells in old.skins.items()},
        point_sets={
            name: curving.extended(members, cells) for name, members in old.point_sets.items()
        },
    )
    return new, straightened
