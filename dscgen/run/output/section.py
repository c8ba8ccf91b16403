"""Plane cuts through a mesh, as polygons that know their cells."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.geometry import vtk_order
from dscgen.mesh.locate import bounds
from dscgen.support.arrays import Flags, Floats, Integers

_EDGES = np.array([(c, c | bit) for bit in (1, 2, 4) for c in range(8) if not c & bit])
_SAMPLES = 4096  # cells, for a median
_STRIPS = 8  # enough to tell a trend from none, and too few to see noise
_NUDGE = 1e-9  # of the extent: a plane of faces cuts one layer of cells, whatever the round-off


class Section(NamedTuple):
    """A cut across the axis `normal` at a `level`, or a flat mesh itself."""

    polygons: Floats
    """`[polygon, vertex, 2]`, in which a polygon with fewer vertices repeats one."""
    cells: Integers
    normal: int | None = None
    level: float = 0.0

    @property
    def axes(self) -> list[int]:
        """The two axes that lie in the plane."""
        return [axis for axis in range(3) if axis != self.normal][:2]

    def areas(self) -> Floats:
        """Returns the area of each polygon."""
        x, y = (self.polygons - self.polygons[:, :1]).T
        return np.abs((x[:-1] * y[1:] - x[1:] * y[:-1]).sum(axis=0)) / 2


def sections(mesh: Mesh, planes: Mapping[int, float | None] | None = None) -> list[Section]:
    """A flat mesh itself, or the cuts of a solid one at levels along axes.

    The default is along each axis, and through the middle. Cuts that miss the mesh are left out.
    """
    if mesh.dimension == 2:
        outlines = [mesh.corners(chunk)[:, vtk_order(2)] for chunk in mesh.chunks()]
        return [Section(np.concatenate(outlines), np.arange(mesh.n_cells))]
    ends = np.concatenate([bounds(mesh.lattices(chunk)) for chunk in mesh.chunks()])
    low, high = ends.min(axis=0), ends.max(axis=0)
    middle, nudge = (low + high) / 2, _NUDGE * (high - low)
    asked = planes or dict.fromkeys(range(3))
    levels = {axis: middle[axis] if at is None else at for axis, at in asked.items()}
    nudged = {
        axis: at + (nudge[axis] if at < high[axis] - nudge[axis] else -nudge[axis])
        for axis, at in levels.items()
    }
    found = []
    for axis, cells in _cut_cells(mesh, nudged).items():
        if len(cells):
            polygons = _cut(mesh.corners(cells), axis, nudged[axis])
            found.append(Section(polygons, cells, axis, float(levels[axis])))
        elif asked[axis] is None:  # the middle lies between two bodies
            centres = mesh.centres(np.arange(0, mesh.n_cells, -(-mesh.n_cells // _SAMPLES)))
            found += sections(mesh, {axis: np.sort(centres[:, axis])[len(centres) // 2]})
    return found


def most_telling(candidates: Sequence[Section], values: Floats) -> Section:
    """The cut that shows the most: a large one, along both of whose axes the values vary."""
    scale = max(values.max(), -values.min()) or 1

    def merit(section: Section) -> float:
        shown, middles = values[section.cells] / scale, section.polygons.mean(axis=1)
        variation = sum(np.sqrt(_variation(shown, along)) for along in middles.T)
        return float(section.areas().sum() * (variation + 1e-3))

    return max(reversed(candidates), key=merit) if len(candidates) > 1 else candidates[0]


def _variation(values: Floats, positions: Floats) -> float:
    """How much the means of a few strips differ."""
    edges = np.linspace(positions.min(), positions.max(), _STRIPS + 1)[1:-1]
    strips = edges.searchsorted(positions)
    sums, counts = np.bincount(strips, values), np.bincount(strips)
    return float(np.std(sums[counts > 0] / counts[counts > 0]))


def _cut_cells(mesh: Mesh, levels: Mapping[int, float]) -> dict[int, Integers]:
    found: dict[int, list[Integers]] = {axis: [] for axis in levels}
    for chunk in mesh.chunks():
        lattices = list(mesh.lattices(chunk))
        for axis, level in levels.items():
            cut = np.concatenate([_straddles(part[axis] > level) for part in lattices])
            found[axis].append(chunk.start + np.flatnonzero(cut))
    return {axis: np.concatenate(parts) for axis, parts in found.items()}


def _straddles(above: Flags) -> Flags:
    """For each cell of a lattice of flags, whether its corners differ."""
    sides = above.view(np.uint8) + np.uint8(1)  # one bit for below, another for above
    for axis in range(3):
        whole = (slice(None),) * axis
        sides = sides[(*whole, slice(1, None))] | sides[(*whole, slice(None, -1))]
    return sides.ravel() == 3


def _cut(corners: Floats, axis: int, level: float) -> Floats:
    """Where the edges of each cell cross the plane, in order around their middle."""
    heights = corners[:, :, axis] - level
    flat = np.delete(corners, axis, axis=2)
    first, second = heights[:, _EDGES[:, 0]], heights[:, _EDGES[:, 1]]
    crosses = (first > 0) != (second > 0)
    share = np.divide(first, first - second, out=np.zeros_like(first), where=crosses)[:, :, None]
    points = flat[:, _EDGES[:, 0]] * (1 - share) + flat[:, _EDGES[:, 1]] * share
    counts = crosses.sum(axis=1, keepdims=True)
    middles = (points * crosses[:, :, None]).sum(axis=1) / counts
    x, y = np.moveaxis(points - middles[:, None], 2, 0)
    order = np.argsort(np.where(crosses, np.arctan2(y, x), np.inf), axis=1)
    order = np.take_along_axis(order, np.minimum(np.arange(counts.max()), counts - 1), axis=1)
    return np.take_along_axis(points, order[:, :, None], axis=1)
