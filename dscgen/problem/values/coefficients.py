"""Values in the form that a kernel takes them: constants per place, and laws."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dscgen.problem.places import Places
from dscgen.problem.values.formula import ONE, ZERO, Formula, named, number
from dscgen.problem.values.laws import Split
from dscgen.problem.values.piecewise import Column, PiecewiseField
from dscgen.spec.declarations import AXISYMMETRIC
from dscgen.support.arrays import Integers


class Constants:
    """Named columns. Each gives a plain number if and only if it is the same at all `places`."""

    def __init__(self, columns: Mapping[str, Column], places: Places) -> None:
        self._keys = {name: column.key for name, column in columns.items()}
        self._columns = {column.key: column for column in columns.values()}
        own = [_uniform_value(c, places) for c in self._columns.values()] if len(places) else []
        found = zip(*filter(None, places.mesh.communicator.gather(own)), strict=True)
        self._uniform = {
            key: values[0] if len(set(values)) == 1 else None
            for key, values in zip(self._columns, found, strict=True)
        }

    def at(self, places: Places) -> dict[str, Any]:
        """Return the values here. Equal columns share one array, which must not be changed."""
        values = {
            key: np.broadcast_to(self._columns[key](places), len(places)) if one is None else one
            for key, one in self._uniform.items()
        }
        for key, array in values.items():
            if isinstance(array, np.ndarray):
                kind = complex if self._columns[key].is_complex else float
                values[key] = np.ascontiguousarray(array, dtype=kind)
        return {name: values[key] for name, key in self._keys.items()}

    def at_side(self, places: Places) -> dict[str, Any]:
        """Return each cell's own formula at one of its faces, or its centre if singular there."""
        values = {}
        for key, column in self._columns.items():
            value = column(places)
            if not np.isfinite(value).all():
                value = np.where(np.isfinite(value), value, column(places.at(places.index)))
            is_plain = not np.ndim(value) and len(set(column.formulas)) == 1
            values[key] = value.item() if is_plain else np.full(len(places), value)
        return {name: values[key] for name, key in self._keys.items()}


def _uniform_value(column: Column, places: Places) -> complex | None:
    is_whole = len(places) == places.total
    sample = np.asarray(column(places.sample()))
    first = sample.flat[0].item()
    if not sample.ndim and len(set(column.formulas)) == 1:
        return first
    if (sample != first).any():
        return None
    parts = places.chunks() if is_whole else [places]
    return first if all(np.all(column(part) == first) for part in parts) else None


def columns_of(piecewise_fields: Iterable[PiecewiseField], dimension: int) -> dict[str, Column]:
    """Return the column of each component, by its name."""
    return {
        name: column
        for piecewise in piecewise_fields
        for name, column in zip(
            piecewise.quantity.components(dimension), piecewise.columns(), strict=True
        )
    }


def _is_set(piecewise: PiecewiseField, dimension: int) -> bool:
    """Whether a parameter is optional, and is anywhere other than its default."""
    if not piecewise.quantity.is_optional:
        return False
    defaults = tuple(map(number, piecewise.quantity.defaults(dimension) or ()))
    return any(piece.components != defaults for piece in piecewise.pieces)


class Coefficients:
    """Some quantities at some places, split into `constants` and `laws`."""

    def __init__(self, piecewise_fields: Iterable[PiecewiseField], places: Places) -> None:
        split = Split(places)
        for piecewise in piecewise_fields:
            columns = columns_of([piecewise], places.mesh.dimension)
            for name, column in columns.items():
                split.add(name, column, piecewise.quantity.pointwise and not places.on_boundary)
            if _is_set(piecewise, places.mesh.dimension):
                split.laws |= {name: named(name) for name in columns if name not in split.laws}
            # With its zeros known, a tensor's law can cancel as a common factor.
            if piecewise.quantity.shape == "tensor" and not split.laws.keys().isdisjoint(columns):
                split.laws |= {n: ZERO for n, c in columns.items() if set(c.formulas) == {ZERO}}
        if places.mesh.axisymmetric and not places.on_boundary:
            split.laws[AXISYMMETRIC] = ONE
        self.constants = Constants(split.constants, places)
        self.formulas: Mapping[str, Formula] = split.laws
        self.laws_key = split.key

    @cached_property
    def laws(self) -> dict[str, Any]:
        """A sympy expression for each component that is not among the constants."""
        if not self.formulas:
            return {}
        from dscgen.problem.values.symbolic import to_sympy

        return {name: to_sympy(law) for name, law in self.formulas.items()}


class Wall(Coefficients):
    """Boundary `faces` of one `kind`, with the `values` and `laws` of that kind's arguments.

    An interface is `two_sided`. Its `faces` then hold both sides, and each meets one of
    `partners` in one of `orientations`. Both sides have the same values: the mean of the two.
    """

    def __init__(
        self,
        kind: str,
        arguments: Iterable[PiecewiseField],
        places: Places,
        two_sided: bool = False,
    ) -> None:
        super().__init__(arguments, places)
        self.kind, self.two_sided = kind, two_sided
        self.faces: Integers = places.mesh.boundary_faces[places.index]
        self.values = self.constants.at(places)
        self.partners = self.orientations = self.faces[:0]
        if two_sided:
            cuts = places.mesh.cuts
            at = cuts.faces.searchsorted(self.faces)
            self.partners, self.orientations = cuts.partners[at], cuts.orientations[at]
            across = self.faces.searchsorted(self.partners)
            self.values = {
                name: (value + value[across]) / 2 if np.ndim(value) else value
                for name, value in self.values.items()
            }

    def __repr__(self) -> str:
        return f"<Wall {self.kind!r} on {len(self.faces):,} faces>"
