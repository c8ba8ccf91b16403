"""Testing a problem's values against the warnings that its scheme declares."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dscgen.ir.evaluate import Evaluator, Lookup
from dscgen.ir.graph import variables
from dscgen.ir.terms import Term
from dscgen.ir.variables import HISTORIES, Role, Var
from dscgen.mesh.base import Cells, Mesh
from dscgen.mesh.geometry import place
from dscgen.problem.inputs import CellInputs
from dscgen.problem.lookups import in_cells
from dscgen.problem.places import Places
from dscgen.problem.problem import Problem
from dscgen.problem.sharp_edges import narrowest_strip
from dscgen.problem.values.coefficients import columns_of
from dscgen.problem.values.entries import PiecewiseFields
from dscgen.problem.walls import covered
from dscgen.spec.schemes import definition_of, derived_from
from dscgen.support.arrays import Flags, Floats, without
from dscgen.support.cell import views
from dscgen.support.errors import DscgenWarning
from dscgen.support.threads import threaded_map

_FREQUENCY = "#frequency"
_SPACING = "#spacing"
_IMAGINARY = "#imaginary"

_told: WeakKeyDictionary[Mesh, set[str]] = WeakKeyDictionary()


class _Test(NamedTuple):
    message: str
    kind: str
    share: float
    least: bool
    terms: list[Term]
    """The condition, and the value to show if there is one."""

    @property
    def needs_frequency(self) -> bool:
        return any(var.name == _FREQUENCY for var in variables(self.terms))


class _Count(NamedTuple):
    """How many of some places meet a condition, and one: its rank, number, place and value."""

    met: int
    tested: int
    examples: list[tuple[float, int, str, list[float]]]


def warn_of_values(problem: Problem, frequency: float | None = None) -> None:
    """Give the scheme's warnings about a problem's values, each once for a mesh.

    Args:
        problem: A checked one.
        frequency: The highest of the run, if it has any.
    """
    scheme, size, is_complex = problem.scheme, problem.mesh.dimension, problem.is_complex
    tests = derived_from(
        scheme, f"value warnings {size} {is_complex}", lambda: _lowered(scheme, size, is_complex)
    )
    told = _told.setdefault(problem.mesh.uncut, set())
    with problem.mesh.communicator.together():
        for kind in dict.fromkeys(test.kind for test in tests):
            due = [test for test in tests if test.kind == kind and test.message not in told]
            due = [test for test in due if frequency or not test.needs_frequency]
            for test, text in _findings(problem, due, frequency) if due else ():
                if test.message not in told:
                    told.add(test.message)
                    warnings.warn(text, DscgenWarning, stacklevel=3)
        for message, cells, *kinds in derived_from(
            scheme, f"edge warnings {size}", lambda: definition_of(scheme, size).edge_warnings
        ):
            strip = None if message in told else narrowest_strip(problem, *kinds)
            if strip and strip[0] < cells:
                told.add(message)
                text = f"{message.format(strip[0])}. One such edge is at {place(strip[1])}."
                warnings.warn(text, DscgenWarning, stacklevel=3)


def _lowered(scheme: Any, dimension: int, is_complex: bool) -> list[_Test]:
    """Give each input an imaginary part of its own, and each field its start value."""
    from sympy import I, Symbol

    from dscgen.derivation.model.scopes import Scope
    from dscgen.ir.graph import replacing
    from dscgen.ir.terms import ZERO

    definition = definition_of(scheme, dimension)
    inputs = [
        var.name
        for var in definition.symbols.variables.values()
        if is_complex and var.role in (Role.PARAMETER, Role.ARGUMENT) and var.name[0] != "#"
    ]
    laws = {name: Symbol(f"{name}#") + I * Symbol(name + _IMAGINARY) for name in inputs}
    convert = Scope(definition, laws, laws).convert

    def at_start(expression: Any) -> Term:
        term = convert(expression)
        fields = (var for var in variables([term]) if var.role in HISTORIES)
        starts = {var: definition.start.get(var._replace(delay=0)) for var in fields}
        values = {v: ZERO if start is None else convert(start) for v, start in starts.items()}
        return replacing(values.get)(term)

    return [
        _Test(
            *(d.message, d.kind, d.share, d.least),
            [at_start(e) for e in (d.holds, d.value) if e is not None],
        )
        for d in definition.value_warnings
    ]


def _findings(
    problem: Problem, tests: list[_Test], frequency: float | None
) -> Iterator[tuple[_Test, str]]:
    """Yield the warnings of tests of one kind, each with a cell or face that earns it."""
    mesh, kind = problem.mesh, tests[0].kind
    ownership, evaluator = (
        mesh.ownership(bool(kind)),
        Evaluator([x for t in tests for x in t.terms]),
    )

    def counts(part: tuple[str, Places, Lookup]) -> list[_Count]:
        label, places, lookup = part
        positions, found = places.positions, []
        own, values = ownership.owns(positions), iter(evaluator(lookup))
        for test in tests:
            holds, *shown = (np.broadcast_to(next(values), len(places)) for _ in test.terms)
            met = np.flatnonzero((holds != 0) & own)
            # Values that differ by round-off are equal, so that the first of them is named.
            order = shown[0][met].real.astype("f4") if test.least and shown else np.zeros(len(met))
            examples = [
                (
                    float(order.min()),
                    ownership.numbers(positions[at]),
                    f"{label}, such as that at {place(places.at(positions[[at]]).centres[0])}",
                    [value[at].real for value in shown],
                )
                for at in met[order == order.min(initial=np.inf)][:1]
            ]
            found.append(_Count(len(met), int(own.sum()), examples))
        return found

    read = {var.name for var in variables(term for test in tests for term in test.terms)}
    lookups = _lookups(problem, kind, frequency, needs_spacing=_SPACING in read)
    ranks = mesh.communicator.gather([*threaded_map(counts, lookups)])
    for test, *parts in zip(tests, *(part for rank in ranks for part in rank), strict=True):
        met, tested = sum(part.met for part in parts), sum(part.tested for part in parts)
        if met > test.share * tested:
            *_, where, shown = min(example for part in parts for example in part.examples)
            message = (test.message.format(*shown) if shown else test.message).removesuffix(".")
            yield test, f"{message}. This holds for {met:,} of the {tested:,} {where}."


def _at_open_ends(problem: Problem) -> Flags:
    """Mark thick layers, and the two cells before an absorbing wall that is no port."""
    mesh, declared = problem.mesh, problem.declarations
    found = np.zeros(mesh.n_cells, bool)
    for wall in problem.walls:
        if declared.wave_port and wall.kind == declared.wave_port.boundary:
            ported = np.concatenate([wall.faces[:0], *(port.faces for port in problem.ports)])
            cells, local = np.divmod(without(wall.faces, ported), 2 * mesh.dimension)
            behind = mesh.neighbours(cells)[0][np.arange(len(cells)), local ^ 1]
            found[cells] = found[behind[behind >= 0]] = True
    for name in problem._thick_layers:
        found |= problem.layer_cells(name)
    return found


def _spacing(mesh: Mesh, cells: Cells) -> Floats:
    """The longest side of each cell, among the axes along which it has another cell beside it."""
    size, across = mesh.dimension, mesh.neighbours(cells)[0]
    is_other = (across >= 0) & (across != mesh.numbers(cells)[:, None])
    axes = mesh.frames(slice(0, 1) if mesh.is_uniform else cells)[size : size + size**2]
    sides = np.linalg.norm(axes.reshape(size, size, -1), axis=1)
    return (sides * (is_other[:, ::2] | is_other[:, 1::2]).T).max(axis=0)


def _lookups(
    problem: Problem, kind: str, frequency: float | None, needs_spacing: bool
) -> Iterator[tuple[str, Places, Lookup]]:
    mesh, stated = problem.mesh, problem.statement
    is_absorbing = _at_open_ends(problem) if needs_spacing else np.zeros(0, bool)

    def columns(given: PiecewiseFields) -> Mapping[str, Any]:
        return columns_of((f.substituted(problem.start) for f in given.values()), mesh.dimension)

    def lookup(places: Places, others: Lookup, arguments: Mapping[str, Any]) -> Lookup:
        def value(var: Var) -> Any:
            if var.name == _FREQUENCY:
                return frequency
            if var.name == _SPACING:
                index = places.cells.index
                return _spacing(mesh, index) * ~is_absorbing[index]
            if var.role not in (Role.PARAMETER, Role.ARGUMENT):
                return 0.0 if var.role == Role.TIME else others(var)
            name = var.name.removesuffix(_IMAGINARY).removesuffix("#")
            in_cell = var.role == Role.PARAMETER
            if in_cell and name not in parameters:  # one that a layer fills in
                return 0.0 if var.name.endswith(_IMAGINARY) else others(var._replace(name=name))
            found = parameters[name](places.cells) if in_cell else arguments[name](places)
            return np.imag(found) if var.name.endswith(_IMAGINARY) else np.real(found)

        return value

    parameters = columns(stated.materials)
    for cells in () if kind else Places(mesh).chunks():
        yield "cells", cells, lookup(cells, in_cells(problem, cells.index, np.nan), {})
    for wall, faces in covered(stated.boundaries, problem.declarations, mesh) if kind else ():
        if wall.kind == kind and len(faces):
            behind, local = np.divmod(mesh.boundary_faces[faces.index], 2 * mesh.dimension)
            inputs = CellInputs(problem, behind, np.nan, views(mesh.dimension)[local, 0])
            yield f"faces of kind {kind!r}", faces, lookup(faces, inputs, columns(wall.arguments))
