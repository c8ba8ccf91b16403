"""Salome's MED, a layout of HDF5. meshio leaves every cell left-handed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dscgen.mesh.io.contents import Contents, expect, split_by
from dscgen.mesh.shapes import Shape
from dscgen.support.arrays import Integers
from dscgen.support.errors import InputError
from dscgen.support.text import decode

_KINDS = {
    Shape.POINT: "PO1",
    Shape.LINE: "SE2 SE3 SE4",
    Shape.TRIANGLE: "TR3 TR6 TR7",
    Shape.QUADRILATERAL: "QU4 QU8 QU9",
    Shape.TETRAHEDRON: "TE4 T10",
    Shape.PYRAMID: "PY5 P13",
    Shape.WEDGE: "PE6 P15 P18",
    Shape.HEXAHEDRON: "HE8 H20 H27",
}
_SHAPES = {kind: shape for shape, kinds in _KINDS.items() for kind in kinds.split()}
_MIRRORED = [0, 3, 2, 1, 4, 7, 6, 5, 11, 10, 9, 8, 15, 14, 13, 12, 16, 19, 18, 17]
_NAME_LENGTH = 80  # bytes, fixed by the format


def read(path: Path) -> Contents:
    """Reads the one mesh of a MED file."""
    contents = Contents()
    with h5py.File(path, "r", locking=False) as file:
        name, *others = file["ENS_MAA"]
        if others:
            raise InputError(
                f"it holds several meshes: {', '.join([name, *others])}. Export only one of them."
            )
        mesh = file["ENS_MAA"][name]
        if mesh.attrs.get("TYP") or mesh.attrs.get("REP"):
            raise InputError(
                "it holds a structured grid, or coordinates that are not Cartesian. Export it "
                "from Salome as an unstructured mesh."
            )
        step = mesh if "NOE" in mesh else mesh[min(key for key in mesh if "NOE" in mesh[key])]
        families = _families(file.get(f"FAS/{name}") or mesh.get("FAS"))
        nodes = step["NOE"]
        if unread := [key for key in step if key not in ("NOE", "MAI", "FAS")]:
            contents.notes.append(f"its entities {', '.join(unread)} are not read.")
        if step is not mesh and sum("NOE" in mesh[key] for key in mesh) > 1:
            contents.notes.append("the mesh changes in time, and only its first state is read.")
        count = expect(int(nodes["COO"].attrs["NBR"]), "points")
        contents.points = nodes["COO"][()].reshape(-1, count).T.astype(np.float64, order="C")
        for group, members in _members(nodes, families):
            contents.group(group, kind="node group").points.append(members)
        for kind, elements in step.get("MAI", {}).items():
            if kind not in _SHAPES or "NOD" not in elements:
                raise InputError(
                    f"it has elements of type {kind} that are not given by their corners. Mesh it "
                    "again with the usual shapes."
                )
            count = expect(int(elements["NOD"].attrs["NBR"]), "elements")
            rows = elements["NOD"][()].reshape(-1, count).T - 1
            if _SHAPES[kind] is Shape.HEXAHEDRON:
                mirrored = _MIRRORED[: rows.shape[1]]
                rows[:, : len(mirrored)] = rows[:, mirrored]
            numbers = contents.add(_SHAPES[kind], rows)
            for group, members in _members(elements, families):
                contents.group(group, kind="group").elements.append(numbers[members])
    return contents


def _families(tree: Any) -> dict[int, list[str]]:
    """The groups of each family, which is all that lies in the same groups."""
    families = {}
    for kind in ("ELEME", "NOEUD"):
        for family in (tree or {}).get(kind, {}).values():
            text = family["GRO/NOM"][()].tobytes() if "GRO" in family else b""
            fields = (text[at : at + _NAME_LENGTH] for at in range(0, len(text), _NAME_LENGTH))
            names = (decode(field.split(b"\0")[0]).strip() for field in fields)
            families[int(family.attrs["NUM"])] = [name for name in names if name]
    return families


def _members(items: Any, families: dict[int, list[str]]) -> Iterator[tuple[str, Integers]]:
    if "FAM" in items:
        for family, members in split_by(items["FAM"][()]):
            for name in families.get(family, [str(family)] if family else []):
                yield name, members
