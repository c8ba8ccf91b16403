"""Nastran's bulk data, in small, large and free fields.

meshio needs BEGIN BULK, and ignores the coordinate systems that points are given in.
"""

import re
from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np

from dscgen.mesh.io.contents import AXISYMMETRIC, THICKNESS, Contents, Labels, split_by
from dscgen.mesh.io.naming import listed
from dscgen.mesh.io.nastran_cards import Deck, real, whole
from dscgen.mesh.io.stream import damaged
from dscgen.mesh.shapes import EDGES, EDGES_UPRIGHT_FIRST, Shape, table
from dscgen.support.arrays import Floats, Integers
from dscgen.support.errors import InputError
from dscgen.support.text import decode

# The elements with corners alone, and those that may have mid-side nodes after them.
_LINEAR = {
    Shape.LINE: b"CBAR CBEAM CROD CTUBE CBEND CBEAM3",
    Shape.TRIANGLE: b"CTRIA3 CTRIAR CPLSTS3 CPLSTN3 CTRAX3",
    Shape.QUADRILATERAL: b"CQUAD4 CQUADR CSHEAR CPLSTS4 CPLSTN4 CQUADX4",
}
_QUADRATIC = {
    Shape.TRIANGLE: b"CTRIA6 CTRIAX CTRIAX6 CPLSTS6 CPLSTN6 CTRAX6",
    Shape.QUADRILATERAL: b"CQUAD CQUAD8 CQUAD9 CQUADX CPLSTS8 CPLSTN8 CQUADX8",
    Shape.TETRAHEDRON: b"CTETRA",
    Shape.PYRAMID: b"CPYRAM CPYRA",
    Shape.WEDGE: b"CPENTA",
    Shape.HEXAHEDRON: b"CHEXA",
}
_ELEMENTS = {
    name: (shape, shape.corners + (len(EDGES[shape]) if cards is _QUADRATIC else 0))
    for cards in (_LINEAR, _QUADRATIC)
    for shape, names in cards.items()
    for name in names.split()
}
_SIDES = table(  # as CHBDYE counts them
    tetrahedron="021 013 123 203",
    wedge="210 0143 1254 2035 345",
    hexahedron="3210 0154 1265 2376 3047 4567",
)
_AREAS = dict.fromkeys((b"AREA3", b"AREA6"), Shape.TRIANGLE)
_AREAS |= dict.fromkeys((b"AREA4", b"AREA8"), Shape.QUADRILATERAL) | {b"REV": Shape.LINE}
# Families of cards that have no bearing on cells, groups or geometry: materials, properties,
# loads, constraints, tables and controls.
_HARMLESS = re.compile(
    rb"MAT|P(?!OINT)|TABL|TABD|SPC|SUPORT|[ABCQU]SET|OMIT|[DLRST]LOAD|LOAD|FORCE|MOMENT|GRAV|RFORCE"
    rb"|ACCEL|TEMP|Q(BDY|HBDY|VOL|VECT)|RAD|VIEW|EIG|FREQ|TSTEP|NL|DAREA|DELAY|DPHASE|TIC|LSEQ"
    rb"|MDLPRM|NSM|[ES]POINT|DESVAR|DRESP|DCON|DV[CMP]REL|DOPTPRM|DEQATN|DTABLE|DTI|DMI|ECHO|CORD"
    rb"|BAROR|BEAMOR|BDYOR|CREEP|BEGIN"
)
_SUPERELEMENTS = (b"BEGIN", b"SELOC", b"SEMPLN", b"SEBULK")


def read(path: Path) -> Contents:
    """Reads the bulk data of a Nastran file."""
    deck, reader = Deck(), _Reader()
    for line, name, fields in deck.cards(path):
        try:
            reader.add(name, fields)
        except IndexError:
            raise InputError(
                f"the {decode(name)} card at line {line} has too few fields. Either the file is "
                "incomplete, or the card's continuation is not just below it, where it must be."
            ) from None
        except (ValueError, OverflowError):
            raise damaged(f"the {decode(name)} card at line {line} cannot be read") from None
    if not (reader.grids or reader.elements):
        raise InputError(
            "this is not Nastran's bulk data: it has neither GRID cards nor elements. If it is "
            "of another format, give it that format's suffix."
        )
    contents = reader.contents(deck.names)
    if not deck.has_ended:
        unused = contents.unused_points()
        if deck.ends_within_line and (unused or deck.has_begun):
            raise damaged("it has no ENDDATA, and ends within a line")
        if unused or deck.has_begun:
            idle = f", and {unused} of its points are in no element" * bool(unused)
            contents.notes.insert(0, f"the file may be incomplete: it has no ENDDATA{idle}.")
    return contents


