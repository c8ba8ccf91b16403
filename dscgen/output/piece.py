"""Reading single arrays back from our own VTU files."""

import base64
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from dscgen.errors import InputError
from dscgen.mesh.base import slices
from dscgen.output.probes import PARTS
from dscgen.output.vtu import APPENDED, LENGTH_BYTES, SLOTS, TYPES, Array, as_text, encoded_length


class Piece:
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
