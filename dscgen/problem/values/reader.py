"""From what a user writes for a quantity to one formula per component."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.base import frozen
from dscgen.problem.places import Computed, Places
from dscgen.problem.values.formula import ZERO, Formula, number
from dscgen.problem.values.parser import parse
from dscgen.spec.declarations import Quantity
from dscgen.support.arrays import Flags
from dscgen.support.errors import InputError, brief

Components = tuple[Formula, ...]

_ASYMMETRY = 1e-9  # forgives the round-off of a tensor that was rotated


@dataclass(frozen=True)
class ValueReader:
    """Reads values for the `chosen` places (None for all), in expressions of `names`."""

    places: Places
    chosen: Flags | None
    names: Collection[str]
    on_cuts: bool = False
    """Whether the chosen faces are inner ones."""

    def read(self, quantity: Quantity, value: Any) -> Components:
        """Return a formula for each of the quantity's components."""
        dimension, value = self.places.mesh.dimension, self.places.held(value, self.on_cuts)
        if quantity.shape == "scalar":
            return (self._scalar(value),)
        parts = self._parts(value, per_place_scalars=quantity.shape == "tensor")
        if quantity.shape == "vector":
            if parts is None and isinstance(value, Number) and value == 0:
                parts = [value] * dimension
            if parts is None or len(parts) != dimension:
                raise InputError(f"expected a list of {dimension} components, not {brief(value)}.")
            return tuple(map(self._scalar, parts))
        matrix = self._matrix(value, parts)
        if quantity.symmetric:
            self._require_symmetry(matrix)
        return tuple(matrix[i][k] for i, k in quantity.indices(dimension))

    def _parts(self, value: Any, *, per_place_scalars: bool) -> list[Any] | None:
        """The entries along the first axis of components, if the value has one."""
        if isinstance(value, list | tuple):
            return list(value)
        if not isinstance(value, np.ndarray) or not value.ndim:
            return None
        if len(value) not in self._counts():
            return value.tolist() if len(value) <= 3 else None
        if value.ndim > 1:
            return list(value.swapaxes(0, 1))
        return None if per_place_scalars else value.tolist()

    def _counts(self) -> list[int]:
        selected = [] if self.chosen is None else [int(np.count_nonzero(self.chosen))]
        return [self.places.total, *selected]

    def _matrix(self, value: Any, parts: list[Any] | None) -> list[list[Formula]]:
        size = self.places.mesh.dimension
        if size in self._counts() and getattr(value, "shape", ()) in ((size,), (size, size)):
            raise InputError(
                f"with {size} {self.places.noun}s, this array could hold their values or one "
                "tensor's components. Give a list with an entry for each component."
            )
        rows = [self._parts(part, per_place_scalars=True) for part in parts or []]
        if parts is None or (len(parts) == size and all(row is None for row in rows)):
            diagonal = list(map(self._scalar, parts)) if parts else [self._scalar(value)] * size
            return [[diagonal[i] if i == k else ZERO for k in range(size)] for i in range(size)]
        if [len(row or []) for row in rows] != [size] * size:
            raise InputError(
                f"expected one value, a list of {size} for the diagonal, or a "
                f"{size} by {size} matrix, not {brief(value)}."
            )
        return [[self._scalar(entry) for entry in row or []] for row in rows]

    def _require_symmetry(self, matrix: list[list[Formula]]) -> None:
        pairs = [(i, k) for k in range(len(matrix)) for i in range(k)]
        names = sorted({name for row in matrix for entry in row for name in entry.names})
        arbitrary = {n: number(0.37 + i) for i, n in enumerate(names) if n not in set("xyz")}
        for i, k in (
            pair for pair in pairs if matrix[pair[0]][pair[1]] != matrix[pair[1]][pair[0]]
        ):
            entries = [matrix[a][b].substituted(arbitrary) for a, b in ((i, k), (k, i), (i, i))]
            for chunk in self.places.chunks():
                upper, lower, diagonal = (entry.evaluate(chunk) for entry in entries)
                with np.errstate(all="ignore"):
                    differs = abs(upper - lower) > _ASYMMETRY * (abs(upper) + abs(diagonal))
                differs = differs | (np.isfinite(upper) != np.isfinite(lower))
                if np.any(differs if self.chosen is None else differs & self.chosen[chunk.index]):
                    raise InputError(
                        f"the matrix must be symmetric, but entry ({i + 1}, {k + 1}) "
                        f"differs from ({k + 1}, {i + 1})."
                    )

    def _scalar(self, value: Any) -> Formula:
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value.item()
        if isinstance(value, Formula):
            return value
        if isinstance(value, str):
            return parse(value, self.names)
        if isinstance(value, Number) and not isinstance(value, bool):
            try:
                return number(value)  # type: ignore[arg-type]
            except OverflowError:
                raise InputError("the number is too large. The limit is about 1e308.") from None
        if isinstance(value, Mapping):
            from dscgen.problem.values.tables import table_formula

            return table_formula(value, self.names)
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            spread = self._spread(self.places.held(value, self.on_cuts))
            return Formula("data", value=self.places.stored(spread))
        if hasattr(value, "free_symbols"):  # a sympy expression
            return parse(str(value), self.names)
        if callable(value):
            with np.errstate(all="ignore"):
                is_complex = np.iscomplexobj(Computed(value)(self.places.sample()))
            return Formula("data", value=Computed(value, is_complex))
        raise InputError(f"expected a number, an expression or a table, not {brief(value)}.")

    def _spread(self, array: NDArray[Any]) -> NDArray[Any]:
        """A private copy, with an entry for every place."""
        counts = self._counts()
        if array.ndim != 1 or len(array) not in counts:
            raise InputError(
                f"expected one value per {self.places.noun} ({' or '.join(map(str, counts))} "
                f"of them), not an array of shape {array.shape}."
            )
        spread = np.zeros(counts[0], dtype=complex if np.iscomplexobj(array) else float)
        spread[slice(None) if len(array) == counts[0] else self.chosen] = array
        return frozen(spread)
