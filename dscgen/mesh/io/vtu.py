"""VTK's XML format for unstructured grids.

meshio keeps only the last of several pieces, drops voxels, and refuses the current version.
"""

import lzma
import re
import zlib
from base64 import b64decode
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.io.contents import Contents, expect
from dscgen.mesh.io.stream import damaged, load, parse
from dscgen.mesh.io.vtk_cells import UNREAD_ARRAY, add_cells, add_groups, drop_hidden
from dscgen.support.errors import InputError
from dscgen.support.memory import require_memory
from dscgen.support.text import decode

_APPENDED = re.compile(rb"<AppendedData([^>]*)>\s*_")
_EXPANDERS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


def read(path: Path) -> Contents:
    """Reads all pieces of a VTU file."""
    file, contents = _File(load(path)), Contents()
    points: list[NDArray[Any]] = []
    cell_data: dict[str, list[NDArray[Any]]] = {}
    for piece in file.root.iterfind("UnstructuredGrid/Piece"):
        if not (count := expect(int(piece.attrib["NumberOfCells"]), "cells")):
            continue
        arrays = {array.get("Name"): array for array in piece.iterfind("Cells/DataArray")}
        ends = file.values(arrays["offsets"], count).astype(np.int64)
        sizes, first = np.diff(ends, prepend=0), np.int64(sum(map(len, points)))
        nodes = file.values(arrays["connectivity"], int(ends[-1])).astype(np.int64) + first
        if len(nodes) and not 0 <= nodes.min() - first <= nodes.max() - first < int(
            piece.attrib["NumberOfPoints"]
        ):
            raise damaged("some cells use points that their piece does not define")
        add_cells(contents, file.values(arrays["types"], count), ends - sizes, sizes, nodes)
        (array,) = piece.iterfind("Points/DataArray")
        count = expect(int(piece.attrib["NumberOfPoints"]), "points")
        width = int(array.get("NumberOfComponents") or 3)
        points.append(file.values(array, count * width).reshape(count, width))
        for array in piece.iterfind("CellData/DataArray"):
            is_scalar = int(array.get("NumberOfComponents") or 1) == 1
            name = array.get("Name", "")
            if is_scalar and array.get("type") == "String":
                contents.notes.append(UNREAD_ARRAY.format(name, "holds text"))
            elif is_scalar:
                cell_data.setdefault(name, []).append(file.values(array, len(ends)))
    if points:
        contents.points = np.concatenate(points, dtype=np.float64)
    joined = {name: np.concatenate(parts) for name, parts in cell_data.items()}
    for name in [name for name in joined if len(joined[name]) != contents.n_elements]:
        contents.notes.append(UNREAD_ARRAY.format(name, "is not in each piece once"))
        del joined[name]
    drop_hidden(contents, joined)
    add_groups(contents, joined)
    return contents


class _File:
    def __init__(self, data: bytes) -> None:
        self.appended, self.is_raw = memoryview(b""), False
        if match := _APPENDED.search(data):  # raw data is no XML
            self.appended, self.is_raw = memoryview(data)[match.end() :], b"raw" in match[1]
            data = data[: match.start()] + b"</VTKFile>"
        self.root = fromstring(data.lstrip() if data.isascii() else decode(data).lstrip())
        if (kind := self.root.get("type")) != "UnstructuredGrid":
            raise InputError(
                f"it holds VTK's {kind}, not an UnstructuredGrid. Save it as one .vtu file (in "
                "ParaView, after the filter Append Datasets or Merge Blocks)."
            )
        self.word = self._type(self.root.get("header_type", "UInt32"))

    def _type(self, name: str) -> np.dtype[Any]:
        is_big = self.root.get("byte_order") == "BigEndian"
        return np.dtype("u1" if name == "Bit" else name.lower()).newbyteorder(
            ">" if is_big else "<"
        )

    def values(self, array: Element, count: int) -> NDArray[Any]:
        kind, form = self._type(array.attrib["type"]), array.get("format", "ascii")
        text = "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
        array.text = None
        if form == "ascii":
            values = parse(text, kind.newbyteorder("=") if kind.kind == "f" else np.int64)
        elif form == "binary":
            values = np.frombuffer(self._bytes(memoryview(b"".join(text.split())), False), kind)
        else:
            source = self.appended[int(array.attrib["offset"]) :]
            values = np.frombuffer(self._bytes(source, self.is_raw), kind)
        if values is not None and form != "ascii" and array.get("type") == "Bit":
            values = np.unpackbits(values)[:count]
        if values is None or len(values) != count:
            raise damaged(f"the array {array.get('Name')!r} does not hold {count:,} numbers")
        return values

    def _bytes(self, source: memoryview, is_raw: bool) -> bytes:
        def length(size: int) -> int:
            return size if is_raw else -(-size // 3) * 4

        def take(start: int, size: int) -> bytes:
            part = source[start : start + length(size)]
            return (bytes(part) if is_raw else b64decode(part))[:size]

        def header(count: int) -> list[int]:
            return np.frombuffer(take(0, count * word), self.word, count).tolist()

        word, compressor = self.word.itemsize, self.root.get("compressor")
        if not compressor:
            if is_raw or source[length(word) - 1] == ord("="):  # the header is encoded by itself
                return take(length(word), header(1)[0])
            return take(0, word + header(1)[0])[word:]
        if compressor not in _EXPANDERS:
            raise InputError(f"it is compressed by {compressor}. Save it with ZLib, LZMA or none.")
        count, block, _, *sizes = header(3 + header(1)[0])
        require_memory(count * block, "expanding its data")
        packed = take(length((3 + count) * word), sum(sizes))
        cuts = pairwise(np.cumsum([0, *sizes]))
        return b"".join(_EXPANDERS[compressor](packed[start:stop]) for start, stop in cuts)
