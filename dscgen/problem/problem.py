"""A scheme on a mesh, with its materials, boundaries, start values and probes."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, wraps
from os import PathLike
from typing import Any, Self, TypeVar, cast

import numpy as np

from dscgen.mesh.base import ALL, Cells, Mesh, warn_of_notes
from dscgen.problem.coupling_inputs import CouplingInput, Names, coupling_inputs_of
from dscgen.problem.places import Places
from dscgen.problem.probes.probe import Probe, make_probe
from dscgen.problem.probes.sampler import Sampler
from dscgen.problem.selection import select
from dscgen.problem.values import entries
from dscgen.problem.values.checks import check_later, check_start, unresolved
from dscgen.problem.values.coefficients import Coefficients, Constants, Wall, columns_of
from dscgen.problem.values.constants import require_distinct, resolved
from dscgen.problem.values.entries import BoundaryEntry
from dscgen.problem.values.formula import ZERO, Formula, number
from dscgen.problem.values.piecewise import PiecewiseField, PiecewiseMap
from dscgen.problem.values.reader import ValueReader
from dscgen.problem.values.vocabulary import using_constants
from dscgen.spec.declarations import Declarations
from dscgen.support.errors import InputError, brief, inside, require_known, unknown_name

Method = TypeVar("Method", bound=Callable[..., Any])


def _together(method: Method) -> Method:
    """Run a method on all ranks together, with the problem's constants in its expressions."""

    @wraps(method)
    def guarded(problem: Problem, /, *args: Any, **options: Any) -> Any:
        with problem.mesh.communicator.together(), using_constants(problem.constants):
            return method(problem, *args, **options)

    return cast(Method, guarded)


