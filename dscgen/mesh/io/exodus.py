"""Exodus II. meshio drops its side sets and the numbers and names of its blocks."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.io.contents import Contents, Shape, expect
from dscgen.mesh.io.stream import damaged, load_binary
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
_FACES = np.array([2, 1, 3, 0, 4, 5])  # by side number, from 1


def read(path: Path) -> Contents:
    # From disk, the library would fill in what a truncated file lacks with zeros.
    with netCDF4.Dataset("mesh", memory=load_binary(path)) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        return _contents(file.variables)


def _contents(variables: dict[str, Any]) -> Contents:
    contents = Contents()
    axes = [variables[name] for name in ("coordx", "coordy", "coordz") if name in variables]
    if not axes and "coord" not in variables:
        raise InputError("it holds no coordinates, so it is not an Exodus mesh. Export it again.")
    expect((axes or [variables["coord"]])[0].shape[-1], "points")
    columns = [axis[:] for axis in axes] or variables["coord"][:]
    contents.points = np.stack(columns, axis=1, dtype=np.float64)

    shells = [np.empty(0, dtype=np.int64)]
    for index, name in _names(variables, "eb"):
        if (block := variables.get(f"connect{index}")) is None:
            continue
        kind = block.elem_type.upper()
        if kind[:3] not in _SHAPES:
            raise InputError(
                f"block {name} has elements of type {kind}. Only quadrilaterals and hexahedra "
                "can be used: mesh it again."
            )
        shape = _SHAPES[kind[:3]]
        if kind.startswith("SHELL"):
            shape = {2: Shape.LINE, 3: Shape.TRIANGLE}.get(block.shape[1], shape)
        expect(len(block), "elements")
        contents.groups[name].append(numbers := contents.add(shape, block[:] - 1))
        if kind.startswith("SHELL"):
            shells.append(numbers)

    for index, name in _names(variables, "ss"):
        if f"elem_ss{index}" in variables:
            numbers, sides = (variables[f"{key}_ss{index}"][:] - 1 for key in ("elem", "side"))
            if not (_within(numbers, contents.n_elements) and _within(sides, len(_FACES))):
                raise damaged(f"side set {name} names sides that do not exist")
            sides -= 2 * np.isin(numbers, np.concatenate(shells))  # a shell's faces come first
            contents.sides[name].append((numbers[sides >= 0], _FACES[sides[sides >= 0]]))
            contents.groups[name].append(numbers[sides < 0])
    for index, name in _names(variables, "ns", "nodeset_"):
        if f"node_ns{index}" in variables:
            contents.point_sets[name].append(variables[f"node_ns{index}"][:] - 1)
    return contents


def _within(numbers: NDArray[Any], count: int) -> bool:
    return bool(((numbers >= 0) & (numbers < count)).all())


def _names(variables: dict[str, Any], kind: str, prefix: str = "") -> list[tuple[int, str]]:
    """The index of each block or set, with its name or else its number."""
    if f"{kind}_prop1" not in variables:
        return []
    numbers = variables[f"{kind}_prop1"][:]
    rows = variables[f"{kind}_names"][:] if f"{kind}_names" in variables else ()
    names = {k: decode(row.tobytes().split(b"\0")[0]).strip() for k, row in enumerate(rows)}
    return [(k + 1, names.get(k) or f"{prefix}{number}") for k, number in enumerate(numbers)]
