"""Finding boundary faces that touch each other: unmerged and hanging nodes."""

from collections.abc import Iterator
from functools import reduce
from itertools import product

import numpy as np

from dscgen.mesh.base import Mesh, slices
from dscgen.mesh.geometry import face_vectors_of, place
from dscgen.mesh.ownership import positions_in
from dscgen.mesh.quality import quality_of
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.cell import corner_signs

_NEAREST = 4  # faces tried against each: as many as meet at a point of a regular wall
_COINCIDENT = 1e-3  # of the smaller cell's least size, as are the gaps
_GAP = 0.1  # on a curved interface, hanging nodes lie off the coarser face
_CUBES_ACROSS = 1 << 20  # the grid of cubes wraps around, so that their numbers fit an integer
_PAIRS_WITHOUT_TREE = 1 << 20  # spares a small mesh the import of scipy

_NOTES = (
    "{} boundary faces coincide in pairs, the first at {}: their nodes are unmerged, so they act "
    "as walls inside the mesh. Unless that is meant, merge the duplicate nodes (in gmsh: "
    "Coherence, or BooleanFragments).",
    "{} boundary faces lie against others that they do not match, the first at {}: these hanging "
    "nodes act as walls inside the mesh. Mesh both sides conformingly, so that cells meet face to "
    "face.",
    "{} boundary faces lie on top of each other, the first at {}: separate bodies overlap there. "
    "Unless that is meant, move or remove one of them.",
)


def nonconforming_notes(mesh: Mesh) -> list[str]:
    """Notes on the boundary faces that coincide, lie against each other, or overlap."""
    faces = _Faces(mesh)
    seams = np.zeros((len(_NOTES), len(mesh.boundary_faces)), dtype=bool)
    for ours, theirs in faces.opposed_pairs():
        for marks, found in zip(seams[:2], faces.contacts(ours, theirs), strict=True):
            marks[ours[found]] = marks[theirs[found]] = True
    seams[2, faces.stacked()] = True
    return [
        note.format(marks.sum(), place(faces.centres[marks.argmax()]))
        for note, marks in zip(_NOTES, seams, strict=True)
        if marks.any()
    ]


