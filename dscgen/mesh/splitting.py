"""Splitting cells of any shape into conforming quadrilaterals or hexahedra."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from dscgen.mesh import geometry
from dscgen.mesh.cells import slices
from dscgen.mesh.ownership import positions_in
from dscgen.mesh.shapes import EDGES, FACES, FACET_SHAPES, TENSOR_SHAPES, Batch, Shape
from dscgen.mesh.subdivision import Subdivision, Template, by_corners
from dscgen.mesh.topology import Indices
from dscgen.mesh.validity import require_cell_memory
from dscgen.support import cell
from dscgen.support.arrays import Flags, Floats, Integers

_LEAST_JACOBIAN = 0.05  # of a corner's with straight edges: below this a cell is nearly tangled
_ROUND_OFF = 1e-9  # of an edge: a mid-side node this near its middle leaves it straight
_HALVINGS = 3  # of the bulges of a tangled cell's edges, before they are made straight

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

    def extended(points: Indices) -> Integers:
        return np.flatnonzero(division.covered(np.bincount(points, minlength=len(old.points)) > 0))

    points, straightened = _curved(old, division, templates, batches)
    new = replace(
        old,
        points=points,
        cells=[Batch(TENSOR_SHAPES[dimension], nodes, np.arange(len(nodes)))],
        regions={name: offspring(cells) for name, cells in old.regions.items()},
        facets={name: [next(children) for _ in parts] for name, parts in facets.items()},
        skins={name: offspring(cells) for name, cells in old.skins.items()},
        point_sets={name: extended(members) for name, members in old.point_sets.items()},
    )
    return new, straightened


def _curved(
    old: Elements, division: Subdivision, templates: list[Template], batches: list[Batch]
) -> tuple[Floats, int]:
    """The points on the cells' quadratic shapes, and how many edges had to give way."""
    straight = division.points(old.points)
    bulges = _bulges(old, division, straight)
    if not bulges.any():
        return straight, 0
    cells = []
    for template, batch, nodes in zip(templates, batches, division.nodes, strict=False):
        edges, weights = _blending(template, batch.shape)
        nodes = nodes[bulges[nodes[:, edges]].any(axis=(1, 2))]
        cells.append((nodes, nodes[:, edges], weights, nodes[:, template.children]))
    faults = np.zeros(len(straight), dtype=np.int64)
    while True:
        shares = np.where(faults > _HALVINGS, 0, 0.5**faults)[:, None] * bulges
        points, is_blamed = straight.copy(), np.zeros(len(straight), dtype=bool)
        for nodes, middles, weights, _ in cells:
            points[nodes] = straight[nodes] + weights @ shares[middles]
        for _, middles, _, children in cells:
            is_blamed[middles[_is_tangled(points, straight, children)]] = True
        if not (is_blamed := is_blamed & shares.any(axis=1)).any():
            return points, int(np.count_nonzero(faults))
        faults += is_blamed


def _bulges(old: Elements, division: Subdivision, straight: Floats) -> Floats:
    """For each new point in an edge, the way from there to the edge's mid-side node.

    Where a writer has muddled the order of some nodes, cells disagree, and the nearest node counts.
    """
    count, bulges = len(old.points), np.zeros_like(straight)
    edges = np.sort(division.parents[0]).astype(np.int64)
    keys = edges[:, 1] * count + edges[:, 0]  # ascending, as `row_labels` numbers them
    lengths = np.linalg.norm(old.points[edges[:, 0]] - old.points[edges[:, 1]], axis=1)
    least = np.full(len(edges), np.inf)
    for batch in old.cells:
        if batch.middles is not None:
            ends = np.sort(batch.corners[:, EDGES[batch.shape]]).astype(np.int64)
            at = positions_in(keys, ends[..., 1] * count + ends[..., 0])
            known = (at >= 0) & (batch.middles >= 0)
            at, ways = at[known], old.points[batch.middles[known]] - straight[count + at[known]]
            sizes = np.linalg.norm(ways, axis=1)
            np.fmin.at(least, at, sizes)
            bulges[count + at[sizes == least[at]]] = ways[sizes == least[at]]
    bulges[count + np.flatnonzero(~(least > _ROUND_OFF * lengths) | (least > lengths))] = 0
    return bulges


def _blending(template: Template, shape: Shape) -> tuple[list[int], Floats]:
    """The entities that are edges, and `[entity, edge]`: that edge's shape function there."""
    edges = [k for k, entity in enumerate(template.entities) if len(entity) == 2]
    triangles = [set(face) for face in FACES[shape] if len(face) == 3]
    weights = np.zeros((len(template.entities), len(edges)))
    for row, entity in zip(weights, template.entities, strict=True):
        for column, edge in enumerate(set(template.entities[k]) for k in edges):
            if edge <= set(entity):
                row[column] = 2 / len(entity)
                if shape is Shape.TETRAHEDRON or len(entity) == 3:
                    row[column] **= 2
                elif len(entity) == 6 and any(edge < triangle for triangle in triangles):
                    row[column] = 2 / 9
    return edges, weights


def _is_tangled(points: Floats, straight: Floats, children: Indices) -> Flags:
    """For each cell, whether curving takes nearly all the volume from a corner of a child."""
    nodes = children.reshape(-1, children.shape[2])
    found = np.empty(len(nodes), dtype=bool)
    for part in slices(len(nodes)):
        after, before = (
            geometry.corner_jacobians(geometry.lattice_of(at[nodes[part]]))
            for at in (points, straight)
        )
        found[part] = (after * before < _LEAST_JACOBIAN * before**2).any(axis=0)
    return np.logical_or.reduce(found.reshape(children.shape[:2]), axis=1)