class Problem:
    """What to solve. It is immutable: each `with_...` method returns a new problem.

    A value is a number, an expression in `x`, `y`, `z`, `t` and the fields, a table, a function
    of the coordinates, or an array with an entry per cell or face. A vector is a list of values,
    and a tensor one value, a list for its diagonal, or a symmetric matrix. `region` is a name or
    a list of names and `where` a condition on centres. Later entries win.
    """

    def __init__(self, scheme: Any, mesh: Mesh) -> None:
        """`scheme` is a scheme, the name of a shipped one, or the path of a spec file."""
        if isinstance(scheme, str | PathLike):
            from dscgen.spec import load_scheme

            scheme = load_scheme(scheme)
        if not isinstance(mesh, Mesh):
            raise InputError(f"expected a mesh, not {brief(mesh)}. Use read_mesh or box_mesh.")
        if mesh.dimension not in scheme.dimensions:
            raise InputError(
                f"the scheme {scheme.name!r} works in {scheme.dimensions[0]} dimensions, but the "
                f"mesh has {mesh.dimension}. Use another mesh or scheme."
            )
        warn_of_notes(mesh)
        self.scheme, self.mesh = scheme, mesh
        self.declarations: Declarations = scheme.declarations(mesh.dimension)
        self.constants: Mapping[str, complex] = {}
        self._cells, self._faces = Places(mesh), Places(mesh, on_boundary=True)
        self._materials = entries.defaults(self.declarations.parameters, mesh.dimension)
        self._initial = entries.defaults(self.declarations.fields, mesh.dimension, 0.0)
        self._boundaries = PiecewiseMap((None,))  # None stands for the default kind
        self._probes: tuple[Probe, ...] = ()
        self._origins: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Problem {self.scheme.name!r} on {self.mesh.n_cells:,} cells>"

    @_together
    def with_constants(self, /, **values: Any) -> Self:
        """Name numbers or constant expressions, for the expressions of later entries."""
        constants = resolved(values, self.constants)
        require_distinct(constants, self.declarations.fields, "the field")
        return self._changed("constants", constants=constants)

    @_together
    def with_material(self, /, *, region: Any = None, where: Any = None, **values: Any) -> Self:
        """Set parameters and sources, in all cells or in those chosen."""
        require_known("parameter", values, self._materials)
        chosen = select(self._cells, region, where)
        reader = ValueReader(self._cells, chosen, self._variables)
        materials = entries.overlaid(
            self._materials, values, reader, self._next("material"), chosen
        )
        return self._changed("material", _materials=materials)

    @_together
    def with_initial(self, /, *, region: Any = None, where: Any = None, **values: Any) -> Self:
        """Set the start values of fields, which are otherwise zero."""
        require_known("field", values, self._initial)
        chosen = select(self._cells, region, where)
        reader = ValueReader(self._cells, chosen, [*self._cells.axes, "t"])
        initial = entries.overlaid(self._initial, values, reader, self._next("initial"), chosen)
        at_start = {name: field.substituted({"t": ZERO}) for name, field in initial.items()}
        return self._changed("initial", _initial=at_start)

    @_together
    def with_boundary(
        self, kind: str, /, *, region: Any = None, where: Any = None, **arguments: Any
    ) -> Self:
        """Give a kind and its arguments to all boundary faces or to those chosen."""
        require_known("boundary kind", [kind], self.declarations.boundaries)
        require_known(f"argument of {kind}", arguments, self.declarations.boundaries[kind])
        chosen = select(self._faces, region, where)
        boundary = self._boundary(kind, arguments, chosen)
        return self._changed("boundary", _boundaries=self._boundaries.overlaid(boundary, chosen))

    @_together
    def with_probe(
        self,
        name: str,
        field: str,
        *,
        at: Sequence[float] | None = None,
        region: Any = None,
        where: Any = None,
        on: str | None = None,
    ) -> Self:
        """Record an output at a point, or its mean over cells or (`on="boundary"`) faces."""
        probe = make_probe(
            self.mesh, self.declarations, name, field, at=at, on=on, region=region, where=where
        )
        taken = {
            "t",
            *(column for other in self._probes for column in (other.name, *other.columns)),
        }
        if clashes := taken.intersection([name, *probe.columns]):
            raise InputError(f"name: {min(clashes)!r} is taken already. Choose another.")
        return self._changed("probe", _probes=(*self._probes, probe))

    def with_scheme(self, scheme: Any) -> Self:
        """Return the same problem for another scheme, which declares all that this one is given."""
        blank = type(self)(scheme, self.mesh)

        def carried(
            what: str, given: entries.PiecewiseFields, defaults: entries.PiecewiseFields
        ) -> dict[str, PiecewiseField]:
            values = {name: field for name, field in given.items() if not entries.is_default(field)}
            require_known(what, values, defaults)
            return {**defaults, **values}

        def wall(entry: BoundaryEntry) -> BoundaryEntry:
            kinds = blank.declarations.boundaries
            require_known("boundary kind", [entry.kind], kinds)
            defaults = entries.defaults(kinds[entry.kind], self.mesh.dimension)
            return BoundaryEntry(entry.kind, carried("argument", entry.arguments, defaults))

        outputs = {**blank.declarations.outputs, **blank.declarations.wall_outputs}
        require_known("output", [probe.field for probe in self._probes], outputs)
        walls = tuple(entry and wall(entry) for entry in self._boundaries.pieces)
        return self._changed(
            "scheme",
            scheme=blank.scheme,
            declarations=blank.declarations,
            _materials=carried("parameter", self._materials, blank._materials),
            _initial=carried("field", self._initial, blank._initial),
            _boundaries=self._boundaries._replace(pieces=walls),
        )

    @_together
    def check(self, end: float | None = None) -> Self:
        """Refuse missing and wrong values. Those that vary are sampled in time up to `end`."""
        _ = self._checked
        if end:
            check_later(self._quantities(), self._start, end)
        return self

    def frozen(self, t: float = 0.0, **fields: Any) -> Self:
        """The problem with its laws taken at this time and these fields (or their start values).

        A wall takes the fields of the cells behind it.
        """
        state = {**self.with_initial(**fields)._start, "t": number(t)}
        return self._substituted("frozen", lambda kind, quantity: state)

    def cell_values(self, cells: Cells = ALL) -> dict[str, Any]:
        """The parameters' components that have no law, and the constants of the `laws`."""
        return self._coefficients.constants.at(self._cells.at(cells))

    def initial_values(self, cells: Cells = ALL, face: int | None = None) -> dict[str, Any]:
        """The fields' components at the centres of the cells, or of one local face of each."""
        constants = self._initial_constants
        if face is None:
            return constants.at(self._cells.at(cells))
        return constants.at_side(Places(self.mesh, index=cells, side=face))

    @property
    def laws(self) -> dict[str, Any]:
        """Sympy expressions for the components that vary during a run or are complex."""
        return self._coefficients.laws

    @property
    def laws_key(self) -> str:
        """Equal for problems whose laws, in cells and on walls, have the same form."""
        walls = (f"{k} {w.kind}: {w.laws_key}" for k, w in enumerate(self.walls) if w.laws_key)
        return "\n".join([self._coefficients.laws_key, *walls])

    @cached_property
    def walls(self) -> tuple[Wall, ...]:
        self.check()
        return tuple(Wall(b.kind, b.arguments.values(), faces) for b, faces in self._walls)

    @cached_property
    def sampler(self) -> Sampler:
        self.check()
        media = [
            p.substituted(self._start) for p in self._materials.values() if not p.quantity.is_source
        ]
        stencils = [probe.stencil(media, self.walls) for probe in self._probes]
        return Sampler(self._probes, stencils, self.mesh.communicator)

    @property
    def is_complex(self) -> bool:
        return any(f.is_complex for piecewise, _ in self._quantities() for f in piecewise.formulas)

    def depending_on(self, variable: str) -> list[str]:
        """The parameters and boundary arguments whose values involve `t` or a field component."""
        found = (p for p, _ in self._quantities() if any(variable in f.names for f in p.formulas))
        return list(dict.fromkeys(piecewise.quantity.name for piecewise in found))

    def _unprobed(self) -> Self:
        return self._changed("unprobed", _probes=())

    def _unresolved(self, time_step: float, steps: int) -> Iterator[str]:
        return unresolved(self._quantities(), self._start, time_step, steps)

    @cached_property
    def _coupling_inputs(self) -> dict[CouplingInput, str]:
        return coupling_inputs_of(
            self._materials, filter(None, self._boundaries.pieces), self._variables
        )

    def _substituted(self, table: str, values: Callable[[str, str], Mapping[str, Formula]]) -> Self:
        """`values` is given a kind of wall, or "" for cells, and the name of a quantity there."""

        def within(
            kind: str, piecewise_fields: entries.PiecewiseFields
        ) -> dict[str, PiecewiseField]:
            return {name: p.substituted(values(kind, name)) for name, p in piecewise_fields.items()}

        walls = tuple(b and BoundaryEntry(b.kind, within(*b)) for b in self._boundaries.pieces)
        cover = self._boundaries._replace(pieces=walls)
        return self._changed(table, _materials=within("", self._materials), _boundaries=cover)

    @property
    def _variables(self) -> Names:
        fields = self.declarations.fields.values()
        components = (c for f in fields for c in f.components(self.mesh.dimension))
        return Names([*self._cells.axes, "t", *components])

    @cached_property
    def _start(self) -> dict[str, Formula]:
        """What time and the fields' components are at the start."""
        columns = columns_of(self._initial.values(), self.mesh.dimension)
        return {"t": ZERO} | {name: Formula("data", value=c) for name, c in columns.items()}

    def _boundary(self, kind: str, values: dict[str, Any], chosen: Any) -> BoundaryEntry:
        blank = entries.defaults(self.declarations.boundaries[kind], self.mesh.dimension)
        reader = ValueReader(self._faces, chosen, self._variables)
        arguments = entries.overlaid(blank, values, reader, self._next("boundary"), None)
        if absent := entries.missing(arguments):
            raise InputError(f"a boundary of kind {kind!r} needs {' and '.join(absent)}.")
        return BoundaryEntry(kind, arguments)

    @cached_property
    def _walls(self) -> list[tuple[BoundaryEntry, Places]]:
        """Every rank has all of them, if without faces."""
        pieces, owners = self._boundaries
        walls = []
        for index, boundary in enumerate(
            pieces if self.mesh.ownership(on_boundary=True).total else ()
        ):
            faces = (
                self._faces if owners is None else self._faces.at(np.flatnonzero(owners == index))
            )
            if boundary is None:
                with inside(f"{len(faces):,} faces are in no boundary entry"):
                    if not self.declarations.boundaries:
                        raise InputError("the scheme has no boundary kinds. Make them periodic.")
                    boundary = self._boundary(next(iter(self.declarations.boundaries)), {}, None)
            walls.append((boundary, faces))
        return walls

    def _quantities(self) -> Iterator[tuple[PiecewiseField, Places]]:
        for piecewise in (*self._initial.values(), *self._materials.values()):
            yield piecewise, self._cells
        for boundary, faces in self._walls:
            yield from ((piecewise, faces) for piecewise in boundary.arguments.values())

    @cached_property
    def _checked(self) -> bool:
        for (name, quantity, _), origin in self._coupling_inputs.items():
            if name != "t":
                raise InputError(
                    f"{origin}: {quantity}: {unknown_name('name', name, self._variables)} "
                    "Only a part of a coupled run can name another's outputs."
                )
        entries.require_materials(self._materials, self._cells)
        check_start(self._quantities(), self._start, self._cells)
        if self.mesh.division:  # these need all ranks, which later may not ask at the same time
            vars(self)["_checked"] = True
            _ = self._coefficients, self._initial_constants, self.walls
        return True

    @cached_property
    def _coefficients(self) -> Coefficients:
        return Coefficients(self.check()._materials.values(), self._cells)

    @cached_property
    def _initial_constants(self) -> Constants:
        self.check()
        return Constants(columns_of(self._initial.values(), self.mesh.dimension), self._cells)

    def _next(self, table: str) -> str:
        return f"{table} entry {self._origins.count(table) + 1}"

    def _changed(self, table: str, **attributes: Any) -> Self:
        problem = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(problem, name)
        vars(problem).update(attributes, _origins=(*self._origins, table))
        return problem
