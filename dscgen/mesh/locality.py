"""Ordering cells so that neighbours in space stand close in memory."""

import numpy as np

from dscgen.mesh.base import Mesh, slices
from dscgen.support.arrays import Floats, Integers

PATCH = 512  # cells whose state fits the fastest caches together

_SAMPLE = 256  # cells that are enough to judge the extent of a group
_FINEST = 8  # cells that share a vector, so their order does not matter


def local_order(mesh: Mesh, cells: Integers) -> Integers:
    """The cells by recursive bisection: each aligned run of `PATCH` is compact and near the next.

    Lengths are counted in cells, so that stretched cells do not make patches thin.
    """
    if not len(cells):
        return cells
    centres, widths = np.empty((2, mesh.dimension, len(cells)))
    for part in slices(len(cells)):
        corners = np.ascontiguousarray(mesh.corners(cells[part]).transpose(1, 2, 0))
        centres[:, part], widths[:, part] = corners.mean(axis=0), np.ptp(corners, axis=0)
    order = np.concatenate(_patches(centres, widths))
    whole = len(order) // PATCH * PATCH
    for part in slices(whole):
        order[part] = _within_patches(order[part], centres, widths)
    return cells[order]


def _patches(centres: Floats, widths: Floats) -> list[Integers]:
    patches: list[Integers] = []
    previous = centres.min(axis=1)
    waiting = [(np.arange(centres.shape[1]), centres.max(axis=1))]
    while waiting:
        members, following = waiting.pop()
        sample = members[:: max(1, len(members) // _SAMPLE)]
        if len(members) <= PATCH:
            patches.append(members)
            previous = centres[:, sample].mean(axis=1)
            continue
        axis = (centres[:, sample].std(axis=1) / widths[:, sample].mean(axis=1)).argmax()
        # Start on the side of the patch before, and end on the side of those that follow.
        keys = centres[axis, members] * (1 if previous[axis] <= following[axis] else -1)
        cut = PATCH * (-(-len(members) // PATCH) // 2)
        first, second = np.split(members[np.argpartition(keys, cut)], [cut])
        middle = centres[:, second[:: max(1, len(second) // _SAMPLE)]].mean(axis=1)
        waiting += [(second, following), (first, middle)]
    return patches


def _within_patches(order: Integers, centres: Floats, widths: Floats) -> Integers:
    """The same bisection, continued in all patches at once."""
    scales = widths[:, order].reshape(len(widths), -1, PATCH).mean(axis=2).repeat(PATCH, axis=1)
    points, size = centres[:, order] / scales, PATCH
    while size > _FINEST:
        groups = points.reshape(len(points), -1, size)
        rows = np.arange(groups.shape[1])
        keys = groups[np.ptp(groups, axis=2).argmax(axis=0), rows]
        moves = (np.argsort(keys, axis=1) + size * rows[:, None]).ravel()
        order, points, size = order[moves], points.take(moves, axis=1), size // 2
    return order