class _Faces:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh, count = mesh, len(mesh.boundary_faces)
        self.centres, self.normals = np.empty((2, count, mesh.dimension))
        self.radii = np.empty(count)
        for part in slices(count):
            faces = mesh.boundary_faces[part]
            points = mesh.face_points(faces)
            vectors = face_vectors_of(points, faces % (2 * mesh.dimension))
            self.centres[part] = centres = points.mean(axis=1)
            self.normals[part] = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
            self.radii[part] = np.linalg.norm(points - centres[:, None], axis=2).max(axis=1)

    def stacked(self) -> Integers:
        """Faces that have the centre and the normal of another."""
        keys = np.hstack([self.centres / self.radii.min(), self.normals]).round(3)
        order = np.lexsort(keys.T)
        equal = (keys[order[1:]] == keys[order[:-1]]).all(axis=1)
        return np.append(order[1:][equal], order[:-1][equal])

    def opposed_pairs(self) -> Iterator[tuple[Integers, Integers]]:
        """Each face with the nearest that look the other way and could hold its centre."""
        main = np.abs(self.normals).argmax(axis=1)
        for axis in range(self.mesh.dimension):
            for along in (self.normals[:, axis], -self.normals[:, axis]):
                askers = np.flatnonzero((main == axis) & (along > 0))
                targets = np.flatnonzero(along < -0.3)
                if not len(askers) or not len(targets):
                    continue
                reach = self.radii[targets].max()
                askers = askers[_may_reach(self.centres[askers], self.centres[targets], reach)]
                targets = targets[_may_reach(self.centres[targets], self.centres[askers], reach)]
                if not len(askers):
                    continue
                rows, found = _nearest(self.centres[askers], self.centres[targets], reach)
                for part in slices(len(rows)):
                    ours, theirs = askers[rows[part]], targets[found[part]]
                    apart = np.linalg.norm(self.centres[ours] - self.centres[theirs], axis=1)
                    opposed = np.vecdot(self.normals[ours], self.normals[theirs]) < -0.9
                    close = opposed & (apart <= self.radii[theirs])
                    if close.any():
                        yield ours[close], theirs[close]

    def contacts(self, ours: Integers, theirs: Integers) -> tuple[Flags, Flags]:
        """Which pairs coincide, and which overlap in another way."""
        mesh, normals = self.mesh, self.normals[theirs]
        faces = mesh.boundary_faces[ours], mesh.boundary_faces[theirs]
        offsets = self.centres[ours] - self.centres[theirs]
        gaps = np.abs(np.vecdot(offsets, normals))
        own, other = (mesh.face_points(side) for side in faces)
        signs = corner_signs(mesh.dimension - 1)
        own_edges, edges = (signs.T @ points * (2 / len(signs)) for points in (own, other))
        sizes = np.linalg.norm(np.hstack([own_edges, edges]), axis=2).min(axis=1)
        cells = [side // (2 * mesh.dimension) for side in faces]
        for behind in cells:
            sizes = np.minimum(sizes, quality_of(mesh, behind).thickness)

        near = np.flatnonzero(gaps <= _GAP * sizes)
        edges, normals, sizes = edges[near], normals[near, None, None], sizes[near]
        local = (np.linalg.pinv(edges.swapaxes(1, 2)) @ offsets[near, :, None])[:, :, 0]
        steps = own[near, :, None] - other[near, None]
        sideways = steps - np.vecdot(steps, normals)[..., None] * normals
        misses, slips = (
            np.linalg.norm(x, axis=3).min(axis=2).max(axis=1) for x in (steps, sideways)
        )
        unmerged, hanging = np.zeros((2, len(ours)), dtype=bool)
        unmerged[near] = misses <= _COINCIDENT * sizes
        # Faces that match across a gap are the sides of a real slit.
        hanging[near] = (slips > _GAP * sizes) & (np.abs(local).max(axis=1) <= 0.5 + 1e-6)
        # The faces of two cells that meet properly are a fold of a rough wall.
        are_joined = (mesh.neighbours(cells[0])[0] == cells[1][:, None]).any(axis=1)
        return unmerged, hanging & ~are_joined & (cells[0] != cells[1])


def _may_reach(points: Floats, targets: Floats, reach: float) -> Flags:
    """Whether a target is in the same or an adjoining cube of side `reach`. Few usually are."""
    strides: Integers = _CUBES_ACROSS ** np.arange(points.shape[1])
    ours, theirs = (
        (np.floor(at / reach) % _CUBES_ACROSS).astype(np.int64) for at in (points, targets)
    )
    occupied, around = np.unique(theirs @ strides), product((-1, 0, 1), repeat=len(strides))
    cubes, inverse = np.unique(ours @ strides, return_inverse=True)
    indices: Integers = cubes[:, None] // strides
    shifted = (indices + np.array(step, np.int64) for step in around)
    found = (positions_in(occupied, at % _CUBES_ACROSS @ strides) for at in shifted)
    return (reduce(np.maximum, found) >= 0)[inverse]


def _nearest(points: Floats, targets: Floats, reach: float) -> tuple[Integers, Integers]:
    """Pairs of a point and one of its nearest targets within reach."""
    if len(points) * len(targets) <= _PAIRS_WITHOUT_TREE:
        squares = sum((a[:, None] - b) ** 2 for a, b in zip(points.T, targets.T, strict=True))
        found = np.argpartition(squares, min(_NEAREST, len(targets)) - 1, axis=1)[:, :_NEAREST]
        return np.arange(len(points)).repeat(found.shape[1]), found.ravel()
    from scipy.spatial import KDTree

    tree = KDTree(targets, balanced_tree=False)
    found = tree.query(points, _NEAREST, distance_upper_bound=reach)[1]
    rows, columns = np.nonzero(found < len(targets))
    return rows, found[rows, columns]
