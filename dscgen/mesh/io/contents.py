"""What a mesh file holds, in terms that all formats share."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dscgen.mesh.io.stream import damaged
from dscgen.mesh.shapes import EDGES, FACES, Batch, Shape, Table, batch_of
from dscgen.mesh.topology import Indices, index_type
from dscgen.mesh.validity import require_cell_memory
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.errors import InputError

AXISYMMETRIC = (
    "its elements are axisymmetric, but are taken as plane ones unless the case's [mesh] has "
    "axisymmetric = true."
)
THICKNESS = "its plane elements differ in thickness, but are all taken as equally thick."
SHEET_SIDE = "{!r} names the upper or lower side of a sheet, which is no boundary of a 2-D mesh."


class Labels:
    """Finds the positions of the arbitrary numbers that a file gives to points or elements."""

    def __init__(self, labels: NDArray[Any], what: str) -> None:
        if labels.dtype.kind == "f" and (bad := ~(np.abs(labels) < 2**53) | (labels % 1 > 0)).any():
            raise damaged(f"a {what} has the number {labels[bad][0]:g}")
        self._what, self._count = what, len(labels)
        self._order = np.argsort(labels).astype(index_type(len(labels)))
        self._sorted = labels[self._order].astype(np.int64)
        if (repeated := self._sorted[1:] == self._sorted[:-1]).any():
            raise InputError(
                f"{what} {self._sorted[1:][repeated][0]} is defined more than once. Give each a "
                "number of its own."
            )
        self._is_range = self._count and self._sorted[-1] - self._sorted[0] == self._count - 1

    def find(self, labels: NDArray[Any]) -> Indices:
        at, missing = self._search(labels)
        if missing.any():
            raise damaged(f"{self._what} {labels[missing][0]} is used but never defined")
        return self._order[at]

    def find_known(self, labels: NDArray[Any]) -> Integers:
        found = self.find_any(labels)
        return found[found >= 0]

    def find_any(self, labels: NDArray[Any]) -> Integers:
        """Gives -1 for a label that is not defined."""
        at, missing = self._search(labels)
        found = np.full(labels.shape, -1)
        found[~missing] = self._order[at[~missing]]
        return found

    def find_range(self, first: int, last: int, step: int) -> Integers:
        """Those of the labels from `first` to `last` that are defined."""
        within = slice(*self._sorted.searchsorted([first, last + 1]))
        return self._order[within][(self._sorted[within] - first) % step == 0].astype(np.int64)

    def _search(self, labels: NDArray[Any]) -> tuple[Integers, Flags]:
        if self._is_range or not self._count:
            at = np.subtract(labels, self._sorted[:1].sum(), dtype=np.int64)
            return at, (at < 0) | (at >= self._count)
        at = np.searchsorted(self._sorted, labels)
        return at, self._sorted.take(at, mode="clip") != labels


@dataclass
class Group:
    """A set that a file defines, with a name, a number or both."""

    name: str
    number: str
    kind: str
    """The format's word for it, which tells it from a set of another kind with the same name."""
    elements: list[Indices] = field(default_factory=list)
    """By their dimension they are a region, or faces."""
    sides: list[tuple[Indices, ArrayLike]] = field(default_factory=list)
    """Cells, and which face of each, as a position in `Contents.faces`."""
    skins: list[Indices] = field(default_factory=list)
    """Cells whose outer faces are meant."""
    points: list[Indices] = field(default_factory=list)
    is_incidental: bool = False
    """Whether it needs no note if it turns out to hold no cell or face."""

    @property
    def label(self) -> str:
        return self.name or self.number


class Contents:
    """Points, elements of any shape, and groups. Points and elements are counted from 0.

    `edges` is the format's order of mid-side nodes, and `faces` its order of sides.
    """

    def __init__(self, edges: Table = EDGES, faces: Table = FACES) -> None:
        self.edges, self.faces = edges, faces
        self.points: Floats = np.empty((0, 3))
        self.batches: list[Batch] = []
        self.n_elements = 0
        self.groups: dict[tuple[str, str, str], Group] = {}
        self.notes: list[str] = []

    def group(self, name: str = "", number: object = "", kind: str = "") -> Group:
        """The group so called, which is made if it is new. Of namesakes the first has priority."""
        key = name, str(number), kind
        return self.groups.setdefault(key, Group(*key))

    @property
    def dimension(self) -> int:
        return max((batch.shape.dimension for batch in self.batches), default=0)

    def add(
        self,
        shape: Shape,
        nodes: NDArray[Any],
        numbers: Integers | None = None,
        has_middles: bool = True,
    ) -> Integers:
        """Adds elements whose corners come first among their nodes. Returns their numbers.

        Cells keep the order of these numbers, which by default is the order of adding. Unless
        `has_middles`, further nodes are not those of `edges`, whatever their count.
        """
        if numbers is None:
            numbers = np.arange(self.n_elements, self.n_elements + len(nodes))
        if len(nodes):
            if nodes.shape[1] < shape.corners:
                raise damaged(f"{len(nodes)} {shape.plural} have only {nodes.shape[1]} node(s)")
            batch = batch_of(shape, nodes, numbers, self.edges if has_middles else None)
            self.batches.append(batch._replace(corners=batch.corners.astype(np.int64)))
            self.n_elements += len(nodes)
        return numbers

    def resolve(self, labels: Labels) -> None:
        """Replaces the file's own point numbers in all elements."""
        self.batches = [
            old._replace(
                corners=labels.find(old.corners),
                middles=None if old.middles is None else labels.find_any(old.middles),
            )
            for old in self.batches
        ]

    def tag(self, numbers: Integers, tags: ArrayLike, prefix: str = "") -> None:
        """Makes a numbered group for each value among the elements' tags."""
        for value, members in split_by(np.asarray(tags)):
            group = self.group(number=f"{prefix}{value}")
            group.elements.append(numbers[members])
            group.is_incidental = True  # every line and point has a tag too

    def drop(self, is_dropped: Flags) -> None:
        """Takes elements out. The others keep their numbers."""
        kept = ((batch, ~is_dropped[batch.numbers]) for batch in self.batches)
        self.batches = [
            batch._replace(
                corners=batch.corners[rows],
                numbers=batch.numbers[rows],
                middles=None if batch.middles is None else batch.middles[rows],
            )
            for batch, rows in kept
            if rows.any()
        ]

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
        require_cell_memory(count, f"a mesh of {count:,} {what}")
    return count
