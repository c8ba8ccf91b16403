"""Snapshots on disk: a VTU file from each rank, a PVTU file that lists them, and reading both."""

import base64
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from dscgen.mesh.base import Mesh, slices
from dscgen.run.output import vtu
from dscgen.run.output.files import replacing
from dscgen.run.output.probes import PARTS
from dscgen.run.output.vtu import APPENDED, LENGTH_BYTES, SLOTS, TYPES, as_text, encoded_length
from dscgen.support.arrays import Array
from dscgen.support.errors import InputError

SUFFIX = ".pvtu"


def write_snapshot(path: Path, mesh: Mesh, fields: Mapping[str, Array], on_walls: bool) -> None:
    """Of a divided mesh, each rank writes its own cells or faces with their numbers."""
    if not mesh.division:
        (vtu.write_surface if on_walls else vtu.write_piece)(path, mesh, fields)
        return
    share, communicator = (
        mesh.division.faces if on_walls else mesh.division.cells,
        mesh.communicator,
    )
    own = share.own
    if on_walls:
        grid = vtu.surface_grid(mesh, mesh.boundary_faces[own])
    elif mesh.division.own_box:
        grid = vtu.cell_grid(mesh.division.own_box)
    else:
        points, nodes = mesh.points_and_cells(np.flatnonzero(own))
        grid = vtu.VtuGrid(
            mesh.dimension, len(points), len(nodes), nodes.shape[1], [points], [nodes]
        )
    name, head = f"{path.stem}-{communicator.rank}.vtu", None
    if grid.n_cells:
        values = {name: array[own] for name, array in fields.items()}
        numbers = (share.numbers(part)[own[part]] for part in slices(len(own)))
        head = vtu.write_grid(path.with_name(name), grid, values, numbers)
    written = communicator.deliver({0: (name, head)} if grid.n_cells else {})
    if communicator.leads:
        _write_list(path, dict(written.values()))


def _write_list(path: Path, heads: Mapping[str, Element | None]) -> None:
    head = next(iter(heads.values()), None)
    root = Element("VTKFile", type="PUnstructuredGrid", version="1.0", byte_order="LittleEndian")
    grid = SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    for section in () if head is None else (*head.iter("Points"), *head.iter("CellData")):
        listed = SubElement(grid, f"P{section.tag}", section.attrib)
        for array in section:
            about = {k: v for k, v in array.attrib.items() if k not in ("format", "offset")}
            SubElement(listed, "PDataArray", about)
    for name in heads:
        SubElement(grid, "Piece", Source=name)
    ElementTree.indent(root)
    with replacing(path) as file:
        file.write(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n")


def files_of(path: Path) -> list[Path]:
    """The VTU files of a snapshot."""
    if path.suffix != SUFFIX:
        return [path]
    try:
        return [path.with_name(p.attrib["Source"]) for p in ElementTree.parse(path).iter("Piece")]
    except (OSError, KeyError, ValueError, ElementTree.ParseError):
        raise InputError(f"{path}: the file is missing or damaged. Run the case again.") from None


class Pieces:
    """Reads like one `VtuReader`, in the order of the whole mesh."""

    def __init__(self, path: Path, dimension: int) -> None:
        self._pieces = [VtuReader(file, dimension) for file in files_of(path)]

    def field(self, name: str) -> Array:
        return self._ordered([piece.field(name) for piece in self._pieces])

    def points_and_cells(self) -> tuple[Array, Array]:
        points, nodes = zip(*(piece.points_and_cells() for piece in self._pieces), strict=True)
        merged, numbers = np.unique(np.concatenate(points), axis=0, return_inverse=True)
        starts = np.cumsum([0, *map(len, points)])
        return merged, self._ordered([numbers[n + s] for n, s in zip(nodes, starts, strict=False)])

    def _ordered(self, arrays: list[Array]) -> Array:
        if not arrays:
            return np.empty(0)
        result = np.empty((sum(map(len, arrays)), *arrays[0].shape[1:]), arrays[0].dtype)
        for piece, values in zip(self._pieces, arrays, strict=True):
            result[piece.field(vtu.NUMBERS)] = values
        return result


class VtuReader:
    """Reads the fields and the grid of a snapshot in one file."""

    def __init__(self, path: Path, dimension: int) -> None:
        self.path, self.dimension = path, dimension
        try:
            with path.open("rb") as file:
                head = b""
                while APPENDED not in head and (more := file.read(1 << 16)):
                    head += more
            head = head[: head.index(APPENDED)]
            self._root = ElementTree.fromstring(head + b"</VTKFile>")
        except (OSError, ValueError, ElementTree.ParseError):
            raise self._damaged() from None
        self._start = len(head) + len(APPENDED)

    def points_and_cells(self) -> tuple[Array, Array]:
        points = self._array("Points", "Points")[:, : self.dimension]
        return points, self._array("Cells", "connectivity").reshape(-1, 2**self.dimension)

    def field(self, name: str) -> Array:
        """The values as `write_piece` was given them."""
        name = as_text(name)
        if name in self._arrays("CellData"):
            values = self._array("CellData", name)
        elif name + PARTS[0] not in self._arrays("CellData"):
            raise InputError(f"{self.path}: {name!r} was not among [output] fields at that time.")
        else:
            real, imaginary = (self._array("CellData", name + part) for part in PARTS)
            values = real + 1j * imaginary
        if values.ndim == 1 or self.dimension == values.shape[1]:
            return values
        count = self.dimension if values.shape[1] == 3 else 3 * (self.dimension - 1)
        return values[:, SLOTS[self.dimension, count]]

    def _arrays(self, section: str) -> dict[str, dict[str, str]]:
        found = self._root.iterfind(f".//{section}/DataArray")
        return {array.attrib["Name"]: array.attrib for array in found}

    def _array(self, section: str, name: str) -> Array:
        try:
            about = self._arrays(section)[name]
            with self.path.open("rb") as file:
                file.seek(self._start + int(about["offset"]))
                first = base64.b64decode(file.read(encoded_length(LENGTH_BYTES)))
                size = int.from_bytes(first[:LENGTH_BYTES], "little")
                data = bytearray(first[LENGTH_BYTES:])
                for part in slices(size - len(data), 3 << 20):
                    data += base64.b64decode(file.read(encoded_length(part.stop - part.start)))
            values = np.frombuffer(data, TYPES[about["type"]])
        except (OSError, ValueError, KeyError):
            raise self._damaged() from None
        if values.nbytes != size:
            raise self._damaged()
        width = int(about.get("NumberOfComponents", 1))
        return values.reshape(-1, width) if width > 1 else values

    def _damaged(self) -> InputError:
        return InputError(f"{self.path}: the file is missing or damaged. Run the case again.")
