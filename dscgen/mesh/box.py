"""A box of cells, optionally mapped, that stores neither points nor connectivity."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dscgen.mesh import geometry
from dscgen.mesh.base import ALL, CHUNK, Cells, Mesh, frozen, slices
from dscgen.mesh.groups import NO_GROUPS
from dscgen.mesh.locate import SLACK
from dscgen.mesh.topology import compacted
from dscgen.mesh.validity import check_cells
from dscgen.support import cell
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.communicator import current
from dscgen.support.errors import InputError
from dscgen.support.memory import require_memory
from dscgen.support.threads import one_at_a_time

Map = Callable[..., Sequence[ArrayLike] | Floats]

_LEAST_BYTES_PER_CELL = 4  # one single-precision value


def box_mesh(cells: Sequence[int], size: Sequence[float], map: Map | None = None) -> Mesh:
    """Makes a box of equal cells, with boundaries `xmin` to `zmax` and x running fastest.

    Args:
        cells: The number of cells along each of two or three axes.
        size: The corner opposite the origin.
        map: `map(x, y)` or `map(x, y, z)` takes arrays of coordinates and returns where those
            points go. It is called whenever geometry is needed, so its results must not vary.

    Returns:
        A mesh that stores nothing per cell.

    Raises:
        InputError: If a count or a size is not positive, the map folds the box, or the memory
            cannot hold one value for each cell.

    Examples:
        >>> float(box_mesh([4, 2], [2.0, 1.0], lambda x, y: (x + y, y)).volumes().sum())
        2.0
    """
    counts, lengths = np.asarray(cells, dtype=object), np.asarray(size, dtype=object)
    if counts.shape not in ((2,), (3,)) or lengths.shape != counts.shape:
        raise InputError(
            f"a box needs 2 or 3 entries in both cells and size, not {cells!r} and {size!r}."
        )
    if not all(np.issubdtype(type(count), np.integer) and count > 0 for count in counts):
        raise InputError(f"a box's cells must be positive whole numbers, not {cells!r}.")
    if not all(np.issubdtype(type(side), np.number) and 0 < side < np.inf for side in lengths):
        raise InputError(f"a box's size must be positive, finite numbers, not {size!r}.")
    return Box(tuple(int(count) for count in counts), lengths.astype(float), map)


def require_box_memory(shape: tuple[int, ...]) -> None:
    """Refuses a box on which no run can fit."""
    count = prod(shape)
    require_memory(
        _LEAST_BYTES_PER_CELL * count / current().size + 48 * sum(count // n + n for n in shape),
        f"even one value on a box of {count:,} cells",
        "Use fewer cells",
    )


class Box(Mesh):
    """Cells between grid lines: those given as `lines`, or even ones from the `origin`."""

    def __init__(
        self,
        shape: tuple[int, ...],
        size: Floats,
        map: Map | None,
        origin: Floats | None = None,
        lines: Sequence[Floats] | None = None,
    ) -> None:
        require_box_memory(shape)
        self.shape, self.dimension, self.n_cells = shape, len(shape), prod(shape)
        self._grid = tuple(count + 1 for count in shape[::-1])
        self.n_points = prod(self._grid)
        self.is_uniform = map is None and lines is None
        self._map, self._size, self._spacing, self._lines = map, size, size / shape, lines
        self._origin = 0 * size if origin is None else origin
        self.strides = [prod(shape[:axis]) for axis in range(self.dimension)]
        spans = zip(self._origin, size, shape, strict=True)
        self._ticks = list(lines or (low + np.linspace(0, side, n + 1) for low, side, n in spans))
        names = [axis + end for axis in "xyz"[: self.dimension] for end in ("min", "max")]
        sides = [self._side(face) for face in range(2 * self.dimension)]
        self._map_broadcasts = False
        if map is not None:
            self._map_broadcasts = self._try_map()
            sample = np.linspace(0, self.n_cells - 1, 101).astype(np.int64)
            if np.median(self.volumes(sample)) < 0:  # a mirror image: count x backwards
                self._ticks[0] = self._ticks[0][::-1]
                sides[:2] = sides[1::-1]
            self.notes = self._checked()
        self.groups = NO_GROUPS._replace(boundaries=dict(zip(names, sides, strict=True)))
        self.boundary_faces = frozen(np.sort(np.concatenate(sides), kind="stable"))

    def halved(self, axes: Flags) -> "Box":
        """A new box with twice the cells along these axes, and the same map."""
        shape = tuple(n * (1 + bool(axis)) for n, axis in zip(self.shape, axes, strict=True))
        lines = self._lines and [
            np.interp(np.linspace(0, len(old) - 1, n + 1), np.arange(len(old)), old)
            for old, n in zip(self._lines, shape, strict=True)
        ]
        return Box(shape, self._size, self._map, self._origin, lines)

    def window(self, low: Sequence[int], high: Sequence[int]) -> "Box":
        """The geometry alone of the cells between these indices."""
        box = copy.copy(self)
        box.shape = tuple(b - a for a, b in zip(low, high, strict=True))
        box._grid = tuple(count + 1 for count in box.shape[::-1])
        box.n_cells, box.n_points, box.is_uniform = prod(box.shape), prod(box._grid), False
        box.strides = [prod(box.shape[:axis]) for axis in range(self.dimension)]
        box._ticks = [t[a : b + 1] for t, a, b in zip(self._ticks, low, high, strict=True)]
        box.boundary_faces, box.groups = np.empty(0, np.int64), NO_GROUPS
        box.joins, box._chunk_bounds = Mesh.joins, ()
        return box

    def _checked(self) -> tuple[str, ...]:
        """The notes on the cells. Ranks that all make this box share the search for faults."""

        def notes(chunks: Iterable[slice]) -> tuple[str, ...]:
            lattices = (part for chunk in chunks for part in self.lattices(chunk))
            return tuple(check_cells(lattices, "The box's map must not fold or flatten it."))

        if (communicator := current()).size > 1:
            try:
                is_sound = not notes(list(self.chunks())[communicator.rank :: communicator.size])
            except InputError:
                is_sound = False
            if communicator.all(is_sound):
                return ()
        return notes(self.chunks())

    def _side(self, face: int) -> Integers:
        ranges = [np.arange(count) for count in self.shape]
        ranges[face // 2] = ranges[face // 2][[-(face % 2)]]
        cells = np.ravel_multi_index(np.ix_(*ranges[::-1]), self.shape[::-1]).ravel()
        return frozen(cells * 2 * self.dimension + face)

    def _try_map(self) -> bool:
        """Whether the map accepts axes that broadcast, which spares most of its arithmetic."""
        ranges = [np.linspace(0, n, 5 + m).astype(np.int64) for m, n in enumerate(self.shape)]
        indices = np.ix_(*ranges[::-1])[::-1]
        points = self._points(indices)
        if not np.array_equal(points, self._points(indices)):
            raise InputError(
                "the box's map gives different points each time it is called. To move points at "
                "random, change those of `points_and_cells()` and call `mesh_from_arrays`."
            )
        self._map_broadcasts = True
        try:
            return np.array_equal(points, self._points(indices))
        except (ValueError, IndexError, InputError):
            return False

    def _points(self, indices: Sequence[Integers]) -> Floats:
        """`[coordinate, ...]` at the grid indices along each axis, which broadcast."""
        plain = [ticks[index] for ticks, index in zip(self._ticks, indices, strict=True)]
        if self._map is None:
            return np.array(np.broadcast_arrays(*plain))
        points = np.empty((self.dimension, *np.broadcast_shapes(*(x.shape for x in plain))))
        given = plain if self._map_broadcasts else np.broadcast_arrays(*plain)
        with np.errstate(all="ignore"), one_at_a_time():
            mapped = self._map(*(x.copy() for x in given))
        if len(mapped) != self.dimension or any(np.iscomplexobj(x) for x in mapped):
            raise InputError(f"the box's map must give {self.dimension} real coordinates.")
        for target, values in zip(points, mapped, strict=True):
            target[...] = values
        if not np.isfinite(points).all():
            bad = ~np.isfinite(points).all(axis=0)
            first = np.array([np.broadcast_to(x, bad.shape)[bad][0] for x in plain])
            raise InputError(
                f"the box's map is not finite at {geometry.place(first)}. "
                "It must be defined on the whole box, boundary included."
            )
        return points

    def chunks(self) -> Iterator[slice]:
        unit = max(stride for stride in self.strides if stride <= 4 * CHUNK)
        return slices(self.n_cells, unit * -(-CHUNK // unit))

    def indices(self, numbers: Integers) -> tuple[Integers, ...]:
        return np.unravel_index(numbers, self.shape[::-1])[::-1]

    def _corner_indices(self, cells: Cells) -> list[Integers]:
        """`[axis][(z,) y, x, cell]`, to be broadcast."""
        return [
            index + np.arange(2).reshape(2, *(1,) * (axis + 1))
            for axis, index in enumerate(self.indices(self.numbers(cells)))
        ]

    def lattices(self, cells: Cells) -> Iterator[Floats]:
        if (pieces := self._pieces(cells)) is None:
            yield self._points(self._corner_indices(cells))
        for spans in pieces or ():
            ranges = [np.arange(span.start, span.stop + 1) for span in spans]
            yield self._points(np.ix_(*ranges[::-1])[::-1])

    def _pieces(self, cells: Cells) -> list[list[range]] | None:
        """A run of cells as few boxes, each a range along every axis. None if they are no run."""
        run = range(self.n_cells)[cells] if isinstance(cells, slice) else None
        if not run or run.step != 1:
            return None
        start, pieces = run.start, []
        while start < run.stop:  # take the largest piece of a row, plane or box that starts here
            first = [start // s % n for s, n in zip(self.strides, self.shape, strict=True)]
            top = max(
                axis
                for axis, stride in enumerate(self.strides)
                if start % stride == 0 and start + stride <= run.stop
            )
            layers = min((run.stop - start) // self.strides[top], self.shape[top] - first[top])
            counts = [*self.shape[:top], layers, 1, 1][: self.dimension]
            pieces.append([range(low, low + n) for low, n in zip(first, counts, strict=True)])
            start += prod(counts)
        return pieces

    def _terms(self, cells: Cells, terms: list[tuple[int, ...]]) -> Floats:
        if not self.is_uniform and (self._map or self._lines is None):
            return super()._terms(cells, terms)
        pieces = self._pieces(cells)
        grids = (
            [np.ix_(*spans[::-1])[::-1] for spans in pieces]
            if pieces
            else [self.indices(self.numbers(cells))]
        )
        shapes = [np.broadcast_shapes(*(index.shape for index in grid)) for grid in grids]
        ends = np.cumsum([0, *map(prod, shapes)])
        frames = np.zeros((len(terms), self.dimension, ends[-1]))
        for grid, shape, start, stop in zip(grids, shapes, ends, ends[1:], strict=False):
            for axis, index in enumerate(grid):
                for term, values in zip([(), (axis,)], self._along(axis, index), strict=True):
                    if term in terms:
                        frames[terms.index(term), axis, start:stop].reshape(shape)[...] = values
        return frames

    def _along(self, axis: int, index: Integers) -> tuple[Floats, Any]:
        """The middles and the lengths of the cells at these indices, if there is no map."""
        if self.is_uniform:
            return (index + 0.5) * self._spacing[axis] + self._origin[axis], self._spacing[axis]
        low, high = self._ticks[axis][index], self._ticks[axis][index + 1]
        return (low + high) / 2, high - low

    def _partners(self, cells: Cells) -> tuple[Integers, Integers]:
        numbers, sides = self.numbers(cells), 2 * self.dimension
        steps = np.kron(self.strides, [-1, 1])
        partners = (numbers * sides)[:, None] + (steps * sides + (np.arange(sides) ^ 1))
        orientations = np.tile(cell.box_orientations(self.dimension).repeat(2), (len(numbers), 1))
        for axis, index in enumerate(self.indices(numbers)):
            for face, end in ((2 * axis, 0), (2 * axis + 1, self.shape[axis] - 1)):
                outer = np.flatnonzero(index == end)
                partners[outer, face], orientations[outer, face] = -1, 0
        return partners, orientations

    def points_and_cells(self, cells: Cells = ALL) -> tuple[Floats, Integers]:
        used, nodes = compacted(self.connectivity(cells))
        return self._numbered_points(used), nodes

    def coordinates(self, points: slice = ALL) -> Floats:
        return self._numbered_points(np.arange(*points.indices(self.n_points)))

    def _numbered_points(self, numbers: Integers) -> Floats:
        return self._points(np.unravel_index(numbers, self._grid)[::-1]).T.copy()

    def connectivity(self, cells: Cells = ALL) -> Integers:
        nodes = np.ravel_multi_index(tuple(self._corner_indices(cells)[::-1]), self._grid)
        return nodes.reshape(2**self.dimension, -1).T[:, geometry.vtk_order(self.dimension)]

    def _cells_near(self, point: Floats) -> Integers:
        if not self.is_uniform:
            return super()._cells_near(point)
        # The cell that division gives comes first. The others count if that one is removed.
        point = point - self._origin
        place = point / self._spacing
        around = np.vstack(
            [point // self._spacing, place + 2 * SLACK * cell.corner_signs(len(place))]
        )
        cells = np.clip(around, 0, np.array(self.shape) - 1).astype(np.int64) @ self.strides
        return np.array(list(dict.fromkeys(cells.tolist())))

    def _identity(self) -> Iterator[NDArray[Any]]:
        yield np.array(self.shape)
        yield self._spacing
        if self._origin.any():
            yield self._origin
        if not self.is_uniform:
            for chunk in self.chunks():
                yield from self.lattices(chunk)
