"""The universal files of I-DEAS, which Salome and gmsh write too. meshio does not read them."""

import re
from array import array
from pathlib import Path

import numpy as np

from dscgen.mesh.io.contents import AXISYMMETRIC, Contents, Labels, rows_at, split_by
from dscgen.mesh.io.naming import listed
from dscgen.mesh.io.stream import Stream, damaged, load
from dscgen.mesh.shapes import Shape
from dscgen.support.arrays import Floats, Integers
from dscgen.support.errors import InputError

_DELIMITER = re.compile(rb"^ {0,5}-1[ \t\r]*$", re.M)
_FORTRAN = bytes.maketrans(b"Dd", b"ee")
_NODES, _ELEMENTS, _UNITS = (2411, 781, 15), 2412, 164
# The datasets of groups, with how many numbers each member has.
_GROUPS = dict.fromkeys((2467, 2477, 2452, 2435), 4) | dict.fromkeys((2432, 2430, 2429, 2417), 2)
_OLD_ELEMENTS = (71, 780)
# Headers, materials, properties, loads and results. Nodes are always in the part's coordinates.
_HARMLESS = {18, 55, 56, 57, 58, 82, 151, 775, 776, 790, 791, 792, 1710, 1716, 2400, 2414}
_HARMLESS |= {2420, 2431, 2437, 2448, 2470}
_NODE, _ELEMENT = 7, 8  # the kinds of a group's members

_BEAMS = (11, 21, 22, 23, 24, 31, 32)  # these have a line on their cross-section
_PLANE, _REVOLVED, _SOLID = range(41, 97), range(81, 86), (*range(101, 119), 312)
# By the count of nodes: the shape, and the order that puts them as VTK does.
_SHAPES = {
    1: {2: (Shape.LINE, [0, 1]), 3: (Shape.LINE, [0, 2, 1])},
    2: {
        3: (Shape.TRIANGLE, [0, 1, 2]),
        4: (Shape.QUADRILATERAL, [0, 1, 2, 3]),
        6: (Shape.TRIANGLE, [0, 2, 4, 1, 3, 5]),
        8: (Shape.QUADRILATERAL, [0, 2, 4, 6, 1, 3, 5, 7]),
    },
    3: {
        4: (Shape.TETRAHEDRON, [0, 1, 2, 3]),
        5: (Shape.PYRAMID, [0, 1, 2, 3, 4]),
        6: (Shape.WEDGE, [0, 1, 2, 3, 4, 5]),
        8: (Shape.HEXAHEDRON, [0, 1, 2, 3, 4, 5, 6, 7]),
        10: (Shape.TETRAHEDRON, [0, 2, 4, 9, 1, 3, 5, 6, 7, 8]),
        13: (Shape.PYRAMID, [0, 2, 4, 6, 12, 1, 3, 5, 7, 8, 9, 10, 11]),
        15: (Shape.WEDGE, [0, 2, 4, 9, 11, 13, 1, 3, 5, 10, 12, 14, 6, 7, 8]),
        20: (
            Shape.HEXAHEDRON,
            [0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 13, 15, 17, 19, 8, 9, 10, 11],
        ),
    },
}


def read(path: Path) -> Contents:
    """Reads a universal file."""
    contents, datasets = Contents(), _datasets(load(path))
    if old := [number for number, _ in datasets if number in _OLD_ELEMENTS]:
        raise InputError(
            f"its elements are in the obsolete dataset {old[0]}. Save it again with dataset 2412."
        )
    nodes = [np.empty((0, 7)), *(_nodes(stream) for k, stream in datasets if k in _NODES)]
    table = np.concatenate(nodes)
    contents.points, points = table[:, 4:].copy(), Labels(table[:, 0], "node")
    heads = [_elements(stream, contents) for number, stream in datasets if number == _ELEMENTS]
    labels, properties = np.concatenate([np.empty((0, 2), np.int64), *heads]).T
    contents.resolve(points)
    known = {_NODE: points, _ELEMENT: Labels(labels, "element")}
    for number, stream in datasets:
        if number in _GROUPS:
            _groups(stream, _GROUPS[number], contents, known)
        elif number == _UNITS:
            _units(stream, contents)
    if not contents.groups and len(np.unique(properties)) > 1:
        contents.tag(np.arange(len(labels)), properties)
    read = {*_NODES, _ELEMENTS, _UNITS, *_GROUPS, *_HARMLESS}
    if unread := [number for number, _ in datasets if number not in read]:
        contents.notes.append(f"its datasets {listed(unread)} are not read.")
    return contents


