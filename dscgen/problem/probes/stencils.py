"""Which cells and boundary faces give a value at a point or a mean, and with what weights."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh, slices
from dscgen.mesh.geometry import place
from dscgen.mesh.locate import SLACK, approach_origin, relative_distances
from dscgen.problem.places import Places
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.cell import tangents
from dscgen.support.communicator import Communicator
from dscgen.support.errors import InputError
from dscgen.support.threads import threaded_map

_SMOOTH = 0.7  # the cosine between normals below which faces meet at an edge, not on a curve
_NEARBY_FACES = 64  # by their centres: enough to hold the nearest face among stretched ones
_TIE = 1e-9  # of a face's size


class Weighted(NamedTuple):
    """Cells or faces by their numbers, each with a weight."""

    numbers: Integers = np.empty(0, dtype=np.int64)
    weights: Floats = np.empty(0)

    def merged(self) -> "Weighted":
        """Return it sorted, with each number once and none without weight."""
        numbers, at = np.unique(self.numbers, return_inverse=True)
        weights = np.bincount(at, self.weights).astype(float)
        return Weighted(numbers[weights != 0], weights[weights != 0])


class ProbeStencil(NamedTuple):
    """A value as a weighted sum over cells and boundary faces."""

    cells: Weighted = Weighted()
    faces: Weighted = Weighted()


def routed(mesh: Mesh, stencil: ProbeStencil) -> ProbeStencil:
    """Hand the weights of a rank's halo to their owners."""
    if not mesh.division:
        return stencil
    faces = mesh.boundary_faces.searchsorted(stencil.faces.numbers)
    faces, weights = mesh.division.faces.routed(faces, stencil.faces.weights)
    in_cells = Weighted(*mesh.division.cells.routed(*stencil.cells))
    return ProbeStencil(in_cells.merged(), Weighted(mesh.boundary_faces[faces], weights).merged())


def mean_of(stencils: Sequence[ProbeStencil], communicator: Communicator) -> ProbeStencil:
    """Return this rank's share of the mean of all ranks' stencils."""
    count = communicator.sum(len(stencils))

    def mean(parts: Sequence[Weighted]) -> Weighted:
        numbers, weights = map(np.concatenate, zip(*parts, strict=True))
        return Weighted(numbers, weights / count).merged()

    return ProbeStencil(*map(mean, zip(*stencils or [ProbeStencil()], strict=True)))


