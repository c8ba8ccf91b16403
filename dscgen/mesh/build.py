"""From cells of any shape, with their groups, to a checked mesh."""

from collections.abc import Mapping, Sequence

import numpy as np

from dscgen.mesh import geometry
from dscgen.mesh.base import Mesh, slices
from dscgen.mesh.groups import NO_GROUPS, as_group
from dscgen.mesh.nonconforming import nonconforming_notes
from dscgen.mesh.ownership import positions_in
from dscgen.mesh.splitting import Elements, tensor_cells
from dscgen.mesh.topology import Indices, face_nodes, index_type, row_labels
from dscgen.mesh.unstructured import Unstructured
from dscgen.mesh.validity import check_cells, require_cell_memory
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.cell import face_corners
from dscgen.support.errors import InputError

_HUGE = 1e30  # only damage gives such coordinates, and their products would overflow
_PLANAR = 1e-7  # the spread of the third coordinate against the mesh's extent: single precision


def build_mesh(elements: Elements, titles: Sequence[str] = ()) -> Mesh:
    """Splits, turns and checks the cells, and finds the faces of the groups.

    It takes over `elements`. If there are `titles`, groups are named by their positions in that
    list, and notes call them by their titles.
    """
    require_cell_memory(elements.n_cells, f"a mesh of {elements.n_cells:,} cells")
    elements.points, notes = _coordinates(elements)
    elements, remarks, is_split = tensor_cells(elements)
    points, nodes = elements.points, _take_nodes(elements)
    turned = _turn_left_handed(points, nodes)
    notes += remarks if is_split else remarks + turned  # formats differ in how other shapes turn
    notes += check_cells(
        geometry.lattice_of(points.take(nodes[part], axis=0)) for part in slices(len(nodes))
    )
    mesh = Unstructured(points, nodes)
    outer, inner, strays = _find_faces(mesh, elements.facets)
    for name, (count, total) in strays.items():
        notes.append(
            f"{count} of the {total} faces of {titles[int(name)] if titles else repr(name)} are "
            "no face of any cell and are left out of it."
        )
    behind = mesh.boundary_faces // (2 * mesh.dimension)
    for name, cells in elements.skins.items():
        faces = mesh.boundary_faces[np.isin(behind, cells)]
        outer[name] = np.append(outer.get(name, faces), faces)
    rims = face_nodes(mesh.nodes, mesh.boundary_faces)
    for name, members in elements.point_sets.items():
        covered, is_inner = _covered_faces(mesh, rims, members)
        if len(covered):
            (inner if is_inner else outer)[name] = covered
    regions, boundaries, surfaces = (
        {name: as_group(at) for name, at in found.items() if len(at)}
        for found in (elements.regions, outer, inner)
    )
    mesh.groups = NO_GROUPS._replace(regions=regions, boundaries=boundaries, surfaces=surfaces)
    mesh.notes = (*notes, *nonconforming_notes(mesh))
    return mesh


def _take_nodes(elements: Elements) -> Indices:
    """Empties the batches into one `[cell, corner]`, numbered as in `support.cell`."""
    order = geometry.vtk_order(elements.points.shape[1])
    nodes = np.empty((elements.n_cells, len(order)), index_type(len(elements.points)))
    while elements.cells:
        batch = elements.cells.pop()
        nodes[batch.numbers] = batch.corners[:, order]
    return nodes


def flat_axes(points: Floats) -> Integers:
    """The coordinates that are the same for all points."""
    spread = np.ptp(points, axis=0)
    return np.flatnonzero(spread <= _PLANAR * spread.max())


def _coordinates(elements: Elements) -> tuple[Floats, list[str]]:
    """A copy of the points, without the constant coordinate of a 2-D mesh stored in 3-D."""
    points, dimension = elements.points, elements.cells[0].shape.dimension
    used = np.zeros(len(points), dtype=bool)
    for batch in elements.cells:
        used[batch.corners] = True
    if (bad := used & ~(np.abs(points) < _HUGE).all(axis=1)).any():
        raise InputError(
            f"{bad.sum()} point(s) have coordinates that are not finite or beyond {_HUGE:g}, the "
            f"first is point {bad.argmax()}, {geometry.place(points[bad.argmax()])}. "
            "Export the mesh again."
        )
    if points.shape[1] == dimension:
        return points.copy(), []
    if points.shape[1] < dimension:
        raise InputError(f"its points have only {points.shape[1]} coordinate(s). Export it again.")
    if not len(flat := flat_axes(points[used])):
        shapes = " and ".join(sorted({batch.shape.plural for batch in elements.cells}))
        raise InputError(
            f"there are only {elements.n_cells} {shapes}, and they form a surface in space, of "
            f"extent {geometry.place(np.ptp(points[used], axis=0))}. A 2-D mesh must lie in a "
            "coordinate plane. For a 3-D mesh, mesh the volume and save it too: gmsh saves no "
            "volume that is in no physical group, so add a Physical Volume."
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
    mesh: Unstructured, facets: Mapping[str, list[Indices]]
) -> tuple[dict[str, Integers], dict[str, Integers], dict[str, tuple[int, int]]]:
    """The outer and the inner faces of each group, and how many of how many are neither."""
    width, is_used = 2 ** (mesh.dimension - 1), np.zeros(mesh.n_points, dtype=bool)
    fitting = {
        name: np.concatenate([mesh.nodes[:0, :width], *(p for p in parts if p.shape[1] == width)])
        for name, parts in facets.items()
        if parts
    }
    for corners in fitting.values():
        is_used[corners] = True
    candidates = _faces_within(mesh, is_used)
    is_outer = positions_in(mesh.boundary_faces, candidates) >= 0
    groups = [face_nodes(mesh.nodes, candidates), *fitting.values()]
    ends = np.cumsum([len(group) for group in groups])
    known, *named = np.split(row_labels(np.concatenate(groups)), ends[:-1])
    position = np.full(ends[-1], -1)
    position[known] = np.arange(len(known))
    outer, inner, strays = {}, {}, {}
    for name, labels in zip(fitting, named, strict=True):
        at, misfits = position[np.unique(labels)], sum(map(len, facets[name])) - len(labels)
        if count := int((at < 0).sum()) + misfits:
            strays[name] = count, len(at) + misfits
        at = at[at >= 0]
        outer[name] = candidates[at[is_outer[at]]]
        one_side = candidates[at[~is_outer[at]]]
        inner[name] = np.append(one_side, mesh.opposite(one_side)[0])
    return outer, inner, strays


def _faces_within(mesh: Unstructured, is_chosen: Flags) -> Integers:
    """The faces whose points are all chosen."""
    corners = face_corners(mesh.dimension)
    masks = (1 << corners).sum(axis=1).astype(np.uint8)
    bits = np.packbits(is_chosen[mesh.nodes], axis=1, bitorder="little")
    return np.flatnonzero(bits & masks == masks)


def _covered_faces(mesh: Unstructured, outer: Indices, points: Indices) -> tuple[Integers, bool]:
    """The outer faces of a set of points or else, if it holds no whole cell, the inner ones.

    `outer` has the points of each boundary face. Also returns whether the faces are inner ones.
    """
    is_chosen = np.zeros(mesh.n_points, dtype=bool)
    is_chosen[points] = True
    faces = mesh.boundary_faces[is_chosen[outer].all(axis=1)]
    if len(faces) or len(points) < outer.shape[1]:
        return faces, False
    inner, sides = _faces_within(mesh, is_chosen), 2 * mesh.dimension
    return (inner, True) if np.bincount(inner // sides).max(initial=0) < sides else (faces, False)
