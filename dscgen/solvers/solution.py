"""What a solver returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dscgen.problem.problem import Problem
from dscgen.spec.declarations import Quantity
from dscgen.support.arrays import Array
from dscgen.support.errors import InputError, unknown_name


class FixedPoint(NamedTuple):
    state: Array
    residual: float
    iterations: int


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """A steady state, or complex amplitudes `X` of the fields `real(X exp(i omega t))`."""

    problem: Problem
    in_cells: Mapping[str, Array]
    on_walls: Mapping[str, Array]
    """The outputs, by component."""
    unknowns: Array
    """The solver's own values, in rows of one for each cell, from which it can start again."""
    residual: float
    """What is left of the equations, relative to what drives them."""
    iterations: int
    time_step: float
    """0 if the state does not depend on one."""
    waves: tuple[Array, Array] | None = None
    """At each port the incident and the outgoing wave; half its squared modulus is its power."""

    def __repr__(self) -> str:
        return (
            f"<Solution of {self.problem.scheme.name!r}, residual {self.residual:.2g} "
            f"after {self.iterations:,} iterations>"
        )

    @property
    def probes(self) -> dict[str, Array]:
        """Each probe's value, or its components."""
        sampler = self.problem.sampler
        values = dict(zip(sampler.columns, self.probe_row()[1:], strict=True))
        return {
            name: np.squeeze([values[column] for column in columns])[()]
            for name, (_, columns) in sampler.groups.items()
        }

    def probe_row(self) -> Array:
        """The time, which is 0, and the probes' columns."""
        sampler = self.problem.sampler
        faces = self.problem.mesh.boundary_faces.searchsorted(sampler.faces)
        in_cells = [self.in_cells[name][sampler.cells] for name in sampler.cell_components]
        on_faces = [self.on_walls[name][faces] for name in sampler.face_components]
        values = sampler.combine(
            np.reshape(in_cells, (len(in_cells), len(sampler.cells))),
            np.reshape(on_faces, (len(on_faces), len(faces))),
        )
        return np.concatenate([[0], values]).astype(self.unknowns.dtype)

    def field(self, name: str) -> Array:
        """An output, as `[cell]` or `[cell, component]`."""
        return self._stacked(name, self.problem.declarations.outputs, self.in_cells)

    def wall_field(self, name: str) -> Array:
        """A wall output, on `mesh.boundary_faces`."""
        return self._stacked(name, self.problem.declarations.wall_outputs, self.on_walls)

    def _stacked(
        self, name: str, among: Mapping[str, Quantity], values: Mapping[str, Array]
    ) -> Array:
        if name not in among:
            raise InputError(unknown_name("output", name, among))
        parts = [values[part] for part in among[name].components(self.problem.mesh.dimension)]
        return parts[0].copy() if among[name].shape == "scalar" else np.stack(parts, axis=1)


def by_component(quantity: Quantity, dimension: int, values: Array) -> dict[str, Array]:
    names = quantity.components(dimension)
    return dict(zip(names, values.reshape(len(values), len(names)).T, strict=True))
