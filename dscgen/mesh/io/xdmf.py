"""XDMF: XML whose arrays may stand in HDF5 or binary files.

meshio reads only a single grid, while FEniCSx puts the tags of cells and faces into further ones.
"""

from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.io.contents import Contents, expect
from dscgen.mesh.io.stream import damaged, included, load, parse
from dscgen.mesh.io.vtk_cells import add_groups
from dscgen.mesh.shapes import FACET_SHAPES, Shape
from dscgen.mesh.topology import row_labels
from dscgen.support.arrays import Floats, Integers
from dscgen.support.errors import InputError

# Each type's number in a mixed topology, its shape and its nodes. With 0 nodes, a count is given.
_TYPES = {
    "polyvertex": (1, Shape.POINT, 0),
    "polyline": (2, Shape.LINE, 0),
    "polygon": (3, Shape.POLYGON, 0),
    "triangle": (4, Shape.TRIANGLE, 3),
    "quadrilateral": (5, Shape.QUADRILATERAL, 4),
    "tetrahedron": (6, Shape.TETRAHEDRON, 4),
    "pyramid": (7, Shape.PYRAMID, 5),
    "wedge": (8, Shape.WEDGE, 6),
    "hexahedron": (9, Shape.HEXAHEDRON, 8),
    "edge_3": (34, Shape.LINE, 3),
    "quadrilateral_9": (35, Shape.QUADRILATERAL, 9),
    "triangle_6": (36, Shape.TRIANGLE, 6),
    "quadrilateral_8": (37, Shape.QUADRILATERAL, 8),
    "tetrahedron_10": (38, Shape.TETRAHEDRON, 10),
    "pyramid_13": (39, Shape.PYRAMID, 13),
    "wedge_15": (40, Shape.WEDGE, 15),
    "wedge_18": (41, Shape.WEDGE, 18),
    "hexahedron_20": (48, Shape.HEXAHEDRON, 20),
    "hexahedron_27": (50, Shape.HEXAHEDRON, 27),
}
_BY_NUMBER = {number: (shape, width) for number, shape, width in _TYPES.values()}


def read(path: Path) -> Contents:
    """Reads the grids of an XDMF file, and the arrays that it refers to."""
    root, contents = fromstring(load(path).lstrip()), Contents()
    if root.find(".//Set") is not None:
        contents.notes.append("its <Set> elements are not read.")
    points: list[Floats] = []
    tagged = set()
    for grid in _grids(root):
        given = grid.find("Geometry")  # otherwise it is included from the grid before
        new = None if given is None else _points(given, path)
        if new is not None and not (points and np.array_equal(new, points[-1])):
            points.append(new)
        first = sum(map(len, points[:-1]))
        blocks = list(_blocks(grid.findall("Topology")[0], path))
        numbers = np.empty(sum(len(at) for _, _, at in blocks), np.int64)
        for shape, nodes, at in blocks:
            numbers[at] = _add_once(contents, shape, nodes.astype(np.int64) + first)
        arrays = {
            attribute.get("Name", ""): _array(attribute.findall("DataItem")[0], path)
            for attribute in grid.iterfind("Attribute")
            if attribute.get("Center", "").lower() == "cell"
        }
        dimension = max((shape.dimension for shape, _, _ in blocks), default=0)
        is_second = (key := (len(points), dimension)) in tagged
        if add_groups(contents, arrays, numbers, f"{grid.get('Name', '')}:" * is_second):
            tagged.add(key)
    if points:
        contents.points = np.concatenate(points)
    return contents


def _grids(parent: Element) -> Iterator[Element]:
    """The grids with cells of their own. Of a series in time, only the first."""
    for child in parent:
        if child.tag == "Grid" and child.find("Topology") is not None:
            yield child
        elif child.tag in ("Domain", "Grid"):
            found = list(_grids(child))
            yield from found[:1] if child.get("CollectionType", "").lower() == "temporal" else found


