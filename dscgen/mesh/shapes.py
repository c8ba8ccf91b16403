"""The shapes of elements that files and arrays may hold, with corners in VTK's order."""

from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from dscgen.mesh.topology import Indices
from dscgen.support.arrays import Integers

Entities = tuple[tuple[int, ...], ...]


class Shape(Enum):
    """A kind of element, with its dimension and its number of corners, or 0 if that varies."""

    POINT = "points", 0, 1
    LINE = "lines", 1, 2
    TRIANGLE = "triangles", 2, 3
    QUADRILATERAL = "quadrilaterals", 2, 4
    POLYGON = "polygons", 2, 0
    TETRAHEDRON = "tetrahedra", 3, 4
    PYRAMID = "pyramids", 3, 5
    WEDGE = "prisms", 3, 6
    HEXAHEDRON = "hexahedra", 3, 8
    POLYHEDRON = "polyhedra", 3, 0

    def __init__(self, plural: str, dimension: int, corners: int) -> None:
        self.plural, self.dimension, self.corners = plural, dimension, corners


Table = Mapping[Shape, Entities]

TENSOR_SHAPES = {1: Shape.LINE, 2: Shape.QUADRILATERAL, 3: Shape.HEXAHEDRON}
FACET_SHAPES = {2: Shape.LINE, 3: Shape.TRIANGLE, 4: Shape.QUADRILATERAL}  # by their corners
MESHIO_SHAPES = {
    "vertex": Shape.POINT,
    "line": Shape.LINE,
    "triangle": Shape.TRIANGLE,
    "quad": Shape.QUADRILATERAL,
    "tetra": Shape.TETRAHEDRON,
    "pyramid": Shape.PYRAMID,
    "wedge": Shape.WEDGE,
    "hexahedron": Shape.HEXAHEDRON,
}


def table(**shapes: str) -> Table:
    """Edges or faces by shape, each written as the digits of its corners."""
    return {
        Shape[name.upper()]: tuple(tuple(map(int, word)) for word in text.split())
        for name, text in shapes.items()
    }


# In the order of their mid-side nodes in VTK, Abaqus and MED.
EDGES = table(
    triangle="01 12 20",
    quadrilateral="01 12 23 30",
    tetrahedron="01 12 20 03 13 23",
    pyramid="01 12 23 30 04 14 24 34",
    wedge="01 12 20 34 45 53 03 14 25",
    hexahedron="01 12 23 30 45 56 67 74 04 15 26 37",
)
# Nastran and Exodus put the upright edges before those of the top.
EDGES_UPRIGHT_FIRST = {
    **EDGES,
    **table(wedge="01 12 20 03 14 25 34 45 53", hexahedron="01 12 23 30 04 15 26 37 45 56 67 74"),
}
# The corners of each run around it. This is the order of Abaqus' S1, S2 and so on.
FACES = table(
    triangle="01 12 20",
    quadrilateral="01 12 23 30",
    tetrahedron="012 031 132 230",
    pyramid="0123 041 142 243 340",
    wedge="012 354 0341 1452 2530",
    hexahedron="0123 4765 0451 1562 2673 3740",
)
# With a node in each edge, and perhaps in faces and the middle.
QUADRATIC_NODES = {
    Shape.TRIANGLE: (6, 7),
    Shape.QUADRILATERAL: (8, 9),
    Shape.TETRAHEDRON: (10, 11, 14, 15),
    Shape.PYRAMID: (13, 14, 19),
    Shape.WEDGE: (15, 16, 18, 21),
    Shape.HEXAHEDRON: (20, 26, 27),
}


class Batch(NamedTuple):
    """Elements of one shape, and their `numbers` among those of all batches."""

    shape: Shape
    corners: Indices
    numbers: Integers
    is_curved: bool = False
    middles: Indices | None = None
    """`[element, edge]`: the node in each of `EDGES`, or -1."""


def batch_of(shape: Shape, nodes: Indices, numbers: Integers, edges: Table | None) -> Batch:
    """Elements whose nodes are their corners, then perhaps one in each of `edges`, then others."""
    middles = None
    if edges and nodes.shape[1] in QUADRATIC_NODES.get(shape, ()):
        theirs = [set(edge) for edge in edges[shape]]
        middles = nodes[:, [shape.corners + theirs.index(set(edge)) for edge in EDGES[shape]]]
    corners = nodes[:, : shape.corners or None]
    return Batch(shape, corners, numbers, nodes.shape[1] > shape.corners, middles)
