"""From the contents of a file to a checked mesh."""

from collections import Counter, defaultdict

import numpy as np

from dscgen.mesh.arrays import mesh_from_arrays
from dscgen.mesh.base import Mesh
from dscgen.mesh.geometry import place, vtk_order
from dscgen.mesh.io.contents import Batch, Contents, Shape
from dscgen.mesh.io.stream import damaged
from dscgen.mesh.topology import Indices, index_type
from dscgen.support.arrays import Integers
from dscgen.support.cell import face_corners
from dscgen.support.errors import InputError

_CELLS = {2: Shape.QUADRILATERAL, 3: Shape.HEXAHEDRON}
_FACES = {2: Shape.LINE, 3: Shape.QUADRILATERAL}
_REMEDIES = {
    2: "in gmsh: Recombine Surface, with Mesh.SubdivisionAlgorithm = 1 if triangles remain",
    3: "in gmsh: Transfinite or extruded volumes with Recombine, or Mesh.SubdivisionAlgorithm = 2",
}
NO_VOLUME = (
    "gmsh does not save a volume that is in no physical group: add a Physical Volume "
    "(a Physical Surface in 2-D) and mesh it"
)


def assemble(contents: Contents, scale: float) -> Mesh:
    """Empties `contents` as it goes, to keep the peak of memory low."""
    dimension = _check_shapes(contents)
    cells, cell_of = _gather(contents, _CELLS[dimension])
    faces, face_of = _gather(contents, _FACES[dimension])
    notes = contents.notes
    of_cells = [batch for batch in contents.batches if batch.shape.dimension == dimension]
    if curved := sum(len(batch.numbers) for batch in of_cells if batch.is_curved):
        notes.append(
            f"{curved} of {len(cells)} cells are of second or higher order. Only their corners "
            "are used, so curved edges become straight."
        )
    del of_cells, contents.batches[:]

    regions: dict[str, Indices] = {}
    sides: dict[str, list[Indices]] = defaultdict(list)
    for name, pairs in contents.sides.items():
        for numbers, local in pairs:
            rows, local = np.broadcast_arrays(cell_of[numbers], local)
            corners = np.array(vtk_order(dimension))[
                face_corners(dimension)[local[rows >= 0] % (2 * dimension)]
            ]
            sides[name] += [
                cells[_present(rows)[:, None], corners],
                faces[_present(face_of[numbers])],
            ]
    for name, parts in contents.groups.items():
        members = np.concatenate(parts)
        if len(found := _present(cell_of[members])):
            regions[name] = found
        if len(found := _present(face_of[members])):
            sides[name].append(faces[found])
    contents.groups.clear()
    del cell_of, face_of
    boundaries = {name: np.concatenate(parts) for name, parts in sides.items()}
    point_sets = {
        name: points
        for name, parts in contents.point_sets.items()
        if name not in boundaries
        for points in [np.concatenate(parts)]
        # The points of a whole region, which Abaqus/CAE saves with it, mark no boundary.
        if name not in regions or not np.isin(cells[regions[name]], points).all()
        if len(points) < len(contents.points)
    }
    points = contents.points if scale == 1 else contents.points * scale
    mesh = mesh_from_arrays(points, cells, regions, boundaries, point_sets=point_sets)
    mesh.notes = (*notes, *mesh.notes)
    return mesh


def _present(numbers: Indices) -> Indices:
    return numbers[numbers >= 0]


def _check_shapes(contents: Contents) -> int:
    """The mesh's dimension. Elements of lower dimension only mark boundaries."""
    for batch in contents.batches:
        if not 0 <= batch.corners.min() <= batch.corners.max() < len(contents.points):
            raise damaged(f"some {batch.shape.plural} use points that the file does not define")
    dimension = contents.dimension
    if dimension < 2:
        raise InputError(
            f"there are no quadrilaterals or hexahedra among its {contents.n_elements} elements. "
            f"Export the meshed volume; {NO_VOLUME}."
        )
    batches = [batch for batch in contents.batches if batch.shape.dimension == dimension]
    others = [batch for batch in batches if batch.shape is not _CELLS[dimension]]
    if others:
        raise _other_shapes(contents, others, sum(len(batch.numbers) for batch in batches))
    return dimension


def _other_shapes(contents: Contents, others: list[Batch], total: int) -> InputError:
    counts: Counter[str] = Counter()
    for batch in others:
        counts[batch.shape.plural] += len(batch.numbers)
    kinds = " and ".join(f"{count} {plural}" for plural, count in counts.items())
    first, dimension = contents.points[others[0].corners[0]], others[0].shape.dimension
    in_space = dimension == 2 and np.count_nonzero(np.ptp(contents.points, axis=0)) == 3
    return InputError(
        f"{counts.total()} of its {total} cells are {kinds if len(counts) > 1 else min(counts)}, "
        f"the first at {place(first.mean(axis=0))}. Only {_CELLS[dimension].plural} can be used: "
        f"mesh it again ({_REMEDIES[dimension]})."
        + (f" If this is the surface of a 3-D mesh, {NO_VOLUME}." if in_space else "")
    )


def _gather(contents: Contents, shape: Shape) -> tuple[Indices, Indices]:
    """The corners of all elements of a shape, and each element's row among them, or -1."""
    batches = [batch for batch in contents.batches if batch.shape is shape]
    chosen = np.zeros(contents.n_elements, dtype=bool)
    for batch in batches:
        chosen[batch.numbers] = True
    ranks: Integers = np.cumsum(chosen) - 1
    rows = np.where(chosen, ranks, -1).astype(index_type(len(chosen)))
    corners = np.empty((chosen.sum(), shape.corners), dtype=index_type(len(contents.points)))
    for batch in batches:
        corners[rows[batch.numbers]] = batch.corners
    return corners, rows