def _datasets(data: bytes) -> list[tuple[int, Stream]]:
    marks, found, line, position = list(_DELIMITER.finditer(data)), [], 1, 0
    if not marks:
        raise InputError("this is not a universal file: no line of it is -1. Export it again.")
    for start, stop in zip(marks[::2], marks[1::2], strict=False):
        line, position = line + data.count(b"\n", position, start.end()), start.end()
        stream = Stream(data[start.end() : stop.start()], line)
        found.append((int((stream.line().split() or ["0"])[0].rstrip("b")), stream))
    if len(marks) % 2 or data[marks[-1].end() :].strip():
        raise damaged("its last dataset is never closed by -1")
    return found


def _nodes(stream: Stream) -> Floats:
    """`[node]`: its label, three numbers that do not matter, and its coordinates."""
    stream.data = stream.data.translate(_FORTRAN)
    values = stream.text_until(len(stream.data), np.float64)
    if len(values) % 7:
        raise stream.fault("the nodes end without each having its seven numbers")
    return values.reshape(-1, 7)


def _elements(stream: Stream, contents: Contents) -> Integers:
    """Adds the elements. Returns the label and the property number of each."""
    values = stream.text_until(len(stream.data), np.int64)
    view, found, position = values.data, array("q"), 0
    while position + 6 <= len(values) and view[position + 5] > 0:
        found.append(position)
        position += 6 + 3 * (view[position + 1] in _BEAMS) + view[position + 5]
    if position != len(values):
        raise stream.fault("the elements end without each having the nodes that it announces")
    starts, first = np.frombuffer(found, np.int64), contents.n_elements
    for kind, of_kind in split_by(values[starts + 1]):
        dimension = 1 if kind in _BEAMS else 2 if kind in _PLANE else 3 * (kind in _SOLID)
        if not dimension:
            contents.notes.append(f"elements of the type {kind} are left out.")
            continue
        if kind in _REVOLVED:
            contents.notes.append(AXISYMMETRIC)
        for count, at in split_by(values[starts[of_kind] + 5]):
            if count not in _SHAPES[dimension] or kind in (103, 106, 117):
                raise InputError(
                    f"it has elements of the type {kind} with {count} nodes, which cannot be "
                    "used. Save it with linear or parabolic elements."
                )
            shape, order = _SHAPES[dimension][count]
            rows = rows_at(values, starts[of_kind[at]] + 6 + 3 * (dimension == 1), count)
            contents.add(shape, rows[:, order], first + of_kind[at])
    contents.n_elements = first + len(starts)
    return np.column_stack([values[starts], values[starts + 2]])


def _groups(stream: Stream, width: int, contents: Contents, known: dict[int, Labels]) -> None:
    while line := stream.line():
        number, *_, count = map(int, line.split())
        end = stream.find("\n")
        name = Stream(stream.data[stream.position : end]).line()
        stream.position = end
        kinds, labels = stream.take("i8", count * width).reshape(count, width).T[:2]
        elements, points = (
            known[kind].find_known(labels[kinds == kind]) for kind in (_ELEMENT, _NODE)
        )
        if len(elements) or not len(points):
            contents.group(name, number, "group").elements.append(elements)
        else:  # beside elements, nodes are only those of the elements
            contents.group(name, number, "node group").points.append(points)


def _units(stream: Stream, contents: Contents) -> None:
    stream.line()
    per_metre = float(stream.word().upper().replace("D", "E"))
    if per_metre > 0 and not np.isclose(per_metre, 1):
        contents.notes.append(
            f"the file says that its unit of length is {1 / per_metre:g} m. Coordinates are taken "
            "as they stand, so give that as the scale."
        )
