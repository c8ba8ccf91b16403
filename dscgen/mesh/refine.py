"""Halving every cell of a mesh."""

from collections.abc import Callable

import numpy as np

from dscgen.mesh.base import Mesh, Submesh
from dscgen.mesh.box import Box
from dscgen.mesh.cells import slices
from dscgen.mesh.geometry import lattice_of, vtk_order
from dscgen.mesh.periodic import Joins
from dscgen.mesh.shapes import EDGES, TENSOR_SHAPES
from dscgen.mesh.subdivision import Subdivision, halving
from dscgen.mesh.topology import meeting_corners
from dscgen.mesh.unstructured import Unstructured
from dscgen.mesh.validity import SETUP_BYTES_PER_CELL, check_cells
from dscgen.support import cell
from dscgen.support.arrays import Flags, Integers
from dscgen.support.communicator import current
from dscgen.support.errors import InputError
from dscgen.support.memory import require_memory

Children = Callable[[Integers], Integers]
"""Takes cells, and gives `[cell, corner]`: the child at each corner, which is numbered alike."""

_MOST_HALVINGS = 64  # beyond any memory, and the count of cells is still quick to compute
_BOX_BYTES_PER_CELL = 32  # a box stores nothing, but no run takes less than a few values a cell
_SUBSET_BYTES_PER_CELL = 100  # the peak while the cells of a box are chosen


def refine_mesh(mesh: Mesh, times: int = 1, *, keep_thin: bool = False) -> Mesh:
    """Halves every cell along each of its axes, keeping groups, periodic pairs and cuts.

    A box stays a box, and its new points follow its map. In other meshes they lie on the old cells.

    Args:
        mesh: A whole mesh.
        times: How often to halve.
        keep_thin: Leave alone a direction in which the whole mesh is one cell thick.

    Returns:
        The finer mesh.

    Raises:
        InputError: If the result cannot fit into memory, or the mesh is one rank's part.

    Examples:
        >>> from dscgen import box_mesh
        >>> strip = box_mesh([4, 1], [4.0, 1.0])
        >>> refine_mesh(strip, 2).n_cells, refine_mesh(strip, 2, keep_thin=True).n_cells
        (64, 16)
    """
    if not np.issubdtype(type(times), np.integer) or times < 0:
        raise InputError(f"a mesh is refined a whole number of times, from 0, not {times!r}.")
    if not times:
        return mesh
    if mesh.division:
        raise InputError("refine the mesh before it is distributed.")
    _require_room(mesh, int(times), _halved_axes(mesh, keep_thin))
    for _ in range(times):
        mesh = _halved(mesh, _halved_axes(mesh, keep_thin))
    return mesh


def _source_box(mesh: Mesh) -> Box | None:
    while isinstance(mesh, Submesh):
        mesh = mesh.parent
    return mesh if isinstance(mesh, Box) else None


def _require_room(mesh: Mesh, times: int, axes: Flags) -> None:
    size: float = SETUP_BYTES_PER_CELL if not _source_box(mesh) else _SUBSET_BYTES_PER_CELL
    if isinstance(mesh, Box):
        size = _BOX_BYTES_PER_CELL / current().size
    count = mesh.n_cells << int(axes[0].sum()) * min(times, _MOST_HALVINGS)
    if times > _MOST_HALVINGS or count > 2**62:
        raise InputError(
            f"halving {times} times gives more cells than any memory holds. Refine less."
        )
    what = f"halving {mesh.n_cells:,} cells {times} time(s), into {count:,},"
    require_memory(size * count, what, "Refine less")


