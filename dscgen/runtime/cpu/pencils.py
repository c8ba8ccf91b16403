"""Cutting the cells outside blocks into thin pencils, which can be tiled in time like rows.

A cell's distances in faces from two corners of the mesh serve as its y and z. Across a face each
changes by at most one, however the mesh is graded, so a step spreads to the next pencil only.
"""

import math
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh, slices
from dscgen.runtime.cpu.thresholds import threshold
from dscgen.support.arrays import Array, Integers, distinct

_TYPICAL_CELLS = 256  # enough to hide the cost of a visit, and few enough for many to fit a tile
_MOST_CELLS = 1024  # so that a pencil stays in the core's own cache between its loops
_WORTH_TILING = 20_000  # cells: fewer fit the caches anyway


class Pencils(NamedTuple):
    """Cells in the order of their pencils, and where each pencil starts among them."""

    cells: Integers
    starts: Integers
    places: Integers
    """`[(y, z), pencil]`."""


def cut_into_pencils(mesh: Mesh, cells: Integers, kinds: Array | None = None) -> Pencils:
    """Cuts `cells`, whose order each pencil keeps. The `kinds` of the mesh's cells stay apart."""
    if len(cells) < threshold(_WORTH_TILING):
        starts = np.arange(0, len(cells), 2 * _TYPICAL_CELLS)
        return Pencils(cells, starts, np.outer([0, 1], np.arange(len(starts))))
    y, z = _distances(mesh, cells)
    width = y.max() + 1
    lines = len(distinct(z * width + y))
    thickness = max(1, round(math.sqrt(threshold(_TYPICAL_CELLS) * lines / len(cells))))
    kind_count = 1 if kinds is None else int(kinds.max()) + 1
    bins = (z // thickness * width + y // thickness) * kind_count
    bins += 0 if kinds is None else kinds[cells]
    order = np.argsort(bins, kind="stable")
    bins = bins[order]
    starts = np.flatnonzero((np.arange(len(bins)) - bins.searchsorted(bins)) % _MOST_CELLS == 0)
    return Pencils(
        cells[order], starts, np.array(np.divmod(bins[starts] // kind_count, width))[::-1]
    )


def _distances(mesh: Mesh, cells: Integers) -> list[Integers]:
    from scipy.sparse import csgraph, csr_array

    count, sides = len(cells), 2 * mesh.dimension
    positions = np.full(mesh.n_cells + 1, -1, np.int32)
    positions[cells] = np.arange(count)
    across, centres = np.empty((count, sides), np.int32), np.empty((count, mesh.dimension))
    for part in slices(count):
        found = positions[mesh.neighbours(cells[part])[0]]
        across[part] = np.where(found < 0, positions[cells[part], None], found)
        centres[part] = mesh.centres(cells[part])
    ends = np.arange(0, across.size + 1, sides, dtype=np.int32)
    graph = csr_array((np.ones(across.size), across.ravel(), ends), shape=(count, count))
    _, bodies = csgraph.connected_components(graph, connection="weak")
    distances = []
    for x_sign in (-1, 1):
        order = np.lexsort((centres @ [x_sign, 1, 1][: mesh.dimension], bodies))
        corners = order[np.flatnonzero(np.diff(bodies[order], prepend=-1))]
        distances.append(csgraph.dijkstra(graph, indices=corners, min_only=True).astype(np.int64))
    return distances
