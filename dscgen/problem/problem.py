"""A scheme on a mesh, with its materials, boundaries, start values and probes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from os import PathLike
from typing import Any, Self, TypeVar, cast

import numpy as np

from dscgen.mesh.base import Mesh, warn_of_notes
from dscgen.problem import walls
from dscgen.problem.evaluation import EvaluatedProblem
from dscgen.problem.interfaces import inner_faces, on_side
from dscgen.problem.places import Places
from dscgen.problem.ports import Port, make_port
from dscgen.problem.probes.placing import Placing, make_probe
from dscgen.problem.selection import region_names, select
from dscgen.problem.statement import Statement
from dscgen.problem.values import entries
from dscgen.problem.values.constants import require_distinct, resolved
from dscgen.problem.values.formula import ZERO, number
from dscgen.problem.values.reader import ValueReader
from dscgen.problem.values.vocabulary import using_constants
from dscgen.spec.schemes import with_layers
from dscgen.support.arrays import Flags
from dscgen.support.errors import InputError, brief, require_known

Method = TypeVar("Method", bound=Callable[..., Any])


def _entry(method: Method) -> Method:
    """Run a method on all ranks together, with the problem's constants in its expressions."""

    @wraps(method)
    def guarded(problem: Problem, /, *args: Any, **options: Any) -> Any:
        with problem.mesh.communicator.together(), using_constants(problem.constants):
            return method(problem, *args, **options)

    return cast(Method, guarded)


