"""VTK's legacy format, as text or binary.

meshio stops at binary files from gmsh, and drops the cells whose types it does not know.
"""

import re
from array import array
from math import prod
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.box import Box
from dscgen.mesh.io.contents import Contents, expect
from dscgen.mesh.io.stream import Stream, damaged, load
from dscgen.mesh.io.vtk_cells import HIDDEN_POINT, UNREAD_ARRAY, add_cells, add_groups, drop_hidden
from dscgen.mesh.shapes import Shape
from dscgen.support.arrays import Flags, Integers
from dscgen.support.errors import InputError

_HEADER = re.compile(rb"\s*#\s*vtk[^\n]*\n.*?^\s*(ASCII|BINARY)\s*?\n", re.I | re.S | re.M)
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n|\Z")
_TYPES = {"float": "f4", "double": "f8", "vtkidtype": "i4", "bit": "u1", "signed_char": "i1"}
for _name, _size in {"char": 1, "short": 2, "int": 4, "long": 8}.items():
    _TYPES |= {_name: f"i{_size}", f"unsigned_{_name}": f"u{_size}"}
    _TYPES |= {f"vtktypeint{8 * _size}": f"i{_size}", f"vtktypeuint{8 * _size}": f"u{_size}"}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_WIDTHS |= {"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}


def read(path: Path) -> Contents:
    """Reads a legacy VTK file."""
    return _Reader(Stream(load(path))).read()


class _Reader:
    def __init__(self, stream: Stream) -> None:
        self.stream, self.contents = stream, Contents()
        self.cells: tuple[Integers, Integers, NDArray[Any]] | None = None
        self.grid: dict[str, NDArray[Any]] = {}
        self.cell_data: dict[str, NDArray[Any]] = {}
        self.count, self.is_cell_data = 0, False
        self.hidden: Flags | None = None

    def read(self) -> Contents:
        header = _HEADER.match(self.stream.data[:4096])
        if not header:
            raise damaged("it does not start with '# vtk DataFile', a title, and ASCII or BINARY")
        self.stream.position = header.end()
        self.stream.byte_order = ">" if header[1].upper() == b"BINARY" else ""
        while words := self._words():
            keyword = words[0].upper()
            if not self._geometry(keyword, words[1:]) and not self._data(keyword, words[1:]):
                raise self.stream.fault(f"{words[0][:30]!r} stands where a keyword should be")
        if self.cells:
            raise damaged("it has CELLS but no CELL_TYPES")
        if "DIMENSIONS" in self.grid:
            self._structured()
        if any(len(values) != self.contents.n_elements for values in self.cell_data.values()):
            raise damaged(f"its CELL_DATA is not for its {self.contents.n_elements} cells")
        # Only in a structured grid does a hidden point hide its cells.
        drop_hidden(
            self.contents, self.cell_data, self.hidden if "DIMENSIONS" in self.grid else None
        )
        add_groups(self.contents, self.cell_data)
        return self.contents

    def _words(self) -> list[str]:
        while (line := self.stream.line()).upper() == "METADATA":
            end = _BLANK_LINE.search(self.stream.data, self.stream.position - 1)
            self.stream.position = end.end() if end else len(self.stream.data)
        return line.split()

    def _next_is(self, keyword: str) -> list[str]:
        """The next line's other words if it starts with the keyword. Otherwise it stays unread."""
        start = self.stream.position
        if self.stream.data[start : start + 200].lstrip().upper().startswith(keyword.encode()):
            return self._words()[1:]
        return []

    def _type(self, name: str) -> str:
        if name.lower() not in _TYPES:
            raise self.stream.fault(f"{name[:30]!r} stands where a type of number should be")
        return _TYPES[name.lower()]

    def _geometry(self, keyword: str, words: list[str]) -> bool:
        stream = self.stream
        if keyword == "DATASET":
            if words[0].upper() == "POLYDATA":
                raise InputError(
                    "it holds POLYDATA, not a grid. Save it as an unstructured grid (in ParaView, "
                    "after the filter Append Datasets)."
                )
        elif keyword == "POINTS":
            kind = self._type(words[1])
            values = stream.take(kind, 3 * expect(int(words[0]), "points")).astype(kind, copy=False)
            self.contents.points = values.astype(np.float64).reshape(-1, 3)
        elif keyword == "CELLS":
            self.cells = self._cells(expect(int(words[0]), "cells"), int(words[1]))
        elif keyword == "CELL_TYPES" and self.cells:
            add_cells(self.contents, stream.take("i4", int(words[0])), *self.cells)
            self.cells = None
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            self.grid[keyword.replace("ASPECT_RATIO", "SPACING")] = np.array(words, dtype=float)
        elif keyword == "EXTENT":
            low, high = np.array(words, dtype=float).reshape(3, 2).T
            self.grid |= {"DIMENSIONS": high - low + 1, "FIRST": low}
        elif keyword == "DIRECTION":
            self.grid[keyword] = np.array(words, dtype=float).reshape(3, 3)
        elif keyword == "BLANKING":
            self.hidden = stream.take(self._type(words[1]), int(words[0])) == 0
        elif keyword[1:] == "_COORDINATES":
            self.grid[keyword[0]] = stream.take(self._type(words[1]), int(words[0]))
        else:
            return False
        return True

    def _cells(self, count: int, size: int) -> tuple[Integers, Integers, NDArray[Any]]:
        if kind := self._next_is("OFFSETS"):
            offsets = self.stream.take(self._type(kind[0]), count).astype(np.int64)
            nodes = self.stream.take(self._type(self._words()[1]), size)
            return offsets[:-1], np.diff(offsets), nodes
        values = self.stream.take("i4", size)
        stride = int(values[0]) + 1 if size else 1
        if stride * count == size and (values[::stride] == stride - 1).all():
            starts = np.arange(count) * stride
        else:
            found, position = array("q"), 0
            while position < size and (width := values.item(position)) >= 0:
                found.append(position)
                position += width + 1
            starts = np.frombuffer(found, np.int64)
            if position != size or len(starts) != count:
                raise self.stream.fault(f"the list of CELLS ends without holding {count} cells")
        return starts + 1, values[starts].astype(np.int64), values

    def _data(self, keyword: str, words: list[str]) -> bool:
        colours = "unsigned_char" if self.stream.byte_order else "float"
        if keyword in ("POINT_DATA", "CELL_DATA"):
            self.count, self.is_cell_data = int(words[0]), keyword == "CELL_DATA"
        elif keyword == "SCALARS":
            self._next_is("LOOKUP_TABLE")
            self._array(words[0], words[1], self.count * int((*words, "1")[2]))
        elif keyword == "FIELD":
            for _ in range(int(words[1])):
                if (header := self._words()) != ["NULL_ARRAY"]:
                    self._array(header[0], header[3], int(header[1]) * int(header[2]))
        elif keyword in _WIDTHS:
            self._array("", words[1], self.count * _WIDTHS[keyword])
        elif keyword == "TEXTURE_COORDINATES":
            self._array("", words[2], self.count * int(words[1]))
        elif keyword == "COLOR_SCALARS":
            self._array(words[0], colours, self.count * int(words[1]), is_colour=True)
        elif keyword == "LOOKUP_TABLE":
            self._array("", colours, 4 * int(words[1]))
        else:
            return False
        return True

    def _array(self, name: str, kind: str, size: int, is_colour: bool = False) -> None:
        stream, name = self.stream, unquote(name)
        is_wanted = name and size == self.count and (self.is_cell_data or name == "vtkGhostType")
        if kind.lower().endswith("string"):
            self._skip_strings(size)
            self.contents.notes += [UNREAD_ARRAY.format(name, "holds text")] * bool(is_wanted)
            return
        if kind == "bit" and stream.byte_order:
            values = np.unpackbits(stream.take("u1", -(-size // 8)), count=size)
        elif is_wanted:
            values = stream.take(self._type(kind), size)
        else:
            return stream.skip(self._type(kind), size)
        if is_colour and not stream.byte_order:  # VTK saves bytes so, as fractions of 255
            values = np.rint(255 * values).astype(np.int64)
        if is_wanted and self.is_cell_data:
            self.cell_data[name] = values
        elif is_wanted:
            self.hidden = values.astype(np.int64) & HIDDEN_POINT > 0

    def _skip_strings(self, count: int) -> None:
        stream = self.stream
        for _ in range(count):
            if stream.byte_order:  # two bits give the size of the length that they start
                size = 8 >> (stream.data[stream.position] >> 6)
                stream.skip("u1", stream.number(f"u{size}") & (1 << 8 * size - 2) - 1)
            else:
                stream.position = stream.find("\n") + 1

    def _structured(self) -> None:
        counts = [int(count) for count in self.grid["DIMENSIONS"]]
        expect(prod(counts), "points")
        if not len(self.contents.points):
            step, first = self.grid.get("SPACING", [1] * 3), self.grid.get("FIRST", [0] * 3)
            ticks = [
                self.grid.get(name, step[axis] * (first[axis] + np.arange(counts[axis])))
                for axis, name in enumerate("XYZ")
            ]
            axes = np.meshgrid(*ticks[::-1], indexing="ij", copy=False)[::-1]
            points = np.stack(axes, axis=-1, dtype=np.float64).reshape(-1, 3)
            if "DIRECTION" in self.grid:
                points = points @ self.grid["DIRECTION"].T
            self.contents.points = points + self.grid["ORIGIN"] if "ORIGIN" in self.grid else points
        if len(self.contents.points) != prod(counts):
            raise damaged(f"its {len(self.contents.points)} points do not fill a grid of {counts}")
        shape = tuple(count - 1 for count in counts if count > 1)
        if len(shape) > 1:
            cells = Box(shape, np.ones(len(shape)), None).points_and_cells()[1]
            self.contents.add(Shape.HEXAHEDRON if len(shape) == 3 else Shape.QUADRILATERAL, cells)
