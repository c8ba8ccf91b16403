"""Dividing elements at the middles of their edges, faces and volumes.

Elements that share an edge or a face share its new point, so a conforming mesh stays conforming.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from dscgen.mesh.geometry import vtk_order
from dscgen.mesh.shapes import EDGES, FACES, TENSOR_SHAPES, Entities, Shape
from dscgen.mesh.topology import Indices, index_type, row_labels
from dscgen.support.arrays import Flags, Floats, Integers


class Template(NamedTuple):
    """How one element is divided."""

    entities: Entities
    """The corners of the element whose mean is each point of its children."""
    children: Integers
    """`[child, corner]`: the entity at each corner, numbered as in `support.cell`."""
    is_cell: bool
    """Whether the point in the middle of the element is its alone."""


def _template(children: list[list[tuple[int, ...]]], is_cell: bool) -> Template:
    entities = tuple(dict.fromkeys(entity for child in children for entity in child))
    numbers = np.array([[entities.index(entity) for entity in child] for child in children])
    return Template(entities, numbers, is_cell)


@cache
def halving(axes: tuple[bool, ...], is_cell: bool = True) -> Template:
    """Halves a line, quadrilateral or hexahedron along some axes. Children are numbered like it."""
    order = vtk_order(len(axes))

    def entity(child: tuple[int, ...], corner: int) -> tuple[int, ...]:
        ends = [
            {child[-1 - axis], corner >> axis & 1} if is_halved else {corner >> axis & 1}
            for axis, is_halved in enumerate(axes)
        ]
        corners = (sum(end << axis for axis, end in enumerate(at)) for at in product(*ends))
        return tuple(sorted(order[corner] for corner in corners))

    children = product(*(range(1 + is_halved) for is_halved in axes[::-1]))
    return _template([[entity(c, k) for k in range(len(order))] for c in children], is_cell)


@cache
def by_corners(shape: Shape, is_cell: bool) -> Template:
    """Gives each corner a child, which reaches to the middles of the edges and faces there."""
    if shape in TENSOR_SHAPES.values():
        return halving((True,) * shape.dimension, is_cell)
    spans = [*EDGES[shape], *FACES[shape], tuple(range(shape.corners))]
    children = []
    for corner in range(shape.corners):
        ends = [sum(edge) - corner for edge in EDGES[shape] if corner in edge]
        child: list[tuple[int, ...]] = [(corner,)]
        for bits in range(1, 2 ** len(ends)):
            reached = {corner, *(end for axis, end in enumerate(ends) if bits >> axis & 1)}
            child.append(tuple(sorted(next(span for span in spans if reached <= set(span)))))
        children.append(child)
    return _template(children, is_cell)


class Subdivision:
    """The children of several lists of elements, each given with its template.

    Attributes:
        children: For each list, `[element, child, corner]`. Old points keep their numbers.
        nodes: For each list, `[element, entity]`: the point of each entity of the template.
        parents: The old points whose mean each new point is, in one array for each count.
    """

    def __init__(self, n_points: int, lists: Sequence[tuple[Template, Indices]]) -> None:
        kind = index_type(n_points + sum(len(t.entities) * len(rows) for t, rows in lists))
        self.nodes = [np.empty((len(rows), len(t.entities)), kind) for t, rows in lists]
        self.parents: list[Indices] = []
        wanted = defaultdict(list)
        for (template, rows), nodes in zip(lists, self.nodes, strict=True):
            for column, entity in zip(nodes.T, template.entities, strict=True):
                if len(entity) == 1:
                    column[:] = rows[:, entity[0]]
                else:
                    is_own = template.is_cell and len(entity) == rows.shape[1]
                    wanted[is_own, len(entity)].append((column, rows[:, entity]))
        for (is_own, _), requests in sorted(wanted.items()):
            parents = np.concatenate([rows for _, rows in requests])
            labels = np.arange(len(parents)) if is_own else row_labels(parents)
            distinct = np.empty((labels.max(initial=-1) + 1, parents.shape[1]), parents.dtype)
            distinct[labels] = parents
            ends = np.cumsum([len(rows) for _, rows in requests])
            for (column, _), found in zip(requests, np.split(labels, ends[:-1]), strict=True):
                column[:] = n_points + found
            self.parents.append(distinct)
            n_points += len(distinct)
        pairs = zip(lists, self.nodes, strict=True)
        self.children = [nodes[:, template.children] for (template, _), nodes in pairs]

    def points(self, old: Floats) -> Floats:
        """The old points and the new ones."""
        means = (sum(old[column] for column in rows.T) / rows.shape[1] for rows in self.parents)
        return np.concatenate([old, *means])

    def covered(self, is_chosen: Flags) -> Flags:
        """Extends a choice of old points to the new ones that lie between chosen ones."""
        return np.concatenate([is_chosen, *(is_chosen[rows].all(axis=1) for rows in self.parents)])
