"""Finding the flat walls whose sharp edges, where fields are singular, the mesh resolves worst."""

from collections.abc import Collection

import numpy as np

from dscgen.problem.problem import Problem
from dscgen.support.arrays import Array, Floats, Integers

_DIGITS = 6  # of the mesh's size, to which places are compared


def narrowest_strip(
    problem: Problem, kinds: Collection[str], beside: Collection[str]
) -> tuple[float, Floats] | None:
    """Return how many cells wide the narrowest strip is at its edges, and a point on it.

    A strip is all the faces of these `kinds` in one plane. An edge is sharp where a sheet ends, or
    where the plane goes on as a wall of the kinds `beside`. The narrowest has the least area for
    the length of such edges. A mirror image doubles its width, as does a second edge.
    """
    mesh = problem.mesh
    used = {wall.kind for wall in problem.walls}
    has_sheets = mesh.communicator.any(len(mesh.cuts.faces) > 0)
    if mesh.dimension != 3 or used.isdisjoint(kinds) or not (has_sheets or used & {*beside}):
        return None
    parts = mesh.communicator.gather(_faces(problem, kinds, beside))
    corners, vectors, roles = map(np.concatenate, zip(*parts, strict=True))
    size, areas = np.ptp(corners.reshape(-1, 3), axis=0).max(), np.linalg.norm(vectors, axis=1)
    normals, centres = vectors / areas[:, None], corners.mean(axis=1)
    starts, ends = corners[:, [0, 1, 3, 2]], corners[:, [1, 3, 2, 0]]
    edges = _labels((starts + ends).reshape(-1, 3) / size).reshape(-1, 4)

    def on_edges(values: Array) -> Array:
        return np.bincount(edges.ravel(), np.repeat(values, 4))[edges]

    is_strip = roles == 1
    turn = np.linalg.norm([on_edges(component) for component in normals.T], axis=0)
    is_folded = (turn < 0.5) & (on_edges(is_strip) == 2)
    goes_on = (turn > 1.9) & (on_edges(roles == 2) == 1)
    is_sharp = (on_edges(roles >= 0) == 2) & (is_folded | goes_on) & is_strip[:, None]
    if not is_sharp.any():
        return None
    planes = _labels(np.column_stack([normals, (normals * centres).sum(axis=1) / size]))
    lengths = (np.linalg.norm(ends - starts, axis=2) * is_sharp).sum(axis=1)
    whole, rims = (np.bincount(planes, areas * w) for w in (is_strip, is_sharp.any(axis=1)))
    plane = int((np.bincount(planes, lengths) / whole.clip(1e-300)).argmax())
    return 2 * whole[plane] / rims[plane], centres[((planes == plane) & (lengths > 0)).argmax()]


def _faces(
    problem: Problem, kinds: Collection[str], beside: Collection[str]
) -> tuple[Floats, Floats, Integers]:
    """This rank's outer faces: their corners, their vectors, and 1 or 2 for those kinds, or 0."""
    mesh = problem.mesh
    groups = [(w.faces, (w.kind in kinds) + 2 * (w.kind in beside)) for w in problem.walls]
    groups.append((mesh.joins.faces, 0))  # a sheet goes on across a periodic pair
    faces = np.concatenate([faces for faces, _ in groups])
    roles = np.concatenate([np.full(len(faces), role) for faces, role in groups])
    is_own = mesh.ownership().owns(faces // 6)
    return mesh.face_points(faces[is_own]), mesh.face_vectors(faces[is_own]), roles[is_own]


def _labels(rows: Floats) -> Integers:
    """Equal rows get equal numbers. The shift keeps round values away from a tie."""
    digits = np.rint(rows * 10**_DIGITS + 0.123).astype(np.int64)
    order = np.lexsort(digits.T)
    labels = np.empty(len(rows), np.int64)
    labels[order] = np.append(0, np.diff(digits[order], axis=0).any(axis=1).cumsum())
    return labels
