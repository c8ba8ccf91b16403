"""The cells or boundary faces on which values are given."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.base import ALL, Cells, Mesh, slices
from dscgen.mesh.ownership import positions_in
from dscgen.spec.declarations import AXES
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.errors import InputError
from dscgen.support.threads import one_at_a_time

_SAMPLE = 2048  # places: enough to see that a value varies, at no cost beside a step


@dataclass(frozen=True, eq=False)
class Places:
    """Some of a mesh's cells, or of its `boundary_faces`. Geometry is computed only if asked."""

    mesh: Mesh
    on_boundary: bool = False
    index: Cells = field(default_factory=lambda: ALL)
    side: int | None = None
    """Take cells to lie at the centre of this face of theirs."""

    @property
    def noun(self) -> str:
        """What messages call one of them."""
        return "boundary face" if self.on_boundary else "cell"

    @property
    def total(self) -> int:
        """The number of all places of this kind in the mesh."""
        return len(self.mesh.boundary_faces) if self.on_boundary else self.mesh.n_cells

    def held(self, value: Any, on_cuts: bool = False) -> Any:
        """Fit an array for the whole mesh to the places that this one holds.

        Unless it is meant `on_cuts`, it may have been made before the mesh was cut.
        """
        if not isinstance(value, np.ndarray):
            return value
        ownership = self.mesh.ownership(self.on_boundary)
        if not on_cuts and (outer := self.outer) is not None:
            uncut = Places(self.mesh.uncut, on_boundary=True)
            if value.shape[:1] == (uncut.mesh.ownership(on_boundary=True).total,):
                spread = np.zeros((self.total, *value.shape[1:]), value.dtype)
                spread[outer] = uncut.held(value)
                return spread
        is_whole = value.shape[:1] == (ownership.total,)
        return value[ownership.numbers()] if self.mesh.division and is_whole else value

    @property
    def outer(self) -> Flags | None:
        """Which of all the boundary faces are not a side of a cut. None if there is no cut."""
        if not self.on_boundary or self.mesh.uncut is self.mesh:
            return None
        return positions_in(self.mesh.cuts.faces, self.mesh.boundary_faces) < 0

    @property
    def axes(self) -> list[str]:
        """The names of the coordinates."""
        return list(AXES[: self.mesh.dimension])

    def __len__(self) -> int:
        return len(range(self.total)[self.index] if isinstance(self.index, slice) else self.index)

    def __getitem__(self, axis: str) -> Floats:
        return self.centres[:, AXES.index(axis)]

    @cached_property
    def centres(self) -> Floats:
        """Where they lie, as `[place, coordinate]`."""
        if self.on_boundary:
            return self.mesh.face_centres(self.mesh.boundary_faces[self.index])
        if self.side is not None:
            frames, size = self.mesh.frames(self.index), self.mesh.dimension
            terms = frames.reshape(len(frames) // size, size, -1)
            centre, node_vector = terms[0], terms[1 + self.side // 2]
            return (centre + (self.side % 2 - 0.5) * node_vector).T
        return self.mesh.centres(self.index)

    @property
    def positions(self) -> Integers:
        """Their `index` as an array."""
        if isinstance(self.index, slice):
            return np.arange(*self.index.indices(self.total))
        return np.asarray(self.index, dtype=np.int64)

    @property
    def cells(self) -> Places:
        """The cells behind these faces, or these cells."""
        if not self.on_boundary:
            return self
        faces = self.mesh.boundary_faces[self.index]
        return Places(self.mesh, index=faces // (2 * self.mesh.dimension))

    def on(self, mesh: Mesh) -> Places:
        """Return the same places on a mesh that has these cells and more cuts."""
        if not self.on_boundary:
            return Places(mesh, index=self.index)
        faces = self.mesh.boundary_faces[self.index]
        return Places(mesh, True, mesh.boundary_faces.searchsorted(faces))

    def stored(self, values: NDArray[Any]) -> Stored:
        """Bind an array with an entry for every place of this kind to those places."""
        return Stored(values, not self.on_boundary, self.mesh.boundary_faces)

    def at(self, index: Cells) -> Places:
        """Return some others among all places of this kind."""
        return Places(self.mesh, self.on_boundary, index)

    def chunks(self) -> Iterator[Places]:
        """Yield all places of this kind, a few at a time."""
        return map(self.at, slices(self.total) if self.on_boundary else self.mesh.chunks())

    def sample(self, count: int = _SAMPLE) -> Places:
        """Pick a few of these places, scattered so as not to line up with a grid."""
        if len(self) <= count:
            return self
        picks = np.sort((np.arange(count) * 0.6180339887 % 1 * len(self)).astype(np.int64))
        return self.at(picks if len(self) == self.total else self.positions[picks])


@dataclass(frozen=True, eq=False)
class Stored:
    """One value for each cell, or for each boundary face."""

    array: NDArray[Any]
    per_cell: bool
    faces: Integers | None = None
    """The boundary faces at the time, which the mesh may add to by a later cut."""

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.array)

    def __call__(self, places: Places) -> NDArray[Any]:
        if self.per_cell:
            return self.array[places.cells.index]
        if self.faces is None or self.faces is places.mesh.boundary_faces:
            return self.array[places.index]
        # Faces that were cut later have no value here, and no use for one.
        return self.array[positions_in(self.faces, places.mesh.boundary_faces[places.index])]


@dataclass(frozen=True, eq=False)
class Computed:
    """A Python function of arrays of coordinates."""

    function: Callable[..., Any]
    is_complex: bool = False

    def __call__(self, places: Places) -> NDArray[Any]:
        with one_at_a_time():
            values = np.asarray(self.function(*places.centres.T.copy()))
        if values.shape not in ((), (len(places),)) or values.dtype.kind not in "biufc":
            raise InputError(
                f"a function must give one number for each {places.noun}. "
                "For a vector or tensor, give a list of functions."
            )
        return values * 1.0
