"""Putting the new points of split cells on the shapes that their mid-side nodes give them."""

import numpy as np

from dscgen.mesh import geometry
from dscgen.mesh.cells import slices
from dscgen.mesh.ownership import positions_in
from dscgen.mesh.shapes import EDGES, FACES, Batch, Shape
from dscgen.mesh.subdivision import Subdivision, Template
from dscgen.mesh.topology import Indices
from dscgen.support.arrays import Flags, Floats, Integers

SplitCells = list[tuple[Template, Batch, Indices]]
"""Each batch with its template, and the points of its cells' entities."""

_LEAST_JACOBIAN = 0.05  # of a corner's with straight edges: below this a cell is nearly tangled
_ROUND_OFF = 1e-9  # of an edge: a mid-side node this near its middle leaves it straight
_HALVINGS = 3  # of the bulges of a tangled cell's edges, before they are made straight


class Curving:
    """The mid-side node of each edge of a subdivision, found among the original `batches`.

    Where a writer has muddled the order of some nodes, cells disagree, and the nearest node counts.
    """

    def __init__(self, points: Floats, batches: list[Batch], division: Subdivision) -> None:
        self._division, self._count = division, len(points)
        self._straight = straight = division.points(points)
        edges = np.sort(division.parents[0]).astype(np.int64)
        keys = edges[:, 1] * len(points) + edges[:, 0]  # ascending, as `row_labels` numbers them
        middles, least = np.full(len(edges), -1), np.full(len(edges), np.inf)
        for batch in batches:
            if batch.middles is not None:
                ends = np.sort(batch.corners[:, EDGES[batch.shape]]).astype(np.int64)
                at = positions_in(keys, ends[..., 1] * len(points) + ends[..., 0])
                known = (at >= 0) & (batch.middles >= 0)
                at, nodes = at[known], batch.middles[known]
                sizes = np.linalg.norm(points[nodes] - straight[len(points) + at], axis=1)
                np.fmin.at(least, at, sizes)
                middles[at[sizes == least[at]]] = nodes[sizes == least[at]]
        at = np.flatnonzero(middles >= 0)
        lengths = np.linalg.norm(points[edges[at, 0]] - points[edges[at, 1]], axis=1)
        self._in_edges, self._middles = len(points) + at, middles[at]
        self._is_curved = (least[at] > _ROUND_OFF * lengths) & (least[at] <= lengths)

    def points(self, split: SplitCells) -> tuple[Floats, int]:
        """The points on the cells' quadratic shapes, and how many edges had to give way."""
        straight, at = self._straight, self._in_edges[self._is_curved]
        if not len(at):
            return straight, 0
        bulges, cells = np.zeros_like(straight), []
        bulges[at] = straight[self._middles[self._is_curved]] - straight[at]
        for template, batch, nodes in split:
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

    def extended(self, members: Indices, split: SplitCells) -> Integers:
        """A set of old points, with the new points between them.

        If it holds mid-side nodes, an edge whose own is missing only joins two parts of the set,
        as a chord of a circular rim does, and neither it nor its faces belong.
        """
        is_member = np.bincount(members, minlength=self._count) > 0
        is_chosen = self._division.covered(is_member)
        if is_member[self._middles].any():
            is_chosen[self._in_edges] &= is_member[self._middles]
            for template, batch, nodes in split:
                edges, weights = _blending(template, batch.shape)
                nodes = nodes[is_chosen[nodes].any(axis=1)]
                is_chosen[nodes[~is_chosen[nodes[:, edges]] @ (weights.T > 0)]] = False
        return np.flatnonzero(is_chosen)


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
