"""A mesh from arrays as users have them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dscgen.mesh import geometry
from dscgen.mesh.base import Mesh
from dscgen.mesh.build import build_mesh, flat_axes
from dscgen.mesh.shapes import EDGES, MESHIO_SHAPES, QUADRATIC_NODES, Batch, Shape, batch_of
from dscgen.mesh.splitting import Elements
from dscgen.mesh.topology import Indices, face_nodes, index_type
from dscgen.support.arrays import Floats
from dscgen.support.errors import InputError, unknown_name

_PLANE = {3: Shape.TRIANGLE, 4: Shape.QUADRILATERAL, 6: Shape.TRIANGLE, 9: Shape.QUADRILATERAL}
_SOLID = dict.fromkeys((4, 10), Shape.TETRAHEDRON) | dict.fromkeys((5, 13, 14), Shape.PYRAMID)
_SOLID |= dict.fromkeys((6, 15, 18), Shape.WEDGE) | dict.fromkeys((8, 20, 27), Shape.HEXAHEDRON)
_SOLID_ENOUGH = 0.02  # the volume spanned by three unit edges, which a warped face stays below


def mesh_from_arrays(
    points: ArrayLike,
    cells: ArrayLike | Sequence[ArrayLike] | Mapping[str, ArrayLike],
    regions: Mapping[str, ArrayLike] | None = None,
    boundaries: Mapping[str, ArrayLike] | None = None,
    *,
    point_sets: Mapping[str, ArrayLike] | None = None,
) -> Mesh:
    """Makes a mesh from points and cells, whose nodes are in VTK's order.

    If there are triangles, tetrahedra, prisms or pyramids, all cells are split into quadrilaterals
    or hexahedra. Left-handed cells are renumbered. The mesh's `notes` report both, and also
    hanging and unmerged nodes.

    Args:
        points: `[point, coordinate]`, with two or three coordinates.
        cells: `[cell, node]`, where the number of nodes tells the shape. A mixture is a list of
            such arrays, a list of rows of different lengths, or a mapping from meshio's names of
            shapes, such as `tetra` and `wedge`. Cells are numbered in the order given.
        regions: The cell numbers of each region.
        boundaries: The faces of each boundary or inner surface, as rows of their corners. If no
            cell is split, face numbers will do too.
        point_sets: Each makes a boundary of the outer faces whose corners are all in it.

    Returns:
        The checked mesh.

    Raises:
        InputError: If the arrays do not fit together, or cells are tangled or collapsed.

    Examples:
        >>> mesh = mesh_from_arrays([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]], None, {"foot": [[0, 1]]})
        >>> mesh.notes, len(mesh.boundaries["foot"])
        (('1 triangles were split into 3 quadrilaterals.',), 2)
    """
    coordinates = np.asarray(points, dtype=np.float64)
    if coordinates.ndim != 2 or coordinates.shape[1] not in (2, 3):
        raise InputError(f"points must have 2 or 3 columns, but have shape {coordinates.shape}.")
    elements = Elements(coordinates, _batches(cells, coordinates))
    for name, faces in (boundaries or {}).items():
        elements.facets[str(name)] = _facets(name, faces, elements)
    for name, numbers in (regions or {}).items():
        what = f"the cell numbers of region {name!r}"
        elements.regions[str(name)] = _indices(numbers, elements.n_cells, what).ravel()
    for name, numbers in (point_sets or {}).items():
        what = f"the points of set {name!r}"
        elements.point_sets[str(name)] = _indices(numbers, len(coordinates), what).ravel()
    return build_mesh(elements)


def _indices(values: ArrayLike, count: int, what: str) -> Indices:
    array = np.asarray(values)
    if array.size and array.dtype.kind not in "iu":
        raise InputError(f"{what} must be integers, not {array.dtype}.")
    if array.size and not 0 <= array.min() <= array.max() < count:
        raise InputError(
            f"{what} must lie between 0 and {count - 1}, "
            f"but run from {array.min()} to {array.max()}."
        )
    return array.astype(index_type(count), copy=False)


def _tables(given: Any) -> list[tuple[Any, Any]]:
    """Rows of equal lengths, each with their positions, from one or more tables or ragged rows."""
    if isinstance(given, list | tuple) and given:
        if np.ndim(given[0]) == 2:
            ends = np.cumsum([0, *map(len, given)])
            return [
                (rows, end + np.arange(len(rows))) for rows, end in zip(given, ends, strict=False)
            ]
        lengths = np.array([np.size(row) for row in given])
        if np.ptp(lengths):
            places = (np.flatnonzero(lengths == length) for length in np.unique(lengths))
            return [([given[k] for k in at], at) for at in places]
    return [(given, np.arange(len(np.atleast_1d(given))))]


def _batches(cells: Any, points: Floats) -> list[Batch]:
    names = list(cells) if isinstance(cells, Mapping) else []
    tables = _tables([cells[name] for name in names] if names else cells)
    arrays = [_indices(rows, len(points), "the cells' point numbers") for rows, _ in tables]
    is_solid = points.shape[1] == 3 and any(_is_solid(points, nodes) for nodes in arrays)
    batches = []
    for k, (nodes, (_, numbers)) in enumerate(zip(arrays, tables, strict=True)):
        width = nodes.shape[1] if nodes.ndim == 2 else 0
        shape = _named(names[k]) if names else (_SOLID if is_solid else _PLANE).get(width)
        if not shape or width not in (shape.corners, *QUADRATIC_NODES.get(shape, ())):
            raise InputError(
                "cells must be rows of 3 or 4 point numbers (triangles, quadrilaterals), or with "
                "points in 3-D of 4, 5, 6 or 8 (tetrahedra, pyramids, prisms, hexahedra), but "
                f"have shape {nodes.shape}."
            )
        if len(nodes):
            batches.append(batch_of(shape, nodes, numbers, EDGES))
    dimensions = {batch.shape.dimension for batch in batches}
    if dimensions not in ({2}, {points.shape[1]}):
        raise InputError(
            "cells must be rows of point numbers, at least one, and all plane or all solid with "
            "points in 3-D. Give faces as boundaries."
        )
    return batches


def _named(name: str) -> Shape:
    if (plain := str(name).rstrip("0123456789")) not in MESHIO_SHAPES:
        raise InputError(unknown_name("shape of cell", str(name), MESHIO_SHAPES))
    return MESHIO_SHAPES[plain]


def _is_solid(points: Floats, nodes: Indices) -> bool:
    """Tells tetrahedra from quadrilaterals, and prisms from curved triangles, by their volume."""
    if nodes.ndim != 2 or nodes.shape[1] not in _SOLID or not len(nodes):
        return False
    if nodes.shape[1] not in _PLANE:
        return True
    corners = points[nodes[:: max(1, len(nodes) // 1000), :4]]
    if len(flat_axes(corners.reshape(-1, 3))):
        return False
    with np.errstate(all="ignore"):  # bad coordinates are refused later
        edges = (corners[:, 1:] - corners[:, :1]) / np.ptp(corners, axis=(0, 1))
        edges /= np.linalg.norm(edges, axis=2, keepdims=True)
        return bool(np.median(np.abs(np.linalg.det(edges))) > _SOLID_ENOUGH)


def _facets(name: str, faces: Any, elements: Elements) -> list[Indices]:
    """`[face, corner]`, which unlike face numbers survive the turning of cells."""
    first, *others = elements.cells
    dimension, tables = first.shape.dimension, [np.asarray(rows) for rows, _ in _tables(faces)]
    if tables[0].ndim == 1 and not tables[0].size:
        return []
    if tables[0].ndim == 1 and not others and first.shape.corners == 2**dimension:
        what, count = f"the faces of boundary {name!r}", 2 * dimension * elements.n_cells
        nodes = first.corners[:, geometry.vtk_order(dimension)]
        corners = face_nodes(nodes, _indices(tables[0], count, what))
        return [corners[:, geometry.vtk_order(dimension - 1)]]
    widths = [2] if dimension == 2 else [4, 3]
    if any(rows.ndim != 2 or rows.shape[1] not in widths for rows in tables):
        counts = " or ".join(map(str, widths))
        raise InputError(f"each face of boundary {name!r} must have {counts} points.")
    what = f"the point numbers of boundary {name!r}"
    return [_indices(rows, len(elements.points), what) for rows in tables]
