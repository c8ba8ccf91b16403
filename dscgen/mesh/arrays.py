"""From arrays as users and files have them to a checked mesh."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dscgen.mesh import geometry
from dscgen.mesh.base import Mesh, slices
from dscgen.mesh.groups import NO_GROUPS, as_group
from dscgen.mesh.nonconforming import nonconforming_notes
from dscgen.mesh.ownership import positions_in
from dscgen.mesh.topology import Indices, face_nodes, index_type, row_labels
from dscgen.mesh.unstructured import Unstructured
from dscgen.mesh.validity import check_cells
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.cell import face_corners
from dscgen.support.errors import InputError
from dscgen.support.memory import require_memory

SETUP_BYTES_PER_CELL = 400

_HUGE = 1e30  # only damage gives such coordinates, and their products would overflow
_PLANAR = 1e-7  # the spread of the third coordinate against the mesh's extent


def mesh_from_arrays(
    points: ArrayLike,
    cells: ArrayLike,
    regions: Mapping[str, ArrayLike] | None = None,
    boundaries: Mapping[str, ArrayLike] | None = None,
    *,
    point_sets: Mapping[str, ArrayLike] | None = None,
) -> Mesh:
    """A mesh from `[point, coordinate]` and `[cell, corner]`, with corners in VTK's order.

    A region lists cell numbers. A boundary lists each face's points, as `[face, corner]`, or else
    face numbers. A point set makes a boundary of the outer faces whose points are all in it.
    Left-handed cells are renumbered. Tangled or collapsed ones raise `InputError`. Hanging and
    unmerged nodes are reported in the mesh's `notes`.
    """
    coordinates = np.asarray(points, dtype=np.float64)
    if coordinates.ndim != 2 or coordinates.shape[1] not in (2, 3):
        raise InputError(f"points must have 2 or 3 columns, but have shape {coordinates.shape}.")
    nodes = _indices(cells, len(coordinates), "the cells' point numbers")
    if nodes.ndim != 2 or nodes.shape[1] not in (4, 2 ** coordinates.shape[1]) or not len(nodes):
        raise InputError(
            "cells must be rows of 4 point numbers (quadrilaterals), or of 8 (hexahedra) with "
            f"points in 3-D, but have shape {nodes.shape}."
        )
    require_memory(SETUP_BYTES_PER_CELL * len(nodes), f"a mesh of {len(nodes):,} cells")
    dimension = nodes.shape[1].bit_length() - 1
    nodes = nodes[:, geometry.vtk_order(dimension)]
    facets = {
        str(name): _facets(name, faces, nodes, len(coordinates))
        for name, faces in (boundaries or {}).items()
    }
    members = {
        str(name): _indices(numbers, len(nodes), f"the cell numbers of region {name!r}").ravel()
        for name, numbers in (regions or {}).items()
    }
    coordinates, notes = _coordinates(coordinates, nodes, dimension)
    notes += _turn_left_handed(coordinates, nodes)
    notes += check_cells(
        geometry.lattice_of(coordinates.take(nodes[part], axis=0)) for part in slices(len(nodes))
    )
    mesh = Unstructured(coordinates, nodes)
    outer, inner, strays = _find_faces(mesh, facets)
    for name, members_of_set in (point_sets or {}).items():
        chosen = _indices(members_of_set, len(coordinates), f"the points of set {name!r}")
        covered, is_inner = _covered_faces(mesh, chosen)
        if len(covered):
            (inner if is_inner else outer)[str(name)] = covered
    cells_of, faces_of, sides_of = (
        {name: as_group(at) for name, at in found.items() if len(at)}
        for found in (members, outer, inner)
    )
    mesh.groups = NO_GROUPS._replace(regions=cells_of, boundaries=faces_of, surfaces=sides_of)
    mesh.notes = (*notes, *strays, *nonconforming_notes(mesh))
    return mesh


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


def _facets(name: str, faces: ArrayLike, nodes: Indices, n_points: int) -> Indices:
    """`[face, corner]`, which unlike face numbers survive the turning of cells."""
    dimension = nodes.shape[1].bit_length() - 1
    if np.ndim(faces) == 1:
        count = 2 * dimension * len(nodes)
        return face_nodes(nodes, _indices(faces, count, f"the faces of boundary {name!r}"))
    facets = _indices(faces, n_points, f"the point numbers of boundary {name!r}")
    if facets.shape[1:] != (nodes.shape[1] // 2,):
        raise InputError(f"each face of boundary {name!r} must have {nodes.shape[1] // 2} points.")
    return facets


def _coordinates(points: Floats, nodes: Indices, dimension: int) -> tuple[Floats, list[str]]:
    """A copy of the points, without the constant coordinate of a 2-D mesh stored in 3-D."""
    used = np.zeros(len(points), dtype=bool)
    used[nodes] = True
    if (bad := used & ~(np.abs(points) < _HUGE).all(axis=1)).any():
        raise InputError(
            f"{bad.sum()} point(s) have coordinates that are not finite or beyond {_HUGE:g}, the "
            f"first is point {bad.argmax()}, {geometry.place(points[bad.argmax()])}. "
            "Export the mesh again."
        )
    if points.shape[1] == dimension:
        return points.copy(), []
    spread = np.ptp(points[used], axis=0)
    flat = np.flatnonzero(spread <= _PLANAR * spread.max())
    if not len(flat):
        raise InputError(
            f"there are only {len(nodes)} quadrilaterals, and they form a surface in space, of "
            f"extent {geometry.place(spread)}. A 2-D mesh must lie in a coordinate plane. For a "
            "3-D mesh, mesh the volume with hexahedra and save it too: gmsh saves no volume that "
            "is in no physical group, so add a Physical Volume."
        )
    kept = [axis for axis in range(3) if axis != flat[-1]]
    note = f"the mesh lies in the {'xyz'[kept[0]]}-z plane, whose axes are called x and y here."
    return points[:, kept], [note] if 2 in kept else []


def _turn_left_handed(points: Floats, nodes: Indices) -> list[str]:
    dimension = points.shape[1]
    terms: list[tuple[int, ...]] = [(axis,) for axis in range(dimension)]
    left: Flags = np.empty(len(nodes), dtype=bool)
    for part in slices(len(nodes)):
        lattice = geometry.lattice_of(points.take(nodes[part], axis=0))
        left[part] = geometry.determinant(*geometry.frames_of(lattice, terms)) < 0
    if not left.any():
        return []
    nodes[left] = np.roll(nodes[left], nodes.shape[1] // 2, axis=1)
    return [f"{left.sum()} of {len(nodes)} cells were numbered left-handed and have been turned."]


def _find_faces(
    mesh: Unstructured, facets: Mapping[str, Indices]
) -> tuple[dict[str, Integers], dict[str, Integers], list[str]]:
    """The outer and the inner faces of each group, and notes on what is no face of a cell."""
    if not facets:
        return {}, {}, []
    is_used = np.zeros(mesh.n_points, dtype=bool)
    for corners in facets.values():
        is_used[corners] = True
    candidates = _faces_within(mesh, is_used)
    is_outer = np.isin(candidates, mesh.boundary_faces)
    groups = [face_nodes(mesh.nodes, candidates), *facets.values()]
    ends = np.cumsum([len(group) for group in groups])
    known, *named = np.split(row_labels(np.concatenate(groups)), ends[:-1])
    position = np.full(ends[-1], -1)
    position[known] = np.arange(len(known))
    outer, inner, notes = {}, {}, []
    for name, labels in zip(facets, named, strict=True):
        at = position[np.unique(labels)]
        if strays := np.count_nonzero(at < 0):
            notes.append(
                f"{strays} of the {len(at)} faces of {name!r} are no face of any cell and are "
                "left out of it."
            )
        at = at[at >= 0]
        outer[name] = candidates[at[is_outer[at]]]
        if len(one_side := candidates[at[~is_outer[at]]]):
            inner[name] = np.append(one_side, mesh.opposite(one_side)[0])
    return outer, inner, notes


def _faces_within(mesh: Unstructured, is_chosen: Flags) -> Integers:
    """The faces whose points are all chosen."""
    corners = face_corners(mesh.dimension)
    masks = (1 << corners).sum(axis=1).astype(np.uint8)
    bits = np.packbits(is_chosen[mesh.nodes], axis=1, bitorder="little")
    return np.flatnonzero(bits & masks == masks)


def _covered_faces(mesh: Unstructured, points: Indices) -> tuple[Integers, bool]:
    """The outer faces of a set of points or else, if it holds no whole cell, the inner ones."""
    is_chosen = np.zeros(mesh.n_points, dtype=bool)
    is_chosen[points] = True
    faces, sides = _faces_within(mesh, is_chosen), 2 * mesh.dimension
    outer = faces[positions_in(mesh.boundary_faces, faces) >= 0]
    is_inner = not len(outer) and np.bincount(faces // sides).max(initial=0) < sides
    return (faces if is_inner else outer), bool(is_inner)
