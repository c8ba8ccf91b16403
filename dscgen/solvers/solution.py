"""What a solver returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dscgen.problem.problem import Problem
from dscgen.spec.declarations import Quantity
from dscgen.support.arrays import Array
from dscgen.support.errors import InputError, unknown_name

Outputs = Callable[[Sequence[str]], Mapping[str, Array]]
"""Gives the values of at least the components named."""


class FixedPoint(NamedTuple):
    """A solver's state, its relative residual, and the iterations that it took."""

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
        """Returns the time, which is 0, and the probes' columns."""
        row = probe_row(self.problem, 0.0, lambda _: self.in_cells, lambda _: self.on_walls)
        return row.astype(self.unknowns.dtype)

    def field(self, name: str) -> Array:
        """Returns an output, as `[cell]` or `[cell, component]`.

        Raises:
            InputError: If the scheme has no such output.
        """
        declared = self.problem.declarations
        return stacked_output(name, declared.outputs, declared.dimension, lambda _: self.in_cells)

    def wall_field(self, name: str) -> Array:
        """Returns a wall output, on `mesh.boundary_faces`.

        Raises:
            InputError: If the scheme has no such wall output.
        """
        outputs, dimension = self.problem.declarations.wall_outputs, self.problem.mesh.dimension
        values = stacked_output(name, outputs, dimension, lambda _: self.on_walls)
        return self.problem.with_layer_outputs(name, values, self.field)


def probe_row(problem: Problem, time: float, in_cells: Outputs, on_walls: Outputs) -> Array:
    """Returns the time and the probes' columns, given outputs on the whole mesh."""
    sampler = problem.sampler
    faces = problem.mesh.boundary_faces.searchsorted(sampler.faces)
    # Reading an output takes all ranks, also those that hold none of its samples.
    wanted = problem.mesh.communicator.gather((sampler.cell_components, sampler.face_components))
    of_cells, of_faces = (sorted(set().union(*names)) for names in zip(*wanted, strict=True))
    cell_values, face_values = in_cells(of_cells), on_walls(of_faces)
    values = sampler.combine(
        _samples(cell_values, sampler.cell_components, sampler.cells),
        _samples(face_values, sampler.face_components, faces),
    )
    return np.concatenate([[time], values])


def _samples(outputs: Mapping[str, Array], names: Sequence[str], places: Array) -> Array:
    return np.reshape([outputs[name][places] for name in names], (len(names), len(places)))


def stacked_output(
    name: str, among: Mapping[str, Quantity], dimension: int, outputs: Outputs
) -> Array:
    """Returns the components of one of some outputs as one array."""
    if name not in among:
        raise InputError(unknown_name("output", name, among))
    values = outputs(names := among[name].components(dimension))
    parts = [values[part] for part in names]
    return parts[0].copy() if among[name].shape == "scalar" else np.stack(parts, axis=1)


def by_component(quantity: Quantity, dimension: int, values: Array) -> dict[str, Array]:
    """Undoes `stacked_output`."""
    names = quantity.components(dimension)
    return dict(zip(names, values.reshape(len(values), len(names)).T, strict=True))