def _halved_axes(mesh: Mesh, keep_thin: bool) -> Flags:
    """`[cell, axis]`, with a single row if all cells are alike."""
    everything = np.ones((1, mesh.dimension), dtype=bool)
    if not keep_thin:
        return everything
    if box := _source_box(mesh):
        return np.array([box.shape]) > 1 if box.n_cells > 1 else everything
    across = mesh.uncut.neighbours()[0]
    is_open = (across < 0) | (across == np.arange(mesh.n_cells)[:, None])
    axes = ~(is_open[:, ::2] & is_open[:, 1::2])
    if axes.all() or not axes.any() or np.ptp(axes.sum(axis=1)):
        return everything
    order = np.array(vtk_order(mesh.dimension))
    edges = np.array(EDGES[TENSOR_SHAPES[mesh.dimension]])
    ends = np.sort(mesh.connectivity()[:, edges])
    keys = ends[..., 0] * mesh.n_points + ends[..., 1]
    is_halved = axes[:, np.log2(np.ptp(order[edges], axis=1)).astype(int)]
    return everything if np.isin(keys[is_halved], keys[~is_halved]).any() else axes


def _halved(mesh: Mesh, axes: Flags) -> Mesh:
    box = _source_box(mesh)
    fine, children = _of_box(mesh, box, axes[0]) if box else _of_points(mesh, axes)
    sides, corners = 2 * mesh.dimension, cell.face_corners(mesh.dimension)

    def faces_at(faces: Integers, at: Integers) -> Integers:
        """`[face, corner]`: the child of each face at these corners of its cell."""
        found = np.take_along_axis(children(faces // sides), at, axis=1)
        return found * sides + (faces % sides)[:, None]

    def faces_of(faces: Integers) -> Integers:
        return faces_at(faces, corners[faces % sides])

    if len((joins := mesh.uncut.joins).faces):
        viewed, facing = meeting_corners(mesh.dimension)
        ours = faces_at(joins.faces, viewed[joins.faces % sides])
        theirs = faces_at(joins.partners, facing[joins.partners % sides, joins.orientations])
        faces, firsts = np.unique(ours, return_index=True)
        orientations = joins.orientations.repeat(ours.shape[1])
        fine = fine.joined(Joins(faces, theirs.ravel()[firsts], orientations[firsts]))
    fine.groups, fine.axisymmetric = mesh.groups.renumbered(children, faces_of), mesh.axisymmetric
    return fine.cut(faces_of(mesh.cuts.faces))


def _of_box(mesh: Mesh, box: Box, axes: Flags) -> tuple[Mesh, Children]:
    """The halved box, or the cells of it that are the children of a subset."""
    finer, bits = box.halved(axes), (cell.corner_signs(box.dimension) > 0) & axes

    def in_box(cells: Integers) -> Integers:
        ancestor = mesh
        while isinstance(ancestor, Submesh):
            cells, ancestor = ancestor.parent_cells[cells], ancestor.parent
        firsts = np.transpose(box.indices(cells)) * (1 + axes)
        return (firsts @ finer.strides)[:, None] + bits @ finer.strides

    if isinstance(mesh, Box):
        return finer, in_box
    subset = finer.subset(in_box(np.arange(mesh.n_cells)))
    return subset, lambda cells: subset.parent_cells.searchsorted(in_box(cells))


def _of_points(mesh: Mesh, axes: Flags) -> tuple[Mesh, Children]:
    points, nodes = mesh.points_and_cells()
    patterns, kinds = np.unique(axes, axis=0, return_inverse=True)
    kinds, count = np.broadcast_to(kinds.ravel(), mesh.n_cells), 2 ** int(axes[0].sum())
    lists = [(halving(tuple(p.tolist())), nodes[kinds == k]) for k, p in enumerate(patterns)]
    division = Subdivision(len(points), lists)
    finer = np.empty((mesh.n_cells, count, nodes.shape[1]), dtype=division.children[0].dtype)
    for k, found in enumerate(division.children):
        finer[kinds == k] = found
    points, finer = division.points(points), finer.reshape(-1, nodes.shape[1])
    lattices = (lattice_of(points[finer[part]]) for part in slices(len(finer)))
    check_cells(lattices, "Halving shows this of concave cells: smooth the mesh before refining.")
    fine = Unstructured(points, finer)
    fine.notes = mesh.notes
    weights = patterns * 2 ** (np.cumsum(patterns, axis=1) - patterns)
    offsets = weights @ (cell.corner_signs(mesh.dimension) > 0).T
    return fine, lambda cells: count * cells[:, None] + offsets[kinds[cells]]
