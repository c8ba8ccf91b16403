"""A quantity whose value is given piece by piece, later pieces covering earlier ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.base import slices
from dscgen.mesh.geometry import place
from dscgen.problem.places import Places
from dscgen.problem.values.bounds import first_fault
from dscgen.problem.values.formula import Formula
from dscgen.problem.values.reader import Components
from dscgen.spec.declarations import Quantity
from dscgen.support.arrays import Flags
from dscgen.support.communicator import current
from dscgen.support.errors import InputError


class PiecewiseMap(NamedTuple):
    """Which of some pieces holds at each place. One piece alone needs no `owners`."""

    pieces: tuple[Any, ...]
    owners: NDArray[np.unsignedinteger] | None = None

    def overlaid(self, piece: Any, chosen: Flags | None) -> PiecewiseMap:
        """Return the map with a new piece on the chosen places, and without those it hides."""
        if chosen is None:
            return PiecewiseMap((piece,))
        count = len(self.pieces)
        owners = np.zeros(len(chosen), dtype=np.min_scalar_type(count))
        if self.owners is not None:
            owners[:] = self.owners
        owners[chosen] = count
        shows = np.zeros(count + 1, dtype=bool)
        for part in slices(len(owners)):
            shows[owners[part]] = True
        shows = np.any(current().gather(shows), axis=0)
        if not shows.all():
            owners = (shows.cumsum() - 1).clip(0).astype(owners.dtype)[owners]
        pieces = tuple(p for p, shown in zip((*self.pieces, piece), shows, strict=True) if shown)
        return PiecewiseMap(pieces, owners if pieces[1:] else None)

    def masks(self, places: Places) -> dict[int, Flags | None]:
        """Find the pieces present among these places, and where. None stands for everywhere."""
        if self.owners is None:
            return {0: None}
        owners = self.owners[places.index]
        present = np.flatnonzero(np.bincount(owners)).tolist()
        return {piece: owners == piece if present[1:] else None for piece in present}


class Piece(NamedTuple):
    """A formula for each component of a quantity."""

    origin: str
    """The entry that gave it, for messages."""
    components: Components

    def substituted(self, formulas: Mapping[str, Formula]) -> Piece:
        """Return it with formulas in place of some names."""
        return Piece(self.origin, tuple(part.substituted(formulas) for part in self.components))

    def evaluate(self, places: Places) -> list[Any]:
        """Compute each component at some places."""
        values = {formula: formula.evaluate(places) for formula in set(self.components)}
        return [values[formula] for formula in self.components]


@dataclass(frozen=True, eq=False)
class PiecewiseField:
    """A `PiecewiseMap` of `Piece`s. One without components marks places with no value yet."""

    quantity: Quantity
    cover: PiecewiseMap

    @property
    def pieces(self) -> tuple[Piece, ...]:
        return self.cover.pieces

    @property
    def formulas(self) -> list[Formula]:
        """Those of all pieces and components."""
        return [formula for piece in self.pieces for formula in piece.components]

    def overlaid(self, piece: Piece, chosen: Flags | None) -> PiecewiseField:
        """Return it with a new piece on the chosen places."""
        return replace(self, cover=self.cover.overlaid(piece, chosen))

    def substituted(self, formulas: Mapping[str, Formula]) -> PiecewiseField:
        """Return it with formulas in place of some names."""
        pieces = tuple(piece.substituted(formulas) for piece in self.pieces)
        return replace(self, cover=self.cover._replace(pieces=pieces))

    def columns(self) -> list[Column]:
        """Split it into its components."""
        rows = (piece.components for piece in self.pieces)
        return [Column(formulas, self.cover) for formulas in zip(*rows, strict=True)]

    def check(self, places: Places, when: str = "") -> bool:
        """Refuse wrong values at these places. Returns whether the other places may differ."""
        varies = self.cover.owners is not None
        if not len(places):  # a wall that lies on other ranks
            return varies
        for index, mask in self.cover.masks(places).items():
            piece = self.pieces[index]
            values = piece.evaluate(places)
            is_local = any(map(np.ndim, values))
            if fault := first_fault(self.quantity, values, mask if is_local else None):
                at = f" at {place(places.centres[fault[0]])}" if is_local else ""
                raise InputError(
                    f"{piece.origin}: {self.quantity.name} {fault[1]}{at}{when}. Correct its value."
                )
            varies |= is_local
        return varies


@dataclass(frozen=True, eq=False)
class Column:
    """One scalar, constant in time, with a formula for each piece of a cover."""

    formulas: tuple[Formula, ...]
    cover: PiecewiseMap

    @property
    def key(self) -> tuple[Any, ...]:
        """Columns with equal keys have equal values."""
        alike = set(self.formulas)
        return (*alike,) if len(alike) == 1 else (*self.formulas, id(self.cover.owners))

    @property
    def is_complex(self) -> bool:
        return any(formula.is_complex for formula in self.formulas)

    def __call__(self, places: Places) -> Any:
        """Return the values here, or behind these faces: a scalar if they are plainly equal."""
        if len(set(self.formulas)) == 1:
            return self.formulas[0].evaluate(places)
        places = places.cells
        if self.cover.owners is not None and all(f.op == "number" for f in self.formulas):
            return np.array([f.value for f in self.formulas])[self.cover.owners[places.index]]
        values = np.empty(len(places), dtype=complex if self.is_complex else float)
        for piece, mask in self.cover.masks(places).items():
            if mask is None:
                return self.formulas[piece].evaluate(places)
            np.copyto(values, self.formulas[piece].evaluate(places), where=mask)
        return values
