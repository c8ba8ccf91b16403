"""What a mesh file holds, in terms that all formats share."""

from collections import defaultdict
from collections.abc import Iterator
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dscgen.mesh.arrays import SETUP_BYTES_PER_CELL
from dscgen.mesh.io.stream import damaged
from dscgen.mesh.topology import Indices, index_type
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.memory import require_memory


class Shape(Enum):
    POINT = "points", 0, 1
    LINE = "lines", 1, 2
    TRIANGLE = "triangles", 2, 3
    QUADRILATERAL = "quadrilaterals", 2, 4
    POLYGON = "polygons", 2, 0
    TETRAHEDRON = "tetrahedra", 3, 4
    PYRAMID = "pyramids", 3, 5
    WEDGE = "wedges", 3, 6
    HEXAHEDRON = "hexahedra", 3, 8
    POLYHEDRON = "polyhedra", 3, 0

    def __init__(self, plural: str, dimension: int, corners: int) -> None:
        self.plural, self.dimension, self.corners = plural, dimension, corners


class Batch(NamedTuple):
    """Elements of one shape. `corners` are in VTK's order, and `numbers` count all elements."""

    shape: Shape
    corners: Indices
    numbers: Integers
    is_curved: bool


class Labels:
    """Finds the positions of the arbitrary numbers that a file gives to points or elements."""

    def __init__(self, labels: Integers, what: str) -> None:
        self._what, self._count = what, len(labels)
        self._order = np.argsort(labels).astype(index_type(len(labels)))
        self._sorted = labels[self._order].astype(np.int64)
        if (repeated := self._sorted[1:] == self._sorted[:-1]).any():
            raise damaged(f"{what} {self._sorted[1:][repeated][0]} is defined more than once")
        self._is_range = self._count and self._sorted[-1] - self._sorted[0] == self._count - 1

    def find(self, labels: NDArray[Any]) -> Indices:
        at, missing = self._search(labels)
        if missing.any():
            raise damaged(f"{self._what} {labels[missing][0]} is used but never defined")
        return self._order[at]

    def find_known(self, labels: NDArray[Any]) -> Integers:
        at, missing = self._search(labels)
        return self._order[at[~missing]].astype(np.int64)

    def _search(self, labels: NDArray[Any]) -> tuple[Integers, Flags]:
        if self._is_range or not self._count:
            at = np.subtract(labels, self._sorted[:1].sum(), dtype=np.int64)
            return at, (at < 0) | (at >= self._count)
        at = np.searchsorted(self._sorted, labels)
        return at, self._sorted.take(at, mode="clip") != labels


class Contents:
    """Points, elements of any shape, and groups. Points are counted from 0.

    A group of elements becomes a region or a boundary by their dimension. `sides` are boundaries
    given as elements and their faces (see `support.cell`), `point_sets` those given as points.
    """

    def __init__(self) -> None:
        self.points: Floats = np.empty((0, 3))
        self.batches: list[Batch] = []
        self.n_elements = 0
        self.groups: dict[str, list[Integers]] = defaultdict(list)
        self.sides: dict[str, list[tuple[Integers, Integers]]] = defaultdict(list)
        self.point_sets: dict[str, list[Indices]] = defaultdict(list)
        self.notes: list[str] = []

    @property
    def dimension(self) -> int:
        return max((batch.shape.dimension for batch in self.batches), default=0)

    def add(
        self,
        shape: Shape,
        nodes: NDArray[Any],
        numbers: Integers | None = None,
        is_curved: bool = False,
    ) -> Integers:
        """Add elements whose corners come first among their nodes. Returns their numbers.

        Cells keep the order of these numbers, which by default is the order of adding.
        """
        if numbers is None:
            numbers = np.arange(self.n_elements, self.n_elements + len(nodes))
        if len(nodes):
            if nodes.shape[1] < shape.corners:
                raise damaged(f"{len(nodes)} {shape.plural} have only {nodes.shape[1]} node(s)")
            corners = nodes[:, : shape.corners or None].astype(np.int64)
            is_curved |= nodes.shape[1] > shape.corners
            self.batches.append(Batch(shape, corners, numbers, is_curved))
            self.n_elements += len(nodes)
        return numbers

    def resolve(self, labels: Labels) -> None:
        """Replace the file's own point numbers in all elements."""
        self.batches = [old._replace(corners=labels.find(old.corners)) for old in self.batches]

    def tag(self, numbers: Integers, tags: ArrayLike, prefix: str = "") -> None:
        """Make a numbered group for each value among the elements' tags."""
        for value, members in split_by(np.asarray(tags)):
            self.groups[f"{prefix}{value}"].append(numbers[members])

    def unused_points(self) -> int:
        used = np.zeros(len(self.points), dtype=bool)
        for batch in self.batches:
            used[batch.corners] = True
        return 0 if any(batch.is_curved for batch in self.batches) else int((~used).sum())


def split_by(keys: NDArray[Any]) -> Iterator[tuple[int, Integers]]:
    """Each distinct key with the ascending positions at which it stands."""
    if len(keys):
        order = np.argsort(keys, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            yield int(keys[members[0]]), members


def rows_at(values: NDArray[Any], starts: Integers, width: int) -> NDArray[Any]:
    """`[row]`: the `width` values from each start."""
    return np.lib.stride_tricks.sliding_window_view(values, width)[starts]


def expect(count: int, what: str) -> int:
    """Refuse a count of points or elements that cannot fit, before they are read."""
    if count > 100_000:
        require_memory(SETUP_BYTES_PER_CELL * count, f"a mesh of {count:,} {what}")
    return count
