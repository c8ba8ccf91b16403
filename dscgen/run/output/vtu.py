"""VTK's XML format for a mesh with cell values, streamed so that the mesh is never held whole.

Arrays are appended in base 64, which keeps the file well-formed XML for every reader.
"""

import base64
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from dscgen.mesh.base import Mesh, slices
from dscgen.mesh.geometry import vtk_order
from dscgen.run.output.files import replacing
from dscgen.run.output.probes import PARTS
from dscgen.support.arrays import Array

TYPES = {"Float32": "<f4", "Float64": "<f8", "Int32": "<i4", "Int64": "<i8", "UInt8": "u1"}
_CELL_TYPES = {2: 3, 4: 9, 8: 12}  # by the number of corners
LENGTH_BYTES = 8
NUMBERS = "number in mesh"
APPENDED = b'<AppendedData encoding="base64">\n_'
_OPENING = (
    b'<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
    b'byte_order="LittleEndian" header_type="UInt64">\n'
)
# Where our components go among VTK's x, y, z or xx, yy, zz, xy, yz, xz, by dimension and count.
SLOTS = {(2, 2): [0, 1], (2, 3): [0, 3, 1], (3, 3): [0, 1, 2], (3, 6): [0, 3, 5, 1, 4, 2]}


class VtuGrid(NamedTuple):
    """Points and cells, as a VTU file holds them."""

    dimension: int
    n_points: int
    n_cells: int
    corners: int
    points: Iterable[Array]
    nodes: Iterable[Array]


class _Stream(NamedTuple):
    section: str
    name: str
    type: str
    rows: int
    width: int
    chunks: Iterable[Array]

    @property
    def size(self) -> int:
        return self.rows * self.width * np.dtype(TYPES[self.type]).itemsize


def write_piece(path: Path, mesh: Mesh, fields: Mapping[str, Array]) -> None:
    """A complex field gives `NAME.re` and `NAME.im`."""
    write_grid(path, cell_grid(mesh), fields)


def write_surface(path: Path, mesh: Mesh, fields: Mapping[str, Array]) -> None:
    """Write the boundary faces, each with points of its own, and values on them."""
    write_grid(path, surface_grid(mesh, mesh.boundary_faces), fields)


def cell_grid(mesh: Mesh) -> VtuGrid:
    """Returns the grid of a mesh's cells."""
    points = (mesh.coordinates(part) for part in slices(mesh.n_points))
    nodes = (mesh.connectivity(part) for part in mesh.chunks())
    return VtuGrid(mesh.dimension, mesh.n_points, mesh.n_cells, 2**mesh.dimension, points, nodes)


def surface_grid(mesh: Mesh, faces: Array) -> VtuGrid:
    """Returns the grid of some of a mesh's faces."""
    corners = 2 ** (mesh.dimension - 1)
    points = (
        mesh.face_points(faces[part])[:, vtk_order(mesh.dimension - 1)].reshape(-1, mesh.dimension)
        for part in slices(len(faces))
    )
    count = corners * len(faces)
    return VtuGrid(mesh.dimension, count, len(faces), corners, points, _count(count))


def write_grid(
    path: Path, grid: VtuGrid, fields: Mapping[str, Array], numbers: Iterable[Array] | None = None
) -> Element:
    """Returns the description of the arrays. `numbers` are the cells' in a larger mesh."""
    streams = list(_geometry(grid))
    for name, values in fields.items():
        parts = {name: values}
        if np.iscomplexobj(values):
            parts = {name + PARTS[0]: values.real, name + PARTS[1]: values.imag}
        streams += [_cell_stream(*part, grid.dimension) for part in parts.items()]
    if numbers is not None:
        streams.append(_Stream("CellData", NUMBERS, "Int64", grid.n_cells, 1, numbers))
    head = _head(grid, streams)
    with replacing(path) as file:
        file.write(_OPENING + ElementTree.tostring(head, "unicode").encode() + b"\n" + APPENDED)
        for stream in streams:
            _encode(file, stream)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")
    return head


def _count(stop: int) -> Iterator[Array]:
    return (np.arange(part.start, part.stop) for part in slices(stop))


def _geometry(grid: VtuGrid) -> Iterator[_Stream]:
    count, corners = grid.n_cells, grid.corners
    index = "Int32" if count * corners < 2**31 else "Int64"
    points = (_spread(part, range(grid.dimension), 3) for part in grid.points)
    ends = (corners * (cells + 1) for cells in _count(count))
    types = (np.full_like(cells, _CELL_TYPES[corners]) for cells in _count(count))
    yield _Stream("Points", "Points", "Float64", grid.n_points, 3, points)
    yield _Stream("Cells", "connectivity", index, count * corners, 1, grid.nodes)
    yield _Stream("Cells", "offsets", index, count, 1, ends)
    yield _Stream("Cells", "types", "UInt8", count, 1, types)


def _cell_stream(name: str, values: Array, dimension: int) -> _Stream:
    kind = "Float32" if values.dtype == np.float32 else "Float64"
    chunks, width = (values[part] for part in slices(len(values))), 1
    if values.ndim > 1:
        slots, width = SLOTS[dimension, values.shape[1]], 3 if values.shape[1] == dimension else 6
        chunks = (_spread(chunk, slots, width) for chunk in chunks)
    return _Stream("CellData", name, kind, len(values), width, chunks)


def _spread(values: Array, slots: Sequence[int], width: int) -> Array:
    wide = np.zeros((len(values), width), values.dtype)
    wide[:, slots] = values
    return wide


def as_text(name: str) -> str:
    """The name without the characters that XML cannot hold, even escaped."""
    return re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", name)


def _head(grid: VtuGrid, streams: Sequence[_Stream]) -> Element:
    root = Element("UnstructuredGrid")
    piece = SubElement(
        root, "Piece", NumberOfPoints=str(grid.n_points), NumberOfCells=str(grid.n_cells)
    )
    sections = {name: SubElement(piece, name) for name in ("Points", "Cells", "CellData")}
    offset = 0
    for stream in streams:
        section, name = sections[stream.section], as_text(stream.name)
        array = SubElement(section, "DataArray", type=stream.type, Name=name, format="appended")
        array.set("offset", str(offset))
        if stream.width > 1:
            array.set("NumberOfComponents", str(stream.width))
        if (
            stream.section == "CellData" and name != NUMBERS
        ):  # ParaView colours by the first of these
            role = {1: "Scalars", 3: "Vectors", 6: "Tensors"}[stream.width]
            section.attrib.setdefault(role, name)
        offset += encoded_length(LENGTH_BYTES + stream.size)
    ElementTree.indent(root)
    return root


def encoded_length(size: int) -> int:
    """Returns the length in base64 of an array of so many bytes."""
    return 4 * -(-size // 3)


def _encode(file: BinaryIO, stream: _Stream) -> None:
    pending = stream.size.to_bytes(LENGTH_BYTES, "little")
    for chunk in stream.chunks:
        pending += chunk.astype(TYPES[stream.type], copy=False).tobytes()
        whole = len(pending) - len(pending) % 3
        file.write(base64.b64encode(memoryview(pending)[:whole]))
        pending = pending[whole:]
    file.write(base64.b64encode(pending))
