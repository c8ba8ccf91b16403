"""Exodus II. meshio drops its side sets and the numbers and names of its blocks."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.io.contents import SHEET_SIDE, Contents, expect
from dscgen.mesh.io.stream import damaged, load_binary
from dscgen.mesh.shapes import EDGES_UPRIGHT_FIRST, FACES, Shape, table
from dscgen.support.errors import InputError
from dscgen.support.text import decode

_SHAPES = {
    "HEX": Shape.HEXAHEDRON,
    "TET": Shape.TETRAHEDRON,
    "WED": Shape.WEDGE,
    "PYR": Shape.PYRAMID,
    "QUA": Shape.QUADRILATERAL,
    "SHE": Shape.QUADRILATERAL,
    "TRI": Shape.TRIANGLE,
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), Shape.LINE),
    **dict.fromkeys(("SPH", "CIR", "POI"), Shape.POINT),
}
_SIDES = {
    **FACES,
    **table(
        tetrahedron="013 123 032 021",
        pyramid="014 124 234 304 0321",
        wedge="0143 1254 0352 021 345",
        hexahedron="0154 1265 2376 0473 0321 4567",
    ),
}
_UNREAD = {
    "ed_prop1": "edge blocks",
    "fa_prop1": "face blocks",
    "es_prop1": "edge sets",
    "fs_prop1": "face sets",
    "assembly_entity1": "assemblies",
}


def read(path: Path) -> Contents:
    """Reads an Exodus II file."""
    # From disk, the library would fill in what a truncated file lacks with zeros.
    with netCDF4.Dataset("mesh", memory=load_binary(path)) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        return _contents(file.variables)


def _contents(variables: dict[str, Any]) -> Contents:
    contents = Contents(EDGES_UPRIGHT_FIRST, _SIDES)
    axes = [variables[name] for name in ("coordx", "coordy", "coordz") if name in variables]
    if not axes and "coord" not in variables:
        raise InputError("it holds no coordinates, so it is not an Exodus mesh. Export it again.")
    expect((axes or [variables["coord"]])[0].shape[-1], "points")
    columns = [axis[:] for axis in axes] or variables["coord"][:]
    contents.points = np.stack(columns, axis=1, dtype=np.float64)

    # A shell's first two sides are its faces, and so are those of a triangle in space.
    shells = [np.empty(0, dtype=np.int64)]
    for index, name, number in _names(variables, "eb"):
        if f"facconn{index}" in variables and f"connect{index}" not in variables:
            raise _other_shapes(name or number, "NFACED")
        if (block := variables.get(f"connect{index}")) is None:
            continue
        kind = block.elem_type.upper()
        if kind[:3] not in _SHAPES:
            raise _other_shapes(name or number, kind)
        shape = _SHAPES[kind[:3]]
        if kind.startswith("SHELL"):
            shape = {2: Shape.LINE, 3: Shape.TRIANGLE, 6: Shape.TRIANGLE}.get(block.shape[1], shape)
        expect(len(block), "elements")
        nodes = block[:] - 1
        if (shape, nodes.shape[1]) == (Shape.TETRAHEDRON, 8):  # the others are in its faces
            nodes = nodes[:, :4]
        numbers = contents.add(shape, nodes)
        contents.group(name, number, "block").elements.append(numbers)
        if kind.startswith(("SHELL", "TRISHELL")) or (kind[:3] == "TRI" and len(columns) == 3):
            shells.append(numbers)
    is_shell = np.isin(np.arange(contents.n_elements), np.concatenate(shells))

    for index, name, number in _names(variables, "ss"):
        group = contents.group(name, number, "side set")
        if f"elem_ss{index}" in variables:
            numbers, sides = (variables[f"{key}_ss{index}"][:] - 1 for key in ("elem", "side"))
            if not (_within(numbers, contents.n_elements) and _within(sides, 6)):
                raise damaged(f"side set {group.label} names sides that do not exist")
            sides -= 2 * is_shell[numbers]
            group.sides.append((numbers[sides >= 0], sides[sides >= 0]))
            if contents.dimension == 3:
                group.elements.append(numbers[sides < 0])
            elif (sides < 0).any():
                contents.notes.append(SHEET_SIDE.format(group.label))
    for index, name, number in _names(variables, "els"):
        if f"elem_els{index}" in variables:
            if not _within(numbers := variables[f"elem_els{index}"][:] - 1, contents.n_elements):
                raise damaged(f"element set {name or number} names elements that do not exist")
            contents.group(name or f"elemset_{number}", kind="element set").elements.append(numbers)
    for index, name, number in _names(variables, "ns"):
        if f"node_ns{index}" in variables:
            group = contents.group(name or f"nodeset_{number}", f"nodeset_{number}", "node set")
            group.points.append(variables[f"node_ns{index}"][:] - 1)
    if unread := [word for key, word in _UNREAD.items() if key in variables]:
        contents.notes.append(f"its {' and '.join(unread)} are not read.")
    return contents


def _other_shapes(block: object, kind: str) -> InputError:
    return InputError(
        f"block {block} has elements of type {kind}, which cannot be used. Mesh it again with "
        "the usual shapes."
    )


def _within(numbers: NDArray[Any], count: int) -> bool:
    return bool(((numbers >= 0) & (numbers < count)).all())


def _names(variables: dict[str, Any], kind: str) -> list[tuple[int, str, int]]:
    """The index of each block or set, its name if any, and its number."""
    if f"{kind}_prop1" not in variables:
        return []
    numbers = variables[f"{kind}_prop1"][:]
    rows = variables[f"{kind}_names"][:] if f"{kind}_names" in variables else ()
    names = {k: decode(row.tobytes().split(b"\0")[0]).strip() for k, row in enumerate(rows)}
    return [(k + 1, names.get(k, ""), int(number)) for k, number in enumerate(numbers)]
