"""Gmsh's types of element, and the list in which formats 1 and 2 mix them."""

from array import array
from collections.abc import Iterator

import numpy as np

from dscgen.mesh.io.contents import Contents, expect, rows_at, split_by
from dscgen.mesh.io.stream import Stream, damaged
from dscgen.mesh.shapes import EDGES, Shape, table
from dscgen.mesh.topology import Indices, row_labels
from dscgen.support.arrays import Integers
from dscgen.support.errors import InputError

Key = tuple[int, int]  # a dimension and a tag

GMSH_EDGES = {
    **EDGES,
    **table(
        tetrahedron="01 12 20 30 32 31",
        pyramid="01 03 04 12 14 23 24 34",
        wedge="01 02 03 12 14 25 34 35 45",
        hexahedron="01 03 04 12 15 23 26 37 45 47 56 67",
    ),
}
_NODE_COUNTS = {
    Shape.POINT: {15: 1},
    Shape.LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6} | {62 + k: 7 + k for k in range(5)},
    Shape.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}
    | {42 + k: (7 + k) * (8 + k) // 2 for k in range(5)},
    Shape.QUADRILATERAL: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20}
    | {47 + k: (7 + k) ** 2 for k in range(5)},
    Shape.TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16}
    | {71 + k: (7 + k) * (8 + k) * (9 + k) // 6 for k in range(5)},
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


def read_old_elements(
    stream: Stream, contents: Contents, end: int, is_first_format: bool
) -> Iterator[tuple[Key, Integers]]:
    """Add the elements, and yield those of each physical group."""
    count, first = expect(int(stream.line()), "elements"), contents.n_elements
    values: Indices
    if stream.byte_order:
        values = stream.take("i4", (end - stream.position) // 4).astype(np.int32)
    else:
        values = stream.text_until(end, np.int64)
    codes, n_tags, starts = _walk(values, count, bool(stream.byte_order), is_first_format)
    tags = np.where(n_tags > 0, np.abs(values[starts - n_tags]), 0)
    originals, batches = np.arange(count), []
    for code, at in split_by(codes):
        shape, width = element_type(code)
        nodes = rows_at(values, starts[at], width)
        if np.ptp(tags[at]):
            originals[at] = at[_originals(nodes[:, : shape.corners], tags[at])]
        batches.append((shape, nodes, at))
    del values
    is_original = originals == np.arange(count)
    numbers = first + (np.cumsum(is_original) - 1)[originals]
    for shape, nodes, at in batches:
        contents.add(shape, nodes[is_original[at]], numbers[at[is_original[at]]])
        for tag, members in split_by(tags[at]):
            if tag:
                yield (shape.dimension, tag), numbers[at[members]]


def _walk(values: Indices, count: int, is_binary: bool, is_first_format: bool) -> Integers:
    """Each element's type, its number of tags, and where its nodes start."""
    view, found, position, size = values.data, array("q"), 0, len(values)
    while position + 3 <= size:
        if is_binary:
            code, run, n_tags = view[position : position + 3]
            position += 3
        else:  # format 1 has two tags and the count of nodes, and does not say so
            code, run, n_tags = view[position + 1], 1, 3 if is_first_format else view[position + 2]
        head, width = n_tags + (1 if is_binary else 3 - is_first_format), element_type(code)[1]
        if n_tags < 0 or run < 0 or position + run * (head + width) > size:
            break
        for _ in range(run):
            found.extend((code, n_tags, position + head))
            position += head + width
    if len(found) != 3 * count or position != size:
        raise damaged(f"$Elements should hold {count} elements, but has {len(found) // 3}")
    return np.frombuffer(found, np.int64).reshape(count, 3).T


def _originals(corners: Indices, tags: Integers) -> Integers:
    """Finds the first copy of each element, which format 2 repeats for each further group."""
    originals = np.arange(len(corners))
    keys = corners.sum(axis=1) + (corners[:, 0].astype(np.int64) << 32)
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    suspects = np.flatnonzero(counts[inverse] > 1)
    labels = row_labels(corners[suspects])
    firsts = suspects[np.unique(labels, return_index=True)[1][labels]]
    originals[suspects] = np.where(tags[firsts] != tags[suspects], firsts, suspects)
    return originals
