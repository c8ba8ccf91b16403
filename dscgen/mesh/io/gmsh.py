"""Gmsh's formats 1, 2, 4.0 and 4.1, as text or binary.

meshio loses groups that overlap or share a name, and fails where some elements are in none.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dscgen.mesh.build import flat_axes
from dscgen.mesh.io.assemble import NO_VOLUME
from dscgen.mesh.io.contents import Contents, Labels, expect
from dscgen.mesh.io.gmsh_elements import GMSH_EDGES, Key, element_type, read_old_elements
from dscgen.mesh.io.naming import listed
from dscgen.mesh.io.stream import Stream, load
from dscgen.support.arrays import Integers
from dscgen.support.errors import InputError

# Results, and what only gmsh needs to work on the model again.
_HARMLESS = (
    "NodeData",
    "ElementData",
    "ElementNodeData",
    "InterpolationScheme",
    "Comment",
    "Parametrizations",
    "GhostElements",
    "Periodic",
)
_FIRST_FORMAT = {"NOD": "Nodes", "NOE": "Nodes", "ELM": "Elements"}
_NAME = re.compile(r"(?:(\d)\s+)?(-?\d+)\s+(.*)")
_ANY = -1  # the dimension of a name in format 2.0


def read(path: Path) -> Contents:
    """Reads a Gmsh file."""
    return _Reader(Stream(load(path))).read()


class _Reader:
    def __init__(self, stream: Stream) -> None:
        self.stream, self.contents = stream, Contents(GMSH_EDGES)
        self.names: dict[Key, str] = {}
        self.entities: dict[Key, list[int]] = {}
        self.meshed: set[Key] = set()
        self.members: list[tuple[Key, Integers]] = []
        self.labels, self.points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
        self.version, self.size = 0.0, "i8"

    def read(self) -> Contents:
        stream, seen, unread = self.stream, set(), []
        while line := stream.line():
            if not line.startswith("$"):
                unread += [repr(line[:30])] * bool(self.version)
                continue
            name, closing = line[1:], f"$End{line[1:]}"
            if name in _FIRST_FORMAT:
                self.version, name, closing = 1, _FIRST_FORMAT[name], f"$END{name}"
            end = stream.find(closing)
            if not self.version and name in ("Nodes", "Elements"):
                break
            seen.add(name)
            if not self._section(name, end):
                unread += [line[:30]] * (not name.startswith(_HARMLESS))
            elif stream.data[stream.position : end].strip():
                raise stream.fault(f"${name} holds more than its counts say")
            if stream.position > end:
                raise stream.fault(f"${name} holds less than its counts say")
            stream.position = end
            stream.line()
        if not self.version:
            raise InputError(
                "this is not a Gmsh mesh: it has no $MeshFormat. If it is Fluent's, convert it "
                "with meshio."
            )
        if missing := [name for name in ("Nodes", "Elements") if name not in seen]:
            raise InputError(
                f"there is no ${missing[0]} section: the file is incomplete, or the model was "
                "saved before it was meshed. Mesh it and save it again."
            )
        if unread:
            self.contents.notes.append(f"{listed(unread)} in the file is not read.")
        self.contents.points = np.concatenate(self.points)
        self.contents.resolve(Labels(np.concatenate(self.labels), "node"))
        self._note_the_unmeshed()
        self._name_groups()
        return self.contents

    def _section(self, name: str, end: int) -> bool:
        match name:
            case "MeshFormat":
                self._format()
            case "PhysicalNames":
                for _ in range(int(self.stream.line())):
                    if not (found := _NAME.fullmatch(line := self.stream.line())):
                        raise self.stream.fault(f"{line[:30]!r} stands where a name should be")
                    self.names[int(found[1] or _ANY), abs(int(found[2]))] = found[3].strip('"')
            case "Entities" | "PartitionedEntities":
                self._entities(is_partitioned=name != "Entities")
            case "Nodes":
                self._old_nodes() if self.version < 4 else self._nodes()
            case "Elements" if self.version < 4:
                self.members += read_old_elements(self.stream, self.contents, end, self.version < 2)
            case "Elements":
                self._elements()
            case "ParametricNodes":
                raise InputError("its nodes are parametric. Save it with Mesh.SaveParametric = 0.")
            case _:
                return False
        return True

    def _format(self) -> None:
        version, is_binary, size = self.stream.line().split()[:3]
        self.version, self.size = float(version), f"i{size}"
        if not (2 <= self.version < 3 or self.version in (4, 4.1)):
            raise InputError(
                f"Gmsh's format {version} cannot be read. Open the file in gmsh and save it with "
                "Mesh.MshFileVersion = 4.1 or 2.2."
            )
        if int(is_binary):
            self.stream.byte_order = "<" if self.stream.data[self.stream.position] else ">"
            self.stream.skip("i4", 1)

    def _entities(self, is_partitioned: bool) -> None:
        stream, size = self.stream, self.size
        if is_partitioned:
            self.entities.clear()
            stream.skip(size, 1)
            stream.skip("i4", 2 * stream.number(size))
        for dimension, count in enumerate(stream.take(size, 4).tolist()):
            for _ in range(count):
                tag, parent = stream.number("i4"), dimension
                if is_partitioned:
                    parent = stream.take("i4", 2)[0]
                    stream.skip("i4", stream.number(size))
                stream.skip("f8", 6 if dimension or self.version == 4 else 3)
                groups = np.abs(stream.take("i4", stream.number(size))).tolist()
                # A cut between partitions inherits the tags of the volume that it cuts.
                self.entities[dimension, tag] = groups if parent == dimension else []
                if dimension:
                    stream.skip("i4", stream.number(size))

    def _blocks(self, what: str) -> Iterator[tuple[int, int, int, int]]:
        """The dimension, the entity, a third number and the count of each block of a section."""
        blocks, total, *_ = self.stream.take(self.size, 2 if self.version == 4 else 4).tolist()
        expect(total, what)
        for _ in range(blocks):
            first, second, third = self.stream.take("i4", 3).tolist()
            dimension, entity = (second, first) if self.version == 4 else (first, second)
            yield dimension, entity, third, self.stream.number(self.size)

    def _nodes(self) -> None:
        for dimension, _, is_parametric, count in self._blocks("points"):
            width = 3 + dimension * is_parametric
            if self.version == 4:
                self._labelled_points(count, width)
            else:
                self.labels.append(self.stream.take(self.size, count))
                values = self.stream.take("f8", count * width)
                self.points.append(values.reshape(count, width)[:, :3])

    def _elements(self) -> None:
        kind = "i4" if self.version == 4 else self.size
        for dimension, entity, code, count in self._blocks("elements"):
            shape, width = element_type(code)
            rows = self.stream.take(kind, count * (1 + width)).reshape(count, 1 + width)
            numbers = self.contents.add(shape, rows[:, 1:])
            self.meshed.add((dimension, entity))
            for tag in self.entities.get((dimension, entity), ()):
                self.members.append(((dimension, tag), numbers))

    def _old_nodes(self) -> None:
        self._labelled_points(expect(int(self.stream.line()), "points"), 3)

    def _labelled_points(self, count: int, width: int) -> None:
        if self.stream.byte_order:
            rows = self.stream.take([("label", "i4"), ("point", "f8", width)], count)
            labels, points = rows["label"], rows["point"]
        else:
            rows = self.stream.take("f8", (1 + width) * count).reshape(count, 1 + width)
            labels, points = rows[:, 0], rows[:, 1:]
        self.labels.append(labels)
        self.points.append(points[:, :3])

    def _note_the_unmeshed(self) -> None:
        dimension, notes = self.contents.dimension, self.contents.notes
        if dimension < 3 and any(key[0] == 3 for key in (*self.entities, *self.names)):
            corners = [batch.corners.ravel() for batch in self.contents.batches]
            if dimension < 2 or 2 not in flat_axes(self.contents.points[np.concatenate(corners)]):
                raise InputError(f"the model has a volume, but no solid cells; {NO_VOLUME}.")
            notes.append(
                "the model has a volume, but the file has only cells in the x-y plane, so the "
                f"mesh is 2-D. If the volume was meant: {NO_VOLUME}."
            )
        elif missing := sorted(t for d, t in self.entities.keys() - self.meshed if d == dimension):
            kind = "volume" if dimension == 3 else "surface"
            notes.append(f"the model's {kind}s {listed(missing)} have no cells here; {NO_VOLUME}.")

    def _name_groups(self) -> None:
        filled = set()
        for (dimension, tag), numbers in sorted(self.members, key=lambda member: member[0]):
            key = (dimension, tag) if (dimension, tag) in self.names else (_ANY, tag)
            self.contents.group(self.names.get(key, ""), tag, "group").elements.append(numbers)
            filled |= {key} if len(numbers) else set()
        if empty := [repr(name) for key, name in self.names.items() if key not in filled]:
            cause = " Mesh.SaveAll does that in format 2.2: turn it off, or save as format 4.1."
            self.contents.notes.append(
                f"the groups {listed(empty)} were saved empty, without their elements."
                + (cause if self.version < 4 and not filled else "")
            )
