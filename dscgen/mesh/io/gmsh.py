"""Gmsh's formats 2 and 4.1, as text or binary.

meshio loses groups that overlap or share a name, and fails where some elements are in none.
"""

from pathlib import Path

import numpy as np

from dscgen.mesh.io.assemble import NO_VOLUME
from dscgen.mesh.io.contents import Contents, Labels, expect
from dscgen.mesh.io.gmsh_elements import GMSH_EDGES, Key, element_type, read_old_elements
from dscgen.mesh.io.stream import Stream, damaged, load
from dscgen.support.arrays import Integers
from dscgen.support.errors import InputError


def read(path: Path) -> Contents:
    return _Reader(Stream(load(path))).read()


class _Reader:
    def __init__(self, stream: Stream) -> None:
        self.stream, self.contents = stream, Contents(GMSH_EDGES)
        self.names: dict[Key, str] = {}
        self.entities: dict[Key, list[int]] = {}
        self.meshed: set[Key] = set()
        self.members: list[tuple[Key, Integers]] = []
        self.labels = Labels(np.empty(0, dtype=np.int64), "node")
        self.is_old, self.size = False, "i8"

    def read(self) -> Contents:
        stream, seen = self.stream, set()
        while line := stream.line():
            if not line.startswith("$"):
                if "MeshFormat" in seen:
                    raise stream.fault(f"{line[:30]!r} stands where a section should start")
                continue
            name = line[1:]
            end = stream.find(f"$End{name}")
            if name in ("Nodes", "Elements") and name in seen:
                raise stream.fault(f"there is a second ${name} section")
            seen.add(name)
            if self._section(name) and stream.data[stream.position : end].strip():
                raise stream.fault(f"${name} holds more than its counts say")
            if stream.position > end:
                raise stream.fault(f"${name} holds less than its counts say")
            stream.position = end
            stream.line()
        if "MeshFormat" not in seen:
            raise InputError(
                "this is not a Gmsh mesh of format 2 or 4.1: it has no $MeshFormat. Convert it, "
                "with gmsh or, for a Fluent mesh, with meshio."
            )
        if missing := [name for name in ("Nodes", "Elements") if name not in seen]:
            raise damaged(f"there is no ${missing[0]} section")
        self.contents.resolve(self.labels)
        self._check_volumes()
        self._name_groups()
        return self.contents

    def _section(self, name: str) -> bool:
        match name:
            case "MeshFormat":
                self._format()
            case "PhysicalNames":
                for _ in range(int(self.stream.line())):
                    dimension, tag, text = self.stream.line().split(maxsplit=2)
                    self.names[int(dimension), int(tag)] = text.strip('"')
            case "Entities" | "PartitionedEntities":
                self._entities(is_partitioned=name != "Entities")
            case "Nodes":
                self._old_nodes() if self.is_old else self._nodes()
            case "Elements":
                self._elements()
            case "ParametricNodes":
                raise InputError("its nodes are parametric. Save it with Mesh.SaveParametric = 0.")
            case _:
                return False
        return True

    def _format(self) -> None:
        version, is_binary, size = self.stream.line().split()
        self.is_old, self.size = version.startswith("2"), f"i{size}"
        if not self.is_old and version != "4.1":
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
                stream.skip("f8", 6 if dimension else 3)
                groups = np.abs(stream.take("i4", stream.number(size))).tolist()
                # A cut between partitions inherits the tags of the volume that it cuts.
                self.entities[dimension, tag] = groups if parent == dimension else []
                if dimension:
                    stream.skip("i4", stream.number(size))

    def _nodes(self) -> None:
        stream = self.stream
        blocks, total, _, _ = stream.take(self.size, 4).tolist()
        expect(total, "points")
        labels, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
        for _ in range(blocks):
            dimension, _, is_parametric = stream.take("i4", 3).tolist()
            count, width = stream.number(self.size), 3 + dimension * is_parametric
            labels.append(stream.take(self.size, count))
            points.append(stream.take("f8", count * width).reshape(count, width)[:, :3])
        self.labels = Labels(np.concatenate(labels), "node")
        self.contents.points = np.concatenate(points)

    def _elements(self) -> None:
        stream = self.stream
        if self.is_old:
            self.members += read_old_elements(stream, self.contents)
            return
        blocks, total, _, _ = stream.take(self.size, 4).tolist()
        expect(total, "elements")
        for _ in range(blocks):
            dimension, entity, code = stream.take("i4", 3).tolist()
            count, (shape, width) = stream.number(self.size), element_type(code)
            rows = stream.take(self.size, count * (1 + width)).reshape(count, 1 + width)
            numbers = self.contents.add(shape, rows[:, 1:])
            self.meshed.add((dimension, entity))
            for tag in self.entities.get((dimension, entity), ()):
                self.members.append(((dimension, tag), numbers))

    def _old_nodes(self) -> None:
        count = expect(int(self.stream.line()), "points")
        if self.stream.byte_order:
            rows = self.stream.take([("label", "i4"), ("point", "f8", 3)], count)
            labels, points = rows["label"], rows["point"]
        else:
            rows = self.stream.take("f8", 4 * count).reshape(count, 4)
            labels, points = rows[:, 0], rows[:, 1:]
        self.labels = Labels(labels.astype(np.int64), "node")
        self.contents.points = points.astype(np.float64)

    def _check_volumes(self) -> None:
        dimension = self.contents.dimension
        if dimension < 3 and any(key[0] == 3 for key in (*self.entities, *self.names)):
            raise InputError(f"the model has a volume, but the file has no hexahedra; {NO_VOLUME}.")
        missing = [str(tag) for d, tag in sorted(self.entities.keys() - self.meshed) if d == 3]
        if missing:
            self.contents.notes.append(
                f"the model's volumes {', '.join(missing[:20])} have no cells here; {NO_VOLUME}."
            )

    def _name_groups(self) -> None:
        for key, numbers in sorted(self.members, key=lambda member: member[0]):
            self.contents.group(self.names.get(key, ""), key[1], "group").elements.append(numbers)
        filled = {key for key, numbers in self.members if len(numbers)}
        if empty := [repr(name) for key, name in self.names.items() if key not in filled]:
            cause = " Mesh.SaveAll does that in format 2.2: turn it off, or save as format 4.1."
            self.contents.notes.append(
                f"the groups {', '.join(empty)} were saved empty, without their elements."
                + (cause if self.is_old and not filled else "")
            )