def _unread(what: str) -> InputError:
    return InputError(f"it uses {what}, which is not read. Save it as .vtu, with ParaView.")


def _points(geometry: Element, path: Path) -> Floats:
    kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
        raise _unread(f"a geometry of the type {kind}")
    arrays = [_array(item, path) for item in geometry.iterfind("DataItem")]
    points = np.stack(arrays, axis=1) if "_" in kind else arrays[0].reshape(-1, len(kind))
    return np.pad(points.astype(np.float64), ((0, 0), (0, 3 - points.shape[1])))


def _blocks(topology: Element, path: Path) -> Iterator[tuple[Shape, NDArray[Any], Integers]]:
    """The elements of each shape, and their places in the grid."""
    kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    if kind not in (*_TYPES, "mixed") or "Order" in topology.attrib:
        raise _unread(f"a topology of the type {kind}, or its own order of nodes")
    values = _array(topology.findall("DataItem")[0], path)
    base = int(topology.get("BaseOffset", 0))
    rows: dict[tuple[Shape, int], tuple[Any, Any]] = {}
    if kind != "mixed":
        _, shape, width = _TYPES[kind]
        nodes = values.reshape(-1, width or int(topology.get("NodesPerElement", 2)))
        rows[shape, nodes.shape[1]] = nodes, range(len(nodes))
    else:
        position, count, numbers = 0, 0, values.tolist()
        while position < len(numbers):
            if numbers[position] not in _BY_NUMBER:
                raise _unread(f"elements of the type {numbers[position]}")
            shape, width = _BY_NUMBER[numbers[position]]
            start = position + 1 + (not width)
            position = start + (width := width or max(numbers[position + 1], 1))
            listed, places = rows.setdefault((shape, width), ([], []))
            listed.append(numbers[start:position])
            places.append(count)
            count += 1
    for (shape, width), (nodes, at) in rows.items():
        is_plain = shape is Shape.POLYGON and width in (3, 4)
        yield FACET_SHAPES[width] if is_plain else shape, np.asarray(nodes) - base, np.array(at)


def _add_once(contents: Contents, shape: Shape, nodes: Integers) -> Integers:
    """The numbers of these elements, of which only those that no earlier grid has are added."""
    numbers = np.full(len(nodes), -1)
    for batch in contents.batches:
        if batch.shape is shape and shape.corners:
            labels = row_labels(np.concatenate([batch.corners, nodes[:, : shape.corners]]))
            known = np.full(len(labels), -1)
            known[labels[: len(batch.numbers)]] = batch.numbers
            numbers = np.maximum(numbers, known[labels[len(batch.numbers) :]])
    numbers[numbers < 0] = contents.add(shape, nodes[numbers < 0])
    return numbers


def _array(item: Element, path: Path) -> NDArray[Any]:
    if item.get("ItemType", "Uniform").lower() != "uniform" or "Reference" in item.attrib:
        raise _unread("an array that is computed from others")
    count = prod(map(int, item.get("Dimensions", "0").split()))
    expect(count // 8, "cells")
    kind = (item.get("NumberType") or item.get("DataType") or "Float").lower()
    letter = "f" if kind == "float" else "u" if kind.startswith("u") else "i"
    text, form = (item.text or "").strip(), item.get("Format", "XML").lower()
    if form == "xml":
        values = parse(text.encode(), np.float64 if letter == "f" else np.int64)
    elif form == "hdf":
        import h5py

        name, _, key = text.rpartition(":")
        with h5py.File(included(name, (path,)), "r", locking=False) as file:
            expect(file[key].size // 8, "cells")
            return np.ravel(file[key][()])
    else:
        order = ">" if item.get("Endian", "").lower() == "big" else "<"
        size = 1 if "char" in kind else item.get("Precision", "4")
        source, start = included(text, (path,)), int(item.get("Seek", 0))
        values = np.fromfile(source, f"{order}{letter}{size}", count, offset=start)
    if values is None or len(values) != count:
        raise damaged(f"an array does not hold the {count:,} numbers that it announces")
    return values
