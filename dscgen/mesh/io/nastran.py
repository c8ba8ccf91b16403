"""Nastran's bulk data, in small, large and free fields.

meshio needs BEGIN BULK, and ignores the coordinate systems that points are given in.
"""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import numpy as np

from dscgen.mesh.io.contents import Contents, Labels, split_by
from dscgen.mesh.io.stream import damaged, included, load
from dscgen.mesh.shapes import Shape
from dscgen.support.arrays import Floats
from dscgen.support.errors import InputError
from dscgen.support.text import decode

_CARDS = {
    Shape.LINE: b"CBAR CBEAM CROD",
    Shape.TRIANGLE: b"CTRIA3 CTRIA6 CTRIAR CTRIAX",
    Shape.QUADRILATERAL: b"CQUAD4 CQUAD8 CQUAD CQUADR CQUADX CSHEAR",
    Shape.TETRAHEDRON: b"CTETRA",
    Shape.PYRAMID: b"CPYRAM CPYRA",
    Shape.WEDGE: b"CPENTA",
    Shape.HEXAHEDRON: b"CHEXA",
}
_SHAPES = {name: shape for shape, names in _CARDS.items() for name in names.split()}
_MAY_CURVE = (b"CHEXA", b"CQUAD8", b"CQUAD", b"CQUADX")
_BEGIN = re.compile(rb"\n[ \t]*BEGIN +BULK", re.I)
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[+-])")
# Pre-processors keep the names of properties in comments.
_NAMES = re.compile(
    rb'\$(?:HMNAME PROP\s+(\d+)\s*"([^"\n]+)|ANSA_NAME_COMMENT;(\d+);P\w+;([^;\n]+))'
)


def read(path: Path) -> Contents:
    reader = _Reader()
    for line, name, fields in reader.cards(path, ()):
        try:
            reader.add(name, fields)
        except (ValueError, IndexError, OverflowError):
            raise damaged(f"the {decode(name)} card at line {line} cannot be read") from None
    return reader.contents()


def _real(field: bytes) -> float:
    try:
        return float(field)
    except ValueError:  # blank, or 1.5-3 or 1.5D-3 for 1.5E-3
        return float(_BARE_EXPONENT.sub(b"E", field.strip().upper().replace(b"D", b"E")) or 0)


def _whole(field: bytes) -> int:
    return int(field.strip() or 0)


def _fields(line: bytes) -> tuple[bytes, list[bytes]]:
    if b"," in line:
        head, *fields = line.split(b",")
        count = 4 if b"*" in head else 8
        if len(fields) > count + 1 or (fields[count:] and fields[count].strip().isdigit()):
            return head.strip(), [x for x in fields if not re.match(rb"\s*[+*](?![\d.]*\.)", x)]
        return head.strip(), (fields + [b""] * count)[:count]
    line = line.expandtabs(8)
    width = 16 if b"*" in line[:8] else 8
    return line[:8].strip(), [line[at : at + width] for at in range(8, 72, width)]


class _Reader:
    def __init__(self) -> None:
        self.grids, self.coordinates = array("q"), array("d")
        self.elements: dict[tuple[Shape, bool], array[int]] = defaultdict(lambda: array("q"))
        self.systems: dict[int, tuple[bytes, int, Floats]] = {}
        self.names: dict[int, str] = {}
        self.count = self.default_system = 0
        self.has_begun = self.has_ended = False

    def cards(
        self, path: Path, outer: tuple[Path, ...]
    ) -> Iterator[tuple[int, bytes, list[bytes]]]:
        data = load(path)
        for match in _NAMES.finditer(data):
            self.names[int(match[1] or match[3])] = decode(match[2] or match[4]).strip()
        lines, skipped = BytesIO(data), 0
        if begin := _BEGIN.search(b"\n" + data[: 1 << 20]):
            self.has_begun, skipped = True, data.count(b"\n", 0, begin.start())
            lines.seek(begin.start())
        card: tuple[int, bytes, list[bytes]] = (0, b"", [])
        for number, line in enumerate(lines, skipped + 1):
            if not (line := line.partition(b"$")[0].rstrip()):
                continue
            head, fields = _fields(line)
            if head[:1] in b"+*":
                card[2].extend(fields)
                continue
            yield card
            card = number, head.rstrip(b"* ").upper(), fields
            if card[1].startswith(b"INCLUDE"):
                name = decode(line.strip()[7:]).strip(" \t'\"")
                yield from self.cards(included(name, (*outer, path)), (*outer, path))
            elif card[1].startswith(b"ENDDATA"):
                self.has_ended = True
                return
        yield card

    def add(self, name: bytes, fields: list[bytes]) -> None:
        if name == b"GRID":
            self.grids.extend((int(fields[0]), int(fields[1].strip() or -1)))
            self.coordinates.extend(map(_real, (*fields, b"")[2:5]))
        elif shape := _SHAPES.get(name):
            end = 2 + shape.corners
            if len(fields) < end:
                raise IndexError
            is_curved = name in _MAY_CURVE and any(map(_whole, fields[end : end + 4]))
            row = self.count, _whole(fields[1]), *map(int, fields[2:end])
            self.elements[shape, is_curved].extend(row)
            self.count += 1
        elif name in (b"CORD2R", b"CORD2C", b"CORD2S"):
            marks = np.array([_real(field) for field in fields[2:11]]).reshape(3, 3)
            self.systems[int(fields[0])] = name[-1:], _whole(fields[1]), marks
        elif name == b"GRDSET":
            self.default_system = _whole(fields[1])

    def contents(self) -> Contents:
        if not self.has_ended and self.has_begun:
            raise damaged("it has BEGIN BULK but no ENDDATA")
        contents = Contents()
        labels, systems = np.array(self.grids, dtype=np.int64).reshape(-1, 2).T
        contents.points = points = np.array(self.coordinates).reshape(-1, 3)
        for system, at in split_by(np.where(systems < 0, self.default_system, systems)):
            points[at] = self._basic(points[at], system, len(self.systems))
        for (shape, is_curved), values in self.elements.items():
            rows = np.frombuffer(values, np.int64).reshape(-1, 2 + shape.corners)
            numbers = contents.add(
                shape, rows[:, [*range(2, 2 + shape.corners), *[2] * is_curved]], rows[:, 0].copy()
            )
            for tag, at in split_by(rows[:, 1]):
                contents.group(self.names.get(tag, ""), tag, "property").elements.append(
                    numbers[at]
                )
        contents.resolve(Labels(labels, "grid point"))
        if not self.has_ended and (unused := contents.unused_points()):
            raise damaged(f"it has no ENDDATA, and {unused} of its points are in no element")
        return contents

    def _basic(self, points: Floats, system: int, depth: int) -> Floats:
        """Points of a coordinate system in the basic one."""
        if not system:
            return points
        if system not in self.systems or not depth:
            raise InputError(
                f"some points are given in the coordinate system {system}, which no CORD2R, CORD2C "
                "or CORD2S card defines. Export the mesh in the basic system."
            )
        kind, parent, marks = self.systems[system]
        origin, on_z, in_xz = self._basic(marks, parent, depth - 1)
        y = np.cross(on_z - origin, in_xz - origin)
        axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
        r, a, b = points.T
        if kind == b"S":
            r, a, b = r * np.sin(np.radians(a)), b, r * np.cos(np.radians(a))
        if kind != b"R":
            points = np.column_stack([r * np.cos(np.radians(a)), r * np.sin(np.radians(a)), b])
        return origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