def host_cells(mesh: Mesh, point: Floats) -> Integers:
    """Find the cell that holds the point, or all that meet there, whatever their numbers."""
    cells = found = np.array([mesh.locate(point)])
    if mesh.communicator.all(cells[0] < 0):
        return np.unique(host_faces(mesh, point, "is outside the mesh") // _sides(mesh))
    cells = found = cells[cells >= 0]
    while len(found := np.setdiff1d(across_in_space(mesh, found), [-1, *cells])):
        found = found[relative_distances(mesh.corners(found), point) <= SLACK]
        cells = np.append(cells, found)
    ownership = mesh.ownership()
    return ownership.own_places(
        np.unique(np.concatenate(mesh.communicator.gather(ownership.numbers(cells))))
    )


def host_faces(mesh: Mesh, point: Floats, fault: str) -> Integers:
    """Find the boundary faces at a point, which may lie on the curve that they stand for."""
    ownership = mesh.ownership(on_boundary=True)
    if not ownership.total:
        raise InputError(f"the point {place(point)} {fault}. Move it.")
    distances = np.linalg.norm(Places(mesh, on_boundary=True).centres - point, axis=1)
    near = np.argsort(distances, kind="stable")
    near = near[ownership.owns(near)][:_NEARBY_FACES]
    faces = mesh.boundary_faces[near]
    own = (
        distances[near],
        ownership.numbers(near),
        mesh.face_points(faces),
        mesh.face_normals(faces),
    )
    found = [np.concatenate(arrays) for arrays in zip(*mesh.communicator.gather(own), strict=True)]
    _, numbers, corners, normals = (a[np.lexsort(found[1::-1])[:_NEARBY_FACES]] for a in found)
    corners = corners - point
    misses = approach_origin(corners, np.zeros((len(numbers), mesh.dimension - 1)))[1]
    distances = np.linalg.norm(misses, axis=1)
    best = distances.argmin()
    size = np.linalg.norm(np.ptp(corners[best], axis=0))
    tied = np.flatnonzero(distances <= distances[best] + _TIE * size)
    if distances[best] > max(_reach(corners, normals, face) for face in tied.tolist()):
        raise InputError(
            f"the point {place(point)} {fault}. The nearest boundary point is "
            f"{place(point + misses[best])}. Move it, or check the mesh's units."
        )
    return mesh.boundary_faces[ownership.own_places(np.sort(numbers[tied]))]


def _reach(corners: Floats, normals: Floats, face: int) -> float:
    """How far from one of these faces the curved wall that they stand for may lie."""
    size = np.linalg.norm(np.ptp(corners[face], axis=0))
    gaps = np.linalg.norm(corners[:, :, None] - corners[face], axis=3).min(axis=(1, 2))
    cosines = (normals @ normals[face])[gaps < SLACK * size]
    bend = np.arccos(cosines[cosines > _SMOOTH].min().clip(max=1))
    return float(size * (SLACK + bend / 6))  # an arc rises by size * bend / 8


def point_stencil(
    mesh: Mesh, point: Floats, cell: int, use_faces: bool, alike: Callable[[Integers], Flags]
) -> ProbeStencil:
    """Weigh samples near the point: cells `alike` its own, if they lie in enough directions."""
    own = np.array([cell])
    across = across_in_space(mesh, own)[0]
    walls = use_faces & np.isin(cell * _sides(mesh) + np.arange(len(across)), _faces(mesh, own))
    axes = ((across >= 0) | walls).reshape(-1, 2).any(axis=1)
    if not axes.any():
        return ProbeStencil(Weighted(own, np.ones(1)))
    similar = (across >= 0) & alike(np.where(across >= 0, across, cell))
    stays = (similar | walls).reshape(-1, 2).any(axis=1)[axes].all()
    cells = _around(mesh, cell, alike if stays else None)
    faces = _faces(mesh, cells) if use_faces else cells[:0]
    points = np.concatenate([mesh.centres(cells), mesh.face_centres(faces)])
    weights = point_weights((points - point) @ np.linalg.pinv(node_vectors(mesh, own)[0, axes]))
    in_cells, on_faces = np.split(weights, [len(cells)])
    return ProbeStencil(Weighted(cells, in_cells).merged(), Weighted(faces, on_faces).merged())


def surface_stencil(mesh: Mesh, point: Floats, face: int, wall: Integers) -> ProbeStencil:
    """Weigh samples near the point on the same smooth part of the same wall."""
    cell, side = divmod(face, _sides(mesh))
    faces = np.intersect1d(_faces(mesh, _around(mesh, cell, None)), wall)
    faces = faces[mesh.face_normals(faces) @ mesh.face_normals(np.array([face]))[0] > _SMOOTH]
    along = node_vectors(mesh, np.array([cell]))[0, tangents(mesh.dimension, side)]
    weights = point_weights((mesh.face_centres(faces) - point) @ np.linalg.pinv(along))
    return ProbeStencil(faces=Weighted(faces, weights).merged())


def volume_sum(mesh: Mesh, cells: Integers, is_mean: bool) -> ProbeStencil:
    """Weigh cells by their volumes, for an integral or a mean."""

    def volumes_of(part: slice) -> Floats:
        some = cells[part]
        is_run = (np.diff(some) == 1).all()  # whose cells share their corners
        return mesh.volumes(slice(some[0], some[-1] + 1) if is_run else some)

    volumes = np.concatenate([[], *threaded_map(volumes_of, slices(len(cells)))])
    whole = mesh.communicator.sum(volumes.sum()) if is_mean else 1.0
    return ProbeStencil(Weighted(cells, volumes / whole))


def area_sum(mesh: Mesh, faces: Integers, use_faces: bool, is_mean: bool) -> ProbeStencil:
    """Weigh boundary faces by their areas, for an integral or a mean.

    Without values on faces, each cell's value is carried there along its gradient.
    """
    areas = np.linalg.norm(mesh.face_vectors(faces), axis=1)
    if is_mean and not mesh.communicator.any(areas.any()):  # the axis of a body of revolution
        areas = np.linalg.norm(np.diff(mesh.face_points(faces), axis=1)[:, 0], axis=1)
    shares = areas / (mesh.communicator.sum(areas.sum()) if is_mean else 1.0)
    if use_faces or not len(faces):
        return ProbeStencil(faces=Weighted(faces, shares))
    cells = faces // _sides(mesh)
    across = across_in_space(mesh, cells)
    axes = np.maximum(across[:, ::2], across[:, 1::2]) >= 0
    across = np.where(across >= 0, across, cells[:, None])
    to_local = np.linalg.pinv(node_vectors(mesh, cells) * axes[:, :, None])
    centres = mesh.centres(cells)[:, None]
    steps = (mesh.centres(across.ravel()).reshape(*across.shape, -1) - centres) @ to_local
    reach = (mesh.face_centres(faces)[:, None] - centres) @ to_local
    weights = (reach @ np.linalg.pinv(steps, rcond=1e-9))[:, 0]
    weights[np.abs(weights) < 1e-12] = 0
    weights = np.column_stack([1 - weights.sum(axis=1), weights]) * shares[:, None]
    return ProbeStencil(
        Weighted(np.column_stack([cells, across]).ravel(), weights.ravel()).merged()
    )


def _sides(mesh: Mesh) -> int:
    return 2 * mesh.dimension


def node_vectors(mesh: Mesh, cells: Integers) -> Floats:
    """Return the cells' node vectors, as `[cell, axis, coordinate]`."""
    size = mesh.dimension
    return mesh.frames(cells)[size : size + size**2].T.reshape(-1, size, size)


def across_in_space(mesh: Mesh, cells: Integers) -> Integers:
    """Return the neighbours in space as `[cell, face]`, so none across a periodic pair."""
    across = mesh.neighbours(cells)[0]
    faces = cells[:, None] * _sides(mesh) + np.arange(_sides(mesh))
    return np.where(np.isin(faces, mesh.joins.faces), -1, across)


def _faces(mesh: Mesh, cells: Integers) -> Integers:
    rows, sides = np.nonzero(mesh.neighbours(cells)[0] < 0)
    return cells[rows] * _sides(mesh) + sides


def _around(mesh: Mesh, cell: int, alike: Callable[[Integers], Flags] | None) -> Integers:
    """The cells within as many steps as it takes to get round a corner."""
    cells = np.array([cell])
    for _ in range(mesh.dimension):
        found = np.setdiff1d(across_in_space(mesh, cells), [-1, *cells])
        cells = np.append(cells, found[alike(found)] if alike and len(found) else found)
    return cells


_LOCALITY = 8.0  # large enough that a sample at the point itself takes all the weight
_LEAST_SPREAD = 0.1  # in cell widths: less would turn noise into a slope
_NEWTON_STEPS = 100  # a safeguard: each step changes the set of samples in use


def point_weights(offsets: Floats) -> Floats:
    """Weigh samples at `[sample, axis]` cell widths from a point, exactly for linear fields.

    The weights minimise the error bound `sum(|w| distance^2)`, plus a price on negative weights
    against overshoot, plus `sum(w^2)`, which shares ties evenly. Most come out as zero. The field
    is taken as constant in any direction in which the samples do not spread.
    """
    _, spread, directions = np.linalg.svd(offsets - offsets.mean(axis=0), full_matrices=False)
    offsets = offsets @ directions[spread > _LEAST_SPREAD].T
    basis = np.column_stack([np.ones(len(offsets)), offsets])
    target = np.eye(basis.shape[1])[0]
    high = _LOCALITY * (offsets**2).sum(axis=1)
    low = -high - _LOCALITY

    def weights_at(levels: Floats) -> Floats:
        return levels - levels.clip(low, high)

    # Newton's method on the dual problem, which is piecewise quadratic, with exact line searches.
    levels = np.full(len(offsets), high.min() + 1)
    for _ in range(_NEWTON_STEPS):
        weights = weights_at(levels)
        miss = target - weights @ basis
        if np.abs(miss).max() < 1e-11:
            break
        active = basis[weights != 0]
        step = np.linalg.solve(active.T @ active + 1e-9 * np.eye(len(target)), miss)
        step /= np.abs(step).max()
        rates = basis @ step
        moving = np.abs(rates) > 1e-9
        kinks = (np.array([low, high]) - levels)[:, moving] / rates[moving]
        lengths = np.sort(np.append(0, kinks[kinks > 0]))
        lengths = np.append(lengths, lengths[-1] + 1e6)
        slopes = weights_at(levels + lengths[:, None] * rates) @ rates - step[0]
        levels = levels + np.interp(0, slopes, lengths) * rates
    weights[np.abs(weights) < 1e-10] = 0
    used = weights != 0
    weights[used] += np.linalg.lstsq(basis[used].T, target - weights @ basis, rcond=1e-8)[0]
    return weights
