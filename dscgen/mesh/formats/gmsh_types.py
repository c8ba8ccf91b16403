"""Gmsh's numbers for element types."""

from dscgen.errors import InputError
from dscgen.mesh.formats.contents import Shape

_NODE_COUNTS = {
    Shape.POINT: {15: 1},
    Shape.LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6} | {62 + k: 7 + k for k in range(5)},
    Shape.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    Shape.QUADRILATERAL: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20}
    | {47 + k: (7 + k) ** 2 for k in range(5)},
    Shape.TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    Shape.PYRAMID: {7: 5, 14: 14, 19: 13, 118: 30, 119: 55},
    Shape.WEDGE: {6: 6, 13: 18, 18: 15, 90: 40, 91: 75},
    Shape.HEXAHEDRON: {5: 8, 12: 27, 17: 20, 99: 32, 100: 44, 101: 56}
    | {92 + k: (4 + k) ** 3 for k in range(7)},
}
_TYPES = {
    code: (shape, count) for shape, counts in _NODE_COUNTS.items() for code, count in counts.items()
}


def element_type(code: int) -> tuple[Shape, int]:
    """The shape and the number of nodes."""
    if code not in _TYPES:
        raise InputError(
            f"it has elements of the unknown type {code}. If the file is whole, save it again "
            "with Mesh.ElementOrder = 1."
        )
    return _TYPES[code]