class Problem(EvaluatedProblem):
    """What to solve: a scheme on a mesh, with values, walls and probes.

    It is immutable: each `with_...` method returns a new problem, and later entries win.

    A value is a number, an expression in `x`, `y`, `z`, `t`, the fields and the probes, a table, a
    function of the coordinates, or an array with an entry per cell or face. A vector is a list of
    values, and a tensor one value, a list for its diagonal, or a matrix. `region` is a name or a
    list of names, and `where` a condition on centres: text, a function or an array of flags.

    Args:
        scheme: A scheme, the name of a shipped one, or the path of a spec file.
        mesh: From `read_mesh` or `box_mesh`.

    Raises:
        InputError: If the scheme is unknown, or does not work in the mesh's dimension.

    >>> from dscgen import box_mesh, solve_steady
    >>> bar = (
    ...     Problem("heat", box_mesh([4, 1], [1.0, 0.1]))
    ...     .with_material(conductivity=2.0, heat_capacity=1.0)
    ...     .with_boundary("temperature", region=["xmin", "xmax"], value="100*x")
    ...     .with_probe("hottest", "T", reduce="max")
    ... )
    >>> print(round(solve_steady(bar).probes["hottest"], 6))
    87.5
    """

    ports: tuple[Port, ...] = ()

    def __init__(self, scheme: Any, mesh: Mesh) -> None:
        if isinstance(scheme, str | PathLike | list | tuple):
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
        self.scheme, self.mesh, self.constants = scheme, mesh, {}
        self.declarations = scheme.declarations(mesh.dimension)
        self.statement = Statement.blank(self.declarations)

    def __repr__(self) -> str:
        return f"<Problem {self.scheme.name!r} on {self.mesh.n_cells:,} cells>"

    @_entry
    def with_constants(self, /, **values: Any) -> Self:
        """Return the problem with named constants, for the expressions of later entries.

        Args:
            **values: Numbers, or constant expressions that may name each other.

        Raises:
            InputError: If they depend on each other in a circle, or one would hide another name.
        """
        constants = resolved(values, self.constants)
        require_distinct(constants, self.declarations.fields, "the field")
        return self._changed(constants=constants)

    @_entry
    def with_material(self, /, *, region: Any = None, where: Any = None, **values: Any) -> Self:
        """Return the problem with values of parameters and sources.

        Args:
            region: The cells' regions. Without it and `where`, all cells.
            where: A condition on the cells.
            **values: By the names that the scheme declares.

        Raises:
            InputError: If a name is unknown, a value is wrong, or no cell is chosen.
        """
        stated, cells = self.statement, Places(self.mesh)
        require_known("parameter", values, stated.materials)
        chosen = select(cells, region, where)
        reader, label = ValueReader(cells, chosen, self.variables), stated.label("material")
        materials = entries.overlaid(stated.materials, values, reader, label, chosen)
        return self.restated(stated.with_entry("material", materials=materials))

    @_entry
    def with_initial(self, /, *, region: Any = None, where: Any = None, **values: Any) -> Self:
        """Return the problem with start values of fields, which are otherwise zero.

        Args:
            region: The cells' regions. Without it and `where`, all cells.
            where: A condition on the cells.
            **values: By the fields' names.

        Raises:
            InputError: If a name is unknown, a value is wrong, or no cell is chosen.
        """
        stated, cells = self.statement, Places(self.mesh)
        require_known("field", values, stated.initial)
        chosen = select(cells, region, where)
        reader, label = ValueReader(cells, chosen, [*cells.axes, "t"]), stated.label("initial")
        initial = entries.overlaid(stated.initial, values, reader, label, chosen)
        at_start = {name: field.substituted({"t": ZERO}) for name, field in initial.items()}
        return self.restated(stated.with_entry("initial", initial=at_start))

    @_entry
    def with_boundary(
        self, kind: str, /, *, region: Any = None, where: Any = None, **arguments: Any
    ) -> Self:
        """Return the problem with a boundary kind on outer faces.

        Args:
            kind: One of the scheme's boundary kinds.
            region: The faces' boundaries. Without it and `where`, all outer faces.
            where: A condition on the faces.
            **arguments: The values that the kind takes.

        Raises:
            InputError: If a name is unknown, a value is wrong or missing, or no face is chosen.
        """
        kinds = self.declarations.boundary_kinds
        require_known("boundary kind", [kind], kinds)
        require_known(f"argument of {kind}", arguments, kinds[kind])
        chosen = select(Places(self.mesh, on_boundary=True), region, where)
        if region is not None and where is None:
            label = self.statement.label("boundary")
            walls.warn_of_inner_faces(self.mesh, label, region_names(region), kind)
        return self._with_wall("boundary", kind, arguments, chosen)

    @_entry
    def with_interface(
        self,
        kind: str,
        /,
        *,
        region: Any = None,
        between: Any = None,
        where: Any = None,
        side: Any = None,
        **arguments: Any,
    ) -> Self:
        """Return the problem with equations of their own on some inner faces.

        Its `mesh` is cut there: it has the same cells, and both sides of these faces are among its
        `boundary_faces`. A face must meet all of `region`, `between` and `where` that are given.

        Args:
            kind: An interface kind, which joins the two sides, or a boundary kind, which holds on
                each side alone.
            region: Inner surfaces of the mesh.
            between: Two sets of cells, each a region, a list of regions or a condition.
            where: A condition on the faces, or an array of their numbers.
            side: For a boundary kind, the set of cells whose side alone gets it. The other side
                keeps the kind that it has, or else has the default.
            **arguments: The values that the kind takes. An array has an entry for each side of each
                chosen face, in the order of their numbers.

        Raises:
            InputError: If a name is unknown, a value is wrong or missing, or no face is chosen.
        """
        declared = self.declarations
        kinds = {**declared.interfaces, **declared.boundary_kinds}
        require_known("interface or boundary kind", [kind], kinds)
        require_known(f"argument of {kind}", arguments, kinds[kind])
        if side is not None and kind in declared.interfaces:
            raise InputError(f"side: the kind {kind!r} joins two sides. Leave `side` out.")
        faces = inner_faces(self.mesh, region, between, where)
        mesh = self.mesh
        if mesh.communicator.any(not np.isin(faces, mesh.cuts.faces).all()):
            mesh = mesh.cut(faces)
        cut = self._changed(mesh=mesh, statement=self.statement.after_cut(self.mesh, mesh))
        chosen = np.isin(mesh.boundary_faces, faces if side is None else on_side(mesh, faces, side))
        walls.require_both_sides(cut.statement.boundaries, declared, mesh, chosen)
        return cut._with_wall("interface", kind, arguments, chosen)

    @_entry
    def with_port(
        self,
        kind: str = "mode",
        /,
        *,
        region: Any = None,
        where: Any = None,
        mode: int | None = None,
        shift: float | None = None,
        direction: Any = None,
        impedance: float | None = None,
        power: float | None = None,
        phase: float = 0.0,
    ) -> Self:
        """Return the problem with one more port, through which waves enter and leave.

        Args:
            kind: "mode" for the end of a line or guide, or "lumped" for a gap.
            region: A boundary or an inner surface, or a list of them.
            where: A condition on the faces.
            mode: Which mode of the cross-section, from 1 for the lowest.
            shift: How far the reference plane lies inside, in metres.
            direction: Of the field across a gap.
            impedance: Of a gap.
            power: What the port feeds at a single frequency, in watts.
            phase: Of that wave, in degrees.

        Raises:
            InputError: If the scheme has no ports, or the faces or a value do not fit.
        """
        keys = {"mode": mode, "shift": shift, "direction": direction, "impedance": impedance}
        keys |= {"region": region, "where": where, "power": power, "phase": phase}
        port = make_port(self.mesh, self.declarations, self.ports, kind, **keys)
        return port.terminated(self)._changed(ports=(*self.ports, port))

    @_entry
    def with_probe(
        self,
        name: str,
        field: str,
        *,
        at: Sequence[float] | None = None,
        region: Any = None,
        where: Any = None,
        on: str | None = None,
        between: Any = None,
        side: Any = None,
        reduce: str | None = None,
    ) -> Self:
        """Return the problem with a probe, which records an output at a point or over a region.

        Args:
            name: The heading of its column. Later values may read the probe by this name.
            field: An output, or one component such as "E.z".
            at: A point. Without it, the output is reduced over the chosen cells or faces.
            region: Regions, boundaries or inner surfaces.
            where: A condition on the cells or faces.
            on: "cells", "boundary" or "interface", where the other keys leave that open.
            between: Two sets of cells that an interface parts. The first is the default `side`.
            side: The cells on whose side of an interface to read: a region or a condition.
            reduce: "mean" (the default), "integral", "min" or "max".

        Raises:
            InputError: If the name is taken, the output is unknown, or the place is not found.
        """
        stated, keys = self.statement, Placing(at, region, where, on, between, side, reduce)
        probe = make_probe(self.mesh, self.declarations, name, field, keys)
        taken = {"t", *(n for other in stated.probes for n in (other.name, *other.columns))}
        if clashes := taken.intersection([name, *probe.columns]):
            raise InputError(f"name: {min(clashes)!r} is taken already. Choose another.")
        return self.restated(stated.with_entry("probe", probes=(*stated.probes, probe)))

    def with_scheme(self, scheme: Any) -> Self:
        """Return the same problem for another scheme.

        Args:
            scheme: As the class takes it.

        Raises:
            InputError: If that scheme does not declare all that this problem was given.
        """
        blank = type(self)(scheme, self.mesh)
        if used := blank.declarations.layers.keys() & {wall.kind for wall in self.statement.walls}:
            blank = type(self)(with_layers(blank.scheme, used), self.mesh)
        statement = self.statement.for_scheme(blank.declarations)
        return self._changed(
            scheme=blank.scheme, declarations=blank.declarations, statement=statement
        )

    def frozen(self, t: float = 0.0, **fields: Any) -> Self:
        """Return the problem with its laws taken at one time and at fixed values of the fields.

        A wall takes the fields of the cells behind it.

        Args:
            t: The time.
            **fields: As `with_initial` takes them. The others have their start values.
        """
        state = {**self.with_initial(**fields).start, "t": number(t)}
        return self.substituted(lambda kind, quantity: state)

    def _with_wall(
        self, table: str, kind: str, arguments: dict[str, Any], chosen: Flags | None
    ) -> Self:
        if kind in self.declarations.layers and kind not in self.declarations.boundaries:
            layered = self.with_scheme(with_layers(self.scheme, [kind]))
            return layered._with_wall(table, kind, arguments, chosen)
        stated = self.statement
        faces = Places(self.mesh, on_boundary=True)
        reader = ValueReader(faces, chosen, self.variables, on_cuts=table == "interface")
        wall = walls.read_wall(self.declarations, kind, arguments, reader, stated.label(table))
        after = stated.with_entry(table, boundaries=stated.boundaries.overlaid(wall, chosen))
        pair = self.declarations.wave_port
        if pair is None or kind not in (pair.boundary, pair.interface):  # a port is meant to win
            walls.warn_of_hidden(stated, after, of_own_kind=False)
        return self.restated(after)

    def _probed_as_released(self) -> Self:
        probes = tuple(probe._replace(as_released=True) for probe in self.statement.probes)
        return self.restated(replace(self.statement, probes=probes))

    def _unprobed(self) -> Self:
        return self.restated(replace(self.statement, probes=()))
