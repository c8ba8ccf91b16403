"""What follows from a problem's entries: its checked values, laws, walls and probe weights."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, Self

from dscgen.derivation.model.fluxes import flux_fields
from dscgen.ir.linearity import Kind, kind_of
from dscgen.mesh.base import ALL, Cells, Mesh
from dscgen.problem.coupling_inputs import CouplingInput, Names, coupling_inputs_of
from dscgen.problem.layers import layer_cells, layer_fields
from dscgen.problem.models import model_of
from dscgen.problem.places import Places
from dscgen.problem.probes.placing import warn_if_two_valued
from dscgen.problem.probes.probe import Probe
from dscgen.problem.probes.sampler import Sampler
from dscgen.problem.statement import Statement, Substitution
from dscgen.problem.values import entries
from dscgen.problem.values.checks import check_later, check_start, unresolved
from dscgen.problem.values.coefficients import Coefficients, Constants, Wall, columns_of
from dscgen.problem.values.entries import BoundaryEntry
from dscgen.problem.values.formula import ZERO, Formula
from dscgen.problem.values.piecewise import PiecewiseField
from dscgen.problem.walls import covered
from dscgen.spec.declarations import LAYER_COUNT, Declarations
from dscgen.support.arrays import Array, Flags, Integers
from dscgen.support.errors import InputError, unknown_name


class EvaluatedProblem:
    """The half of `Problem` that solvers read. All is computed when first asked for, and kept."""

    scheme: Any
    mesh: Mesh
    declarations: Declarations
    constants: Mapping[str, complex]
    statement: Statement

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is derived, so that a copy or a pickle holds only what was stated."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def check(self, end: float | None = None) -> Self:
        """Refuse missing and wrong values, and return the problem.

        Args:
            end: Values that vary are also sampled in time up to this.

        Raises:
            InputError: Naming the entry, the value and the place.
        """
        with self.mesh.communicator.together():
            _ = self._checked
            if end:
                check_later(self._quantities(), self.start, end)
        return self

    def check_own_values(self, end: float | None = None) -> None:
        """Check as `check` does, but leave out the quantities that wait for inputs."""
        awaited = {need.name for need in self.inputs} - {"t"}
        with self.mesh.communicator.together():
            entries.require_materials(self.statement.materials, Places(self.mesh))
            own = [
                (piecewise, places)
                for piecewise, places in self._quantities()
                if not any(formula.names & awaited for formula in piecewise.formulas)
            ]
            check_start(own, self.start, Places(self.mesh))
            if end:
                check_later(own, self.start, end)

    def cell_values(self, cells: Cells = ALL) -> dict[str, Any]:
        """Return the parameters' components that have no law, and the constants of the `laws`.

        Args:
            cells: A slice or an array of cell numbers.

        Returns:
            For each name an array, or a plain number if it is the same in all cells of the mesh.
        """
        return self._coefficients.constants.at(Places(self.mesh, index=cells))

    def initial_values(self, cells: Cells = ALL, face: int | None = None) -> dict[str, Any]:
        """Return the start values of the fields' components.

        Args:
            cells: A slice or an array of cell numbers.
            face: Take them at the centre of this local face of each cell, not at the cell's.
        """
        places = Places(self.mesh, index=cells, side=face)
        constants = self._initial_constants
        return constants.at(places) if face is None else constants.at_side(places)

    @property
    def laws(self) -> dict[str, Any]:
        """Sympy expressions for the components that vary during a run or are complex."""
        return self._coefficients.laws

    @property
    def laws_key(self) -> str:
        """Text that is equal for problems whose laws, in cells and on walls, have the same form."""
        walls = (f"{k} {w.kind}: {w.laws_key}" for k, w in enumerate(self.walls) if w.laws_key)
        return "\n".join([self._coefficients.laws_key, *walls])

    @cached_property
    def walls(self) -> tuple[Wall, ...]:
        """One for each boundary or interface entry that has faces, and one for the faces left."""
        self.check()
        return tuple(
            Wall(wall.kind, wall.arguments.values(), at, wall.kind in self.declarations.interfaces)
            for wall, at in self._walls
        )

    @cached_property
    def sampler(self) -> Sampler:
        """What the probes read, and with what weights."""
        self.check()
        probes, parameters = self.statement.probes, self.statement.materials.values()
        media = [p.substituted(self.start) for p in parameters if not p.quantity.is_source]
        for probe in probes:
            warn_if_two_valued(probe)
        behind, placed = self.wall_outputs_behind, map(self._without_fluxes, probes)
        reductions = [each for probe in placed for each in probe.reductions(self, media, behind)]
        return Sampler(probes, reductions, self.mesh.communicator, self._amplitudes)

    @cached_property
    def wall_outputs_behind(self) -> dict[str, list[tuple[str, Integers]]]:
        """For a wall output, each cell output that stands for it on a layer, with those faces."""
        behind: dict[str, list[tuple[str, Integers]]] = {}
        for wall in self.walls:
            layer = self.declarations.layers.get(wall.kind)
            for name, cell_output in layer.wall_outputs.items() if layer else ():
                behind.setdefault(name, []).append((cell_output, wall.faces))
        return behind

    def with_layer_outputs(self, name: str, values: Array, field: Callable[[str], Array]) -> Array:
        """Return a wall output's values, mended in place on the walls of layers.

        Args:
            name: The wall output.
            values: What the walls' own equations give, on `mesh.boundary_faces`.
            field: Gives an output in the cells.
        """
        for cell_output, faces in self.wall_outputs_behind.get(name, ()):
            behind = field(cell_output)[faces // (2 * self.mesh.dimension)]
            values[self.mesh.boundary_faces.searchsorted(faces)] = behind
        return values

    @property
    def _thick_layers(self) -> list[str]:
        """The kinds of layer in use that have a thickness."""
        used, layers = {wall.kind for wall in self.walls}, self.declarations.layers
        return [name for name in layers if name in used and LAYER_COUNT in layers[name].arguments]

    def layer_cells(self, kind: str) -> Flags:
        """Mark the cells that the walls of a kind of layer claim.

        Args:
            kind: One of `declarations.layers`.
        """
        walls = [wall for wall in self.walls if wall.kind == kind]
        return layer_cells(self.mesh, self.declarations.layers[kind], walls)

    @property
    def is_complex(self) -> bool:
        """Whether any value is complex."""
        return any(f.is_complex for piecewise, _ in self._quantities() for f in piecewise.formulas)

    def depending_on(self, variable: str) -> list[str]:
        """List the parameters and wall arguments whose values involve a variable.

        Args:
            variable: `t`, or a component of a field.
        """
        found = (p for p, _ in self._quantities() if any(variable in f.names for f in p.formulas))
        return list(dict.fromkeys(piecewise.quantity.name for piecewise in found))

    @property
    def variables(self) -> Names:
        """The names that expressions of materials and walls may use."""
        fields = self.declarations.fields.values()
        components = (c for f in fields for c in f.components(self.mesh.dimension))
        probes = (*self.statement.expected_probes, *(p.name for p in self.statement.probes))
        return Names([*Places(self.mesh).axes, "t", *components], dict.fromkeys(probes))

    @cached_property
    def inputs(self) -> dict[CouplingInput, str]:
        """Each use of a name whose value comes from outside the kernel, with its entry."""
        return coupling_inputs_of(self.statement.materials, self.statement.walls, self.variables)

    @property
    def reads_probes(self) -> bool:
        """Whether a value depends on one of the problem's own probes."""
        names = {name for probe in self.statement.probes for name in (probe.name, *probe.columns)}
        return any(need.name in names for need in self.inputs)

    @cached_property
    def start(self) -> dict[str, Formula]:
        """What the time and the fields' components are at the start."""
        columns = columns_of(self.statement.initial.values(), self.mesh.dimension)
        return {"t": ZERO} | {name: Formula("data", value=c) for name, c in columns.items()}

    def restated(self, statement: Statement) -> Self:
        """Return the problem with another statement for its mesh and scheme."""
        return self._changed(statement=statement)

    def substituted(self, values: Substitution) -> Self:
        """Return the problem with formulas in place of names, in materials and on walls."""
        return self.restated(self.statement.substituted(values))

    def unchecked(self) -> Self:
        """Return the problem with its values taken on trust, as made-up ones must be."""
        return self._changed(_checked=True)

    def _unresolved(self, time_step: float, steps: int) -> Iterator[str]:
        return unresolved(self._quantities(), self.start, time_step, steps)

    def _changed(self, **attributes: Any) -> Self:
        problem = copy.copy(self)
        vars(problem).update(attributes)
        return problem

    def _without_fluxes(self, probe: Probe) -> Probe:
        """Keep a probe of a field off the walls if its ports hold a flux, and not its value."""
        name = probe.field.partition(".")[0]
        reads_walls = probe.on_faces and (probe.point is not None or probe.places.on_boundary)
        if probe.as_released or not reads_walls or name not in self.declarations.fields:
            return probe
        return probe._replace(on_faces=name not in flux_fields(self.scheme, self.mesh.dimension))

    def _amplitudes(self) -> set[str]:
        model = model_of(self)
        outputs = model.outputs | model.wall_outputs
        return {name for name, term in outputs.items() if kind_of(term) == Kind.LINEAR}

    @cached_property
    def _walls(self) -> list[tuple[BoundaryEntry, Places]]:
        return covered(self.statement.boundaries, self.declarations, self.mesh)

    def _quantities(self) -> Iterator[tuple[PiecewiseField, Places]]:
        stated, cells = self.statement, Places(self.mesh)
        for piecewise in (*stated.initial.values(), *stated.materials.values()):
            yield piecewise, cells
        for boundary, faces in self._walls:
            yield from ((piecewise, faces) for piecewise in boundary.arguments.values())

    @cached_property
    def _checked(self) -> bool:
        for (name, quantity, _), origin in self.inputs.items():
            if any(name in probe.columns for probe in self.statement.probes):
                raise InputError(
                    f"{origin}: {quantity} reads the probe {name}, which must be passed on "
                    "between steps. Run the problem as Coupled(problem), which does that."
                )
            if name != "t":
                raise InputError(
                    f"{origin}: {quantity}: {unknown_name('name', name, self.variables)} "
                    "Only a part of a coupled run can name another's outputs."
                )
        entries.require_materials(self.statement.materials, Places(self.mesh))
        check_start(self._quantities(), self.start, Places(self.mesh))
        # Layers have faults of their own. These need all ranks, which later may not ask at once.
        if self.mesh.division or any(kind.inputs for kind in self.declarations.layers.values()):
            vars(self)["_checked"] = True
            try:
                _ = self._coefficients, self._initial_constants, self.walls
            finally:
                del vars(self)["_checked"]
        return True

    @cached_property
    def _coefficients(self) -> Coefficients:
        given, layers = self.check().statement.materials.values(), self.declarations.layers
        return Coefficients(
            [*given, *layer_fields(self.mesh, layers, self.walls)], Places(self.mesh)
        )

    @cached_property
    def _initial_constants(self) -> Constants:
        columns = columns_of(self.check().statement.initial.values(), self.mesh.dimension)
        return Constants(columns, Places(self.mesh))