class _Reader:
    def __init__(self) -> None:
        self.grids, self.coordinates = array("q"), array("d")
        self.labels, self.properties = array("q"), array("q")
        self.elements: dict[tuple[Shape, int], array[int]] = defaultdict(lambda: array("q"))
        self.systems: dict[int, tuple[bytes, int, Floats]] = {}
        self.thicknesses: dict[int, float] = {}
        self.sides: list[tuple[int, ...]] = []  # of CHBDYE: its label, the element's, the side
        self.convection: dict[int, list[int]] = defaultdict(list)
        self.unread: dict[str, None] = {}
        self.default_system, self.is_revolved = 0, False

    def add(self, name: bytes, fields: list[bytes]) -> None:
        if name == b"GRID":
            self.grids.extend((int(fields[0]), int(fields[1].strip() or -1)))
            self.coordinates.extend(map(real, (*fields, b"")[2:5]))
        elif name in _ELEMENTS:
            shape, width = _ELEMENTS[name]
            nodes = fields[2 : 2 + width]
            if name == b"CTRIAX6":  # its nodes run around it
                nodes = nodes[::2] + nodes[1::2]
            self.is_revolved |= b"X" in name[4:]
            self._element(shape, int(fields[0]), whole(fields[1]), nodes, width)
        elif name == b"CHBDYG" and (area := _AREAS.get(fields[2].strip().upper())):
            self._element(area, int(fields[0]), -1, fields[8 : 8 + area.corners], 0)
        elif name == b"CHBDYE":
            self.sides.append(tuple(map(int, fields[:3])))
        elif name == b"CONV":
            self.convection[int(fields[1])].append(int(fields[0]))
        elif name in (b"CORD2R", b"CORD2C", b"CORD2S"):
            marks = np.array([real(field) for field in fields[2:11]]).reshape(3, 3)
            self.systems[int(fields[0])] = name[-1:], whole(fields[1]), marks
        elif name == b"GRDSET":
            self.default_system = whole(fields[1])
        elif name in (b"PSHELL", b"PSHEAR", b"PPLANE") and fields:
            self.thicknesses[int(fields[0])] = real(fields[2])
        elif name == b"BEGIN BULK":  # what came before was control
            self.unread.clear()
        elif name.startswith(_SUPERELEMENTS) and b"".join([name, *fields]).upper().split()[1:] != [
            b"BULK"
        ]:
            raise InputError(
                "it has superelements or further sections of bulk data, which are not followed. "
                "Export the mesh as one section."
            )
        elif not _HARMLESS.match(name) and not name.isdigit():
            self.unread[decode(name[:8])] = None

    def _element(self, shape: Shape, label: int, tag: int, nodes: list[bytes], width: int) -> None:
        if len(nodes) < shape.corners:
            raise IndexError
        row = [len(self.labels), *map(int, nodes[: shape.corners])]
        if b"".join(nodes[shape.corners :]).strip(b" 0"):
            row += map(whole, (nodes + [b""] * width)[shape.corners : width])
        self.elements[shape, len(row)].extend(row)
        self.labels.append(label)
        self.properties.append(tag)

    def contents(self, names: dict[int, str]) -> Contents:
        contents = Contents(EDGES_UPRIGHT_FIRST, _SIDES)
        labels, systems = np.array(self.grids, dtype=np.int64).reshape(-1, 2).T
        contents.points = points = np.array(self.coordinates).reshape(-1, 3)
        for system, at in split_by(np.where(systems < 0, self.default_system, systems)):
            points[at] = self._basic(points[at], system, len(self.systems))
        properties, used = np.array(self.properties, dtype=np.int64), set()
        for (shape, width), values in self.elements.items():
            rows = np.frombuffer(values, np.int64).reshape(-1, width)
            numbers = contents.add(shape, rows[:, 1:], rows[:, 0].copy())
            used |= set(np.unique(properties[numbers]).tolist() if shape.dimension == 2 else ())
        for tag, numbers in split_by(properties):
            group = contents.group(
                *(("CHBDYG",) if tag < 0 else (names.get(tag, ""), tag, "property"))
            )
            group.elements.append(numbers)
            group.is_incidental = not group.name
        contents.resolve(Labels(labels, "grid point"))
        if self.sides or self.convection:
            self._thermal_faces(contents)
        if contents.dimension == 2:
            contents.notes += [AXISYMMETRIC] * self.is_revolved
            thicknesses = {self.thicknesses[tag] for tag in used & self.thicknesses.keys()}
            contents.notes += [THICKNESS] * (len(thicknesses) > 1)
        if self.unread:
            contents.notes.append(
                f"the cards {listed(self.unread)} are not read, so whatever elements, groups or "
                "connections they define are left out."
            )
        return contents

    def _thermal_faces(self, contents: Contents) -> None:
        """Groups all faces of CHBDYE, and those that CONV gives each PCONV."""
        known = Labels(np.array(self.labels, dtype=np.int64), "element")
        labels, elements, sides = np.array(self.sides, dtype=np.int64).reshape(-1, 3).T
        numbers = known.find_any(elements)
        solids = [batch.numbers for batch in contents.batches if batch.shape in _SIDES]
        is_solid = np.isin(numbers, np.concatenate([numbers[:0], *solids]))
        if others := np.count_nonzero(~is_solid):
            contents.notes.append(
                f"{others} CHBDYE cards are not on a CHEXA, CPENTA or CTETRA, and are left out."
            )
        chosen: dict[str, Integers] = {"CHBDYE": labels} if is_solid.any() else {}
        chosen |= {f"PCONV_{tag}": np.array(faces) for tag, faces in self.convection.items()}
        for name, faces in chosen.items():
            group, rows = contents.group(name), is_solid & np.isin(labels, faces)
            group.sides.append((numbers[rows], sides[rows] - 1))
            group.elements.append(known.find_known(np.setdiff1d(faces, labels)))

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
