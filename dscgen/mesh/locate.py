"""Finding the cell that holds a point."""

from collections.abc import Iterable

import numpy as np

from dscgen.mesh.geometry import cell_ends
from dscgen.support.arrays import Flags, Floats
from dscgen.support.cell import corner_signs

SLACK = 1e-4  # of a cell: a point typed with a few digits still lies on the boundary

_NEWTON_STEPS = 25  # a handful do, except towards a fold of a concave cell


def bounds(lattices: Iterable[Floats]) -> tuple[Floats, Floats]:
    """The lowest and highest coordinates."""
    flat = (lattice.reshape(len(lattice), -1) for lattice in lattices)
    lows, highs = zip(*((part.min(axis=1), part.max(axis=1)) for part in flat), strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)


def within(low: Floats, high: Floats, point: Floats) -> Flags:
    """Whether boxes, given as `[coordinate, ...]`, hold the point."""
    margin = SLACK * (high - low).max(axis=0)
    return ((low - margin <= point) & (point <= high + margin)).all(axis=0)


def may_hold(lattice: Floats, point: Floats) -> Flags:
    """For each cell, whether its bounding box holds the point."""
    low = high = lattice
    for axis in range(len(lattice)):
        low = np.minimum(cell_ends(low, axis, 0), cell_ends(low, axis, 1))
        high = np.maximum(cell_ends(high, axis, 0), cell_ends(high, axis, 1))
    return within(low.reshape(len(point), -1), high.reshape(len(point), -1), point[:, None])


def containing_cell(corners: Floats, point: Floats) -> int:
    """Which of the cells holds the point, or -1."""
    if not len(corners):
        return -1
    distances = relative_distances(corners, point)
    distances[distances < 1e-12] = 0  # on a shared face, the first cell wins
    best = int(distances.argmin())
    return best if distances[best] <= SLACK else -1


def relative_distances(corners: Floats, point: Floats) -> Floats:
    """From the point to each cell, in units of that cell's size."""
    dimension = len(point)
    # In a concave cell Newton's method can end on a fold, so it starts near each corner too.
    starts = np.vstack([np.zeros(dimension), 0.8 * corner_signs(dimension)])
    tries = np.repeat(corners - point, len(starts), axis=0)
    misses = approach_origin(tries, np.tile(starts, (len(corners), 1)))[1]
    distances = np.linalg.norm(misses, axis=1).reshape(len(corners), -1).min(axis=1)
    return distances / np.ptp(corners, axis=1).max(axis=1)


def approach_origin(corners: Floats, local: Floats) -> tuple[Floats, Floats]:
    """Move local coordinates, within -1 and 1, to the point of each cell nearest the origin.

    The cells may be faces in space. Returns the local coordinates and those points.
    """
    order = local.shape[1]
    signs = corner_signs(order)
    for _ in range(_NEWTON_STEPS):
        factors = (1 + signs * local[:, None]) / 2
        position = np.einsum("nc,ncx->nx", factors.prod(axis=2), corners)
        slopes = [signs[:, m] / 2 * np.delete(factors, m, 2).prod(axis=2) for m in range(order)]
        tangents = np.stack(slopes, axis=1) @ corners
        lengths = np.linalg.norm(tangents, axis=2) + np.finfo(float).tiny
        tangents /= lengths[:, :, None]
        descent = -np.einsum("nmx,nx->nm", tangents, position)
        free = descent * np.where(np.abs(local) == 1, local, 0) <= 0
        tangents *= free[:, :, None]
        metric = tangents @ tangents.swapaxes(1, 2) + 1e-13 * np.eye(order)
        step = np.linalg.solve(metric, (descent * free)[:, :, None])[:, :, 0] / lengths
        moved = np.clip(local + step, -1, 1)
        if np.abs(moved - local).max(initial=0) < 1e-13:
            break
        local = moved
    return local, position
