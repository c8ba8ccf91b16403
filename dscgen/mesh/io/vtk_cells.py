"""Cells and groups as both of VTK's formats store them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.geometry import vtk_order
from dscgen.mesh.io.contents import Contents, rows_at, split_by
from dscgen.mesh.io.naming import listed
from dscgen.mesh.io.stream import damaged
from dscgen.mesh.shapes import FACET_SHAPES, Shape
from dscgen.support.arrays import Flags, Integers
from dscgen.support.errors import InputError

_CODES = {
    Shape.POINT: (1, 2),
    Shape.LINE: (3, 4, 21, 35, 68, 75),
    Shape.TRIANGLE: (5, 22, 34, 69, 76),
    Shape.QUADRILATERAL: (8, 9, 23, 28, 30, 70, 77),
    Shape.POLYGON: (6, 7, 36),
    Shape.TETRAHEDRON: (10, 24, 71, 78),
    Shape.PYRAMID: (14, 27, 37, 74, 81),
    Shape.WEDGE: (13, 26, 31, 32, 73, 80),
    Shape.HEXAHEDRON: (11, 12, 25, 29, 33, 72, 79),
    Shape.POLYHEDRON: (15, 16, 41, 42),
}
_SHAPES = {code: shape for shape, codes in _CODES.items() for code in codes}
_EMPTY, _VERTEX, _STRIP, _POLYGON, _PIXEL, _VOXEL = 0, 1, 6, 7, 8, 11
_QUADRATIC = (*range(22, 30), 32, 33, 34, 37, 69, 70, 71)  # with their mid-side nodes as in `EDGES`

# The cell data in which programs put group numbers, in lower case and without punctuation.
_TAG_NAMES = (
    "gmshphysical", "cellentityids", "matid", "material", "materialid", "materialids", "materials",
    "attribute", "region", "regionid", "regions", "subdomain", "subdomains", "meditref",
    "nastranref", "celltags", "blockid", "elementblockids", "objectid",
)  # fmt: skip
_MOST_GROUPS = 1000  # an array with more values is data, not tags
# The bits that take a cell out. vtkGhostType's mark a duplicate, a refined and a hidden one.
_GHOST_ARRAYS = {"vtkGhostType": 1 | 8 | 32, "vtkGhostLevels": 255, "avtGhostZones": 255}
HIDDEN_POINT = 2  # the bit of vtkGhostType that blanks a point
UNREAD_ARRAY = "the cell array {!r} makes no groups, as it {}."


def add_cells(
    contents: Contents, codes: NDArray[Any], starts: Integers, sizes: Integers, nodes: NDArray[Any]
) -> None:
    """Cell `i` has the type `codes[i]`, and `sizes[i]` nodes from `nodes[starts[i]]` on."""
    if len(codes) != len(starts):
        raise damaged(f"there are {len(starts)} cells but {len(codes)} cell types")
    if len(codes) and (min(starts.min(), sizes.min()) < 0 or (starts + sizes).max() > len(nodes)):
        raise damaged("the cells' offsets do not fit their connectivity")
    first = contents.n_elements
    for code, of_type in split_by(codes):
        if code == _EMPTY:
            contents.n_elements += len(of_type)
            continue
        if code not in _SHAPES:
            raise InputError(
                f"{len(of_type)} cells are of the unknown type {code}, the first is cell "
                f"{of_type[0]}. Mesh it again with the usual shapes."
            )
        for size, of_size in split_by(sizes[of_type]):
            if not size or (code == _VERTEX and size > 1):
                raise damaged(f"a cell of type {code} has {size} nodes")
            is_plain = (code == _POLYGON and size in (3, 4)) or (code, size) == (_STRIP, 3)
            shape = FACET_SHAPES[size] if is_plain else _SHAPES[code]
            rows = rows_at(nodes, starts[of_type[of_size]], size)
            if code in (_PIXEL, _VOXEL):
                rows = rows[:, vtk_order(shape.dimension)]
            contents.add(shape, rows, first + of_type[of_size], code in _QUADRATIC)


def drop_hidden(
    contents: Contents, cell_data: Mapping[str, NDArray[Any]], hidden_points: Flags | None = None
) -> None:
    """Takes out the cells that are blanked, or are only copies of another piece's."""
    is_hidden = np.zeros(contents.n_elements, dtype=bool)
    for name, mask in _GHOST_ARRAYS.items():
        if name in cell_data:
            is_hidden |= cell_data[name].astype(np.int64) & mask > 0
    if hidden_points is not None:
        for batch in contents.batches:
            is_hidden[batch.numbers] |= hidden_points[batch.corners].any(axis=1)
    if is_hidden.any():
        contents.drop(is_hidden)
        contents.notes.append(f"{is_hidden.sum()} blanked or ghost cell(s) are left out.")


def add_groups(
    contents: Contents,
    cell_data: Mapping[str, NDArray[Any]],
    numbers: Integers | None = None,
    prefix: str = "",
) -> bool:
    """Makes numbered groups from the array that is known to hold them, or from all that may.

    The arrays belong to the elements with these `numbers`, or to all. Returns whether any did.
    """
    numbers = np.arange(contents.n_elements) if numbers is None else numbers
    whole = {
        name: values.ravel()
        for name, values in cell_data.items()
        if values.size == len(numbers) and np.isfinite(values).all() and not (values % 1).any()
    }
    plain = {"".join(filter(str.isalnum, name.lower())): name for name in whole}
    counts = {
        name: len(np.unique(values))
        for name, values in whole.items()
        if values.dtype.kind in "iu" and not name.startswith(("vtk", "avt"))
    }
    # With a value for each cell, an array only numbers them.
    tags = [name for name, count in counts.items() if count <= max(len(numbers) - 1, 8)]
    chosen = [plain[name] for name in _TAG_NAMES if name in plain][:1] or [
        name for name in tags if counts[name] <= _MOST_GROUPS
    ]
    for name in chosen:
        values = whole[name].astype(np.int64)
        # gmsh writes -1 for elements that are in no group.
        tagged = np.flatnonzero((values >= 0) | (name != "CellEntityIds"))
        contents.tag(numbers[tagged], values[tagged], prefix + f"{name}:" * (len(chosen) > 1))
    if unused := [
        name for name in tags if name not in (*chosen, "gmsh:geometrical") and counts[name] > 1
    ]:
        reason = f"{chosen[0]!r} gives them" if chosen else f"each has over {_MOST_GROUPS} values"
        contents.notes.append(f"the arrays {listed(map(repr, unused))} make no groups: {reason}.")
    return bool(chosen)
